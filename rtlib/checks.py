"""Checks of single arguments, and warnings. Every message names the argument at fault."""

import functools
import inspect
import math
import numbers
import warnings
from collections.abc import Callable, Collection, Iterable, Iterator
from contextlib import contextmanager
from contextvars import ContextVar
from typing import TypeVar

MAX_STEPS = 10**18  # keeps every count below 2^60
MAX_SEED = 2**63 - 1

Result = TypeVar("Result")

_LISTENERS: ContextVar[tuple[list[str], ...]] = ContextVar("listeners", default=())


class RecurrenceWarning(UserWarning):
    """A result means less than it seems to, is missing, or comes far more slowly than it could.

    To stop at the first one:

    >>> import warnings
    >>> with warnings.catch_warnings():
    ...     warnings.simplefilter("error", rt.RecurrenceWarning)
    ...     run = rt.recurrences(rt.StandardMap(), rt.Strip(0.1), 1e6)
    """


def warn(message: str) -> None:
    """Warn at the line that called rtlib, however deep inside it we are."""
    for heard in _LISTENERS.get():
        heard.append(message)
    frame, level, outermost = inspect.currentframe(), 1, 1
    while frame:
        if str(frame.f_globals.get("__name__")).partition(".")[0] == "rtlib":
            outermost = level
        elif level == outermost + 1 and frame.f_globals.get("__name__") == "contextlib":
            outermost = level  # one of our decorators
        frame, level = frame.f_back, level + 1
    warnings.warn(message, RecurrenceWarning, stacklevel=outermost + 1)


@contextmanager
def listening() -> Iterator[list[str]]:
    """Give a list, which gets every warning of this block, whether or not it is shown."""
    heard: list[str] = []
    token = _LISTENERS.set((*_LISTENERS.get(), heard))
    try:
        yield heard
    finally:
        _LISTENERS.reset(token)


def also_called(**names: str) -> Callable[[Callable[..., Result]], Callable[..., Result]]:
    """Let a function take some of its arguments under a second name, as in `starts="start"`."""

    def decorate(function: Callable[..., Result]) -> Callable[..., Result]:
        @functools.wraps(function)
        def renaming(*args: object, **keywords: object) -> Result:
            second = {names[name]: keywords.pop(name) for name in names.keys() & keywords}
            return function(*args, **keywords, **second)

        return renaming

    return decorate


def warn_of(doubts: Iterable[str], but: Collection[str] = ()) -> None:
    """Warn once of each doubt, `but` not of those that have been told already."""
    for doubt in dict.fromkeys(doubts):
        if doubt not in but:
            warn(doubt)


def real(name: str, value: object) -> float:
    if isinstance(value, bool) or not isinstance(value, numbers.Real) or not math.isfinite(value):
        raise ValueError(f"{name} must be a finite number, not {value!r}")
    return float(value)


def positive(name: str, value: object) -> float:
    if (number := real(name, value)) <= 0:
        raise ValueError(f"{name} must be positive, not {value!r}")
    return number


def whole(name: str, value: object, least: int = 1, most: int = MAX_STEPS) -> int:
    number = real(name, value)
    exact = int(value) if isinstance(value, numbers.Integral) else int(number)
    if number % 1 or not least <= exact <= most:
        raise ValueError(f"{name} must be a whole number from {least} to {most:.6g}, not {value!r}")
    return exact


def seed(value: object) -> int:
    return whole("seed", value, 0, MAX_SEED)


def reals(name: str, values: object, length: int | None = None) -> tuple[float, ...]:
    """A tuple of finite numbers. One bare number stands for a tuple of one."""
    items = values if isinstance(values, Collection) and not isinstance(values, str) else [values]
    found = tuple(real(name, value) for value in items)
    if length is not None and len(found) != length:
        raise ValueError(f"{name} must hold {length} numbers, not {values!r}")
    return found


def interval(name: str, values: object, finite: bool = True) -> tuple[float, float]:
    if not finite and isinstance(values, Collection) and len(values) == 2:
        low, high = (end if end in (-math.inf, math.inf) else real(name, end) for end in values)
    else:
        low, high = reals(name, values, 2)
    if low >= high:
        raise ValueError(f"{name} must be (low, high) with low < high, not {values!r}")
    return float(low), float(high)


def distinct_axes(values: object, length: int) -> tuple[int, ...]:
    axes = tuple(
        whole("axes", int(a) if a % 1 == 0 else a, 0) for a in reals("axes", values, length)
    )
    if len(set(axes)) < length:
        raise ValueError(f"axes must name different coordinates, not {values!r}")
    return axes
