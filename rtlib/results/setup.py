"""The setup of a result: all that decides it, as plain data.

A checkpoint is named after a digest of its setup, and resumed only by a call with the same setup.
"""

import hashlib
import json
from collections.abc import Collection, Iterator, Mapping, Sequence
from typing import Required, TypedDict

import numpy as np

from .. import checks
from ..systems.clocks import STEPS, Clock, ClockDescription
from ..systems.domain import DomainDescription
from ..systems.fingerprints import (
    DIGEST_KEYS,
    decisive_digests,
    is_function,
    same_arithmetic,
    same_function,
)
from ..systems.grid import GridDescription
from ..systems.maps import MapDescription
from ..systems.regions import SetDescription, restore

REMARKS = ("label", "coordinates", "doubts", "reading", "roughest", "source")  # they decide nothing
OTHER_ARITHMETIC = (
    "some of these counts come from an earlier release. They are kept, but your function or flow "
    "now has other arithmetic: either ours was corrected or made faster, or something that it uses "
    "has changed. The manual's page on upgrading says which results must be computed anew, without "
    "their old files"
)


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
    reading: str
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
    """The parts of a setup that go into its digest: no remarks, and no spare digests."""
    if isinstance(value, list):
        return [_decisive(item) for item in value]
    if not isinstance(value, dict):
        return value
    if is_function(value):
        return _without(value, ["label", *DIGEST_KEYS]) | decisive_digests(value)
    kept = _without(value, REMARKS if "method" in value else [])
    return {key: _decisive(item) for key, item in kept.items()}


def _without(described: Mapping[str, object], keys: Collection[str]) -> dict[str, object]:
    return {key: item for key, item in described.items() if key not in keys}


def differences(a: Setup, b: Setup, ignore: Collection[str] = ()) -> str:
    """What two setups disagree on, in words; empty if nothing."""
    return _differences(plain(a), plain(b), {*REMARKS, *ignore})


def _differences(a: Mapping[str, object], b: Mapping[str, object], ignore: set[str]) -> str:
    found = []
    if is_function(a) and is_function(b):
        ignore = {"label", *DIGEST_KEYS}
        found += [] if same_function(a, b) else ["another function, or other values of it"]
    elif "kind" in a and ("details" in a) != ("details" in b):  # old files lack them
        ignore = {"details"}
    for key in sorted((a.keys() | b.keys()) - ignore):
        x, y = a.get(key), b.get(key)
        if key == "sets" and isinstance(x, list) and isinstance(y, list) and len(x) == len(y):
            x, y = ({str(k): each for k, each in enumerate(sets)} for sets in (x, y))
        if isinstance(x, dict) and isinstance(y, dict):
            found += [f"{key}: {inner}"] if (inner := _differences(x, y, set())) else []
        elif x != y:
            found.append(f"{key} {x!s:.90} against {y!s:.90}")
    return "; ".join(found)


def functions_in(value: object) -> Iterator[Mapping[str, object]]:
    """The descriptions of the user's own functions, anywhere in a setup."""
    if isinstance(value, dict) and is_function(value):
        yield from [value] if value["code"] or "meaning" in value else []
    elif isinstance(value, dict):
        yield from functions_in([value[key] for key in sorted(value)])
    elif isinstance(value, list | tuple):
        for item in value:
            yield from functions_in(item)


def arithmetic_doubts(a: Setup, b: Setup) -> list[str]:
    """For setups without differences: a warning, if their counts come from other arithmetic."""
    is_alike = all(map(same_arithmetic, functions_in(a), functions_in(b)))
    return [] if is_alike and OTHER_ARITHMETIC not in a.get("doubts", []) else [OTHER_ARITHMETIC]


def merged(setups: Sequence[Setup], may_differ: Collection[str]) -> Setup:
    """The setup of a pool of results, if they differ only in their seeds and in `may_differ`."""
    for other in setups[1:]:
        if found := differences(setups[0], other, {"seed", "points", *may_differ}):
            raise ValueError(f"cannot merge results with other parameters: {found}")
    seeds = [int(seed) for setup in setups for seed in np.ravel(setup.get("seed", []))]
    if len(set(seeds)) < len(seeds):
        raise ValueError(f"cannot merge the same seed twice: the seeds are {seeds}")
    pooled = plain(setups[0])
    if seeds:
        pooled["seed"] = seeds
    if readings := [setup["reading"] for setup in setups if "reading" in setup]:
        pooled["reading"] = "\n".join(readings)
    mixed = [doubt for setup in setups for doubt in arithmetic_doubts(setup, pooled)]
    checks.warn_of(mixed[:1])
    doubts = [doubt for setup in setups for doubt in setup.get("doubts", [])]
    return with_doubts(pooled, doubts + mixed)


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
