"""Rare-event splitting, or survival Monte Carlo (Frahm and Shepelyansky, arXiv:1302.2761).

A replica first runs directly, which gives P(τ) up to a handover time and catches the cycles
that reach it. It then follows those alone, replacing each that returns with a nudged copy of
one that has not, and multiplies P by the share that survives.
"""

from __future__ import annotations

import copy
import math
from dataclasses import dataclass
from functools import partial
from typing import TYPE_CHECKING

import numpy as np

from .. import checks, machine
from ..engine.catching import catch
from ..engine.counter import Counter
from ..engine.counting import BINS, OUTSIDE
from ..engine.kernel import Kernel, Noise
from ..engine.tally import Orbits
from ..results import replica as replica_file
from ..results.bins import TAU, bin_of, kaplan_meier, this_long_or_longer
from ..results.replica import EXTINCT, Replica
from ..results.run import Run
from ..results.storage import FilePath
from ..results.tail import Tail
from ..running import following, rounding, rounds
from ..running.job import Job, Work
from ..running.pool import Pool, Tick, no_tick
from ..running.starts import Where, choose
from ..running.study import Study, with_doubts
from ..systems.maps import Map
from ..systems.regions import Region

if TYPE_CHECKING:
    from distributed import Client
    from xarray import Dataset

LANES = 64  # orbits in a replica's direct stage
CHUNK = 2**14  # steps of each between catches
PARTED = 1e-4  # copies this far apart, as a share of the ranges, are distinct orbits


def deep_tail(
    system: Map,
    region: Region,
    until: float,
    seed: int = 0,
    workers: int | None = None,
    client: Client | None = None,
    progress: bool = True,
    checkpoint: FilePath | None = None,
    checkpoint_every: float = 60,
    *,
    replicas: int = 8,
    population: int = 128,
    steps: float = 1e10,
    nudge: float = 1e-12,
    starts: Where = None,
    transient: float = 0,
) -> Tail:
    """P(τ) far beyond the reach of a direct run of the same cost, by rare-event splitting.

    τ is as in `recurrences`. The method needs chaos inside the traps, so that copies part.

    Args:
        system: The map.
        region: The set.
        until: The longest τ. A larger one extends a checkpoint.
        seed: Decides the starts, the nudges and a noisy map's draws.
        workers: As in `recurrences`. Each replica keeps one busy.
        client: As in `recurrences`.
        progress: As in `recurrences`.
        checkpoint: As in `recurrences`.
        checkpoint_every: As in `recurrences`.
        replicas: The number of independent estimates, from whose scatter the error comes.
        population: The cycles that each follows at τ = 1e7: more before and fewer after, as τ^-3/4.
        steps: Those of the direct stage, which supplies the cycles, in all replicas together.
        nudge: How far a copy may be moved, as a share of each range.
        starts: As in `recurrences`.
        transient: As in `recurrences`.

    >>> tail = rt.deep_tail(rt.StandardMap(), rt.Strip(0.1), until=1e4, steps=1e8, population=8)
    >>> p, error = tail.at(1e4)
    """
    study, pool = Study(system, (region,)), Pool(workers, client, progress)
    until, seed = checks.whole("until", until, 2, 10**15), checks.seed(seed)
    replicas = checks.whole("replicas", replicas, 2, 4096)
    if not 1e-15 <= checks.real("nudge", nudge) <= 1e-3:
        raise ValueError(f"nudge must be from 1e-15 to 1e-3, not {nudge!r}")
    plan = Plan(
        population=checks.whole("population", population, 1, 2**20),
        orbit_length=-(-checks.whole("steps", steps) // (replicas * LANES)),
        nudge=float(nudge),
        seed=seed,
        transient=checks.whole("transient", transient, 0),
    )
    machine.check_memory("population", replicas * plan.most_catches * system.dim * 64)
    study.check_regions()

    job = Splitting.of(study, plan, until, replicas, starts)
    setup, state = rounds.complete(job, pool, checkpoint, checkpoint_every)
    tail = Tail(setup, state)
    checks.warn_of(tail.doubts, but=setup.get("doubts", []))
    return tail


@dataclass(frozen=True)
class Plan:
    """The settings that all replicas share. `orbit_length` is that of the direct stage."""

    population: int
    orbit_length: int
    nudge: float
    seed: int
    transient: int

    def size(self, tau: float) -> int:
        """The population at this time. Early cycles are cheap, and all later ones descend from
        them. Fewer than 32 would be no faster."""
        return 32 * math.ceil(self.population * min(400, (1e7 / tau) ** 0.75) / 32)

    @property
    def most_catches(self) -> int:
        return 2 * self.size(1)

    def nudged(self, system: Map, points: np.ndarray, generator: np.random.Generator) -> np.ndarray:
        domain = system.domain
        moved = points + self.nudge * domain.extent * generator.uniform(-1, 1, points.shape)
        return system.admit("copies", np.clip(domain.wrap(moved), domain.low, domain.high))


@dataclass(frozen=True)
class Splitting(Job[list[Replica]]):
    """`starts` are shaped (replica, orbit, dim)."""

    plan: Plan
    starts: np.ndarray

    @classmethod
    def of(cls, study: Study, plan: Plan, until: int, replicas: int, where: Where) -> Splitting:
        system, count = study.system, replicas * LANES
        starts = choose(system, where, count, plan.seed)
        points = starts.points
        if not starts.region:  # repeated or thinned at random to fit, and told apart by a nudge
            generator = np.random.default_rng(plan.seed)
            points = plan.nudged(
                system, points[_resampled(len(points), count, generator)], generator
            )
        setup = starts.added_to(study.describe("splitting"), system, plan.seed) | {
            "replicas": replicas,
            "population": plan.population,
            "orbit_length": plan.orbit_length,
            "nudge": plan.nudge,
            "seed": plan.seed,
        }
        if plan.transient:
            setup["transient"] = plan.transient
        setup = with_doubts(setup, system.doubts_at(points))
        return cls(study, setup, until, plan, points.reshape(replicas, LANES, -1))

    def fresh(self, pool: Pool) -> list[Replica]:
        plan, starts = self.plan, np.concatenate(self.starts)
        points = following.after_transient(self.study, starts, plan.seed, plan.transient, pool)
        handover = self._handover(points)
        return [Replica.fresh(each, handover) for each in points.reshape(self.starts.shape)]

    def review(self, state: list[Replica]) -> list[str]:
        orbits = Orbits.joined([replica.direct.orbits for replica in state])
        system = self.study.system
        age = self.plan.orbit_length
        return [
            *system.doubts_at(orbits.point),
            *rounding.doubts(system, orbits.start, orbits.point, age),
        ]

    def work(self, state: list[Replica]) -> Work:
        done = sum(replica.direct.steps + replica.splitting_steps for replica in state)
        left = 0
        for replica in filter(self._unfinished, state):
            tau = np.geomspace(min(max(replica.reached, replica.handover), self.goal), self.goal)
            left += self.plan.orbit_length * LANES - replica.direct.steps
            left += 1 + int(np.trapezoid([self.plan.size(t) for t in tau], tau))
        return Work(done, done + left)

    def width(self, state: list[Replica]) -> int:
        return sum(map(self._unfinished, state))

    def advance(self, state: list[Replica], pool: Pool, budget: int) -> list[Replica]:
        busy = [index for index, replica in enumerate(state) if self._unfinished(replica)]
        new = pool.total([partial(self._carry, i, state[i], budget // len(busy)) for i in busy])
        changed = dict(zip(busy, new, strict=True))
        return [changed.get(index, replica) for index, replica in enumerate(state)]

    def dataset(self, state: list[Replica]) -> Dataset:
        return replica_file.to_dataset(self.setup, state)

    def restore(self, dataset: Dataset) -> list[Replica]:
        replicas = replica_file.from_dataset(dataset)
        if np.shape([replica.direct.orbits.point for replica in replicas]) != self.starts.shape:
            raise ValueError("its arrays do not fit its parameters")
        for replica, starts in zip(replicas, self.starts, strict=True):
            replica.direct.orbits.start[:] = starts
        return replicas

    def _unfinished(self, replica: Replica) -> bool:
        return replica.reached <= TAU[np.searchsorted(TAU, self.goal)]

    def _handover(self, starts: np.ndarray) -> int:
        """The latest time that enough cycles will reach, judging by a short pilot run."""
        length = self.plan.orbit_length
        points = np.unique(starts, axis=0)
        noise = Noise.of(self.plan.seed, np.arange(len(points)), self.plan.transient)
        steps = max(length // 100, min(length, 1000))
        tally = following.count(self.study, Orbits.fresh(points, sets=1), noise, steps, no_tick)
        pilot = Run(self.setup, tally)
        if not pilot.cycles:
            return 1
        tau = TAU[(TAU > 0) & (pilot.horizon >= TAU)]
        catches = pilot.survival(tau) * pilot.departure_rate * length * LANES
        return int(tau[catches >= self.plan.most_catches / 4].max(initial=1))

    def _carry(self, index: int, given: Replica, budget: int, tick: Tick) -> list[Replica]:
        """One task: about `budget` more steps of one replica."""
        replica, kernel = copy.deepcopy(given), self.study.kernel()
        if not replica.reached:
            self._run_directly(index, replica, kernel, budget, tick)
            if replica.direct.steps == self.plan.orbit_length * LANES:
                _hand_over(replica, kernel)
        budget -= replica.direct.steps - given.direct.steps
        while replica.reached and self._unfinished(replica) and budget >= 0:
            steps = self._split(index, replica, kernel)
            budget -= steps
            tick(steps)
        return [replica]

    def _run_directly(
        self, index: int, replica: Replica, kernel: Kernel, budget: int, tick: Tick
    ) -> None:
        """Count cycles, and catch those that reach the handover, at their chunk's first point."""
        orbits, counter = replica.direct.orbits, Counter(replica.direct, self.study.lags)
        keys = Noise.of(self.plan.seed, index * LANES + np.arange(LANES)).keys
        first, length = replica.direct.steps // LANES, self.plan.orbit_length
        caught, delays = [replica.population], [replica.delay]
        room = self.plan.most_catches - len(replica.delay)

        for age in range(first, min(length, first + budget // LANES + 1), CHUNK):
            before, noise = orbits.point.copy(), Noise(keys, self.plan.transient + age)
            track = kernel.move(orbits.point, min(CHUNK, length - age), noise)
            following.refuse_lost(track, orbits.start, age)
            counter.add(orbits, track)
            if room:
                lanes, delay = catch(track, replica.handover, replica.handover_grace, room)
                points = before[lanes]
                if self.study.system.noisy and len(lanes):  # later, their noise would be unknown
                    path = following.path(kernel, before, noise, delay.max() + 1)
                    points, delay = path[delay, lanes], 0 * delay
                caught.append(points)
                delays.append(delay)
                room -= len(delay)
            tick(track.steps * LANES)

        replica.direct = counter.finish()
        replica.population, replica.delay = np.concatenate(caught), np.concatenate(delays)
        replica.ancestor = np.arange(len(replica.population))

    def _split(self, index: int, replica: Replica, kernel: Kernel) -> int:
        """One stage: refill the population, move it, and drop what returns. Gives the steps."""
        system, tau = self.study.system, replica.reached
        generator = np.random.default_rng([self.plan.seed, index, tau, 1])
        size, originals = self.plan.size(tau), len(replica.population)
        picks = _resampled(originals, size, generator)
        points, ancestor = replica.population[picks], replica.ancestor[picks]
        if size > originals:
            points[originals:] = self.plan.nudged(system, points[originals:], generator)

        span = min(max(tau // 16, 4), 2**22)
        bins = slice(*np.searchsorted(TAU, [tau, tau + span]))
        replica.distinct[bins] = _distinct(points, system)

        before = points.copy()
        track = kernel.move(points, span, Noise(generator.bit_generator.random_raw(size)))
        following.refuse_lost(track, before, 0)
        visits = track.first_visits()
        returned = np.searchsorted(np.sort(visits), TAU[bins] - tau, side="right")
        replica.survival[bins] = replica.weight * (size - returned) / size

        lasted = visits == span
        before_and_after = _effective_count(ancestor), _effective_count(ancestor[lasted])
        replica.ancestors[bins] = np.interp(returned, (0, size - lasted.sum()), before_and_after)

        replica.population, replica.ancestor = points[lasted], ancestor[lasted]
        replica.delay = np.zeros(len(replica.population), np.int64)
        replica.weight *= len(replica.population) / size
        replica.reached = tau + span if replica.weight else EXTINCT
        replica.splitting_steps += size * span
        return size * span


def _resampled(old: int, new: int, generator: np.random.Generator) -> np.ndarray:
    """`new` picks among `old` things, each as often as any other, give or take one."""
    return np.resize(generator.permutation(old), new)


def _distinct(points: np.ndarray, system: Map) -> float:
    """The effective number of orbits, if those in one tiny cell count as one."""
    cells = np.floor(points / (PARTED * system.domain.extent))
    return _effective_count(cells @ np.sqrt(np.pi + np.arange(system.dim)))  # quicker than rows


def _effective_count(names: np.ndarray) -> float:
    """The number of families, or of equal ones that would be as varied as these unequal ones."""
    sizes = np.unique(names, return_counts=True)[1]
    return len(names) ** 2 / max(int(sizes @ sizes), 1)


def _hand_over(replica: Replica, kernel: Kernel) -> None:
    """End the direct stage: take P up to the handover from it, and bring the catches there."""
    orbits = replica.direct.orbits
    open_ = np.bincount(bin_of(orbits.clock[orbits.phase == OUTSIDE]), minlength=BINS)
    curve, early = kaplan_meier(replica.counts, open_), replica.handover >= TAU
    replica.survival[early] = curve[early]
    replica.distinct[early] = np.inf
    replica.ancestors[early] = this_long_or_longer(replica.counts + open_)[early]
    replica.weight = float(curve[early][-1])
    following.replay(kernel, replica.population, replica.delay)
    replica.delay[:] = 0
    replica.reached = replica.handover if len(replica.population) else EXTINCT
