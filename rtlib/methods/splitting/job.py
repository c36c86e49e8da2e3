"""The job of a splitting run: each replica's direct stage, and then its stages of splitting.

Stored tails resume to the bit, so the constants and the order of the draws here must not change.
"""

from __future__ import annotations

import copy
import math
from dataclasses import dataclass
from functools import partial
from typing import TYPE_CHECKING

import numpy as np

from ...engine.counter import Counter
from ...engine.counting import BINS, OUTSIDE, WAITING, apply_lag
from ...engine.kernel import WORD, Kernel, Noise, Track
from ...engine.tally import Orbits, Tally
from ...results.bins import TAU, bin_of, kaplan_meier, this_long_or_longer
from ...results.groups import RECURRENCE
from ...results.run import Run
from ...running import counting, diagnostics, stepping
from ...running.job import Job, Work
from ...running.pool import MIN_LANES, Pool, Tick, no_tick
from ...running.starts import Where, choose
from ...running.stepping import OnLoss
from ...running.study import Study
from ...systems.maps import Map
from .replica import (
    CLOCK,
    EXTINCT,
    LANES,
    PHASE,
    STEPS_TO_HANDOVER,
    Population,
    Replica,
    from_dataset,
    to_dataset,
)

if TYPE_CHECKING:
    from xarray import Dataset

CHUNK = 2**14  # steps of each orbit in one call of the direct stage
SEPARATED = 1e-4  # copies this far apart, as a share of the ranges, are distinct orbits


@dataclass(frozen=True)
class Plan:
    """The settings that all replicas share. `orbit_length` is that of the direct stage."""

    population: int
    orbit_length: int
    nudge: float
    seed: int
    transient: int

    def size(self, tau: float) -> int:
        """The population at this time: `population` × (1e7 / τ)^¾, but at most 400 times as many.

        Early cycles are cheap, and all later ones descend from them. The number is rounded up to
        a multiple of MIN_LANES, since fewer orbits would be no faster.
        """
        wanted = self.population * min(400, (1e7 / tau) ** 0.75)
        return MIN_LANES * math.ceil(wanted / MIN_LANES)

    @property
    def max_catches(self) -> int:
        return 2 * self.size(1)

    def nudged(self, system: Map, points: np.ndarray, generator: np.random.Generator) -> np.ndarray:
        domain = system.domain
        moved = points + self.nudge * domain.extent * generator.uniform(-1, 1, points.shape)
        return system.admit("copies", np.clip(domain.wrap(moved), domain.low, domain.high))


@dataclass(frozen=True)
class Splitting(Job[list[Replica]]):
    """The goal of this job is the longest τ. Each replica has LANES of the `starts`, in turn."""

    plan: Plan

    @classmethod
    def of(cls, study: Study, plan: Plan, until: int, replicas: int, where: Where) -> Splitting:
        system, count = study.system, replicas * LANES
        starts = choose(system, where, count, plan.seed)
        points = starts.points
        if not starts.region:  # repeated or thinned at random to fit, and told apart by a nudge
            generator = np.random.default_rng(plan.seed)
            picks = _resampled(len(points), count, generator)
            points = plan.nudged(system, points[picks], generator)
        setup = starts.added_to(study.describe("splitting"), system, plan.seed) | {
            "replicas": replicas,
            "population": plan.population,
            "orbit_length": plan.orbit_length,
            "nudge": plan.nudge,
            "seed": plan.seed,
        }
        if plan.transient:
            setup["transient"] = plan.transient
        return cls(study, setup, until, points, plan)

    def fresh(self, pool: Pool) -> list[Replica]:
        plan, system = self.plan, self.study.system
        points = stepping.after_transient(system, self.starts, plan.transient, plan.seed, pool)
        handover = self._handover(points)
        return [Replica.fresh(each, handover) for each in points.reshape(-1, LANES, system.dim)]

    def diagnose(self, state: list[Replica]) -> list[str]:
        return diagnostics.closed_orbits(self.study.system, self.starts, *self.whereabouts(state))

    def whereabouts(self, state: list[Replica]) -> tuple[np.ndarray, int]:
        return np.concatenate([replica.point for replica in state]), self.plan.orbit_length

    def work(self, state: list[Replica]) -> Work:
        done = sum(replica.direct_steps + replica.splitting_steps for replica in state)
        left = 0
        for replica in filter(self._unfinished, state):
            tau = np.geomspace(min(max(replica.reached, replica.handover), self.goal), self.goal)
            left += self.plan.orbit_length * LANES - replica.direct_steps
            left += 1 + int(np.trapezoid([self.plan.size(t) for t in tau], tau))
        return Work(done, done + left, sum(map(self._unfinished, state)))

    def advance(self, state: list[Replica], pool: Pool, budget: int) -> list[Replica]:
        busy = [index for index, replica in enumerate(state) if self._unfinished(replica)]
        new = pool.total(
            [partial(self._advance_replica, i, state[i], budget // len(busy)) for i in busy]
        )
        changed = dict(zip(busy, new, strict=True))
        return [changed.get(index, replica) for index, replica in enumerate(state)]

    def encode(self, state: list[Replica]) -> Dataset:
        return to_dataset(state)

    def decode(self, dataset: Dataset) -> list[Replica]:
        return from_dataset(self.setup, dataset)

    def _unfinished(self, replica: Replica) -> bool:
        return replica.reached <= TAU[np.searchsorted(TAU, self.goal)]

    def _handover(self, starts: np.ndarray) -> int:
        """The latest time that a quarter of `max_catches` will reach, by a pilot run of 1 %."""
        length = self.plan.orbit_length
        points = np.unique(starts, axis=0)
        noise = Noise.of(self.plan.seed, np.arange(len(points)), self.plan.transient)
        steps = max(length // 100, min(length, 1000))
        orbits = Orbits.fresh(points, sets=1)
        tally = counting.count(self.study, orbits, noise, steps, OnLoss.RAISE, no_tick)
        pilot = Run(self.setup, tally)
        if not pilot.cycles:
            return 1
        tau = TAU[(TAU > 0) & (pilot.horizon >= TAU)]
        catches = pilot.survival(tau) * pilot.departure_rate * length * LANES
        return int(tau[catches >= self.plan.max_catches / 4].max(initial=1))

    def _advance_replica(self, index: int, old: Replica, budget: int, tick: Tick) -> list[Replica]:
        """One task: about `budget` more steps of one replica."""
        replica, kernel = copy.deepcopy(old), self.study.kernel()
        if not replica.reached:
            self._run_directly(index, replica, kernel, budget, tick)
            if replica.direct_steps == self.plan.orbit_length * LANES:
                _hand_over(replica, kernel)
        budget -= replica.direct_steps - old.direct_steps
        while replica.reached and self._unfinished(replica) and budget >= 0:
            steps = self._split(index, replica, kernel)
            budget -= steps
            tick(steps)
        return [replica]

    def _run_directly(
        self, index: int, replica: Replica, kernel: Kernel, budget: int, tick: Tick
    ) -> None:
        """Count cycles, and catch those that reach the handover.

        A caught cycle is kept as its point at the beginning of the chunk, with a delay.
        """
        plan, orbits = self.plan, replica.orbits
        rows, age = index * LANES + np.arange(LANES), replica.direct_steps // LANES
        noise = Noise.of(plan.seed, rows, plan.transient + age)
        steps = (budget // LANES // WORD + 1) * WORD  # in whole words, which order the catches
        spans = stepping.even_spans(min(steps, plan.orbit_length - age), CHUNK)
        counter = Counter(Tally.empty(orbits, groups=1), self.study.lags)

        for leg in stepping.walk(
            kernel, orbits.point, spans, noise, tick, starts=self.starts[rows]
        ):
            counter.add(orbits, leg.track)
            caught = len(replica.population)
            if caught == plan.max_catches:
                continue
            waits = replica.stretch[:, STEPS_TO_HANDOVER]
            lanes, delay = catch(leg.track, replica.handover, waits, plan.max_catches - caught)
            points = leg.before[lanes]
            if self.study.system.noisy and len(lanes):  # later, their noise would be unknown
                path = stepping.path(
                    kernel, leg.before, delay.max() + 1, Noise(noise.keys, leg.age)
                )
                points, delay = path[delay, lanes], 0 * delay
            if len(lanes):
                new = Population(points, caught + np.arange(len(lanes)), delay)
                replica.population = Population.joined([replica.population, new])

        tally = counter.finish()
        replica.counts += tally.times[0, 0, RECURRENCE]
        replica.waited += int(tally.steps_by_phase[0, 0, WAITING])
        replica.direct_steps += tally.steps

    def _split(self, index: int, replica: Replica, kernel: Kernel) -> int:
        """One stage: refill the population, move it, and drop what returns. Gives the steps."""
        system, tau = self.study.system, replica.reached
        generator = np.random.default_rng([self.plan.seed, index, tau, 1])  # unlike any start's
        size, originals = self.plan.size(tau), len(replica.population)
        picks = _resampled(originals, size, generator)
        population = replica.population[picks]
        points, ancestor = population.point, population.ancestor
        if size > originals:
            points[originals:] = self.plan.nudged(system, points[originals:], generator)

        span = min(max(tau // 16, 4), 2**22)  # few return in τ / 16, and Ctrl-C waits for a call
        bins = slice(*np.searchsorted(TAU, [tau, tau + span]))
        replica.distinct[bins] = _distinct(points, system)

        noise = Noise(generator.bit_generator.random_raw(size))
        (leg,) = stepping.walk(kernel, points, [span], noise)
        visits = leg.track.first_visits()
        returned = np.searchsorted(np.sort(visits), TAU[bins] - tau, side="right")
        replica.survival[bins] = replica.weight * (size - returned) / size

        lasted = visits == span
        before_and_after = _effective_count(ancestor), _effective_count(ancestor[lasted])
        replica.ancestors[bins] = np.interp(returned, (0, size - lasted.sum()), before_and_after)

        replica.population = population[lasted]
        replica.weight *= len(replica.population) / size
        replica.reached = tau + span if replica.weight else EXTINCT
        replica.splitting_steps += size * span
        return size * span


def catch(track: Track, age: int, waits: np.ndarray, most: int) -> tuple[np.ndarray, np.ndarray]:
    """The orbit and the step of the first `most` points whose Poincaré time is `age`.

    Those are the first steps outside the lag-set of lag `age` - 1, so the track's bits are
    overwritten with that set's. `waits` holds, for each orbit, the steps until it leaves that set.
    """
    was_inside, lag_remaining = waits > 0, np.maximum(waits - 1, 0)
    inside = track.words[0]
    apply_lag(inside, track.steps, age - 1, lag_remaining)
    waits[:] = lag_remaining + (inside[-1] >> (track.steps - 1) % WORD & 1).astype(np.int64)

    inside_a_step_ago = inside << 1 | np.vstack([was_inside, inside[:-1] >> WORD - 1])
    leaving = inside_a_step_ago & ~inside
    blocks, lanes = np.nonzero(leaving)
    word, bit = np.nonzero(leaving[blocks, lanes, None] >> np.arange(WORD, dtype=np.uint64) & 1)
    steps = WORD * blocks[word] + bit
    return lanes[word][steps < track.steps][:most], steps[steps < track.steps][:most]


def _resampled(old: int, new: int, generator: np.random.Generator) -> np.ndarray:
    """`new` picks among `old` things, each as often as any other, give or take one."""
    return np.resize(generator.permutation(old), new)


def _distinct(points: np.ndarray, system: Map) -> float:
    """The effective number of orbits, if those in one tiny cell count as one."""
    cells = np.floor(points / (SEPARATED * system.domain.extent))
    return _effective_count(cells @ np.sqrt(np.pi + np.arange(system.dim)))  # a hash of each cell


def _effective_count(names: np.ndarray) -> float:
    """Kish's effective number of families, (Σ size)² / Σ size². Equal names make a family."""
    sizes = np.unique(names, return_counts=True)[1]
    return len(names) ** 2 / max(int(sizes @ sizes), 1)


def _hand_over(replica: Replica, kernel: Kernel) -> None:
    """End the direct stage: take P up to the handover from it, and bring the catches there."""
    clock, phase = replica.stretch[:, CLOCK], replica.stretch[:, PHASE]
    open_ = np.bincount(bin_of(clock[phase == OUTSIDE]), minlength=BINS)
    curve, early = kaplan_meier(replica.counts, open_), replica.handover >= TAU
    replica.survival[early] = curve[early]
    replica.distinct[early] = np.inf
    replica.ancestors[early] = this_long_or_longer(replica.counts + open_)[early]
    replica.weight = float(curve[early][-1])
    stepping.move_each(kernel, replica.population.point, replica.population.delay)
    replica.population.delay[:] = 0
    replica.reached = replica.handover if len(replica.population) else EXTINCT
