"""The whole state of a run: where its orbits are, and the integers that they have added up."""

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np

from . import counting, gridding
from .counting import BINS, OPEN_ROW, OUTSIDE, WAITING
from .gridding import HIGH, LIMB, LOW
from .kernel import TILE, Track

GROUPS = 16  # independent groups of orbits, for error bars
BYTES_A_CELL = 36  # for each set: one narrow word and four wide ones
BYTES_A_SET = GROUPS * 2 * BINS * 8


@dataclass(frozen=True)
class Orbits:
    """One row for each orbit.

    Attributes:
        start: Where it began.
        point: Where it is, or NaN if it has escaped.
        group: Its group, for errors.
        clock: For each set, the length so far of its present stretch inside or outside.
        phase: For each set, the kind of that stretch: WAITING, STAYING, OUTSIDE or INSIDE.
        grace: For each exact lag-set, the steps for which it still counts as inside.
    """

    start: np.ndarray
    point: np.ndarray
    group: np.ndarray
    clock: np.ndarray
    phase: np.ndarray
    grace: np.ndarray

    @classmethod
    def fresh(cls, start: np.ndarray, sets: int, first: int = 0) -> "Orbits":
        """Orbits number `first` and onward, before their first step."""
        group = np.arange(first, first + len(start)) % GROUPS
        clock, phase, grace = np.zeros((3, len(start), sets), np.int64)
        return cls(start, start.copy(), group, clock, phase, grace)

    @classmethod
    def joined(cls, parts: Sequence["Orbits"]) -> "Orbits":
        names = vars(parts[0])
        return cls(**{name: np.concatenate([vars(part)[name] for part in parts]) for name in names})

    def __len__(self) -> int:
        return len(self.group)

    def __getitem__(self, rows: slice | np.ndarray) -> "Orbits":
        """As in numpy, a slice gives a view and an array a copy."""
        return Orbits(**{name: column[rows] for name, column in vars(self).items()})

    def __setitem__(self, rows: np.ndarray, orbits: "Orbits") -> None:
        for name, column in vars(self).items():
            column[rows] = vars(orbits)[name]

    @property
    def escaped(self) -> np.ndarray:
        return np.isnan(self.point).any(axis=1)

    def copy(self) -> "Orbits":
        return Orbits.joined([self])


@dataclass(frozen=True)
class Tally:
    """All that a run has counted. Adding two tallies joins their orbits.

    Attributes:
        orbits: The orbits, with the stretches that are still open.
        times: `times[set, group, inside, bin]` counts closed stretches by their length.
        spent: `spent[set, group, phase]` sums the lengths that `times` does not give exactly.
            The steps that an orbit misses after its escape count as WAITING.
        cells: `cells[set, k, cell]`, where k is VISITS, VISITS_OUTSIDE, LOW or HIGH.
        steps: The steps of all orbits together.
    """

    orbits: Orbits
    times: np.ndarray
    spent: np.ndarray
    cells: np.ndarray
    steps: int = 0

    @classmethod
    def empty(cls, orbits: Orbits, cells: int, groups: int = GROUPS) -> "Tally":
        sets = orbits.clock.shape[1]
        return cls(
            orbits,
            times=np.zeros((sets, groups, 2, BINS), np.int64),
            spent=np.zeros((sets, groups, 4), np.int64),
            cells=np.zeros((sets, 4, cells), np.int64),
        )

    def __add__(self, other: "Tally") -> "Tally":
        return self._joined(other, self.cells + other.cells)

    def absorb(self, other: "Tally") -> "Tally":
        """The sum, in this tally's memory, which spoils it. Fresh memory costs more than adding."""
        if not self.cells.flags.writeable:  # as it may come from Dask
            return self + other
        return self._joined(other, np.add(self.cells, other.cells, out=self.cells))

    def _joined(self, other: "Tally", cells: np.ndarray) -> "Tally":
        if cells.size and cells[:, LOW].max() >> LIMB:  # carry
            cells[:, HIGH] += cells[:, LOW] >> LIMB
            cells[:, LOW] &= (1 << LIMB) - 1
        return Tally(
            Orbits.joined([self.orbits, other.orbits]),
            self.times + other.times,
            self.spent + other.spent,
            cells,
            self.steps + other.steps,
        )

    def regrouped(self, shift: int) -> "Tally":
        """With each group's number raised by `shift`."""
        return replace(
            self,
            orbits=replace(self.orbits, group=(self.orbits.group + shift) % GROUPS),
            times=np.roll(self.times, shift, axis=1),
            spent=np.roll(self.spent, shift, axis=1),
        )

    def of_set(self, index: int) -> "Tally":
        one, old = slice(index, index + 1), self.orbits
        orbits = replace(
            old, clock=old.clock[:, one], phase=old.phase[:, one], grace=old.grace[:, one]
        )
        return Tally(orbits, self.times[one], self.spent[one], self.cells[one], self.steps)

    def departure_rate(self) -> float:
        """Closed cycles of the first set, for each step since an orbit's first visit."""
        still_waiting = self.orbits.clock[self.orbits.phase[:, 0] == WAITING, 0]
        counted = self.steps - int(self.spent[0, :, WAITING].sum()) - int(still_waiting.sum())
        return int(self.times[0, :, 0].sum()) / counted if counted else np.nan


class Counter:
    """Fills a Tally from the kernel's tracks, for at most TILE orbits at a time."""

    def __init__(self, tally: Tally, lags: Sequence[int]) -> None:
        """The tally's arrays are added to in place."""
        self._tally, self._lags = tally, lags
        mapped_sets = len(lags) if tally.cells.size else 0
        pairs = [slice(s, s + 2) for s in range(0, mapped_sets, 2)]  # the last may be single
        self._narrow = [(pair, gridding.narrow_cells(tally.cells[pair])) for pair in pairs]
        self._cell_scratch = gridding.scratch_for(TILE)
        self._scratch = np.zeros((OPEN_ROW + 1, TILE), np.uint64)
        self._steps = self._steps_at_flush = tally.steps

    def add(self, orbits: Orbits, track: Track) -> None:
        """Count a track of these orbits, and wind on their clocks. Lags change its words."""
        tally, scratch = self._tally, self._scratch
        clock, phase, grace = orbits.clock.T.copy(), orbits.phase.T.copy(), orbits.grace.T.copy()
        for s, lag in enumerate(self._lags):
            if lag:
                counting.widen(track.words[s], track.steps, lag, grace[s])
        for pair, narrow in self._narrow:
            time = _poincare_times(orbits.clock[:, pair], orbits.phase[:, pair]).ravel()
            words, wide = track.words[pair], tally.cells[pair]
            gridding.count(words, track.cells.ravel(), time, narrow, wide, self._cell_scratch)
        for s, words in enumerate(track.words):
            times, spent = tally.times[s], tally.spent[s]
            counting.count_stretches(
                words, track.steps, clock[s], phase[s], orbits.group, times, spent, scratch
            )
            counting.flush_short(scratch, orbits.group, times)
        orbits.clock[:], orbits.phase[:], orbits.grace[:] = clock.T, phase.T, grace.T

        self._steps += track.steps * len(orbits)
        # One sweep in order is cheaper than the scattered spills that full cells would cause.
        if self._steps - self._steps_at_flush > 64 * tally.cells.shape[2]:
            self._flush()

    def finish(self) -> Tally:
        self._flush()
        return replace(self._tally, steps=self._steps)

    def _flush(self) -> None:
        for pair, narrow in self._narrow:
            gridding.flush(narrow, self._tally.cells[pair])
        self._steps_at_flush = self._steps


def _poincare_times(clock: np.ndarray, phase: np.ndarray) -> np.ndarray:
    """The steps since the last visit: 0 in the set, and -1 if there has been none."""
    return np.where(phase == WAITING, -1, clock * (phase == OUTSIDE))
