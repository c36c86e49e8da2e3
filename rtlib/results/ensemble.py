"""What escapes and level sets share: the share of many starts that lasts until each time."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import replace
from functools import cached_property
from typing import Self

import numpy as np

from ..engine.tally import GROUPS
from . import hits, setup, storage
from .bins import TAU, this_long_or_longer
from .estimate import leave_one_out
from .hits import Hits
from .setup import Setup
from .survival import Curve, Survival


class Ensemble(Survival):
    def __init__(self, setup: Setup, hits: Hits) -> None:
        self._setup, self._hits = setup, hits

    def __repr__(self) -> str:
        return f"<{type(self).__name__}: {self.orbits:.3g} starts, up to {self.horizon:.3g} steps>"

    @classmethod
    def merged(cls, results: Sequence[Self]) -> Self:
        if not all("seed" in result._setup for result in results):
            raise ValueError("cannot merge results whose starts were not drawn at random")
        if any(result._hits.cohorts for result in results):
            raise ValueError("cannot merge a checkpoint that is unfinished")
        pooled = setup.merged([result._setup for result in results], may_differ=["thinning"])
        total = results[0]._hits
        for result in results[1:]:
            ends = result._hits.ends
            renumbered = ends and tuple(e._replace(number=e.number + total.begun) for e in ends)
            total += replace(result._hits, ends=renumbered)
        return type(results[0])(pooled, total)

    @property
    def parameters(self) -> Setup:
        """The map, sets, starts, limit and seed, as plain data."""
        return setup.plain(self._setup)

    @property
    def orbits(self) -> int:
        """The number of starts."""
        return self._hits.begun

    @property
    def steps(self) -> int:
        """The steps that they took together."""
        return self._hits.steps

    @property
    def doubts(self) -> tuple[str, ...]:
        """What is doubtful about the result or its map, in the words of the warnings."""
        doubts = list(self._setup.get("doubts", []))
        if self._hits.cohorts:
            doubts.append(f"this is unfinished: all starts are known only up to step {self._known}")
        return tuple(doubts)

    def save(self, path: storage.FilePath) -> None:
        """Write the result to the netCDF file `path`, which `load` opens and which is a checkpoint.

        >>> rt.level_sets(rt.CatMap(), rt.Strip(0.1), limit=100, points=1e4).save("volumes.nc")
        """
        storage.save(hits.to_dataset(self._setup, self._hits), path)

    def _facts(self) -> dict[str, str]:
        return {
            "map": setup.map_label(self._setup),
            "set": ", ".join(map(setup.set_label, self._setup["sets"])) or "none",
            "steps": f"{self.steps:.3g} from {self.orbits:.3g} starts",
        }

    @property
    def _known(self) -> int:
        """The step up to which the fate of every start is known."""
        return min([self._setup["limit"], *(cohort.age - 1 for cohort in self._hits.cohorts)])

    @cached_property
    def _lasting(self) -> Curve:
        """Prob(T ≥ t), from t = 0 to the step after the last that is known."""
        state, known = self._hits, self._known
        beyond = state.exits[:, -1].copy()
        for cohort in state.cohorts:
            np.add.at(beyond, cohort.number % GROUPS, cohort.weight)
        lasting = this_long_or_longer(state.counts) + beyond[:, None]
        used = known + bool(state.cohorts) >= TAU
        tau, lasting = TAU[used], lasting[:, used]
        if not state.cohorts:
            tau, lasting = np.append(tau, known + 1), np.column_stack([lasting, beyond])

        samples = leave_one_out(lasting[lasting[:, 0] > 0].astype(float))
        with np.errstate(divide="ignore", invalid="ignore"):
            return Curve(
                tau.astype(float), samples / samples[:, :1], 1 / samples[0] - 1 / samples[0, 0]
            )
