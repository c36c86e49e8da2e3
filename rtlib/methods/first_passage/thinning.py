"""Following only a random few of the orbits that look regular, each with the weight of many.

An orbit on an island would cost the whole limit and tell nothing. The estimate stays unbiased
whatever is taken for regular: a mistake only makes it noisier.
"""

from dataclasses import replace

import numpy as np

from ... import checks
from ...engine.kernel import Kernel, Noise
from ...running import stepping
from ...running.pool import Tick, no_tick
from ...systems.maps import Map
from .cohorts import Cohort, follow_until_exit

# Stored runs depend on all of these.
FIRST_AGE = 4096  # before this, orbits that stick look too much like regular ones
FACTOR = 4  # by which they are thinned at each stop, as the ages grow by 4 too
MAX_WEIGHT = 4**5  # so that one orbit that was wrongly taken for regular cannot dominate
NUDGE = 1e-12  # the perturbation, as a share of each range
MAX_SHEAR = 30  # a regular orbit's copy drifts away by less than so many nudges in each step
PILOT = 2048  # points that show whether a hundredth are regular
LONGEST_TEST = 2**22  # steps for which a perturbed copy is watched


def checked_age(system: Map, age: float) -> int:
    if system.noisy:
        raise ValueError(f"{system!r} draws random numbers, so it has no regular orbits to thin")
    return checks.whole("thin_from", age, FIRST_AGE)


def is_worthwhile(kernel: Kernel, system: Map, points: np.ndarray) -> bool:
    """Whether a hundredth of these starts look regular.

    If fewer do, they cost little, and they may be the very tail that is sought.
    """
    if system.noisy:
        return False
    _, cohort = follow_until_exit(kernel, Cohort.fresh(points.copy()), FIRST_AGE, None, no_tick)
    regular = _looks_regular(system, cohort.point, FIRST_AGE, no_tick)
    return bool(regular.sum() >= len(points) / 100)


def thinned(system: Map, cohort: Cohort, age: int, seed: int, tick: Tick) -> Cohort:
    """Russian roulette: a regular point is kept with chance 1 / FACTOR, and weighs FACTOR more."""
    regular = _looks_regular(system, cohort.point, age, tick) & (cohort.weight < MAX_WEIGHT)
    lucky = Noise.of(seed ^ age, cohort.number).keys % FACTOR == 0
    weighted = replace(cohort, weight=np.where(regular, FACTOR, 1) * cohort.weight)
    return weighted[~regular | lucky]


def _looks_regular(system: Map, points: np.ndarray, age: int, tick: Tick) -> np.ndarray:
    """Whether a perturbed copy drifts away no faster than in proportion to the time."""
    domain, steps = system.domain, min(age // 2, LONGEST_TEST)
    nudged = domain.wrap(points + NUDGE * domain.extent * np.sqrt(1 + np.arange(domain.dim)))
    copies = np.clip(nudged, domain.low, domain.high)
    separation = stepping.largest_separation(Kernel(system), domain, points, copies, [steps], tick)
    return (separation < MAX_SHEAR * steps * NUDGE * domain.extent).all(axis=1)
