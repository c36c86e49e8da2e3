"""Where tasks run, on threads or on Dask workers, and the progress bar that watches them."""

import os
import threading
from collections.abc import Callable, Sequence
from concurrent import futures
from functools import partial, reduce
from operator import add
from typing import Any

from tqdm import tqdm

from . import checks

Tick = Callable[[int], None]
Task = Callable[[Tick], Any]

BAR = "{desc} {percentage:3.0f}%|{bar:20}| {n_fmt}/{total_fmt}, {rate_noinv_fmt}, {remaining} left"


class Pool:
    """Runs tasks and adds up their results, in order.

    A task is pure, so Dask may repeat it if its worker dies. It calls `tick(work)` often, which
    moves the bar and, after Ctrl-C, ends the task.
    """

    def __init__(self, workers: int | None, client: Any, progress: bool) -> None:
        if client is not None and not hasattr(client, "nthreads"):
            raise ValueError(f"client must be a dask.distributed.Client, not {client!r}")
        cores = len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count()
        self._workers = None if workers is None else checks.whole("workers", workers, 1, 2**16)
        self._cores, self._client, self._progress = cores or 1, client, progress
        self._stopped, self._lock = threading.Event(), threading.Lock()
        self._bar, self._done = tqdm(disable=True), 0

    @property
    def workers(self) -> int:
        if self._workers or self._client is None:
            return self._workers or self._cores
        return max(1, sum(self._client.nthreads().values()))

    @property
    def local_workers(self) -> int:
        return self.workers if self._client is None else 1

    def __enter__(self) -> "Pool":
        return self

    def __exit__(self, *error: Any) -> None:
        self._stopped.set()
        self._bar.close()

    def begin(self, name: str, done: int, total: int, unit: str = "steps") -> None:
        self._done = done
        if self._progress:  # otherwise tqdm decides, so that TQDM_DISABLE works
            self._bar = tqdm(
                desc=name,
                initial=done,
                total=total,
                unit=f" {unit}",
                unit_scale=True,
                bar_format=BAR,
                delay=0.5,
                mininterval=0.5,
                miniters=0,
                smoothing=0.1,
            )

    def show(self, done: int) -> None:
        self._done = done
        if not self._bar.disable and (fresh := min(done, self._bar.total) - self._bar.n) > 0:
            self._bar.update(fresh)

    def total(self, tasks: Sequence[Task]) -> Any:
        return self._on_threads(tasks) if self._client is None else self._on_dask(tasks)

    def _tick(self, work: int) -> None:
        if self._stopped.is_set():
            raise futures.CancelledError
        with self._lock:
            self._done += work

    def _on_threads(self, tasks: Sequence[Task]) -> Any:
        threads = futures.ThreadPoolExecutor(self.workers)
        try:
            running = [threads.submit(task, self._tick) for task in tasks]
            while not all(future.done() for future in running):
                for future in futures.wait(running, 0.1, futures.FIRST_EXCEPTION).done:
                    future.result()
                with self._lock:
                    self.show(self._done)
            return reduce(add, (future.result() for future in running))
        finally:
            threads.shutdown(wait=False, cancel_futures=True)

    def _on_dask(self, tasks: Sequence[Task]) -> Any:
        submit = partial(self._client.submit, pure=False)
        level = [submit(_unwatched, task) for task in tasks]
        while len(level) > 1:  # a tree on the workers, so that one result comes back
            odd = level[len(level) & -2 :]
            level = [submit(add, a, b) for a, b in zip(level[::2], level[1::2], strict=False)] + odd
        try:
            return level[0].result()
        finally:
            level[0].release()


def _unwatched(task: Task) -> Any:
    return task(lambda work: None)
