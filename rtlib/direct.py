"""The direct method: follow orbits and count."""

import os
import time
from collections.abc import Iterator, Sequence
from dataclasses import replace
from functools import partial
from typing import Any, overload

from . import checks, rounds, run, run_file, starts
from .grid import Grid
from .kernel import TILE, VECTOR, WORD, Kernel
from .maps import Map, check_system
from .orbits import refuse_lost
from .pool import Pool, Tick
from .sets import Region, Strip, without_lag
from .tally import BYTES_A_CELL, Counter, Orbits, Tally

ORBITS = 512
FEWEST_LANES = 32  # with fewer orbits a core waits on latency
PATIENCE = 10**6  # steps after which an orbit that has not met the set is reported


@overload
def recurrences(
    system: Map, region: Region, steps: float, *args: Any, **options: Any
) -> run.Run: ...
@overload
def recurrences(
    system: Map, region: Sequence[Region], steps: float, *args: Any, **options: Any
) -> list[run.Run]: ...
def recurrences(  # type: ignore[misc]
    system: Map,
    region: Region | Sequence[Region],
    steps: float,
    grid: Grid | None = None,
    seed: int = 0,
    workers: int | None = None,
    client: Any = None,
    progress: bool = True,
    checkpoint: str | os.PathLike | None = None,
    checkpoint_every: float = 60,
    *,
    orbits: int | None = None,
    starts: Any = None,
) -> run.Run | list[run.Run]:
    """Recurrence statistics of `region`, or of each of a list of sets, in one pass.

    τ is the number of steps that a cycle spends outside the set (Sala, Artuso and Manchein,
    arXiv:1611.03551). `steps` are shared among `orbits` (512) orbits, which start near the
    origin or at `starts`: a point, an array of points, or a set to draw from. With a `grid`,
    the run also maps the density and the Poincaré time.

    `checkpoint` is a file, or a folder in which the file is named after the parameters. The
    same call resumes from it, and one with more steps extends it. The result depends on
    neither that, nor `workers` (threads), nor `client` (Dask).
    """
    regions = as_list(region)
    pool = Pool(workers, client, progress)
    job = Direct(system, regions, steps, grid, seed, orbits, starts, pool.local_workers)
    runs = run.runs_of(job.setup, rounds.complete(job, pool, checkpoint, checkpoint_every), regions)
    for each in runs:
        run.review(each)
    return runs[0] if isinstance(region, Region) else runs


def density_snapshots(
    system: Map,
    start: Any,
    steps: Any,
    grid: Grid,
    *,
    progress: bool = True,
    checkpoint: str | os.PathLike | None = None,
    checkpoint_every: float = 60,
) -> list[Any]:
    """The visits of the orbit from `start` to each cell, after each of the numbers of `steps`.

    `checkpoint` is a folder, which gets a file for each snapshot.
    """
    times = [checks.whole("steps", n) for n in checks.reals("steps", steps)]
    folder = checkpoint and os.path.join(checkpoint, "")
    state, found = None, {}
    for n in sorted(times):
        job = Direct(system, [Strip(0.1)], n, grid, 0, 1, start, 1)  # any set gives this density
        job.quiet, job.earlier = True, state
        state = rounds.complete(job, Pool(1, None, progress), folder, checkpoint_every)
        found[n] = run.Run(job.setup, state).density
    return [found[n] for n in times]


def as_list(region: Any) -> list[Region]:
    regions = list(region) if isinstance(region, list | tuple) else [region]
    if not regions:
        raise ValueError("region must be a set, or a list of at least one")
    return regions


def check_grid(grid: Any, domain: Any, sets: int, workers: int) -> Grid | None:
    """`grid` on `domain`, if there is room for a copy on each worker and for sums and files."""
    if grid is None:
        return None
    if not isinstance(grid, Grid):
        raise ValueError(f"grid must be an rt.Grid, not {grid!r}")
    size = grid.size * sets * BYTES_A_CELL * (workers + 4)
    checks.fits_memory(f"grid of {grid.cells[0]} × {grid.cells[1]} cells", size)
    return grid.on(domain)


def spans(steps: int, most: int) -> Iterator[int]:
    """Cut `steps` into calls that grow to `most`, unless they take too long to interrupt."""
    span = WORD
    while steps:
        began = time.monotonic()
        yield (taken := min(span, steps))
        steps -= taken
        if time.monotonic() - began < 0.02:
            span = min(4 * span, most)


class Direct:
    """Step k of a run belongs to orbit k % orbits, so a longer run extends a shorter one."""

    quiet = False  # for runs whose set is not the point, or has been checked
    earlier: Tally | None = None  # a shorter run to go on from

    def __init__(
        self,
        system: Map,
        regions: list[Region],
        steps: float,
        grid: Grid | None,
        seed: int,
        orbits: int | None,
        where: Any,
        workers: int,
    ) -> None:
        check_system(system)
        self.goal, self.name = checks.whole("steps", steps), repr(system)
        seed = checks.whole("seed", seed, 0, 2**63 - 1)
        count = ORBITS if orbits is None else checks.whole("orbits", orbits, 1, 2**24)
        self._starts, described = starts.choose(system, where, count, seed)
        if orbits not in (None, len(self._starts)):
            raise ValueError(f"orbits={orbits}, but starts holds {len(self._starts)} points")
        self._system, self._regions = system, regions
        self._bases, self._lags = zip(*map(without_lag, regions), strict=True)
        self._grid = check_grid(grid, system.domain, len(regions), min(workers, self._most_workers))
        self.setup = {
            "method": "direct",
            "system": system.describe(),
            "domain": system.domain.describe(),
            "sets": [region.describe() for region in regions],
            "grid": self._grid and self._grid.describe(),
            "orbits": len(self._starts),
            **described,
            **({} if described["points"] else {"seed": seed}),
        }

    @property
    def _most_workers(self) -> int:
        return max(1, len(self._starts) // FEWEST_LANES)

    def prepare(self) -> None:
        if not self.quiet:
            kernel = Kernel(self._system, self._bases, self._grid)
            starts.check_regions(self._regions, self._system.domain, kernel)

    def fresh(self) -> Tally:
        orbits = Orbits.fresh(self._starts, len(self._regions))
        return self.earlier or Tally.empty(orbits, self._grid.size if self._grid else 0)

    def restore(self, dataset: Any) -> Tally:
        tally = run_file.from_dataset(dataset)
        cells = (len(self._regions), 4, self._grid.size if self._grid else 0)
        if tally.orbits.point.shape != self._starts.shape or tally.cells.shape != cells:
            raise ValueError("its arrays do not fit its parameters")
        return tally

    def dataset(self, state: Tally) -> Any:
        return run.to_dataset(self.setup, state)

    def work(self, state: Tally) -> tuple[int, int]:
        return state.steps, self.goal

    def advance(self, state: Tally, pool: Pool, budget: int) -> Tally:
        count, left = len(state.orbits), self.goal - state.steps
        age, first = divmod(state.steps, count)
        if first or left < count:
            last, steps = min(count, first + left), 1
        else:
            last, steps = count, left // count if left < 1.2 * budget else max(1, budget // count)
        steps = min(steps, max(1, left // count))
        shares = min(pool.workers, max(1, (last - first) // FEWEST_LANES))
        cuts = [first + (last - first) * k // shares // VECTOR * VECTOR for k in range(shares)]
        follow = partial(_follow, self._system, self._bases, self._lags, self._grid, age, steps)
        parts = zip(cuts, [*cuts[1:], last], strict=True)
        new = pool.total([partial(follow, state.orbits[a:b]) for a, b in parts])
        orbits = Orbits.joined([state.orbits[:first], new.orbits, state.orbits[last:]])
        state = replace(state + new if state.steps else new, orbits=orbits)
        if age < PATIENCE <= age + steps and state.steps < self.goal and not self.quiet:
            for each in run.runs_of(self.setup, state, self._regions):
                run.review(each, finished=False)
        return state


def _follow(
    system: Map,
    regions: Sequence[Region],
    lags: Sequence[int],
    grid: Grid | None,
    age: int,
    steps: int,
    given: Orbits,
    tick: Tick,
) -> Tally:
    orbits, kernel = given[:], Kernel(system, regions, grid)
    counter = Counter(orbits, lags, grid.size if grid else 0)
    for first in range(0, len(orbits), TILE):
        rows, done = slice(first, first + TILE), age
        points = orbits.point[rows]
        lanes = max(len(points), VECTOR)
        # The kernel's output should fit the second-level cache.
        for span in spans(steps, (2**18 if grid else 2**22) // lanes // WORD * WORD):
            words, cells, lost = kernel(points, span)
            refuse_lost(lost, orbits.start[rows], done)
            counter.add(orbits, rows, span, words, cells)
            done += span
            tick(span * len(points))
    return counter.finish()
