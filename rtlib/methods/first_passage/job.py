"""The job of following an ensemble until each point meets a set or reaches the limit.

Fresh starts are followed to the first of the ages 1024, 4096, ..., where the survivors wait for
each other. So the slow ones move in full vectors, however rare they are.
"""

from __future__ import annotations

import hashlib
from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import partial
from typing import TYPE_CHECKING

import numpy as np

from ... import checks
from ...engine.counting import BINS
from ...engine.kernel import Kernel
from ...legacy.arrays import without_escapes_of
from ...results.bins import TAU
from ...results.setup import Setup, clock_of
from ...running import audit, diagnostics
from ...running.job import CannotGoOn, Job, Work
from ...running.pool import MIN_LANES, Pool, Tick, no_tick, split_orbits
from ...running.starts import draw_many, some_allowed
from ...running.study import Study
from ...systems.clocks import TICKS_PER_STEP
from ...systems.maps import Map
from ...systems.regions import Region
from . import thinning
from .cohorts import STILL_THERE, Cohort, end_at_limit, follow_until_exit
from .ensemble import Passages

if TYPE_CHECKING:
    from xarray import Dataset

BATCH = 2**15  # starts that are drawn from one random stream; stored runs depend on it
FIRST_STOP = 1024  # the first age at which survivors wait. Each later one is four times the last
MAX_LIVE = 2**20  # points under way, beyond which no more are begun, to bound the memory
MAX_PENDING = 2**22  # ends that wait to be entered in the arrays of all the starts
START_COST = 32  # steps that cost as much as drawing a start
SAMPLE = 64  # starts at which the diagnostics look


@dataclass(frozen=True)
class FirstPassage(Job[Passages]):
    """The goal of this job is the number of starts.

    Attributes:
        source: All the starts, or a set to draw them from.
        limit: The last step that is looked at. If durations are summed, the limit in time is in
            the setup, and an orbit that takes this many steps before it is an error.
        seed: Decides the starts, the noise and the thinning.
        single_times: Whether each start's own time is kept.
        with_ends: Whether its last point is kept too.
    """

    source: np.ndarray | Region
    limit: int
    seed: int
    single_times: bool
    with_ends: bool = False

    @classmethod
    def of(
        cls,
        method: str,
        study: Study,
        source: np.ndarray | Region,
        count: int,
        limit: float,
        seed: int = 0,
        single_times: bool = True,
    ) -> FirstPassage:
        system = study.system
        setup = study.describe(method) | {"grid": None, "limit": limit, "backward": study.backward}
        if isinstance(source, Region):
            setup["starts"] = source.describe(system.domain)
        else:
            setup["points"] = hashlib.sha256(source.tobytes()).hexdigest()[:16]
        if isinstance(source, Region) or system.noisy:
            setup["seed"] = seed
        if study.tick:
            steps = int(min(1e6 + 1e6 * limit / (study.tick * TICKS_PER_STEP), checks.MAX_STEPS))
        else:
            steps = clock_of(setup).whole_ticks(limit)
        sample = sample_of(system, source, seed)
        return cls(study, setup, count, sample, source, steps, seed, single_times)

    def kernel(self) -> Kernel:
        """It costs a little to stop the orbits that have ended, unless their step is dear."""
        if self.study.tick:
            return self.study.kernel(stops=True, time_limit=self.setup["limit"])
        can_fail = self.study.system.can_fail(self.study.backward)
        return self.study.kernel(stops=self.with_ends or can_fail)

    def fresh(self, pool: Pool) -> Passages:
        return self._empty()

    def work(self, state: Passages) -> Work:
        """Guess that new starts cost what old ones did, and that survivors quadruple their age."""
        done = state.steps + START_COST * state.begun
        for_each_start = done / state.begun if state.begun else START_COST
        age = state.live.age
        left = np.minimum(self.limit + 1 - age, 3.0 * age + 1).sum()
        to_begin = self.goal - state.begun
        total = done + int(to_begin * for_each_start + left)
        return Work(done, total, (to_begin + len(age)) // MIN_LANES)

    def advance(self, state: Passages, pool: Pool, budget: int) -> Passages:
        if state.begun < self.goal and len(state.live) < MAX_LIVE:
            tasks = self._tasks_for_new_starts(state, pool.tasks, budget)
            return (state + pool.total(tasks)).settled(beyond=MAX_PENDING)

        # Move the largest cohort to make room, or else let the youngest catch up with the others.
        ages, sizes = np.unique(state.live.age, return_counts=True)
        age = int(ages[sizes.argmax() if state.begun < self.goal else 0])
        cohort, others = state.live[state.live.age == age], state.live[state.live.age != age]
        until = min(self._next_stop(age), age + max(1, budget // max(len(cohort), MIN_LANES)))
        count = len(split_orbits(0, len(cohort), pool.tasks))
        light = replace(self, source=np.empty(0))  # the workers need no starts
        tasks = [partial(light._go_on, cohort[k::count], until) for k in range(count)]
        return replace(state, live=others) + pool.total(tasks)

    def settled(self, state: Passages) -> Passages:
        return state.settled()

    def decode(self, dataset: Dataset) -> Passages:
        if isinstance(self.source, np.ndarray):
            dataset = without_escapes_of(dataset, ~self.study.system.allows(self.source))
        state = Passages.decode(self.setup, dataset)
        state = state if self.with_ends else replace(state, end=None)
        return state if self.single_times else replace(state, time=None, exit_taken=None)

    def as_continued(self, stored: Setup) -> Setup:
        """A larger limit goes on from a smaller one, and may begin to thin where that had not."""
        if stored.get("limit", np.inf) >= self.setup["limit"]:
            return stored
        begins_to_thin = "thinning" in self.setup and stored["limit"] <= thinning.FIRST_AGE
        later: Setup = stored | {"limit": self.setup["limit"]}
        return {"thinning": self.setup["thinning"], **later} if begins_to_thin else later

    def continued(self, stored: Setup, state: Passages) -> Passages:
        if stored["limit"] == self.setup["limit"]:
            return state
        if state.time is None and not state.has_survivors:
            raise CannotGoOn(
                f"this checkpoint cannot go beyond limit={stored['limit']:g}: it holds no "
                "survivors, since they were too many, or it is a saved result or one of an earlier "
                "release. Give this run another file name, or a folder"
            )
        state, staying = state.reopened()
        cohort = Cohort(staying.time, staying.number, staying.weight, staying.point)
        # Sums of durations end at different steps, and a flow's last step was cut short.
        if self.study.tick or np.isnan(staying.point).any():
            _, cohort = self._admitted(self._empty(), self._starts_of(staying.number), 0)
            cohort = replace(cohort, number=staying.number)
        elif stored["limit"] == self.setup.get("thinning") and "thinning" not in stored:
            kept = thinning.thinned(
                self.study.system, cohort, thinning.FIRST_AGE, self.seed, no_tick
            )
            state, cohort = state.with_thinning(cohort, kept), kept
        added = self._empty()
        if not cohort.age.any():  # release 1.2.0 would take a file with such points for finished
            added, cohort = self._moved(self.kernel(), added, cohort.copy(), 1, no_tick)
        return state + replace(added, live=cohort)

    def audit(self, state: Passages, roughest: Sequence[float]) -> list[str]:
        system, is_open = self.study.system, self.setup["method"] == "escape"
        starts = system.placed(sample_of(system, self.source, self.seed, audit.MAX_ORBITS))
        mean_steps = state.steps // max(state.begun - state.forbidden, 1)
        age = min(self.limit, 3 * mean_steps + 1 if state.begun else audit.FOLLOWED)
        starts = starts[system.domain.holds(starts)]
        return audit.of_ensemble(self.study, starts, age, state.steps, roughest, is_open)

    def diagnose(self, state: Passages) -> list[str]:
        system = self.study.system
        if self.study.backward or system.dynamics().is_flow:  # which is one to one
            return []
        return diagnostics.collapsed_ensemble(system, self.starts, self._longest(state))

    def _starts_of(self, numbers: np.ndarray) -> np.ndarray:
        if not isinstance(self.source, Region):
            return self.source[numbers]
        starts = np.empty((len(numbers), self.study.system.dim))
        for batch in np.unique(numbers // BATCH).tolist():
            rows = numbers // BATCH == batch
            places = numbers[rows] % BATCH
            drawn = draw_many(self.study.system, self.source, places.max() + 1, [self.seed, batch])
            starts[rows] = drawn[places]
        return starts

    def _longest(self, state: Passages) -> int:
        """About the most steps that any orbit took."""
        if self.study.tick and state.time is not None:
            return int(state.time.max())
        if state.exits[:, STILL_THERE].any():
            return self.limit
        ticks = int(TAU[np.flatnonzero(state.counts.any(axis=0)).max(initial=0)])
        return ticks // TICKS_PER_STEP if self.study.tick else ticks

    def _empty(self, begun: int = 0) -> Passages:
        columns = self.study.system.dim + bool(self.study.tick)
        return replace(
            Passages.empty(len(self.study.regions), columns, self.single_times, begun),
            end=np.empty((0, columns)) if self.with_ends else None,
            offsets=np.zeros(BINS, np.int64) if self.study.tick else None,
        )

    def _next_stop(self, age: int) -> int:
        stop = FIRST_STOP
        while stop <= age:
            stop *= 4
        return min(stop, self.limit + 1)

    def _tasks_for_new_starts(
        self, state: Passages, workers: int, budget: int
    ) -> list[partial[Passages]]:
        """Begin as many starts as the budget and the room for survivors allow.

        Both are estimated from earlier starts, so begin at most four times as many, and a batch.
        """
        begun, first_stop = max(state.begun, 1), self._next_stop(0)
        beyond_first_stop = state.counts[:, first_stop:].sum() + state.exits[:, STILL_THERE].sum()
        surviving = (beyond_first_stop + len(state.live)) / begun
        early = state.counts[:, :first_stop].sum(axis=0) @ np.arange(first_stop) / begun
        cost = START_COST + early + surviving * first_stop if state.begun else first_stop
        count = int(min(budget / cost, MAX_LIVE / max(surviving, 1e-9), 4 * begun + BATCH))
        count = min(self.goal - state.begun, max(count, min(1024, budget // 4), MIN_LANES))
        # If even the fewest starts would take too long, they pause before their first stop.
        until = first_stop if count * cost <= 4 * budget else min(first_stop, 1 + budget // count)

        tasks = []
        for rows in split_orbits(state.begun, state.begun + count, workers):
            source = self.source if isinstance(self.source, Region) else self.source[rows]
            tasks.append(partial(replace(self, source=source)._begin, rows, until))
        return tasks

    def _begin(self, rows: slice, until: int, tick: Tick) -> Passages:
        """One task, for new starts. If `source` holds points, they are those of these rows."""
        kernel, system = self.kernel(), self.study.system
        state, survivors = self._empty(begun=rows.stop - rows.start), []
        for batch in range(rows.start // BATCH, -(-rows.stop // BATCH)):
            first, last = max(rows.start, batch * BATCH), min(rows.stop, (batch + 1) * BATCH)
            if isinstance(self.source, Region):
                drawn = draw_many(system, self.source, last - batch * BATCH, [self.seed, batch])
                points = drawn[first - batch * BATCH :]
            else:
                points = self.source[first - rows.start : last - rows.start].copy()
            state, cohort = self._admitted(state, points, first)
            state, cohort = self._moved(kernel, state, cohort, until, tick)
            survivors.append(cohort.copy())  # a view would keep the whole batch in memory
            tick(START_COST * len(points))
        return replace(state, live=Cohort.joined(survivors))

    def _admitted(self, state: Passages, starts: np.ndarray, first: int) -> tuple[Passages, Cohort]:
        """Set aside the starts that are forbidden, and end those outside the domain."""
        system, tick = self.study.system, self.study.tick
        points = system.placed(starts)
        cohort = Cohort.fresh(np.pad(points, [(0, 0), (0, 1)]) if tick else points, first)
        allowed = system.allows(starts)
        if allowed.all() and system.domain.encloses(points):
            return state, cohort
        if not allowed.all():
            state = state.with_forbidden(cohort[~allowed])
        inside = system.domain.holds(points)
        outside = cohort[allowed & ~inside].ended(0, exit=len(self.study.regions))
        return state.with_ends(outside, tick).with_causes(outside.point), cohort[allowed & inside]

    def _go_on(self, live: Cohort, until: int, tick: Tick) -> Passages:
        """One task, for points that are under way."""
        kernel, state, survivors = self.kernel(), self._empty(), []
        for first in range(0, len(live), BATCH):
            batch = live[first : first + BATCH].copy()
            state, cohort = self._moved(kernel, state, batch, until, tick)
            survivors.append(cohort)
        return replace(state, live=Cohort.joined(survivors))

    def _moved(
        self, kernel: Kernel, state: Passages, cohort: Cohort, until: int, tick: Tick
    ) -> tuple[Passages, Cohort]:
        """Move the cohort to step `until`. Give the state with its ends, and its survivors."""
        seed = self.seed if self.study.system.noisy else None
        ends, cohort = follow_until_exit(kernel, cohort, min(until, self.limit), seed, tick)
        if self.study.tick:  # the kernel has one more set, for the orbits whose time is up
            sets = len(self.study.regions)
            ends.exit[ends.exit == sets] = STILL_THERE
            ends.exit[ends.exit > sets] = sets
        state = state.with_ends(ends, self.study.tick)
        if self.study.tick or self.study.system.dynamics().is_flow:  # a plain map gives no causes
            state = state.with_causes(ends.point)
        if until > self.limit and len(cohort):
            if self.study.tick:
                raise ValueError(
                    f"after {self.limit:.3g} steps, an orbit of {self.study.system!r} has come "
                    f"only to the time {cohort.point[0, -1]:.6g}: its durations have vanished"
                )
            return state.with_ends(end_at_limit(kernel, cohort, self.limit)), cohort[:0]

        thin_from, is_a_stop = self.setup.get("thinning", 0), until == self._next_stop(until - 1)
        if 0 < thin_from <= until <= self.limit and is_a_stop:
            kept = thinning.thinned(self.study.system, cohort, until, self.seed, tick)
            return state.with_thinning(cohort, kept), kept
        return state, cohort


def sample_of(
    system: Map, source: np.ndarray | Region, seed: int, count: int = SAMPLE
) -> np.ndarray:
    """Some of the starts, for the diagnostics."""
    if isinstance(source, Region):
        return draw_many(system, source, count, [seed, 0])
    allowed = np.flatnonzero(some_allowed(system, source))
    rows = np.random.default_rng(0).choice(allowed, min(len(allowed), count), replace=False)
    return source[rows][system.domain.holds(source[rows])]
