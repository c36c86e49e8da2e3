"""The whole state of a run: where its orbits are, and the integers that they have added up."""

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np

from .counting import BINS, WAITING
from .gridding import HIGH, LIMB, LOW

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
