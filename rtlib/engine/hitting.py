"""Following points until they meet a set or are lost, with the slow ones packed in vectors."""

import math
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from ..compiler.intrinsics import cached, trailing_zeros
from .kernel import Kernel, Noise

STILL_THERE = -1  # the exit of a point that has met none
CALL_COST = 8  # steps of a point that cost as much as loading and sifting it


@dataclass(frozen=True)
class Cohort:
    """Points that have all taken `age` steps, and met no set before that.

    Attributes:
        age: The step that they are at.
        number: For each, the number of its start.
        points: Where they are.
        weight: How many starts each stands for.
    """

    age: int
    number: np.ndarray
    points: np.ndarray
    weight: np.ndarray

    @classmethod
    def joined(cls, parts: Sequence["Cohort"]) -> "Cohort":
        return cls(
            parts[0].age,
            np.concatenate([part.number for part in parts]),
            np.concatenate([part.points for part in parts]),
            np.concatenate([part.weight for part in parts]),
        )

    def __len__(self) -> int:
        return len(self.number)

    def __getitem__(self, rows: slice | np.ndarray) -> "Cohort":
        """A copy."""
        number, points, weight = (
            np.array(a[rows]) for a in (self.number, self.points, self.weight)
        )
        return Cohort(self.age, number, points, weight)


class Ends(NamedTuple):
    """For each point that has ended: its start's number, its weight, the step and the exit.

    The exit is the index of the first set that held it, or the number of sets if it was lost.
    """

    number: np.ndarray
    weight: np.ndarray
    time: np.ndarray
    exit: np.ndarray


def follow(
    kernel: Kernel, cohort: Cohort, until: int, seed: int | None, tick: Callable[[int], None]
) -> tuple[Ends, Cohort]:
    """Those that meet a set before step `until` or are lost by then, and the rest at that step.

    The cohort's arrays are used up. `seed` is for noise.
    """
    number, points, weight = cohort.number, cohort.points, cohort.weight
    ends = np.empty((4, len(cohort)), np.int64)
    live, age, span = len(cohort), cohort.age, 4 + min(cohort.age // 8, 60)
    while live and age < until:
        noise = None if seed is None else Noise.of(seed, number[:live], age)
        track = kernel.move(points[:live], min(span, until - age), noise)
        before = live
        live = _sift(track.words, track.lost, track.steps, age, number, points, weight, ends)
        age += track.steps
        tick(before * track.steps)

        # A longer call wastes steps on points that have ended, and a shorter one wastes calls.
        lifetime = before * track.steps / (1 + before - live)
        best = int(math.sqrt(2 * CALL_COST * lifetime)) if before > 1024 else int(lifetime / 8) + 64
        span = max(4, min(best, 2 * span, 2**24 // max(live, 32)))
    return Ends(*ends[:, live:]), Cohort(until, number[:live], points[:live], weight[:live])


@cached
def _sift(
    words: np.ndarray,
    lost: np.ndarray,
    steps: int,
    age: int,
    number: np.ndarray,
    points: np.ndarray,
    weight: np.ndarray,
    ends: np.ndarray,
) -> int:
    """Move the points that go on to the front, and say how many they are.

    Those that have ended fill `ends` from the back.
    """
    live, free = 0, len(lost)
    for lane in range(len(lost)):
        time, exit = steps, STILL_THERE
        for s in range(len(words)):
            for block in range(words.shape[1]):
                if words[s, block, lane]:
                    visit = 64 * block + int(np.int64(trailing_zeros(words[s, block, lane])))
                    if visit < time:
                        time, exit = visit, s
                    break
        if 0 <= lost[lane] <= time:
            time, exit = lost[lane], len(words)

        if exit == STILL_THERE:
            number[live], weight[live] = number[lane], weight[lane]
            for d in range(points.shape[1]):
                points[live, d] = points[lane, d]
            live += 1
        else:
            free -= 1
            ends[0, free], ends[1, free] = number[lane], weight[lane]
            ends[2, free], ends[3, free] = age + time, exit
    return live
