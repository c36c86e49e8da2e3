"""The returns of one orbit, in order."""

from __future__ import annotations

from collections.abc import Iterable, Iterator
from dataclasses import replace
from typing import TYPE_CHECKING, Unpack

import numpy as np
from numpy.typing import ArrayLike

from .. import checks
from ..engine.kernel import Kernel, Noise
from ..readers.reading import Keywords, Piece, Reading
from ..readers.source import Options
from ..running import audit, diagnostics, stepping
from ..running.starts import orbit_starts
from ..running.study import Study
from ..systems.clocks import is_time, refuse_time
from ..systems.domain import Domain
from ..systems.maps import Map
from ..systems.regions import Region, lag_of, without_lag

if TYPE_CHECKING:
    from pandas import DataFrame

CHUNK = 2**16  # steps of a map's orbit that are in memory at a time


def returns(
    source: object,
    region: Region,
    steps: float | None = None,
    start: ArrayLike | None = None,
    *,
    seed: int = 0,
    clock: str = "steps",
    **keywords: Unpack[Keywords],
) -> DataFrame:
    """Each return of an orbit to the set, in order, for correlations between them.

    Args:
        source: A map, or data as for `recurrences_in`.
        region: The set.
        steps: For a map, the length of the orbit.
        start: For a map, its first point. By default it is drawn near the origin.
        seed: Decides that start, and a noisy map's draws.
        clock: "steps", or "time" for a `tau` that is the sum of those steps' durations. The table
            then also has the `time` of each return.
        **keywords: `transient`, and for data any other keyword of `recurrences_in`.

    Returns:
        A pandas table. `step` is that of the first point back in the set, counted from the end of
        the transient. `tau` is the number of steps outside before it, and `x0`, `x1`, ... are that
        point. If the data hold several unbroken trajectories, `orbit` numbers them. For data, the
        table's `reading` says what was read, and its `attrs` keep that and the `doubts`.

    >>> rt.returns([0.0, 0.5, 0.6, 0.05, 0.0, 0.4, 0.02], rt.Box((0, 0.1)))
       step  tau    x0
    0     3    2  0.05
    1     6    1  0.02
    """
    import pandas

    without_lag(region)  # refuses what is not one set
    transient = checks.whole("transient", keywords.pop("transient", 0), 0)
    pieces: Iterable[tuple[Piece, np.ndarray | None]]
    if isinstance(source, Map):
        if keywords:
            raise ValueError(f"{', '.join(keywords)} is for data, and not for a map")
        starts = orbit_starts(source, start, 1, checks.seed(seed)).points
        study, domain = Study(source, (region,)).on_clock(clock, starts), source.domain
        pieces = _orbit(study, starts, transient, checks.whole("steps", steps), seed)
    else:
        refuse_time(clock, "recorded data")
        if steps is not None or start is not None:
            raise ValueError("steps and start are for a map, and not for data")
        if seed:
            checks.warn("seed= is for a map, so it does not apply to this data")
        options = replace(Options(**keywords), transient=transient)  # type: ignore[arg-type]
        reading = Reading(source, [region], options)
        pieces, domain = ((piece, None) for piece in reading), reading.domain

    names = ["step", "time", "tau", *(f"x{axis}" for axis in range(domain.dim)), "orbit"]
    rows = np.concatenate([np.empty((0, len(names))), *_rows(pieces, region, domain)])
    table = pandas.DataFrame(rows, columns=names).astype({"step": int, "orbit": int})
    if table.empty:
        checks.warn(
            f"no cycle of {region!r} closed in these steps: no orbit left the set and returned"
        )
    if not is_time(clock):
        table = table.drop(columns="time").astype({"tau": int})
    elif study.clock and not study.tick:  # all steps last equally long
        table[["time", "tau"]] *= study.clock["tick"]
    table = table.sort_values("orbit", kind="stable", ignore_index=True)
    table = table if table.orbit.any() else table.drop(columns="orbit")
    if not isinstance(source, Map):
        table.attrs = {"reading": str(reading), "doubts": reading.doubts}
        table.reading = table.attrs["reading"]
    return table


def _orbit(
    study: Study, starts: np.ndarray, transient: int, steps: int, seed: int
) -> Iterator[tuple[Piece, np.ndarray | None]]:
    """The pieces of the orbit, with the durations of their steps if those are summed."""
    system, kernel = study.system, Kernel(study.system, with_durations=bool(study.tick))
    diagnostics.check_sets(study)
    diagnostics.warn_if_slow(study, transient + steps)
    noise = Noise.of(seed, np.arange(1))
    first = stepping.placed(system, starts)
    with audit.around(study, first, transient + steps) as ends:
        point = stepping.move(kernel, first, transient, noise)
        # Sums depend on where the pieces end, so those are fixed, and the calls are cut by time.
        for done in range(0, steps, CHUNK):
            spans = stepping.growing_spans(min(CHUNK, steps - done), CHUNK, kernel)
            draws = noise._replace(step=transient + done)
            legs = list(stepping.walk(kernel, point, spans, draws, starts=starts, with_path=True))
            durations = np.concatenate([leg.track.durations.ravel() for leg in legs])
            path = np.concatenate([leg.path[:, 0] for leg in legs])
            yield Piece(0, 0, done, path), durations if study.tick else None
        ends.append(point)
    checks.warn_of(diagnostics.closed_orbits(system, starts, point, transient + steps))


def _rows(
    pieces: Iterable[tuple[Piece, np.ndarray | None]], region: Region, domain: Domain
) -> Iterator[np.ndarray]:
    """For each return: its step, its time, its τ, its point and its trajectory."""
    kernel, lag = Kernel(domain, [without_lag(region)]), lag_of(region)
    last_visit: dict[int, int] = {}
    stopwatch = _Stopwatch(lag)
    for (trajectory, _, first_step, points), durations in pieces:
        earlier = [last_visit.pop(trajectory)] if trajectory in last_visit else []
        if not len(points):
            continue
        (inside,) = kernel.holds(points)
        visits = np.append(earlier, first_step + np.flatnonzero(inside)).astype(int)
        if len(visits):
            last_visit[trajectory] = visits[-1]
        tau = np.diff(visits) - 1 - lag
        steps, tau = visits[1:][tau > 0], tau[tau > 0]
        times = (
            (steps, tau)
            if durations is None
            else stopwatch.read(inside, durations, steps - first_step)
        )
        numbers = np.full(len(steps), trajectory)
        yield np.column_stack([steps, *times, points[steps - first_step], numbers])


class _Stopwatch:
    """Sums the durations of one orbit, piece by piece."""

    def __init__(self, lag: int) -> None:
        self._lag, self._now, self._outside, self._last_visit = lag, 0.0, 0.0, -1

    def read(
        self, inside: np.ndarray, durations: np.ndarray, rows: np.ndarray
    ) -> tuple[np.ndarray, np.ndarray]:
        """At these rows of the next piece: the time, and the time spent outside since a visit."""
        steps = np.arange(len(inside))
        last_visit = np.maximum.accumulate(np.where(inside, steps, self._last_visit))
        outside = np.where(steps - last_visit > self._lag, durations, 0)
        sums = np.bincount(np.cumsum(inside), outside)  # from each visit to the next
        sums[0] += self._outside
        times = np.cumsum(np.append(self._now, durations))
        self._now, self._outside = times[-1], sums[-1]
        self._last_visit = last_visit[-1] - len(inside)
        return times[rows], sums[np.cumsum(inside)[rows] - 1]
