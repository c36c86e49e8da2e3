"""Where the two maps are during long cycles, and the resonances of their frequencies."""

from __future__ import annotations

import math
from itertools import product
from typing import NamedTuple

import numpy as np

from .. import checks
from ..methods.orbits import orbit
from ..methods.trapped import Cycles
from ..results.estimate import Estimate
from ..systems.maps import Map

STAGES = {"before": (0.003, 0.01), "in": (0.05, 0.2), "after": (0.5, 5.0)}  # the fall, in τβ²


def windows(beta: float) -> dict[str, tuple[int, int]]:
    """The least and the greatest τ of each stage."""
    steps = checks.positive("beta", beta) ** -2
    return {
        stage: (round(low * steps), round(high * steps)) for stage, (low, high) in STAGES.items()
    }


class Stay(NamedTuple):
    """A cycle's τ, and the shares of it for which the first map, the second and both are in."""

    tau: int
    first: float
    second: float
    both: float


def stays(system: Map, cycles: Cycles, first: np.ndarray, second: np.ndarray) -> list[Stay]:
    """`first` and `second` say which cells of a grid lie in each map's islands."""
    found = []
    for start, tau in zip(cycles.starts, cycles.times.tolist(), strict=True):
        x1, y1, x2, y2 = (orbit(system, start, tau) * len(first)).astype(np.int32).T
        one, two = first[x1, y1], second[x2, y2]
        found.append(Stay(tau, one.mean(), two.mean(), (one & two).mean()))
    return found


def mostly(shares: list[float]) -> Estimate[float]:
    """The part of the cycles whose share is above ½, with two added to each side (Agresti and
    Coull), so that none or all of them still has an error."""
    count = len(shares) + 4
    part = (sum(share > 0.5 for share in shares) + 2) / count
    return Estimate(part, math.sqrt(part * (1 - part) / count))


class Resonance(NamedTuple):
    """The line m1 ν1 + m2 ν2 = n."""

    m1: int
    m2: int
    n: int

    @property
    def order(self) -> int:
        return abs(self.m1) + abs(self.m2)


def resonances(nu1: tuple[float, float], nu2: tuple[float, float], order: int) -> list[Resonance]:
    """Each line up to this order that meets the window, once, and the lowest orders first."""
    found = []
    for m1, m2 in product(range(order + 1), range(-order, order + 1)):
        corners = [m1 * a + m2 * b for a, b in product(nu1, nu2)]
        for n in range(math.ceil(min(corners)), math.floor(max(corners)) + 1):
            line = Resonance(m1, m2, n)
            if line.order <= order and (m1, m2) > (0, 0) and math.gcd(*line) == 1:
                found.append(line)
    return sorted(found, key=lambda line: line.order)
