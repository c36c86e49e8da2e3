"""What the replicas of a splitting run mean."""

import os
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np

from . import storage
from .counting import BINS, WAITING
from .survival import TAU, Survival, bin_of, leave_one_out

EXTINCT = int(TAU[-1])


@dataclass
class Replica:
    """One independent estimate of P(τ), with all that is needed to carry it on."""

    # The direct stage: orbits, their open stretches, and what they have counted.
    point: np.ndarray
    stretch: np.ndarray
    counts: np.ndarray
    # The open cycles. In the direct stage each still has `delay` steps to go to the handover.
    population: np.ndarray
    delay: np.ndarray
    # At each TAU below `reached`: P, and the effective number of distinct orbits behind it.
    survival: np.ndarray
    distinct: np.ndarray
    handover: int
    direct_steps: int = 0
    waited: int = 0
    splitting_steps: int = 0
    reached: int = 0
    weight: float = 0.0


DIMS = {
    "point": ("orbit", "coordinate"),
    "stretch": ("orbit", "stretch_item"),
    "population": ("member", "coordinate"),
    "delay": ("member",),
    **dict.fromkeys(("counts", "survival", "distinct"), ("tau",)),
}


class Tail(Survival):
    """P(τ) from rare-event splitting: the mean of independent replicas."""

    def __init__(self, setup: dict[str, Any], replicas: list[Replica]) -> None:
        self._setup, self._replicas = setup, replicas

    def __repr__(self) -> str:
        return f"<Tail: {len(self._replicas)} replicas, τ up to {self.horizon:.3g}>"

    @property
    def parameters(self) -> dict[str, Any]:
        """The map, set, settings and seed, as plain data."""
        return storage.plain(self._setup)

    @property
    def steps(self) -> int:
        """The steps taken in both stages."""
        return sum(r.direct_steps + r.splitting_steps for r in self._replicas)

    @property
    def departure_rate(self) -> float:
        """As for a run, from the direct stage."""
        cycles = counted = 0
        for r in self._replicas:
            clock, phase = r.stretch.T[:2]
            cycles += int(r.counts.sum())
            counted += r.direct_steps - r.waited - int(clock[phase == WAITING].sum())
        return cycles / counted if counted else np.nan

    def distinct_orbits(self, tau: Any) -> Any:
        """The effective size of a replica's population at τ, on average. Copies that have not
        yet parted count as one ancestor. It is infinite where the direct stage gave P."""
        return np.mean([r.distinct for r in self._replicas], axis=0)[bin_of(tau)]

    def save(self, path: str | os.PathLike) -> None:
        storage.save(to_dataset(self._setup, self._replicas), path)

    def _curve(self) -> tuple[np.ndarray, np.ndarray]:
        return self._mean_curve

    @cached_property
    def _mean_curve(self) -> tuple[np.ndarray, np.ndarray]:
        curves = np.array([r.survival for r in self._replicas])
        used = (TAU > 0) & (min(r.reached for r in self._replicas) > TAU) & curves.any(axis=0)
        used &= all(r.counts.any() for r in self._replicas)  # else one of them knows nothing
        return TAU[used], leave_one_out(curves[:, used]) / leave_one_out(np.ones((len(curves), 1)))


def to_dataset(setup: dict[str, Any], replicas: list[Replica]) -> Any:
    """The layout of docs/files.md."""
    sizes = [len(r.delay) for r in replicas]
    variables = {"size": (("replica",), np.array(sizes))}
    for name in vars(replicas[0]):
        dims, rows = DIMS.get(name, ()), [getattr(r, name) for r in replicas]
        if "member" in dims:
            rows = [
                np.pad(v, [(0, max(sizes) + 1 - len(v))] + [(0, 0)] * (v.ndim - 1)) for v in rows
            ]
        variables[name] = (("replica", *dims), np.array(rows))  # type: ignore[assignment]
    coords = {"replica": np.arange(len(replicas)), "tau": TAU}
    coords["stretch_item"] = np.array(["clock", "phase", "grace", "handover_grace"])
    return storage.dataset(variables, coords, setup)


def from_dataset(dataset: Any) -> list[Replica]:
    replicas = []
    for index, size in enumerate(dataset["size"].values):
        values: dict[str, Any] = {}
        for name in Replica.__dataclass_fields__:
            dims, value = DIMS.get(name, ()), np.array(dataset[name].values[index])
            values[name] = value[:size] if "member" in dims else value if dims else value.item()
        replicas.append(Replica(**values))
    if any(
        r.counts.shape != (BINS,) or r.stretch.min() < 0 or r.stretch[:, 1].max() > 3
        for r in replicas
    ):
        raise ValueError("a replica's state is out of range")
    return replicas
