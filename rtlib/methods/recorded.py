"""The same statistics for trajectories that were recorded elsewhere."""

from collections.abc import Iterable, Iterator, Sequence
from itertools import chain
from pathlib import Path
from typing import TypedDict, Unpack, overload

import numpy as np
from numpy.typing import ArrayLike

from .. import checks
from ..engine.recording import Recorder
from ..readers import opening
from ..readers.counters import Parting, Watch
from ..readers.source import Chunk, Column, NoRows, Options, Source
from ..results import run
from ..results.run import Run
from ..results.setup import Setup
from ..running.study import check_region, checked_grid, with_doubts
from ..systems.domain import Domain
from ..systems.grid import Grid
from ..systems.regions import Region, as_list, overhangs

WRAPPED = (
    "and is wrapped into that default range. Pass ranges=(0, 2 * np.pi) for radians, or "
    "ranges=(0, 1) if that is meant"
)


class Keywords(TypedDict, total=False):
    columns: Column | Sequence[Column] | None
    ranges: ArrayLike | None
    periodic: ArrayLike | None
    axes: str | Sequence[str] | None
    variable: str | None
    orbit_column: Column | None
    step_column: Column | None
    transient: float
    delimiter: str | None
    decimal: str | None
    blank: str | None


@overload
def recurrences_in(
    data: object, region: Region, grid: Grid | None = ..., **keywords: Unpack[Keywords]
) -> Run: ...
@overload
def recurrences_in(
    data: object, region: Sequence[Region], grid: Grid | None = ..., **keywords: Unpack[Keywords]
) -> list[Run]: ...
def recurrences_in(
    data: object,
    region: Region | Sequence[Region],
    grid: Grid | None = None,
    *,
    columns: Column | Sequence[Column] | None = None,
    ranges: ArrayLike | None = None,
    periodic: ArrayLike | None = None,
    axes: str | Sequence[str] | None = None,
    variable: str | None = None,
    orbit_column: Column | None = None,
    step_column: Column | None = None,
    transient: float = 0,
    delimiter: str | None = None,
    decimal: str | None = None,
    blank: str | None = None,
) -> Run | list[Run]:
    """The recurrence statistics of recorded trajectories, with τ in rows as in `recurrences`.

    A missing value, or an overflow to inf, ends a trajectory and censors its open cycle.

    Args:
        data: An array, a pandas or xarray object, or a file: a text table, .npy, .npz, HDF5,
            netCDF or .mat, also compressed. Or any iterable of those, or a pattern like "*.dat".
        region: The set, or a list of sets.
        grid: Where to map the density and the Poincaré time.
        columns: The coordinates, by name or by number from 0. They may name a file's arrays.
        ranges: As for a `Map`. By default the data lie on the unit torus.
        periodic: As for a `Map`. Values outside a range are wrapped only if this is given.
        axes: What an array's axes are. The usual orders are "time coordinate" and
            "orbit time coordinate".
        variable: Which of a file's arrays to read.
        orbit_column: A column that names each row's orbit. The orbits may be interleaved.
        step_column: A column that counts steps. A trajectory ends where it restarts or skips.
        transient: The rows that are dropped at the start of each unbroken trajectory.
        delimiter: What parts a table's fields, if that is in doubt.
        decimal: Its decimal mark, if that is in doubt.
        blank: Whether its empty lines are to "skip", or "break" a trajectory.

    >>> points = rt.orbit(rt.CatMap(), (0.1, 0.3), 1000)
    >>> rt.recurrences_in(points, rt.Strip(0.1), periodic=True).steps
    1000
    """
    regions, dropped = as_list(region), checks.whole("transient", transient, 0)
    listed = (
        None if columns is None else [columns] if isinstance(columns, str | int) else list(columns)
    )
    options = Options(listed, orbit_column, step_column, axes, variable, delimiter, decimal, blank)
    sources = _sources(data, options)
    first = next(sources)

    domain = Domain.of(len(first.selection.coordinates), ranges, periodic)
    grid = checked_grid(grid, domain, len(regions), workers=1)
    setup: Setup = {
        "method": "recorded",
        "domain": domain.describe(),
        "sets": [each.describe(domain) for each in regions],
        "grid": grid.describe() if grid else None,
    }
    if dropped:
        setup["transient"] = dropped
    for each in regions:
        check_region(each, domain)
        setup = with_doubts(setup, overhangs(each, domain, range(domain.dim * (periodic is None))))

    recorder = Recorder(domain, regions, grid, dropped)
    unwarned = ranges is None  # of values that only a default range makes us wrap
    for source in chain([first], sources):
        watch, parting = Watch(source, options), Parting(source)
        for chunk in source.chunks():
            watch.see(chunk)
            points = chunk.values[:, source.selection.coordinates]
            if not ((points >= domain.low) & (points < domain.high)).all():
                _refuse_strays(points, chunk, domain, wrapping=periodic is not None)
                if unwarned and (stray := _first_outside(points, chunk, domain, domain.periodic)):
                    setup, unwarned = with_doubts(setup, [f"{stray}, {WRAPPED}"]), False
                points = domain.wrap(points)
            for name, piece in parting.pieces(chunk, points):
                recorder.add(name, piece)
        recorder.end_all()

    tally = recorder.finish()
    runs = run.runs_of(setup | {"orbits": len(tally.orbits)}, tally, regions)
    checks.warn_of((doubt for each in runs for doubt in each.doubts), but=setup.get("doubts", []))
    return runs[0] if isinstance(region, Region) else runs


def _sources(data: object, options: Options) -> Iterator[Source]:
    """Those that have rows, each open until the next is asked for. All files are tried first."""
    items = opening.items_of(data)
    if isinstance(items, list) and len(items) > 1:
        for _ in _alike(items, options):
            pass
    yield from _alike(items, options)


def _alike(items: Iterable[object], options: Options) -> Iterator[Source]:
    first_width, reason = None, NoRows("data holds no rows")
    for item in items:
        with opening.opened(item, options) as source:
            if isinstance(source, NoRows):
                reason = source
                continue
            width = len(source.selection.coordinates)
            first_width = first_width or width
            if not width or width != first_width:
                where = f" in {item}" if isinstance(item, Path) else ""
                raise ValueError(
                    f"data must have one dimension throughout, not {first_width} and{where} {width}"
                )
            yield source
    if first_width is None:
        raise reason


def _first_outside(points: np.ndarray, chunk: Chunk, domain: Domain, among: ArrayLike) -> str:
    """Words on the first value that is outside its range, `among` the coordinates that are true."""
    outside = (
        ((points < domain.low) | (points > domain.high)) & np.isfinite(points) & np.array(among)
    )
    if not outside.any():
        return ""
    i, d = np.argwhere(outside)[0]
    return (
        f"{chunk.place(i)}: {points[i, d]:g} lies outside [{domain.low[d]:g}, {domain.high[d]:g}]"
    )


def _refuse_strays(points: np.ndarray, chunk: Chunk, domain: Domain, wrapping: bool) -> None:
    bounded = [not (periodic and wrapping) for periodic in domain.periodic]
    if stray := _first_outside(points, chunk, domain, bounded):
        raise ValueError(
            f"{stray}. Give ranges= and periodic=True for angles, or else periodic=False"
        )
