"""Carrying a job through in rounds of a few seconds, with a checkpoint between them."""

import hashlib
import json
import os
import signal
import threading
import time
from contextlib import ExitStack
from pathlib import Path
from typing import Any, Protocol

from . import checks, storage
from .pool import Pool

ROUND_SECONDS = 5.0  # long beside the cost of adding tallies up; what Ctrl-C can lose
FIRST_ROUND = 2**22  # steps, while the speed is unknown


class Job(Protocol):
    """A computation whose result does not depend on how it is cut into rounds."""

    name: str
    setup: dict[str, Any]  # all that decides the result, but for `goal`
    goal: int

    def fresh(self) -> Any: ...
    def restore(self, dataset: Any) -> Any: ...
    def dataset(self, state: Any) -> Any: ...
    def work(self, state: Any) -> tuple[int, int]:
        """The steps done, and those needed in all."""

    def prepare(self) -> None:
        """Compile, and refuse what cannot work."""

    def advance(self, state: Any, pool: Pool, budget: int) -> Any:
        """A new state, about `budget` steps on. The old one is left as it was."""


def complete(job: Job, pool: Pool, checkpoint: str | os.PathLike | None, every: float) -> Any:
    if checks.real("checkpoint_every", every) < 0:
        raise ValueError(f"checkpoint_every must not be negative, not {every!r}")
    if checkpoint is None:
        job.prepare()
        return _carry(job, job.fresh(), pool, None, ROUND_SECONDS)

    path, shorter = _locate(job, checkpoint)
    with ExitStack() as stack:
        try:
            stack.enter_context(storage.locked(path))
        except OSError:  # a finished run may be read from a read-only folder, or by two at once
            if path.is_file() and _finished(job, state := _restore(job, path)):
                return state
            raise
        source = path if path.exists() else shorter
        state = _restore(job, source) if source else None
        if source == path and _finished(job, state):
            return state
        job.prepare()
        state = job.fresh() if state is None else state
        return _carry(job, state, pool, path, every)


def _finished(job: Job, state: Any) -> bool:
    done, total = job.work(state)
    return done >= total


def _locate(job: Job, checkpoint: str | os.PathLike) -> tuple[Path, Path | None]:
    """The file to keep and, in a folder, the longest shorter run that it can start from."""
    path = Path(checkpoint).expanduser().resolve()
    if not path.is_dir() and not os.fspath(checkpoint).endswith(("/", os.sep)):
        return path, None
    digest = hashlib.sha256(json.dumps(job.setup, sort_keys=True).encode()).hexdigest()[:16]
    stem = f"{job.setup['method']}-{digest}-"
    goals = [file.stem.removeprefix(stem) for file in path.glob(f"{stem}*.nc")]
    shorter = [int(goal) for goal in goals if goal.isdigit() and int(goal) < job.goal]
    return path / f"{stem}{job.goal}.nc", path / f"{stem}{max(shorter)}.nc" if shorter else None


def _restore(job: Job, path: Path) -> Any:
    setup, dataset = storage.read(path)
    if found := storage.differences(setup, job.setup):
        raise ValueError(
            f"checkpoint {path} is for other parameters, stored against asked: {found}"
        )
    if (stored := dataset.attrs.get("steps", 0)) > job.goal:
        raise ValueError(
            f"checkpoint {path} already holds {stored} steps, more than steps={job.goal}: "
            "ask for at least as many, or open it with rt.load"
        )
    with storage.reading(path):
        return job.restore(dataset)


class _CtrlC:
    """Ctrl-C can be swallowed by a destructor, or leave HDF5's lock held. So remember it, to
    raise it again, and hold it back while a file is written."""

    def __init__(self) -> None:
        self._pressed = self._writing = False
        main = threading.current_thread() is threading.main_thread()
        self._ours = main and signal.getsignal(signal.SIGINT) is signal.default_int_handler

    def __enter__(self) -> "_CtrlC":
        if self._ours:
            signal.signal(signal.SIGINT, self._press)
        return self

    def __exit__(self, *error: Any) -> None:
        if self._ours:
            signal.signal(signal.SIGINT, signal.default_int_handler)

    def _press(self, *_: Any) -> None:
        self._pressed = True
        self.check()

    def check(self) -> None:
        if self._pressed and not self._writing:
            raise KeyboardInterrupt

    def write(self, job: Job, state: Any, path: Path, compress: bool = False) -> None:
        self._writing = True
        try:
            storage.write(job.dataset(state), path, compress)
        finally:
            self._writing = False


def _carry(job: Job, state: Any, pool: Pool, path: Path | None, every: float) -> Any:
    seconds = min(max(every, 0.05), ROUND_SECONDS)
    budget, saved, quickest = FIRST_ROUND, time.monotonic(), float("inf")
    with pool, _CtrlC() as ctrl_c:
        if path:
            ctrl_c.write(job, state, path)  # fail now, not in an hour
        pool.begin(job.name, *job.work(state))
        try:
            while not _finished(job, state):
                ctrl_c.check()
                began, before = time.monotonic(), job.work(state)[0]
                state = job.advance(state, pool, budget)
                now, done = time.monotonic(), job.work(state)[0]
                pool.show(done)
                # The quickest round is mostly the fixed cost of adding up and sending tallies.
                quickest = min(quickest, took := now - began)
                rate = (done - before) / max(took - quickest, took / 4, 1e-6)
                budget = max(int(rate * seconds), FIRST_ROUND // 4)
                if path and now - saved + seconds / 2 >= every and not _finished(job, state):
                    ctrl_c.write(job, state, path)
                    saved = time.monotonic()
        except KeyboardInterrupt:
            if path:
                pool.__exit__()
                ctrl_c.write(job, state, path)
            raise
        if path:
            ctrl_c.write(job, state, path, compress=True)
        ctrl_c.check()
    return state
