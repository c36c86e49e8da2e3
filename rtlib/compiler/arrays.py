"""Arrays of symbols, which pass for arrays of floats while a function is traced."""

from collections.abc import Callable, Sequence

import numpy as np

from .symbols import Symbol, is_flag, on_single_values, real


class SymbolArray(np.ndarray):
    """An array of symbols and numbers. numpy itself slices, rolls and multiplies it."""

    def __array_ufunc__(
        self, ufunc: np.ufunc, method: str, *inputs: object, **options: object
    ) -> object:
        return apply_ufunc(ufunc, method, inputs, options)

    def __getitem__(self, index: object) -> object:  # type: ignore[override]
        return super().__getitem__(_as_index(index))  # type: ignore[call-overload]

    def __setitem__(self, index: object, value: object) -> None:
        super().__setitem__(_as_index(index), value)  # type: ignore[call-overload]

    def astype(self, dtype: object, **_: object) -> object:  # type: ignore[override]
        if np.dtype(dtype) == float:  # type: ignore[call-overload]
            return each(lambda x: real(x) if isinstance(x, Symbol) else float(x), self)
        if np.dtype(dtype) == int and holds_symbols(self):  # type: ignore[call-overload]
            return np.trunc(self)
        return np.array(self, float).astype(dtype)  # type: ignore[call-overload]


def objects(values: object) -> np.ndarray:
    return np.asarray(values, dtype=object)


def wrapped(result: object) -> object:
    """Turn an array of floats into one that can hold symbols. Leave any other value alone."""
    if isinstance(result, np.ndarray) and result.dtype in (object, np.float64):
        return objects(result).view(SymbolArray) if result.ndim else result[()]
    return result


def holds_symbols(value: object) -> bool:
    if isinstance(value, np.ndarray):
        return value.dtype == object and any(isinstance(item, Symbol) for item in value.flat)
    if isinstance(value, list | tuple):
        return any(map(holds_symbols, value))
    return isinstance(value, Symbol)


def without_wrapping(value: object) -> object:
    """Undo `wrapped`, for a value that holds no symbol."""
    if isinstance(value, list | tuple) and type(value) in (list, tuple):
        return type(value)(map(without_wrapping, value))
    return np.array(value, float) if isinstance(value, SymbolArray) else value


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


def _as_index(index: object) -> object:
    """A mask of symbols becomes a plain one, with a branch for each of its items."""
    if isinstance(index, np.ndarray) and index.dtype == object and all(map(is_flag, index.flat)):
        return np.array([bool(item) for item in index.flat]).reshape(index.shape)
    return index
