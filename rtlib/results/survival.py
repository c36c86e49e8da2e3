"""P(τ) = Prob(time ≥ τ), and the statistics of any such curve."""

from __future__ import annotations

from collections.abc import Callable, Sequence
from typing import TYPE_CHECKING, NamedTuple, TypeAlias, overload

import numpy as np

from .. import checks
from ..systems.clocks import STEPS, Clock
from . import bins, display
from .estimate import Estimate, allowing_for_skew, jackknife, single

if TYPE_CHECKING:
    from matplotlib.axes import Axes

Times: TypeAlias = np.ndarray | Sequence[float]


class _First(int):
    """The default of `since`. It is 1 on the clock "steps", and the beginning on any other."""


FIRST = _First(1)
UNSHARED_CYCLES = 4  # that are allowed for in the error of a ratio, besides those that were seen


class Curve(NamedTuple):
    """P at the increasing times `tau`, which begin at one tick, or at 0 if P is below 1 there.

    Attributes:
        tau: The times. P is interpolated linearly between them.
        samples: Row 0 is P from all the data, and each later one is P without one group.
        counting: The variance of ln P that the number of independent events alone gives, if known.
        trusted: The time beyond which those events are too few for an error to mean much.
        clock: Which times can occur.
        mean_times: If durations are summed, the mean of the times from each `tau` to the next.
    """

    tau: np.ndarray
    samples: np.ndarray
    counting: np.ndarray | None = None
    trusted: float = np.inf
    clock: Clock = STEPS
    mean_times: np.ndarray | None = None


class Survival:
    """A curve P(τ) = Prob(time ≥ τ) with errors. Runs and tails are such curves too.

    Beyond its `horizon` it gives NaN and a warning, never a guess. On the clock "time", every τ is
    in the unit of the durations, and a sum over P is an integral.

    >>> curve = rt.recurrences(rt.CatMap(), rt.Strip(0.1), 1e6).residence
    >>> curve.at(1)
    1 ± 0

    To add a statistic that is a sum over P, such as a moment, call `_weighted_sum` as `total` does.
    Work any other out for each row of `self._samples(tau)`, and hand the results to `single`, which
    makes an error of their scatter. That is right for a smooth statistic, but not for one that
    moves in jumps, such as the median of whole numbers. For `LevelSets` such an error is that
    scatter alone, without the error of its fitted windows.
    """

    def __init__(self, curve: Curve) -> None:
        self._given = curve

    def __repr__(self) -> str:
        return f"<Survival: τ up to {self.horizon:.3g}>"

    @property
    def horizon(self) -> float:
        """The longest τ that is resolved, or 0."""
        return self._as_time(self._curve.tau.max(initial=0))

    @property
    def reliable_until(self) -> float:
        """The longest τ up to which the error can be trusted and is within half of P, or 0."""
        if not self.horizon:
            return 0
        tau = self._curve.tau
        value, error = self.at(tau)
        reliable = (error <= value / 2) & (tau <= self._curve.trusted)
        return self._as_time(tau[np.logical_and.accumulate(reliable)].max(initial=0))

    @property
    def mean(self) -> float:
        """The mean time: Σ P(τ) up to the horizon. With a heavy tail it is a lower bound."""
        return self.total(self.horizon or self._curve.clock.tick).value

    @property
    def doubts(self) -> tuple[str, ...]:
        """What is doubtful about the result, in the words of the warnings that it gave."""
        return ()

    @overload
    def at(self, tau: float) -> Estimate[float]: ...
    @overload
    def at(self, tau: Times) -> Estimate[np.ndarray]: ...
    def at(self, tau: float | Times) -> Estimate[float] | Estimate[np.ndarray]:
        """P(τ) and its standard error. Inside a wide bin they are interpolated.

        Args:
            tau: A time or an array of times. A fraction of a step is rounded up.

        >>> p, error = run.at(100)
        """
        value, error = self._estimate(tau)
        return Estimate(
            value, allowing_for_skew(value, np.hypot(error, self._interpolation_error(tau)))
        )

    @overload
    def survival(self, tau: float) -> float: ...
    @overload
    def survival(self, tau: Times) -> np.ndarray: ...
    def survival(self, tau: float | Times) -> float | np.ndarray:
        """P(τ) alone, for a time or an array of times `tau`.

        >>> run.survival([1, 10]).round(2)
        array([1.  , 0.06])
        """
        return self.at(tau).value

    @overload
    def survival_error(self, tau: float) -> float: ...
    @overload
    def survival_error(self, tau: Times) -> np.ndarray: ...
    def survival_error(self, tau: float | Times) -> float | np.ndarray:
        """The standard error of P(τ) alone, for a time or an array of times `tau`.

        >>> print(run.survival_error(1))
        0.0
        """
        return self.at(tau).error

    def total(self, until: float, since: float = FIRST) -> Estimate[float]:
        """Σ P(τ): the part of the mean that short times account for.

        Args:
            until: The last τ of the sum.
            since: The first. By default the sum leaves out no short time.

        >>> run.total(1)
        1 ± 0
        """
        return self._weighted_sum(np.ones_like, since, until)

    def exponent(self, low: float, high: float) -> Estimate[float]:
        """γ in P ~ τ^-γ, by least squares in log-log at 20 points a decade.

        Its error is statistical only: where the curve bends, γ depends on the window.

        Args:
            low: The first τ of the window.
            high: The last.

        >>> gamma = run.exponent(1e2, 1e3)
        """
        low, high = self._window(low, high)
        count = 2 + int(20 * np.log10(high / low))
        tau = np.unique(self._curve.clock.nearest(np.geomspace(low, high, count)))
        return self._decay(tau, np.log(tau))

    def rate(self, low: float, high: float) -> Estimate[float]:
        """κ in P ~ exp(-κτ), by least squares in ln P at up to 50 evenly spaced times.

        Args:
            low: The first τ of the window.
            high: The last.

        >>> kappa = run.rate(5, 10)
        """
        tau = np.unique(self._curve.clock.nearest(np.linspace(*self._window(low, high), 50)))
        return self._decay(tau, tau)

    @overload
    def local_slope(self, tau: float, decades: float = 0.5) -> Estimate[float]: ...
    @overload
    def local_slope(self, tau: Times, decades: float = 0.5) -> Estimate[np.ndarray]: ...
    def local_slope(
        self, tau: float | Times, decades: float = 0.5
    ) -> Estimate[float] | Estimate[np.ndarray]:
        """-d log P / d log τ, which shows whether there is a power law at all.

        Args:
            tau: A time or an array of times.
            decades: The width of the window, which is centred on τ.

        >>> slopes, errors = run.local_slope([10, 100], decades=1)
        """
        clock = self._curve.clock
        middle = clock.rounded_up(tau)
        reach = 10 ** (checks.positive("decades", decades) / 2)
        low = np.maximum(clock.nearest(middle / reach), clock.tick)
        high = np.maximum(clock.nearest(middle * reach), low + clock.tick)
        before, after = self._samples(low), self._samples(high)
        if (after == 0).any():
            checks.warn(
                "too few orbits reach this τ: a slope that rests on one group of them has no error "
                "bar, so it is NaN. Take a smaller τ, or run longer"
            )
        ratio = before / np.where((after > 0).all(axis=0), after, np.nan)
        width, counting = (
            np.log(high / low),
            self._counting_variance(high) - self._counting_variance(low),
        )
        value, error = jackknife(np.log(ratio) / width, least=np.sqrt(counting) / width)
        return Estimate(value, np.hypot(error, np.hypot(self._blur(low), self._blur(high)) / width))

    def lagged(self, lag: int) -> Survival:
        """The curve predicted for the exact lag-set: P(τ + lag) / P(1 + lag).

        Args:
            lag: How many images are added to the set.

        >>> predicted = run.lagged(5).at(100)
        """
        lag = checks.whole("lag", lag, 0)
        if self._curve.clock != STEPS:
            raise ValueError('a lag counts steps, so only a curve on the clock "steps" predicts it')
        if lag >= self.horizon:
            raise ValueError(self._unresolved(lag + 1))
        known, last = self._curve.tau, self.horizon - lag
        tau = np.append(known[(known > 0) & (known < last)], last)
        samples = _ratio(self._samples(tau + lag), self._samples([1 + lag]))
        counting = self._counting_variance(tau + lag) - self._counting_variance(1 + lag)
        return Survival(Curve(tau, samples, counting, self._curve.trusted - lag))

    def relative_to(self, other: Survival) -> Survival:
        """The curve P / P_other. Its errors allow for the two having come from the same orbits.

        Args:
            other: The curve to divide by.

        >>> gain = run.lagged(5).relative_to(run).at(100)
        """
        if self._curve.clock.name != other._curve.clock.name:
            raise ValueError('one curve is on the clock "steps", and the other on "time"')
        shorter = self if self.horizon <= other.horizon else other
        tau, clock = shorter._curve.tau, shorter._curve.clock
        above, below = self._samples(tau), other._samples(tau)
        trusted = min(self._curve.trusted, other._curve.trusted)
        if len(above) == len(below):  # leave the same group out of both
            # One cycle more or less changes a curve of n cycles by 1 / n, which is its variance.
            one_cycle = np.fmax.accumulate(np.fmax(self._variance(tau), other._variance(tau)))
            unseen = UNSHARED_CYCLES * one_cycle**2
            return _Ratio(Curve(tau, _ratio(above, below), unseen, trusted, clock))
        # They cannot share orbits, so leave out the groups of one and then those of the other.
        samples = np.vstack([_ratio(above, below[:1]), _ratio(above[:1], below[1:])])
        counting = self._counting_variance(tau) + other._counting_variance(tau)
        return Survival(Curve(tau, samples, counting, trusted, clock))

    def plot(self, ax: Axes | None = None, **style: object) -> Axes:
        """Draw P(τ) in log-log, in a band of one standard error. No matplotlib setting changes.

        Args:
            ax: Where to draw; by default in a new figure.
            **style: For the line, such as `label` or `color`.

        Returns:
            The axes of the curve.

        >>> ax = run.plot()
        """
        from . import drawing  # matplotlib is slow to import

        ax = ax or drawing.new_axes(self._draw_beside)
        tau = self._times_up_to(self._curve.tau[self._curve.samples[0] > 0].max(initial=0))
        if self.horizon:
            drawing.curve(ax, tau, self.at(tau), True, **style)
        return ax

    def _repr_html_(self) -> str:
        from . import drawing

        picture = (
            drawing.thumbnail(self.plot, self._draw_beside)
            if self.horizon > self._curve.clock.tick
            else b""
        )
        reach = f"τ = {self.horizon:.3g}, reliably {self.reliable_until:.3g}"
        return display.card(self._facts() | {"reach": reach}, self.doubts, picture)

    def _facts(self) -> dict[str, str]:
        """What a notebook shows, besides the reach."""
        return {}

    @property
    def _draw_beside(self) -> display.Painter | None:
        """What fills a panel to the left of the curve, if there is something to show."""
        return None

    @property
    def _curve(self) -> Curve:
        return self._given

    def _as_time(self, time: float) -> float:
        return int(time) if self._curve.clock == STEPS else float(time)

    def _times_up_to(self, longest: float) -> np.ndarray:
        """Twenty times a decade, for a picture or a table."""
        tau, (p, *_), clock = self._curve.tau, self._curve.samples, self._curve.clock
        if not clock.continuous:
            return bins.times(round(longest / clock.tick)) * clock.tick
        if not longest:
            return np.empty(0)
        first = tau[p >= 0.99 * p[min(1, len(p) - 1)]].max()  # until then, P has hardly fallen
        first = np.clip(first / 2, clock.tick, longest / 10)
        times = 10 ** (np.arange(np.floor(20 * np.log10(first)), 20 * np.log10(longest) + 1) / 20)
        return times[times <= longest]

    def _samples(self, tau: float | Times) -> np.ndarray:
        """P at these times: in the first row from all the data, then without each group."""
        times, known, samples = (
            self._curve.clock.rounded_up(tau),
            self._curve.tau,
            self._curve.samples,
        )
        if not len(known) or (times > self.horizon).any():
            checks.warn(
                f"{self._unresolved(times.max(initial=1))}: the answer there is NaN, "
                "and needs a longer run"
            )
        if not len(known):
            return np.full((3, *times.shape), np.nan)
        return np.array([np.interp(times, known, row, right=np.nan) for row in samples])

    def _weighted_sum(
        self, weight: Callable[[np.ndarray], np.ndarray], since: float, until: float
    ) -> Estimate[float]:
        """Σ weight(τ) P(τ), by the trapezoidal rule where the bins are wide."""
        known, clock = self._curve.tau, self._curve.clock
        begin, end = self._ends_of_sum(since, until)
        first, last = begin, end
        if not clock.continuous:  # P(τ) holds for the tick that ends at τ
            first = (clock.whole_ticks(begin) + 1) * clock.tick
            last = max(first, float(clock.rounded_up(end)))
        tau = np.union1d(known[(known > first) & (known < last)], [first, last])
        samples = self._samples(tau)

        drops = (tau[:-1] + tau[1:] - (0 if clock.continuous else clock.tick)) / 2
        if self._curve.mean_times is not None and len(known) > 1:  # where a bin's events lie
            bin_ = np.searchsorted(known, tau[:-1]).clip(0, len(known) - 2)
            is_whole = (known[bin_] == tau[:-1]) & (known[bin_ + 1] == tau[1:])
            drops = np.where(is_whole, self._curve.mean_times[bin_], drops)
        weights = weight(tau.astype(float)) * np.diff(drops, prepend=begin, append=end)
        # d(Σ w P) = Σ w P d(ln P), so the weights of ln P are w P.
        return single(samples @ weights, self._counting_error(tau, weights * samples[0]))

    def _ends_of_sum(self, since: float, until: float) -> tuple[float, float]:
        """The ends of the integral. That from `since` - 1 is the sum from the step `since`."""
        if self._curve.clock == STEPS:
            steps = checks.whole("until", until)
            return checks.whole("since", since, 1, steps) - 1, steps
        begin = 0.0 if since is FIRST else checks.real("since", since)
        if not 0 <= begin <= checks.positive("until", until):
            raise ValueError(f"since must be from 0 to until={until:g}, not {since!r}")
        return begin, until

    def _estimate(self, tau: float | Times) -> Estimate[np.ndarray]:
        samples = self._samples(tau)
        return jackknife(samples, least=samples[0] * np.sqrt(self._counting_variance(tau)))

    def _variance(self, tau: np.ndarray) -> np.ndarray:
        """That of ln P."""
        value, error = self._estimate(tau)
        return _ratio(error, value) ** 2

    def _interpolation_error(self, tau: float | Times) -> np.ndarray:
        """The error of linear interpolation inside a wide bin.

        It is half the bin's width, times the larger change of slope at the bin's two ends.
        """
        known, times = self._curve.tau, self._curve.clock.rounded_up(tau)
        if len(known) < 2:
            return np.zeros(times.shape)
        slopes = np.diff(self._curve.samples[0]) / np.diff(known)
        kinks = np.abs(np.diff(slopes, prepend=slopes[0], append=slopes[-1]))
        k = np.searchsorted(known, times).clip(1, len(known) - 1)
        is_between = (times > known[k - 1]) & (times < known[k])
        return is_between * np.maximum(kinks[k - 1], kinks[k]) * (known[k] - known[k - 1]) / 2

    def _blur(self, tau: np.ndarray) -> np.ndarray:
        """The interpolation error of ln P. It matters if a few durations make P a staircase."""
        if not (self._curve.clock.continuous and self.horizon):
            return np.zeros(np.shape(tau))
        p = np.interp(tau, self._curve.tau, self._curve.samples[0])
        return _ratio(self._interpolation_error(tau), p)

    def _counting_variance(self, tau: float | Times) -> np.ndarray:
        """The variance of ln P(τ) if all events are independent; 0 if that is not known."""
        if self._curve.counting is None or not self.horizon:
            return np.zeros(np.shape(tau))
        return np.interp(self._curve.clock.rounded_up(tau), self._curve.tau, self._curve.counting)

    def _counting_error(self, tau: np.ndarray, weights: np.ndarray) -> float:
        """The counting error of Σ_k weights[k] ln P(tau[k]).

        ln P is a sum of independent drops, and a drop before tau[j] lowers P at all later times.
        So the variance is Σ_j (the variance of drop j) × (Σ_{k ≥ j} weights[k])².
        """
        later_weights = np.cumsum(weights[::-1])[::-1]
        return float(
            np.sqrt(np.diff(self._counting_variance(tau), prepend=0).clip(0) @ later_weights**2)
        )

    def _window(self, low: float, high: float) -> tuple[float, float]:
        low, high = checks.interval("the window", (low, high))
        clock = self._curve.clock
        if low < clock.tick:
            raise ValueError(f"the window must begin at τ ≥ {clock.tick:g}, not {low:g}")
        if high > self.horizon:
            raise ValueError(f"{self._unresolved(high)}, so there is no fit for this window")
        if clock.nearest(low) == clock.nearest(high):
            raise ValueError(f"the window ({low:g}, {high:g}) holds fewer than two whole times")
        return low, high

    def _decay(self, tau: np.ndarray, against: np.ndarray) -> Estimate[float]:
        """The least-squares slope of -ln P(tau) against x: -Σ (x - x̄) ln P / Σ (x - x̄)²."""
        samples = self._samples(tau)
        if not (samples > 0).all():
            raise ValueError(
                f"only one group of orbits reaches τ = {tau[-1]:g}, which is too few for a fit: "
                "narrow the window or run longer"
            )
        if tau[-1] > (reliable_until := self.reliable_until):
            checks.warn(
                f"this fit reaches τ = {tau[-1]:g}, but P is reliable only up to "
                f"{reliable_until:g}, so its error may be too small. End it there, or run longer"
            )
        centred = against - against.mean()
        weights = -centred / (centred @ centred)  # of least squares
        value, error = single(np.log(samples) @ weights, self._counting_error(tau, weights))
        return Estimate(value, float(np.hypot(error, np.linalg.norm(weights * self._blur(tau)))))

    def _unresolved(self, tau: float) -> str:
        if not self.horizon:
            return "no cycle has closed, so nothing is resolved"
        return f"τ = {tau:g} is beyond the longest time that is resolved, {self.horizon:g}"


class _Ratio(Survival):
    """Two curves may count the same few cycles by chance. Their ratio then shows no scatter."""

    def _estimate(self, tau: float | Times) -> Estimate[np.ndarray]:
        value, scatter = jackknife(self._samples(tau))
        return Estimate(value, np.hypot(scatter, value * np.sqrt(self._counting_variance(tau))))


def _ratio(above: np.ndarray, below: np.ndarray) -> np.ndarray:
    return above / np.where(below > 0, below, np.nan)
