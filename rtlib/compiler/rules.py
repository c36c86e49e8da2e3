"""A user's function in compiled form, and all that is known about it."""

import math
from collections.abc import Sequence
from functools import cached_property

import numpy as np

from .fallback import routines
from .fallback.routines import Shape
from .intake import identity
from .intake.conventions import Params, named_params
from .intake.functions import PlainFunction
from .intake.identity import Inventory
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


class PointFunction:
    """A compiled function of a few numbers, which can be applied to symbols or to points."""

    inputs: int  # how many numbers it takes

    def __call__(self, inputs: Sequence[Symbol], noise: Symbol | None = None) -> list[Symbol]:
        """The symbols of the outputs. A noisy function also needs 64 random bits."""
        raise NotImplementedError

    def apply(self, points: np.ndarray, bits: np.ndarray | None = None) -> np.ndarray:
        """The outputs for each row of `points`, or NaN where the function fails.

        Without `bits`, all points have the same noise.
        """
        if bits is None:
            bits = np.full(len(points), noise.GOLDEN, np.uint64)
        with failures.allowing_failures():
            return self._program.apply(np.column_stack([points, bits.view(float)]))

    @cached_property
    def _program(self) -> Program:
        inputs = [input_symbol(row) for row in range(self.inputs)]
        bits = input_symbol(self.inputs, Kind.WORD)
        return Program([real(output) for output in self(inputs, bits)])

    def __getstate__(self) -> dict[str, object]:
        """Machine code stays behind when this is sent to another process."""
        return {k: v for k, v in vars(self).items() if not isinstance(v, Routine | Address)}


class Rule(PointFunction):
    """A user's function in compiled form.

    Attributes:
        function: What it was compiled from.
        convention: How that function is called.
        dim: The number of coordinates. Its `inputs` are those, and perhaps the time.
        digest: Of its trace or, if it has none, of all the code and data that it can reach. It is
            the same in every Python and on every machine.
        noisy: Whether it draws random numbers.
        slowness: Why it is not vector code, or else "".
        in_python: Whether Python itself runs it, which is slowest.
        can_fail: False if it is straight arithmetic, which takes equally long at every point and
            raises no exception. Any other rule should get NaN in place of an orbit that has ended.
    """

    digest: str
    noisy = in_python = False
    can_fail = True
    slowness = ""

    def __init__(self, plain: PlainFunction) -> None:
        self.function, self.convention, self.dim = plain.function, plain.convention, plain.dim
        self.inputs = self.convention.inputs(self.dim)

    def __str__(self) -> str:
        return str(self.function)

    def named_params(self) -> dict[str, object]:
        function = self.function
        return named_params(function.frozen, self.convention, self.dim, function.params)

    def formulas(self) -> list[Symbol]:
        """The symbols of its outputs if it is traced, and otherwise none."""
        return []


class Traced(Rule):
    """A function that was run on symbols, so that the kernel can inline its operations.

    Attributes:
        with_fault: The tape of its outputs, which end with its Fault if it can fail.
        paths: The tape that says, for each path through its ifs, whether a point takes it.
    """

    def __init__(self, plain: PlainFunction, copier: type[SymbolicCopier]) -> None:
        super().__init__(plain)
        convert = flag if self.function.role == "test" else real
        (*results, fault), paths = trace_function(self.function, self.convention, self.dim, copier)
        self.paths = record(paths)
        self.can_fail = real(fault).number != 0
        outputs = [*map(convert, results), *[real(fault)] * self.can_fail]
        self.with_fault: Tape = record(outputs)
        if len(self.with_fault.instructions) > MAX_OPERATIONS:
            raise Untraceable(f"it takes more than {MAX_OPERATIONS} operations")
        self.digest = identity.digest(each.key.hex() for each in outputs)
        self.noisy = any(each.op in noise.FORMULAS for each in self.with_fault.instructions)

    def __call__(self, inputs: Sequence[Symbol], noise: Symbol | None = None) -> list[Symbol]:
        if self.can_fail and self.inputs > self.dim:  # no loop runs at a point that is NaN
            inputs = [select(is_nan(inputs[-1]), math.nan, inputs[0]), *inputs[1:]]
        outputs = replay(self.with_fault, [*inputs, word(0) if noise is None else noise])
        if not self.can_fail:
            return outputs
        *outputs, fault = outputs
        if not self.function.may_be_undefined:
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

    def formulas(self) -> list[Symbol]:
        return replay(self.with_fault)[: self.function.outputs(self.dim)]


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
        super().__init__(plain)
        self.slowness, self.in_python, self._params = slowness, in_python, params
        self._point = point[: self.inputs]
        inventory, self._values = self._examined()
        self.digest, self.noisy = inventory.digest, inventory.noisy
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
            return routines.with_numba(plain, self.digest, self._params, self._shape)
        values = plain.values_or_nan(self._point)
        if not np.allclose(values, self._values, equal_nan=True):
            raise ValueError(
                f"{self.function} gives other values after it is sent to another process. Let its "
                "helpers return what they compute, and not leave it in shared variables"
            )
        return routines.in_python(plain, self._shape, self._point, values)

    def __call__(self, inputs: Sequence[Symbol], noise: Symbol | None = None) -> list[Symbol]:
        if not self.function.is_copy and self._examined()[0].digest != self.digest:
            raise ValueError(f"{self.function} or its data has changed: make its map or set anew")
        bits = [word(0) if noise is None else noise] if self.noisy else []
        name = f"{self.digest} {self.convention} {Inventory({'': self._params}).digest}"
        outputs = self._routine.call([*inputs, *bits], name=name)
        return [outputs[0] > 0] if self.function.role == "test" else outputs
