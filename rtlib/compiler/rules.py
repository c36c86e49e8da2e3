"""A user's function in the fastest form that is true to it: traced, compiled or plain."""

from collections.abc import Callable, Sequence
from contextlib import suppress
from functools import cached_property
from itertools import count

import numpy as np

from .. import checks
from . import fallback, identity, noise
from .arrays import objects, wrapped
from .conventions import RELEASED, Convention
from .fallback import Shape
from .functions import (
    Function,
    Plain,
    Unfit,
    call_on_numbers,
    find_convention,
    inputs_for,
    place_of,
)
from .program import Program, Routine
from .randomness import Draws
from .stand_ins import ForNumbers, ForSymbols
from .symbols import Kind, Operand, Symbol, Untraceable, flag, real, word
from .tape import Tape, given, record, replay
from .tracing import trace

LONGEST_TAPE = 20_000  # operations; compiling so many takes several seconds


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

    def apply(self, points: np.ndarray) -> np.ndarray:
        """The outputs for each row of `points`. Any noise is the same for all."""
        return self._alone.apply(points)

    @cached_property
    def _alone(self) -> Program:
        inputs = [given(row) for row in range(self.inputs)]
        return Program([real(output) for output in self(inputs, word(noise.GOLDEN))])

    def __getstate__(self) -> dict[str, object]:
        """Machine code stays behind when a rule is sent to another process."""
        return {name: value for name, value in vars(self).items() if not isinstance(value, Routine)}


class Traced(Rule):
    def __init__(self, outputs: Sequence[Symbol], inputs: int) -> None:
        self._tape: Tape = record(outputs)
        noisy = any(each.op in noise.FORMULAS for each in self._tape.instructions)
        super().__init__(inputs, identity.digest(each.key.hex() for each in outputs), noisy)

    def __len__(self) -> int:
        return len(self._tape.instructions)

    def __call__(self, inputs: Sequence[Symbol], noise: Symbol | None = None) -> list[Symbol]:
        return replay(self._tape, [*inputs, word(0) if noise is None else noise])


class Untraced(Rule):
    """Compiled by numba or, if that fails too, left to Python."""

    def __init__(
        self, function: Function, convention: Convention, dim: int, bare: bool, obstacle: str
    ) -> None:
        survey, inputs = identity.Survey(function.frozen), dim + (convention.time is not None)
        self._function, self._convention, self._dim = function, convention, dim
        self._shape = Shape(inputs, 1 if function.role == "test" else dim, bare, survey.noisy)
        super().__init__(inputs, survey.digest, survey.noisy)
        try:
            _ = self._routine
            self.slowness = f"compiled by numba, one orbit at a time, because {obstacle}"
        except ValueError as error:
            self.in_python = True
            self.slowness = f"run by Python itself, because {obstacle}, and numba says: {error}"

    @cached_property
    def _routine(self) -> Routine:
        function, convention = self._function, self._convention
        if self.in_python:
            return fallback.in_python(Plain(function, convention, self._dim), self._shape)
        return fallback.with_numba(
            function.frozen, self.identity, convention, function.params, self._shape
        )

    def __call__(self, inputs: Sequence[Symbol], noise: Symbol | None = None) -> list[Symbol]:
        bits = [word(0) if noise is None else noise] if self.noisy else []
        outputs = self._routine.call([*inputs, *bits])
        return [outputs[0] > 0] if self._function.role == "test" else outputs


def compile_function(function: Function, points: np.ndarray, dim: int) -> tuple[Rule, Convention]:
    """The function's rule, checked at `points`, and the way in which it is called."""
    try:
        convention, _, example = find_convention(function, points, dim)
    except Unfit:
        with suppress(ValueError):
            rule = as_released(function, dim, "it runs only inside numba")
            if not np.isnan(rule.apply(points[:, :dim])).all():
                return rule, RELEASED
        raise
    try:
        traced = _traced(function, convention, dim)
        _check(traced, function, convention, inputs_for(convention, points, dim), dim)
        return traced, convention
    except (Exception, Untraceable) as error:
        obstacle = f"{' '.join(str(error).split())[:120]}{place_of(error)}"
    return Untraced(function, convention, dim, objects(example).ndim == 0, obstacle), convention


def as_released(
    function: Function, dim: int, reason: str = "it goes on with a checkpoint of release 1.0.0"
) -> Rule:
    """The function as release 1.0.0 compiled it, with the C library's sine."""
    test = function.role == "test"
    old = Function(function.role, function.frozen, checks.reals("params", function.params))
    rule = Untraced(old, Convention("whole", "absent") if test else RELEASED, dim, test, reason)
    if rule.in_python or function.role == "field":
        raise ValueError(f"release 1.0.0 could not compile {function}")
    return rule


def _drawing(draw: Callable[[str, int], Operand]) -> Callable[[object], Draws]:
    """A source of noise for one call, which numbers its draws."""
    places = count()
    draws = Draws(lambda kind: draw(kind, next(places)))
    return lambda family: draws


def _traced(function: Function, convention: Convention, dim: int) -> Traced:
    inputs = [given(row) for row in range(dim + (convention.time is not None))]
    bits = given(len(inputs), Kind.WORD)

    def call() -> list[Operand]:
        copier = ForSymbols(_drawing(lambda kind, place: noise.draw(kind, bits, place)))
        args, keywords = convention.arguments(
            inputs, function.params, lambda x: wrapped(objects(x))
        )
        args = [copier.copy(arg, []) for arg in args]
        keywords = {name: copier.copy(value, []) for name, value in keywords.items()}
        return function.results(copier.function(function.frozen)(*args, **keywords), dim)

    convert = flag if function.role == "test" else real
    traced = Traced([convert(output) for output in trace(call)], len(inputs))
    if len(traced) > LONGEST_TAPE:
        raise Untraceable(f"it takes more than {LONGEST_TAPE} operations")
    return traced


def _check(
    traced: Traced, function: Function, convention: Convention, points: np.ndarray, dim: int
) -> None:
    """Refuse a trace that differs from the function by more than rounding can explain."""
    drawn: dict[tuple[str, int], float] = {}
    places = count()

    def draw(kind: str) -> float:
        if (key := (kind, next(places))) not in drawn:
            program = Program([noise.draw(kind, word(noise.GOLDEN), key[1])])
            drawn[key] = program.apply(np.empty((1, 0))).item()
        return drawn[key]

    copy = ForNumbers(lambda family: Draws(draw)).function(function.frozen)

    def plain(point: np.ndarray) -> np.ndarray:
        nonlocal places
        places = count()
        returned = call_on_numbers(copy, convention, point, function.params)
        return np.array(function.results(returned, dim), float)

    for point, found in zip(points, traced.apply(points), strict=True):
        expected = plain(point)
        if np.allclose(found, expected, rtol=1e-12, atol=1e-13, equal_nan=True):
            continue
        # Many substeps of a chaotic flow magnify rounding, as they do a nudge.
        nudged = [
            plain(point * (1 + 1e-12 * np.cos(k * np.arange(1, len(point) + 1)))) for k in (1, 2)
        ]
        if not np.abs(found - expected).max() <= np.abs(nudged - expected).max():
            raise Untraceable(f"its trace gives {found} in place of {expected}")
