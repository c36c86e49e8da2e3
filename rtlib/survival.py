"""P(τ) = Prob(time ≥ τ), with jackknife errors from independent groups."""

from typing import Any, NamedTuple

import numpy as np

from . import checks
from .counting import BINS, EDGES

TAU = EDGES[:BINS]  # the smallest time in each bin
WIDTH = np.diff(EDGES)[:BINS]


class Estimate(NamedTuple):
    """A value and its standard error."""

    value: Any
    error: Any

    def __format__(self, spec: str) -> str:
        if np.ndim(self.value):
            return ", ".join(format(Estimate(*pair), spec) for pair in np.broadcast(*self))
        spec = spec or ".4g"
        return f"{self.value:{spec}} ± {self.error:{spec if spec[-1] == 'f' else '.2g'}}"

    def __str__(self) -> str:
        return format(self)

    def __mul__(self, factor: Any) -> "Estimate":  # type: ignore[override]
        return Estimate(self.value * factor, self.error * abs(factor))

    def __rmul__(self, factor: Any) -> "Estimate":  # type: ignore[override]
        return self * factor  # a tuple would repeat itself


def leave_one_out(groups: np.ndarray) -> np.ndarray:
    """The sum of all groups, then the sum without each in turn."""
    kept = 1 - np.eye(len(groups) + 1, len(groups), -1, dtype=groups.dtype)
    return np.stack([groups[row > 0].sum(axis=0) for row in kept])


def jackknife(samples: np.ndarray) -> Estimate:
    """From a quantity computed on each row of `leave_one_out`."""
    return Estimate(
        samples[0], np.sqrt(len(samples) - 2) * np.std(samples[1:] - samples[0], axis=0)
    )


def kaplan_meier(closed: np.ndarray, open_: np.ndarray) -> np.ndarray:
    """P at each TAU, from histograms of finished lengths and of the ages of unfinished ones.

    A cycle that is open at age c is known to have outlasted c - 1, but not c. In a wide bin
    it has been at risk, on average, for just under half of the bin.
    """
    beyond = np.cumsum((closed + open_)[..., ::-1], axis=-1)[..., ::-1]
    at_risk = beyond - open_ * ((WIDTH + 1) / (2 * WIDTH))
    lasted = np.divide(at_risk - closed, at_risk, out=np.ones(closed.shape), where=closed > 0)
    return np.cumprod(np.concatenate([np.ones_like(lasted[..., :1]), lasted[..., :-1]], -1), -1)


def bin_of(times: np.ndarray) -> np.ndarray:
    return np.searchsorted(TAU, times, side="right") - 1


def _whole_times(tau: Any) -> np.ndarray:
    """Round up, but not for the rounding error in a value such as 10 ** log10(20)."""
    tau = np.asarray(tau, float)
    if not (tau >= 0).all():
        raise ValueError("tau must not be negative or NaN")
    return np.where(np.isclose(tau, np.rint(tau), 1e-13, 0), np.rint(tau), np.ceil(tau))


class Survival:
    """A survival curve. Beyond `horizon` it gives NaN and a warning, never a guess."""

    def __init__(self, tau: np.ndarray, samples: np.ndarray) -> None:
        self._tau, self._samples = tau, samples

    def _curve(self) -> tuple[np.ndarray, np.ndarray]:
        """Increasing times from 1, and P at them, in rows as from `leave_one_out`."""
        return self._tau, self._samples

    @property
    def horizon(self) -> int:
        """The longest τ that is resolved, or 0."""
        tau, _ = self._curve()
        return int(tau[-1]) if len(tau) else 0

    @property
    def reliable_until(self) -> int:
        """The longest τ up to which the error of P stays within half of P, or 0."""
        tau, samples = self._curve()
        value, error = jackknife(samples)
        return int(tau[np.logical_and.accumulate(error <= value / 2)].max(initial=0))

    def survival(self, tau: Any) -> Any:
        """P(τ), for a number or an array. Inside a wide bin it is interpolated."""
        return self._at(tau)[0]

    def survival_error(self, tau: Any) -> Any:
        """The standard error of P(τ)."""
        return jackknife(self._at(tau)).error

    def at(self, tau: Any) -> Estimate:
        """P(τ) and its standard error together."""
        return jackknife(self._at(tau))

    def exponent(self, low: float, high: float) -> Estimate:
        """γ in P ~ τ^-γ: least squares in log-log, at 20 points a decade from `low` to `high`."""
        low, high = checks.interval("the window", (low, high))
        if low < 1:
            raise ValueError(f"the window must begin at τ ≥ 1, not {low:g}")
        if high > self.horizon:
            raise ValueError(f"{self._unresolved(high)}, so there is no exponent for this window")
        tau = np.unique(np.rint(np.geomspace(low, high, 2 + int(20 * np.log10(high / low)))))
        if len(tau) < 2:
            raise ValueError(f"the window ({low:g}, {high:g}) holds fewer than two whole times")
        samples = self._at(tau)
        if not (samples > 0).all():
            raise ValueError(
                f"only one group of orbits reaches τ = {high:g}, which is too few to resolve an "
                "exponent: narrow the window or run longer"
            )
        value, error = jackknife(-np.polyfit(np.log(tau), np.log(samples.T), 1)[0])
        return Estimate(float(value), float(error))

    def local_slope(self, tau: Any, decades: float = 0.5) -> Estimate:
        """-d log P / d log τ over a window of this many decades, centred on τ."""
        tau = _whole_times(tau)
        reach = 10 ** (checks.positive("decades", decades) / 2)
        low = np.maximum(np.rint(np.divide(tau, reach)), 1)
        high = np.maximum(np.rint(np.multiply(tau, reach)), low + 1)
        before, after = self._at(low), self._at(high)
        if (after == 0).any():
            checks.warn("a slope that rests on one group of orbits is not resolved: it is NaN")
        ratio = before / np.where((after > 0).all(axis=0), after, np.nan)
        return jackknife(np.log(ratio) / np.log(high / low))

    def lagged(self, lag: int) -> "Survival":
        """The curve predicted for the exact lag-set: P(τ + lag) / P(1 + lag)."""
        lag, (tau, _) = checks.whole("lag", lag, 0), self._curve()
        if lag >= self.horizon:
            raise ValueError(self._unresolved(lag + 1))
        tau = np.append(tau[tau < self.horizon - lag], self.horizon - lag)
        samples = self._at(tau + lag)
        return Survival(tau, samples / np.where(samples[:, :1] > 0, samples[:, :1], np.nan))

    def total(self, until: float) -> Estimate:
        """Σ P(τ) up to `until`: the part of Kac's mean that these times account for."""
        known, until = self._curve()[0], checks.whole("until", until)
        tau = np.append(known[known < until], until)
        samples = self._at(tau)
        sums = np.trapezoid(samples, tau) + (samples[:, 0] + samples[:, -1]) / 2
        return Estimate(*map(float, jackknife(sums)))

    def relative_to(self, other: "Survival") -> "Survival":
        """The curve P / P_other. Its errors allow for the two having come from the same orbits."""
        tau = min(self._curve()[0], other._curve()[0], key=lambda known: known.max(initial=0))
        above, below = self._at(tau), other._at(tau)
        if len(above) != len(below):
            # They cannot share orbits, so leave out the groups of one and then of the other.
            above, below = (
                np.vstack([above, above[[0] * (len(below) - 1)]]),
                np.vstack([below[[0] * len(above)], below[1:]]),
            )
        return Survival(tau, above / np.where(below > 0, below, np.nan))

    def _at(self, tau: Any) -> np.ndarray:
        tau, (known, samples) = _whole_times(tau), self._curve()
        if not len(known) or (tau > self.horizon).any():
            checks.warn(f"{self._unresolved(tau.max(initial=1))}: the answer there is NaN")
        if not len(known):
            return np.full((3, *tau.shape), np.nan)
        return np.array([np.interp(tau, known, row, right=np.nan) for row in samples])

    def _unresolved(self, tau: float) -> str:
        if not self.horizon:
            return "no cycle has closed, so nothing is resolved"
        return f"τ = {tau:g} is beyond the longest time that is resolved, {self.horizon:g}"
