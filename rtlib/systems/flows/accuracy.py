"""Repeating steps far more finely, and comparing each coordinate with its own size."""

from functools import lru_cache
from typing import NamedTuple

import numpy as np

from ..domain import Domain
from .integrated import Integrated
from .loop import SMALLEST_UNIT

ALARM = 100  # a step that errs by so many times `accuracy` gets a warning
LEAST_ALARM = 1e-9  # the finer steps are no better than a small part of this
MAX_SHARE = 0.01  # of the steps may err so much without one, as in a very close encounter
MAX_EXCUSED = 0.1  # of a size. Where even the finer step is noise, that would pass for chaos
GLIMPSE = 0.01  # of a step. A coordinate is at least as large as its change in that time
LATER_STEPS, STEPS_IN_A_BLOCK = 12, 3  # that show how large a coordinate is, and where it goes


class Miss(NamedTuple):
    """A step that erred.

    Attributes:
        point: Where it began.
        axis: The coordinate that erred most.
        error: As a share of that coordinate's size.
        values: That coordinate along the true orbit from there.
    """

    point: np.ndarray
    axis: int
    error: float
    values: np.ndarray

    @property
    def advice(self) -> str:
        sizes = np.abs(self.values[np.isfinite(self.values)])
        if sizes.max() < 100 * SMALLEST_UNIT and sizes.max() < 1e3 * np.median(sizes):
            return (
                f"Sizes below {SMALLEST_UNIT:g} count as that, so give the ranges= in which your "
                "orbits lie, and no wider, or take units in which the coordinates are near 1"
            )
        if _keeps_its_sign(self.values) and sizes.max() > 100 * sizes.min():
            return "It spans many orders of magnitude, so write the field for its logarithm"
        return "Pass a smaller accuracy="


class Comparison(NamedTuple):
    """A system's own step beside a finer one. One lasts about the `duration`."""

    own: Integrated
    finer: Integrated
    domain: Domain
    duration: float

    def worst_miss(self, points: np.ndarray, max_share: float = MAX_SHARE) -> Miss | None:
        """The worst step from these points, if more than `max_share` of them err too much."""
        alarm = max(ALARM * self.own.tolerance, LEAST_ALARM)
        images, truth = self.own.apply(points), self.finer.apply(points)
        with np.errstate(invalid="ignore"):
            errors = np.abs(self.domain.offset(images, truth))
        suspects = (errors > alarm * self._sizes(np.stack([truth, truth]))).any(axis=1)
        if not suspects.any():
            return None

        starts, truth, errors = points[suspects], truth[suspects], errors[suspects]
        path = self._true_path(starts)
        sizes = self._sizes(path)
        # Chaos magnifies any error within a step, so allow what a nudge of the start does too.
        nudges = self.own.tolerance * sizes * np.cos(1 + np.arange(self.domain.dim))
        with np.errstate(invalid="ignore", divide="ignore"):
            magnified = np.abs(self.domain.offset(self.finer.apply(starts + nudges), truth))
            excused = np.minimum(ALARM * magnified, MAX_EXCUSED * sizes)
            is_wrong = (errors > alarm * sizes + excused) & ~_dies_out(path)
            errors = np.where(is_wrong, errors / sizes, 0)
        if is_wrong.any(axis=1).sum() <= max_share * len(points):
            return None
        row, axis = np.unravel_index(errors.argmax(), errors.shape)
        return Miss(starts[row], int(axis), errors[row, axis], path[:, row, axis])

    def _true_path(self, points: np.ndarray) -> np.ndarray:
        path = [points]
        while len(path) < LATER_STEPS:
            path.append(self.domain.wrap(self.finer.apply(path[-1])))
        return np.array(path)

    def _sizes(self, path: np.ndarray) -> np.ndarray:
        """After one step: an angle's period, an oscillation's amplitude, or else the value.

        A coordinate may be seen only as it passes through zero. Its speed then shows its size.
        """
        sizes = np.where(_keeps_its_sign(path), np.abs(path[1]), np.fmax.reduce(np.abs(path)))
        sizes = np.fmax(sizes, GLIMPSE * self.duration * np.abs(self.own.rates(path[1])))
        return np.where(self.domain.periodic, np.minimum(self.domain.period, 1), sizes)


def _keeps_its_sign(path: np.ndarray) -> np.ndarray:
    return ~np.logical_and((path > 0).any(axis=0), (path < 0).any(axis=0))


def _dies_out(path: np.ndarray) -> np.ndarray:
    """Whether a coordinate falls on and on. Then its small values decide nothing later."""
    envelope = np.abs(path).reshape(-1, STEPS_IN_A_BLOCK, *path.shape[1:]).max(axis=1)
    return np.logical_and.reduce(envelope[1:] <= envelope[:-1] / 3 + 1e-300)


@lru_cache(maxsize=8)  # a loop over `rt.iterate` would build it again and again
def finer(step: Integrated, domain: Domain, duration: float) -> Integrated:
    return step.finer(domain, duration)


def in_words(miss: Miss, system: object, name: str, accuracy: float) -> str:
    return (
        f"in the step from {tuple(miss.point.tolist())}, {system!r} errs by {miss.error:.0e} of "
        f"the size of {name}, which is far more than accuracy={accuracy:g}"
    )
