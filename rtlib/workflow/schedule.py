"""Running notebooks in order, with one that uses a single core beside the others."""

import sys
from collections import deque
from collections.abc import Sequence
from typing import NamedTuple

from .. import machine
from .execution import Execution, Plan, Stream, stop


class _Held(NamedTuple):
    """Stands in for a stream, and puts what is written to it in a queue."""

    stream: Stream
    queue: deque[tuple[Stream, str]]

    def write(self, text: str) -> None:
        self.queue.append((self.stream, text))

    def flush(self) -> None:
        pass


def for_the_background(plans: Sequence[Plan]) -> Plan | None:
    """The first that may go there, if others need the foreground and there is a second core."""
    willing = [plan for plan in plans if plan.background]
    if 0 < len(willing) < len(plans) and (willing[0].values.get("workers") or machine.cores()) != 1:
        return willing[0]
    return None


def execute_all(plans: Sequence[Plan]) -> None:
    begun: list[Execution] = []
    held: deque[tuple[Stream, str]] = deque()
    background = None

    def show_held() -> None:
        while held:
            stream, text = held.popleft()
            stream.write(text)
            stream.flush()

    try:
        if beside := for_the_background(plans):
            print(f"{beside.notebook.stem}: starts in the background; reports later", flush=True)
            background = Execution(beside, _Held(sys.stdout, held), _Held(sys.stderr, held))
            begun.append(background)
        for plan in (plan for plan in plans if plan is not beside):
            if background and (plan.background or background.ends_within(0)):
                background.finish(show_held)  # two of that kind may share runs
            begun.append(Execution(plan, sys.stdout, sys.stderr))
            begun[-1].finish()
        if background:
            background.finish(show_held)
    finally:
        stop(begun)
