"""What every kind of data has in common: chunks of rows, and a choice of their columns."""

import difflib
from collections.abc import Callable, Collection, Iterator, Mapping, Sequence
from dataclasses import dataclass, field
from typing import NamedTuple, TypeAlias

import numpy as np
from numpy.typing import ArrayLike

from .. import checks

Column: TypeAlias = str | int

ROWS = 2**18  # read at a time
FORMAT_OPTIONS = {  # and the data that each is for
    "variable": "files and groups of several arrays",
    "date_format": "tables with a column of dates",
    "delimiter": "text files",
    "blank": "text files",
    "decimal": "numbers that are written as text",
    "thousands": "numbers that are written as text",
}
CHOICES = {
    "decimal": (".", ","),
    "thousands": (".", ",", " ", "'"),
    "blank": ("skip", "break"),
    "gaps": ("break", "ignore"),
}
MAX_COORDINATES = 64  # a wider table more likely has its axes the wrong way round


@dataclass(frozen=True)
class Options:
    """The arguments of `recurrences_in` that say how to read, and the `doubts` that it raises."""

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
    missing: float | str | Sequence[float | str] | None = None
    thousands: str | None = None
    gaps: str | None = None
    doubts: list[str] = field(default_factory=list)

    def __post_init__(self) -> None:
        for name, allowed in CHOICES.items():
            if (value := getattr(self, name)) not in (None, *allowed):
                raise ValueError(f"{name} must be one of {allowed}, not {value!r}")
        if self.delimiter is not None and len(self.delimiter) != 1:
            raise ValueError(f"delimiter must be one character, not {self.delimiter!r}")
        if self.thousands and self.thousands == self.decimal:
            raise ValueError("thousands and decimal must differ")

    @property
    def coordinates(self) -> list[Column]:
        return _listed(self.columns)

    @property
    def missing_words(self) -> list[str]:
        """What `missing` names, as text. That has any numbers among them too."""
        return [str(each).strip() for each in _listed(self.missing)]

    def warn(self, doubt: str) -> None:
        """Every warning about the reading goes through here, so that its result keeps it."""
        if doubt not in self.doubts:
            self.doubts.append(doubt)
            checks.warn(doubt)


def _listed(one_or_many: object) -> list:
    if isinstance(one_or_many, Collection | Iterator) and not isinstance(one_or_many, str):
        return list(one_or_many)
    return [] if one_or_many is None else [one_or_many]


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

    def spare(self, width: int) -> list[int]:
        """The columns that have no use, as far as we look at them."""
        used = {*self.coordinates, self.orbit, self.step}
        return [j for j in range(width) if j not in used][:MAX_COORDINATES]


class Chunk(NamedTuple):
    """Rows with all their columns, and NaN for what is missing.

    Attributes:
        values: Shaped (row, column).
        place: Says where row i came from.
        orbit: Which orbit of an array they belong to.
        last: Whether that orbit ends here.
        breaks: How many of the rows only mark the end of a trajectory.
    """

    values: np.ndarray
    place: Callable[[int], str]
    orbit: int = 0
    last: bool = False
    breaks: int = 0


class DateUnit(NamedTuple):
    """What 1 means in a column of dates. A bare time of day begins anew at each midnight."""

    seconds: float = 1.0
    is_time_of_day: bool = False


class Source(NamedTuple):
    """One file, table or array, whatever its format.

    Attributes:
        title: What it is called in messages.
        names: The names of the columns, if they have any.
        selection: Which columns are what.
        chunks: Its rows, which are read only as they are asked for.
        dates: The columns that hold dates or times of day, which the chunks give as numbers.
        obeys: Which of FORMAT_OPTIONS apply to its format.
    """

    title: str
    names: Sequence[str]
    selection: Selection
    chunks: Iterator[Chunk]
    dates: Mapping[int, DateUnit] = {}
    obeys: Collection[str] = ()

    def name(self, column: int) -> str:
        return self.names[column] if column < len(self.names) else ""

    def label(self, column: int) -> str:
        return f"column {self.name(column) or column!r}"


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
