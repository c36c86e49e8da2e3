"""Why an orbit was lost.

A lost orbit's coordinates are NaN. A NaN has spare bits, which arithmetic passes on, and we write
the cause there. So it goes wherever the point goes: through the kernel, to workers and into files.
"""

from collections.abc import Iterator
from enum import IntEnum

import numpy as np

from ..compiler.ops import Symbol, from_bits, word

QUIET_NAN = 0x7FF8000000000000


class Cause(IntEnum):
    """Files keep these numbers."""

    UNKNOWN = 0  # the step gave a plain NaN, or the orbit is not lost at all
    FORBIDDEN = 1  # it was no state in the first place; this is only counted
    SINGULARITY = 2
    TOO_MANY_SUBSTEPS = 3
    NO_RETURN = 4
    BAD_DURATION = 5

    @property
    def symbol(self) -> Symbol:
        """The NaN that stands for this cause, in compiled code."""
        return from_bits(word(QUIET_NAN + self))


EXPLANATIONS = {
    Cause.SINGULARITY: (
        "ran into a singularity: the field or the orbit is infinite or undefined there, or jumps "
        "too sharply for this accuracy"
    ),
    Cause.TOO_MANY_SUBSTEPS: (
        "needed too many substeps in one step: the field may be stiff, or slide along a jump. "
        "Lower dt or max_time, or allow larger errors with a larger number for accuracy="
    ),
    Cause.NO_RETURN: (
        "did not reach the section within max_time. Raise that, or check the surface and its "
        "direction; on an angle that is not declared periodic, write it as `angle % (2 * np.pi)`"
    ),
    Cause.BAD_DURATION: "took a step whose duration is negative, infinite or NaN",
}


def causes_of(points: np.ndarray) -> np.ndarray:
    """The number of the Cause of each point, shaped (point, dim)."""
    codes = np.ascontiguousarray(points).view(np.int64) & (2**51 - 1)
    return np.where(np.isnan(points) & (codes < len(Cause)), codes, 0).max(axis=-1)


def as_lost(points: np.ndarray) -> np.ndarray:
    """The same points with every coordinate NaN, and with any cause that they have."""
    nans = (QUIET_NAN + causes_of(points)).view(float)
    return np.broadcast_to(nans[:, None], points.shape)


def count_causes(points: np.ndarray) -> np.ndarray:
    """How many of the points have each Cause."""
    return np.bincount(causes_of(points), minlength=len(Cause))


def loss_doubts(counts: np.ndarray, system: str) -> Iterator[str]:
    """A warning for each Cause that has ended some orbits."""
    for cause, explanation in EXPLANATIONS.items():
        if counts[cause]:
            yield f"{counts[cause]} orbits of {system} count as lost, because each {explanation}"
