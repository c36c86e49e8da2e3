"""The whole state of a run: where its orbits are, and the integers that they have added up."""

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np

from . import counting
from .counting import BINS, HIGH, LIMB, LOW, OUTSIDE, SHORT, WAITING
from .kernel import TILE

GROUPS = 16  # independent groups of orbits, for error bars
BYTES_A_CELL = 36  # for each set: one narrow word and four wide ones


@dataclass(frozen=True)
class Orbits:
    """One row for each orbit. The last three have a column for each set."""

    start: np.ndarray
    point: np.ndarray
    group: np.ndarray
    clock: np.ndarray
    phase: np.ndarray
    grace: np.ndarray

    @classmethod
    def fresh(cls, start: np.ndarray, sets: int, first: int = 0) -> "Orbits":
        group = np.arange(first, first + len(start)) % GROUPS
        return cls(start, start.copy(), group, *np.zeros((3, len(start), sets), np.int64))

    @classmethod
    def joined(cls, parts: Sequence["Orbits"]) -> "Orbits":
        return cls(*map(np.concatenate, zip(*(vars(p).values() for p in parts), strict=True)))

    def __len__(self) -> int:
        return len(self.group)

    def __getitem__(self, rows: slice) -> "Orbits":
        return Orbits(*(column[rows].copy() for column in vars(self).values()))


@dataclass(frozen=True)
class Tally:
    """`times[set, group, inside, bin]`, `spent[set, group, phase]` and `cells[set, 4, cell]`,
    as `counting` fills them. Adding two tallies joins their orbits."""

    orbits: Orbits
    times: np.ndarray
    spent: np.ndarray
    cells: np.ndarray
    steps: int = 0

    @classmethod
    def empty(cls, orbits: Orbits, cells: int) -> "Tally":
        sets = orbits.clock.shape[1]
        shapes = (sets, GROUPS, 2, BINS), (sets, GROUPS, 4), (sets, 4, cells)
        times, spent, wide = (np.zeros(shape, np.int64) for shape in shapes)
        return cls(orbits, times, spent, wide)

    def __add__(self, other: "Tally") -> "Tally":
        cells = self.cells + other.cells
        if cells.size and cells[:, LOW].max() >> LIMB:
            cells[:, HIGH] += cells[:, LOW] >> LIMB
            cells[:, LOW] &= (1 << LIMB) - 1
        orbits = Orbits.joined([self.orbits, other.orbits])
        times, spent = self.times + other.times, self.spent + other.spent
        return Tally(orbits, times, spent, cells, self.steps + other.steps)

    def regrouped(self, shift: int) -> "Tally":
        """With each group's number raised by `shift`."""
        orbits = replace(self.orbits, group=(self.orbits.group + shift) % GROUPS)
        times, spent = (np.roll(array, shift, axis=1) for array in (self.times, self.spent))
        return replace(self, orbits=orbits, times=times, spent=spent)

    def of_set(self, index: int) -> "Tally":
        one, old = slice(index, index + 1), self.orbits
        orbits = replace(old, **{k: getattr(old, k)[:, one] for k in ("clock", "phase", "grace")})
        return Tally(orbits, self.times[one], self.spent[one], self.cells[one], self.steps)


class Counter:
    """Fills one Tally from the kernel's output, for at most TILE orbits at a time."""

    def __init__(self, orbits: Orbits, lags: Sequence[int], cells: int) -> None:
        self._tally, self._lags, self._steps = Tally.empty(orbits, cells), lags, 0
        self._narrow = np.zeros((cells + 1, len(lags)), np.uint32)
        self._flushed = 0
        self._scratch = np.zeros((SHORT + 2, TILE), np.uint64)

    def add(
        self, orbits: Orbits, rows: slice, steps: int, words: np.ndarray, cells: np.ndarray
    ) -> None:
        """Count `steps` steps of `orbits[rows]`. Lags are applied to `words` in place."""
        tally, group = self._tally, orbits.group[rows]
        carried = orbits.clock[rows], orbits.phase[rows], orbits.grace[rows]
        clock, phase, grace = (column.T.copy() for column in carried)
        for s, lag in enumerate(self._lags):
            if lag:
                counting.widen(words[s], steps, lag, grace[s])
        if cells.size:
            time = np.where(phase == WAITING, -1, clock * (phase == OUTSIDE))
            counting.count_cells(words, cells, time, self._narrow, tally.cells, self._scratch[0])
        for s, (times, spent) in enumerate(zip(tally.times, tally.spent, strict=True)):
            counting.count_stretches(
                words[s], steps, clock[s], phase[s], group, times, spent, self._scratch
            )
            counting.flush_short(self._scratch, group, times)
        for column, values in zip(carried, (clock, phase, grace), strict=True):
            column[:] = values.T
        self._steps += steps * len(group)
        # One sweep in order is cheaper than the scattered spills that full cells would cause.
        if self._steps - self._flushed > 64 * len(self._narrow):
            self._flush()

    def _flush(self) -> None:
        if self._tally.cells.size:
            counting.flush_cells(self._narrow, self._tally.cells)
        self._flushed = self._steps

    def finish(self) -> Tally:
        self._flush()
        return replace(self._tally, steps=self._steps)
