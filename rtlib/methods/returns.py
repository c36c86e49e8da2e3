"""The returns of one orbit, in order."""

from __future__ import annotations

from collections.abc import Hashable, Iterable, Iterator
from dataclasses import dataclass
from typing import TYPE_CHECKING, Unpack

import numpy as np
from numpy.typing import ArrayLike

from .. import checks
from ..engine.kernel import Kernel, Noise
from ..readers.reading import Keywords, Piece, Reading
from ..readers.source import Options
from ..running import following, rounding
from ..running.starts import orbit_starts
from ..running.study import Study
from ..systems.domain import Domain
from ..systems.maps import Map
from ..systems.regions import Region, lag_of, without_lag

if TYPE_CHECKING:
    from pandas import DataFrame

CHUNK = 2**16


def returns(
    source: object,
    region: Region,
    steps: float | None = None,
    start: ArrayLike | None = None,
    *,
    seed: int = 0,
    **keywords: Unpack[Keywords],
) -> DataFrame:
    """Each return of an orbit to the set, in order, for correlations between them.

    Args:
        source: A map, or data as for `recurrences_in`.
        region: The set.
        steps: For a map, the length of the orbit.
        start: For a map, its first point. By default it is drawn near the origin.
        seed: Decides that start, and a noisy map's draws.
        **keywords: `transient`, and for data any other keyword of `recurrences_in`.

    Returns:
        A pandas table. `step` is that of the first point back in the set, counted from the end of
        the transient. `tau` is the number of steps outside before it, and `x0`, `x1`, ... are that
        point. If the data hold several unbroken trajectories, `orbit` numbers them.

    >>> rt.returns([0.0, 0.5, 0.6, 0.05, 0.0, 0.4, 0.02], rt.Box((0, 0.1)))
       step  tau    x0
    0     3    2  0.05
    1     6    1  0.02
    """
    import pandas

    without_lag(region)  # refuses what is not one set
    transient = checks.whole("transient", keywords.pop("transient", 0), 0)
    pieces: Iterable[Piece]
    if isinstance(source, Map):
        if keywords:
            raise ValueError(f"{', '.join(keywords)} is for data, and not for a map")
        length = transient + checks.whole("steps", steps)
        domain, pieces = source.domain, _orbit(Study(source, (region,)), start, length, seed)
    else:
        if steps is not None or start is not None:
            raise ValueError("steps and start are for a map, and not for data")
        ranges, periodic = keywords.pop("ranges", None), keywords.pop("periodic", None)
        pieces = reading = Reading(source, [region], Options(**keywords), ranges, periodic)  # type: ignore[misc]
        domain = reading.domain

    names = ["step", "tau", *(f"x{axis}" for axis in range(domain.dim)), "orbit"]
    rows = np.concatenate([np.empty((0, len(names))), *_rows(pieces, region, domain, transient)])
    table = pandas.DataFrame(rows, columns=names).astype({"step": int, "tau": int, "orbit": int})
    if not table.orbit.any():
        return table.drop(columns="orbit")
    return table.sort_values("orbit", kind="stable", ignore_index=True)


def _orbit(study: Study, start: ArrayLike | None, steps: int, seed: int) -> Iterator[Piece]:
    point = orbit_starts(study.system, start, 1, checks.seed(seed)).points
    study.check_regions()
    study.warn_if_slow(steps)
    checks.warn_of(study.system.doubts_at(point))
    kernel, starts = Kernel(study.system), point.copy()
    for age in range(0, steps, CHUNK):
        path = np.empty((min(CHUNK, steps - age), *point.shape))
        track = kernel.move(point, len(path), Noise.of(seed, np.arange(1), age), path)
        following.refuse_lost(track, starts, age)
        yield Piece(0, path[:, 0])
    checks.warn_of(rounding.doubts(study.system, starts, point, steps))


@dataclass
class _Trajectory:
    number: int
    step: int  # of its next point; negative in the transient
    last_visit: int = -1


def _rows(
    pieces: Iterable[Piece], region: Region, domain: Domain, transient: int
) -> Iterator[np.ndarray]:
    kernel, lag = Kernel(domain, [without_lag(region)]), lag_of(region)
    open_: dict[Hashable, _Trajectory] = {}
    count = 0
    for name, points in pieces:
        (inside,) = kernel.holds(np.ascontiguousarray(points))
        first = 0
        for end in [*np.flatnonzero(~np.isfinite(points).all(axis=1)).tolist(), len(points)]:
            if end > first:
                if name not in open_:
                    open_[name], count = _Trajectory(count, -transient), count + 1
                yield _returns_in(open_[name], points[first:end], inside[first:end], lag)
            if end < len(points):
                open_.pop(name, None)
            first = end + 1


def _returns_in(orbit: _Trajectory, points: np.ndarray, inside: np.ndarray, lag: int) -> np.ndarray:
    visits = orbit.step + np.flatnonzero(inside)
    visits = np.append(orbit.last_visit, visits[visits >= 0])
    tau = np.diff(visits) - 1 - lag
    closing = (tau > 0) & (visits[:-1] >= 0)
    steps = visits[1:][closing]
    rows = [steps, tau[closing], points[steps - orbit.step], np.full(len(steps), orbit.number)]
    orbit.step, orbit.last_visit = orbit.step + len(points), int(visits[-1])
    return np.column_stack(rows)
