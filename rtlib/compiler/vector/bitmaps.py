"""Looking up single bits in large tables, as a set of grid cells does.

Nearly all of the cost is the wait for memory. So bitmaps that are read at the same index are
interleaved into one, and a single load serves them all.
"""

from collections import defaultdict
from typing import NamedTuple, cast

import numpy as np

from .symbols import Kind, Symbol, TableAddress, address_of, item_of
from .tape import Tape, record, replay

WORD_BITS = 32


def bitmap_of(bits: np.ndarray) -> np.ndarray:
    """The bitmap of an array of booleans, whose size is a multiple of WORD_BITS."""
    return np.packbits(bits, bitorder="little").view("<u4")


def bit_in(bitmap: np.ndarray, index: Symbol) -> Symbol:
    """Bit number `index` of a bitmap. The index is not checked."""
    return Symbol("bit", (address_of(bitmap), index), Kind.FLAG)


class _Interleaved(NamedTuple):
    """Bit i of the k-th of some bitmaps is bit `(i << shift) + k` of the one at `address`."""

    address: Symbol
    shift: int

    @classmethod
    def of(cls, bitmaps: list[np.ndarray]) -> "_Interleaved":
        if len(bitmaps) == 1:
            return cls(address_of(bitmaps[0]), 0)
        shift = (len(bitmaps) - 1).bit_length()  # so that no index's bits straddle two words
        bits = np.zeros((WORD_BITS * max(map(len, bitmaps)), 2**shift), np.uint8)
        for k, bitmap in enumerate(bitmaps):
            bits[:, k] = np.unpackbits(bitmap.view(np.uint8), count=len(bits), bitorder="little")
        return cls(address_of(bitmap_of(bits)), shift)

    def bit(self, index: Symbol, k: int) -> Symbol:
        first = index << self.shift if self.shift else index
        word = item_of(self.address, first >> 5) >> (first & 31)
        return Symbol("odd", (word >> k if k else word,), Kind.FLAG)


def with_shared_loads(tape: Tape) -> Tape:
    """The tape with each `bit_in` spelt out as a load and some shifts."""
    read_at = defaultdict[int, list[TableAddress]](list)  # by the index's place on the tape
    for op, places, _, _ in tape.instructions:
        if op == "bit":
            address, index = places
            read_at[index].append(cast(TableAddress, tape.instructions[address].value))
    if not read_at:
        return tape

    homes: dict[TableAddress, tuple[_Interleaved, int]] = {}
    for addresses in read_at.values():
        new = [each for each in addresses if each not in homes]  # it may be read at many indices
        for first in range(0, len(new), WORD_BITS):
            group = new[first : first + WORD_BITS]
            table = _Interleaved.of([each.table for each in group])
            homes |= {each: (table, k) for k, each in enumerate(group)}

    def look_up(address: Symbol, index: Symbol) -> Symbol:
        table, k = homes[cast(TableAddress, address.value)]
        return table.bit(index, k)

    return record(replay(tape, formulas={"bit": look_up}))
