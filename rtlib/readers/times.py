"""Which columns of a source tell the time, and each row's time in one form."""

import re

import numpy as np

from .counters import RESTARTS, RISES, pattern_of
from .dates import dates_like
from .source import Chunk, DateUnit, Options, Source

TIME = re.compile(r"(t|time|date|yyyymmdd|step|turn|iter|iteration|frame|year|day)s?\b.*", re.I)
YEAR, MONTH = "yy|yyyy|yr|year", "mm|mo|mon|month"
FINER = [  # such a column's names, its largest value, and its unit in seconds
    ("dd|dy|day|doy|[jy]day", 366, 86400),
    ("hh|hr|hour", 24, 3600),
    ("mm|mn|min|minute", 59, 60),
    ("ss|sec|second", 60, 1),
]


class Times:
    """Finds the columns in a source's first chunk, and then gives the times of any chunk.

    Attributes:
        columns: All that tell the time, the coarsest first. There may be none.
        unit: That of the first, if the times are dates. They are then given in seconds.
    """

    def __init__(self, source: Source, first: Chunk, options: Options) -> None:
        _, orbit, step = source.selection
        order = slice(None) if orbit is None else np.argsort(first.values[:, orbit], kind="stable")
        self._source, self._sample, self._is_step = source, first.values[order], step is not None
        self._spare = source.selection.spare(self._sample.shape[1])
        self._finer: dict[int, float] = {}  # the seconds that 1 adds, in each of the later columns
        self._is_calendar, self._compact = False, None
        self.columns = [step] if step is not None else self._dates() or self._calendar()
        self.columns = self.columns or self._counter()
        self.unit = DateUnit() if self._is_calendar else None
        for j in self.columns[:1] if not self._is_calendar else ():
            self.unit, stamps = source.dates.get(j), first.values[:2000, j]
            if not self.unit and not (stamps % 1 > 0).any():  # they may be dates such as 20240131
                stated = options.date_format if self._is_step else None
                self._compact = dates_like(_digits(stamps), stated, source.label(j), self._is_step)
                self.unit = DateUnit() if self._compact else None
        if self.unit and not self._is_step and not self._is_calendar:
            self._refine(self.columns, FINER[1:])

    def __call__(self, chunk: Chunk) -> np.ndarray:
        """A time that is not known is NaN."""
        coarse = [chunk.values[:, j] for j in self.columns if j not in self._finer]
        if self._is_calendar:
            times = _seconds_at(*coarse)
        elif self._compact:
            times = self._compact(_digits(coarse[0]), chunk.place if self._is_step else None)
        else:
            times = coarse[0] * (self.unit.seconds if self.unit else 1)
        return sum((seconds * chunk.values[:, j] for j, seconds in self._finer.items()), times)

    def _dates(self) -> list[int]:
        dates = [j for j in self._spare if j in self._source.dates]
        return sorted(dates, key=lambda j: self._source.dates[j].is_time_of_day)[:1]

    def _calendar(self) -> list[int]:
        """Columns of the year, the month and so on. Without names they must make a rising time."""
        found = self._column([], YEAR, 2999, least=0 if any(self._source.names) else 1000)
        found += self._column(found, MONTH, 12, least=1) if found else []
        self._refine(found, FINER)
        self._is_calendar = len(found) > 1
        if self._is_calendar and not self._source.name(found[0]):
            self.columns = found
            self._is_calendar = _mostly(np.diff(self(Chunk(self._sample, str))) > 0)
        self._finer = self._finer if self._is_calendar else {}
        return found if self._is_calendar else []

    def _counter(self) -> list[int]:
        """A column that counts upward. One whose name says so comes first."""
        for j in self._spare:
            rises = np.diff(self._sample[:, j])
            if TIME.fullmatch(self._source.name(j)) and _mostly(rises[rises != 0] > 0):
                return [j]
        patterns = ((j, pattern_of(self._sample[:, j], least_uneven=15)) for j in self._spare)
        return [j for j, pattern in patterns if pattern in (RISES, RESTARTS)][:1]

    def _refine(self, found: list[int], units: list[tuple[str, int, int]]) -> None:
        """Add finer columns to those that were found, for as long as many rows share a time."""
        dates = self._source.dates
        clocks = [j for j in self._spare if j in dates and dates[j].is_time_of_day]
        for names, largest, seconds in units:
            if not found or _mostly(np.diff(self._sample[:, found], axis=0).any(axis=1)):
                return
            if more := self._column(found, names, largest):
                self._finer[more[0]] = seconds
            elif more := [j for j in clocks[:1] if j not in found]:
                self._finer[more[0]] = 1
            found += more

    def _column(self, found: list[int], names: str, largest: int, least: int = 0) -> list[int]:
        """One that has such a name, or else has none and is the next; and whose values fit."""
        for j in self._spare:
            name, values = self._source.name(j), self._sample[:, j]
            is_next = not name and found[-1:] in ([], [j - 1])
            is_meant = j not in found and (is_next or re.fullmatch(names, name, re.I))
            if is_meant and not ((values < least) | (values > largest) | (values % 1 > 0)).any():
                return [j]
        return []


def _mostly(truths: np.ndarray | np.bool_) -> bool:
    return bool(truths.sum() > 0.9 * truths.size)


def _digits(stamps: np.ndarray) -> list[str]:
    return [f"{each:.0f}" for each in stamps.tolist()]


def _seconds_at(year: np.ndarray, month: np.ndarray | int = 1) -> np.ndarray:
    """The beginnings of these months. A year of two digits lies from 1950 to 2049."""
    months = np.where(year < 100, (year + 50) % 100 - 20, year - 1970) * 12 + month - 1
    return (months.astype("datetime64[M]") - np.datetime64(0, "s")) / np.timedelta64(1, "s")
