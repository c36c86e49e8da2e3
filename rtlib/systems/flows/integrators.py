"""One substep along a vector field. It is arithmetic on symbols, so it compiles like any map."""

from collections.abc import Callable, Sequence
from typing import NamedTuple, TypeAlias

import numpy as np

from ...compiler import Program, Rule
from ...compiler.native import NARROW
from ...compiler.ops import (
    Operand,
    Symbol,
    as_formula,
    at_least,
    at_most,
    cost_of,
    fma,
    input_symbol,
    real,
    rough_reciprocal,
)

State: TypeAlias = list[Symbol]
Field: TypeAlias = Callable[[State, Symbol], State]  # the rates at a state and a time

MAX_INLINED = 64  # operations in a field. A dozen copies of more would overflow the code's cache

# Leapfrog steps of these lengths make a method of order 6: Yoshida, Phys. Lett. A 150, 262 (1990).
_OUTER = (0.784513610477560, 0.235573213359357, -1.17767998417887)
YOSHIDA = (*_OUTER, 1 - 2 * sum(_OUTER), *_OUTER[::-1])


def field_of(rule: Rule, width: int = NARROW, only: Sequence[bool] | None = None) -> Field:
    """The rule as a function that always takes the time, for a program of this `width`.

    A substep uses the field a dozen times. So a long one is compiled once, and then called. It
    computes `only` some of the rates, and gives 0 for the others.
    """
    rates = rule([input_symbol(row) for row in range(rule.inputs)])
    rates = [rate if not only or only[axis] else real(0) for axis, rate in enumerate(rates)]
    if cost_of(rates) <= MAX_INLINED:
        formula = as_formula(rates)
        return lambda state, time: formula([*state, time])
    routine = Program(rates, width=width)
    return lambda state, time: routine.call([*state, time][: rule.inputs])


class Substep(NamedTuple):
    """A Runge-Kutta substep, and how far methods of orders 5 and 3 would miss its end."""

    end: State
    change: State
    fifth: State
    third: State

    def squared_error(self, weights: Sequence[Symbol], caution: Symbol) -> Symbol:
        """The square of its error, where the square of a vector sums its weighted squares.

        Hairer, Nørsett and Wanner estimate the error as e₅² / √(e₅² + e₃² / 100). But e₅ can vanish
        by chance, and a substep that is far too long then passes. So we take at least
        caution × e₃³ / change², which falls faster than theirs as the substep shrinks.
        """
        change, fifth, third = (_sum_of_squares(each, weights) for each in self[1:])
        usual = fifth * (fifth * _reciprocal(fma(0.01, third, fifth)))
        share = at_most(caution * third * _reciprocal(change + third), 1.0)
        return at_least(usual, third * share * share)


def _reciprocal(square: Symbol) -> Symbol:
    return rough_reciprocal(at_most(square + 1e-300, 1e300))  # a substep may have blown up


def _sum_of_squares(misses: State, weights: Sequence[Symbol]) -> Symbol:
    total = real(0)
    for miss, weight in zip(misses, weights, strict=True):
        total = fma(miss * weight, miss * weight, total)
    return total


def runge_kutta(field: Field, state: State, time: Symbol, h: Symbol) -> Substep:
    """Dormand and Prince's method of order 8, DOP853."""
    from scipy.integrate import DOP853  # slow to import

    changes: list[State] = []  # each stage's rates, times h
    for weights, delay in zip(DOP853.A, DOP853.C, strict=True):
        rates = field(advanced(state, changes, weights), fma(delay, h, time))
        changes.append([h * rate for rate in rates])
    zero = [real(0)] * len(state)
    change = advanced(zero, changes, DOP853.B)
    end = [u + du for u, du in zip(state, change, strict=True)]
    third = advanced(change, changes, DOP853.E3[:-1] - DOP853.B)  # that is 0 in most stages
    return Substep(end, change, advanced(zero, changes, DOP853.E5), third)


def advanced(state: State, stages: list[State], weights: Sequence[Operand] | np.ndarray) -> State:
    """state + Σ weight × stage."""
    for stage, weight in zip(stages, weights, strict=False):
        if isinstance(weight, Symbol) or weight:
            state = [fma(weight, change, u) for u, change in zip(state, stage, strict=True)]
    return state


def symplectic(
    rule: Rule, state: State, time: Symbol, h: Operand, momenta: Sequence[bool], width: int = NARROW
) -> tuple[State, Symbol]:
    """For H = T(p) + V(q): positions and momenta move in turn, each while the other rests.

    Also gives the substep's roughness: a third difference of the momenta, which grows as h³.
    """

    kick, drift = (field_of(rule, width, [m == side for m in momenta]) for side in (True, False))

    def move(state: State, of_momenta: bool, length: float, elapsed: float) -> State:
        rates = (kick if of_momenta else drift)(state, time + h * elapsed)
        return [
            fma(h * length, rate, u) if is_momentum == of_momenta else u
            for u, rate, is_momentum in zip(state, rates, momenta, strict=True)
        ]

    elapsed, states = 0.0, [state]
    for length in YOSHIDA:
        state = move(state, False, length / 2, elapsed + length / 4)
        state = move(state, True, length, elapsed + length / 2)
        state = move(state, False, length / 2, elapsed + 3 * length / 4)
        elapsed += length
        states.append(state)

    roughness = real(0)
    for axis in np.flatnonzero(momenta):
        first, second, *_, last_but_one, last = (each[axis] for each in states)
        difference = fma(-1 / (1 - 2 * YOSHIDA[0]), last_but_one - second, last - first)
        roughness = fma(abs(difference), rough_reciprocal(1 + abs(first)), roughness)
    return state, roughness
