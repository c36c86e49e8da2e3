"""Recognising a function in a file that lacks the digests of today."""

from collections.abc import Iterator, Mapping
from typing import cast

from ..compiler import digest
from .digests import UNKNOWN

Described = Mapping[str, object]


def release_of(described: Described) -> str:
    """Files before release 1.3.0 do not say. This is the first release with such digests."""
    if "source" in described or "details" in described:
        return "1.2.0"
    return "1.1.0" if "meaning" in described else "1.0.0"


def stands_for(old: Described, new: Described) -> bool:
    """Whether a description without a digest of the source is of the same function as `new`."""
    if "release" in old or release_of(old) == "1.2.0":
        return False
    is_same_bytecode = old["code"] is not None and old["code"] == new["code"]
    if release_of(old) == "1.0.0":  # where its own code went into the digest, only the name is left
        return is_same_bytecode or old["code"] is not None and new["code"] == UNKNOWN
    if str(old["meaning"]) in _in_fixed_substeps(new):
        return True
    return is_same_bytecode and old["code"] != UNKNOWN and old.get("label") == new.get("label")


def has_old_error_control(old: Described, new: Described) -> bool:
    """Up to release 1.2.0 a flow chose other substeps, though perhaps not at the trial points."""
    return "release" not in old and "field" in new


def _in_fixed_substeps(flow: Described) -> Iterator[str]:
    """Release 1.1.0 knew a flow by its field and by a number of substeps, which it found itself."""
    if "field" in flow:
        *field_digests, dt, least = cast(list, flow["field"])
        substeps = least | 1
        while substeps <= 10**5:
            yield from (digest([each, repr((dt, substeps, None))]) for each in field_digests)
            substeps = (substeps + 2 + substeps // 4) | 1
