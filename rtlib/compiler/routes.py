"""Choosing the fastest route that is true to a user's function: a trace, numba or Python."""

from contextlib import suppress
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
    fed_back,
    find_conventions,
    inputs_for,
    is_faithful,
)
from .rules import Rule, Traced, Untraced
from .tracing.loops import SHORT_RANGE
from .tracing.proxies import SymbolicCopier
from .tracing.rewriting import RewritingCopier
from .values.arrays import objects
from .vector.analysis import parts_of
from .vector.notices import compiling
from .vector.symbols import Symbol, Untraceable
from .witnesses import Check, Wrap, fixed_draw

BY_NUMBA = "compiled by numba, one orbit at a time, because "


@compiling("your function")
def compile_function(
    function: Function, points: np.ndarray, dim: int, wrap: Wrap | None = None
) -> Rule:
    """The fastest rule that passes the `Check` against the user's own function."""
    try:
        trials = find_conventions(function, points, dim)
    except NoMatchingSignature:
        with suppress(NoMatchingSignature):
            if (original := function.original()) and not original.inventory().has_jitted:
                return _uncopied(original, points, dim)
        if function.role in ("step", "inverse", "test"):
            with suppress(ValueError):
                rule = _with_numba_on_tuples(function, points)
                if not np.isnan(rule.apply(points)).all():
                    return rule
        raise
    if function.role in ("step", "inverse"):
        function.numpy_inputs = fed_back(function, trials[0], points)
    original = function.original()
    if original:
        original.numpy_inputs = function.numpy_inputs
    if not function.is_copy or original and not is_faithful(function, original, trials[0], points):
        return _uncopied(original or function, points, dim)

    check, obstacles = Check(points, wrap), list[str]()
    for copier in SymbolicCopier, RewritingCopier:
        obstacles.clear()
        for trial in trials:
            plain = PlainFunction(function, trial.convention, dim, Numbered(fixed_draw))
            try:
                traced = Traced(plain, copier)
                check(traced, plain)
                _warn_of_summed_comparisons(traced)
                return _rolled_up(traced, plain, points, check)
            except HasMemory:
                raise
            except (Exception, Untraceable, SystemExit) as error:
                words = " ".join(str(error).split())[:300] or type(error).__name__
                # An error on symbols need not be one on numbers, so it must not read like a bug.
                lead = "" if isinstance(error, Untraceable) else "tracing it stops with: "
                obstacles.append(lead + words + place_of(error))
                if isinstance(error, Untraceable):  # no other convention would help
                    break
    return _untraced(function, trials[0], points, obstacles[0], check)


def _warn_of_summed_comparisons(rule: Traced) -> None:
    """The check sees such a sum go wrong only where both hold, and that may be anywhere."""
    gets_numpy = rule.function.numpy_inputs or rule.convention.state == "array"
    sums = (each for each in parts_of(rule.formulas()) if each.op == "add")
    if gets_numpy and any(all(map(_is_a_truth, each.args)) for each in sums):
        checks.warn(
            f"{rule} adds two comparisons, and rtlib takes True + True for 2. For numpy's numbers "
            "it is 1, so your own loop may differ. Write int(a) + int(b), or a | b"
        )


def _is_a_truth(number: Symbol) -> bool:
    return number.op == "select" and [each.number for each in number.args[1:]] == [1, 0]


def _rolled_up(unrolled: Traced, plain: PlainFunction, points: np.ndarray, check: Check) -> Traced:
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
            check(rolled, plain)
            rolled.digest = unrolled.digest
            return rolled
    return unrolled


def _with_numba_on_tuples(function: Function, points: np.ndarray) -> Rule:
    """Compile `step(state, params)` or `test(state)` for tuples of floats, without trying it."""
    is_test = function.role == "test"
    convention = Convention("whole", "absent" if is_test else "whole")
    plain = PlainFunction(function, convention, points.shape[1])
    params = checks.reals("params", function.params)
    return Untraced(plain, points[0], params, is_test, BY_NUMBA + "it runs only inside numba")


def _in_python(plain: PlainFunction, points: np.ndarray, reason: str) -> Rule:
    check_memoryless(plain, inputs_for(plain.convention, points, plain.dim))
    slowness = f"run by Python itself, because {reason}"
    return Untraced(plain, points[0], plain.function.params, False, slowness, in_python=True)


def _uncopied(original: Function, points: np.ndarray, dim: int) -> Rule:
    trial = find_conventions(original, points, dim)[0]
    plain = PlainFunction(original, trial.convention, dim)
    return _in_python(plain, points, "no copy of it gives the same values")


def _untraced(
    function: Function, trial: Trial, points: np.ndarray, obstacle: str, check: Check
) -> Rule:
    plain, complaint = PlainFunction(function, trial.convention, trial.dim), ""
    params, bare = function.params, objects(trial.example).ndim == 0
    if isinstance(function.frozen, FunctionType) and not plain.catches:
        # Numba's integers overflow, so they are kept only where the function needs them.
        for attempt in {repr(each): each for each in (as_floats(params), params)}.values():
            try:
                rule = Untraced(plain, points[0], attempt, bare, BY_NUMBA + obstacle)
                check(rule, plain)
                return rule
            except (ValueError, Untraceable) as error:
                complaint = f", and numba fails too: {error}"
    return _in_python(plain, points, obstacle + complaint)
