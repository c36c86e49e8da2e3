"""sin 2πx and cos 2πx, for symbols, for numbers and arrays, and inside numba's code."""

from collections.abc import Callable
from functools import cache
from typing import TypeVar, cast

import numba
from numba.extending import overload

from .values.arrays import each, holds_symbols, without_wrapping
from .vector.elementary import ROUNDER, SINE_OF_TURNS
from .vector.intrinsics import flip_if_odd, fma
from .vector.program import Program
from .vector.symbols import apply
from .vector.tape import input_symbol

Turns = TypeVar("Turns")


def sin2pi(x: Turns) -> Turns:
    """sin 2πx, to within 1e-15 for `abs(x) < 1e15`. The built-in maps use it.

    Args:
        x: An angle in turns: a number, an array, or a coordinate in a map's step.

    >>> rt.sin2pi(np.array([0.25, 0.75]))
    array([ 1., -1.])
    """
    return _evaluate("sin2pi", x)


def cos2pi(x: Turns) -> Turns:
    """cos 2πx, to within 1e-15 for `abs(x) < 1e15`.

    Args:
        x: An angle in turns: a number, an array, or a coordinate in a map's step.

    >>> print(rt.cos2pi(0.25))
    0.0
    """
    return _evaluate("cos2pi", x)


def _evaluate(name: str, x: Turns) -> Turns:
    if holds_symbols(x):
        return cast(Turns, each(lambda turns: apply(name, turns), x))
    if isinstance(x, float):  # numba would take a second to make its ufunc
        return cast(Turns, _program(name).apply_to_number(x))
    return _UFUNCS[name](without_wrapping(x))


@cache
def _program(name: str) -> Program:
    return Program([apply(name, input_symbol(0))])


def _sine(x: float) -> float:
    """`elementary.sin2pi`, operation for operation."""
    half_turns = fma(2.0, x, ROUNDER)
    r = fma(-0.5, half_turns - ROUNDER, x)
    square = r * r
    total = fma(square, SINE_OF_TURNS[7], SINE_OF_TURNS[6])
    for k in (4, 2, 0):
        total = fma(square * square, total, fma(square, SINE_OF_TURNS[k + 1], SINE_OF_TURNS[k]))
    return total * flip_if_odd(r, half_turns)


def _cosine(x: float) -> float:
    return sin2pi(0.25 - abs(x - ((x + ROUNDER) - ROUNDER)))


def _register(public: Callable, formula: Callable) -> Callable:
    overload(public, strict=False, jit_options={"forceinline": True})(lambda x: formula)
    return numba.vectorize(formula)


_UFUNCS = {"sin2pi": _register(sin2pi, _sine), "cos2pi": _register(cos2pi, _cosine)}
