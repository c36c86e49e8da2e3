"""Running notebooks so that no core idles while one of them loads or draws.

Notebooks may share stored runs, so each waits until the earlier ones have stored theirs. One that
runs in the background shares runs with no other, unless that runs in the background too. The first
notebook that waits does its imports meanwhile.
"""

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


def _has_one_core(plan: Plan) -> bool:
    return (plan.values.get("workers") or machine.cores()) == 1


def may_begin(plan: Plan, earlier: Plan, execution: Execution | None) -> bool:
    """Whether an earlier notebook is out of the way. `execution` is None if it has none yet."""
    if execution and execution.has_succeeded:
        return True
    if _has_one_core(plan) or _has_one_core(earlier):
        return False
    if plan.background != earlier.background:
        return True
    is_sweep = plan.notebook == earlier.notebook  # it goes in order, to bound its memory
    return execution is not None and execution.has_stored_its_runs and not is_sweep


def execute_all(plans: Sequence[Plan]) -> None:
    """The output of one notebook is shown at a time, and that of the others is held back."""
    executions: dict[int, Execution] = {}
    held = [deque[tuple[Stream, str]]() for _ in plans]

    def prepared(n: int) -> Execution:
        if n not in executions:
            streams = _Held(sys.stdout, held[n]), _Held(sys.stderr, held[n])
            executions[n] = Execution(plans[n], *streams)
        return executions[n]

    def waiting() -> list[int]:
        return [n for n in range(len(plans)) if n not in executions or not executions[n].has_begun]

    def begin_those_that_may(shown: int) -> None:
        for n in waiting():
            if all(may_begin(plans[n], plans[k], executions.get(k)) for k in range(n)):
                if n != shown:
                    notice = f"{plans[n].notebook.stem}: starts in the background; reports later\n"
                    held[shown].append((sys.stdout, notice))
                prepared(n).begin()
        for n in waiting()[:1]:
            is_repeat = plans[n] in plans[:n]  # it would write the same file
            if plans[n].imports_early and not (is_repeat or _has_one_core(plans[n])):
                prepared(n)

    def is_shown_last(n: int) -> bool:
        others = (plan for plan in plans[n:] if not plan.background)
        return plans[n].background and all(may_begin(plan, plans[n], None) for plan in others)

    try:
        for shown in sorted(range(len(plans)), key=is_shown_last):
            ended = False
            while not ended:
                begin_those_that_may(shown)
                ended = executions[shown].ends_within(0.1)  # on Windows, Ctrl-C cannot break a wait
                while held[shown]:
                    stream, text = held[shown].popleft()
                    stream.write(text)
                    stream.flush()
            executions[shown].raise_any_error()
    finally:
        stop(list(executions.values()))
