"""One substep of a flow. Each integrator is arithmetic on symbols, which compiles like any map."""

from collections.abc import Callable, Sequence
from typing import TypeAlias

from ..compiler.symbols import Symbol, fma

State: TypeAlias = list[Symbol]
Field: TypeAlias = Callable[[State, Symbol], State]  # the rates at a state and a time

# Leapfrog steps of these lengths make a method of order 6: Yoshida, Phys. Lett. A 150, 262 (1990).
_OUTER = (0.784513610477560, 0.235573213359357, -1.17767998417887)
YOSHIDA = (*_OUTER, 1 - 2 * sum(_OUTER), *_OUTER[::-1])


def runge_kutta(field: Field, state: State, time: Symbol, h: float) -> State:
    """Dormand and Prince's method of order 8, with a fixed step."""
    from scipy.integrate import DOP853  # slow to import

    stages: list[State] = []
    for weights, delay in zip(DOP853.A, DOP853.C, strict=True):
        stages.append(field(_advanced(state, stages, h * weights), time + h * delay))
    return _advanced(state, stages, h * DOP853.B)


def _advanced(state: State, stages: list[State], weights: Sequence[float]) -> State:
    for rates, weight in zip(stages, weights, strict=False):
        if weight:
            state = [fma(weight, rate, u) for u, rate in zip(state, rates, strict=True)]
    return state


def symplectic(
    field: Field, state: State, time: Symbol, h: float, momenta: Sequence[bool]
) -> State:
    """For H = T(p) + V(q): positions and momenta move in turn, each while the other rests."""

    def move(state: State, of_momenta: bool, length: float, elapsed: float) -> State:
        rates = field(state, time + h * elapsed)
        return [
            fma(h * length, rate, u) if is_momentum == of_momenta else u
            for u, rate, is_momentum in zip(state, rates, momenta, strict=True)
        ]

    elapsed = 0.0
    for length in YOSHIDA:
        state = move(state, False, length / 2, elapsed + length / 4)
        state = move(state, True, length, elapsed + length / 2)
        state = move(state, False, length / 2, elapsed + 3 * length / 4)
        elapsed += length
    return state
