"""Stable periodic orbits near a point, and the invariant curves round them."""

from collections.abc import Iterator
from functools import reduce
from typing import NamedTuple

import numpy as np

from ...engine.kernel import Kernel
from ...running import stepping
from ...systems.grid import Grid
from ...systems.maps import Map
from ...systems.regions import Region, without_lag
from . import outlines

RETURNS = 1000  # points with which an invariant curve is traced
SAME = 1e-9  # points nearer than this are one


class Chain(NamedTuple):
    """The islands round one stable periodic orbit.

    Attributes:
        centres: The points of the periodic orbit.
        residue: Greene's residue, (2 - trace of the monodromy matrix) / 4.
        area: The area of each island.
        outline: The outermost curve of the first island, relative to its centre.
    """

    centres: np.ndarray
    residue: float
    area: float
    outline: np.ndarray


class Curve(NamedTuple):
    """An invariant curve, and the number of the start that lies on it."""

    start: int
    area: float
    outline: np.ndarray


class Finder:
    """Searches for stable periodic orbits, and collects their island `chains`."""

    def __init__(
        self, system: Map, region: Region, longest: int, limit: int, in_set: np.ndarray
    ) -> None:
        """`in_set` are some points of the set. A curve round them bounds no island."""
        self._in_set = in_set
        self._system, self._domain = system, system.domain
        self._longest, self._limit = longest, min(limit, 10**6)
        self._kernel = Kernel(system, [without_lag(region)])
        self._tried = np.empty((0, 2))
        self.chains: list[Chain] = []

    def chains_near(self, seed: np.ndarray) -> Iterator[Chain]:
        """New chains, from the periods with which the orbit of `seed` keeps returning near it."""
        try:
            offsets = self._domain.offset(self._orbit(seed, 32 * self._longest + 1), seed)
        except ValueError:  # it escapes, so it is on no island
            return
        for period, spread in self._promising_periods(offsets):
            loop = offsets[::period][:256]
            middle = loop.mean(axis=0)
            guesses = seed + middle + (loop[:16] - middle) * np.linspace(0, 1, 16)[:, None]
            for multiple in period, 2 * period:  # the centre may have doubled its period
                for centre in self._newton(guesses, multiple, spread):
                    if chain := self._confirm(centre, multiple, spread):
                        self.chains.append(chain)
                        yield chain
                        if self.encloses(chain, seed[None])[0]:
                            return

    def encloses(self, chain: Chain, points: np.ndarray) -> np.ndarray:
        """For each point, whether some island of the chain holds it."""
        return reduce(np.logical_or, self._members(chain, points))

    def encloses_each(self, chain: Chain, points: np.ndarray) -> np.ndarray:
        """For each island of the chain, whether it holds some point."""
        return np.array([inside.any() for inside in self._members(chain, points)])

    def is_inside(self, chains: list[Chain], centres: np.ndarray) -> bool:
        """Whether this orbit is a mere resonance inside an island of one of the chains."""
        return any(
            outlines.inside(chain.outline, self._domain.offset(centres, chain.centres[0])).any()
            for chain in chains
        )

    def in_window(self, grid: Grid, points: np.ndarray) -> np.ndarray:
        return Kernel(self._domain, grid=grid).move(points.copy(), 1).cells[0] < grid.size

    def _promising_periods(self, offsets: np.ndarray) -> Iterator[tuple[int, float]]:
        """Each period whose first 32 returns stay a fifth nearer than those of any shorter one."""
        periods = np.arange(1, self._longest + 1)
        spreads = np.hypot(*offsets.T)[np.outer(periods, np.arange(1, 33))].max(axis=1)
        record = np.inf
        for period, spread in zip(periods.tolist(), spreads, strict=True):
            if spread < 0.8 * record:
                record = spread
                yield period, max(spread, SAME)

    def _members(self, chain: Chain, points: np.ndarray) -> Iterator[np.ndarray]:
        offset = self._domain.offset
        outline = self._domain.wrap(chain.centres[0] + chain.outline)
        for centre in chain.centres:
            yield outlines.inside(offset(outline, centre), offset(points, centre))
            self._kernel.move(outline, 1)

    def _orbit(self, start: np.ndarray, steps: int) -> np.ndarray:
        start = self._system.admit("start", start)
        return stepping.path(self._kernel, start[None], steps)[:, 0]

    def _newton(self, guesses: np.ndarray, period: int, size: float) -> np.ndarray:
        """The fixed points of f^period that these guesses lead to, if they may be stable."""
        points, found = guesses, [guesses[:0]]
        for _ in range(20):
            miss, slopes = self._linearised(points, period, h=max(1e-5 * size, 1e-11))
            points = points - _newton_step(miss, slopes)

            converged = np.hypot(*miss.T) < 1e-12
            may_be_stable = np.abs(np.trace(slopes, axis1=1, axis2=2)) < 2.5  # 2, and a margin
            found.append(points[converged & may_be_stable])

            still_near = np.hypot(*(points - guesses[0]).T) < 2 * size
            points = points[~converged & still_near]
            if not len(points):
                break
        return self._domain.wrap(np.concatenate(found))

    def _linearised(
        self, points: np.ndarray, steps: int, h: float
    ) -> tuple[np.ndarray, np.ndarray]:
        """For each point x: f^steps(x) - x, and the Jacobian by central differences."""
        stencil = h * np.array([[0, 0], [1, 0], [0, 1], [-1, 0], [0, -1]])
        images = self._domain.wrap(points + stencil[:, None])
        self._kernel.move(images.reshape(-1, 2), steps)
        middle, right, up, left, down = images
        columns = self._domain.offset(right, left), self._domain.offset(up, down)
        return self._domain.offset(middle, points), np.stack(columns, axis=-1) / (2 * h)

    def _confirm(self, centre: np.ndarray, period: int, size: float) -> Chain | None:
        """The chain of this periodic point, if it is new, stable and ringed by invariant curves."""
        if not self._domain.holds(centre) or self._same(self._tried, centre).any():
            return None
        centres = self._orbit(centre, period + 1)
        closed = self._same(centres[1:], centre)
        centres = centres[: closed.argmax() + 1]  # the least period
        self._tried = np.concatenate([self._tried, centres])
        if not closed.any() or self.is_inside(self.chains, centres):
            return None

        monodromy = reduce(lambda m, point: self._system.jacobian(point) @ m, centres, np.eye(2))
        residue = float((2 - np.trace(monodromy)) / 4)
        if not 0 < residue < 1:
            return None
        curve = self._outermost_curve(centres, _long_axis(monodromy), size)
        return curve and Chain(centres, residue, curve.area, curve.outline)

    def _same(self, points: np.ndarray, point: np.ndarray) -> np.ndarray:
        return np.abs(self._domain.offset(points, point)).max(axis=1) < SAME

    def _outermost_curve(self, centres: np.ndarray, ray: np.ndarray, size: float) -> Curve | None:
        """Search along the ray: widely at first, then twice just beyond the best so far."""
        best, radii = None, size * np.geomspace(1e-3, 30, 64)
        for next_reach in 1.5, 1.1, 1.0:
            if not (curves := self._curves(centres, radii[:, None] * ray)):
                break
            largest = max(curves, key=lambda curve: curve.area)
            if best is None or largest.area > best.area:
                best = largest
            radii = radii[largest.start] * np.linspace(1, next_reach, 64)
        return best

    def _curves(self, centres: np.ndarray, offsets: np.ndarray) -> list[Curve]:
        """The starts that lie on an invariant curve round the first centre, clear of the set."""
        points = self._domain.wrap(centres[0] + offsets)
        tracks = np.empty((len(points), 2 * RETURNS, 2))
        clear = self._domain.holds(points)
        for k in range(2 * RETURNS):
            tracks[:, k] = self._domain.offset(points, centres[0])
            # Sticky chaos can mimic a curve for a while, so trace it again after a long wait.
            returns = 1 + self._limit // len(centres) if k == RETURNS - 1 else 1
            track = self._kernel.move(points, returns * len(centres))
            clear &= ~track.words[0].any(axis=0) & (track.lost < 0)

        curves = []
        for k in np.flatnonzero(clear).tolist():
            outline, again = map(outlines.ordered, np.split(tracks[k], 2))
            if outline is None or again is None:
                continue
            steady = abs(outlines.area(again) / outlines.area(outline) - 1) <= 0.005
            held = outlines.inside(outline, self._domain.offset(centres, centres[0]))
            if outlines.inside(outline, self._domain.offset(self._in_set, centres[0])).any():
                continue
            if steady and held[0] and held.sum() <= 2:  # after period doubling, two share an island
                curves.append(Curve(k, outlines.area(outline) / int(held.sum()), outline))
        return curves


def _newton_step(miss: np.ndarray, slopes: np.ndarray) -> np.ndarray:
    """Solve (J - 1) step = miss by Cramer's rule, which gives NaN where a solver would raise."""
    (a, b), (c, d) = np.moveaxis(slopes - np.eye(2), 0, -1)
    miss_x, miss_y = miss.T
    with np.errstate(all="ignore"):
        return (np.array([d * miss_x - b * miss_y, a * miss_y - c * miss_x]) / (a * d - b * c)).T


def _long_axis(monodromy: np.ndarray) -> np.ndarray:
    """The direction in which the ellipses round a stable point are longest."""
    (a, b), (c, d) = monodromy
    conserved_form = [[c, (d - a) / 2], [(d - a) / 2, -b]]
    values, axes = np.linalg.eigh(conserved_form)
    return axes[:, np.abs(values).argmin()]
