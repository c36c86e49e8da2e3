"""Symbols, and the operations with which the rest of the package writes formulas on them."""

from .vector.analysis import (
    Wrap,
    as_formula,
    constants_of,
    cost_of,
    functions_of_one_input,
    has_a_factor_zero,
    inputs_of,
    jump_of,
    modulus_of,
    own_wraps,
    parts_of,
    without_shifts,
)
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
from .vector.tape import input_symbol
