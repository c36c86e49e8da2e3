"""Arrays of symbols, which pass for arrays of floats while a function is traced."""

from collections.abc import Callable, Sequence
from typing import cast

import numpy as np

from ..vector.complex_numbers import Complex, is_complex
from ..vector.symbols import Symbol, is_flag, on_single_values, real
from . import tables

MAX_WRITABLE_SIZE = 4096  # a larger array is a table, which no symbol is written into


class SymbolArray(np.ndarray):
    """An array of symbols and numbers. numpy itself slices, rolls and multiplies it."""

    def __array_ufunc__(
        self, ufunc: np.ufunc, method: str, *inputs: object, **options: object
    ) -> object:
        return apply_ufunc(ufunc, method, inputs, options)

    def __getitem__(self, index: object) -> object:  # type: ignore[override]
        if holds_symbols(index := _as_index(index)):
            return _looked_up(np.asarray(self), index if isinstance(index, tuple) else (index,))
        return super().__getitem__(index)  # type: ignore[call-overload]

    def __setitem__(self, index: object, value: object) -> None:
        if not self.flags.writeable:
            raise TypeError("it changes an array that a loop may have given a second name")
        if isinstance(index, Symbol) and self.ndim == 1:
            self[:] = tables.with_item(self, index, value)
        else:
            super().__setitem__(_as_index(index), value)  # type: ignore[call-overload]

    # numpy's own would take every object for a real number.
    real = property(lambda self: each(lambda z: z.real, self))
    imag = property(lambda self: each(lambda z: z.imag, self))

    def astype(self, dtype: object, **_: object) -> object:  # type: ignore[override]
        if np.dtype(dtype) == float:  # type: ignore[call-overload]
            return each(lambda x: real(x) if isinstance(x, Symbol) else float(x), self)
        if np.dtype(dtype) == int and holds_symbols(self):  # type: ignore[call-overload]
            return np.trunc(self)
        return np.array(self, float).astype(dtype)  # type: ignore[call-overload]


def objects(values: object) -> np.ndarray:
    return np.asarray(values, dtype=object)


def wrapped(result: object) -> object:
    """Let an array of floats, real or complex, hold symbols. Leave any other value alone."""
    if isinstance(result, np.ndarray) and result.dtype in (object, np.float64, np.complex128):
        return objects(result).view(SymbolArray) if result.ndim else result[()]
    return result


def holds_symbols(value: object) -> bool:
    if isinstance(value, np.ndarray):
        return value.dtype == object and any(map(holds_symbols, value.flat))
    if isinstance(value, list | tuple):
        return any(map(holds_symbols, value))
    return isinstance(value, Symbol | Complex)


def without_wrapping(value: object) -> object:
    """Undo `wrapped`, for a value that holds no symbol."""
    if isinstance(value, list | tuple) and type(value) in (list, tuple):
        return type(value)(map(without_wrapping, value))
    if isinstance(value, SymbolArray):
        if value.dtype != object:
            return np.asarray(value)
        return np.array(value, complex if any(map(is_complex, value.flat)) else float)
    return value


def each(function: Callable[..., object], *arrays: object) -> object:
    """Apply a function of single values, broadcasting as numpy does."""
    return wrapped(np.frompyfunc(function, len(arrays), 1)(*map(objects, arrays)))


def apply_ufunc(
    ufunc: np.ufunc, method: str, inputs: Sequence[object], options: dict[str, object]
) -> object:
    out = options.pop("out", None)
    if holds_symbols(list(inputs)):
        result = _symbolic_ufunc(ufunc, method, inputs, options)
    else:
        result = wrapped(getattr(ufunc, method)(*map(without_wrapping, inputs), **options))
    if out is None:
        return result
    (target,) = out if isinstance(out, tuple) else (out,)
    target[...] = result
    return target


def _symbolic_ufunc(
    ufunc: np.ufunc, method: str, inputs: Sequence[object], options: dict[str, object]
) -> object:
    if ufunc is np.matmul:
        return wrapped(np.matmul(*map(objects, inputs)))
    if options.get("where", True) is not True:
        raise TypeError("a ufunc's `where` has no vector form")
    arrays = [objects(value) for value in inputs]
    kept = {name: options[name] for name in ("axis", "keepdims", "initial") if name in options}
    if kept.get("axis", 0) is None:
        arrays, kept["axis"] = [arrays[0].ravel()], 0
    return wrapped(getattr(on_single_values(ufunc), method)(*arrays, **kept))


def _looked_up(table: np.ndarray, index: tuple[object, ...]) -> object:
    """`table[index]`, where some parts of the index are symbols, or arrays of symbols."""
    axes = [axis for axis, part in enumerate(index) if holds_symbols(part)]
    plain = tuple(slice(None) if axis in axes else part for axis, part in enumerate(index))
    if not all(isinstance(part, slice | int | np.integer) for part in plain):
        raise TypeError("an index mixes a coordinate with an array, None or an ellipsis")
    parts = np.broadcast_arrays(*(objects(index[axis]) for axis in axes))
    if parts[0].ndim and any(isinstance(part, slice) for part in index[: axes[-1]]):
        raise TypeError("an array of indices follows a slice")

    remaining = [axis for axis, part in enumerate(plain) if isinstance(part, slice)]
    table = table[cast(tuple[slice, ...], plain)]
    table = np.moveaxis(table, [remaining.index(axis) for axis in axes], range(len(axes)))
    rows = [tables.look_up(table, one) for one in zip(*(p.flat for p in parts), strict=True)]
    return wrapped(np.stack(rows).reshape(parts[0].shape + rows[0].shape))


def _as_index(index: object) -> object:
    """A mask of symbols becomes a plain one, with a branch for each of its items."""
    if isinstance(index, np.ndarray) and index.dtype == object and all(map(is_flag, index.flat)):
        return np.array([bool(item) for item in index.flat]).reshape(index.shape)
    return index
