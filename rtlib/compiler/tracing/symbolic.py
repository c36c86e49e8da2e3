"""Tracing a user's function, and proving on its symbols that it remembers nothing."""

import math
from collections.abc import Callable
from functools import partial
from typing import NamedTuple, cast

from ..intake.conventions import Convention, Params
from ..intake.functions import Function, is_raised_by_user
from ..intake.identity import Inventory
from ..intake.randomness import Numbered
from ..intake.reference import HasMemory, without_hidden_noise
from ..values.arrays import objects, wrapped
from ..values.paths import Path, branch, follow, trace, with_path
from ..vector import noise
from ..vector.symbols import Kind, Operand, Symbol, Untraceable, is_nan, real
from ..vector.tape import input_symbol
from .proxies import SymbolicCopier


class SymbolicFunction:
    """Calls a fresh copy of the function on symbols. It is the twin of `PlainFunction`."""

    def __init__(
        self, function: Function, convention: Convention, dim: int, kind: type[SymbolicCopier]
    ) -> None:
        self._function, self._convention, self._dim = function, convention, dim
        self._inputs = [input_symbol(row) for row in range(convention.inputs(dim))]
        self._draws = Numbered(self._draw)
        copier = kind(self._draws.source)
        self._callable = copier.function(function.frozen)
        self._params = cast(Params, copier.copy(function.params_for(convention)))

    def __call__(self, other_noise: bool = False) -> list[Operand]:
        """The results, followed by the Fault."""
        here = branch.get()
        here.is_taken, here.fault = ~is_nan(*self._inputs[: self._dim]), real(0)
        self._bits = input_symbol(len(self._inputs) + other_noise, Kind.WORD)
        self._draws.restart(0)
        args, keywords = self._convention.arguments(
            self._inputs, self._params, lambda state: wrapped(objects(state))
        )
        try:
            results = self._function.results(self._callable(*args, **keywords), self._dim)
        except Exception as error:
            if self._function.role == "test" or not is_raised_by_user(error):
                raise
            results = [math.nan] * self._function.outputs(self._dim)  # here the orbit is lost
        return [*results, here.fault]

    def _draw(self, kind: str, place: int) -> Symbol:
        if branch.get().depth:  # every round would get the same number
            raise Untraceable("it draws random numbers in a loop whose rounds depend on the point")
        return noise.draw(kind, self._bits, place)

    def memory(self) -> Inventory:
        return Inventory({self._function.name: self._callable, "params": self._params})


class Leftover(NamedTuple):
    """A path through the ifs, and the globals or attributes in which it leaves something behind."""

    path: Path
    places: list[str]


def trace_function(
    function: Function, convention: Convention, dim: int, copier: type[SymbolicCopier]
) -> tuple[list[Operand], list[Symbol]]:
    """The function's results as symbols, followed by its Fault; and the condition for each path.

    What a path leaves behind is harmless if it is only scratch space. Two things prove that: a
    second call leaves the same, and no path gives other results afterwards.
    """
    fresh_copy = partial(SymbolicFunction, function, convention, dim, copier)
    conditions: list[Symbol] = []
    leftovers: dict[str, Leftover] = {}  # one for each different thing that is left

    def one_path() -> list[Operand]:
        copy = fresh_copy()
        untouched = copy.memory()
        results, path = without_hidden_noise(function, lambda: with_path(copy))
        conditions.append(branch.get().is_taken)
        if places := untouched.changes(after := copy.memory()):
            leftovers.setdefault(after.outline(places), Leftover(path, places))
            copy()
            if changed_again := after.changes(copy.memory()):
                raise HasMemory(function, changed_again)
        return results

    results = trace(one_path)
    for leftover in leftovers.values():
        later = trace(partial(_call_after, leftover.path, fresh_copy))
        if Inventory({"": results}).changes(Inventory({"": later})):
            raise HasMemory(function, leftover.places)
    return results, conditions


def _call_after(path: Path, fresh_copy: Callable[[], SymbolicFunction]) -> list[Operand]:
    """The results of a copy that an earlier call has sent down this path."""
    copy = fresh_copy()
    follow(path, lambda: copy(other_noise=True))
    return copy()
