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
from typing import TYPE_CHECKING, cast

import numpy as np

from .. import checks
from ..compiler import (
    UNKNOWN,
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
from ..version import __version__
from .job import Job, State

if TYPE_CHECKING:
    from xarray import Dataset

DIGESTS = "code", "meaning", "details", "source", "probe"
REASON = "it goes on with a checkpoint of an earlier release"
FIXED_SUBSTEPS = (
    "this goes on with a checkpoint of release 1.1.0, and so follows {!r} in fixed substeps, which "
    "can be wrong near a singularity or a pulse. To compute it anew with error control, move the "
    "checkpoint away"
)
NEW_ARITHMETIC = (
    "this goes on with a checkpoint of an earlier release, and keeps its counts, but your function "
    "now has other arithmetic. Either that release compiled it wrongly or rounded otherwise, or "
    "something that it uses has changed. To compute the counts anew, move the checkpoint away"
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
        stored, release = storage.read_header(path)
        if has_traced_identity(job.setup) and not has_traced_identity(stored):
            return _as_in_1_0_0(job, stored)
        if setup.differences(stored, job.setup):
            return _as_in_1_1_0(job, stored) or _with_todays_arithmetic(job, stored, release)
        if _is_no_longer_traced(job.setup, stored):
            return _with_todays_arithmetic(job, stored, release)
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


def _is_no_longer_traced(now: Setup, stored: Setup) -> bool:
    """A trace that is refused for a rare branch has the right values at all the trial points."""
    new, old = json.dumps(now), json.dumps(stored)
    return '"source": ' in old and new.count('"details": ') > old.count('"details": ')


def _with_todays_arithmetic(job: Job[State], stored: Setup, release: str) -> Job[State] | None:
    """The file keeps its setup, and so its name. A doubt in that marks it from then on."""
    is_old = release != __version__ or NEW_ARITHMETIC in stored.get("doubts", [])
    if not is_old or stored["method"] == "trapped":  # a cycle repeats only in its own arithmetic
        return None
    if setup.differences(stored, cast(Setup, _as_stored(setup.plain(job.setup), stored))):
        return None
    checks.warn(NEW_ARITHMETIC)
    return replace(job, setup=setup.with_doubts(stored, [NEW_ARITHMETIC]))


def _as_stored(new: object, old: object) -> object:
    """A part of a setup, with the old digests for each function that is the same in both."""
    if isinstance(new, list) and isinstance(old, list) and len(new) == len(old):
        return list(map(_as_stored, new, old))
    if not (isinstance(new, dict) and isinstance(old, dict)):
        return new
    if "code" in new and "code" in old and _same_function(old, new):
        digests = {key: old[key] for key in DIGESTS if key in old}
        return {key: item for key, item in new.items() if key not in DIGESTS} | digests
    return {key: _as_stored(item, old.get(key)) for key, item in new.items()}


def _same_function(old: dict, new: dict) -> bool:
    """Whether two descriptions are of one text and its data, whatever was compiled from those."""
    if old.get("label") != new.get("label"):
        return False
    if "details" in old and "details" in new:
        return old["details"] == new["details"]
    # An untraced function's `meaning` is the `source` of a traced one, if that could be made.
    sources = [each.get("source") or each.get("meaning") for each in (old, new)]
    if sources[0] and sources[0] == sources[1]:
        return True
    # Release 1.1.0 kept no source for a trace. Bytecode will do, unless some data are opaque to it.
    is_opaque = sources[1] == new.get("details", new.get("meaning"))
    is_same_code = old["code"] == new["code"] and old["code"] not in (None, UNKNOWN)
    return is_same_code and "source" not in old and not is_opaque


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
