"""Counting times that are sums of durations.

Each orbit adds up its own durations, as floats and in order. A finished sum goes into the bin of
its whole ticks, and its place within that bin into `offsets`. Both are integers, so the order in
which orbits are added together cannot matter, and mean times are exact all the same.
"""

from collections.abc import Sequence

import numpy as np

from ..compiler.native import cached, helper, leading_zeros
from .counter import UnfusedCounter
from .counting import EXACT, LONGEST, OUTSIDE, WAITING, apply_lag, bin_index
from .gridding import VISITS, VISITS_OUTSIDE, add_time
from .kernel import Track
from .tally import VISIT_TO_VISIT, Orbits, Tally

BIN_PARTS = 2**20  # `offsets` count in this many parts of a bin's width


class DurationCounter(UnfusedCounter):
    """A Counter for the clock "time". It goes through the steps one by one."""

    def __init__(self, tally: Tally, lags: Sequence[int], tick: float) -> None:
        super().__init__(tally, lags)
        self._tick = tick

    def add(self, orbits: Orbits, track: Track) -> None:
        tally, buffers = self._tally, self._buffers
        with self._clocks_of(orbits) as clocks:
            for s, lag in enumerate(buffers.lags):
                if lag:
                    apply_lag(track.words[s], track.steps, lag, clocks.lag_remaining[s])
                elapsed = orbits.elapsed[:, s].copy()
                _count_steps(
                    track.words[s], track.durations[: track.steps], 1 / self._tick, track.cells,
                    clocks.group, clocks.clock[s], clocks.phase[s], elapsed,
                    tally.times[s], tally.offsets[s], tally.steps_by_phase[s],
                    buffers.cells[s : s + 1],
                )  # fmt: skip
                orbits.elapsed[:, s] = elapsed
        self._steps += track.steps * len(orbits)


@helper
def _record(ticks: float, counts: np.ndarray, offsets: np.ndarray) -> None:
    ticks = min(ticks * (1 + 1e-12), float(LONGEST))  # ten times 0.1 must not fall short of 1
    whole = int(ticks)
    spare_digits = 0 if whole < EXACT else 56 - leading_zeros(whole)  # beyond the first 8
    edge = whole >> spare_digits << spare_digits
    counts[bin_index(whole)] += 1
    offsets[bin_index(whole)] += np.int64((ticks - edge) * (BIN_PARTS / (1 << spare_digits)) + 0.5)


@cached
def count_sums(
    group: np.ndarray, ticks: np.ndarray, counts: np.ndarray, offsets: np.ndarray
) -> None:
    """Add each time to `counts[group, bin]` and `offsets[bin]`."""
    for k in range(len(ticks)):
        _record(ticks[k], counts[group[k]], offsets)


@cached
def _count_steps(
    words: np.ndarray,
    durations: np.ndarray,
    ticks_per_time: float,
    cells: np.ndarray,
    group: np.ndarray,
    clock: np.ndarray,
    phase: np.ndarray,
    elapsed: np.ndarray,
    times: np.ndarray,
    offsets: np.ndarray,
    steps_by_phase: np.ndarray,
    totals: np.ndarray,
) -> None:
    """For one set. The arguments from `group` on are those of Orbits and Tally."""
    for lane in range(len(group)):
        g, steps, now = group[lane], clock[lane], phase[lane]
        in_stretch, since_visit, ticks = elapsed[lane, 0], elapsed[lane, 1], elapsed[lane, 2]
        for t in range(len(durations)):
            inside = np.int64(words[t >> 6, lane] >> np.uint64(t & 63)) & 1
            if inside and steps and now != WAITING:
                _record(since_visit, times[g, VISIT_TO_VISIT], offsets[VISIT_TO_VISIT])
            if steps == 0:
                now = inside
            elif inside != now & 1:  # a stretch has ended
                if now >= OUTSIDE:
                    _record(in_stretch, times[g, now & 1], offsets[now & 1])
                steps_by_phase[g, now] += steps
                now, steps, in_stretch = OUTSIDE + inside, 0, 0.0

            if len(cells) and cells[t, lane] < totals.shape[2]:
                totals[0, VISITS, cells[t, lane]] += 1
                if now == OUTSIDE:
                    totals[0, VISITS_OUTSIDE, cells[t, lane]] += 1
                    add_time(totals, 0, cells[t, lane], int(min(since_visit + 0.5, LONGEST)))

            ticks = durations[t, lane] * ticks_per_time
            steps, in_stretch = steps + 1, in_stretch + ticks
            since_visit = ticks if inside else since_visit + ticks
        clock[lane], phase[lane] = steps, now
        elapsed[lane, 0], elapsed[lane, 1], elapsed[lane, 2] = in_stretch, since_visit, ticks
