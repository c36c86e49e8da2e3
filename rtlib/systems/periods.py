"""Whether a step has the periods that we wrap it to. If not, the wrap makes it another map."""

import math
from collections.abc import Iterator

import numpy as np

from .trials import Subject

COMMON = 0.5, 1.0, 2.0, math.pi, math.tau, 2 * math.tau, 360.0


def aperiodic_axes(step: Subject) -> list[int]:
    """The coordinates that are wrapped, although a shift by their period changes the step."""
    periods = np.array(step.domain.period)
    return [axis for axis in np.flatnonzero(periods).tolist() if not _repeats(step, axis, periods)]


def doubts(step: Subject, aperiodic: list[int]) -> Iterator[str]:
    domain = step.domain
    if not any(domain.periodic):
        return
    images = step.rule.apply(*step.random_points())
    slack = 1e-9 * domain.extent
    leaves = ((images < domain.low - slack) | (images > domain.high + slack)).any(axis=0)

    if changed := [axis for axis in aperiodic if leaves[axis]]:
        periods = _true_periods(step)
        axis = changed[0]
        seems = f"period {_written(periods[axis], True)}" if periods[axis] else "no period"
        yield (
            f"{step.name} seems to have {seems} in coordinate {axis}, but is wrapped to "
            f"[{domain.low[axis]:g}, {domain.high[axis]:g}), which makes it another map: pass "
            f"{_arguments(step, periods)}. If that wrap is meant, write it in the step, with %"
        )
    elif ((periods := _own_wraps(step, images)) != domain.period).any():
        axis = int(np.argmax(periods != domain.period))
        yield (
            f"{step.name} wraps coordinate {axis} itself, with period "
            f"{_written(periods[axis], True)}, but its range is {domain.period[axis]:g} wide, so "
            f"sets and grids would be wrapped elsewhere: pass {_arguments(step, periods)}"
        )


def _repeats(step: Subject, axis: int, periods: np.ndarray) -> bool:
    """Whether a shift of this coordinate by its period moves the image by whole periods."""
    points = step.domain.trial_points()
    shifted = points.copy()
    shifted[:, axis] += periods[axis]
    images = step.rule.apply(points)
    with np.errstate(invalid="ignore"):
        miss = step.rule.apply(shifted) - images
        miss -= periods * np.rint(miss / np.where(periods > 0, periods, np.inf))
        # A step that stretches much magnifies the rounding of the shift, as it does a nudge.
        nudge = 1e-13 * (periods[axis] + np.abs(points))
        allowed = 1e-9 * (1 + np.abs(images)) + 30 * np.abs(
            step.rule.apply(points + nudge) - images
        )
        changed = ~(np.abs(miss) <= allowed) & np.isfinite(images)
    return changed.any(axis=1).sum() <= 1  # one point may straddle a discontinuity


def _consistent(step: Subject, periods: np.ndarray) -> np.ndarray:
    """These periods, with 0 for each that the step lacks, given those that are left."""
    periods = periods.copy()
    while lacking := [
        a for a in np.flatnonzero(periods).tolist() if not _repeats(step, a, periods)
    ]:
        periods[lacking] = 0
    return periods


def _candidates(step: Subject) -> list[float]:
    """The common periods and those that the step's own numbers suggest, shortest first."""
    own = [abs(number) for number in step.numbers if number][:12]
    suggested = [p for c in own for p in (c, math.tau / c, 1 / c) if 0.2 < p < 1e6]
    return sorted({*COMMON, *suggested})


def _true_periods(step: Subject) -> np.ndarray:
    """For the coordinates that are wrapped, the periods that the step seems to have, or 0."""
    periods = _consistent(step, np.array(step.domain.period))
    for candidate in _candidates(step):
        unexplained = np.array(step.domain.periodic) & (periods == 0)
        tried = _consistent(step, np.where(unexplained, candidate, periods))
        if np.count_nonzero(tried) > np.count_nonzero(periods):
            periods = tried
    return periods


def _own_wraps(step: Subject, images: np.ndarray) -> np.ndarray:
    """Our periods, or shorter ones if the images just fill those, as after a % in the step."""
    declared = np.array(step.domain.period)
    finite = images[np.isfinite(images).all(axis=1)]
    if not len(finite):
        return declared
    span, periods = np.ptp(finite, axis=0), declared.copy()
    for candidate in _candidates(step):
        filled = (span > 0.97 * candidate) & (span <= candidate) & (candidate < 0.97 * declared)
        periods[filled & (periods == declared)] = candidate
    shorter = np.flatnonzero(periods != declared).tolist()
    return periods if all(_repeats(step, axis, periods) for axis in shorter) else declared


def _arguments(step: Subject, periods: np.ndarray) -> str:
    """What to pass to rt.Map, for these periods."""
    domain, ranges = step.domain, []
    for axis, period in enumerate(periods.tolist()):
        low, high = domain.low[axis], domain.high[axis]
        if period != domain.period[axis]:
            low, high = (0.0, period) if period else (-math.inf, math.inf)
        ranges.append(f"({_written(low)}, {_written(high)})")
    if not periods.any() and set(ranges) == {"(-np.inf, np.inf)"}:
        return "periodic=False"
    if len(set(ranges)) == 1 and periods.all():
        return f"ranges={ranges[0]}"
    return f"ranges=[{', '.join(ranges)}], periodic={(periods > 0).tolist()}"


def _written(number: float, in_prose: bool = False) -> str:
    """As code that gives the same number."""
    if math.isinf(number):
        return "np.inf" if number > 0 else "-np.inf"
    if number and (multiple := number / math.pi) == round(multiple):
        factor = {1: "", -1: "-"}.get(round(multiple), f"{multiple:g}{'' if in_prose else ' * '}")
        return factor + ("π" if in_prose else "np.pi")
    return f"{number:g}" if in_prose or float(f"{number:g}") == number else repr(float(number))
