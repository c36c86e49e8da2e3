"""Arrays and pandas tables as sources. They are read a block at a time."""

from __future__ import annotations

from collections.abc import Callable, Iterator, Sequence
from functools import partial
from typing import TYPE_CHECKING, NamedTuple

import numpy as np

from .. import checks
from . import source
from .axes import Order, order_of
from .source import MOST_COORDINATES, Chunk, NoRows, Options, Selection, Source, find_column

if TYPE_CHECKING:
    from pandas import DataFrame, Series
    from xarray import DataArray


class Stored(NamedTuple):
    """An array that need not be in memory.

    Attributes:
        shape: Its shape.
        dtype: The type of its items.
        read: Gives the block at a slice of each axis.
        dims: The names of its axes, if it has any.
        labels: The names along its axis of coordinates, if it has any.
    """

    shape: tuple[int, ...]
    dtype: np.dtype
    read: Callable[[tuple[slice, ...]], np.ndarray]
    dims: tuple[str, ...] = ()
    labels: tuple[str, ...] = ()

    @classmethod
    def in_memory(cls, array: np.ndarray) -> Stored:
        return cls(array.shape, array.dtype, array.__getitem__)

    @classmethod
    def labelled(cls, array: DataArray) -> Stored:
        words = [
            index for index in array.indexes.values() if len(index) and isinstance(index[0], str)
        ]
        dims = tuple(map(str, array.dims))
        labels = tuple(words[-1]) if words else ()
        return cls(
            array.shape, array.dtype, lambda block: array.variable[block].values, dims, labels
        )

    @classmethod
    def listed(cls, arrays: Sequence[np.ndarray]) -> Stored:
        """Arrays of one shape, joined along a new first axis."""

        def read(block: tuple[slice, ...]) -> np.ndarray:
            return np.stack([array[block[1:]] for array in arrays[block[0]]])

        return cls((len(arrays), *arrays[0].shape), arrays[0].dtype, read)

    @classmethod
    def stacked(cls, parts: Sequence[Stored], names: Sequence[str]) -> Stored:
        """Arrays that hold one coordinate each, joined along a new last axis."""
        if len({(part.shape, part.dims) for part in parts}) > 1:
            shapes = ", ".join(
                f"{name} {part.shape}" for name, part in zip(names, parts, strict=True)
            )
            raise ValueError(f"columns must name arrays of one shape, unlike {shapes}")

        def read(block: tuple[slice, ...]) -> np.ndarray:
            return np.stack([part.read(block[:-1]) for part in parts[block[-1]]], axis=-1)

        first, dtype = parts[0], np.result_type(*(part.dtype for part in parts))
        dims = (*first.dims, "coordinate") if first.dims else ()
        return cls((*first.shape, len(parts)), dtype, read, dims, tuple(names))

    def block(self, order: Order, orbits: slice, times: slice) -> np.ndarray:
        """Floats shaped (orbit, time, coordinate), with NaN for what is masked."""
        slices = {order.orbit: orbits, order.time: times}
        values = self.read(tuple(slices.get(axis, slice(None)) for axis in range(len(self.shape))))
        values = np.ma.filled(values.astype(float, copy=False), np.nan)
        values = values.transpose([axis for axis in order if axis is not None])
        absent = tuple(k for k, axis in enumerate(order) if axis is None)
        return np.expand_dims(values, absent)


class Array(Source):
    def __init__(self, name: str, stored: Stored, options: Options) -> None:
        if 0 in stored.shape:
            raise NoRows(f"{name} holds no rows")
        if stored.dtype.kind not in "fiub" or not 1 <= len(stored.shape) <= 3:
            raise ValueError(
                f"{name} must be real numbers in 1 to 3 axes, not {stored.dtype} {stored.shape}"
            )
        self._name, self._stored, self.names = name, stored, stored.labels
        self._order = order_of(name, stored.shape, stored.dims, options.axes, stored.block)
        self._orbits, self._steps, self._width = self._order.sizes(stored.shape)
        find = partial(find_column, name, self.names, self._width)
        self.selection = Selection.of(options, self._width, find)
        if len(self.selection.coordinates) > MOST_COORDINATES:
            raise ValueError(
                f"{name} has {self._width} columns: choose some with columns=, or say which axis "
                'is which, as in axes="coordinate time"'
            )

    def chunks(self) -> Iterator[Chunk]:
        numbers = 4 * source.ROWS // max(self._width, 4)
        # Where time is the slower axis, each read has to take many orbits.
        interleaved = self._order.orbit is not None and self._order.time < self._order.orbit
        together = min(self._orbits, 256) if interleaved else max(1, numbers // self._steps)
        rows = max(1, numbers // together)
        for orbit in range(0, self._orbits, together):
            for first in range(0, self._steps, rows):
                orbits, times = slice(orbit, orbit + together), slice(first, first + rows)
                for track, values in enumerate(
                    self._stored.block(self._order, orbits, times), orbit
                ):
                    name = self._name + f", orbit {track}" * (self._orbits > 1)
                    yield Chunk(
                        values, partial(_row, name, first), track, times.stop >= self._steps
                    )


class Frame(Source):
    """A pandas table. Its index follows the columns, since it may count the steps of each orbit."""

    def __init__(self, frame: DataFrame, options: Options) -> None:
        if not len(frame):
            raise NoRows("data holds no rows")
        levels = [frame.index.get_level_values(k).to_series() for k in range(frame.index.nlevels)]
        self._columns = [column for _, column in frame.items()] + levels
        self.names = [*map(str, frame.columns), *(str(n or "index") for n in frame.index.names)]
        self._rows, width = len(frame), len(frame.columns)
        self.selection = Selection.of(
            options, width, partial(find_column, "data", self.names, width)
        )

        for column in options.coordinates:
            labels = list(frame.columns)
            if not isinstance(column, str) and column in labels and labels.index(column) != column:
                checks.warn(
                    f"columns={column} is a position from 0, and not the label {column}: for the "
                    f"label, pass columns={str(column)!r}"
                )

    def chunks(self) -> Iterator[Chunk]:
        for first in range(0, self._rows, source.ROWS):
            parts = [column.iloc[first : first + source.ROWS] for column in self._columns]
            values = np.column_stack([self._numbers(j, part) for j, part in enumerate(parts)])
            yield Chunk(values, partial(_row, "data", first))

    def _numbers(self, j: int, column: Series) -> np.ndarray:
        import pandas

        is_coordinate = j in self.selection.coordinates
        if column.dtype.kind in "mM" and not is_coordinate:
            return (column - self._columns[j].iloc[0]).dt.total_seconds().to_numpy(float)
        try:
            if column.dtype.kind not in "mMc":
                return pandas.to_numeric(column).to_numpy(float, na_value=np.nan)
        except (TypeError, ValueError):
            pass
        if is_coordinate:
            raise ValueError(
                f"column {self.names[j]!r} of data holds {column.dtype}, and not real numbers: "
                "choose the coordinates with columns="
            )
        return (pandas.util.hash_pandas_object(column, index=False).to_numpy() >> 12).astype(float)


def _row(name: str, first: int, i: int) -> str:
    return f"{name}, row {first + i}"
