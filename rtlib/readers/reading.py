"""Recorded data as a stream of points on a domain."""

from collections.abc import Hashable, Iterable, Iterator, Sequence
from itertools import chain
from pathlib import Path
from typing import NamedTuple, TypedDict

import numpy as np
from numpy.typing import ArrayLike

from .. import checks
from ..running.study import check_region
from ..systems.domain import Domain
from ..systems.regions import Region, overhangs
from . import opening
from .counters import Parting, Watch
from .source import Chunk, Column, NoRows, Options, Source

WRAPPED = (
    "and is wrapped into that default range. Pass ranges=(0, 2 * np.pi) for radians, or "
    "ranges=(0, 1) if that is meant"
)


class Keywords(TypedDict, total=False):
    """Those of `recurrences_in`."""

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


class Piece(NamedTuple):
    """More points of the trajectory with this name. One that is not finite ends the trajectory."""

    name: Hashable
    points: np.ndarray


class Reading:
    """The data's `domain`, its pieces, and the `doubts` that have come up so far."""

    def __init__(
        self,
        data: object,
        regions: Sequence[Region],
        options: Options,
        ranges: ArrayLike | None,
        periodic: ArrayLike | None,
    ) -> None:
        sources = _sources(data, options)
        first = next(sources)
        self._sources, self._options = chain([first], sources), options
        self._wrapping, self._default_range = periodic is not None, ranges is None
        self.domain = Domain.of(len(first.selection.coordinates), ranges, periodic)
        self.doubts: list[str] = []
        for region in regions:
            check_region(region, self.domain)
            if periodic is None:
                self.doubts += overhangs(region, self.domain, range(self.domain.dim))
        checks.warn_of(self.doubts)

    def __iter__(self) -> Iterator[Piece]:
        for source in self._sources:
            watch, parting = Watch(source, self._options), Parting(source)
            unfinished: dict[Hashable, None] = {}
            for chunk in source.chunks():
                self.doubts += watch.see(chunk)
                points = self._admitted(chunk.values[:, source.selection.coordinates], chunk)
                for name, piece in parting.pieces(chunk, points):
                    yield Piece(name, piece)
                    unfinished[name] = None
                    if chunk.last:
                        del unfinished[name]
            for name in unfinished:
                yield Piece(name, np.full((1, self.domain.dim), np.nan))

    def _admitted(self, points: np.ndarray, chunk: Chunk) -> np.ndarray:
        domain = self.domain
        if domain.encloses(points):
            return points
        _refuse_strays(points, chunk, domain, self._wrapping)
        if self._default_range and (
            stray := _first_outside(points, chunk, domain, domain.periodic)
        ):
            self.doubts.append(f"{stray}, {WRAPPED}")
            checks.warn(self.doubts[-1])
            self._default_range = False  # once is enough
        return domain.wrap(points)


def _sources(data: object, options: Options) -> Iterator[Source]:
    """Those that have rows, each open until the next is asked for. All files are tried first."""
    items = opening.items_of(data, options)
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
