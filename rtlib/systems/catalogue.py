"""The built-in maps, each written as a user would write it. All act on the unit torus.

Stored runs resume to the bit, so not even the order of a sum here may change.
"""

import math
from collections.abc import Callable, Mapping, Sequence
from typing import cast

import numpy as np
from numpy.typing import ArrayLike

from .. import checks
from ..compiler import cos2pi, sin2pi
from .fingerprints import Fingerprint
from .maps import Map

TURN = 2 * math.pi

State = Sequence[float]


class _BuiltIn(Map):
    """Files know one of our maps by its class and its values, and not by its code.

    So a checkpoint outlives any upgrade that leaves the dynamics alone.
    """

    @property
    def settings(self) -> dict[str, object]:
        return self._named_params()

    def with_settings(self, settings: Mapping[str, object]) -> Map:
        return cast(Callable[..., Map], type(self))(**settings)

    def _fingerprint(self) -> Fingerprint:
        return {"name": type(self).__name__, "code": None}

    def _folds(self) -> bool:
        return False  # each of these maps is one to one


def _chain(kicks: Sequence[float], beta: float) -> tuple[Callable, Callable]:
    """The step and the inverse of a chain of standard maps, exact on the lattice."""
    force_may_reach_one = max(map(abs, kicks)) + 2 * abs(beta) > 0.99

    def step(state: State, params: State) -> State:
        x, y = state[::2], state[1::2]
        forces = [params[j] * sin2pi(x[j]) for j in range(len(x))]
        for j in range(len(x) - 1):
            pull = params[-1] * sin2pi(x[j] - x[j + 1])
            forces[j] -= pull
            forces[j + 1] += pull
        image: list[float] = []
        for j, force in enumerate(forces):
            if force_may_reach_one:
                force -= np.rint(force)
            # With |force| < 1, adding 5 rounds it to a multiple of 2^-50. The sum then stays
            # below 8 and is exact, so the map is a bijection. The wrap removes the 5.
            image += [(x[j] + x[j] - y[j]) + (force + 5.0), x[j]]
        return tuple(image)

    def swapped(state: State) -> State:
        return tuple(state[k ^ 1] for k in range(len(state)))

    def inverse(state: State, params: State) -> State:
        return swapped(step(swapped(state), params))

    return step, inverse


class StandardMap(_BuiltIn):
    """The standard map in McMillan's form: x' = 2x - y + K sin 2πx, y' = x.

    Args:
        K: The kick. Chirikov's parameter is 2πK.

    >>> rt.iterate(rt.StandardMap(K=0.5), (0.25, 0.75))
    array([0.25, 0.25])
    """

    def __init__(self, K: float = 0.65) -> None:
        params = (checks.real("K", K),)
        step, inverse = _chain(params, 0.0)
        super().__init__(step, 2, params, inverse, lattice=True)

    def _coordinate_names(self) -> list[str]:
        return ["x", "y"]

    def _named_params(self) -> dict[str, object]:
        (K,) = self.params
        return {"K": K}


class CoupledStandardMaps(_BuiltIn):
    """An open chain of standard maps, with coordinates (x1, y1, x2, y2, ...).

    Two of them are the 4D map of Sala, Artuso and Manchein.

    Args:
        K: The kick of each map.
        beta: The coupling. For neighbours j and j + 1, β sin 2π(x_j - x_j+1) is taken from the
            kick of the first and added to that of the second.

    >>> rt.CoupledStandardMaps(K=(0.65, 0.6, 0.55)).dim
    6
    """

    def __init__(self, K: ArrayLike = (0.65, 0.60), beta: float = 1e-4) -> None:
        kicks, beta = checks.reals("K", K), checks.real("beta", beta)
        if len(kicks) < 2:
            raise ValueError(f"K must hold one value for each of two or more maps, not {K!r}")
        step, inverse = _chain(kicks, beta)
        super().__init__(step, 2 * len(kicks), (*kicks, beta), inverse, lattice=True)

    def _coordinate_names(self) -> list[str]:
        return [f"{name}{j + 1}" for j in range(self.dim // 2) for name in "xy"]

    def _named_params(self) -> dict[str, object]:
        *kicks, beta = self.params
        return {"K": tuple(kicks), "beta": beta}


class ChirikovMap(_BuiltIn):
    """The standard map in (x, p): p' = p + (K / 2π) sin 2πx, x' = x + p'.

    Args:
        K: Chirikov's parameter. The last invariant circle breaks at 0.9716.

    >>> rt.ChirikovMap(1.5)
    ChirikovMap(K=1.5)
    """

    def __init__(self, K: float = 0.65 * TURN) -> None:
        def step(x: float, p: float, K: float) -> State:
            p += K / TURN * sin2pi(x)
            return x + p, p

        def inverse(x: float, p: float, K: float) -> State:
            x -= p
            return x, p - K / TURN * sin2pi(x)

        super().__init__(step, 2, checks.real("K", K), inverse)


class FroeschleMap(_BuiltIn):
    """Two Chirikov maps, (x1, p1, x2, p2), each also kicked by (ξ / 2π) sin 2π(x1 + x2).

    Args:
        K: Chirikov's parameter for each of the two.
        xi: The coupling ξ.

    >>> rt.iterate(rt.FroeschleMap(), (0.5, 0, 0.5, 0))  # the elliptic point
    array([0.5, 0. , 0.5, 0. ])
    """

    def __init__(self, K: ArrayLike = (2.25, 3.0), xi: float = 1.0) -> None:
        def kicks(x1: float, x2: float, params: State) -> State:
            both = params[2] * sin2pi(x1 + x2)
            return (params[0] * sin2pi(x1) + both) / TURN, (params[1] * sin2pi(x2) + both) / TURN

        def step(state: State, params: State) -> State:
            x1, p1, x2, p2 = state
            f1, f2 = kicks(x1, x2, params)
            return x1 + (p1 + f1), p1 + f1, x2 + (p2 + f2), p2 + f2

        def inverse(state: State, params: State) -> State:
            x1, p1, x2, p2 = state
            f1, f2 = kicks(x1 - p1, x2 - p2, params)
            return x1 - p1, p1 - f1, x2 - p2, p2 - f2

        strengths, xi = checks.reals("K", K, 2), checks.real("xi", xi)
        super().__init__(step, 4, (*strengths, xi), inverse)

    def _named_params(self) -> dict[str, object]:
        *kicks, xi = self.params
        return {"K": tuple(kicks), "xi": xi}


class ABCMap(_BuiltIn):
    """x' = x + A sin z + C cos y, y' = y + B sin x' + A cos z, z' = z + C sin y' + B cos x'.

    Each angle is divided by 2π, to lie in [0, 1).

    Args:
        A: The strength of the terms in z.
        B: That of the terms in x.
        C: That of the terms in y.

    >>> rt.ABCMap()
    ABCMap(A=2.0, B=1.5, C=1.0)
    """

    def __init__(self, A: float = 2.0, B: float = 1.5, C: float = 1.0) -> None:
        def step(x: float, y: float, z: float, A: float, B: float, C: float) -> State:
            x += (A * sin2pi(z) + C * cos2pi(y)) / TURN
            y += (B * sin2pi(x) + A * cos2pi(z)) / TURN
            return x, y, z + (C * sin2pi(y) + B * cos2pi(x)) / TURN

        def inverse(x: float, y: float, z: float, A: float, B: float, C: float) -> State:
            z -= (C * sin2pi(y) + B * cos2pi(x)) / TURN
            y -= (B * sin2pi(x) + A * cos2pi(z)) / TURN
            return x - (A * sin2pi(z) + C * cos2pi(y)) / TURN, y, z

        params = checks.real("A", A), checks.real("B", B), checks.real("C", C)
        super().__init__(step, 3, params, inverse)


class CatMap(_BuiltIn):
    """Arnold's cat map: x' = 2x + y, y' = x + y. It is ergodic, and has no islands.

    >>> rt.iterate(rt.CatMap(), (0.25, 0.125))
    array([0.625, 0.375])
    """

    def __init__(self) -> None:
        def step(x: float, y: float) -> State:
            return 2 * x + y, x + y

        def inverse(x: float, y: float) -> State:
            return x - y, 2 * y - x

        super().__init__(step, 2, (), inverse, lattice=True)
