"""The time axis of a source, and the one rule by which its gaps are found."""

import re
from collections import Counter
from collections.abc import Hashable

import numpy as np

from .counters import JOINED, RESTARTS, RISES, pattern_of
from .dates import dates_like
from .source import Chunk, DateUnit, Options, Source

DAY, SLOT = 86400, 900  # seconds. The calendar is looked at in quarters of an hour
WEEK, LONGEST_PAUSE = 7 * DAY // SLOT, 5 * DAY // SLOT  # in such slots
UNITS = {"days": DAY, "h": 3600, "min": 60, "s": 1, "ms": 1e-3, "µs": 1e-6, "ns": 1e-9}
TIME = re.compile(r"(t|time|date|step|turn|iter|iteration|frame|year|day)s?\b.*", re.I)
CALENDAR = {  # the names of such columns, and their ranges
    "yy|yyyy|yr|year": (1000, 2999),
    "mm|mo|mon|month": (1, 12),
    "dd|dy|day": (1, 31),
    "hh|hr|hour": (0, 23),
    "mm|mn|min|minute": (0, 59),
}
REMEMBERED = 32  # times of an orbit, so that a short piece of it is judged like a long one


def longest_step(rises: np.ndarray, may_skip_often: bool) -> float:
    """A rise of the time that is longer than this is a gap.

    It is 1.5 times the usual rise. Jitter and rounding shorten as many rises as they lengthen, so
    the shortest one raises that bound, though never so far that it would hide a whole row.

    Times that rise unevenly, as those of a section do, have no gaps. They wander off, while those
    of a clock keep to a straight line, but for rare gaps. Dates always come from a clock.
    """
    usual = np.median(rises)
    longest = usual * np.clip(2.5 - 1.5 * rises.min() / usual, 1.501, 1.9)
    ordinary = rises[rises <= longest]
    spans = np.convolve(ordinary, np.ones(min(16, 1 + len(ordinary) // 4)), "valid")
    keeps_to_a_line = np.median(abs(spans - np.median(spans))) < usual / 4
    is_clock = may_skip_often or keeps_to_a_line and len(ordinary) > 0.9 * len(rises)
    return longest if is_clock else np.inf


class TimeAxis:
    """Finds a source's times in its first chunk, and then follows each orbit along them.

    Attributes:
        columns: The one that holds the times, or those of the year, the month and so on; or none.
        calendar: The latter, or none.
        gaps: How often the time has skipped.
        restarts: How often it has gone back or stood still.
    """

    def __init__(self, source: Source, first: Chunk, options: Options) -> None:
        self._source, self._options = source, options
        self._is_step = source.selection.step is not None
        self._ends_at_gaps = options.gaps == "break" or self._is_step and not options.gaps
        self.columns = _time_columns(source, first.values)
        self.calendar = self.columns if len(self.columns) > 1 else []
        self.gaps = self.restarts = self._repeats = self._steps = 0
        self._in_steps = self._in_gaps = 0.0  # the time that has passed
        self._places: Counter[tuple[float, float]] = Counter()  # the gaps' first slots and lengths
        self._latest: dict[Hashable, np.ndarray] = {}
        self._unit = self._compact = None
        if not self.columns:
            if options.gaps == "break":
                raise ValueError(
                    f'gaps="break" needs the times of {source.title}: pass step_column='
                )
            return

        self._label = f"{source.title}: {source.label(self.columns[0])}"
        self._unit, stamps = source.dates.get(self.columns[0]), self._stamps(first)[:2000]
        if not self._unit and not (stamps % 1 > 0).any():  # they may be dates such as 20240131
            stated = options.date_format if self._is_step else None
            self._compact = dates_like(_digits(stamps), stated, self._label, self._is_step)
            self._unit = DateUnit() if self._compact else None

    @property
    def is_one_record(self) -> bool:
        """Whether these times show the rows to be in one sequence, as their numbers would not."""
        return bool(self._unit or self._in_steps % 1) and not self.restarts

    def times(self, chunk: Chunk) -> np.ndarray:
        """Each row's time: in seconds if it is a date, and NaN if it is not known."""
        stamps = self._stamps(chunk)
        if not self._compact:
            return stamps * self._unit.seconds if self._unit else stamps
        return self._compact(_digits(stamps), chunk.place if self._is_step else None)

    def breaks(self, orbit: Hashable, times: np.ndarray, is_last: bool) -> np.ndarray:
        """For more times of an orbit, the rows that begin a new trajectory."""
        times, count = np.append(self._latest.pop(orbit, np.nan), times), len(times)
        if not is_last:
            self._latest[orbit] = times[-REMEMBERED:].copy()
        rises, longest = np.diff(times), np.inf
        if self._unit and self._unit.is_time_of_day:
            rises %= DAY
        forward = rises[rises > 0]
        if len(forward) and forward.max() > 1.5 * forward.min():
            longest = longest_step(forward, bool(self._unit) or self._options.gaps == "break")
        rises = rises[-count:]
        if self._is_step and self._unit and np.sum(rises < 0) > max(4, 0.9 * count):
            raise ValueError("the dates in step_column run backward: put the oldest row first")

        is_gap, is_restart = rises > longest, rises <= 0
        ordinary = rises[(rises > 0) & ~is_gap]
        self._steps, self._in_steps = self._steps + len(ordinary), self._in_steps + ordinary.sum()
        self.restarts += int(is_restart.sum())
        self._repeats += int((rises == 0).sum())
        if is_gap.any():
            self._note_gaps(times[-count:][is_gap], rises[is_gap])
        return np.flatnonzero(is_gap & self._ends_at_gaps | is_restart & self._ends_at_restarts)

    def pauses(self) -> int:
        """The gaps that recur with the calendar: they cover a slot of most days, or most weeks."""
        if not self._unit or not self.gaps:
            return 0
        (first, length), counts = np.transpose([*self._places]), np.array([*self._places.values()])
        is_pause = np.zeros(len(counts), bool)
        for period in WEEK // 7, WEEK:
            usually = max(2, 0.6 * (self._in_steps + self._in_gaps) / SLOT / period)
            for slot in range(period):
                covers = ((slot - first) % period < length) & (length < LONGEST_PAUSE)
                is_pause |= covers & (counts @ covers >= usually)
        return counts @ is_pause

    def facts(self) -> dict[str, int]:
        """What was counted, under the names that a reading gives it."""
        pauses = self.pauses()
        new_orbits = (self.restarts - self._repeats) * self._ends_at_restarts
        cuts = self.gaps * self._ends_at_gaps
        return {"gap": self.gaps - pauses, "pause": pauses, "cut": cuts, "orbit": new_orbits}

    def pace(self) -> str:
        """The mean time between rows, in words."""
        if not self._steps:
            return ""
        step = self._in_steps / self._steps
        words = f"{self._source.label(self.columns[0])} rises by {step:.4g}"
        if self._unit:
            unit = next((name for name, size in UNITS.items() if step > 0.99 * size), "ns")
            words = f"{step / UNITS[unit]:.3g} {unit}".replace("1 days", "1 day")
        return words

    def doubt(self) -> str:
        """A warning, if rows were joined or parted that the user may not have meant to be."""
        pauses = self.pauses()
        if self._repeats > 0.01 * self._steps and self._ends_at_restarts:
            return (
                f"{self._label} stands still in {self._repeats} rows, and each ends a trajectory. "
                "If they are of several orbits, pass orbit_column=. If the times are only rounded, "
                "leave out step_column= and gaps="
            )
        if self.restarts and not self._ends_at_restarts:
            across = ', with gaps="ignore" to go on across nights and weekends'
            return f"{self._label} {RESTARTS}, {JOINED}" + across * bool(pauses)
        if self.gaps > pauses and not (self._is_step or self._options.gaps):
            cure = 'pass gaps="break", so that each gap ends a trajectory'
            if pauses:
                cure = 'put a row of NaN there, since gaps="break" would cut at nights and weekends'
            return (
                f"{self._label} skips some steps, in {self.gaps - pauses} places, but the rows are "
                'counted as unbroken. If that is right, as it is for holidays, pass gaps="ignore". '
                f"Where rows were lost, {cure}"
            )
        return ""

    @property
    def _ends_at_restarts(self) -> bool:
        return self._is_step or self._ends_at_gaps

    def _stamps(self, chunk: Chunk) -> np.ndarray:
        """The columns 2024, 1 and 31 become the compact date 20240131."""
        stamps = np.full(len(chunk.values), 0.0 if self.columns else np.nan)
        for column in self.columns:
            stamps = 100 * stamps + chunk.values[:, column]
        return stamps

    def _note_gaps(self, ends: np.ndarray, rises: np.ndarray) -> None:
        self.gaps, self._in_gaps = self.gaps + len(rises), self._in_gaps + rises.sum()
        skipped = rises - self._in_steps / max(self._steps, 1)
        lengths = np.minimum(skipped // SLOT, LONGEST_PAUSE)
        self._places.update(zip((ends - skipped) // SLOT % WEEK, lengths, strict=True))


def _digits(stamps: np.ndarray) -> list[str]:
    return [f"{each:.0f}" for each in stamps.tolist()]


def _time_columns(source: Source, values: np.ndarray) -> list[int]:
    """The step column; or among the spare ones, dates, a calendar, or else a column that counts."""
    _, orbit, step = source.selection
    spare = source.selection.spare(values.shape[1])
    if dates := [step] if step is not None else [j for j in spare if j in source.dates]:
        return dates[:1]
    if len(calendar := _calendar(source, values, spare)) > 1:
        return calendar

    if orbit is not None:
        values = values[np.argsort(values[:, orbit], kind="stable")]
    for j in spare:
        if TIME.fullmatch(source.name(j)) and np.sum(np.diff(values[:, j]) > 0) > 0.9 * len(values):
            return [j]
    return [j for j in spare if pattern_of(values[:, j], least_uneven=15) in (RISES, RESTARTS)][:1]


def _calendar(source: Source, values: np.ndarray, spare: list[int]) -> list[int]:
    """The columns of the year, the month and so on, for as long as they tell more rows apart."""
    found: list[int] = []
    for names, (low, high) in CALENDAR.items():
        if found and np.diff(values[:, found], axis=0).any(axis=1).all():
            break
        for j in spare:
            is_next = not source.name(j) and found[-1:] in ([], [j - 1])
            if j not in found and (is_next or re.fullmatch(names, source.name(j), re.I)):
                known = values[np.isfinite(values[:, j]), j]
                if ((known >= low) & (known <= high) & (known % 1 == 0)).all():
                    found.append(j)
                    break
        else:
            break
    return found
