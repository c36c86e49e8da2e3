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
    real,
    replay,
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

        # At a jump of the field `step` is tiny, but the state must still change in an instant.
        instant = ARRIVAL * at_least(at_most(lane.step, time_scale), 1e-4 * time_scale)
        is_instant = (length <= instant) | is_leaving
        sizes = abs(before) + abs(after)
        misfit = abs(after - before - 0.5 * length * (slope_before + slope))
        is_resolved = ~(misfit > MAX_MISFIT * sizes)

        # A substep far longer than a wave of g could fit by chance, so it must not grow to that.
        bending = length * abs(slope - slope_before) + 12 * misfit + 1e-300
        growth = rough_reciprocal(bending / (MAX_BENDING * sizes), halvings=1)
        growth = select(is_instant, MAX_GROWTH, at_least(at_most(growth, MAX_GROWTH), 1.0))

        side = apply("copysign", 1.0, before)
        changes_sign = (side * after <= 0) & (before != 0)
        turns_back = (side * slope_before < 0) & (side * slope > 0)
        is_near = (abs(before) < length * abs(slope_before)) & (abs(after) < length * abs(slope))
        may_graze = turns_back & is_near & ~changes_sign

        crosses = changes_sign & self.is_wanted(-side)
        is_just_past = is_resolved & (abs(after) < instant * abs(slope))
        reached = crosses & (is_just_past | is_instant & (sizes <= JUMP * largest))
        accepted = reached | is_instant | is_resolved & ~crosses & ~may_graze

        # Newton's method, aimed a little past the crossing.
        ahead = instant / 2 - select(accepted, there, after) / slope
        is_approaching = self.is_wanted(slope) & (there * slope < 0)
        growing = growth * at_least(length, instant)
        onward = select(is_approaching, at_most(ahead, growing), growing)
        can_aim = crosses & is_resolved & (ahead < 0) & (length + ahead > 0)
        cap = select(accepted, onward, select(can_aim, length + ahead, length / 2))

        # A point exactly on the surface counts as past it.
        there = select(there == 0, -1e-300 * side, there)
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
    jumps = [period for _, period in surface.own_wraps().values()]
    if tape := surface.tape():
        (g,) = replay(tape)
        is_shifted = g.op in ("add", "sub") and g.args[1].number is not None
        jumps += [math.tau] * ((g.args[0] if is_shifted else g).op == "atan2")
    points = domain.trial_points()
    values = surface.apply(points)[:, 0]
    for shift in np.diag(domain.period)[list(domain.periodic)]:
        changes = np.abs(surface.apply(points + shift)[:, 0] - values)
        jump = float(f"{np.median(changes):.13g}")
        if jump > 1e-9 * np.abs(values).max() and np.allclose(changes, jump, 1e-9, 0):
            jumps.append(float(shift.max()) if math.isclose(jump, shift.max()) else jump)
    least = min(jumps, default=0.0)
    return least if all(math.isclose(j / least, round(j / least)) for j in jumps) else 0.0
