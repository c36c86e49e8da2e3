"""Moving points without counting."""

from functools import cache
from typing import Any

import numpy as np
from numba.cpython.unsafe.tuple import tuple_setitem

from . import checks
from .domain import Domain, settler
from .kernel import WORD, Kernel
from .maps import Map, check_system
from .simd import compiled


def iterate(system: Map, points: Any, steps: int = 1) -> np.ndarray:
    """Where `points`, shaped (..., dim), are after `steps` steps; negative steps go back."""
    check_system(system)
    points = system.admit("points", points)
    steps = checks.whole("steps", steps, -checks.MOST_STEPS)
    kernel, flat = Kernel(system, backward=steps < 0), points.reshape(-1, system.dim).copy()
    span = max(1, 2**22 // max(len(flat), 8))  # short enough for Ctrl-C
    for done in range(0, abs(steps), span):
        lost = kernel(flat, min(span, abs(steps) - done))[2]
        refuse_lost(lost, points.reshape(flat.shape), done)
    return flat.reshape(points.shape)


def orbit(system: Map, start: Any, steps: int) -> np.ndarray:
    """The first `steps` points of the orbit, `start` included, shaped (steps, dim)."""
    check_system(system)
    start, steps = system.admit("start", start), checks.whole("steps", steps)
    if start.ndim != 1:
        raise ValueError("start must be one point")
    checks.fits_memory("steps", 8 * steps * system.dim)
    points = np.empty((steps, system.dim))
    points[0] = start
    record = _recorder(system.rule().jitted, system.domain)
    for done in range(0, steps - 1, 2**20):
        record(part := points[done : done + 2**20 + 1], system.params)
        if np.isnan(part).any():
            refuse_lost(np.argwhere(np.isnan(part))[0, :1], start[None], done)
    return points


def first_visits(kernel: Kernel, points: np.ndarray, steps: int) -> tuple[np.ndarray, np.ndarray]:
    """Move `points`. Gives the step at which each was first in the set (or `steps`), and `lost`."""
    words, _, lost = kernel(points, steps)
    block = (words[0] != 0).argmax(axis=0)
    word = words[0, block, np.arange(len(points))]
    return np.where(word, WORD * block + np.bitwise_count(~word & (word - 1)), steps), lost


def refuse_lost(lost: np.ndarray, starts: np.ndarray, earlier: int) -> None:
    if lost.max() >= 0:
        index = np.where(lost < 0, lost.max() + 1, lost).argmin()
        raise ValueError(
            f"the orbit from {tuple(starts[index].tolist())} turned NaN or left the domain at "
            f"step {earlier + lost[index]}: check the map, its ranges and the starts"
        )


@cache
def _recorder(step: Any, domain: Domain) -> Any:
    settle, dim, origin = settler(domain), domain.dim, (0.0,) * domain.dim

    @compiled
    def record(points: np.ndarray, params: tuple) -> None:
        point = origin
        for d in range(dim):
            point = tuple_setitem(point, d, points[0, d])
        for t in range(1, len(points)):
            point = settle(step(point, params), point)
            for d in range(dim):
                points[t, d] = point[d]

    return record
