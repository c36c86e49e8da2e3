"""The state of one replica of a splitting run."""

from __future__ import annotations

from dataclasses import dataclass
from typing import TYPE_CHECKING, Annotated

import numpy as np

from ...engine.counting import BINS, LONGEST, PHASES
from ...engine.state import Stored, Table
from ...engine.tally import Orbits
from ...legacy.arrays import with_ancestry
from ...results import codec
from ...results.bins import TAU
from ...results.setup import Setup

if TYPE_CHECKING:
    from xarray import Dataset

LANES = 64  # orbits in a replica's direct stage
EXTINCT = int(TAU[-1])  # what a replica has `reached` once none of its cycles is left
STRETCH_ITEMS = ("clock", "phase", "grace", "handover_grace")  # as files name them
CLOCK, PHASE, LAG_REMAINING, STEPS_TO_HANDOVER = range(4)


@dataclass(frozen=True)
class Population(Table):
    """Open cycles, all of the same Poincaré time once their delays have passed.

    Attributes:
        point: Where each is.
        ancestor: The number of the cycle of the direct stage that it descends from.
        delay: During the direct stage, the steps that it still has to go to the handover.
    """

    point: Annotated[np.ndarray, Stored("population", "member coordinate", dtype=float)]
    ancestor: Annotated[np.ndarray, Stored("ancestor", "member")]
    delay: Annotated[np.ndarray, Stored("delay", "member", below=LONGEST)]


@dataclass
class Replica:
    """One independent estimate of P(τ), with all that is needed to carry it on.

    Attributes:
        handover: The Poincaré time at which the direct stage catches cycles for splitting.
        point: Where the orbits of the direct stage are.
        stretch: Their open stretches. The columns are CLOCK, PHASE and LAG_REMAINING, as in
            `Orbits`, and the STEPS_TO_HANDOVER of each orbit's present cycle.
        counts: The direct stage's closed cycles, by bin.
        population: The cycles that are being split.
        survival: P at each TAU below `reached`.
        distinct: At each of those times, the effective number of orbits that have separated.
        ancestors: At each of those times, the effective number of ancestors that carry P.
        direct_steps: The work done in the direct stage.
        waited: The steps before their first visit, of those of its orbits that have made one.
        splitting_steps: The work done after the direct stage.
        reached: The Poincaré time of the population; 0 in the direct stage.
        weight: The probability that the population stands for.
    """

    handover: Annotated[int, Stored("handover")]
    point: Annotated[np.ndarray, Stored("point", "orbit coordinate", dtype=float)]
    stretch: Annotated[np.ndarray, Stored("stretch", "orbit stretch_item", below=LONGEST)]
    counts: Annotated[np.ndarray, Stored("counts", "tau")]
    population: Population
    survival: Annotated[np.ndarray, Stored("survival", "tau", dtype=float)]
    distinct: Annotated[np.ndarray, Stored("distinct", "tau", dtype=float)]
    ancestors: Annotated[np.ndarray, Stored("ancestors", "tau", dtype=float)]
    direct_steps: Annotated[int, Stored("direct_steps")] = 0
    waited: Annotated[int, Stored("waited")] = 0
    splitting_steps: Annotated[int, Stored("splitting_steps")] = 0
    reached: Annotated[int, Stored("reached")] = 0
    weight: Annotated[float, Stored("weight", dtype=float)] = 0.0

    def __post_init__(self) -> None:
        if self.stretch[:, PHASE].max() >= len(PHASES):  # compiled loops use it as an index
            raise ValueError("a replica's state is out of range")

    @classmethod
    def fresh(cls, starts: np.ndarray, handover: int) -> Replica:
        stretch = np.zeros((len(starts), len(STRETCH_ITEMS)), np.int64)
        nobody = Population(starts[:0], *np.empty((2, 0), np.int64))
        counts, curves = np.zeros(BINS, np.int64), np.zeros((3, BINS))
        return cls(handover, starts.copy(), stretch, counts, nobody, *curves)

    @property
    def orbits(self) -> Orbits:
        """A view of the direct stage's orbits, all in one group. It does not know their starts."""
        clock, phase, lag_remaining, _ = np.hsplit(self.stretch, len(STRETCH_ITEMS))
        group = np.zeros(len(self.point), np.int64)
        elapsed = np.zeros((len(group), 1, 0))
        return Orbits(self.point, self.point, group, clock, phase, lag_remaining, elapsed)


def to_dataset(replicas: list[Replica]) -> Dataset:
    """The replicas, stacked. Their populations are padded to one length, and `size` undoes that."""
    import xarray

    sizes = [len(replica.population) for replica in replicas]
    padded = [
        codec.encode(replica).pad(member=(0, max(sizes) + 1 - size), constant_values=0)
        for replica, size in zip(replicas, sizes, strict=True)
    ]
    stacked = xarray.concat(padded, "replica", data_vars="all", coords="minimal", join="exact")
    labels = {"replica": np.arange(len(replicas)), "stretch_item": list(STRETCH_ITEMS)}
    return stacked.assign(size=("replica", sizes)).assign_coords(labels)


def from_dataset(setup: Setup, dataset: Dataset) -> list[Replica]:
    dataset = with_ancestry(dataset)
    rows = [
        dataset.isel(replica=k, member=slice(dataset["size"].values[k]))
        for k in range(setup["replicas"])
    ]
    sizes = {"orbit": LANES, "stretch_item": len(STRETCH_ITEMS)}
    return [codec.decode(Replica, row, setup, **sizes) for row in rows]
