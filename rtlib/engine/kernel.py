"""The one kernel. It moves orbits side by side and notes, one bit a step, which sets they are in.

`step.py` says what a step does, and `run_kernel` calls that code again and again.
docs/performance.md explains the shape of both.
"""

import threading
from collections.abc import Sequence
from functools import partial
from typing import NamedTuple

import numpy as np

from ..compiler import Program
from ..compiler.native import (
    NARROW,
    ROW,
    SLIM,
    TILE,
    WIDE,
    cached,
    interpreted,
    is_compiled,
    keys_for_step,
    noise_keys,
    raise_pending_failure,
    rows,
    run,
    trailing_zeros,
)
from ..systems.domain import Domain
from ..systems.grid import Grid
from ..systems.maps import Map
from ..systems.regions import Region
from . import roughness
from .step import BIT, STEP, Layout, Recipe

TILE = TILE  # orbits side by side
WORD = 64  # steps in a word of bits
NO_PATH = np.empty((0, 0, 0))


class Track(NamedTuple):
    """What some orbits did in some steps. Step 0 is where they were at first.

    Attributes:
        steps: How many steps were taken.
        words: Bit t % 64 of `words[set, t // 64, orbit]` says that the orbit was in the set at
            step t.
        cells: `cells[t, orbit]` is the grid cell that it was in. The next move overwrites these.
        lost: For each orbit, the first step at which it was NaN or out of the domain, or -1.
        durations: `durations[t, orbit]` is how long step t lasted, if that was asked for.
    """

    steps: int
    words: np.ndarray
    cells: np.ndarray
    lost: np.ndarray
    durations: np.ndarray = np.empty((0, 0))

    def part(self, orbits: np.ndarray, steps: int) -> "Track":
        """The track of the first `steps` steps of some of the orbits."""
        words = np.ascontiguousarray(self.words[:, : -(-steps // WORD), orbits])
        cells, durations = (
            np.ascontiguousarray(each[:steps, orbits]) for each in (self.cells, self.durations)
        )
        return Track(steps, words, cells, self.lost[orbits], durations)

    def first_visits(self, index: int = 0) -> np.ndarray:
        """The step at which each orbit was first in this set, or `steps` if it never was."""
        words = self.words[index]
        block = (words != 0).argmax(axis=0)
        word = words[block, np.arange(len(block))]
        below_first_bit = np.bitwise_count(~word & (word - 1))
        return np.where(word, WORD * block + below_first_bit, self.steps)


class Noise(NamedTuple):
    """What decides a noisy map's draws: a key for each orbit, and the steps taken so far."""

    keys: np.ndarray
    step: int = 0

    @classmethod
    def of(cls, seed: int, orbits: np.ndarray, step: int = 0) -> "Noise":
        """The noise of the orbits with these numbers, under this seed."""
        return cls(noise_keys(seed, orbits), step)

    def keys_by_step(self, steps: int) -> np.ndarray:
        """Keys, shaped (orbit, step), whose draws at step 0 are the orbit's at that later step."""
        return keys_for_step(self.keys[:, None], np.arange(self.step, self.step + steps))


NO_NOISE = Noise(np.zeros(0, np.uint64))  # for a map that draws nothing


class Compiled(NamedTuple):
    """A Kernel, in the form that numba's loops can take as an argument.

    `numbers[side, row, lane]` and `bits` view the same memory, as floats and as integers. It is a
    double buffer: each step reads one side and writes the other. `tile` and `width` are passed as
    data, because a cached loop may not read the constants of another folder.
    """

    code: int
    settings: np.ndarray
    numbers: np.ndarray
    bits: np.ndarray
    layout: Layout
    tile: int = TILE
    width: int = WIDE


class Allowance:
    """The steps that this process may still take in plain Python: about a second's worth at first.

    Numba takes several seconds to compile the engine's loops, and one even to load them.
    """

    steps = 2**21
    lock = threading.RLock()  # threads that hand the GIL over at each step would be far slower


def is_small(orbits: int, steps: int) -> bool:
    """Whether so many steps of each orbit are better taken in plain Python."""
    return _cost(orbits, steps) <= Allowance.steps and not is_compiled(run_kernel)


def _cost(orbits: int, steps: int) -> int:
    return (orbits + 16) * (steps + 4)  # each step, and each orbit, has a fixed cost too


class Kernel:
    """A map, its inverse or (for a bare Domain) no motion, bound to sets and a grid.

    `Recipe` explains the arguments.
    """

    def __init__(
        self,
        system: Map | Domain,
        regions: Sequence[Region] = (),
        grid: Grid | None = None,
        backward: bool = False,
        with_durations: bool = False,
        stops: bool = False,
        time_limit: float | None = None,
    ) -> None:
        self.recipe = Recipe(system, regions, grid, backward, with_durations, stops, time_limit)
        self._layout, self._step = self.recipe.layout, self.recipe.rows()
        self._programs: dict[int, Program] = {}
        self._rows = rows(2 * (self._layout.key + 1)).reshape(2, -1, ROW)
        self._cells = np.empty((0, 0), np.uint32)

    @property
    def is_quick(self) -> bool:
        """Whether a word of steps is sure to take no time worth speaking of."""
        system = self.recipe.system
        return isinstance(system, Domain) or not system.can_fail(self.recipe.backward)

    def move(
        self,
        points: np.ndarray,
        steps: int,
        noise: Noise = NO_NOISE,
        path: np.ndarray | None = None,
    ) -> Track:
        """Note where each of `points`, shaped (orbit, dim), is, then move it; `steps` times.

        `path`, shaped (steps, orbit, dim), is filled with the points if it is given.
        """
        track, path = self.blank_track(len(points), steps), NO_PATH if path is None else path
        arguments = self.compiled(len(points)), points, noise, track, path
        if is_small(len(points), steps):
            with Allowance.lock:
                Allowance.steps -= _cost(len(points), steps)
                interpreted(run_kernel, _copy_row=_copy_row_in_numpy)(*arguments)
        else:
            run_kernel(*arguments)
        self.after_call()
        return track

    def after_call(self) -> None:
        """Pass on what machine code cannot: a user's exception, and the roughest point."""
        raise_pending_failure()
        notes = self._rows[0, self._layout.roughest : self._layout.first_set]
        if len(notes) and notes[0].max() > 0:
            roughness.offer(max(notes.T[notes[0] == notes[0].max()].tolist()))

    def blank_track(self, orbits: int, steps: int) -> Track:
        shape = steps * (self.recipe.grid is not None), orbits
        if self._cells.shape != shape:  # Dask's workers would fault in a fresh one page by page
            self._cells = np.empty(shape, np.uint32)
        words = np.empty((self.recipe.sets, -(-steps // WORD), orbits), np.uint64)
        durations = np.empty((steps * self.recipe.with_durations, orbits))
        return Track(steps, words, self._cells, np.full(orbits, -1), durations)

    def compiled(self, orbits: int) -> Compiled:
        narrower = (each for each in (SLIM, NARROW) if orbits <= each)
        width = next(narrower, WIDE)
        if width not in self._programs:
            self._programs[width] = Program(self._step, runtime_arguments=2, width=width)
        step = self._programs[width]
        bits = self._rows.view(np.uint64)
        return Compiled(step.code.address, step.settings, self._rows, bits, self._layout)

    def holds(self, points: np.ndarray) -> np.ndarray:
        """Whether each set holds each point, shaped (set, point). Use it on a bare Domain."""
        return self.move(points, 1).words[:, 0].astype(bool)


@partial(cached, inline="always")
def _copy_row(target: np.ndarray, first: int, row: np.ndarray, lanes: int) -> None:
    for lane in range(lanes):
        target[np.uint64(first + lane)] = row[lane]


def _copy_row_in_numpy(target: np.ndarray, first: int, row: np.ndarray, lanes: int) -> None:
    target[first : first + lanes] = row[:lanes]


@cached
def run_kernel(
    compiled: Compiled, points: np.ndarray, noise: Noise, track: Track, path: np.ndarray
) -> None:
    """Move the points and fill the track, whose arrays may have room for more steps."""
    code, settings, numbers, bits, layout, tile, width = compiled
    (keys, age), (steps, words, cells, lost, durations) = noise, track
    dim = points.shape[1]

    for first in range(0, len(points), tile):
        lanes = min(tile, len(points) - first)
        side = 0
        for lane in range((lanes + width - 1) & -width):
            orbit = first + min(lane, lanes - 1)  # spare lanes get copies of the last orbit
            for d in range(dim):
                numbers[side, d, lane] = points[orbit, d]
            if len(keys):
                bits[0, layout.key, lane] = bits[1, layout.key, lane] = keys[orbit]

        for block in range((steps + WORD - 1) // WORD):
            for row in range(layout.first_set, layout.key):
                bits[side, row, :lanes] = 0

            for t in range(block * WORD, min(steps, (block + 1) * WORD)):
                for lane in range(lanes if len(path) else 0):
                    for d in range(dim):
                        path[t, first + lane, d] = numbers[side, d, lane]
                settings[BIT] = np.uint64(1) << np.uint64(t & (WORD - 1))
                settings[STEP] = age + t
                run(code, numbers[side], numbers[1 - side], settings, lanes)
                side = 1 - side
                if len(cells):
                    _copy_row(cells[t], first, bits[side, layout.cell], lanes)
                if len(durations):
                    _copy_row(durations[t], first, numbers[side, layout.duration], lanes)

            for s in range(len(words)):
                _copy_row(words[s, block], first, bits[side, layout.first_set + s], lanes)
            for lane in range(lanes):
                if bits[side, layout.lost, lane] and lost[first + lane] < 0:
                    moment = np.int64(trailing_zeros(bits[side, layout.lost, lane]))
                    lost[first + lane] = block * WORD + moment + 1

        for lane in range(lanes):
            for d in range(dim):
                points[first + lane, d] = numbers[side, d, lane]
            for row in range(layout.roughest, layout.first_set):  # the next tile begins on side 0
                numbers[0, row, lane] = numbers[side, row, lane]
