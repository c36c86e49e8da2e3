"""The digests by which earlier releases knew a function. What goes into them may never change.

Release 1.0.0 went by the bytecode, and release 1.1.0 knew an untraced function by its source. New
files hold both too. So a function is recognised even where a later compiler traces it otherwise.
"""

import re
import types
from collections.abc import Callable, Iterator
from functools import partial

import numpy as np

from ..compiler import (
    array_text,
    bytecode_text,
    digest,
    globals_of,
    is_users,
    names_in,
    proxy_for,
    python_function,
    source_text,
)

# What `rtlib` held in release 1.0.0, apart from sin2pi and cos2pi.
OLD_NAMES = frozenset(
    """backward catalogue checks counting direct domain grid islands kernel maps orbits pool
    recorded results rounds rules run run_file sets simd sine splitting starts storage survival
    tables tail tally text version plot chapter parameters project deep_tail density_snapshots
    find_islands iterate load merge orbit partition poincare_time recurrences recurrences_in
    """.split()  # noqa: SIM905
)
UNKNOWN = "unknown"
LIBRARIES = {"rtlib", "numpy", "numba", "scipy", "math", "cmath", "builtins", "random", "operator"}


def is_library(module: str | None) -> bool:
    return str(module).partition(".")[0] in LIBRARIES


def bytecode_digest(function: Callable[..., object], arguments: int) -> str | None:
    """UNKNOWN if that release's own code went into it; None if it would miss some of the data."""
    if (plain := python_function(function)) is None:
        return None
    if plain.__code__.co_argcount > arguments:
        plain = _with_defaults(plain, arguments)
    parts = [plain.__name__, *_parts(plain, set(), [])]
    if None in parts:
        return None
    return UNKNOWN if UNKNOWN in parts[1:] else digest(map(str, parts))


def _with_defaults(inner: Callable[..., object], arguments: int) -> types.FunctionType:
    outer = (lambda state: inner(state)) if arguments == 1 else lambda s, params: inner(s, params)
    assert isinstance(outer, types.FunctionType)
    outer.__name__, outer.__module__ = inner.__name__, inner.__module__
    return outer


def _parts(value: object, seen: set[int], names: list[str]) -> Iterator[str | None]:
    if isinstance(value, np.ndarray):
        yield array_text(value)
    elif isinstance(value, tuple | list):
        yield f"{getattr(value, '_fields', '')}{len(value)}"
        for item in value:
            yield from _parts(item, seen, names)
    elif isinstance(value, types.ModuleType):
        yield value.__name__.removeprefix("copy of ")
        if value.__name__ == "rtlib":
            yield from [UNKNOWN] * bool(OLD_NAMES & set(names))
            names = [name for name in names if name in ("sin2pi", "cos2pi")]
        if (value.__name__ == "rtlib" or not is_library(value.__name__)) and id(value) not in seen:
            used = [vars(value)[name] for name in names if name in vars(value)]
            yield from _parts(used, seen | {id(value)}, names)
    elif (function := python_function(value)) and id(value) not in seen:
        yield from bytecode_text(function)
        cells = [cell.cell_contents for cell in function.__closure__ or ()]
        used = [*globals_of(function).values(), *cells, function.__defaults__]
        yield from _parts(used, seen | {id(value)}, names_in(function))
    else:
        text, has_an_address = re.subn(r" at 0x\w+", "", repr(value))
        yield None if has_an_address and not hasattr(value, "__name__") else text


def source_digest(function: Callable[..., object]) -> str | None:
    """None if the function uses an object that release 1.1.0 could not see into."""
    parts = list(_source_parts(function, {}, []))
    return None if None in parts else digest(map(str, parts))


def _source_parts(
    value: object, seen: dict[object, object], names: list[str]
) -> Iterator[str | None]:
    if isinstance(value, float | int | str | None):
        yield repr(value)
        return
    if isinstance(value, tuple | list | dict):
        yield repr(list(value) if isinstance(value, dict) else len(value))
    key = (id(value), *names) if isinstance(value, types.ModuleType) else id(value)
    if key in seen:
        return
    seen[key] = value
    if function := python_function(value):
        names = names_in(function)
    if (inner := _inner_values(value, names)) is None:
        yield _leaf_text(value)
    for each in inner or ():
        yield from _source_parts(each, seen, names)
    if function:
        yield source_text(function.__code__, verify=False) or "\n".join(bytecode_text(function))


def _inner_values(value: object, names: list[str]) -> list[object] | None:
    if function := python_function(value):
        cells = [c.cell_contents for c in function.__closure__ or () if c != types.CellType()]
        defaults = [*(function.__defaults__ or ()), *(function.__kwdefaults__ or {}).values()]
        return [*globals_of(function).values(), *cells, *defaults]
    if isinstance(value, types.ModuleType) and not is_library(value.__name__):
        return [vars(value)[name] for name in names if name in vars(value)]
    if isinstance(value, tuple | list) or type(value) is dict:
        return list(value.values() if isinstance(value, dict) else value)
    if isinstance(value, partial):
        return [*value.keywords.values(), *value.args, value.func]
    if isinstance(value, types.MethodType) and python_function(value.__func__):
        return [value.__func__, value.__self__]
    if isinstance(value, staticmethod | classmethod | property):
        return [value.fget if isinstance(value, property) else value.__func__]
    if isinstance(value, type) and is_users(value):
        members: dict[str, object] = {}
        for ancestor in filter(is_users, reversed(value.__mro__)):
            members |= vars(ancestor)
        return [each for name, each in members.items() if name == "__call__" or name[:2] != "__"]
    kind = type(value)
    if hasattr(value, "__dict__") and (kind is types.SimpleNamespace or is_users(kind)):
        return [kind, *vars(value).values()]
    return None


def _leaf_text(value: object) -> str | None:
    name = getattr(value, "__name__", "")
    if proxy_for(value, source=str) is not None:
        return f"random {name}"
    if isinstance(value, np.ndarray):
        return array_text(value)
    in_library = is_library(getattr(value, "__module__", None)) and hasattr(value, "__name__")
    if isinstance(value, types.ModuleType | type | np.ufunc) or in_library:
        return name
    return None if type(value).__repr__ is object.__repr__ or callable(value) else repr(value)
