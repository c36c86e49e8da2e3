"""A digest for a function that cannot be traced. It changes whenever the function does."""

import ast
import hashlib
import inspect
import types
import uuid
from collections.abc import Callable, Iterable, Iterator

import numpy as np

from . import randomness
from .copies import Copier, codes, is_library, names_in


def digest(parts: Iterable[str]) -> str:
    return hashlib.sha256("\n".join(parts).encode()).hexdigest()[:16]


class SourceDigest(Copier):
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
        if randomness.proxy_for(value, str) is not None:
            self.noisy = True
            self._parts.append(f"random {getattr(value, '__name__', '')}")
        elif isinstance(value, types.ModuleType | type | np.ndarray) or _is_library_function(value):
            self._parts.append(getattr(value, "__name__", None) or array_text(value))
        elif type(value).__repr__ is object.__repr__ or callable(value):
            self._parts.append(uuid.uuid4().hex)  # we cannot see into it, so it matches nothing
        else:
            self._parts.append(repr(value))
        return value

    def finish(self, copy: types.FunctionType) -> object:
        self.noisy |= "random" in names_in(copy)
        self._parts.append(_source_text(copy.__code__) or "\n".join(bytecode_text(copy)))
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


def bytecode_text(function: types.FunctionType) -> Iterator[str]:
    for code in codes(function.__code__):
        constants = [each for each in code.co_consts if not isinstance(each, types.CodeType)]
        yield f"{code.co_code.hex()}{code.co_names}{code.co_argcount}{constants}"


def array_text(array: object) -> str:
    assert isinstance(array, np.ndarray)
    return f"{array.dtype}{array.shape}{hashlib.sha256(array.tobytes()).hexdigest()}"
