"""From the pixels that never reach the set to the stable periodic orbits that hold them."""

from __future__ import annotations

from typing import TYPE_CHECKING

import numpy as np

from ... import checks
from ...running import diagnostics
from ...running.pool import Pool
from ...running.starts import draw_many, pixels
from ...running.study import Study
from ...systems.grid import Grid
from ...systems.maps import Map
from ...systems.regions import Region, without_lag
from ..first_passage.exact import passage_times
from .finder import Chain, Finder

if TYPE_CHECKING:
    from pandas import DataFrame

COLUMNS = {"x": float, "y": float, "area": float, "period": int, "residue": float, "chain": int}


def find_islands(
    system: Map,
    region: Region,
    grid: Grid,
    limit: float = 1e5,
    *,
    longest_period: int = 1000,
    workers: int | None = None,
    progress: bool = True,
) -> DataFrame:
    """The islands that the exact Poincaré-time map shows, largest first.

    Args:
        system: A map in two dimensions, with its inverse.
        region: The set. Only islands that keep clear of it are found.
        grid: The pixels from which to search.
        limit: A pixel that has not met the set in so many backward steps may be on an island.
        longest_period: The longest period that is looked for.
        workers: As in `recurrences`.
        progress: As in `recurrences`.

    Returns:
        A pandas table. Each row is a point (`x`, `y`) of a periodic orbit that Newton's method has
        found, with its `period`. Its `residue`, (2 - trace) / 4, lies between 0 and 1. `area` is
        that inside the outermost invariant curve found. Islands of one `chain` map to each other.

    >>> table = rt.find_islands(rt.StandardMap(), rt.Strip(0.1), rt.Grid(10), 1e3, longest_period=2)
    >>> table.period.tolist()
    [2, 2]
    """
    import pandas

    study = Study(system, (region,), backward=True)
    if system.dim != 2:
        raise ValueError(
            f"islands are bounded only in two dimensions, and this map has {system.dim}"
        )
    limit = checks.whole("limit", limit)
    longest_period = checks.whole("longest_period", longest_period, 1, 10**5)
    grid, points = pixels(system, grid, at=None)
    diagnostics.check_sets(study)
    times = passage_times(study, points, limit, Pool(workers, progress=progress))
    try:
        in_set = draw_many(system, without_lag(region), 16, [0])
    except ValueError:  # the set is unbounded, or very thin
        in_set = points[times == 0][:16]
    finder, stuck = Finder(system, region, longest_period, limit, in_set), np.isinf(times)
    _search(finder, grid.points(np.zeros(2)), stuck.reshape(grid.cells))

    kept: list[Chain] = []
    rows: list[tuple[float, ...]] = []
    for chain in sorted(finder.chains, key=lambda chain: -chain.area):
        if finder.is_inside(kept, chain.centres):
            continue
        kept.append(chain)
        in_view = finder.in_window(grid, chain.centres) | finder.encloses_each(chain, points[stuck])
        number = rows[-1][-1] + 1 if rows else 0
        for x, y in sorted(chain.centres[in_view][:, grid.axes].tolist()):
            rows.append((x, y, chain.area, len(chain.centres), chain.residue, number))
    return pandas.DataFrame(rows, columns=list(COLUMNS)).astype(COLUMNS)


def _search(finder: Finder, pixels: np.ndarray, stuck: np.ndarray) -> None:
    """Look for chains from each stuck pixel that none explains yet, the deepest pixels first."""
    from scipy import ndimage

    depth = ndimage.distance_transform_edt(np.pad(stuck, 1))[1:-1, 1:-1]
    unexplained = stuck.copy()
    for i, j in np.argwhere(stuck)[np.argsort(-depth[stuck], kind="stable")]:
        if not unexplained[i, j]:
            continue
        for chain in finder.chains_near(pixels[i, j]):
            covered = np.zeros_like(stuck)
            covered[unexplained] = finder.encloses(chain, pixels[unexplained])
            unexplained &= ~ndimage.binary_dilation(covered, np.ones((3, 3)))
        r = int(depth[i, j] / 2) + 1  # its neighbours would lead to the same chains
        unexplained[max(i - r, 0) : i + r + 1, max(j - r, 0) : j + r + 1] = False
