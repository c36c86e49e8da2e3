"""What vector code needs and numba lacks. Nothing here is cached on disk."""

from contextlib import suppress
from functools import partial
from typing import Any

import numba
from llvmlite import ir
from numba import types
from numba.extending import intrinsic

# Reference counts, exceptions or calls in a loop would stop it from being vectorised.
compiled = partial(numba.njit, error_model="numpy", no_cfunc_wrapper=True, _nrt=False)
inlined = partial(compiled, forceinline=True, no_cpython_wrapper=True)


@intrinsic
def fma(context: Any, a: Any, b: Any, c: Any) -> Any:
    """a * b + c, rounded once. Unlike fastmath, this gives the same bits on every processor."""
    real = types.float64
    return real(real, real, real), lambda context, builder, signature, args: builder.fma(*args)


@intrinsic
def flip_if_odd(context: Any, value: Any, carrier: Any) -> Any:
    """`value`, negated if the last bit of the float `carrier` is set."""

    def build(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        word = ir.IntType(64)
        value, carrier = (builder.bitcast(arg, word) for arg in args)
        return builder.bitcast(builder.xor(value, builder.shl(carrier, word(63))), ir.DoubleType())

    return types.float64(types.float64, types.float64), build


@intrinsic(prefer_literal=True)
def on_stack(context: Any, size: Any, dtype: Any) -> Any:
    """Aligned memory for `size` numbers, which lasts until the calling function returns."""

    def build(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        with builder.goto_entry_block():
            memory = builder.alloca(context.get_data_type(dtype.dtype), size.literal_value)
        memory.align = 64
        return memory

    return types.CPointer(dtype.dtype)(size, dtype), build


@intrinsic
def tune_for_vectors(context: Any) -> Any:
    """Give the calling function all the registers, and promise that its arrays do not overlap."""

    def build(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        builder.function.attributes.add("noinline")
        for argument in builder.function.args:
            if isinstance(argument.type, ir.PointerType):
                argument.add_attribute("noalias")
        # LLVM avoids 512-bit code on Intel processors, and llvmlite has no public way to ask for
        # it. Only speed depends on this.
        with suppress(Exception):
            set.add(builder.function.attributes, '"prefer-vector-width"="512"')
        return context.get_dummy_value()

    return types.none(), build


@intrinsic
def provably_same(context: Any, a: Any, b: Any) -> Any:
    """True if the compiler can see that `a` is a copy of `b`. It costs nothing at run time."""

    def build(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        same = builder.icmp_unsigned("==", *(builder.bitcast(a, ir.IntType(64)) for a in args))
        kind = ir.FunctionType(same.type, [same.type])
        known = builder.module.declare_intrinsic("llvm.is.constant", [same.type], kind)
        return builder.and_(builder.call(known, [same]), same)

    return types.boolean(types.float64, types.float64), build
