"""The phase space: a range for each coordinate, periodic or not."""

import math
from dataclasses import dataclass
from functools import cache
from typing import Any

import numba
import numpy as np
from numba.cpython.unsafe.tuple import tuple_setitem

from .simd import provably_same


@dataclass(frozen=True)
class Domain:
    """A periodic coordinate lies in [low, high), any other in [low, high]."""

    low: tuple[float, ...]
    high: tuple[float, ...]
    periodic: tuple[bool, ...]

    @classmethod
    def of(cls, dim: int, ranges: Any = None, periodic: Any = True) -> "Domain":
        """One range or flag serves all coordinates. No range means (0, 1), or no bounds."""
        flags = np.atleast_1d(periodic)
        if flags.dtype != bool or flags.shape not in ((1,), (dim,)):
            raise ValueError(f"periodic must be True, False or {dim} of them, not {periodic!r}")
        flags = np.broadcast_to(flags, dim)
        if ranges is None:
            ranges = [(0, 1) if flag else (-math.inf, math.inf) for flag in flags]
        try:
            low, high = np.broadcast_to(np.array(ranges, float), (dim, 2)).T
        except (TypeError, ValueError):
            raise ValueError(f"ranges must be (low, high) or {dim} such pairs") from None
        if np.size(ranges) < 2 or not np.all(low < high):
            raise ValueError(f"ranges must have low < high, not {ranges!r}")
        if not np.isfinite(high - low)[flags].all():
            raise ValueError("ranges must be finite for a periodic coordinate")
        return cls(tuple(low.tolist()), tuple(high.tolist()), tuple(flags.tolist()))

    @property
    def dim(self) -> int:
        return len(self.low)

    @property
    def period(self) -> tuple[float, ...]:
        """The period of each coordinate, or 0 where there is none."""
        return tuple(np.where(self.periodic, np.subtract(self.high, self.low), 0.0).tolist())

    def check_axes(self, owner: Any, axes: tuple[int, ...]) -> None:
        if max(axes) >= self.dim:
            raise ValueError(f"{owner} uses coordinate {max(axes)}, but there are only {self.dim}")

    def wrap(self, points: np.ndarray) -> np.ndarray:
        """Bring points into the periodic ranges. What is there already keeps its bits."""
        low, high, period = (np.array(v) for v in (self.low, self.high, self.period))
        with np.errstate(invalid="ignore"):
            wrapped = np.minimum(low + (points - low) % period, np.nextafter(high, low))
        return np.where((period > 0) & ((points < low) | (points >= high)), wrapped, points)

    def holds(self, points: np.ndarray) -> np.ndarray:
        return (np.isfinite(points) & (points >= self.low) & (points <= self.high)).all(axis=-1)

    def offset(self, a: np.ndarray, b: np.ndarray) -> np.ndarray:
        """a - b, the short way round."""
        period = np.array(self.period)
        return a - b - period * np.rint((a - b) / np.where(period > 0, period, np.inf))

    def describe(self) -> dict[str, Any]:
        # JSON has no infinity, so a missing bound is null.
        bounds = [[v if math.isfinite(v) else None for v in side] for side in (self.low, self.high)]
        return {"low": bounds[0], "high": bounds[1], "periodic": list(self.periodic)}


@cache
def settler(domain: Domain) -> Any:
    """The jitted `settle(new, old)`: `new` wrapped, and NaN where it has left the domain."""
    dim, periodic, period = domain.dim, domain.periodic, domain.period
    low = tuple(np.nan_to_num(domain.low).tolist())
    high = tuple(np.nan_to_num(domain.high).tolist())
    top = tuple(math.nextafter(value, -math.inf) for value in high)

    @numba.njit(inline="always")  # so that `provably_same` sees the step as well
    def settle(new: tuple, old: tuple) -> tuple:
        for d in range(dim):
            u = new[d]
            e = max(d - 1, 0)  # in a map like y' = x, the copy needs no second wrap
            alike = (low[e] == low[d]) & (high[e] == high[d]) & (periodic[e] == periodic[d])
            if alike & provably_same(u, old[e]):
                continue
            if periodic[d]:
                u -= period[d] * np.floor((u - low[d]) * (1 / period[d]))
                # Rounding can leave u a hair outside. These comparisons let NaN through.
                u = top[d] if u > top[d] else u
                if low[d] != 0 or period[d] != 1:
                    u = low[d] if u < low[d] else u
            elif (u < low[d]) | (u > high[d]):
                u = np.nan
            new = tuple_setitem(new, d, u)
        return new

    return settle
