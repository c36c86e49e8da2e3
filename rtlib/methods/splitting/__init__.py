"""Rare-event splitting, or survival Monte Carlo (Frahm and Shepelyansky, arXiv:1302.2761).

A replica first runs directly, which gives P(τ) up to a handover time and catches the cycles
that reach it. It then follows those alone, replacing each that returns with a nudged copy of
one that has not, and multiplies P by the share that survives.
"""

from __future__ import annotations

from collections.abc import Iterator, Sequence
from functools import cached_property
from typing import TYPE_CHECKING, Self, overload

import numpy as np

from ... import checks, machine
from ...results import setup
from ...results.bins import TAU, bin_of
from ...results.estimate import samples_of_mean
from ...results.result import Result, warn_of_own_doubts
from ...results.setup import Setup
from ...results.storage import FilePath
from ...results.survival import Curve, Times
from ...running import diagnostics, rounds
from ...running.pool import Pool
from ...running.starts import Where
from ...running.study import Study
from ...systems.clocks import refuse_time
from ...systems.maps import Map
from ...systems.regions import Region
from . import replica
from .job import Plan, Splitting
from .replica import EXTINCT, LANES, Replica

if TYPE_CHECKING:
    from distributed import Client
    from xarray import Dataset

MIN_DISTINCT = 4  # orbits in a replica; with fewer, its copies are not separating
MIN_ANCESTORS = 25  # in all replicas together, for a counting error of at most 20 %

COLLAPSED = "beyond τ = .* collapsed"  # matches the doubt about too few ancestors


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
    clock: str = "steps",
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
        clock: Only "steps": this method cannot sum durations.

    >>> tail = rt.deep_tail(rt.StandardMap(), rt.Strip(0.1), until=1e4, steps=1e8, population=8)
    >>> p, error = tail.at(1e4)
    """
    refuse_time(clock, "deep_tail")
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
    copies = 8  # of a population, while it is resampled, sent and saved
    machine.check_memory("population", replicas * plan.max_catches * system.dim * 8 * copies)
    diagnostics.check_sets(study)

    job = Splitting.of(study, plan, until, replicas, starts)
    tail = Tail(*rounds.complete(job, pool, checkpoint, checkpoint_every))
    warn_of_own_doubts(tail)
    return tail


class Tail(Result):
    """P(τ) from rare-event splitting, from `deep_tail` or `load`: the mean of its replicas.

    τ is as for a `Run`. A tail is a `Survival`, and shows itself in a notebook.

    >>> tail = rt.deep_tail(rt.StandardMap(), rt.Strip(0.1), 1e3, steps=1e8, population=4)
    >>> tail.horizon >= 1000
    True
    """

    def __init__(self, setup: Setup, replicas: list[Replica]) -> None:
        super().__init__(setup)
        self._replicas = replicas

    def __repr__(self) -> str:
        return f"<Tail: {len(self._replicas)} replicas, τ up to {self.horizon:.3g}>"

    @property
    def steps(self) -> int:
        """The steps taken in both stages."""
        return sum(each.direct_steps + each.splitting_steps for each in self._replicas)

    @property
    def departure_rate(self) -> float:
        """Cycles for each step since the first visit, as for a run, from the direct stage."""
        cycles = sum(int(each.counts.sum()) for each in self._replicas)
        steps = sum(r.direct_steps - r.waited - r.orbits.steps_waiting for r in self._replicas)
        return cycles / steps if steps else np.nan

    @overload
    def distinct_orbits(self, tau: float) -> float: ...
    @overload
    def distinct_orbits(self, tau: Times) -> np.ndarray: ...
    def distinct_orbits(self, tau: float | Times) -> float | np.ndarray:
        """The effective size of a replica's population, on average.

        Copies that have not yet parted count as one. It is inf where the direct stage gave P.

        Args:
            tau: A time or an array of times.

        >>> print(tail.distinct_orbits(1))
        inf
        """
        return np.mean([each.distinct for each in self._replicas], axis=0)[bin_of(tau)]

    @classmethod
    def _merged(cls, tails: Sequence[Self]) -> Self:
        setups = [tail._setup for tail in tails]
        pooled = setup.merged(setups, may_differ=["replicas", "orbit_length"])
        replicas = [each for tail in tails for each in tail._replicas]
        return cls(pooled | {"replicas": len(replicas)}, replicas)

    def _dataset(self) -> Dataset:
        return replica.to_dataset(self._replicas)

    def _own_doubts(self) -> Iterator[str]:
        if self._curve.trusted < self.horizon:
            yield (
                f"beyond τ = {self._curve.trusted:.3g} the population has collapsed onto too few "
                "ancestors: P may be far too low there, and its error too. Raise `population`"
            )
        if not self.horizon:
            yield (
                f"a replica closed no cycle of {self._set_label()}, so nothing is resolved: raise "
                "`steps`, unless the orbits never reach the set"
            )
        elif all(each.reached == EXTINCT for each in self._replicas):
            yield (
                f"no cycle of {self._set_label()} lasted beyond τ = {self.horizon:.3g}: the tail "
                "ends there, or `population` is too small"
            )

    def _facts(self) -> dict[str, str]:
        return super()._facts() | {"steps": f"{self.steps:.3g} in {len(self._replicas)} replicas"}

    @cached_property
    def _curve(self) -> Curve:
        curves = np.array([each.survival for each in self._replicas])
        reached = min(each.reached for each in self._replicas)
        used = (TAU > 0) & (reached > TAU) & curves.any(axis=0)
        used &= all(each.counts.any() for each in self._replicas)  # else one of them knows nothing
        samples = samples_of_mean(curves[:, used])

        # Ancestors are independent. If replica r gives the share s_r of P, through N_r ancestors,
        # then the variance of ln P is (1 - P) Σ s_r² / N_r.
        ancestors = np.array([each.ancestors[used] for each in self._replicas])
        shares = curves[:, used] / curves[:, used].sum(axis=0)
        inverse_count = (shares**2 / np.maximum(ancestors, 1)).sum(axis=0)
        counting = np.maximum.accumulate(inverse_count * (1 - samples[0]))

        tau = TAU[used]
        parted = (self.distinct_orbits(tau) >= MIN_DISTINCT) | (samples[0] == 1)
        enough = parted & (counting <= 1 / MIN_ANCESTORS)
        trusted = np.inf if enough.all() else tau[np.logical_and.accumulate(enough)].max(initial=0)
        return Curve(tau, samples, counting, float(trusted))
