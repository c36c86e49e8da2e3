"""Carrying a job through in rounds of a few seconds, with a checkpoint between them."""

import time
from contextlib import ExitStack
from dataclasses import replace
from pathlib import Path

from .. import checks
from ..results import interrupts, storage
from ..results.setup import Setup
from . import checkpoints
from .job import Job, State
from .pool import Pool
from .study import with_doubts

ROUND_SECONDS = 5.0  # long beside the cost of adding tallies up; what Ctrl-C can lose
FIRST_ROUND = 2**22  # steps, while the speed is unknown


def complete(
    job: Job[State], pool: Pool, checkpoint: storage.FilePath | None, every: float
) -> tuple[Setup, State]:
    """The job's final state, and its setup: the stored one, if an older release began the work."""
    if checks.real("checkpoint_every", every) < 0:
        raise ValueError(f"checkpoint_every must not be negative, not {every!r}")
    if checkpoint is None:
        return _carry(job, job.fresh(pool), pool, None, ROUND_SECONDS)

    job, (kept, source) = checkpoints.locate(job, checkpoint)
    with ExitStack() as stack:
        refusal = None
        try:
            stack.enter_context(storage.locked(kept))
        except OSError as error:
            refusal = error
        if kept.is_file():  # a finished run may be read from a read-only folder, or by two at once
            state = checkpoints.restore(job, kept)
            if job.work(state).finished:
                return with_doubts(job.setup, job.review(state)), state
        if refusal:
            raise refusal
        if not kept.is_file():
            state = checkpoints.restore(job, source) if source else job.fresh(pool)
        return _carry(job, state, pool, kept, every)


class _Pace:
    """Chooses the number of steps that makes a round last `seconds`."""

    def __init__(self, seconds: float) -> None:
        self.seconds, self.budget = seconds, FIRST_ROUND
        self._quickest = float("inf")

    def note(self, steps: int, took: float) -> None:
        # The quickest round is mostly the fixed cost of adding up and sending tallies.
        self._quickest = min(self._quickest, took)
        rate = steps / max(took - self._quickest, took / 4, 1e-6)
        self.budget = max(int(rate * self.seconds), FIRST_ROUND // 4)


def _carry(
    job: Job[State], state: State, pool: Pool, path: Path | None, every: float
) -> tuple[Setup, State]:
    def keep(compress: bool = False) -> None:
        if path:
            with interrupts.held_back():
                storage.write(job.dataset(state), path, compress)

    work = job.work(state)
    job.study.warn_if_slow(work.total - work.done)
    keep()  # fail now, not in an hour
    pace, kept_at = _Pace(min(max(every, 0.05), ROUND_SECONDS)), time.monotonic()
    with pool.watching(repr(job.study.system), *work), interrupts.remembered() as raise_if_pressed:
        try:
            while not work.finished:
                raise_if_pressed()
                began, before = time.monotonic(), work
                rounds_left = (work.total - work.done) // pace.budget
                pool.ask_for(min(job.width(state), rounds_left * pool.workers))
                state = job.advance(state, pool, pace.budget)
                now, work = time.monotonic(), job.work(state)
                pool.show(*work)
                pace.note(work.done - before.done, now - began)
                if now - kept_at + pace.seconds / 2 >= every and not work.finished:
                    keep()
                    kept_at = time.monotonic()
        except KeyboardInterrupt:
            pool.stop()
            keep()
            raise
        try:
            job = replace(job, setup=with_doubts(job.setup, job.review(state)))
        finally:  # warnings may have been made errors
            keep(compress=True)
    return job.setup, state
