"""Carrying an exception in a user's function out through machine code, which cannot raise one.

The routine that calls the function notes the exception, and gives NaN. Whoever called the machine
code then calls `raise_pending_failure`.
"""

import threading
from collections.abc import Iterator
from contextlib import contextmanager


class StepFailure(ValueError):
    """A user's function raised an exception."""


class _Pending(threading.local):
    error: BaseException | None = None
    tolerated: list[StepFailure] | None = None


_pending = _Pending()


def note(error: BaseException) -> None:
    if isinstance(error, StepFailure) and _pending.tolerated is not None:
        _pending.tolerated[:] = [error]
    elif _pending.error is None:
        _pending.error = error


def is_pending() -> bool:
    return _pending.error is not None


def raise_pending_failure() -> None:
    error, _pending.error = _pending.error, None
    if error is not None:
        raise error


@contextmanager
def allowing_failures() -> Iterator[list[StepFailure]]:
    """In this block a step that fails just gives NaN, since its point is only a trial.

    The list is not empty afterwards if any has failed.
    """
    outer, _pending.tolerated = _pending.tolerated, []
    try:
        yield _pending.tolerated
    finally:
        _pending.tolerated = outer
