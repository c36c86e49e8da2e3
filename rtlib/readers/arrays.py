"""Arrays as sources. They are read a block at a time."""

from __future__ import annotations

from collections.abc import Callable, Iterator, Mapping, Sequence
from functools import cache, partial
from itertools import product
from typing import TYPE_CHECKING, NamedTuple

import numpy as np

from . import cf, dates, source
from .axes import Order, order_of
from .source import (
    MAX_COORDINATES,
    Chunk,
    DateUnit,
    NoRows,
    Options,
    Selection,
    Source,
    find_column,
)

if TYPE_CHECKING:
    from xarray import DataArray


USUAL_COORDINATES = 6  # those of one particle in space


class LazyArray(NamedTuple):
    """An array that need not be in memory.

    Attributes:
        shape: Its shape.
        dtype: The type of its items.
        read: Gives the block at a slice of each axis.
        dims: The names of its axes, if it has any.
        labels: For each axis whose positions have names, those names.
        attrs: Its netCDF attributes.
        on_request: Whether it labels other arrays, and so is read only if it is named.
    """

    shape: tuple[int, ...]
    dtype: np.dtype
    read: Callable[[tuple[slice, ...]], np.ndarray]
    dims: tuple[str, ...] = ()
    labels: Mapping[int, Sequence[str]] = {}
    attrs: Mapping[str, object] = {}
    on_request: bool = False

    @classmethod
    def in_memory(cls, array: np.ndarray) -> LazyArray:
        return cls(array.shape, array.dtype, array.__getitem__)

    @classmethod
    def labelled(cls, array: DataArray) -> LazyArray:
        """An array of xarray's, with its dates as numbers and its fill values as NaN."""
        indexes = [array.indexes.get(dim, []) for dim in array.dims]
        labels = {k: list(i) for k, i in enumerate(indexes) if len(i) and isinstance(i[0], str)}
        dims, first = tuple(map(str, array.dims)), array[(slice(1),) * array.ndim]
        of_a_calendar = array.dtype == object and all(hasattr(x, "year") for x in first.values.flat)
        if array.dtype.kind not in "mM" and not of_a_calendar:
            return cls(
                array.shape, array.dtype, lambda at: cf.masked(array[at]), dims, labels, array.attrs
            )

        return cls.of_dates(array)._replace(dims=dims, labels=labels)

    @classmethod
    def of_dates(cls, array: DataArray | np.ndarray) -> LazyArray:
        seconds = cache(lambda: dates.seconds(np.asarray(array).ravel()).reshape(array.shape))
        attrs = {"units": "seconds since the earliest"}
        return cls(array.shape, np.dtype(float), lambda at: seconds()[at], attrs=attrs)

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
            return np.stack([part.floats(block[:-1]) for part in parts[block[-1]]], axis=-1)

        first, dtype = parts[0], np.result_type(*(part.dtype for part in parts))
        dims = (*first.dims, "coordinate") if first.dims else ()
        return cls((*first.shape, len(parts)), dtype, read, dims, {len(first.shape): names})

    def fields(self) -> dict[str, LazyArray]:
        """The fields of a structured array, each as an array of its own."""

        def field(name: str) -> LazyArray:
            axes, kind = len(self.shape), self.dtype[name]

            def read(block: tuple[slice, ...]) -> np.ndarray:
                return self.read(block[:axes])[name][(slice(None),) * axes + block[axes:]]

            return LazyArray((*self.shape, *kind.shape), kind.base, read)

        return {name: field(name) for name in self.dtype.names or ()}

    def floats(self, block: tuple[slice, ...]) -> np.ndarray:
        """A block, with NaN for what is missing."""
        values = np.ma.filled(self.read(block).astype(float, copy=False), np.nan)
        unwritten = values == cf.NETCDF_FILL
        return np.where(unwritten, np.nan, values) if unwritten.any() else values

    def block(self, order: Order, orbits: slice, times: slice) -> np.ndarray:
        """Floats shaped (orbit, time, coordinate), with NaN for what is missing."""
        slices = {order.orbit: orbits, order.time: times}
        values = self.floats(
            tuple(slices.get(axis, slice(None)) for axis in range(len(self.shape)))
        )
        values = values.transpose([axis for axis in order if axis is not None])
        absent = tuple(k for k, axis in enumerate(order) if axis is None)
        return np.expand_dims(values, absent)

    def order_beside(self, main: LazyArray, order: Order) -> Order | None:
        """Its own order, if it has a number for each time of `main`, or of each of its orbits."""
        for axes in [order.time], sorted({order.time, order.orbit or 0} - {order.coordinate}):
            are_alike = not (self.dims and main.dims) or self.dims == tuple(
                main.dims[k] for k in axes
            )
            if are_alike and self.shape == tuple(main.shape[k] for k in axes):
                time = axes.index(order.time)
                return Order(1 - time if len(axes) > 1 else None, time, None)
        return None


def array_source(
    name: str, array: LazyArray, options: Options, others: Mapping[str, LazyArray] = {}
) -> Source:
    """Those `others` that fit, such as the array's times, become spare columns."""
    if 0 in array.shape:
        raise NoRows(f"{name} holds no rows")
    if array.dtype.kind not in "fiub" or not 1 <= len(array.shape) <= 3:
        raise ValueError(
            f"{name} must be real numbers in 1 to 3 axes, not {array.dtype} {array.shape}. "
            "Select a part of it with numpy or xarray, and pass that"
        )
    order = order_of(name, array.shape, array.dims, options, array.block)
    _, _, width = order.sizes(array.shape)
    own = [*array.labels.get(-1 if order.coordinate is None else order.coordinate, [""] * width)]
    beside = {
        key: (other, its_order)
        for key, other in others.items()
        if key not in own and (its_order := other.order_beside(array, order))
    }
    names = own + list(beside) if any(own) or beside else []
    selection = Selection.of(options, width, partial(find_column, name, names, width))
    if len(selection.coordinates) > MAX_COORDINATES:
        raise ValueError(
            f"{name} has {width} columns: choose some with columns=, or say which axis "
            'is which, as in axes="coordinate time"'
        )
    is_unlabelled = (
        options.axes is None and options.columns is None and not (any(own) or array.dims)
    )
    if is_unlabelled and len(array.shape) == 2 and width > USUAL_COORDINATES:
        options.warn(
            f"{name} {tuple(array.shape)} is read as one orbit with {width} coordinates. Pass "
            'axes="time coordinate" if that is right, or axes="time orbit" for an orbit in '
            "each column"
        )
    units = {j: cf.seconds_in(others[key].attrs) for j, key in enumerate(names) if key in others}
    chunks = _array_chunks(name, [(array, order), *beside.values()])
    return Source(name, names, selection, chunks, {j: DateUnit(s) for j, s in units.items() if s})


def _array_chunks(name: str, parts: list[tuple[LazyArray, Order]]) -> Iterator[Chunk]:
    array, order = parts[0]
    orbits, steps, width = order.sizes(array.shape)
    points = 4 * source.ROWS // max(width, 4)  # in one read
    # Where time is the slower axis, each read has to take many orbits.
    interleaved = order.orbit is not None and order.time < order.orbit
    together = min(orbits, 256) if interleaved else max(1, points // steps)
    rows = max(1, points // together)
    for first_orbit, first in product(range(0, orbits, together), range(0, steps, rows)):
        some_orbits, times = slice(first_orbit, first_orbit + together), slice(first, first + rows)
        block, *more = (each.block(its_order, some_orbits, times) for each, its_order in parts)
        more = [np.broadcast_to(each, (*block.shape[:2], 1)) for each in more]
        for orbit, values in enumerate(np.dstack([block, *more]) if more else block, first_orbit):
            place = partial(row_place, name + f", orbit {orbit}" * (orbits > 1), first)
            yield Chunk(values, place, orbit, times.stop >= steps)


def row_place(name: str, first: int, i: int) -> str:
    return f"{name}, row {first + i}"
