"""A grid of cells on a window of two coordinates."""

import math
from dataclasses import asdict, dataclass, replace
from functools import cache
from typing import Any

import numpy as np

from . import checks
from .domain import Domain
from .simd import fma, inlined


@dataclass(frozen=True)
class Grid:
    """`cells` × `cells` cells, or (nx, ny), on the window `x` × `y` of the coordinates `axes`.

    A window that is left out spans its coordinate's range. On a periodic coordinate it may
    cross the seam, as (-0.1, 0.1) does. Like numpy's histograms, it includes its upper edge.
    """

    cells: Any
    x: Any = None
    y: Any = None
    axes: tuple[int, ...] = (0, 1)

    def __post_init__(self) -> None:
        sides = self.cells if np.shape(self.cells) == (2,) else (self.cells, self.cells)
        shape = tuple(checks.whole("cells", side) for side in sides)
        if math.prod(shape) >= 2**31:
            raise ValueError(f"cells is too large: {shape} is beyond any grid's memory, 2^31 cells")
        object.__setattr__(self, "cells", shape)
        object.__setattr__(self, "axes", checks.distinct_axes(self.axes, 2))
        for name in ("x", "y"):
            if getattr(self, name) is not None:
                object.__setattr__(self, name, checks.interval(name, getattr(self, name)))

    @property
    def size(self) -> int:
        return math.prod(self.cells)

    @property
    def cell_area(self) -> float:
        return math.prod(high - low for low, high in self.windows) / self.size

    @property
    def windows(self) -> tuple[tuple[float, float], ...]:
        return self.x or (0.0, 1.0), self.y or (0.0, 1.0)

    def centres(self) -> list[np.ndarray]:
        """The middles of the cells, along x and along y."""
        return [
            low + (np.arange(n) + 0.5) * ((high - low) / n)
            for (low, high), n in zip(self.windows, self.cells, strict=True)
        ]

    def points(self, base: Any) -> np.ndarray:
        """The middle of every cell, shaped (nx, ny, dim), with other coordinates as in `base`."""
        points = np.zeros((*self.cells, 1)) + base
        x, y = self.centres()
        points[..., self.axes[0]], points[..., self.axes[1]] = x[:, None], y
        return points

    def label(self, values: np.ndarray, name: str, **attrs: Any) -> Any:
        import xarray  # slow to import, and a run without a grid does not need it

        coords = dict(zip("xy", self.centres(), strict=True))
        attrs |= {"window": np.ravel(self.windows)}
        return xarray.DataArray(values.reshape(self.cells), coords, ("x", "y"), name, attrs)

    def on(self, domain: Domain) -> "Grid":
        """The same grid with both windows spelt out."""
        domain.check_axes("grid", self.axes)
        windows: dict[str, Any] = {}
        for name, axis in zip("xy", self.axes, strict=True):
            whole = domain.low[axis], domain.high[axis]
            low, high = windows[name] = getattr(self, name) or whole
            if not math.isfinite(high - low):
                raise ValueError(f"grid needs {name}=(low, high): coordinate {axis} is unbounded")
            if domain.periodic[axis] and high - low > domain.period[axis] * (1 + 1e-12):
                raise ValueError(f"grid's {name}={low, high} is wider than the range {whole}")
        return replace(self, **windows)

    def bind(self, domain: Domain) -> tuple[Any, tuple]:
        """The jitted `locate(point, args)` and its `args`. Outside the window it gives `size`."""
        args, seams = [], []
        for (low, high), n, axis in zip(
            self.on(domain).windows, self.cells, self.axes, strict=True
        ):
            period, width = domain.period[axis], high - low
            if period:
                low -= period * math.floor((low - domain.low[axis]) / period)
            seams.append(bool(period) and low + width > domain.high[axis])
            args.append((low, width, period, n / width, n - 1.0))
        if all(
            arg[:3] == (0, 1, 1) and domain.low[a] == 0
            for arg, a in zip(args, self.axes, strict=True)
        ):
            return _unit_locator(self.axes), tuple(map(float, self.cells))
        return _locator(self.axes, tuple(seams)), tuple(args)

    def describe(self) -> dict[str, Any]:
        return asdict(self)


@cache
def _unit_locator(axes: tuple[int, ...]) -> Any:
    """The same for the whole unit torus, which no point but a NaN can miss."""

    @inlined
    def locate(point: tuple, cells: tuple) -> np.uint32:
        nx, ny = cells
        index = fma(np.floor(point[axes[0]] * nx), ny, np.floor(point[axes[1]] * ny))
        return np.uint32(np.int32(index if index < nx * ny else nx * ny))

    return locate


@cache
def _locator(axes: tuple[int, ...], seams: tuple[bool, ...]) -> Any:
    @inlined
    def locate(point: tuple, args: tuple) -> np.uint32:
        index, size, within = 0.0, 1.0, True
        for k in range(2):
            low, width, period, scale, last = args[k]
            u = point[axes[k]] - low
            if seams[k] and u < 0:
                u += period
            within &= (u >= 0) & (u <= width)  # false for NaN
            cell = np.floor(u * scale)
            index = index * (last + 1) + (last if cell > last else cell)
            size *= last + 1
        return np.uint32(np.int32(index if within else size))

    return locate
