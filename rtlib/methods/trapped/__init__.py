"""True cycles with τ in a window: which orbits make a feature of P(τ)?"""

from __future__ import annotations

from typing import TYPE_CHECKING

from ... import checks
from ...results.setup import OTHER_ARITHMETIC
from ...results.storage import FilePath
from ...running import diagnostics, rounds
from ...running.pool import Pool
from ...running.starts import Where, orbit_starts
from ...running.study import Study
from ...systems.clocks import refuse_time
from ...systems.maps import Map
from ...systems.regions import Region
from .cycles import Cycles
from .search import Search

if TYPE_CHECKING:
    from distributed import Client

__all__ = ["Cycles", "trapped"]


def trapped(
    system: Map,
    region: Region,
    between: tuple[float, float],
    count: int = 100,
    seed: int = 0,
    workers: int | None = None,
    client: Client | None = None,
    progress: bool = True,
    checkpoint: FilePath | None = None,
    checkpoint_every: float = 60,
    *,
    orbits: int | None = None,
    starts: Where = None,
    transient: float = 1e4,
    steps: float = 1e12,
    clock: str = "steps",
) -> Cycles:
    """Cycles whose τ lies in a window, each as likely as it is in a run of `recurrences`.

    They are the first to begin on long orbits, not the first to end, so short ones gain nothing.
    Nothing is nudged: the orbit from each start returns after exactly its τ. Finding them takes
    about count / (departure rate × P) steps.

    Args:
        system: A map without noise.
        region: The set.
        between: The least and the greatest τ.
        count: How many cycles.
        seed: Decides the starts.
        workers: As in `recurrences`.
        client: As in `recurrences`.
        progress: As in `recurrences`.
        checkpoint: As in `recurrences`. A larger `count` or `steps` extends it.
        checkpoint_every: As in `recurrences`.
        orbits: As in `recurrences`.
        starts: As in `recurrences`. Starts in the whole domain give cycles drawn evenly from the
            departure-set, as in `level_sets`.
        transient: The steps of each orbit that are dropped first, so that it forgets its start.
        steps: After so many in all, give up with a warning.
        clock: Only "steps": this method cannot sum durations.

    >>> cycles = rt.trapped(rt.StandardMap(), rt.Strip(0.1), between=(1e3, 1e4), count=10)
    >>> path = rt.orbit(rt.StandardMap(), cycles.starts[0], cycles.times[0] + 1)
    >>> rt.Strip(0.1).contains(path).argmax() == cycles.times[0]
    np.True_
    """
    refuse_time(clock, "trapped")
    study, pool = Study(system, (region,)), Pool(workers, client, progress)
    if system.noisy:
        raise ValueError(f"{system!r} draws random numbers, so a start does not decide its cycle")
    low, high = (checks.whole("between", end) for end in checks.reals("between", between, 2))
    if low > high:
        raise ValueError(f"between must be (low, high) with low ≤ high, not {between!r}")
    count, seed = checks.whole("count", count, 1, 10**7), checks.seed(seed)
    dropped, steps = checks.whole("transient", transient, 0), checks.whole("steps", steps)
    chosen = orbit_starts(system, starts, orbits, seed)
    diagnostics.check_sets(study)

    setup = chosen.added_to(study.describe("trapped"), system, seed)
    setup |= {"orbits": len(chosen.points), "between": [low, high], "transient": dropped}
    job = Search(study, setup, count, chosen.points, low, high, dropped, steps)
    setup, state = rounds.complete(job, pool, checkpoint, checkpoint_every)
    found = job.earliest(state)[:count]
    if len(found) < count:
        checks.warn(
            f"only {len(found)} of {count} cycles with {low:g} ≤ τ ≤ {high:g} were found in "
            f"steps={steps:g}: raise that, or widen the window"
        )
    cycles = Cycles(system, found.start, found.tau)
    if OTHER_ARITHMETIC in setup.get("doubts", []):
        cycles._unrepeatable = job.unrepeatable(found)
    return cycles
