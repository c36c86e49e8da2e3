"""The direct method: follow orbits and count."""

from __future__ import annotations

import os
from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import partial
from typing import TYPE_CHECKING, overload

import numpy as np
from numpy.typing import ArrayLike

from .. import checks
from ..engine import blocks
from ..engine.gridding import VISITS
from ..engine.kernel import Noise
from ..engine.tally import Orbits, Tally
from ..results import run
from ..results.result import warn_of_own_doubts
from ..results.run import Run
from ..results.storage import FilePath
from ..running import counting, diagnostics, rounds, stepping
from ..running.job import Job, Work
from ..running.pool import MIN_LANES, Pool, split_orbits
from ..running.starts import Starts, Where, orbit_starts
from ..running.stepping import OnLoss
from ..running.study import Study, checked_grid
from ..systems.grid import Grid
from ..systems.maps import Map, check_system
from ..systems.regions import Region, as_list
from ..systems.sets import Strip

if TYPE_CHECKING:
    from distributed import Client
    from xarray import DataArray, Dataset

IDLE_AGE = 10**6  # steps after which a long run warns, on the way, of orbits that add nothing


# fmt: off
@overload
def recurrences(
    system: Map, region: Region, steps: float, grid: Grid | None = ..., seed: int = ...,
    workers: int | None = ..., client: Client | None = ..., progress: bool = ...,
    checkpoint: FilePath | None = ..., checkpoint_every: float = ..., *,
    orbits: int | None = ..., starts: Where = ..., transient: float = ..., censor: bool = ...,
    clock: str = ...,
) -> Run: ...
@overload
def recurrences(
    system: Map, region: Sequence[Region], steps: float, grid: Grid | None = ..., seed: int = ...,
    workers: int | None = ..., client: Client | None = ..., progress: bool = ...,
    checkpoint: FilePath | None = ..., checkpoint_every: float = ..., *,
    orbits: int | None = ..., starts: Where = ..., transient: float = ..., censor: bool = ...,
    clock: str = ...,
) -> list[Run]: ...
# fmt: on
def recurrences(
    system: Map,
    region: Region | Sequence[Region],
    steps: float,
    grid: Grid | None = None,
    seed: int = 0,
    workers: int | None = None,
    client: Client | None = None,
    progress: bool = True,
    checkpoint: FilePath | None = None,
    checkpoint_every: float = 60,
    *,
    orbits: int | None = None,
    starts: Where = None,
    transient: float = 0,
    censor: bool = False,
    clock: str = "steps",
) -> Run | list[Run]:
    """The recurrence statistics of a set, by following orbits and counting.

    τ is the number of steps that a cycle spends outside the set (Sala, Artuso and Manchein,
    arXiv:1611.03551). The result depends on neither `workers`, `client` nor `checkpoint`.

    Args:
        system: The map.
        region: The set. A list of up to 200 is watched in one pass, and gives a list of runs.
        steps: The steps of all orbits together. No τ beyond `steps / orbits` is resolved.
        grid: Where to map the density and the Poincaré time.
        seed: Decides the starts, and a noisy map's draws.
        workers: The number of threads; by default one for each core.
        client: A Dask client to compute on.
        progress: Whether to show a bar.
        checkpoint: A file, or a folder in which the file is named after the parameters. The same
            call resumes from it, and one with more steps extends it.
        checkpoint_every: The seconds between checkpoints.
        orbits: How many orbits share the steps: 512, unless `starts` gives the points.
        starts: A point, an array of points, or a set to draw from evenly. By default they lie near
            the origin, so check that this is the chaotic sea that you mean.
        transient: The steps of each orbit that are dropped first. They are not part of `steps`.
        censor: Let orbits escape from the domain, or turn NaN. The open cycle of each is censored,
            and its remaining steps are skipped. `run.escaped` says how many did.
        clock: "steps", or "time" for a τ that is the sum of those steps' durations. The Poincaré
            time is then the time since the last visit. `steps` and `transient` still count steps.

    >>> run = rt.recurrences(rt.StandardMap(), rt.Strip(0.1), steps=1e7)
    >>> run.at(10)
    0.06432 ± 0.00019
    """
    check_system(system)
    regions, pool = as_list(region), Pool(workers, client, progress)
    steps, seed = checks.whole("steps", steps), checks.seed(seed)
    chosen = orbit_starts(system, starts, orbits, seed)
    busy_workers = len(split_orbits(0, len(chosen.points), pool.local_workers))
    study = Study(
        system, tuple(regions), checked_grid(grid, system.domain, len(regions), busy_workers)
    ).on_clock(clock, chosen.points)
    diagnostics.check_sets(study)

    transient = checks.whole("transient", transient, 0)
    job = Direct.of(study, chosen, steps, seed, transient, bool(censor))
    setup, tally = rounds.complete(job, pool, checkpoint, checkpoint_every)
    runs = run.runs_of(setup, tally, regions)
    warn_of_own_doubts(*runs)
    return runs[0] if isinstance(region, Region) else runs


def density_snapshots(
    system: Map,
    start: ArrayLike,
    steps: ArrayLike,
    grid: Grid,
    *,
    progress: bool = True,
    checkpoint: FilePath | None = None,
    checkpoint_every: float = 60,
    seed: int = 0,
) -> list[DataArray]:
    """The visits of one orbit to each cell, at several times.

    Args:
        system: The map.
        start: The orbit's first point.
        steps: The numbers of steps after which to look, in any order.
        grid: The cells.
        progress: Whether to show a bar.
        checkpoint: A folder, which gets a file for each snapshot.
        checkpoint_every: The seconds between checkpoints.
        seed: Decides a noisy map's draws.

    >>> early, late = rt.density_snapshots(rt.CatMap(), (0.1, 0.3), [100, 1e4], rt.Grid(10))
    >>> late.sum().item()
    10000
    """
    check_system(system)
    times = [checks.whole("steps", n) for n in checks.reals("steps", steps)]
    any_set = (Strip(0.1),)  # the density does not depend on it
    study = Study(system, any_set, checked_grid(grid, system.domain, sets=1, workers=1))
    chosen = orbit_starts(system, start, orbits=1, seed=checks.seed(seed))
    folder = None if checkpoint is None else os.path.join(checkpoint, "")

    tally, found = None, {}
    for time in sorted(times):
        job = replace(
            Direct.of(study, chosen, time, seed), earlier=tally, warns_of_idle_orbits=False
        )
        setup, tally = rounds.complete(job, Pool(1, progress=progress), folder, checkpoint_every)
        found[time] = Run(setup, tally).density
    return [found[time] for time in times]


@dataclass(frozen=True)
class Direct(Job[Tally]):
    """Step k of a run belongs to orbit k % orbits, so a longer run extends a shorter one.

    Attributes:
        seed: Decides the orbits' noise.
        transient: The steps that each orbit takes before it counts.
        on_loss: Whether orbits may escape.
        earlier: A shorter run to go on from.
        warns_of_idle_orbits: Whether to do so at IDLE_AGE, if the run is not over by then.
    """

    seed: int
    transient: int
    on_loss: OnLoss
    earlier: Tally | None = None
    warns_of_idle_orbits: bool = True

    @classmethod
    def of(
        cls,
        study: Study,
        starts: Starts,
        steps: int,
        seed: int,
        transient: int = 0,
        censor: bool = False,
    ) -> Direct:
        setup = starts.added_to(study.describe("direct"), study.system, seed)
        setup["grid"] = study.grid.describe() if study.grid else None
        setup["orbits"] = len(starts.points)
        if transient:
            setup["transient"] = transient
        if censor:
            setup["censor"] = True
        on_loss = OnLoss.CONTINUE if censor else OnLoss.RAISE_AND_SUGGEST_CENSORING
        return cls(study, setup, steps, starts.points, seed, transient, on_loss)

    def fresh(self, pool: Pool) -> Tally:
        if self.earlier:
            return self.earlier
        orbits = Orbits.fresh(self.starts, len(self.study.regions), timed=bool(self.study.tick))
        orbits.point[:] = stepping.after_transient(
            self.study.system, self.starts, self.transient, self.seed, pool, self.on_loss
        )
        block_length = blocks.SHORTEST if len(orbits) <= blocks.FEW_ORBITS else None
        empty = Tally.empty(orbits, self.study.cells, block_length=block_length)

        # Most steps of a lag-set's run add to the density alone, which its first pass has already.
        density = run.known_density(self.study.regions, self.setup, self.starts, self.goal)
        if density is None:
            return empty
        empty.cells[:, VISITS] = density
        return replace(empty, density_steps=self.goal)

    def work(self, state: Tally) -> Work:
        return Work(state.steps, self.goal, len(state.orbits) // MIN_LANES)

    def advance(self, state: Tally, pool: Pool, budget: int) -> Tally:
        count, left = len(state.orbits), (state.density_steps or self.goal) - state.steps
        age, first = divmod(state.steps, count)
        if first or left < count:  # one step, for those orbits that are a step behind
            last, steps = min(count, first + left), 1
        else:  # a remainder of less than a fifth of a round gets no round of its own
            last = count
            steps = left // count if left < 1.2 * budget else max(1, min(budget, left) // count)

        state = state.with_blocks_of(blocks.length_for(age + steps))
        count_steps = partial(
            counting.count, self.study,
            age=age if state.block_length else None, with_density=not state.density_steps,
        )  # fmt: skip
        tasks = []
        for rows in split_orbits(first, last, pool.tasks):
            noise = Noise.of(self.seed, np.arange(rows.start, rows.stop), self.transient + age)
            orbits = state.orbits[rows]
            tasks.append(partial(count_steps, orbits, noise, steps, self.on_loss))
        new = pool.total(tasks, Tally.absorb)
        orbits = Orbits.joined([state.orbits[:first], new.orbits, state.orbits[last:]])
        ahead = state.density_steps if state.density_steps > state.steps + new.steps else 0
        total = new.absorb(state) if state.steps or state.density_steps else new
        state = replace(total, orbits=orbits, density_steps=ahead)

        if self.warns_of_idle_orbits and age < IDLE_AGE <= age + steps and state.steps < self.goal:
            for s, region in enumerate(self.study.regions):
                checks.warn_of(run.idle_orbit_doubts(state.of_set(s), repr(region)))
        return state

    def diagnose(self, state: Tally) -> list[str]:
        orbits, age = state.orbits[~state.orbits.escaped], state.steps // len(state.orbits)
        return diagnostics.closed_orbits(self.study.system, orbits.start, orbits.point, age)

    def whereabouts(self, state: Tally) -> tuple[np.ndarray, int]:
        return state.orbits.point, -(-state.steps // len(state.orbits))

    def encode(self, state: Tally) -> Dataset:
        return run.to_dataset(self.setup, state)

    def decode(self, dataset: Dataset) -> Tally:
        return run.from_dataset(self.setup, dataset)
