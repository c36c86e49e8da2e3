"""Choosing the fastest route that is true to a user's function: a trace, numba or Python."""

from contextlib import suppress
from functools import cache, partial
from types import FunctionType

import numpy as np

from .. import checks
from .intake.conventions import Convention, as_floats
from .intake.functions import Function, PlainFunction, place_of
from .intake.randomness import Numbered
from .intake.reference import (
    HasMemory,
    NoMatchingSignature,
    Trial,
    check_memoryless,
    find_conventions,
    inputs_for,
    is_faithful,
)
from .rules import Rule, Traced, Untraced
from .tracing.loops import SHORT_RANGE
from .tracing.proxies import SymbolicCopier
from .tracing.rewriting import RewritingCopier
from .values.arrays import objects
from .vector import noise
from .vector.notices import compiling
from .vector.program import Program
from .vector.symbols import Untraceable, word

DRAWS, MAX_DISTANCE = 1000, 0.13  # two such samples of one law are this far apart once in 1e7
BY_NUMBA = "compiled by numba, one orbit at a time, because "


@compiling("your function")
def compile_function(function: Function, points: np.ndarray, dim: int) -> Rule:
    """The fastest rule that agrees with the user's own function at `points`."""
    try:
        trials = find_conventions(function, points, dim)
    except NoMatchingSignature:
        with suppress(NoMatchingSignature):
            if (original := function.original()) and not original.inventory().has_jitted:
                return _uncopied(original, points, dim)
        if function.role in ("step", "inverse", "test"):
            with suppress(ValueError):
                rule = with_numba_on_tuples(function, points, "it runs only inside numba")
                if not np.isnan(rule.apply(points)).all():
                    return rule
        raise
    original = function.original()
    if not function.is_copy or original and not is_faithful(function, original, trials[0], points):
        return _uncopied(original or function, points, dim)

    obstacles: list[str] = []
    for copier in SymbolicCopier, RewritingCopier:
        obstacles.clear()
        for trial in trials:
            plain = PlainFunction(function, trial.convention, dim, Numbered(_fixed_draw))
            try:
                traced = Traced(plain, copier)
                _check(traced, plain, points, "its trace")
                return _rolled_up(traced, plain, points)
            except HasMemory:
                raise
            except (Exception, Untraceable, SystemExit) as error:
                words = " ".join(str(error).split())[:120] or type(error).__name__
                obstacles.append(words + place_of(error))
                if isinstance(error, Untraceable):  # no other convention would help
                    break
    return untraced(function, trials[0], points, obstacles[0])


def _rolled_up(unrolled: Traced, plain: PlainFunction, points: np.ndarray) -> Traced:
    """The same rule with true loops, if `for ... break` was traced to its last possible round.

    Files know the function by its unrolled trace, so the two must give the same bits.
    """
    if unrolled.count("select") <= SHORT_RANGE or unrolled.count("loop"):
        return unrolled
    with suppress(Exception, Untraceable):
        rolled, inputs = Traced(plain, RewritingCopier), points[:, : unrolled.inputs]
        if rolled.count("loop") and np.array_equal(
            rolled.apply(inputs), unrolled.apply(inputs), equal_nan=True
        ):
            rolled.identity = unrolled.identity
            return rolled
    return unrolled


def with_numba_on_tuples(function: Function, points: np.ndarray, reason: str) -> Rule:
    """Compile `step(state, params)` or `test(state)` for tuples of floats, without trying it."""
    is_test = function.role == "test"
    convention = Convention("whole", "absent" if is_test else "whole")
    plain = PlainFunction(function, convention, points.shape[1])
    params = checks.reals("params", function.params)
    return Untraced(plain, points[0], params, is_test, BY_NUMBA + reason)


def in_python(plain: PlainFunction, points: np.ndarray, reason: str) -> Rule:
    check_memoryless(plain, inputs_for(plain.convention, points, plain.dim))
    slowness = f"run by Python itself, because {reason}"
    return Untraced(plain, points[0], plain.function.params, False, slowness, in_python=True)


def _uncopied(original: Function, points: np.ndarray, dim: int) -> Rule:
    trial = find_conventions(original, points, dim)[0]
    plain = PlainFunction(original, trial.convention, dim)
    return in_python(plain, points, "no copy of it gives the same values")


def untraced(function: Function, trial: Trial, points: np.ndarray, obstacle: str) -> Rule:
    plain, complaint = PlainFunction(function, trial.convention, trial.dim), ""
    params, bare = function.params, objects(trial.example).ndim == 0
    if isinstance(function.frozen, FunctionType) and not plain.catches:
        # Numba's integers overflow, so they are kept only where the function needs them.
        for attempt in {repr(each): each for each in (as_floats(params), params)}.values():
            try:
                rule = Untraced(plain, points[0], attempt, bare, BY_NUMBA + obstacle)
                if rule.noisy:
                    _check_distribution(rule, plain, points[:2])
                else:
                    _check(rule, plain, points[:16], "it")
                return rule
            except (ValueError, Untraceable) as error:
                complaint = f", and numba fails too: {error}"
    return in_python(plain, points, obstacle + complaint)


def _check_distribution(rule: Rule, plain: PlainFunction, points: np.ndarray) -> None:
    """Numba has its own generators, so compare distributions, by Kolmogorov and Smirnov's test."""
    bits = np.random.default_rng(0).bit_generator.random_raw(DRAWS)
    for point in inputs_for(plain.convention, points, plain.dim):
        theirs = np.array([plain.values_or_nan(point, each) for each in bits.tolist()])
        ours = rule.apply(np.tile(point, (DRAWS, 1)), bits)
        for a, b in zip(np.sort(theirs.T), np.sort(ours.T), strict=True):
            slack = 1e-12 * (1 + np.abs(np.nan_to_num(a)))  # for rounding
            too_high = np.searchsorted(a, a, "right") - np.searchsorted(b, a + slack, "right")
            too_low = np.searchsorted(b, a - slack, "left") - np.searchsorted(a, a, "left")
            if max(too_high.max(), too_low.max()) > MAX_DISTANCE * DRAWS:
                raise Untraceable("its random values have another distribution")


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
