"""Tensor-product B-splines on symbols. A linear interpolation on a grid is one of degree 1."""

import math
from collections.abc import Sequence
from functools import reduce
from itertools import product
from operator import add
from typing import NamedTuple

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view

from ..vector.symbols import Symbol, at_least, at_most, real, row_of
from .tables import knots_up_to


class Spline(NamedTuple):
    """`coefficients` has an axis for each coordinate, and then any that its values have."""

    knots: Sequence[np.ndarray]
    degrees: Sequence[int]
    coefficients: np.ndarray

    @classmethod
    def linear(cls, grid: Sequence[np.ndarray], values: np.ndarray) -> "Spline":
        return cls([np.pad(nodes, 1, "edge") for nodes in grid], [1] * len(grid), values)

    def derivative(self, orders: Sequence[int]) -> "Spline":
        knots, degrees, coefficients = list(self.knots), list(self.degrees), self.coefficients
        for axis in np.repeat(np.arange(len(orders)), orders):
            t, k = knots[axis], degrees[axis]
            rises = np.diff(np.moveaxis(coefficients, axis, -1))
            coefficients = np.moveaxis(k * rises / (t[k + 1 : -1] - t[1 : -k - 1]), -1, axis)
            knots[axis], degrees[axis] = t[1:-1], k - 1
        return Spline(knots, degrees, coefficients)

    def __call__(self, point: Sequence[Symbol]) -> np.ndarray:
        """Its values, as an array of symbols. Beyond the knots the outer pieces go on."""
        if np.iscomplexobj(self.coefficients):
            raise TypeError("a spline is complex: make one for each of its parts")
        dim, shape = len(point), self.coefficients.shape
        strides = [math.prod(shape[axis + 1 :]) for axis in range(dim)]
        firsts, bases = zip(*map(_basis, self.knots, self.degrees, point), strict=True)
        corner = reduce(add, (first * step for first, step in zip(firsts, strides, strict=True)))
        neighbours = product(*(range(len(basis)) for basis in bases))
        offsets = [
            int(np.dot(each, strides)) + k for each in neighbours for k in range(strides[-1])
        ]
        near = np.array(row_of(self.coefficients.reshape(-1, 1), corner, offsets), object)
        for basis in bases:
            near = np.array(basis, object) @ near.reshape(len(basis), -1)
        return near.reshape(shape[dim:])


def _basis(knots: np.ndarray, degree: int, x: Symbol) -> tuple[Symbol, list[Symbol]]:
    """The number of the first B-spline that is not 0 at x, and the values of all such ones.

    This is the recursion of Cox and de Boor.
    """
    breaks = np.asarray(knots[degree : len(knots) - degree], float)
    first = at_least(at_most(knots_up_to(breaks, x), len(breaks) - 1) - 1, 0.0)
    near = row_of(sliding_window_view(knots[1:], 2 * degree), first) if degree else []
    values = [real(1)]
    for order in range(1, degree + 1):
        lower, values = values, [real(0)]
        for k, value in enumerate(lower):
            left, right = near[degree - order + k], near[degree + k]
            share = value / (right - left)
            values[-1:] = [values[-1] + (right - x) * share, (x - left) * share]
    return first, values
