"""A pandas table as a source."""

from __future__ import annotations

from contextlib import suppress
from functools import partial
from typing import TYPE_CHECKING

import numpy as np

from .. import checks
from . import dates, source
from .arrays import NETCDF_FILL, row_place
from .padding import TOTALS
from .source import Chunk, NoRows, Options, Selection, Source, find_column

if TYPE_CHECKING:
    from pandas import DataFrame, Series


def frame_source(frame: DataFrame, options: Options) -> Source:
    """The index follows the columns, since it may count the steps of each orbit."""
    if not len(frame):
        raise NoRows("data holds no rows")
    frame = _without_totals(frame, options)
    labels, width = list(frame.columns), len(frame.columns)
    levels = [frame.index.get_level_values(k).to_series() for k in range(frame.index.nlevels)]
    columns = [column for _, column in frame.items()] + levels
    names = [*map(str, labels), *(str(name or "index") for name in frame.index.names)]
    selection = Selection.of(options, width, partial(find_column, "data", names, width))

    for column in options.coordinates:
        if not isinstance(column, str) and column in labels and labels.index(column) != column:
            checks.warn(
                f"columns={column} is a position from 0, and not the label {column}: for the "
                f"label, pass columns={str(column)!r}"
            )
    times = {}
    for j in set(range(len(columns))) - {*selection.coordinates, selection.orbit}:
        if (found := _seconds(columns[j], names[j], options, j == selection.step)) is not None:
            times[j] = found

    def chunk(first: int) -> Chunk:
        rows = slice(first, first + source.ROWS)
        numbers = [
            times[j][rows] if j in times else _numbers(column.iloc[rows], names[j], j, selection)
            for j, column in enumerate(columns)
        ]
        return Chunk(np.column_stack(numbers), partial(row_place, "data", first))

    chunks = map(chunk, range(0, len(frame), source.ROWS))
    return Source(names, selection, chunks, times.keys(), ["date_format"] * bool(times))


def _without_totals(frame: DataFrame, options: Options) -> DataFrame:
    """Leave out the closing rows that are labelled as totals, unless labels name the orbits."""
    while len(frame) > 1 and options.orbit_column is None:
        words = [each for each in (frame.index[-1], *frame.iloc[-1]) if isinstance(each, str)]
        if not (words and TOTALS.fullmatch(words[0])):
            break
        checks.warn(f"data, row {len(frame) - 1} holds totals: it is left out")
        frame = frame.iloc[:-1]
    return frame


def _seconds(column: Series, name: str, options: Options, is_step: bool) -> np.ndarray | None:
    """A column of dates or durations in seconds, or None for any other column."""
    if column.dtype.kind in "mM":
        return (column - column.min()).dt.total_seconds().to_numpy(float)
    is_text = column.dtype.kind == "O"
    if not is_text and not (is_step and column.dtype.kind == "i"):  # such as 20240131
        return None
    sample = [str(each) for each in column.iloc[:2000].dropna()]
    if not (format := dates.format_of(sample, options.date_format, f"column {name!r}", is_step)):
        return None
    found = dates.seconds(column.astype(str).tolist(), format)
    if is_step and (unread := np.isnan(found) & column.notna().to_numpy()).any():
        raise ValueError(
            f"column {name!r} holds {column[unread].iloc[0]!r}, which is no date in the format "
            f"{format!r}: pass date_format="
        )
    return found


def _numbers(column: Series, name: str, j: int, selection: Selection) -> np.ndarray:
    """Column number j as floats. A label, or an integer too long for a float, becomes its hash."""
    import pandas

    is_long = column.dtype.kind in "iu" and j == selection.orbit
    if column.dtype.kind not in "mMc" and not is_long:
        with suppress(TypeError, ValueError):
            values = pandas.to_numeric(column).to_numpy(float, na_value=np.nan)
            return np.where(values == NETCDF_FILL, np.nan, values)
    if j in selection.coordinates or j == selection.step:
        raise ValueError(
            f"column {name!r} of data holds {column.dtype}, and not real numbers: "
            "choose the coordinates with columns="
        )
    hashes = (pandas.util.hash_pandas_object(column, index=False).to_numpy() >> 12).astype(float)
    return np.where(column.isna(), np.nan, hashes)
