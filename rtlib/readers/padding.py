"""Rows that look like points but are none: totals, codes for "missing", and padding zeros."""

import re
from collections import Counter
from collections.abc import Iterator

import numpy as np

from .source import Chunk, Options, Source

TOTALS = re.compile(r"((grand )?totals?|sum(me?a?)?|gesamt|mean|average)\b.*", re.I)  # as a label
CODE = re.compile(r"-[19]|-?(99+(\.9+)?|9\.99+|9\.99+e\+\d+|1e\+\d+|777+|888+|255|3276[78]|65535)")
MIN_ROWS = 10  # above a row of totals; with fewer, a point may equal their sum by chance


def without_totals(table: Source, options: Options) -> Iterator[Chunk]:
    """The table's chunks, less a last row whose coordinates are the sums of all above."""
    columns, held = table.selection.coordinates, None
    total, largest, rows = np.zeros(len(columns)), np.zeros(len(columns)), 0
    for chunk in table.chunks:
        if held:
            yield held
            largest = np.fmax(largest, np.abs(held.values[-1, columns]))
        held, points = chunk, chunk.values[:, columns]
        points[np.isinf(points)] = np.nan
        total, rows = total + np.nansum(points, axis=0), rows + len(points)
        largest = np.fmax(largest, np.fmax.reduce(np.abs(points[:-1]), axis=0, initial=0))
    if held is None:
        return
    last = held.values[-1, columns]
    known = np.isfinite(last)
    # Totals may be printed with fewer digits. One must also exceed all the points above it.
    are_sums = np.isclose(last, total - last, rtol=1e-3, atol=0)[known].all()
    if rows > MIN_ROWS and are_sums and (np.abs(last) > 2 * largest).any():
        options.warn(
            f"{held.place(len(held.values) - 1)} holds the columns' totals: it is left out"
        )
        held = held._replace(values=held.values[:-1])
    if len(held.values):
        yield held


class Codes:
    """Notices a value such as 99.0 or -999 that lies apart from all others of one coordinate."""

    def __init__(self) -> None:
        self._suspects, self._rows = Counter[float](), 0
        self._low, self._high = np.inf, -np.inf  # of the others

    def see(self, values: np.ndarray) -> None:
        self._rows += len(values)
        ends = _ends(values)
        if suspects := {end for end in ends if CODE.fullmatch(f"{end:g}")}:
            self._suspects.update({each: np.count_nonzero(values == each) for each in suspects})
            ends = _ends(values[~np.isin(values, [*suspects])])
        self._low, self._high = min(self._low, ends[0]), max(self._high, ends[1])

    def doubts(self, label: str) -> Iterator[str]:
        """A code is far from the rest, or else frequent and the only value below zero."""
        low, high = self._low, self._high
        for value, count in self._suspects.items():
            is_far = max(low - value, value - high) > high - low > 0 and value != -1
            if is_far or value < 0 <= low and high >= 10 and count > 0.01 * self._rows:
                yield (
                    f"{label} is {value:g} in {count} rows, and otherwise from {low:g} to "
                    f"{high:g}. They count as points. If that is a code for a missing value, pass "
                    f"missing={value:g}, and otherwise missing=[]"
                )


def _ends(values: np.ndarray) -> tuple[float, float]:
    return np.fmin.reduce(values, initial=np.inf), np.fmax.reduce(values, initial=-np.inf)


class ZeroPadding:
    """Notices trajectories that fall to exactly zero in every coordinate, and never leave it."""

    def __init__(self) -> None:
        self._moved: set[int] = set()
        self._zeros: dict[int, int] = {}  # at the end of each open trajectory that has moved
        self._padded_rows, self._longest, self._zero_is_a_point = 0, 0, False

    def see(self, trajectory: int, points: np.ndarray) -> None:
        """More points of a trajectory, or none if it has ended."""
        if self._zero_is_a_point:
            return
        if not len(points):
            self._moved.discard(trajectory)
            zeros = self._zeros.pop(trajectory, 0)
            self._padded_rows, self._longest = self._padded_rows + zeros, max(self._longest, zeros)
            return
        zeros = self._zeros.get(trajectory, 0)
        if not zeros and points[:, 0].all():  # the usual case, and a quick test
            self._moved.add(trajectory)
            return
        moving = np.flatnonzero(points.any(axis=1))
        if len(moving):
            first = 0 if trajectory in self._moved else moving[0]  # a start at zero is a point
            self._zero_is_a_point = bool(zeros) or moving[-1] - first >= len(moving)
            self._moved.add(trajectory)
        if trajectory in self._moved:
            self._zeros[trajectory] = zeros + len(points) - 1 - moving.max(initial=-1)

    def doubts(self) -> list[str]:
        if self._zero_is_a_point or self._longest < 2:
            return []
        return [
            f"{self._padded_rows} rows at the ends of trajectories are zero in every coordinate. "
            "If they pad orbits that were lost, they are counted as false points: make them NaN, "
            "as in np.where(data == 0, np.nan, data)"
        ]
