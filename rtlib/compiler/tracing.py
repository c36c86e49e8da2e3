"""Running a function on symbols, down every branch, and joining what comes out."""

from collections.abc import Callable, Sequence
from typing import TypeAlias, TypeVar

import numpy as np

from .symbols import Operand, Symbol, Untraceable, decide, select

T = TypeVar("T")
Path: TypeAlias = list[bool]  # the answer at each `if` on a symbol, in turn

MAX_PATHS = 256  # each path through the ifs is one more call of the function
MAX_BRANCHES = 64  # on one path; more suggest a loop that runs until a condition holds
MAX_JOIN_DEPTH = 100  # operations that a join looks through; it recurses, so the stack sets this


def trace(function: Callable[[], Sequence[Operand]]) -> list[Operand]:
    """What `function` returns, with each `if` on a symbol turned into a select."""
    with np.errstate(all="ignore"):
        return _Paths(function).explore({})


def with_path(function: Callable[[], T]) -> tuple[T, Path]:
    """Inside `trace`: the function's result, and the way that it went at each `if`."""
    choose, path = decide.get(), []

    def choose_and_note(condition: Symbol) -> bool:
        path.append(choose(condition))
        return path[-1]

    return _deciding(choose_and_note, function), path


def follow(path: Path, function: Callable[[], T]) -> T:
    """Call the function, and send it down a path that `with_path` gave."""
    answers = iter(path)
    return _deciding(lambda condition: next(answers), function)


def _deciding(choose: Callable[[Symbol], bool], function: Callable[[], T]) -> T:
    token = decide.set(choose)
    try:
        return function()
    finally:
        decide.reset(token)


class _Paths:
    def __init__(self, function: Callable[[], Sequence[Operand]]) -> None:
        self._function, self._count = function, 0

    def explore(self, decided: dict[bytes, bool]) -> list[Operand]:
        """The joined results of all paths that begin with these decisions."""
        self._count += 1
        answers, branches = dict(decided), []

        def choose(condition: Symbol) -> bool:
            if condition.key not in answers:
                if len(answers) >= MAX_BRANCHES or self._count >= MAX_PATHS:
                    raise Untraceable("a loop runs until a condition holds, or there are many ifs")
                branches.append((condition, dict(answers)))
                answers[condition.key] = True
            return answers[condition.key]

        results = list(_deciding(choose, self._function))
        for condition, earlier in reversed(branches):
            others = self.explore(earlier | {condition.key: False})
            join = _Join(condition)
            results = [join(yes, no) for yes, no in zip(results, others, strict=True)]
        return results


class _Join:
    """Selects between two results as early as it can, so that what follows an `if` is done once.

    If one path gives sin(a) and the other sin(b), that is sin(a if condition else b).
    """

    def __init__(self, condition: Symbol) -> None:
        self._condition = condition
        self._joined: dict[tuple[bytes, bytes], Symbol] = {}

    def __call__(self, yes: Operand, no: Operand) -> Symbol:
        _, yes, no = select(self._condition, yes, no).args  # now symbols of one kind
        return self._join(yes, no, MAX_JOIN_DEPTH)

    def _join(self, yes: Symbol, no: Symbol, depth: int) -> Symbol:
        if yes.key == no.key:
            return yes
        if (pair := (yes.key, no.key)) not in self._joined:
            if depth and _same_operation(yes, no):
                args = [self._join(a, b, depth - 1) for a, b in zip(yes.args, no.args, strict=True)]
                self._joined[pair] = Symbol(yes.op, args, yes.kind, yes.value)
            else:
                self._joined[pair] = select(self._condition, yes, no)
        return self._joined[pair]


def _same_operation(a: Symbol, b: Symbol) -> bool:
    if not a.args or (a.op, a.value) != (b.op, b.value) or a.op in ("result", "gather"):
        return False
    # In `if y > 1: y -= 1`, one result is computed from the other, so they share no last step.
    return not any(arg.key == other.key for one, other in [(a, b), (b, a)] for arg in one.args)
