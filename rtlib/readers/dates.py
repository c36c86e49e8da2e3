"""Columns of dates or times of day, as seconds. pandas does the parsing."""

from __future__ import annotations

import re
import warnings
from collections.abc import Sequence

import numpy as np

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
DAY = 86400.0
DEFAULT_DAY = -25567  # 1 January 1900, counted from 1970: pandas puts a bare time of day on it


def format_of(sample: Sequence[str], stated: str | None, column: str, is_step: bool) -> str | None:
    """The format that reads most of the sample, or None if these are no dates.

    If two formats read it in different ways, a step column is refused. Any other is only searched
    for gaps, so it gets the format in which it rises most evenly.
    """
    candidates = [stated] if stated else _candidates(sample)
    readings = {each: seconds(sample, each) for each in candidates} if sample else {}
    read = {each: np.isfinite(times).mean() for each, times in readings.items()}
    least = 1.0 if sample and sample[0].isdigit() else max([0.5, *read.values()])
    formats = list({readings[f].tobytes(): f for f in readings if read[f] >= least}.values())
    if is_step and len(formats) > 1:
        raise ValueError(
            f"in {column}, does {sample[0]!r} have the day or the month first? Say "
            + " or ".join(f"date_format={each!r}" for each in formats)
        )
    if is_step and not formats and sample and candidates and not sample[0].isdigit():
        raise ValueError(
            f"{column} holds {sample[0]!r}, which is no number or known date. Say how dates are "
            'written, as in date_format="%d.%m.%Y %H:%M"'
        )

    def unevenness(format: str) -> float:
        steps = np.abs(np.nan_to_num(rises(readings[format])))
        return steps.max(initial=0) / (np.median(steps) + 1e-9) if len(steps) else 0

    return min(formats, key=unevenness, default=None)


def _candidates(sample: Sequence[str]) -> list[str]:
    from pandas.tseries.api import guess_datetime_format

    first = sample[0] if sample else ""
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


def seconds(texts: Sequence[str], format: str) -> np.ndarray:
    """The seconds since 1970, or NaN for a text that is not in this format."""
    import pandas

    dates = pandas.to_datetime(pandas.Series(texts), format=format, utc=True, errors="coerce")
    microseconds = dates.dt.tz_localize(None).to_numpy("datetime64[us]")
    return (microseconds - np.datetime64(0, "us")) / np.timedelta64(1, "s")


def rises(times: np.ndarray) -> np.ndarray:
    """The seconds from each date to the next. A bare time of day goes on past midnight."""
    is_time_of_day = (np.isnan(times) | (times // DAY == DEFAULT_DAY)).all()
    return np.diff(times) % DAY if is_time_of_day else np.diff(times)
