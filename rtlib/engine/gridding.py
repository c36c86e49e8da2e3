"""From the kernel's bits and cells to the tallies of a grid, for one set."""

import numpy as np

from ..compiler.intrinsics import cached, leading_zeros, prefetch, rarely, trailing_zeros

# A cell's wide tallies. The sum of Poincaré times is HIGH * 2^62 + LOW.
VISITS, VISITS_OUTSIDE, LOW, HIGH = range(4)
LIMB = 62

# A narrow cell, which stays in the processor's cache, packs the same into 8, 8 and 16 bits. It
# is emptied into the wide ones as soon as the top bit of any field is set.
ONE_VISIT, ONE_OUTSIDE = 1 << 24, 1 << 16
GUARDS = np.uint32(1 << 31 | 1 << 23 | 1 << 15)
LONG_TIME = 1024  # longer ones would soon fill a narrow cell, and go straight to the wide ones

BATCH = 32  # steps that are counted together: half a word, so that a vector holds more orbits
SCRATCH_ROWS = BATCH + 2
LEAD = 64  # additions by which the prefetch runs ahead
UNROLLED = 8  # additions in one turn of the loop


@cached
def _add_time(wide: np.ndarray, cell: np.uint32, time: int) -> None:
    total = wide[LOW, cell] + time
    wide[LOW, cell] = total & ((1 << LIMB) - 1)
    if total >> LIMB:
        wide[HIGH, cell] += 1


@cached
def _spill(narrow: np.ndarray, wide: np.ndarray, cell: np.uint32) -> None:
    word = narrow[cell]
    narrow[cell] = 0
    if cell < wide.shape[1]:
        wide[VISITS, cell] += word >> 24
        wide[VISITS_OUTSIDE, cell] += word >> 16 & 0xFF
        _add_time(wide, cell, word & 0xFFFF)


@cached
def _add(narrow: np.ndarray, wide: np.ndarray, cell: np.uint32, added: np.uint32) -> None:
    narrow[cell] += added
    if rarely(narrow[cell] & GUARDS != 0):
        _spill(narrow, wide, cell)


@cached
def _add_all(narrow: np.ndarray, wide: np.ndarray, cells: np.ndarray, added: np.ndarray) -> None:
    """Add `added[i]` to `cells[i]`. Any further `cells` are those that come next."""
    foreseen = max(0, min(len(added), len(cells) - LEAD)) // UNROLLED * UNROLLED
    for first in range(0, foreseen, UNROLLED):
        for k in range(UNROLLED):
            prefetch(narrow, cells[np.uint64(first + k + LEAD)])
            _add(narrow, wide, cells[np.uint64(first + k)], added[np.uint64(first + k)])
    for i in range(foreseen, len(added)):
        _add(narrow, wide, cells[i], added[i])


@cached
def count(
    words: np.ndarray,
    cells: np.ndarray,
    clock: np.ndarray,
    narrow: np.ndarray,
    wide: np.ndarray,
    scratch: np.ndarray,
) -> None:
    """Add every step to its cell, which is `cells[step * lanes + lane]`.

    `clock[lane]` is the Poincaré time so far: 0 in the set, and -1 before the first visit.
    `narrow` has one more cell than `wide`, for steps off the grid.
    """
    lanes = len(clock)
    steps = len(cells) // lanes
    # Bit t of `timeless` says that step t of the batch is in the set, or before the first visit.
    timeless, latest, added = scratch[:lanes], scratch[lanes : 2 * lanes], scratch[2 * lanes :]
    for first in range(0, steps, BATCH):
        size, batch = min(BATCH, steps - first), cells[first * lanes :]
        for lane in range(lanes):
            timeless[lane] = words[first // 64, lane] >> np.uint64(first % 64) & (1 << size) - 1
            latest[lane] = ONE_VISIT + (clock[lane] if 0 < clock[lane] < LONG_TIME else 0)

        for lane in range(lanes):
            if rarely(np.uint64(clock[lane]) >= LONG_TIME):  # and so is -1
                before_visit = min(size, int(trailing_zeros(timeless[lane])))
                if clock[lane] < 0:
                    clock[lane] = 0 if timeless[lane] else -1
                    timeless[lane] |= (1 << before_visit) - 1
                else:
                    for i in range(lane, before_visit * lanes, lanes):
                        if batch[i] < wide.shape[1]:
                            _add_time(wide, batch[i], clock[lane])

        for t in range(size):
            bit = np.uint32(1 << t)
            for lane in range(lanes):
                one_later = (latest[lane] | ONE_OUTSIDE) + 1
                latest[lane] = ONE_VISIT if timeless[lane] & bit else one_later
                added[np.uint64(t * lanes + lane)] = latest[lane]
        _add_all(narrow, wide, batch, added[: size * lanes])

        for lane in range(lanes):
            since_visit = size - BATCH + np.int64(leading_zeros(timeless[lane]))
            time = since_visit if timeless[lane] else clock[lane] + size
            clock[lane] = -1 if clock[lane] < 0 else time


@cached
def flush(narrow: np.ndarray, wide: np.ndarray) -> None:
    for cell in range(wide.shape[1]):
        if narrow[cell]:
            _spill(narrow, wide, np.uint32(cell))
