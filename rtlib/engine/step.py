"""What the kernel does in one step, as symbols. It is compiled for each map and list of sets."""

import math
from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property, reduce
from operator import or_
from typing import NamedTuple

import numpy as np

from ..compiler.native import eliminate_range_checks, runtime_argument, step_noise
from ..compiler.ops import Kind, Symbol, flag, input_symbol, is_nan, real, select, where
from ..systems.domain import Domain
from ..systems.dynamics import Step
from ..systems.grid import Grid
from ..systems.losses import Cause
from ..systems.maps import Map
from ..systems.regions import Region, membership

BIT, STEP = range(2)  # the runtime arguments: the step's bit in a word, and its number


class Layout(NamedTuple):
    """Where things are among the rows of the kernel's state. Each orbit has one column.

    The coordinates come first. A row that is not needed is left out.

    Attributes:
        roughest: The roughness of the lane's roughest step so far, and then that step's point.
        first_set: From here on, each set has a word with one bit for each step.
        cell: The grid cell.
        duration: That of the step.
        lost: A word with a bit for each step at which the orbit was lost.
        key: The key of the orbit's noise. It is the last row.
    """

    roughest: int
    first_set: int
    cell: int
    duration: int
    lost: int
    key: int


@dataclass(frozen=True)
class Recipe:
    """What a kernel is made of.

    Attributes:
        system: The map or, for no motion, a bare Domain.
        regions: The sets that are watched.
        grid: The cells that are noted.
        backward: Whether to take the inverse map.
        with_durations: Whether each step's duration is noted.
        stops: Whether an orbit stays where it is, once it is in a set or outside the domain.
        time_limit: If it is given, orbits that stop have their elapsed time as one more coordinate.
            One whose next step would end after the limit stops too, and is in one more set.
    """

    system: Map | Domain
    regions: Sequence[Region] = ()
    grid: Grid | None = None
    backward: bool = False
    with_durations: bool = False
    stops: bool = False
    time_limit: float | None = None

    @property
    def sets(self) -> int:
        return len(self.regions) + (self.time_limit is not None)

    @cached_property
    def layout(self) -> Layout:
        dim = self.system.dim
        roughest = dim + (self.time_limit is not None)
        is_ranked = (
            isinstance(self.system, Map) and self.system.dynamics(self.backward).has_roughness
        )
        first_set = roughest + (1 + dim) * is_ranked
        cell = first_set + self.sets
        duration = cell + (self.grid is not None)
        lost = duration + self.with_durations
        return Layout(roughest, first_set, cell, duration, lost, key=lost + 1)

    def rows(self) -> list[Symbol]:
        """The rows of the state after one step, in the order of `layout`."""
        system, layout = self.system, self.layout
        domain = system if isinstance(system, Domain) else system.domain
        state = [input_symbol(row) for row in range(layout.roughest)]
        point = domain.nan_if_outside(state[: domain.dim]) if self.stops else state
        inside = [membership(region, point, domain) for region in self.regions]
        cell = [self.grid.locate(point, domain)] if self.grid else []
        if isinstance(system, Domain):
            return [*point, *self._words(inside), *cell]

        ended = reduce(or_, inside, is_nan(*point)) if self.stops else flag(False)
        time_left = real(math.inf) if self.time_limit is None else self.time_limit - state[-1]
        (image, duration, roughness), can_be_lost = self._step(system, point, ended, time_left)
        lost = is_nan(*(domain.nan_if_outside(image) if self.stops else image))
        if self.time_limit is not None and duration is not None:
            is_late = ~ended & (duration > time_left)
            inside, ended = [*inside, is_late], ended | is_late
            image.append(select(duration == time_left, self.time_limit, state[-1] + duration))
        if self.stops:
            image, lost = where(ended, state, image), lost & ~ended

        rows = [*image, *self._roughest(roughness, point), *self._words(inside), *cell]
        rows += [real(duration)] if self.with_durations else []
        return rows + [_with_bit_set_if(lost, layout.lost)] * can_be_lost

    def _step(
        self, system: Map, point: list[Symbol], ended: Symbol, time_left: Symbol
    ) -> tuple[Step, bool]:
        """The step, with its image brought into the domain, and whether it can lose an orbit."""
        domain, dynamics = system.domain, system.dynamics(self.backward)
        key = input_symbol(self.layout.key, Kind.WORD)
        bits = step_noise(key, runtime_argument(STEP))
        if self.stops and system.can_fail(self.backward):  # at a NaN it is quick, and never fails
            point = [select(ended, math.nan, u) for u in point]
        if self.with_durations or self.time_limit is not None:
            step = _with_checked_duration(system.step(point, bits, time_left), domain)
        else:
            step = dynamics.step(point, bits, time_left)._replace(duration=None)

        # An orbit that stops keeps its first point outside the domain, for `Escape.ends`.
        image = (domain.wrapped if self.stops else domain.apply_boundaries)(step.image, point)
        if dynamics.is_flow or step.duration is not None:
            return step._replace(image=image), True
        sizes = np.abs(domain.corners).max(axis=0).tolist()
        image, always_finite = eliminate_range_checks(image, sizes)
        return step._replace(image=image), not (always_finite and all(domain.periodic))

    def _words(self, inside: Sequence[Symbol]) -> list[Symbol]:
        return [
            _with_bit_set_if(is_in, row) for row, is_in in enumerate(inside, self.layout.first_set)
        ]

    def _roughest(self, roughness: Symbol | None, point: list[Symbol]) -> list[Symbol]:
        if roughness is None:
            return []
        so_far = [input_symbol(row) for row in range(self.layout.roughest, self.layout.first_set)]
        return where((roughness > so_far[0]) & (roughness < math.inf), [roughness, *point], so_far)


def _with_bit_set_if(condition: Symbol, row: int) -> Symbol:
    word = input_symbol(row, Kind.WORD)
    return select(condition, word | runtime_argument(BIT), word)


def _with_checked_duration(step: Step, domain: Domain) -> Step:
    """A bad duration loses the orbit. If the step loses it anyway, that step takes no time."""
    duration = real(step.duration)
    is_valid = (duration >= 0) & (duration < math.inf)
    is_fine = is_valid | is_nan(*domain.nan_if_outside(step.image))
    image = [select(is_fine, u, Cause.BAD_DURATION.symbol) for u in step.image]
    return step._replace(image=image, duration=select(is_valid, duration, 0.0))
