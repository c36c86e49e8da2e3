"""Questions about how symbols are computed. Outside the compiler, nobody reads an operation."""

import math
from collections.abc import Callable, Sequence
from functools import partial
from typing import NamedTuple, cast

from .elementary import FORMULAS
from .symbols import Symbol
from .tape import record, replay


class Wrap(NamedTuple):
    """A value is brought into [low, low + period)."""

    low: float
    period: float


def parts_of(outputs: Sequence[Symbol]) -> list[Symbol]:
    """Every symbol behind the outputs, each after those that it uses."""
    tape = record(outputs)
    return replay(tape._replace(outputs=tuple(range(len(tape.instructions)))))


def cost_of(outputs: Sequence[Symbol]) -> int:
    """The number of operations behind the outputs, once sines and the like are spelt out."""
    spelt_out = record(replay(record(outputs), formulas=FORMULAS))
    return sum(bool(each.args) for each in spelt_out.instructions)


def as_formula(outputs: Sequence[Symbol]) -> Callable[[Sequence[Symbol]], list[Symbol]]:
    """The function that computes these outputs from other inputs."""
    return partial(replay, record(outputs))


def inputs_of(outputs: Sequence[Symbol]) -> set[int]:
    return {cast(int, each.value) for each in parts_of(outputs) if each.op == "input"}


def constants_of(outputs: Sequence[Symbol]) -> list[float]:
    return [each.number for each in parts_of(outputs) if each.number is not None]


def has_a_factor_zero(outputs: Sequence[Symbol]) -> bool:
    products = (each for each in parts_of(outputs) if each.op == "mul")
    return any(factor.number == 0 for each in products for factor in each.args)


def functions_of_one_input(outputs: Sequence[Symbol], row: int) -> list[Symbol]:
    """All that is computed from this input alone, and then put out or combined with another."""
    parts, inputs = parts_of(outputs), dict[bytes, set[object]]()
    for each in parts:
        own = {each.value} if each.op == "input" else set()
        inputs[each.key] = own.union(*(inputs[arg.key] for arg in each.args))
    combined = [arg for each in parts if inputs[each.key] - {row} for arg in each.args]
    handed_on = {each.key for each in [*combined, *outputs]}
    return [each for each in parts if each.key in handed_on and inputs[each.key] == {row}]


def own_wraps(outputs: Sequence[Symbol]) -> dict[int, Wrap]:
    """The outputs that end with a %, or that copy a coordinate which does."""
    wraps = {}
    for axis, output in enumerate(outputs):
        unshifted, shift = _without_offset(output)
        if period := modulus_of(unshifted):
            wraps[axis] = Wrap(shift, period)
    copies = {axis: output.value for axis, output in enumerate(outputs) if output.op == "input"}
    return wraps | {axis: wraps[old] for axis, old in copies.items() if old in wraps}


def jump_of(output: Symbol) -> float | None:
    """The amount by which a value jumps, if it is a % or an arctan2, plus any constant."""
    unshifted, _ = _without_offset(output)
    return math.tau if unshifted.op == "atan2" else modulus_of(unshifted)


def modulus_of(value: Symbol) -> float | None:
    """The m of a value that is `x % m`."""
    if value.op == "modulo":
        return value.args[1].number
    return 1.0 if value.op == "fraction" else None


def without_shifts(value: Symbol, period: float) -> Symbol:
    """The value before a final `if u > 1: u -= 1` or the like, which a wrap would repeat."""
    if value.op != "select":
        return value
    before = without_shifts(value.args[2], period)
    unshifted, shift = _without_offset(value.args[1])
    return before if abs(shift) == period and unshifted.key == before.key else value


def _without_offset(value: Symbol) -> tuple[Symbol, float]:
    """The x and the c of `x + c`."""
    if value.op in ("add", "sub") and (offset := value.args[1].number) is not None:
        return value.args[0], offset if value.op == "add" else -offset
    return value, 0.0
