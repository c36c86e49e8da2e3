"""Tasks on Dask workers, which may come late, die, or be slow."""

from __future__ import annotations

import time
from collections.abc import Callable, Sequence
from operator import add
from typing import TYPE_CHECKING, TypeVar

if TYPE_CHECKING:
    from distributed import Client, Future

Sum = TypeVar("Sum")

TASKS_PER_THREAD = 3  # in a round, so that quick workers can take over from slower ones
MIN_WAIT = 1.0  # seconds for which a late task is awaited in any case
EXCLUDED_FOR = 120.0  # seconds without tasks, for a worker that another has overtaken
POLL_INTERVAL = 0.002  # seconds between looks at the tasks
# Dask gives a task up once four workers have died holding it, as they do at a common walltime.
MAX_ATTEMPTS = 10  # at one round
MAX_THREADS = 1024  # that are asked for: each costs the scheduler some markers

# An adaptive cluster asks for a thread for each 5 s of waiting work, and takes a task that it has
# never seen to last 0.5 s. These are Dask's defaults.
MARKERS_PER_THREAD = 10


class _WorkersGone(Exception):
    """All the workers to which some tasks were bound have gone, so the round must begin again."""


class Cluster:
    def __init__(self, client: Client) -> None:
        self._client = client
        self._markers: list[Future] = []
        self._submitted: list[Future] = []
        self._excluded_until: dict[str, float] = {}

    @property
    def threads(self) -> int:
        """The number of threads on the workers that are given tasks; 1 while there are none."""
        return max(1, sum(self._usable().values()))

    def ask_for(self, threads: int) -> None:
        """Have an adaptive cluster grow to so many threads, and keep them between rounds.

        Such a cluster scales with the queued tasks, but only one of our rounds is queued at a time.
        So markers stand for the later rounds: tasks that need a resource which no worker has.
        """
        missing = MARKERS_PER_THREAD * min(threads, MAX_THREADS) - len(self._markers)
        if missing > 0:
            nowhere = {"rtlib-marker": 1}
            self._markers += self._client.map(
                _later_rounds, range(missing), pure=False, resources=nowhere
            )
        for _ in range(-missing):
            self._markers.pop().release()

    def total(self, tasks: Sequence[Callable[[], Sum]]) -> Sum:
        """The results are added up on the workers, in order, so that only one comes back."""
        from distributed import KilledWorker

        for _ in range(MAX_ATTEMPTS):
            try:
                return self._summed(self._finished(tasks)).result()
            except (_WorkersGone, KilledWorker):  # the new tasks wait until workers return
                self._excluded_until.clear()
            finally:
                while self._submitted:
                    self._submitted.pop().release()
        raise RuntimeError(
            f"Dask's workers died in {MAX_ATTEMPTS} attempts in a row at the same few seconds of "
            "work. They may lack memory: see their logs"
        )

    def _usable(self) -> dict[str, int]:
        threads, now = self._client.nthreads(), time.monotonic()
        usable = {w: n for w, n in threads.items() if self._excluded_until.get(w, now) <= now}
        return usable or threads

    def _allowed(self) -> list[str] | None:
        """The workers to which tasks are bound, if any worker is excluded."""
        if max(self._excluded_until.values(), default=0) < time.monotonic():
            return None
        return list(self._usable()) or None

    def _submit(self, workers: list[str] | None, function: Callable, *args: object) -> Future:
        self._submitted.append(self._client.submit(function, *args, pure=False, workers=workers))
        return self._submitted[-1]

    def _check_presence(self, workers: list[str] | None) -> None:
        if workers and self._client.nthreads().keys().isdisjoint(workers):
            raise _WorkersGone

    def _summed(self, level: list[Future]) -> Future:
        workers = self._allowed()
        while len(level) > 1:
            unpaired = level[-1:] if len(level) % 2 else []
            pairs = zip(level[::2], level[1::2], strict=False)
            level = [self._submit(workers, add, a, b) for a, b in pairs] + unpaired
        while not _all_end(level, 0.2):
            self._check_presence(workers)
        return level[0]

    def _finished(self, tasks: Sequence[Callable[[], Sum]]) -> list[Future]:
        """Run the tasks. If some are late while workers idle, those race them with copies."""
        workers, began = self._allowed(), time.monotonic()
        futures = [self._submit(workers, _share, task) for task in tasks]
        while not _all_end(futures, 0.2):
            self._check_presence(workers)
            if idle := self._idle_workers(futures):
                # A copy that loses cannot be stopped, and delays the next round. So be patient.
                as_long_again = time.monotonic() - began
                if not _all_end(futures, max(as_long_again, MIN_WAIT)):
                    return self._with_speculative_copies(tasks, futures, idle)
        return futures

    def _idle_workers(self, futures: list[Future]) -> list[str]:
        """The workers with nothing to do. Until some task has ended, none counts as idle."""
        if not any(future.done() for future in futures):
            return []
        processing = self._client.processing()
        return [worker for worker in self._usable() if not processing.get(worker)]

    def _with_speculative_copies(
        self, tasks: Sequence[Callable[[], Sum]], futures: list[Future], idle: list[str]
    ) -> list[Future]:
        places = {key: w for w, keys in self._client.processing().items() for key in keys}
        late = [k for k, future in enumerate(futures) if not future.done()]
        copies = {k: self._submit(idle, _share, tasks[k]) for k in late}
        for k, copy in copies.items():
            while not (futures[k].done() or _all_end([copy], 0.05)):
                self._check_presence(idle)
            if not futures[k].done():
                if slow := places.get(futures[k].key):
                    self._excluded_until[slow] = time.monotonic() + EXCLUDED_FOR
                futures[k] = copy
        return futures


def _all_end(futures: list[Future], seconds: float) -> bool:
    """Whether all the tasks end within this time. A task's error is raised at once."""
    deadline, waiting = time.monotonic() + seconds, list(futures)
    while waiting and time.monotonic() < deadline:
        if waiting[-1].done():
            waiting.pop()
        else:
            time.sleep(POLL_INTERVAL)
    for future in futures:
        if future.status == "error":
            future.result()
    return not waiting


def _share(task: Callable[[], Sum]) -> Sum:
    """Gives all our tasks one name in Dask."""
    return task()


def _later_rounds(number: int) -> None:
    """A marker, which never runs."""
