"""Trying a new map at a few points, to catch what would make its numbers wrong."""

from typing import NamedTuple

import numpy as np

from ..compiler.rules import Rule
from .domain import Domain


class MapUnderTest(NamedTuple):
    """A compiled step and its domain, while the map is being checked."""

    rule: Rule
    domain: Domain

    @property
    def name(self) -> str:
        return str(self.rule)

    @property
    def numbers(self) -> list[float]:
        """The parameters and the constants of the step, each once."""
        params = [*self.rule.named_params().values(), *self.rule.function.params]
        scalars = [value for value in params if isinstance(value, int | float)]
        return list(dict.fromkeys([*scalars, *self.rule.constants()]))

    def points(self) -> np.ndarray:
        """The trial points whose images stay in the domain."""
        points = self.domain.trial_points()
        return points[self.domain.holds(self.domain.wrap(self.rule.apply(points)))]

    def random_points(self, times: int = 1) -> tuple[np.ndarray, np.ndarray]:
        """Uniform points and their random bits: as many as take a moment to map, times `times`."""
        count = 2**15
        if self.rule.in_python:
            count = 2**8
        elif self.rule.slowness or self.rule.tolerance:
            count = 2**11
        count = times * count // (1 + self.domain.dim // 8)
        generator = np.random.default_rng(0)
        points = generator.uniform(*self.domain.trial_box(), (count, self.domain.dim))
        return points, generator.bit_generator.random_raw(count)


def jacobian(rule: Rule, domain: Domain, point: np.ndarray, spacing: float = 1e-6) -> np.ndarray:
    """The derivative of one step at `point`, by central differences."""
    width = np.subtract(domain.high, domain.low)
    h = spacing * np.where(domain.periodic, width, np.minimum(width, 1 + np.abs(point)))
    ahead, behind = rule.apply(point + np.diag(h)), rule.apply(point - np.diag(h))
    return domain.offset(ahead, behind).T / (2 * h)


def check_inverse(step: MapUnderTest, inverse: Rule) -> None:
    """Refuse an inverse that misses by more than rounding, as magnified by the step."""
    if step.rule.noisy or inverse.noisy:
        raise ValueError(f"a map that draws random numbers has no inverse: leave out {inverse}")
    domain, points = step.domain, step.points()
    returned = inverse.apply(domain.wrap(step.rule.apply(points)))
    for point, back in zip(points, returned, strict=True):
        miss = np.abs(domain.offset(back, point)).max() / (1 + np.abs(point).max())
        if miss < 1e-11 or miss < 1e-13 * condition(jacobian(step.rule, domain, point)):
            continue
        raise ValueError(
            f"{inverse} does not undo {step.name}: {point} comes back as {domain.wrap(back)}. "
            "Correct it or leave it out"
        )


def condition(matrix: np.ndarray) -> float:
    return float(np.linalg.cond(matrix)) if np.isfinite(matrix).all() else 0.0
