"""What the replicas of a splitting run mean."""

from collections.abc import Sequence
from functools import cached_property, reduce
from operator import add
from typing import overload

import numpy as np

from . import replica, setup, storage
from .bins import TAU, bin_of
from .estimate import leave_one_out
from .replica import EXTINCT, Replica
from .setup import Setup
from .survival import Curve, Survival, Times

FEWEST_DISTINCT = 4  # orbits in a replica
FEWEST_ANCESTORS = 25  # in all replicas together

COLLAPSED = "beyond τ = .* collapsed"  # matches the doubt about too few ancestors


class Tail(Survival):
    """P(τ) from rare-event splitting, from `deep_tail` or `load`: the mean of its replicas.

    τ is as for a `Run`. A tail is a `Survival`, and shows itself in a notebook.

    >>> tail = rt.deep_tail(rt.StandardMap(), rt.Strip(0.1), 1e3, steps=1e8, population=4)
    >>> tail.horizon >= 1000
    True
    """

    def __init__(self, setup: Setup, replicas: list[Replica]) -> None:
        self._setup, self._replicas = setup, replicas

    def __repr__(self) -> str:
        return f"<Tail: {len(self._replicas)} replicas, τ up to {self.horizon:.3g}>"

    @property
    def parameters(self) -> Setup:
        """The map, set, settings and seed, as plain data."""
        return setup.plain(self._setup)

    @property
    def steps(self) -> int:
        """The steps taken in both stages."""
        return sum(each.direct.steps + each.splitting_steps for each in self._replicas)

    @property
    def departure_rate(self) -> float:
        """As for a run, from the direct stage."""
        return reduce(add, (each.direct for each in self._replicas)).departure_rate()

    @property
    def doubts(self) -> tuple[str, ...]:
        """What is doubtful about the tail or its map, in the words of the warnings."""
        doubts, region = list(self._setup.get("doubts", [])), self._facts()["set"]
        if self._curve.trusted < self.horizon:
            doubts.append(
                f"beyond τ = {self._curve.trusted:.3g} the population has collapsed onto too few "
                "ancestors: P may be far too low there, and its error too. Raise `population`"
            )
        if not self.horizon:
            doubts.append(
                f"a replica closed no cycle of {region}, so nothing is resolved: raise `steps`, "
                "unless the orbits never reach the set"
            )
        elif all(each.reached == EXTINCT for each in self._replicas):
            doubts.append(
                f"no cycle of {region} lasted beyond τ = {self.horizon:.3g}: the tail ends "
                "there, or `population` is too small"
            )
        return tuple(doubts)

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

    def save(self, path: storage.FilePath) -> None:
        """Write the tail to the netCDF file `path`, which `load` opens and which is a checkpoint.

        >>> tail.save("tail.nc")
        """
        storage.save(replica.to_dataset(self._setup, self._replicas), path)

    def _facts(self) -> dict[str, str]:
        return {
            "map": setup.map_label(self._setup),
            "set": setup.set_label(self._setup["sets"][0]),
            "steps": f"{self.steps:.3g} in {len(self._replicas)} replicas",
        }

    @cached_property
    def _curve(self) -> Curve:
        curves = np.array([each.survival for each in self._replicas])
        reached = min(each.reached for each in self._replicas)
        used = (TAU > 0) & (reached > TAU) & curves.any(axis=0)
        used &= all(each.counts.any() for each in self._replicas)  # else one of them knows nothing
        replicas_in_sample = leave_one_out(np.ones((len(curves), 1)))
        samples = leave_one_out(curves[:, used]) / replicas_in_sample

        # The share of P that each ancestor carries is independent of the others' shares.
        ancestors = np.array([each.ancestors[used] for each in self._replicas])
        shares = curves[:, used] / curves[:, used].sum(axis=0)
        inverse_count = (shares**2 / np.maximum(ancestors, 1)).sum(axis=0)
        counting = np.maximum.accumulate(inverse_count * (1 - samples[0]))

        tau = TAU[used]
        parted = (self.distinct_orbits(tau) >= FEWEST_DISTINCT) | (samples[0] == 1)
        enough = parted & (counting <= 1 / FEWEST_ANCESTORS)
        trusted = np.inf if enough.all() else tau[np.logical_and.accumulate(enough)].max(initial=0)
        return Curve(tau, samples, counting, float(trusted))


def merge(tails: Sequence[Tail]) -> Tail:
    pooled = setup.merged([tail._setup for tail in tails], may_differ=["replicas", "orbit_length"])
    replicas = [each for tail in tails for each in tail._replicas]
    return Tail(pooled | {"replicas": len(replicas)}, replicas)
