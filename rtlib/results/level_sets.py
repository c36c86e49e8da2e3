"""P(τ) as a ratio of volumes: μ(S_τ) / μ(D), where S_τ reaches the set after exactly τ steps."""

from functools import cached_property
from typing import NamedTuple

import numpy as np

from .. import checks
from .bins import TAU, this_long_or_longer
from .ensemble import Ensemble
from .estimate import Estimate, jackknife, single
from .survival import Curve, Times

SINGLE = 16  # levels below this are never pooled
WIDEST = np.log(2)  # a window reaches from τ / 2 to 2τ at most
FEWEST = 8  # points in each half of it
STEEPEST = 5  # by which the lower half may exceed the upper, as it does for P ~ τ^-3.3


class Level(NamedTuple):
    """The volume of one level set in each sample, and two relative errors of it."""

    samples: np.ndarray
    counting: float
    width: float


class LevelSets(Ensemble):
    """The result of `level_sets`. It is a `Survival`, and volumes are shares of the domain.

    >>> curve = rt.level_sets(rt.CatMap(), rt.Strip(0.1), limit=100, points=1e5)
    >>> round(curve.total(100).value)  # Kac
    5
    """

    @property
    def departure_volume(self) -> Estimate[float]:
        """μ(D), which is the volume of the first level set."""
        level = self._level(1)
        return single(level.samples, level.samples[0] * level.counting)

    @property
    def mean(self) -> float:
        """The mean of τ: Σ P(τ) up to the limit."""
        return self.total(self._known).value

    @property
    def doubts(self) -> tuple[str, ...]:
        """What is doubtful about the result or its map, in the words of the warnings."""
        doubts = list(super().doubts)
        if lost := self._hits.exits[:, -2].sum():
            doubts.append(f"{lost} points left the domain, so the map does not keep volume there")
        if (departing := self._hits.counts[:, 1].sum()) < 100:
            doubts.append(f"μ(D) rests on only {departing} points, and so does all of P: take more")
        return tuple(doubts)

    def total(self, until: float, since: float = 1) -> Estimate[float]:
        """Σ P(τ), which needs no pooling of levels, and so is the most precise of the results.

        Args:
            until: The last τ of the sum, up to the limit.
            since: The first.

        >>> rt.level_sets(rt.CatMap(), rt.Strip(0.1), limit=10, points=1e4).total(1)
        1 ± 0
        """
        last = self._within_limit("until", until, least=1)
        since = checks.whole("since", since, 1, last)
        if last == 1:
            return Estimate(1.0, 0.0)
        departing, rest = self._level(1), self._between(max(since, 2) - 0.5, last + 0.5)
        with np.errstate(invalid="ignore", divide="ignore"):
            samples = rest.samples / departing.samples
            one_point = 1 / (self.orbits * departing.samples[0])  # the error if there is none
            least = np.fmax(samples[0] * np.hypot(departing.counting, rest.counting), one_point)
            return single(samples + (since == 1), least)

    def volume_beyond(self, tau: float) -> Estimate[float]:
        """The volume that has not reached the set after `tau` steps, islands and all.

        >>> curve = rt.level_sets(rt.StandardMap(), rt.Strip(0.1), limit=1000, points=1e5)
        >>> round(curve.volume_beyond(1000).value, 2)
        0.08
        """
        samples = self._beyond(self._within_limit("tau", tau, least=0) + 0.5)
        return single(samples, np.sqrt(samples[0] * (1 - samples[0]) / self.orbits))

    def _estimate(self, tau: float | Times) -> Estimate[np.ndarray]:
        samples = self._samples(tau)
        if not self.horizon:
            return jackknife(samples)
        counting, width = (np.interp(np.ceil(tau), self._curve.tau, each) for each in self._errors)
        value, error = jackknife(samples, least=samples[0] * counting)
        return Estimate(value, np.hypot(error, value * width))

    def _within_limit(self, name: str, tau: float, least: int) -> int:
        if checks.whole(name, tau, least) > self._known:
            raise ValueError(f"{name}={tau:g} is beyond the limit, {self._known:g}")
        return int(tau)

    @cached_property
    def _curve(self) -> Curve:
        if not self._levels:
            return Curve(np.empty(0), np.empty((3, 0)))
        volumes = np.transpose([level.samples for level in self._levels.values()])
        return Curve(np.array(list(self._levels)), volumes / volumes[:, :1])

    @cached_property
    def _errors(self) -> tuple[np.ndarray, np.ndarray]:
        """The relative errors of P that come from counting, and from the windows' width."""
        counting = np.array([level.counting for level in self._levels.values()])
        width = np.array([level.width for level in self._levels.values()])
        return np.append(0, np.hypot(counting[1:], counting[0])), width

    @cached_property
    def _levels(self) -> dict[int, Level]:
        """At every τ up to 128, and then at 50 a decade, for as long as there are points."""
        times = np.rint(10 ** (np.arange(106, 50 * 18) / 50))
        times = np.concatenate([np.arange(1, 129), times])
        levels = {}
        for tau in [*times[times < self._known].astype(int).tolist(), self._known]:
            level = self._level(tau) if tau > 0 and self.orbits else None
            if level is None or not (level.samples > 0).all():
                break
            levels[tau] = level
        return levels

    def _level(self, tau: int) -> Level:
        """From the level itself if it has enough points, or the narrowest window that has."""
        enough = max(400, 2 * np.sqrt(self.orbits)) ** -0.5
        alone = self._between(tau - 0.5, tau + 0.5)
        if tau < SINGLE or alone.counting <= enough and tau < 1000:
            return alone
        edges = None
        for reach in WIDEST * 2.0 ** np.arange(-7, 0.1, 0.5):
            top = min(np.log(tau) + reach, np.log(self._known + 0.5))
            wider = np.exp(top + reach * np.linspace(-2, 0, 5))
            lower, upper = self._between(wider[0], wider[2]), self._between(wider[2], wider[4])
            # Where P falls fast it need be no power law, and a wide window would hide that.
            is_steep = lower.samples[0] > STEEPEST * upper.samples[0]
            if edges is not None and is_steep and lower.counting < 1 / FEWEST:
                break
            edges = wider
            if edges[-1] - edges[0] >= 4 and self._between(edges[0], edges[-1]).counting <= enough:
                break
        fitted = self._fitted(tau, np.asarray(edges))

        # A step in P is lost in a window, but may show in the level itself.
        miss = abs(alone.samples[0] / fitted.samples[0] - 1) if fitted.samples[0] else 0.0
        shows = alone.counting < 1 / FEWEST and miss > 3 * np.hypot(alone.counting, fitted.counting)
        return alone if shows else fitted

    def _fitted(self, tau: int, edges: np.ndarray) -> Level:
        """By the power law through the two halves of a window. Its quarters show how it bends."""
        lower, upper = self._between(edges[0], edges[2]), self._between(edges[2], edges[4])
        if (
            max(lower.counting, upper.counting) > FEWEST**-0.5
            or not (lower.samples * upper.samples).all()
        ):
            return Level(0 * lower.samples, np.inf, np.inf)
        reach = np.log(edges[2] / edges[0])
        offset = np.log(tau / edges[2]) / reach  # 0 in the middle; near the limit, up to 1
        rise = np.log(upper.samples / lower.samples)
        middle = np.sqrt(lower.samples * upper.samples) / reach / _sinhc(rise / 2)
        samples = middle * np.exp(rise * offset) / tau
        counting = np.hypot((0.5 - offset) * lower.counting, (0.5 + offset) * upper.counting)

        quarters = [self._between(a, b) for a, b in zip(edges, edges[1:], strict=False)]
        first, second, third, fourth = (
            max(each.samples[0], 0.5 / self.orbits) for each in quarters
        )
        bend = np.log(first * fourth / (second * third))  # is c in ln(volume) = c offset² + ...
        noise = sum(min(each.counting, 1) ** 2 for each in quarters)
        width = np.sqrt(max(bend**2 - noise, 0)) * max(abs(offset**2 - 1 / 3), 1 / 3)
        twist = np.log(fourth * second**3 / (first * third**3))  # twice a step in the middle
        step = np.sqrt(max(twist**2 - 4 * 5 * noise, 0)) / 4  # if it exceeds twice its own error
        return Level(samples, float(counting), float(np.hypot(width, step)))

    def _between(self, low: float, high: float) -> Level:
        """The levels between these two, each of which stands for the times within ½ of it."""
        samples = self._beyond(low) - self._beyond(high)
        from_low, from_high = np.interp([low + 0.5, high + 0.5], self._lasting.tau, self._squares)
        if from_low == from_high:  # no point at all
            return Level(0 * samples, np.inf, 0)
        return Level(samples, np.sqrt(from_low - from_high) / (samples[0] * self.orbits), 0)

    def _beyond(self, time: float) -> np.ndarray:
        tau, samples = self._lasting.tau, self._lasting.samples
        k = min(max(int(np.searchsorted(tau, time + 0.5)), 1), len(tau) - 1)
        share = (time + 0.5 - tau[k - 1]) / (tau[k] - tau[k - 1])
        return samples[:, k - 1] * (1 - share) + samples[:, k] * share

    @cached_property
    def _squares(self) -> np.ndarray:
        """The summed squares of the weights that end at each time of `_lasting`, or later."""
        squares = this_long_or_longer(self._hits.squares).astype(float)
        return squares[np.searchsorted(TAU, self._lasting.tau)]


def _sinhc(x: np.ndarray) -> np.ndarray:
    return np.divide(np.sinh(x), x, out=np.ones_like(x), where=x != 0)
