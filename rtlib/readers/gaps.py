"""The one rule by which the gaps in a source's times are found."""

from collections import Counter
from collections.abc import Hashable

import numpy as np

from .counters import JOINED, RESTARTS
from .source import Options, Source
from .times import Times

DAY, SLOT = 86400, 900  # seconds. The calendar is looked at in quarters of an hour
WEEK, LONGEST_PAUSE = 7 * DAY // SLOT, 5 * DAY // SLOT  # in such slots
UNITS = {"days": DAY, "h": 3600, "min": 60, "s": 1, "ms": 1e-3, "µs": 1e-6, "ns": 1e-9}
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
    """Follows each orbit of a source along its times, and counts where they do not follow on.

    The time may skip, which is a gap. It may go back, which is a restart, or stand still.
    """

    def __init__(self, source: Source, times: Times, options: Options) -> None:
        if options.gaps == "break" and not times.columns:
            raise ValueError(f'gaps="break" needs the times of {source.title}: pass step_column=')
        self._label = source.label(times.columns[0]) if times.columns else ""
        self._unit, self._choice = times.unit, options.gaps
        self._is_step = source.selection.step is not None
        self._ends_at_gaps = options.gaps == "break" or self._is_step and not options.gaps
        self._ends_at_restarts = self._is_step or self._ends_at_gaps
        self._steps = self._gaps = self._restarts = self._repeats = self._direction = 0
        self._in_steps = self._in_gaps = 0.0  # the time that has passed
        self._places: Counter[tuple[float, float]] = Counter()  # the gaps' first slots and lengths
        self._latest: dict[Hashable, np.ndarray] = {}

    @property
    def is_one_record(self) -> bool:
        """Whether these times show the rows to be in one sequence, as their numbers would not."""
        return bool(self._unit or self._in_steps % 1) and not self._restarts

    def breaks(self, orbit: Hashable, times: np.ndarray, is_last: bool) -> np.ndarray:
        """For more times of an orbit, the rows that begin a new trajectory."""
        times, count = np.append(self._latest.pop(orbit, np.nan), times), len(times)
        if not is_last:
            self._latest[orbit] = times[-REMEMBERED:].copy()
        rises, longest = self._rises(times), np.inf
        forward = rises[rises > 0]
        if len(forward) and forward.max() > 1.5 * forward.min():
            longest = longest_step(forward, bool(self._unit) or self._choice == "break")

        rises = rises[-count:]
        is_gap, is_restart, is_repeat = rises > longest, rises < 0, rises == 0
        if self._unit and not self._is_step and forward.min(initial=60) >= 60:
            is_restart &= rises < -3600  # or a local clock is put back, in autumn
        ordinary = rises[(rises > 0) & ~is_gap]
        self._steps, self._in_steps = self._steps + len(ordinary), self._in_steps + ordinary.sum()
        self._restarts += int(is_restart.sum())
        self._repeats += int(is_repeat.sum())
        if is_gap.any():
            self._note_gaps(self._direction * times[-count:][is_gap], rises[is_gap])
        ends = is_gap & self._ends_at_gaps | is_restart & self._ends_at_restarts
        return np.flatnonzero(ends | is_repeat & self._is_step)

    def pauses(self) -> int:
        """The gaps that recur with the calendar: they cover a slot of most days, or most weeks."""
        if not self._unit or not self._gaps:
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
        new_orbits = self._restarts * self._ends_at_restarts
        cuts = self._gaps * self._ends_at_gaps
        return {"gap": self._gaps - pauses, "pause": pauses, "cut": cuts, "orbit": new_orbits}

    def pace(self) -> str:
        """The mean time between rows, in words."""
        if not self._steps:
            return ""
        step = self._in_steps / self._steps
        words = f"{self._label} rises by {step:.4g}"
        if self._unit:
            unit = next((name for name, size in UNITS.items() if step > 0.99 * size), "ns")
            words = f"{step / UNITS[unit]:.3g} {unit}".replace("1 days", "1 day")
        return words + " back" * (self._direction < 0)

    def doubt(self) -> str:
        """A warning, if rows were joined or parted that the user may not have meant to be."""
        pauses = self.pauses()
        if self._repeats > 0.01 * self._steps and (self._is_step or self._choice != "ignore"):
            effect, cure = "they count as following on", 'pass gaps="ignore"'
            if self._is_step:
                effect, cure = "each ends a trajectory", "leave out step_column="
            return (
                f"{self._label} stands still in {self._repeats} rows, and {effect}. If they are of "
                f"several orbits, pass orbit_column=. If the times are only rounded, {cure}"
            )
        if self._restarts and not self._ends_at_restarts:
            across = ', with gaps="ignore" to go on across nights and weekends'
            return f"{self._label} {RESTARTS}, {JOINED}" + across * bool(pauses)
        if self._gaps > pauses and not (self._is_step or self._choice):
            cure = 'pass gaps="break", so that each gap ends a trajectory'
            if pauses:
                cure = 'put a row of NaN there, since gaps="break" would cut at nights and weekends'
            return (
                f"{self._label} skips some steps, in {self._gaps - pauses} places, but the rows "
                "are counted as unbroken. If that is right, as it is for holidays, pass "
                f'gaps="ignore". Where rows were lost, {cure}'
            )
        return ""

    def _rises(self, times: np.ndarray) -> np.ndarray:
        """From each time to the next. Dates that begin with the newest count as rising too."""
        rises = np.diff(times)
        if self._unit and self._unit.is_time_of_day:
            rises %= DAY
        if not self._direction:
            is_backward = self._unit and (rises < 0).sum() > 4 + 9 * (rises > 0).sum()
            if is_backward and self._is_step:
                raise ValueError("the dates in step_column run backward: put the oldest row first")
            self._direction = -1 if is_backward else 1
        return self._direction * rises

    def _note_gaps(self, ends: np.ndarray, rises: np.ndarray) -> None:
        self._gaps, self._in_gaps = self._gaps + len(rises), self._in_gaps + rises.sum()
        skipped = rises - self._in_steps / max(self._steps, 1)
        lengths = np.minimum(skipped // SLOT, LONGEST_PAUSE)
        self._places.update(zip((ends - skipped) // SLOT % WEEK, lengths, strict=True))
