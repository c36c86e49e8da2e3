"""Whether a flow passes through a set between two of its steps, as a sample of orbits shows."""

from collections.abc import Sequence

import numpy as np

from ..engine.kernel import Kernel
from ..systems.maps import Map
from ..systems.regions import Region, without_lag
from .study import Study

MAX_ORBITS, MIN_ORBITS = 1024, 16
MAX_SHARE = 0.01  # of the visits may go unseen without a warning. A round set is always grazed


def of_exits(study: Study, starts: np.ndarray, steps: int) -> list[str]:
    """A warning for an escape on the clock "steps", whose orbits take about so many steps."""
    if not (finding := _finding(study.system, study.regions, starts, steps)):
        return []
    return [f'{study.system!r} steps over its exits: {finding}. Pass clock="time" to see them all']


def of_sets(study: Study, points: np.ndarray, age: int) -> list[str]:
    """Warnings for recurrences on the clock "time", from orbits that have reached `points`."""
    system = study.system
    if not (study.clock and system.can_step_over_sets and len(points)):
        return []
    path = np.empty((64, *points[:MIN_ORBITS].shape))
    Kernel(system).move(points[:MIN_ORBITS].copy(), len(path), path=path)
    starts = path.swapaxes(0, 1)[system.domain.holds(path).T]
    return [
        f"{system!r} steps over {region!r}: {finding}. Recurrences are seen at multiples of dt "
        "only, so lower dt, or use an rt.Section"
        for region in study.regions
        if (finding := _finding(system, [without_lag(region)], starts, min(age, 256)))
    ]


def _finding(system: Map, sets: Sequence[Region], starts: np.ndarray, steps: int) -> str:
    """Follow some starts to their first visit, and then watch the whole path of each step."""
    rule = system.dynamics()
    budget = 2**7 if rule.in_python else 2**14 if rule.slowness else 2**18  # about a second
    count = int(np.clip(budget // (steps + 1), min(MIN_ORBITS, budget // 16), MAX_ORBITS))
    points = starts[:: 1 + (len(starts) - 1) // count].copy()
    steps = min(steps + 1, budget // len(points))
    path = np.empty((steps, *points.shape))
    track = Kernel(system, sets, stops=True).move(points, steps, path=path)
    ended = np.where(track.lost >= 0, track.lost, steps)
    for index in range(len(sets)):
        ended = np.minimum(ended, track.first_visits(index))

    step, orbit = np.nonzero(np.arange(1, steps + 1)[:, None] < ended)  # the steps that saw nothing
    watcher = Kernel(system.watching(sets), with_durations=True)
    cut_short = watcher.move(path[step, orbit], 1).durations[0] < system.clock(points)["tick"]
    missed = np.isin(np.arange(len(points)), orbit[cut_short])
    met = np.sum(missed | (ended < steps) & (ended > 0))
    if missed.sum() <= MAX_SHARE * met:
        return ""
    return (
        f"of {met} sampled orbits that got there, {missed.sum()} passed through between two steps"
    )
