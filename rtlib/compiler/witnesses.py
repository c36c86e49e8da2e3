"""The one check of compiled code against the user's function, whichever route made that code.

A few trial points never reach a rare branch. But compiled code tries a hundred thousand points in a
moment. So it finds *witnesses*: a point for each path through the function, for each pattern of its
comparisons and NaNs, and for the extremes of each value that it computes. Python is asked there.
"""

from collections.abc import Callable
from functools import cache
from typing import TypeAlias, cast

import numpy as np

from .intake.functions import PlainFunction
from .rules import Rule, Traced
from .tracing.blame import line_at_fault
from .values.paths import Fault
from .vector import noise
from .vector.analysis import parts_of
from .vector.program import Program
from .vector.symbols import Kind, Untraceable, real, word
from .vector.tape import Tape, replay

Wrap: TypeAlias = Callable[[np.ndarray], np.ndarray]  # into the ranges, dropping lost orbits

MAX_CANDIDATES, MIN_CANDIDATES = 2**16, 2**11
MAX_WORK = 2**22  # candidates times operations
MAX_WATCHED = 128  # comparisons of a trace, and as many of its other values
MAX_PATTERNS = 64
MARGIN = 0.1  # of the trial points' box, shared among the coordinates
ORBIT_STEPS, FARTHEST = 16, 1e6  # the latter in sizes of that box
MAX_ROUNDS = 1000  # of a loop. A candidate that needs more is left out, since Python might hang.
# A difference is put down to rounding if nudges of this relative size change Python's answer more.
# Witnesses get larger ones, since the extremes are where digits cancel.
TRIAL_NUDGE, WITNESS_NUDGE = 1e-12, 1e-9
ULPS = 4  # our functions may err so many times as much as Python's
DRAWS, MAX_DISTANCE = 1000, 0.13  # two such samples of one law are this far apart once in 1e7


class Check:
    """Checks one rule after another for one function. It keeps the witnesses of those that fail.

    Args:
        points: The trial points, which span the ranges.
        wrap: For a step or a set, what lets the search fill the ranges, and follow orbits.
    """

    def __init__(self, points: np.ndarray, wrap: Wrap | None = None) -> None:
        self._points, self._wrap = points, wrap
        self._witnesses: list[np.ndarray] = []

    def __call__(self, rule: Rule, plain: PlainFunction) -> None:
        """Raise Untraceable if the rule differs from the function by more than rounding."""
        trials = self._points[:, : rule.inputs]
        if rule.noisy and not isinstance(rule, Traced):
            return _compare_distributions(rule, plain, trials[:2])
        _compare(rule, plain, trials, TRIAL_NUDGE, size := np.ptp(trials, axis=0))
        if isinstance(rule, Traced):
            found = self._witnesses_in_trace(rule)
        else:  # numba's code shows only its results
            candidates = self._spread(MIN_CANDIDATES)
            results = rule.apply(candidates[:, : rule.inputs])
            found = candidates[_telling_rows(np.isnan(results), results)]
        self._witnesses.append(found)
        witnesses = np.unique(np.concatenate(self._witnesses)[:, : rule.inputs], axis=0)
        _compare(rule, plain, witnesses, WITNESS_NUDGE, size)

    def _spread(self, count: int) -> np.ndarray:
        """Random points in the box of the trial points, and if we can, up to the ranges' ends."""
        low, high = self._points.min(axis=0), self._points.max(axis=0)
        margin = (high - low) * (MARGIN / len(low) if self._wrap else 0)
        points = np.random.default_rng(0).uniform(low - margin, high + margin, (count, len(low)))
        return self._wrap(points) if self._wrap else points

    def _witnesses_in_trace(self, rule: Traced) -> np.ndarray:
        scout = _Scout(rule)
        count = int(np.clip(MAX_WORK // scout.operations, MIN_CANDIDATES, MAX_CANDIDATES))
        candidates = [self._spread(count)]
        if self._wrap and rule.function.role != "test":
            points, farthest = candidates[0][: count // 64], FARTHEST * np.abs(self._points).max()
            for _ in range(ORBIT_STEPS):
                points = self._wrap(scout.results(points))
                candidates.append(points := points[(np.abs(points) < farthest).all(axis=1)])
        points = np.concatenate(candidates)
        return points[scout.telling_rows(points)]


class _Scout:
    """A trace whose loops give up early, and which shows what happens inside it."""

    def __init__(self, rule: Traced) -> None:
        outputs = replay(_with_short_loops(rule.with_fault))
        symbols = parts_of(outputs)
        computed = [each for each in symbols if each.args and each.op != "loop"]
        flags, reals = (
            _thinned([each for each in computed if each.kind is kind])
            for kind in (Kind.FLAG, Kind.REAL)
        )
        flags += replay(_with_short_loops(rule.paths))
        results = list(map(real, outputs))
        fault = results.pop() if rule.can_fail else real(0)
        self._program = Program([fault, *results, *reals, *map(real, flags)])
        self._inputs, self._results, self._flags = rule.inputs, len(results), len(flags)
        self._is_test = rule.function.role == "test"  # its Fault is an error even in a trial
        self.operations = len(symbols)

    def results(self, points: np.ndarray) -> np.ndarray:
        values = self._values(points)
        return values[values[:, 0] == 0, 1 : 1 + self._results]

    def telling_rows(self, points: np.ndarray) -> np.ndarray:
        values = self._values(points)
        fault = values[:, 0]
        rows = np.flatnonzero(fault == 0 if self._is_test else fault != Fault.ENDLESS_LOOP)
        reals, flags = np.hsplit(values[rows], [values.shape[1] - self._flags])
        return rows[_telling_rows(np.column_stack([flags > 0, np.isnan(reals)]), reals)]

    def _values(self, points: np.ndarray) -> np.ndarray:
        bits = np.full(len(points), noise.GOLDEN, np.uint64)  # as in `Rule.apply`
        return self._program.apply(np.column_stack([points[:, : self._inputs], bits.view(float)]))


def _thinned(items: list) -> list:
    return items[:: len(items) // MAX_WATCHED + 1]


def _with_short_loops(tape: Tape) -> Tape:
    instructions = (
        each._replace(value=(_with_short_loops(cast(tuple, each.value)[0]), MAX_ROUNDS))
        if each.op == "loop"
        else each
        for each in tape.instructions
    )
    return tape._replace(instructions=tuple(instructions))


def _telling_rows(truths: np.ndarray, values: np.ndarray) -> np.ndarray:
    """A row for both sides of each truth, for their rarest patterns, and for each extreme value."""
    if not len(values):
        return np.empty(0, int)
    patterns = truths @ np.random.default_rng(0).random(truths.shape[1])
    _, firsts, counts = np.unique(patterns, return_index=True, return_counts=True)
    rarest = firsts[np.argsort(counts, kind="stable")[:MAX_PATTERNS]]
    columns = np.nan_to_num(np.column_stack([truths, values]).T, copy=False)
    return np.unique([*rarest, *columns.argmin(axis=1), *columns.argmax(axis=1)])


def _compare(
    rule: Rule, plain: PlainFunction, points: np.ndarray, nudge: float, size: np.ndarray
) -> None:
    for point, found in zip(points, rule.apply(points), strict=True):
        expected = plain.values_or_nan(point)
        if _agree(found, expected, 1e-13 + 1e-12 * np.abs(np.nan_to_num(expected))):
            continue
        shifts = nudge * np.cos(np.outer(np.arange(1, 9), np.arange(1, len(point) + 1)))
        nearby = [plain.values_or_nan(point + (np.abs(point) + size) * shift) for shift in shifts]
        with np.errstate(invalid="ignore"):
            spread = ULPS * np.nan_to_num(np.abs(np.subtract(nearby, expected)), posinf=1e300).max()
        if not any(_agree(found, each, spread) for each in [expected, *nearby]):
            fault = f"gives {found} in place of {expected} at the point {point}"
            if isinstance(rule, Traced):
                raise Untraceable(f"its trace goes wrong{line_at_fault(plain, point)}: it {fault}")
            raise Untraceable(f"it {fault}")


def _agree(found: np.ndarray, expected: np.ndarray, tolerance: float | np.ndarray) -> bool:
    """An orbit is lost if any of its coordinates is NaN, whatever the others are."""
    if np.isnan(expected).any():
        return bool(np.isnan(found).any())
    with np.errstate(invalid="ignore"):
        return bool(((found == expected) | (np.abs(found - expected) <= tolerance)).all())


def _compare_distributions(rule: Rule, plain: PlainFunction, points: np.ndarray) -> None:
    """Numba has its own generators, so compare distributions, by Kolmogorov and Smirnov's test."""
    bits = np.random.default_rng(0).bit_generator.random_raw(DRAWS)
    for point in points:
        theirs = np.array([plain.values_or_nan(point, each) for each in bits.tolist()])
        ours = rule.apply(np.tile(point, (DRAWS, 1)), bits)
        for a, b in zip(np.sort(theirs.T), np.sort(ours.T), strict=True):
            slack = 1e-12 * (1 + np.abs(np.nan_to_num(a)))  # for rounding
            too_high = np.searchsorted(a, a, "right") - np.searchsorted(b, a + slack, "right")
            too_low = np.searchsorted(b, a - slack, "left") - np.searchsorted(a, a, "left")
            if max(too_high.max(), too_low.max()) > MAX_DISTANCE * DRAWS:
                raise Untraceable("its random values have another distribution")


@cache
def fixed_draw(kind: str, place: int) -> float:
    """What a traced function draws in `Rule.apply`."""
    return Program([noise.draw(kind, word(noise.GOLDEN), place)]).apply(np.empty((1, 0))).item()
