"""A decorator that compiles the engine's loops with numba, and instructions that numba lacks."""

import ctypes
import functools
import gc
import hashlib
import inspect
from collections.abc import Callable, Iterator
from contextlib import contextmanager, suppress
from pathlib import Path
from types import FunctionType
from typing import Any, ParamSpec, TypeVar

import numba
from llvmlite import ir
from numba import types
from numba.cpython.unsafe.numbers import leading_zeros as leading_zeros
from numba.cpython.unsafe.numbers import trailing_zeros as trailing_zeros
from numba.extending import intrinsic
from numpy import ndarray

from .notices import compiling

SIGNATURE = ctypes.CFUNCTYPE(None, *[ctypes.c_void_p] * 3, ctypes.c_int64)  # of a routine
OPTIONS: dict[str, str | bool] = {
    "nogil": True,
    "error_model": "numpy",
    "no_cfunc_wrapper": True,
    "_nrt": False,
}

Arguments = ParamSpec("Arguments")
Result = TypeVar("Result")
Typed = tuple[object, Callable[..., object]]  # an intrinsic's signature, and what builds its code


def cached(
    function: Callable[Arguments, Result], **options: str | bool
) -> Callable[Arguments, Result]:
    """Compile a loop that allocates nothing, frees the GIL, and is kept on disk.

    Numba notices changes only in the function's own file. So the text of its whole folder and of
    these intrinsics goes into the name of its cache, and it may use nothing else of ours.
    """
    function.__qualname__ += f"_{_source_hash(Path(function.__code__.co_filename).parent)}"
    options |= OPTIONS
    try:
        compiled = numba.njit(function, cache=True, **options)
    except RuntimeError:  # nowhere to write a cache
        compiled = numba.njit(function, **options)
    if cache := getattr(compiled, "_cache", None):
        cache.load_overload = _forgiving(cache.load_overload, cache.flush)
        cache.save_overload = _forgiving(cache.save_overload, cache.flush)
        notice = compiling("its loops, which it keeps for next time")
        compiled.compile = notice(_without_collecting()(compiled.compile))
    return compiled


def helper(function: Callable[Arguments, Result]) -> Callable[Arguments, Result]:
    """Compile a function that only `cached` loops call. They keep its code within their own."""
    return numba.njit(function, no_cpython_wrapper=True, **OPTIONS)


@contextmanager
def _without_collecting() -> Iterator[None]:
    """Numba makes millions of objects, and searching them for garbage slows it by a tenth."""
    was_enabled = gc.isenabled()
    gc.disable()
    try:
        yield
    finally:
        if was_enabled:
            gc.enable()


def is_compiled(loop: Callable[..., object]) -> bool:
    """Whether this process has machine code for a `cached` loop."""
    return bool(getattr(loop, "signatures", ()))


def interpreted(loop: Callable[Arguments, Result], **twins: object) -> Callable[Arguments, Result]:
    """A `cached` loop as plain Python. `twins` stand in for the compiled helpers that it uses."""
    function = inspect.unwrap(loop)
    twins |= {"run": _run, "trailing_zeros": lambda word: (int(word) & -int(word)).bit_length() - 1}
    return FunctionType(function.__code__, function.__globals__ | twins)


def _run(code: int, inputs: ndarray, outputs: ndarray, settings: ndarray, lanes: int) -> None:
    SIGNATURE(code)(inputs.ctypes.data, outputs.ctypes.data, settings.ctypes.data, lanes)


@functools.cache
def _source_hash(folder: Path) -> str:
    files = [Path(__file__), *sorted(folder.glob("*.py"))]
    return hashlib.sha256(b"".join(file.read_bytes() for file in files)).hexdigest()[:8]


def _forgiving(
    use_cache: Callable[..., object], clear: Callable[[], None]
) -> Callable[..., object]:
    """A cache that is damaged is emptied, and one that cannot be written is done without."""

    def try_to_use(*what: object) -> object:
        try:
            return use_cache(*what)
        except Exception:
            with suppress(OSError):
                clear()
            return None

    return try_to_use


def check_jit() -> None:
    if numba.config.DISABLE_JIT:
        raise ValueError("rtlib cannot compute without numba's compiler: unset NUMBA_DISABLE_JIT")


@intrinsic
def fma(context: object, a: object, b: object, c: object) -> Typed:
    """a * b + c, rounded once. Unlike fastmath, this gives the same bits on every processor."""
    real = types.float64
    return real(real, real, real), lambda context, builder, signature, args: builder.fma(*args)


@intrinsic
def flip_if_odd(context: object, value: object, carrier: object) -> Typed:
    """`value`, negated if the last bit of the float `carrier` is set."""

    def build(context: object, builder: ir.IRBuilder, signature: object, args: list) -> object:
        word = ir.IntType(64)
        value, carrier = (builder.bitcast(arg, word) for arg in args)
        return builder.bitcast(builder.xor(value, builder.shl(carrier, word(63))), ir.DoubleType())

    return types.float64(types.float64, types.float64), build


@intrinsic
def popcount(context: object, word: object) -> Typed:
    """How many of the word's bits are set."""
    return types.uint64(types.uint64), lambda context, builder, _, args: builder.ctpop(*args)


@intrinsic
def rarely(context: object, flag: object) -> Typed:
    """Return the flag, with a hint to the optimiser that it is almost always false."""

    def build(context: object, builder: ir.IRBuilder, signature: object, args: list) -> object:
        bit = ir.IntType(1)
        kind = ir.FunctionType(bit, [bit, bit])
        function = builder.module.declare_intrinsic("llvm.expect.i1", fnty=kind)
        return builder.call(function, [args[0], bit(0)])

    return types.boolean(types.boolean), build


@intrinsic
def prefetch(context: object, array: object, index: object) -> Typed:
    """Begin to fetch an item of the flattened array, which is about to be written."""

    def build(context: Any, builder: ir.IRBuilder, signature: object, args: list) -> object:
        data = context.make_array(array)(context, builder, args[0]).data
        address = builder.bitcast(builder.gep(data, [args[1]]), ir.IntType(8).as_pointer())
        flag = ir.IntType(32)
        kind = ir.FunctionType(ir.VoidType(), [address.type, flag, flag, flag])
        function = builder.module.declare_intrinsic("llvm.prefetch.p0", fnty=kind)
        builder.call(function, [address, flag(1), flag(3), flag(1)])
        return context.get_dummy_value()

    return types.none(array, types.uint64), build


@intrinsic
def run(
    context: object, code: object, inputs: object, outputs: object, settings: object, lanes: object
) -> Typed:
    """Call the routine at the address `code` on these arrays."""

    def build(context: Any, builder: ir.IRBuilder, signature: Any, args: list) -> object:
        arrays = zip(signature.args[1:4], args[1:4], strict=True)
        data = [context.make_array(kind)(context, builder, array).data for kind, array in arrays]
        kind = ir.FunctionType(ir.VoidType(), [each.type for each in (*data, args[4])])
        builder.call(builder.inttoptr(args[0], kind.as_pointer()), [*data, args[4]])
        return context.get_dummy_value()

    return types.none(types.int64, inputs, outputs, settings, types.int64), build
