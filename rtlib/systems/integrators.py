"""Integrating a vector field. A substep is arithmetic on symbols, so it compiles like any map."""

from collections.abc import Callable, Sequence
from functools import cached_property
from typing import TypeAlias

from ..compiler import identity
from ..compiler.assembly import WIDE
from ..compiler.program import Program
from ..compiler.rules import Rule
from ..compiler.symbols import Symbol, fma, real
from ..compiler.tape import input_symbol

State: TypeAlias = list[Symbol]
Field: TypeAlias = Callable[[State, Symbol], State]  # the rates at a state and a time

# Leapfrog steps of these lengths make a method of order 6: Yoshida, Phys. Lett. A 150, 262 (1990).
_OUTER = (0.784513610477560, 0.235573213359357, -1.17767998417887)
YOSHIDA = (*_OUTER, 1 - 2 * sum(_OUTER), *_OUTER[::-1])


class FlowMap(Rule):
    """The rule that follows a field for the time `dt`. One substep is compiled, and repeated.

    Attributes:
        substeps: How many. The compiled loop needs an odd number.
        momenta: Which coordinates are momenta, for the symplectic method; else None.
    """

    def __init__(
        self,
        field: Rule,
        dt: float,
        substeps: int,
        momenta: tuple[bool, ...] | None,
        tolerance: float,
    ) -> None:
        super().__init__(field.function, field.convention, field.dim)
        self._field, self.dt, self.substeps, self.momenta = field, dt, substeps, momenta
        self.identity = identity.digest([field.identity, repr((dt, substeps, momenta))])
        self.details = field.details and identity.digest(
            [field.details, repr((dt, substeps, momenta))]
        )
        self.slowness, self.tolerance = field.slowness, tolerance

    def __str__(self) -> str:
        return f"the flow of {self.function}"

    def __call__(self, inputs: Sequence[Symbol], noise: Symbol | None = None) -> list[Symbol]:
        *state, _ = self._substep.call([*inputs, real(0)], times=self.substeps)
        return state

    @property
    def inputs(self) -> int:
        return self.dim  # each step begins at the time 0

    @property
    def compilation(self) -> str:
        method = "Runge-Kutta" if self.momenta is None else "symplectic"
        return f"{super().compilation}, in {self.substeps} {method} substeps"

    def constants(self) -> list[float]:
        return [self.dt, *self._field.constants()]

    def with_substeps(self, substeps: int) -> "FlowMap":
        return FlowMap(self._field, self.dt, substeps, self.momenta, self.tolerance)

    def reversed(self) -> "FlowMap":
        return FlowMap(self._field, -self.dt, self.substeps, self.momenta, self.tolerance)

    @cached_property
    def _substep(self) -> Program:
        *state, time = (input_symbol(row) for row in range(self.dim + 1))
        h = self.dt / self.substeps

        def field(state: State, time: Symbol) -> State:
            return self._field([*state, time][: self._field.inputs])

        if self.momenta is None:
            moved = runge_kutta(field, state, time, h)
        else:
            moved = symplectic(field, state, time, h, self.momenta)
        return Program([*moved, time + h], width=WIDE)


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
