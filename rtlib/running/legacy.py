"""Reading and resuming the checkpoints of earlier releases.

Release 1.0.0 compiled a user's function with numba and the C library's sine, and knew it by its
bytecode alone. To end with the same bits, a job that goes on from its file must do the same.
Release 1.1.0 named some files after a weaker digest than today's, and followed every flow in fixed
substeps, and traced no table, complex number or loop of unknown length.
"""

from __future__ import annotations

import hashlib
import json
from collections.abc import Iterator
from dataclasses import is_dataclass, replace
from itertools import chain
from pathlib import Path
from typing import TYPE_CHECKING

import numpy as np

from .. import checks
from ..compiler import (
    PlainFunction,
    Rule,
    Traced,
    find_conventions,
    in_python,
    untraced,
    with_numba_on_tuples,
)
from ..results import setup, storage
from ..results.bins import bin_of, this_long_or_longer
from ..results.setup import Setup
from ..systems.domain import Domain
from ..systems.flows.flow import Flow
from ..systems.maps import Map
from ..systems.regions import Region
from ..systems.sets import Predicate
from .job import Job, State

if TYPE_CHECKING:
    from xarray import Dataset

REASON = "it goes on with a checkpoint of an earlier release"
FIXED_SUBSTEPS = (
    "this goes on with a checkpoint of release 1.1.0, and so follows {!r} in fixed substeps, which "
    "can be wrong near a singularity or a pulse. To compute it anew with error control, move the "
    "checkpoint away"
)
ORBITS_PER_ANCESTOR = 12  # the most distinct orbits that were seen to share one, in StandardMap


def has_traced_identity(described: Setup) -> bool:
    """True if the setup identifies a user's function by its trace or source, as 1.0.0 did not."""
    return '"meaning": ' in json.dumps(described)


def may_have_old_files(described: Setup) -> bool:
    """Whether an earlier release would have named this job's files otherwise."""
    return has_traced_identity(described) or '"details": ' in json.dumps(described)


def job_for(job: Job[State], path: Path) -> Job[State] | None:
    """The job as an earlier release ran it, if that release stored it in this file."""
    if not may_have_old_files(job.setup):
        return None
    try:
        stored = storage.read_setup(path)
        if has_traced_identity(job.setup) and not has_traced_identity(stored):
            return _as_in_1_0_0(job, stored)
        if setup.differences(stored, job.setup):
            return _as_in_1_1_0(job, stored)
    except ValueError:
        return None
    return replace(job, setup=stored) if setup.digest(stored) != setup.digest(job.setup) else None


def _as_in_1_0_0(job: Job[State], stored: Setup) -> Job[State] | None:
    system = job.study.system
    points = system.domain.trial_points()
    if setup.differences(stored, job.setup):
        return None
    if "meaning" in job.setup["system"]:
        system = system.with_rule(with_numba_on_tuples(system.rule().function, points, REASON))
    images = system.rule().apply(points)
    if hashlib.sha256(images.tobytes()).hexdigest()[:16] != stored["system"]["probe"]:
        return None
    regions = tuple(map(_with_old_predicates, job.study.regions))
    return replace(job, study=replace(job.study, system=system, regions=regions), setup=stored)


def _as_in_1_1_0(job: Job[State], stored: Setup) -> Job[State] | None:
    system, old, new = job.study.system, stored["system"], job.setup["system"]
    if setup.differences(stored, job.setup, ["system"]) or old.get("label") != new["label"]:
        return None
    if not isinstance(system, Flow) and old.get("meaning") != new.get("source"):
        return None
    for earlier in _earlier_forms(system):
        if setup.differences(stored, job.setup | {"system": earlier.describe()}):
            continue
        doubts = [FIXED_SUBSTEPS.format(system)] if isinstance(system, Flow) else []
        checks.warn_of(doubts)
        study = replace(job.study, system=earlier)
        return replace(job, study=study, setup=setup.with_doubts(stored, doubts))
    return None


def _earlier_forms(system: Map) -> Iterator[Map]:
    """The system in each way that release 1.1.0 may have compiled it."""
    if not isinstance(system, Flow):
        yield from map(system.with_rule, _untraced(system.rule(), system.domain.trial_points()))
        return
    field, inputs = system.field_and_trial_inputs()
    for rule in chain([field], _untraced(field, inputs)):
        if flow := system.with_unchecked_substeps(rule):
            yield flow


def _untraced(rule: Rule, points: np.ndarray) -> Iterator[Rule]:
    if isinstance(rule, Traced):
        function, dim = rule.function, rule.dim
        yield untraced(function, find_conventions(function, points, dim)[0], points, REASON)
        yield in_python(PlainFunction(function, rule.convention, dim), points, REASON)


class _OldPredicate(Predicate):
    def __init__(self, predicate: Predicate) -> None:
        vars(self).update(vars(predicate), _rules={})

    def rule(self, domain: Domain) -> Rule:
        if domain not in self._rules:
            points = domain.trial_points()
            self._rules[domain] = with_numba_on_tuples(self._function, points, REASON)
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
