"""The same statistics for trajectories that were recorded elsewhere."""

import numbers
import os
from collections.abc import Callable, Iterator
from dataclasses import replace
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np

from .. import checks
from ..engine.kernel import WORD, Kernel, Track
from ..engine.tally import Counter, Orbits, Tally
from ..readers.tables import Table, column_number
from ..results import run
from ..results.setup import Setup
from ..running.study import check_region, checked_grid
from ..systems.domain import Domain
from ..systems.grid import Grid
from ..systems.regions import Region, as_list, lag_of, without_lag

ROWS = 2**18  # read at a time

# Chunks of rows, each with a way to say where its row i came from.
Chunks = Iterator[tuple[np.ndarray, Callable[[int], str]]]


def recurrences_in(
    data: Any,
    region: Any,
    grid: Grid | None = None,
    *,
    columns: Any = None,
    ranges: Any = None,
    periodic: Any = None,
    delimiter: str | None = None,
    decimal: str | None = None,
    blank: str | None = None,
) -> Any:
    """For `region` and `grid`, in `data`: an array, a .npy file, a text table, or a list of them.

    `columns` are names, or numbers from 0. The data lie on the unit torus unless `ranges` and
    `periodic` say otherwise, and values outside a range are wrapped only if `periodic` is given.
    A missing value ends a trajectory and censors its open cycle. `delimiter`, `decimal` and
    `blank` ("skip" or "break", for empty lines) settle what a table leaves in doubt.

    >>> rt.recurrences_in(rt.orbit(rt.CatMap(), (0.1, 0.3), 1000), rt.Strip(0.1)).steps
    1000
    """
    regions = as_list(region)
    columns = [columns] if isinstance(columns, str | int) else columns
    table = partial(Table, columns=columns, delimiter=delimiter, decimal=decimal, blank=blank)
    sources = list(_sources(data, columns, table))
    if len(widths := {width for width, _ in sources}) != 1 or 0 in widths:
        raise ValueError(f"data must hold trajectories of one dimension, not {sorted(widths)}")
    domain = Domain.of(widths.pop(), ranges, True if periodic is None else periodic)
    grid = checked_grid(grid, domain, len(regions), 1)
    reader = _Reader(domain, regions, grid)
    for _, chunks in sources:
        for number, (points, place) in enumerate(chunks):
            if columns is None and not number:
                _refuse_time_column(points, place)
            reader.add(_admit(points, domain, periodic is not None, place))
        reader.end_trajectory()
    tally = reader.finish()
    setup: Setup = {
        "method": "recorded",
        "domain": domain.describe(),
        "sets": [each.describe(domain) for each in regions],
        "grid": grid.describe() if grid else None,
        "orbits": len(tally.orbits),
    }
    runs = run.runs_of(setup, tally, regions)
    checks.warn_of(doubt for each in runs for doubt in each.doubts)
    return runs[0] if isinstance(region, Region) else runs


def _sources(data: Any, columns: Any, table: Callable) -> Iterator[tuple[int, Chunks]]:
    """Each trajectory's width and rows. Every file is opened before any is read through."""
    if isinstance(data, str | os.PathLike):
        with open(path := Path(data).expanduser(), "rb") as file:
            binary = file.read(6) == b"\x93NUMPY"
        if binary:
            yield from _arrays(partial(_mapped, path), columns, str(path))
        else:
            text = table(path)
            yield len(text.columns), _table_chunks(text, path)
    elif isinstance(data, list | tuple) and _holds_trajectories(data):
        for each in data:
            yield from _sources(each, columns, table)
    else:
        if hasattr(data, "columns") and any(isinstance(name, str) for name in columns or ()):
            if unknown := set(columns) - set(data.columns):
                raise ValueError(f"data has no column {unknown.pop()!r} among {list(data.columns)}")
            data, columns = data[list(columns)], None
        array = (
            np.ma.filled(data.astype(float), np.nan)
            if np.ma.isMaskedArray(data)
            else np.asarray(data)
        )
        yield from _arrays(lambda: array, columns, "data")


def _holds_trajectories(items: list | tuple) -> bool:
    """As opposed to numbers, or to points, which are short rows of one length."""
    if not items or isinstance(items[0], str | os.PathLike) or np.ndim(items[0]) != 1:
        return bool(items) and not isinstance(items[0], numbers.Number)
    lengths = {len(item) for item in items}
    if len(lengths) == 1 < len(items) and min(lengths) > 64:
        raise ValueError(
            "data could be coordinates or trajectories: join coordinates with np.column_stack, "
            "or shape each trajectory as (steps, 1)"
        )
    return max(lengths) > 64


def _mapped(path: Path) -> np.ndarray:
    try:
        return np.load(path, mmap_mode="r", allow_pickle=False)
    except ValueError as error:
        raise ValueError(f"{path} is truncated, or is not an array of numbers ({error})") from None


def _arrays(load: Callable, columns: Any, name: str) -> Iterator[tuple[int, Chunks]]:
    shape, kind = load().shape, load().dtype
    if kind.kind not in "fiub" or not 1 <= len(shape) <= 3:
        raise ValueError(f"{name} must be real numbers shaped (steps, dim), not {kind} {shape}")
    count, steps, width = {1: (1, *shape, 1), 2: (1, *shape), 3: shape}[len(shape)]
    chosen = list(range(width)) if columns is None else [column_number(c, width) for c in columns]
    if len(chosen) > 64:
        raise ValueError(f"{name} has {width} columns: transpose it, or choose with columns=")

    def chunks(k: int) -> Chunks:
        rows = max(1, 4 * ROWS // max(width, 4))
        for first in range(0, steps, rows):
            # Mapped anew each time, so that the pages already read are let go.
            part = load().reshape(count, steps, width)[k, first : first + rows][:, chosen]
            yield np.ascontiguousarray(part, float), partial(_row, name, first)

    return ((len(chosen), chunks(k)) for k in range(count))


def _row(name: str, first: int, i: int) -> str:
    return f"{name}, row {first + i}"


def _table_chunks(table: Table, path: Path) -> Chunks:
    for points, lines in table.chunks():
        yield points, lambda i, lines=lines: f"{path}, line {lines[i]}"  # type: ignore[misc]


def _refuse_time_column(points: np.ndarray, place: Callable) -> None:
    rises = np.diff(points[:, 0])
    rises = rises[~np.isnan(rises)]
    steady = len(rises) >= 100 or len(rises) >= 4 and np.allclose(rises, rises[0], 1e-3, 0)
    if points.shape[1] > 1 and steady and (rises > 0).all():
        raise ValueError(
            f"{place(0)}: the first column only rises. Is it a time or a coordinate? "
            "Choose the coordinates with columns="
        )


def _admit(points: np.ndarray, domain: Domain, wrap: bool, place: Callable) -> np.ndarray:
    if (points >= domain.low).all() and (points < domain.high).all() and np.isfinite(points).all():
        return points
    bounded = ~np.array(domain.periodic) | (not wrap)
    stray = np.isinf(points) | (bounded & ((points < domain.low) | (points > domain.high)))
    if stray.any():
        i, d = np.argwhere(stray)[0]
        raise ValueError(
            f"{place(i)}: {points[i, d]:g} lies outside [{domain.low[d]:g}, {domain.high[d]:g}]. "
            "Give ranges=, or periodic=True to wrap it, or periodic=False for data off a torus"
        )
    return domain.wrap(points)


class _Reader:
    """Feeds rows to the engine's own set tests and counters, each unbroken stretch as an orbit."""

    def __init__(self, domain: Domain, regions: list[Region], grid: Grid | None) -> None:
        bases, lags = list(map(without_lag, regions)), list(map(lag_of, regions))
        self._kernel, self._sets, self._seen = Kernel(domain, bases, grid), len(regions), 0
        for region in regions:
            check_region(region, domain)
        none = Orbits.fresh(np.empty((0, domain.dim)), self._sets)
        self._counter = Counter(Tally.empty(none, grid.size if grid else 0), lags)
        self._ended = [none]
        self._current: Orbits | None = None

    def add(self, points: np.ndarray) -> None:
        _, words, cells, lost = self._kernel.move(points, 1)
        inside, earlier = words[:, 0].astype(bool), len(self._ended)
        edges = np.flatnonzero(np.diff(np.isnan(points).any(axis=1), prepend=True, append=True))
        if not len(edges) or edges[0]:
            self.end_trajectory()
        for a, b in edges.reshape(-1, 2):
            if self._current is None:
                self._current = Orbits.fresh(points[a : a + 1].copy(), self._sets, self._seen)
                self._seen += 1
            bits = np.zeros((self._sets, -(-(b - a) // WORD) * 8), np.uint8)
            bits[:, : -(-(b - a) // 8)] = np.packbits(inside[:, a:b], axis=1, bitorder="little")
            visited = cells[:, a:b].reshape(-1, 1)
            self._counter.add(
                self._current, Track(int(b - a), bits.view("<u8")[..., None], visited, lost[:1])
            )
            self._current.point[:] = points[b - 1]
            if b < len(points):
                self.end_trajectory()
        if self._ended[earlier:]:
            self._ended[earlier:] = [Orbits.joined(self._ended[earlier:])]

    def end_trajectory(self) -> None:
        if self._current is not None:
            self._ended.append(self._current)
        self._current = None

    def finish(self) -> Tally:
        if not self._seen:
            raise ValueError("data holds no complete row of numbers")
        return replace(self._counter.finish(), orbits=Orbits.joined(self._ended))
