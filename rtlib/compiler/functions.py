"""A user's function, and the search for the calling convention that it expects."""

import dis
import linecache
import pickle
import traceback
import types
from collections.abc import Callable
from functools import partial
from typing import NamedTuple

import numpy as np

from .. import checks
from .arrays import objects
from .bytecode import bytecode_digest
from .conventions import (
    BUNDLE_NAMES,
    Convention,
    Params,
    argument_names,
    candidates,
    has_parameter_first,
)
from .copies import Copier, python_function
from .proxies import NumericCopier
from .randomness import Generators, Source
from .symbols import is_flag

TRIALS = 6  # points at which each convention is tried


class BadReturnValue(ValueError):
    """The function ran, but returned a value of the wrong kind or length."""


class NoMatchingSignature(ValueError):
    """The function raises an exception under every calling convention."""


class Function:
    """A user's function, as it was when rtlib received it.

    Attributes:
        role: "step", "inverse", "field", or "test" for a predicate.
        params: The parameters that it is called with.
        name: Its name, for messages and files.
        bytecode: The digest by which release 1.0.0 knew it.
        frozen: A copy of the function and of all that it uses, which later edits cannot reach.
    """

    def __init__(self, role: str, function: Callable[..., object], params: Params = ()) -> None:
        if not callable(function):
            raise ValueError(f"{role} must be a Python function, not {function!r}")
        if isinstance(function, type):
            raise ValueError(
                f"{role} is the class {function.__name__}: pass a method of an instance"
            )
        inner = function.func if isinstance(function, partial) else function
        self.role, self.params = role, params
        self.name: str = getattr(python_function(inner) or inner, "__name__", type(inner).__name__)
        self.bytecode = bytecode_digest(function, 1 if role == "test" else 2)
        self.frozen = Copier().function(_with_keywords(function))

    def __str__(self) -> str:
        return f"{self.role} `{self.name}`"

    def results(self, returned: object, dim: int) -> list:
        """What the function returned, as a flat list of the right length."""
        values = objects(returned)
        if self.role == "test":
            if values.size != 1 or not is_flag(values.flat[0]):
                raise BadReturnValue(f"must return True or False, not {type(returned).__name__}")
        elif returned is None:
            raise BadReturnValue("returns nothing: end it with `return`")
        elif values.ndim > 1 or any(np.ndim(value) for value in values.flat):
            raise TypeError("it returns arrays in place of numbers")
        elif values.size != dim:
            raise BadReturnValue(f"returns {values.size} values, but dim is {dim}")
        return list(values.flat)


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
    """Calls the function in Python, on ordinary numbers. One integer seeds its random draws."""

    def __init__(
        self, function: Function, convention: Convention, dim: int, noise: Source | None = None
    ) -> None:
        self.function, self.convention, self.dim = function, convention, dim
        self._noise = noise or Generators()
        copier = NumericCopier(self._noise.source)
        self._copy = copier.function(function.frozen)
        self.catches = copier.catches

    def __call__(self, inputs: np.ndarray, bits: int = 0) -> np.ndarray:
        return self.answer(inputs, bits).values

    def answer(self, inputs: np.ndarray, bits: int = 0) -> Answer:
        """Call with Python's floats, and if that fails with numpy's, which allow 1 / 0."""
        try:
            return self.answer_for(inputs.tolist(), bits)
        except Exception:
            return self.answer_for(list(inputs), bits)

    def answer_for(self, numbers: list[float], bits: int = 0) -> Answer:
        self._noise.restart(bits)
        args, keywords = self.convention.arguments(numbers, self.function.params, np.array)
        with np.errstate(all="ignore"):
            returned = self._copy(*args, **keywords)
        return Answer(returned, np.array(self.function.results(returned, self.dim), float))


class Trial(NamedTuple):
    """A convention that works, with what it gave at each point: NaN where the function raised."""

    convention: Convention
    values: np.ndarray
    example: object  # one result, as it was returned


def find_conventions(function: Function, points: np.ndarray, dim: int) -> list[Trial]:
    """The conventions that work and agree with the likeliest. A field's `points` have a time."""
    errors: list[Exception] = []
    for group in candidates(function.frozen, dim, function.params, function.role == "field"):
        tried = [_try(PlainFunction(function, each, dim), points, errors) for each in group]
        if working := [trial for trial in tried if trial]:
            return _agreeing(function, working, dim)
    signature = f"({', '.join(argument_names(function.frozen))})"
    advice = _advice_on_missing_params(function, dim)
    if not errors:
        raise ValueError(
            f"{function} takes {signature}, which does not fit {dim} coordinates and "
            f"params={function.params}. Check dim and params{advice}"
        )
    error = max(errors, key=_progress)
    if isinstance(error, BadReturnValue):
        raise ValueError(f"{function} {error}")
    time = ", and that only the time is called t" * (function.role == "field")
    raise NoMatchingSignature(
        f"{function} fails when it is tried{place_of(error)}: {type(error).__name__}: "
        f"{' '.join(str(error).split())[:120]}. Check that dim and the length of params fit "
        f"{signature}{time}{advice}"
    )


def _advice_on_missing_params(function: Function, dim: int) -> str:
    """A sentence on the arguments that get no value, if each coordinate has one of its own."""
    params, required = function.params, argument_names(function.frozen, required=True)
    if function.role != "step" or (len(params) and not isinstance(params, dict)):
        return ""
    missing = [name for name in required if name not in list(params)][dim:]
    if not missing or missing[-1] in BUNDLE_NAMES:
        return ""
    wanted = ", ".join(f'"{name}": ...' for name in missing)
    return f". No value is given for {', '.join(missing)}: pass params={{{wanted}}}"


def inputs_for(convention: Convention, points: np.ndarray, dim: int) -> np.ndarray:
    return points[:, : dim + (convention.time is not None)]


def _try(plain: PlainFunction, points: np.ndarray, errors: list[Exception]) -> Trial | None:
    answers: dict[int, Answer] = {}
    for k, inputs in enumerate(inputs_for(plain.convention, points, plain.dim)):
        try:
            answers[k] = plain.answer(inputs)
        except Exception as error:
            errors.append(error)
            continue
        if not _is_repeatable(plain, inputs, answers[k]):
            raise ValueError(
                f"{plain.function} can give two answers for one point, so no run could be "
                "repeated. Keep what it remembers in the state, and draw noise by calls such as "
                "np.random.normal()"
            )
        if len(answers) == TRIALS:
            break
    if not answers:
        return None
    example = next(iter(answers.values()))
    table = np.full((len(points), len(example.values)), np.nan)
    table[list(answers)] = [answer.values for answer in answers.values()]
    return Trial(plain.convention, table, example.returned)


def _is_repeatable(plain: PlainFunction, inputs: np.ndarray, first: Answer) -> bool:
    """Whether a second call gives the same answer, and leaves numpy's global generator alone.

    A library such as scipy.stats draws from that generator, out of reach of our seed. Another
    thread may draw from it too, but hardly during each of four calls.
    """
    for _ in range(4):
        generator = pickle.dumps(np.random.get_state())
        if not np.array_equal(first.values, plain(inputs), equal_nan=True):
            return False
        if pickle.dumps(np.random.get_state()) == generator:
            return True
    return False


def _agreeing(function: Function, working: list[Trial], dim: int) -> list[Trial]:
    """The likeliest of the working conventions, and then those that give the same values.

    A function that returns a tuple probably expects one. This matters because `+` joins tuples,
    but adds arrays.
    """
    if not isinstance(working[0].example, tuple):
        natural = "array" if dim > 1 else "spread"
        working.sort(
            key=lambda each: (each.convention.time is not None, each.convention.state != natural)
        )
    chosen = working[0]
    agreeing: list[Trial] = []
    others: list[Trial] = []
    if has_parameter_first(function.frozen, chosen.convention, dim):
        name = argument_names(function.frozen)[0]
        checks.warn(
            f"{function} gets the state as its first argument, `{name}`. If that is a parameter, "
            f'pass it by name, as in params={{"{name}": ...}}'
        )
    for trial in working:
        both = ~np.isnan(chosen.values + trial.values)
        agrees = np.allclose(chosen.values[both], trial.values[both], rtol=1e-6)
        (agreeing if agrees else others).append(trial)
    if others:
        checks.warn(
            f"{function} can be called in two ways that give different results. It gets "
            f"{_in_words(chosen.convention)}, and not {_in_words(others[0].convention)}. To settle "
            "it, unpack tuples first, as in `x, y = state`, or pass params as a dict"
        )
    return agreeing


def _in_words(convention: Convention) -> str:
    forms = {"whole": "as a tuple", "array": "as an array", "spread": "one by one"}
    words = [f"the coordinates {forms[convention.state]}"]
    if convention.time is not None:
        words.append(f"the time as argument {convention.time + 1}")
    if convention.params in forms:
        words.append(f"params {forms[convention.params]}")
    return " and ".join(words)


def _progress(error: BaseException) -> tuple[bool, int]:
    """How far the function came. The convention that came furthest is probably the one meant."""
    frames = _users_frames(error)
    return isinstance(error, BadReturnValue), frames[0].lineno or 0 if frames else 0


def _users_frames(error: BaseException) -> list[traceback.FrameSummary]:
    frames = []
    for frame, line in traceback.walk_tb(error.__traceback__):
        if not _is_ours(frame):
            frames.append(
                traceback.FrameSummary(frame.f_code.co_filename, line, frame.f_code.co_name)
            )
    return frames


def is_raised_by_user(error: Exception) -> bool:
    """Whether the error comes from a `raise` or an `assert` in the user's own code."""
    last = error.__traceback__
    while last and last.tb_next:
        last = last.tb_next
    if last is None or _is_ours(last.tb_frame):
        return False
    return dis.opname[last.tb_frame.f_code.co_code[last.tb_lasti]] == "RAISE_VARARGS"


def _is_ours(frame: types.FrameType) -> bool:
    package = str(frame.f_globals.get("__name__")).partition(".")[0]
    return package in ("rtlib", "numpy", "scipy", "numba")


def place_of(error: BaseException) -> str:
    """The user's line that raised the error, as in " at line 3, in `step` (`x = 1 / y`)"."""
    if not (frames := _users_frames(error)):
        return ""
    file, line, name = frames[-1].filename, frames[-1].lineno or 0, frames[-1].name
    text = linecache.getline(file, line).strip()[:80]
    return f" at line {line}, in `{name}`" + (f" (`{text}`)" if text else "")
