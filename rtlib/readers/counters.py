"""Columns that count steps or number orbits: recognising them, and sorting rows by orbit."""

import re
from collections.abc import Collection, Iterator

import numpy as np

from .source import Chunk, Options, Source

CONSTANT, STRETCHES = "keeps one value", "keeps one value for long stretches"
RISES, RESTARTS, IN_TURN = "only rises", "rises and restarts", "takes its values in turn"
OF_THE_CALENDAR = re.compile(
    r"y+r?|year|mm|mon?|month|season|week|dd|.*day|do[wy]|hh(mm)?|hr|hour|minute|time", re.I
)
ADVICE = (
    "To separate the orbits, pass orbit_column= for a column that numbers them, or step_column= "
    "for one that counts the steps of each"
)
JOINED = f"as if there were several orbits, but the rows are counted as one. {ADVICE}"


def pattern_of(values: np.ndarray, least_uneven: float = np.inf) -> str:
    """How a column behaves, if that is like a counter; or else "".

    The less regular a pattern is, the more rows it needs: from 4 up to 100. Uneven times look like
    a coordinate that drifts, so they need `least_uneven` rises.
    """
    values = values[np.isfinite(values)]
    changes, is_whole = np.diff(values), (values == np.rint(values)).all()
    rises, landings = changes[changes > 0], values[1:][changes < 0]
    moves = len(rises) + len(landings)
    stays = len(changes) - moves
    if not moves:
        return CONSTANT if is_whole and stays >= 4 else ""
    if stays >= moves * (1 if is_whole else 20) and len(np.unique(values)) > moves:
        return STRETCHES
    is_even = np.allclose(rises, rises[:1], 1e-3, 0)
    if not len(landings):
        is_long = len(rises) >= 4 if is_even else len(rises) >= least_uneven and not stays
        return RISES if is_long else ""
    lands_alike = (landings == landings[0]).all() and (is_whole or landings[0] == values[0])
    least = 100 if not is_even else 1 if is_whole and not stays else 20
    return RESTARTS if lands_alike and len(rises) >= max(4, least * len(landings)) else ""


def _is_in_turn(values: np.ndarray) -> bool:
    period = 1 + np.argmax(np.append(values[1:] == values[0], True))
    repeats = (values[period:] == values[:-period]).all() and not (values % 1).any()
    return bool(repeats and 1 < period < len(values) / 4)


class CounterDetector:
    """Refuses a counter among the coordinates, and notes a spare column that numbers orbits.

    The first chunk decides, except about a column that has not changed yet.
    """

    def __init__(
        self, source: Source, first: Chunk, options: Options, dates: Collection[int] = ()
    ) -> None:
        self._source, self._earlier = source, first.values[:0]
        coordinates, orbit, step = source.selection
        self._guessed = coordinates if len(coordinates) > 1 and options.columns is None else []
        spare = source.selection.spare(first.values.shape[1]) if orbit is step is None else []
        spare = [j for j in spare if not OF_THE_CALENDAR.fullmatch(source.name(j))]
        self._watched = self._guessed + [j for j in spare if j not in dates]
        self._in_turn = self._in_stretches = ""  # a spare column that does so, in words

    def see(self, chunk: Chunk) -> None:
        if chunk.orbit or not self._watched:
            return
        values, patterns = np.vstack([self._earlier, chunk.values]), dict[int, str]()
        for j in self._watched:
            patterns[j] = pattern_of(values[:, j], least_uneven=np.inf if j else 100)
            words = f"{self._source.label(j)} {patterns[j] or IN_TURN}"
            if j not in self._guessed and _is_in_turn(values[:, j]):
                self._in_turn = self._in_turn or words
            elif j not in self._guessed and patterns[j] == STRETCHES:
                self._in_stretches = self._in_stretches or words
        self._watched = [j for j in self._watched if patterns[j] == CONSTANT]
        self._earlier = values[-100:]

        # A constant may be the number of the first orbit. At the end of a row it does no harm.
        last_varying = max(set(self._guessed) - set(self._watched), default=-1)
        counters = [j for j in self._guessed if patterns.get(j) and j <= last_varying]
        if counters:
            rest = [j for j in self._guessed if j not in counters]
            raise ValueError(
                f"{chunk.place(0)}: {self._source.label(counters[0])} {patterns[counters[0]]}. "
                "Is it an orbit's number, a time or a coordinate? Choose the coordinates, as in "
                f"columns={rest}, or columns={self._guessed} for all. {ADVICE}"
            )

    def doubt(self, is_one_record: bool) -> str:
        """Among interleaved orbits the step keeps its value too, so name their own column."""
        finding = self._in_turn or self._in_stretches * (not is_one_record)
        return finding and f"{finding}, {JOINED}"


class OrbitSorter:
    """Sorts the rows of one chunk after another by a column that names their orbits."""

    def __init__(self, column: int | None) -> None:
        self._column, self._last_orbit = column, 0.0

    def __call__(self, values: np.ndarray) -> Iterator[tuple[float, np.ndarray | slice]]:
        if self._column is None:
            yield 0, slice(None)
            return
        orbits = np.append(self._last_orbit, values[:, self._column])
        if (np.abs(orbits) >= 2**53).any():
            raise ValueError(
                "orbit_column holds numbers too long to tell apart: renumber the orbits"
            )
        latest_known = np.maximum.accumulate(np.arange(len(orbits)) * ~np.isnan(orbits))
        orbits = orbits[latest_known][1:]  # a row without a number belongs with the one above
        self._last_orbit = orbits[-1]
        order = np.argsort(orbits, kind="stable")
        groups = np.split(order, np.flatnonzero(np.diff(orbits[order])) + 1)
        for rows in sorted(groups, key=lambda rows: rows[0]):
            yield orbits[rows[0]], rows
