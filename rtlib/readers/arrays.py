"""Arrays and pandas tables as sources. They are read a block at a time."""

from __future__ import annotations

from collections.abc import Callable, Iterator, Sequence
from contextlib import suppress
from functools import partial
from itertools import product
from typing import TYPE_CHECKING, NamedTuple

import numpy as np

from .. import checks
from . import source
from .axes import Order, order_of
from .source import MAX_COORDINATES, Chunk, NoRows, Options, Selection, Source, find_column

if TYPE_CHECKING:
    from pandas import DataFrame, Series
    from xarray import DataArray


class LazyArray(NamedTuple):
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
    def in_memory(cls, array: np.ndarray) -> LazyArray:
        return cls(array.shape, array.dtype, array.__getitem__)

    @classmethod
    def labelled(cls, array: DataArray) -> LazyArray:
        words = [
            index for index in array.indexes.values() if len(index) and isinstance(index[0], str)
        ]
        dims = tuple(map(str, array.dims))
        labels = tuple(words[-1]) if words else ()
        return cls(
            array.shape, array.dtype, lambda block: array.variable[block].values, dims, labels
        )

    @classmethod
    def listed(cls, arrays: Sequence[np.ndarray]) -> LazyArray:
        """Arrays of one shape, joined along a new first axis."""

        def read(block: tuple[slice, ...]) -> np.ndarray:
            return np.stack([array[block[1:]] for array in arrays[block[0]]])

        return cls((len(arrays), *arrays[0].shape), arrays[0].dtype, read)

    @classmethod
    def stacked(cls, parts: Sequence[LazyArray], names: Sequence[str]) -> LazyArray:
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


def array_source(name: str, array: LazyArray, options: Options) -> Source:
    if 0 in array.shape:
        raise NoRows(f"{name} holds no rows")
    if array.dtype.kind not in "fiub" or not 1 <= len(array.shape) <= 3:
        raise ValueError(
            f"{name} must be real numbers in 1 to 3 axes, not {array.dtype} {array.shape}"
        )
    order = order_of(name, array.shape, array.dims, options.axes, array.block)
    _, _, width = order.sizes(array.shape)
    selection = Selection.of(options, width, partial(find_column, name, array.labels, width))
    if len(selection.coordinates) > MAX_COORDINATES:
        raise ValueError(
            f"{name} has {width} columns: choose some with columns=, or say which axis "
            'is which, as in axes="coordinate time"'
        )
    return Source(array.labels, selection, _array_chunks(name, array, order))


def _array_chunks(name: str, array: LazyArray, order: Order) -> Iterator[Chunk]:
    orbits, steps, width = order.sizes(array.shape)
    points = 4 * source.ROWS // max(width, 4)  # in one read
    # Where time is the slower axis, each read has to take many orbits.
    interleaved = order.orbit is not None and order.time < order.orbit
    together = min(orbits, 256) if interleaved else max(1, points // steps)
    rows = max(1, points // together)
    for first_orbit, first in product(range(0, orbits, together), range(0, steps, rows)):
        some_orbits, times = slice(first_orbit, first_orbit + together), slice(first, first + rows)
        for orbit, values in enumerate(array.block(order, some_orbits, times), first_orbit):
            place = partial(_row, name + f", orbit {orbit}" * (orbits > 1), first)
            yield Chunk(values, place, orbit, times.stop >= steps)


def frame_source(frame: DataFrame, options: Options) -> Source:
    """A pandas table. Its index follows the columns, since it may count the steps of each orbit."""
    if not len(frame):
        raise NoRows("data holds no rows")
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

    def chunk(first: int) -> Chunk:
        rows = slice(first, first + source.ROWS)
        numbers = [
            _numbers(column, rows, names[j], is_coordinate=j in selection.coordinates)
            for j, column in enumerate(columns)
        ]
        return Chunk(np.column_stack(numbers), partial(_row, "data", first))

    return Source(names, selection, map(chunk, range(0, len(frame), source.ROWS)))


def _numbers(column: Series, rows: slice, name: str, is_coordinate: bool) -> np.ndarray:
    """Some rows of a column as floats. A date becomes seconds, and a label its hash."""
    import pandas

    part = column.iloc[rows]
    if column.dtype.kind in "mM" and not is_coordinate:
        return (part - column.iloc[0]).dt.total_seconds().to_numpy(float)
    if column.dtype.kind not in "mMc":
        with suppress(TypeError, ValueError):
            return pandas.to_numeric(part).to_numpy(float, na_value=np.nan)
    if is_coordinate:
        raise ValueError(
            f"column {name!r} of data holds {column.dtype}, and not real numbers: "
            "choose the coordinates with columns="
        )
    return (pandas.util.hash_pandas_object(part, index=False).to_numpy() >> 12).astype(float)


def _row(name: str, first: int, i: int) -> str:
    return f"{name}, row {first + i}"
