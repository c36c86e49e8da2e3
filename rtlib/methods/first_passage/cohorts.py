"""Following points until they meet a set or are lost, with the survivors packed in full vectors."""

import math
from dataclasses import dataclass
from time import monotonic
from typing import Annotated

import numpy as np

from ...compiler import allowing_failures
from ...compiler.native import cached, trailing_zeros
from ...engine import roughness
from ...engine.kernel import NO_NOISE, Kernel, Noise
from ...engine.state import Stored, Table
from ...running.pool import MIN_LANES, Tick
from ...running.stepping import CALL_STEPS, QUICK_CALL

STILL_THERE = -1  # the exit of a point that has met none
FORBIDDEN = -2  # that of a start which is no state, and so no part of the ensemble
CALL_COST = 8  # steps of a point that cost as much as loading it and removing it if it has ended


@dataclass(frozen=True)
class Cohort(Table):
    """Points that are under way: they have met no set so far.

    Attributes:
        age: The step that each is at.
        number: The number of its start.
        weight: How many starts it stands for, which is 1 unless it was thinned.
        point: Where it is. If durations are summed, the last column is its elapsed time.
    """

    age: Annotated[np.ndarray, Stored("live_age", "live", optional=True)]
    number: Annotated[np.ndarray, Stored("live_number", "live", optional=True)]
    weight: Annotated[np.ndarray, Stored("live_weight", "live", optional=True)]
    point: Annotated[
        np.ndarray, Stored("live_point", "live coordinate", optional=True, dtype=float)
    ]

    @classmethod
    def fresh(cls, points: np.ndarray, first: int = 0) -> "Cohort":
        """The starts number `first` and onward."""
        ones = np.ones(len(points), np.int64)
        return cls(0 * ones, np.arange(first, first + len(points)), ones, points)

    def ended(self, time: int, exit: int) -> "Ends":
        times, exits = np.full(len(self), time), np.full(len(self), exit)
        return Ends(self.number, self.weight, times, exits, self.point)


@dataclass(frozen=True)
class Survivors(Table):
    """The points that were still there at the limit, so that a larger limit can go on with them."""

    number: Annotated[np.ndarray, Stored("survivor_number", "survivor", optional=True)]
    weight: Annotated[np.ndarray, Stored("survivor_weight", "survivor", optional=True)]
    time: Annotated[np.ndarray, Stored("survivor_time", "survivor", optional=True)]
    point: Annotated[
        np.ndarray, Stored("survivor_point", "survivor coordinate", optional=True, dtype=float)
    ]

    @classmethod
    def none(cls, columns: int) -> "Survivors":
        number, weight, time = np.empty((3, 0), np.int64)
        return cls(number, weight, time, np.empty((0, columns)))


@dataclass(frozen=True)
class Ends(Table):
    """Points that have ended.

    Attributes:
        number: The number of each one's start.
        weight: How many starts it stands for.
        time: The step at which it ended.
        exit: The index of the first set that held it, or the number of sets if it was lost.
        point: Where it ended. There are no columns, unless the kernel stops its orbits.
    """

    number: np.ndarray
    weight: np.ndarray
    time: np.ndarray
    exit: np.ndarray
    point: np.ndarray


def follow_until_exit(
    kernel: Kernel, cohort: Cohort, until: int, seed: int | None, tick: Tick
) -> tuple[Ends, Cohort]:
    """Move points of equal age up to step `until`. Give those that end before it, and the rest.

    The cohort's arrays are overwritten. `seed` decides the noise, and is None for a map without.
    """
    number, points, weight = cohort.number, cohort.point, cohort.weight
    ends = np.empty((4, len(cohort)), np.int64)
    last_points = np.empty((len(cohort), points.shape[1] * kernel.recipe.stops))
    live, age = len(cohort), int(cohort.age.max(initial=0))
    span = 4 + min(age // 8, 60) * kernel.is_quick  # older points are likely to last longer
    while live and age < until:
        noise = NO_NOISE if seed is None else Noise.of(seed, number[:live], age)
        began, before = monotonic(), live
        track = kernel.move(points[:live], min(span, until - age), noise)
        live = _compact(
            track.words, track.lost, track.steps, age, number, points, weight, ends, last_points
        )
        age += track.steps
        tick(before * track.steps)

        # A point wastes half a span after its end, and CALL_COST in each of lifetime / span calls.
        # Their sum is least for this span. With few points, the cost of a call in Python dominates.
        lifetime = before * track.steps / (1 + before - live)
        best = int(math.sqrt(2 * CALL_COST * lifetime)) if before > 1024 else int(lifetime / 8) + 64
        growth = 2 if monotonic() - began < 10 * QUICK_CALL else 1
        span = max(4, min(best, growth * span, CALL_STEPS // max(live, MIN_LANES)))
    survivors = Cohort(np.full(live, until), number[:live], weight[:live], points[:live])
    ended = Ends(*ends[:, live:], point=last_points[live:])  # type: ignore[misc]
    return ended.copy(), survivors  # a view would keep the whole cohort's room in memory


def end_at_limit(kernel: Kernel, cohort: Cohort, limit: int) -> Ends:
    """The ends of points that have taken their last step: each is in a set, or still there."""
    with allowing_failures(), roughness.collecting():  # the step beyond does not count
        inside = kernel.holds(cohort.point.copy())
    ends = cohort.ended(limit, STILL_THERE)
    for index in reversed(range(len(inside))):
        ends.exit[inside[index]] = index
    return ends


@cached
def _compact(
    words: np.ndarray,
    lost: np.ndarray,
    steps: int,
    age: int,
    number: np.ndarray,
    points: np.ndarray,
    weight: np.ndarray,
    ends: np.ndarray,
    last_points: np.ndarray,
) -> int:
    """Move the points that go on to the front, and say how many they are.

    Those that have ended fill `ends` and `last_points` from the back.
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
            for d in range(last_points.shape[1]):
                last_points[free, d] = points[lane, d]
    return live
