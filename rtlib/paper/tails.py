"""The 4D map's tails for cycles drawn evenly from D, by two methods that check each other."""

from __future__ import annotations

import math
import warnings
from collections.abc import Callable, Mapping, Sequence
from itertools import pairwise
from typing import NamedTuple

import numpy as np

from ..methods.first_passage.level_sets import LevelSets
from ..methods.splitting import COLLAPSED, Tail
from ..results import bins
from ..results.estimate import Estimate, allowing_for_skew
from ..results.survival import Survival
from .claims import PAPER_EXPONENTS, PAPER_REACH, UNKNOWN, Case, curve_name

TOLERANCE = 0.3  # the largest relative error of a point that is kept
FIRST_STAGE = 10**6  # splitting is cheap up to here


def half_decades(low: float, high: int) -> list[int]:
    """The times 10^(k/2) from `low` on that are below `high`, and then `high`."""
    times = (round(10 ** (k / 2)) for k in range(37))
    return [*(tau for tau in times if low <= tau < high), high]


def reach(curve: Survival) -> int:
    """The last of its plotted times up to which a curve is reliable, and within the tolerance."""
    tau = bins.times(curve.reliable_until)
    p, error = curve.at(tau)
    return int(tau[np.logical_and.accumulate(error <= TOLERANCE * p)].max(initial=1))


def while_reliable(split_until: Callable[[int], Tail], until: int) -> Tail:
    """Carry a splitting run on by half a decade at a time, until it has too few ancestors."""
    with warnings.catch_warnings():
        warnings.filterwarnings("ignore", COLLAPSED)
        for goal in half_decades(FIRST_STAGE, until):
            tail = split_until(goal)
            if tail.reliable_until < goal:
                break
    return tail


def departure_volume(halfwidth: float) -> float:
    """μ(D) of a strip, exactly."""
    return 2 * halfwidth * (1 - 2 * halfwidth)


def kac_sum(volumes: LevelSets, halfwidth: float, until: int) -> Estimate[float]:
    """Σ P up to `until` for a strip: its cap, less the volume that lasts longer over μ(D)."""
    if until > volumes.parameters["limit"]:
        return UNKNOWN
    room, error = volumes.volume_beyond(until) * (1 / departure_volume(halfwidth))
    return Estimate(1 / (2 * halfwidth) - room, error)


class Point(NamedTuple):
    """The mean of P over first ≤ τ ≤ last. It stands at the τ where a curve ∝ 1/τ has that mean."""

    tau: int
    P: float
    error: float
    method: str
    first: int
    last: int


def points(tail: Survival, volumes: LevelSets, until: int) -> list[Point]:
    """Splitting as far as it reaches, and from there on level sets, in half decades."""
    found = []
    for tau in map(int, bins.times(min(reach(tail), until))):
        p, error = tail.at(tau)
        found.append(Point(tau, p, error, "splitting", tau, tau))
    for before, last in pairwise(half_decades(1, until)):
        if last > found[-1].last:
            p, error = volumes.total(last, since=before + 1) * (1 / (last - before))
            middle = round((last - before) / math.log(last / before))
            error = float(allowing_for_skew(p, error))
            found.append(Point(middle, p, error, "level sets", before + 1, last))
    return found


class Comparison(NamedTuple):
    """Σ P over first ≤ τ ≤ last by both methods, and their distance in standard errors."""

    first: int
    last: int
    splitting: float
    splitting_error: float
    level_sets: float
    level_sets_error: float
    sigmas: float


def compare(tail: Survival, near: LevelSets, far: LevelSets, until: int) -> list[Comparison]:
    """In each decade from τ = 100 that splitting reaches. `near` serves as far as it goes."""
    end = min(reach(tail), until)
    edges = [*(10**k for k in range(2, 18) if 1.5 * 10**k < end), end]
    found = []
    for before, last in pairwise(edges):
        volumes = near if last <= near.parameters["limit"] else far
        split, counted = (each.total(last, since=before + 1) for each in (tail, volumes))
        sigmas = (counted.value - split.value) / math.hypot(split.error, counted.error)
        found.append(Comparison(before + 1, last, *split, *counted, sigmas))
    return found


def labelled(tables: Mapping[Case, Sequence[NamedTuple]]) -> list[dict[str, object]]:
    """The rows of all cases in one table, each with the name of its curve."""
    return [
        {"curve": curve_name(*case), **row._asdict()}
        for case, rows in tables.items()
        for row in rows
    ]


def latest_end(start: float, p: float, room: float, gamma: float) -> float:
    """The τ at which p (τ / start)^-γ, summed from `start` on, has used up `room`."""
    if p <= 0:
        return math.inf
    return start * (1 + (1 - gamma) * max(room, 0) / (start * p)) ** (1 / (1 - gamma))


class KacBound(NamedTuple):
    """By when the paper's exponent would break Kac's `cap` on Σ P, if it went on from `start`."""

    beta: float
    halfwidth: float
    gamma: float
    start: int
    latest_end: float
    cautious_end: float
    sum: float
    sum_error: float
    cap: float

    def __str__(self) -> str:
        total = Estimate(self.sum, self.sum_error)
        return (
            f"β = {self.beta:g}, B[{self.halfwidth:g}]: ΣP = {total} of "
            f"{self.cap:.3f}; γ = {self.gamma} from τ = {self.start:.0e} ends by "
            f"{self.latest_end:.1e} (cautiously, {self.cautious_end:.1e})"
        )


def kac_bound(
    beta: float, halfwidth: float, tail: Survival, volumes: LevelSets, until: int
) -> KacBound:
    """For a strip. The cautious end takes P and Σ P two standard errors lower."""
    cap, gamma = 1 / (2 * halfwidth), PAPER_EXPONENTS.get(halfwidth, 0.9)
    start = min(PAPER_REACH, until, reach(tail))
    p, used = tail.at(start), kac_sum(volumes, halfwidth, start)
    best = latest_end(start, p.value, cap - used.value, gamma)
    cautious = latest_end(start, p.value - 2 * p.error, cap - used.value + 2 * used.error, gamma)
    total = kac_sum(volumes, halfwidth, until)
    return KacBound(beta, halfwidth, gamma, start, best, cautious, *total, cap)
