"""Copies of a user's function in which proxies replace `math`, numpy and the random modules."""

import cmath
import dis
import math
import sys
import types
from collections.abc import Callable
from functools import partial, reduce
from typing import cast

import numpy as np

from ..intake.copies import catches
from ..intake.functions import describe_line
from ..intake.numeric import ModuleProxy, NumericCopier
from ..values import tables
from ..values.arrays import (
    MAX_WRITABLE_SIZE,
    apply_ufunc,
    each,
    holds_symbols,
    objects,
    without_wrapping,
    wrapped,
)
from ..values.paths import Fault, fail_if
from ..vector import complex_numbers
from ..vector.complex_numbers import Complex
from ..vector.symbols import (
    Operand,
    Symbol,
    Untraceable,
    apply,
    at_least,
    at_most,
    flag,
    is_flag,
    is_nan,
    real,
    select,
)
from .interpolators import interpolator_proxy


class SymbolicCopier(NumericCopier):
    """Copies a function so that its arrays, `float`, `int`, `min` and `max` accept symbols."""

    def replace(self, value: object) -> object:
        if isinstance(value, np.ndarray) and value.size <= MAX_WRITABLE_SIZE:
            return wrapped(value.copy())
        if value is np.float64:
            return _Float
        if isinstance(value, np.ufunc):
            return _Ufunc(value)
        if value is cmath:
            return ModuleProxy(cmath, self.replace)
        if isinstance(value, types.BuiltinFunctionType) and value.__module__ == "cmath":
            return partial(_from_cmath, value)
        if (proxy := interpolator_proxy(value)) is not None:
            return proxy
        module = str(getattr(value, "__module__", ""))
        in_numpy = module.partition(".")[0] == "numpy" and "random" not in module
        if in_numpy and callable(value) and not isinstance(value, type):
            return partial(_from_numpy, value)
        return super().replace(value)

    def finish(self, copy: types.FunctionType) -> object:
        def refuse(*args: object, **options: object) -> None:
            steps = dis.get_instructions(copy)
            lines = (
                each.positions and each.positions.lineno for each in steps if "EXC" in each.opname
            )
            code = copy.__code__
            line = describe_line(
                code.co_filename, next(filter(None, lines), code.co_firstlineno), code.co_name
            )
            raise Untraceable(f"it catches exceptions{line}, which compiled code does not raise")

        return refuse if catches(copy) else copy  # a method that is never called does no harm

    def builtins(self) -> dict[str, object]:
        extremes = {"min": partial(_extreme, min, at_most), "max": partial(_extreme, max, at_least)}
        kinds = {
            "float": _Float,
            "int": _Int,
            "bool": _Bool,
            "complex": _ComplexType(),
            "type": _type_of,
        }
        return super().builtins() | extremes | kinds


def _from_cmath(function: Callable[..., object], *args: float) -> object:
    name = function.__name__
    if not holds_symbols(args):
        return function(*args)
    if name == "rect":
        return complex_numbers.rect(*args)
    (z,) = map(Complex.of, args)
    if name in ("phase", "polar"):
        return complex_numbers.angle(z) if name == "phase" else (abs(z), complex_numbers.angle(z))
    if name not in complex_numbers.UFUNCS:
        raise TypeError(f"the complex `{name}` has no vector form")
    return complex_numbers.UFUNCS[name](z)


class _Ufunc:
    """numpy would not look for symbols inside a list, or in an array that it made itself."""

    def __init__(self, ufunc: np.ufunc, method: str = "__call__") -> None:
        self._ufunc, self._method = ufunc, method

    def __call__(self, *args: object, **options: object) -> object:
        if self._method == "__call__" and len(args) > self._ufunc.nin:
            args, options = args[: self._ufunc.nin], options | {"out": args[self._ufunc.nin :]}
        return apply_ufunc(self._ufunc, self._method, args, options)

    def __getattr__(self, method: str) -> "_Ufunc":
        return _Ufunc(self._ufunc, method)


def _from_numpy(function: Callable[..., object], *args: object, **options: object) -> object:
    name = getattr(function, "__name__", "")
    symbolic = holds_symbols([*args, *options.values()])
    if name in _ON_SYMBOLS and (symbolic or name in ("asarray", "asanyarray")):
        return _ON_SYMBOLS[name](function, *args, **options)
    if symbolic:
        return wrapped(function(*map(wrapped, args), **options))
    if name in ("fill_diagonal", "put", "copyto"):  # they change their argument
        return function(*args, **options)
    plain = {name: without_wrapping(value) for name, value in options.items()}
    return wrapped(function(*map(without_wrapping, args), **plain))


def _array(function: Callable[..., object], values: object, dtype: object = None) -> object:
    if dtype is None and not holds_symbols(values) and not isinstance(values, np.ndarray):
        return wrapped(function(without_wrapping(values)))
    if dtype is None and isinstance(values, np.ndarray):
        return wrapped(function(values))
    kind = np.dtype(dtype)  # type: ignore[call-overload]
    if kind == np.complex128 and holds_symbols(values):
        return each(Complex.of, values)
    if kind != np.float64:
        return function(without_wrapping(values), dtype)
    return wrapped(function(values, object))


def _filled(fill: float) -> Callable[..., object]:
    def like(_: object, model: object, dtype: object = float) -> object:
        return wrapped(np.full(objects(model).shape, fill, dtype))  # type: ignore[call-overload]

    return like


def _where(_: object, condition: object, if_true: object, if_false: object) -> object:
    return each(select, condition, if_true, if_false)


def _is_close(_: object, a: object, b: object, rtol: float = 1e-5, atol: float = 1e-8) -> object:
    def is_close(x: Symbol, y: Symbol) -> Symbol:
        return (abs(x - y) <= atol + rtol * abs(y)) & (abs(y) < math.inf) | (x == y)

    return each(lambda x, y: is_close(real(x), real(y)), a, b)


def _norm(_: object, values: object, ord: float | None = None, axis: int | None = None) -> object:
    is_of_vectors = isinstance(axis, int) or objects(values).ndim == 1
    if ord is not None and not (is_of_vectors and ord in (1, 2, math.inf)):
        raise TypeError("this `norm` has no vector form")
    if ord in (1, math.inf):
        sizes = cast(np.ndarray, each(abs, values))
        return sizes.sum(axis) if ord == 1 else sizes.max(axis)
    return np.sqrt(np.sum(each(_squared_size, values), axis))  # type: ignore[call-overload]


def _squared_size(x: complex) -> complex:
    return (x * x.conjugate()).real if complex_numbers.is_complex(x) else x * x


def _table(values: object) -> np.ndarray:
    return np.array(without_wrapping(values)).astype(float, casting="same_kind")


def _interp(_: object, x: object, xp: object, fp: object, *args: float, **options: float) -> object:
    knots, values = _table(xp), _table(fp)
    return each(lambda u: tables.interpolate(real(u), knots, values, *args, **options), x)


def _searchsorted(_: object, a: object, v: object, side: str = "left") -> object:
    return each(lambda u: tables.search_sorted(_table(a), real(u), side), v)


def _nan_to_num(
    _: object,
    values: object,
    copy: bool = True,
    nan: float = 0.0,
    posinf: float | None = None,
    neginf: float | None = None,
) -> object:
    """numpy's own would return symbols as they are."""
    high = sys.float_info.max if posinf is None else posinf
    low = -sys.float_info.max if neginf is None else neginf

    def finite(x: Symbol) -> Symbol:
        return select(is_nan(x), nan, select(x == math.inf, high, select(x == -math.inf, low, x)))

    return each(lambda x: finite(real(x)), values)


def _reduced(
    function: Callable[..., object], values: object, *args: object, **options: object
) -> object:
    return function(wrapped(objects(values)), *args, **options)


# numpy's functions that would ask a symbol for its value.
_ON_SYMBOLS: dict[str, Callable[..., object]] = {
    **dict.fromkeys(("array", "asarray", "asanyarray"), _array),
    **dict.fromkeys(("zeros_like", "empty_like"), _filled(0.0)),
    **dict.fromkeys(("round", "around"), lambda _, values: each(lambda x: round(real(x)), values)),
    **dict.fromkeys(("max", "min", "amax", "amin", "all", "any", "clip"), _reduced),
    "ones_like": _filled(1.0),
    "isscalar": lambda _, value: isinstance(value, Symbol),
    "isclose": _is_close,
    "where": _where,
    "interp": _interp,
    "searchsorted": _searchsorted,
    "real": lambda _, values: each(lambda z: z.real, values),
    "imag": lambda _, values: each(lambda z: z.imag, values),
    "angle": lambda _, values: each(lambda z: complex_numbers.angle(Complex.of(z)), values),
    "norm": _norm,
    "nan_to_num": _nan_to_num,
}


def _extreme(
    builtin: Callable[..., object], of_two: Callable[..., Symbol], *args: object, **options: object
) -> object:
    values = list(args[0] if len(args) == 1 else args)  # type: ignore[call-overload]
    if not values and "default" not in options:  # a filter leaves nothing on this path
        fail_if(flag(True), Fault.UNASSIGNED)
        return real(math.nan)
    if options or not holds_symbols(values) or isinstance(values[0], tuple | list):
        return builtin(values, **options)
    return reduce(of_two, values)


def _type_of(value: object) -> object:
    """`type`, as the function would see it on numbers."""
    if isinstance(value, Symbol):
        return _Bool if is_flag(value) else _Float
    if isinstance(value, np.ndarray | tuple) and type(value).__module__.startswith("rtlib"):
        return type(value).__base__
    return {float: _Float, int: _Int, bool: _Bool}.get(type(value), type(value))


class _Conversion:
    """Passes for `float`, `int` or `bool`: in a call, in `isinstance` and as a dtype."""

    def __init__(self, kind: type, convert: Callable[[Operand], Symbol]) -> None:
        self._kind, self._convert = kind, convert
        self.dtype = np.dtype(kind)

    def __call__(self, value: object) -> object:
        return self._convert(value) if isinstance(value, Symbol) else self._kind(value)

    def __instancecheck__(self, value: object) -> bool:
        return self._kind is float if isinstance(value, Symbol) else isinstance(value, self._kind)


class _ComplexType:
    """Passes for `complex`, likewise."""

    dtype = np.dtype(complex)

    def __call__(self, *parts: complex) -> object:
        if not holds_symbols(parts):
            return complex(*parts)
        if len(parts) == 1:
            return Complex.of(parts[0])
        return Complex(*(cast(float, real(part)) for part in parts))

    def __instancecheck__(self, value: object) -> bool:
        return complex_numbers.is_complex(value)


_Float = _Conversion(float, real)
_Int = _Conversion(int, partial(apply, "trunc"))
_Bool = _Conversion(bool, flag)
