"""The same statistics for trajectories that were recorded elsewhere."""

from collections.abc import Hashable, Iterable, Sequence
from dataclasses import replace
from typing import Unpack, overload

from numpy.typing import ArrayLike

from .. import checks
from ..engine import blocks
from ..engine.kernel import Kernel
from ..engine.recorder import Recorder
from ..engine.tally import Tally
from ..readers.reading import Keywords, Piece, Reading
from ..readers.source import Column, Options
from ..results import run
from ..results.result import warn_of_own_doubts
from ..results.run import Run
from ..results.setup import Setup, with_doubts
from ..running.study import checked_grid
from ..systems.clocks import refuse_time
from ..systems.domain import Domain
from ..systems.grid import Grid
from ..systems.regions import Region, as_list, lag_of, without_lag


@overload
def recurrences_in(
    data: object,
    region: Region,
    grid: Grid | None = ...,
    *,
    clock: str = ...,
    **keywords: Unpack[Keywords],
) -> Run: ...
@overload
def recurrences_in(
    data: object,
    region: Sequence[Region],
    grid: Grid | None = ...,
    *,
    clock: str = ...,
    **keywords: Unpack[Keywords],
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
    date_format: str | None = None,
    missing: float | str | Sequence[float | str] | None = None,
    thousands: str | None = None,
    gaps: str | None = None,
    clock: str = "steps",
) -> Run | list[Run]:
    """The recurrence statistics of recorded trajectories, with τ in rows as in `recurrences`.

    A missing value, or an overflow to inf, ends a trajectory and censors its open cycle. The
    result's `reading` says what was read.

    Args:
        data: An array, a pandas or xarray object, or a file: a text table, .npy, .npz, HDF5,
            netCDF or .mat, also compressed. Or any iterable of those, or a pattern like `"*.dat"`.
        region: The set, or a list of sets.
        grid: Where to map the density and the Poincaré time.
        columns: The coordinates, by name or by number from 0. They may name a file's arrays.
        ranges: As for a `Map`. By default the data lie on the unit torus.
        periodic: As for a `Map`. Values outside a range are wrapped only if this is given.
        axes: What the axes of an array or a table are. The usual orders are "time coordinate" and
            "orbit time coordinate".
        variable: Which of a file's arrays to read.
        orbit_column: A column that names each row's orbit. The orbits may be interleaved.
        step_column: A column of steps, times or dates. A restart or a gap ends a trajectory.
        transient: The rows that are dropped at the start of each unbroken trajectory.
        delimiter: The character between the fields of a text table, if that is in doubt.
        decimal: Its decimal mark, if that is in doubt.
        blank: "skip" to ignore empty lines, or "break" to end a trajectory at each.
        date_format: How its dates are written, such as "%d/%m/%Y", if that is in doubt.
        missing: A number or a word that stands for a missing value, or several.
        thousands: The mark that groups the digits of numbers in text, such as ",".
        gaps: "break" to end a trajectory wherever the times skip, or "ignore" to go on. By default
            only the gaps of a `step_column` end one, and any others get a warning.
        clock: Only "steps": this method cannot sum durations.

    >>> points = rt.orbit(rt.CatMap(), (0.1, 0.3), 1000)
    >>> rt.recurrences_in(points, rt.Strip(0.1), periodic=True).steps
    1000
    """
    refuse_time(clock, "recurrences_in")
    regions, dropped = as_list(region), checks.whole("transient", transient, 0)
    layout = columns, orbit_column, step_column, axes, variable, delimiter, decimal, blank
    options = Options(*layout, ranges, periodic, dropped, date_format, missing, thousands, gaps)
    reading = Reading(data, regions, options)
    domain = reading.domain
    grid = checked_grid(grid, domain, len(regions), workers=1)

    tally = _count(reading, domain, regions, grid)
    if not len(tally.orbits):
        where = " after the transient" if dropped else ""
        raise ValueError(f"data holds no complete row of numbers{where}")

    setup: Setup = {
        "method": "recorded",
        "coordinates": reading.coordinates,
        "domain": domain.describe(),
        "sets": [each.describe(domain) for each in regions],
        "grid": grid.describe() if grid else None,
        "orbits": len(tally.orbits),
        "reading": str(reading),
    }
    if dropped:
        setup["transient"] = dropped
    runs = run.runs_of(with_doubts(setup, reading.doubts), tally, regions)
    warn_of_own_doubts(*runs)
    return runs[0] if isinstance(region, Region) else runs


def _count(
    pieces: Iterable[Piece], domain: Domain, regions: Sequence[Region], grid: Grid | None
) -> Tally:
    """The number of orbits is known only at the end. While they are few, count in blocks too."""
    kernel = Kernel(domain, [without_lag(region) for region in regions], grid)
    lags = [lag_of(region) for region in regions]
    by_orbit = Recorder(domain.dim, lags, grid.cells if grid else None)
    by_block = Recorder(domain.dim, lags, block_length=blocks.SHORTEST)
    ages: dict[Hashable, int] = {}
    for trajectory, orbit, _, points in pieces:
        if not len(points):
            by_orbit.end(trajectory)
            by_block.end(trajectory)
            continue
        tested = kernel.move(points, 1)  # side by side, as if each point were an orbit
        by_orbit.add(trajectory, points, tested)
        if len(ages) <= blocks.FEW_ORBITS:
            age = ages.get(orbit, 0)
            by_block.add(trajectory, points, tested, age)
            ages[orbit] = age + len(points)
    tally = by_orbit.finish()
    if len(ages) > blocks.FEW_ORBITS:
        return tally
    return replace(by_block.finish(), cells=tally.cells)
