"""Keeping the roughest point that any orbit of a symplectic flow has met.

The kernel ranks every step, and notes its worst here. The true error is measured afterwards, at
that one point. A note is the roughness, followed by the point's coordinates.
"""

import threading
from collections.abc import Iterator, Sequence
from contextlib import contextmanager


class _Roughest(threading.local):
    note: list[float] | None = None


_roughest = _Roughest()


def offer(note: Sequence[float]) -> None:
    """Keep this note, if the thread is collecting and has none that is rougher."""
    if _roughest.note is not None:
        _roughest.note[:] = max(_roughest.note, list(note))


@contextmanager
def collecting() -> Iterator[list[float]]:
    """The list holds the roughest note of this block so far, and is empty if there is none."""
    outer, _roughest.note = _roughest.note, []
    try:
        yield _roughest.note
    finally:
        _roughest.note = outer
