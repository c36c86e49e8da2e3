"""From the kernel's bits to histograms of times. Nothing here depends on the map.

A stretch is a maximal run of steps that are all outside the set, or all inside it. Its length is a
recurrence time in the first case, and a residence time in the second.
"""

import numpy as np

from ..compiler.native import cached, helper, leading_zeros, popcount, trailing_zeros

# An orbit's phase is the kind of its present stretch. Its first stretch, WAITING outside the set or
# STAYING inside, has no known beginning and is never counted. The odd phases are in the set.
PHASES = ("waiting", "staying", "outside", "inside")
WAITING, STAYING, OUTSIDE, INSIDE = range(4)

# Times below EXACT have a bin each. Each octave beyond has 128 bins, at most 0.8 % wide.
EXACT = 8192
LONGEST = 2**60  # no stretch is so long, since a run has at most 1e18 steps
EDGES = np.concatenate([np.arange(EXACT), *(np.arange(128, 256) << k for k in range(6, 54))])
# The last octave begins at 2^60, beyond any run. Only eight of its bins are kept, so that a row
# is no multiple of a page: rows would then collide in the cache.
BINS = len(EDGES) - 128 + 8
SHORT = 16  # stretches up to this long are counted in vector registers
# The scratch array's rows hold the edges, a count for each short length, and the unmatched edges.
EDGE_ROW, OPEN_ROW = 0, SHORT + 1

U0, U1 = np.uint64(0), np.uint64(1)


@cached
def bin_index(length: int) -> np.uint64:
    """The index of the last of EDGES that is at most `length`."""
    if length < EXACT:
        return np.uint64(length)
    digits = 64 - leading_zeros(length)  # in binary
    octave = digits - 14  # EXACT itself has 14
    first_eight_digits = length >> (digits - 8)  # from 128 to 255
    return np.uint64(EXACT + 128 * octave + first_eight_digits - 128)


@helper
def _first_bits(count: int) -> np.uint64:
    return ~U0 if count >= 64 else (U1 << np.uint64(count)) - U1


@cached
def apply_lag(words: np.ndarray, steps: int, lag: int, lag_remaining: np.ndarray) -> None:
    """Turn the bits of a set into those of its lag-set: each 1 is followed by `lag` more.

    `lag_remaining` holds, for each orbit, how many of those 1s fall into the next call.
    """
    for block in range((steps + 63) // 64):
        size = min(64, steps - 64 * block)
        for lane in range(len(lag_remaining)):
            word, remaining = words[block, lane] & _first_bits(size), lag_remaining[lane]
            lag_remaining[lane] = max(0, remaining - size)
            if word:
                steps_after_last_visit = size - 64 + np.int64(leading_zeros(word))
                lag_remaining[lane] = max(lag_remaining[lane], lag - steps_after_last_visit)

            spread = 0  # each visit has been smeared over so many later steps
            while spread < min(lag, 63):
                shift = min(spread + 1, lag - spread)
                word |= word << np.uint64(shift)
                spread += shift
            words[block, lane] = (word | _first_bits(remaining)) & _first_bits(size)


@helper
def count_stretches(
    words: np.ndarray,
    steps: int,
    clock: np.ndarray,
    phase: np.ndarray,
    group: np.ndarray,
    times: np.ndarray,
    steps_by_phase: np.ndarray,
    scratch: np.ndarray,
) -> None:
    """Add each finished stretch of equal bits to `times[group, inside, bin]`.

    `clock` and `phase` carry each orbit's open stretch. `steps_by_phase[group, phase]` sums the
    lengths that `times` does not give exactly: first stretches and binned ones. The counts of short
    stretches stay in `scratch[length, lane]` until `flush_short` is called.
    """
    lanes = len(clock)
    for lane in range(lanes):
        if clock[lane] == 0:
            phase[lane] = words[0, lane] & U1
    for block in range((steps + 63) // 64):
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
                    both, outside = popcount(ended), popcount(ended & word)
                    scratch[length + k, lane] += both << np.uint64(32) | outside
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
                times[g, kind & U1, bin_index(length)] += 1
            if kind < OUTSIDE or length >= EXACT:
                steps_by_phase[g, kind] += length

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
    """Empty `scratch` into `times`. Its counts have 32 bits, so call this within 2^32 steps."""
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
        counts[np.uint64(group[k]), bin_index(time[k])] += weight[k]
        squares[bin_index(time[k])] += weight[k] * weight[k]
