"""The built-in maps, each written as a user would write it. All act on the unit torus."""

import math
from collections.abc import Callable
from typing import Any

import numpy as np
from numba.cpython.unsafe.tuple import tuple_setitem

from . import checks
from .maps import Map
from .simd import fma
from .sine import cos2pi, sin2pi

TURN = 2 * math.pi


def _swapped(state: tuple) -> tuple:
    for j in range(0, len(state), 2):
        state = tuple_setitem(tuple_setitem(state, j, state[j + 1]), j + 1, state[j])
    return state


def _chain(kicks: tuple[float, ...], beta: float) -> tuple[Callable, Callable]:
    """The step and the inverse of a chain of standard maps, exact on the lattice."""
    strong = max(map(abs, kicks)) + 2 * abs(beta) > 0.99

    def step(state: tuple, params: tuple) -> tuple:
        new, pull = state, -0.0
        for j in range(0, len(state), 2):
            force = params[j // 2] * sin2pi(state[j]) + pull
            if j + 2 < len(state):
                pull = params[-1] * sin2pi(state[j] - state[j + 2])
                force -= pull
            if strong:
                force -= np.rint(force)
            # With |force| < 1, adding 5 rounds it to a multiple of 2^-50. The sum then stays
            # below 8 and is exact, so the map is a bijection. The wrap removes the 5.
            new = tuple_setitem(new, j, fma(2.0, state[j], -state[j + 1]) + (force + 5.0))
            new = tuple_setitem(new, j + 1, state[j])
        return new

    def inverse(state: tuple, params: tuple) -> tuple:
        return _swapped(step(_swapped(state), params))

    return step, inverse


class StandardMap(Map):
    """McMillan's form: x' = 2x - y + K sin 2πx, y' = x. Chirikov's parameter is 2πK."""

    def __init__(self, K: float = 0.65) -> None:
        params = (checks.real("K", K),)
        step, inverse = _chain(params, 0.0)
        super().__init__(step, 2, params, inverse, lattice=True)


class CoupledStandardMaps(Map):
    """An open chain of standard maps, one for each K, with coordinates (x1, y1, x2, y2, ...).

    For neighbours j and j + 1, β sin 2π(x_j - x_j+1) is taken from the kick of the first and
    added to that of the second. Two maps are the 4D map of Sala, Artuso and Manchein.
    """

    def __init__(self, K: Any = (0.65, 0.60), beta: float = 1e-4) -> None:
        kicks = checks.reals("K", K)
        if len(kicks) < 2:
            raise ValueError(f"K must hold one value for each of two or more maps, not {K!r}")
        step, inverse = _chain(kicks, checks.real("beta", beta))
        super().__init__(step, 2 * len(kicks), (*kicks, beta), inverse, lattice=True)


class ChirikovMap(Map):
    """The standard map in (x, p): p' = p + (K / 2π) sin 2πx, x' = x + p'."""

    def __init__(self, K: float = 0.65 * TURN) -> None:
        def step(state: tuple, params: tuple) -> tuple:
            p = state[1] + params[0] / TURN * sin2pi(state[0])
            return state[0] + p, p

        def inverse(state: tuple, params: tuple) -> tuple:
            x = state[0] - state[1]
            return x, state[1] - params[0] / TURN * sin2pi(x)

        super().__init__(step, 2, (checks.real("K", K),), inverse)


class FroeschleMap(Map):
    """Two Chirikov maps, (x1, p1, x2, p2), each also kicked by (ξ / 2π) sin 2π(x1 + x2)."""

    def __init__(self, K: Any = (2.25, 3.0), xi: float = 1.0) -> None:
        def kicks(x1: float, x2: float, params: tuple) -> tuple:
            both = params[2] * sin2pi(x1 + x2)
            return (params[0] * sin2pi(x1) + both) / TURN, (params[1] * sin2pi(x2) + both) / TURN

        def step(state: tuple, params: tuple) -> tuple:
            x1, p1, x2, p2 = state
            f1, f2 = kicks(x1, x2, params)
            return x1 + (p1 + f1), p1 + f1, x2 + (p2 + f2), p2 + f2

        def inverse(state: tuple, params: tuple) -> tuple:
            x1, p1, x2, p2 = state
            f1, f2 = kicks(x1 - p1, x2 - p2, params)
            return x1 - p1, p1 - f1, x2 - p2, p2 - f2

        super().__init__(step, 4, (*checks.reals("K", K, 2), checks.real("xi", xi)), inverse)


class ABCMap(Map):
    """x' = x + A sin z + C cos y, y' = y + B sin x' + A cos z, z' = z + C sin y' + B cos x',
    with each angle divided by 2π to lie in [0, 1)."""

    def __init__(self, A: float = 2.0, B: float = 1.5, C: float = 1.0) -> None:
        def step(state: tuple, params: tuple) -> tuple:
            (x, y, z), (a, b, c) = state, params
            x += (a * sin2pi(z) + c * cos2pi(y)) / TURN
            y += (b * sin2pi(x) + a * cos2pi(z)) / TURN
            return x, y, z + (c * sin2pi(y) + b * cos2pi(x)) / TURN

        def inverse(state: tuple, params: tuple) -> tuple:
            (x, y, z), (a, b, c) = state, params
            z -= (c * sin2pi(y) + b * cos2pi(x)) / TURN
            y -= (b * sin2pi(x) + a * cos2pi(z)) / TURN
            return x - (a * sin2pi(z) + c * cos2pi(y)) / TURN, y, z

        params = checks.real("A", A), checks.real("B", B), checks.real("C", C)
        super().__init__(step, 3, params, inverse)


class CatMap(Map):
    """Arnold's cat map: x' = 2x + y, y' = x + y."""

    def __init__(self) -> None:
        def step(state: tuple, params: tuple) -> tuple:
            return 2 * state[0] + state[1], state[0] + state[1]

        def inverse(state: tuple, params: tuple) -> tuple:
            return state[0] - state[1], 2 * state[1] - state[0]

        super().__init__(step, 2, (), inverse, lattice=True)
