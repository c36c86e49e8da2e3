"""Compiling a list of symbols to machine code, and calling that code."""

import ctypes
import re
import struct
import threading
from collections.abc import Sequence
from functools import cache, lru_cache

import llvmlite.binding as llvm
import numba
import numpy as np

from . import assembly, bitmaps, elementary, failures, noise
from .intrinsics import SIGNATURE, check_jit
from .layout import NARROW, ROW, TILE, WIDE
from .notices import compiling
from .symbols import Address, Kind, Symbol, word
from .tape import Instruction, Tape, record, replay

_Vector = ctypes.c_double * WIDE
_COMPILING = threading.Lock()  # so that threads which want the same code compile it once


class Routine:
    """Machine code for `run(inputs, outputs, settings, lanes)`, as `assembly` describes it."""

    def __init__(self, code: Address, settings: np.ndarray, outputs: int) -> None:
        self.code, self.settings, self.outputs = code, settings, outputs

    def call(self, inputs: Sequence[Symbol], times: int = 1, name: str = "") -> list[Symbol]:
        """The symbols for a call to this routine from another program.

        With `times`, which must be odd, the routine is applied repeatedly to its own outputs.
        A `name` for what it computes makes the symbols the same in every process.
        """
        return self._results("call", [word(times), *inputs], name)

    def repeat(self, inputs: Sequence[Symbol]) -> list[Symbol]:
        """The symbols for `while inputs[0] > 0: inputs[:outputs] = routine(inputs)`.

        Neighbouring orbits take their turns together, so the routine must leave an orbit that has
        finished as it is. Otherwise its result would depend on those neighbours.
        """
        return self._results("repeat", [word(self.outputs), *inputs])

    def _results(self, op: str, args: Sequence[Symbol], name: str = "") -> list[Symbol]:
        code = Address(self.code.address, self.code, name and f"code of {name}")
        addresses = code, Address(self.settings.ctypes.data, self, name and f"settings of {name}")
        header = [Symbol("constant", kind=Kind.WORD, value=address) for address in addresses]
        call = Symbol(op, (*header, *args), value=self.outputs)
        return [Symbol("result", (call,), value=row) for row in range(self.outputs)]

    def apply(self, inputs: np.ndarray) -> np.ndarray:
        """Run the routine on each row of `inputs`. An integer is passed as its raw bits."""
        run, outputs = SIGNATURE(self.code.address), np.empty((len(inputs), self.outputs))
        tile_inputs, tile_outputs = rows(inputs.shape[1]), rows(self.outputs)
        for first in range(0, len(inputs), TILE):
            tile = inputs[first : first + TILE]
            tile_inputs[:, : len(tile)] = tile.T
            tile_inputs[:, len(tile) :] = tile[-1:].T  # at other points a loop might never end
            run(
                tile_inputs.ctypes.data,
                tile_outputs.ctypes.data,
                self.settings.ctypes.data,
                len(tile),
            )
            outputs[first : first + TILE] = tile_outputs[:, : len(tile)].T
        failures.raise_pending_failure()
        return outputs

    def apply_to_number(self, x: float) -> np.float64:
        """A quicker `apply`, for a routine with one input and one output."""
        inputs, outputs = _Vector(x), _Vector()
        SIGNATURE(self.code.address)(inputs, outputs, self.settings.ctypes.data, 1)
        return np.float64(outputs[0])


def rows(count: int) -> np.ndarray:
    """Zeros, laid out for a routine's inputs or outputs. Each row begins a line of the cache."""
    memory = np.zeros(count * ROW + 8)
    first = -memory.ctypes.data % 64 // 8
    return memory[first : first + count * ROW].reshape(count, ROW)


def runtime_argument(slot: int) -> Symbol:
    """An integer that the caller writes to `settings[slot]` before each call."""
    return Symbol("setting", kind=Kind.WORD, value=slot)


class Program(Routine):
    """The routine that computes `outputs`.

    The caller fills the first `runtime_arguments` settings. The other settings hold the constants,
    so programs that differ only in their constants share their machine code.
    """

    def __init__(
        self, outputs: Sequence[Symbol], runtime_arguments: int = 0, width: int = NARROW
    ) -> None:
        check_jit()
        tape = bitmaps.with_shared_loads(record(outputs))
        code_shape, self._constants = _lift_constants(tape, runtime_arguments)
        with _COMPILING:
            code = _compiled(code_shape, width)
        settings = [0] * runtime_arguments + [_bits(constant) for constant in self._constants]
        super().__init__(code, np.array(settings, np.uint64), len(outputs))


def _lift_constants(tape: Tape, first_slot: int) -> tuple[Tape, list[object]]:
    """Replace each constant by a setting, and list the constants' values.

    Each use gets its own slot. Otherwise two parameters that happen to be equal would share one,
    and give other code than when they differ.
    """
    instructions: list[Instruction] = []
    constants: list[object] = []
    moved: dict[int, int] = {}

    def place_of(old: int) -> int:
        if old in moved:
            return moved[old]
        constant = tape.instructions[old]
        instructions.append(Instruction("setting", (), constant.kind, first_slot + len(constants)))
        constants.append(constant.value)
        return len(instructions) - 1

    for old, instruction in enumerate(tape.instructions):
        if instruction.op != "constant":
            args = tuple(map(place_of, instruction.args))
            moved[old] = len(instructions)
            instructions.append(instruction._replace(args=args))
    outputs = tuple(map(place_of, tape.outputs))
    return Tape(tuple(instructions), outputs), constants


def _bits(constant: object) -> int:
    if isinstance(constant, Address):
        return constant.address
    return (
        constant if isinstance(constant, int) else struct.unpack("Q", struct.pack("d", constant))[0]
    )


def _target() -> llvm.TargetMachine:
    """This processor, or the one that NUMBA_CPU_NAME and NUMBA_CPU_FEATURES describe."""
    llvm.initialize_native_target()
    llvm.initialize_native_asmprinter()
    name, features = numba.config.CPU_NAME, numba.config.CPU_FEATURES
    return llvm.Target.from_triple(llvm.get_process_triple()).create_target_machine(
        cpu=llvm.get_host_cpu_name() if name is None else name,
        features=llvm.get_host_cpu_features().flatten() if features is None else features,
        jit=True,
    )


def _context() -> llvm.ContextRef:
    """llvmlite 0.44, which Colab has, knows the type `ptr` only if it is asked to."""
    if llvm.llvm_version_info[0] > 15:
        return llvm.create_context()
    return llvm.ContextRef(llvm.ffi.lib.LLVMPY_ContextCreate(True))


@cache
def lacks_fma() -> bool:
    """Whether a fused multiply-add becomes a call to the C library, on this processor."""
    module = llvm.parse_assembly(
        "declare double @llvm.fma.f64(double, double, double)\n"
        "define double @probe(double %a, double %b, double %c) {\n"
        "  %sum = call double @llvm.fma.f64(double %a, double %b, double %c)\n"
        "  ret double %sum\n}"
    )
    with _COMPILING:
        return bool(re.search(r"\b_?fma\b", _target().emit_assembly(module)))


@lru_cache(maxsize=512)
@compiling("a step into vector code")
def _compiled(code_shape: Tape, width: int) -> Address:
    arithmetic = record(replay(code_shape, formulas=elementary.FORMULAS | noise.FORMULAS))
    module = llvm.parse_assembly(assembly.assemble(arithmetic, width), _context())
    engine = llvm.create_mcjit_compiler(module, _target())
    engine.finalize_object()
    return Address(engine.get_function_address("run"), engine)
