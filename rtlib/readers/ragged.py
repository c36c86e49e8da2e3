"""netCDF files in which the rows of all trajectories lie along one axis."""

import re

import numpy as np

from .arrays import LazyArray
from .containers import Arrays

TRAJECTORY, TIME = " trajectory", " time"  # the names of the arrays that we add
NUMBERING = re.compile(r"(.*/)?((particle|traj(ectory)?)_?)?p?id|trajectory|particle|orbit", re.I)


def with_trajectories(name: str, arrays: Arrays) -> Arrays:
    """If the layout is ragged, add the trajectory of each row.

    CF gives the number of rows of each trajectory, or the trajectory of each row. A particle file
    gives the number of rows at each time, and the particle of each row.
    """
    marks = {"sample_dimension", "instance_dimension", "ragged_row_count"}
    keys = [k for k, each in arrays.items() if marks & {*each.attrs} or k == "particle_count"]
    if not keys:
        return arrays
    layout, found = arrays[keys[0]], {k: arrays[k]._replace(on_request=True) for k in keys}
    counts = np.nan_to_num(layout.floats((slice(None),))).astype(int)

    def repeated(each: LazyArray, values: np.ndarray) -> LazyArray:
        return LazyArray.in_memory(values.repeat(counts))._replace(
            attrs=each.attrs, on_request=True
        )

    numbers = [
        k for k, each in arrays.items() if NUMBERING.fullmatch(k) and each.dims != layout.dims
    ]
    if "instance_dimension" in layout.attrs:
        found[TRAJECTORY] = found[keys[0]]
    elif layout.dims != ("time",) and "sample_dimension" in layout.attrs:
        found[TRAJECTORY] = repeated(layout, np.arange(len(counts)))
    elif numbers:
        found[TRAJECTORY] = found[numbers[0]] = arrays[numbers[0]]._replace(on_request=True)
        if "time" in arrays:
            found[TIME] = repeated(arrays["time"], arrays["time"].floats((slice(None),)))
    if len(keys) > 1 or TRAJECTORY not in found:
        raise ValueError(
            f"{name} has a ragged layout that rtlib does not read, by {' and '.join(keys)}. Make a "
            "table with a column that numbers the orbits, and pass that as orbit_column="
        )
    return {**arrays, **found}
