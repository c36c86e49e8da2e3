"""Recorded data as a stream of points on a domain."""

from collections import Counter
from collections.abc import Hashable, Iterable, Iterator, Sequence
from functools import reduce
from itertools import chain, count
from pathlib import Path
from typing import NamedTuple, TypedDict

import numpy as np
from numpy.typing import ArrayLike

from ..running.diagnostics import check_region
from ..systems.domain import Domain
from ..systems.regions import Region, overhangs
from . import opening
from .cells import NUMBER
from .counters import CounterDetector, OrbitSorter
from .gaps import TimeAxis
from .padding import Codes, ZeroPadding
from .source import FORMAT_OPTIONS, Chunk, Column, NoRows, Options, Source
from .times import Times

# These say how text is parsed. Other data cannot be misread for their sake, so they only warn.
HARMLESS = {"delimiter", "decimal", "thousands", "blank"}
WRAPPED = (
    "and is wrapped into that default range. Pass ranges=(0, 2 * np.pi) for radians, or "
    "ranges=(0, 1) if that is meant"
)


class Keywords(TypedDict, total=False):
    """The keyword arguments of `recurrences_in`."""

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
    date_format: str | None
    missing: float | str | Sequence[float | str] | None
    thousands: str | None
    gaps: str | None


class Piece(NamedTuple):
    """Consecutive points of one unbroken trajectory. A piece with no points ends the trajectory.

    Attributes:
        trajectory: Its number. Trajectories are numbered as they begin, and may be interleaved.
        orbit: Names the orbit. One with gaps is made of several trajectories.
        step: The step of its first point, counted from the end of the transient.
        points: Shaped (step, dim), and all finite.
    """

    trajectory: int
    orbit: Hashable
    step: int
    points: np.ndarray


class Reading:
    """The data's `domain`, the names of its `coordinates`, its pieces, and the `doubts` so far."""

    def __init__(self, data: object, regions: Sequence[Region], options: Options) -> None:
        ranges, periodic = options.ranges, options.periodic
        sources = _sources(data, options)
        first = next(sources)
        self._sources, self._options = chain([first], sources), options
        self._numbers = count()
        self._wrapping, self._default_range = periodic is not None, ranges is None
        self.domain = Domain.of(len(first.selection.coordinates), ranges, periodic)
        self.coordinates = [first.name(j) or f"column {j}" for j in first.selection.coordinates]
        self.doubts, self._codes = options.doubts, [Codes() for _ in self.coordinates]
        codes = [word.replace(",", ".") for word in options.missing_words if NUMBER.fullmatch(word)]
        # Compared in 32 bits, a code also matches in a file that holds no more.
        self._missing = np.array(codes, np.float32)
        self._counts: Counter[str] = Counter()
        self._titles, self._paces = list[str](), list[str]()
        for region in regions:
            check_region(region, self.domain)
            if periodic is None:
                for doubt in overhangs(region, self.domain, range(self.domain.dim)):
                    options.warn(doubt)

    def __iter__(self) -> Iterator[Piece]:
        padding, empty_column = ZeroPadding(), ""
        for number, source in enumerate(self._sources):
            has_values = np.zeros(self.domain.dim, bool)
            for piece in self._pieces(number, source, has_values):
                padding.see(piece.trajectory, piece.points)
                yield piece
            if has_values.any() and not has_values.all():
                empty_column = source.label(source.selection.coordinates[has_values.argmin()])
        if empty_column and not next(self._numbers):
            raise ValueError(
                f"{empty_column} is empty, so no row is a whole point: choose the coordinates "
                "with columns="
            )
        has_no_codes = self._options.missing is not None and not self._options.missing_words
        codes = [] if has_no_codes else self._codes
        for doubt in chain(padding.doubts(), *map(Codes.doubts, codes, self.coordinates)):
            self._options.warn(doubt)

    def __str__(self) -> str:
        """What has been read, in a line."""
        counts = {name: f"{n} {name}{'' if n == 1 else 's'}" for name, n in self._counts.items()}
        title, pace = Path(self._titles[0]).name, max(self._paces, key=len)
        if others := len(self._titles) - 1:
            title += f" and {others} more"
        names = ", ".join(name.removeprefix("column ") for name in self.coordinates)
        columns = f"column {names}" if self.domain.dim == 1 else f"columns {names}"
        times = f"{pace} a row, {counts['gap']}" if pace else "no times"
        if pauses := self._counts["pause"]:
            times += f", {pauses} nights or weekends"
        ends = "; every skip of the time ends a trajectory" if self._counts["cut"] else ""
        shape = f"{counts['orbit']}, {counts['row']}, {columns}"
        return f"{title}: {shape}; {times}, {counts['missing value']}{ends}"

    def _pieces(self, number: int, source: Source, has_values: np.ndarray) -> Iterator[Piece]:
        """Those of one source. `has_values` notes which coordinates are ever there."""
        first = next(source.chunks)
        times_of = Times(source, first, self._options)
        axis = TimeAxis(source, times_of, self._options)
        dates = times_of.columns if times_of.unit else []
        detector = CounterDetector(source, first, self._options, dates)
        by_orbit = OrbitSorter(source.selection.orbit)
        upcoming: dict[Hashable, Piece] = {}
        orbits: set[Hashable] = set()
        for chunk in chain([first], source.chunks):
            detector.see(chunk)
            points = self._points(source, chunk, has_values)
            times = times_of(chunk) if times_of.columns else None
            for label, rows in by_orbit(chunk.values):
                orbits.add(orbit := (number, (chunk.orbit, label)))
                own = points[rows]
                breaks = [] if times is None else [*axis.breaks(orbit, times[rows], chunk.last)]
                if chunk.last:
                    breaks.append(len(own))
                if breaks:  # a row of NaN ends a trajectory
                    own = np.insert(own, breaks, np.nan, axis=0)
                yield from self._unbroken(orbit, own, upcoming)
        yield from upcoming.values()

        self._counts.update(axis.facts())
        self._counts.update(orbit=len(orbits))
        self._titles.append(source.title)
        self._paces.append(axis.pace())
        if doubt := detector.doubt(axis.is_one_record) or axis.doubt():
            self._options.warn(f"{source.title}: {doubt}")

    def _points(self, source: Source, chunk: Chunk, has_values: np.ndarray) -> np.ndarray:
        """The coordinates in a chunk, with NaN for those that `missing` names."""
        points = chunk.values[:, source.selection.coordinates]
        if len(self._missing):
            with np.errstate(over="ignore"):
                points[np.isin(points.astype(np.float32), self._missing)] = np.nan
        is_there = np.isfinite(points)
        has_values |= has_values.all() or is_there.any(axis=0)
        rows = len(points) - chunk.breaks
        absent = rows * self.domain.dim - np.count_nonzero(is_there)
        self._counts.update({"row": rows, "orbit": chunk.breaks, "missing value": absent})
        for codes, column in zip(self._codes, points.T, strict=True):
            codes.see(column)
        return self._admitted(points, chunk)

    def _unbroken(
        self, orbit: Hashable, points: np.ndarray, upcoming: dict[Hashable, Piece]
    ) -> Iterator[Piece]:
        """Cut more points of an orbit at those that are missing, and drop each transient.

        For each orbit whose trajectory is open, `upcoming` holds an empty piece at its next step.
        """
        missing = ~reduce(np.logical_and, np.isfinite(points).T)  # far quicker than by rows
        nothing = np.empty((0, self.domain.dim))
        if missing[0] and orbit in upcoming:
            yield upcoming.pop(orbit)
        edges = np.flatnonzero(np.diff(missing, prepend=True, append=True))
        for first, beyond in edges.reshape(-1, 2).tolist():
            if orbit not in upcoming:
                upcoming[orbit] = Piece(
                    next(self._numbers), orbit, -self._options.transient, nothing
                )
            trajectory, _, step, _ = upcoming[orbit]
            upcoming[orbit] = Piece(trajectory, orbit, step + beyond - first, nothing)
            if len(kept := points[first + max(0, -step) : beyond]):
                yield Piece(trajectory, orbit, max(step, 0), np.ascontiguousarray(kept))
            if beyond < len(points):
                yield upcoming.pop(orbit)

    def _admitted(self, points: np.ndarray, chunk: Chunk) -> np.ndarray:
        domain = self.domain
        if domain.encloses(points):
            return points
        _refuse_strays(points, chunk, domain, self._wrapping)
        if self._default_range and (
            stray := _first_outside(points, chunk, domain, domain.periodic)
        ):
            self._options.warn(f"{stray}, {WRAPPED}")
            self._default_range = False  # once is enough
        return domain.wrap(points)


def _sources(data: object, options: Options) -> Iterator[Source]:
    """The sources that have rows. Each stays open until the next is asked for.

    All files are opened once beforehand, so that a bad one is found before any is counted.
    """
    items = opening.items_of(data, options)
    if isinstance(items, list) and len(items) > 1:
        for _ in _alike(items, options):
            pass
    yield from _alike(items, options)


def _alike(items: Iterable[object], options: Options) -> Iterator[Source]:
    first_width, reason = None, NoRows("data holds no rows")
    unused = {name for name in FORMAT_OPTIONS if getattr(options, name) is not None}
    is_one_of_many = isinstance(items, list) and len(items) > 1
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
            unused -= {*source.obeys, *["date_format"] * (source.selection.step is not None)}
            if unused - HARMLESS and not is_one_of_many:
                break
            yield source
    if first_width is None:
        raise reason
    for name in sorted(unused):
        problem = f"{name}= is for {FORMAT_OPTIONS[name]}, so it does not apply to this data"
        if name not in HARMLESS:
            raise ValueError(problem)
        options.warn(problem)


def _first_outside(points: np.ndarray, chunk: Chunk, domain: Domain, among: ArrayLike) -> str:
    """Describe the first value outside its range, in the coordinates that `among` marks."""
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
        advice = "Give ranges= and periodic=True for angles, or else periodic=False"
        raise ValueError(
            f"{stray}. {'Widen ranges=' if wrapping else advice}. If it is a code for a missing "
            "value, name it in missing="
        )
