"""How many cores, and how much memory, this process may use."""

import os
from collections.abc import Iterator
from contextlib import suppress
from pathlib import Path, PurePosixPath

import psutil

MEMBERSHIP, CGROUPS = Path("/proc/self/cgroup"), Path("/sys/fs/cgroup")


def cores() -> int:
    if hasattr(os, "sched_getaffinity"):
        return len(os.sched_getaffinity(0))
    return os.cpu_count() or 1


def check_memory(name: str, size: float) -> None:
    """Refuse `size` bytes if the machine, or our container or batch job, has fewer."""
    memory = min([psutil.virtual_memory().total, *_limits()])
    if size > memory:
        raise ValueError(
            f"{name} is too large: it needs {size / 1e9:.3g} GB of memory "
            f"and there are {memory / 1e9:.3g} GB"
        )


def _limits() -> Iterator[int]:
    """Those of our control group and of all above it, in either version of Linux's cgroups."""
    for line in _text(MEMBERSHIP).splitlines():
        _, controllers, group = line.split(":", 2)
        if not controllers:
            root, name = CGROUPS, "memory.max"
        elif "memory" in controllers.split(","):
            root, name = CGROUPS / "memory", "memory.limit_in_bytes"
        else:
            continue
        own = PurePosixPath(group.lstrip("/"))
        for folder in own, *own.parents:
            if (limit := _text(root / folder / name).strip()).isdigit():
                yield int(limit)


def _text(path: Path) -> str:
    with suppress(OSError):
        return path.read_text()
    return ""
