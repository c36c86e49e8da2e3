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
from ..running import diagnostics, stepping
from ..running.starts import orbit_starts
from ..running.study import Study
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
        study, domain = Study(source, (region,)), source.domain
        pieces = _orbit(study, start, transient, checks.whole("steps", steps), seed)
    else:
        if steps is not None or start is not None:
            raise ValueError("steps and start are for a map, and not for data")
        if seed:
            checks.warn("seed= is for a map, so it does not apply to data")
        options = replace(Options(**keywords), transient=transient)  # type: ignore[arg-type]
        pieces = reading = Reading(source, [region], options)
        domain = reading.domain

    names = ["step", "tau", *(f"x{axis}" for axis in range(domain.dim)), "orbit"]
    rows = np.concatenate([np.empty((0, len(names))), *_rows(pieces, region, domain)])
    table = pandas.DataFrame(rows, columns=names).astype({"step": int, "tau": int, "orbit": int})
    if not table.orbit.any():
        return table.drop(columns="orbit")
    return table.sort_values("orbit", kind="stable", ignore_index=True)


def _orbit(
    study: Study, start: ArrayLike | None, transient: int, steps: int, seed: int
) -> Iterator[Piece]:
    system, kernel = study.system, Kernel(study.system)
    starts = orbit_starts(system, start, 1, checks.seed(seed)).points
    diagnostics.check_sets(study)
    diagnostics.warn_if_slow(study, transient + steps)
    diagnostics.before_run(study, starts)
    noise = Noise.of(seed, np.arange(1))
    point = stepping.move(kernel, starts, transient, noise)
    spans, noise = stepping.even_spans(steps, CHUNK), noise._replace(step=transient)
    for leg in stepping.walk(kernel, point, spans, noise, starts=starts, with_path=True):
        yield Piece(0, 0, leg.age - transient, leg.path[:, 0])
    checks.warn_of(diagnostics.closed_orbits(system, starts, point, transient + steps))


def _rows(pieces: Iterable[Piece], region: Region, domain: Domain) -> Iterator[np.ndarray]:
    """For each return: its step, its τ, its point and its trajectory."""
    kernel, lag = Kernel(domain, [without_lag(region)]), lag_of(region)
    last_visit: dict[int, int] = {}
    for trajectory, _, first_step, points in pieces:
        earlier = [last_visit.pop(trajectory)] if trajectory in last_visit else []
        if not len(points):
            continue
        (inside,) = kernel.holds(points)
        visits = np.append(earlier, first_step + np.flatnonzero(inside)).astype(int)
        if len(visits):
            last_visit[trajectory] = visits[-1]
        tau = np.diff(visits) - 1 - lag
        steps, tau = visits[1:][tau > 0], tau[tau > 0]
        numbers = np.full(len(steps), trajectory)
        yield np.column_stack([steps, tau, points[steps - first_step], numbers])
