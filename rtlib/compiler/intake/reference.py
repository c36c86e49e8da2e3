"""Trying a user's function in Python, before it is compiled.

That shows how it wants to be called, whether it remembers anything between calls, and whether our
copy of it gives what the user's own object gives.
"""

import pickle
import random
from collections.abc import Callable, Iterator
from contextlib import ExitStack, contextmanager, suppress
from copy import deepcopy
from typing import NamedTuple, TypeVar

import numpy as np
from numba.extending import is_jitted

from ... import checks
from .conventions import BUNDLE_NAMES, Convention, argument_names, candidates, has_parameter_first
from .copies import globals_of
from .functions import BadReturnValue, Function, PlainFunction, describe_error, users_frames
from .identity import Inventory
from .randomness import Untouched

T = TypeVar("T")

TRIALS = 16  # points at which each convention is tried
STEP_NUMBER_NAMES = {"n", "i", "t", "it", "turn", "step", "time", "iteration", "kick"}
AS_A_COORDINATE = (
    "as a coordinate: write `def step(x, y, n): ...; return x, y, n + 1`, with dim=3 and "
    "periodic=[True, True, False]"
)


class NoMatchingSignature(ValueError):
    """The function raises an exception under every calling convention."""


class HasMemory(ValueError):
    """The function is no function of the point alone."""

    def __init__(self, function: Function, changed: list[str]) -> None:
        what = "can give two answers for one point"
        if changed:
            what = f"remembers `{changed[0]}` between calls, so it {what}"
        noise = "" if changed else ". Draw noise by calls such as np.random.normal()"
        super().__init__(f"{function} {what}. Carry what it remembers {AS_A_COORDINATE}{noise}")


class Trial(NamedTuple):
    """A convention that works, with what it gave at each point: NaN where the function raised."""

    convention: Convention
    dim: int
    values: np.ndarray
    example: object  # one result, as it was returned


def find_conventions(function: Function, points: np.ndarray, dim: int) -> list[Trial]:
    """The conventions that work and agree with the likeliest. The `points` may end with a time."""
    errors: list[Exception] = []
    timed, has_object = function.may_take_time, function.params_object is not None
    for group in candidates(function.frozen, dim, function.params, timed, has_object):
        tried = [_try(PlainFunction(function, each, dim), points, errors) for each in group]
        if working := [trial for trial in tried if trial]:
            likely = [trial for trial in working if trial.convention == function.likely]
            return likely or _agreeing(function, working, dim)
        for error in errors:
            if isinstance(error, HasMemory):
                raise error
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
    if any("too many indices" in str(each) for each in errors):
        advice = ". It gets one point at a time, so write u[0] in place of u[:, 0]"
    time = ", and that only the time is called t" * timed
    raise NoMatchingSignature(
        f"{function} fails when it is tried{describe_error(error)}. Check that dim and the length "
        f"of params fit {signature}{time}{advice}"
    )


def _advice_on_missing_params(function: Function, dim: int) -> str:
    """A sentence on the arguments that get no value, if each coordinate has one of its own."""
    params, required = function.params, argument_names(function.frozen, required=True)
    if function.role != "step" or (len(params) and not isinstance(params, dict)):
        return ""
    if not len(params) and len(required) in (2, dim + 1) and required[-1] in STEP_NUMBER_NAMES:
        return f". If {required[-1]} is the number of the step, carry it {AS_A_COORDINATE}"
    missing = [name for name in required if name not in list(params)][dim:]
    if not missing or missing[-1] in BUNDLE_NAMES:
        return ""
    wanted = ", ".join(f'"{name}": ...' for name in missing)
    return f". No value is given for {', '.join(missing)}: pass params={{{wanted}}}"


def fed_back(function: Function, trial: Trial, points: np.ndarray) -> frozenset[int]:
    """The coordinates that have become numpy's floats after a few steps of the user's own loop."""
    plain, found = PlainFunction(function, trial.convention, trial.dim), set[int]()
    point = points[np.isnan(trial.values).any(axis=1).argmin()]
    with suppress(Exception):
        for _ in range(min(trial.dim, 8)):  # y' = x passes the kind of x on
            numbers = [u if axis in found else float(u) for axis, u in enumerate(point)]
            returned = plain.answer_for(numbers).returned
            items = returned if isinstance(returned, tuple | list | np.ndarray) else [returned]
            found |= {axis for axis, u in enumerate(items) if isinstance(u, np.generic)}
    return frozenset(found)


def inputs_for(convention: Convention, points: np.ndarray, dim: int) -> np.ndarray:
    return points[:, : convention.inputs(dim)]


def _try(plain: PlainFunction, points: np.ndarray, errors: list[Exception]) -> Trial | None:
    inputs, answers = inputs_for(plain.convention, points, plain.dim), {}
    for k, point in enumerate(inputs):
        try:
            answers[k] = plain.answer(point, bits=k)
        except Exception as error:
            errors.append(error)
        if len(answers) == TRIALS:
            break
    if not answers:
        return None
    example = next(iter(answers.values()))
    table = np.full((len(points), len(example.values)), np.nan)
    table[list(answers)] = [answer.values for answer in answers.values()]
    try:
        check_memoryless(plain, inputs[list(answers)])
    except HasMemory as error:  # perhaps only in this convention, as `k /= 2` changes an array
        errors.append(error)
        return None
    return Trial(plain.convention, plain.dim, table, example.returned)


def check_memoryless(plain: PlainFunction, inputs: np.ndarray) -> None:
    """Refuse a function whose answers depend on earlier calls, or that counts its calls.

    It may use a global or a buffer as scratch space: the same calls then leave the same there.
    """
    numbered = list(enumerate(inputs))
    fresh = PlainFunction(plain.function, plain.convention, plain.dim)
    untouched = fresh.memory()
    backward = [fresh.values_or_nan(point, k) for k, point in numbered[::-1]]
    for k, point in numbered:
        plain.values_or_nan(point, k)
    before = plain.memory()
    forward = [repeatable_values(plain, point, k) for k, point in numbered]
    if changed := before.changes(plain.memory()):
        raise HasMemory(plain.function, changed)
    if not np.array_equal(np.array(forward, float), backward[::-1], equal_nan=True):
        raise HasMemory(plain.function, untouched.changes(fresh.memory()))


def repeatable_values(plain: PlainFunction, point: np.ndarray, bits: int) -> np.ndarray:
    return without_hidden_noise(plain.function, lambda: plain.values_or_nan(point, bits))


def without_hidden_noise(function: Function, call: Callable[[], T]) -> T:
    """The result of a call, unless it draws from numpy's global generator behind our back.

    A library such as scipy.stats does so, out of reach of our seed. Another thread may draw from
    that generator too, but hardly during each of four calls.
    """
    for _ in range(4):
        before = global_generator_state()
        result = call()
        if global_generator_state() == before:
            return result
    raise HasMemory(function, [])


def global_generator_state() -> bytes:
    return pickle.dumps(np.random.get_state())


def is_faithful(function: Function, original: Function, trial: Trial, points: np.ndarray) -> bool:
    """Whether our copy gives what the user's own object gives, wherever that gives anything.

    Both draw from the user's own generators, which are wound back between the two, and at the end.
    """
    inventory, convention, dim = original.inventory(), trial.convention, trial.dim
    theirs, ours = (PlainFunction(f, convention, dim, Untouched()) for f in (original, function))
    with _jitted_as_python(inventory), _wound_back(inventory):
        for point in inputs_for(convention, points, dim):
            answers = []
            for _ in range(2):
                with _wound_back(inventory), suppress(Exception):
                    answers.append(theirs(point))
            # A generator that the function makes without a seed cannot be wound back.
            is_known = len(answers) == 2 and np.array_equal(answers[0], answers[1], equal_nan=True)
            found = ours.values_or_nan(point)
            if is_known and not np.allclose(found, answers[0], 1e-12, 0, equal_nan=True):
                return False
    return True


@contextmanager
def _wound_back(inventory: Inventory) -> Iterator[None]:
    """After this block, each generator of a noisy function is in the state that it had before."""
    with ExitStack() as stack:
        for each in [np.random, random, *inventory.generators] if inventory.noisy else []:
            if isinstance(each, np.random.Generator):
                bits = each.bit_generator
                stack.callback(setattr, bits, "state", deepcopy(bits.state))
            for read, write in ("get_state", "set_state"), ("getstate", "setstate"):
                with suppress(AttributeError, NotImplementedError):
                    stack.callback(getattr(each, write), getattr(each, read)())
        yield


@contextmanager
def _jitted_as_python(inventory: Inventory) -> Iterator[None]:
    """In this block, the function's jitted helpers are replaced by their Python.

    Compiling those would take seconds, freeze their globals, and check no index.
    """
    with ExitStack() as stack:
        places = [(f.__globals__, name) for f in inventory.functions for name in globals_of(f)]
        places += [(vars(module), name) for module in inventory.modules for name in vars(module)]
        for scope, name in places:
            if is_jitted(scope[name]):
                stack.callback(scope.__setitem__, name, scope[name])
                scope[name] = scope[name].py_func
        for cell in (cell for f in inventory.functions for cell in f.__closure__ or ()):
            with suppress(ValueError):  # an empty cell
                if is_jitted(helper := cell.cell_contents):
                    stack.callback(setattr, cell, "cell_contents", helper)
                    cell.cell_contents = helper.py_func
        yield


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
        # A function may leave its last parameter unused. That one is then no bundle after a time.
        is_bundled = trial.convention.time is not None and trial.convention.params != "spread"
        if is_bundled and (chosen.convention.time, chosen.convention.params) == (None, "spread"):
            continue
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
    frames = users_frames(error)
    return isinstance(error, BadReturnValue), frames[0].lineno or 0 if frames else 0
