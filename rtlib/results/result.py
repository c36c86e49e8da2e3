"""What all results that can be saved have in common."""

from __future__ import annotations

from abc import ABC, abstractmethod
from collections.abc import Iterable, Sequence
from typing import TYPE_CHECKING, Self

from .. import checks
from . import setup, storage
from .setup import Setup
from .survival import Survival

if TYPE_CHECKING:
    from xarray import Dataset


class Result(Survival, ABC):
    """A curve together with its setup, which is all that decided it."""

    def __init__(self, setup: Setup) -> None:
        self._setup = setup

    @property
    def parameters(self) -> Setup:
        """The map, the sets, the starts, the seed and the method's settings, as plain data."""
        return setup.plain(self._setup)

    @property
    def doubts(self) -> tuple[str, ...]:
        """What is doubtful about the result or its map, in the words of the warnings."""
        return (*self._setup.get("doubts", []), *self._own_doubts())

    def save(self, path: storage.FilePath) -> None:
        """Write the result to the netCDF file `path`, which `load` opens and which is a checkpoint.

        >>> run.save("run.nc")
        """
        storage.save(storage.with_setup(self._dataset(), self._setup), path)

    @classmethod
    @abstractmethod
    def _merged(cls, results: Sequence[Self]) -> Self:
        """Pool results that differ only in their seeds and lengths."""

    @abstractmethod
    def _dataset(self) -> Dataset:
        """The state behind the result, encoded for a file."""

    @abstractmethod
    def _own_doubts(self) -> Iterable[str]:
        """The warnings that follow from the state. The setup holds those about the map."""

    def _facts(self) -> dict[str, str]:
        facts = {"map": setup.map_label(self._setup), "set": self._set_label()}
        if clock := self._setup.get("clock"):
            shortest = clock.get("shortest_visit")
            facts["clock"] = (
                f"time; sees all visits of {shortest:.3g} or more" if shortest else "time"
            )
        return facts

    def _set_label(self) -> str:
        return ", ".join(map(setup.set_label, self._setup["sets"])) or "none"


def warn_of_own_doubts(*results: Result) -> None:
    checks.warn_of(doubt for result in results for doubt in result._own_doubts())
