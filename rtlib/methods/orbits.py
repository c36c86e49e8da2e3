"""Moving points without counting."""

from weakref import WeakKeyDictionary

import numpy as np
from numpy.typing import ArrayLike

from .. import checks, machine
from ..engine.kernel import Noise
from ..running import audit, diagnostics, stepping
from ..running.starts import some_allowed
from ..running.stepping import OnLoss
from ..running.study import Study
from ..systems.losses import count_causes, loss_doubts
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
    starts = stepping.placed(system, starts)
    with audit.around(study, starts, abs(steps)) as ends:
        ends.append(moved := stepping.move(study.kernel(), starts, abs(steps), noise))
    return moved.reshape(np.shape(points))


@checks.also_called(starts="start")
def orbit(
    system: Map, start: ArrayLike, steps: float, every: int = 1, *, seed: int = 0
) -> np.ndarray:
    """The points of one orbit, shaped (time, dim), or of many, shaped (orbit, time, dim).

    The first point is the start itself. A start that is off a `Section` is first carried to it,
    here and in every other method. Among many, an orbit that leaves the domain is NaN from then on,
    with a warning, and one that the energy forbids is NaN throughout.

    Args:
        system: The map.
        start: One point, or an array of points. It may also be passed as `starts`.
        steps: The length of each orbit.
        every: Keep only the points number 0, `every`, 2 × `every`, and so on.
        seed: Decides a noisy map's draws, as for the orbits of a run with this seed.

    >>> rt.orbit(rt.CatMap(), (0.25, 0.0), 2)
    array([[0.25, 0.  ],
           [0.5 , 0.25]])
    >>> rt.orbit(rt.StandardMap(), [(0.1, 0.1), (0.45, 0.5), (0.5, 0.6)], 1000, every=10).shape
    (3, 100, 2)
    """
    study = Study(system)
    given = system.admit("start", start)
    steps, every = checks.whole("steps", steps), checks.whole("every", every)
    points, length = given.reshape(-1, system.dim), -(-steps // every)
    machine.check_memory("steps", 8 * length * points.size)
    diagnostics.warn_if_slow(study, steps * len(points))
    _warn_of_repeated_noise(system, given, checks.seed(seed))

    is_one = given.ndim == 1
    rows = np.arange(1) if is_one else np.flatnonzero(some_allowed(system, points))
    on_loss = OnLoss.RAISE if is_one else OnLoss.CONTINUE
    first, noise = stepping.placed(system, points[rows], on_loss), Noise.of(seed, rows)
    with audit.around(study, first, steps - 1) as ends:
        path = stepping.path(study.kernel(), first, steps, noise, every, on_loss)
        ends.append(path[-1])
    if is_one:
        return path[:, 0]
    if lost := np.isnan(path[-1]).any(axis=1).sum():
        checks.warn(f"{lost} of {len(points)} orbits left the domain, and are NaN from then on")
        checks.warn_of(loss_doubts(count_causes(path[-1]), repr(system)))
    found = np.full((len(points), length, system.dim), np.nan)
    found[rows] = path.swapaxes(0, 1)
    return found.reshape(*given.shape[:-1], length, system.dim)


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
