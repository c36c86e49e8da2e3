"""The checks that surround a run. Each refuses bad input, or gives the text of warnings.

A warning that stays with its result is called a doubt. Doubts come from three places:

- the map, when it is made: `systems/periods.py` and `systems/trials.py`;
- this module and `audit.py`, before and after a run, which `rounds.complete` records in the setup;
- the result's own counts: `Result._own_doubts`.
"""

import math
from collections.abc import Iterator

import numpy as np

from .. import checks
from ..compiler import allowing_failures
from ..compiler.native import lacks_fma
from ..engine.kernel import Kernel
from ..systems.domain import Domain
from ..systems.maps import Map
from ..systems.regions import Region, without_lag
from ..systems.sets import Box
from . import stepping
from .study import Study

MAX_SAMPLES = 2**23  # points at which a set is tested: they take about a second
LONG_RUN, LONG_RUN_IN_PYTHON = 10**7, 10**5  # steps: a second or so, without vector code
MAX_PROBED_ORBITS = 512  # that are followed on
MAX_PROBE_STEPS = 2**30  # of all those together: a few seconds
SHORT_PROBE = 2**10  # steps of each orbit, for a map that is one to one
EVERY_STEP = (
    ". For every step or crossing, use rt.orbit. For their times too, give the system one more "
    "coordinate, whose rate of change is 1"
)
CURE = "add noise to the step, such as 1e-15 * np.random.rand()"


def check_sets(study: Study) -> None:
    for region in study.regions:
        check_region(region, study.system.domain, study.system)
    checks.warn_of(_set_doubts(study))


def check_region(region: Region, domain: Domain, system: Map | None = None) -> None:
    """Refuse a set that is empty or is everything, as far as random points and orbits show."""
    base = without_lag(region)
    hulls = [*base.hulls(domain), domain.corners]
    if not np.isfinite(hulls).all():
        if isinstance(base, Box) and np.isinf(base.sides).all():
            raise ValueError(f"region {region} covers everything{EVERY_STEP}")
        return  # unbounded: the run itself will say so
    kernel = Kernel(domain, [base])
    seen_inside = seen_outside = False
    tried, count = 0, 2**10
    while tried < MAX_SAMPLES:
        generator = np.random.default_rng(tried)
        each = 1 + count // len(hulls)
        points = np.concatenate([generator.uniform(*hull, (each, domain.dim)) for hull in hulls])
        inside = kernel.holds(domain.wrap(points))
        seen_inside |= bool(inside.any())
        seen_outside |= not inside.all()
        if seen_inside and seen_outside:
            return
        tried, count = tried + count, min(8 * count, 2**21 // domain.dim)
    if system and any((kernel.holds(each) != seen_inside).any() for each in _images(system)):
        return  # such as a door in a billiard's wall, which has no volume
    fault = "covers everything" if seen_inside else "is empty"
    advice = ". If the set is very small, intersect it with a Ball around it"
    advice = EVERY_STEP if seen_inside else advice
    raise ValueError(
        f"region {region} {fault}, as far as {MAX_SAMPLES:.0e} samples show. Compare it with the "
        f"ranges= of the coordinates, which are (0, 1) by default{advice}"
    )


def _images(system: Map) -> Iterator[np.ndarray]:
    """Where random points go in their first few steps."""
    rule, domain = system.dynamics(), system.domain
    count = 2**8 if rule.in_python or rule.is_flow else 2**16
    points = np.random.default_rng(0).uniform(*domain.corners, (count, domain.dim))
    for _ in range(8):
        if len(points := domain.admitted(rule.apply(points))):
            yield points


def _set_doubts(study: Study) -> list[str]:
    regions = map(without_lag, study.regions)
    return [doubt for region in regions for doubt in study.system.doubts_about(region)]


def before_run(study: Study) -> list[str]:
    """The doubts about the map and its sets, which have been warned of already."""
    return [*study.system.doubts, *_set_doubts(study)]


def warn_if_slow(study: Study, steps: float) -> None:
    """Say so if about this many steps are to be taken with code that does not vectorise."""
    if steps >= LONG_RUN and lacks_fma():
        checks.warn(
            "this processor, or the one that NUMBA_CPU_NAME names, has no fused multiply-add. "
            "The results are the same, but come about 20 times more slowly"
        )
    for name, rule in study.slow_rules().items():
        if steps >= (LONG_RUN_IN_PYTHON if rule.in_python else LONG_RUN):
            checks.warn(
                f"{name} gives right results, but runs far slower than it could. It is "
                f"{rule.slowness}"
            )


@allowing_failures()  # these orbits are followed past the end of the run
def closed_orbits(system: Map, starts: np.ndarray, points: np.ndarray, age: int) -> list[str]:
    """Follow long orbits on from `points`, and warn if they repeat their own or others' points.

    There are only so many floats. A map that is not one to one soon sends all its orbits onto a few
    periodic orbits. From then on more steps add no information, but the error bars go on shrinking.
    """
    if _is_safe_from_rounding(system) or not len(points):
        return []
    # Let n orbits lie on one periodic orbit that is as long as all of them together, n × age. The
    # nearest two are then about age / n steps apart, so eight times that will show them to meet.
    count, kernel = min(len(points), MAX_PROBED_ORBITS), Kernel(system)
    steps = min(age * 8 // max(count, 32), MAX_PROBE_STEPS // max(count, 8))
    if system.measure.one_to_one:
        count, steps = min(count, 16), min(age // 4, SHORT_PROBE)

    repeating = _retracing(kernel, starts[:count], points[:count], steps)
    spurious = repeating[_unstable(kernel, system, points[repeating], min(steps, 10**4))]
    if len(spurious) < (3 if count > 16 else 1):  # one pair among many may meet by chance
        return []
    return [
        f"rounding has closed orbits of {system!r} on themselves, or merged them with each other "
        f"(seen in {len(spurious)} of {count}). Their steps repeat, so P may be wrong and its "
        f"errors too small. Take fewer steps, or {CURE}"
    ]


@allowing_failures()  # these orbits are followed past their exits
def collapsed_ensemble(system: Map, starts: np.ndarray, longest: int) -> list[str]:
    """Warn if rounding sends many orbits to one unstable point within about `longest` steps.

    A map such as 2x mod 1 uses up a float's 53 bits, one at each step.
    """
    if _is_safe_from_rounding(system) or longest < 53 or _share_together(system, starts) > 0.1:
        return []
    kernel, points, age = Kernel(system), starts.copy(), 0
    for span in [16] * 8 + [128] * 8:  # the bits last for 53 steps, or longer if used slowly
        kernel.move(points, span)
        if (age := age + span) > 2 * longest:
            break
        if (
            _share_together(system, points) > 0.25
            and _unstable(kernel, system, points, age).mean() > 0.5
        ):
            return [
                f"within {age} steps, rounding collapses the orbits of {system!r} onto a few "
                f"points, so the longer times are wrong. Lower the limit, or {CURE}"
            ]
    return []


def _is_safe_from_rounding(system: Map) -> bool:
    return system.noisy or system.lattice


def _share_together(system: Map, points: np.ndarray) -> float:
    """The share of the points that coincide with another, to within 1e-9 of the ranges."""
    with np.errstate(invalid="ignore", over="ignore"):
        gaps = np.abs(system.domain.offset(points[:, None], points)) / system.domain.extent
    return float(np.mean((gaps < 1e-9).all(axis=2).sum(axis=1) > 1)) if len(points) else 1.0


def _retracing(kernel: Kernel, starts: np.ndarray, points: np.ndarray, steps: int) -> np.ndarray:
    """The orbits that, within `steps`, share a point with any orbit at another time or place.

    This is baby-step giant-step: √steps consecutive points are kept, and then every √steps-th.
    An orbit that comes back to its very start is truly periodic, and is left out.
    """
    window, points = math.isqrt(steps) + 1, points.copy()
    path = np.empty((window, *points.shape))
    kernel.move(points, window, path=path)
    hashes = [_hashes(path)]
    for _ in range(window):
        hashes.append(_hashes(points[None]))
        kernel.move(points, window)
    seen = np.concatenate(hashes)  # [time, orbit], with 0 for a point that is lost

    ordered = np.sort(seen, axis=None)
    twice = ordered[1:][(ordered[1:] == ordered[:-1]) & (ordered[1:] > 0)]
    returned = (seen == _hashes(starts)).any(axis=0)
    return np.flatnonzero(np.isin(seen, twice).any(axis=0) & ~returned)


def _hashes(points: np.ndarray) -> np.ndarray:
    """A 64-bit hash of each point, or 0 for a point that is NaN."""
    hashes = np.zeros(points.shape[:-1], np.uint64)
    for bits in np.moveaxis(np.ascontiguousarray(points).view(np.uint64), -1, 0):
        hashes = (hashes ^ hashes >> 32) * 0x9E3779B97F4A7C15 + bits
    return np.where(np.isnan(points).any(axis=-1), 0, hashes + 1)


def _unstable(kernel: Kernel, system: Map, points: np.ndarray, steps: int) -> np.ndarray:
    """Whether a perturbed copy leaves each point's orbit, as it would not leave an attractor."""
    domain = system.domain
    inward = np.where(points > np.subtract(domain.high, domain.extent / 2), -1, 1)
    copies = points + inward * 1e-11 * (domain.extent + np.abs(points))
    spans = [4] * 16 + [1 + steps // 8] * 8  # look often at first, since a copy may collapse too
    separation = stepping.largest_separation(kernel, domain, points, copies, spans)
    return ~(separation < 1e-4 * domain.extent).all(axis=1)
