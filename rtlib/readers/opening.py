"""Turning whatever the user passes as `data` into sources."""

import glob
import math
import numbers
import os
import sys
from collections.abc import Iterable, Iterator, Mapping, Sequence, Set
from contextlib import ExitStack, contextmanager
from dataclasses import replace
from itertools import chain, islice
from pathlib import Path
from typing import cast

import numpy as np

from . import cf, containers, ragged
from .arrays import LazyArray, array_source
from .axes import role_words, stated_order
from .counters import CounterDetector
from .frames import frame_source
from .padding import without_totals
from .source import MAX_COORDINATES, Chunk, NoRows, Options, Selection, Source, no_such
from .tables import TextTable
from .times import TIME


def items_of(data: object, options: Options) -> Iterable[object]:
    """The files and arrays in `data`. It is a list, unless they are arrays that come one by one."""
    if isinstance(data, str | os.PathLike):
        path = os.path.expanduser(data)
        matches = [] if os.path.exists(path) else sorted(glob.glob(path))
        return [Path(each) for each in matches or [path]]
    if _is_a(data, "pandas.io.parsers", "TextFileReader"):  # its chunks are parts of one table
        return [sys.modules["pandas"].concat(data)]
    if _is_a(data, "polars", "DataFrame"):
        import pandas

        return [pandas.DataFrame({each.name: each.to_numpy() for each in cast(Iterable, data)})]
    if isinstance(data, Mapping) or not isinstance(data, Iterable):  # a Dataset is a Mapping
        return [data]
    if hasattr(data, "shape") and not (
        len(data.shape) == 1 and any(map(_is_path, islice(data, 1)))
    ):
        return [data]

    if isinstance(data, Iterator):
        first = list(islice(data, 1))
        data = chain(first, data)
        if first and len(getattr(first[0], "shape", ())) > 1:
            return data
    listed = sorted(data, key=str) if isinstance(data, Set) else list(data)
    if _is_a_stack(listed, options):
        return [LazyArray.listed(listed)]
    if not _holds_trajectories(listed):
        return [listed]
    return [item for each in listed for item in items_of(each, options)]


@contextmanager
def opened(item: object, options: Options) -> Iterator[Source | NoRows]:
    """The item's source, or else the reason why it has no rows."""
    with ExitStack() as stack:
        try:
            source: Source | NoRows = _source(item, options, stack)
        except NoRows as reason:
            source = reason
        yield source


def _source(item: object, options: Options, stack: ExitStack) -> Source:
    if isinstance(item, Path):
        arrays = containers.arrays_in(item, stack)
        if arrays is None:
            return _arranged(TextTable(item, options).source(), options)
        return _chosen(str(item), arrays, options)
    if _is_a(item, "xarray", "Dataset"):
        return _chosen("data", containers.variables_of(item), options)  # type: ignore[arg-type]
    if _is_a(item, "h5py", "Group"):
        return _chosen("data", containers.datasets_of(item), options)
    if _is_a(item, "netCDF4", "Dataset"):
        item = getattr(item, "variables")  # noqa: B009
    if isinstance(item, Mapping):
        return _chosen("data", {str(name): _stored(each) for name, each in item.items()}, options)
    if isinstance(item, LazyArray):
        return array_source("data", item, options)
    if getattr(getattr(item, "dtype", None), "names", None) or _is_table(item):
        import pandas

        return _arranged(frame_source(pandas.DataFrame(item), options), options)
    labels = getattr(item, "coords").to_dataset() if _is_a(item, "xarray", "DataArray") else None  # noqa: B009
    coordinates = {} if labels is None else containers.variables_of(labels)
    return array_source("data", _stored(item), options, _companions(coordinates, options))


def _stored(item: object) -> LazyArray:
    if _is_a(item, "xarray", "DataArray"):
        return LazyArray.labelled(item)  # type: ignore[arg-type]
    if _is_a(item, "h5py", "Dataset"):
        return LazyArray.in_memory(item)  # type: ignore[arg-type]
    if _is_a(item, "netCDF4", "Variable"):  # it masks and scales what is read from it
        dims, attrs = getattr(item, "dimensions"), item.__dict__  # noqa: B009
        return LazyArray.in_memory(item)._replace(dims=dims, attrs=attrs)  # type: ignore[arg-type]
    array = item if isinstance(item, np.ma.MaskedArray) else np.asarray(item)
    return LazyArray.of_dates(array) if array.dtype.kind in "mM" else LazyArray.in_memory(array)


def _chosen(name: str, arrays: containers.Arrays, options: Options) -> Source:
    """One of a file's arrays, or several that hold a coordinate each."""
    if options.orbit_column is None:
        arrays = ragged.with_trajectories(name, arrays)
    wanted = [*options.coordinates, options.orbit_column, options.step_column]
    names = [column for column in wanted if isinstance(column, str)]
    variable = options.variable and options.variable.lstrip("/")
    candidates = [each for each, array in arrays.items() if not array.on_request]
    has_names = bool(options.coordinates and names) and variable is None
    columns_are_arrays = has_names and (len(candidates) > 1 or names[0] in arrays)
    chosen = names if columns_are_arrays else [variable or _the_only(name, arrays)]
    for each in chosen:
        if each not in arrays:
            raise no_such("array", name, each, list(arrays))

    array = arrays[chosen[0]]
    chosen = [k for k in chosen if k in options.coordinates or arrays[k].shape == array.shape]
    if len(chosen) > 1:
        array = LazyArray.stacked([arrays[each] for each in chosen], chosen)
    else:
        options = replace(options, columns=None) if columns_are_arrays else options
    if array.dtype.names:
        fields = {k: f for k, f in array.fields().items() if f.dtype.kind in "fiub"}
        array = LazyArray.stacked(list(fields.values()), list(fields)) if fields else array
    others = _companions(arrays, options)
    if len(chosen) == 1:
        others.pop(chosen[0], None)
    if ragged.TRAJECTORY in arrays:
        options = replace(options, orbit_column=ragged.TRAJECTORY)
        if options.step_column == "time" and ragged.TIME in arrays:
            options = replace(options, step_column=ragged.TIME)
    source = array_source(name, array, options, others)
    if source.selection.coordinates == [0] and not source.name(0):
        source = source._replace(names=[chosen[0], *source.names[1:]])
    return source._replace(obeys=["variable"])


def _companions(arrays: containers.Arrays, options: Options) -> dict[str, LazyArray]:
    """The arrays that are named as columns, or that may hold times or the numbers of orbits."""
    return {
        name: array
        for name, array in arrays.items()
        if array.dtype.kind in "fiu"
        if name in (options.orbit_column, options.step_column, ragged.TRAJECTORY, ragged.TIME)
        or cf.seconds_in(array.attrs)
        or TIME.fullmatch(name.rpartition("/")[2])
        or ragged.NUMBERING.fullmatch(name)
    }


def _the_only(name: str, arrays: containers.Arrays) -> str:
    sizeable = [k for k, array in arrays.items() if math.prod(array.shape) > 1]
    sizeable = [each for each in sizeable if not arrays[each].on_request]
    if len(sizeable) > 1:
        listing = ", ".join(f"{each} {arrays[each].shape}" for each in sizeable[:20])
        raise ValueError(
            f"{name} holds several arrays: {listing}. Choose one with variable=, or name one for "
            "each coordinate with columns="
        )
    if not sizeable:
        raise NoRows(f"{name} holds no array of numbers")
    return sizeable[0]


def _arranged(table: Source, options: Options) -> Source:
    """A table as `axes` describes it. Its rows are usually times, and its columns coordinates."""
    table = table._replace(chunks=without_totals(table, options))
    if options.axes is None:
        return table
    order = stated_order(table.title, options.axes, dimensions=2)
    columns, orbit, step = table.selection
    if order.time == 0 and order.orbit is None:
        return table
    if orbit is not None or order.time == 1 and step is not None:
        raise ValueError(f"orbit_column and step_column do not go with {order}")
    if order.time == 1:
        values = np.concatenate([chunk.values[:, columns] for chunk in table.chunks])
        turned = array_source(table.title, LazyArray.in_memory(values), Options(axes=options.axes))
        return turned._replace(obeys=table.obeys)

    # Each column is an orbit with one coordinate. It keeps the steps, or the dates, beside it.
    times = [step] if step is not None else list(table.dates)[:1]

    def chunks() -> Iterator[Chunk]:
        detector = None  # so that a counter is not taken for an orbit
        for chunk in table.chunks:
            detector = detector or CounterDetector(table, chunk, options)
            detector.see(chunk)
            for k, j in enumerate(columns):
                yield chunk._replace(values=chunk.values[:, [j, *times]], orbit=k)

    selection = Selection([0], None, None if step is None else 1)
    names = ["", *map(table.name, times)]
    dates = {k: table.dates[j] for k, j in enumerate(times, 1) if j in table.dates}
    return Source(table.title, names, selection, chunks(), dates, table.obeys)


def _is_a(item: object, module: str, kind: str) -> bool:
    """`isinstance`, without importing a package that the user has not imported."""
    return module in sys.modules and isinstance(item, getattr(sys.modules[module], kind))


def _is_a_stack(items: Sequence[object], options: Options) -> bool:
    """Whether to stack these tables of one shape into an array, whose axes are then checked.

    They may be orbits, but also snapshots of an ensemble, or its coordinates.
    """
    shapes = {item.shape if type(item) is np.ndarray else () for item in items}
    names_two_axes = options.axes is not None and len(role_words(options.axes)) == 2
    by_column = (options.orbit_column, options.step_column) != (None, None)
    return len(items) > 1 and list(map(len, shapes)) == [2] and not (names_two_axes or by_column)


def _is_table(item: object) -> bool:
    return _is_a(item, "pandas", "DataFrame") or _is_a(item, "pandas", "Series")


def _is_path(item: object) -> bool:
    return isinstance(item, str | os.PathLike)


def _holds_trajectories(items: Sequence[object]) -> bool:
    """Whether each item is a trajectory, and not a number or a point (a short row)."""
    if not items or isinstance(items[0], numbers.Number):
        return False
    if _is_path(items[0]) or isinstance(items[0], Mapping) or np.ndim(items[0]) != 1:  # type: ignore[arg-type]
        return True
    lengths = {len(item) for item in items}  # type: ignore[arg-type]
    if len(lengths) == 1 < len(items) and min(lengths) > MAX_COORDINATES:
        raise ValueError(
            "data could be coordinates or trajectories: join coordinates with np.column_stack, "
            "or shape each trajectory as (steps, 1)"
        )
    return max(lengths) > MAX_COORDINATES or min(lengths) == 0
