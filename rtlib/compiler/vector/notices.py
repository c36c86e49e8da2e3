"""Telling the user that something is being compiled, once that takes a while."""

import threading
from collections.abc import Iterator
from contextlib import contextmanager

from tqdm import tqdm

DELAY = 2.0  # seconds without a word
LINE = "rtlib is compiling {desc} ({n} s)"

_shown = threading.Lock()  # held by the one notice that may show
_silencers: list[object] = []


class Bar(tqdm):
    """A bar with a thread lock. tqdm's own lock would make a later set_start_method fail."""

    _lock = threading.RLock()


@contextmanager
def compiling(what: str) -> Iterator[None]:
    """Show a line with a clock while this block runs, unless another block shows one already."""
    if _silencers or not _shown.acquire(blocking=False):
        yield
        return
    done = threading.Event()

    def show() -> None:
        if not done.wait(DELAY):  # TQDM_DISABLE hides it, as it does the other bars
            with Bar(desc=what, initial=int(DELAY), bar_format=LINE, leave=False) as bar:
                while not done.wait(1):
                    bar.update()

    (thread := threading.Thread(target=show, daemon=True)).start()
    try:
        yield
    finally:
        done.set()
        _shown.release()
        thread.join()


@contextmanager
def notices_silenced(really: bool = True) -> Iterator[None]:
    """No notice shows during this block, from any thread."""
    _silencers.extend([None] * really)
    try:
        yield
    finally:
        if really:
            _silencers.pop()
