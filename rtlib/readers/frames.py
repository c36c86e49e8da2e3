"""A pandas table as a source."""

from __future__ import annotations

from collections.abc import Callable
from contextlib import suppress
from functools import partial
from typing import TYPE_CHECKING

import numpy as np

from . import dates, source
from .arrays import row_place
from .cells import Cells
from .cf import NETCDF_FILL
from .padding import TOTALS
from .source import Chunk, DateUnit, NoRows, Options, Selection, Source, find_column

if TYPE_CHECKING:
    from pandas import DataFrame, Series


def frame_source(frame: DataFrame, options: Options) -> Source:
    """The index follows the columns, since it may count the steps of each orbit."""
    import pandas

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
            options.warn(
                f"columns={column} is a position from 0, and not the label {column}: for the "
                f"label, pass columns={str(column)!r}"
            )
    units, cells = dict[int, DateUnit](), Cells(options)
    cells.decimal = cells.decimal or "."
    for j in set(range(len(columns))) - {*selection.coordinates, selection.orbit}:
        if found := _dates(columns[j], names[j], options, j == selection.step):
            columns[j], units[j] = pandas.Series(found[0]), found[1]

    def chunk(first: int) -> Chunk:
        place, numbers = partial(row_place, "data", first), []
        for j, column in enumerate(columns):
            part, is_used = column.iloc[first : first + source.ROWS], j in used
            numbers.append(
                _numbers(part, names[j], cells, place if is_used else None, j == selection.orbit)
            )
        return Chunk(np.array(numbers).T, place)

    used = [*selection.coordinates, selection.step]
    has_text = any(columns[j].dtype.kind == "O" for j in selection.coordinates)
    obeys = ["date_format"] * bool(units) + ["decimal", "thousands"] * has_text
    return Source(
        "data", names, selection, map(chunk, range(0, len(frame), source.ROWS)), units, obeys
    )


def _without_totals(frame: DataFrame, options: Options) -> DataFrame:
    """Leave out the closing rows that are labelled as totals, unless labels name the orbits."""
    while len(frame) > 1 and options.orbit_column is None:
        words = [each for each in (frame.index[-1], *frame.iloc[-1]) if isinstance(each, str)]
        if not (words and TOTALS.fullmatch(words[0])):
            break
        options.warn(f"data, row {len(frame) - 1} holds totals: it is left out")
        frame = frame.iloc[:-1]
    return frame


def _dates(
    column: Series, name: str, options: Options, is_step: bool
) -> tuple[np.ndarray, DateUnit] | None:
    """A column of dates or durations in seconds, or None for any other column."""
    if column.dtype.kind in "mM":
        return dates.seconds(column), DateUnit()
    if column.dtype.kind != "O":
        return None
    sample = _texts(column.iloc[:2000])
    reader = dates.dates_like(sample, options.date_format, f"column {name!r}", is_step)
    place = partial(row_place, f"column {name!r}", 0) if is_step else None
    return (reader(_texts(column), place), reader.unit) if reader else None


def _texts(column: Series) -> np.ndarray:
    return column.astype(str).str.strip().where(column.notna(), "").to_numpy(object)


def _numbers(
    column: Series, name: str, cells: Cells, place: Callable[[int], str] | None, is_orbit: bool
) -> np.ndarray:
    """Without a `place` it is no coordinate. A label, or a long number of an orbit, is hashed."""
    import pandas

    is_text, numeric = column.dtype.kind == "O", _as_numeric(column)
    if is_text and place and (cells.thousands or numeric is None):
        return cells.numbers(np.array([*map(cells.plain, _texts(column))], object), place)
    if numeric is not None and not (is_orbit and column.dtype.kind in "iu"):
        values = numeric.to_numpy(float, na_value=np.nan)
        return np.where(values == NETCDF_FILL, np.nan, values)
    if place:
        raise ValueError(
            f"column {name!r} of data holds {column.dtype}, and not real numbers: "
            "choose the coordinates with columns="
        )
    labels = column.astype(str) if is_text else column  # a cell may hold a list
    hashes = (pandas.util.hash_pandas_object(labels, index=False).to_numpy() >> 12).astype(float)
    return np.where(column.isna(), np.nan, hashes)


def _as_numeric(column: Series) -> Series | None:
    """None unless it holds real numbers."""
    import pandas

    with suppress(TypeError, ValueError):
        if column.dtype.kind not in "mM" and (found := pandas.to_numeric(column)).dtype.kind != "c":
            return found
    return None
