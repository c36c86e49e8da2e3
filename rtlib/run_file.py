"""A run's state as a labelled dataset, and back."""

from dataclasses import replace
from typing import Any

import numpy as np

from . import checks, storage
from .grid import Grid
from .survival import TAU, bin_of
from .tally import GROUPS, Orbits, Tally

KINDS = ("recurrence_counts", "residence_counts")
CELL_TALLIES = ("visits", "visits_outside", "time_low", "time_high")
PHASES = ("waiting", "staying", "outside", "inside")
ORBIT_DIMS = {
    **dict.fromkeys(("start", "point"), ("orbit", "coordinate")),
    "group": ("orbit",),
    **dict.fromkeys(("clock", "phase", "grace"), ("orbit", "set")),
}


def to_dataset(setup: dict[str, Any], tally: Tally, curves: list, times: list) -> Any:
    """The layout of docs/files.md. Each set has its P(τ) in `curves`, and its map in `times`."""
    orbits = tally.orbits
    used = slice(1, max(2, len(np.trim_zeros(tally.times.sum(axis=(0, 1, 2)), "b"))))
    survival = np.full((len(curves), used.stop - 1), np.nan)
    for row, curve in zip(survival, curves, strict=True):
        row[: len(curve)] = curve
    variables = {
        "survival": (("set", "tau"), survival),
        **{k: (("set", "group", "tau"), tally.times[:, :, i, used]) for i, k in enumerate(KINDS)},
        "spent": (("set", "group", "phase"), tally.spent),
        **{f"orbit_{k}": (ORBIT_DIMS[k], v) for k, v in vars(orbits).items()},
    }
    coords = {"tau": TAU[used], "group": np.arange(GROUPS), "phase": list(PHASES)}
    coords |= {"set": np.arange(len(curves)), "orbit": np.arange(len(orbits))}
    coords["coordinate"] = np.arange(orbits.point.shape[1])
    if times:
        grid = Grid(**setup["grid"])
        planes = dict(zip(CELL_TALLIES, tally.cells.swapaxes(0, 1), strict=True))
        planes["poincare_time"] = np.array(times)
        variables |= {k: (("set", "x", "y"), v.reshape(-1, *grid.cells)) for k, v in planes.items()}
        coords |= dict(zip("xy", grid.centres(), strict=True))
    dataset = storage.dataset(variables, coords, setup, steps=tally.steps)
    return dataset.squeeze("set", drop=True) if len(curves) == 1 else dataset


def from_dataset(dataset: Any) -> Tally:
    def values(name: str, *dims: str) -> np.ndarray:
        array = dataset[name]
        if "set" in dims and "set" not in array.dims:
            array = array.expand_dims("set")
        return np.array(array.transpose(*dims).values, order="C")

    orbits = Orbits(**{k: values(f"orbit_{k}", *dims) for k, dims in ORBIT_DIMS.items()})
    tally = Tally.empty(orbits, dataset.sizes.get("x", 0) * dataset.sizes.get("y", 0))
    for i, name in enumerate(KINDS):
        tally.times[:, :, i, bin_of(dataset.tau.values)] = values(name, "set", "group", "tau")
    tally.spent[:] = values("spent", "set", "group", "phase")
    for i, name in enumerate(CELL_TALLIES if tally.cells.size else ()):
        tally.cells[:, i] = values(name, "set", "x", "y").reshape(len(tally.cells), -1)
    # The kernel indexes by these and checks no bounds.
    if not (np.isin(orbits.group, range(GROUPS)).all() and np.isin(orbits.phase, range(4)).all()):
        raise ValueError("an orbit's group or phase is out of range")
    if min(orbits.clock.min(), orbits.grace.min()) < 0 or orbits.clock.max() > checks.MOST_STEPS:
        raise ValueError("an orbit's clock is out of range")
    return replace(tally, steps=int(dataset.attrs["steps"]))
