"""Finding single cycles in the kernel's bits: as they reach a given age, or as they close."""

from typing import NamedTuple

import numpy as np

from ..compiler.intrinsics import cached, leading_zeros, trailing_zeros
from . import counting
from .kernel import Track


class Catches(NamedTuple):
    """For each cycle that was caught, its orbit and the step of the track."""

    lanes: np.ndarray
    steps: np.ndarray


def catch(track: Track, age: int, waits: np.ndarray, most: int) -> Catches:
    """The first `most` steps at which the Poincaré time for the track's first set is `age`.

    Those are the first steps outside the lag-set of lag `age` - 1, which this widens the track
    to. `waits` carries on, for each orbit, the steps until it will have left that lag-set.
    """
    was_inside, grace = waits > 0, np.maximum(waits - 1, 0)
    words = track.words[0]
    counting.widen(words, track.steps, age - 1, grace)
    is_inside = words[-1] >> np.uint64((track.steps - 1) % 64) & np.uint64(1)
    waits[:] = grace + is_inside.astype(np.int64)

    room = min(most, words.size * 32 + 1)
    lanes, steps = np.empty((2, room), np.int64)
    count = _exits(words, track.steps, was_inside, lanes, steps)
    return Catches(lanes[:count].copy(), steps[:count].copy())


@cached
def _exits(
    words: np.ndarray, length: int, was_inside: np.ndarray, lanes: np.ndarray, steps: np.ndarray
) -> int:
    """Fill `lanes` and `steps` with each 0 bit that follows a 1, and say how many there were."""
    one, count = np.uint64(1), 0
    for block in range(len(words)):
        for lane in range(len(was_inside)):
            carry = (
                words[block - 1, lane] >> np.uint64(63) if block else np.uint64(was_inside[lane])
            )
            inside = words[block, lane]
            inside_a_step_ago = inside << one | carry
            exits = inside_a_step_ago & ~inside
            while exits and count < len(lanes):
                step = 64 * block + np.int64(trailing_zeros(exits))
                if step < length:
                    lanes[count], steps[count] = lane, step
                    count += 1
                exits &= exits - one
    return count


class Closed(NamedTuple):
    """For each cycle that closed: its orbit, the step of its first point outside the set, and τ."""

    lanes: np.ndarray
    departures: np.ndarray
    times: np.ndarray


def closed_cycles(track: Track, age: int, last_visit: np.ndarray, low: int, high: int) -> Closed:
    """Those of the track's first set with low ≤ τ ≤ high. The track begins at step `age`.

    `last_visit` carries on each orbit's latest step in the set, or -1.
    """
    found = np.empty((3, len(last_visit) * (2 + track.steps // (low + 1))), np.int64)
    return Closed(*found[:, : _gaps(track.words[0], age, last_visit, low, high, found)].copy())


@cached
def _gaps(
    words: np.ndarray, age: int, last_visit: np.ndarray, low: int, high: int, found: np.ndarray
) -> int:
    count = 0
    for block in range(len(words)):
        first_step = age + 64 * block
        for lane in range(len(last_visit)):
            visits = words[block, lane]
            while visits:
                step = first_step + np.int64(trailing_zeros(visits))
                tau = step - last_visit[lane] - 1
                if low <= tau <= high and last_visit[lane] >= 0:
                    found[0, count], found[1, count], found[2, count] = lane, step - tau, tau
                    count += 1
                if low >= 64:  # no such gap fits inside a word
                    last_visit[lane] = first_step + 63 - np.int64(leading_zeros(visits))
                    break
                last_visit[lane] = step
                visits &= visits - np.uint64(1)
    return count
