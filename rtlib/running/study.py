"""A map with the sets and the grid that are watched, checked against each other."""

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np

from .. import checks, machine
from ..compiler.program import lacks_fma
from ..engine.kernel import Kernel
from ..engine.tally import BYTES_A_CELL, BYTES_A_SET
from ..results.setup import Setup
from ..systems.domain import Domain
from ..systems.grid import Grid
from ..systems.maps import Map, check_system
from ..systems.regions import Region, lag_of, without_lag
from ..systems.sets import Predicate

MOST_SAMPLES = 2**23
LONG_RUN, LONG_RUN_IN_PYTHON = 10**7, 10**5  # steps: a second or so, the slow way


@dataclass(frozen=True)
class Study:
    """What a method asks about. It is all that a worker needs to build the kernel."""

    system: Map
    regions: tuple[Region, ...] = ()
    grid: Grid | None = None
    backward: bool = False

    def __post_init__(self) -> None:
        check_system(self.system)
        self.system.rule(self.backward)

    @property
    def lags(self) -> list[int]:
        return [lag_of(region) for region in self.regions]

    @property
    def cells(self) -> int:
        return self.grid.size if self.grid else 0

    def kernel(self) -> Kernel:
        regions = [without_lag(region) for region in self.regions]
        return Kernel(self.system, regions, self.grid, self.backward)

    def describe(self, method: str) -> Setup:
        setup: Setup = {
            "method": method,
            "system": self.system.describe(),
            "domain": self.system.domain.describe(),
            "sets": [region.describe(self.system.domain) for region in self.regions],
        }
        return with_doubts(setup, [*self.system.doubts, *self._set_doubts()], warn=False)

    def as_released(self) -> "Study":
        regions = tuple(region.as_released() for region in self.regions)
        return replace(self, system=self.system.as_released(), regions=regions)

    def refuse_lags(self, role: str) -> None:
        if any(self.lags):
            raise ValueError(f"an exact LagSet depends on an orbit's past, so it cannot be {role}")

    def check_regions(self) -> None:
        for region in self.regions:
            check_region(region, self.system.domain)
        checks.warn_of(self._set_doubts())

    def _set_doubts(self) -> list[str]:
        return [
            doubt
            for region in self.regions
            for doubt in self.system.doubts_about(without_lag(region))
        ]

    def warn_if_slow(self, steps: float) -> None:
        """Say so if about this many steps are to be taken with code that does not vectorise."""
        if steps >= LONG_RUN and lacks_fma():
            checks.warn(
                "this processor, or the one that NUMBA_CPU_NAME names, has no fused multiply-add. "
                "The results are the same, but come about 20 times more slowly"
            )
        rules = {repr(self.system): self.system.rule(self.backward)}
        for leaf in (leaf for region in self.regions for leaf in region.leaves()):
            if isinstance(leaf, Predicate):
                rules[repr(leaf)] = leaf.rule(self.system.domain)
        for name, rule in rules.items():
            if rule.slowness and steps >= (LONG_RUN_IN_PYTHON if rule.in_python else LONG_RUN):
                checks.warn(
                    f"{name} is right, but far slower than it could be. It is {rule.slowness}"
                )


def with_doubts(setup: Setup, doubts: Sequence[str], warn: bool = True) -> Setup:
    """The setup with these doubts noted. Those that are new come as warnings too."""
    known = setup.get("doubts", [])
    if warn:
        checks.warn_of(doubts, but=known)
    return setup | {"doubts": list(dict.fromkeys([*known, *doubts]))} if doubts else setup


def checked_grid(grid: object, domain: Domain, sets: int, workers: int) -> Grid | None:
    """`grid` on `domain`, if there is room for a tally on each worker and for sums and files."""
    copies = sets * (workers + 4)
    machine.check_memory(f"a list of {sets} sets on {workers} workers", copies * BYTES_A_SET)
    if grid is None:
        return None
    if not isinstance(grid, Grid):
        raise ValueError(f"grid must be an rt.Grid, not {grid!r}")
    name = f"grid of {grid.cells[0]} × {grid.cells[1]} cells"
    machine.check_memory(name, copies * (grid.size * BYTES_A_CELL + BYTES_A_SET))
    return grid.on(domain)


def check_region(region: Region, domain: Domain) -> None:
    """Refuse a set that is empty or is everything, as far as random points show."""
    base = without_lag(region)
    hulls = [*base.hulls(domain), domain.corners]
    if not np.isfinite(hulls).all():
        return  # unbounded: the run itself will say so
    kernel = Kernel(domain, [base])
    seen_inside = seen_outside = False
    tried, count = 0, 2**10
    while tried < MOST_SAMPLES:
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
    raise ValueError(f"region {region} {fault}, as far as {MOST_SAMPLES:.0e} samples show")
