"""Rare-event splitting, or survival Monte Carlo (Frahm and Shepelyansky, arXiv:1302.2761).

A replica first runs directly, which gives P(τ) up to a handover time and catches the cycles
that reach it. It then follows those alone, replacing each that returns with a nudged copy of
one that has not, and multiplies P by the share that survives.
"""

from __future__ import annotations

from typing import TYPE_CHECKING

from ... import checks, machine
from ...results.result import warn_of_own_doubts
from ...results.storage import FilePath
from ...running import diagnostics, rounds
from ...running.pool import Pool
from ...running.starts import Where
from ...running.study import Study
from ...systems.maps import Map
from ...systems.regions import Region
from .job import Plan, Splitting
from .replica import LANES
from .tail import Tail

if TYPE_CHECKING:
    from distributed import Client


def deep_tail(
    system: Map,
    region: Region,
    until: float,
    seed: int = 0,
    workers: int | None = None,
    client: Client | None = None,
    progress: bool = True,
    checkpoint: FilePath | None = None,
    checkpoint_every: float = 60,
    *,
    replicas: int = 8,
    population: int = 128,
    steps: float = 1e10,
    nudge: float = 1e-12,
    starts: Where = None,
    transient: float = 0,
) -> Tail:
    """P(τ) far beyond the reach of a direct run of the same cost, by rare-event splitting.

    τ is as in `recurrences`. The method needs chaos inside the traps, so that copies part.

    Args:
        system: The map.
        region: The set.
        until: The longest τ. A larger one extends a checkpoint.
        seed: Decides the starts, the nudges and a noisy map's draws.
        workers: As in `recurrences`. Each replica keeps one busy.
        client: As in `recurrences`.
        progress: As in `recurrences`.
        checkpoint: As in `recurrences`.
        checkpoint_every: As in `recurrences`.
        replicas: The number of independent estimates, from whose scatter the error comes.
        population: The cycles that each follows at τ = 1e7: more before and fewer after, as τ^-3/4.
        steps: Those of the direct stage, which supplies the cycles, in all replicas together.
        nudge: How far a copy may be moved, as a share of each range.
        starts: As in `recurrences`.
        transient: As in `recurrences`.

    >>> tail = rt.deep_tail(rt.StandardMap(), rt.Strip(0.1), until=1e4, steps=1e8, population=8)
    >>> p, error = tail.at(1e4)
    """
    study, pool = Study(system, (region,)), Pool(workers, client, progress)
    until, seed = checks.whole("until", until, 2, 10**15), checks.seed(seed)
    replicas = checks.whole("replicas", replicas, 2, 4096)
    if not 1e-15 <= checks.real("nudge", nudge) <= 1e-3:
        raise ValueError(f"nudge must be from 1e-15 to 1e-3, not {nudge!r}")
    plan = Plan(
        population=checks.whole("population", population, 1, 2**20),
        orbit_length=-(-checks.whole("steps", steps) // (replicas * LANES)),
        nudge=float(nudge),
        seed=seed,
        transient=checks.whole("transient", transient, 0),
    )
    machine.check_memory("population", replicas * plan.max_catches * system.dim * 64)
    diagnostics.check_sets(study)

    job = Splitting.of(study, plan, until, replicas, starts)
    tail = Tail(*rounds.complete(job, pool, checkpoint, checkpoint_every))
    warn_of_own_doubts(tail)
    return tail
