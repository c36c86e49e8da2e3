"""Rare-event splitting, or survival Monte Carlo (Frahm and Shepelyansky, arXiv:1302.2761).

A replica first runs directly, which gives P(τ) up to a handover time and catches the cycles
that reach it. It then follows those alone, replacing each that returns with a nudged copy of
one that has not, and multiplies P by the share that survives.
"""

import copy
import math
import os
from functools import partial
from typing import Any

import numpy as np

from . import checks, counting, rounds, starts, tail
from .counting import BINS, OUTSIDE, WAITING
from .direct import Direct
from .kernel import WORD, Kernel
from .maps import Map, check_system
from .orbits import first_visits, refuse_lost
from .pool import Pool, Tick
from .run import Run
from .sets import Region, without_lag
from .survival import TAU, bin_of, kaplan_meier
from .tail import EXTINCT, Replica, Tail
from .tally import Counter, Orbits

LANES = 64  # orbits in a replica's direct stage
CHUNK = 2**14  # steps of each between catches
PARTED = 1e-4  # copies this far apart, as a share of the ranges, are distinct orbits
FEW = 4  # distinct orbits in a replica


def deep_tail(
    system: Map,
    region: Region,
    until: float,
    seed: int = 0,
    workers: int | None = None,
    client: Any = None,
    progress: bool = True,
    checkpoint: str | os.PathLike | None = None,
    checkpoint_every: float = 60,
    *,
    replicas: int = 8,
    population: int = 128,
    steps: float = 1e10,
    nudge: float = 1e-12,
    starts: Any = None,
) -> Tail:
    """P(τ) up to τ = `until`, far beyond the reach of a direct run of the same cost.

    Each of the independent `replicas` follows `population` cycles at τ = 1e7, more before and
    fewer after, as τ^-3/4. They come from a direct stage of `steps` steps in all. Copies are
    moved by up to `nudge` of each range. A larger `until` extends a checkpoint; the other
    arguments are as in `recurrences`.
    """
    pool = Pool(workers, client, progress)
    job = Splitting(system, region, until, seed, replicas, population, steps, nudge, starts)
    result = Tail(job.setup, rounds.complete(job, pool, checkpoint, checkpoint_every))
    tau = TAU[(TAU > 0) & (min(result.horizon, job.goal) >= TAU)]
    if len(thin := tau[result.distinct_orbits(tau) < FEW]):
        checks.warn(
            f"the population has collapsed onto fewer than {FEW} ancestors a replica at τ = "
            f"{thin[0]:.3g}: P and its error are unreliable from there on. Raise `population`"
        )
    if not result.horizon:
        checks.warn(
            f"a replica closed no cycle of {region}, so nothing is resolved: raise `steps`, "
            "unless the orbits never reach the set"
        )
    elif result.horizon < job.goal:
        checks.warn(
            f"no cycle of {region} lasted beyond τ = {result.horizon:.3g}, short of until="
            f"{job.goal:.3g}: the tail ends there, or `population` is too small"
        )
    return result


class Splitting:
    def __init__(
        self,
        system: Map,
        region: Region,
        until: float,
        seed: int,
        replicas: int,
        population: int,
        steps: float,
        nudge: float,
        where: Any,
    ) -> None:
        check_system(system)
        self.goal, self.name = checks.whole("until", until, 2, 10**15), f"{system!r} tail"
        self._system, self._region, (self._base, self._lag) = system, region, without_lag(region)
        self._seed = checks.whole("seed", seed, 0, 2**63 - 1)
        self._count = checks.whole("replicas", replicas, 2, 4096)
        self._population = checks.whole("population", population, 1, 2**20)
        self._length = -(-checks.whole("steps", steps) // (self._count * LANES))
        if not 1e-15 <= checks.real("nudge", nudge) <= 1e-3:
            raise ValueError(f"nudge must be from 1e-15 to 1e-3, not {nudge!r}")
        extent = np.subtract(system.domain.high, system.domain.low)
        self._extent, self._nudge = np.where(np.isfinite(extent), extent, 1.0), nudge
        self._most = 2 * self._size(1)
        checks.fits_memory("population", self._count * self._most * system.dim * 64)

        points, described = starts.choose(system, where, self._count * LANES, self._seed)
        if described["points"]:  # repeated or thinned at random to fit, and told apart by a nudge
            rng = np.random.default_rng(self._seed)
            points = self._nudged(
                points[np.resize(rng.permutation(len(points)), self._count * LANES)], rng
            )
        self._starts = points
        self.setup = {
            "method": "splitting",
            "system": system.describe(),
            "domain": system.domain.describe(),
            "sets": [region.describe()],
            "replicas": self._count,
            "population": self._population,
            "orbit_length": self._length,
            "nudge": float(nudge),
            **described,
            "seed": self._seed,
        }

    def prepare(self) -> None:
        starts.check_regions([self._region], self._system.domain, self._kernel())

    def fresh(self) -> list[Replica]:
        handover, dim = self._handover(), self._system.dim
        return [
            Replica(
                point=points,
                stretch=np.zeros((LANES, 4), np.int64),
                counts=np.zeros(BINS, np.int64),
                population=np.empty((0, dim)),
                delay=np.empty(0, np.int64),
                survival=np.zeros(BINS),
                distinct=np.zeros(BINS),
                handover=handover,
            )
            for points in np.split(self._starts, self._count)
        ]

    def restore(self, dataset: Any) -> list[Replica]:
        replicas = tail.from_dataset(dataset)
        if [r.point.shape for r in replicas] != [(LANES, self._system.dim)] * self._count:
            raise ValueError("its arrays do not fit its parameters")
        return replicas

    def dataset(self, state: list[Replica]) -> Any:
        return tail.to_dataset(self.setup, state)

    def work(self, state: list[Replica]) -> tuple[int, int]:
        done = sum(r.direct_steps + r.splitting_steps for r in state)
        left = 0
        for replica in filter(self._unfinished, state):
            tau = np.geomspace(min(max(replica.reached, replica.handover), self.goal), self.goal)
            left += self._length * LANES - replica.direct_steps
            left += 1 + int(np.trapezoid([self._size(t) for t in tau], tau))
        return done, done + left

    def advance(self, state: list[Replica], pool: Pool, budget: int) -> list[Replica]:
        busy = [i for i, replica in enumerate(state) if self._unfinished(replica)]
        new = pool.total([partial(self._carry, i, state[i], budget // len(busy)) for i in busy])
        changed = dict(zip(busy, new, strict=True))
        return [changed.get(i, replica) for i, replica in enumerate(state)]

    def _unfinished(self, replica: Replica) -> bool:
        return replica.reached <= TAU[np.searchsorted(TAU, self.goal)]

    def _kernel(self) -> Kernel:
        return Kernel(self._system, [self._base])

    def _size(self, tau: float) -> int:
        """Early cycles are cheap, and all later ones descend from them. Fewer than 32 would be
        no faster."""
        return 32 * math.ceil(self._population * min(400, (1e7 / tau) ** 0.75) / 32)

    def _handover(self) -> int:
        """The latest time that enough cycles will reach, judging by a short pilot run."""
        steps = max(self._length // 100, min(self._length, 1000)) * len(self._starts)
        pilots = np.unique(self._starts, axis=0)
        job = Direct(self._system, [self._region], steps, None, 0, None, pilots, 1)
        job.quiet = True
        pilot = Run(job.setup, rounds.complete(job, Pool(1, None, False), None, 0))
        if not pilot.cycles:
            return 1
        tau = TAU[(TAU > 0) & (pilot.horizon >= TAU)]
        caught = pilot.survival(tau) * pilot.departure_rate * self._length * LANES
        return int(tau[caught >= self._most / 4].max(initial=1))

    def _nudged(self, points: np.ndarray, rng: np.random.Generator) -> np.ndarray:
        domain = self._system.domain
        points = domain.wrap(points + self._nudge * self._extent * rng.uniform(-1, 1, points.shape))
        return self._system.admit("copies", np.clip(points, domain.low, domain.high))

    def _carry(self, index: int, given: Replica, budget: int, tick: Tick) -> list[Replica]:
        replica, kernel, spent = copy.deepcopy(given), self._kernel(), 0
        if not replica.reached:
            spent = self._run_directly(index, replica, kernel, budget, tick)
            if replica.direct_steps == self._length * LANES:
                self._hand_over(replica, kernel)
        while replica.reached and self._unfinished(replica) and spent <= budget:
            spent += (work := self._split(index, replica, kernel))
            tick(work)
        return [replica]

    def _run_directly(
        self, index: int, replica: Replica, kernel: Kernel, budget: int, tick: Tick
    ) -> int:
        start = self._starts[index * LANES : (index + 1) * LANES]
        clock, phase, grace, owed = replica.stretch.T[..., None]
        orbits = Orbits(start, replica.point, np.zeros(LANES, np.int64), clock, phase, grace)
        counter, age = Counter(orbits, [self._lag], 0), replica.direct_steps // LANES
        caught, delays = [replica.population], [replica.delay]
        room = self._most - len(replica.delay)
        for done in range(age, min(self._length, age + budget // LANES + 1), CHUNK):
            span, before = min(CHUNK, self._length - done), replica.point.copy()
            words, cells, lost = kernel(replica.point, span)
            refuse_lost(lost, start, done)
            counter.add(orbits, slice(None), span, words, cells)
            if room:
                lane, delay = _departures(words[0], span, replica.handover, owed[:, 0], room)
                caught.append(before[lane])
                delays.append(delay)
                room -= len(delay)
            tick(span * LANES)
        tally = counter.finish()
        replica.population, replica.delay = np.concatenate(caught), np.concatenate(delays)
        replica.counts += tally.times[0, 0, 0]
        replica.waited += int(tally.spent[0, 0, WAITING])
        replica.direct_steps += tally.steps
        return tally.steps

    def _hand_over(self, replica: Replica, kernel: Kernel) -> None:
        clock, phase = replica.stretch.T[:2]
        open_ = np.bincount(bin_of(clock[phase == OUTSIDE]), minlength=BINS)
        curve, early = kaplan_meier(replica.counts, open_), replica.handover >= TAU
        replica.survival[early], replica.distinct[early] = curve[early], np.inf
        replica.weight = float(curve[early][-1])
        for bit in range(CHUNK.bit_length()):  # replay each catch up to its moment
            late = (replica.delay >> bit & 1).astype(bool)
            if late.any():
                kernel(points := replica.population[late], 1 << bit)
                replica.population[late] = points
        replica.delay[:] = 0
        replica.reached = replica.handover if len(replica.delay) else EXTINCT

    def _split(self, index: int, replica: Replica, kernel: Kernel) -> int:
        """One stage. Every member's Poincaré time is `reached`, unless it is back in the set."""
        tau, old, size = replica.reached, replica.population, self._size(replica.reached)
        rng = np.random.default_rng([self._seed, index, tau, 1])
        picks = np.resize(rng.permutation(len(old)), size)  # each as often as any other, ± 1
        points = old[picks]
        if size > len(old):
            points[len(old) :] = self._nudged(points[len(old) :], rng)

        cells = np.floor(points / (PARTED * self._extent)) @ np.sqrt(
            np.pi + np.arange(old.shape[1])
        )
        families = np.unique(cells, return_counts=True)[1]
        span, before = min(max(tau // 16, 4), 2**22), points.copy()
        back, lost = first_visits(kernel, points, span)
        refuse_lost(lost, before, 0)

        bins = slice(*np.searchsorted(TAU, [tau, tau + span]))
        gone = np.searchsorted(np.sort(back), TAU[bins] - tau, side="right")
        replica.survival[bins] = replica.weight * (size - gone) / size
        replica.distinct[bins] = size**2 / (families @ families)
        replica.population, replica.delay = points[back == span], np.zeros(size, int)[back == span]
        replica.weight *= len(replica.delay) / size
        replica.reached = tau + span if len(replica.delay) and replica.weight else EXTINCT
        replica.splitting_steps += size * span
        return size * span


def _departures(
    words: np.ndarray, steps: int, time: int, owed: np.ndarray, most: int
) -> tuple[np.ndarray, np.ndarray]:
    """The first `most` orbits and steps at which the Poincaré time is `time`.

    That is the step after the last of a stay in the lag-set of lag `time` - 1, and `owed`
    carries that set's grace, plus one if the stay lasted to the end of the previous call.
    """
    carry, grace = (owed > 0).astype(np.uint64), np.maximum(owed - 1, 0)
    counting.widen(words, steps, time - 1, grace)
    last = np.uint64((steps - 1) % WORD)
    owed[:] = grace + (words[-1] >> last & np.uint64(1)).astype(int)
    ends = ~words & (words << np.uint64(1) | np.vstack([carry, words[:-1] >> np.uint64(63)]))
    ends[-1] &= ~np.uint64(0) >> (np.uint64(63) - last)
    block, lane = (found[:most] for found in np.nonzero(ends))
    row, bit = np.nonzero(
        ends[block, lane, None] >> np.arange(WORD, dtype=np.uint64) & np.uint64(1)
    )
    return lane[row][:most], (WORD * block[row] + bit)[:most]
