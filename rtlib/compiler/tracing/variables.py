"""The local variables of a loop, taken apart into single numbers and put together again."""

import types
from collections.abc import Callable
from functools import cache
from itertools import product
from typing import NamedTuple, TypeAlias, cast

import numpy as np

from ..intake.identity import Inventory
from ..values.arrays import MAX_WRITABLE_SIZE, SymbolArray, wrapped
from ..values.paths import Fault, fail_if, is_same
from ..vector.complex_numbers import Complex, is_complex
from ..vector.symbols import Symbol, Untraceable

# The key ("u", 2) stands for u[2], and ("u", ASSIGNED) for whether u has a value at all.
Key: TypeAlias = tuple[str | int, ...]
Leaves: TypeAlias = dict[Key, object]
Mutable: TypeAlias = list | np.ndarray
ASSIGNED = "assigned"


class MaybeAssigned(NamedTuple):
    """A variable that only some orbits have given a value."""

    is_assigned: Symbol
    value: object


def read_variable(value: object) -> object:
    """Each use of a loop's variable goes through this, and fails where Python would."""
    if not isinstance(value, MaybeAssigned):
        return value
    fail_if(~value.is_assigned, Fault.UNASSIGNED)
    return value.value


class Variables:
    """The variables that a function shares with the function around it.

    A list or an array that is only changed in place is also written in place, so that any other
    name for it sees the change. One that the loop assigns is put together anew, and so loses any
    other name. If it may have had one, both become read-only, and then nothing can tell.
    """

    def __init__(self, function: types.FunctionType) -> None:
        names, cells = function.__code__.co_freevars, function.__closure__ or ()
        self._function, self._cells = function, dict(zip(names, cells, strict=True))
        self._originals = self._contents()
        self._written, self._rebound = self._originals, set[str]()
        self._shared: dict[str, list[Mutable]] = {}  # what each has shared its memory with
        self.note_changes()
        self.initial, self._inventory = self.read(), Inventory({"loop": function})

    def note_changes(self) -> None:
        """After the user's code has run: which variables has it assigned, or named anew?"""
        contents = self._contents()
        self._note_sharing(contents)
        for name in self._cells:
            if contents.get(name, self) is not self._written.get(name, self):
                self._rebound.add(name)

    def read(self) -> Leaves:
        contents, leaves = self._contents(), Leaves()
        for name in self._cells:
            value, leaves[name, ASSIGNED] = contents.get(name), name in contents
            if isinstance(value, MaybeAssigned):
                leaves[name, ASSIGNED], value = value
            leaves |= _taken_apart(value, (name,)) if name in contents else {}
        return leaves

    def write(self, leaves: Leaves) -> None:
        for name, cell in self._cells.items():
            if name not in self._rebound:
                _refill(self._originals.get(name), leaves, (name,))
            elif (is_assigned := leaves[name, ASSIGNED]) is False:
                del cell.cell_contents
            else:
                value = _put_together(leaves, (name,))
                if name in self._shared:
                    _freeze(name, [*_mutables(value), *self._shared[name]])
                if isinstance(is_assigned, Symbol):
                    value = MaybeAssigned(is_assigned, value)
                cell.cell_contents = value
        self._written = self._contents()

    def restore(self) -> None:
        """Go back to the time before the loop. A change to anything else cannot be undone."""
        for name, cell in self._cells.items():
            if name not in self._rebound:
                _refill(self._originals.get(name), self.initial, (name,))
            elif name in self._originals:
                cell.cell_contents = self._originals[name]
            else:
                del cell.cell_contents
        self._written = self._originals
        if changed := self._inventory.changes(Inventory({"loop": self._function})):
            name = changed[0].split(".")[1]
            raise Untraceable(f"a loop changes something inside `{name}` that cannot be followed")

    def _note_sharing(self, contents: dict[str, object]) -> None:
        for name in contents:
            others = [*self._originals.values(), *(contents[k] for k in contents if k != name)]
            for mine, other in product(_mutables(contents[name]), _mutables(tuple(others))):
                are_arrays = isinstance(mine, np.ndarray) and isinstance(other, np.ndarray)
                if mine is other or are_arrays and np.may_share_memory(mine, other):
                    self._shared.setdefault(name, []).append(other)

    def _contents(self) -> dict[str, object]:
        empty = types.CellType()
        return {name: cell.cell_contents for name, cell in self._cells.items() if cell != empty}


def _mutables(value: object) -> list[Mutable]:
    own: list[Mutable] = [value] if isinstance(value, list | np.ndarray) else []
    is_opened = isinstance(value, list | tuple) and len(value) <= MAX_WRITABLE_SIZE
    return (
        own + [each for item in cast(list, value) for each in _mutables(item)] if is_opened else own
    )


def _freeze(name: str, values: list[Mutable]) -> None:
    for value in values:
        if isinstance(value, list):
            raise Untraceable(f"a loop assigns `{name}` a list that may have another name too")
        value.flags.writeable = False


class Container(NamedTuple):
    """Stands for a list, a tuple, an array or a complex number, whose items have their own keys."""

    kind: type
    shape: tuple[int, ...]


_container = cache(Container)  # so that equal ones are one object


def _taken_apart(value: object, key: Key) -> Leaves:
    if is_complex(value):
        number = Complex.of(value)
        container, items = _container(Complex, (2,)), [number.real, number.imag]
    elif isinstance(value, SymbolArray) and value.dtype == object:
        container, items = _container(SymbolArray, value.shape), list(value.flat)
    elif isinstance(value, list | tuple):
        container, items = _container(type(value), (len(value),)), list(value)
    else:
        return {key: value}
    if len(items) > MAX_WRITABLE_SIZE:
        return {key: value}
    leaves: Leaves = {key: container}
    for k, item in enumerate(items):
        leaves |= _taken_apart(item, (*key, k))
    return leaves


def _put_together(leaves: Leaves, key: Key) -> object:
    if not isinstance(container := leaves[key], Container):
        return container
    items = [_put_together(leaves, (*key, k)) for k in range(np.prod(container.shape))]
    if container.kind is Complex:
        return Complex(*cast(list[float], items))
    if container.kind is SymbolArray:
        return wrapped(np.fromiter(items, object).reshape(container.shape))
    return cast(Callable, getattr(container.kind, "_make", container.kind))(items)


def _refill(value: object, leaves: Leaves, key: Key) -> None:
    if isinstance(value, list | SymbolArray):
        present = _taken_apart(value, key)
        if not all(is_same(leaf, leaves.get(each)) for each, leaf in present.items()):
            value[:] = cast(list, _put_together(leaves, key))
