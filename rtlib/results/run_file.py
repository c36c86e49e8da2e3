"""A run's state as a labelled dataset, and back."""

from __future__ import annotations

from dataclasses import replace
from typing import TYPE_CHECKING

import numpy as np

from .. import checks
from ..engine.tally import GROUPS, Orbits, Tally
from ..systems.grid import Grid
from . import storage
from .bins import TAU, bin_of, used_bins
from .setup import Setup

if TYPE_CHECKING:
    from xarray import Dataset

KINDS = ("recurrence_counts", "residence_counts")
CELL_TALLIES = ("visits", "visits_outside", "time_low", "time_high")
PHASES = ("waiting", "staying", "outside", "inside")
ORBIT_DIMS = {
    **dict.fromkeys(("start", "point"), ("orbit", "coordinate")),
    "group": ("orbit",),
    **dict.fromkeys(("clock", "phase", "grace"), ("orbit", "set")),
}


def to_dataset(
    setup: Setup, tally: Tally, curves: list[np.ndarray], times: list[np.ndarray]
) -> Dataset:
    """The layout of docs/files.md. Each set has its P(τ) in `curves`, and its map in `times`."""
    used = used_bins(tally.times.sum(axis=(0, 1, 2)), least=1)
    survival = np.full((len(curves), used.stop - 1), np.nan)
    for row, curve in zip(survival, curves, strict=True):
        row[: len(curve)] = curve

    variables: dict[str, object] = {"survival": (("set", "tau"), survival)}
    for kind, name in enumerate(KINDS):
        variables[name] = ("set", "group", "tau"), tally.times[:, :, kind, used]
    variables["spent"] = ("set", "group", "phase"), tally.spent
    for name, dims in ORBIT_DIMS.items():
        variables[f"orbit_{name}"] = dims, getattr(tally.orbits, name)
    coords = {
        "tau": TAU[used],
        "group": np.arange(GROUPS),
        "phase": list(PHASES),
        "set": np.arange(len(curves)),
        "orbit": np.arange(len(tally.orbits)),
        "coordinate": np.arange(tally.orbits.point.shape[1]),
    }

    if described := setup["grid"]:
        grid = Grid(**described)
        planes = dict(zip(CELL_TALLIES, tally.cells.swapaxes(0, 1), strict=True))
        for name, plane in (planes | {"poincare_time": np.array(times)}).items():
            variables[name] = ("set", "x", "y"), plane.reshape(-1, *grid.cells)
        coords["x"], coords["y"] = grid.centres()
    dataset = storage.dataset(variables, coords, setup, steps=tally.steps)
    return dataset.squeeze("set", drop=True) if len(curves) == 1 else dataset


def from_dataset(dataset: Dataset) -> Tally:
    def values(name: str, *dims: str) -> np.ndarray:
        array = dataset[name]
        if "set" in dims and "set" not in array.dims:
            array = array.expand_dims("set")
        return array.transpose(*dims).values

    orbits = Orbits(**{k: values(f"orbit_{k}", *dims).copy() for k, dims in ORBIT_DIMS.items()})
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
