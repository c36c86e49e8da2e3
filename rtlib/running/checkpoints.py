"""Finding the file that a job is kept in, and what is stored there already."""

import os
from collections.abc import Iterator
from dataclasses import replace
from pathlib import Path
from typing import NamedTuple

from .. import checks
from ..engine import roughness
from ..results import setup, storage
from .job import Job, State


def locate(job: Job[State], checkpoint: storage.FilePath) -> tuple[Path, Path | None]:
    """The file to write, and the one to start from: that file, a shorter run, or none."""
    path = Path(checkpoint).expanduser().resolve()
    if not path.is_dir() and not os.fspath(checkpoint).endswith(("/", os.sep)):
        return path, path if path.exists() else None

    own = path / f"{job.setup['method']}-{setup.digest(job.setup)}-{job.goal}.nc"
    if own.exists():
        return own, own
    best = max(_forerunners(job, path), default=None)
    if best and best.is_the_same_job:  # under the name that an earlier release gave it
        return best.path, best.path
    return own, best.path if best else None


class _Forerunner(NamedTuple):
    """A file that a job can go on from. The best is the greatest."""

    is_the_same_job: bool
    work: float
    has_our_arithmetic: bool
    path: Path


def _forerunners(job: Job[State], folder: Path) -> Iterator[_Forerunner]:
    """A file's name has a digest of its setup. Another limit, or another release, changes that."""
    has_one_name = "limit" not in job.setup and not any(setup.functions_in(job.setup))
    pattern = f"{job.setup['method']}-{setup.digest(job.setup) if has_one_name else '*'}-*.nc"
    longest: dict[str, tuple[int, Path]] = {}
    for file in folder.glob(pattern):
        stem, _, goal = file.stem.rpartition("-")
        if goal.isdigit() and int(goal) <= job.goal:
            longest[stem] = max(longest.get(stem, (0, file)), (int(goal), file))
    for stem, (steps, file) in longest.items():
        try:
            stored = storage.read_header(file)
        except (ValueError, OSError):
            if stem.endswith(setup.digest(job.setup)):
                raise
            continue
        if not setup.differences(job.as_continued(stored), job.setup):
            is_the_same = steps == job.goal and stored.get("limit") == job.setup.get("limit")
            is_alike = not setup.arithmetic_doubts(stored, job.setup)
            yield _Forerunner(is_the_same, steps * (1 + stored.get("limit", 0)), is_alike, file)


def restore(job: Job[State], path: Path) -> tuple[Job[State], State]:
    """The state in the file, if that is a checkpoint of this very job; and the job from there."""
    stored, dataset = storage.read(path)
    found = setup.differences(job.as_continued(stored), job.setup)
    if found:
        raise ValueError(
            f"checkpoint {path} is for other parameters. Give this run another file name, or a "
            f"folder. The differences are (the file's value against this call's): {found}"
        )
    for attribute, things in ("steps", "steps"), ("density_steps", "steps"), ("begun", "starts"):
        if (held := dataset.attrs.get(attribute, 0)) > job.goal:
            raise ValueError(
                f"checkpoint {path} already holds {held} {things}, more than the {job.goal} that "
                "are asked for: ask for at least as many, or open it with rt.load"
            )
    with storage.reading(path):
        state = job.decode(dataset)
    state = job.continued(stored, state)
    roughness.offer(stored.get("roughest", []))
    streams = storage.random_streams()
    if dataset.attrs.get("random_streams", streams) != streams and not job.work(state).finished:
        checks.warn(
            f"checkpoint {path} was begun under a numpy with other random streams. The result will "
            "be as good as that of an unbroken run, but need not have the same bits"
        )
    checks.warn_of(doubts := setup.arithmetic_doubts(stored, job.setup))
    return replace(job, setup=setup.with_doubts(job.setup, doubts)), state
