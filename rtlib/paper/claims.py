"""The statistics by which the paper's claims are judged."""

from __future__ import annotations

import math
from collections.abc import Mapping
from typing import TYPE_CHECKING, NamedTuple

import numpy as np

from ..methods.orbits import iterate
from ..results.estimate import Estimate
from ..results.survival import Survival
from ..systems.maps import Map
from ..systems.regions import Region

if TYPE_CHECKING:
    from xarray import DataArray

UNKNOWN = Estimate(math.nan, math.nan)
PAPER_EXPONENTS = {0.1: 0.9, 0.3: 0.8}  # by the strip's half-width
PAPER_REACH = 10**7  # the longest τ in the paper


class Verdict(NamedTuple):
    claim: str
    quantity: str
    low: float
    high: float
    value: float
    error: float
    verdict: str


class Ledger(list[Verdict]):
    """The verdicts so far."""

    def check(
        self, claim: str, quantity: str, allowed: tuple[float, float], estimate: Estimate[float]
    ) -> None:
        """Note and print whether the estimate ± 2σ lies wholly inside or outside `allowed`."""
        (low, high), (value, error) = allowed, estimate
        verdict = "not resolved"
        if low <= value - 2 * error and value + 2 * error <= high:
            verdict = "agrees"
        elif value + 2 * error < low or value - 2 * error > high:
            verdict = "disagrees"
        self.append(Verdict(claim, quantity, low, high, value, error, verdict))
        print(f"{verdict:12}  {quantity} = {estimate}")


def at(curve: Survival, tau: float) -> Estimate[float]:
    """P(τ), or UNKNOWN if the run is too short."""
    return curve.at(tau) if tau <= curve.horizon else UNKNOWN


def exponent(curve: Survival, low: float, high: float) -> Estimate[float]:
    """γ over this window, or UNKNOWN if the run does not resolve it."""
    try:
        return curve.exponent(low, high)
    except ValueError:
        return UNKNOWN


def departure_over_arrival(system: Map, region: Region, seed: int) -> Estimate[float]:
    """μ(D) / μ(A), from a million random points of the unit torus."""
    points = np.random.default_rng(seed).random((10**6, system.dim))
    now, before = region.contains(points), region.contains(iterate(system, points, -1))
    departing, arriving = (before & ~now).sum(), (now & ~before).sum()
    return Estimate(departing / arriving, np.sqrt(1 / departing + 1 / arriving))


def areas_over_survival(exact: DataArray, run: Survival, tau: int) -> Estimate[float]:
    """[μ(S_τ) / μ(D)] / P(τ), with the areas from the pixels of an exact map."""
    level, p = int((exact == tau).sum()), run.at(tau)
    ratio = level / int((exact == 1).sum()) / p.value
    return Estimate(ratio, ratio * np.hypot(level**-0.5, p.error / p.value))


class Octave(NamedTuple):
    """The mean of P over first ≤ τ ≤ last: from the areas of an exact map, and from a run."""

    first: int
    last: int
    pixels: int
    areas: Estimate[float]
    direct: float


def octaves(exact: DataArray, run: Survival, count: int = 11) -> list[Octave]:
    """Single levels would hold too few pixels, so they are pooled. Beyond the run, NaN."""
    edges = 2 ** np.arange(count + 1)
    pixels = np.histogram(exact, edges - 0.5)[0]
    found = []
    for first, beyond, n in zip(edges.tolist(), edges[1:].tolist(), pixels.tolist(), strict=False):
        levels = np.arange(first, beyond)
        areas = Estimate(n / len(levels) / pixels[0], np.sqrt(n) / len(levels) / pixels[0])
        direct = run.survival(levels).mean() if beyond <= run.horizon else math.nan
        found.append(Octave(first, beyond - 1, n, areas, direct))
    return found


def threshold(
    tails: Mapping[float, Survival], uncoupled: float, ergodic: float, longest: int, seed: int
) -> Estimate[float]:
    """log10 of the coupling at which Σ P up to `longest` is halfway from `uncoupled` to `ergodic`.

    `tails` are for couplings a decade apart, so the error includes the spread of a value that
    could lie anywhere in its decade. Beyond them all we know is the side: that counts a decade.
    """
    if max(tail.horizon for tail in tails.values()) < longest:
        return UNKNOWN
    logs = np.log10(sorted(tails))
    sums = np.array([tails[b].total(min(longest, tails[b].horizon)) for b in sorted(tails)])
    drawn = np.random.default_rng(seed).normal(sums[:, 0], sums[:, 1], (1000, len(tails)))
    filled = np.maximum.accumulate((drawn - uncoupled) / (ergodic - uncoupled), axis=1)
    crossings = [np.interp(0.5, row, logs, left=logs[0] - 1, right=logs[-1] + 1) for row in filled]
    return Estimate(float(np.mean(crossings)), float(np.hypot(np.std(crossings), 12**-0.5)))


class Comparison(NamedTuple):
    beta: float
    halfwidth: float
    tau: int
    ratio: float
    sigmas: float


def compare(beta: float, halfwidth: float, direct: Survival, tail: Survival) -> list[Comparison]:
    """Splitting against a direct run, at each decade from τ = 1e3 where both are reliable."""
    last_decade = int(np.log10(max(min(direct.reliable_until, tail.reliable_until), 1)))
    found = []
    for tau in (10**decade for decade in range(3, last_decade + 1)):
        a, b = direct.at(tau), tail.at(tau)
        sigmas = (b.value - a.value) / np.hypot(a.error, b.error)
        found.append(Comparison(beta, halfwidth, tau, b.value / a.value, sigmas))
    return found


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


def kac_bound(beta: float, halfwidth: float, tail: Survival, until: int) -> KacBound:
    """For a strip. The cautious end takes P and Σ P two standard errors lower."""
    end, cap = min(until, tail.horizon), 1 / (2 * halfwidth)
    start, gamma = min(PAPER_REACH, end), PAPER_EXPONENTS.get(halfwidth, 0.9)
    p, used = tail.at(start), tail.total(start)
    best = latest_end(start, p.value, cap - used.value, gamma)
    cautious = latest_end(start, p.value - 2 * p.error, cap - used.value + 2 * used.error, gamma)
    return KacBound(beta, halfwidth, gamma, start, best, cautious, *tail.total(end), cap)
