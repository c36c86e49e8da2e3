"""The paper's formula as a method: P(τ) = μ(S_τ) / μ(D), from points spread evenly."""

from __future__ import annotations

from dataclasses import replace
from typing import TYPE_CHECKING

from .. import checks
from ..results.level_sets import LevelSets
from ..results.storage import FilePath
from ..running import rounds, thinning
from ..running.hitting import Hitting
from ..running.pool import Pool
from ..running.starts import draw_many, whole_domain
from ..running.study import Study
from ..systems.maps import Map
from ..systems.regions import Region

if TYPE_CHECKING:
    from distributed import Client


def level_sets(
    system: Map,
    region: Region,
    limit: float = 1e5,
    points: float = 1e6,
    seed: int = 0,
    workers: int | None = None,
    client: Client | None = None,
    progress: bool = True,
    checkpoint: FilePath | None = None,
    checkpoint_every: float = 60,
    *,
    thin_from: float | None = None,
) -> LevelSets:
    """P(τ) from volumes, for cycles that are drawn evenly from the departure-set D.

    If a map keeps the uniform measure, the points that first reach the set after exactly τ steps
    have the volume μ(D) P(τ). The samples are independent, nothing is nudged, and nearly all the
    steps go to long cycles. τ is as in `recurrences`.

    Args:
        system: A map that keeps the uniform measure on bounded ranges. It needs no inverse.
        region: The set.
        limit: The longest τ. P is twice as precise at half the limit as at the limit itself.
        points: How many. A larger number extends a checkpoint.
        seed: Decides the points, and a noisy map's draws.
        workers: As in `recurrences`.
        client: As in `recurrences`.
        progress: As in `recurrences`.
        checkpoint: As in `recurrences`.
        checkpoint_every: As in `recurrences`.
        thin_from: The age from which only a random few of the orbits that look regular are
            followed, with more weight. By default it is 4096 if a hundredth of the points look
            regular, and otherwise never. Set it when a few regular orbits take most of the time.

    >>> curve = rt.level_sets(rt.StandardMap(), rt.Strip(0.1), limit=1e4, points=1e5)
    >>> p, error = curve.at(1000)
    """
    study, pool = Study(system, (region,)), Pool(workers, client, progress)
    limit, count = checks.whole("limit", limit), checks.whole("points", points, 16)
    everywhere = whole_domain(system, "level sets need finite ranges=")
    if not system.measure.uniform:
        raise ValueError(
            f"{system!r} does not keep the uniform measure, so its P(τ) is no ratio of volumes: "
            "use rt.recurrences"
        )
    study.refuse_lags("the set of level_sets; use curve.lagged(lag)")
    study.check_regions()

    job = Hitting.of("level_sets", study, everywhere, count, limit, checks.seed(seed), keep=False)
    if thin_from is not None:
        job = replace(job, setup=job.setup | {"thinning": thinning.checked_age(system, thin_from)})
    elif limit > thinning.FIRST_AGE:
        pilot = draw_many(system, everywhere, thinning.PILOT, [0])
        worthwhile = thinning.is_worthwhile(study.kernel(), system, pilot)
        job = replace(job, setup=job.setup | {"thinning": thinning.FIRST_AGE if worthwhile else 0})
    setup, state = rounds.complete(job, pool, checkpoint, checkpoint_every)
    curve = LevelSets(setup, state)
    checks.warn_of(curve.doubts, but=setup.get("doubts", []))
    return curve
