"""Adding the kernel's tracks to a Tally."""

from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from dataclasses import replace
from functools import partial
from typing import NamedTuple

import numpy as np

from ..compiler.native import cached, helper
from . import blocks, counting, gridding
from .counting import LONGEST, OPEN_ROW, OUTSIDE, WAITING
from .kernel import NO_PATH, TILE, WORD, Compiled, Kernel, Noise, Track, run_kernel
from .tally import Orbits, Tally

PIECE = 2**16  # steps of all orbits that are taken before they are counted, while still in cache


class Counter:
    """Counts the steps of at most TILE orbits at a time, and advances their clocks."""

    def __init__(self, tally: Tally, lags: Sequence[int], with_density: bool = True) -> None:
        """The tally's arrays are added to in place. Its visits are right only `with_density`."""
        self._tally, self._steps, self._steps_at_flush = tally, tally.steps, tally.steps
        self._block, self._steps_before_block = 0, tally.steps
        sets, totals, nx, ny = tally.cells.shape
        self._buffers = _Buffers(
            np.array(lags, np.int64),
            tally.times,
            tally.steps_by_phase,
            tally.cells.reshape(sets, totals, nx * ny),
            short=np.zeros((len(lags), OPEN_ROW + 1, TILE), np.uint64),
            poincare_times=np.zeros(2 * TILE, np.int64),
            scratch=gridding.scratch_for(TILE),
            with_density=with_density,
        )
        # The packed counters. If a kind is None, numba does not compile the code for it.
        pairs, single = divmod(sets if tally.cells.size else 0, 2)
        size = nx * ny + 1
        self._pairs = np.zeros((pairs, size), np.uint64) if pairs else None
        self._single = np.zeros(size, np.uint32) if single else None

    def enter_block(self, orbits: Orbits, age: int) -> int:
        """Give orbits of this age the group of their block, and return the steps left in it."""
        if not (length := self._tally.block_length):
            return LONGEST
        if age // length != self._block:
            self._close_block()
            self._block = age // length
        orbits.group[:] = self._block // blocks.GROUP_SIZE
        return length - age % length

    def add(self, orbits: Orbits, track: Track) -> None:
        """Count a track of these orbits. Lags are applied to its words in place."""
        with self._clocks_of(orbits) as clocks:
            _count(track, clocks, self._buffers, self._pairs, self._single)
        self._add_steps(track.steps * len(orbits))

    def move_and_count(
        self, kernel: Kernel, orbits: Orbits, noise: Noise, steps: int
    ) -> tuple[int, Track | None]:
        """Move the orbits and count their steps, but stop after a piece in which one is lost.

        Returns the number of steps that each orbit had counted, and the uncounted track of the
        piece with the loss, if any. It is one compiled call, so threads seldom wait for the GIL.
        """
        track = kernel.blank_track(len(orbits), min(steps, PIECE // len(orbits) // WORD * WORD))
        with self._clocks_of(orbits) as clocks:
            counted = _move_and_count(
                kernel.compiled(len(orbits)), orbits.point, noise, steps, NO_PATH,
                track, clocks, self._buffers, self._pairs, self._single,
            )  # fmt: skip
        kernel.after_call()
        self._add_steps(counted * len(orbits))
        left = min(track.steps, steps - counted)
        return counted, track._replace(steps=left) if left else None

    def finish(self) -> Tally:
        self._flush()
        if self._tally.block_length:
            self._close_block()
        return replace(self._tally, steps=self._steps)

    @contextmanager
    def _clocks_of(self, orbits: Orbits) -> Iterator["_Clocks"]:
        columns = orbits.clock, orbits.phase, orbits.lag_remaining
        rows = [column.T.copy() for column in columns]
        yield _Clocks(orbits.group, *rows)
        for column, row in zip(columns, rows, strict=True):
            column[:] = row.T
        for short, times in zip(self._buffers.short, self._tally.times, strict=True):
            counting.flush_short(short, orbits.group, times)

    def _add_steps(self, steps: int) -> None:
        self._steps += steps
        # One sweep in order is cheaper than the scattered spills that full counters would cause.
        # A counter is full after 128 visits, so sweep when the average one has had 64.
        if self._steps - self._steps_at_flush > 64 * self._buffers.cells.shape[2]:
            self._flush()

    def _close_block(self) -> None:
        """Its new cycles are those that its group has, and the group's blocks do not yet."""
        group = self._block // blocks.GROUP_SIZE
        its_blocks = slice(group * blocks.GROUP_SIZE, (group + 1) * blocks.GROUP_SIZE)
        block_steps, block_cycles = self._tally.by_block.swapaxes(0, 1)
        cycles = self._tally.times[:, group, 0].sum(axis=1)
        block_cycles[:, self._block] += cycles - block_cycles[:, its_blocks].sum(axis=1)
        block_steps[:, self._block] += self._steps - self._steps_before_block
        self._steps_before_block = self._steps

    def _flush(self) -> None:
        if self._pairs is not None:
            for k, packed in enumerate(self._pairs):
                gridding.flush(packed, self._buffers.cells[2 * k : 2 * k + 2])
        if self._single is not None:
            gridding.flush(self._single, self._buffers.cells[-1:])
        self._steps_at_flush = self._steps


class UnfusedCounter(Counter):
    """The base of the counters that have their own `add`, and do not use the packed counters."""

    def move_and_count(
        self, kernel: Kernel, orbits: Orbits, noise: Noise, steps: int
    ) -> tuple[int, Track | None]:
        track = kernel.move(orbits.point, min(steps, PIECE // len(orbits) // WORD * WORD), noise)
        if (track.lost >= 0).any():
            return 0, track
        self.add(orbits, track)
        return track.steps, None

    def _flush(self) -> None:
        pass


class _Buffers(NamedTuple):
    """What the compiled loops need: the lags, a Tally's arrays, and working memory."""

    lags: np.ndarray
    times: np.ndarray
    steps_by_phase: np.ndarray
    cells: np.ndarray
    short: np.ndarray
    poincare_times: np.ndarray
    scratch: np.ndarray
    with_density: bool


class _Clocks(NamedTuple):
    """The columns of Orbits that counting changes, transposed to have a row for each set."""

    group: np.ndarray
    clock: np.ndarray
    phase: np.ndarray
    lag_remaining: np.ndarray


@helper
def _read_clocks(clocks: _Clocks, first: int, sets: int, time: np.ndarray) -> None:
    """Set `time` to the steps since the last visit to these sets, as `gridding.count` takes it."""
    for s in range(sets):
        for lane in range(len(clocks.group)):
            phase = clocks.phase[first + s, lane]
            outside_for = clocks.clock[first + s, lane] if phase == OUTSIDE else 0
            time[lane * sets + s] = -1 if phase == WAITING else outside_for


@partial(cached, inline="always")  # numba optimises a callee again at each level, so save one
def _count(
    track: Track,
    clocks: _Clocks,
    buffers: _Buffers,
    pairs: np.ndarray | None,
    single: np.ndarray | None,
) -> None:
    sets, words, cells = len(buffers.lags), track.words, track.cells[: track.steps].reshape(-1)
    scratch, with_density = buffers.scratch, buffers.with_density
    for s in range(sets):
        if buffers.lags[s]:
            counting.apply_lag(words[s], track.steps, buffers.lags[s], clocks.lag_remaining[s])
    if pairs is not None:
        for s in range(0, sets - 1, 2):
            time, totals = buffers.poincare_times[: 2 * len(clocks.group)], buffers.cells[s : s + 2]
            _read_clocks(clocks, s, 2, time)
            gridding.count(
                words[s : s + 2], cells, time, pairs[s // 2], totals, scratch, with_density
            )
    if single is not None:
        time, totals = buffers.poincare_times[: len(clocks.group)], buffers.cells[-1:]
        _read_clocks(clocks, sets - 1, 1, time)
        gridding.count(words[-1:], cells, time, single, totals, scratch, with_density)
    for s in range(sets):
        counting.count_stretches(
            words[s], track.steps, clocks.clock[s], clocks.phase[s], clocks.group,
            buffers.times[s], buffers.steps_by_phase[s], buffers.short[s],
        )  # fmt: skip


@cached
def _move_and_count(
    compiled: Compiled,
    points: np.ndarray,
    noise: Noise,
    steps: int,
    path: np.ndarray,
    buffer: Track,
    clocks: _Clocks,
    buffers: _Buffers,
    pairs: np.ndarray | None,
    single: np.ndarray | None,
) -> int:
    """`buffer` holds the arrays for the track of one piece."""
    for done in range(0, steps, buffer.steps):
        _, words, cells, lost, durations = buffer
        track = Track(min(buffer.steps, steps - done), words, cells, lost, durations)
        run_kernel(compiled, points, Noise(noise.keys, noise.step + done), track, path)
        for step in track.lost:
            if step >= 0:
                return done
        _count(track, clocks, buffers, pairs, single)
    return steps
