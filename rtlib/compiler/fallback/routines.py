"""Routines for functions that cannot be traced. They take one orbit at a time."""

import ctypes
import random
import re
import threading
import warnings
from collections.abc import Callable
from functools import partial
from typing import NamedTuple

import numba
import numpy as np

from ..intake.conventions import Params
from ..intake.functions import PlainFunction, describe_error, is_raised_by_user
from ..intake.reference import HasMemory, global_generator_state, repeatable_values
from ..tracing import loops
from ..values.paths import Fault
from ..vector import failures, intrinsics
from ..vector.intrinsics import SIGNATURE
from ..vector.layout import ROW, WIDE
from ..vector.notices import compiling
from ..vector.program import Routine
from ..vector.symbols import Address
from .jitting import NumbaCopier

# Numba cannot unpack *args or **kwargs, so the call is generated as source code. The function is
# not called for a lost orbit (NaN), since a loop that waits for convergence would never end. Numba
# cannot say which exception it has caught, so Python is then asked about that orbit.
EACH_ORBIT = """
def run(inputs, outputs, settings, lanes):
    numbers = carray(settings, {settings})
    for lane in range(lanes):
        {inputs}, = {loads},
        {outputs}, = {nothing},
        failed = False
        if not ({lost}):
            {seeding}
            try:
                {results} = function({arguments})
                {outputs}, = {floats},
                failed = {complex}
            except Exception:
                failed = True
        {stores}, = {outputs},
        if failed:
            own_inputs, own_outputs = carray(inputs, {row})[lane:], carray(outputs, {row})[lane:]
            call(numbers.view(np.int64)[0], own_inputs, own_outputs, numbers, 1)
    for lane in range(lanes, (lanes + {wide} - 1) & -{wide}):
        {stores}, = {last},
"""
SEEDING = "seed = carray(inputs, {size}).view(np.uint64)[{at} + lane] >> np.uint64(32)"
SEEDING += "; np.random.seed(seed); random.seed(seed ^ np.uint64(1 << 31))"

UNDEFINED = ArithmeticError, IndexError, ValueError  # what a point out of range can raise
CALLS_PER_PROBE = 32  # so that the probe costs 3 % at most

_COMPILED: dict[tuple[str, str], Address] = {}
_COMPILING = threading.Lock()


class Shape(NamedTuple):
    """What a routine must know of a function.

    Attributes:
        inputs: How many numbers it takes.
        outputs: How many it gives.
        bare: Whether it gives one number that is in no tuple or array.
        noisy: Whether it draws random numbers.
        raises: Whether it has a `raise` or an `assert` of its own.
    """

    inputs: int
    outputs: int
    bare: bool
    noisy: bool
    raises: bool


class _Code(str):
    """A piece of source code among the values of arguments."""


def with_numba(plain: PlainFunction, identity: str, params: Params, shape: Shape) -> Routine:
    """Compile the function. Its parameters are settings, so new values compile nothing."""
    writer, convention = _ArgumentWriter(), plain.convention
    inputs = [_Code(f"x{k}") for k in range(shape.inputs)]
    outputs = [f"y{k}" for k in range(shape.outputs)]
    results = [f"r{k}" for k in range(shape.outputs)]
    args, keywords = convention.arguments(
        inputs, params, lambda state: _Code(f"np.array({writer(tuple(state))})")
    )
    spelt = [*map(writer, args), *(f"{name}={writer(v)}" for name, v in keywords.items())]
    seeding = SEEDING.format(size=(shape.inputs + 1) * ROW, at=shape.inputs * ROW)
    source = EACH_ORBIT.format(
        settings=len(writer.numbers),
        inputs=", ".join(inputs),
        loads=", ".join(f"inputs[{k * ROW} + lane]" for k in range(shape.inputs)),
        outputs=", ".join(outputs),
        nothing=", ".join(["np.nan"] * shape.outputs),
        lost=" | ".join(f"({name} != {name})" for name in inputs),
        seeding=seeding if shape.noisy else "",
        results=", ".join(results) + ("" if shape.bare else ","),
        arguments=", ".join(spelt),
        floats=", ".join(f"np.float64(({name} * 1.0).real)" for name in results),
        stores=", ".join(f"outputs[{k * ROW} + lane]" for k in range(shape.outputs)),
        last=", ".join(f"outputs[{k * ROW} + lanes - 1]" for k in range(shape.outputs)),
        complex=" | ".join(f"(({name} * 1.0).imag != 0)" for name in results),
        row=ROW,
        wide=WIDE,
    )
    key = identity, source + repr(writer.scope)
    with _COMPILING:
        if key not in _COMPILED:
            _COMPILED[key] = _compile(source, writer.scope, plain.function.frozen)
    second_opinion = _callback(partial(_after_numba_failed, plain, shape), shape, pad=False)
    settings = np.array(writer.numbers, float)
    settings.view(np.int64)[0] = second_opinion.address
    code = Address(_COMPILED[key].address, (_COMPILED[key], second_opinion))
    return Routine(code, settings, shape.outputs)


@compiling("your function with numba")
def _compile(source: str, scope: dict[str, object], function: Callable[..., object]) -> Address:
    scope = scope | {"np": np, "random": random, "carray": numba.carray, "__name__": __name__}
    scope["call"] = intrinsics.run
    pointer = numba.types.CPointer(numba.float64)
    signature = numba.void(pointer, pointer, pointer, numba.int64)
    try:
        exec(source, scope := scope | {"function": NumbaCopier().function(function)})
        with warnings.catch_warnings(action="ignore", category=numba.NumbaWarning):
            compiled = numba.cfunc(signature, error_model="numpy")(scope["run"])
    except Exception as error:
        raise ValueError(_summary(error)) from None
    return Address(compiled.address, compiled)


class _ArgumentWriter:
    """Writes an argument as source code that reads its numbers from the settings."""

    def __init__(self) -> None:
        self.numbers: list[float] = [0.0]  # the first setting is the address of a callback
        self.scope: dict[str, object] = {}

    def __call__(self, value: object) -> str:
        if isinstance(value, _Code):
            return value
        if isinstance(value, tuple):
            items = "".join(f"{self(item)}, " for item in value)
            return f"{self._named(type(value)) if hasattr(value, '_make') else ''}({items})"
        if isinstance(value, dict):  # a record, which is indexed by name as a dict is
            fields = np.dtype([(name, float, np.shape(item)) for name, item in value.items()])
            flat = np.concatenate([np.ravel(item) for item in value.values()])
            return f"{self(flat.astype(float))}.view({self._named(fields)})[0]"
        first, array = len(self.numbers), np.asarray(value)
        self.numbers += array.ravel().tolist()
        if not array.ndim:
            return f"np.{array.dtype.type.__name__.replace('bool', 'bool_')}(numbers[{first}])"
        code = f"numbers[{first}:{len(self.numbers)}]"
        code += f".reshape({array.shape})" if array.ndim > 1 else ""
        return code if array.dtype == float else f"{code}.astype(np.int64)"

    def _named(self, value: object) -> str:
        self.scope[name := f"kind{len(self.scope)}"] = value
        return name


def _summary(error: Exception) -> str:
    """The cause and the offending line, out of numba's page of text."""
    text = re.sub(r"\x1b\[\d*m", "", str(error))
    lines = [line.strip() for line in text.splitlines() if line.strip()]
    cause = next((line for line in lines if not line.startswith("Failed in")), repr(error))
    where = [above for above, mark in zip(lines, lines[1:], strict=False) if mark == "^"]
    return cause[:120].rstrip(".:") + (f", in `{where[0]}`" if where else "")


def in_python(
    plain: PlainFunction, shape: Shape, probe: np.ndarray, expected: np.ndarray
) -> Routine:
    """Call the function in Python, from machine code.

    Its branches cannot all be tried beforehand, and a rare one may leave a memory. So the function
    is asked again and again about the point `probe`, where it must always give `expected`.
    """
    untouched, calls = plain.memory(), 0

    def evaluate(points: np.ndarray, bits: list[int]) -> list[np.ndarray]:
        nonlocal calls
        found, calls = _evaluate(plain, points, bits), calls + len(points)
        if calls >= CALLS_PER_PROBE:
            calls = 0
            if not np.array_equal(plain.values_or_nan(probe), expected, equal_nan=True):
                raise HasMemory(plain.function, untouched.changes(plain.memory()))
        return found

    return Routine(_callback(evaluate, shape, pad=True), np.zeros(1), shape.outputs)


def _evaluate(plain: PlainFunction, points: np.ndarray, bits: list[int]) -> list[np.ndarray]:
    """The user's own `raise` loses the orbit. Any other exception is a fault in the function."""
    function, generator_before, found = plain.function, global_generator_state(), []
    for point, noise in zip(points, bits, strict=True):
        try:
            found.append(plain(point, noise))
        except Exception as error:
            found.append(np.full(function.outputs(plain.dim), np.nan))
            is_undefined = function.may_be_undefined and isinstance(error, UNDEFINED)
            if function.role == "test" or not (is_undefined or is_raised_by_user(error)):
                _note_failure(plain, point, describe_error(error))
    if global_generator_state() != generator_before:
        for point, noise in zip(points, bits, strict=True):
            repeatable_values(plain, point, noise)
    return found


def _after_numba_failed(
    plain: PlainFunction, shape: Shape, points: np.ndarray, bits: list[int]
) -> list[np.ndarray]:
    """Python's answer for one point. Its noise is not numba's, so a noisy orbit stays lost."""
    found = _evaluate(plain, points, bits)
    if not shape.noisy:
        return found
    if not shape.raises:  # it is a fault, so look for draws with which Python fails too
        _evaluate(plain, points.repeat(1000, axis=0), list(range(1000)))
        _note_failure(plain, points[0], ", with an exception inside numba")
    return [np.nan * found[0]]


def fault_reporter(plain: PlainFunction) -> Address:
    """The code that gets a Fault of a traced function and its point, and notes the failure."""
    inputs = plain.convention.inputs(plain.dim)

    def report(inputs_at: int, outputs_at: int, settings: int, lanes: int) -> None:
        rows = _rows_at(inputs_at, 1 + inputs)[:, :lanes].T
        rows = rows[rows[:, 0] > 0]
        if len(rows) and not failures.is_pending():
            fault, point = Fault(rows[0, 0]), rows[0, 1:]
            _note_failure(plain, point, _cause_of(fault, plain, point))

    return _as_machine_code(report, name="fault reporter")


def _cause_of(fault: Fault, plain: PlainFunction, point: np.ndarray) -> str:
    """Python names the line. It may not fail itself, if its noise or its rounding is another."""
    if fault is Fault.ENDLESS_LOOP:
        return f": a loop has not ended after {loops.MAX_ROUNDS:.0e} rounds. Loosen its tolerance"
    try:
        plain(point)
    except Exception as error:
        return describe_error(error)
    return ": an index is out of range" if fault is Fault.BAD_INDEX else ": a variable has no value"


def _note_failure(plain: PlainFunction, point: np.ndarray, cause: str) -> None:
    kind = ValueError if plain.function.role == "test" else failures.StepFailure
    failures.note(kind(f"{plain.function} fails at the point {tuple(point.tolist())}{cause}"))


def _callback(
    evaluate: Callable[[np.ndarray, list[int]], list[np.ndarray]], shape: Shape, pad: bool
) -> Address:
    """Machine code that calls `evaluate(points, bits)`. With `pad`, the spare lanes get NaN."""
    lock = threading.Lock()  # the function may keep things between its lines

    def run(inputs_at: int, outputs_at: int, settings: int, lanes: int) -> None:
        outputs = _rows_at(outputs_at, shape.outputs)
        outputs[:, : ROW if pad else lanes] = np.nan
        inputs = _rows_at(inputs_at, shape.inputs + shape.noisy)[:, :lanes]
        alive = np.flatnonzero(~np.isnan(inputs[: shape.inputs]).any(axis=0))
        bits = inputs[-1, alive].view(np.uint64) if shape.noisy else 0 * alive
        if len(alive) and not failures.is_pending():
            with lock:
                outputs.T[alive] = evaluate(inputs[: shape.inputs, alive].T, bits.tolist())

    return _as_machine_code(run)


def _rows_at(address: int, count: int) -> np.ndarray:
    pointer = ctypes.cast(address, ctypes.POINTER(ctypes.c_double))
    return np.ctypeslib.as_array(pointer, (count, ROW))


def _as_machine_code(run: Callable[[int, int, int, int], None], name: str = "") -> Address:
    def guarded(*args: int) -> None:
        try:
            run(*args)
        except BaseException as error:  # Ctrl-C too, which ctypes would swallow
            failures.note(error)

    callback = SIGNATURE(guarded)
    return Address(ctypes.cast(callback, ctypes.c_void_p).value or 0, callback, name)
