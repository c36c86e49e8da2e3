"""A map: a rule, its parameters, and the space it acts on."""

from __future__ import annotations

import copy
import hashlib
import html
from collections.abc import Callable, Mapping, Sequence
from typing import TYPE_CHECKING, NamedTuple, NotRequired, cast

import numpy as np
from numpy.typing import ArrayLike

from .. import checks
from ..compiler import (
    Function,
    Params,
    Portable,
    Program,
    Rule,
    allowing_failures,
    compile_companion,
    compile_function,
    coordinate_names,
    doubts_about_order,
    read_params,
)
from ..compiler.ops import Symbol, input_symbol, real, word
from . import trials
from .clocks import TICKS_PER_STEP, ClockDescription
from .domain import MAX_COORDINATES, Domain
from .dynamics import Dynamics, Iterated, Step
from .fingerprints import Fingerprint, digests_of
from .making import constructor
from .periods import PeriodCheck
from .regions import Region
from .sets import Box, Predicate

if TYPE_CHECKING:
    from IPython.lib.pretty import RepresentationPrinter

LATTICE = 2.0**-50  # sums of its multiples are exact in float64 as long as they stay below 8


class MapDescription(Fingerprint):
    """What a file knows of a map. docs/reference/files.md explains the keys."""

    params: object
    probe: str
    lattice: bool
    noisy: NotRequired[bool]
    label: NotRequired[str]


class Map(Portable):
    """A map of your own, compiled from a Python function. Print it to see how it was compiled.

    The function may use `math`, numpy, helpers, `if` and `np.random`. It is tried at once, and
    the globals that it uses are taken as they are now.

    Args:
        step: Returns the next state, as a tuple, a list or an array. It takes the state whole or
            one coordinate at a time, and then the parameters likewise: `step(u, p)`,
            `step(u, k)` and `step(x, y, k=1.0)` all work.
        dim: The number of coordinates.
        params: A number, a sequence, an array or a dict.
        inverse: Undoes `step`, and is called in the same ways. Only exact maps need it.
        ranges: (low, high), once or for each coordinate. By default that is (0, 1) for a
            periodic coordinate, and no bounds for another.
        periodic: True or False, once or for each coordinate. Periodic ones are wrapped for you.
            By default all are, with a warning if that would change the map.
        lattice: Round starts to multiples of 2^-50. A step that only adds such multiples is then
            exact.
        duration: How long the step from a point lasts, for `clock="time"`. It is written like
            `step`, and returns one number. If all steps last equally long, give that number.

    >>> def step(x, y, k):
    ...     y += k / (2 * np.pi) * np.sin(2 * np.pi * x)
    ...     return x + y, y
    >>> rt.Map(step, 2, 1.5)
    step(k=1.5)
    """

    can_step_over_sets = False  # True if there is a path between the points, which matters
    advice_on_exits = ""  # what to do if orbits pass through one unseen
    _share_of_trials = 1.0
    _doubts: tuple[str, ...]  # `constructor` sets them

    @constructor
    def __init__(
        self,
        step: Callable[..., object],
        dim: int = 2,
        params: ArrayLike | Mapping[str, ArrayLike] = (),
        inverse: Callable[..., object] | None = None,
        *,
        ranges: ArrayLike | None = None,
        periodic: ArrayLike | None = None,
        lattice: bool = False,
        duration: Callable[..., object] | float | None = None,
    ) -> None:
        self._domain = Domain.of(checks.whole("dim", dim, 1, MAX_COORDINATES), ranges, periodic)
        self._params, self._lattice = read_params(params), bool(lattice)
        self._ranges, self._periodic = ranges, periodic
        self._step = self._compiled("step", step, params)
        self._inverse = None if inverse is None else self._compiled("inverse", inverse, params)
        self._coordinates = self._coordinate_names()
        self._given_duration = duration
        self._duration = self._checked_duration(duration)
        self._shortest_visit = 0.0

        under_test = trials.MapUnderTest(self._step, self.domain)
        if self._inverse and not isinstance(inverse, Dynamics):
            trials.check_inverse(under_test, self._inverse)
        self._periods = PeriodCheck(under_test, periodic is None, self._share_of_trials)
        self._measure = self._classified(under_test)
        checks.warn_of([*self._periods.doubts, *self._measure.doubts(under_test.name)])

    @property
    def domain(self) -> Domain:
        """The ranges of the coordinates, and which are periodic."""
        return self._domain

    @property
    def dim(self) -> int:
        """The number of coordinates."""
        return self._domain.dim

    @property
    def coordinates(self) -> tuple[str, ...]:
        """The names of the coordinates, as the function has them. Pictures use them."""
        return tuple(self._coordinates)

    @property
    def params(self) -> Params:
        """The parameters: a dict if they were given as one, and otherwise a tuple of floats."""
        if isinstance(self._params, dict):
            return dict(self._params)
        return tuple(v if isinstance(v, tuple | np.ndarray) else float(v) for v in self._params)

    @property
    def noisy(self) -> bool:
        """Whether the step draws random numbers."""
        return self._step.rule.noisy

    @property
    def lattice(self) -> bool:
        """Whether starts are rounded to multiples of 2^-50."""
        return self._lattice

    @property
    def doubts(self) -> tuple[str, ...]:
        """The warnings that were given when the map was made."""
        return self._doubts

    @property
    def measure(self) -> trials.Measure:
        """What the step does to volumes."""
        return self._measure

    @property
    def compilation(self) -> str:
        """How the step was compiled and, if that is a slow way, why."""
        return self._step.compilation

    def _folds(self) -> bool:
        """Whether two parts of the domain are sent to one. The test takes up to a second."""
        return trials.folds(trials.MapUnderTest(self._step, self.domain))

    def __repr__(self) -> str:
        return self._label(self._named_params())

    def __str__(self) -> str:
        return f"{self!r}: {self.dim}D{', noisy' * self.noisy}, {self.compilation}"

    def _repr_html_(self) -> str:
        return "<br>".join(html.escape(line) for line in (str(self), *self.doubts))

    def _repr_pretty_(self, printer: RepresentationPrinter, cycle: bool) -> None:
        printer.text(str(self))

    @property
    def settings(self) -> dict[str, object]:
        """The parameters by name, as `with_settings` takes them."""
        if not len(self._params):  # the function may have defaults
            return self._named_params()
        if isinstance(self._params, dict):
            return dict(self._params)
        if self._has_one_argument_for_each_param():
            return dict(zip(self._named_params(), self._params, strict=False))
        return {"params": self._params}

    def with_settings(self, settings: Mapping[str, object]) -> Map:
        """The same map with other values of its parameters."""
        params: object = settings or ()
        if len(self._params) and not isinstance(self._params, dict):
            one_each = self._has_one_argument_for_each_param()
            params = tuple(settings.values()) if one_each else settings["params"]
        if (holder := self._step.rule.function.params_object) is not None:
            values, params = params, copy.copy(holder)
            names = cast(NamedTuple, self._params)._fields
            for name, value in zip(names, cast(tuple, values), strict=True):
                object.__setattr__(params, name, value)  # even in a frozen dataclass
        return self._with_params(cast(ArrayLike, params))

    def with_path_watched(self, step: Dynamics, shortest_visit: float) -> Map:
        """The same flow, with a step that ends as soon as it enters an exit."""
        other = copy.copy(self)
        other._step, other._duration, other._shortest_visit = step, None, shortest_visit
        return other

    def watching(self, exits: Sequence[Region]) -> Map:
        """The map that `escape` follows on the clock "time". Only a flow has a path to watch."""
        return self

    def step(self, point: Sequence[Symbol], noise: Symbol, time_left: Symbol) -> Step:
        """The symbols for one step forward, with its duration if the map has any."""
        step = self._step.step(point, noise, time_left)
        if isinstance(self._duration, Rule):
            return step._replace(duration=self._duration(point)[0])
        return step

    def clock(self, starts: np.ndarray) -> ClockDescription:
        """How the clock "time" counts, for orbits that begin at points such as `starts`.

        A tick is a power of 2, so dividing by it is exact. The starts decide it only if their
        durations are far from the usual ones, so that runs from other starts can be merged.
        """
        if isinstance(self._duration, float):
            return {"tick": self._duration, "continuous": False}
        typical = self.typical_duration()
        octaves = np.log2((self._median_duration(starts[:256]) or typical) / typical)
        tick = float(typical * 2.0 ** (8 * np.trunc(octaves / 8)) / TICKS_PER_STEP)
        clock: ClockDescription = {"tick": tick, "continuous": True}
        if self._duration:
            clock["duration"] = digests_of(self._duration).fingerprint(self._duration.function.name)
        if self._shortest_visit:
            clock["shortest_visit"] = self._shortest_visit
        return clock

    def typical_duration(self) -> float:
        """The median duration at the trial points, rounded down to a power of 2."""
        median = self._median_duration(self.domain.trial_points()) or 1.0
        return float(2 ** np.floor(np.log2(median)))

    def _median_duration(self, points: np.ndarray) -> float | None:
        point = [input_symbol(axis) for axis in range(self.dim)]
        image, duration, _ = self.step(point, word(0), real(np.inf))
        if duration is None:
            raise ValueError(
                f'clock="time" needs to know how long a step of {self!r} lasts: pass duration= to '
                "rt.Map"
            )
        with allowing_failures():
            found = Program([duration, *image]).apply(points)
        durations = found[np.isfinite(found).all(axis=1) & (found[:, 0] > 0), 0]
        return float(np.median(durations)) if len(durations) else None

    def dynamics(self, backward: bool = False) -> Dynamics:
        """The compiled step, or its inverse."""
        if not backward:
            return self._step
        if self.noisy:
            raise ValueError(
                f"this needs the inverse map, and {self!r} has none, because it draws random "
                "numbers. A run with a grid maps the Poincaré time without one"
            )
        if self._inverse is None:
            raise ValueError("this needs the inverse map: pass `inverse=` to rt.Map")
        return self._inverse

    def can_fail(self, backward: bool = False) -> bool:
        """Whether the step or its duration is more than straight arithmetic. See `Rule`."""
        duration_can_fail = isinstance(self._duration, Rule) and self._duration.can_fail
        return self.dynamics(backward).can_fail or duration_can_fail

    def describe(self) -> MapDescription:
        """The map as plain data. `probe` is a digest of its values at the trial points."""
        images = self._step.apply(self.domain.trial_points())
        images[np.isnan(images)] = np.nan  # a NaN's sign depends on the processor
        described: MapDescription = {
            **self._fingerprint(),
            "params": _plain(self.params),
            "probe": hashlib.sha256(images.tobytes()).hexdigest()[:16],
            "lattice": self._lattice,
            "label": repr(self),
        }
        if self.noisy:
            described["noisy"] = True
        return described

    def near_origin(self) -> Box:
        """Where orbits start by default: 1 % of each range, from the point nearest the origin."""
        return Box(*zip(*self.domain.near_origin(), strict=True))

    def admit(self, name: str, points: ArrayLike, strict: bool = True) -> np.ndarray:
        """Check and copy `points`, shaped (..., dim), and wrap them into the domain.

        `name` is for messages. If `strict`, a point outside the domain is an error. One that is NaN
        is not: see `allows`.
        """
        try:
            points = np.array(points, float)
        except (TypeError, ValueError):
            raise ValueError(f"{name} must be a point or an array of points") from None
        if self.dim == 1 and points.shape[-1:] != (1,):
            points = points[..., None]
        if points.shape[-1:] != (self.dim,) or not points.size:
            raise ValueError(f"{name} must have {self.dim} coordinates, not shape {points.shape}")
        inside = self.domain.encloses(points)
        for axis in [] if inside else self._periods.aperiodic:
            low, high, values = self.domain.low[axis], self.domain.high[axis], points[..., axis]
            if ((values < low) | (values > high)).any():
                checks.warn(
                    f"{name} go beyond [{low:g}, {high:g}) in coordinate {axis}, and are wrapped, "
                    f"but {self!r} has no such period: pass periodic=False or ranges= to rt.Map"
                )
        if self._lattice:
            points = np.rint(self.domain.wrap(points) / LATTICE) * LATTICE + 0.0
        points = self.domain.wrap(points)
        if strict and not inside:
            outside = ~self.domain.holds(points) & ~np.isnan(points).any(axis=-1)
            if outside.any():
                raise ValueError(
                    f"{name} must lie in the map's ranges, unlike {points[outside][0]}"
                )
        return points

    def allows(self, points: np.ndarray) -> np.ndarray:
        """False for each row that is no state at all: it is NaN, or the energy forbids it."""
        if not np.isnan(points.min(initial=0)):  # far quicker than a test of each row
            return np.ones(len(points), bool)
        return ~np.isnan(points).any(axis=1)

    def placed(self, points: np.ndarray) -> np.ndarray:
        """Where orbits begin that start from these rows. Only a section has to move any."""
        return points

    def jacobian(self, point: np.ndarray) -> np.ndarray:
        """The derivative of one step, by central differences."""
        return trials.jacobian(self._step, self.domain, point)

    def doubts_at(self, points: np.ndarray, backward: bool = False) -> list[str]:
        """A warning if the steps from these points are inaccurate, as only a flow's can be."""
        return []

    def passes_through(self, sets: Sequence[Region], points: np.ndarray) -> np.ndarray:
        """Whether the step from each point meets a set on its way. Only a flow has a way."""
        return np.zeros(len(points), bool)

    def doubts_about(self, region: Region) -> list[str]:
        """Warnings, if the set may be another than its author meant."""
        doubts = self._periods.doubts_about(region, self.domain)
        for leaf in region.leaves():
            if isinstance(leaf, Predicate):
                doubts = doubts + doubts_about_order(leaf.rule(self.domain), self.coordinates)
        return doubts

    def _compiled(self, role: str, function: Callable[..., object], params: object) -> Dynamics:
        """A subclass such as `Flow` passes dynamics that it has made itself."""
        if isinstance(function, Dynamics):
            return function
        frozen, points = Function(role, function, params), self.domain.trial_points()
        return Iterated(compile_function(frozen, points, self.dim, self.domain.admitted))

    def _coordinate_names(self) -> list[str]:
        return coordinate_names(self._step.rule)

    def _checked_duration(
        self, duration: Callable[..., object] | float | None
    ) -> Rule | float | None:
        """A function whose trace is a constant becomes that number."""
        if not callable(duration):
            return None if duration is None else checks.positive("duration", duration)
        points = self.domain.trial_points()
        rule = compile_companion(
            "duration", duration, self._step.rule, points, 1, is_like_main=True
        )
        checks.warn_of(doubts_about_order(rule, self.coordinates))
        self._given_duration = rule.function.frozen
        constant = next((formula.number for formula in rule.formulas()), None)
        return rule if constant is None else checks.positive("duration", constant)

    def _classified(self, under_test: trials.MapUnderTest) -> trials.Measure:
        return trials.classify_measure(under_test)

    def _with_params(self, params: ArrayLike) -> Map:
        inverse = self._inverse.rule.function.frozen if self._inverse else None
        return Map(
            self._step.rule.function.frozen, self.dim, params, inverse,
            ranges=self._ranges, periodic=self._periodic, lattice=self._lattice,
            duration=self._given_duration,
        )  # fmt: skip

    def _label(self, arguments: Mapping[str, object]) -> str:
        values = (f"{name}={_short(value)}" for name, value in arguments.items())
        return f"{self._fingerprint()['name']}({', '.join(values)})"

    def _fingerprint(self) -> Fingerprint:
        return self._step.digests.fingerprint(self._step.rule.function.name)

    def _named_params(self) -> dict[str, object]:
        return self._step.rule.named_params()

    def _has_one_argument_for_each_param(self) -> bool:
        first = tuple(self._named_params().values())[: len(self._params)]
        return type(self._params) is tuple and _plain(first) == _plain(self._params)


def check_system(system: object) -> None:
    if not isinstance(system, Map):
        hint = ": wrap your function in rt.Map" if callable(system) else ""
        raise ValueError(f"system must be a map such as rt.StandardMap(), not {system!r}{hint}")


def _plain(value: object) -> object:
    """The value as JSON would give it back, with lists in place of tuples and arrays."""
    if isinstance(value, dict):
        return {name: _plain(item) for name, item in value.items()}
    if isinstance(value, tuple | np.ndarray):
        return [_plain(item) for item in value]
    return value.item() if isinstance(value, np.generic) else value


def _short(value: object) -> str:
    if not isinstance(value, tuple | list | np.ndarray):
        return repr(_plain(value))
    items = [_short(item) for item in value[:4]] + ["…"] * (len(value) > 4)
    return f"({', '.join(items)}{',' * (len(value) == 1)})"
