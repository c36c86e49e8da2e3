"""Recurrence-sets. Each gives the kernel a jitted test, with its numbers as arguments."""

import base64
import math
import zlib
from collections.abc import Callable
from dataclasses import dataclass, fields
from functools import cache
from typing import Any

import numba
import numpy as np
from numba.cpython.unsafe.tuple import tuple_setitem

from . import checks
from .domain import Domain
from .grid import Grid
from .rules import rule
from .simd import inlined

Hull = tuple[np.ndarray, np.ndarray]


class Region:
    """A set of points. Combine sets with `|`, `&`, `-` and `~`."""

    def bind(self, domain: Domain) -> tuple[Any, Any]:
        """The jitted `test(point, args)` and its `args`."""
        raise NotImplementedError

    def hulls(self, domain: Domain) -> list[Hull]:
        """Boxes, as lower and upper corners, that together cover the set."""
        return [_hull(domain, (), ())]

    def describe(self) -> dict[str, Any]:
        described: dict[str, Any] = {"kind": type(self).__name__}
        for field in fields(self):  # type: ignore[arg-type]
            value = getattr(self, field.name)
            described[field.name] = value.describe() if isinstance(value, Region) else value
        return described

    def contains(self, points: Any, system: Any = None) -> np.ndarray:
        """Which of `points`, shaped (..., dim), lie in the set, on `system` or the unit torus."""
        points = np.asarray(points, float)
        domain = getattr(system, "domain", system) or Domain.of(points.shape[-1])
        if points.shape[-1] != domain.dim:
            raise ValueError(f"points must have {domain.dim} coordinates, not {points.shape[-1]}")
        test, args = self.bind(domain)
        flat = np.ascontiguousarray(domain.wrap(points).reshape(-1, domain.dim))
        inside = np.empty(len(flat), bool)
        _test_each(test, domain.dim)(flat, args, inside)
        return inside.reshape(points.shape[:-1])

    def __or__(self, other: "Region") -> "Region":
        return Union(self, other) if isinstance(other, Region) else NotImplemented

    def __and__(self, other: "Region") -> "Region":
        return Intersection(self, other) if isinstance(other, Region) else NotImplemented

    def __sub__(self, other: "Region") -> "Region":
        return self & ~other

    def __invert__(self) -> "Region":
        return Complement(self)

    def _keep(self, **values: Any) -> None:
        self.__dict__.update(values)


@dataclass(frozen=True, init=False)
class Box(Region):
    """One (low, high) for each coordinate: `Box((0.2, 0.3), (0.4, 0.5))` is 0.2 ≤ x < 0.3 and
    0.4 ≤ y < 0.5. Coordinates that are left out are free, and a side may cross the seam."""

    sides: tuple[tuple[float, float], ...]
    axes: tuple[int, ...]

    def __init__(self, *sides: Any, axes: Any = None) -> None:
        if not sides:
            raise ValueError("Box needs at least one side, (low, high)")
        self._keep(
            sides=tuple(checks.interval("each side of a Box", side) for side in sides),
            axes=checks.distinct_axes(range(len(sides)) if axes is None else axes, len(sides)),
        )

    def bind(self, domain: Domain) -> tuple[Any, Any]:
        domain.check_axes(self, self.axes)
        arcs = tuple(_arc(domain, a, *side) for a, side in zip(self.axes, self.sides, strict=True))
        return _in_arcs(self.axes), arcs

    def hulls(self, domain: Domain) -> list[Hull]:
        domain.check_axes(self, self.axes)
        return [_hull(domain, self.axes, self.sides)]


@dataclass(frozen=True)
class Strip(Region):
    """|x - centre| < halfwidth in coordinate `axis`, measured round the torus."""

    halfwidth: float
    centre: float = 0.0
    axis: int = 0

    def __post_init__(self) -> None:
        self._keep(
            halfwidth=checks.positive("halfwidth", self.halfwidth),
            centre=checks.real("centre", self.centre),
            axis=checks.whole("axis", self.axis, 0),
        )

    def bind(self, domain: Domain) -> tuple[Any, Any]:
        domain.check_axes(self, (self.axis,))
        low, high, flip = _arc(domain, self.axis, *self._side())
        return _in_arcs((self.axis,)), ((math.nextafter(low, math.inf), high, flip),)

    def hulls(self, domain: Domain) -> list[Hull]:
        return Box(self._side(), axes=self.axis).hulls(domain)

    def _side(self) -> tuple[float, float]:
        return self.centre - self.halfwidth, self.centre + self.halfwidth


@dataclass(frozen=True)
class Ball(Region):
    """The points nearer than `radius` to `centre`, in the coordinates `axes` (the first ones)."""

    centre: tuple[float, ...]
    radius: float
    axes: Any = None

    def __post_init__(self) -> None:
        centre = checks.reals("centre", self.centre)
        axes = range(len(centre)) if self.axes is None else self.axes
        radius = checks.positive("radius", self.radius)
        self._keep(centre=centre, radius=radius, axes=checks.distinct_axes(axes, len(centre)))

    def bind(self, domain: Domain) -> tuple[Any, Any]:
        domain.check_axes(self, self.axes)
        periods = tuple(domain.period[axis] for axis in self.axes)
        return _in_ball(self.axes, periods), (self.centre, self.radius**2)

    def hulls(self, domain: Domain) -> list[Hull]:
        sides = [(middle - self.radius, middle + self.radius) for middle in self.centre]
        return Box(*sides, axes=self.axes).hulls(domain)


class Mask(Region):
    """The cells of `grid` where the boolean array `cells`, indexed [x, y], is true."""

    def __init__(self, grid: Grid, cells: Any) -> None:
        self.grid, self.cells = grid, np.array(cells)
        if self.cells.dtype != bool or self.cells.shape != grid.cells:
            raise ValueError(f"cells must be a boolean array of shape {grid.cells}")
        self.cells.flags.writeable = False
        padded = np.append(self.cells, np.zeros(32 - grid.size % 32, bool))  # a zero for "outside"
        self._bits = np.packbits(padded, bitorder="little").view("<u4")

    def __repr__(self) -> str:
        return f"Mask({self.cells.sum()} of {self.grid.size} cells)"

    def bind(self, domain: Domain) -> tuple[Any, Any]:
        locate, window = self.grid.bind(domain)
        return _in_mask(locate), (window, self._bits)

    def hulls(self, domain: Domain) -> list[Hull]:
        grid, sides = self.grid.on(domain), []
        for k, (low, high) in enumerate(grid.windows):
            used = np.asarray(self.cells.any(axis=1 - k))
            span = np.array([used.argmax(), len(used) - used[::-1].argmax()])
            sides.append(low + span * (high - low) / len(used))
        return [_hull(domain, grid.axes, sides)]

    def describe(self) -> dict[str, Any]:
        packed = base64.b64encode(zlib.compress(self._bits.tobytes())).decode()
        return {"kind": "Mask", "grid": self.grid.describe(), "cells": packed}


class Predicate(Region):
    """The points where `test(state)` is true. The state is a tuple of floats."""

    def __init__(self, test: Callable) -> None:
        self.rule = rule("test", test, 1)

    def __repr__(self) -> str:
        return f"Predicate({self.rule.name})"

    def bind(self, domain: Domain) -> tuple[Any, Any]:
        result = self.rule.returns("test", (0.0,) * domain.dim)
        if not isinstance(result, numba.types.Boolean):
            raise ValueError(f"test `{self.rule.name}` must return True or False, not {result}")
        return _satisfies(self.rule.jitted), 0

    def describe(self) -> dict[str, Any]:
        return {"kind": "Predicate", "name": self.rule.name, "code": self.rule.digest}


@dataclass(frozen=True)
class Union(Region):
    left: Region
    right: Region

    def bind(self, domain: Domain) -> tuple[Any, Any]:
        return _bind_pair(self, domain, either=True)

    def hulls(self, domain: Domain) -> list[Hull]:
        return self.left.hulls(domain) + self.right.hulls(domain)


@dataclass(frozen=True)
class Intersection(Region):
    left: Region
    right: Region

    def bind(self, domain: Domain) -> tuple[Any, Any]:
        return _bind_pair(self, domain, either=False)

    def hulls(self, domain: Domain) -> list[Hull]:
        covers = self.left.hulls(domain), self.right.hulls(domain)
        return min(covers, key=lambda cover: sum(np.prod(high - low) for low, high in cover))


@dataclass(frozen=True)
class Complement(Region):
    region: Region

    def bind(self, domain: Domain) -> tuple[Any, Any]:
        test, args = self.region.bind(domain)
        return _negated(test), args


@dataclass(frozen=True)
class LagSet(Region):
    """The exact lag-set: `region` and its first `lag` images, that is, "Poincaré time ≤ lag"."""

    region: Region
    lag: int

    def __post_init__(self) -> None:
        self._keep(lag=checks.whole("lag", self.lag, 0))

    def bind(self, domain: Domain) -> tuple[Any, Any]:
        raise ValueError(
            "an exact LagSet depends on an orbit's past, so it cannot be combined with other "
            "sets or tested at a point: use a grid lag-set, or rt.poincare_time"
        )


def without_lag(region: Region) -> tuple[Region, int]:
    """The set that the kernel tests, and the lag that is applied to its answers."""
    if not isinstance(region, Region):
        raise ValueError(f"region must be a set such as rt.Strip(0.1), not {region!r}")
    if not isinstance(region, LagSet):
        return region, 0
    base, lag = without_lag(region.region)
    return base, lag + region.lag


def restore(described: dict[str, Any]) -> Region:
    """The inverse of `describe`. A file holds no code, so a predicate does not come back."""
    values = dict(described)
    kind = values.pop("kind")
    if kind == "Predicate":
        raise ValueError("a file keeps no predicate: pass the set itself as `region=`")
    if kind == "Box":
        return Box(*values["sides"], axes=values["axes"])
    if kind == "Mask":
        grid = Grid(**values["grid"])
        packed = np.frombuffer(zlib.decompress(base64.b64decode(values["cells"])), np.uint8)
        cells = np.unpackbits(packed, count=grid.size, bitorder="little")
        return Mask(grid, cells.reshape(grid.cells).astype(bool))
    kinds: dict[str, Any] = {
        k.__name__: k for k in (Strip, Ball, Union, Intersection, Complement, LagSet)
    }
    return kinds[kind](**{k: restore(v) if isinstance(v, dict) else v for k, v in values.items()})


def _hull(domain: Domain, axes: Any, sides: Any) -> Hull:
    lower, upper = np.array(domain.low), np.array(domain.high)
    for axis, (low, high) in zip(axes, sides, strict=True):
        if not domain.periodic[axis]:
            lower[axis], upper[axis] = np.clip((low, high), lower[axis], upper[axis])
        elif high - low < domain.period[axis]:
            lower[axis], upper[axis] = low, high
    return lower, upper


def _arc(domain: Domain, axis: int, low: float, high: float) -> tuple[float, float, bool]:
    """An interval's ends, wrapped, and whether it crosses the seam."""
    period = domain.period[axis]
    if not period:
        return low, high, False
    if high - low >= period:
        return -math.inf, math.inf, False
    low, high = (u - period * math.floor((u - domain.low[axis]) / period) for u in (low, high))
    return low, high, low > high


def _bind_pair(pair: Union | Intersection, domain: Domain, either: bool) -> tuple[Any, Any]:
    (left, left_args), (right, right_args) = pair.left.bind(domain), pair.right.bind(domain)
    return _joined(left, right, either), (left_args, right_args)


@cache
def _in_arcs(axes: tuple[int, ...]) -> Any:
    @inlined
    def test(point: tuple, arcs: tuple) -> bool:
        inside = True
        for k in range(len(axes)):
            low, high, flip = arcs[k]
            inside &= (point[axes[k]] >= low) ^ (point[axes[k]] >= high) ^ flip
        return inside

    return test


@cache
def _in_ball(axes: tuple[int, ...], periods: tuple[float, ...]) -> Any:
    @inlined
    def test(point: tuple, args: tuple) -> bool:
        square = 0.0
        for k in range(len(axes)):
            u = point[axes[k]] - args[0][k]
            if periods[k]:
                u -= periods[k] * np.rint(u * (1 / periods[k]))
            square += u * u
        return square < args[1]

    return test


@cache
def _in_mask(locate: Any) -> Any:
    @inlined
    def test(point: tuple, args: tuple) -> bool:
        cell = locate(point, args[0])
        return (args[1][cell >> np.uint32(5)] >> (cell & np.uint32(31))) & np.uint32(1) != 0

    return test


@cache
def _satisfies(function: Any) -> Any:
    return inlined(lambda point, args: function(point))


@cache
def _negated(test: Any) -> Any:
    return inlined(lambda point, args: not test(point, args))


@cache
def _joined(left: Any, right: Any, either: bool) -> Any:
    @inlined
    def test(point: tuple, args: tuple) -> bool:
        a, b = left(point, args[0]), right(point, args[1])
        return a | b if either else a & b

    return test


@cache
def _test_each(test: Any, dim: int) -> Any:
    origin = (0.0,) * dim

    @numba.njit(no_cfunc_wrapper=True)
    def test_each(points: np.ndarray, args: Any, inside: np.ndarray) -> None:
        for i in range(len(points)):
            point = origin
            for d in range(dim):
                point = tuple_setitem(point, d, points[i, d])
            inside[i] = test(point, args)

    return test_each
