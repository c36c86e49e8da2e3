"""Finding the line at which a wrong trace parts from Python, by running both at one point."""

import sys
import types
from collections.abc import Callable, Sequence
from contextlib import suppress
from typing import NamedTuple, cast

import numpy as np

from ..intake.functions import PlainFunction, describe_line, is_in_library
from ..values.arrays import objects
from ..values.paths import deciding, is_number, trace
from ..vector.noise import GOLDEN
from ..vector.program import Program
from ..vector.symbols import Symbol, Untraceable, real
from .proxies import SymbolicCopier
from .symbolic import SymbolicFunction

MAX_LINES = 500  # that are followed


class Moment(NamedTuple):
    """A frame is about to run a line, or to return. It has these numbers."""

    code: types.CodeType
    line: int
    numbers: dict[tuple[str, int], object]


def line_at_fault(plain: PlainFunction, point: np.ndarray) -> str:
    """The last line that both ran before they differed, in words; or "" if none is found."""

    def values_of(symbols: Sequence[object]) -> np.ndarray:
        inputs = np.append(point, np.array(GOLDEN, np.uint64).view(float))
        return Program([real(0), *map(real, symbols)]).apply(inputs[None])[0, 1:]

    def is_true(condition: Symbol) -> bool:
        return bool(values_of([condition])[0])

    symbolic = SymbolicFunction(plain.function, plain.convention, plain.dim, SymbolicCopier)
    in_python = _moments_of(lambda: plain.values_or_nan(point))
    in_trace = _moments_of(lambda: trace(lambda: deciding(is_true, symbolic)))
    values = iter(values_of([each for moment in in_trace for each in moment.numbers.values()]))
    for before, theirs, ours in zip([None, *in_python], in_python, in_trace, strict=False):
        found = {key: next(values) for key in ours.numbers}
        is_alike = all(
            np.isclose(found[key], cast(float, right), 1e-9, 1e-12, equal_nan=True)
            for key, right in theirs.numbers.items()
            if key in found
        )
        if before and not (is_alike and theirs.line == ours.line):
            return describe_line(before.code.co_filename, before.line, before.code.co_name)
    return ""


def _moments_of(call: Callable[[], object]) -> list[Moment]:
    moments: list[Moment] = []

    def note(frame: types.FrameType, event: str, returned: object) -> Callable | None:
        if is_in_library(frame):
            return None
        if len(moments) == MAX_LINES:
            raise Untraceable
        numbers = {
            (name, k): each
            for name, value in (dict(frame.f_locals) | {"return": returned}).items()
            if is_number(value) or isinstance(value, tuple | list | np.ndarray) and len(value) < 64
            for k, each in enumerate(objects(value).flat)
            if is_number(each)
        }
        moments.append(Moment(frame.f_code, frame.f_lineno, numbers))
        return note

    debugger = sys.gettrace()
    with suppress(Exception, Untraceable):
        try:
            sys.settrace(note)
            call()
        finally:
            sys.settrace(debugger)
    return moments
