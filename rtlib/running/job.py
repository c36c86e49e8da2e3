"""What a method must provide, to be run in rounds and kept in checkpoints."""

from __future__ import annotations

from abc import ABC, abstractmethod
from collections.abc import Sequence
from dataclasses import dataclass
from typing import TYPE_CHECKING, Generic, NamedTuple, TypeVar

import numpy as np

from ..results import codec
from ..results.setup import Setup
from . import audit
from .pool import Pool
from .study import Study

if TYPE_CHECKING:
    from xarray import Dataset

State = TypeVar("State")


class CannotGoOn(ValueError):
    """A checkpoint does not hold all that a longer job needs."""


class Work(NamedTuple):
    """How far a job has come.

    Attributes:
        done: The steps that have been taken.
        total: The steps that are needed in all, which may be a guess.
        max_parallelism: The number of workers that the rest could keep busy.
    """

    done: int
    total: int
    max_parallelism: int

    @property
    def finished(self) -> bool:
        return self.done >= self.total


@dataclass(frozen=True)
class Job(ABC, Generic[State]):
    """A computation whose result does not depend on how it is cut into rounds.

    Attributes:
        study: The map, the sets and the grid.
        setup: All that decides the result, but for `goal`.
        goal: How far to go. A job can go on from the state of one with a smaller goal.
        starts: The starting points or, if they are very many, a sample of them. The diagnostics
            look at the map there.
    """

    study: Study
    setup: Setup
    goal: int
    starts: np.ndarray

    @abstractmethod
    def fresh(self, pool: Pool) -> State:
        """The state before any work is counted."""

    @abstractmethod
    def advance(self, state: State, pool: Pool, budget: int) -> State:
        """A new state, about `budget` steps on. The old one is left as it was."""

    @abstractmethod
    def work(self, state: State) -> Work:
        """How far the job has come."""

    def settled(self, state: State) -> State:
        """The state as a checkpoint or a result needs it, if `advance` puts off some work."""
        return state

    def encode(self, state: State) -> Dataset:
        """The state as a checkpoint holds it."""
        return codec.encode(state)

    @abstractmethod
    def decode(self, dataset: Dataset) -> State:
        """The inverse of `encode`."""

    def as_continued(self, stored: Setup) -> Setup:
        """The setup that a checkpoint would have, once this job has taken it further."""
        return stored

    def continued(self, stored: Setup, state: State) -> State:
        """The state of such a checkpoint, as one of this job. It may raise `CannotGoOn`."""
        return state

    def audit(self, state: State, roughest: Sequence[float]) -> list[str]:
        """Warnings about a flow's steps so far."""
        starts = self.study.system.placed(self.starts)
        ends, age = self.whereabouts(state)
        return audit.of_orbits(self.study, starts, ends, age or audit.FOLLOWED, roughest)

    def whereabouts(self, state: State) -> tuple[np.ndarray, int]:
        """For a job of long orbits: where they are, and the steps that each has taken."""
        raise NotImplementedError

    @abstractmethod
    def diagnose(self, state: State) -> list[str]:
        """Warnings about the map, from where the finished state has taken its orbits."""
