"""Running a function on symbols, down every branch, and joining what comes out."""

import numbers
from collections.abc import Callable, Hashable, Sequence
from contextvars import ContextVar
from dataclasses import dataclass
from enum import IntEnum
from typing import Generic, TypeAlias, TypeVar, cast

import numpy as np

from ..vector.symbols import Operand, Symbol, Untraceable, at_least, decide, flag, real, select

T = TypeVar("T")
Key = TypeVar("Key", bound=Hashable)
Path: TypeAlias = list[bool]  # the answer at each `if` on a symbol, in turn

MAX_PATHS = 256  # each path through the ifs is one more call of the function
MAX_BRANCHES = 64  # on one path; more suggest a loop that runs until a condition holds
MAX_JOIN_DEPTH = 100  # operations that a join looks through; it recurses, so the stack sets this


class Fault(IntEnum):
    """What goes wrong where Python would raise an exception, or hang. The largest is reported."""

    BAD_INDEX = 1
    UNASSIGNED = 2
    ENDLESS_LOOP = 3


@dataclass
class Branch:
    """The path that is being traced.

    Attributes:
        is_taken: Whether an orbit comes this way. Machine code computes every path for every orbit,
            so a loop must ask this, or it might never end.
        fault: The Fault on this path so far, or 0.
        depth: The number of loops that are being traced around it.
    """

    is_taken: Symbol
    fault: Symbol
    depth: int


branch: ContextVar[Branch] = ContextVar("branch")


def worse_fault(a: Symbol, b: Symbol) -> Symbol:
    if a.number == 0 or b.number == 0:
        return b if a.number == 0 else a
    return at_least(a, b)


def fail_if(condition: Symbol, fault: Fault) -> None:
    here = branch.get()
    here.fault = worse_fault(here.fault, select(condition, fault, 0.0))
    here.is_taken &= ~condition


def trace(function: Callable[[], Sequence[Operand]]) -> list[Operand]:
    """What `function` returns, with each `if` on a symbol turned into a select."""
    results = trace_paths(lambda: dict(enumerate(function())), flag(True), depth=0)
    return cast(list[Operand], list(results.values()))


def trace_paths(
    function: Callable[[], dict[Key, object]], is_taken: Symbol, depth: int
) -> dict[Key, object]:
    """`trace` for named results, of which some may be missing on some paths."""
    with np.errstate(all="ignore"):
        return _Paths(function, is_taken, depth).explore({})


def with_path(function: Callable[[], T]) -> tuple[T, Path]:
    """Inside `trace`: the function's result, and the way that it went at each `if`."""
    choose, path = decide.get(), []

    def choose_and_note(condition: Symbol) -> bool:
        path.append(choose(condition))
        return path[-1]

    return deciding(choose_and_note, function), path


def follow(path: Path, function: Callable[[], T]) -> T:
    """Call the function, and send it down a path that `with_path` gave."""
    answers = iter(path)
    return deciding(lambda condition: next(answers), function)


def deciding(choose: Callable[[Symbol], bool], function: Callable[[], T]) -> T:
    """Call the function, and let `choose` answer each `if` on a symbol."""
    token = decide.set(choose)
    try:
        return function()
    finally:
        decide.reset(token)


def is_number(value: object) -> bool:
    return isinstance(value, Symbol | numbers.Real | np.bool_)


def is_same(a: object, b: object) -> bool:
    if isinstance(a, Symbol) and isinstance(b, Symbol):
        return a.key == b.key
    return a is b or isinstance(a, numbers.Real | np.bool_ | str) and repr(a) == repr(b)


class _Paths(Generic[Key]):
    def __init__(
        self, function: Callable[[], dict[Key, object]], is_taken: Symbol, depth: int
    ) -> None:
        self._function, self._is_taken, self._depth, self._count = function, is_taken, depth, 0

    def explore(self, decided: dict[bytes, bool]) -> dict[Key, object]:
        """The joined results of all paths that begin with these decisions."""
        self._count += 1
        answers, forks = dict(decided), []
        here = Branch(self._is_taken, real(0), self._depth)

        def choose(condition: Symbol) -> bool:
            if condition.key not in answers:
                if len(answers) >= MAX_BRANCHES or self._count >= MAX_PATHS:
                    raise Untraceable("it has very many ifs, or a loop whose source cannot be read")
                forks.append((condition, dict(answers)))
                answers[condition.key] = True
            here.is_taken &= condition if answers[condition.key] else ~condition
            return answers[condition.key]

        token = branch.set(here)
        try:
            results = deciding(choose, self._function)
        finally:
            branch.reset(token)
        for condition, earlier in reversed(forks):
            others = self.explore(earlier | {condition.key: False})
            join = _Join(condition)
            both = {key: join(results[key], others[key]) for key in results if key in others}
            results = results | others | both
        return results


class _Join:
    """Selects between two results as early as it can, so that what follows an `if` is done once.

    If one path gives sin(a) and the other sin(b), that is sin(a if condition else b).
    """

    def __init__(self, condition: Symbol) -> None:
        self._condition = condition
        self._joined: dict[tuple[bytes, bytes], Symbol] = {}

    def __call__(self, yes: object, no: object) -> object:
        if is_same(yes, no):
            return yes
        if not (is_number(yes) and is_number(no)):
            raise Untraceable(
                "a loop's variable changes its type or length, or is None or a string"
            )
        _, yes, no = select(self._condition, cast(Operand, yes), cast(Operand, no)).args
        return self._join(yes, no, MAX_JOIN_DEPTH)

    def _join(self, yes: Symbol, no: Symbol, depth: int) -> Symbol:
        if yes.key == no.key:
            return yes
        if (pair := (yes.key, no.key)) not in self._joined:
            if (depth > 0 or yes.op == "loop") and _same_operation(yes, no):
                args = [self._join(a, b, depth - 1) for a, b in zip(yes.args, no.args, strict=True)]
                self._joined[pair] = Symbol(yes.op, args, yes.kind, yes.value)
            else:
                self._joined[pair] = select(self._condition, yes, no)
        return self._joined[pair]


def _same_operation(a: Symbol, b: Symbol) -> bool:
    if not a.args or (a.op, a.value) != (b.op, b.value) or a.op in ("result", "gather", "bit"):
        return False
    if [arg.kind for arg in a.args] != [arg.kind for arg in b.args]:
        return False
    if a.op == "outcome":  # a whole loop is no value that a select could choose
        return _same_operation(a.args[0], b.args[0])
    # In `if y > 1: y -= 1`, one result is computed from the other, so they share no last step.
    return not any(arg.key == other.key for one, other in [(a, b), (b, a)] for arg in one.args)
