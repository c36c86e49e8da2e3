"""Open systems: an ensemble is followed until it leaves."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import replace
from typing import TYPE_CHECKING

from numpy.typing import ArrayLike

from .. import checks
from ..results.escape import MOST_KEPT, Escape
from ..results.storage import FilePath
from ..running import rounds
from ..running.hitting import Hitting
from ..running.pool import Pool
from ..running.starts import Where, pixels, whole_domain
from ..running.study import Study
from ..systems.grid import Grid
from ..systems.maps import Map
from ..systems.regions import Region, as_list

if TYPE_CHECKING:
    from distributed import Client

ORBITS = 10**6


def escape(
    system: Map,
    exits: Region | Sequence[Region],
    starts: Where | Grid = None,
    orbits: float | None = None,
    limit: float = 1e5,
    seed: int = 0,
    workers: int | None = None,
    client: Client | None = None,
    progress: bool = True,
    checkpoint: FilePath | None = None,
    checkpoint_every: float = 60,
    *,
    at: ArrayLike | None = None,
) -> Escape:
    """Follow an ensemble until each orbit meets an exit or leaves the domain.

    The escape time is the first step t ≥ 0 at which it has, so it is 0 for a start in an exit.

    Args:
        system: The map.
        exits: A set, or a list of them, which may be empty. Leaving the domain is one more exit.
        starts: A set to draw from evenly, an array of points, or a grid for pictures. By default
            it is the whole domain.
        orbits: How many to draw from a set: 1e6 by default. A larger number extends a checkpoint.
            Beyond 2^24, the single times are not kept, and memory does not grow.
        limit: The last step that is looked at.
        seed: Decides the starts, and a noisy map's draws.
        workers: As in `recurrences`.
        client: As in `recurrences`.
        progress: As in `recurrences`.
        checkpoint: As in `recurrences`.
        checkpoint_every: As in `recurrences`.
        at: For a grid in more than two dimensions, the other coordinates: a point, or one for each
            cell. A cell whose point is NaN, as where the energy forbids it, is outside the domain.

    >>> out = rt.escape(rt.CatMap(), rt.Ball((0.3, 0.6), 0.1), orbits=1e5)
    >>> round(out.rate(10, 100).value, 2)  # near the hole's area
    0.03
    """
    study, pool = Study(system, tuple(as_list(exits, "exits", 0))), Pool(workers, client, progress)
    limit, seed = checks.whole("limit", limit, 0), checks.seed(seed)
    count = ORBITS if orbits is None else checks.whole("orbits", orbits)
    study.refuse_lags("an exit")
    study.check_regions()
    if at is not None and not isinstance(starts, Grid):
        raise ValueError("at is only for starts=rt.Grid(...)")

    if starts is None or isinstance(starts, Region):
        region = starts or whole_domain(system, "pass starts=")
        job = Hitting.of("escape", study, region, count, limit, seed, keep=count <= MOST_KEPT)
    else:
        grid, given = (
            pixels(system, starts, at, False) if isinstance(starts, Grid) else (None, starts)
        )
        points = system.admit("starts", given, strict=False).reshape(-1, system.dim)
        if orbits not in (None, len(points)):
            raise ValueError(f"orbits={orbits:g}, but starts holds {len(points)} points")
        job = Hitting.of("escape", study, points, len(points), limit, seed)
        job = replace(job, setup=job.setup | {"grid": grid.describe() if grid else None})
    return Escape(*rounds.complete(job, pool, checkpoint, checkpoint_every))
