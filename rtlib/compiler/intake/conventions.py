"""The ways in which people pass a state and parameters to a function."""

import inspect
import numbers
from collections import namedtuple
from collections.abc import Callable, Collection, Iterator, Mapping, Sequence
from contextlib import suppress
from dataclasses import is_dataclass
from itertools import product
from typing import Literal, NamedTuple, Never, TypeAlias, cast

import numpy as np

from ... import checks
from .copies import NAMESPACES, attributes_of, is_users

Value: TypeAlias = float | np.ndarray | tuple["Value", ...]
Params: TypeAlias = tuple[Value, ...] | np.ndarray | dict[str, Value]
Form: TypeAlias = Literal["whole", "spread", "array", "absent", "object"]

OBJECT: Form = "object"
TIME_NAMES = ("t", "time", "_t", "t0", "t_", "tt", "_")
COORDINATE_NAMES = {"x", "y", "z", "u", "q", "p", "theta", "phi", "state"}
PARAMETER_NAMES = {"k", "K", "a", "r", "mu", "eps", "epsilon", "alpha", "beta", "lam", "params"}
BUNDLE_NAMES = {"p", "params"}  # may hold all the parameters at once, rather than being one


def read_params(params: object) -> Params:
    """A checked copy. A bare number is a tuple of one, and integers stay integers."""
    if isinstance(params, Mapping):
        return {str(name): _read_value(value) for name, value in params.items()}
    if is_params_object(params):
        values = {}
        for name, item in attributes_of(params).items():
            if not name.startswith("_"):
                with suppress(ValueError):  # such as a label; the function gets the object itself
                    values[name] = _read_value(item)
        params = cast(Callable, namedtuple("Params", list(values)))(**values)
    value = _read_value(params)
    return value if isinstance(value, tuple | np.ndarray) else (value,)


def is_params_object(params: object) -> bool:
    is_own = is_users(type(params)) and not isinstance(params, Collection)
    return isinstance(params, NAMESPACES) or is_dataclass(params) or is_own


def _read_value(value: object) -> Value:
    if isinstance(value, np.ndarray):
        checks.reals("params", value.ravel().tolist())
        return (
            value.astype(float if value.dtype.kind == "f" else int) if value.ndim else value.item()
        )
    if isinstance(value, Collection) and not isinstance(value, str | Mapping):
        return getattr(type(value), "_make", tuple)(map(_read_value, value))
    if isinstance(value, bool):
        return value
    if not isinstance(value, numbers.Number):
        raise ValueError(
            f"params must be numbers, not {value!r:.40}. If your function has no parameters, leave "
            "params out. To give it something that is not a number, use functools.partial"
        )
    return int(value) if isinstance(value, numbers.Integral) else checks.real("params", value)


def as_floats(params: Params) -> Params:
    def convert(value: Value) -> Value:
        if isinstance(value, tuple):
            return getattr(type(value), "_make", tuple)(map(convert, value))
        return value if isinstance(value, bool) else value * 1.0

    if isinstance(params, dict):
        return {name: convert(value) for name, value in params.items()}
    return cast(Params, convert(params))


class _Tuple(tuple):
    """A tuple that refuses `2 * state`. A function that writes this expects an array."""

    def __mul__(self, other: object) -> Never:
        raise TypeError("a tuple is multiplied")

    __rmul__ = __mul__


class Convention(NamedTuple):
    """A calling convention: how a function wants to receive its state, parameters and time.

    Attributes:
        state: "whole" is one tuple, "array" one array, and "spread" one argument for each item.
        params: The same for the parameters, or "absent". A dict is spread as keywords. "object"
            is the user's own object, such as a dataclass, with its properties and methods.
        time: The position of the time among the arguments, if there is one.
        keywords: The names under which the state is passed, if parameters come before it.
    """

    state: Form
    params: Form
    time: int | None = None
    keywords: tuple[str, ...] = ()

    def inputs(self, dim: int) -> int:
        """How many numbers a call takes: the coordinates, and then any time."""
        return dim + (self.time is not None)

    def arguments(
        self, inputs: Sequence[object], params: Params, array: Callable[[list], object]
    ) -> tuple[list[object], dict[str, object]]:
        """The arguments of one call. `inputs` are the coordinates, and then any time."""
        state = list(inputs if self.time is None else inputs[:-1])
        args: list[object] = state
        if self.state != "spread":
            args = [_Tuple(state) if self.state == "whole" else array(state)]

        keywords: dict[str, object] = {}
        if self.params in ("whole", "object"):
            args.append(tuple(params) if isinstance(params, np.ndarray) else params)
        elif self.params == "array":
            args.append(np.asanyarray(params, None if isinstance(params, np.ndarray) else float))
        elif self.params == "spread" and isinstance(params, dict):
            keywords = dict(params)
        elif self.params == "spread":
            args += list(params)
        if self.time is not None:
            args.insert(self.time, inputs[-1])
        if self.keywords:
            return [], dict(zip(self.keywords, args, strict=False)) | keywords
        return args, keywords


def candidates(
    function: Callable[..., object], dim: int, params: Params, timed: bool, has_object: bool
) -> Iterator[list[Convention]]:
    """Groups of conventions that fit the signature, the likeliest group first."""
    names = argument_names(function)
    named_times = [k for k, name in enumerate(names) if name in TIME_NAMES and timed]
    if isinstance(params, dict):
        named_times = [k for k in named_times if names[k] not in params]
    times: list[int | None] = [named_times[0]] if named_times else [None, *range(2 * timed)]
    free: tuple[str, ...] = ()
    if isinstance(params, dict) and names[:1] and names[0] in params:
        free = tuple(name for name in names if name not in params)

    states: tuple[Form, ...] = ("whole", "spread", "array")
    # Without parameters, a spare argument is surely the time, so that is tried only if it must be.
    time_groups = [times] if len(params) else [[time] for time in times]
    for times, forms in product(time_groups, [[OBJECT]] * has_object + _forms(params)):
        group = [
            Convention(s, form, time, free) for time in times for s in states for form in forms
        ]
        yield [each for each in group if _fits(function, each, dim, params)]


def _forms(params: Params) -> list[list[Form]]:
    if not len(params):
        return [["absent"], ["whole"]]
    if isinstance(params, np.ndarray):
        return [["array", "spread"], ["whole"]]
    if isinstance(params, dict) or len({np.array(value, object).shape for value in params}) > 1:
        return [["whole", "spread"]]
    return [["whole", "spread", "array"]]


def has_parameter_first(function: Callable[..., object], convention: Convention, dim: int) -> bool:
    """Whether, as in `logistic(r, x)`, the names say that a parameter is taken for the state."""
    names = argument_names(function)
    first_parameter = convention.inputs(dim if convention.state == "spread" else 1)
    last = names[first_parameter:][-1:]
    if convention.keywords or convention.params == "absent" or not last:
        return False
    return names[0] in PARAMETER_NAMES and last[0] in COORDINATE_NAMES - {"p"}


def argument_names(function: Callable[..., object], required: bool = False) -> list[str]:
    try:
        arguments = inspect.signature(function).parameters.values()
    except ValueError:  # a function written in C
        return []
    return [each.name for each in arguments if each.default is each.empty or not required]


def _fits(
    function: Callable[..., object], convention: Convention, dim: int, params: Params
) -> bool:
    inputs = [0.0] * convention.inputs(dim)
    args, keywords = convention.arguments(inputs, params, np.array)
    try:
        inspect.signature(function).bind(*args, **keywords)
    except TypeError:
        return False
    except ValueError:
        pass
    return True


def named_params(
    function: Callable[..., object], convention: Convention, dim: int, params: Params
) -> dict[str, object]:
    """The parameters under the function's own names for them, with the defaults that it uses."""
    inputs = [object() for _ in range(convention.inputs(dim))]
    args, keywords = convention.arguments(inputs, params, lambda state: inputs[0])
    try:
        bound = inspect.signature(function).bind(*args, **keywords)
    except ValueError:
        return {}
    bound.apply_defaults()
    named: dict[str, object] = {}
    for name, value in bound.arguments.items():
        if isinstance(value, tuple) and hasattr(value, "_asdict"):
            value = value._asdict()
        if isinstance(value, dict):
            named |= value
        elif np.size(items := np.array(value, object)) and isinstance(items.flat[0], numbers.Real):
            named[name] = value
    return named
