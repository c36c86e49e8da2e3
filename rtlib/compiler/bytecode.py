"""The digest of a function's bytecode, which files hold as `code`.

Release 1.0.0 knew a user's function by this digest alone. New files still hold it, so that their
results can be merged with results of that release. Nothing that it depends on may change.
"""

import re
import types
from collections.abc import Callable, Iterator

import numpy as np

from .copies import globals_of, is_library, names_in, python_function
from .identity import array_text, bytecode_text, digest

# What `rtlib` held in release 1.0.0, apart from sin2pi and cos2pi.
OLD_NAMES = frozenset(
    """backward catalogue checks counting direct domain grid islands kernel maps orbits pool
    recorded results rounds rules run run_file sets simd sine splitting starts storage survival
    tables tail tally text version plot chapter parameters project deep_tail density_snapshots
    find_islands iterate load merge orbit partition poincare_time recurrences recurrences_in
    """.split()  # noqa: SIM905
)
UNKNOWN = "unknown"


def bytecode_digest(function: Callable[..., object], arguments: int) -> str | None:
    """UNKNOWN if that release's own code went into the digest; None if it had no digest."""
    if (plain := python_function(function)) is None:
        return None
    if plain.__code__.co_argcount > arguments:
        plain = _with_defaults(plain, arguments)
    parts = [plain.__name__, *_parts(plain, set(), [])]
    return UNKNOWN if UNKNOWN in parts[1:] else digest(parts)


def _with_defaults(inner: Callable[..., object], arguments: int) -> types.FunctionType:
    outer = (lambda state: inner(state)) if arguments == 1 else lambda s, params: inner(s, params)
    assert isinstance(outer, types.FunctionType)
    outer.__name__, outer.__module__ = inner.__name__, inner.__module__
    return outer


def _parts(value: object, seen: set[int], names: list[str]) -> Iterator[str]:
    if isinstance(value, np.ndarray):
        yield array_text(value)
    elif isinstance(value, tuple | list):
        yield f"{getattr(value, '_fields', '')}{len(value)}"
        for item in value:
            yield from _parts(item, seen, names)
    elif isinstance(value, types.ModuleType):
        yield value.__name__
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
        yield re.sub(r" at 0x\w+", "", repr(value))
