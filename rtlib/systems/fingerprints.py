"""How a file knows a function, and whether two files mean the same one."""

from collections.abc import Mapping, Sequence
from functools import lru_cache
from typing import NamedTuple, NotRequired, TypedDict, cast

from ..compiler import Function, Rule, digest
from ..legacy import functions as legacy
from ..legacy.digests import bytecode_digest, source_digest
from ..version import __version__

DIGEST_KEYS = "meaning", "details", "source", "code", "probe", "release", "field"


class Fingerprint(TypedDict):
    """What a file holds. Its keys cannot change, so `Digests` gives them better names."""

    name: str
    code: str | None
    meaning: NotRequired[str]
    details: NotRequired[str]
    source: NotRequired[str]
    release: NotRequired[str]
    field: NotRequired[list[object]]


class Digests(NamedTuple):
    """The digests of a function, in the order of DIGEST_KEYS. One that it lacks is "".

    Attributes:
        computation: Of its trace or, if it has none, of its source. A built-in map has none.
        inventory: If it has no trace, of all the code and data that it can reach.
        source: If it has a trace, the `computation` that it would have without one.
        bytecode: The only one that release 1.0.0 made.
        values: For a map, of its images of the trial points.
        release: The one that made them. Another may compile the same function otherwise.
    """

    computation: str
    inventory: str
    source: str
    bytecode: str
    values: str = ""
    release: str = __version__

    @classmethod
    def read(cls, described: Mapping[str, object]) -> "Digests":
        found = cls(*(cast(str, described.get(key) or "") for key in DIGEST_KEYS[:6]))
        return found._replace(release=found.release or legacy.release_of(described))

    def fingerprint(self, name: str) -> Fingerprint:
        known = {key: each for key, each in zip(DIGEST_KEYS, self, strict=False) if each}
        return cast(Fingerprint, {"name": name, "code": None} | known)


def bytecode_of(function: Function) -> str | None:
    return bytecode_digest(function.frozen, arguments=1 if function.role == "test" else 2)


@lru_cache(maxsize=32)
def digests_of(rule: Rule) -> Digests:
    source, bytecode = source_digest(rule.function.frozen), bytecode_of(rule.function) or ""
    if rule.slowness:
        return Digests(source or rule.digest, rule.digest, "", bytecode)
    return Digests(rule.digest, "", source or rule.function.inventory(whole=True).digest, bytecode)


def combined(rules: Sequence[Rule], settings: object) -> Digests:
    """The digests of something that is made of several functions, such as a section."""
    parts, text = list(map(digests_of, rules)), repr(settings)
    inventory = digest([*(part.inventory or part.computation for part in parts), text])
    return Digests(
        computation=digest([*(part.computation for part in parts), text]),
        inventory=inventory if any(part.inventory for part in parts) else "",
        source=digest([*(part.source or part.computation for part in parts), text]),
        bytecode=parts[0].bytecode,
    )


def is_function(described: Mapping[str, object]) -> bool:
    """Whether this part of a setup describes a map, a predicate or a duration."""
    return "name" in described and "code" in described


def same_function(first: Mapping[str, object], second: Mapping[str, object]) -> bool:
    """Whether two descriptions are of one function, whatever each release has made of it."""
    a, b = Digests.read(first), Digests.read(second)
    if a.release == b.release:
        return decisive_digests(first) == decisive_digests(second)
    if a.inventory and b.inventory:
        return a.inventory == b.inventory
    if {a.computation, a.source} & {b.computation, b.source} - {""}:
        return True
    return legacy.stands_for(first, second) or legacy.stands_for(second, first)


def same_arithmetic(first: Mapping[str, object], second: Mapping[str, object]) -> bool:
    """For descriptions of one function, whether both releases compute it alike."""
    a, b = Digests.read(first), Digests.read(second)
    if legacy.has_old_error_control(first, second) or legacy.has_old_error_control(second, first):
        return False
    return a.release == b.release or (a.computation, a.values) == (b.computation, b.values)


def decisive_digests(described: Mapping[str, object]) -> dict[str, object]:
    """The strongest digest of the function, and that of its values. They name its checkpoints."""
    strongest = next(key for key in ("details", "meaning", "code") if key in described)
    return {key: described[key] for key in (strongest, "probe") if key in described}
