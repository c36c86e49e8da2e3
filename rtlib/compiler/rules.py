"""A user's function in the fastest form that is true to it: traced, compiled or interpreted."""

import math
from collections.abc import Sequence
from contextlib import suppress
from functools import cache, cached_property, partial
from types import FunctionType
from typing import NotRequired, TypedDict

import numpy as np

from .. import checks
from . import fallback, identity, noise
from .arrays import objects, wrapped
from .conventions import Convention, Params, as_floats, named_params
from .fallback import Shape
from .functions import (
    Function,
    NoMatchingSignature,
    PlainFunction,
    find_conventions,
    inputs_for,
    is_raised_by_user,
    place_of,
)
from .program import Program, Routine
from .proxies import SymbolicCopier
from .randomness import Numbered
from .symbols import Kind, Operand, Symbol, Untraceable, flag, real, word
from .tape import Tape, input_symbol, record, replay
from .tracing import trace

MAX_OPERATIONS = 20_000  # in a trace; compiling so many takes several seconds
BY_NUMBA = "compiled by numba, one orbit at a time, because "


class Fingerprint(TypedDict):
    """How a file identifies a function. docs/files.md explains the two digests."""

    name: str
    code: str | None
    meaning: NotRequired[str]


class Rule:
    """A compiled function from a few numbers to a few more, and all that is known about it.

    Attributes:
        function: The user's function that it was compiled from.
        convention: How that function is called.
        dim: The number of coordinates.
        identity: A digest of what it computes, the same in every Python and on every machine.
        noisy: Whether it draws random numbers.
        slowness: Why it is not vector code, or else "".
        in_python: Whether Python itself runs it, which is slowest.
        tolerance: The error that it may make, if it integrates a flow.
    """

    identity: str
    noisy = in_python = False
    slowness = ""
    tolerance = 0.0

    def __init__(self, function: Function, convention: Convention, dim: int) -> None:
        self.function, self.convention, self.dim = function, convention, dim

    def __str__(self) -> str:
        return str(self.function)

    def __call__(self, inputs: Sequence[Symbol], noise: Symbol | None = None) -> list[Symbol]:
        """The symbols of the outputs. A noisy rule also needs the step's 64 random bits."""
        raise NotImplementedError

    @property
    def inputs(self) -> int:
        """How many numbers it takes: the coordinates, and for some fields the time."""
        return self.dim + (self.convention.time is not None)

    @property
    def compilation(self) -> str:
        return self.slowness or "traced into vector code"

    def fingerprint(self) -> Fingerprint:
        function = self.function
        return {"name": function.name, "code": function.bytecode, "meaning": self.identity}

    def named_params(self) -> dict[str, object]:
        function = self.function
        return named_params(function.frozen, self.convention, self.dim, function.params)

    def apply(self, points: np.ndarray, bits: np.ndarray | None = None) -> np.ndarray:
        """The outputs for each row of `points`. Without `bits`, all have the same noise."""
        if bits is None:
            bits = np.full(len(points), noise.GOLDEN, np.uint64)
        return self._program.apply(np.column_stack([points, bits.view(float)]))

    def constants(self) -> list[float]:
        """The numbers that are known to occur in it, besides its parameters."""
        return []

    def own_wraps(self) -> dict[int, tuple[float, float]]:
        """For each output that it is known to wrap itself, with %, the low end and the period."""
        return {}

    @cached_property
    def _program(self) -> Program:
        inputs = [input_symbol(row) for row in range(self.inputs)]
        bits = input_symbol(self.inputs, Kind.WORD)
        return Program([real(output) for output in self(inputs, bits)])

    def __getstate__(self) -> dict[str, object]:
        """Machine code stays behind when a rule is sent to another process."""
        return {name: value for name, value in vars(self).items() if not isinstance(value, Routine)}


class Traced(Rule):
    """A function that was run on symbols, so that the kernel can inline its operations."""

    def __init__(self, plain: PlainFunction) -> None:
        super().__init__(plain.function, plain.convention, plain.dim)
        if plain.catches:
            raise Untraceable("it catches exceptions, which compiled code does not raise")
        convert = flag if self.function.role == "test" else real
        outputs = [convert(output) for output in trace(self._call_on_symbols)]
        self._tape: Tape = record(outputs)
        if len(self._tape.instructions) > MAX_OPERATIONS:
            raise Untraceable(f"it takes more than {MAX_OPERATIONS} operations")
        self.identity = identity.digest(each.key.hex() for each in outputs)
        self.noisy = any(each.op in noise.FORMULAS for each in self._tape.instructions)

    def __call__(self, inputs: Sequence[Symbol], noise: Symbol | None = None) -> list[Symbol]:
        return replay(self._tape, [*inputs, word(0) if noise is None else noise])

    def constants(self) -> list[float]:
        values = (each.value for each in self._tape.instructions if each.op == "constant")
        return [value for value in values if isinstance(value, float)]

    def own_wraps(self) -> dict[int, tuple[float, float]]:
        wraps, outputs = {}, replay(self._tape)
        for axis, output in enumerate(outputs):
            low = 0.0
            if output.op in ("add", "sub") and output.args[1].number is not None:
                low = output.args[1].number * (1 if output.op == "add" else -1)
                output = output.args[0]
            if output.op == "fraction":
                wraps[axis] = low, 1.0
            elif output.op == "modulo" and output.args[1].number:
                wraps[axis] = low, output.args[1].number
        copies = {axis: output.value for axis, output in enumerate(outputs) if output.op == "input"}
        return wraps | {axis: wraps[old] for axis, old in copies.items() if old in wraps}

    def _call_on_symbols(self) -> list[Operand]:
        function = self.function
        inputs = [input_symbol(row) for row in range(self.inputs)]
        bits = input_symbol(self.inputs, Kind.WORD)
        copier = SymbolicCopier(Numbered(lambda kind, place: noise.draw(kind, bits, place)).source)
        args, keywords = self.convention.arguments(
            inputs, function.params, lambda x: wrapped(objects(x))
        )
        args = [copier.copy(arg, []) for arg in args]
        keywords = {name: copier.copy(value, []) for name, value in keywords.items()}
        try:
            return function.results(copier.function(function.frozen)(*args, **keywords), self.dim)
        except Exception as error:
            if function.role == "test" or not is_raised_by_user(error):
                raise
            return [math.nan] * self.dim  # on this path, the orbit is lost


class Untraced(Rule):
    """A function that the kernel calls for one orbit at a time, through numba or `in_python`.

    It is `bare` if it returns one number that is not in a tuple or an array.
    """

    def __init__(
        self,
        plain: PlainFunction,
        params: Params,
        bare: bool,
        slowness: str,
        in_python: bool = False,
    ) -> None:
        super().__init__(plain.function, plain.convention, plain.dim)
        source = identity.SourceDigest(self.function.frozen)
        self.identity, self.noisy = source.digest, source.noisy
        self.slowness, self.in_python, self._params = slowness, in_python, params
        outputs = 1 if self.function.role == "test" else self.dim
        self._shape = Shape(self.inputs, outputs, bare, self.noisy)
        _ = self._routine  # compile now, so that a failure shows

    @cached_property
    def _routine(self) -> Routine:
        function, convention = self.function, self.convention
        if self.in_python:
            return fallback.in_python(PlainFunction(function, convention, self.dim), self._shape)
        return fallback.with_numba(
            function.frozen, self.identity, convention, self._params, self._shape
        )

    def __call__(self, inputs: Sequence[Symbol], noise: Symbol | None = None) -> list[Symbol]:
        bits = [word(0) if noise is None else noise] if self.noisy else []
        outputs = self._routine.call([*inputs, *bits])
        return [outputs[0] > 0] if self.function.role == "test" else outputs


def compile_function(function: Function, points: np.ndarray, dim: int) -> Rule:
    """The fastest rule that agrees with the function at `points`."""
    try:
        trials = find_conventions(function, points, dim)
    except NoMatchingSignature:
        if function.role != "field":
            with suppress(ValueError):
                rule = with_numba_on_tuples(function, dim, "it runs only inside numba")
                if not np.isnan(rule.apply(points)).all():
                    return rule
        raise

    obstacles = []
    for trial in trials:
        plain = PlainFunction(function, trial.convention, dim, Numbered(_fixed_draw))
        try:
            traced = Traced(plain)
            _check(traced, plain, points, "its trace")
            return traced
        except (Exception, Untraceable) as error:
            words = " ".join(str(error).split())[:120] or type(error).__name__
            obstacles.append(words + place_of(error))
            if isinstance(error, Untraceable):  # no other convention would help
                break
    plain = PlainFunction(function, trials[0].convention, dim)
    return _untraced(plain, points, objects(trials[0].example).ndim == 0, obstacles[0])


def with_numba_on_tuples(function: Function, dim: int, reason: str) -> Rule:
    """Compile `step(state, params)` or `test(state)` for tuples of floats, without trying it."""
    is_test = function.role == "test"
    plain = PlainFunction(function, Convention("whole", "absent" if is_test else "whole"), dim)
    return Untraced(plain, checks.reals("params", function.params), is_test, BY_NUMBA + reason)


def _untraced(plain: PlainFunction, points: np.ndarray, bare: bool, obstacle: str) -> Rule:
    params, complaint = plain.function.params, ""
    if isinstance(plain.function.frozen, FunctionType) and not plain.catches:
        # Numba's integers overflow, so they are kept only where the function needs them.
        for attempt in {repr(each): each for each in (as_floats(params), params)}.values():
            try:
                rule = Untraced(plain, attempt, bare, BY_NUMBA + obstacle)
                if not rule.noisy:
                    _check(rule, plain, points[:16], "it")
                return rule
            except (ValueError, Untraceable) as error:
                complaint = f", and numba fails too: {error}"
    slowness = f"run by Python itself, because {obstacle}{complaint}"
    return Untraced(plain, params, bare, slowness, in_python=True)


@cache
def _fixed_draw(kind: str, place: int) -> float:
    """What a traced function draws in `Rule.apply`."""
    return Program([noise.draw(kind, word(noise.GOLDEN), place)]).apply(np.empty((1, 0))).item()


def _check(rule: Rule, plain: PlainFunction, points: np.ndarray, name: str) -> None:
    """Refuse a rule that differs from the function by more than rounding can explain."""

    def expected_at(point: np.ndarray, numpy_floats: bool = False) -> np.ndarray:
        try:
            return plain.answer_for(list(point)).values if numpy_floats else plain(point)
        except Exception:
            return np.array(np.nan)

    points = inputs_for(plain.convention, points, plain.dim)
    for point, found in zip(points, rule.apply(points), strict=True):
        close = partial(np.allclose, found, rtol=1e-12, atol=1e-13, equal_nan=True)
        if close(expected := expected_at(point)) or close(expected_at(point, numpy_floats=True)):
            continue
        # Many substeps of a chaotic flow magnify rounding, as they do a nudge.
        nudges = 1e-12 * np.cos(np.outer((1, 2), np.arange(1, len(point) + 1)))
        spread = max(np.abs(expected_at(point * (1 + nudge)) - expected).max() for nudge in nudges)
        if not np.abs(found - expected).max() <= spread:
            raise Untraceable(f"{name} gives {found} in place of {expected}")
