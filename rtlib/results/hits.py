"""The state of an ensemble that is followed until it is hit, and its file."""

from __future__ import annotations

from dataclasses import dataclass, replace
from itertools import groupby
from typing import TYPE_CHECKING

import numpy as np

from ..engine.counting import BINS, count_times
from ..engine.hitting import STILL_THERE, Cohort, Ends
from ..engine.tally import GROUPS
from . import storage
from .bins import TAU
from .setup import Setup

if TYPE_CHECKING:
    from xarray import Dataset


@dataclass(frozen=True)
class Hits:
    """Start i belongs to group i mod 16. Adding two of these pools their starts.

    Attributes:
        counts: `counts[group, bin]` sums the weights of the points that met an exit, by their time.
        squares: For each bin, the sum of the squares of those weights.
        exits: `exits[group, exit]` sums the same by exit. The last but one is for leaving the
            domain, and the last for being still there at the limit.
        begun: How many starts have been taken.
        ended_steps: The steps of the points that have ended.
        cohorts: The points that are still under way, youngest first.
        ends: The single times, if they are kept.
    """

    counts: np.ndarray
    squares: np.ndarray
    exits: np.ndarray
    begun: int = 0
    ended_steps: int = 0
    cohorts: tuple[Cohort, ...] = ()
    ends: tuple[Ends, ...] | None = ()

    @classmethod
    def empty(cls, sets: int, keep: bool) -> Hits:
        shapes = (GROUPS, BINS), BINS, (GROUPS, sets + 2)
        counts, squares, exits = (np.zeros(shape, np.int64) for shape in shapes)
        return cls(counts, squares, exits, ends=() if keep else None)

    @property
    def steps(self) -> int:
        return self.ended_steps + sum(len(cohort) * cohort.age for cohort in self.cohorts)

    def with_ends(self, ends: Ends) -> Hits:
        """These are counted too. The arrays are added to in place."""
        group, hit = ends.number & (GROUPS - 1), ends.exit != STILL_THERE
        count_times(group, ends.time, ends.weight * hit, self.counts, self.squares)
        kinds = self.exits.shape[1]
        by_exit = np.bincount(
            group * kinds + np.where(hit, ends.exit, kinds - 1), ends.weight, self.exits.size
        )
        self.exits[:] += by_exit.astype(np.int64).reshape(self.exits.shape)
        kept = None if self.ends is None else (*self.ends, Ends(*map(np.copy, ends)))
        return replace(self, ended_steps=self.ended_steps + int(ends.time.sum()), ends=kept)

    def with_thinning(self, before: Cohort, after: Cohort) -> Hits:
        """The weight that thinning loses or gains by chance is booked as still there. So the share
        that lasts is 1 less the share that has ended, and has only the noise of that."""
        np.add.at(self.exits[:, -1], before.number % GROUPS, before.weight)
        np.subtract.at(self.exits[:, -1], after.number % GROUPS, after.weight)
        dropped_steps = (len(before) - len(after)) * before.age
        return replace(self, ended_steps=self.ended_steps + dropped_steps)

    def __add__(self, other: Hits) -> Hits:
        cohorts = sorted(filter(len, self.cohorts + other.cohorts), key=lambda cohort: cohort.age)
        alike = (list(same) for _, same in groupby(cohorts, lambda cohort: cohort.age))
        return Hits(
            self.counts + other.counts,
            self.squares + other.squares,
            self.exits + other.exits,
            self.begun + other.begun,
            self.ended_steps + other.ended_steps,
            tuple(same[0] if len(same) == 1 else Cohort.joined(same) for same in alike),
            None if self.ends is None or other.ends is None else self.ends + other.ends,
        )

    def singles(self) -> tuple[np.ndarray, np.ndarray]:
        """Each start's time and exit. The time is -1 for one that is still under way."""
        times, exits = np.full(self.begun, -1), np.full(self.begun, STILL_THERE, np.int16)
        for ends in self.ends or ():
            times[ends.number], exits[ends.number] = ends.time, ends.exit
        return times, exits


def to_dataset(setup: Setup, hits: Hits) -> Dataset:
    """The layout of docs/files.md."""
    variables: dict[str, object] = {
        "counts": (("group", "tau"), hits.counts),
        "squares": (("tau",), hits.squares),
        "exit_counts": (("group", "exit"), hits.exits),
    }
    if hits.ends is not None:
        times, exits = hits.singles()
        variables |= {"time": (("start",), times), "exit_taken": (("start",), exits)}
    if hits.cohorts:
        live = Cohort.joined(hits.cohorts)
        ages = np.concatenate([np.full(len(cohort), cohort.age) for cohort in hits.cohorts])
        variables |= {
            "live_age": (("live",), ages),
            "live_number": (("live",), live.number),
            "live_weight": (("live",), live.weight),
            "live_point": (("live", "coordinate"), live.points),
        }
    coords = {"tau": TAU, "group": np.arange(GROUPS)}
    return storage.dataset(variables, coords, setup, begun=hits.begun, ended_steps=hits.ended_steps)


def from_dataset(dataset: Dataset) -> Hits:
    values = {str(name): np.array(variable.values) for name, variable in dataset.items()}
    begun = int(dataset.attrs["begun"])
    if values["counts"].shape != (GROUPS, BINS) or len(values.get("time", range(begun))) != begun:
        raise ValueError("its arrays do not fit each other")

    ends = None
    if "time" in values:
        ended = np.flatnonzero(values["time"] >= 0)
        ends = (
            Ends(ended, np.ones_like(ended), values["time"][ended], values["exit_taken"][ended]),
        )
    cohorts = []
    for age in np.unique(values.get("live_age", [])).tolist():
        everyone = Cohort(age, values["live_number"], values["live_point"], values["live_weight"])
        cohorts.append(everyone[values["live_age"] == age])
    return Hits(
        values["counts"],
        values["squares"],
        values["exit_counts"],
        begun,
        int(dataset.attrs["ended_steps"]),
        tuple(cohorts),
        ends,
    )
