"""Following a field in substeps of one length, as a symplectic method must."""

from collections.abc import Callable, Sequence
from functools import cached_property
from typing import Self

import numpy as np

from ...compiler import Program, Rule
from ...compiler.native import WIDE
from ...compiler.ops import Symbol, at_least, input_symbol, real
from ..domain import Domain
from ..dynamics import Step
from .integrated import Integrated, Stroboscopic
from .integrators import symplectic
from .loop import Loop

MAX_SUBSTEPS = 10**5  # a field that needs more is taken to be discontinuous or stiff
QUANTILE = 0.9  # of the points must meet the accuracy: the rest may be close to a singularity


class FixedSteps(Integrated):
    """A step follows a field for the time `dt`. One substep is compiled, and repeated.

    Attributes:
        substeps: How many. The compiled loop needs an odd number.
        momenta: Which coordinates are momenta.
    """

    has_roughness = True

    def __init__(
        self, field: Rule, dt: float, substeps: int, momenta: tuple[bool, ...], tolerance: float
    ) -> None:
        super().__init__([field], field.dim, (dt, substeps, momenta), tolerance)
        self.dt, self.substeps, self.momenta = dt, substeps, momenta

    def step(self, point: Sequence[Symbol], noise: Symbol, time_left: Symbol) -> Step:
        inputs = [*point, real(0), real(0)]
        *image, _, roughness = self._substep.call(inputs, times=self.substeps)
        return Step(image, real(abs(self.dt)), roughness)

    @property
    def compilation(self) -> str:
        return f"{super().compilation}, in {self.substeps} symplectic substeps"

    def finer(self, domain: Domain, duration: float) -> Integrated:
        return Stroboscopic(Loop(self.rule, domain, self.dt, self.tolerance)).finer(
            domain, duration
        )

    def with_substeps(self, substeps: int) -> Self:
        return type(self)(self.rule, self.dt, substeps, self.momenta, self.tolerance)

    def reversed(self) -> Self:
        return type(self)(self.rule, -self.dt, self.substeps, self.momenta, self.tolerance)

    def errors(self, domain: Domain, points: np.ndarray, truth: np.ndarray) -> np.ndarray:
        """The error of one step, as a share of each range, from the points that `truth` keeps."""
        width = np.subtract(domain.high, domain.low)
        with np.errstate(invalid="ignore"):
            errors = np.abs(self.apply(points) - truth) / np.minimum(width, 1 + np.abs(truth))
        return np.nan_to_num(errors.max(axis=1)[np.isfinite(truth).all(axis=1)], nan=np.inf)

    def refined(self, is_good: Callable[[Self], bool]) -> Self | None:
        """Add substeps, a quarter at a time, until the rule is good. None if it never is."""
        rule = self
        while not is_good(rule):
            rule = rule.with_substeps((rule.substeps + 2 + rule.substeps // 4) | 1)
            if rule.substeps > MAX_SUBSTEPS:
                return None
        return rule

    def converged(self, domain: Domain) -> Self | None:
        """Refine until three times as many substeps change little at most of the trial points.

        Files know a rule by its substeps, so this choice must never change.
        """
        points = domain.trial_points()

        def is_good(rule: Self) -> bool:
            finer = rule.with_substeps(3 * rule.substeps).apply(points)
            return usual(rule.errors(domain, points, finer)) <= rule.tolerance

        return self.refined(is_good)

    @cached_property
    def _substep(self) -> Program:
        *state, time, roughest = (input_symbol(row) for row in range(self.inputs + 2))
        h = self.dt / self.substeps
        moved, roughness = symplectic(self.rule, state, time, h, self.momenta, WIDE)
        return Program([*moved, time + h, at_least(roughest, roughness)], width=WIDE)


def usual(errors: np.ndarray) -> float:
    """The error that most points stay below."""
    return float(np.quantile(errors, QUANTILE, method="higher")) if len(errors) else np.inf


def find_momenta(field: Rule, inputs: np.ndarray) -> tuple[bool, ...]:
    """Say which coordinates are momenta, for a Hamiltonian T(p) + V(q).

    The rates of positions depend on momenta alone, and the reverse. So the graph of dependencies
    is bipartite, and we colour it in two.
    """
    rates = field.apply(inputs)
    linked = np.zeros((field.dim, field.dim), bool)
    for axis in range(field.dim):
        moved = inputs.copy()
        moved[:, axis] = np.roll(inputs[:, axis], 1)
        linked[axis] = (np.abs(field.apply(moved) - rates) > 0).any(axis=0)
    linked |= linked.T

    momenta: dict[int, bool] = {}
    for first in range(field.dim):
        waiting = [] if first in momenta else [(first, False)]
        while waiting:
            axis, is_momentum = waiting.pop()
            if axis not in momenta:
                momenta[axis] = is_momentum
                waiting += [(int(other), not is_momentum) for other in np.flatnonzero(linked[axis])]
            elif momenta[axis] != is_momentum:
                raise ValueError(
                    f"{field} is not that of a Hamiltonian T(p) + V(q): coordinate "
                    f"{axis} is neither a position nor a momentum. Leave out symplectic=True"
                )
    return tuple(momenta[axis] for axis in range(field.dim))
