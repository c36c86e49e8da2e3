"""Moving orbits in calls that are short enough for Ctrl-C, with or without counting."""

import time
from collections.abc import Iterator
from dataclasses import replace
from functools import partial

import numpy as np

from ..engine.counter import Counter
from ..engine.counting import WAITING
from ..engine.kernel import TILE, WORD, Kernel, Noise, Track
from ..engine.tally import Orbits, Tally
from .pool import Pool, Tick
from .study import Study

FEWEST_LANES = 32  # with fewer orbits a core waits on latency
CENSORING = ", or pass censor=True to let orbits escape"


def spans(steps: int, most: int) -> Iterator[int]:
    """Cut `steps` into calls that grow to `most`, unless they take too long to interrupt."""
    span = min(WORD, most)
    while steps:
        began = time.monotonic()
        yield (taken := min(span, steps))
        steps -= taken
        if time.monotonic() - began < 0.02:
            span = min(4 * span, most)


def refuse_lost(track: Track, starts: np.ndarray, age: int, remedy: str = "") -> None:
    """`age` is the number of steps that the orbits had taken before the track."""
    lost = np.flatnonzero(track.lost >= 0)
    if len(lost):
        first = lost[track.lost[lost].argmin()]
        raise ValueError(
            f"the orbit from {tuple(starts[first].tolist())} turned NaN or left the domain at "
            f"step {age + track.lost[first]}: check the map, its ranges and the starts{remedy}"
        )


def count(
    study: Study, given: Orbits, noise: Noise, steps: int, tick: Tick, censor: bool | None = None
) -> Tally:
    """The tally of `steps` more steps of each of these orbits, with where they then are.

    With `censor`, an orbit that is lost just ends. It is None where the user has no such choice.
    """
    orbits, kernel = given.copy(), study.kernel()
    counter = Counter(Tally.empty(orbits, study.cells), study.lags)
    missed, alive = np.where(orbits.escaped, steps, 0), np.flatnonzero(~orbits.escaped)

    def advance(rows: np.ndarray, done: int, until: int) -> np.ndarray:
        """Take these orbits on from step `done`, and give those that are not lost."""
        while len(rows) and done < until:
            tile, draws = orbits[rows], Noise(noise.keys[rows], noise.step + done)
            counted, track = counter.follow(kernel, tile, draws, until - done)
            done += counted
            if track:
                if not censor:
                    remedy = CENSORING * (censor is not None)
                    refuse_lost(track, tile.start, noise.step + done, remedy)
                _count_with_losses(counter, tile, track)
                lost = track.lost >= 0
                missed[rows[lost]] = steps - done - track.lost[lost]
                done += track.steps
            orbits[rows] = tile
            rows = rows[~tile.escaped]
        return rows

    for first in range(0, len(alive), TILE):
        rows, done = alive[first : first + TILE], 0
        for span in spans(steps, 2**25 // max(len(rows), 8)):
            rows = advance(rows, done, done + span)
            done += span
            tick(span * len(rows))
            if not len(rows):
                break

    tally = counter.finish()
    for spent in tally.spent:
        np.add.at(spent[:, WAITING], orbits.group, missed)
    return replace(tally, steps=steps * len(orbits))


def _count_with_losses(counter: Counter, tile: Orbits, track: Track) -> None:
    """Each lost orbit is counted up to its last step, and is NaN from then on."""
    for lane in np.flatnonzero(track.lost >= 0).tolist():
        counter.add(tile[lane : lane + 1], track.part(np.array([lane]), int(track.lost[lane])))
        tile.point[lane] = np.nan
    if (kept := track.lost < 0).any():
        survivors = tile[kept]
        counter.add(survivors, track.part(kept, track.steps))
        tile[kept] = survivors


def replay(kernel: Kernel, points: np.ndarray, delay: np.ndarray) -> None:
    """Move each point by its own delay, a power of two at a time."""
    for bit in range(int(delay.max(initial=0)).bit_length()):
        late = (delay >> bit & 1).astype(bool)
        moving = points[late]
        kernel.move(moving, 1 << bit)
        points[late] = moving


def shares(first: int, last: int, workers: int) -> list[slice]:
    """The orbits from `first` to `last`, cut into whole vectors for each worker."""
    count = min(workers, max(1, (last - first) // FEWEST_LANES))
    cuts = [first + (last - first) * k // count // 16 * 16 for k in range(count)]
    return [slice(a, b) for a, b in zip(cuts, [*cuts[1:], last], strict=True)]


def move(
    kernel: Kernel,
    starts: np.ndarray,
    noise: Noise,
    steps: int,
    tick: Tick,
    censor: bool | None = None,
) -> np.ndarray:
    """Where the points are after so many steps. `censor` is as in `count`."""
    points, age, lost = starts.copy(), noise.step, np.zeros(len(starts), bool)
    for span in spans(steps, max(1, 2**24 // max(len(points), 32))):
        track = kernel.move(points, span, Noise(noise.keys, age))
        if not censor:
            refuse_lost(track, starts, age, CENSORING * (censor is not None))
        lost |= track.lost >= 0
        age += span
        tick(span * len(points))
    points[lost] = np.nan
    return points


def after_transient(
    study: Study, starts: np.ndarray, seed: int, steps: int, pool: Pool, censor: bool | None = None
) -> np.ndarray:
    """Where orbits number 0 and onward are after their first steps."""
    if not steps:
        return starts.copy()

    def task(rows: slice, tick: Tick) -> list[np.ndarray]:
        noise = Noise.of(seed, np.arange(rows.start, rows.stop))
        return [move(Kernel(study.system), starts[rows], noise, steps, tick, censor)]

    with pool.watching(f"{study.system!r} transient", 0, steps * len(starts)):
        # There is only one round, so cut it for workers that have yet to come too.
        cuts = shares(0, len(starts), max(pool.tasks, len(starts) // TILE))
        return np.concatenate(pool.total([partial(task, rows) for rows in cuts]))


def path(kernel: Kernel, starts: np.ndarray, noise: Noise, steps: int) -> np.ndarray:
    """The first `steps` points of each orbit, shaped (step, orbit, dim)."""
    points, found, done = starts.copy(), np.empty((steps, *starts.shape)), 0
    for span in spans(steps - 1, max(1, 2**20 // len(starts))):
        age = noise.step + done
        track = kernel.move(points, span, Noise(noise.keys, age), found[done : done + span])
        refuse_lost(track, starts, age)
        done += span
    found[-1] = points
    return found
