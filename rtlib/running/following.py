"""Moving orbits in calls that are short enough for Ctrl-C, with or without counting."""

import time
from collections.abc import Iterator
from functools import partial

import numpy as np

from ..engine.kernel import TILE, WORD, Kernel, Noise, Track
from ..engine.tally import Counter, Orbits, Tally
from .pool import Pool, Tick
from .study import Study


def spans(steps: int, most: int) -> Iterator[int]:
    """Cut `steps` into calls that grow to `most`, unless they take too long to interrupt."""
    span = min(WORD, most)
    while steps:
        began = time.monotonic()
        yield (taken := min(span, steps))
        steps -= taken
        if time.monotonic() - began < 0.02:
            span = min(4 * span, most)


def refuse_lost(track: Track, starts: np.ndarray, age: int) -> None:
    """`age` is the number of steps that the orbits had taken before the track."""
    lost = np.flatnonzero(track.lost >= 0)
    if len(lost):
        first = lost[track.lost[lost].argmin()]
        raise ValueError(
            f"the orbit from {tuple(starts[first].tolist())} turned NaN or left the domain at "
            f"step {age + track.lost[first]}: check the map, its ranges and the starts"
        )


def count(study: Study, given: Orbits, noise: Noise, steps: int, tick: Tick) -> Tally:
    """The tally of `steps` more steps of each of these orbits, with where they then are."""
    orbits, kernel = given.copy(), study.kernel()
    counter = Counter(Tally.empty(orbits, study.cells), study.lags)
    # The kernel's output should fit the second-level cache.
    steps_in_a_call = 2**18 if study.grid else 2**22 // len(study.regions)
    for first in range(0, len(orbits), TILE):
        rows = slice(first, first + TILE)
        tile, age = orbits[rows], noise.step
        for span in spans(steps, steps_in_a_call // max(len(tile), 8) // WORD * WORD):
            track = kernel.move(tile.point, span, Noise(noise.keys[rows], age))
            refuse_lost(track, tile.start, age)
            counter.add(tile, track)
            age += span
            tick(span * len(tile))
    return counter.finish()


def move(kernel: Kernel, starts: np.ndarray, noise: Noise, steps: int, tick: Tick) -> np.ndarray:
    """Where the points are after so many steps."""
    points, age = starts.copy(), noise.step
    for span in spans(steps, max(1, 2**24 // max(len(points), 32))):
        refuse_lost(kernel.move(points, span, Noise(noise.keys, age)), starts, age)
        age += span
        tick(span * len(points))
    return points


def after_transient(
    study: Study, starts: np.ndarray, seed: int, steps: int, pool: Pool
) -> np.ndarray:
    """Where orbits number 0 and onward are after their first steps."""
    if not steps:
        return starts.copy()

    def task(rows: np.ndarray, tick: Tick) -> list[np.ndarray]:
        return [move(Kernel(study.system), starts[rows], Noise.of(seed, rows), steps, tick)]

    shares = np.array_split(np.arange(len(starts)), min(pool.workers, 1 + len(starts) // 64))
    with pool.watching(f"{study.system!r} transient", 0, steps * len(starts)):
        return np.concatenate(pool.total([partial(task, rows) for rows in shares]))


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
