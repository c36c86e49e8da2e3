"""Three times of the 4D map: when P forgets the set, when it falls, and when an orbit fills."""

from __future__ import annotations

import math
from typing import TYPE_CHECKING

import numpy as np

from ..results.estimate import Estimate
from ..systems.grid import Grid
from ..systems.maps import Map
from .claims import DEPARTURE_RATIO, crossing
from .sampling import Walk
from .time_scale import quantile

if TYPE_CHECKING:
    from pandas import DataFrame

FILLED = 0.9  # the share of the islands' cells that an orbit must have visited
PEAK_FROM = 3e-3  # the τβ² below which the volumes belong to the chaotic sea


def set_time(ratios: DataFrame, seed: int) -> Estimate[float]:
    """The τ from which the two strips' level sets differ in volume by less than 10 %.

    `ratios` holds P of B[0.1] over P of B[0.3]. Neighbouring points count the same cycles, so their
    errors are taken to be fully correlated. The curve is judged for as long as its error is below
    a third of those 10 %.
    """
    ratios = ratios[(ratios.error / ratios.P < 0.1 / 3).cummin()]
    shift = np.random.default_rng(seed).normal(size=(1000, 1))
    drawn = (ratios.P.to_numpy() + shift * ratios.error.to_numpy()) * DEPARTURE_RATIO
    return _from_log(crossing(np.log(ratios.tau), np.abs(drawn - 1), 0.1))


def fall_time(volumes: DataFrame, beta: float, seed: int) -> Estimate[float]:
    """The τ at which the volume that returns in an e-fold of τ has fallen to half of its peak."""
    rows = volumes[volumes.scaled_tau >= PEAK_FROM]
    drawn = np.random.default_rng(seed).normal(rows.volume, rows.error, (1000, len(rows)))
    shares = drawn / drawn.max(axis=1, keepdims=True)
    return _from_log(crossing(np.log(rows.scaled_tau / beta**2), shares, 0.5))


def fill_time(
    system: Map, islands: np.ndarray, orbits: int, limit: float, seed: int
) -> Estimate[float]:
    """The median time by which an orbit has visited the share FILLED of the cells `islands`."""
    walk = Walk(system, Grid(len(islands)), orbits, seed)
    visited, times = np.zeros((orbits, islands.size + 1), bool), np.full(orbits, np.inf)
    while walk.age < limit and math.isnan(quantile(times, 0.5).value):
        steps = max(walk.age // 100, 10)  # so each time is known to 1 %
        for cells in walk.cells(steps):
            visited[np.arange(orbits), cells] = True
        is_full = visited[:, np.flatnonzero(islands)].mean(axis=1) >= FILLED
        times[is_full & np.isinf(times)] = walk.age
    return quantile(times, 0.5)


def _from_log(log: Estimate[float]) -> Estimate[float]:
    return Estimate(1.0, log.error) * math.exp(log.value)
