"""Exact pictures: the Poincaré time of a point is the number of backward steps to the set."""

from __future__ import annotations

from typing import TYPE_CHECKING, NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from ... import checks
from ...results.labels import axis_names
from ...results.storage import FilePath
from ...running import audit, diagnostics, rounds, stepping
from ...running.pool import Pool
from ...running.starts import pixels, some_allowed
from ...running.study import Study
from ...systems.clocks import refuse_time
from ...systems.grid import Grid
from ...systems.maps import Map
from ...systems.regions import Region
from .cohorts import STILL_THERE
from .job import FirstPassage

if TYPE_CHECKING:
    from distributed import Client
    from xarray import DataArray

PARTS = ("recurrence", "departure", "arrival", "residence")


class Partition(NamedTuple):
    """What `partition` finds.

    Attributes:
        parts: For each cell, an index into `names`, or -1 if the energy forbids it.
        volumes: Each part's share of the allowed cells.
        names: The four parts.
    """

    parts: DataArray
    volumes: dict[str, float]
    names: tuple[str, ...] = PARTS


def poincare_time(
    system: Map,
    region: Region,
    grid: Grid,
    limit: float = 1e5,
    *,
    at: ArrayLike | None = None,
    workers: int | None = None,
    client: Client | None = None,
    progress: bool = True,
    checkpoint: FilePath | None = None,
    checkpoint_every: float = 60,
    clock: str = "steps",
) -> DataArray:
    """The exact Poincaré time at the middle of every cell: the steps since it was in the set.

    It is 0 in the set, inf beyond `limit`, and NaN for a pixel that the energy forbids or whose
    past leaves the domain.

    Args:
        system: The map, with its inverse.
        region: The set.
        grid: The pixels. Any zoom costs the same.
        limit: The number of backward steps after which to give up.
        at: In more than two dimensions, the point through which the grid is a slice.
        workers: As in `recurrences`.
        client: As in `recurrences`.
        progress: As in `recurrences`.
        checkpoint: As in `recurrences`. A larger `limit` extends it.
        checkpoint_every: As in `recurrences`.
        clock: Only "steps": this method cannot sum durations.

    >>> time = rt.poincare_time(rt.StandardMap(), rt.Strip(0.1), rt.Grid(100), limit=1000)
    >>> (time == 1).mean().item()  # the departure-set
    0.16
    """
    refuse_time(clock, "poincare_time")
    study, limit = Study(system, (region,), backward=True), checks.whole("limit", limit)
    grid, points = pixels(system, grid, at)
    diagnostics.check_sets(study)
    pool = Pool(workers, client, progress)
    time = passage_times(study, points, limit, pool, checkpoint, checkpoint_every)
    if lost := (np.isnan(time) & system.allows(points)).sum():
        checks.warn(f"the past of {lost} pixels turned NaN or left the domain: they are NaN")
    names = axis_names(system.coordinates, grid.axes)
    return grid.label(time, "poincare_time", limit=limit, axis_names=names)


def partition(
    system: Map, region: Region, grid: Grid, *, at: ArrayLike | None = None, seed: int = 0
) -> Partition:
    """Split the window by whether a point is in the set B, and whether it just was.

    With B₁ the image of B: departure is B₁ without B, arrival is B without B₁, residence is both
    and recurrence neither. Each cell is judged at its middle.

    Args:
        system: The map, with its inverse.
        region: The set B.
        grid: The cells.
        at: In more than two dimensions, a point for the other coordinates. By default they are
            random, which gives volumes in the whole space.
        seed: Decides those random coordinates.

    >>> rt.partition(rt.StandardMap(), rt.Strip(0.1), rt.Grid(100)).volumes["departure"]
    0.16
    """
    study, domain = Study(system, (region,), backward=True), system.domain
    if at is None and system.dim > 2 and isinstance(grid, Grid):
        if not np.isfinite(domain.corners).all():
            raise ValueError("at must be given, since the map's ranges are unbounded")
        at = np.random.default_rng(seed).uniform(*domain.corners, (*grid.cells, system.dim))
    grid, points = pixels(system, grid, at)
    allowed = some_allowed(system, points)
    points = stepping.placed(system, points[allowed])
    with audit.around(study, points, 1):
        previous = stepping.move(study.kernel(), points, 1)
    now, before = (passage_times(study, each, 0, Pool(1)) == 0 for each in (points, previous))
    parts = np.full(len(allowed), -1)
    parts[allowed] = 2 * now + before
    volumes = np.bincount(parts[allowed], minlength=4) / len(points)
    picture = grid.label(parts, "part", axis_names=axis_names(system.coordinates, grid.axes))
    return Partition(picture, dict(zip(PARTS, volumes.tolist(), strict=True)))


def passage_times(
    study: Study,
    points: np.ndarray,
    limit: int,
    pool: Pool,
    checkpoint: FilePath | None = None,
    checkpoint_every: float = 60,
) -> np.ndarray:
    """The steps from each point to the one set, less its lag: inf beyond `limit`, NaN if lost."""
    (lag,) = study.lags
    job = FirstPassage.of("escape", study, points, len(points), limit + lag)
    _, state = rounds.complete(job, pool, checkpoint, checkpoint_every)
    checks.warn_of(state.loss_doubts(repr(study.system)))
    time, exit_taken = np.asarray(state.time), np.asarray(state.exit_taken)
    outcomes = [exit_taken == 0, exit_taken == STILL_THERE]
    return np.select(outcomes, [np.maximum(time - lag, 0), np.inf], np.nan)
