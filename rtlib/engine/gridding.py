"""From the kernel's bits and cells to the tallies of a grid, for one set or for a pair.

Most of the cost is one random access to memory for each step. So each cell has a small packed
counter, which stays in the processor's cache, and spills into 64-bit totals when it is half full.
The packed counters of two sets lie side by side in one word, so a pair of sets shares the access.
"""

import numpy as np

from ..compiler.native import cached, helper, leading_zeros, prefetch, rarely, trailing_zeros

# A cell's totals. The sum of Poincaré times is HIGH * 2^62 + LOW.
VISITS, VISITS_OUTSIDE, LOW, HIGH = range(4)
LIMB = 62

# A packed counter holds the visits, the visits outside and the sum of times in 8, 8 and 16 bits.
# It is emptied into the totals as soon as the top bit of any of these fields is set.
ONE_VISIT, ONE_OUTSIDE = 1 << 24, 1 << 16
OVERFLOW_BITS = np.uint64(0x80_80_8000_80_80_8000)  # of a pair
LONG_TIME = 4096  # longer times would soon fill a packed counter, and go straight to the totals

BATCH = 32  # steps that are counted together: half a word, so that a vector holds more orbits
PREFETCH_DISTANCE = 64  # additions by which the prefetch runs ahead
UNROLLED = 8  # additions in one turn of the loop


def scratch_for(lanes: int) -> np.ndarray:
    """Working memory for a pair of sets, aligned to a cache line of 64 bytes."""
    memory = np.zeros((3 * BATCH + 5) * lanes + 16, np.uint32)
    return memory[-memory.ctypes.data % 64 // 4 :]


@helper
def add_time(totals: np.ndarray, s: int, cell: np.uint32, time: int) -> None:
    total = totals[s, LOW, cell] + time
    totals[s, LOW, cell] = total & ((1 << LIMB) - 1)
    if total >> LIMB:
        totals[s, HIGH, cell] += 1


@helper
def _spill(packed: np.ndarray, totals: np.ndarray, cell: np.uint32) -> None:
    for s in range(len(totals) if cell < totals.shape[2] else 0):
        word = int(packed[cell] >> np.uint64(32 * s)) & 0xFFFF_FFFF
        totals[s, VISITS, cell] += word >> 24
        totals[s, VISITS_OUTSIDE, cell] += word >> 16 & 0xFF
        add_time(totals, s, cell, word & 0xFFFF)
    packed[cell] = 0


@helper
def _add(
    packed: np.ndarray, totals: np.ndarray, cell: np.uint32, added: np.unsignedinteger
) -> None:
    packed[cell] += added
    if rarely(packed[cell] & OVERFLOW_BITS != 0):
        _spill(packed, totals, cell)


@helper
def _add_all(packed: np.ndarray, totals: np.ndarray, cells: np.ndarray, added: np.ndarray) -> None:
    """Add `added[i]` to the cell `cells[i]`. Any further items of `cells` are only prefetched."""
    with_prefetch = max(0, min(len(added), len(cells) - PREFETCH_DISTANCE)) // UNROLLED * UNROLLED
    for first in range(0, with_prefetch, UNROLLED):
        for k in range(UNROLLED):
            prefetch(packed, cells[np.uint64(first + k + PREFETCH_DISTANCE)])
            _add(packed, totals, cells[np.uint64(first + k)], added[np.uint64(first + k)])
    for i in range(with_prefetch, len(added)):
        _add(packed, totals, cells[i], added[i])


@helper
def _add_long_time(totals: np.ndarray, s: int, cells: np.ndarray, time: int) -> None:
    for i in range(len(cells)):
        if cells[i] < totals.shape[2]:
            add_time(totals, s, cells[i], time)


@helper
def _handle_special_clocks(
    totals: np.ndarray, cells: np.ndarray, clock: np.ndarray, density_only: np.ndarray
) -> None:
    """Deal with the Poincaré times that a packed counter cannot hold, for one batch of steps.

    Before an orbit first visits the set, its Poincaré time is undefined, so these steps add to the
    density only. In a long cycle, each step adds the time at which the batch began directly to the
    totals, and only the small remainder to the packed counter.
    """
    sets, lanes = len(totals), len(clock) // len(totals)
    for c in range(len(clock)):
        if rarely(np.uint64(clock[c]) >= LONG_TIME):  # also true for -1, which is huge if unsigned
            before_visit = np.int64(trailing_zeros(density_only[c]))
            if clock[c] < 0:
                clock[c] = 0 if density_only[c] else -1
                density_only[c] |= (1 << before_visit) - 1
            else:
                of_this_orbit = cells[c // sets : before_visit * lanes : lanes]
                _add_long_time(totals, c % sets, of_this_orbit, clock[c])


@helper
def _work_out_all(
    density_only: np.ndarray, latest: np.ndarray, steps: int, added: np.ndarray
) -> None:
    """What each step of a batch adds to its packed counter. It takes many orbits at a time."""
    clocks = len(latest)
    for t in range(steps):
        bit = np.uint32(1 << t)
        for c in range(clocks):
            one_later = (latest[c] | ONE_OUTSIDE) + 1
            latest[c] = ONE_VISIT if np.uint32(density_only[c] & bit) else one_later
            added[np.uint64(t * clocks + c)] = latest[c]


@helper
def _work_out_some(
    cells: np.ndarray,
    totals: np.ndarray,
    density_only: np.ndarray,
    latest: np.ndarray,
    steps: int,
    with_density: bool,
    added: np.ndarray,
    spare: np.ndarray,
) -> int:
    """The same for just the steps that matter, one by one. That is quicker if they are few.

    It returns their number. Their cells go into `spare`, after one word for each orbit.
    """
    sets, lanes = len(totals), len(latest) // len(totals)
    wanted, kept_cells, count = spare[:lanes], spare[lanes:], np.uint64(0)
    for lane in range(lanes):
        wanted[lane] = 0
    for t in range(steps):
        for lane in range(lanes):
            wanted[lane] |= np.uint32(cells[np.uint64(t * lanes + lane)] < totals.shape[2]) << t

    for lane in range(lanes):
        bits = np.uint64(wanted[lane])
        if not with_density:
            bits &= ~np.uint64(density_only[lane * sets] & density_only[lane * sets + sets - 1])
        while bits:
            step = trailing_zeros(bits)
            bits &= bits - np.uint64(1)
            kept_cells[count] = cells[step * np.uint64(lanes) + np.uint64(lane)]
            for s in range(sets):
                c = np.uint64(lane * sets + s)
                so_far = np.uint64(density_only[c]) << (np.uint64(63) - step)
                time = leading_zeros(so_far) if so_far else step + np.uint64(1)
                before = np.uint64(ONE_VISIT) if so_far else np.uint64(latest[c])
                outside = np.uint64(ONE_OUTSIDE if time else 0)
                added[count * np.uint64(sets) + np.uint64(s)] = before + outside + time
            count += np.uint64(1)
    return np.int64(count)  # type: ignore[return-value]


@cached
def count(
    words: np.ndarray,
    cells: np.ndarray,
    clock: np.ndarray,
    packed: np.ndarray,
    totals: np.ndarray,
    scratch: np.ndarray,
    with_density: bool,
) -> None:
    """Add every step to its cell, which is `cells[step * lanes + lane]`.

    `clock[lane * sets + set]` is the Poincaré time so far: 0 in the set, and -1 before the first
    visit. `packed` has one more cell than `totals[set, k]`, for steps off the grid. Unless
    `with_density`, the steps that would add to the density alone are left out.
    """
    sets, clocks = len(totals), len(clock)
    lanes = clocks // sets
    steps = len(cells) // lanes
    # Bit t of `density_only` is set if step t of the batch adds to the density only: the orbit is
    # in the set, or has never been.
    density_only, latest = scratch[:clocks], scratch[clocks : 2 * clocks]
    added, spare = scratch[2 * clocks : (BATCH + 2) * clocks], scratch[(BATCH + 2) * clocks :]
    for first in range(0, steps, BATCH):
        size, batch = min(BATCH, steps - first), cells[first * lanes :]
        for s in range(sets):
            for lane in range(lanes):
                word = words[s, first // 64, lane] >> np.uint64(first % 64)
                density_only[np.uint64(lane * sets + s)] = word & (1 << size) - 1
        for c in range(clocks):
            latest[c] = ONE_VISIT + (clock[c] if 0 < clock[c] < LONG_TIME else 0)
        _handle_special_clocks(totals, batch[: size * lanes], clock, density_only)

        on_grid = 0
        for lane in range(lanes):
            on_grid += batch[lane] < totals.shape[2]
        if with_density and (8 * on_grid >= lanes or lanes < 8):
            _work_out_all(density_only, latest, size, added)
            count = size * lanes
        else:
            count = _work_out_some(
                batch, totals, density_only, latest, size, with_density, added, spare
            )
            batch = spare[lanes : lanes + count]
        _add_all(packed, totals, batch, added[: count * sets].view(packed.dtype))

        for c in range(clocks):
            since_visit = size - BATCH + np.int64(leading_zeros(density_only[c]))
            time = since_visit if density_only[c] else clock[c] + size
            clock[c] = -1 if clock[c] < 0 else time


@cached
def flush(packed: np.ndarray, totals: np.ndarray) -> None:
    for cell in range(totals.shape[2]):
        if packed[cell]:
            _spill(packed, totals, np.uint32(cell))
