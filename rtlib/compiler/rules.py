"""A user's function in the fastest form that is true to it: traced, compiled or plain."""

import math
from collections.abc import Sequence
from contextlib import suppress
from functools import cache, cached_property, partial
from types import FunctionType

import numpy as np

from .. import checks
from . import fallback, identity, noise
from .arrays import objects, wrapped
from .conventions import RELEASED, Convention, Params, as_floats
from .fallback import Shape
from .functions import Function, Plain, Unfit, find_conventions, inputs_for, is_deliberate, place_of
from .program import Program, Routine
from .randomness import Numbered
from .stand_ins import ForSymbols
from .symbols import Kind, Operand, Symbol, Untraceable, flag, real, word
from .tape import Tape, given, record, replay
from .tracing import trace

LONGEST_TAPE = 20_000  # operations; compiling so many takes several seconds
BY_NUMBA = "compiled by numba, one orbit at a time, because "


class Rule:
    """A function from `inputs` numbers to a few more, which can be applied to symbols.

    Attributes:
        identity: A digest of what it computes, the same in every Python and on every machine.
        noisy: Whether it draws random numbers.
        slowness: Why it is not vector code, or else "".
        in_python: Whether it is not even compiled.
    """

    in_python = False

    def __init__(self, inputs: int, identity: str, noisy: bool, slowness: str = "") -> None:
        self.inputs, self.identity, self.noisy, self.slowness = inputs, identity, noisy, slowness

    def __call__(self, inputs: Sequence[Symbol], noise: Symbol | None = None) -> list[Symbol]:
        """The outputs. A noisy rule also needs the step's 64 random bits."""
        raise NotImplementedError

    def apply(self, points: np.ndarray, bits: np.ndarray | None = None) -> np.ndarray:
        """The outputs for each row of `points`. Without `bits`, all have the same noise."""
        if bits is None:
            bits = np.full(len(points), noise.GOLDEN, np.uint64)
        return self._alone.apply(np.column_stack([points, bits.view(float)]))

    def numbers(self) -> list[float]:
        """The constants that it is known to use."""
        return []

    def own_wraps(self) -> dict[int, tuple[float, float]]:
        """For each output that it is known to wrap itself, with %, the low end and the period."""
        return {}

    @cached_property
    def _alone(self) -> Program:
        inputs, bits = [given(row) for row in range(self.inputs)], given(self.inputs, Kind.WORD)
        return Program([real(output) for output in self(inputs, bits)])

    def __getstate__(self) -> dict[str, object]:
        """Machine code stays behind when a rule is sent to another process."""
        return {name: value for name, value in vars(self).items() if not isinstance(value, Routine)}


class Traced(Rule):
    def __init__(self, outputs: Sequence[Symbol], inputs: int) -> None:
        self._tape: Tape = record(outputs)
        noisy = any(each.op in noise.FORMULAS for each in self._tape.instructions)
        super().__init__(inputs, identity.digest(each.key.hex() for each in outputs), noisy)

    def numbers(self) -> list[float]:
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

    def __len__(self) -> int:
        return len(self._tape.instructions)

    def __call__(self, inputs: Sequence[Symbol], noise: Symbol | None = None) -> list[Symbol]:
        return replay(self._tape, [*inputs, word(0) if noise is None else noise])


class Untraced(Rule):
    """One orbit at a time: compiled by numba, or else `in_python`."""

    def __init__(
        self, plain: Plain, params: Params, bare: bool, slowness: str, in_python: bool = False
    ) -> None:
        function, convention, dim = plain.function, plain.convention, plain.dim
        survey, inputs = identity.Survey(function.frozen), dim + (convention.time is not None)
        super().__init__(inputs, survey.digest, survey.noisy, slowness)
        self._function, self._convention, self._dim, self._params = (
            function,
            convention,
            dim,
            params,
        )
        self._shape = Shape(inputs, 1 if function.role == "test" else dim, bare, survey.noisy)
        self.in_python = in_python
        _ = self._routine  # compile now, so that a failure shows

    @cached_property
    def _routine(self) -> Routine:
        function, convention = self._function, self._convention
        if self.in_python:
            return fallback.in_python(Plain(function, convention, self._dim), self._shape)
        return fallback.with_numba(
            function.frozen, self.identity, convention, self._params, self._shape
        )

    def __call__(self, inputs: Sequence[Symbol], noise: Symbol | None = None) -> list[Symbol]:
        bits = [word(0) if noise is None else noise] if self.noisy else []
        outputs = self._routine.call([*inputs, *bits])
        return [outputs[0] > 0] if self._function.role == "test" else outputs


def compile_function(function: Function, points: np.ndarray, dim: int) -> tuple[Rule, Convention]:
    """The function's rule, checked at `points`, and the way in which it is called."""
    try:
        trials = find_conventions(function, points, dim)
    except Unfit:
        with suppress(ValueError):
            rule = as_released(function, dim, "it runs only inside numba")
            if not np.isnan(rule.apply(points[:, :dim])).all():
                return rule, RELEASED
        raise

    obstacles = []
    for trial in trials:
        plain = Plain(function, trial.convention, dim, Numbered(_fixed_draw))
        try:
            traced = _traced(plain)
            _check(traced, plain, points, "its trace")
            return traced, trial.convention
        except (Exception, Untraceable) as error:
            words = " ".join(str(error).split())[:120] or type(error).__name__
            obstacles.append(words + place_of(error))
            if isinstance(error, Untraceable):  # no other convention would help
                break
    plain, bare = Plain(function, trials[0].convention, dim), objects(trials[0].example).ndim == 0
    return _untraced(plain, points, bare, obstacles[0]), plain.convention


def as_released(
    function: Function, dim: int, reason: str = "it goes on with a checkpoint of release 1.0.0"
) -> Rule:
    """The function as release 1.0.0 compiled it, with the C library's sine."""
    if function.role == "field":
        raise ValueError("release 1.0.0 had no flows")
    test = function.role == "test"
    plain = Plain(function, Convention("whole", "absent") if test else RELEASED, dim)
    return Untraced(plain, checks.reals("params", function.params), test, BY_NUMBA + reason)


def _untraced(plain: Plain, points: np.ndarray, bare: bool, obstacle: str) -> Rule:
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


def _traced(plain: Plain) -> Traced:
    function, convention, dim = plain.function, plain.convention, plain.dim
    if plain.catches:
        raise Untraceable("it catches exceptions, which compiled code does not raise")
    inputs = [given(row) for row in range(dim + (convention.time is not None))]
    bits = given(len(inputs), Kind.WORD)

    def call() -> list[Operand]:
        copier = ForSymbols(Numbered(lambda kind, place: noise.draw(kind, bits, place)).source)
        args, keywords = convention.arguments(
            inputs, function.params, lambda x: wrapped(objects(x))
        )
        args = [copier.copy(arg, []) for arg in args]
        keywords = {name: copier.copy(value, []) for name, value in keywords.items()}
        try:
            return function.results(copier.function(function.frozen)(*args, **keywords), dim)
        except Exception as error:
            if function.role == "test" or not is_deliberate(error):
                raise
            return [math.nan] * dim  # on this path, the orbit is lost

    convert = flag if function.role == "test" else real
    traced = Traced([convert(output) for output in trace(call)], len(inputs))
    if len(traced) > LONGEST_TAPE:
        raise Untraceable(f"it takes more than {LONGEST_TAPE} operations")
    return traced


def _check(rule: Rule, plain: Plain, points: np.ndarray, name: str) -> None:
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
