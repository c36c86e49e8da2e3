"""Symbols written out as a list of instructions, which can be stored, sent and played again."""

from collections.abc import Callable, Mapping, Sequence
from typing import NamedTuple, cast

from .symbols import Kind, Symbol


class Instruction(NamedTuple):
    """One operation. Its `args` are the indices of earlier instructions on the tape."""

    op: str
    args: tuple[int, ...]
    kind: Kind
    value: object


class Tape(NamedTuple):
    instructions: tuple[Instruction, ...]
    outputs: tuple[int, ...]


def input_symbol(row: int, kind: Kind = Kind.REAL) -> Symbol:
    """The symbol for input number `row`, whose value differs from orbit to orbit."""
    return Symbol("input", kind=kind, value=row)


def record(outputs: Sequence[Symbol]) -> Tape:
    """Sort the operations behind the outputs topologically, with common subexpressions merged."""
    places: dict[bytes, int] = {}
    instructions: list[Instruction] = []
    waiting = list(outputs[::-1])  # a stack: recursion would be too deep for a long chain
    while waiting:
        symbol = waiting[-1]
        if missing := [arg for arg in symbol.args if arg.key not in places]:
            waiting += sorted(missing, key=lambda arg: arg.depth)  # the deepest is done first
            continue
        waiting.pop()
        if symbol.key not in places:
            places[symbol.key] = len(instructions)
            args = tuple(places[arg.key] for arg in symbol.args)
            instructions.append(Instruction(symbol.op, args, symbol.kind, symbol.value))
    return Tape(tuple(instructions), tuple(places[output.key] for output in outputs))


def replay(
    tape: Tape,
    inputs: Sequence[Symbol] | None = None,
    formulas: Mapping[str, Callable[..., Symbol]] | None = None,
) -> list[Symbol]:
    """The tape's outputs for other `inputs`, or with some operations spelt out by `formulas`."""
    symbols: list[Symbol] = []
    for op, places, kind, value in tape.instructions:
        args = [symbols[place] for place in places]
        if op == "input" and inputs is not None and isinstance(value, int):
            symbols.append(inputs[value])
        elif formulas and op == "loop":
            body, max_rounds = cast(tuple[Tape, int], value)
            spelt_out = record(replay(body, formulas=formulas))
            symbols.append(Symbol(op, args, kind, (spelt_out, max_rounds)))
        elif formulas and op in formulas:
            symbols.append(formulas[op](*args))
        else:
            symbols.append(Symbol(op, args, kind, value))
    return [symbols[place] for place in tape.outputs]
