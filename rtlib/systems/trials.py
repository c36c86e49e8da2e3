"""Trying a new map at a few points: does its inverse undo it, and does it preserve volume?"""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from ..compiler.ops import constants_of
from .domain import Domain
from .dynamics import Dynamics


class MapUnderTest(NamedTuple):
    """A compiled step and its domain, while the map is being checked."""

    dynamics: Dynamics
    domain: Domain

    @property
    def name(self) -> str:
        return str(self.dynamics)

    @property
    def numbers(self) -> list[float]:
        """The parameters and the constants of the step, each once."""
        rule = self.dynamics.rule
        params = [*rule.named_params().values(), *rule.function.params]
        scalars = [value for value in params if isinstance(value, int | float)]
        return list(dict.fromkeys([*scalars, *constants_of(rule.formulas())]))

    @property
    def is_very_slow(self) -> bool:
        """Whether a step calls Python hundreds of times."""
        return self.dynamics.is_flow and self.dynamics.in_python

    def trial_points(self) -> np.ndarray:
        return self.domain.trial_points()[: 4 if self.is_very_slow else None]

    def points(self) -> np.ndarray:
        """The trial points whose images stay in the domain."""
        points = self.trial_points()
        return points[self.domain.holds(self.domain.wrap(self.dynamics.apply(points)))]

    def random_points(self, times: float = 1) -> tuple[np.ndarray, np.ndarray]:
        """Uniform points and their random bits: as many as take a moment to map, times `times`."""
        count = 2**15
        if self.dynamics.in_python:
            count = 2**2 if self.is_very_slow else 2**8
        elif self.dynamics.slowness or self.dynamics.is_flow:
            count = 2**11
        count = max(1, int(times * count) // (1 + self.domain.dim // 8))
        generator = np.random.default_rng(0)
        points = generator.uniform(*self.domain.trial_box(), (count, self.domain.dim))
        return points, generator.bit_generator.random_raw(count)


def jacobian(
    step: Dynamics, domain: Domain, point: np.ndarray, spacing: float = 1e-6
) -> np.ndarray:
    """The derivative of one step at `point`, by central differences."""
    width = np.subtract(domain.high, domain.low)
    h = spacing * np.where(domain.periodic, width, np.minimum(width, 1 + np.abs(point)))
    ahead, behind = step.apply(point + np.diag(h)), step.apply(point - np.diag(h))
    return domain.offset(ahead, behind).T / (2 * h)


def check_inverse(step: MapUnderTest, inverse: Dynamics) -> None:
    """Refuse an inverse that misses by more than rounding, as magnified by the step."""
    if step.dynamics.rule.noisy or inverse.rule.noisy:
        raise ValueError(f"a map that draws random numbers has no inverse: leave out {inverse}")
    domain, points = step.domain, step.points()
    returned = inverse.apply(domain.wrap(step.dynamics.apply(points)))
    for point, back in zip(points, returned, strict=True):
        miss = np.abs(domain.offset(back, point)).max() / (1 + np.abs(point).max())
        if miss < 1e-11 or miss < 1e-13 * condition(jacobian(step.dynamics, domain, point)):
            continue
        raise ValueError(
            f"{inverse} does not undo {step.name}: {point} comes back as {domain.wrap(back)}. "
            "Correct it or leave it out"
        )


def condition(matrix: np.ndarray) -> float:
    return float(np.linalg.cond(matrix)) if np.isfinite(matrix).all() else 0.0


class Measure(NamedTuple):
    """What a step does to volumes.

    Attributes:
        determinant: A value of |det J| that is clearly not 1, if there is any; or else 1. It is
            None for a section in the flow's whole space, of which it fills no volume.
        one_to_one: Whether |det J| is clearly 1. If not, rounding can merge orbits.
        uniform: Whether it keeps the uniform measure, as the doubling map does with |det J| = 2.
    """

    determinant: float | None
    one_to_one: bool
    uniform: bool

    def doubts(self, name: str) -> Iterator[str]:
        if not self.uniform and self.determinant is not None:
            yield (
                f"{name} does not preserve volume (|det J| = {self.determinant:.6g}). Times are "
                "still counted, but departing and arriving volumes differ, P(τ) is no ratio of "
                "level-set volumes, and Kac's mean does not follow from volumes. If you did not "
                "mean the system to be damped or amplified, look for a slip in its formulas"
            )


def classify_measure(step: MapUnderTest) -> Measure:
    """Judge by |det J| at 16 points and, if that is not 1, by the images of random points."""
    determinants = [_determinant(step, point) for point in step.points()[:16]]
    far_from_one = [volume for volume, error in determinants if abs(volume - 1) > error]
    near_one = [volume for volume, _ in determinants if abs(volume - 1) < 0.01]
    if len(far_from_one) <= 1:  # one point may straddle a discontinuity
        return Measure(1.0, len(near_one) >= len(determinants) - 1, True)
    # Where a map is many to one, the shares 1 / |det J| of all preimages may add up to 1.
    may_fold = step.dynamics.rule.noisy or min(far_from_one) > 1
    return Measure(far_from_one[0], False, may_fold and _spreads_evenly(step))


def _determinant(step: MapUnderTest, point: np.ndarray) -> tuple[float, float]:
    """|det J|, and a bound on its error.

    The bound is 100 times the change between two spacings of the finite differences, plus what
    the integrator and rounding can cause. It is large where the map stretches too much to tell.
    """
    slopes = [jacobian(step.dynamics, step.domain, point, spacing) for spacing in (1e-6, 3e-7)]
    if not np.isfinite(slopes).all():
        return 1.0, np.inf
    volume, again = np.abs(np.linalg.det(slopes))
    rounding = min(1e-6 + 100 * step.dynamics.tolerance + 1e-9 * condition(slopes[0]), 0.1)
    return volume, rounding + 100 * abs(volume - again)


def folds(step: MapUnderTest) -> bool:
    """Whether the images of uniform points overfill some cell, as where two parts of a map overlap.

    |det J| = 1 does not rule that out. The cells are those of coarse and fine grids on each
    coordinate and each neighbouring pair. Points that leave the domain can only empty a cell.
    """
    from scipy.special import pdtrc

    domain = step.domain
    images = domain.wrap(step.dynamics.apply(*step.random_points(times=16)))
    scaled = ((images[domain.holds(images)] - domain.low) / domain.extent).T
    for side, pairs in (4, True), (16, True), (64, True), (32, False), (1024, False):
        cells = np.minimum(scaled * side, side - 1).astype(int)
        if pairs and domain.dim > 1:
            cells, side = cells * side + np.roll(cells, 1, axis=0), side**2
        fullest = max(np.bincount(each, minlength=1).max() for each in cells)
        if pdtrc(fullest - 1, len(images) / side) * side * domain.dim < 1e-9:  # Poisson's tail
            return True
    return False


def _spreads_evenly(step: MapUnderTest) -> bool:
    """A χ² test of the images of random points, in each coordinate and each neighbouring pair."""
    domain = step.domain
    if not np.isfinite(domain.corners).all():
        return False
    images = domain.wrap(step.dynamics.apply(*step.random_points(times=16)))
    if not domain.holds(images).all():
        return False
    cells = np.minimum((images - domain.low) / domain.extent * 8, 7).astype(int).T
    for first, second in zip(cells, np.roll(cells, 1, axis=0), strict=True):
        bins = 8 if domain.dim == 1 else 64
        counts = np.bincount(first + 8 * second * (domain.dim > 1), minlength=bins)
        if counts.var() / counts.mean() * bins > 40 + 2 * bins:  # χ² is this large once in 1e9
            return False
    return True
