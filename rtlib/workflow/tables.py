"""The CSV files that notebooks write, and the joint ones of a sweep."""

from __future__ import annotations

import re
from collections.abc import Mapping
from itertools import count
from pathlib import Path
from typing import TYPE_CHECKING

import numpy as np

from ..results.estimate import Estimate

if TYPE_CHECKING:
    from pandas import DataFrame

# A spreadsheet runs a field that begins like this as a formula, unless it is a plain number.
FORMULA = re.compile(r"\s*([=@]|[+-](?!(\d+\.?\d*|\.\d+)([eE][+-]?\d+)?$|inf$))")


def as_frame(table: object) -> DataFrame:
    """A column `P` of estimates becomes the two columns of numbers `P` and `P_error`."""
    import pandas

    if isinstance(table, Estimate):
        table = {"value": table}
    if isinstance(table, Mapping) and hasattr(table, "to_dataframe"):  # with its coordinates
        table = table.to_dataframe()
    elif isinstance(table, Mapping):  # pandas would take an estimate for a column of two rows
        table = {name: _listed(column) for name, column in table.items()}
        table = [table] if table and all(map(np.isscalar, table.values())) else table
    frame = _with_index(pandas.DataFrame(table))
    for place in reversed(range(frame.shape[1])):
        column, name = frame.iloc[:, place], frame.columns[place]
        if column.dtype == object and any(isinstance(item, Estimate) for item in column):
            pairs = [item if isinstance(item, Estimate) else (item, np.nan) for item in column]
            values, errors = np.array(pairs, float).T
            frame.isetitem(place, values)
            frame.insert(place + 1, f"{name}_error", errors)
    return frame


def _with_index(frame: DataFrame) -> DataFrame:
    """The index becomes a column, unless it only numbers the rows, or is a column already."""
    is_numbering = not any(frame.index.names) and frame.index.dtype.kind in "iu"
    is_column = any(name in frame.columns for name in frame.index.names)
    return frame.reset_index(drop=is_numbering or is_column)


def _listed(column: object) -> object:
    if not isinstance(column, Estimate):
        return column
    return [Estimate(value, error) for value, error in np.broadcast(*column)]


def write(frame: DataFrame, path: Path) -> None:
    frame = frame.rename(columns=_as_text)
    for place, kind in enumerate(frame.dtypes):
        if kind.kind == "O":
            frame.isetitem(place, frame.iloc[:, place].map(_as_text))
    frame.to_csv(path, index=False, float_format="%.10g")


def _as_text(item: object) -> object:
    """A leading apostrophe is the spreadsheets' own mark for text."""
    return f"'{item}" if isinstance(item, str) and FORMULA.match(item) else item


def set_aside(path: Path) -> Path:
    """Rename table.csv to the first of table.1.csv, table.2.csv, ... that is free."""
    names = (path.with_suffix(f".{number}.csv") for number in count(1))
    return path.rename(next(name for name in names if not name.exists()))


def join(parts: Mapping[Path, Mapping[str, object]], path: Path) -> list[str]:
    """Write several tables as one. Each has its values of the swept parameters as first columns.

    Returns what the user should be told.
    """
    import pandas

    as_written = {"dtype": str, "keep_default_na": False}  # so every number keeps its digits
    frames = [pandas.read_csv(part, **as_written) for part in parts]
    joint, lengths = pandas.concat(frames, ignore_index=True), list(map(len, frames))
    swept, notes = list(next(iter(parts.values()))), [f"wrote {path}"]
    for name in reversed(swept):
        values = np.repeat([str(point[name]) for point in parts.values()], lengths)
        if name not in joint:
            joint.insert(0, name, values)
        elif not _are_same(joint[name].to_numpy(), values):
            joint.insert(0, f"swept_{name}", values)
            notes.append(f"{path.name} has its own column {name}, so the sweep's is swept_{name}")
    if path.exists() and not _has_columns(path, swept):
        notes.append(
            f"the earlier {path.name} is of another run, and is now {set_aside(path).name}"
        )
    write(joint, path)
    return notes


def _are_same(own: np.ndarray, swept: np.ndarray) -> bool:
    try:
        return np.allclose(own.astype(float), swept.astype(float), rtol=1e-9, atol=0)
    except ValueError:  # they are text
        return bool((own == swept).all())


def _has_columns(path: Path, names: list[str]) -> bool:
    heading = path.read_text(encoding="utf-8", errors="replace").partition("\n")[0]
    return set(names) <= set(heading.split(","))
