"""What a method must provide, to be run in rounds and kept in checkpoints."""

from __future__ import annotations

from abc import ABC, abstractmethod
from dataclasses import dataclass
from typing import TYPE_CHECKING, Generic, NamedTuple, TypeVar

from ..results.setup import Setup
from .pool import Pool
from .study import Study

if TYPE_CHECKING:
    from xarray import Dataset

State = TypeVar("State")


class Work(NamedTuple):
    """The steps that have been done, and those that are needed in all, which may be a guess."""

    done: int
    total: int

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
    """

    study: Study
    setup: Setup
    goal: int

    @abstractmethod
    def fresh(self, pool: Pool) -> State:
        """The state before any work is counted."""

    @abstractmethod
    def advance(self, state: State, pool: Pool, budget: int) -> State:
        """A new state, about `budget` steps on. The old one is left as it was."""

    @abstractmethod
    def work(self, state: State) -> Work: ...

    @abstractmethod
    def width(self, state: State) -> int:
        """The number of workers that what is left could keep busy."""

    @abstractmethod
    def dataset(self, state: State) -> Dataset: ...

    @abstractmethod
    def restore(self, dataset: Dataset) -> State: ...

    def review(self, state: State) -> list[str]:
        """What the finished state shows to be wrong with the map."""
        return []
