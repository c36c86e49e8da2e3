"""The audit of a flow or a section: a sample of a run's own steps is repeated far more finely.

That shows steps which err, and visits to a set that fell between two looks. The sample grows with
the run, so the audit of a long run costs a few hundredths of it at most.
"""

from collections.abc import Iterator, Sequence
from contextlib import contextmanager

import numpy as np

from .. import checks
from ..compiler import allowing_failures
from ..engine import roughness
from ..engine.kernel import Kernel
from ..systems.maps import Map
from ..systems.regions import Region, without_lag
from .study import Study

MAX_ORBITS, MIN_ORBITS = 1024, 16  # that are followed to a set
MAX_SHARE = 0.01  # of the visits may go unseen without a warning. A round set is always grazed
STEPS_FOR_EACH_AUDITED = 4000  # steps of the run, for each one whose error is measured
STEPS_FOR_EACH_WATCHED = 1000  # and for each one whose path is watched
FOLLOWED = 16  # steps from each point of a long orbit


def of_orbits(
    study: Study, starts: np.ndarray, ends: np.ndarray, age: int, roughest: Sequence[float]
) -> list[str]:
    """The doubts about orbits that have come from `starts` to `ends`, in `age` steps each.

    `roughest` is a note from `engine/roughness.py`.
    """
    system, dynamics = study.system, study.system.dynamics(study.backward)
    if not dynamics.is_flow or not age:
        return []
    steps, count = age * len(starts), _sample_size(study, age * len(starts))
    points = starts if age <= FOLLOWED else np.concatenate([starts, ends])
    path = [_some(points[system.domain.holds(points)], count)]
    while len(path) < min(age, FOLLOWED, 8 * count) and len(path[-1]):
        path.append(system.domain.admitted(dynamics.apply(path[-1])))
    points = np.concatenate(path)

    doubts = _inaccuracies(study, _some(points, count), roughest)
    if study.clock and system.can_step_over_sets and len(points):
        for region in study.regions:
            sample = _Sample(system, [without_lag(region)], points, min(age, 256), steps)
            if finding := sample.unseen_visits():
                doubts.append(
                    f"{system!r} steps over {region!r}: {finding}. Recurrences are seen at "
                    "multiples of dt only, so lower dt, or use an rt.Section"
                )
    return doubts


def of_ensemble(
    study: Study, starts: np.ndarray, age: int, steps: int, roughest: Sequence[float], is_open: bool
) -> list[str]:
    """The doubts about starts that are followed to a set: `steps` in all, and up to `age` each.

    If the system `is_open`, its sets are exits, which an orbit cannot pass through.
    """
    system = study.system
    if study.backward or not len(starts):
        return of_orbits(study, starts, starts, min(age, 1), roughest)
    sample = _Sample(system, [without_lag(each) for each in study.regions], starts, age, steps)
    points = sample.points(with_last_steps=not study.clock)
    doubts = _inaccuracies(study, _some(points, _sample_size(study, steps)), roughest)
    has_exits = is_open and (study.regions or system.domain.has_walls)
    if has_exits and (finding := sample.unseen_visits()):
        doubts.append(f"{system!r} steps over its exits: {finding}. {system.advice_on_exits}")
    return doubts


@contextmanager
def around(study: Study, starts: np.ndarray, age: int) -> Iterator[list[np.ndarray]]:
    """For a method that moves its orbits in this thread. It appends their ends to the list."""
    ends = [starts]
    with roughness.collecting() as roughest:
        try:
            yield ends
        except ValueError:  # an inaccurate step may be why an orbit was lost
            checks.warn_of(of_orbits(study, starts, starts, age, roughest))
            raise
    checks.warn_of(of_orbits(study, starts, ends[-1], age, roughest))


def _sample_size(study: Study, steps: int) -> int:
    least = 1 if study.system.dynamics().in_python else 16
    return int(np.clip(steps // STEPS_FOR_EACH_AUDITED, least, 512))


def _some(points: np.ndarray, count: int) -> np.ndarray:
    """Rows from all over the array, and the first among them."""
    places = np.arange(count if len(points) else 0) * np.sqrt(2) % 1
    return points[np.unique((places * len(points)).astype(int))]


def _inaccuracies(study: Study, points: np.ndarray, roughest: Sequence[float]) -> list[str]:
    points = np.vstack([points, roughest[1:]]) if roughest else points
    return study.system.doubts_at(points, study.backward) if len(points) else []


class _Sample:
    """Some starts, followed as the run followed them, until they meet a set or are lost."""

    def __init__(
        self, system: Map, sets: Sequence[Region], starts: np.ndarray, age: int, run_steps: int
    ) -> None:
        dynamics, self._system, self._sets = system.dynamics(), system, sets
        least = 2**4 if dynamics.in_python else 2**10 if dynamics.slowness else 2**14
        budget = int(np.clip(run_steps // STEPS_FOR_EACH_WATCHED, least, 16 * least))
        count = int(np.clip(budget // (age + 1), min(MIN_ORBITS, budget // 4), MAX_ORBITS))
        points = starts[:: 1 + (len(starts) - 1) // count].copy()
        self._path = np.empty((min(age + 1, budget // len(points)), *points.shape))
        with allowing_failures(), roughness.collecting():  # it may go past the end of the run
            track = Kernel(system, sets, stops=True).move(points, len(self._path), path=self._path)
        self._ended = np.where(track.lost >= 0, track.lost, len(self._path))
        for index in range(len(sets)):
            self._ended = np.minimum(self._ended, track.first_visits(index))

    def points(self, with_last_steps: bool) -> np.ndarray:
        """Where its steps began."""
        return self._path[self._steps(with_last_steps)]

    def unseen_visits(self) -> str:
        """What a closer watch of the steps that saw nothing finds, in words; or ""."""
        step, orbit = self._steps(with_last_steps=False)
        passes = self._system.passes_through(self._sets, self._path[step, orbit])
        missed = np.isin(np.arange(len(self._ended)), orbit[passes])
        met = np.sum(missed | (self._ended < len(self._path)) & (self._ended > 0))
        if missed.sum() <= MAX_SHARE * met:
            return ""
        return f"of {met} sampled orbits that got there, {missed.sum()} passed through unseen"

    def _steps(self, with_last_steps: bool) -> tuple[np.ndarray, ...]:
        """The step and the orbit of each. The last step of an orbit is the one that ends it."""
        steps = np.arange(len(self._path) - 1)[:, None]
        return np.nonzero(steps < self._ended - (not with_last_steps))
