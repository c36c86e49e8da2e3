"""A user's function as rtlib received it, and calling it in Python."""

from __future__ import annotations

import copy
import dis
import linecache
import traceback
import types
from collections.abc import Callable
from functools import partial
from typing import NamedTuple

import numpy as np

from ..values.arrays import objects
from ..vector.symbols import is_flag
from .conventions import Convention, Params, argument_names, is_params_object, read_params
from .copies import Copier, is_library, python_function
from .identity import Inventory
from .numeric import NumericCopier
from .randomness import Generators, Source


class BadReturnValue(ValueError):
    """The function ran, but returned a value of the wrong kind or length."""


class Function:
    """A user's function, as it was when rtlib received it.

    Attributes:
        role: "test" for a predicate, or else the argument that it came as, such as "step".
        params: The parameters, as plain numbers.
        name: Its name, for messages and files.
        frozen: A copy of the function and of all that it uses, which later edits cannot reach.
        params_object: Likewise a copy of the parameters, if they came in an object; else None.
        is_copy: False if no faithful copy could be made, and those two are the user's own.
        likely: The convention to take if it works, since a function beside it is called so.
        numpy_inputs: The coordinates that the user's own loop would pass as numpy's floats. Those
            are not quite Python's: the sum of two comparisons of them is at most 1.
        may_take_time: Whether it may take the time too, which is then its last input.
        may_be_undefined: Whether it is called at points that are only tried. An exception there
            gives NaN, and is no fault.
    """

    likely: Convention | None = None
    may_take_time = may_be_undefined = False
    numpy_inputs: frozenset[int] = frozenset()

    def __init__(
        self, role: str, function: Callable[..., object], params: object = (), outputs: int = 0
    ) -> None:
        """`outputs` is how many numbers it returns, if that is not one for each coordinate."""
        if not callable(function):
            raise ValueError(f"{role} must be a Python function, not {function!r}")
        if isinstance(function, type):
            raise ValueError(
                f"{role} is the class {function.__name__}: pass a method of an instance"
            )
        inner = function.func if isinstance(function, partial) else function
        self.role, self.params = role, read_params(params)
        self._outputs = 1 if role == "test" else outputs
        self.name: str = getattr(python_function(inner) or inner, "__name__", type(inner).__name__)
        self.frozen = getattr(function, "py_func", function)
        self.params_object = params if is_params_object(params) else None
        self.is_copy, self._original = False, None
        original, copier = copy.copy(self), Copier()
        try:
            copies = copier.function(_with_keywords(function)), copier.copy(self.params_object)
        except Exception:  # such as a class that cannot be made twice
            return
        (self.frozen, self.params_object), self.is_copy = copies, True
        self._original = original, original.inventory().digest

    def __str__(self) -> str:
        return f"{self.role} `{self.name}`"

    def __getstate__(self) -> dict[str, object]:
        return vars(self) | {"_original": None}  # it stays in this process

    def outputs(self, dim: int) -> int:
        """How many numbers it returns."""
        return self._outputs or dim

    def inventory(self, whole: bool = False) -> Inventory:
        return Inventory({self.name: self.frozen, "params": self.params_object}, whole)

    def original(self) -> Function | None:
        """The function with the user's own objects, unless those have changed since."""
        if self._original is None:
            return None
        original, digest = self._original
        return original if original.inventory().digest == digest else None

    def params_for(self, convention: Convention) -> Params:
        """The parameters as this convention passes them."""
        if convention.params == "object":
            return self.params_object  # type: ignore[return-value]
        if convention.params == "array" and not isinstance(self.params, np.ndarray):
            return np.array(self.params, float)
        return self.params

    def results(self, returned: object, dim: int) -> list:
        """What the function returned, as a flat list of the right length."""
        values = objects(returned)
        if self.role == "test":
            if values.size != 1 or not is_flag(values.flat[0]):
                raise BadReturnValue(
                    f"must return True or False, not {type(returned).__name__}. It gets either "
                    "one argument for each coordinate, or the whole state as its only argument"
                )
        elif returned is None:
            raise BadReturnValue("returns nothing: end it with `return`")
        elif values.ndim > 1 or any(np.ndim(value) for value in values.flat):
            raise TypeError("it returns arrays in place of numbers")
        elif values.size != self.outputs(dim):
            wanted = f"must return {self._outputs}" if self._outputs else f"dim is {dim}"
            raise BadReturnValue(f"returns {values.size} values, but {wanted}")
        elif any(isinstance(v, complex | np.complexfloating) and v.imag for v in values.flat):
            raise BadReturnValue(
                "returns a complex number: make its real and imaginary parts two coordinates, as "
                "in `z = x + 1j * y` and `return z.real, z.imag`"
            )
        return [v.real if isinstance(v, complex | np.complexfloating) else v for v in values.flat]


def _with_keywords(function: Callable[..., object]) -> Callable[..., object]:
    """A `partial` that only sets the last arguments, as a function, which numba can compile."""
    if (
        not isinstance(function, partial)
        or function.args
        or not (inner := python_function(function.func))
    ):
        return function
    names, defaults = argument_names(inner), inner.__defaults__ or ()
    values = dict(zip(names[::-1], defaults[::-1], strict=False)) | function.keywords
    last = names[len(names) - len(values) :]
    if set(last) != set(values) or len(names) != inner.__code__.co_argcount:
        return function
    defaults = tuple(values[name] for name in last)
    return types.FunctionType(
        inner.__code__, inner.__globals__, inner.__name__, defaults, inner.__closure__
    )


class Answer(NamedTuple):
    returned: object
    values: np.ndarray


class PlainFunction:
    """Calls the function in Python, on ordinary numbers. One integer seeds its random draws.

    It has its own copy of the function and the parameters, and keeps them from call to call.
    """

    def __init__(
        self, function: Function, convention: Convention, dim: int, noise: Source | None = None
    ) -> None:
        self.function, self.convention, self.dim = function, convention, dim
        self._noise = noise or Generators()
        copier = NumericCopier(self._noise.source)
        self._callable, self._params = function.frozen, function.params_for(convention)
        if function.is_copy:
            self._callable = copier.function(self._callable)
        if function.is_copy or convention.params != "object":
            self._params = copier.copy(self._params)  # type: ignore[assignment]
        self.catches = copier.catches

    def __call__(self, inputs: np.ndarray, bits: int = 0) -> np.ndarray:
        return self.answer(inputs, bits).values

    def answer(self, inputs: np.ndarray, bits: int = 0) -> Answer:
        """Call as the user's loop would, and if that fails with numpy's floats, for 1 / 0."""
        numbers = inputs.tolist()
        for axis in self.function.numpy_inputs:
            numbers[axis] = inputs[axis]
        try:
            return self.answer_for(numbers, bits)
        except Exception:
            return self.answer_for(list(inputs), bits)

    def answer_for(self, numbers: list[float], bits: int = 0) -> Answer:
        self._noise.restart(bits)
        args, keywords = self.convention.arguments(numbers, self._params, np.array)
        try:
            with np.errstate(all="ignore"):
                returned = self._callable(*args, **keywords)
        except SystemExit as stop:
            raise RuntimeError("it calls sys.exit").with_traceback(stop.__traceback__) from None
        return Answer(returned, np.array(self.function.results(returned, self.dim), float))

    def values_or_nan(self, inputs: np.ndarray, bits: int = 0) -> np.ndarray:
        try:
            return self(inputs, bits)
        except Exception:
            return np.full(self.function.outputs(self.dim), np.nan)

    def memory(self) -> Inventory:
        """What its copy of the function holds now."""
        return Inventory({self.function.name: self._callable, "params": self._params})


def describe_error(error: BaseException) -> str:
    """As in " at line 3, in `step` (`x = 1 / y`): ZeroDivisionError: division by zero"."""
    return f"{place_of(error)}: {type(error).__name__}: {' '.join(str(error).split())[:120]}"


def users_frames(error: BaseException) -> list[traceback.FrameSummary]:
    frames = []
    for frame, line in traceback.walk_tb(error.__traceback__):
        if not is_in_library(frame):
            frames.append(
                traceback.FrameSummary(frame.f_code.co_filename, line, frame.f_code.co_name)
            )
    return frames


def is_raised_by_user(error: Exception) -> bool:
    """Whether the error comes from a `raise` or an `assert` in the user's own code."""
    last = error.__traceback__
    while last and last.tb_next:
        last = last.tb_next
    if last is None or is_in_library(last.tb_frame):
        return False
    return dis.opname[last.tb_frame.f_code.co_code[last.tb_lasti]] == "RAISE_VARARGS"


def is_in_library(frame: types.FrameType) -> bool:
    return is_library(frame.f_globals.get("__name__"))


def place_of(error: BaseException) -> str:
    """The user's line that raised the error, as in " at line 3, in `step` (`x = 1 / y`)"."""
    if not (frames := users_frames(error)):
        return ""
    file, line, name = frames[-1].filename, frames[-1].lineno or 0, frames[-1].name
    if name == "__part__":  # which rewriting.py has made of a loop
        name = next(frame.name for frame in frames[::-1] if frame.name != name)
    return describe_line(file, line, name)


def describe_line(file: str, line: int, name: str) -> str:
    text = linecache.getline(file, line).strip()[:80]
    return f" at line {line}, in `{name}`" + (f" (`{text}`)" if text else "")
