"""Whether a step has the periods that we wrap it to. If not, the wrap makes it another map."""

import math
from collections.abc import Iterator

import numpy as np

from ..compiler.ops import input_symbol, inputs_of
from .domain import Domain
from .regions import Region, membership, overhangs
from .sets import Ball, Box, Mask, Strip
from .trials import MapUnderTest

COMMON_PERIODS = 0.5, 1.0, 2.0, math.pi, math.tau, 2 * math.tau, 360.0


class PeriodCheck:
    """Compares the periods of a step with those of its domain.

    Attributes:
        aperiodic: The coordinates that we wrap, although the step neither wraps them itself nor
            is periodic in them.
        doubts: Warnings, if our wrap makes the step another map.
    """

    def __init__(self, step: MapUnderTest, by_default: bool, share: float = 1) -> None:
        """`share` is that of the usual number of random points which are tried."""
        domain, self._by_default = step.domain, by_default
        wrapped = np.flatnonzero(domain.periodic).tolist()
        images = (
            step.dynamics.apply(*step.random_points(share))
            if wrapped
            else np.empty((0, domain.dim))
        )
        own = step.dynamics.own_wraps() or _filled_ranges(step, images)
        self._own = {axis: wrap for axis, wrap in own.items() if axis in wrapped}
        unwrapped = [axis for axis in wrapped if axis not in self._own]
        self.aperiodic = [a for a in unwrapped if not _repeats(step, a, np.array(domain.period))]
        self._wrapped_only_by_us = unwrapped if self._own and by_default else []
        self._wrapped_from_elsewhere = [
            a for a, (low, _) in self._own.items() if not _same(low, domain.low[a])
        ]
        self.doubts = list(self._doubts(step, images))

    def doubts_about(self, region: Region, domain: Domain) -> list[str]:
        """Warnings, if our wrap makes this set another than the step's author would expect."""
        if self.doubts:
            return []
        for leaf in region.leaves():
            used = (
                _axes_used(leaf, domain)
                if self._wrapped_only_by_us or self._wrapped_from_elsewhere
                else set()
            )
            for axis in used.intersection(self._wrapped_only_by_us):
                return [
                    f"{leaf} uses coordinate {axis}, which the step does not wrap, but rtlib does. "
                    "Pass periodic=True if it is a circle, or else a flag for each coordinate, as "
                    f"in periodic={[a in self._own for a in range(domain.dim)]}"
                ]
            for axis in used.intersection(self._wrapped_from_elsewhere):
                low, period = self._own[axis]
                if not _is_periodic_set(leaf):
                    return [
                        f"{leaf} gets coordinate {axis} from {domain.low[axis]:g} on, but the step "
                        f"wraps it from {low:g} on: pass ranges=({_formatted(low)}, "
                        f"{_formatted(low + period)}) for it"
                    ]
        return overhangs(region, domain, self.aperiodic if self._by_default else [])

    def _doubts(self, step: MapUnderTest, images: np.ndarray) -> Iterator[str]:
        domain = step.domain
        for axis, (_, period) in self._own.items():
            if not _same(period, domain.period[axis]):
                yield (
                    f"{step.name} wraps coordinate {axis} itself, with period "
                    f"{_formatted(period, True)}, but rtlib wraps it to {_range(domain, axis)}: "
                    f"pass {self._arguments(step, self._true_periods(step))}"
                )
                return

        slack = 1e-9 * domain.extent
        leaves = ((images < domain.low - slack) | (images > domain.high + slack)).any(axis=0)
        for axis in (axis for axis in self.aperiodic if leaves[axis]):
            periods = self._true_periods(step)
            seems = f"period {_formatted(periods[axis], True)}" if periods[axis] else "no period"
            yield (
                f"{step.name} seems to have {seems} in coordinate {axis}, but is wrapped to "
                f"{_range(domain, axis)}, which makes it another map: pass "
                f"{self._arguments(step, periods)}. If that wrap is meant, write it in the step, "
                "with %. For a cylinder, give `periodic` a flag for each coordinate"
            )
            return

    def _true_periods(self, step: MapUnderTest) -> np.ndarray:
        """The period that the step has in each coordinate, or 0.

        A step that wraps some coordinates itself is taken to leave the others unbounded.
        """
        if self._own:
            return np.array([self._own.get(axis, (0.0, 0.0))[1] for axis in range(step.domain.dim)])
        periods = _consistent(step, np.array(step.domain.period))
        for candidate in _candidates(step):
            unexplained = np.array(step.domain.periodic) & (periods == 0)
            tried = _consistent(step, np.where(unexplained, candidate, periods))
            if np.count_nonzero(tried) > np.count_nonzero(periods):
                periods = tried
        return periods

    def _arguments(self, step: MapUnderTest, periods: np.ndarray) -> str:
        """What to pass to rt.Map, for these periods."""
        domain, ranges = step.domain, []
        for axis, period in enumerate(periods.tolist()):
            low, high = domain.low[axis], domain.high[axis]
            if period != domain.period[axis] or axis in self._own:
                low = self._own.get(axis, (0.0,))[0]
                low, high = (low, low + period) if period else (-math.inf, math.inf)
            ranges.append(f"({_formatted(low)}, {_formatted(high)})")
        if not periods.any() and set(ranges) == {"(-np.inf, np.inf)"}:
            return "periodic=False"
        if len(set(ranges)) == 1 and periods.all():
            return f"ranges={ranges[0]}"
        return f"ranges=[{', '.join(ranges)}], periodic={(periods > 0).tolist()}"


def _same(a: float, b: float) -> bool:
    return math.isclose(a, b, rel_tol=1e-9, abs_tol=1e-12)


def _range(domain: Domain, axis: int) -> str:
    return f"[{domain.low[axis]:g}, {domain.high[axis]:g})"


def _axes_used(region: Region, domain: Domain) -> set[int]:
    point = [input_symbol(axis) for axis in range(domain.dim)]
    return inputs_of([membership(region, point, domain)])


def _is_periodic_set(region: Region) -> bool:
    """Whether the set is the same wherever the periodic range is taken to begin."""
    is_finite_box = isinstance(region, Box) and bool(np.isfinite(region.sides).all())
    return is_finite_box or isinstance(region, Strip | Ball | Mask)


def _repeats(step: MapUnderTest, axis: int, periods: np.ndarray) -> bool:
    """Whether a shift of this coordinate by its period moves the image by whole periods."""
    points = step.trial_points()
    shifted = points.copy()
    shifted[:, axis] += periods[axis] * np.resize([1, -1], len(points))
    images = step.dynamics.apply(points)
    with np.errstate(invalid="ignore"):
        miss = step.dynamics.apply(shifted) - images
        miss -= periods * np.rint(miss / np.where(periods > 0, periods, np.inf))
        # A step that stretches much magnifies the rounding of the shift, as it does a nudge.
        nudge = 1e-13 * (periods[axis] + np.abs(points))
        allowed = (1e-9 + 100 * step.dynamics.tolerance) * (1 + np.abs(images)) + 30 * np.abs(
            step.dynamics.apply(points + nudge) - images
        )
        changed = ~(np.abs(miss) <= allowed) & np.isfinite(images)
    if step.dynamics.can_fail:  # a table that ends with the range says nothing about the period
        changed &= ~np.isnan(miss)
    return changed.any(axis=1).sum() <= 1  # one point may straddle a discontinuity


def _consistent(step: MapUnderTest, periods: np.ndarray) -> np.ndarray:
    """Set to 0 each period that the step lacks. Dropping one may rule out others, so repeat."""
    periods = periods.copy()
    while lacking := [
        a for a in np.flatnonzero(periods).tolist() if not _repeats(step, a, periods)
    ]:
        periods[lacking] = 0
    return periods


def _candidates(step: MapUnderTest) -> list[float]:
    """The common periods and those that the step's own numbers suggest, shortest first."""
    own = [abs(number) for number in step.numbers if number][:12]
    suggested = [p for c in own for p in (c, math.tau / c, 1 / c) if 0.2 < p < 1e6]
    return sorted({*COMMON_PERIODS, *suggested})


def _filled_ranges(step: MapUnderTest, images: np.ndarray) -> dict[int, tuple[float, float]]:
    """Guess the step's own wraps from its images, for a step whose trace shows no %.

    If the images fill 97 % or more of a likely period that is shorter than ours, and the step
    repeats with that period, the step is taken to wrap to it.
    """
    declared = np.array(step.domain.period)
    finite = images[np.isfinite(images).all(axis=1)]
    if not len(finite):
        return {}
    span, periods = np.ptp(finite, axis=0), declared.copy()
    for candidate in _candidates(step):
        filled = (span > 0.97 * candidate) & (span <= candidate) & (candidate < 0.97 * declared)
        periods[filled & (periods == declared)] = candidate
    shorter = np.flatnonzero(periods != declared).tolist()
    if not all(_repeats(step, axis, periods) for axis in shorter):
        return {}
    lows = periods * np.rint(2 * finite.min(axis=0) / np.where(periods, periods, 1)) / 2 + 0.0
    return {axis: (lows[axis], periods[axis]) for axis in shorter}


def _formatted(number: float, in_prose: bool = False) -> str:
    """The number as Python code, such as `2 * np.pi`, or in prose, such as 2π."""
    if math.isinf(number):
        return "np.inf" if number > 0 else "-np.inf"
    if number and (multiple := number / math.pi) == round(multiple):
        factor = {1: "", -1: "-"}.get(round(multiple), f"{multiple:g}{'' if in_prose else ' * '}")
        return factor + ("π" if in_prose else "np.pi")
    return f"{number:g}" if in_prose or float(f"{number:g}") == number else repr(float(number))
