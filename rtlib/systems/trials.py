"""Trying a new map at a few points, to catch what would make its numbers wrong."""

from typing import NamedTuple

import numpy as np

from ..compiler.rules import Rule
from .domain import Domain


class Subject(NamedTuple):
    """A step on trial.

    Attributes:
        name: For messages.
        rule: What it computes.
        domain: Where.
        numbers: Its parameters and constants.
        error: What an integrator is allowed in one step.
    """

    name: str
    rule: Rule
    domain: Domain
    numbers: tuple[float, ...] = ()
    error: float = 0.0

    def points(self) -> np.ndarray:
        """The trial points whose images stay in the domain."""
        points = self.domain.trial_points()
        return points[self.domain.holds(self.domain.wrap(self.rule.apply(points)))]

    def random_points(self, times: int = 1) -> tuple[np.ndarray, np.ndarray]:
        """As many points as can be tried in a moment, or `times` that, each with its noise."""
        count = (
            2**8 if self.rule.in_python else 2**11 if self.rule.slowness or self.error else 2**15
        )
        count = times * count // (1 + self.domain.dim // 8)
        generator = np.random.default_rng(0)
        points = generator.uniform(*self.domain.trial_box(), (count, self.domain.dim))
        return points, generator.bit_generator.random_raw(count)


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
        if miss < 1e-11 or miss < 1e-13 * condition(jacobian(step.rule, domain, point)):
            continue
        raise ValueError(
            f"{name} does not undo {step.name}: {point} comes back as {domain.wrap(back)}. "
            "Correct it or leave it out"
        )


def condition(matrix: np.ndarray) -> float:
    return float(np.linalg.cond(matrix)) if np.isfinite(matrix).all() else 0.0
