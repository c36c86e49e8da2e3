"""A user's function, compiled, under a name that changes whenever its meaning does."""

import dis
import hashlib
import re
import types
import uuid
from collections.abc import Callable, Iterator
from functools import partial
from typing import Any

import numba
import numpy as np
from numba.extending import is_jitted
from numba.np.ufunc.dufunc import DUFunc

_COMPILED: dict[str, "Rule"] = {}
_NUMBA_KNOWS = ("numpy", "numba", "math", "cmath", "builtins", "scipy", "rtlib.sine", "rtlib.simd")


class Rule:
    """One compiled function of a point. Equal code gives the same Rule, so it compiles once."""

    def __init__(self, digest: str, jitted: Any) -> None:
        self.digest, self.jitted = digest, jitted
        self.name = jitted.py_func.__name__

    def __reduce__(self) -> tuple:
        return _intern, (self.digest, self.jitted)

    def returns(self, role: str, *example: Any) -> Any:
        """Compile for these arguments and give the type of the result, or say what is wrong."""
        arguments = tuple(numba.typeof(value) for value in example)
        try:
            self.jitted.compile(arguments)
        except Exception as error:
            raise ValueError(f"{role} `{self.name}` does not compile: {_gist(error)}") from None
        return self.jitted.overloads[arguments].signature.return_type


def rule(role: str, function: Callable, arguments: int) -> Rule:
    """Take `function`, with the globals and helpers that it uses, as they are now."""
    plain = _source(function)
    if plain is None:
        raise ValueError(f"{role} must be a plain Python function, not {function!r}")
    most = plain.__code__.co_argcount
    if not most - len(plain.__defaults__ or ()) <= arguments <= most:
        wanted = "two arguments, (state, params)" if arguments == 2 else "one argument, the state"
        raise ValueError(f"{role} `{plain.__name__}` must take {wanted}")
    if most > arguments:  # numba fills in defaults only at a call
        plain = _with_defaults(plain, arguments)
    meaning = "\n".join([plain.__name__, *_meaning(plain, set())])
    digest = hashlib.sha256(meaning.encode()).hexdigest()[:16]
    return _COMPILED.get(digest) or _intern(digest, _frozen(plain, (), []))


def _with_defaults(inner: Callable, arguments: int) -> Any:
    outer = (lambda state: inner(state)) if arguments == 1 else lambda s, params: inner(s, params)
    outer.__name__, outer.__module__ = inner.__name__, inner.__module__
    return outer


def _intern(digest: str, jitted: Any) -> Rule:
    return _COMPILED.setdefault(digest, Rule(digest, jitted))


def _source(value: Any) -> types.FunctionType | None:
    """The Python function behind a plain, jitted or vectorised one of the user's."""
    if isinstance(value, DUFunc):
        value = value._dispatcher.py_func
    value = value.py_func if is_jitted(value) else value
    return (
        value
        if isinstance(value, types.FunctionType) and not _is_library(value.__module__)
        else None
    )


def _is_library(module: str | None) -> bool:
    return any(f"{module}.".startswith(f"{known}.") for known in _NUMBA_KNOWS)


def _codes(code: types.CodeType) -> Iterator[types.CodeType]:
    yield code
    for constant in code.co_consts:
        if isinstance(constant, types.CodeType):
            yield from _codes(constant)


def _names(function: types.FunctionType) -> list[str]:
    return sorted({name for code in _codes(function.__code__) for name in code.co_names})


def _globals(function: types.FunctionType) -> dict[str, Any]:
    read = {
        instruction.argval
        for code in _codes(function.__code__)
        for instruction in dis.get_instructions(code)
        if instruction.opname == "LOAD_GLOBAL"
    }
    return {name: function.__globals__[name] for name in sorted(read & set(function.__globals__))}


def _meaning(value: Any, seen: set[int], names: list[str] | None = None) -> Iterator[str]:
    """Everything that decides what `value` computes, and no file name, line or address."""
    if isinstance(value, np.ndarray):
        yield f"{value.dtype}{value.shape}{hashlib.sha256(value.tobytes()).hexdigest()}"
    elif isinstance(value, tuple | list):
        yield f"{getattr(value, '_fields', '')}{len(value)}"
        for item in value:
            yield from _meaning(item, seen, names)
    elif isinstance(value, types.ModuleType):
        yield value.__name__
        if not _is_library(value.__name__) and id(value) not in seen:
            used = [vars(value)[name] for name in names or [] if name in vars(value)]
            yield from _meaning(used, seen | {id(value)}, names)
    elif (function := _source(value)) and id(value) not in seen:
        for code in _codes(function.__code__):
            constants = [c for c in code.co_consts if not isinstance(c, types.CodeType)]
            yield f"{code.co_code.hex()}{code.co_names}{code.co_argcount}{constants}"
        cells = [cell.cell_contents for cell in function.__closure__ or ()]
        used = [*_globals(function).values(), *cells, function.__defaults__]
        yield from _meaning(used, seen | {id(value)}, _names(function))
    elif callable(value) and not (
        isinstance(value, type | np.ufunc) or _is_library(getattr(value, "__module__", None))
    ):
        yield uuid.uuid4().hex  # we cannot see into it, so it matches nothing
    else:
        yield re.sub(r" at 0x\w+", "", repr(value))


def _frozen(value: Any, callers: tuple, names: list[str]) -> Any:
    """A private copy that later changes cannot reach, with each function in it jitted."""
    if isinstance(value, np.ndarray):
        return value.copy()
    if isinstance(value, types.ModuleType) and not _is_library(value.__name__):
        module = types.ModuleType(f"copy of {value.__name__}")
        for name in set(names) & set(vars(value)) if value not in callers else ():
            setattr(module, name, _frozen(vars(value)[name], (*callers, value), names))
        return module
    if (function := _source(value)) is None:
        return value
    if function in callers:
        raise ValueError(f"`{function.__name__}` calls itself: write it as a loop")
    callers = (*(c for c in callers if not isinstance(c, types.ModuleType)), function)
    freeze = partial(_frozen, callers=callers, names=_names(function))
    scope = {name: freeze(used) for name, used in _globals(function).items()}
    scope["__name__"] = function.__module__ or "__main__"
    cells = tuple(types.CellType(freeze(c.cell_contents)) for c in function.__closure__ or ())
    copy = types.FunctionType(
        function.__code__, scope, function.__name__, function.__defaults__, cells
    )
    return numba.njit(copy, forceinline=True, error_model="numpy", no_cfunc_wrapper=True)


def _gist(error: Exception) -> str:
    """The cause and the offending line, out of numba's page of text."""
    text = re.sub(r"\x1b\[\d*m", "", str(error))
    lines = [line.strip() for line in text.splitlines() if line.strip()]
    cause = next((line for line in lines if not line.startswith("Failed in")), repr(error))
    where = [above for above, mark in zip(lines, lines[1:], strict=False) if mark == "^"]
    if "tuple length" in cause or "unpack" in cause:
        cause, advice = "a tuple has another length", "Check that dim and params fit the code"
    elif "getitem" in text or "out of range" in text:
        cause, advice = "an index is out of range", "Check dim and the length of params"
    else:
        advice = "Use only floats, tuples, math, numpy and rt.sin2pi"
    return f"{cause[:160].rstrip('.:')}{f', in `{where[0]}`' if where else ''}. {advice}."
