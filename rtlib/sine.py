"""A sine and a cosine that vectorise. A call to `math.sin` would stop that."""

from collections.abc import Callable
from typing import Any

import numba
from numba.extending import overload

from .simd import flip_if_odd, fma

# Adding this leaves no bits for a fraction, so the sum's last bit is the parity of the integer.
ROUNDER = 1.5 * 2.0**52


def _sine(x: float) -> float:
    half_turns = fma(2.0, x, ROUNDER)
    r = fma(-0.5, half_turns - ROUNDER, x)
    s = r * r
    # The minimax odd polynomial on [-1/4, 1/4], whose error, 9e-17, is below that of rounding.
    # Taking its terms in pairs shortens the chain of dependent operations.
    p = fma(s, -0.6909358848995221, 3.8169974288948176)
    p = fma(s * s, p, fma(s, -15.094471616682208, 42.058688305392074))
    p = fma(s * s, p, fma(s, -76.70585964746957, 81.6052492750263))
    p = fma(s * s, p, fma(s, -41.34170224039508, 6.28318530717958))
    return p * flip_if_odd(r, half_turns)


def _cosine(x: float) -> float:
    return sin2pi(0.25 - abs(x - ((x + ROUNDER) - ROUNDER)))


def sin2pi(x: Any) -> Any:
    """sin 2πx to within 1e-15 for |x| < 1e15, in a map's step or on numbers and arrays."""
    return _UFUNCS[sin2pi](x)


def cos2pi(x: Any) -> Any:
    """cos 2πx to within 1e-15 for |x| < 1e15, in a map's step or on numbers and arrays."""
    return _UFUNCS[cos2pi](x)


def _register(public: Callable, formula: Callable) -> Callable:
    overload(public, strict=False, jit_options={"forceinline": True})(lambda x: formula)
    return numba.vectorize(formula)


_UFUNCS = {sin2pi: _register(sin2pi, _sine), cos2pi: _register(cos2pi, _cosine)}
