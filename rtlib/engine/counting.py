"""From the kernel's bits to integer tallies. Nothing here depends on the map."""

import numpy as np

from ..compiler.intrinsics import cached, leading_zeros, ones, prefetch, trailing_zeros

# An orbit's phase. The stretch in which it starts has no known beginning and is never counted.
# The last bit says whether it is in the set.
WAITING, STAYING, OUTSIDE, INSIDE = range(4)

# Times below EXACT have a bin each. Each octave beyond has 128 bins, at most 0.8 % wide.
EXACT = 8192
EDGES = np.concatenate([np.arange(EXACT), *(np.arange(128, 256) << k for k in range(6, 54))])
# The last octave begins at 2^60, beyond any run. Only eight of its bins are kept, so that a row
# is no multiple of a page: rows would then collide in the cache.
BINS = len(EDGES) - 128 + 8
SHORT = 16  # stretches up to this long are counted in vector registers
EDGE_ROW, OPEN_ROW = 0, SHORT + 1  # of the scratch array; the rows between are for the lengths

# A cell's wide tallies. The sum of Poincaré times is HIGH * 2^62 + LOW.
VISITS, VISITS_OUTSIDE, LOW, HIGH = range(4)
LIMB = 62

# A narrow cell, which stays in the processor's cache, packs the same into 8, 8 and 16 bits. It
# is emptied into the wide ones as soon as the top bit of any field is set.
ONE_VISIT, ONE_OUTSIDE, LONG_TIME = 1 << 24, 1 << 16, 1 << 15
GUARDS = np.uint32(1 << 31 | 1 << 23 | LONG_TIME)

U0, U1 = np.uint64(0), np.uint64(1)


@cached
def _bin(length: int) -> np.uint64:
    if length < EXACT:
        return np.uint64(length)
    digits = 64 - leading_zeros(length)  # in binary
    octave = digits - 14  # EXACT itself has 14
    first_eight_digits = length >> (digits - 8)  # from 128 to 255
    return np.uint64(EXACT + 128 * octave + first_eight_digits - 128)


@cached
def _first_bits(count: int) -> np.uint64:
    return ~U0 if count >= 64 else (U1 << np.uint64(count)) - U1


@cached
def widen(words: np.ndarray, steps: int, lag: int, grace: np.ndarray) -> None:
    """Turn visits to a set into visits to its lag-set: each is followed by `lag` more.

    `grace` carries, for each orbit, how many of those are still owed.
    """
    for block in range(len(words)):
        size = min(64, steps - 64 * block)
        for lane in range(len(grace)):
            word, owed = words[block, lane], grace[lane]
            grace[lane] = max(0, owed - size)
            if word:
                steps_after_last_visit = size - 64 + np.int64(leading_zeros(word))
                grace[lane] = max(grace[lane], lag - steps_after_last_visit)

            spread = 0  # each visit has been smeared over so many later steps
            while spread < min(lag, 63):
                shift = min(spread + 1, lag - spread)
                word |= word << np.uint64(shift)
                spread += shift
            words[block, lane] = (word | _first_bits(owed)) & _first_bits(size)


@cached
def count_stretches(
    words: np.ndarray,
    steps: int,
    clock: np.ndarray,
    phase: np.ndarray,
    group: np.ndarray,
    times: np.ndarray,
    spent: np.ndarray,
    scratch: np.ndarray,
) -> None:
    """Add each finished stretch of equal bits to `times[group, inside, bin]`.

    `clock` and `phase` carry each orbit's open stretch. `spent[group, phase]` sums the lengths
    that `times` does not give exactly: first stretches and binned ones. Short stretches wait in
    `scratch[length, lane]` for `flush_short`.
    """
    lanes = len(clock)
    for lane in range(lanes):
        if clock[lane] == 0:
            phase[lane] = words[0, lane] & U1
    for block in range(len(words)):
        size = min(64, steps - 64 * block)
        valid = _first_bits(size)

        # An edge is the first step of a stretch.
        for lane in range(lanes):
            word = words[block, lane]
            before = np.uint64(phase[lane]) & U1
            scratch[EDGE_ROW, lane] = scratch[OPEN_ROW, lane] = (
                word ^ (word << U1 | before)
            ) & valid

        # Short stretches: slide each edge along, a step at a time, until it meets the next.
        # One count holds those of both kinds in its upper half, and those outside in its lower.
        for length in range(1, SHORT + 1, 4):
            for lane in range(lanes):
                word = words[block, lane]
                edges, open_ = scratch[EDGE_ROW, lane], scratch[OPEN_ROW, lane]
                for k in range(4):
                    open_ <<= U1
                    ended = open_ & edges
                    open_ ^= ended
                    scratch[length + k, lane] += ones(ended) << np.uint64(32) | ones(ended & word)
                scratch[OPEN_ROW, lane] = open_

        for lane in range(lanes):
            word, edges = words[block, lane], scratch[EDGE_ROW, lane]
            g = np.uint64(group[lane])
            if not edges:
                clock[lane] += size
                continue

            # The stretch that was open ends at the first edge.
            length = clock[lane] + np.int64(trailing_zeros(edges))
            kind = np.uint64(phase[lane])
            if kind >= OUTSIDE:
                times[g, kind & U1, _bin(length)] += 1
            if kind < OUTSIDE or length >= EXACT:
                spent[g, kind] += length

            # The one that begins at the last edge stays open.
            last = np.uint64(63) - leading_zeros(edges)
            clock[lane] = size - np.int64(last)
            phase[lane] = OUTSIDE + np.int64(word >> last & U1)

            # Any others that the sliding left open are longer than SHORT.
            open_ = scratch[OPEN_ROW, lane] & ((U1 << last) - U1)
            while open_:
                at = trailing_zeros(open_)
                times[g, word >> at & U1, np.uint64(SHORT) + trailing_zeros(edges >> at)] += 1
                open_ &= open_ - U1


@cached
def flush_short(scratch: np.ndarray, group: np.ndarray, times: np.ndarray) -> None:
    """Empty `scratch` into `times`. Its fields hold 32 bits, so do it before 2^32 steps."""
    for length in range(1, SHORT + 1):
        for lane in range(len(group)):
            both = np.int64(scratch[length, lane] >> np.uint64(32))
            outside = np.int64(np.uint32(scratch[length, lane]))
            times[group[lane], 0, length] += outside
            times[group[lane], 1, length] += both - outside
            scratch[length, lane] = 0


@cached
def count_times(
    group: np.ndarray, time: np.ndarray, weight: np.ndarray, counts: np.ndarray, squares: np.ndarray
) -> None:
    """Add each weight to `counts[group, bin]`, and its square to `squares[bin]`."""
    for k in range(len(time)):
        counts[np.uint64(group[k]), _bin(time[k])] += weight[k]
        squares[_bin(time[k])] += weight[k] * weight[k]


@cached
def _spill(word: np.uint32, extra: int, wide: np.ndarray, s: int, cell: np.uint32) -> None:
    wide[s, VISITS, cell] += word >> 24
    wide[s, VISITS_OUTSIDE, cell] += word >> 16 & 0xFF
    total = wide[s, LOW, cell] + (word & 0xFFFF) + extra
    wide[s, LOW, cell] = total & ((1 << LIMB) - 1)
    if total >> LIMB:
        wide[s, HIGH, cell] += 1


@cached
def count_cells(
    words: np.ndarray,
    cells: np.ndarray,
    clock: np.ndarray,
    narrow: np.ndarray,
    wide: np.ndarray,
    added: np.ndarray,
) -> None:
    """Add every step to its cell. `clock[set, lane]` is the Poincaré time so far, 0 in the set
    and -1 before the first visit. `narrow[cell, set]` has one more cell, for steps off the grid."""
    steps = len(cells)
    sets, lanes = clock.shape
    nowhere = wide.shape[2]
    lead = max(1, 128 // lanes)  # steps by which the prefetch runs ahead
    for t in range(steps):
        here, ahead = np.uint64(t), np.uint64(min(t + lead, steps - 1))
        block, bit = np.uint64(t // 64), np.uint64(t % 64)
        for s in range(sets):
            for lane in range(lanes):
                time = clock[s, lane]
                time += time >= 0
                time = 0 if words[s, block, lane] >> bit & U1 else time
                clock[s, lane] = time
                added[lane] = ONE_VISIT + (ONE_OUTSIDE + min(time, LONG_TIME) if time > 0 else 0)
            full = U0  # full cells wait in the part of `added` that is spent, to keep this tight
            for lane in range(lanes):
                prefetch(narrow, cells[ahead, lane] * np.uint64(sets))
                cell = cells[here, lane]
                word = np.uint32(narrow[cell, s] + added[lane])
                if word & GUARDS:
                    added[full] = np.uint64(lane) << np.uint64(32) | word
                    full += U1
                    word = np.uint32(0)
                narrow[cell, s] = word
            for k in range(full):
                owner = added[k] >> np.uint64(32)
                if cells[here, owner] != nowhere:
                    extra = max(clock[s, owner] - LONG_TIME, 0)
                    _spill(np.uint32(added[k]), extra, wide, s, cells[here, owner])


@cached
def flush_cells(narrow: np.ndarray, wide: np.ndarray) -> None:
    for cell in range(wide.shape[2]):
        for s in range(len(wide)):
            if narrow[cell, s]:
                _spill(narrow[cell, s], 0, wide, s, np.uint32(cell))
                narrow[cell, s] = 0
