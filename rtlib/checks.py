"""Checks of single arguments. Every message names the argument at fault."""

import math
import numbers
import warnings
from pathlib import Path
from typing import Any

import psutil

MOST_STEPS = 10**18  # keeps every count below 2^60


class RecurrenceWarning(UserWarning):
    """A result means less than it seems to, or is missing."""


def warn(message: str) -> None:
    warnings.warn(message, RecurrenceWarning, stacklevel=3)


def real(name: str, value: Any) -> float:
    if isinstance(value, bool) or not isinstance(value, numbers.Real) or not math.isfinite(value):
        raise ValueError(f"{name} must be a finite number, not {value!r}")
    return float(value)


def positive(name: str, value: Any) -> float:
    if real(name, value) <= 0:
        raise ValueError(f"{name} must be positive, not {value!r}")
    return float(value)


def whole(name: str, value: Any, least: int = 1, most: int = MOST_STEPS) -> int:
    if real(name, value) % 1 or not least <= value <= most:
        raise ValueError(f"{name} must be a whole number from {least} to {most:.6g}, not {value!r}")
    return int(value)


def reals(name: str, values: Any, length: int | None = None) -> tuple[float, ...]:
    """A tuple of finite numbers. One bare number stands for a tuple of one."""
    bare = isinstance(values, str) or not hasattr(values, "__len__")
    found = tuple(real(name, value) for value in ([values] if bare else values))
    if length is not None and len(found) != length:
        raise ValueError(f"{name} must hold {length} numbers, not {values!r}")
    return found


def interval(name: str, values: Any) -> tuple[float, float]:
    low, high = reals(name, values, 2)
    if low >= high:
        raise ValueError(f"{name} must be (low, high) with low < high, not {values!r}")
    return low, high


def distinct_axes(values: Any, length: int) -> tuple[int, ...]:
    axes = tuple(
        whole("axes", int(a) if a % 1 == 0 else a, 0) for a in reals("axes", values, length)
    )
    if len(set(axes)) < length:
        raise ValueError(f"axes must name different coordinates, not {values!r}")
    return axes


def fits_memory(name: str, size: float) -> None:
    """Refuse `size` bytes if the machine, or the container we run in, has fewer."""
    memory = psutil.virtual_memory().total
    limit = Path("/sys/fs/cgroup/memory.max")
    if limit.is_file() and (text := limit.read_text().strip()).isdigit():
        memory = min(memory, int(text))
    if size > memory:
        raise ValueError(
            f"{name} is too large: it needs {size / 1e9:.3g} GB of memory "
            f"and there are {memory / 1e9:.3g} GB"
        )
