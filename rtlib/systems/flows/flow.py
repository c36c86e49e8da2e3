"""A flow, seen at equal intervals of time, as a map."""

from collections.abc import Callable, Mapping, Sequence
from typing import cast

import numpy as np
from numpy.typing import ArrayLike

from ... import checks
from ...compiler import Function, Rule, compile_function, compiling
from .. import trials
from ..domain import MAX_COORDINATES, Domain
from ..dynamics import Dynamics
from ..fingerprints import Fingerprint, digests_of
from ..losses import EXPLANATIONS, Cause, causes_of
from ..making import constructor
from ..maps import Map
from ..regions import Region
from . import drives, fixed
from .accuracy import ALARM, Comparison, finer, in_words
from .entries import LOOKS, Entry
from .fixed import FixedSteps
from .integrated import Integrated, Stroboscopic
from .loop import Loop

IN_RANGES = ". If your orbits lie far from the points that were tried, give their ranges="


class Flow(Map):
    """The map that carries a state along a vector field for the time `dt`.

    On the clock "steps" it is seen at multiples of `dt` only. On the clock "time", `escape` watches
    the whole path, and sees every visit to an exit that lasts dt / 16 or longer.

    Args:
        field: Returns the rates of change, and is written like a `Map`'s step. If it has an
            argument called `t` or `time`, as in `field(t, state, params)`, that is the time. The
            field must then repeat itself after `dt`, and each step begins at t = 0.
        dim: The number of coordinates.
        params: As for a `Map`.
        dt: The time of one step.
        ranges: As for a `Map`.
        periodic: As for a `Map`, so a flow off the torus needs `periodic=False`.
        symplectic: Use fixed substeps of order 6, whose energy does not drift. The Hamiltonian must
            be T(p) + V(q), with the coordinates in any order. Otherwise each orbit adapts its own
            Runge-Kutta substeps of order 8, whose errors add up from step to step.
        accuracy: The error that is allowed in one step, as a share of each coordinate's size.
        substeps: Take at least this many in each step.

    >>> def pendulum(theta, p):
    ...     return p, -np.sin(theta)
    >>> cylinder = {"ranges": [(-np.pi, np.pi), (-np.inf, np.inf)], "periodic": [True, False]}
    >>> flow = rt.Flow(pendulum, 2, dt=0.5, symplectic=True, **cylinder)
    >>> rt.iterate(flow, (0, 1)).round(4)
    array([0.4797, 0.8799])
    """

    @constructor
    @compiling("your flow")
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
        self._dt, self._accuracy = checks.positive("dt", dt), checks.positive("accuracy", accuracy)
        self._min_substeps = checks.whole("substeps", substeps)
        self._field = compile_field(field, params, domain, self._dt)
        self._is_driven = drives.is_driven(self._field, domain, self._dt)
        self.can_step_over_sets = not self._is_driven  # a drive is meant to be seen once a period
        self.advice_on_exits = 'Pass clock="time" to watch the whole path'
        if self._is_driven:
            self.advice_on_exits += ", unless the exits are meant to be open only once a period"
            drives.check_period(self._field, domain, self._dt)

        self._adaptive, backward = (
            Stroboscopic(Loop(self._field, domain, span, self._accuracy, self._min_substeps))
            for span in (self._dt, -self._dt)
        )
        steps: tuple[Dynamics, Dynamics] = self._adaptive, backward
        points = trials.MapUnderTest(self._adaptive, domain).trial_points()
        self._fixed = self._symplectic_rule(domain) if symplectic else None
        if self._fixed:
            steps = self._fixed, self._fixed.reversed()
        elif (causes_of(steps[0].apply(points)) == Cause.TOO_MANY_SUBSTEPS).all():
            why = EXPLANATIONS[Cause.TOO_MANY_SUBSTEPS]
            raise ValueError(
                f"{self._field} cannot be followed for dt={dt:g}: each orbit {why}{IN_RANGES}"
            )
        super().__init__(
            steps[0], dim, params, steps[1], ranges=ranges, periodic=periodic, duration=self._dt
        )

    def __repr__(self) -> str:
        return self._label(self._named_params() | {"dt": self._dt})

    def watching(self, exits: Sequence[Region]) -> Map:
        watch = self._watch(exits)
        watched = self.with_path_watched(Stroboscopic(watch), self._dt / LOOKS)
        watched.advice_on_exits = f"Widen the exit, or pass substeps={LOOKS * watch.substeps}"
        return watched

    def passes_through(self, sets: Sequence[Region], points: np.ndarray) -> np.ndarray:
        return self._watch(sets, LOOKS if self._shortest_visit else 1).reaches_event(points)

    def doubts_at(self, points: np.ndarray, backward: bool = False) -> list[str]:
        step = cast(Integrated, self.dynamics(backward))
        comparison = Comparison(step, finer(step, self.domain, self._dt), self.domain, self._dt)
        if self._fixed:
            return self._doubts_about_fixed_substeps(comparison, points)
        if not (miss := comparison.worst_miss(points)):
            return []
        fault = in_words(miss, self, self.coordinates[miss.axis], self._accuracy)
        return [f"{fault}. {miss.advice}"]

    def _doubts_about_fixed_substeps(self, comparison: Comparison, points: np.ndarray) -> list[str]:
        """They were chosen at trial points, but the field may be faster where orbits go."""
        advice = "Leave out symplectic=True, so that the substeps adapt"
        causes = causes_of(comparison.finer.apply(points))
        if len(singular := points[causes == Cause.SINGULARITY]):
            point = tuple(singular[0].tolist())
            return [f"from {point}, {self!r} errs by stepping over a singularity. {advice}"]
        if not (miss := comparison.worst_miss(points, max_share=0)):
            return []

        def is_good(step: FixedSteps) -> bool:  # with a wide margin, since its orbit will differ
            strict = comparison._replace(own=step.with_substeps(step.substeps // 2 | 1))
            return not strict.worst_miss(miss.point[None], max_share=0)

        coarse = comparison.own if isinstance(comparison.own, FixedSteps) else self._fixed
        better = coarse and coarse.refined(is_good)
        fault = in_words(miss, self, self.coordinates[miss.axis], self._accuracy)
        return [f"{fault}. {advice}" + (f", or pass substeps={better.substeps}" if better else "")]

    def _watch(self, exits: Sequence[Region], times_as_often: int = 1) -> Loop:
        substeps, momenta = self._min_substeps, None
        if self._fixed:
            substeps, momenta = self._fixed.substeps, self._fixed.momenta
        substeps, entry = times_as_often * max(substeps, LOOKS), Entry(exits, self.domain)
        return Loop(self._field, self.domain, self._dt, self._accuracy, substeps, entry, momenta)

    def _fingerprint(self) -> Fingerprint:
        field = digests_of(self._field)
        found = super()._fingerprint()
        if not self._fixed:  # for `legacy.functions`
            found["field"] = [field.computation, field.source, self._dt, self._min_substeps]
        return found

    @np.errstate(invalid="ignore")  # the field may overflow at a trial point
    def _classified(self, under_test: trials.MapUnderTest) -> trials.Measure:
        """A field without divergence keeps volumes, as Liouville showed."""
        inputs = _with_times(self.domain.trial_points(), self._dt)[:, : self._field.inputs]
        slopes = []
        for axis, h in enumerate(1e-6 * self.domain.extent):
            shift = h * np.eye(self._field.inputs)[axis]
            change = self._field.apply(inputs + shift) - self._field.apply(inputs - shift)
            slopes.append(change[:, axis] / (2 * h))
        if (np.abs(np.sum(slopes, axis=0)) <= 1e-7 * np.abs(slopes).sum(axis=0)).all():
            return trials.Measure(1.0, one_to_one=True, uniform=True)
        return super()._classified(under_test)

    def _symplectic_rule(self, domain: Domain) -> FixedSteps:
        points = domain.trial_points()
        inputs = _with_times(points, self._dt)[:, : self._field.inputs]
        momenta = fixed.find_momenta(self._field, inputs)
        coarsest = FixedSteps(
            self._field, self._dt, self._min_substeps | 1, momenta, self._accuracy
        )
        rule = coarsest.converged(domain)
        if rule and self._is_driven:  # even the finer substeps may have missed a pulse
            truth, allowed = self._adaptive.apply(points), ALARM * self._accuracy
            rule = rule.refined(lambda r: fixed.usual(r.errors(domain, points, truth)) <= allowed)
        if not rule:
            raise ValueError(
                f"{self._field} cannot be followed for dt={self._dt:g} to accuracy="
                f"{self._accuracy:g} in {fixed.MAX_SUBSTEPS} fixed substeps. It may jump, or be "
                "stiff or too chaotic: leave out symplectic=True, so that the substeps adapt"
                + IN_RANGES
            )
        return rule

    def _with_params(self, params: ArrayLike) -> Map:
        return Flow(
            self._field.function.frozen, self.dim, params, dt=self._dt,
            ranges=self._ranges, periodic=self._periodic, symplectic=self._fixed is not None,
            accuracy=self._accuracy, substeps=self._min_substeps,
        )  # fmt: skip


def compile_field(field: Callable[..., object], params: object, domain: Domain, dt: float) -> Rule:
    function = Function("field", field, params)
    function.may_take_time = True
    function.may_be_undefined = True  # an integrator tries points that it then rejects
    rule = compile_function(function, _with_times(domain.trial_points(), dt), domain.dim)
    if rule.noisy:
        raise ValueError(
            f"{rule} draws random numbers, which no integrator here can follow: "
            "write the noisy step yourself, as an rt.Map"
        )
    return rule


def _with_times(points: np.ndarray, dt: float) -> np.ndarray:
    return np.column_stack([points, dt * (np.arange(1, len(points) + 1) * np.sqrt(2) % 1)])
