"""Tracing a loop whose length depends on the point.

`rewriting.py` turns the loop's test and its body into a function. A round is the body and then the
test, so the round that finishes the work also ends the loop. The first round is traced as it
stands. For the later rounds, each number that changes is replaced by a placeholder, and one more
round is traced on those. That trace becomes the body of a loop in the machine code.
"""

import math
import types
from collections.abc import Callable
from enum import IntEnum
from typing import Never, TypeAlias, cast

from ..intake.functions import is_raised_by_user
from ..values.paths import Fault, branch, deciding, is_number, is_same, trace_paths, worse_fault
from ..vector.symbols import Kind, Operand, Symbol, Untraceable, flag, is_flag, real, select
from ..vector.tape import Tape, input_symbol, record
from .variables import Key, Leaves, Variables

MAX_ROUNDS = 10**9  # machine code cannot be interrupted, so an endless loop must end too
SHORT_RANGE = 8  # a `for` of so few rounds is unrolled, so that its counter can index anything
# The keys under which a loop carries three more values, among its variables.
RUNNING: Key = ("", "running")
FAULT: Key = ("", "fault")
ENDING: Key = ("", "ending")


class Ending(IntEnum):
    """How a loop's test or body ends."""

    CONTINUE = 0
    BREAK = 1
    ELSE = 2  # the test fails, and the loop has an `else`
    RETURN = 3
    RAISE = 4


LoopPart: TypeAlias = Callable[[bool], int]  # runs a loop's TEST or its BODY, and gives the Ending
TEST, BODY = True, False


def counter(*args: Operand) -> tuple[Operand, Operand, Operand, bool]:
    """The start, stop and step of a `range`, and whether it is short."""
    start, stop, step = (0, *args, 1) if len(args) == 1 else (*args, 1)[:3]
    is_known = not any(isinstance(arg, Symbol) for arg in args)
    return start, stop, step, is_known and len(range(*cast(list[int], args))) <= SHORT_RANGE


def run_loop(part: LoopPart, is_short: bool) -> int:
    """Take the loop to its end, leave its variables as they then are, and say how it ended."""

    def unrolled() -> int:
        while not (ending := part(TEST) or part(BODY)):
            pass
        return ending

    if is_short:
        return unrolled()
    variables = Variables(cast(types.FunctionType, part))
    here = branch.get()
    before = here.is_taken, here.fault
    try:
        return deciding(_interrupt, unrolled)
    except _DependsOnPoint:  # so undo what has been done, and begin again
        here.is_taken, here.fault = before
        variables.note_changes()
        variables.restore()
    return _Loop(part, variables).run()


class _DependsOnPoint(BaseException):
    """The loop has come to an `if` on a symbol."""


def _interrupt(condition: Symbol) -> Never:
    raise _DependsOnPoint


class _Loop:
    def __init__(self, part: LoopPart, variables: Variables) -> None:
        self._part, self._variables, self._outer = part, variables, branch.get()
        self._endings: set[int] = set()
        self._errors: list[Exception] = []

    def run(self) -> int:
        outer = self._outer
        first = self._variables.initial | {RUNNING: True, FAULT: real(0)}
        for part in TEST, BODY, TEST:
            first = self._after(part, first, outer.is_taken)
        first[RUNNING] = outer.is_taken & flag(first[RUNNING])
        first[FAULT] = worse_fault(outer.fault, real(first[FAULT]))

        first, placeholders, later = self._general_round(first)
        # The next round clears this fault, unless the rounds have run out.
        later[FAULT] = select(flag(later[RUNNING]), Fault.ENDLESS_LOOP, real(later[FAULT]))
        initial, new = (
            [_of_kind(p.kind, leaves[key]) for key, p in placeholders.items()]
            for leaves in (first, later)
        )
        results = repeat_while(initial, list(placeholders.values()), new)
        last = first | dict(zip(placeholders, results, strict=True))
        self._variables.write(last)
        outer.fault = real(last[FAULT])
        outer.is_taken &= outer.fault == 0
        return self._decided(last.get(ENDING))

    def _general_round(self, first: Leaves) -> tuple[Leaves, dict[Key, Symbol], Leaves]:
        """All the variables at first, placeholders for those that change, and one round on those.

        Placeholders are added until a round changes nothing else. So by induction the rest is the
        same in every round, and can stay a plain number.
        """
        changing = {RUNNING: Kind.FLAG, FAULT: Kind.REAL}
        while True:
            placeholders = {
                key: Symbol("variable", kind=kind, value=(self._outer.depth, row))
                for row, (key, kind) in enumerate(changing.items())
            }
            before = first | placeholders
            after = self._after(TEST, self._after(BODY, before, flag(True)), flag(True))
            new = {key: _unset(value) for key, value in after.items() if key not in first}
            changed = _changed(before | new, after)
            if not new and changed.items() <= changing.items():
                return first, placeholders, after
            first, changing = first | new, changing | changed

    def _after(self, part: bool, before: Leaves, is_taken: Symbol) -> Leaves:
        """The variables after the TEST or the BODY. An orbit that has finished keeps its own."""

        def one_path() -> Leaves:
            if not before[RUNNING]:
                return before
            self._variables.write(before)
            ending = self._ending_of(part)
            self._variables.note_changes()
            after, fault = self._variables.read(), branch.get().fault
            self._variables.restore()
            if ending == Ending.CONTINUE:
                return after | {RUNNING: fault.number == 0 or fault == 0, FAULT: fault}
            self._endings.add(ending)
            return after | {RUNNING: False, FAULT: fault, ENDING: ending}

        return trace_paths(one_path, is_taken, self._outer.depth + 1)

    def _ending_of(self, part: bool) -> int:
        try:
            return self._part(part)
        except Exception as error:
            if not is_raised_by_user(error):
                raise
            self._errors.append(error)
            return Ending.RAISE

    def _decided(self, ending: object) -> int:
        """Go on with one of the possible endings. The tracer comes back for each of the others."""
        *others, last = sorted(self._endings) or [Ending.BREAK]
        chosen = next((each for each in others if ending == each), last)
        if chosen == Ending.RAISE:
            raise self._errors[0]
        return chosen


def _unset(value: object) -> object:
    """What stands for a variable before a later round gives it this value."""
    if not is_number(value):
        return value
    return False if is_flag(value) else math.nan


def _changed(before: Leaves, after: Leaves) -> dict[Key, Kind]:
    """The numbers that a round has changed, each with the kind that can hold both its values."""
    kinds = {}
    for key, new in after.items():
        if is_same(old := before[key], new):
            continue
        if not (is_number(old) and is_number(new)):
            raise Untraceable(f"a loop changes the type or the length of `{key[0]}`")
        kinds[key] = Kind.FLAG if is_flag(old) and is_flag(new) else Kind.REAL
    return kinds


def _of_kind(kind: Kind, value: object) -> Symbol:
    return flag(value) if kind is Kind.FLAG else real(value)


def repeat_while(initial: list[Symbol], old: list[Symbol], new: list[Symbol]) -> list[Symbol]:
    """The symbols for `while state[0]: state = new`, where `old` stands for the state.

    What does not depend on the state is computed once, before the loop, and passed in.
    """
    tape, rows = record(new), {placeholder.key: row for row, placeholder in enumerate(old)}
    arguments, outside = list(initial), list[Symbol]()
    inside: dict[int, Symbol] = {}  # for each place on the tape, its symbol in the loop's body
    varying: set[int] = set()

    def in_body(place: int) -> Symbol:
        if place not in inside:
            inside[place] = input_symbol(len(arguments), outside[place].kind)
            arguments.append(outside[place])
        return inside[place]

    for place, (op, args, kind, value) in enumerate(tape.instructions):
        outside.append(Symbol(op, [outside[arg] for arg in args], kind, value))
        if outside[place].key in rows:
            inside[place] = input_symbol(rows[outside[place].key], kind)
        elif varying.intersection(args):
            inside[place] = Symbol(op, [in_body(arg) for arg in args], kind, value)
        else:
            continue
        varying.add(place)

    body: Tape = record([in_body(place) for place in tape.outputs])
    loop = Symbol("loop", arguments, value=(body, MAX_ROUNDS))
    return [Symbol("outcome", (loop,), each.kind, row) for row, each in enumerate(old)]
