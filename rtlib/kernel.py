"""The one kernel. It moves orbits side by side and notes, one bit a step, which sets they are in.

It is compiled for each map and list of sets, and never cached on disk: numba would not notice
a change in a function that it calls. docs/performance.md explains its shape.
"""

from collections.abc import Sequence
from functools import cache
from typing import Any

import numpy as np
from numba.cpython.unsafe.tuple import tuple_setitem

from .domain import Domain, settler
from .grid import Grid
from .maps import Map
from .sets import Region
from .simd import compiled, inlined, on_stack, tune_for_vectors

TILE = 128  # orbits side by side: enough to hide latency, few enough for the first-level cache
VECTOR = 8  # numbers in the widest register
WORD = 64  # steps in a word of bits


class Kernel:
    """A map, its inverse or (for a bare Domain) no motion, bound to sets and a grid."""

    def __init__(
        self,
        system: Map | Domain,
        regions: Sequence[Region] = (),
        grid: Grid | None = None,
        backward: bool = False,
    ) -> None:
        params: tuple = ()
        if isinstance(system, Domain):
            domain, step = system, _stay
        else:
            domain, step, params = system.domain, system.rule(backward).jitted, system.params
        bound = [region.bind(domain) for region in regions]
        set_args: tuple = ()
        for _, args in reversed(bound):
            set_args = (args, set_args)
        locate, window = grid.bind(domain) if grid else (_nowhere, ())
        self._args = params, set_args, window
        self._trace = _tracer(step, domain, tuple(test for test, _ in bound), locate)
        self._sets, self._mapped = len(bound), grid is not None
        self._cells = np.empty((0, 0), np.uint32)

    def __call__(self, points: np.ndarray, steps: int) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        """Note where each of `points`, shaped (orbit, dim), is, then move it; `steps` times.

        Returns `words[set, t // 64, orbit]`, whose bit t % 64 says that the orbit was in the set
        at step t; `cells[t, orbit]`, the grid cell that it was in (with spare columns); and
        `lost[orbit]`, the first step at which it was NaN or out of the domain, or -1.
        The next call overwrites `cells`.
        """
        words = np.empty((self._sets, -(-steps // WORD), len(points)), np.uint64)
        shape = steps * self._mapped, len(points) + -len(points) % VECTOR
        if self._cells.shape != shape:  # Dask's workers would fault in a fresh one page by page
            self._cells = np.empty(shape, np.uint32)
        cells = self._cells
        lost = np.full(len(points), -1)
        self._trace(points, steps, self._args, words, cells, lost)
        return words, cells, lost


_stay = inlined(lambda state, params: state)
_nowhere = inlined(lambda point, window: 0)
_mark_none = inlined(lambda point, args, bits, slot, bit: None)


@cache
def _marker(tests: tuple) -> Any:
    """Apply each test in turn. A chain of functions is numba's way to loop over functions."""
    if not tests:
        return _mark_none
    test, mark_rest = tests[0], _marker(tests[1:])

    @inlined
    def mark(point: tuple, args: tuple, bits: Any, slot: int, bit: np.uint64) -> None:
        bits[slot] |= bit if test(point, args[0]) else np.uint64(0)
        mark_rest(point, args[1], bits, slot + TILE, bit)

    return mark


@cache
def _tracer(step: Any, domain: Domain, tests: tuple, locate: Any) -> Any:
    mark, settle, mapped = _marker(tests), settler(domain), locate is not _nowhere
    dim, sets, origin = domain.dim, len(tests), (0.0,) * domain.dim
    numbers, flags = dim * TILE, sets * TILE

    @inlined
    def advance(state: Any, bits: Any, lane: int, bit: np.uint64, args: tuple) -> tuple:
        (params, set_args, window), point, lost = args, origin, False
        for d in range(dim):
            point = tuple_setitem(point, d, state[d * TILE + lane])
        mark(point, set_args, bits, lane, bit)
        image = settle(step(point, params), point)
        for d in range(dim):
            state[d * TILE + lane] = image[d]
            lost |= image[d] != image[d]
        return locate(point, window), lost

    @compiled(no_cpython_wrapper=True)
    def sweep(
        state: Any, bits: Any, cells: Any, first: int, lanes: int, t: int, end: int, args: tuple
    ) -> tuple:
        """Advance a tile from step t to `end`, or until some orbit is lost."""
        tune_for_vectors()
        trouble = False
        while t < end and not trouble:
            bit = np.uint64(1) << np.uint64(t & (WORD - 1))
            for lane in range(lanes & -VECTOR):  # the vector loop; the mask rules out a remainder
                cell, lost = advance(state, bits, lane, bit, args)
                trouble |= lost
                if mapped:
                    cells[np.uint64(t), np.uint64(first + lane)] = cell
            t += 1
        return t, trouble

    @compiled(nogil=True)
    def trace(points: Any, steps: int, args: tuple, words: Any, cells: Any, lost: Any) -> None:
        state, bits = on_stack(numbers, np.float64), on_stack(flags, np.uint64)
        for first in range(0, len(points), TILE):
            lanes = min(TILE, len(points) - first)
            padded = (lanes + VECTOR - 1) & -VECTOR  # with copies of the last orbit
            for lane in range(padded):
                for d in range(dim):
                    state[d * TILE + lane] = points[first + min(lane, lanes - 1), d]

            for block in range(words.shape[1]):
                for i in range(flags):
                    bits[i] = 0
                t, end = block * WORD, min(steps, (block + 1) * WORD)
                while t < end:
                    t, trouble = sweep(state, bits, cells, first, padded, t, end, args)
                    for lane in range(lanes * trouble):
                        for d in range(dim):
                            if np.isnan(state[d * TILE + lane]) and lost[first + lane] < 0:
                                lost[first + lane] = t
                for s in range(sets):
                    for lane in range(lanes):
                        words[s, block, np.uint64(first + lane)] = bits[s * TILE + lane]

            for lane in range(lanes):
                for d in range(dim):
                    points[first + lane, d] = state[d * TILE + lane]

    return trace
