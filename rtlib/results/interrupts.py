"""Making sure that Ctrl-C neither breaks a file nor gets lost."""

import signal
import threading
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from types import FrameType


@contextmanager
def held_back() -> Iterator[None]:
    """Let Ctrl-C wait until the block has ended. Inside HDF5, it would leave a lock held."""
    with _intercepted(pass_on=False) as deliver:
        try:
            yield
        finally:
            deliver()


@contextmanager
def remembered() -> Iterator[Callable[[], None]]:
    """A destructor can swallow Ctrl-C. This gives a function that raises it again if so."""
    with _intercepted(pass_on=True) as deliver:
        yield deliver
        deliver()


@contextmanager
def _intercepted(pass_on: bool) -> Iterator[Callable[[], None]]:
    previous = signal.getsignal(signal.SIGINT)
    if threading.current_thread() is not threading.main_thread() or not callable(previous):
        yield lambda: None
        return
    pressed = False

    def note(number: int, frame: FrameType | None) -> None:
        nonlocal pressed
        pressed = True
        if pass_on:
            previous(number, frame)
            pressed = False  # the user's own handler has dealt with it

    def deliver() -> None:
        if pressed:
            previous(signal.SIGINT, None)

    signal.signal(signal.SIGINT, note)
    try:
        yield deliver
    finally:
        signal.signal(signal.SIGINT, previous)
