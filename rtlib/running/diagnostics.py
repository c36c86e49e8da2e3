"""The checks that surround a run. Each refuses bad input, or gives the text of warnings.

A warning that stays with its result is called a doubt. Doubts come from three places:

- the map, when it is made: `systems/periods.py` and `systems/measure.py`;
- this module, before and after a run, which `rounds.complete` records in the setup;
- the result's own counts: `Result._own_doubts`.
"""

import numpy as np

from .. import checks
from ..compiler.program import lacks_fma
from ..engine.kernel import Kernel
from ..systems.domain import Domain
from ..systems.maps import Map
from ..systems.regions import Region, without_lag
from ..systems.sets import Predicate
from . import rounding
from .study import Study

MAX_SAMPLES = 2**23  # points at which a set is tested: they take about a second
LONG_RUN, LONG_RUN_IN_PYTHON = 10**7, 10**5  # steps: a second or so, without vector code


def check_sets(study: Study) -> None:
    for region in study.regions:
        check_region(region, study.system.domain)
    checks.warn_of(_set_doubts(study))


def check_region(region: Region, domain: Domain) -> None:
    """Refuse a set that is empty or is everything, as far as random points show."""
    base = without_lag(region)
    hulls = [*base.hulls(domain), domain.corners]
    if not np.isfinite(hulls).all():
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
    fault = "covers everything" if seen_inside else "is empty"
    raise ValueError(f"region {region} {fault}, as far as {MAX_SAMPLES:.0e} samples show")


def _set_doubts(study: Study) -> list[str]:
    regions = map(without_lag, study.regions)
    return [doubt for region in regions for doubt in study.system.doubts_about(region)]


def before_run(study: Study, starts: np.ndarray) -> list[str]:
    """All doubts about the map and its sets. Only those at the starts are new, and warned of."""
    at_starts = study.system.doubts_at(starts)
    checks.warn_of(at_starts)
    return [*study.system.doubts, *_set_doubts(study), *at_starts]


def after_long_orbits(system: Map, starts: np.ndarray, points: np.ndarray, age: int) -> list[str]:
    """The doubts about orbits that went from `starts` to `points` in `age` steps each."""
    return [*system.doubts_at(points), *rounding.closed_orbits(system, starts, points, age)]


def warn_if_slow(study: Study, steps: float) -> None:
    """Say so if about this many steps are to be taken with code that does not vectorise."""
    if steps >= LONG_RUN and lacks_fma():
        checks.warn(
            "this processor, or the one that NUMBA_CPU_NAME names, has no fused multiply-add. "
            "The results are the same, but come about 20 times more slowly"
        )
    rules = {repr(study.system): study.system.rule(study.backward)}
    for leaf in (leaf for region in study.regions for leaf in region.leaves()):
        if isinstance(leaf, Predicate):
            rules[repr(leaf)] = leaf.rule(study.system.domain)
    for name, rule in rules.items():
        if rule.slowness and steps >= (LONG_RUN_IN_PYTHON if rule.in_python else LONG_RUN):
            checks.warn(f"{name} is right, but far slower than it could be. It is {rule.slowness}")
