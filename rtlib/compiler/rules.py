"""A user's function in compiled form, and all that is known about it."""

import math
from collections.abc import Sequence
from functools import cached_property
from typing import NamedTuple, NotRequired, TypedDict

import numpy as np

from .fallback import routines
from .fallback.routines import Shape
from .intake import identity
from .intake.conventions import Convention, Params, named_params
from .intake.functions import Function, PlainFunction
from .intake.identity import Inventory
from .intake.old_digests import source_digest
from .tracing.proxies import SymbolicCopier
from .tracing.symbolic import trace_function
from .vector import failures, noise
from .vector.program import Program, Routine
from .vector.symbols import (
    Address,
    Kind,
    Symbol,
    Untraceable,
    flag,
    is_flag,
    is_nan,
    real,
    select,
    word,
)
from .vector.tape import Tape, input_symbol, record, replay

MAX_OPERATIONS = 20_000  # in a trace; compiling so many takes several seconds


class Fingerprint(TypedDict):
    """How a file identifies a function. docs/reference/files.md explains the digests."""

    name: str
    code: str | None
    meaning: NotRequired[str]
    details: NotRequired[str]
    source: NotRequired[str]


class Step(NamedTuple):
    """The symbols for one step of a map.

    Attributes:
        image: Where it ends.
        duration: How long it lasts, if that is known.
        roughness: For an integrator with fixed substeps, a number that is large where they are too
            long. It only ranks the points.
    """

    image: list[Symbol]
    duration: Symbol | None = None
    roughness: Symbol | None = None


class Rule:
    """A compiled function from a few numbers to a few more, and all that is known about it.

    Attributes:
        function: The user's function that it was compiled from.
        convention: How that function is called.
        dim: The number of coordinates.
        identity: A digest of what it computes, the same in every Python and on every machine.
        noisy: Whether it draws random numbers.
        details: For an untraced function, a digest of all that it can reach. It is then the
            better guide, and `identity` is the digest that release 1.1.0 made.
        source: For a traced function, the `identity` that it would have if it were not. Release
            1.1.0 traced fewer functions, and its files know the others by this.
        slowness: Why it is not vector code, or else "".
        in_python: Whether Python itself runs it, which is slowest.
        tolerance: The error that it may make, if it integrates a flow.
        has_roughness: Whether its `Step` has one.
        can_fail: False if it is straight arithmetic, which takes equally long at every point and
            raises no exception. Any other rule should get NaN in place of an orbit that has ended.
    """

    identity: str
    noisy = in_python = has_roughness = False
    can_fail = True
    slowness = details = source = ""
    tolerance = 0.0

    def __init__(self, function: Function, convention: Convention, dim: int) -> None:
        self.function, self.convention, self.dim = function, convention, dim

    def __str__(self) -> str:
        return str(self.function)

    def __call__(self, inputs: Sequence[Symbol], noise: Symbol | None = None) -> list[Symbol]:
        """The symbols of the outputs. A noisy rule also needs the step's 64 random bits."""
        raise NotImplementedError

    def step(self, point: Sequence[Symbol], noise: Symbol, time_left: Symbol) -> Step:
        """All that a map's rule knows about one step. A flow may end it after `time_left`."""
        return Step(self(point, noise))

    @property
    def inputs(self) -> int:
        """How many numbers it takes: the coordinates, and for some fields the time."""
        return self.convention.inputs(self.dim)

    @property
    def is_flow(self) -> bool:
        """Whether it integrates a field, as a section does too."""
        return self.tolerance > 0

    @property
    def compilation(self) -> str:
        return self.slowness or "traced into vector code"

    def fingerprint(self) -> Fingerprint:
        function = self.function
        found = Fingerprint(name=function.name, code=function.bytecode, meaning=self.identity)
        if self.details:
            found["details"] = self.details
        if self.source:
            found["source"] = self.source
        return found

    def named_params(self) -> dict[str, object]:
        function = self.function
        return named_params(function.frozen, self.convention, self.dim, function.params)

    def apply(self, points: np.ndarray, bits: np.ndarray | None = None) -> np.ndarray:
        """The outputs for each row of `points`, or NaN where a step fails.

        Without `bits`, all points have the same noise.
        """
        if bits is None:
            bits = np.full(len(points), noise.GOLDEN, np.uint64)
        with failures.allowing_failures():
            return self._program.apply(np.column_stack([points, bits.view(float)]))

    def constants(self) -> list[float]:
        """The numbers that are known to occur in it, besides its parameters."""
        return []

    def tape(self) -> Tape | None:
        """Its operations, if it is traced."""
        return None

    def own_wraps(self) -> dict[int, tuple[float, float]]:
        """For each output that it is known to wrap itself, with %, the low end and the period."""
        return {}

    @cached_property
    def _program(self) -> Program:
        inputs = [input_symbol(row) for row in range(self.inputs)]
        bits = input_symbol(self.inputs, Kind.WORD)
        return Program([real(output) for output in self(inputs, bits)])

    def __getstate__(self) -> dict[str, object]:
        """Machine code stays behind when a rule is sent to another process."""
        return {k: v for k, v in vars(self).items() if not isinstance(v, Routine | Address)}


class Traced(Rule):
    """A function that was run on symbols, so that the kernel can inline its operations.

    Attributes:
        with_fault: The tape of its outputs, which end with its Fault if it can fail.
        paths: The tape that says, for each path through its ifs, whether a point takes it.
    """

    def __init__(self, plain: PlainFunction, copier: type[SymbolicCopier]) -> None:
        super().__init__(plain.function, plain.convention, plain.dim)
        convert = flag if self.function.role == "test" else real
        (*results, fault), paths = trace_function(self.function, self.convention, self.dim, copier)
        self.paths = record(paths)
        self.can_fail = real(fault).number != 0
        outputs = [*map(convert, results), *[real(fault)] * self.can_fail]
        self.with_fault: Tape = record(outputs)
        if len(self.with_fault.instructions) > MAX_OPERATIONS:
            raise Untraceable(f"it takes more than {MAX_OPERATIONS} operations")
        self.identity = identity.digest(each.key.hex() for each in outputs)
        self.source = source_digest(self.function.frozen) or ""
        self.noisy = any(each.op in noise.FORMULAS for each in self.with_fault.instructions)

    def __call__(self, inputs: Sequence[Symbol], noise: Symbol | None = None) -> list[Symbol]:
        if self.can_fail and self.inputs > self.dim:  # no loop runs at a point that is NaN
            inputs = [select(is_nan(inputs[-1]), math.nan, inputs[0]), *inputs[1:]]
        outputs = replay(self.with_fault, [*inputs, word(0) if noise is None else noise])
        if not self.can_fail:
            return outputs
        *outputs, fault = outputs
        # An integrator tries points that it then rejects, where a field may be undefined.
        if self.function.role != "field":
            reporter = Symbol("constant", kind=Kind.WORD, value=self._reporter)
            fault = Symbol("report", (reporter, select(is_nan(*inputs), -1.0, fault), *inputs))
        is_sound = fault == 0  # an orbit that was lost stays so, and is not reported again
        return [is_sound & u if is_flag(u) else select(is_sound, u, math.nan) for u in outputs]

    @cached_property
    def _reporter(self) -> Address:
        return routines.fault_reporter(PlainFunction(self.function, self.convention, self.dim))

    def count(self, op: str) -> int:
        """How often this operation occurs."""
        return sum(each.op == op for each in self.with_fault.instructions)

    def tape(self) -> Tape:
        return self.with_fault._replace(
            outputs=self.with_fault.outputs[: self.function.outputs(self.dim)]
        )

    def constants(self) -> list[float]:
        values = (each.value for each in self.with_fault.instructions if each.op == "constant")
        return [value for value in values if isinstance(value, float)]

    def own_wraps(self) -> dict[int, tuple[float, float]]:
        wraps, outputs = {}, replay(self.tape())
        for axis, output in enumerate(outputs):
            low = 0.0
            if output.op in ("add", "sub") and output.args[1].number is not None:
                low = output.args[1].number * (1 if output.op == "add" else -1)
                output = output.args[0]
            if output.op == "fraction":
                wraps[axis] = low, 1.0
            elif output.op == "modulo" and output.args[1].number:
                wraps[axis] = low, output.args[1].number
        copies = {axis: output.value for axis, output in enumerate(outputs) if output.op == "input"}
        return wraps | {axis: wraps[old] for axis, old in copies.items() if old in wraps}


class Untraced(Rule):
    """A function that the kernel calls for one orbit at a time, through numba or `in_python`.

    Args:
        plain: The function, and how it is called.
        point: Its first trial point.
        params: The parameters for numba.
        bare: Whether it returns one number that is in no tuple or array.
    """

    def __init__(
        self,
        plain: PlainFunction,
        point: np.ndarray,
        params: Params,
        bare: bool,
        slowness: str,
        in_python: bool = False,
    ) -> None:
        super().__init__(plain.function, plain.convention, plain.dim)
        self.slowness, self.in_python, self._params = slowness, in_python, params
        self._point = point[: self.inputs]
        inventory, self._values = self._examined()
        self.details, self.noisy = inventory.digest, inventory.noisy
        self.identity = source_digest(self.function.frozen) or self.details
        outputs = self.function.outputs(self.dim)
        self._shape = Shape(self.inputs, outputs, bare, self.noisy, inventory.raises)
        _ = self._routine  # compile now, so that a failure shows

    def _examined(self) -> tuple[Inventory, np.ndarray]:
        """Call the function at its point, so that its scratch space always holds the same."""
        plain = PlainFunction(self.function, self.convention, self.dim)
        untouched, values = plain.memory(), plain.values_or_nan(self._point)
        inventory, after = self.function.inventory(whole=True), plain.memory().values
        in_function = (path for path in untouched.values if path in inventory.values)
        inventory.values |= {path: after[path] for path in in_function if path in after}
        return inventory, values

    @cached_property
    def _routine(self) -> Routine:
        plain = PlainFunction(self.function, self.convention, self.dim)
        if not self.in_python:
            return routines.with_numba(plain, self.details, self._params, self._shape)
        values = plain.values_or_nan(self._point)
        if not np.allclose(values, self._values, equal_nan=True):
            raise ValueError(
                f"{self.function} gives other values after it is sent to another process. Let its "
                "helpers return what they compute, and not leave it in shared variables"
            )
        return routines.in_python(plain, self._shape, self._point, values)

    def __call__(self, inputs: Sequence[Symbol], noise: Symbol | None = None) -> list[Symbol]:
        if not self.function.is_copy and self._examined()[0].digest != self.details:
            raise ValueError(f"{self.function} or its data has changed: make its map or set anew")
        bits = [word(0) if noise is None else noise] if self.noisy else []
        name = f"{self.details} {self.convention} {Inventory({'': self._params}).digest}"
        outputs = self._routine.call([*inputs, *bits], name=name)
        return [outputs[0] > 0] if self.function.role == "test" else outputs
