"""Finding the file that a job is kept in, and what is stored there already."""

import os
from contextlib import suppress
from dataclasses import replace
from pathlib import Path

from .. import checks
from ..engine import roughness
from ..results import setup, storage
from .job import Job, State


def locate(job: Job[State], checkpoint: storage.FilePath) -> tuple[Path, Path | None]:
    """The file to write, and the one to start from: that file, a shorter run, or none."""
    path = Path(checkpoint).expanduser().resolve()
    if not path.is_dir() and not os.fspath(checkpoint).endswith(("/", os.sep)):
        return path, path if path.exists() else None

    stem = f"{job.setup['method']}-{setup.digest(job.setup)}"
    if (own := path / f"{stem}-{job.goal}.nc").exists():
        return own, own
    stored: dict[int, Path] = {}
    for each in [*_stems_of_earlier_releases(job, path), stem]:  # of equal goals the last is taken
        goals = (file.stem.removeprefix(f"{each}-") for file in path.glob(f"{each}-*.nc"))
        stored |= {int(goal): path / f"{each}-{goal}.nc" for goal in goals if goal.isdigit()}
    longest = max((goal for goal in stored if goal <= job.goal), default=-1)
    return stored.get(job.goal, own), stored.get(longest)


def _stems_of_earlier_releases(job: Job[State], folder: Path) -> list[str]:
    """They may have named the files for a user's function otherwise. The likeliest comes last."""
    if not any(setup.functions_in(job.setup)):
        return []
    files = sorted(folder.glob(f"{job.setup['method']}-*-*.nc"))
    found = {}
    for stem, file in {file.name.rpartition("-")[0]: file for file in files}.items():
        with suppress(ValueError, OSError):
            if not setup.differences(stored := storage.read_header(file), job.setup):
                found[stem] = not setup.arithmetic_doubts(stored, job.setup)
    return sorted(found, key=found.__getitem__)


def restore(job: Job[State], path: Path) -> tuple[Job[State], State]:
    """The state in the file, if that is a checkpoint of this very job; and the job from there."""
    stored, dataset = storage.read(path)
    found = setup.differences(stored, job.setup)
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
    roughness.offer(stored.get("roughest", []))
    streams = storage.random_streams()
    if dataset.attrs.get("random_streams", streams) != streams and not job.work(state).finished:
        checks.warn(
            f"checkpoint {path} was begun under a numpy with other random streams. The result will "
            "be as good as that of an unbroken run, but need not have the same bits"
        )
    checks.warn_of(doubts := setup.arithmetic_doubts(stored, job.setup))
    return replace(job, setup=setup.with_doubts(job.setup, doubts)), state
