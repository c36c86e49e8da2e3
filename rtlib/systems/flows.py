"""A flow, seen at equal intervals of time, as a map."""

from collections.abc import Callable, Mapping

import numpy as np
from numpy.typing import ArrayLike

from .. import checks
from ..compiler import rules
from ..compiler.functions import Function
from ..compiler.rules import Rule
from .domain import MAX_COORDINATES, Domain
from .integrators import FlowMap
from .maps import Map

MAX_SUBSTEPS = 10**5  # a field that needs more is taken to be discontinuous or stiff
QUANTILE = 0.9  # of the points must meet the accuracy: the rest may be close to a singularity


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
        domain = Domain.of(checks.whole("dim", dim, 1, MAX_COORDINATES), ranges, periodic)
        function = Function("field", field, params)
        dt, accuracy = checks.positive("dt", dt), checks.positive("accuracy", accuracy)
        self._min_substeps = checks.whole("substeps", substeps)

        points = domain.trial_points()
        times = dt * (np.arange(1, len(points) + 1) * np.sqrt(2) % 1)
        points_and_times = np.column_stack([points, times])
        rates = rules.compile_function(function, points_and_times, domain.dim)
        inputs = points_and_times[:, : rates.inputs]
        _check_field(rates, inputs, dt)
        momenta = _find_momenta(rates, inputs) if symplectic else None

        coarse = FlowMap(rates, dt, self._min_substeps | 1, momenta, accuracy)  # made odd
        self._flow = _refined(coarse, domain, points)
        backward = self._flow.reversed()
        super().__init__(self._flow, dim, params, backward, ranges=ranges, periodic=periodic)

    def doubts_at(self, points: np.ndarray) -> list[str]:
        """The substeps were chosen at the trial points, but the field may be faster at these."""
        flow, points = self._flow, points[:: 1 + len(points) // 512]
        if not len(points) or _error(flow, self.domain, points) <= 10 * flow.tolerance:
            return []
        return [
            f"where its orbits are, {self!r} errs by far more than accuracy={flow.tolerance:g} "
            f"a step: pass substeps={_refined(flow, self.domain, points).substeps}"
        ]

    def _with_params(self, params: ArrayLike) -> Map:
        flow = self._flow
        return Flow(
            flow.function.frozen, self.dim, params, dt=flow.dt,
            ranges=self._ranges, periodic=self._periodic,
            symplectic=flow.momenta is not None, accuracy=flow.tolerance,
            substeps=self._min_substeps,
        )  # fmt: skip

    def __repr__(self) -> str:
        return self._label(self._named_params() | {"dt": self._flow.dt})


def _error(flow: FlowMap, domain: Domain, points: np.ndarray) -> float:
    """The error of one step, as a share of each range, at the QUANTILE of these points.

    The reference has three times as many substeps, so its own error is 3^6 or 3^8 times smaller.
    """
    coarse, fine = flow.apply(points), flow.with_substeps(3 * flow.substeps).apply(points)
    width = np.subtract(domain.high, domain.low)
    with np.errstate(invalid="ignore"):
        errors = (np.abs(coarse - fine) / np.minimum(width, 1 + np.abs(fine))).max(axis=1)
    errors = np.nan_to_num(errors[np.isfinite(fine).all(axis=1)], nan=np.inf)  # some escape
    return float(np.quantile(errors, QUANTILE, method="higher")) if len(errors) else np.inf


def _refined(flow: FlowMap, domain: Domain, points: np.ndarray) -> FlowMap:
    """Add substeps, a quarter at a time, until the flow meets its tolerance at these points."""
    while _error(flow, domain, points) > flow.tolerance:
        flow = flow.with_substeps((flow.substeps + 2 + flow.substeps // 4) | 1)
        if flow.substeps > MAX_SUBSTEPS:
            raise ValueError(
                f"{flow.function} cannot be followed for dt={flow.dt:g} to accuracy="
                f"{flow.tolerance:g} in {MAX_SUBSTEPS} substeps. It may be discontinuous, "
                "stiff, or too chaotic: lower dt, raise accuracy, or give narrower ranges"
            )
    return flow


def _check_field(field: Rule, inputs: np.ndarray, dt: float) -> None:
    if field.noisy:
        raise ValueError(
            f"{field} draws random numbers, which no integrator here can follow: "
            "write the noisy step yourself, as an rt.Map"
        )
    if field.inputs == field.dim:  # it does not depend on the time
        return
    later = inputs.copy()
    later[:, -1] += dt
    now, then = field.apply(inputs), field.apply(later)
    if not np.allclose(now, then, rtol=1e-7, atol=1e-7 * np.nanmax(np.abs(now)), equal_nan=True):
        raise ValueError(
            f"{field} does not repeat itself after dt={dt:g}, so its steps "
            "would differ. Make dt the period of the drive, to all its digits, or make the "
            "drive's phase a coordinate"
        )


def _find_momenta(field: Rule, inputs: np.ndarray) -> tuple[bool, ...]:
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
