"""Private copies of a user's function and all that it uses, with some things replaced."""

import builtins
import dis
import sys
import types
from abc import ABCMeta
from collections.abc import Callable, Iterator
from functools import partial
from typing import cast

import numpy as np
from numba.extending import is_jitted
from numba.np.ufunc.dufunc import DUFunc

from .arrays import each, holds_symbols, objects

LIBRARIES = {"rtlib", "numpy", "numba", "scipy", "math", "cmath", "builtins", "random", "operator"}


def is_library(module: str | None) -> bool:
    """Whether functions from this module are used as they are, and never copied."""
    return str(module).partition(".")[0] in LIBRARIES


class Elementwise:
    """A helper that was made with `numba.vectorize`, as plain Python."""

    def __init__(self, function: Callable[..., object]) -> None:
        self.function = function

    def __call__(self, *args: object) -> object:
        found = each(self.function, *args)
        return found if holds_symbols(found) else objects(found).astype(float)[()]


def python_function(value: object) -> types.FunctionType | None:
    """The Python function behind a plain, jitted or vectorised one of the user's."""
    if isinstance(value, DUFunc):
        value = value._dispatcher.py_func
    if isinstance(value, Elementwise):
        value = value.function
    if is_jitted(value):
        value = getattr(value, "py_func")  # noqa: B009
    if isinstance(value, types.FunctionType) and not is_library(value.__module__):
        return value
    return None


def codes(code: types.CodeType) -> Iterator[types.CodeType]:
    """A function's code, and that of the functions and comprehensions inside it."""
    yield code
    for constant in code.co_consts:
        if isinstance(constant, types.CodeType):
            yield from codes(constant)


def names_in(function: types.FunctionType) -> list[str]:
    """The globals and attributes that it mentions."""
    return sorted({name for code in codes(function.__code__) for name in code.co_names})


def globals_of(function: types.FunctionType) -> dict[str, object]:
    read = {
        instruction.argval
        for code in codes(function.__code__)
        for instruction in dis.get_instructions(code)
        if instruction.opname == "LOAD_GLOBAL"
    }
    return {name: function.__globals__[name] for name in sorted(read & set(function.__globals__))}


class Copier:
    """Copies functions, and the containers, modules and objects of the user's that they use.

    Everything else goes through `replace`. A subclass overrides that, or `finish`.
    """

    def __init__(self) -> None:
        self.catches = False  # whether any of the functions has an `except`
        self._copies: dict[object, object] = {}
        self._originals: list[object] = []  # kept alive, so that their ids stay theirs

    def replace(self, value: object) -> object:
        return value.copy() if isinstance(value, np.ndarray) else value

    def finish(self, copy: types.FunctionType) -> object:
        return copy

    def function(self, function: Callable[..., object]) -> Callable[..., object]:
        copy = self.copy(function, [])
        assert callable(copy)
        return copy

    def copy(self, value: object, names: list[str]) -> object:
        """`names` are the attributes that are wanted of a module."""
        key = (id(value), *names) if isinstance(value, types.ModuleType) else id(value)
        if key not in self._copies:
            self._originals.append(value)
            self._copies[key] = self._new(value, names, partial(self._copies.__setitem__, key))
        return self._copies[key]

    def _new(self, value: object, names: list[str], note: Callable[[object], None]) -> object:
        """`note` takes a copy that is not yet filled in, in case it leads back to itself."""
        if function := python_function(value):
            copy = self._function(function, note)
            elementwise = isinstance(value, DUFunc | Elementwise) and isinstance(
                copy, types.FunctionType
            )
            return Elementwise(copy) if elementwise else copy  # type: ignore[arg-type]
        if isinstance(value, types.ModuleType) and not is_library(value.__name__):
            note(module := types.ModuleType(f"copy of {value.__name__}"))
            for name in sorted(set(names) & set(vars(value))):
                setattr(module, name, self.copy(vars(value)[name], names))
            return module
        if isinstance(value, tuple | list):
            items = [self.copy(item, names) for item in value]
            return getattr(type(value), "_make", type(value))(items)
        if type(value) is dict:
            return {key: self.copy(item, names) for key, item in value.items()}
        if isinstance(value, partial):
            keywords = {key: self.copy(item, names) for key, item in value.keywords.items()}
            args = [self.copy(arg, names) for arg in value.args]
            return partial(self.function(value.func), *args, **keywords)
        if isinstance(value, types.MethodType) and python_function(value.__func__):
            return types.MethodType(self.function(value.__func__), self.copy(value.__self__, names))
        if isinstance(value, staticmethod | classmethod):
            return type(value)(self.function(value.__func__))
        if isinstance(value, property) and value.fget:
            return property(self.function(value.fget), value.fset)
        if isinstance(value, type) and _is_users(value):
            return self._class(value, names, note)
        if hasattr(value, "__dict__") and (
            type(value) is types.SimpleNamespace or _is_users(type(value))
        ):
            return self._object(value, names, note)
        return self.replace(value)

    def _function(self, function: types.FunctionType, note: Callable[[object], None]) -> object:
        names = names_in(function)
        self.catches |= _catches(function)
        scope: dict[str, object] = {"__name__": function.__module__ or "__main__"}
        scope["__builtins__"] = self.builtins()
        cells = tuple(types.CellType() for _ in function.__closure__ or ())
        copy = types.FunctionType(function.__code__, scope, function.__name__, None, cells)
        note(copy)
        scope |= {name: self.copy(used, names) for name, used in globals_of(function).items()}
        for cell, original in zip(cells, function.__closure__ or (), strict=True):
            cell.cell_contents = self.copy(original.cell_contents, names)
        if function.__defaults__:
            copy.__defaults__ = tuple(self.copy(each, names) for each in function.__defaults__)
        if keywords := function.__kwdefaults__:
            copy.__kwdefaults__ = {key: self.copy(each, names) for key, each in keywords.items()}
        return self.finish(copy)

    def _class(self, kind: type, names: list[str], note: Callable[[object], None]) -> object:
        """A subclass in which each method and attribute is overridden by its copy."""
        note(copy := type(kind.__name__, (kind,), {"__module__": kind.__module__}))
        members: dict[str, object] = {}
        for ancestor in filter(_is_users, reversed(kind.__mro__)):
            members |= vars(ancestor)
        for name, member in members.items():
            if name == "__call__" or not name.startswith("__"):
                setattr(copy, name, self.copy(member, names))
        return copy

    def _object(self, value: object, names: list[str], note: Callable[[object], None]) -> object:
        kind = cast(type[object], self.copy(type(value), names))
        note(copy := kind.__new__(kind))
        vars(copy).update({name: self.copy(item, names) for name, item in vars(value).items()})
        return copy

    def builtins(self) -> dict[str, object]:
        return vars(builtins)


def _catches(function: types.FunctionType) -> bool:
    used = [each.opname for code in codes(function.__code__) for each in dis.get_instructions(code)]
    return used.count("PUSH_EXC_INFO") > used.count("WITH_EXCEPT_START")


def _is_users(kind: type) -> bool:
    """A plain class that the user wrote, as opposed to one that is installed."""
    package = kind.__module__.partition(".")[0]
    file = getattr(sys.modules.get(kind.__module__), "__file__", "")
    installed = package in sys.stdlib_module_names | {"rtlib"} or "-packages" in str(file)
    return (
        type(kind) in (type, ABCMeta)
        and not installed
        and not issubclass(kind, tuple | BaseException)
    )
