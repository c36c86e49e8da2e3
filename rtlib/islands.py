"""From the pixels that never reach the set to the stable periodic orbits that hold them."""

import math
from collections.abc import Iterator
from functools import reduce
from typing import Any, NamedTuple

import numpy as np

from . import checks
from .backward import poincare_time
from .grid import Grid
from .kernel import Kernel
from .maps import Map, check_system
from .orbits import orbit
from .sets import Region, without_lag

RETURNS = 1000  # points with which an invariant curve is traced
COLUMNS = {"x": float, "y": float, "area": float, "period": int, "residue": float, "chain": int}


class Chain(NamedTuple):
    centres: np.ndarray
    residue: float
    area: float  # of each island
    outline: np.ndarray  # of the first, relative to its centre


def find_islands(
    system: Map,
    region: Region,
    grid: Grid,
    limit: float = 1e5,
    *,
    longest_period: int = 1000,
    workers: int | None = None,
    progress: bool = True,
) -> Any:
    """A pandas table of the islands that the exact Poincaré-time map shows, largest first.

    Each row is a point (`x`, `y`) of a periodic orbit that Newton's method has found and whose
    `residue`, (2 - trace) / 4, lies between 0 and 1. `area` is that inside the outermost
    invariant curve found around it. Islands with the same `chain` are images of each other.
    """
    import pandas
    from scipy import ndimage

    check_system(system)
    if system.dim != 2:
        raise ValueError(
            f"islands are bounded only in two dimensions, and this map has {system.dim}"
        )
    finder = _Finder(
        system,
        region,
        checks.whole("longest_period", longest_period, 1, 10**5),
        checks.whole("limit", limit),
    )
    stuck = np.isinf(
        poincare_time(system, region, grid, limit, workers=workers, progress=progress).values
    )
    grid = grid.on(system.domain)
    pixels = grid.points(np.zeros(2))
    depth = ndimage.distance_transform_edt(np.pad(stuck, 1))[1:-1, 1:-1]
    unexplained = stuck.copy()
    for i, j in np.argwhere(stuck)[np.argsort(-depth[stuck], kind="stable")]:
        if not unexplained[i, j]:
            continue
        for chain in finder.chains_near(pixels[i, j]):
            covered = np.zeros_like(stuck)
            covered[unexplained] = finder.encloses(chain, pixels[unexplained])
            unexplained &= ~ndimage.binary_dilation(covered, np.ones((3, 3)))
        r = int(depth[i, j] / 2) + 1
        unexplained[max(i - r, 0) : i + r + 1, max(j - r, 0) : j + r + 1] = False

    kept: list[Chain] = []
    rows: list[tuple] = []
    for chain in sorted(finder.chains, key=lambda chain: -chain.area):
        if finder.is_inside(kept, chain.centres):
            continue
        kept.append(chain)
        cells = Kernel(system.domain, grid=grid)(chain.centres.copy(), 1)[1][
            0, : len(chain.centres)
        ]
        shown = chain.centres[:, grid.axes]
        near = (cells < grid.size) | finder.encloses_each(chain, pixels[stuck])
        number = rows[-1][-1] + 1 if rows else 0
        rows += [
            (*xy, chain.area, len(shown), chain.residue, number)
            for xy in sorted(shown[near].tolist())
        ]
    return pandas.DataFrame(rows, columns=list(COLUMNS)).astype(COLUMNS)


class _Finder:
    def __init__(self, system: Map, region: Region, longest: int, limit: int) -> None:
        self._limit = min(limit, 10**6)
        self._system, self._domain, self._longest = system, system.domain, longest
        self._kernel = Kernel(system, [without_lag(region)[0]])
        self._tried = np.empty((0, 2))
        self.chains: list[Chain] = []

    def chains_near(self, seed: np.ndarray) -> Iterator[Chain]:
        """New chains, from the periods with which the orbit of `seed` keeps returning near it."""
        try:
            points = orbit(self._system, seed, 32 * self._longest + 1)
        except ValueError:  # it escapes, so it is on no island
            return
        offsets, record = self._domain.offset(points, seed), np.inf
        periods = np.arange(1, self._longest + 1)
        spreads = np.hypot(*offsets.T)[np.outer(periods, np.arange(1, 33))].max(axis=1)
        for period, spread in zip(periods.tolist(), spreads, strict=True):
            if spread >= 0.8 * record:
                continue
            record, loop = spread, offsets[::period][:256]
            guesses = (
                seed
                + loop.mean(axis=0)
                + (loop[:16] - loop.mean(axis=0)) * np.linspace(0, 1, 16)[:, None]
            )
            for multiple in (1, 2):  # the centre may have doubled its period
                for centre in self._newton(guesses, multiple * period, max(spread, 1e-9)):
                    if chain := self._confirm(centre, multiple * period, max(spread, 1e-9)):
                        self.chains.append(chain)
                        yield chain
                        if self.encloses(chain, seed[None])[0]:
                            return

    def encloses(self, chain: Chain, points: np.ndarray) -> np.ndarray:
        return reduce(np.logical_or, self._members(chain, points))

    def is_inside(self, chains: list[Chain], centres: np.ndarray) -> bool:
        """Whether this orbit is a mere resonance inside an island of one of the chains."""
        offset = self._domain.offset
        return any(_inside(c.outline, offset(centres, c.centres[0])).any() for c in chains)

    def encloses_each(self, chain: Chain, points: np.ndarray) -> np.ndarray:
        return np.array([inside.any() for inside in self._members(chain, points)])

    def _members(self, chain: Chain, points: np.ndarray) -> Iterator[np.ndarray]:
        outline = self._domain.wrap(chain.centres[0] + chain.outline)
        for centre in chain.centres:
            yield _inside(self._domain.offset(outline, centre), self._domain.offset(points, centre))
            self._kernel(outline, 1)

    def _moved(self, points: np.ndarray, steps: int) -> np.ndarray:
        flat = self._domain.wrap(points).reshape(-1, 2)
        self._kernel(flat, steps)
        return flat.reshape(points.shape)

    def _newton(self, x: np.ndarray, period: int, size: float) -> np.ndarray:
        """The fixed points of f^period that these guesses lead to, if they may be stable."""
        h = max(1e-5 * size, 1e-11)
        stencil = h * np.array([[0, 0], [1, 0], [0, 1], [-1, 0], [0, -1]])[:, None]
        origin, found = x[0], [x[:0]]
        for _ in range(20):
            images = self._moved(x + stencil, period)
            miss = self._domain.offset(images[0], x)
            (a, c), (b, d) = self._domain.offset(images[1:3], images[3:]).transpose(0, 2, 1) / (
                2 * h
            )
            with np.errstate(all="ignore"):
                step = np.array(
                    [(d - 1) * miss[:, 0] - b * miss[:, 1], (a - 1) * miss[:, 1] - c * miss[:, 0]]
                )
                x = x - (step / ((a - 1) * (d - 1) - b * c)).T
            done = np.hypot(*miss.T) < 1e-12
            found.append(x[done & (np.abs(a + d) < 2.5)])
            if not len(x := x[~done & (np.hypot(*(x - origin).T) < 2 * size)]):
                break
        return self._domain.wrap(np.concatenate(found))

    def _confirm(self, centre: np.ndarray, period: int, size: float) -> Chain | None:
        if (
            not self._domain.holds(centre)
            or (np.abs(self._domain.offset(self._tried, centre)).max(axis=1) < 1e-9).any()
        ):
            return None
        centres = orbit(self._system, centre, period + 1)
        closed = np.abs(self._domain.offset(centres[1:], centre)).max(axis=1) < 1e-9
        centres = centres[: closed.argmax() + 1]  # the least period
        self._tried = np.concatenate([self._tried, centres])
        if not closed.any() or self.is_inside(self.chains, centres):
            return None
        monodromy = reduce(lambda m, point: self._system.jacobian(point) @ m, centres, np.eye(2))
        residue = (2 - np.trace(monodromy)) / 4
        if not 0 < residue < 1:
            return None

        (a, b), (c, d) = monodromy  # near the centre, orbits keep this quadratic form constant
        values, axes = np.linalg.eigh([[c, (d - a) / 2], [(d - a) / 2, -b]])
        ray, radii = axes[:, np.abs(values).argmin()], size * np.geomspace(1e-3, 30, 64)
        best = None
        for reach in (1.5, 1.1, None):
            if not (curves := self._curves(centres, radii[:, None] * ray)):
                break
            k, area, outline = max(curves, key=lambda curve: curve[1])
            if best is None or area > best.area:
                best = Chain(centres, float(residue), area, outline)
            radii = radii[k] * np.linspace(1, reach or 1, 64)
        return best

    def _curves(
        self, centres: np.ndarray, offsets: np.ndarray
    ) -> list[tuple[int, float, np.ndarray]]:
        """The starts that lie on an invariant curve round the first centre, clear of the set."""
        points = self._domain.wrap(centres[0] + offsets)
        tracks, clear = np.empty((len(points), 2 * RETURNS, 2)), self._domain.holds(points)
        for k in range(2 * RETURNS):
            tracks[:, k] = self._domain.offset(points, centres[0])
            # Sticky chaos can mimic a curve for a while, so trace it again after a long wait.
            returns = 1 + self._limit // len(centres) if k == RETURNS - 1 else 1
            words, _, lost = self._kernel(points, returns * len(centres))
            clear &= ~words[0].any(axis=0) & (lost < 0)
        curves, others = [], self._domain.offset(centres, centres[0])
        for k in np.flatnonzero(clear).tolist():
            outline, again = map(_outline, np.split(tracks[k], 2))
            if outline is None or again is None or abs(_area(again) / _area(outline) - 1) > 0.005:
                continue
            held = _inside(outline, others)
            if held[0] and held.sum() <= 2:  # after period doubling, two centres share an island
                curves.append((k, _area(outline) / int(held.sum()), outline))
        return curves


def _area(outline: np.ndarray) -> float:
    (x, y), (u, v) = outline.T, np.roll(outline, 1, axis=0).T
    return float(abs(x @ v - y @ u) / 2)


def _outline(track: np.ndarray) -> np.ndarray | None:
    """The points of a rotation on a closed curve, in order along it; None for anything else.

    If point n is the closest return to point 0, and point m the closest before that, then the
    neighbour of point k is point k + m modulo n.
    """
    values, axes = np.linalg.eigh(np.cov(track.T))
    if values[0] <= 1e-12 * values[1]:
        return None
    rounded = (track - track[0]) @ axes / np.sqrt(values)  # an ellipse becomes a circle, 8.9 round
    distance = np.hypot(*rounded.T)
    if (n := distance[1:].argmin() + 1) < 32 or math.gcd(n, m := distance[1:n].argmin() + 1) > 1:
        return None
    order = np.arange(n) * m % n
    edges = np.hypot(*(rounded[order] - rounded[np.roll(order, 1)]).T)
    return track[order] if edges.sum() < 16 and edges.max() < 0.5 else None


def _inside(outline: np.ndarray, points: np.ndarray) -> np.ndarray:
    from matplotlib.path import Path

    near = ((points >= outline.min(axis=0)) & (points <= outline.max(axis=0))).all(axis=1)
    near[near] = Path(outline).contains_points(points[near])
    return near
