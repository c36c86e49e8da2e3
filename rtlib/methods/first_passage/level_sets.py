"""The paper's formula as a method: P(τ) = μ(S_τ) / μ(D), from points spread evenly.

The level set S_τ holds the points that first reach the set after exactly τ steps, and μ(S_1) is
μ(D). So the share of uniform starts that end at step τ estimates μ(S_τ). Far out, a single level
holds too few points, and its volume is read from a power law through a window of levels.
"""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import replace
from functools import cached_property
from itertools import pairwise
from typing import TYPE_CHECKING, NamedTuple

import numpy as np

from ... import checks
from ...engine.tally import GROUPS
from ...results.bins import TAU, this_long_or_longer
from ...results.estimate import Estimate, jackknife, single
from ...results.result import warn_of_own_doubts
from ...results.storage import FilePath
from ...results.survival import Curve, Times
from ...running import diagnostics, rounds
from ...running.pool import Pool
from ...running.starts import draw_many, whole_domain
from ...running.study import Study
from ...systems.clocks import refuse_time
from ...systems.maps import Map
from ...systems.regions import Region
from . import thinning
from .ensemble import LEFT_DOMAIN, Ensemble
from .job import FirstPassage

if TYPE_CHECKING:
    from distributed import Client

FIRST_POOLED = 16  # the levels below this are large, and P is no power law there
ALWAYS_POOLED = 1000  # from here on even the narrowest window holds ten levels
MAX_REACH = np.log(2)  # a window reaches from τ / 2 to 2τ at most
MIN_POINTS = 8  # in each half of a window; fewer give no usable slope
MAX_DROP = 5  # the lower half's volume over the upper's, as for P ~ τ^-3.3


def level_sets(
    system: Map,
    region: Region,
    limit: float = 1e5,
    points: float = 1e6,
    seed: int = 0,
    workers: int | None = None,
    client: Client | None = None,
    progress: bool = True,
    checkpoint: FilePath | None = None,
    checkpoint_every: float = 60,
    *,
    thin_from: float | None = None,
    clock: str = "steps",
) -> LevelSets:
    """P(τ) from volumes, for cycles that are drawn evenly from the departure-set D.

    If a map keeps the uniform measure, the points that first reach the set after exactly τ steps
    have the volume μ(D) P(τ). The samples are independent, nothing is nudged, and nearly all the
    steps go to long cycles. τ is as in `recurrences`.

    Args:
        system: A map that keeps the uniform measure on bounded ranges. It needs no inverse.
        region: The set.
        limit: The longest τ. P is twice as precise at half the limit as at the limit itself. A
            larger one extends a checkpoint.
        points: How many. A larger number extends a checkpoint.
        seed: Decides the points, and a noisy map's draws.
        workers: As in `recurrences`.
        client: As in `recurrences`.
        progress: As in `recurrences`.
        checkpoint: As in `recurrences`.
        checkpoint_every: As in `recurrences`.
        thin_from: The age from which only a random few of the orbits that look regular are
            followed, with more weight. By default it is 4096 if a hundredth of the points look
            regular, and otherwise never. Set it when a few regular orbits take most of the time.
        clock: Only "steps": this method cannot sum durations.

    >>> curve = rt.level_sets(rt.StandardMap(), rt.Strip(0.1), limit=1e4, points=1e5)
    >>> p, error = curve.at(1000)
    """
    refuse_time(clock, "level_sets")
    study, pool = Study(system, (region,)), Pool(workers, client, progress)
    limit, count = checks.whole("limit", limit), checks.whole("points", points, GROUPS)
    if system.measure.determinant is None:
        raise ValueError(
            f"{system!r} keeps no volume in the flow's whole space: give it keep= and lift="
        )
    everywhere = whole_domain(system, "give the map finite ranges=, or use rt.deep_tail")
    if not system.measure.uniform:
        raise ValueError(
            f"{system!r} does not keep the uniform measure, so its P(τ) is no ratio of volumes: "
            "use rt.recurrences"
        )
    if system._folds():
        raise ValueError(
            f"{system!r} folds: it sends two parts of its domain to the same place, so it does not "
            "keep the uniform measure, and its P(τ) is no ratio of volumes: use rt.recurrences"
        )
    study.refuse_lags("the set of level_sets; use curve.lagged(lag)")
    diagnostics.check_sets(study)

    seed = checks.seed(seed)
    job = FirstPassage.of("level_sets", study, everywhere, count, limit, seed, single_times=False)
    if thin_from is not None:
        job = replace(job, setup=job.setup | {"thinning": thinning.checked_age(system, thin_from)})
    elif limit > thinning.FIRST_AGE:
        pilot = draw_many(system, everywhere, thinning.PILOT, [0])
        worthwhile = thinning.is_worthwhile(job.kernel(), system, pilot)
        job = replace(job, setup=job.setup | {"thinning": thinning.FIRST_AGE if worthwhile else 0})
    curve = LevelSets(*rounds.complete(job, pool, checkpoint, checkpoint_every))
    warn_of_own_doubts(curve)
    return curve


class Level(NamedTuple):
    """The volume of one level set, or of several together.

    Attributes:
        samples: The volume in each jackknife sample.
        counting: Its relative error from the number of points, √(Σ weight²) / Σ weight.
        systematic: Its relative error from fitting a power law to a window that is none.
    """

    samples: np.ndarray
    counting: float
    systematic: float


class LevelSets(Ensemble):
    """The result of `level_sets`. It is a `Survival`, and volumes are shares of the domain.

    For a section with a lift, they are shares of the region that the energy allows.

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

    def _own_doubts(self) -> Iterator[str]:
        yield from super()._own_doubts()
        if lost := self._passages.exits[:, LEFT_DOMAIN].sum():
            yield f"{lost} points left the domain, so the map does not keep volume there"
        if (departing := self._passages.counts[:, 1].sum()) < 100:  # an error of 10 %
            yield f"μ(D) rests on only {departing} points, and so does all of P: raise points="

    def _estimate(self, tau: float | Times) -> Estimate[np.ndarray]:
        samples = self._samples(tau)
        if not self.horizon:
            return jackknife(samples)
        counting, systematic = (
            np.interp(np.ceil(tau), self._curve.tau, each) for each in self._errors
        )
        value, error = jackknife(samples, least=samples[0] * counting)
        return Estimate(value, np.hypot(error, value * systematic))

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
        """The relative errors of P that come from counting, and from fitting power laws."""
        counting = np.array([level.counting for level in self._levels.values()])
        systematic = np.array([level.systematic for level in self._levels.values()])
        return np.append(0, np.hypot(counting[1:], counting[0])), systematic

    @cached_property
    def _levels(self) -> dict[int, Level]:
        """The level at every τ up to 128, and then at 50 a decade, as long as there are points."""
        times = np.rint(10 ** (np.arange(106, 50 * 18) / 50))  # from 132 to 1e18
        times = np.concatenate([np.arange(1, 129), times])
        levels = {}
        for tau in [*times[times < self._known].astype(int).tolist(), self._known]:
            level = self._level(tau) if tau > 0 and self.orbits else None
            if level is None or not (level.samples > 0).all():
                break
            levels[tau] = level
        return levels

    def _level(self, tau: int) -> Level:
        """μ(S_τ), from the level itself if it has enough points, or else from a window."""
        # A window should hold 400 points, or 2√N of all N, so that its error falls as N grows.
        wanted_error = max(400, 2 * np.sqrt(self.orbits)) ** -0.5
        alone = self._between(tau - 0.5, tau + 0.5)
        if tau < FIRST_POOLED or alone.counting <= wanted_error and tau < ALWAYS_POOLED:
            return alone
        fitted = self._fitted(tau, self._narrowest_window(tau, wanted_error))

        # A step in P is lost in a window, but shows if the level itself misses the fit by 3 errors.
        miss = abs(alone.samples[0] / fitted.samples[0] - 1) if fitted.samples[0] else 0.0
        is_precise = alone.counting < 1 / MIN_POINTS
        is_a_step = is_precise and miss > 3 * np.hypot(alone.counting, fitted.counting)
        return alone if is_a_step else fitted

    def _narrowest_window(self, tau: int, wanted_error: float) -> np.ndarray:
        """The five edges of its quarters, which are equally wide in ln τ."""
        edges = np.empty(0)
        for reach in MAX_REACH * 2.0 ** np.arange(-7, 0.1, 0.5):
            top = min(np.log(tau) + reach, np.log(self._known + 0.5))
            wider = np.exp(top + reach * np.linspace(-2, 0, 5))
            lower, upper = self._between(wider[0], wider[2]), self._between(wider[2], wider[4])
            # Where P falls fast it need be no power law, and a wide window would hide that.
            is_steep = lower.samples[0] > MAX_DROP * upper.samples[0]
            if len(edges) and is_steep and lower.counting < 1 / MIN_POINTS:
                break
            edges = wider
            has_four_levels = edges[-1] - edges[0] >= 4
            if has_four_levels and self._between(edges[0], edges[-1]).counting <= wanted_error:
                break
        return edges

    def _fitted(self, tau: int, edges: np.ndarray) -> Level:
        """μ(S_τ), from the power law that gives the volumes L and U of the window's two halves.

        Let the window reach from m / e^h to m e^h, and let u = ln(τ / m) / h. A power law is
        τ μ(S_τ) = C e^(s u). Integrating it over each half gives

            s = ln(U / L),    C = √(L U) / h × (s / 2) / sinh(s / 2).

        So ln μ(S_τ) is nearly (½ - u) ln L + (½ + u) ln U, which gives the counting error.
        """
        lower, upper = self._between(edges[0], edges[2]), self._between(edges[2], edges[4])
        too_few = max(lower.counting, upper.counting) > MIN_POINTS**-0.5
        if too_few or not (lower.samples * upper.samples).all():
            return Level(0 * lower.samples, np.inf, np.inf)
        h = np.log(edges[2] / edges[0])
        u = np.log(tau / edges[2]) / h  # 0, unless the limit has pushed the window down
        s = np.log(upper.samples / lower.samples)
        middle = np.sqrt(lower.samples * upper.samples) / h / _sinhc(s / 2)
        counting = np.hypot((0.5 - u) * lower.counting, (0.5 + u) * upper.counting)
        return Level(middle * np.exp(s * u) / tau, float(counting), self._misfit(edges, u))

    def _misfit(self, edges: np.ndarray, u: float) -> float:
        """The relative error of that power law at u, judged by the window's quarters q1 to q4.

        A curvature c u² in the logarithm shows as ln(q1 q4 / q2 q3) = c, and makes the fit miss by
        c (u² - 1/3). A step d in the middle shows in the third difference, ln(q4 q2³ / q1 q3³) =
        -2d, and makes it miss by d / 2. From each, what counting alone would give is taken off.
        """
        quarters = [self._between(a, b) for a, b in pairwise(edges)]
        q1, q2, q3, q4 = (max(each.samples[0], 0.5 / self.orbits) for each in quarters)
        curvature = np.log(q1 * q4 / (q2 * q3))
        curvature_variance = sum(min(each.counting, 1) ** 2 for each in quarters)
        from_curvature = np.sqrt(max(curvature**2 - curvature_variance, 0))
        from_curvature *= max(abs(u**2 - 1 / 3), 1 / 3)

        third_difference = np.log(q4 * q2**3 / (q1 * q3**3))
        its_variance = 5 * curvature_variance  # (1 + 9 + 9 + 1) / (1 + 1 + 1 + 1)
        # Steps are rare, so one counts only beyond two of its standard deviations.
        from_step = np.sqrt(max(third_difference**2 - 2**2 * its_variance, 0)) / 4
        return float(np.hypot(from_curvature, from_step))

    def _between(self, low: float, high: float) -> Level:
        """The levels between two times. Level τ counts as spread from τ - ½ to τ + ½."""
        samples = self._beyond(low) - self._beyond(high)
        from_low, from_high = np.interp([low + 0.5, high + 0.5], self._lasting.tau, self._squares)
        if from_low == from_high:  # no point at all
            return Level(0 * samples, np.inf, 0)
        return Level(samples, np.sqrt(from_low - from_high) / (samples[0] * self.orbits), 0)

    def _beyond(self, time: float) -> np.ndarray:
        """The volume of all levels beyond this time, in each jackknife sample."""
        tau, samples = self._lasting.tau, self._lasting.samples
        k = min(max(int(np.searchsorted(tau, time + 0.5)), 1), len(tau) - 1)
        share = (time + 0.5 - tau[k - 1]) / (tau[k] - tau[k - 1])
        return samples[:, k - 1] * (1 - share) + samples[:, k] * share

    @cached_property
    def _squares(self) -> np.ndarray:
        """The summed squares of the weights that end at each time of `_lasting`, or later."""
        squares = this_long_or_longer(self._passages.squares).astype(float)
        return squares[np.searchsorted(TAU, self._lasting.tau)]


def _sinhc(x: np.ndarray) -> np.ndarray:
    """sinh(x) / x."""
    return np.divide(np.sinh(x), x, out=np.ones_like(x), where=x != 0)
