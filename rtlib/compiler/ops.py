"""Symbols, and the operations with which maps, sets and flows write their formulas on them."""

from .vector.bitmaps import bit_in, bitmap_of
from .vector.elementary import rough_reciprocal
from .vector.symbols import (
    Kind,
    Operand,
    Symbol,
    Untraceable,
    address_of,
    apply,
    at_least,
    at_most,
    flag,
    floor,
    fma,
    from_bits,
    from_integer,
    integer,
    is_flag,
    is_nan,
    item_of,
    real,
    select,
    where,
    word,
)
from .vector.tape import input_symbol, record, replay
