"""A map with the sets and the grid that are watched, checked against each other."""

from dataclasses import dataclass, replace

import numpy as np

from .. import machine
from ..compiler import Rule
from ..compiler.ops import parts_of
from ..engine.kernel import Kernel
from ..engine.tally import BYTES_PER_CELL, BYTES_PER_SET
from ..results.setup import Setup
from ..systems.clocks import ClockDescription, is_time
from ..systems.domain import Domain
from ..systems.dynamics import Dynamics
from ..systems.grid import Grid
from ..systems.maps import Map, check_system
from ..systems.regions import Region, lag_of, without_lag
from ..systems.sets import Predicate


@dataclass(frozen=True)
class Study:
    """What a method asks about. It is all that a worker needs to build the kernel.

    `clock` is None if times are counted in steps.
    """

    system: Map
    regions: tuple[Region, ...] = ()
    grid: Grid | None = None
    backward: bool = False
    clock: ClockDescription | None = None

    def __post_init__(self) -> None:
        check_system(self.system)
        self.system.dynamics(self.backward)

    def on_clock(self, clock: str, starts: np.ndarray) -> "Study":
        return replace(self, clock=self.system.clock(starts)) if is_time(clock) else self

    @property
    def tick(self) -> float | None:
        """The time of a tick if durations are summed; None if it is enough to count steps."""
        return self.clock["tick"] if self.clock and self.clock["continuous"] else None

    @property
    def lags(self) -> list[int]:
        return [lag_of(region) for region in self.regions]

    @property
    def cells(self) -> tuple[int, int] | None:
        return self.grid.cells if self.grid else None

    def slow_rules(self) -> dict[str, Dynamics | Rule]:
        """The map and the predicates that are no vector code, by name."""
        found: dict[str, Dynamics | Rule] = {repr(self.system): self.system.dynamics(self.backward)}
        for leaf in (leaf for region in self.regions for leaf in region.leaves()):
            if isinstance(leaf, Predicate):
                found[repr(leaf)] = leaf.rule(self.system.domain)
        return {name: each for name, each in found.items() if each.slowness}

    def cost(self) -> int:
        """A guess at how many steps of a built-in map one step may cost. It errs high."""
        if self.system.can_fail(self.backward) or self.slow_rules():
            return 2**12
        return 1 + len(parts_of(self.system.dynamics(self.backward).rule.formulas())) // 256

    def kernel(self, stops: bool = False, time_limit: float | None = None) -> Kernel:
        regions = [without_lag(region) for region in self.regions]
        durations = self.tick is not None and not stops
        return Kernel(self.system, regions, self.grid, self.backward, durations, stops, time_limit)

    def describe(self, method: str) -> Setup:
        setup: Setup = {
            "method": method,
            "system": self.system.describe(),
            "coordinates": list(self.system.coordinates),
            "domain": self.system.domain.describe(),
            "sets": [region.describe(self.system.domain) for region in self.regions],
        }
        return setup | {"clock": self.clock} if self.clock else setup

    def refuse_lags(self, role: str) -> None:
        if any(self.lags):
            raise ValueError(f"an exact LagSet depends on an orbit's past, so it cannot be {role}")


def checked_grid(grid: object, domain: Domain, sets: int, workers: int) -> Grid | None:
    """The grid with its windows spelt out. It is refused if its tallies would not fit in memory."""
    copies = sets * (workers + 4)  # the state, a round's sum, and two while a file is written
    machine.check_memory(f"a list of {sets} sets on {workers} workers", copies * BYTES_PER_SET)
    if grid is None:
        return None
    if not isinstance(grid, Grid):
        raise ValueError(f"grid must be an rt.Grid, not {grid!r}")
    name = f"grid of {grid.cells[0]} × {grid.cells[1]} cells"
    machine.check_memory(name, copies * (grid.size * BYTES_PER_CELL + BYTES_PER_SET))
    return grid.on(domain)
