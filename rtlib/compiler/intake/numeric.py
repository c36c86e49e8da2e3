"""A copy of a user's function that acts on numbers, with our noise and without math's errors."""

import builtins
import math
import types
from collections.abc import Callable
from functools import partial, reduce

import numpy as np

from ..values.arrays import (
    holds_symbols,
)
from . import randomness
from .copies import IMPORTED, Copier
from .randomness import Family

NUMPY_NAMES = {f"a{name}": f"arc{name}" for name in ("sin", "cos", "tan", "tan2")} | {
    "pow": "power"
}


class ModuleProxy:
    """A library module whose members are replaced as they are asked for."""

    def __init__(self, module: types.ModuleType, replace: Callable[[object], object]) -> None:
        self.__dict__.update(_module=module, _replace=replace)

    def __getattr__(self, name: str) -> object:
        self.__dict__[name] = self._replace(getattr(self._module, name))  # type: ignore[operator]
        return self.__dict__[name]


class NumericCopier(Copier):
    """Copies a function so that it acts on numbers as its compiled form does.

    Random numbers come from `source`. `math` returns NaN or inf instead of raising an exception,
    unless the function catches exceptions.
    """

    def __init__(self, source: Callable[[Family], object] | None) -> None:
        super().__init__()
        self._source = source

    def replace(self, value: object) -> object:
        if (noise := randomness.proxy_for(value, self._source)) is not None:
            return noise
        if isinstance(value, types.ModuleType) and value in (np, np.linalg, math):
            return ModuleProxy(value, self.replace)
        if isinstance(value, types.BuiltinFunctionType) and value.__module__ == "math":
            return partial(self._from_math, value)
        return super().replace(value)

    def _from_math(self, function: Callable[..., float], *args: float, **options: float) -> object:
        if holds_symbols([*args, *options.values()]):
            return _as_ufunc(function.__name__, *args, **options)
        try:
            return function(*args, **options)
        except (ValueError, OverflowError) as error:
            if self.catches:
                raise
            return math.inf if isinstance(error, OverflowError) else math.nan

    def builtins(self) -> dict[str, object]:
        return vars(builtins) | {"__import__": self._import}

    def _import(self, name: str, scope: dict, *args: object) -> object:
        module = __import__(name, scope, *args)  # type: ignore[arg-type]
        return scope.get(IMPORTED, {}).get(module.__name__) or self.replace(module)


def _as_ufunc(name: str, *args: float, **options: float) -> object:
    if name == "log" and len(args) == 2:
        return np.log(args[0]) / np.log(args[1])
    if name == "hypot":
        return reduce(np.hypot, args)
    ufunc = getattr(np, NUMPY_NAMES.get(name, name), None)
    if (
        options or name == "remainder" or not isinstance(ufunc, np.ufunc)
    ):  # numpy's remainder is another
        raise TypeError(f"`{name}` has no vector form")
    return ufunc(*args)
