"""Finding, in the kernel's bits, the cycles that reach a given Poincaré time."""

from typing import NamedTuple

import numpy as np

from ...compiler.intrinsics import cached, trailing_zeros
from ...engine import counting
from ...engine.kernel import Track


class Catches(NamedTuple):
    """For each cycle that was caught, its orbit and the step of the track."""

    lanes: np.ndarray
    steps: np.ndarray


def catch(track: Track, age: int, waits: np.ndarray, most: int) -> Catches:
    """The first `most` steps at which the Poincaré time for the track's first set is `age`.

    Those are the first steps outside the lag-set of lag `age` - 1, so the track's bits are
    overwritten with that set's. `waits` holds, for each orbit, the steps until it leaves that set.
    """
    was_inside, lag_remaining = waits > 0, np.maximum(waits - 1, 0)
    words = track.words[0]
    counting.apply_lag(words, track.steps, age - 1, lag_remaining)
    is_inside = words[-1] >> np.uint64((track.steps - 1) % 64) & np.uint64(1)
    waits[:] = lag_remaining + is_inside.astype(np.int64)

    room = min(most, words.size * 32 + 1)  # at most every other bit is an exit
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
