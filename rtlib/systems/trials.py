"""Trying a new map at a few points, to catch what would make its numbers wrong."""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from ..compiler.rules import Rule
from .domain import Domain


class Subject(NamedTuple):
    """A step on trial. `error` is what an integrator is allowed in one step."""

    name: str
    rule: Rule
    domain: Domain
    error: float = 0.0

    def points(self) -> np.ndarray:
        """The trial points whose images stay in the domain."""
        points = self.domain.trial_points()
        return points[self.domain.holds(self.domain.wrap(self.rule.apply(points)))]


def jacobian(rule: Rule, domain: Domain, point: np.ndarray, spacing: float = 1e-6) -> np.ndarray:
    width = np.subtract(domain.high, domain.low)
    h = spacing * np.where(domain.periodic, width, np.minimum(width, 1 + np.abs(point)))
    ahead, behind = rule.apply(point + np.diag(h)), rule.apply(point - np.diag(h))
    return domain.offset(ahead, behind).T / (2 * h)


def check_inverse(step: Subject, inverse: Rule, name: str) -> None:
    if step.rule.noisy or inverse.noisy:
        raise ValueError(f"a map that draws random numbers has no inverse: leave out {name}")
    domain, points = step.domain, step.points()
    returned = inverse.apply(domain.wrap(step.rule.apply(points)))
    for point, back in zip(points, returned, strict=True):
        miss = np.abs(domain.offset(back, point)).max() / (1 + np.abs(point).max())
        if miss < 1e-11 or miss < 1e-13 * _condition(jacobian(step.rule, domain, point)):
            continue
        raise ValueError(
            f"{name} does not undo {step.name}: {point} comes back as {domain.wrap(back)}. "
            "Correct it or leave it out"
        )


def doubts(step: Subject) -> list[str]:
    return [*_volume_doubts(step), *_radian_doubts(step)]


def _condition(matrix: np.ndarray) -> float:
    return float(np.linalg.cond(matrix)) if np.isfinite(matrix).all() else 0.0


def _radian_doubts(step: Subject) -> Iterator[str]:
    points = step.domain.trial_points()[:8]

    def repeats(period: float) -> bool:
        turns = (step.rule.apply(points + period) - step.rule.apply(points)) / period
        return bool(np.abs(turns - np.rint(turns)).max() < 1e-9)

    if step.domain == Domain.of(step.domain.dim) and not repeats(1) and repeats(2 * np.pi):
        yield (
            f"{step.name} has period 2π, but is wrapped to [0, 1), which "
            "makes it another map: pass ranges=(0, 2 * math.pi)"
        )


def _volume_change(step: Subject, point: np.ndarray) -> float:
    """|det J|, or 1 if it cannot be told from 1, as when the map stretches too much to measure."""
    slopes = [jacobian(step.rule, step.domain, point, spacing) for spacing in (1e-6, 3e-7)]
    if not np.isfinite(slopes).all():
        return 1.0
    volume, again = np.abs(np.linalg.det(slopes))
    rounding = min(1e-6 + 100 * step.error + 1e-9 * _condition(slopes[0]), 0.1)
    return volume if abs(volume - 1) > rounding + 100 * abs(volume - again) else 1.0


def _volume_doubts(step: Subject) -> Iterator[str]:
    wrong = [volume for point in step.points()[:16] if (volume := _volume_change(step, point)) != 1]
    if len(wrong) > 1:  # one point may straddle a discontinuity
        yield (
            f"{step.name} does not preserve volume (|det J| = {wrong[0]:.6g}). "
            "Times are still counted, but departing and arriving volumes differ, P(τ) is no "
            "ratio of level-set volumes, and Kac's mean does not follow from volumes"
        )
