"""Exact pictures: the Poincaré time of a point is the number of backward steps to the set."""

from functools import partial
from typing import Any, NamedTuple

import numpy as np

from . import checks, starts
from .direct import check_grid
from .grid import Grid
from .kernel import WORD, Kernel
from .maps import Map, check_system
from .orbits import first_visits, iterate
from .pool import Pool, Tick
from .sets import Region, without_lag

PARTS = ("recurrence", "departure", "arrival", "residence")


class Partition(NamedTuple):
    """`parts` gives each cell an index into `names`; `volumes` are shares of the window."""

    parts: Any
    volumes: dict[str, float]
    names: tuple[str, ...] = PARTS


def poincare_time(
    system: Map,
    region: Region,
    grid: Grid,
    limit: float = 1e5,
    *,
    at: Any = None,
    workers: int | None = None,
    client: Any = None,
    progress: bool = True,
) -> Any:
    """The Poincaré time at the middle of every cell: 0 in the set, and inf beyond `limit`.

    In more than two dimensions the grid is a slice through the point `at`. A pixel whose past
    leaves the domain is NaN.
    """
    limit = checks.whole("limit", limit)
    grid, points = _pixels(system, grid, at)
    kernel = Kernel(system, [without_lag(region)[0]], backward=True)
    starts.check_regions([region], system.domain, kernel)
    with Pool(workers, client, progress) as pool:
        pool.begin(f"{system!r} backward", 0, len(points), "pixels")
        shares = min(pool.workers, len(points))  # dealt like cards, since slow pixels cluster
        search = partial(_search, system, region, limit)
        found = pool.total([partial(search, points[k::shares]) for k in range(shares)])
    time = np.empty(len(points))
    for k, share in enumerate(found):
        time[k::shares] = share
    if lost := np.isnan(time).sum():
        checks.warn(f"the past of {lost} pixels turned NaN or left the domain: they are NaN")
    return grid.label(time, "poincare_time", limit=limit)


def partition(
    system: Map, region: Region, grid: Grid, *, at: Any = None, seed: int = 0
) -> Partition:
    """Split the window by where a point is and where it just was.

    With B₁ the image of B: departure is B₁ \\ B, arrival is B \\ B₁, residence is both and
    recurrence neither. Each cell is judged at its middle. Other coordinates are those of `at`,
    or else random, which gives volumes in the whole space.
    """
    check_system(system)
    domain = system.domain
    if at is None and system.dim > 2 and isinstance(grid, Grid):
        if not np.isfinite([domain.low, domain.high]).all():
            raise ValueError("at must be given, since the map's ranges are unbounded")
        at = np.random.default_rng(seed).uniform(domain.low, domain.high, (*grid.cells, system.dim))
    grid, points = _pixels(system, grid, at)
    now, before = (
        _search(system, region, 0, p, lambda work: None)[0] == 0
        for p in (points, iterate(system, points, -1))
    )
    parts = 2 * now + before
    volumes = np.bincount(parts, minlength=4) / len(parts)
    return Partition(grid.label(parts, "part"), dict(zip(PARTS, volumes.tolist(), strict=True)))


def _pixels(system: Map, grid: Any, at: Any) -> tuple[Grid, np.ndarray]:
    check_system(system)
    grid = check_grid(grid, system.domain, system.dim // 2, 0)
    if grid is None:
        raise ValueError("grid must be an rt.Grid, not None")
    if at is None and system.dim > 2:
        raise ValueError(f"at must give a point of {system.dim} coordinates for the slice to cross")
    base = np.zeros(2) if at is None else system.admit("at", at)
    for centres in grid.centres():
        if len(centres) > 1 and np.diff(centres).min() < 2e-15 * max(1, np.abs(centres).max()):
            raise ValueError("grid's cells are too narrow for float64: widen the window")
    return grid, system.admit("grid", grid.points(base)).reshape(-1, system.dim)


def _search(
    system: Map, region: Region, limit: int, points: np.ndarray, tick: Tick
) -> list[np.ndarray]:
    """Finished points are dropped after each call, so that the slow ones stay packed in vectors."""
    base, lag = without_lag(region)
    kernel, time = Kernel(system, [base], backward=True), np.full(len(points), np.inf)
    for first in range(0, len(points), 2**17):
        live, done = np.arange(first, min(first + 2**17, len(points))), 0
        moving = points[live]
        while len(live) and done <= limit + lag:
            span = min(
                max(WORD, min(done // 2, 2**25 // max(len(live), 32))), limit + lag + 1 - done
            )
            back, lost = first_visits(kernel, moving, span)
            failed = (lost >= 0) & (lost <= back) & (done + lost <= limit + lag)
            ended = (back < span) | failed
            time[live[ended]] = np.where(failed, np.nan, np.maximum(done + back - lag, 0))[ended]
            live, moving, done = live[~ended], moving[~ended], done + span
            tick(int(ended.sum()))
        tick(len(live))
    return [time]
