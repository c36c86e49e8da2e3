"""Reading and resuming the checkpoints of release 1.0.0.

That release compiled a user's function with numba and the C library's sine, and knew it by its
bytecode alone. To end with the same bits, a job that goes on from its file must do the same.
"""

from __future__ import annotations

import hashlib
import json
from dataclasses import is_dataclass, replace
from pathlib import Path
from typing import TYPE_CHECKING

import numpy as np

from ..compiler import rules
from ..results import setup, storage
from ..results.bins import bin_of, this_long_or_longer
from ..results.setup import Setup
from ..systems.domain import Domain
from ..systems.regions import Region
from ..systems.sets import Predicate
from .job import Job, State

if TYPE_CHECKING:
    from xarray import Dataset

REASON = "it goes on with a checkpoint of release 1.0.0"
ORBITS_PER_ANCESTOR = 12  # the most distinct orbits that were seen to share one, in StandardMap


def has_traced_identity(described: Setup) -> bool:
    """True if the setup identifies a user's function by its trace or source, as 1.0.0 did not."""
    return '"meaning": ' in json.dumps(described)


def job_for(job: Job[State], path: Path) -> Job[State] | None:
    """The job with the user's functions compiled the old way, if 1.0.0 stored it in this file."""
    if not has_traced_identity(job.setup):
        return None
    system = job.study.system
    try:
        stored = storage.read_setup(path)
        if has_traced_identity(stored) or setup.differences(stored, job.setup):
            return None
        if "meaning" in job.setup["system"]:
            step = rules.with_numba_on_tuples(system.rule().function, system.dim, REASON)
            system = system.with_rule(step)
    except ValueError:
        return None
    images = system.rule().apply(system.domain.trial_points())
    if hashlib.sha256(images.tobytes()).hexdigest()[:16] != stored["system"]["probe"]:
        return None
    regions = tuple(map(_with_old_predicates, job.study.regions))
    return replace(job, study=replace(job.study, system=system, regions=regions), setup=stored)


class _OldPredicate(Predicate):
    def __init__(self, predicate: Predicate) -> None:
        vars(self).update(vars(predicate), _rules={})

    def rule(self, domain: Domain) -> rules.Rule:
        if domain not in self._rules:
            self._rules[domain] = rules.with_numba_on_tuples(self._function, domain.dim, REASON)
        return self._rules[domain]


def _with_old_predicates(region: Region) -> Region:
    if isinstance(region, Predicate):
        return _OldPredicate(region)
    parts = {k: _with_old_predicates(v) for k, v in vars(region).items() if isinstance(v, Region)}
    return replace(region, **parts) if parts and is_dataclass(region) else region


def upgraded(dataset: Dataset) -> Dataset:
    """Add a guess at the ancestry of a tail, which 1.0.0 did not keep. Other files are unchanged.

    The guess errs low. The ancestors are at least the cycles that the direct stage saw last so
    long, and at least the distinct orbits over ORBITS_PER_ANCESTOR.
    """
    if "replica" not in dataset.dims or "ancestors" in dataset:
        return dataset
    distinct, lasted = dataset["distinct"].values, this_long_or_longer(dataset["counts"].values)
    guess = np.clip(lasted, distinct / ORBITS_PER_ANCESTOR, distinct)
    ancestors = np.where(np.isinf(distinct), lasted, guess)
    last_bin = bin_of(np.maximum(dataset["reached"].values - 1, 0))
    families = np.maximum(ancestors[np.arange(len(ancestors)), last_bin].astype(int), 1)
    return dataset.assign(
        ancestors=(("replica", "tau"), ancestors),
        ancestor=(("replica", "member"), np.arange(dataset.sizes["member"]) % families[:, None]),
    )
