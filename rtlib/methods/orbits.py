"""Moving points without counting."""

from weakref import WeakKeyDictionary

import numpy as np
from numpy.typing import ArrayLike

from .. import checks, machine
from ..engine.kernel import Noise
from ..running import diagnostics, stepping
from ..running.study import Study
from ..systems.maps import Map

# For each noisy map, the seed, the shape and a hash of the points of its latest call.
_LATEST: WeakKeyDictionary[Map, tuple[int, tuple[int, ...], int]] = WeakKeyDictionary()


def iterate(system: Map, points: ArrayLike, steps: int = 1, *, seed: int = 0) -> np.ndarray:
    """Where points are after some steps.

    Args:
        system: The map.
        points: A point, or an array shaped (..., dim). The result has the same shape.
        steps: How many. A negative number goes back, and needs the map's inverse.
        seed: Decides a noisy map's draws. Each point gets its own, but each call with the same seed
            gets the same, so a loop over calls needs a new seed each time.

    >>> rt.iterate(rt.CatMap(), [(0.25, 0.0), (0.5, 0.5)], steps=-1)
    array([[0.25, 0.75],
           [0.  , 0.5 ]])
    """
    steps = checks.whole("steps", steps, -checks.MAX_STEPS)
    study = Study(system, backward=steps < 0)
    starts = system.admit("points", points).reshape(-1, system.dim)
    diagnostics.warn_if_slow(study, abs(steps) * len(starts))
    noise = Noise.of(checks.seed(seed), np.arange(len(starts)))
    _warn_of_repeated_noise(system, starts, seed)
    with diagnostics.warning_of_roughness(system):
        moved = stepping.move(study.kernel(), stepping.placed(system, starts), abs(steps), noise)
    return moved.reshape(np.shape(points))


def orbit(system: Map, start: ArrayLike, steps: float, *, seed: int = 0) -> np.ndarray:
    """The points of one orbit, shaped (steps, dim). The first is `start` itself.

    A start that is off a `Section` is first carried to it, here and in every other method.

    Args:
        system: The map.
        start: One point.
        steps: How many points.
        seed: Decides a noisy map's draws, as for the first orbit of a run with this seed.

    >>> rt.orbit(rt.CatMap(), (0.25, 0.0), 2)
    array([[0.25, 0.  ],
           [0.5 , 0.25]])
    """
    study = Study(system)
    point, length = system.admit("start", start), checks.whole("steps", steps)
    if point.ndim != 1:
        raise ValueError("start must be one point")
    machine.check_memory("steps", 8 * length * system.dim)
    diagnostics.warn_if_slow(study, length)
    noise = Noise.of(checks.seed(seed), np.arange(1))
    _warn_of_repeated_noise(system, point, seed)
    with diagnostics.warning_of_roughness(system):
        first = stepping.placed(system, point[None])
        return stepping.path(study.kernel(), first, length, noise)[:, 0]


def _warn_of_repeated_noise(system: Map, points: np.ndarray, seed: int) -> None:
    """Warn of what looks like a loop: the last call again, with the same seed and other points."""
    if not system.noisy:
        return
    call = seed, points.shape, hash(points.tobytes())
    earlier, _LATEST[system] = _LATEST.get(system, call), call
    if earlier[:2] == call[:2] and earlier != call:
        checks.warn(
            f"{system!r} draws the same random numbers as in the last call, since both have "
            f"seed={seed}. Pass another seed to each call, or take all the steps in one"
        )
