"""Names for functions that change whenever their meaning does, and are free of files and lines."""

import ast
import hashlib
import inspect
import re
import types
import uuid
from collections.abc import Callable, Iterable, Iterator

import numpy as np

from . import randomness
from .copies import Copier, codes, globals_of, is_library, names_in, python_function

# What `rtlib` held in release 1.0.0, apart from sin2pi and cos2pi.
OLD_NAMES = frozenset(
    """backward catalogue checks counting direct domain grid islands kernel maps orbits pool
    recorded results rounds rules run run_file sets simd sine splitting starts storage survival
    tables tail tally text version plot chapter parameters project deep_tail density_snapshots
    find_islands iterate load merge orbit partition poincare_time recurrences recurrences_in
    """.split()  # noqa: SIM905
)
UNKNOWN = "unknown"


def digest(parts: Iterable[str]) -> str:
    return hashlib.sha256("\n".join(parts).encode()).hexdigest()[:16]


class Survey(Copier):
    """Walks through a function that cannot be traced, and notes what it is made of.

    Its `digest` goes by the source text, which is the same in every Python, notebook or script.
    """

    def __init__(self, function: Callable[..., object]) -> None:
        super().__init__()
        self._parts: list[str] = []
        self.noisy = False
        self.function(function)
        self.digest = digest(self._parts)

    def copy(self, value: object, names: list[str]) -> object:
        if isinstance(value, float | int | str | None):
            self._parts.append(repr(value))  # each time, whether or not it is the same object
            return value
        if isinstance(value, tuple | list | dict):
            self._parts.append(repr(list(value) if isinstance(value, dict) else len(value)))
        return super().copy(value, names)

    def replace(self, value: object) -> object:
        if randomness.stand_in(value, str) is not None:
            self.noisy = True
            self._parts.append(f"random {getattr(value, '__name__', '')}")
        elif isinstance(value, types.ModuleType | type | np.ndarray) or _is_library_function(value):
            self._parts.append(getattr(value, "__name__", None) or _array_text(value))
        elif type(value).__repr__ is object.__repr__ or callable(value):
            self._parts.append(uuid.uuid4().hex)  # we cannot see into it, so it matches nothing
        else:
            self._parts.append(repr(value))
        return value

    def finish(self, copy: types.FunctionType) -> object:
        self.noisy |= "random" in names_in(copy)
        self._parts.append(_source_text(copy.__code__) or "\n".join(_bytecode(copy)))
        return copy


def _is_library_function(value: object) -> bool:
    in_library = is_library(getattr(value, "__module__", None)) and hasattr(value, "__name__")
    return isinstance(value, np.ufunc) or in_library


def _source_text(code: types.CodeType) -> str | None:
    """The function's definition, without comments, decorators and the like."""
    try:
        tree = ast.parse("".join(inspect.findsource(code)[0]))
    except (OSError, SyntaxError):
        return None
    matches = []
    for node in ast.walk(tree):
        if isinstance(node, ast.FunctionDef | ast.Lambda):
            first = min(each.lineno for each in [node, *getattr(node, "decorator_list", [])])
            if (first, getattr(node, "name", "<lambda>")) == (code.co_firstlineno, code.co_name):
                matches.append(node)
    if len(matches) != 1:
        return None
    (node,) = matches
    body = (
        [node.body] if isinstance(node, ast.Lambda) else node.body[bool(ast.get_docstring(node)) :]
    )
    # A file that was edited after it was imported no longer shows this code.
    mentioned = {getattr(each, key, None) for each in ast.walk(node) for key in ("id", "attr")}
    imports = any(isinstance(each, ast.Import | ast.ImportFrom) for each in ast.walk(node))
    if not imports and not {name for each in codes(code) for name in each.co_names} <= mentioned:
        return None
    arguments = code.co_varnames[: code.co_argcount + code.co_kwonlyargcount]
    return "\n".join([repr(arguments), *map(ast.unparse, body)])


def bytecode_digest(function: Callable[..., object], arguments: int) -> str | None:
    """The name that release 1.0.0 gave a function, by which its files are still recognised.

    Nothing that it depends on may change. It is UNKNOWN where that release's own code went in.
    """
    if (plain := python_function(function)) is None:
        return None
    if plain.__code__.co_argcount > arguments:
        plain = _with_defaults(plain, arguments)
    parts = [plain.__name__, *_meaning(plain, set(), [])]
    return UNKNOWN if UNKNOWN in parts[1:] else digest(parts)


def _with_defaults(inner: Callable[..., object], arguments: int) -> types.FunctionType:
    outer = (lambda state: inner(state)) if arguments == 1 else lambda s, params: inner(s, params)
    assert isinstance(outer, types.FunctionType)
    outer.__name__, outer.__module__ = inner.__name__, inner.__module__
    return outer


def _meaning(value: object, seen: set[int], names: list[str]) -> Iterator[str]:
    if isinstance(value, np.ndarray):
        yield _array_text(value)
    elif isinstance(value, tuple | list):
        yield f"{getattr(value, '_fields', '')}{len(value)}"
        for item in value:
            yield from _meaning(item, seen, names)
    elif isinstance(value, types.ModuleType):
        yield value.__name__
        if value.__name__ == "rtlib":
            yield from [UNKNOWN] * bool(OLD_NAMES & set(names))
            names = [name for name in names if name in ("sin2pi", "cos2pi")]
        if (value.__name__ == "rtlib" or not is_library(value.__name__)) and id(value) not in seen:
            used = [vars(value)[name] for name in names if name in vars(value)]
            yield from _meaning(used, seen | {id(value)}, names)
    elif (function := python_function(value)) and id(value) not in seen:
        yield from _bytecode(function)
        cells = [cell.cell_contents for cell in function.__closure__ or ()]
        used = [*globals_of(function).values(), *cells, function.__defaults__]
        yield from _meaning(used, seen | {id(value)}, names_in(function))
    else:
        yield re.sub(r" at 0x\w+", "", repr(value))


def _bytecode(function: types.FunctionType) -> Iterator[str]:
    for code in codes(function.__code__):
        constants = [each for each in code.co_consts if not isinstance(each, types.CodeType)]
        yield f"{code.co_code.hex()}{code.co_names}{code.co_argcount}{constants}"


def _array_text(array: object) -> str:
    assert isinstance(array, np.ndarray)
    return f"{array.dtype}{array.shape}{hashlib.sha256(array.tobytes()).hexdigest()}"
