"""A map: a rule, its parameters, and the space it acts on."""

from __future__ import annotations

import copy
import hashlib
import html
from collections.abc import Callable, Mapping
from functools import partial
from typing import TYPE_CHECKING, NotRequired, TypedDict, cast

import numpy as np
from numpy.typing import ArrayLike

from .. import checks
from ..compiler import rules
from ..compiler.conventions import Params, named_params, read_params
from ..compiler.functions import Function
from ..compiler.portable import Portable
from ..compiler.rules import Rule
from . import trials
from .domain import Domain
from .measure import Measure, examine
from .periods import Seams
from .regions import Region
from .sets import Box

if TYPE_CHECKING:
    from IPython.lib.pretty import RepresentationPrinter

LATTICE = 2.0**-50
MOST_COORDINATES = 256


class MapDescription(TypedDict):
    """What a file knows of a map. docs/files.md explains the digests."""

    name: str
    params: object
    code: str | None
    probe: str
    lattice: bool
    meaning: NotRequired[str]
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

    >>> def step(x, y, k):
    ...     y += k / (2 * np.pi) * np.sin(2 * np.pi * x)
    ...     return x + y, y
    >>> rt.Map(step, 2, 1.5)
    step(k=1.5)
    """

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
    ) -> None:
        self._domain = Domain.of(checks.whole("dim", dim, 1, MOST_COORDINATES), ranges, periodic)
        self._params = read_params(params)
        self._lattice = bool(lattice)
        self._released = False
        self._function = Function("step", step, self._params)
        self._step, self._named = self._compile(self._function)
        self._inverse: Rule | None = None

        self._remake: Callable[..., Map] = partial(
            Map, self._function.frozen, dim, ranges=ranges, periodic=periodic, lattice=lattice
        )

        subject = trials.Subject(str(self._function), self._step, self.domain)
        if inverse is not None:
            undo = Function("inverse", inverse, self._params)
            self._inverse, _ = self._compile(undo)
            self._remake = partial(self._remake, inverse=undo.frozen)
            trials.check_inverse(subject, self._inverse, str(undo))
        self._try(subject._replace(numbers=self._numbers(self._step)), periodic is None)

    @property
    def domain(self) -> Domain:
        """The ranges of the coordinates, and which are periodic."""
        return self._domain

    @property
    def dim(self) -> int:
        """The number of coordinates."""
        return self._domain.dim

    @property
    def params(self) -> Params:
        """The parameters: a dict if they were given as one, and otherwise a tuple of floats."""
        if isinstance(self._params, dict):
            return dict(self._params)
        return tuple(v if isinstance(v, tuple | np.ndarray) else float(v) for v in self._params)

    @property
    def noisy(self) -> bool:
        """Whether the step draws random numbers."""
        return self._step.noisy

    @property
    def doubts(self) -> tuple[str, ...]:
        """The warnings that were given when the map was made."""
        return self._doubts

    @property
    def measure(self) -> Measure:
        """What the step does to volumes."""
        return self._measure

    @property
    def compilation(self) -> str:
        """How the step was compiled and, if that is a slow way, why."""
        return self._step.slowness or "traced into vector code"

    def __repr__(self) -> str:
        values = (f"{name}={_short(value)}" for name, value in self._shown.items())
        return f"{self._name}({', '.join(values)})"

    def __str__(self) -> str:
        return f"{self!r}: {self.dim}D{', noisy' * self.noisy}, {self.compilation}"

    def _repr_html_(self) -> str:
        return "<br>".join(html.escape(line) for line in (str(self), *self.doubts))

    def _repr_pretty_(self, printer: RepresentationPrinter, cycle: bool) -> None:
        printer.text(str(self))

    @property
    def settings(self) -> dict[str, object]:
        """The parameters by name, as `with_settings` takes them."""
        if self._built_in or not len(self._params):  # or the function's defaults
            return dict(self._named)
        if isinstance(self._params, dict):
            return dict(self._params)
        if self._one_name_each:
            return dict(zip(self._named, self._params, strict=False))
        return {"params": self._params}

    def with_settings(self, settings: Mapping[str, object]) -> Map:
        """The same map with other values of its parameters."""
        if self._built_in:
            return cast(Callable[..., Map], type(self))(**settings)
        if isinstance(self._params, dict) or not len(self._params):
            return self._remake(params=settings or ())
        if self._one_name_each:
            return self._remake(params=tuple(settings.values()))
        return self._remake(params=settings["params"])

    def rule(self, backward: bool = False) -> Rule:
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

    def describe(self) -> MapDescription:
        """`probe` digests the map's values. A user's code is digested too; ours is not, so that
        a checkpoint outlives an upgrade that leaves the dynamics alone."""
        images = self._step.apply(self.domain.trial_points())
        if not self._released:
            images[np.isnan(images)] = np.nan  # a NaN's sign depends on the processor
        described: MapDescription = {
            "name": self._name,
            "params": _plain(self.params),
            "code": None if self._built_in else self._function.bytecode,
            "probe": hashlib.sha256(images.tobytes()).hexdigest()[:16],
            "lattice": self._lattice,
            "label": repr(self),
        }
        if not (self._built_in or self._released):
            described["meaning"] = self._step.identity
        if self.noisy:
            described["noisy"] = True
        return described

    def as_released(self) -> Map:
        """The same map as release 1.0.0 compiled it, to go on with that release's checkpoints."""
        if self._built_in:
            return self
        released = copy.copy(self)
        released._step, released._released = rules.as_released(self._function, self.dim), True
        return released

    def near_origin(self) -> Box:
        """Where orbits start by default: 1 % of each range, from the point nearest the origin."""
        return Box(*zip(*self.domain.near_origin(), strict=True))

    def admit(self, name: str, points: ArrayLike, strict: bool = True) -> np.ndarray:
        """`points`, shaped (..., dim), put where the kernel expects them.

        If `strict`, they must lie in the domain.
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
        for axis in [] if inside else self._seams.aperiodic:
            low, high, values = self.domain.low[axis], self.domain.high[axis], points[..., axis]
            if ((values < low) | (values > high)).any():
                checks.warn(
                    f"{name} go beyond [{low:g}, {high:g}) in coordinate {axis}, and are wrapped, "
                    f"but {self!r} has no such period: pass periodic=False or ranges= to rt.Map"
                )
        if self._lattice:
            points = np.rint(self.domain.wrap(points) / LATTICE) * LATTICE + 0.0
        points = self.domain.wrap(points)
        if strict and not inside and not (held := self.domain.holds(points)).all():
            raise ValueError(f"{name} must lie in the map's ranges, unlike {points[~held][0]}")
        return points

    def jacobian(self, point: np.ndarray) -> np.ndarray:
        """The derivative of one step, by central differences."""
        return trials.jacobian(self._step, self.domain, point)

    def doubts_at(self, points: np.ndarray) -> list[str]:
        """What is wrong with the map at these points, which its orbits have reached."""
        return []

    def doubts_about(self, region: Region) -> list[str]:
        """Whether our wrap may make the set another than its author meant."""
        return self._seams.doubts_about(region, self.domain)

    @property
    def _built_in(self) -> bool:
        return self._function.frozen.__module__ == f"{__package__}.catalogue"

    @property
    def _name(self) -> str:
        return type(self).__name__ if self._built_in else self._function.name

    @property
    def _shown(self) -> dict[str, object]:
        return self._named

    @property
    def _one_name_each(self) -> bool:
        """Whether the function has an argument of its own for each parameter."""
        first = tuple(self._named.values())[: len(self._params)]
        return type(self._params) is tuple and _plain(first) == _plain(self._params)

    def _numbers(self, rule: Rule) -> tuple[float, ...]:
        own = [value for value in self._shown.values() if isinstance(value, int | float)]
        listed = [value for value in self._params if isinstance(value, int | float)]
        return tuple(dict.fromkeys([*own, *listed, *rule.numbers()]))

    def _try(self, subject: trials.Subject, periodic_by_default: bool) -> None:
        self._seams, self._measure = Seams(subject, periodic_by_default), examine(subject)
        self._doubts = (*self._seams.doubts, *self._measure.doubts(subject.name))
        checks.warn_of(self._doubts)

    def _compile(self, function: Function) -> tuple[Rule, dict[str, object]]:
        """The function's rule, and its parameters by name."""
        rule, convention = rules.compile_function(function, self.domain.trial_points(), self.dim)
        return rule, named_params(function.frozen, convention, self.dim, self._params)


def check_system(system: object) -> None:
    if not isinstance(system, Map):
        hint = ": wrap your function in rt.Map" if callable(system) else ""
        raise ValueError(f"system must be a map such as rt.StandardMap(), not {system!r}{hint}")


def _plain(value: object) -> object:
    """As JSON would give it back."""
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
