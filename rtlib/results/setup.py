"""The setup of a result: all that decides it, as plain data.

A checkpoint is named after a digest of its setup, and resumed only by a call with the same setup.
"""

import hashlib
import json
from collections.abc import Collection, Mapping, Sequence
from typing import Required, TypedDict

import numpy as np

from ..compiler import UNKNOWN
from ..systems.clocks import STEPS, Clock, ClockDescription
from ..systems.domain import DomainDescription
from ..systems.grid import GridDescription
from ..systems.maps import MapDescription
from ..systems.regions import SetDescription, restore

REMARKS = ("label", "coordinates", "doubts", "roughest", "source")  # they decide nothing


class Setup(TypedDict, total=False):
    """docs/reference/files.md says which method has which keys."""

    method: Required[str]
    system: MapDescription
    coordinates: list[str]
    domain: DomainDescription
    sets: list[SetDescription]
    grid: GridDescription | None
    starts: SetDescription | None
    points: str | None
    seed: int | list[int]
    orbits: int
    transient: int
    censor: bool
    limit: float
    clock: ClockDescription
    backward: bool
    thinning: int
    between: list[int]
    replicas: int
    population: int
    orbit_length: int
    nudge: float
    doubts: list[str]
    roughest: list[float]


def plain(setup: Setup) -> Setup:
    """A copy that compares equal to what a file gives back."""
    return json.loads(json.dumps(setup))


def clock_of(setup: Setup) -> Clock:
    return (
        Clock(clock["tick"], clock["continuous"], "time")
        if (clock := setup.get("clock"))
        else STEPS
    )


def with_doubts(setup: Setup, doubts: Sequence[str]) -> Setup:
    """The setup with these warnings added to its record, each once."""
    if not doubts:
        return setup
    return setup | {"doubts": list(dict.fromkeys([*setup.get("doubts", []), *doubts]))}


def digest(setup: Setup) -> str:
    text = json.dumps(_decisive(plain(setup)), sort_keys=True)
    return hashlib.sha256(text.encode()).hexdigest()[:16]


def _decisive(value: object) -> object:
    """The parts of a setup that go into its digest.

    Remarks are left out. So are all but the best digest of each function.
    """
    if isinstance(value, list):
        return [_decisive(item) for item in value]
    if not isinstance(value, dict):
        return value
    if "method" in value or _is_function(value):  # the setup itself, a map or a predicate
        weaker = ["code"] * ("meaning" in value) + ["meaning"] * ("details" in value)
        value = {key: item for key, item in value.items() if key not in (*REMARKS, *weaker)}
    return {key: item if key == "params" else _decisive(item) for key, item in value.items()}


def _is_function(described: Mapping[str, object]) -> bool:
    """Whether this part of a setup describes a map or a predicate."""
    return "name" in described and "code" in described


def differences(a: Setup, b: Setup, ignore: Collection[str] = ()) -> str:
    """What two setups disagree on, in words; empty if nothing."""
    return _differences(plain(a), plain(b), {*REMARKS, *ignore})


def _differences(a: Mapping[str, object], b: Mapping[str, object], ignore: set[str]) -> str:
    if _is_function(a) and _is_function(b):
        ignore = {"label", "source"} | _unusable_digests(a, b)
    if "kind" in a or _is_function(a):  # files of release 1.1.0 have no details
        ignore = ignore | {"meaning" if "details" in a and "details" in b else "details"}
    found = []
    for key in sorted((a.keys() | b.keys()) - ignore):
        x, y = a.get(key), b.get(key)
        if key == "sets" and isinstance(x, list) and isinstance(y, list) and len(x) == len(y):
            x, y = ({str(k): each for k, each in enumerate(sets)} for sets in (x, y))
        if isinstance(x, dict) and isinstance(y, dict):
            found += [f"{key}: {inner}"] if (inner := _differences(x, y, set())) else []
        elif x != y:
            found.append(f"{key} {x!s:.90} against {y!s:.90}")
    return "; ".join(found)


def _unusable_digests(a: Mapping[str, object], b: Mapping[str, object]) -> set[str]:
    """The digests that cannot be compared between these two descriptions of a function."""
    if _is_newly_traced(a, b):
        return {"code", "meaning"}
    if ("meaning" in a) == ("meaning" in b):
        return {"code"} if "meaning" in a else set()
    # One is of release 1.0.0, which knew only the bytecode, and rounded sines otherwise.
    return {"meaning", "probe"} | ({"code"} if UNKNOWN in (a["code"], b["code"]) else set())


def _is_newly_traced(a: Mapping[str, object], b: Mapping[str, object]) -> bool:
    """Whether one description is of a function that was not traced, and the other of its trace."""
    return any("source" in x and x["source"] == y.get("meaning") for x, y in [(a, b), (b, a)])


def merged(setups: Sequence[Setup], may_differ: Collection[str]) -> Setup:
    """The setup of a pool of results, if they differ only in their seeds and in `may_differ`."""
    first = setups[0].get("system")
    for other in setups[1:]:
        if first and "system" in other and _is_newly_traced(first, other["system"]):
            other = other | {"system": other["system"] | {"probe": first["probe"]}}  # other sines
        if found := differences(setups[0], other, {"seed", "points", *may_differ}):
            raise ValueError(f"cannot merge results with other parameters: {found}")
    seeds = [int(seed) for setup in setups for seed in np.ravel(setup.get("seed", []))]
    if len(set(seeds)) < len(seeds):
        raise ValueError(f"cannot merge the same seed twice: the seeds are {seeds}")
    pooled = plain(setups[0])
    if seeds:
        pooled["seed"] = seeds
    return with_doubts(pooled, [doubt for setup in setups for doubt in setup.get("doubts", [])])


def map_label(setup: Setup) -> str:
    if "system" not in setup:
        return "recorded data"
    system = setup["system"]
    return system.get("label") or f"{system['name']}({str(system['params'])[1:-1]})"


def set_label(described: Mapping[str, object]) -> str:
    try:
        return repr(restore(described))
    except ValueError:  # it holds code, which a file does not keep
        parts = [set_label(part) for part in described.values() if isinstance(part, dict)]
        return f"{described['kind']}({', '.join(parts) or described.get('name', '…')})"
