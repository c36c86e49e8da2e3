"""From the kernel's bits and cells to the tallies of a grid, for one set or for a pair.

Most of the cost is one random access to memory for each step. A pair of sets shares it, since
their narrow cells lie side by side in a word of 64 bits.
"""

import numpy as np

from ..compiler.intrinsics import cached, leading_zeros, prefetch, rarely, trailing_zeros

# A cell's wide tallies. The sum of Poincaré times is HIGH * 2^62 + LOW.
VISITS, VISITS_OUTSIDE, LOW, HIGH = range(4)
LIMB = 62

# A narrow cell, which stays in the processor's cache, packs the same into 8, 8 and 16 bits. It
# is emptied into the wide ones as soon as the top bit of any field is set.
ONE_VISIT, ONE_OUTSIDE = 1 << 24, 1 << 16
GUARDS = np.uint64(0x80_80_8000_80_80_8000)  # of a pair
LONG_TIME = 4096  # longer ones would soon fill a narrow cell, and go straight to the wide ones

BATCH = 32  # steps that are counted together: half a word, so that a vector holds more orbits
LEAD = 64  # additions by which the prefetch runs ahead
UNROLLED = 8  # additions in one turn of the loop


def scratch_for(lanes: int) -> np.ndarray:
    """Enough for a pair of sets. It begins a line of the cache."""
    memory = np.zeros((BATCH + 2) * 2 * lanes + 16, np.uint32)
    return memory[-memory.ctypes.data % 64 // 4 :]


@cached
def _add_time(wide: np.ndarray, s: int, cell: np.uint32, time: int) -> None:
    total = wide[s, LOW, cell] + time
    wide[s, LOW, cell] = total & ((1 << LIMB) - 1)
    if total >> LIMB:
        wide[s, HIGH, cell] += 1


@cached
def _spill(narrow: np.ndarray, wide: np.ndarray, cell: np.uint32) -> None:
    for s in range(len(wide) if cell < wide.shape[2] else 0):
        word = int(narrow[cell] >> np.uint64(32 * s)) & 0xFFFF_FFFF
        wide[s, VISITS, cell] += word >> 24
        wide[s, VISITS_OUTSIDE, cell] += word >> 16 & 0xFF
        _add_time(wide, s, cell, word & 0xFFFF)
    narrow[cell] = 0


@cached
def _add(narrow: np.ndarray, wide: np.ndarray, cell: np.uint32, added: np.unsignedinteger) -> None:
    narrow[cell] += added
    if rarely(narrow[cell] & GUARDS != 0):
        _spill(narrow, wide, cell)


@cached
def _add_all(narrow: np.ndarray, wide: np.ndarray, cells: np.ndarray, added: np.ndarray) -> None:
    """Add `added[i]` to the cell `cells[i]`. Any further cells are those that come next."""
    foreseen = max(0, min(len(added), len(cells) - LEAD)) // UNROLLED * UNROLLED
    for first in range(0, foreseen, UNROLLED):
        for k in range(UNROLLED):
            prefetch(narrow, cells[np.uint64(first + k + LEAD)])
            _add(narrow, wide, cells[np.uint64(first + k)], added[np.uint64(first + k)])
    for i in range(foreseen, len(added)):
        _add(narrow, wide, cells[i], added[i])


@cached
def _add_long_time(wide: np.ndarray, s: int, cells: np.ndarray, time: int) -> None:
    for i in range(len(cells)):
        if cells[i] < wide.shape[2]:
            _add_time(wide, s, cells[i], time)


@cached
def _settle_odd_clocks(
    wide: np.ndarray, cells: np.ndarray, clock: np.ndarray, timeless: np.ndarray
) -> None:
    """Deal with what a narrow cell cannot hold, for the batch whose steps are in `cells`.

    Steps before an orbit's first visit become timeless. Those of a long cycle add the time at which
    the batch began to the wide cells, and leave only the rest to the narrow ones.
    """
    sets, lanes = len(wide), len(clock) // len(wide)
    for c in range(len(clock)):
        if rarely(np.uint64(clock[c]) >= LONG_TIME):  # and so is -1
            before_visit = np.int64(trailing_zeros(timeless[c]))
            if clock[c] < 0:
                clock[c] = 0 if timeless[c] else -1
                timeless[c] |= (1 << before_visit) - 1
            else:
                of_this_orbit = cells[c // sets : before_visit * lanes : lanes]
                _add_long_time(wide, c % sets, of_this_orbit, clock[c])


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

    `clock[lane * sets + set]` is the Poincaré time so far: 0 in the set, and -1 before the first
    visit. `narrow` has one more cell than `wide[set, k]`, for steps off the grid.
    """
    sets, clocks = len(wide), len(clock)
    lanes = clocks // sets
    steps = len(cells) // lanes
    # Bit t of `timeless` says that step t of the batch is in the set.
    timeless, latest, added = scratch[:clocks], scratch[clocks : 2 * clocks], scratch[2 * clocks :]
    for first in range(0, steps, BATCH):
        size, batch = min(BATCH, steps - first), cells[first * lanes :]
        for s in range(sets):
            for lane in range(lanes):
                word = words[s, first // 64, lane] >> np.uint64(first % 64)
                timeless[np.uint64(lane * sets + s)] = word & (1 << size) - 1
        for c in range(clocks):
            latest[c] = ONE_VISIT + (clock[c] if 0 < clock[c] < LONG_TIME else 0)
        _settle_odd_clocks(wide, batch[: size * lanes], clock, timeless)

        for t in range(size):
            bit = np.uint32(1 << t)
            for c in range(clocks):
                one_later = (latest[c] | ONE_OUTSIDE) + 1
                latest[c] = ONE_VISIT if np.uint32(timeless[c] & bit) else one_later
                added[np.uint64(t * clocks + c)] = latest[c]
        _add_all(narrow, wide, batch, added[: size * clocks].view(narrow.dtype))

        for c in range(clocks):
            since_visit = size - BATCH + np.int64(leading_zeros(timeless[c]))
            time = since_visit if timeless[c] else clock[c] + size
            clock[c] = -1 if clock[c] < 0 else time


@cached
def flush(narrow: np.ndarray, wide: np.ndarray) -> None:
    for cell in range(wide.shape[2]):
        if narrow[cell]:
            _spill(narrow, wide, np.uint32(cell))
