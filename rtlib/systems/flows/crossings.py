"""Stopping the loop where the orbit crosses a surface g = 0.

The orbit walks up to the crossing by Newton's method, with each iterate a true substep. So the
crossing is as accurate as the rest of the orbit. A substep is halved if g is far from a parabola
along it, or if g turns round and may have touched zero. So a grazing pair of crossings is seen.
"""

import math
from functools import reduce
from typing import NamedTuple

import numpy as np

from ...compiler import Rule
from ...compiler.ops import (
    Symbol,
    apply,
    at_least,
    at_most,
    jump_of,
    real,
    rough_reciprocal,
    select,
    where,
)
from ..domain import Domain
from .integrators import State, advanced
from .loop import MAX_GROWTH, SMALLEST_UNIT, Event, Lane, Loop, Verdict

# These are shares of the time in which the state changes by its own size, or by 1.
SPACING = 1e-6  # of the finite difference that gives the slope of g
ON_SURFACE = 1e-8  # a point that is nearer in time than this is on the surface
ARRIVAL = 1e-7  # from so near, one Euler step reaches the surface to within rounding

MAX_MISFIT = 0.05  # of the trapezoidal rule for g along a substep, as a share of |g| at its ends
MAX_BENDING = 0.25  # of g along the next substep, likewise. That allows a sixth of a sine's period
JUMP = 1e-4  # of the largest |g| so far. A sign change by more than this in no time is no crossing


class Height(NamedTuple):
    """The value of g at a point, its rate of change, and the time-scale of the motion there."""

    value: Symbol
    slope: Symbol
    time_scale: Symbol

    @property
    def is_on_surface(self) -> Symbol:
        return abs(self.value) <= ON_SURFACE * self.time_scale * abs(self.slope)


class Arc(NamedTuple):
    """What g does along a substep of this `length`, as its values and slopes at both ends show."""

    before: Symbol
    slope_before: Symbol
    after: Symbol
    slope_after: Symbol
    length: Symbol

    @property
    def size(self) -> Symbol:
        return abs(self.before) + abs(self.after)

    @property
    def side(self) -> Symbol:
        """The sign of g at first."""
        return apply("copysign", 1.0, self.before)

    @property
    def changes_sign(self) -> Symbol:
        return (self.side * self.after <= 0) & (self.before != 0)

    @property
    def misfit(self) -> Symbol:
        """The error of the trapezoidal rule, which is 0 for a parabola."""
        slopes = self.slope_before + self.slope_after
        return abs(self.after - self.before - 0.5 * self.length * slopes)

    @property
    def is_resolved(self) -> Symbol:
        return ~(self.misfit > MAX_MISFIT * self.size)

    @property
    def may_graze(self) -> Symbol:
        """Whether g turns back so near to zero that it may have crossed twice."""
        before, slope_before, after, slope_after, length = self
        turns_back = (self.side * slope_before < 0) & (self.side * slope_after > 0)
        was_near = abs(before) < length * abs(slope_before)
        is_near = abs(after) < length * abs(slope_after)
        return turns_back & (was_near & is_near) & ~self.changes_sign

    @property
    def growth(self) -> Symbol:
        """Of the next substep. One far longer than a wave of g could fit by chance."""
        turning = self.length * abs(self.slope_after - self.slope_before)
        bending = turning + 12 * self.misfit + 1e-300
        growth = rough_reciprocal(bending / (MAX_BENDING * self.size), halvings=1)
        return at_least(at_most(growth, MAX_GROWTH), 1.0)


class Crossing(Event):
    """The event that g passes through zero.

    Attributes:
        surface: The function g.
        direction: 1 if g must rise along the loop's way, -1 if it must fall, and 0 for both.
        period: If it is not 0, values of g that differ by this are the same.
    """

    def __init__(self, surface: Rule, direction: int, period: float) -> None:
        self.surface, self.direction, self.period = surface, direction, period

    def height(self, loop: Loop, point: State) -> Height:
        velocity, time_scale = loop.velocity(point), _time_scale(loop, point)
        ahead = advanced(point, [velocity], [SPACING * time_scale])
        here, there = (self.surface(loop.domain.wrapped(each))[0] for each in (point, ahead))
        slope = self._reduced(there - here) / (SPACING * time_scale)
        return Height(self._reduced(here), slope, time_scale)

    def is_wanted(self, slope: Symbol) -> Symbol:
        """Whether a crossing with a slope of this sign counts."""
        return self.direction * slope > 0 if self.direction else slope != 0

    def first_notes(self, loop: Loop, point: State) -> State:
        """g, its slope, its largest size, and the time for which the orbit is still leaving.

        An orbit that starts on the surface is taken to be just past it, whatever rounding says.
        """
        start = self.height(loop, point)
        value = select(start.is_on_surface, apply("copysign", 1e-300, start.slope), start.value)
        leaving = select(start.is_on_surface, 2 * ON_SURFACE * start.time_scale, 0.0)
        return [value, start.slope, abs(value), leaving]

    def judge(self, loop: Loop, lane: Lane, end: State, length: Symbol) -> Verdict:
        before, slope_before, largest, leaving = lane.notes
        there, slope, time_scale = self.height(loop, end)
        is_leaving = lane.time + length < leaving
        there = select(is_leaving, before, there)
        after = before + self._reduced(there - before) if self.period else there
        arc = Arc(before, slope_before, after, slope, length)

        # At a jump of the field `step` is tiny, but the state must still change in an instant.
        instant = ARRIVAL * at_least(at_most(lane.step, time_scale), 1e-4 * time_scale)
        is_instant = (length <= instant) | is_leaving
        crosses = arc.changes_sign & self.is_wanted(-arc.side)
        is_just_past = arc.is_resolved & (abs(after) < instant * abs(slope))
        is_continuous = arc.size <= JUMP * largest
        reached = crosses & (is_just_past | is_instant & is_continuous)
        is_uneventful = arc.is_resolved & ~crosses & ~arc.may_graze
        accepted = reached | is_instant | is_uneventful

        # Newton's method says how far on the crossing is. We aim a little past it.
        ahead = instant / 2 - select(accepted, there, after) / slope
        longest = select(is_instant, MAX_GROWTH, arc.growth) * at_least(length, instant)
        is_approaching = self.is_wanted(slope) & (there * slope < 0)
        going_on = select(is_approaching, at_most(ahead, longest), longest)
        can_aim = crosses & arc.is_resolved & (ahead < 0) & (length + ahead > 0)
        trying_again = select(can_aim, length + ahead, length / 2)
        cap = select(accepted, going_on, trying_again)

        there = select(there == 0, -1e-300 * arc.side, there)  # on the surface counts as past it
        notes = [there, slope, at_least(largest, abs(there)), leaving]
        return Verdict(accepted, reached, cap, where(accepted, notes, lane.notes))

    def onto_surface(self, loop: Loop, lane: Lane) -> tuple[State, Symbol]:
        """The point and the time of the crossing, from a lane that has just passed it."""
        value, slope, time_scale = self.height(loop, lane.point)
        is_near = abs(value) < ARRIVAL * time_scale * abs(slope)
        back = select(is_near, -value / slope, 0.0)
        moved = advanced(lane.point, [loop.velocity(lane.point)], [back])
        return where(is_near, moved, lane.point), lane.time + back

    def _reduced(self, value: Symbol) -> Symbol:
        return value - self.period * round(value * (1 / self.period)) if self.period else value


def _time_scale(loop: Loop, point: State) -> Symbol:
    """The time in which some coordinate changes by the size of the state, or by about 1.

    A coordinate may be large only because it is an angle that has gone round many times.
    """
    sizes = [abs(u) for u, wraps in zip(point, loop.domain.periodic, strict=True) if not wraps]
    largest = reduce(at_least, sizes, real(SMALLEST_UNIT))
    speeds = [
        abs(rate) * rough_reciprocal(loop.scale(axis, abs(u) + at_most(largest, 1.0)))
        for axis, (u, rate) in enumerate(zip(point, loop.velocity(point), strict=True))
    ]
    speed = reduce(at_least, speeds) + 1 / abs(loop.span)
    return rough_reciprocal(speed * at_most(at_least(largest, 1.0), 1e3))


def period_of(surface: Rule, domain: Domain) -> float:
    """The amount by which g jumps at a seam, if that is the same everywhere; or else 0.

    g = angle - 1 jumps by 2π, and so do `angle % (2 * np.pi)` and `arctan2(y, x) - 1`. They are
    then read modulo 2π.
    """
    jumps = [jump for g in surface.formulas() if (jump := jump_of(g))]
    points = domain.trial_points()
    values = surface.apply(points)[:, 0]
    for shift in np.diag(domain.period)[list(domain.periodic)]:
        changes = np.abs(surface.apply(points + shift)[:, 0] - values)
        jump = float(f"{np.median(changes):.13g}")
        if jump > 1e-9 * np.abs(values).max() and np.allclose(changes, jump, 1e-9, 0):
            jumps.append(float(shift.max()) if math.isclose(jump, shift.max()) else jump)
    least = min(jumps, default=0.0)
    return least if all(math.isclose(j / least, round(j / least)) for j in jumps) else 0.0
