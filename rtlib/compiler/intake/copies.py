"""Private copies of a user's function and all that it uses, with some things replaced.

What the original shares, the copy shares too: one module's globals, a closure's variables and a
class's ancestors. `reference.py` checks each copy against the original.
"""

import argparse
import builtins
import dis
import os
import re
import sys
import types
from abc import ABCMeta
from collections import deque
from collections.abc import Callable, Iterator
from contextlib import suppress
from copy import deepcopy
from functools import cached_property, partial
from typing import cast

import numpy as np
from numba.extending import is_jitted
from numba.np.ufunc.dufunc import DUFunc

from ..values.arrays import each, holds_symbols, objects
from .randomness import family_of

STDLIB = os.path.dirname(os.__file__)
# Any package but these and the standard library may hold parts of the user's map.
LIBRARIES = {
    *("math", "cmath", "builtins", "random", "operator"),
    *("rtlib", "numpy", "numba", "scipy", "pandas", "xarray", "h5py", "dask", "joblib", "tqdm"),
    *("matplotlib", "pylab", "seaborn", "plotly", "IPython", "sympy", "mpmath", "sklearn"),
}
NAMESPACES = (types.SimpleNamespace, argparse.Namespace)
BY_STRING = {"getattr", "hasattr", "vars", "globals", "eval", "__dict__"}  # look a name up
# The last two are those of Python 3.14, and lead to a dict that differs in each process.
ADDED_BY_PYTHON = ("_abc_impl", "__slotnames__", "__annotate_func__", "__annotations_cache__")
IMPORTED = "__imported__"  # among the globals of a copy: the copies of the modules that it imports
BUILT_ON = (dict, list, set, deque, np.ndarray, float, int, str)  # their content is in no attribute


def is_library(module: str | None) -> bool:
    """Whether functions from this module are used as they are, and never copied."""
    package = str(module).partition(".")[0]
    if package in LIBRARIES or package not in sys.stdlib_module_names:
        return package in LIBRARIES
    file = getattr(sys.modules.get(package), "__file__", None) or STDLIB
    return file.startswith(STDLIB)  # a file of the user's may have taken the name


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


def imports_of(function: types.FunctionType) -> dict[str, object]:
    """The user's modules that it imports in its body. For a copy, they are copies too."""
    if "IMPORT_NAME" not in opcodes(function):
        return {}
    known = sys.modules | function.__globals__.get(IMPORTED, {})
    return {
        name: known[name] for name in names_in(function) if name in known and not is_library(name)
    }


class Wanted:
    """The attributes of the user's modules that some function may read.

    A module can be handed from one function to another, so each function's names count for all.
    """

    def __init__(self) -> None:
        self.scopes: list[dict[str, object]] = []
        self._names: set[str] = set()
        self._given: set[tuple[int, str]] = set()

    def add(self, function: types.FunctionType) -> None:
        constants = (each for code in codes(function.__code__) for each in code.co_consts)
        strings = " ".join(each for each in constants if isinstance(each, str))
        self._names |= (names := set(names_in(function)))
        if names & BY_STRING:
            self._names |= set(re.findall(r"\w+", strings))
        if names & {"globals", "eval"}:
            self.scopes.append(function.__globals__)

    def new_items(self) -> Iterator[tuple[dict[str, object], str]]:
        """Each scope and name once. A name may be computed, and then every number is wanted."""
        for scope in self.scopes:
            names = self._names & set(scope)
            if self._names & BY_STRING:
                names |= {k for k, v in scope.items() if isinstance(v, int | float) and k[0] != "_"}
            for name in sorted(names):
                if (id(scope), name) not in self._given:
                    self._given.add((id(scope), name))
                    yield scope, name


class Copier:
    """Copies functions, and the containers, modules and objects of the user's that they use.

    Everything else goes through `replace`. A subclass overrides that, or `finish`.
    """

    def __init__(self) -> None:
        self.catches = False  # whether any of the functions has an `except`
        self._copies: dict[int, object] = {}
        self._originals: list[object] = []  # kept alive, so that their ids stay theirs
        self._modules: dict[int, types.ModuleType] = {}
        self._wanted = Wanted()
        self._cells: dict[int, types.CellType] = {}

    def replace(self, value: object) -> object:
        """A library's object is copied whole. Its modules, functions and generators are kept."""
        owner = getattr(value, "__self__", value)
        is_code = isinstance(owner, types.ModuleType | type) or callable(owner) and owner is value
        if family_of(owner) or is_code and hasattr(value, "__name__"):
            return value
        generator = np.random.rand.__self__  # type: ignore[attr-defined]
        with suppress(Exception):  # such as an open file
            return deepcopy(value, {id(generator): generator})
        return value

    def finish(self, copy: types.FunctionType) -> object:
        return copy

    def function(self, function: Callable[..., object]) -> Callable[..., object]:
        copy = self.copy(function)
        assert callable(copy)
        return copy

    def copy(self, value: object) -> object:
        if (key := id(value)) not in self._copies:
            self._originals.append(value)
            self._copies[key] = self._new(value, partial(self._copies.__setitem__, key))
        return self._copies[key]

    def _new(self, value: object, note: Callable[[object], None]) -> object:
        """`note` takes a copy that is not yet filled in, in case it leads back to itself."""
        if function := python_function(value):
            copy = self._function(function, note)
            elementwise = isinstance(value, DUFunc | Elementwise) and isinstance(
                copy, types.FunctionType
            )
            return Elementwise(copy) if elementwise else copy  # type: ignore[arg-type]
        if isinstance(value, types.ModuleType) and not is_library(value.__name__):
            note(module := self._module(vars(value)))
            self._wanted.scopes.append(vars(value))
            self._fill_modules()
            return module
        if type(value) in (tuple, list) or isinstance(value, tuple) and hasattr(value, "_make"):
            items = [self.copy(item) for item in cast(list, value)]
            return cast(Callable, getattr(value, "_make", type(value)))(items)
        if type(value) is dict:
            return {key: self.copy(item) for key, item in value.items()}
        if isinstance(value, partial):
            keywords = {key: self.copy(item) for key, item in value.keywords.items()}
            args = [self.copy(arg) for arg in value.args]
            return partial(self.function(value.func), *args, **keywords)
        if isinstance(value, types.MethodType) and python_function(value.__func__):
            return types.MethodType(self.function(value.__func__), self.copy(value.__self__))
        if isinstance(value, staticmethod | classmethod):
            return type(value)(self.function(value.__func__))
        if isinstance(value, property):
            get, set_ = (f and self.function(f) for f in (value.fget, value.fset))
            return property(get, cast(Callable, set_))
        if isinstance(value, cached_property):
            lazy = cached_property(self.function(value.func))
            lazy.attrname = value.attrname
            return lazy
        if isinstance(value, type) and is_users(value):
            return self._class(value, note)
        if type(value) in NAMESPACES or is_users(type(value)) and not isinstance(value, BUILT_ON):
            return self._object(value, note)
        return self.replace(value)

    def _module(self, scope: dict[str, object]) -> types.ModuleType:
        """The one copy of the module with these globals. It is filled as names are needed."""
        if id(scope) not in self._modules:
            name = str(scope.get("__name__", "__main__")).removeprefix("copy of ")
            self._modules[id(scope)] = module = types.ModuleType(f"copy of {name}")
            vars(module).update(__builtins__=self.builtins(), __package__=scope.get("__package__"))
        return self._modules[id(scope)]

    def _fill_modules(self) -> None:
        for scope, name in self._wanted.new_items():
            setattr(self._module(scope), name, self.copy(scope[name]))

    def _function(self, function: types.FunctionType, note: Callable[[object], None]) -> object:
        originals = function.__closure__ or ()
        self.catches |= catches(function)
        scope = vars(self._module(function.__globals__))
        cells = tuple(self._cells.setdefault(id(cell), types.CellType()) for cell in originals)
        copy = types.FunctionType(function.__code__, scope, function.__name__, None, cells)
        copy.__module__ = function.__module__ or "__main__"
        note(copy)
        scope |= {name: self.copy(used) for name, used in globals_of(function).items()}
        for name, module in imports_of(function).items():
            cast(dict, scope.setdefault(IMPORTED, {}))[name] = self.copy(module)
        self._wanted.add(function)
        self._fill_modules()
        for cell, original in zip(cells, originals, strict=True):
            if original != types.CellType():  # an empty cell is a variable that has no value yet
                cell.cell_contents = self.copy(original.cell_contents)
        if function.__defaults__:
            copy.__defaults__ = tuple(self.copy(each) for each in function.__defaults__)
        if keywords := function.__kwdefaults__:
            copy.__kwdefaults__ = {key: self.copy(each) for key, each in keywords.items()}
        attributes = {k: v for k, v in vars(function).items() if not k.startswith("__")}
        vars(copy).update({name: self.copy(item) for name, item in attributes.items()})
        return self.finish(copy)

    def _class(self, kind: type, note: Callable[[object], None]) -> object:
        """The same class on copies of its bases, so that `super()` finds the right method."""
        bases = tuple(cast(type, self.copy(base)) for base in kind.__bases__)
        if id(kind) in self._copies:  # a base refers to this class
            return self._copies[id(kind)]
        members = members_of(kind)
        note(
            copy := type(kind)(kind.__name__, bases, members | {"__qualname__": kind.__qualname__})
        )
        for name, member in members.items():
            if is_written(name, member):
                setattr(copy, name, self.copy(member))
        return copy

    def _object(self, value: object, note: Callable[[object], None]) -> object:
        kind = cast(type[object], self.copy(type(value)))
        note(copy := kind.__new__(kind))
        for name, item in attributes_of(value).items():
            if name in getattr(value, "__dict__", ()):
                vars(copy)[name] = self.copy(item)
            else:
                object.__setattr__(copy, name, self.copy(item))
        return copy

    def builtins(self) -> dict[str, object]:
        return vars(builtins)


def members_of(kind: type) -> dict[str, object]:
    """What the body of a class defines, without what Python adds by itself."""
    automatic = types.MemberDescriptorType, types.GetSetDescriptorType
    return {
        name: member
        for name, member in vars(kind).items()
        if not isinstance(member, automatic) and name not in ADDED_BY_PYTHON
    }


def is_written(name: str, member: object) -> bool:
    """Whether a member of a class is the user's own, and not made by Python or by `dataclass`."""
    if not (name.startswith("__") and name.endswith("__")):
        return True
    function = python_function(member)
    if function is None or is_library(function.__globals__.get("__name__")):
        return False
    return "__create_fn__" not in function.__code__.co_qualname


def attributes_of(value: object) -> dict[str, object]:
    """An object's own attributes, from its dict and its slots."""
    slots = [
        name
        for kind in type(value).__mro__
        for name, member in vars(kind).items()
        if isinstance(member, types.MemberDescriptorType) and not name.startswith("__")
    ]
    in_slots = {name: getattr(value, name) for name in slots if hasattr(value, name)}
    return dict(getattr(value, "__dict__", {})) | in_slots


def opcodes(function: types.FunctionType) -> list[str]:
    return [each.opname for code in codes(function.__code__) for each in dis.get_instructions(code)]


def catches(function: types.FunctionType) -> bool:
    used = opcodes(function)
    has_except = used.count("PUSH_EXC_INFO") > used.count("WITH_EXCEPT_START")
    return has_except or "suppress" in names_in(function)


def is_installed(kind: type) -> bool:
    module = kind.__module__
    if not isinstance(module, str):  # as in some classes that are written in C
        return True
    return is_library(module) or "-packages" in str(
        getattr(sys.modules.get(module), "__file__", "")
    )


def is_users(kind: type) -> bool:
    """Whether this is a plain class that the user wrote."""
    is_plain = type(kind) in (type, ABCMeta) and not issubclass(kind, tuple | BaseException)
    return is_plain and not is_installed(kind)
