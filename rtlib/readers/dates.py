"""Columns of dates or times of day, as seconds. pandas does the parsing."""

import re
import warnings
from collections.abc import Callable, Iterable, Sequence

import numpy as np
from numpy.typing import ArrayLike

from .cells import is_missing
from .source import DateUnit

TIME_OF_DAY = re.compile(r"\d\d?:\d\d(:\d\d(\.\d+)?)?")
DATE = re.compile(r"\d[-/.]\w+[-/.]\d|^\d{4}[-/]\d\d\d?$|[A-Za-z]{3}.*\d\d|\d\d?:\d\d|^[12]\d{7}$")
# pandas guesses none of these.
OTHER_FORMATS = [
    *(f"%{a}{mark}%{b}{mark}%y" for mark in "/.-" for a, b in ("dm", "md")),
    *(f"%{a}/%{b}/%Y %I:%M{second} %p" for second in ("", ":%S") for a, b in ("dm", "md")),
    *("%d-%b-%y", "%b %Y", "%B %Y", "%b-%y"),
    *("%H:%M", "%H:%M:%S", "%H:%M:%S.%f", "%I:%M %p", "%I:%M:%S %p"),
]
# Dates that are all digits, by their length.
COMPACT = {6: "%Y%m", 7: "%Y%j", 8: "%Y%m%d", 10: "%Y%m%d%H", 12: "%Y%m%d%H%M", 14: "%Y%m%d%H%M%S"}


class Dates:
    """Turns texts in one format into seconds.

    They count from the first date that was read. Counted from 1970, a float would round them to
    a quarter of a microsecond.
    """

    def __init__(self, format: str) -> None:
        self.format, self._origin = format, None
        self.unit = DateUnit(is_time_of_day=format.startswith(("%H", "%I")) and "%d" not in format)

    def __call__(self, texts: ArrayLike, place: Callable[[int], str] | None = None) -> np.ndarray:
        """A text that is not in this format gives NaN, or an error if it has a `place`."""
        import pandas

        dates = pandas.to_datetime(texts, format=self.format, utc=True, errors="coerce")
        for row in np.flatnonzero(dates.isna()).tolist() if place else ():
            if place and not is_missing(text := str(np.asarray(texts)[row])):
                raise ValueError(
                    f"{place(row)}: {text!r} is no date in the format {self.format!r}: pass "
                    "date_format="
                )
        self._origin = self._origin or next(iter(dates.dropna()[:1]), None)
        return seconds(dates, self._origin)


def seconds(dates: ArrayLike, origin: object = None) -> np.ndarray:
    """The time since `origin`, or since the earliest. Durations and cftime's dates work too."""
    import pandas

    index = pandas.Index(dates)
    elapsed = index - (index.min() if origin is None else origin)
    return np.array(pandas.to_timedelta(elapsed) / pandas.Timedelta(1, "s"))


def dates_like(
    texts: Iterable[str], stated: str | None, column: str, is_step: bool
) -> Dates | None:
    """The format that reads most of these texts, or None if these are no dates.

    If two formats read it in different ways, a step column is refused. Any other is only searched
    for gaps, so it gets the format in which it rises most evenly.
    """
    if not (sample := [text for text in texts if not is_missing(text)]):
        return None
    candidates, is_compact = [stated] if stated else _candidates(sample), sample[0].isdigit()
    readings = {each: Dates(each)(sample) for each in candidates}
    read = {each: np.isfinite(times).mean() for each, times in readings.items()}
    least = 1.0 if is_compact else max([0.5, *read.values()])
    formats = list({readings[f].tobytes(): f for f in readings if read[f] >= least}.values())
    if is_step and len(formats) > 1:
        raise ValueError(
            f"in {column}, does {sample[0]!r} have the day or the month first? Say "
            + " or ".join(f"date_format={each!r}" for each in formats)
        )
    if is_step and not formats and (stated or candidates and not is_compact):
        raise ValueError(
            f"{column} holds {sample[0]!r}, which is no number or known date. Say how dates are "
            'written, as in date_format="%d.%m.%Y %H:%M"'
        )

    def unevenness(format: str) -> float:
        steps = np.abs(np.nan_to_num(np.diff(readings[format])))
        return steps.max() / (np.median(steps) + 1e-9) if len(steps) else 0

    return Dates(min(formats, key=unevenness)) if formats else None


def _candidates(sample: Sequence[str]) -> list[str]:
    from pandas.tseries.api import guess_datetime_format

    first = sample[0]
    if re.fullmatch(r"[12]\d+", first) and len(first) in COMPACT and all(map(str.isdigit, sample)):
        counts_evenly = len(set(np.diff(list(map(int, sample))))) == 1
        return [] if counts_evenly else [COMPACT[len(first)]]
    if not DATE.search(first):
        return []
    if re.match(r"\d{4}-\d\d", first):
        return ["%Y-%j" if re.fullmatch(r"\d{4}-\d{3}", first) else "ISO8601"]
    orders = [False] if re.match(r"\d{4}", first) else [False, True]  # no year-day-month
    with warnings.catch_warnings(action="ignore"):
        guesses = [guess_datetime_format(first, dayfirst) for dayfirst in orders]
    return [*filter(None, guesses), *OTHER_FORMATS]
