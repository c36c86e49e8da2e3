"""A grid of cells on a window of two coordinates."""

from __future__ import annotations

import math
from collections.abc import Sequence
from dataclasses import dataclass
from typing import TYPE_CHECKING, TypedDict

import numpy as np
from numpy.typing import ArrayLike

from .. import checks
from ..compiler.ops import Symbol, at_most, flag, floor, fma, integer, real, select
from .domain import Domain

if TYPE_CHECKING:
    import xarray

Interval = tuple[float, float]


class GridDescription(TypedDict):
    cells: Sequence[int]
    x: Sequence[float] | None
    y: Sequence[float] | None
    axes: Sequence[int]


@dataclass(frozen=True, init=False)
class Grid:
    """Equal cells on a window of two coordinates. Arrays on it are indexed [x, y].

    Like numpy's histograms, the window includes its upper edge.

    Args:
        cells: The number along each side, or (nx, ny).
        x: The window's (low, high) in the first coordinate; by default its whole range. On a
            periodic coordinate it may cross the seam, as (-0.1, 0.1) does.
        y: The same in the second coordinate.
        axes: Which two coordinates these are, numbered from 0.

    >>> rt.Grid((4, 2), x=(0.25, 0.75)).cell_area
    0.0625
    """

    cells: tuple[int, int]
    x: Interval | None
    y: Interval | None
    axes: tuple[int, ...]

    def __init__(
        self,
        cells: float | Sequence[float],
        x: Sequence[float] | None = None,
        y: Sequence[float] | None = None,
        axes: Sequence[int] = (0, 1),
    ) -> None:
        sides = checks.reals("cells", cells if np.shape(cells) == (2,) else (cells, cells))
        shape = tuple(checks.whole("cells", int(n) if n % 1 == 0 else n) for n in sides)
        if math.prod(shape) >= 2**31:
            raise ValueError(f"cells is too large: {shape} is beyond any grid's memory, 2^31 cells")
        vars(self).update(
            cells=shape,
            x=None if x is None else checks.interval("x", x),
            y=None if y is None else checks.interval("y", y),
            axes=checks.distinct_axes(axes, 2),
        )

    @property
    def size(self) -> int:
        """The number of cells."""
        return math.prod(self.cells)

    @property
    def cell_area(self) -> float:
        """The area of one cell. A window that was left out counts as (0, 1)."""
        return math.prod(high - low for low, high in self.windows) / self.size

    @property
    def windows(self) -> tuple[Interval, Interval]:
        return self.x or (0.0, 1.0), self.y or (0.0, 1.0)

    def centres(self) -> list[np.ndarray]:
        """The middles of the cells, along x and along y."""
        return [
            low + (np.arange(n) + 0.5) * ((high - low) / n)
            for (low, high), n in zip(self.windows, self.cells, strict=True)
        ]

    def points(self, base: ArrayLike) -> np.ndarray:
        """The middle of every cell, shaped (nx, ny, dim), with other coordinates as in `base`."""
        points = np.zeros((*self.cells, 1)) + np.asarray(base)
        x, y = self.centres()
        points[..., self.axes[0]] = x[:, None]
        points[..., self.axes[1]] = y
        return points

    def label(self, values: np.ndarray, name: str, **attrs: object) -> xarray.DataArray:
        """One value for each cell, as an array that knows its coordinates."""
        import xarray  # slow to import, and a run without a grid does not need it

        coords = dict(zip("xy", self.centres(), strict=True))
        attrs |= {"window": np.ravel(self.windows)}
        return xarray.DataArray(values.reshape(self.cells), coords, ("x", "y"), name, attrs)

    def area_of_ranges(self, low: Sequence[float | None], high: Sequence[float | None]) -> float:
        """That of its two coordinates. Where a range is unbounded, the window stands for it."""
        widths = np.subtract(np.array(high, float), np.array(low, float))[list(self.axes)]
        return float(np.where(np.isfinite(widths), widths, np.ptp(self.windows, axis=1)).prod())

    def on(self, domain: Domain) -> Grid:
        """The same grid with both windows spelt out."""
        domain.check_axes("grid", self.axes)
        windows = []
        for name, window, axis in zip("xy", (self.x, self.y), self.axes, strict=True):
            whole = domain.low[axis], domain.high[axis]
            low, high = window or whole
            if not math.isfinite(high - low):
                raise ValueError(f"grid needs {name}=(low, high): coordinate {axis} is unbounded")
            if domain.periodic[axis] and high - low > domain.period[axis] * (1 + 1e-12):
                raise ValueError(f"grid's {name}={low, high} is wider than the range {whole}")
            windows.append((low, high))
        return Grid(self.cells, windows[0], windows[1], self.axes)

    def locate(self, point: Sequence[Symbol], domain: Domain) -> Symbol:
        """The number of the point's cell, row by row. Outside the window it is `size`."""
        index, within = real(0), flag(True)
        for k, (low, high) in enumerate(self.on(domain).windows):
            axis, cells = self.axes[k], self.cells[k]
            u, width, period = point[axis], high - low, domain.period[axis]
            if (low, high, domain.low[axis], period) == (0, 1, 0, 1):
                cell = floor(u * cells)  # only a NaN can miss the whole unit circle
            else:
                if period:
                    low -= period * math.floor((low - domain.low[axis]) / period)
                u = u - low
                if period and low + width > domain.high[axis]:  # the window crosses the seam
                    u = select(u < 0, u + period, u)
                within &= (u >= 0) & (u <= width)
                cell = at_most(floor(u * (cells / width)), cells - 1)
            index = fma(index, cells, cell) if k else cell
        return integer(select(within & (index < self.size), index, self.size))

    def describe(self) -> GridDescription:
        return {"cells": self.cells, "x": self.x, "y": self.y, "axes": self.axes}
