"""What every kind of data has in common: chunks of rows, and a choice of their columns."""

import difflib
from collections.abc import Callable, Collection, Iterator, Sequence
from dataclasses import dataclass
from typing import NamedTuple, TypeAlias

import numpy as np
from numpy.typing import ArrayLike

Column: TypeAlias = str | int

ROWS = 2**18  # read at a time
FORMAT_OPTIONS = {  # and the data that each is for
    "variable": "files and groups of several arrays",
    "date_format": "tables with a column of dates",
    **dict.fromkeys(("delimiter", "decimal", "blank"), "text files"),
}
MAX_COORDINATES = 64  # a wider table more likely has its axes the wrong way round


@dataclass(frozen=True)
class Options:
    """The arguments of `recurrences_in` that say how to read."""

    columns: Column | Sequence[Column] | None = None
    orbit_column: Column | None = None
    step_column: Column | None = None
    axes: str | Sequence[str] | None = None
    variable: str | None = None
    delimiter: str | None = None
    decimal: str | None = None
    blank: str | None = None
    ranges: ArrayLike | None = None
    periodic: ArrayLike | None = None
    transient: int = 0
    date_format: str | None = None

    @property
    def coordinates(self) -> list[Column]:
        if self.columns is None:
            return []
        if isinstance(self.columns, str | int | np.integer):
            return [self.columns]
        return list(self.columns)


class NoRows(ValueError):
    """A file or array has no rows. That is an error only if no other has any."""


class Selection(NamedTuple):
    """The numbers of the columns that hold the coordinates, the orbit and the step."""

    coordinates: list[int]
    orbit: int | None
    step: int | None

    @classmethod
    def of(cls, options: Options, available: int, find: Callable[[Column], int]) -> "Selection":
        """By default, all the `available` columns that have no other use are coordinates."""
        orbit, step = (
            None if column is None else find(column)
            for column in (options.orbit_column, options.step_column)
        )
        if options.columns is None:
            return cls([j for j in range(available) if j not in (orbit, step)], orbit, step)
        return cls([find(column) for column in options.coordinates], orbit, step)


class Chunk(NamedTuple):
    """Rows with all their columns, and NaN for what is missing.

    Attributes:
        values: Shaped (row, column).
        place: Says where row i came from.
        orbit: Which orbit of an array they belong to.
        last: Whether that orbit ends here.
    """

    values: np.ndarray
    place: Callable[[int], str]
    orbit: int = 0
    last: bool = False


class Source(NamedTuple):
    """One file, table or array, whatever its format.

    Attributes:
        names: The names of the columns, if they have any.
        selection: Which columns are what.
        chunks: Its rows, which are read only as they are asked for.
        dates: The columns that hold dates or times of day, which the chunks give in seconds.
        obeys: Which of FORMAT_OPTIONS apply to its format.
    """

    names: Sequence[str]
    selection: Selection
    chunks: Iterator[Chunk]
    dates: Collection[int] = ()
    obeys: Collection[str] = ()

    def label(self, column: int) -> str:
        has_name = column < len(self.names) and self.names[column]
        return f"column {self.names[column]!r}" if has_name else f"column {column}"


def column_number(column: object, width: int) -> int:
    if not isinstance(column, int | np.integer) or not -width <= column < width:
        raise ValueError(f"columns must be numbers from 0 to {width - 1} here, not {column!r}")
    return int(column) % width


def no_such(what: str, owner: object, name: str, names: Sequence[str]) -> ValueError:
    hint = "".join(f" Did you mean {near!r}?" for near in difflib.get_close_matches(name, names, 1))
    return ValueError(f"{owner} has no {what} {name!r} among {list(names)}.{hint}")


def find_column(owner: str, names: Sequence[str], width: int, column: Column) -> int:
    if not isinstance(column, str) or not names:
        return column_number(column, width)
    if column not in names:
        raise no_such("column", owner, column, names)
    return names.index(column)
