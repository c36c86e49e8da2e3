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

import numpy as np

from . import containers
from .arrays import LazyArray, array_source, frame_source
from .axes import role_words
from .source import MAX_COORDINATES, NoRows, Options, Source, no_such
from .tables import TextTable


def items_of(data: object, options: Options) -> Iterable[object]:
    """The files and arrays in `data`. It is a list, unless they are arrays that come one by one."""
    if isinstance(data, str | os.PathLike):
        path = os.path.expanduser(data)
        matches = [] if os.path.exists(path) else sorted(glob.glob(path))
        return [Path(each) for each in matches or [path]]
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
            return TextTable(item, options).source()
        return _chosen(str(item), arrays, options)
    if _is_a(item, "xarray", "Dataset"):
        return _chosen("data", containers.variables_of(item), options)  # type: ignore[arg-type]
    if _is_a(item, "h5py", "Group"):
        return _chosen("data", containers.datasets_of(item), options)
    if isinstance(item, Mapping):
        return _chosen("data", {str(name): _stored(each) for name, each in item.items()}, options)
    if isinstance(item, LazyArray):
        return array_source("data", item, options)
    if getattr(getattr(item, "dtype", None), "names", None) or _is_table(item):
        import pandas

        return frame_source(pandas.DataFrame(item), options)
    return array_source("data", _stored(item), options)


def _stored(item: object) -> LazyArray:
    if _is_a(item, "xarray", "DataArray"):
        return LazyArray.labelled(item)  # type: ignore[arg-type]
    if _is_a(item, "h5py", "Dataset"):
        return LazyArray.in_memory(item)  # type: ignore[arg-type]
    return LazyArray.in_memory(item if isinstance(item, np.ma.MaskedArray) else np.asarray(item))


def _chosen(name: str, arrays: containers.Arrays, options: Options) -> Source:
    """One of a file's arrays, or several that hold a coordinate each."""
    wanted = [*options.coordinates, options.orbit_column, options.step_column]
    names = [column for column in wanted if isinstance(column, str)]
    variable = options.variable and options.variable.lstrip("/")
    if (
        variable is None
        and options.coordinates
        and names
        and (len(arrays) > 1 or names[0] in arrays)
    ):
        for missing in (each for each in names if each not in arrays):
            raise no_such("array", name, missing, list(arrays))
        if len(names) > 1:
            return array_source(
                name, LazyArray.stacked([arrays[each] for each in names], names), options
            )
        variable, options = names[0], replace(options, columns=None)

    if variable is not None and variable not in arrays:
        raise no_such("array", name, variable, list(arrays))
    sizeable = [each for each, array in arrays.items() if math.prod(array.shape) > 1]
    if variable is None and len(sizeable) > 1:
        listing = ", ".join(f"{each} {arrays[each].shape}" for each in sizeable[:20])
        raise ValueError(
            f"{name} holds several arrays: {listing}. Choose one with variable=, or name one for "
            "each coordinate with columns="
        )
    if variable is None and not sizeable:
        raise NoRows(f"{name} holds no array of numbers")
    return array_source(name, arrays[sizeable[0] if variable is None else variable], options)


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
