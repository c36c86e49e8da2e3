"""A flow, seen at equal intervals of time, as a map."""

from collections.abc import Callable, Mapping, Sequence
from functools import cached_property, partial

import numpy as np
from numpy.typing import ArrayLike

from .. import checks
from ..compiler import identity, rules
from ..compiler.assembly import WIDE
from ..compiler.conventions import named_params, read_params
from ..compiler.functions import Function
from ..compiler.program import Program
from ..compiler.rules import Rule
from ..compiler.symbols import Symbol, real
from ..compiler.tape import given
from . import integrators, trials
from .domain import Domain
from .maps import MOST_COORDINATES, Map

MOST_SUBSTEPS = 10**5
SHARE = 0.9  # of the points must meet the accuracy: the rest may be close to a singularity


class Flow(Map):
    """The map that carries a state along a vector field for the time `dt`.

    Times are then counted in steps of `dt`, and a visit that falls between two steps is missed.

    Args:
        field: Returns the rates of change, and is written like a `Map`'s step. If it has an
            argument called `t` or `time`, as in `field(t, state, params)`, that is the time. The
            field must then repeat itself after `dt`, and each step begins at t = 0.
        dim: The number of coordinates.
        params: As for a `Map`.
        dt: The time of one step.
        ranges: As for a `Map`.
        periodic: As for a `Map`, so a flow off the torus needs `periodic=False`.
        symplectic: Use an integrator of order 6 whose energy does not drift. The Hamiltonian must
            be T(p) + V(q), with the coordinates in any order. Otherwise it is a Runge-Kutta
            method of order 8, whose errors add up from step to step.
        accuracy: The error that is allowed in one step. It decides the number of substeps.
        substeps: Take at least this many.

    >>> def pendulum(theta, p):
    ...     return p, -np.sin(theta)
    >>> cylinder = {"ranges": [(-np.pi, np.pi), (-np.inf, np.inf)], "periodic": [True, False]}
    >>> flow = rt.Flow(pendulum, 2, dt=0.5, symplectic=True, **cylinder)
    >>> rt.iterate(flow, (0, 1)).round(4)
    array([0.4797, 0.8799])
    """

    def __init__(
        self,
        field: Callable[..., object],
        dim: int = 2,
        params: ArrayLike | Mapping[str, ArrayLike] = (),
        *,
        dt: float,
        ranges: ArrayLike | None = None,
        periodic: ArrayLike | None = None,
        symplectic: bool = False,
        accuracy: float = 1e-7,
        substeps: int = 1,
    ) -> None:
        self._domain = Domain.of(checks.whole("dim", dim, 1, MOST_COORDINATES), ranges, periodic)
        self._params = read_params(params)
        self._lattice = self._released = False
        self._function = Function("field", field, self._params)
        self._dt, self._accuracy = checks.positive("dt", dt), checks.positive("accuracy", accuracy)

        points = self.domain.trial_points()
        times = self._dt * (np.arange(1, len(points) + 1) * np.sqrt(2) % 1)
        timed = np.column_stack([points, times])
        self._field, convention = rules.compile_function(self._function, timed, self.dim)
        self._named = named_params(self._function.frozen, convention, self.dim, self._params)
        self._remake = partial(
            Flow,
            self._function.frozen,
            dim,
            dt=dt,
            ranges=ranges,
            periodic=periodic,
            symplectic=symplectic,
            accuracy=accuracy,
            substeps=substeps,
        )
        self._check_field(timed[:, : self._field.inputs])
        self._momenta = self._find_momenta(timed[:, : self._field.inputs]) if symplectic else None

        self._substeps = self._enough_substeps(points, checks.whole("substeps", substeps))
        self._step = self._passage(self._dt, self._substeps)
        self._inverse = self._passage(-self._dt, self._substeps)
        name = f"the flow of {self._function}"
        numbers = self._numbers(self._field)
        subject = trials.Subject(name, self._step, self.domain, numbers, self._accuracy)
        self._try(subject, periodic is None)

    @property
    def compilation(self) -> str:
        """How the field was compiled, and how it is integrated."""
        method = "Runge-Kutta" if self._momenta is None else "symplectic"
        return f"{super().compilation}, in {self._substeps} {method} substeps"

    def doubts_at(self, points: np.ndarray) -> list[str]:
        """The accuracy was checked near the origin, but the field may be faster here."""
        points = points[:: 1 + len(points) // 512]
        if not len(points) or self._error(points, self._substeps) <= 10 * self._accuracy:
            return []
        return [
            f"where its orbits are, {self!r} errs by far more than accuracy={self._accuracy:g} "
            f"a step: pass substeps={self._enough_substeps(points, self._substeps)}"
        ]

    @property
    def _shown(self) -> dict[str, object]:
        return self._named | {"dt": self._dt}

    def _passage(self, dt: float, substeps: int) -> Rule:
        return _Passage(self._field, self.dim, dt, substeps, self._momenta)

    def _error(self, points: np.ndarray, substeps: int) -> float:
        """Against three times as many substeps, whose own error is some thousand times smaller."""
        coarse, fine = (self._passage(self._dt, n).apply(points) for n in (substeps, 3 * substeps))
        width = np.subtract(self.domain.high, self.domain.low)
        with np.errstate(invalid="ignore"):
            errors = (np.abs(coarse - fine) / np.minimum(width, 1 + np.abs(fine))).max(axis=1)
        errors = np.nan_to_num(errors[np.isfinite(fine).all(axis=1)], nan=np.inf)  # some escape
        return float(np.quantile(errors, SHARE, method="higher")) if len(errors) else np.inf

    def _enough_substeps(self, points: np.ndarray, least: int) -> int:
        substeps = least | 1  # the compiled loop needs an odd number
        while self._error(points, substeps) > self._accuracy:
            substeps = (substeps + 2 + substeps // 4) | 1
            if substeps > MOST_SUBSTEPS:
                raise ValueError(
                    f"{self._function} cannot be followed for dt={self._dt:g} to accuracy="
                    f"{self._accuracy:g} in {MOST_SUBSTEPS} substeps. It may be discontinuous, "
                    "stiff, or too chaotic: lower dt, raise accuracy, or give narrower ranges"
                )
        return substeps

    def _check_field(self, inputs: np.ndarray) -> None:
        if self._field.noisy:
            raise ValueError(
                f"{self._function} draws random numbers, which no integrator here can follow: "
                "write the noisy step yourself, as an rt.Map"
            )
        if self._field.inputs == self.dim:
            return
        later = inputs.copy()
        later[:, -1] += self._dt
        now, then = self._field.apply(inputs), self._field.apply(later)
        if not np.allclose(
            now, then, rtol=1e-7, atol=1e-7 * np.nanmax(np.abs(now)), equal_nan=True
        ):
            raise ValueError(
                f"{self._function} does not repeat itself after dt={self._dt:g}, so its steps "
                "would differ. Make dt the period of the drive, to all its digits, or make the "
                "drive's phase a coordinate"
            )

    def _find_momenta(self, inputs: np.ndarray) -> tuple[bool, ...]:
        """Part the coordinates in two, so that each part's rates depend on the other alone."""
        rates = self._field.apply(inputs)
        linked = np.zeros((self.dim, self.dim), bool)
        for axis in range(self.dim):
            moved = inputs.copy()
            moved[:, axis] = np.roll(inputs[:, axis], 1)
            linked[axis] = (np.abs(self._field.apply(moved) - rates) > 0).any(axis=0)
        linked |= linked.T

        momenta: dict[int, bool] = {}
        for first in range(self.dim):
            waiting = [] if first in momenta else [(first, False)]
            while waiting:
                axis, is_momentum = waiting.pop()
                if axis not in momenta:
                    momenta[axis] = is_momentum
                    waiting += [
                        (int(other), not is_momentum) for other in np.flatnonzero(linked[axis])
                    ]
                elif momenta[axis] != is_momentum:
                    raise ValueError(
                        f"{self._function} is not that of a Hamiltonian T(p) + V(q): coordinate "
                        f"{axis} is neither a position nor a momentum. Leave out symplectic=True"
                    )
        return tuple(momenta[axis] for axis in range(self.dim))


class _Passage(Rule):
    """The rule that follows a field for the time `dt`. One substep is compiled, and repeated."""

    def __init__(
        self, field: Rule, dim: int, dt: float, substeps: int, momenta: tuple[bool, ...] | None
    ) -> None:
        meaning = identity.digest([field.identity, repr((dt, substeps, momenta))])
        super().__init__(dim, meaning, noisy=False, slowness=field.slowness)
        self._field, self._dt, self._substeps, self._momenta = field, dt, substeps, momenta

    def __call__(self, inputs: Sequence[Symbol], noise: Symbol | None = None) -> list[Symbol]:
        *state, _ = self._substep.call([*inputs, real(0)], times=self._substeps)
        return state

    @cached_property
    def _substep(self) -> Program:
        *state, time = (given(row) for row in range(self.inputs + 1))
        h = self._dt / self._substeps

        def field(state: list[Symbol], time: Symbol) -> list[Symbol]:
            return self._field([*state, time][: self._field.inputs])

        if self._momenta is None:
            moved = integrators.runge_kutta(field, state, time, h)
        else:
            moved = integrators.symplectic(field, state, time, h, self._momenta)
        return Program([*moved, time + h], width=WIDE)
