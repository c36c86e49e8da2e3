"""Filling a Tally, from tracks that are handed over or from orbits that are moved on the way."""

from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from ..compiler.intrinsics import cached, inlined
from . import counting, gridding
from .counting import OPEN_ROW, OUTSIDE, WAITING
from .kernel import NO_PATH, TILE, WORD, Compiled, Kernel, Noise, Track, follow
from .tally import Orbits, Tally

PIECE = 2**16  # steps of all orbits that are taken before they are counted, while still in cache


class Counter:
    """Counts for at most TILE orbits at a time, and winds on their clocks."""

    def __init__(self, tally: Tally, lags: Sequence[int]) -> None:
        """The tally's arrays are added to in place."""
        self._tally, self._steps, self._steps_at_flush = tally, tally.steps, tally.steps
        self._sums = _Sums(
            np.array(lags, np.int64),
            tally.times,
            tally.spent,
            tally.cells,
            short=np.zeros((len(lags), OPEN_ROW + 1, TILE), np.uint64),
            poincare_times=np.zeros(2 * TILE, np.int64),
            scratch=gridding.scratch_for(TILE),
        )
        # The narrow cells. None for a kind that is not needed, which numba then does not compile.
        pairs, single = divmod(len(lags) if tally.cells.size else 0, 2)
        size = tally.cells.shape[2] + 1
        self._pairs = np.zeros((pairs, size), np.uint64) if pairs else None
        self._single = np.zeros(size, np.uint32) if single else None

    def add(self, orbits: Orbits, track: Track) -> None:
        """Count a track of these orbits. Lags change its words."""
        with self._winding(orbits) as clocks:
            _count(track, clocks, self._sums, self._pairs, self._single)
        self._note(track.steps * len(orbits))

    def follow(
        self, kernel: Kernel, orbits: Orbits, noise: Noise, steps: int
    ) -> tuple[int, Track | None]:
        """Move the orbits and count their steps, but stop after a piece in which one is lost.

        This gives the steps of each orbit that were counted, and the track of that piece, which
        was not. It is one compiled call, since threads lose much time in waiting for the GIL.
        """
        track = kernel.blank_track(len(orbits), min(steps, PIECE // len(orbits) // WORD * WORD))
        with self._winding(orbits) as clocks:
            counted = _follow_and_count(
                kernel.compiled(len(orbits)), orbits.point, noise, steps, NO_PATH,
                track, clocks, self._sums, self._pairs, self._single,
            )  # fmt: skip
        self._note(counted * len(orbits))
        left = min(track.steps, steps - counted)
        return counted, track._replace(steps=left) if left else None

    def finish(self) -> Tally:
        self._flush()
        return replace(self._tally, steps=self._steps)

    @contextmanager
    def _winding(self, orbits: Orbits) -> Iterator["_Clocks"]:
        clock, phase, grace = orbits.clock.T.copy(), orbits.phase.T.copy(), orbits.grace.T.copy()
        yield _Clocks(orbits.group, clock, phase, grace)
        orbits.clock[:], orbits.phase[:], orbits.grace[:] = clock.T, phase.T, grace.T
        for short, times in zip(self._sums.short, self._tally.times, strict=True):
            counting.flush_short(short, orbits.group, times)

    def _note(self, steps: int) -> None:
        self._steps += steps
        # One sweep in order is cheaper than the scattered spills that full cells would cause.
        if self._steps - self._steps_at_flush > 64 * self._tally.cells.shape[2]:
            self._flush()

    def _flush(self) -> None:
        if self._pairs is not None:
            for k, narrow in enumerate(self._pairs):
                gridding.flush(narrow, self._tally.cells[2 * k : 2 * k + 2])
        if self._single is not None:
            gridding.flush(self._single, self._tally.cells[-1:])
        self._steps_at_flush = self._steps


class _Sums(NamedTuple):
    """The lags, a Tally's arrays, and room to work in."""

    lags: np.ndarray
    times: np.ndarray
    spent: np.ndarray
    cells: np.ndarray
    short: np.ndarray
    poincare_times: np.ndarray
    scratch: np.ndarray


class _Clocks(NamedTuple):
    """As in Orbits, but with a row for each set."""

    group: np.ndarray
    clock: np.ndarray
    phase: np.ndarray
    grace: np.ndarray


@cached
def _read_clocks(clocks: _Clocks, first: int, sets: int, time: np.ndarray) -> None:
    """Set `time` to the steps since the last visit to these sets, as `gridding.count` takes it."""
    for s in range(sets):
        for lane in range(len(clocks.group)):
            phase = clocks.phase[first + s, lane]
            outside_for = clocks.clock[first + s, lane] if phase == OUTSIDE else 0
            time[lane * sets + s] = -1 if phase == WAITING else outside_for


@inlined
def _count(
    track: Track, clocks: _Clocks, sums: _Sums, pairs: np.ndarray | None, single: np.ndarray | None
) -> None:
    sets, words, cells = len(sums.lags), track.words, track.cells[: track.steps].reshape(-1)
    for s in range(sets):
        if sums.lags[s]:
            counting.widen(words[s], track.steps, sums.lags[s], clocks.grace[s])
    if pairs is not None:
        for s in range(0, sets - 1, 2):
            time, wide = sums.poincare_times[: 2 * len(clocks.group)], sums.cells[s : s + 2]
            _read_clocks(clocks, s, 2, time)
            gridding.count(words[s : s + 2], cells, time, pairs[s // 2], wide, sums.scratch)
    if single is not None:
        time, wide = sums.poincare_times[: len(clocks.group)], sums.cells[-1:]
        _read_clocks(clocks, sets - 1, 1, time)
        gridding.count(words[-1:], cells, time, single, wide, sums.scratch)
    for s in range(sets):
        counting.count_stretches(
            words[s], track.steps, clocks.clock[s], clocks.phase[s], clocks.group,
            sums.times[s], sums.spent[s], sums.short[s],
        )  # fmt: skip


@cached
def _follow_and_count(
    compiled: Compiled,
    points: np.ndarray,
    noise: Noise,
    steps: int,
    path: np.ndarray,
    room: Track,
    clocks: _Clocks,
    sums: _Sums,
    pairs: np.ndarray | None,
    single: np.ndarray | None,
) -> int:
    """`room` has the arrays for one piece."""
    for done in range(0, steps, room.steps):
        track = Track(min(room.steps, steps - done), room.words, room.cells, room.lost)
        follow(compiled, points, Noise(noise.keys, noise.step + done), track, path)
        for step in track.lost:
            if step >= 0:
                return done
        _count(track, clocks, sums, pairs, single)
    return steps
