"""Proxies that pass for scipy's interpolators, and accept symbols."""

import math
import sys
from collections.abc import Callable, Sequence
from functools import reduce
from operator import or_
from typing import Any, cast

import numpy as np

from ..values import tables
from ..values.arrays import holds_symbols, objects, without_wrapping, wrapped
from ..values.paths import Fault, fail_if
from ..values.splines import Spline
from ..vector.symbols import Symbol, at_least, at_most, real, select


class _Proxy:
    """With plain numbers, the interpolator itself is asked."""

    def __init__(self, interpolator: Any) -> None:
        self._interpolator = interpolator

    def __call__(self, *args: object, **options: object) -> object:
        if holds_symbols(args):
            return wrapped(self._on_symbols(*args, **options))
        return wrapped(self._interpolator(*map(without_wrapping, args), **options))

    def __getattr__(self, name: str) -> object:
        return getattr(self._interpolator, name)

    _on_symbols: Callable[..., np.ndarray]


class _PiecewisePolynomial(_Proxy):
    """Such as a `CubicSpline`."""

    def _on_symbols(self, x: object, nu: int = 0, extrapolate: object = None) -> np.ndarray:
        spline = self._interpolator.derivative(nu)
        if spline.axis and objects(x).ndim:
            raise TypeError("a spline along a later axis gets an array")
        beyond = cast(bool, self._interpolator.extrapolate if extrapolate is None else extrapolate)
        return _at_each(
            lambda u: tables.evaluate_spline(spline, u[0], beyond), objects(x)[..., None]
        )

    def derivative(self, nu: int = 1) -> _Proxy:
        return _PiecewisePolynomial(self._interpolator.derivative(nu))

    def antiderivative(self, nu: int = 1) -> _Proxy:
        return _PiecewisePolynomial(self._interpolator.antiderivative(nu))


class _RegularGrid(_Proxy):
    def _on_symbols(self, xi: object, nu: Sequence[int] = ()) -> np.ndarray:
        table = self._interpolator
        if table.method == "linear":
            spline = Spline.linear(table.grid, table.values)
        elif fitted := getattr(table, "_spline", None):
            spline = Spline(fitted.t, fitted.k, fitted.c).derivative(nu)
        else:
            raise TypeError(f"the interpolation `{table.method}` has no vector form")

        def value_at(point: Sequence[Symbol]) -> np.ndarray:
            sides = zip(point, table.grid, strict=True)
            is_outside = reduce(or_, [(u < float(x[0])) | (u > float(x[-1])) for u, x in sides])
            if table.bounds_error:
                fail_if(is_outside, Fault.BAD_INDEX)
            if table.bounds_error or table.fill_value is None:
                return spline(point)
            return np.frompyfunc(lambda u: select(is_outside, table.fill_value, u), 1, 1)(
                spline(point)
            )

        points = _stacked(*xi) if isinstance(xi, tuple) else objects(xi)
        is_flat = points.ndim == 1 and not isinstance(xi, tuple)
        return _at_each(value_at, points.reshape(-1, len(table.grid)) if is_flat else points)


class _Bivariate(_Proxy):
    """Such as a `RectBivariateSpline`. Beyond its edges it has the values on them."""

    def _on_symbols(
        self, x: object, y: object, dx: int = 0, dy: int = 0, grid: bool = True
    ) -> np.ndarray:
        (*knots, coefficients), degrees = self._interpolator.tck, self._interpolator.degrees
        shape = [len(t) - k - 1 for t, k in zip(knots, degrees, strict=True)]
        spline = Spline(knots, degrees, coefficients[: math.prod(shape)].reshape(shape))
        spline = spline.derivative([dx, dy])

        def value_at(point: Sequence[Symbol]) -> np.ndarray:
            sides = zip(point, knots, strict=True)
            return spline([at_least(at_most(u, t[-1]), t[0]) for u, t in sides])

        if grid:
            x, y = objects(x).reshape(-1, 1), objects(y).reshape(1, -1)
        return _at_each(value_at, _stacked(x, y))

    def ev(self, xi: object, yi: object, dx: int = 0, dy: int = 0) -> object:
        return self(xi, yi, dx=dx, dy=dy, grid=False)


PROXIES = {
    "PPoly": _PiecewisePolynomial,
    "RegularGridInterpolator": _RegularGrid,
    "RectBivariateSpline": _Bivariate,
}


def interpolator_proxy(value: object) -> object | None:
    """What stands for an interpolator or for one of its methods; None for any other value."""
    owner = getattr(value, "__self__", value)
    for name, proxy in PROXIES.items():
        if isinstance(owner, getattr(sys.modules.get("scipy.interpolate"), name, ())):
            return proxy(owner) if owner is value else getattr(proxy(owner), value.__name__)  # type: ignore[attr-defined]
    return None


def _stacked(*coordinates: object) -> np.ndarray:
    return np.stack(np.broadcast_arrays(*map(objects, coordinates)), axis=-1)


def _at_each(function: Callable[[list[Symbol]], np.ndarray], points: np.ndarray) -> np.ndarray:
    """The values at points that are shaped (..., dim)."""
    rows = points.reshape(-1, points.shape[-1])
    values = np.stack([objects(function(list(map(real, row)))) for row in rows])
    return values.reshape(points.shape[:-1] + values.shape[1:])
