"""Following only a random few of the orbits that look regular, each with the weight of many.

An orbit on an island would cost the whole limit and tell nothing. The estimate stays unbiased
whatever is taken for regular: a mistake only makes it noisier.
"""

from dataclasses import replace

import numpy as np

from .. import checks
from ..engine.hitting import Cohort, follow
from ..engine.kernel import Kernel, Noise
from ..systems.maps import Map
from . import following
from .pool import Tick, no_tick

FIRST_AGE = 4096  # before this, orbits that stick look too much like regular ones
FACTOR = 4  # by which they are thinned at each stop
HEAVIEST = 4**5
NUDGE = 1e-12
PILOT = 2048  # points
LONGEST_TEST = 2**22  # steps for which a nudged copy is watched


def checked_age(system: Map, age: float) -> int:
    if system.noisy:
        raise ValueError(f"{system!r} draws random numbers, so it has no regular orbits to thin")
    return checks.whole("thin_from", age, FIRST_AGE)


def is_worthwhile(kernel: Kernel, system: Map, points: np.ndarray) -> bool:
    """Whether a hundredth of these starts look regular. If fewer do, they cost little, and may be
    the very tail that is sought."""
    if system.noisy:
        return False
    cohort = Cohort(0, np.arange(len(points)), points.copy(), np.ones(len(points), np.int64))
    _, cohort = follow(kernel, cohort, FIRST_AGE, None, no_tick)
    return bool(_looks_regular(kernel, system, cohort, no_tick).sum() >= len(points) / 100)


def thinned(kernel: Kernel, system: Map, cohort: Cohort, seed: int, tick: Tick) -> Cohort:
    regular = _looks_regular(kernel, system, cohort, tick) & (cohort.weight < HEAVIEST)
    lucky = Noise.of(seed ^ cohort.age, cohort.number).keys % FACTOR == 0
    weighted = replace(cohort, weight=np.where(regular, FACTOR, 1) * cohort.weight)
    return weighted[~regular | lucky]


def _looks_regular(kernel: Kernel, system: Map, cohort: Cohort, tick: Tick) -> np.ndarray:
    """Whether a nudged copy drifts away no faster than in proportion to the time."""
    domain, steps = system.domain, min(cohort.age // 2, LONGEST_TEST)
    nudged = domain.wrap(cohort.points + NUDGE * domain.extent * np.sqrt(1 + np.arange(domain.dim)))
    both = np.concatenate([cohort.points, np.clip(nudged, domain.low, domain.high)])
    ends, copies = np.split(following.move(kernel, both, Noise.none(), steps, tick, censor=True), 2)
    return (np.abs(domain.offset(ends, copies)) < 30 * steps * NUDGE * domain.extent).all(axis=1)
