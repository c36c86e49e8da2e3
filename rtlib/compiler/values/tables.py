"""Looking values up in tables: by index, by `np.interp`, and in scipy's piecewise polynomials."""

from __future__ import annotations

import math
from collections.abc import Sequence
from functools import reduce
from typing import TYPE_CHECKING, NamedTuple

import numpy as np

from ..vector.complex_numbers import Complex, is_complex
from ..vector.symbols import (
    Kind,
    Operand,
    Symbol,
    apply,
    at_least,
    at_most,
    is_flag,
    is_nan,
    real,
    row_of,
    select,
)
from .paths import Fault, fail_if

if TYPE_CHECKING:
    from scipy.interpolate import PPoly

MAX_COLUMNS = 64  # numbers that one index may fetch
BUCKETS_PER_KNOT = 4  # for uneven knots. More buckets shorten the search, and lengthen the table


def look_up(table: np.ndarray, indices: Sequence[Operand]) -> np.ndarray:
    """`table[*indices]`, as an array of symbols. An index that is out of range is a fault."""
    indexed, rest = table.shape[: len(indices)], table.shape[len(indices) :]
    if math.prod(rest) > MAX_COLUMNS:
        raise TypeError("an index fetches a long row of a table: write table[i, j], in one step")
    positions = [_checked(index, size) for index, size in zip(indices, indexed, strict=True)]
    number = positions[0]
    for position, size in zip(positions[1:], indexed[1:], strict=True):
        number = number * size + position

    rows = table.reshape(math.prod(indexed), -1)
    if rows.dtype == object and any(isinstance(item, Symbol) for item in rows.flat):
        items = [_chosen(column, number) for column in rows.T]
    elif rows.dtype == complex or rows.dtype == object and any(map(is_complex, rows.flat)):
        parts = row_of(np.ascontiguousarray(rows, complex).view(float), number)
        items = list(map(Complex, parts[::2], parts[1::2]))  # type: ignore[arg-type]
    else:
        items = row_of(rows, number)
    if rows.dtype == bool:
        items = [_NumpyBool("unequal", (item, real(0)), Kind.FLAG) for item in items]
    return np.array(items, object).reshape(rest)


class _NumpyBool(Symbol):
    """In numpy, True + True is True."""

    def __add__(self, other: Operand) -> Symbol:
        return self | other if is_flag(other) else real(self) + other

    __radd__ = __add__


def with_item(array: np.ndarray, index: Symbol, value: object) -> list[Symbol]:
    """The items of a 1D array after `array[index] = value`."""
    position = _checked(index, len(array))
    return [select(position == k, real(value), old) for k, old in enumerate(array)]


def _checked(index: Operand, size: int) -> Symbol:
    """As in Python, a negative index counts from the end. A bad one is replaced by 0."""
    index = real(index)
    is_valid = (index >= -size) & (index < size) & (apply("trunc", index) == index)
    fail_if(~is_valid, Fault.BAD_INDEX)
    return select(is_valid, select(index < 0, index + size, index), 0.0)


def _chosen(items: np.ndarray, number: Symbol) -> Symbol:
    chosen = items[0]
    for k, item in enumerate(items):
        chosen = select(number == k, item, chosen)
    return chosen


class _Buckets(NamedTuple):
    """Equal intervals, of which the first is centred on `first`, and the last reaches infinity."""

    first: float
    per_unit: float
    last: int

    def of_symbol(self, x: Symbol) -> Symbol:
        bucket = round((x - self.first) * self.per_unit)
        return select(bucket > 0, at_most(bucket, self.last), 0.0)  # a NaN is in the first

    def of_numbers(self, x: np.ndarray) -> np.ndarray:
        """This rounds just as `of_symbol` does, so a knot in an earlier bucket lies below x."""
        return np.clip(np.rint((x - self.first) * self.per_unit), 0, self.last).astype(int)


def knots_up_to(knots: np.ndarray, x: Symbol, side: str = "right") -> Symbol:
    """`np.searchsorted(knots, x, side)`, for an x that is not NaN.

    Arithmetic finds the bucket of x, and bisection finds x among the knots in that bucket. Even
    knots have a bucket each, so one comparison is enough.
    """
    if not (np.isfinite(knots).all() and (np.diff(knots) >= 0).all() and knots[0] < knots[-1]):
        raise TypeError("the knots of a table must be finite, and must rise")
    for last in len(knots) - 1, BUCKETS_PER_KNOT * len(knots):
        buckets = _Buckets(float(knots[0]), float(last / (knots[-1] - knots[0])), last)
        counts = np.bincount(buckets.of_numbers(knots), minlength=last + 1)
        if is_even := (counts == 1).all():
            break
    count, halvings = buckets.of_symbol(x), int(counts.max()).bit_length()
    padded = np.append(knots, np.full(2**halvings, np.nan))  # no x is beyond a NaN
    stride, before = 2 ** (halvings - 1), np.cumsum(counts) - counts
    if is_even:
        knot = _knot(knots, count)
    else:
        count, knot = row_of(np.column_stack([before, padded[before + stride - 1]]), count)
    while True:
        count = select(knot <= x if side == "right" else knot < x, count + stride, count)
        if not (stride := stride // 2):
            return count
        (knot,) = row_of(padded[:, None], count + (stride - 1))


def _knot(knots: np.ndarray, number: Symbol) -> Symbol:
    """`knots[number]`. Those of `np.linspace` are computed, which is quicker than a load."""
    first, last, count = float(knots[0]), float(knots[-1]), len(knots) - 1
    spacing = (last - first) / count
    if np.array_equal(knots[:-1], np.arange(count) * spacing + first):
        return select(number == count, last, number * spacing + first)
    return row_of(knots[:, None], number)[0]


def search_sorted(knots: np.ndarray, x: Symbol, side: str = "left") -> Symbol:
    return select(is_nan(x), len(knots), knots_up_to(knots, x, side))


def _piecewise(knots: np.ndarray, coefficients: np.ndarray, x: Symbol) -> Symbol:
    """Σ coefficients[j, k] (x - knots[j])^(degree - k), where j is the last knot up to x.

    The first and the last row of coefficients also serve beyond their ends.
    """
    piece = at_least(at_most(knots_up_to(knots, x), len(coefficients)) - 1, 0.0)
    offset = x - _knot(knots, piece)
    return reduce(lambda total, term: total * offset + term, row_of(coefficients, piece))


def interpolate(
    x: Symbol,
    knots: np.ndarray,
    values: np.ndarray,
    left: Operand | None = None,
    right: Operand | None = None,
    period: float | None = None,
) -> Symbol:
    """`np.interp`, for one x."""
    if not np.isfinite(values).all():
        raise TypeError("the values that np.interp gets must be finite")
    if period is not None:
        period = abs(period)
        order = np.argsort(knots % period)
        x, knots, values = x % period, (knots % period)[order], values[order]
        knots = np.concatenate([knots[-1:] - period, knots, knots[:1] + period])
        values = np.concatenate([values[-1:], values, values[:1]])
    slopes = np.append(np.diff(values) / np.diff(knots), 0.0)
    between = _piecewise(knots, np.column_stack([slopes, values]), x)
    if period is not None:
        return between
    left, right = values[0] if left is None else left, values[-1] if right is None else right
    return select(x < float(knots[0]), left, select(x > float(knots[-1]), right, between))


def evaluate_spline(spline: PPoly, x: Symbol, extrapolate: bool | str) -> np.ndarray:
    """The value of a `CubicSpline` or another of scipy's PPoly at one x, as an array of symbols."""
    low, high = float(spline.x[0]), float(spline.x[-1])
    if spline.c.dtype.kind == "c":
        raise TypeError("a spline is complex: make one for each of its parts")
    if extrapolate == "periodic":
        x = low + (x - low) % (high - low)
    elif not extrapolate:
        x = select((x < low) | (x > high), math.nan, x)
    components = spline.c.reshape(*spline.c.shape[:2], -1).T
    values = [_piecewise(spline.x, coefficients, x) for coefficients in components]
    values = [select(is_nan(x), x, value) for value in values] if len(spline.c) == 1 else values
    return np.array(values, object).reshape(spline.c.shape[2:])
