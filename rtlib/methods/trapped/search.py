"""Following long orbits, and noting where each cycle of the wanted length began."""

from __future__ import annotations

from dataclasses import dataclass
from functools import partial
from typing import TYPE_CHECKING, Annotated

import numpy as np

from ...compiler.native import cached, leading_zeros, trailing_zeros
from ...engine import counting
from ...engine.kernel import NO_NOISE
from ...engine.state import Attribute, Stored, Table
from ...results import codec
from ...running import diagnostics, stepping
from ...running.job import Job, Work
from ...running.pool import MIN_LANES, Pool, Tick, split_orbits
from ...running.stepping import OnLoss

if TYPE_CHECKING:
    from xarray import Dataset

CHUNK = 2**12  # steps in one call. A cycle's start is found again from at most so far back
NO_VISIT = -1


@dataclass(frozen=True)
class Searchers(Table):
    """The orbits of the search.

    Attributes:
        number: Each orbit's number.
        start: Where it began.
        point: Where it is.
        last_visit: Its latest step in the set, or NO_VISIT.
        anchor: Its point at `anchor_step`, shortly before that visit.
        lag_remaining: For an exact lag-set, the steps for which it still counts as inside.
    """

    number: Annotated[np.ndarray, Stored("orbit_number", "orbit")]
    start: Annotated[np.ndarray, Stored("orbit_start", "orbit coordinate", dtype=float)]
    point: Annotated[np.ndarray, Stored("orbit_point", "orbit coordinate", dtype=float)]
    last_visit: Annotated[np.ndarray, Stored("orbit_last_visit", "orbit")]
    anchor: Annotated[np.ndarray, Stored("orbit_anchor", "orbit coordinate", dtype=float)]
    anchor_step: Annotated[np.ndarray, Stored("orbit_anchor_step", "orbit")]
    lag_remaining: Annotated[np.ndarray, Stored("orbit_grace", "orbit")]


@dataclass(frozen=True)
class Closed(Table):
    """Cycles that have closed.

    Attributes:
        orbit: The number of each one's orbit.
        departure: The step of that orbit at which it was first outside the set.
        tau: Its recurrence time.
        start: The point at its departure.
    """

    orbit: Annotated[np.ndarray, Stored("cycle_orbit", "cycle")]
    departure: Annotated[np.ndarray, Stored("cycle_departure", "cycle")]
    tau: Annotated[np.ndarray, Stored("cycle_tau", "cycle")]
    start: Annotated[np.ndarray, Stored("cycle_start", "cycle coordinate", dtype=float)]

    @classmethod
    def none(cls, dim: int) -> Closed:
        orbit, departure, tau = np.empty((3, 0), np.int64)
        return cls(orbit, departure, tau, np.empty((0, dim)))


@dataclass(frozen=True)
class Findings:
    """The orbits, all at step `age`, and the cycles that have closed, in the order of departure."""

    age: Annotated[int, Attribute("age")]
    orbits: Searchers
    cycles: Closed

    def __add__(self, other: Findings) -> Findings:
        cycles = Closed.joined([self.cycles, other.cycles])
        in_order = cycles[np.lexsort((cycles.orbit, cycles.departure))]
        return Findings(other.age, Searchers.joined([self.orbits, other.orbits]), in_order)


@dataclass(frozen=True)
class Search(Job[Findings]):
    """The goal of this job is a number of cycles with low ≤ τ ≤ high. It ends by `max_steps`."""

    low: int
    high: int
    transient: int
    max_steps: int

    def fresh(self, pool: Pool) -> Findings:
        system, count = self.study.system, len(self.starts)
        orbits = Searchers(
            number=np.arange(count),
            start=self.starts,
            point=stepping.after_transient(system, self.starts, self.transient, 0, pool),
            last_visit=np.full(count, NO_VISIT),
            anchor=np.zeros(self.starts.shape),
            anchor_step=np.zeros(count, np.int64),
            lag_remaining=np.zeros(count, np.int64),
        )
        return Findings(0, orbits, Closed.none(system.dim))

    def earliest(self, state: Findings) -> Closed:
        """The cycles that began before any that is still open and may yet end in the window."""
        last_visit = state.orbits.last_visit
        may_count = (last_visit != NO_VISIT) & (state.age - last_visit - 1 <= self.high)
        return state.cycles[state.cycles.departure <= last_visit[may_count].min(initial=state.age)]

    def work(self, state: Findings) -> Work:
        done = state.age * len(state.orbits)
        if len(self.earliest(state)) >= self.goal or state.age >= self._last_age:
            return Work(done, done, 0)
        guess = max(done, 10**6) * (self.goal + 1) // (len(state.cycles) + 1)
        return Work(done, max(done + 1, min(guess, self.max_steps)), len(state.orbits) // MIN_LANES)

    def advance(self, state: Findings, pool: Pool, budget: int) -> Findings:
        # At most double the age, since a round of full length may find far too many.
        steps = min(budget // len(state.orbits), max(state.age, 64), self._last_age - state.age)
        search = partial(self._search, state.age, max(steps, 1))
        shares = split_orbits(0, len(state.orbits), pool.tasks)
        new = pool.total([partial(search, state.orbits[rows]) for rows in shares])
        return Findings(state.age, state.orbits[:0], state.cycles) + new

    def diagnose(self, state: Findings) -> list[str]:
        points = state.orbits.point
        return diagnostics.closed_orbits(self.study.system, self.starts, points, state.age)

    def whereabouts(self, state: Findings) -> tuple[np.ndarray, int]:
        return state.orbits.point, state.age

    def decode(self, dataset: Dataset) -> Findings:
        return codec.decode(Findings, dataset, self.setup)

    def unrepeatable(self, cycles: Closed) -> int:
        """How many of the cycles do not return after their τ, when they are followed again."""
        spans = stepping.even_spans(int(cycles.tau.max(initial=-1)) + 1, CHUNK)
        points, returned = cycles.start.copy(), np.full(len(cycles), NO_VISIT)
        for leg in stepping.walk(self.study.kernel(), points, spans, on_loss=OnLoss.CONTINUE):
            visit = leg.track.first_visits()
            is_first = (returned == NO_VISIT) & (visit < leg.track.steps)
            returned[is_first] = leg.age + visit[is_first]
        return int((returned != cycles.tau).sum())

    @property
    def _last_age(self) -> int:
        return -(-self.max_steps // len(self.starts))

    def _search(self, age: int, steps: int, old: Searchers, tick: Tick) -> Findings:
        """One task. A cycle is first noted by an earlier point, and then moved on to its start."""
        orbits, kernel, (lag,) = old.copy(), self.study.kernel(), self.study.lags
        found, delays = [Closed.none(self.study.system.dim)], [np.empty(0, np.int64)]
        spans, noise = stepping.even_spans(steps, CHUNK), NO_NOISE._replace(step=age)
        for leg in stepping.walk(kernel, orbits.point, spans, noise, tick, starts=orbits.start):
            words = leg.track.words[0]
            if lag:
                counting.apply_lag(words, leg.track.steps, lag, orbits.lag_remaining)

            # A gap and the visit after it take at least low + 1 steps; two more allow for the ends.
            gaps = np.empty((3, len(orbits) * (2 + leg.track.steps // (self.low + 1))), np.int64)
            if count := _find_gaps(words, leg.age, orbits.last_visit, self.low, self.high, gaps):
                lanes, departure, tau = gaps[:, :count].copy()
                began_earlier = departure <= leg.age
                points = np.where(began_earlier[:, None], orbits.anchor[lanes], leg.before[lanes])
                found.append(Closed(orbits.number[lanes], departure, tau, points))
                noted_at = np.where(began_earlier, orbits.anchor_step[lanes], leg.age)
                delays.append(departure - noted_at)

            visited = orbits.last_visit >= leg.age
            orbits.anchor[visited], orbits.anchor_step[visited] = leg.before[visited], leg.age

        cycles = Closed.joined(found)
        stepping.move_each(kernel, cycles.start, np.concatenate(delays))
        return Findings(age + steps, orbits, cycles)


@cached
def _find_gaps(
    words: np.ndarray, age: int, last_visit: np.ndarray, low: int, high: int, found: np.ndarray
) -> int:
    """Find the gaps between visits whose length τ is from `low` to `high`, and count them.

    Each column of `found` gets a gap's lane, its first step and its τ. `words` begin at step `age`.
    """
    count = 0
    for block in range(len(words)):
        first_step = age + 64 * block
        for lane in range(len(last_visit)):
            visits = words[block, lane]
            while visits:
                step = first_step + np.int64(trailing_zeros(visits))
                tau = step - last_visit[lane] - 1
                if low <= tau <= high and last_visit[lane] != NO_VISIT:
                    found[0, count], found[1, count], found[2, count] = lane, step - tau, tau
                    count += 1
                if low >= 64:  # no such gap fits inside a word
                    last_visit[lane] = first_step + 63 - np.int64(leading_zeros(visits))
                    break
                last_visit[lane] = step
                visits &= visits - np.uint64(1)
    return count
