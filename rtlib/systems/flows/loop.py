"""The loop that follows a field under error control. Each orbit chooses its own substeps.

In plain Python it would be:

    while running:
        try a substep of min(step, cap, time left)
        accept it if its error is small enough and the event has no objection
        step = what the error suggests;  cap = what the event suggests

Every step of a map begins this loop afresh, so its result depends on its point alone.
"""

from __future__ import annotations

import math
from functools import cached_property, reduce
from operator import add
from typing import NamedTuple

import numpy as np

from ...compiler import Program, Rule, allowing_failures
from ...compiler.ops import (
    Operand,
    Symbol,
    at_least,
    at_most,
    flag,
    input_symbol,
    is_nan,
    real,
    rough_reciprocal,
    select,
    where,
)
from ..domain import Domain
from ..losses import Cause
from . import drives
from .integrators import Field, State, field_of, runge_kutta, symplectic

MAX_SUBSTEPS = 2**19  # tried in one step of a map, beyond twice those that the user asks for
LEAST_SHARE = 0.01  # of `accuracy`, for a substep that is shorter than that share of the step
SAFETY, MAX_GROWTH, MAX_SHRINKING = 0.8, 4.0, 0.1  # for the length of the next substep
SMALLEST_UNIT = 1e-6  # or the field's rounding would pass for an error in a coordinate at 0
# Of the error estimate. The first substep has no earlier one to suggest its length, and is far too
# long most often. With these, the worst of 2e5 steps of six fields erred by 10 times `accuracy`.
FIRST_CAUTION, CAUTION = 1e5, 30.0
FINER_SUBSTEPS = 64  # in a step at least, when it is repeated as a check


class Lane(NamedTuple):
    """One orbit's variables in the loop. Times count forward, also for the inverse map.

    Attributes:
        running: 1 while the loop goes on, and then 0.
        reached: 1 if the event has ended it.
        time: The time so far.
        step: The length of substep that the error allows.
        cap: The length that the event allows.
        tries: The substeps so far, with the rejected ones.
        roughness: That of the roughest symplectic substep.
        point: Where the orbit is.
        notes: The event's own variables.
    """

    running: Symbol
    reached: Symbol
    time: Symbol
    step: Symbol
    cap: Symbol
    tries: Symbol
    roughness: Symbol
    point: State
    notes: State

    def rows(self) -> State:
        *numbers, point, notes = self
        return [*numbers, *point, *notes]

    @classmethod
    def of(cls, rows: State, dim: int) -> Lane:
        count = len(cls._fields) - 2
        return cls._make([*rows[:count], rows[count : count + dim], rows[count + dim :]])


class Verdict(NamedTuple):
    """What an event says of a substep whose error is small enough.

    Attributes:
        accepted: Whether the orbit may move to its end.
        reached: Whether the event is there, which ends the loop.
        cap: The longest that the next substep may be.
        notes: The event's variables from now on.
    """

    accepted: Symbol
    reached: Symbol
    cap: Symbol
    notes: State


class Event:
    """Something to stop at. This base class never happens."""

    def first_notes(self, loop: Loop, point: State) -> State:
        return []

    def judge(self, loop: Loop, lane: Lane, end: State, length: Symbol) -> Verdict:
        return Verdict(flag(True), flag(False), lane.cap, [])


class Loop:
    """Follows a field for the time `span`, or until an event.

    Attributes:
        field: The vector field.
        domain: The space of its states.
        span: The time at which to stop. A negative one goes back.
        accuracy: The error that is allowed over the whole span.
        substeps: The least number of substeps in the span.
        event: What else to stop at.
        momenta: If given, the substeps are symplectic and their error is not controlled.
    """

    def __init__(
        self,
        field: Rule,
        domain: Domain,
        span: float,
        accuracy: float,
        substeps: int = 1,
        event: Event | None = None,
        momenta: tuple[bool, ...] | None = None,
    ) -> None:
        self.field, self.domain, self.span, self.accuracy = field, domain, span, accuracy
        self.substeps, self.event, self.momenta = substeps, event or Event(), momenta

    def __getstate__(self) -> dict[str, object]:
        return {
            name: value for name, value in vars(self).items() if name not in ("_turn", "_rates")
        }

    def run(self, point: State, first_step: Operand = math.inf, until: Operand = math.inf) -> Lane:
        """The lane after the loop, which may be told to end sooner. A lost orbit has its Cause."""
        span = at_most(until, abs(self.span))
        step = at_most(first_step, abs(self.span) / self.substeps)
        notes, zero = self.event.first_notes(self, point), real(0)
        running = real(~is_nan(*point) & (span > 0))
        first = Lane(running, zero, zero, step, real(math.inf), zero, zero, point, notes)
        constants = [span, step, *map(abs, point)]
        last = Lane.of(self._turn.repeat([*first.rows(), *constants]), len(point))

        too_many = last.tries >= self._max_tries
        cause = select(too_many, Cause.TOO_MANY_SUBSTEPS.symbol, Cause.SINGULARITY.symbol)
        is_lost = (running > 0) & (last.reached == 0) & (last.time < span)
        return last._replace(point=[select(is_lost, cause, u) for u in last.point])

    def finer(self, duration: float, event: Event | None = None) -> Loop:
        """A far more accurate loop, for steps that last about so long."""
        span = math.copysign(min(abs(self.span), 1000 * duration), self.span)
        substeps = max(4 * self.substeps, int(FINER_SUBSTEPS * abs(span) / duration))
        accuracy = max(self.accuracy / 1000, min(self.accuracy, 1e-13))
        return Loop(self.field, self.domain, span, accuracy, substeps, event)

    def reaches_event(self, points: np.ndarray) -> np.ndarray:
        lane = self.run([input_symbol(axis) for axis in range(self.field.dim)])
        with allowing_failures():
            return Program([lane.reached]).apply(points)[:, 0] > 0

    def velocity(self, point: State) -> State:
        """The rates of an autonomous field, in the direction in which the loop goes."""
        rates = self._rates(point, real(0))
        return rates if self.span > 0 else [-rate for rate in rates]

    def scale(self, axis: int, size: Symbol) -> Symbol:
        """What counts as a large change of a coordinate: its size, but at most its range."""
        width = self.domain.high[axis] - self.domain.low[axis]
        return real(min(width, 1.0)) if self.domain.periodic[axis] else at_most(size, width)

    @property
    def _max_tries(self) -> int:
        return MAX_SUBSTEPS + 2 * self.substeps

    @cached_property
    def _rates(self) -> Field:
        return field_of(self.field)

    @cached_property
    def _knots(self) -> drives.Knots | None:
        return None if self.momenta else drives.knots_of(self.field, self.domain, self.span)

    @cached_property
    def _turn(self) -> Program:
        dim = self.field.dim
        notes = self.event.first_notes(self, [input_symbol(row) for row in range(dim)])
        count = len(Lane._fields) - 2 + dim + len(notes)
        inputs = [input_symbol(row) for row in range(count + 2 + dim)]
        span, first_step, *sizes = inputs[count:]
        return Program(self._after_a_try(Lane.of(inputs[:count], dim), span, first_step, sizes))

    def _after_a_try(self, lane: Lane, span: Symbol, first_step: Symbol, sizes: State) -> State:
        """One turn of the loop. `sizes` are those of the coordinates when the loop began."""
        running = lane.running > 0
        stop = at_most(self._knots.next_after(lane.time), span) if self._knots else span
        wanted = at_most(lane.step, lane.cap)
        is_last = stop - lane.time <= wanted * (1 + 1e-9)  # leave no sliver to rounding
        length = select(is_last, stop - lane.time, wanted)

        # A finished lane tries a substep of NaN, at which an untraced field is not even called.
        tried, elapsed = select(running, length, math.nan), lane.time + first_step
        end, error, roughness = self._substep(lane, tried, elapsed, sizes)
        is_accurate = running & (error <= 1)
        verdict = self.event.judge(self, lane, end, length)
        moves = is_accurate & verdict.accepted

        # The squared error grows as length^16. A substep that was cut short says nothing of `step`.
        factor = select(is_nan(error), 0.0, SAFETY * rough_reciprocal(error + 1e-300, halvings=4))
        suggested = length * at_least(at_most(factor, MAX_GROWTH), MAX_SHRINKING)
        keeps_step = ~running | is_accurate & ((length < lane.step) | ~verdict.accepted)
        step = select(keeps_step, lane.step, at_most(suggested, abs(self.span) / self.substeps))

        time = select(moves, select(is_last, stop, lane.time + length), lane.time)
        reached, tries = moves & verdict.reached, lane.tries + lane.running
        is_stuck = (step <= 2.0**-50 * elapsed) | (tries >= self._max_tries)
        return Lane(
            running=real(running & ~reached & (time < span) & ~is_stuck),
            reached=select(reached, 1.0, lane.reached),
            time=time,
            step=step,
            cap=select(is_accurate, verdict.cap, lane.cap),
            tries=tries,
            roughness=select(moves & (roughness > lane.roughness), roughness, lane.roughness),
            point=where(moves, end, lane.point),
            notes=where(is_accurate, verdict.notes, lane.notes),
        ).rows()

    def _substep(
        self, lane: Lane, length: Symbol, elapsed: Symbol, sizes: State
    ) -> tuple[State, Symbol, Symbol]:
        """The end of a substep, the square of its error over the allowed one, and its roughness."""
        sign = math.copysign(1, self.span)
        time, h = sign * lane.time, sign * length
        if self.momenta:
            end, roughness = symplectic(self.field, lane.point, time, h, self.momenta)
            return end, select(is_nan(*end), math.nan, 0.0), roughness

        substep = runge_kutta(self._rates, lane.point, time, h)
        allowed = self.accuracy * at_least(length * (1 / abs(self.span)), LEAST_SHARE)
        # A kick that finds an orbit at rest at 0 could meet no accuracy in proportion to its size.
        least_unit = select(length < 1e-11 * elapsed, 1.0, SMALLEST_UNIT)

        weights = []
        for axis, (size, old, new) in enumerate(zip(sizes, lane.point, substep.end, strict=True)):
            # Speeds soar in a close encounter, and an error in proportion would spoil the energy.
            # So the size is that at the start, and only a thousandth of any growth is added.
            unit = at_most(at_least(at_least(abs(old), abs(new)), least_unit), 1.0)
            scale = self.scale(axis, size + unit + 1e-3 * abs(new))
            weights.append(rough_reciprocal(at_most(allowed * scale, 1e300)))
        is_finite = reduce(add, map(abs, substep.end)) < 1e300
        error = substep.squared_error(weights, select(lane.time == 0, FIRST_CAUTION, CAUTION))
        return substep.end, select(is_finite, error, math.nan), real(0)
