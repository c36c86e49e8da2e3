"""Running a notebook that uses one core beside the others, with its output kept apart."""

from __future__ import annotations

import sys
from collections import deque
from collections.abc import Sequence
from concurrent import futures
from typing import TYPE_CHECKING, NamedTuple

from .. import machine
from .execution import Plan, Stream, execute

if TYPE_CHECKING:
    from jupyter_client.manager import KernelManager


def execute_all(plans: Sequence[Plan]) -> None:
    """In order, but for the first that may go to the background, if there is a second core."""
    beside = next((plan for plan in plans if plan.background), None)
    others = [plan for plan in plans if not plan.background]
    if not beside or not others or (beside.values.get("workers") or machine.cores()) == 1:
        for plan in plans:
            execute(plan, sys.stdout, sys.stderr)
        return

    print(f"{beside.notebook.stem}: starts in the background, and reports later", flush=True)
    background = _Background(beside)
    try:
        for plan in others:
            execute(plan, sys.stdout, sys.stderr)
            if background.outcome.done():
                background.follow()
        background.follow()
    finally:
        background.stop()
    execute_all([plan for plan in plans if plan.background and plan is not beside])


class _Held(NamedTuple):
    """Stands in for a stream, and puts what is written to it in a queue."""

    stream: Stream
    queue: deque[tuple[Stream, str]]

    def write(self, text: str) -> None:
        self.queue.append((self.stream, text))

    def flush(self) -> None:
        pass


class _Background:
    def __init__(self, plan: Plan) -> None:
        import papermill  # noqa: F401  Two threads that import it at once can deadlock.

        self._held: deque[tuple[Stream, str]] = deque()
        self._managers: list[KernelManager] = []
        out, errors = _Held(sys.stdout, self._held), _Held(sys.stderr, self._held)
        thread = futures.ThreadPoolExecutor(1)
        self.outcome = thread.submit(execute, plan, out, errors, self._managers)
        thread.shutdown(wait=False)

    def follow(self) -> None:
        """Show its output so far, and then as it comes, until it ends. Its error is raised."""
        ended = False
        while not ended:
            ended = self._ends_within(0.1)
            while self._held:
                stream, text = self._held.popleft()
                stream.write(text)
                stream.flush()
        self.outcome.result()

    def stop(self) -> None:
        """Kill its kernel, which may have yet to start."""
        while not self._ends_within(0.1):
            for manager in self._managers:
                if process := getattr(manager.provisioner, "process", None):
                    process.kill()

    def _ends_within(self, seconds: float) -> bool:
        return bool(futures.wait([self.outcome], seconds).done)
