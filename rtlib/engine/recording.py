"""Counting points that were moved elsewhere, with the kernel's own set tests and counters."""

from collections.abc import Hashable, Sequence
from dataclasses import replace

import numpy as np

from ..systems.domain import Domain
from ..systems.grid import Grid
from ..systems.regions import Region, lag_of, without_lag
from .counter import Counter
from .kernel import WORD, Kernel, Track
from .tally import Orbits, Tally


class Recorder:
    """Each unbroken trajectory becomes an orbit, once its `transient` is over."""

    def __init__(
        self, domain: Domain, regions: Sequence[Region], grid: Grid | None, transient: int
    ) -> None:
        self._kernel = Kernel(domain, [without_lag(region) for region in regions], grid)
        self._sets, self._transient = len(regions), transient
        none = Orbits.fresh(np.empty((0, domain.dim)), self._sets)
        lags = [lag_of(region) for region in regions]
        self._counter = Counter(Tally.empty(none, grid.size if grid else 0), lags)
        self._rows: dict[Hashable, int] = {}  # of each trajectory that has not ended
        self._open: dict[Hashable, Orbits] = {}
        self._ended, self._just_ended = [none], [none]
        self._orbits = 0

    def add(self, name: Hashable, points: np.ndarray) -> None:
        """More points of the trajectory with this name. One that is not finite ends it."""
        points = np.ascontiguousarray(points)
        tested = self._kernel.move(points, 1)
        inside, missing = tested.words[:, 0].astype(bool), ~np.isfinite(points).all(axis=1)
        if missing[0]:
            self._end(name)
        edges = np.flatnonzero(np.diff(missing, prepend=True, append=True))
        for first, beyond in edges.reshape(-1, 2).tolist():
            seen = self._rows.get(name, 0)
            self._rows[name] = seen + beyond - first
            rows = slice(first + max(0, self._transient - seen), beyond)
            if rows.start < beyond:
                self._count(name, points[rows], inside[:, rows], tested.cells[:, rows])
            if beyond < len(points):
                self._end(name)

    def finish(self) -> Tally:
        if not self._orbits:
            where = " after the transient" if self._transient else ""
            raise ValueError(f"data holds no complete row of numbers{where}")
        return replace(self._counter.finish(), orbits=Orbits.joined(self._ended + self._just_ended))

    def _count(
        self, name: Hashable, points: np.ndarray, inside: np.ndarray, cells: np.ndarray
    ) -> None:
        if name not in self._open:
            self._open[name] = Orbits.fresh(points[:1].copy(), self._sets, first=self._orbits)
            self._orbits += 1
        whole_words = np.pad(inside, [(0, 0), (0, -len(points) % WORD)])
        words = np.packbits(whole_words, axis=1, bitorder="little").view("<u8")[..., None]
        track = Track(len(points), words, cells.reshape(-1, 1), lost=np.array([-1]))
        self._counter.add(self._open[name], track)
        self._open[name].point[:] = points[-1]

    def _end(self, name: Hashable) -> None:
        self._rows.pop(name, None)
        if name in self._open:
            self._just_ended.append(self._open.pop(name))
        if len(self._just_ended) > 1000:  # many tiny arrays would take much memory
            self._ended.append(Orbits.joined(self._just_ended))
            self._just_ended = []
