"""From the kernel's bits to integer tallies.

Nothing here depends on the map, so it is cached on disk. The cache is safe only because these
functions use nothing from any other file of ours: keep it so.
"""

from collections.abc import Callable
from typing import Any

import numba
import numpy as np
from llvmlite import ir
from numba.cpython.unsafe.numbers import leading_zeros, trailing_zeros
from numba.extending import intrinsic

# An orbit's phase. The stretch in which it starts has no known beginning and is never counted.
WAITING, STAYING, OUTSIDE, INSIDE = range(4)

# Times below EXACT have a bin each. Each octave beyond has 128 bins, at most 0.8 % wide.
EXACT = 8192
EDGES = np.concatenate([np.arange(EXACT), *(np.arange(128, 256) << k for k in range(6, 54))])
BINS = len(EDGES) - 120  # up to 2^60, and no multiple of a page, lest rows collide in the cache
SHORT = 16  # stretches up to this long are counted in vector registers

# A cell's wide tallies. The sum of Poincaré times is HIGH * 2^62 + LOW.
VISITS, VISITS_OUTSIDE, LOW, HIGH = range(4)
LIMB = 62

# A narrow cell, which stays in the processor's cache, packs the same into 8, 8 and 16 bits. It
# is emptied into the wide ones as soon as the top bit of any field is set.
ONE_VISIT, ONE_OUTSIDE, LONG_TIME = 1 << 24, 1 << 16, 1 << 15
GUARDS = np.uint32(1 << 31 | 1 << 23 | LONG_TIME)

U0, U1 = np.uint64(0), np.uint64(1)


def _compiled(function: Callable) -> Any:
    options = {"nogil": True, "error_model": "numpy", "no_cfunc_wrapper": True, "_nrt": False}
    try:
        return numba.njit(function, cache=True, **options)
    except RuntimeError:  # nowhere to write a cache
        return numba.njit(function, **options)


@intrinsic
def _ones(context: Any, word: Any) -> Any:
    return numba.uint64(numba.uint64), lambda context, builder, sig, args: builder.ctpop(*args)


@intrinsic
def _prefetch(context: Any, array: Any, index: Any) -> Any:
    def build(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        data = context.make_array(array)(context, builder, args[0]).data
        address = builder.bitcast(builder.gep(data, [args[1]]), ir.IntType(8).as_pointer())
        flag = ir.IntType(32)
        kind = ir.FunctionType(ir.VoidType(), [address.type, flag, flag, flag])
        prefetch = builder.module.declare_intrinsic("llvm.prefetch.p0", fnty=kind)
        builder.call(prefetch, [address, flag(1), flag(3), flag(1)])
        return context.get_dummy_value()

    return numba.none(array, numba.uint64), build


@_compiled
def _bin(length: int) -> np.uint64:
    if length < EXACT:
        return np.uint64(length)
    shift = 56 - leading_zeros(length)
    return np.uint64(EXACT + (shift - 7) * 128 + (length >> shift))


@_compiled
def widen(words: np.ndarray, steps: int, lag: int, grace: np.ndarray) -> None:
    """Turn visits to a set into visits to its lag-set: each is followed by `lag` more.

    `grace` carries, for each orbit, how many of those are still owed.
    """
    for block in range(len(words)):
        size = min(64, steps - 64 * block)
        for lane in range(len(grace)):
            word, owed = words[block, lane], grace[lane]
            grace[lane] = max(0, lag - size + 64 - np.int64(leading_zeros(word)) if word else 0)
            grace[lane] = max(grace[lane], owed - size)
            spread = 0
            while spread < min(lag, 63):
                shift = min(spread + 1, lag - spread)
                word |= word << np.uint64(shift)
                spread += shift
            word |= ~U0 if owed >= 64 else (U1 << np.uint64(owed)) - U1
            words[block, lane] = word & (~U0 >> np.uint64(64 - size))


@_compiled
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
        valid = ~U0 >> np.uint64(64 - size)
        for lane in range(lanes):
            word = words[block, lane]
            before = np.uint64(phase[lane]) & U1
            scratch[0, lane] = scratch[SHORT + 1, lane] = (word ^ (word << U1 | before)) & valid

        # An edge is the first step of a stretch. Slide each along until it meets the next.
        for length in range(1, SHORT + 1, 4):
            for lane in range(lanes):
                word, edges, open_ = words[block, lane], scratch[0, lane], scratch[SHORT + 1, lane]
                for k in range(4):
                    open_ <<= U1
                    ended = open_ & edges
                    open_ ^= ended
                    scratch[length + k, lane] += _ones(ended) << np.uint64(32) | _ones(ended & word)
                scratch[SHORT + 1, lane] = open_

        for lane in range(lanes):
            word, edges, g = words[block, lane], scratch[0, lane], np.uint64(group[lane])
            if not edges:
                clock[lane] += size
                continue
            length, kind = clock[lane] + np.int64(trailing_zeros(edges)), np.uint64(phase[lane])
            if kind >= OUTSIDE:
                times[g, kind & U1, _bin(length)] += 1
            if kind < OUTSIDE or length >= EXACT:
                spent[g, kind] += length
            last = np.uint64(63) - leading_zeros(edges)
            clock[lane], phase[lane] = size - np.int64(last), OUTSIDE + np.int64(word >> last & U1)
            open_ = scratch[SHORT + 1, lane] & ((U1 << last) - U1)
            while open_:
                at = trailing_zeros(open_)
                times[g, word >> at & U1, np.uint64(SHORT) + trailing_zeros(edges >> at)] += 1
                open_ &= open_ - U1


@_compiled
def flush_short(scratch: np.ndarray, group: np.ndarray, times: np.ndarray) -> None:
    """Empty `scratch` into `times`. Its fields hold 32 bits, so do it before 2^32 steps."""
    for length in range(1, SHORT + 1):
        for lane in range(len(group)):
            both = np.int64(scratch[length, lane] >> np.uint64(32))
            outside = np.int64(np.uint32(scratch[length, lane]))
            times[group[lane], 0, length] += outside
            times[group[lane], 1, length] += both - outside
            scratch[length, lane] = 0


@_compiled
def _spill(word: np.uint32, extra: int, wide: np.ndarray, s: int, cell: np.uint32) -> None:
    wide[s, VISITS, cell] += word >> 24
    wide[s, VISITS_OUTSIDE, cell] += word >> 16 & 0xFF
    total = wide[s, LOW, cell] + (word & 0xFFFF) + extra
    wide[s, LOW, cell] = total & ((1 << LIMB) - 1)
    if total >> LIMB:
        wide[s, HIGH, cell] += 1


@_compiled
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
    steps, (sets, lanes), nowhere = len(cells), clock.shape, wide.shape[2]
    lead = max(1, 128 // lanes)  # steps by which the prefetch runs ahead
    for t in range(steps):
        here, ahead, block = np.uint64(t), np.uint64(min(t + lead, steps - 1)), np.uint64(t >> 6)
        for s in range(sets):
            for lane in range(lanes):
                time = clock[s, lane]
                time += time >= 0
                time = 0 if words[s, block, lane] >> (here & np.uint64(63)) & U1 else time
                clock[s, lane] = time
                added[lane] = ONE_VISIT + (ONE_OUTSIDE + min(time, LONG_TIME) if time > 0 else 0)
            full = U0  # full cells are queued at the front of `added`, to keep this loop tight
            for lane in range(lanes):
                _prefetch(narrow, cells[ahead, lane] * np.uint64(sets))
                cell = cells[here, lane]
                word = np.uint32(narrow[cell, s] + added[lane])
                if word & GUARDS:
                    added[full], full = np.uint64(lane) << np.uint64(32) | word, full + U1
                    word = np.uint32(0)
                narrow[cell, s] = word
            for k in range(full):
                owner = added[k] >> np.uint64(32)
                if cells[here, owner] != nowhere:
                    extra = max(clock[s, owner] - LONG_TIME, 0)
                    _spill(np.uint32(added[k]), extra, wide, s, cells[here, owner])


@_compiled
def flush_cells(narrow: np.ndarray, wide: np.ndarray) -> None:
    for cell in range(wide.shape[2]):
        for s in range(len(wide)):
            if narrow[cell, s]:
                _spill(narrow[cell, s], 0, wide, s, np.uint32(cell))
                narrow[cell, s] = 0
