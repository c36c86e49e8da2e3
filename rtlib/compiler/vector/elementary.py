"""Elementary functions as plain arithmetic, so that they vectorise and need no library.

Each reduces its argument to a short interval, and evaluates a polynomial there. The polynomials
are Chebyshev fits whose own error is below that of rounding. Every product that is fused with a
sum says so, which gives the same bits on every processor.
"""

import math
from collections.abc import Callable, Sequence

from .symbols import (
    Operand,
    Symbol,
    apply,
    at_least,
    at_most,
    bits_of,
    floor,
    fma,
    from_bits,
    is_nan,
    real,
    select,
    word,
)

# Adding this leaves no bits for a fraction, so the last bits of the sum are the nearest integer.
ROUNDER = 1.5 * 2.0**52
ONE = 0x3FF0000000000000  # the bits of 1.0
HUGE = 2.0**40  # beyond this, our argument reduction loses bits, so the C library takes over

# Constants as sums of floats, each of which holds what the earlier ones lose.
PI = (3.141592653589793, 1.2246467991473532e-16, -2.9947698097183397e-33)
LN2 = (0.6931471805599453, 2.3190468138462996e-17)
LOG2_E = (1.4426950408889634, 2.0355273740931033e-17)
LOG10_E = (0.4342944819032518, 1.098319650216765e-17)
TWO_THIRDS = (0.6666666666666666, 3.700743415417188e-17)

# fmt: off
SINE_OF_TURNS = (  # sin(2πr) / r in powers of r², for |r| ≤ 1/4
    6.28318530717958, -41.34170224039508, 81.6052492750263, -76.70585964746957,
    42.058688305392074, -15.094471616682208, 3.8169974288948176, -0.6909358848995221,
)
SINE = (  # (sin r - r) / r³ in powers of r², for |r| ≤ π/2
    -0.16666666666666666, 0.008333333333333316, -0.00019841269841254795, 2.7557319219115013e-06,
    -2.505210761086116e-08, 1.6058976915095007e-10, -7.643957622560617e-13, 2.7312868913092307e-15,
)
ARCTANGENT = (  # (atan t - t) / t³ in powers of t², for |t| ≤ 1
    -0.3333333333333333, 0.1999999999999753, -0.14285714285384132, 0.11111111093490827,
    -0.09090908590891934, 0.07692298971033217, -0.06666564699289104, 0.05881506877793656,
    -0.052579733342841106, 0.04737749579527779, -0.04260356632601652, 0.03749486812535247,
    -0.031277189066996385, 0.023696731580048622, -0.015535152475414177, 0.008368931178450162,
    -0.0034958859739163094, 0.0010496035084968515, -0.00019996189377901382, 1.806195461861215e-05,
)
EXPONENTIAL = (  # (exp r - 1 - r) / r² in powers of r, for |r| ≤ ln(2) / 2
    0.5, 0.1666666666666667, 0.04166666666666667, 0.00833333333332612, 0.0013888888888883737,
    0.00019841269874873975, 2.480158732558584e-05, 2.755725533255441e-06, 2.7557273594799413e-07,
    2.510524515390137e-08, 2.0914707069612355e-09,
)
LOGARITHM = (  # (2 atanh s - 2s - 2s³/3) / s⁵ in powers of s², for |s| ≤ 0.1716
    0.4, 0.2857142857142937, 0.22222222221655138, 0.18181818335562422, 0.1538459494439715,
    0.13334805679298412, 0.11706209953550312, 0.11723454509771844,
)
# fmt: on


def polynomial(x: Symbol, coefficients: Sequence[float]) -> Symbol:
    """Σ coefficients[k] x^k. Pairing the terms halves the latency of Horner's rule."""
    pairs = [coefficients[k : k + 2] for k in range(0, len(coefficients), 2)]
    terms = [fma(x, pair[1], pair[0]) if len(pair) == 2 else real(pair[0]) for pair in pairs]
    total = terms.pop()
    while terms:
        total = fma(x * x, total, terms.pop())
    return total


def _negated_if_odd(x: Symbol, rounded: Symbol) -> Symbol:
    """Negate x if the integer n is odd, where `rounded` is n + ROUNDER."""
    return from_bits(bits_of(x) ^ (bits_of(rounded) << 63))


def _libm_if(rare: Symbol, name: str, usual: Symbol, *args: Symbol) -> Symbol:
    """`usual`, except where the C library's function has to take over."""
    return Symbol("rarely", (rare, usual, *args), value=name)


def sin2pi(x: Symbol) -> Symbol:
    """sin 2πx. Stored runs of the built-in maps depend on its bits, which must never change."""
    half_turns = fma(2.0, x, ROUNDER)
    r = fma(-0.5, half_turns - ROUNDER, x)
    return polynomial(r * r, SINE_OF_TURNS) * _negated_if_odd(r, half_turns)


def cos2pi(x: Symbol) -> Symbol:
    return sin2pi(0.25 - abs(x - ((x + ROUNDER) - ROUNDER)))


def sin_of_turns(x: Symbol) -> Symbol:
    return sin2pi(x - round(x))


def cos_of_turns(x: Symbol) -> Symbol:
    r = 0.25 - abs(x - round(x))
    return polynomial(r * r, SINE_OF_TURNS) * r


def _sine_beyond(x: Symbol, half_turns: Symbol, rounded: Symbol) -> Symbol:
    """sin(x - π half_turns), negated if the integer in `rounded` is odd."""
    r = x
    for part in PI:
        r = fma(half_turns, -part, r)
    square = r * r
    r = _negated_if_odd(r, rounded)
    return fma(r * square, polynomial(square, SINE), r)


def _sine(x: Symbol) -> Symbol:
    rounded = fma(x, 1 / math.pi, ROUNDER)
    return _sine_beyond(x, rounded - ROUNDER, rounded)


def _cosine(x: Symbol) -> Symbol:
    rounded = fma(x, 1 / math.pi, 0.5) + ROUNDER
    return _sine_beyond(x, (rounded - ROUNDER) - 0.5, rounded)


def small_sin(x: Symbol) -> Symbol:
    """For |x| < HUGE. `bounds.py` puts the "small_" forms in where it can prove that."""
    return at_least(at_most(_sine(x), 1.0), -1.0)


def small_cos(x: Symbol) -> Symbol:
    return at_least(at_most(_cosine(x), 1.0), -1.0)


def sin(x: Symbol) -> Symbol:
    return _libm_if(abs(x) > HUGE, "sin", small_sin(x), x)


def cos(x: Symbol) -> Symbol:
    return _libm_if(abs(x) > HUGE, "cos", small_cos(x), x)


def tan(x: Symbol) -> Symbol:
    return _libm_if(abs(x) > HUGE, "tan", _sine(x) / _cosine(x), x)


def fraction(x: Symbol) -> Symbol:
    return x - floor(x)


def modulo(x: Symbol, modulus: Symbol, reciprocal: Symbol) -> Symbol:
    """Python's x % modulus, to the bit, for a positive modulus."""
    periods = round(x * reciprocal)
    rest = _libm_if(abs(periods) > HUGE, "fmod", fma(-periods, modulus, x), x, modulus)
    return select(rest < 0, rest + modulus, rest)


def small_modulo(x: Symbol, modulus: Symbol, reciprocal: Symbol) -> Symbol:
    rest = fma(-round(x * reciprocal), modulus, x)
    return select(rest < 0, rest + modulus, rest)


def atan2(y: Symbol, x: Symbol) -> Symbol:
    steep = abs(y) > abs(x)
    rise, run = select(steep, abs(x), abs(y)), select(steep, abs(y), abs(x))
    slope = select(rise == run, select(run == 0, 0.0, 1.0), rise / run)  # 0/0 and inf/inf too
    angle = fma(slope * (slope * slope), polynomial(slope * slope, ARCTANGENT), slope)
    angle = select(steep, (PI[0] / 2 - angle) + PI[1] / 2, angle)
    angle = select(apply("copysign", 1.0, x) < 0, (PI[0] - angle) + PI[1], angle)
    return apply("copysign", angle, y)


def asin(x: Symbol) -> Symbol:
    return atan2(x, apply("sqrt", fma(-x, x, 1.0)))


def acos(x: Symbol) -> Symbol:
    return atan2(apply("sqrt", fma(-x, x, 1.0)), x)


def hypot(x: Symbol, y: Symbol) -> Symbol:
    size = abs(x) + abs(y)
    scale = select(size > 2.0**500, 2.0**-600, select(size < 2.0**-500, 2.0**600, 1.0))
    u, v = x * scale, y * scale
    infinite = (abs(x) == math.inf) | (abs(y) == math.inf)
    return select(infinite, math.inf, apply("sqrt", fma(u, u, v * v)) / scale)


def _two_to_the(n: Symbol) -> Symbol:
    return from_bits(bits_of(n + (ROUNDER + 1023)) << 52)


def _split_exponential(x: Symbol, correction: Symbol | None = None) -> tuple[Symbol, Symbol]:
    """n and q with exp(x + correction) = 2^n (1 + q)."""
    x = at_least(at_most(x, 750.0), -750.0)
    n = round(x * (1 / LN2[0]))
    r = fma(n, -LN2[1], fma(n, -LN2[0], x))
    if correction is not None:
        r = r + correction
    return n, fma(r * r, polynomial(r, EXPONENTIAL), r)


def _scaled(x: Symbol, n: Symbol) -> Symbol:
    """x 2^n. In two halves, it overflows and underflows just where it should."""
    half = floor(n * 0.5)
    return x * _two_to_the(half) * _two_to_the(n - half)


def exp(x: Symbol) -> Symbol:
    n, q = _split_exponential(x)
    return _scaled(q + 1, n)


def expm1(x: Symbol) -> Symbol:
    n, q = _split_exponential(at_least(x, -40.0))
    power = _two_to_the(at_most(n, 60.0))
    return select(n > 60, _scaled(q + 1, n), fma(power, q, power - 1))


def tanh(x: Symbol) -> Symbol:
    grown = expm1(at_most(2 * abs(x), 40.0))
    return apply("copysign", grown / (grown + 2), x)


def cosh(x: Symbol) -> Symbol:
    n, q = _split_exponential(abs(x))
    half = _scaled(q + 1, n - 1)
    return half + 0.25 / half


def sinh(x: Symbol) -> Symbol:
    grown = expm1(abs(x))
    size = select(abs(x) > 20, cosh(x), 0.5 * (grown + grown / (grown + 1)))
    return apply("copysign", size, x)


def _split_logarithm(x: Symbol) -> tuple[Symbol, Symbol]:
    """n and m with x = 2^n m and 1/√2 ≤ m < √2, for a normal positive x."""
    root_half = 0x3FE6A09E667F3BCD
    moved = bits_of(x) + (ONE - root_half)
    # Under the exponent bits of 2^52, an integer k reads as the float 2^52 + k.
    n = from_bits((moved >> 52) | 0x4330000000000000) - (2.0**52 + 1023)
    return n, from_bits((moved & (2**52 - 1)) + root_half)


def _split_any_logarithm(x: Symbol) -> tuple[Symbol, Symbol]:
    tiny = x < 2.0**-1022
    n, m = _split_logarithm(select(tiny, x * 2.0**64, x))
    return select(tiny, n - 64, n), m


def _logarithm(n: Symbol, m: Symbol) -> Symbol:
    """ln m is 2 atanh s, with s = (m - 1) / (m + 1)."""
    f = m - 1
    s = f / (m + 1)
    beyond = (s * s) * polynomial(s * s, (TWO_THIRDS[0], *LOGARITHM))
    return fma(n, LN2[0], fma(s, beyond - f, f))  # 2s = f - s f


def log_of_normal(x: Symbol) -> Symbol:
    """ln x, for an x that is known to be positive, finite and not subnormal."""
    return _logarithm(*_split_logarithm(x))


def _special_logarithm(x: Symbol, usual: Symbol) -> Symbol:
    special = select(x == 0, -math.inf, select(x < 0, math.nan, x))
    return select((x > 0) & (x < math.inf), usual, special)


def log(x: Symbol) -> Symbol:
    return _special_logarithm(x, _logarithm(*_split_any_logarithm(x)))


def log1p(x: Symbol) -> Symbol:
    total = 1 + x
    lost = (x - (total - 1)) / total
    return log(total) + select(is_nan(lost), 0.0, lost)


def _exact_product(a: Operand, b: Symbol) -> tuple[Symbol, Symbol]:
    """The rounded product, and what the rounding lost."""
    return a * b, fma(a, b, -(a * b))


def _exact_sum(large: Symbol, small: Symbol) -> tuple[Symbol, Symbol]:
    return large + small, (large - (large + small)) + small


def _long_logarithm(x: Symbol) -> tuple[Symbol, Symbol]:
    """ln x as a sum of two floats. A power's exponent magnifies the error up to 700 times."""
    n, m = _split_any_logarithm(x)
    f = m - 1
    s = f / (m + 1)
    s_lost = fma(-s, f, f - 2 * s) / (m + 1)
    square, square_lost = _exact_product(s, s)
    cube, cube_lost = _exact_product(s, square)
    cube_lost = fma(s, square_lost, cube_lost)
    third, third_lost = _exact_product(TWO_THIRDS[0], cube)
    whole, whole_lost = _exact_product(LN2[0], n)

    total, first_lost = _exact_sum(whole, 2 * s)
    total, second_lost = _exact_sum(total, third)
    lost = fma(n, LN2[1], whole_lost + first_lost + second_lost + third_lost)
    lost = fma(cube, TWO_THIRDS[1], fma(cube_lost, TWO_THIRDS[0], lost))
    lost = fma(2 * s_lost, 1 + square, lost)
    return _exact_sum(total, fma(cube * square, polynomial(square, LOGARITHM), lost))


def _scaled_logarithm(x: Symbol, factor: tuple[float, float]) -> Symbol:
    """It is rounded only once, so a power of the base gives a whole number, as `floor` needs."""
    logarithm, lost = _long_logarithm(x)
    small = fma(logarithm, factor[1], lost * factor[0])
    return _special_logarithm(x, fma(logarithm, factor[0], small))


def log2(x: Symbol) -> Symbol:
    return _scaled_logarithm(x, LOG2_E)


def log10(x: Symbol) -> Symbol:
    return _scaled_logarithm(x, LOG10_E)


def power(x: Symbol, y: Symbol) -> Symbol:
    logarithm, logarithm_lost = _long_logarithm(abs(x))
    exponent, lost = _exact_product(y, _special_logarithm(abs(x), logarithm))
    lost = select(abs(exponent) < 750, fma(y, logarithm_lost, lost), 0.0)
    n, q = _split_exponential(exponent, lost)
    size = select((y == 0) | (x == 1) | (x == -1) & ~is_nan(y), 1.0, _scaled(q + 1, n))

    whole = floor(y) == y
    odd = whole & (floor(y * 0.5) != y * 0.5)
    undefined = (x < 0) & (x > -math.inf) & ~whole
    return select(undefined, math.nan, select(odd, apply("copysign", size, x), size))


def rough_reciprocal(x: Symbol, halvings: int = 0) -> Symbol:
    """x^(-1 / 2^halvings) to within 13 %, for 0 < x < 1e307. It is as cheap as one addition.

    A float's bits, read as an integer, are nearly linear in its logarithm.
    """
    return from_bits(word(ONE + (ONE >> halvings)) - (bits_of(x) >> halvings))


FORMULAS: dict[str, Callable[..., Symbol]] = {
    function.__name__: function
    for function in (
        *(sin2pi, cos2pi, sin_of_turns, cos_of_turns, sin, cos, tan, asin, acos, atan2),
        *(exp, expm1, sinh, cosh, tanh, log, log1p, log2, log10, hypot, fraction, modulo),
        *(small_sin, small_cos, small_modulo),
    )
} | {"pow": power, "small_sin_of_turns": sin2pi}
