"""The job of following an ensemble until it is hit: for escapes, level sets and exact maps.

Fresh starts are followed to the first of the ages 1024, 4096, ..., where the survivors wait for
each other. So the slow ones move in full vectors, however rare they are.
"""

from __future__ import annotations

import hashlib
from dataclasses import dataclass, replace
from functools import partial
from typing import TYPE_CHECKING

import numpy as np

from ..engine.hitting import STILL_THERE, Cohort, Ends, follow
from ..engine.kernel import Kernel
from ..results import hits as hits_file
from ..results.hits import Hits
from ..results.storage import FilePath
from ..systems.maps import Map
from ..systems.regions import Region
from . import following, rounding, rounds, thinning
from .job import Job, Work
from .pool import Pool, Tick
from .starts import draw_many
from .study import Study, with_doubts

if TYPE_CHECKING:
    from xarray import Dataset

BATCH = 2**15  # starts that are drawn from one random stream
FIRST_STOP = 1024
MOST_LIVE = 2**20  # points under way, beyond which no more are begun
START_COST = 32  # steps that cost as much as drawing a start


@dataclass(frozen=True)
class Hitting(Job[Hits]):
    """Its goal is the number of starts.

    Attributes:
        starts: The points, or a set to draw them from.
        limit: The last step that is looked at.
        seed: For the starts, the noise and the thinning.
        keep: Whether single times are kept.
    """

    starts: np.ndarray | Region
    limit: int
    seed: int
    keep: bool

    @classmethod
    def of(
        cls,
        method: str,
        study: Study,
        starts: np.ndarray | Region,
        count: int,
        limit: int,
        seed: int = 0,
        keep: bool = True,
    ) -> Hitting:
        system = study.system
        setup = study.describe(method) | {"grid": None, "limit": limit, "backward": study.backward}
        if isinstance(starts, Region):
            setup["starts"] = starts.describe(system.domain)
        else:
            setup["points"] = hashlib.sha256(starts.tobytes()).hexdigest()[:16]
        if isinstance(starts, Region) or system.noisy:
            setup["seed"] = seed
        doubts = system.doubts_at(_some_of(system, starts, seed))
        return cls(study, with_doubts(setup, doubts), count, starts, limit, seed, keep)

    def fresh(self, pool: Pool) -> Hits:
        return self._no_hits()

    def work(self, state: Hits) -> Work:
        done = state.steps + START_COST * state.begun
        for_each_start = done / state.begun if state.begun else START_COST
        left = int((self.goal - state.begun) * for_each_start)
        left += sum(
            len(each) * min(self.limit + 1 - each.age, 3 * each.age) for each in state.cohorts
        )
        return Work(done, done + left)

    def width(self, state: Hits) -> int:
        unfinished = self.goal - state.begun + sum(map(len, state.cohorts))
        return unfinished // following.FEWEST_LANES

    def advance(self, state: Hits, pool: Pool, budget: int) -> Hits:
        live = sum(map(len, state.cohorts))
        if state.begun < self.goal and live < MOST_LIVE:
            return state + pool.total(self._beginnings(state, pool.tasks, budget))

        # Make room, or else let the youngest catch up with the others.
        cohort = max(state.cohorts, key=len) if state.begun < self.goal else state.cohorts[0]
        steps = max(1, budget // max(len(cohort), following.FEWEST_LANES))
        until = min(self._next_stop(cohort.age), cohort.age + steps)
        shares = len(following.shares(0, len(cohort), pool.tasks))
        bare = replace(self, starts=np.empty(0))  # the workers need no starts
        tasks = [partial(bare._carry, cohort[k::shares], until) for k in range(shares)]
        others = tuple(each for each in state.cohorts if each is not cohort)
        return replace(state, cohorts=others) + pool.total(tasks)

    def dataset(self, state: Hits) -> Dataset:
        return hits_file.to_dataset(self.setup, state)

    def restore(self, dataset: Dataset) -> Hits:
        state = hits_file.from_dataset(dataset)
        if any(cohort.points.shape[1] != self.study.system.dim for cohort in state.cohorts):
            raise ValueError("its arrays do not fit its parameters")
        return state if self.keep else replace(state, ends=None)

    def review(self, state: Hits) -> list[str]:
        if self.study.backward:
            return []
        used = np.flatnonzero(state.counts.any(axis=0))
        longest = self.limit if state.exits[:, -1].any() else int(used.max(initial=0))
        starts = _some_of(self.study.system, self.starts, self.seed)
        return rounding.ensemble_doubts(self.study.system, starts, longest)

    def _no_hits(self) -> Hits:
        return Hits.empty(len(self.study.regions), self.keep)

    def _next_stop(self, age: int) -> int:
        stop = FIRST_STOP
        while stop <= age:
            stop *= 4
        return min(stop, self.limit + 1)

    def _beginnings(self, state: Hits, most: int, budget: int) -> list[partial[Hits]]:
        """Tasks for as many fresh starts as the budget and the room for survivors allow."""
        begun, first_stop = max(state.begun, 1), self._next_stop(0)
        beyond_first_stop = state.counts[:, first_stop:].sum() + state.exits[:, -1].sum()
        surviving = (beyond_first_stop + sum(map(len, state.cohorts))) / begun
        early = state.counts[:, :first_stop].sum(axis=0) @ np.arange(first_stop) / begun
        cost = START_COST + early + surviving * first_stop if state.begun else first_stop
        count = int(min(budget / cost, MOST_LIVE / max(surviving, 1e-9), 4 * begun + BATCH))
        count = min(self.goal - state.begun, max(count, 1024))

        tasks = []
        for rows in following.shares(state.begun, state.begun + count, most):
            job = (
                self if isinstance(self.starts, Region) else replace(self, starts=self.starts[rows])
            )
            tasks.append(partial(job._begin, rows))
        return tasks

    def _begin(self, rows: slice, tick: Tick) -> Hits:
        """One task. If the job holds points, they are those of these rows alone."""
        kernel, system = self.study.kernel(), self.study.system
        state, survivors = self._no_hits(), []
        for batch in range(rows.start // BATCH, -(-rows.stop // BATCH)):
            first, last = max(rows.start, batch * BATCH), min(rows.stop, (batch + 1) * BATCH)
            if isinstance(self.starts, Region):
                drawn = draw_many(system, self.starts, last - batch * BATCH, [self.seed, batch])
                points = drawn[first - batch * BATCH :]
            else:
                points = self.starts[first - rows.start : last - rows.start].copy()
            cohort = Cohort(0, np.arange(first, last), points, np.ones(len(points), np.int64))

            if not system.domain.encloses(points):
                outside = ~system.domain.holds(points)
                state = state.with_ends(_ended(cohort[outside], exit=len(self.study.regions)))
                cohort = cohort[~outside]
            state, cohort = self._moved(kernel, state, cohort, self._next_stop(0), tick)
            survivors.append(cohort[:])
            tick(START_COST * len(points))
        return replace(state, begun=rows.stop - rows.start, cohorts=(Cohort.joined(survivors),))

    def _carry(self, given: Cohort, until: int, tick: Tick) -> Hits:
        """One task, for points that are under way."""
        kernel, state, survivors = self.study.kernel(), self._no_hits(), []
        for first in range(0, len(given), BATCH):
            state, cohort = self._moved(kernel, state, given[first : first + BATCH], until, tick)
            survivors.append(cohort)
        return replace(state, cohorts=(Cohort.joined(survivors),))

    def _moved(
        self, kernel: Kernel, state: Hits, cohort: Cohort, until: int, tick: Tick
    ) -> tuple[Hits, Cohort]:
        seed = self.seed if self.study.system.noisy else None
        ends, cohort = follow(kernel, cohort, until, seed, tick)
        if until > self.limit:
            too_late = ends.time > self.limit  # lost by the step after the last
            ends.exit[too_late], ends.time[too_late] = STILL_THERE, self.limit
            stayed = _ended(replace(cohort, age=self.limit), STILL_THERE)
            return state.with_ends(ends).with_ends(stayed), cohort[:0]

        state = state.with_ends(ends)
        if 0 < self.setup.get("thinning", 0) <= until == self._next_stop(until - 1):
            kept = thinning.thinned(kernel, self.study.system, cohort, self.seed, tick)
            return state.with_thinning(cohort, kept), kept
        return state, cohort


def _some_of(system: Map, starts: np.ndarray | Region, seed: int) -> np.ndarray:
    if isinstance(starts, Region):
        return draw_many(system, starts, 64, [seed, 0])
    some = starts[np.random.default_rng(0).choice(len(starts), min(len(starts), 64), replace=False)]
    return some[system.domain.holds(some)]


def _ended(cohort: Cohort, exit: int) -> Ends:
    time, exits = np.full((2, len(cohort)), [[cohort.age], [exit]])
    return Ends(cohort.number, cohort.weight, time, exits)


def hitting_times(
    study: Study,
    points: np.ndarray,
    limit: int,
    pool: Pool,
    checkpoint: FilePath | None = None,
    every: float = 60,
) -> np.ndarray:
    """The steps to the one set, less its lag: inf beyond `limit`, and NaN for a lost point."""
    (lag,) = study.lags
    job = Hitting.of("escape", study, points, len(points), limit + lag)
    times, exits = rounds.complete(job, pool, checkpoint, every)[1].singles()
    return np.select(
        [exits == 0, exits == STILL_THERE], [np.maximum(times - lag, 0), np.inf], np.nan
    )
