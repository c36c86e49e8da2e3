"""The phase space: a range for each coordinate, periodic or not."""

import math
import sys
from collections.abc import Sequence
from dataclasses import dataclass
from typing import NamedTuple, TypedDict

import numpy as np
from numpy.typing import ArrayLike

from ..compiler.ops import Symbol, at_least, at_most, floor, modulus_of, select, without_shifts

TRIAL_POINTS = 64
MAX_COORDINATES = 256  # the time to compile a map, and to try it, grows with their number


class Corners(NamedTuple):
    """A box, by its lowest and its highest corner."""

    low: np.ndarray
    high: np.ndarray


class DomainDescription(TypedDict):
    """JSON has no infinity, so a missing bound is None."""

    low: list[float | None]
    high: list[float | None]
    periodic: list[bool]


@dataclass(frozen=True)
class Domain:
    """A periodic coordinate lies in [low, high), any other in [low, high]."""

    low: tuple[float, ...]
    high: tuple[float, ...]
    periodic: tuple[bool, ...]

    @classmethod
    def of(
        cls, dim: int, ranges: ArrayLike | None = None, periodic: ArrayLike | None = None
    ) -> "Domain":
        """One range or flag serves all. The defaults are periodic, and (0, 1) or no bounds."""
        flags = np.atleast_1d(True if periodic is None else periodic)
        if flags.dtype != bool or flags.shape not in ((1,), (dim,)):
            raise ValueError(f"periodic must be True, False or {dim} of them, not {periodic!r}")
        flags = np.broadcast_to(flags, dim)
        if ranges is None:
            ranges = [(0, 1) if flag else (-math.inf, math.inf) for flag in flags]
        try:
            low, high = np.broadcast_to(np.array(ranges, float), (dim, 2)).T
        except (TypeError, ValueError):
            raise ValueError(f"ranges must be (low, high) or {dim} such pairs") from None
        if np.size(ranges) < 2:
            raise ValueError(f"ranges must be a pair such as (0, 2 * np.pi), not {ranges!r}")
        if not np.all(low < high):
            raise ValueError(f"ranges must have low < high, not {ranges!r}")
        if not np.isfinite(high - low)[flags].all():
            raise ValueError(
                "ranges must be finite for a periodic coordinate. Give periodic= a flag for each "
                "coordinate, with False for an unbounded one, as in periodic=[True, False]"
            )
        return cls(tuple(low.tolist()), tuple(high.tolist()), tuple(flags.tolist()))

    @property
    def dim(self) -> int:
        return len(self.low)

    @property
    def corners(self) -> Corners:
        return Corners(np.array(self.low), np.array(self.high))

    @property
    def period(self) -> tuple[float, ...]:
        """The period of each coordinate, or 0 where there is none."""
        sides = zip(self.low, self.high, self.periodic, strict=True)
        return tuple(high - low if periodic else 0.0 for low, high, periodic in sides)

    @property
    def extent(self) -> np.ndarray:
        """The width of each range, or 1 where it is unbounded."""
        width = np.subtract(self.high, self.low)
        return np.where(np.isfinite(width), width, 1.0)

    @property
    def has_walls(self) -> bool:
        """Whether a coordinate that is not periodic has a bound."""
        return bool((np.isfinite(self.corners) & ~np.array(self.periodic)).any())

    def check_axes(self, owner: object, axes: Sequence[int]) -> None:
        if max(axes) >= self.dim:
            raise ValueError(
                f"{owner} uses coordinate {max(axes)}, but there are only {self.dim}, and they are "
                "numbered from 0"
            )

    def wrap(self, points: np.ndarray) -> np.ndarray:
        """Bring points into the periodic ranges. What is there already keeps its bits."""
        if self.encloses(points):
            return points.copy()
        (low, high), period = self.corners, np.array(self.period)
        with np.errstate(invalid="ignore"):
            wrapped = np.minimum(low + (points - low) % period, np.nextafter(high, low))
        return np.where((period > 0) & ((points < low) | (points >= high)), wrapped, points)

    def admitted(self, points: np.ndarray) -> np.ndarray:
        """The rows at which an orbit would go on, wrapped."""
        points = self.wrap(points)
        return points[self.holds(points)]

    def encloses(self, points: np.ndarray) -> bool:
        """A quick test that no point needs wrapping, and that none is NaN or outside."""
        columns = list(zip(np.moveaxis(points, -1, 0), self.low, self.high, strict=True))
        if len(set(self.low)) == len(set(self.high)) == 1:  # one pass in order is far quicker
            columns = [(points, self.low[0], self.high[0])]
        return not points.size or all(
            max(low, -sys.float_info.max) <= u.min() and u.max() < high for u, low, high in columns
        )

    def holds(self, points: np.ndarray) -> np.ndarray:
        return (np.isfinite(points) & (points >= self.low) & (points <= self.high)).all(axis=-1)

    def offset(self, a: np.ndarray, b: np.ndarray) -> np.ndarray:
        """a - b, the short way round. Both may lack the last coordinates."""
        offsets = np.subtract(a, b, dtype=float)
        for offset, period in zip(np.moveaxis(offsets[None], -1, 0), self.period, strict=False):
            if period:  # a coordinate at a time is far quicker than broadcasting the periods
                offset -= period * np.rint(offset / period)
        return offsets

    def separation(self, a: Symbol, b: Symbol | float, axis: int) -> Symbol:
        """a - b in one coordinate, the short way round. It is for use in a set's `holds`."""
        period = self.period[axis]
        return (a - b) - period * round((a - b) * (1 / period)) if period else a - b

    def near_origin(self) -> Corners:
        """The box that spans 1 % of each range, from the point nearest the origin."""
        (low, high), width = self.corners, self.extent / 100
        corner = np.clip(0.0, low, high - width)
        return Corners(corner, corner + width)

    def trial_box(self) -> Corners:
        """The ranges or, where they are unbounded, what lies within 1 of the origin."""
        low, high = self.corners
        origin = self.near_origin().low
        around_origin = np.clip((origin - 1, origin + 1), low, high)
        return Corners(*np.where(np.isfinite(high - low), (low, high), around_origin))

    def trial_points(self) -> np.ndarray:
        """Quasi-random points, at which a new map is tried.

        Files identify a map by its values at these points, so they must never change.
        """
        low, high = self.trial_box()
        strides = np.sqrt(np.pi + np.arange(self.dim))
        return low + (high - low) * (np.outer(np.arange(1, TRIAL_POINTS + 1), strides) % 1)

    def apply_boundaries(self, image: Sequence[Symbol], point: Sequence[Symbol]) -> list[Symbol]:
        """Wrap the periodic coordinates of `image`, and make the others NaN if out of range.

        A coordinate that the step copies from `point`, within the same range, needs neither.
        """
        sides = list(zip(self.low, self.high, self.periodic, strict=True))
        unchanged = {(old.key, side) for old, side in zip(point, sides, strict=False)}
        return [
            new if (new.key, side) in unchanged else _apply_boundary(new, *side)
            for new, side in zip(image, sides, strict=True)
        ]

    def wrapped(self, image: Sequence[Symbol], point: Sequence[Symbol] = ()) -> list[Symbol]:
        """As `apply_boundaries`, but a coordinate that is out of range keeps its value."""
        bounded = self.apply_boundaries(image, point)
        return [
            b if wraps else u for u, b, wraps in zip(image, bounded, self.periodic, strict=True)
        ]

    def nan_if_outside(self, point: Sequence[Symbol]) -> list[Symbol]:
        """The rest of `apply_boundaries`, for a point that is `wrapped`."""
        bounded = self.apply_boundaries(point, ())
        return [
            u if wraps else b for u, b, wraps in zip(point, bounded, self.periodic, strict=True)
        ]

    def describe(self) -> DomainDescription:
        low, high = (
            [u if math.isfinite(u) else None for u in end] for end in (self.low, self.high)
        )
        return {"low": low, "high": high, "periodic": list(self.periodic)}


def _apply_boundary(u: Symbol, low: float, high: float, periodic: bool) -> Symbol:
    if not periodic:
        largest = sys.float_info.max  # so that inf is outside even an unbounded range
        return select((u < max(low, -largest)) | (u > min(high, largest)), math.nan, u)

    # Rounding can leave a wrapped value a hair outside the range.
    period, top = high - low, math.nextafter(high, low)
    u = without_shifts(u, period)
    if low == 0 and modulus_of(u) == period:  # the map's own wrap
        return at_most(u, top)
    if (low, period) == (0, 1):
        return at_most(u % 1, top)
    wrapped = u - period * floor((u - low) * (1 / period))
    return select(wrapped >= high, low, at_least(wrapped, low))  # the period itself is 0
