"""The state of one replica of a splitting run, and its file."""

from __future__ import annotations

from dataclasses import dataclass, replace
from typing import TYPE_CHECKING

import numpy as np

from ..engine.counting import BINS, INSIDE, WAITING
from ..engine.tally import Orbits, Tally
from . import storage
from .bins import TAU, bin_of, this_long_or_longer
from .setup import Setup

if TYPE_CHECKING:
    from xarray import Dataset

EXTINCT = int(TAU[-1])  # what a replica has `reached` once none of its cycles is left
STRETCH_ITEMS = ("clock", "phase", "grace", "handover_grace")


@dataclass
class Replica:
    """One independent estimate of P(τ), with all that is needed to carry it on.

    Attributes:
        direct: The direct stage: its orbits, and the cycles that they have counted.
        handover: The Poincaré time at which the direct stage catches cycles for splitting.
        handover_grace: For each of its orbits, the steps until its present cycle is that old.
        population: The points of the open cycles.
        ancestor: For each of them, the number of the cycle of the direct stage that it stems from.
        delay: In the direct stage, the steps that each of them still has to go to the handover.
        survival: P at each TAU below `reached`.
        distinct: At each of those, the effective number of orbits that have parted.
        ancestors: At each of those, the effective number of ancestors that carry P.
        splitting_steps: The work done after the direct stage.
        reached: The Poincaré time of the population; 0 in the direct stage.
        weight: The probability that the population stands for.
    """

    direct: Tally
    handover: int
    handover_grace: np.ndarray
    population: np.ndarray
    ancestor: np.ndarray
    delay: np.ndarray
    survival: np.ndarray
    distinct: np.ndarray
    ancestors: np.ndarray
    splitting_steps: int = 0
    reached: int = 0
    weight: float = 0.0

    @classmethod
    def fresh(cls, starts: np.ndarray, handover: int) -> Replica:
        orbits = Orbits.fresh(starts, sets=1)
        return cls(
            direct=Tally.empty(replace(orbits, group=0 * orbits.group), cells=0, groups=1),
            handover=handover,
            handover_grace=np.zeros(len(starts), np.int64),
            population=starts[:0],
            ancestor=np.empty(0, np.int64),
            delay=np.empty(0, np.int64),
            survival=np.zeros(BINS),
            distinct=np.zeros(BINS),
            ancestors=np.zeros(BINS),
        )

    @property
    def counts(self) -> np.ndarray:
        """The direct stage's closed cycles, by bin."""
        return self.direct.times[0, 0, 0]


def to_dataset(setup: Setup, replicas: list[Replica]) -> Dataset:
    """The layout of docs/files.md."""
    members = 1 + max(len(replica.delay) for replica in replicas)
    rows = [_variables(replica, members) for replica in replicas]
    variables = {
        name: (("replica", *dims), np.array([row[name][1] for row in rows]))
        for name, (dims, _) in rows[0].items()
    }
    coords = {"replica": np.arange(len(replicas)), "tau": TAU, "stretch_item": list(STRETCH_ITEMS)}
    return storage.dataset(variables, coords, setup)


def _variables(replica: Replica, members: int) -> dict[str, tuple[tuple[str, ...], object]]:
    """Each variable's dimensions, and its values for one replica."""
    orbits, spare = replica.direct.orbits, members - len(replica.delay)
    stretch = np.column_stack([orbits.clock, orbits.phase, orbits.grace, replica.handover_grace])
    return {
        "size": ((), len(replica.delay)),
        "point": (("orbit", "coordinate"), orbits.point),
        "stretch": (("orbit", "stretch_item"), stretch),
        "counts": (("tau",), replica.counts),
        "population": (("member", "coordinate"), np.pad(replica.population, [(0, spare), (0, 0)])),
        "ancestor": (("member",), np.pad(replica.ancestor, (0, spare))),
        "delay": (("member",), np.pad(replica.delay, (0, spare))),
        "survival": (("tau",), replica.survival),
        "distinct": (("tau",), replica.distinct),
        "ancestors": (("tau",), replica.ancestors),
        "handover": ((), replica.handover),
        "direct_steps": ((), replica.direct.steps),
        "waited": ((), replica.direct.spent[0, 0, WAITING]),
        "splitting_steps": ((), replica.splitting_steps),
        "reached": ((), replica.reached),
        "weight": ((), replica.weight),
    }


def from_dataset(dataset: Dataset) -> list[Replica]:
    return [_replica(dataset.isel(replica=k)) for k in range(dataset.sizes["replica"])]


def _replica(stored: Dataset) -> Replica:
    values = {str(name): np.array(variable.values) for name, variable in stored.items()}
    clock, phase, grace, handover_grace = values["stretch"].T
    if values["stretch"].min() < 0 or phase.max() > INSIDE:  # the kernel checks no bounds
        raise ValueError("a replica's state is out of range")

    if "ancestors" not in values:
        values |= _guessed_ancestry(values)

    # The file does not keep the starts, which serve only to name an orbit that gets lost.
    direct = Replica.fresh(values["point"], 0).direct
    direct.orbits.clock[:, 0], direct.orbits.phase[:, 0] = clock, phase
    direct.orbits.grace[:, 0] = grace
    direct.times[0, 0, 0] = values["counts"]
    direct.spent[0, 0, WAITING] = values["waited"]
    return Replica(
        direct=replace(direct, steps=int(values["direct_steps"])),
        handover=int(values["handover"]),
        handover_grace=handover_grace.copy(),
        population=values["population"][: values["size"]],
        ancestor=values["ancestor"][: values["size"]],
        delay=values["delay"][: values["size"]],
        survival=values["survival"],
        distinct=values["distinct"],
        ancestors=values["ancestors"],
        splitting_steps=int(values["splitting_steps"]),
        reached=int(values["reached"]),
        weight=float(values["weight"]),
    )


def _guessed_ancestry(values: dict[str, np.ndarray]) -> dict[str, np.ndarray]:
    """Release 1.0.0 kept none. They are at least those that the direct stage saw last so long, and
    in the standard map no more than about a dozen distinct orbits share one."""
    distinct, lasted = values["distinct"], this_long_or_longer(values["counts"])
    ancestors = np.where(np.isinf(distinct), lasted, np.clip(lasted, distinct / 12, distinct))
    latest = ancestors[bin_of(max(values["reached"] - 1, 0))]
    return {
        "ancestors": ancestors,
        "ancestor": np.arange(len(values["delay"])) % max(1, int(latest)),
    }
