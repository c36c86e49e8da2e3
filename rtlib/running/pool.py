"""Where tasks run, on threads or on Dask workers, and the progress bar that watches them."""

from __future__ import annotations

import threading
from collections.abc import Callable, Iterator, Sequence
from concurrent import futures
from contextlib import contextmanager
from dataclasses import dataclass
from functools import partial, reduce
from operator import add
from typing import TYPE_CHECKING, Generic, TypeAlias, TypeVar

from .. import checks, machine
from ..compiler.native import WIDE, Bar, notices_silenced
from ..engine import roughness
from .cluster import TASKS_PER_THREAD, Cluster

if TYPE_CHECKING:
    from distributed import Client

Sum = TypeVar("Sum")
Tick: TypeAlias = Callable[[int], None]  # a task reports the steps that it has just done to this

MIN_LANES = 32  # orbits for one worker. With fewer, a core waits on the latency of its arithmetic

# The name comes last, since a narrow terminal cuts the line short.
BAR = "{percentage:3.0f}%|{bar:20}| {n_fmt}/{total_fmt}, {rate_noinv_fmt}, {remaining} left: {desc}"


def no_tick(work: int) -> None:
    """The progress callback of a task that has no progress bar."""


def split_orbits(first: int, last: int, workers: int) -> list[slice]:
    """Share the orbits from `first` to `last` among the workers, in whole vectors."""
    count = min(workers, max(1, (last - first) // MIN_LANES))
    cuts = [first + (last - first) * k // count // WIDE * WIDE for k in range(count)]
    return [slice(a, b) for a, b in zip(cuts, [*cuts[1:], last], strict=True)]


class Progress:
    """A bar whose clock starts with the first work done, so that compiling is not in its rate."""

    def __init__(self, name: str, done: int, total: int, unit: str, shown: bool = True) -> None:
        self._name, self.total, self._unit, self._shown = name, total, unit, shown
        self._at_first = self.done = done
        self._bar: Bar | None = None

    def show(self) -> None:
        done = min(self.done, self.total)
        if self._bar is not None:
            self._bar.total = max(self.total, self._bar.n)  # a guessed total can shrink
            if not self._bar.disable and done > self._bar.n:
                self._bar.update(done - self._bar.n)
        elif self._shown and done > self._at_first:  # tqdm decides too, so TQDM_DISABLE works
            self._bar = Bar(
                desc=self._name,
                initial=done,
                total=self.total,
                unit=f" {self._unit}",
                unit_scale=True,
                bar_format=BAR,
                delay=0.5,
                mininterval=0.5,
                miniters=0,
                smoothing=0.1,
            )

    def close(self) -> None:
        if self._bar is not None:
            self._bar.close()


@dataclass(frozen=True)
class _Outcome(Generic[Sum]):
    """A task's result, and the note of the roughest point that it met."""

    result: Sum
    roughest: list[float]

    @classmethod
    def of(cls, task: Callable[[Tick], Sum], tick: Tick) -> _Outcome[Sum]:
        with roughness.collecting() as roughest:
            return cls(task(tick), roughest)

    def __add__(self, other: _Outcome[Sum]) -> _Outcome[Sum]:
        return _Outcome(add(self.result, other.result), max(self.roughest, other.roughest))


class Pool:
    """Runs tasks and adds up their results, in order.

    A task is pure, so Dask may repeat it if its worker dies. It calls `tick(work)` often, which
    moves the bar and, once the pool has stopped, ends the task. On Dask, `tick` does nothing.
    """

    def __init__(
        self, workers: int | None = None, client: Client | None = None, progress: bool = False
    ) -> None:
        if client is not None and not hasattr(client, "nthreads"):
            raise ValueError(f"client must be a dask.distributed.Client, not {client!r}")
        self._workers = None if workers is None else checks.whole("workers", workers, 1, 2**16)
        self._cluster, self._shown = None if client is None else Cluster(client), progress
        self._stopped, self._lock = threading.Event(), threading.Lock()
        self._progress = Progress("", 0, 0, "", shown=False)

    @property
    def workers(self) -> int:
        if self._workers:
            return self._workers
        if self._cluster:
            return self._cluster.threads
        return machine.cores()

    @property
    def local_workers(self) -> int:
        return 1 if self._cluster else self.workers

    @property
    def tasks(self) -> int:
        """The number of tasks into which a round is best cut."""
        return self.workers * (TASKS_PER_THREAD if self._cluster and not self._workers else 1)

    def ask_for(self, workers: int) -> None:
        """Say how many workers could be kept busy from now on, in case a cluster can grow."""
        if self._cluster:
            self._cluster.ask_for(min(workers, self._workers or workers))

    @contextmanager
    def watching(self, name: str, done: int, total: int, unit: str = "steps") -> Iterator[None]:
        """Show a bar for the tasks of this block, and stop them when it ends."""
        self._progress = Progress(name, done, total, unit, self._shown)
        self._stopped = threading.Event()
        try:
            yield
        finally:
            self.stop()

    def show(self, done: int, total: int) -> None:
        self._progress.done, self._progress.total = done, total
        self._progress.show()

    def stop(self) -> None:
        """End the tasks that are still running, at their next tick."""
        self._stopped.set()
        self._progress.close()
        self.ask_for(0)

    def total(
        self, tasks: Sequence[Callable[[Tick], Sum]], absorb: Callable[[Sum, Sum], Sum] = add
    ) -> Sum:
        """Run the tasks, and add up their results.

        Threads add with `absorb`, which may overwrite its first argument. Dask does not allow that.
        """
        watched = [partial(_Outcome.of, task) for task in tasks]
        if self._cluster:
            outcomes = [self._cluster.total([partial(task, no_tick) for task in watched])]
        else:
            with notices_silenced(not self._shown):
                outcomes = self._on_threads(watched)
        roughness.offer(max(outcome.roughest for outcome in outcomes))
        return reduce(absorb, (outcome.result for outcome in outcomes))

    def _tick(self, work: int) -> None:
        if self._stopped.is_set():
            raise futures.CancelledError
        with self._lock:
            self._progress.done += work

    def _on_threads(self, tasks: Sequence[Callable[[Tick], Sum]]) -> list[Sum]:
        threads = futures.ThreadPoolExecutor(self.workers)
        try:
            running = [threads.submit(task, self._tick) for task in tasks]
            while not all(future.done() for future in running):
                for future in futures.wait(running, 0.1, futures.FIRST_EXCEPTION).done:
                    future.result()
                self._progress.show()
            return [future.result() for future in running]
        finally:
            threads.shutdown(wait=False, cancel_futures=True)
