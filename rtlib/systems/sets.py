"""The simple recurrence-sets. `Region` shows how to add another kind."""

from __future__ import annotations

import base64
import math
import zlib
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass
from typing import cast

import numpy as np
from numpy.typing import ArrayLike

from .. import checks
from ..compiler import Function, Portable, Rule, compile_function
from ..compiler.ops import Symbol, bit_in, bitmap_of, flag, real
from .domain import Corners, Domain
from .fingerprints import bytecode_of, digests_of
from .grid import Grid, GridDescription, Interval
from .regions import Point, Region, SetDescription


@dataclass(frozen=True, init=False)
class Box(Region):
    """The points with low ≤ coordinate < high on each side. A side may cross the seam.

    Args:
        *sides: One (low, high) for each coordinate, **not** two corners. Coordinates that are
            left out are free. A side that ends at inf stops at the edge of the range.
        axes: The coordinates that the sides belong to; by default the first ones.

    >>> rt.Box((0.2, 0.3), (0.4, 0.5)).contains((0.25, 0.45)).item()
    True
    """

    sides: tuple[Interval, ...]
    axes: tuple[int, ...]

    def __init__(self, *sides: ArrayLike, axes: int | Sequence[int] | None = None) -> None:
        if not sides:
            raise ValueError("Box needs at least one side, (low, high)")
        vars(self).update(
            sides=tuple(
                checks.interval("each side of a Box", side, finite=False) for side in sides
            ),
            axes=checks.distinct_axes(range(len(sides)) if axes is None else axes, len(sides)),
        )

    def holds(self, point: Point, domain: Domain) -> Symbol:
        domain.check_axes(self, self.axes)
        inside = flag(True)
        for axis, side in zip(self.axes, self.sides, strict=True):
            low, high = _wrapped(side, domain, axis)
            above, below = point[axis] >= low, point[axis] < high
            inside &= above | below if low > high else above & below
        return inside

    def hulls(self, domain: Domain) -> list[Corners]:
        domain.check_axes(self, self.axes)
        hull = domain.corners
        for axis, (low, high) in zip(self.axes, self.sides, strict=True):
            covers = low <= domain.low[axis] and high >= domain.high[axis]
            if covers or math.isinf(high - low) or not domain.periodic[axis]:
                low, high = np.clip((low, high), domain.low[axis], domain.high[axis])
            elif high - low >= domain.period[axis]:
                continue
            hull.low[axis], hull.high[axis] = low, high
        return [hull]

    def describe(self, domain: Domain | None = None) -> SetDescription:
        sides = [[end if math.isfinite(end) else None for end in side] for side in self.sides]
        described = super().describe() | {"sides": sides}  # JSON has no infinity
        return described | self._own_digest("details", domain)

    @classmethod
    def from_fields(cls, values: Mapping[str, object]) -> Region:
        ends = np.array(values["sides"], float)
        sides = np.where(np.isnan(ends), (-np.inf, np.inf), ends)
        return cls(*sides, axes=cast(list, values["axes"]))


@dataclass(frozen=True)
class Strip(Region):
    """The points with `abs(x - centre) < halfwidth`, measured round the torus.

    Args:
        halfwidth: Half of its width.
        centre: Its middle. At 0 it is two pieces, at the left and right edges.
        axis: Which coordinate x is, numbered from 0.

    >>> rt.Strip(0.1).contains((0.95, 0.5)).item()
    True
    """

    halfwidth: float
    centre: float = 0.0
    axis: int = 0

    def __post_init__(self) -> None:
        vars(self).update(  # a frozen dataclass refuses plain assignment
            halfwidth=checks.positive("halfwidth", self.halfwidth),
            centre=checks.real("centre", self.centre),
            axis=checks.whole("axis", self.axis, 0),
        )

    def holds(self, point: Point, domain: Domain) -> Symbol:
        domain.check_axes(self, [self.axis])
        low, high = _wrapped(self._side(), domain, self.axis)
        above, below = point[self.axis] > low, point[self.axis] < high
        return above | below if low > high else above & below

    def hulls(self, domain: Domain) -> list[Corners]:
        return Box(self._side(), axes=self.axis).hulls(domain)

    def _side(self) -> Interval:
        return self.centre - self.halfwidth, self.centre + self.halfwidth


@dataclass(frozen=True, init=False)
class Ball(Region):
    """The points nearer than `radius` to `centre`, measured round the torus.

    Args:
        centre: Its coordinates. Those that are left out are free, which makes a cylinder.
        radius: The Euclidean distance.
        axes: The coordinates that `centre` gives; by default the first ones.

    >>> rt.Ball((0, 0), 0.1).contains((0.95, 0.05)).item()
    True
    """

    centre: tuple[float, ...]
    radius: float
    axes: tuple[int, ...]

    def __init__(
        self, centre: ArrayLike, radius: float, axes: int | Sequence[int] | None = None
    ) -> None:
        middle = checks.reals("centre", centre)
        vars(self).update(
            centre=middle,
            radius=checks.positive("radius", radius),
            axes=checks.distinct_axes(range(len(middle)) if axes is None else axes, len(middle)),
        )

    def holds(self, point: Point, domain: Domain) -> Symbol:
        domain.check_axes(self, self.axes)
        square = real(0)
        for axis, middle in zip(self.axes, self.centre, strict=True):
            square += domain.separation(point[axis], middle, axis) ** 2
        return square < self.radius**2

    def hulls(self, domain: Domain) -> list[Corners]:
        sides = [(middle - self.radius, middle + self.radius) for middle in self.centre]
        return Box(*sides, axes=self.axes).hulls(domain)


class Mask(Region):
    """Some of the cells of a grid.

    Args:
        grid: The grid. What lies outside its window is not in the set.
        cells: A boolean array, indexed [x, y], that is true for the cells of the set.

    >>> rt.Mask(rt.Grid(2), [[False, True], [False, False]]).contains((0.2, 0.7)).item()
    True
    """

    def __init__(self, grid: Grid, cells: ArrayLike) -> None:
        self.grid, self.cells = grid, np.array(cells)
        if self.cells.dtype != bool or self.cells.shape != grid.cells:
            raise ValueError(f"cells must be a boolean array of shape {grid.cells}")
        self.cells.flags.writeable = False
        padded = np.append(self.cells, np.zeros(32 - grid.size % 32, bool))  # a zero for "outside"
        self._bits = bitmap_of(padded)

    def __repr__(self) -> str:
        return f"Mask({self.cells.sum()} of {self.grid.size} cells)"

    def holds(self, point: Point, domain: Domain) -> Symbol:
        return bit_in(self._bits, self.grid.locate(point, domain))

    def hulls(self, domain: Domain) -> list[Corners]:
        grid, sides = self.grid.on(domain), []
        for k, (low, high) in enumerate(grid.windows):
            used = np.asarray(self.cells.any(axis=1 - k))
            span = np.array([used.argmax(), len(used) - used[::-1].argmax()])
            sides.append(low + span * (high - low) / len(used))
        return Box(*sides, axes=grid.axes).hulls(domain)

    def describe(self, domain: Domain | None = None) -> SetDescription:
        packed = base64.b64encode(zlib.compress(self._bits.tobytes())).decode()
        described: SetDescription = {"kind": "Mask", "grid": self.grid.describe(), "cells": packed}
        return described | self._own_digest("details", domain)

    @classmethod
    def from_fields(cls, values: Mapping[str, object]) -> Region:
        grid = Grid(**cast(GridDescription, values["grid"]))
        packed = np.frombuffer(zlib.decompress(base64.b64decode(str(values["cells"]))), np.uint8)
        cells = np.unpackbits(packed, count=grid.size, bitorder="little")
        return cls(grid, cells.reshape(grid.cells).astype(bool))


class Predicate(Region, Portable):
    """The points for which a function of yours is true.

    Args:
        test: `test(state)` or `test(x, y, ...)`, written as for a `Map`. It gets coordinates that
            are wrapped. The globals that it uses are taken as they are now.

    >>> rt.Predicate(lambda x, y: np.sin(x) > y).contains((0.5, 0.1)).item()
    True
    """

    def __init__(self, test: Callable[..., object]) -> None:
        self._function = Function("test", test)
        self._rules: dict[Domain, Rule] = {}

    def __repr__(self) -> str:
        return f"Predicate({self._function.name})"

    def rule(self, domain: Domain) -> Rule:
        """The compiled test. The domain says how many coordinates there are, and where to try."""
        if domain not in self._rules:
            rule = compile_function(
                self._function, domain.trial_points(), domain.dim, domain.admitted
            )
            if rule.noisy:
                raise ValueError(f"{self._function} draws random numbers, so it is not a set")
            self._rules[domain] = rule
        return self._rules[domain]

    def holds(self, point: Point, domain: Domain) -> Symbol:
        return self.rule(domain)(point)[0]

    def describe(self, domain: Domain | None = None) -> SetDescription:
        name = self._function.name
        if domain is None:
            return {"kind": "Predicate", "name": name, "code": bytecode_of(self._function)}
        fingerprint = digests_of(self.rule(domain)).fingerprint(name)
        return {"kind": "Predicate", **fingerprint, **self._own_digest("details", domain)}

    @classmethod
    def from_fields(cls, values: Mapping[str, object]) -> Region:
        raise ValueError("a file keeps no predicate: pass the set itself as `region=`")


def _wrapped(side: Interval, domain: Domain, axis: int) -> Interval:
    """An interval's ends, brought into the range. Across the range's edge, low > high."""
    period = domain.period[axis]
    if not period or math.isinf(side[1] - side[0]):
        return side
    if side[1] - side[0] >= period:
        return -math.inf, math.inf
    low, high = (end - period * math.floor((end - domain.low[axis]) / period) for end in side)
    return low, high
