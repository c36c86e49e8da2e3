"""Following long orbits, and noting where each cycle of the wanted length began."""

from __future__ import annotations

from dataclasses import dataclass
from functools import partial
from typing import TYPE_CHECKING

import numpy as np

from ...engine import counting
from ...engine.catching import closed_cycles
from ...results import storage
from ...running import following, rounding
from ...running.job import Job, Work
from ...running.pool import Pool, Tick
from ...running.study import Study

if TYPE_CHECKING:
    from xarray import Dataset

CHUNK = 2**12  # steps between anchors


def orbit_rows(count: int, dim: int) -> np.ndarray:
    """An `anchor` is the orbit's point at `anchor_step`, shortly before its `last_visit`."""
    points = [(name, float, (dim,)) for name in ("start", "point", "anchor")]
    steps = [(name, np.int64) for name in ("number", "anchor_step", "last_visit", "grace")]
    return np.zeros(count, points + steps)


def cycle_rows(count: int, dim: int) -> np.ndarray:
    """A cycle's `start` is its first point outside the set, at the step `departure` of `orbit`."""
    return np.zeros(
        count,
        [("departure", np.int64), ("orbit", np.int64), ("tau", np.int64), ("start", float, (dim,))],
    )


@dataclass(frozen=True)
class Findings:
    """The orbits, all at step `age`, and the cycles that have closed, in the order of departure."""

    age: int
    orbits: np.ndarray
    cycles: np.ndarray

    def __add__(self, other: Findings) -> Findings:
        cycles = np.concatenate([self.cycles, other.cycles])
        cycles = cycles[np.lexsort((cycles["orbit"], cycles["departure"]))]
        return Findings(other.age, np.concatenate([self.orbits, other.orbits]), cycles)


@dataclass(frozen=True)
class Search(Job[Findings]):
    """Its goal is the number of cycles. It gives up after `most_steps`."""

    starts: np.ndarray
    low: int
    high: int
    transient: int
    most_steps: int

    def fresh(self, pool: Pool) -> Findings:
        orbits = orbit_rows(*self.starts.shape)
        orbits["start"], orbits["number"] = self.starts, np.arange(len(orbits))
        orbits["point"] = following.after_transient(
            self.study, self.starts, 0, self.transient, pool
        )
        orbits["last_visit"] = -1
        return Findings(0, orbits, cycle_rows(0, self.study.system.dim))

    def sure(self, state: Findings) -> np.ndarray:
        """The cycles that began before any that is still open and may yet end in the window."""
        last_visit = state.orbits["last_visit"]
        hopeful = (last_visit >= 0) & (state.age - last_visit - 1 <= self.high)
        return state.cycles[state.cycles["departure"] <= last_visit[hopeful].min(initial=state.age)]

    def work(self, state: Findings) -> Work:
        done = state.age * len(state.orbits)
        if len(self.sure(state)) >= self.goal or state.age >= self._last_age:
            return Work(done, done)
        guess = max(done, 10**6) * (self.goal + 1) // (len(state.cycles) + 1)
        return Work(done, max(done + 1, min(guess, self.most_steps)))

    def width(self, state: Findings) -> int:
        return len(state.orbits) // following.FEWEST_LANES

    def advance(self, state: Findings, pool: Pool, budget: int) -> Findings:
        # At most double the age, since a round of full length may find far too many.
        steps = min(budget // len(state.orbits), max(state.age, 64), self._last_age - state.age)
        search = partial(_search, self.study, self.low, self.high, state.age, max(steps, 1))
        shares = following.shares(0, len(state.orbits), pool.tasks)
        new = pool.total([partial(search, state.orbits[rows]) for rows in shares])
        return Findings(state.age, state.orbits[:0], state.cycles) + new

    def review(self, state: Findings) -> list[str]:
        system, points = self.study.system, state.orbits["point"].copy()
        return [*system.doubts_at(points), *rounding.doubts(system, self.starts, points, state.age)]

    def dataset(self, state: Findings) -> Dataset:
        variables = {
            f"{kind}_{name}": ((kind, "coordinate")[: rows[name].ndim], rows[name])
            for kind, rows in (("orbit", state.orbits), ("cycle", state.cycles))
            for name in rows.dtype.names or ()
        }
        return storage.dataset(variables, {}, self.setup, age=state.age)

    def restore(self, dataset: Dataset) -> Findings:
        orbits = orbit_rows(*self.starts.shape)
        cycles = cycle_rows(dataset.sizes["cycle"], self.study.system.dim)
        for kind, rows in ("orbit", orbits), ("cycle", cycles):
            for name in rows.dtype.names or ():
                rows[name] = dataset[f"{kind}_{name}"].values
        return Findings(int(dataset.attrs["age"]), orbits, cycles)

    @property
    def _last_age(self) -> int:
        return -(-self.most_steps // len(self.starts))


def _search(
    study: Study, low: int, high: int, age: int, steps: int, given: np.ndarray, tick: Tick
) -> Findings:
    orbits, kernel, (lag,) = given.copy(), study.kernel(), study.lags
    points, last_visit, grace = (orbits[name].copy() for name in ("point", "last_visit", "grace"))
    found, delays = [cycle_rows(0, study.system.dim)], [np.empty(0, np.int64)]
    for first in range(age, age + steps, CHUNK):
        before = points.copy()
        track = kernel.move(points, min(CHUNK, age + steps - first))
        following.refuse_lost(track, orbits["start"], first)
        if lag:
            counting.widen(track.words[0], track.steps, lag, grace)

        lanes, departures, times = closed_cycles(track, first, last_visit, low, high)
        if len(lanes):
            began_earlier = departures <= first
            cycles = cycle_rows(len(lanes), study.system.dim)
            cycles["departure"], cycles["tau"] = departures, times
            cycles["orbit"] = orbits["number"][lanes]
            cycles["start"] = np.where(
                began_earlier[:, None], orbits["anchor"][lanes], before[lanes]
            )
            found.append(cycles)
            delays.append(departures - np.where(began_earlier, orbits["anchor_step"][lanes], first))

        visited = last_visit >= first
        orbits["anchor"][visited], orbits["anchor_step"][visited] = before[visited], first
        tick(track.steps * len(points))

    cycles = np.concatenate(found)
    following.replay(kernel, cycles["start"], np.concatenate(delays))
    orbits["point"], orbits["last_visit"], orbits["grace"] = points, last_visit, grace
    return Findings(age + steps, orbits, cycles)
