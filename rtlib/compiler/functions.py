"""A user's function as it was when we got it, and how it wants to be called."""

import linecache
import traceback
from collections.abc import Callable, Sequence
from functools import partial
from typing import NamedTuple

import numpy as np

from .. import checks
from . import identity
from .arrays import objects
from .conventions import Convention, Params, argument_names, candidates
from .copies import Copier, python_function
from .randomness import Generators
from .stand_ins import ForNumbers
from .symbols import is_flag

TRIALS = 6  # points at which each convention is tried


class Misfit(ValueError):
    """The function ran, but what it returned will not do."""


class Unfit(ValueError):
    """Python can call the function, but it fails whichever way it is called."""


class Function:
    """A frozen copy of a step, a field or (with the role "test") a predicate."""

    def __init__(self, role: str, function: Callable[..., object], params: Params = ()) -> None:
        if not callable(function):
            raise ValueError(f"{role} must be a Python function, not {function!r}")
        inner = function.func if isinstance(function, partial) else function
        self.role, self.params = role, params
        self.name: str = getattr(python_function(inner) or inner, "__name__", type(inner).__name__)
        self.bytecode = identity.bytecode_digest(function, 1 if role == "test" else 2)
        self.frozen = Copier().function(function)

    def __str__(self) -> str:
        return f"{self.role} `{self.name}`"

    def results(self, returned: object, dim: int) -> list:
        """What the function returned, as a flat list of the right length."""
        values = objects(returned)
        if self.role == "test":
            if values.size != 1 or not is_flag(values.flat[0]):
                raise Misfit(f"must return True or False, not {type(returned).__name__}")
        elif returned is None:
            raise Misfit("returns nothing: end it with `return`")
        elif values.ndim > 1 or any(np.ndim(value) for value in values.flat):
            raise TypeError("it returns arrays in place of numbers")
        elif values.size != dim:
            raise Misfit(f"returns {values.size} values, but dim is {dim}")
        return list(values.flat)


class Plain:
    """The function on ordinary numbers, with noise that is decided by one integer."""

    def __init__(self, function: Function, convention: Convention, dim: int) -> None:
        self.function, self.convention, self.dim = function, convention, dim
        self._generators = Generators()
        self._copy = ForNumbers(self._generators.source).function(function.frozen)

    def returned(self, inputs: np.ndarray, noise: int = 0) -> object:
        self._generators.restart(noise)
        return call_on_numbers(self._copy, self.convention, inputs, self.function.params)

    def __call__(self, inputs: np.ndarray, noise: int = 0) -> np.ndarray:
        return np.array(self.function.results(self.returned(inputs, noise), self.dim), float)


def call_on_numbers(
    copy: Callable[..., object], convention: Convention, inputs: np.ndarray, params: Params
) -> object:
    args, keywords = convention.arguments(list(inputs), params, np.array)
    with np.errstate(all="ignore"):
        return copy(*args, **keywords)


class Trial(NamedTuple):
    """A convention that works, with what it gave at each point: NaN where the function raised."""

    convention: Convention
    values: np.ndarray
    example: object  # one result, as it was returned


def find_convention(function: Function, points: np.ndarray, dim: int) -> Trial:
    """Try each convention that fits the signature. `points` have a time column, for a field."""
    errors: list[Exception] = []
    for group in candidates(function.frozen, dim, function.params, function.role == "field"):
        tried = [_try(Plain(function, each, dim), points, errors) for each in group]
        if working := [trial for trial in tried if trial]:
            return _choose(function, working)
    if not errors:
        raise ValueError(
            f"{function} takes ({', '.join(argument_names(function.frozen))}), which does not fit "
            f"{dim} coordinates and params={function.params}. Check dim and params"
        )
    error = max(errors, key=_progress)
    if isinstance(error, Misfit):
        raise ValueError(f"{function} {error}")
    raise Unfit(
        f"{function} fails when it is tried{place_of(error)}: {type(error).__name__}: "
        f"{' '.join(str(error).split())[:120]}. Check that dim and "
        "the length of params fit the code"
    )


def inputs_for(convention: Convention, points: np.ndarray, dim: int) -> np.ndarray:
    return points[:, : dim + (convention.time is not None)]


def _try(plain: Plain, points: np.ndarray, errors: list[Exception]) -> Trial | None:
    values, example = {}, None
    for k, inputs in enumerate(inputs_for(plain.convention, points, plain.dim)):
        try:
            returned = plain.returned(inputs)
            values[k] = np.array(plain.function.results(returned, plain.dim), float)
        except Exception as error:
            errors.append(error)
            continue
        if example is None and not np.array_equal(values[k], plain(inputs), equal_nan=True):
            raise ValueError(
                f"{plain.function} gives two answers for one point, so no run could be repeated. "
                "Keep what it remembers in the state, and draw noise from np.random or random"
            )
        example = returned
        if len(values) == TRIALS:
            break
    if not values:
        return None
    table = np.full((len(points), len(next(iter(values.values())))), np.nan)
    table[list(values)] = list(values.values())
    return Trial(plain.convention, table, example)


def _choose(function: Function, working: Sequence[Trial]) -> Trial:
    """The first, unless it takes tuples and gives an array: `+` joins tuples, but adds arrays."""
    chosen = working[0]
    if not isinstance(chosen.example, tuple):
        chosen = next((each for each in working if each.convention.state == "array"), chosen)
    for other in working:
        both = ~np.isnan(chosen.values + other.values)
        if not np.allclose(chosen.values[both], other.values[both], rtol=1e-6):
            checks.warn(
                f"{function} can be called in two ways that give different results. It gets "
                f"{_in_words(chosen.convention)}, and not {_in_words(other.convention)}. "
                "To settle it, unpack them first, as in `x, y = state`"
            )
            break
    return chosen


def _in_words(convention: Convention) -> str:
    forms = {"whole": "as a tuple", "array": "as an array", "spread": "one by one"}
    words = f"the coordinates {forms[convention.state]}"
    return f"{words} and params {forms[convention.params]}" if convention.params in forms else words


def _progress(error: BaseException) -> tuple[bool, int]:
    """How far the function came. The convention that came furthest is probably the one meant."""
    frames = _users_frames(error)
    return isinstance(error, Misfit), frames[0].lineno or 0 if frames else 0


def _users_frames(error: BaseException) -> list[traceback.FrameSummary]:
    frames = []
    for frame, line in traceback.walk_tb(error.__traceback__):
        module = str(frame.f_globals.get("__name__"))
        if module.partition(".")[0] not in ("rtlib", "numpy", "scipy", "numba"):
            frames.append(
                traceback.FrameSummary(frame.f_code.co_filename, line, frame.f_code.co_name)
            )
    return frames


def place_of(error: BaseException) -> str:
    """The line of the user's at which this was raised, as words to go into a sentence."""
    if not (frames := _users_frames(error)):
        return ""
    file, line, name = frames[-1].filename, frames[-1].lineno or 0, frames[-1].name
    text = linecache.getline(file, line).strip()[:80]
    return f" at line {line}, in `{name}`" + (f" (`{text}`)" if text else "")
