"""The unit in which a result counts time."""

from typing import NamedTuple, NotRequired, TypedDict

import numpy as np
from numpy.typing import ArrayLike

from .fingerprints import Fingerprint

TICKS_PER_STEP = 2**16  # if durations vary. The bins then span 2^-9 to 2^44 typical durations


class ClockDescription(TypedDict):
    tick: float
    continuous: bool
    duration: NotRequired[Fingerprint]
    shortest_visit: NotRequired[float]


class Clock(NamedTuple):
    """Histograms count whole ticks.

    Attributes:
        tick: The time of one tick. If all steps last equally long, it is that of a step.
        continuous: Whether durations differ from step to step. They are then summed as floats,
            and a tick is far shorter than a step.
        name: "steps" or "time".
    """

    tick: float = 1
    continuous: bool = False
    name: str = "steps"

    def rounded_up(self, times: ArrayLike) -> np.ndarray:
        """The next times that can occur. The rounding error of 10 ** log10(20) is no fraction."""
        times = np.asarray(times, float)
        if not (times >= 0).all():
            raise ValueError("tau must not be negative or NaN")
        if self.continuous:
            return times
        ticks = times / self.tick
        is_whole = np.isclose(ticks, np.rint(ticks), 1e-13, 0)
        return np.where(is_whole, np.rint(ticks), np.ceil(ticks)) * self.tick

    def nearest(self, times: ArrayLike) -> np.ndarray:
        """The nearest times that can occur."""
        times = np.asarray(times, float)
        return times if self.continuous else np.rint(times / self.tick) * self.tick

    def whole_ticks(self, time: float) -> int:
        """How many ticks fit into this time. Three ticks of 0.1 do fit into 0.3."""
        return int(time) if self.tick == 1 else int(time / self.tick * (1 + 1e-14))


STEPS = Clock()


def is_time(clock: object) -> bool:
    """Check the argument `clock`."""
    if clock not in ("steps", "time"):
        raise ValueError(f'clock must be "steps" or "time", not {clock!r}')
    return clock == "time"


def refuse_time(clock: object, method: str) -> None:
    if is_time(clock):
        raise ValueError(
            f'{method} counts in steps only. clock="time" works for a map with durations, in '
            "rt.recurrences, rt.returns and rt.escape"
        )
