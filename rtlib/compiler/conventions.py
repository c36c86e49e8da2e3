"""The ways in which people pass a state and parameters to a function."""

import inspect
import numbers
from collections.abc import Callable, Collection, Iterator, Mapping, Sequence
from typing import Literal, NamedTuple, Never, TypeAlias

import numpy as np

from .. import checks

Value: TypeAlias = float | np.ndarray | tuple["Value", ...]
Params: TypeAlias = tuple[Value, ...] | np.ndarray | dict[str, Value]
Form: TypeAlias = Literal["whole", "spread", "array", "absent"]

TIME_NAMES = ("t", "time", "_t")


def read_params(params: object) -> Params:
    """A checked copy. A bare number is a tuple of one, and integers stay integers."""
    if isinstance(params, Mapping):
        return {str(name): _read_value(value) for name, value in params.items()}
    value = _read_value(params)
    return value if isinstance(value, tuple | np.ndarray) else (value,)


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
    return int(value) if isinstance(value, numbers.Integral) else checks.real("params", value)


class _Tuple(tuple):
    """In a map, `2 * state` never means the state twice over: it asks for an array."""

    def __mul__(self, other: object) -> Never:
        raise TypeError("a tuple is multiplied")

    __rmul__ = __mul__


class Convention(NamedTuple):
    """How the state and the parameters are passed, and at which position the time, if at all.

    "whole" is one tuple or dict, and "spread" one argument for each of its items.
    """

    state: Form
    params: Form
    time: int | None = None

    def arguments(
        self, inputs: Sequence[object], params: Params, array: Callable[[list], object]
    ) -> tuple[list[object], dict[str, object]]:
        """`inputs` are the coordinates, and then the time if there is one."""
        state = list(inputs if self.time is None else inputs[:-1])
        args: list[object] = state
        if self.state != "spread":
            args = [_Tuple(state) if self.state == "whole" else array(state)]

        keywords: dict[str, object] = {}
        if self.params == "whole":
            args.append(tuple(params) if isinstance(params, np.ndarray) else params)
        elif self.params == "array":
            args.append(np.array(params))
        elif self.params == "spread" and isinstance(params, dict):
            keywords = dict(params)
        elif self.params == "spread":
            args += list(params)
        if self.time is not None:
            args.insert(self.time, inputs[-1])
        return args, keywords


RELEASED = Convention("whole", "whole")  # the only one that release 1.0.0 knew


def candidates(
    function: Callable[..., object], dim: int, params: Params, timed: bool
) -> Iterator[list[Convention]]:
    """The conventions that fit the signature, in groups: a later one only if none before works."""
    names = argument_names(function)
    times: list[int | None] = [None]
    if timed:
        named = [k for k, name in enumerate(names) if name in TIME_NAMES]
        times = [named[0]] if named else [None, 0, 1]
    forms: list[Form] = ["whole", "spread"]
    if not isinstance(params, dict) and len({np.shape(np.array(v, object)) for v in params}) < 2:
        forms.append("array")
    groups: list[list[Form]] = [forms] if len(params) else [["absent"], ["whole"]]

    states: tuple[Form, ...] = ("whole", "spread", "array")
    for time in times:
        for group in groups:
            conventions = [Convention(state, form, time) for state in states for form in group]
            yield [each for each in conventions if _fits(function, each, dim, params)]


def argument_names(function: Callable[..., object]) -> list[str]:
    try:
        return list(inspect.signature(function).parameters)
    except ValueError:  # a function written in C
        return []


def _fits(
    function: Callable[..., object], convention: Convention, dim: int, params: Params
) -> bool:
    inputs = [0.0] * (dim + (convention.time is not None))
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
    inputs = [object() for _ in range(dim + (convention.time is not None))]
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
