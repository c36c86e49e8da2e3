"""The statistics by which the paper's claims are judged."""

from __future__ import annotations

import math
import warnings
from collections.abc import Mapping, Sequence
from typing import TYPE_CHECKING, NamedTuple, TypeAlias

import numpy as np
from numpy.typing import ArrayLike

from ..methods.orbits import iterate
from ..results.estimate import Estimate, samples_of_mean, single, verdict
from ..results.survival import Survival
from ..systems.maps import Map
from ..systems.regions import Region

if TYPE_CHECKING:
    from xarray import DataArray

Case: TypeAlias = tuple[float, float]  # the coupling, and the strip's half-width

GOLDEN = (5**0.5 - 1) / 2
UNKNOWN = Estimate(math.nan, math.nan)
PAPER_EXPONENTS = {0.1: 0.9, 0.3: 0.8}  # by the strip's half-width
DEPARTURE_RATIO = 0.16 / 0.24  # μ(D) of B[0.1] over that of B[0.3]
PAPER_REACH = 10**7  # the longest τ in the paper


def curve_name(beta: float, halfwidth: float) -> str:
    """As the tables have it."""
    return f"beta {beta:g} B {halfwidth:g}"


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
        self.append(Verdict(claim, quantity, *allowed, *estimate, verdict(estimate, allowed)))
        print(f"{self[-1].verdict:12}  {quantity} = {estimate}")


def at(curve: Survival, tau: float) -> Estimate[float]:
    """P(τ), or UNKNOWN if the run is too short."""
    return curve.at(tau) if tau <= curve.horizon else UNKNOWN


def exponent(curve: Survival, low: float, high: float) -> Estimate[float]:
    """γ over this window, or UNKNOWN if the curve is not reliable that far."""
    return _fitted(curve, low, high) if high <= curve.reliable_until else UNKNOWN


def _fitted(curve: Survival, low: float, high: float) -> Estimate[float]:
    try:
        with warnings.catch_warnings():
            warnings.filterwarnings("ignore", "this fit reaches")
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
    sums: Mapping[float, Estimate[float]], uncoupled: float, ergodic: float, seed: int
) -> Estimate[float]:
    """log10 of the coupling at which a sum of P is halfway from `uncoupled` to `ergodic`.

    `sums` are for couplings a decade apart, so the error includes the spread of a value that
    could lie anywhere in its decade. Beyond them all we know is the side: that counts a decade.
    """
    logs = np.log10(sorted(sums))
    values, errors = np.transpose([sums[beta] for beta in sorted(sums)])
    if np.isnan(values).any():
        return UNKNOWN
    drawn = np.random.default_rng(seed).normal(values, errors, (1000, len(sums)))
    filled = np.maximum.accumulate((drawn - uncoupled) / (ergodic - uncoupled), axis=1)
    crossings = [np.interp(0.5, row, logs, left=logs[0] - 1, right=logs[-1] + 1) for row in filled]
    return Estimate(float(np.mean(crossings)), float(np.hypot(np.std(crossings), 12**-0.5)))


def crossing(x: ArrayLike, drawn: np.ndarray, level: float) -> Estimate[float]:
    """The x at which a curve falls below `level` for good, by linear interpolation.

    Each row of `drawn` is the curve with its errors drawn anew. The result is UNKNOWN if more than
    one row in forty has no such fall within the range of `x`.
    """
    x, found = np.asarray(x), []
    for y in drawn:
        above = np.flatnonzero(y >= level)
        if len(above) and (k := above[-1]) + 1 < len(y):
            found.append(np.interp(level, y[[k + 1, k]], x[[k + 1, k]]))
    if len(found) < 0.975 * len(drawn):
        return UNKNOWN
    return Estimate(float(np.mean(found)), float(np.std(found)))


def spread_over(low: float, high: float, count: int) -> list[float]:
    """Values that cover a range evenly, by the golden ratio. A longer list begins with the same."""
    return [round(low + (high - low) * ((k * GOLDEN + 0.5) % 1), 4) for k in range(count)]


class Fit(NamedTuple):
    """The exponent of one map from τ = 1e3 to the end of a window, and to a decade before it."""

    K: float
    exponent: float
    error: float
    earlier_exponent: float
    reliable_until: int


def fit_of(K: float, tail: Survival, end: int) -> Fit:
    """Unreliable curves are fitted too, since they have the deepest traps."""
    earlier = _fitted(tail, 1e3, end / 10).value
    return Fit(K, *_fitted(tail, 1e3, end), earlier, int(tail.reliable_until))


def average(values: Sequence[float]) -> Estimate[float]:
    """The plain mean. Its error comes from their scatter, which holds their own errors too."""
    if len(values) < 2:
        return UNKNOWN
    return single(samples_of_mean(np.array(values)))
