"""Carrying a job through in rounds of a few seconds, with a checkpoint between them."""

import time
from collections.abc import Callable
from contextlib import ExitStack, suppress
from dataclasses import replace
from functools import partial
from pathlib import Path

from .. import checks
from ..engine import roughness
from ..results import interrupts, storage
from ..results.setup import Setup, with_doubts
from . import checkpoints, diagnostics
from .job import CannotGoOn, Job, State
from .pool import Pool

ROUND_SECONDS = 5.0  # Ctrl-C loses at most a round, and adding tallies up takes far less
FIRST_ROUND = 2**22  # steps of a built-in map, while the speed is unknown
FIRST_AUDIT = 60.0  # seconds after which a long run is audited on the way; then four times as many


def complete(
    job: Job[State], pool: Pool, checkpoint: storage.FilePath | None, every: float
) -> tuple[Setup, State]:
    """Run the job to its end, from its checkpoint if it has one. Give its setup and final state."""
    if checks.real("checkpoint_every", every) < 0:
        raise ValueError(f"checkpoint_every must not be negative, not {every!r}")
    doubts = diagnostics.before_run(job.study)
    job = replace(job, setup=with_doubts(job.setup, doubts))
    with roughness.collecting() as roughest:
        if checkpoint is None:
            return _run_rounds(job, job.fresh(pool), pool, None, ROUND_SECONDS, roughest)
        return _resume(job, pool, checkpoint, every, roughest)


def _resume(
    job: Job[State], pool: Pool, checkpoint: storage.FilePath, every: float, roughest: list[float]
) -> tuple[Setup, State]:
    kept, source = checkpoints.locate(job, checkpoint)
    with ExitStack() as stack:
        refusal = None
        try:
            is_ours = stack.enter_context(storage.locked(kept))
        except OSError as error:
            refusal = error
        if kept.is_file():  # a finished run may be read from a read-only folder, or by two at once
            job, state = checkpoints.restore(job, kept)
            if job.work(state).finished:
                return _diagnosed(job, state, roughest), state
        if refusal:
            raise refusal
        if not kept.is_file():
            job, state = _begun(job, source, pool)
        write = partial(storage.write, path=kept, is_ours=is_ours)
        return _run_rounds(job, state, pool, write, every, roughest)


def _begun(job: Job[State], shorter: Path | None, pool: Pool) -> tuple[Job[State], State]:
    with suppress(CannotGoOn):
        if shorter:
            return checkpoints.restore(job, shorter)
    return job, job.fresh(pool)


def _with_roughest(setup: Setup, roughest: list[float]) -> Setup:
    return setup | {"roughest": list(roughest)} if roughest else setup


def _diagnosed(
    job: Job[State], state: State, roughest: list[float], is_told: bool = False
) -> Setup:
    """The job's setup, with what the final state shows to be wrong. New findings are warned of.

    `is_told` says that an audit on the way has warned already.
    """
    with roughness.collecting():  # the diagnosis follows orbits past the end of the run
        audited, diagnosed = _audit(job, state, roughest), job.diagnose(state)
    checks.warn_of(diagnosed if is_told else audited + diagnosed, but=job.setup.get("doubts", []))
    return with_doubts(_with_roughest(job.setup, roughest), audited + diagnosed)


def _audit(job: Job[State], state: State, roughest: list[float]) -> list[str]:
    return job.audit(state, roughest) if job.study.system.dynamics().is_flow else []


class _Pace:
    """Chooses the number of steps that makes the work of a round last `seconds`."""

    def __init__(self, seconds: float, cost: int) -> None:
        self.seconds, self.budget = seconds, FIRST_ROUND // cost
        self._least, self._quickest = max(self.budget // 4, 1) if cost == 1 else 1, float("inf")

    def note(self, steps: int, took: float) -> None:
        # The quickest round is mostly the fixed cost of adding up and sending tallies.
        self._quickest = min(self._quickest, took)
        rate = max(steps, 1) / max(took, 1e-6)
        self.budget = max(int(rate * (self.seconds + self._quickest)), self._least)


def _run_rounds(
    job: Job[State],
    state: State,
    pool: Pool,
    write: Callable[..., None] | None,
    every: float,
    roughest: list[float],
) -> tuple[Setup, State]:
    def write_checkpoint(compress: bool = False) -> None:
        if write:
            with interrupts.held_back():
                setup = _with_roughest(job.setup, roughest)
                write(storage.with_setup(job.encode(job.settled(state)), setup), compress=compress)

    work = job.work(state)
    diagnostics.warn_if_slow(job.study, work.total - work.done)
    write_checkpoint()  # fail now, not in an hour
    pace = _Pace(min(max(every, 0.05), ROUND_SECONDS), job.study.cost())
    started_at = written_at = time.monotonic()
    name, told, next_audit = repr(job.study.system), list[str](), FIRST_AUDIT
    with pool.watching(name, work.done, work.total), interrupts.remembered() as raise_if_pressed:
        try:
            while not work.finished:
                raise_if_pressed()
                began, before = time.monotonic(), work
                rounds_left = (work.total - work.done) // pace.budget
                pool.ask_for(min(work.max_parallelism, rounds_left * pool.workers))
                state = job.advance(state, pool, pace.budget)
                now, work = time.monotonic(), job.work(state)
                pool.show(work.done, work.total)
                pace.note(work.done - before.done, now - began)
                if now - written_at + pace.seconds / 2 >= every and not work.finished:
                    write_checkpoint()
                    written_at = time.monotonic()
                if now - started_at > next_audit and not told and not work.finished:
                    checks.warn_of(told := _audit(job, state, roughest))
                    next_audit *= 4
        except KeyboardInterrupt:
            pool.stop()
            write_checkpoint()
            raise
        except BaseException as error:
            pool.stop()
            with suppress(OSError):  # the first error is the one to report
                write_checkpoint()
            if isinstance(error, ValueError) and not told:  # it may come from an inaccurate step
                checks.warn_of(_audit(job, state, roughest))
            raise
        state = job.settled(state)
        try:
            job = replace(job, setup=_diagnosed(job, state, roughest, bool(told)))
        finally:  # warnings may have been made errors
            write_checkpoint(compress=True)
    return job.setup, state
