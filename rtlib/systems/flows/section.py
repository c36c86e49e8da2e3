"""A Poincaré section of a flow, as a map from one crossing to the next."""

import math
from collections.abc import Callable, Mapping, Sequence
from functools import partial
from itertools import product
from typing import cast

import numpy as np
from numpy.typing import ArrayLike

from ... import checks
from ...compiler import (
    Program,
    Rule,
    argument_names,
    compile_companion,
    compiling,
    coordinate_names,
    doubts_about_order,
)
from ...compiler.ops import input_symbol, real
from .. import trials
from ..domain import MAX_COORDINATES, Domain
from ..making import constructor
from ..maps import Map
from ..regions import Region
from . import drives
from .accuracy import Comparison, finer, in_words
from .crossings import Crossing, period_of
from .entries import LOOKS, Entry
from .flow import compile_field
from .integrated import Integrated, ReturnMap, Stroboscopic
from .loop import Loop

ANGLE_PERIODS = math.tau, 1.0, 360.0  # that are looked for in a coordinate which `keep` drops


class Section(Map):
    """The Poincaré map of a flow: it takes one crossing of a surface to the next.

    A step lasts the return time, and the map has an inverse. A start that is off the section is
    first carried to it. With `keep` and `lift`, a Hamiltonian flow gives an area-preserving map.

    Args:
        field: As for a `Flow`, but it must not depend on the time.
        dim: The number of the flow's coordinates.
        params: As for a `Map`. `surface` and `lift` get them too, if they have arguments for them.
        surface: Returns a number that is 0 on the section. It is written like a predicate, or like
            an event of scipy's. On a periodic coordinate, `angle - 1` is 0 once in each turn.
        direction: 1 for crossings at which that number rises, -1 where it falls, and 0 for both.
        keep: The numbers of the coordinates that the map acts on. By default it acts on all.
        lift: Takes the kept coordinates, and returns the full state on the section and on the
            energy surface, or NaN where there is none. So the energy cannot drift.
        ranges: As for a `Map`. With `keep`, they are those of the kept coordinates.
        periodic: Likewise, but by default no coordinate is periodic.
        accuracy: The error that is allowed in one return of up to 100 substeps.
        max_time: An orbit that has not returned after this time is lost, with that cause.

    >>> def henon_heiles(x, px, y, py):
    ...     return px, -x - 2 * x * y, py, y * y - y - x * x
    >>> def lift(y, py, energy=1 / 8):
    ...     return 0, np.sqrt(2 * energy - py**2 - y**2 + 2 * y**3 / 3), y, py
    >>> section = rt.Section(henon_heiles, 4, surface=lambda u: u[0], keep=(2, 3), lift=lift)
    >>> rt.iterate(section, (-0.1, 0.0)).round(4)
    array([ 0.0403, -0.1315])
    """

    advice_on_exits = "Widen the exit, or use an rt.Flow, whose substeps= says how often to look"
    _share_of_trials = 1 / 32  # a trial point that never returns is followed for all of max_time

    @constructor
    @compiling("your section")
    def __init__(
        self,
        field: Callable[..., object],
        dim: int = 2,
        params: ArrayLike | Mapping[str, ArrayLike] = (),
        *,
        surface: Callable[..., object],
        direction: int = 1,
        keep: Sequence[int] | None = None,
        lift: Callable[..., object] | None = None,
        ranges: ArrayLike | None = None,
        periodic: ArrayLike | None = False,
        accuracy: float = 1e-10,
        max_time: float = 1e4,
    ) -> None:
        dim = checks.whole("dim", dim, 1, MAX_COORDINATES)
        direction = checks.whole("direction", direction, -1, 1)
        accuracy = checks.positive("accuracy", accuracy)
        max_time = checks.positive("max_time", max_time)
        kept = _checked_keep(keep, lift, dim, direction)
        domain = Domain.of(len(kept), ranges, periodic)

        space = _embedded(domain, kept, dim, {})
        rates = compile_field(field, params, space, dt=1.0)
        if drives.is_driven(rates, space):
            raise ValueError(
                f"{rates} depends on the time, so a crossing does not decide the next one. Make "
                "the drive's phase a coordinate, or use rt.Flow with the drive's period as dt"
            )
        _check_periods(rates, space)
        first_names = {tuple(argument_names(f)[:1]) for f in (field, surface) if callable(f)}
        if rates.convention.time == 0 and callable(surface) and len(first_names) == 1:
            surface = partial(surface, 0.0)  # it is written as one of scipy's events
        height = _companion("surface", surface, rates, space.trial_points(), 1)
        checks.warn_of(doubts_about_order(height, coordinate_names(rates)))
        space = _embedded(domain, kept, dim, _dropped_angles(rates, height, space, kept))
        lifted = _companion("lift", lift, rates, _points_to_try(domain), dim) if lift else None

        period = period_of(height, space)

        def return_map(sign: int) -> ReturnMap:
            crossing = Crossing(height, sign * direction, period)
            loop = Loop(rates, space, sign * max_time, accuracy, event=crossing)
            return ReturnMap(loop, crossing, lifted, kept)

        self._returns = return_map(1)
        if lifted:
            _check_lift(self._returns, lifted, kept, _points_to_try(domain))
        self._remake = partial(
            Section, rates.function.frozen, dim, surface=height.function.frozen,
            direction=direction, keep=keep, lift=lifted.function.frozen if lifted else None,
            ranges=ranges, periodic=periodic, accuracy=accuracy, max_time=max_time,
        )  # fmt: skip
        super().__init__(
            self._returns, len(kept), params, return_map(-1), ranges=ranges, periodic=periodic
        )

    def __repr__(self) -> str:
        settings = self._named_params() | {"max_time": self._returns.loop.span}
        return f"section of {self._label(settings)}"

    def allows(self, points: np.ndarray) -> np.ndarray:
        lift = self._returns.lift
        return super().allows(np.column_stack([points, lift.apply(points)]) if lift else points)

    def placed(self, points: np.ndarray) -> np.ndarray:
        if self._returns.lift:
            return points
        off = ~_are_on_section(self._returns, points)
        points = points.copy()
        points[off] = self.domain.wrap(self._returns.apply(points[off]))
        return points

    def watching(self, exits: Sequence[Region]) -> Map:
        """With `keep`, a set is a part of the section, and the path between is in none."""
        if self._returns.lift:
            return self
        watch = self._watch(exits, LOOKS)
        return self.with_path_watched(Stroboscopic(watch), watch.span / LOOKS)

    def passes_through(self, sets: Sequence[Region], points: np.ndarray) -> np.ndarray:
        if not self._shortest_visit:  # a set is then a part of the section
            return super().passes_through(sets, points)
        return self._watch(sets, LOOKS**2).reaches_event(points)

    def doubts_at(self, points: np.ndarray, backward: bool = False) -> list[str]:
        step = cast(Integrated, self.dynamics(backward))
        duration = 2.0 ** np.floor(np.log2(self._median_duration(points) or 1))
        comparison = Comparison(step, finer(step, self.domain, duration), self.domain, duration)
        if not (miss := comparison.worst_miss(points)):
            return []
        fault = in_words(miss, self, self.coordinates[miss.axis], step.tolerance)
        return [f"{fault}. {miss.advice}"]

    def _watch(self, exits: Sequence[Region], looks: int) -> Loop:
        loop, dt = self._returns.loop, LOOKS * self._shortest_visit or self.typical_duration() / 4
        return Loop(loop.field, loop.domain, dt, loop.accuracy, looks, Entry(exits, self.domain))

    def _coordinate_names(self) -> list[str]:
        names = coordinate_names(self._returns.loop.field)
        return [names[axis] for axis in self._returns.keep]

    def _classified(self, under_test: trials.MapUnderTest) -> trials.Measure:
        if self._returns.lift:
            return super()._classified(under_test)
        return trials.Measure(determinant=None, one_to_one=True, uniform=False)

    def _with_params(self, params: ArrayLike) -> Map:
        return self._remake(params)


def _checked_keep(keep: object, lift: object, dim: int, direction: int) -> tuple[int, ...]:
    if (keep is None) != (lift is None):
        raise ValueError("keep and lift go together: lift rebuilds the coordinates that keep drops")
    if keep is None:
        return tuple(range(dim))
    kept = tuple(checks.whole("keep", axis, 0, dim - 1) for axis in checks.reals("keep", keep))
    if not 0 < len(set(kept)) == len(kept) < dim:
        raise ValueError(f"keep must name some of the {dim} coordinates, each once, not {keep!r}")
    if not direction:
        raise ValueError("with keep, direction must be 1 or -1, since a lift gives only one state")
    return kept


def _companion(
    role: str, function: Callable[..., object], field: Rule, points: np.ndarray, outputs: int
) -> Rule:
    rule = compile_companion(role, function, field, points, outputs)
    if role == "surface" and set(rule.apply(points).ravel().tolist()) <= {0.0, 1.0}:
        raise ValueError(
            f"{rule} must return a number that changes sign on the section, such as u[0] - 1, and "
            "not True or False"
        )
    return rule


def _embedded(
    domain: Domain, kept: tuple[int, ...], dim: int, angles: Mapping[int, float]
) -> Domain:
    """The flow's own space. A dropped coordinate is unbounded, unless it is one of the `angles`."""
    sides = [(0, angles[k], True) if k in angles else (-np.inf, np.inf, False) for k in range(dim)]
    for axis, *side in zip(kept, domain.low, domain.high, domain.periodic, strict=True):
        sides[axis] = tuple(side)  # type: ignore[assignment]
    return Domain.of(dim, [side[:2] for side in sides], [side[2] for side in sides])


def _repeats(field: Rule, space: Domain, axis: int, shift: float) -> bool:
    points = space.trial_points()
    rates, shifted = (
        drives.rates_at(field, points + s * np.eye(space.dim)[axis]) for s in (0, shift)
    )
    return np.allclose(shifted, rates, 1e-9, 1e-12 * np.nanmax(np.abs(rates)), equal_nan=True)


def _check_periods(field: Rule, space: Domain) -> None:
    for axis, period in enumerate(space.period):
        if period and not _repeats(field, space, axis, period):
            raise ValueError(
                f"{field} does not repeat itself after {period:g} in coordinate {axis}: give that "
                "coordinate its true period in ranges=, or do not make it periodic"
            )


def _dropped_angles(
    field: Rule, surface: Rule, space: Domain, kept: tuple[int, ...]
) -> dict[int, float]:
    """The period of each dropped coordinate in which the field varies and repeats itself.

    `periodic` cannot speak of these. An orbit that goes once round one is back on a surface such as
    `angle - 1`. A surface that is not linear in it, such as `angle % 5`, says its own period.
    """
    points, periods = space.trial_points(), dict[int, float]()
    for axis, period in product(set(range(space.dim)) - set(kept), ANGLE_PERIODS):
        here, next_, far = (
            surface.apply(points + turns * period * np.eye(space.dim)[axis])
            for turns in (0, 1, 997)
        )
        is_linear = np.allclose((far - here) / 997, next_ - here, 1e-9, 1e-9 * np.abs(here).max())
        varies = not _repeats(field, space, axis, period / math.sqrt(7))
        if is_linear and varies and _repeats(field, space, axis, period):
            periods.setdefault(axis, period)
    return periods


def _points_to_try(domain: Domain) -> np.ndarray:
    """Trial points, some drawn in to the middle, since the energy may allow only a small region."""
    points, middle = domain.trial_points(), np.mean(domain.trial_box(), axis=0)
    return middle + (points - middle) * np.resize([1, 1, 0.3, 0.01], len(points))[:, None]


def _are_on_section(step: ReturnMap, states: np.ndarray) -> np.ndarray:
    """Whether each full state lies on the surface, and moves through it in the right direction."""
    state = [input_symbol(axis) for axis in range(step.rule.dim)]
    height = step.crossing.height(step.loop, state)
    is_on = height.is_on_surface & step.crossing.is_wanted(height.slope)
    return Program([real(is_on)]).apply(states)[:, 0] > 0


def _check_lift(step: ReturnMap, lift: Rule, kept: tuple[int, ...], points: np.ndarray) -> None:
    """Refuse a lift that does not give the states at which the flow itself crosses."""
    states = lift.apply(points)
    allowed = np.isfinite(states).all(axis=1)
    points, states = points[allowed], states[allowed]
    if not len(points):
        raise ValueError(f"{lift} gives NaN wherever it was tried: pass the ranges= that it allows")
    if not np.allclose(states[:, kept], points, 1e-12, 1e-14):
        raise ValueError(f"{lift} must return its own arguments as the coordinates {kept}")
    if not (is_on := _are_on_section(step, states)).all():
        raise ValueError(
            f"{lift} gives {states[~is_on][0]}, which is not on the surface, or does not cross it "
            f"with direction={step.crossing.direction}. Check the sign of its square root"
        )

    # The rates are compared, and not the states, whose angles may differ by whole turns.
    whole = ReturnMap(step.loop, step.crossing, None, tuple(range(step.rule.dim)))
    ends = whole.apply(states)
    ends = ends[np.isfinite(ends).all(axis=1)]
    lifted = lift.apply(step.loop.domain.wrap(ends)[:, kept])
    true, rebuilt = (drives.rates_at(step.rule, states) for states in (ends, lifted))
    allowed_miss = max(1e-6, 1e3 * step.tolerance) * np.abs(true).max(axis=1)
    wrong = ~(np.abs(rebuilt - true).max(axis=1) <= allowed_miss)
    if wrong.sum() > 0.1 * len(ends):  # near the edge, a square root magnifies the error
        raise ValueError(
            f"the flow returns to the section at {ends[wrong][0]}, but {lift} makes another state "
            "of its kept coordinates. Check that it uses the energy that the field conserves"
        )
