"""Routines for functions that cannot be traced. They take one orbit at a time."""

import ctypes
import random
import re
import threading
import types
import warnings
from collections.abc import Callable
from typing import NamedTuple

import numba
import numpy as np

from .assembly import ROW, WIDE
from .conventions import Convention, Params
from .copies import Copier
from .program import SIGNATURE, Routine
from .symbols import Address

# Numba cannot unpack *args or **kwargs, so the call is generated as source code. The function is
# not called for a lost orbit (NaN), since a loop that waits for convergence would never end.
EACH_ORBIT = """
def run(inputs, outputs, settings, lanes):
    numbers = carray(settings, {settings})
    for lane in range(lanes):
        {inputs}, = {loads},
        {outputs}, = {nothing},
        if not ({lost}):
            {seeding}
            try:
                {results} = function({arguments})
                {outputs}, = {floats},
            except Exception:
                pass
        {stores}, = {outputs},
    for lane in range(lanes, (lanes + {wide} - 1) & -{wide}):
        {stores}, = {last},
"""
SEEDING = "seed = carray(inputs, {size}).view(np.uint64)[{at} + lane] >> np.uint64(32)"
SEEDING += "; np.random.seed(seed); random.seed(seed ^ np.uint64(1 << 31))"

_COMPILED: dict[tuple[str, str], Address] = {}
_COMPILING = threading.Lock()


class Shape(NamedTuple):
    """How many numbers a function takes and gives, and whether it gives a bare one."""

    inputs: int
    outputs: int
    bare: bool
    noisy: bool


class NumbaCopier(Copier):
    def finish(self, copy: types.FunctionType) -> object:
        return numba.njit(copy, forceinline=True, error_model="numpy", no_cfunc_wrapper=True)


class _Code(str):
    """A piece of source code among the values of arguments."""


def with_numba(
    function: Callable[..., object],
    identity: str,
    convention: Convention,
    params: Params,
    shape: Shape,
) -> Routine:
    """Compile the function. Its parameters are settings, so new values compile nothing."""
    writer = _ArgumentWriter()
    inputs = [_Code(f"x{k}") for k in range(shape.inputs)]
    outputs = [f"y{k}" for k in range(shape.outputs)]
    results = [f"r{k}" for k in range(shape.outputs)]
    args, keywords = convention.arguments(
        inputs, params, lambda state: _Code(f"np.array({writer(tuple(state))})")
    )
    code = [*map(writer, args), *(f"{name}={writer(v)}" for name, v in keywords.items())]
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
        arguments=", ".join(code),
        floats=", ".join(f"np.float64({name})" for name in results),
        stores=", ".join(f"outputs[{k * ROW} + lane]" for k in range(shape.outputs)),
        last=", ".join(f"outputs[{k * ROW} + lanes - 1]" for k in range(shape.outputs)),
        wide=WIDE,
    )
    key = identity, source + repr(writer.scope)
    with _COMPILING:
        if key not in _COMPILED:
            _COMPILED[key] = _compile(source, writer.scope, function)
    return Routine(_COMPILED[key], np.array(writer.numbers, float), shape.outputs)


def _compile(source: str, scope: dict[str, object], function: Callable[..., object]) -> Address:
    scope = scope | {"np": np, "random": random, "carray": numba.carray, "__name__": __name__}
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
        self.numbers: list[float] = []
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


def in_python(evaluate: Callable[[np.ndarray, int], np.ndarray], shape: Shape) -> Routine:
    """Call `evaluate(inputs, noise)` from machine code. An exception loses the orbit."""
    lock = threading.Lock()  # the function may keep things between its lines

    def rows_at(address: int, count: int) -> np.ndarray:
        pointer = ctypes.cast(address, ctypes.POINTER(ctypes.c_double))
        return np.ctypeslib.as_array(pointer, (count, ROW))

    def run(inputs_at: int, outputs_at: int, settings: int, lanes: int) -> None:
        outputs = rows_at(outputs_at, shape.outputs)
        outputs[:] = np.nan
        inputs = rows_at(inputs_at, shape.inputs + shape.noisy)
        with lock:
            for lane in np.flatnonzero(~np.isnan(inputs[: shape.inputs, :lanes]).any(axis=0)):
                noise = int(inputs[-1].view(np.uint64)[lane]) if shape.noisy else 0
                try:
                    outputs[:, lane] = evaluate(inputs[: shape.inputs, lane], noise)
                except Exception:
                    continue

    callback = SIGNATURE(run)
    code = Address(ctypes.cast(callback, ctypes.c_void_p).value or 0, callback)
    return Routine(code, np.zeros(1), shape.outputs)
