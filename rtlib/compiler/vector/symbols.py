"""Symbols: objects that act like numbers, but record each operation instead of doing it."""

from __future__ import annotations

import hashlib
import math
import numbers
import operator
from collections.abc import Callable, Sequence
from contextvars import ContextVar
from enum import Enum
from functools import partial
from typing import TypeAlias

import numpy as np

from . import complex_numbers
from .complex_numbers import Complex, is_complex

MAX_DEPTH = 20_000  # operations in one chain of dependencies; this ends an endless loop
MAX_UNROLLED_POWER = 8  # is done by repeated multiplication, whose rounding errors grow


class Untraceable(BaseException):
    """The function cannot be traced. It is no Exception, so a user's `except` cannot hide it."""


class Kind(Enum):
    """What a symbol stands for. The values are LLVM's names."""

    REAL = "double"
    FLAG = "i1"
    WORD = "i64"


# While a function is traced, this says which way an `if` goes.
decide: ContextVar[Callable[[Symbol], bool]] = ContextVar("decide")


Operator: TypeAlias = "Callable[[Symbol, Operand], Symbol]"


def _operators(op: str) -> tuple[Operator, Operator]:
    """The methods for `symbol op other`, and for `other op symbol`."""
    return lambda a, b: _binary(op, a, b), lambda a, b: _binary(op, b, a)


class Symbol:
    """The result of the operation `op` on `args`. It behaves like a float, under numpy too.

    Two symbols have the same `key` if they are computed in the same way, in any process.
    """

    __slots__ = ("op", "args", "kind", "value", "key", "depth")
    shape, ndim, size = (), 0, 1

    def __init__(
        self, op: str, args: Sequence[Symbol] = (), kind: Kind = Kind.REAL, value: object = None
    ) -> None:
        self.op, self.args, self.kind, self.value = op, tuple(args), kind, value
        recipe = f"{op} {kind.value} {value!r} ".encode() + b"".join(arg.key for arg in args)
        self.key: bytes = hashlib.blake2b(recipe, digest_size=16).digest()
        self.depth: int = 1 + max((arg.depth for arg in args), default=0)
        if self.depth > MAX_DEPTH:
            raise Untraceable(f"it takes more than {MAX_DEPTH} operations in a row")

    @property
    def number(self) -> float | None:
        """The value of a real constant, or else None."""
        return self.value if self.op == "constant" and isinstance(self.value, float) else None

    def __repr__(self) -> str:
        return f"<{self.op}>"

    def __bool__(self) -> bool:
        if (choose := decide.get(None)) is None:
            raise TypeError("a symbol is neither true nor false: use select(), & and |")
        return choose(flag(self))

    def __float__(self) -> float:
        raise TypeError("a coordinate goes to code that needs a plain number")

    def __index__(self) -> int:
        raise TypeError("a coordinate is used where Python needs a plain integer, as in a slice")

    __add__, __radd__ = _operators("add")
    __sub__, __rsub__ = _operators("sub")
    __mul__, __rmul__ = _operators("mul")
    __truediv__, __rtruediv__ = _operators("div")
    __floordiv__, __rfloordiv__ = _operators("floor_div")
    __mod__, __rmod__ = _operators("mod")
    __pow__, __rpow__ = _operators("pow")
    __lt__, __gt__ = _operators("less")
    __le__, __ge__ = _operators("less_equal")
    __eq__ = _operators("equal")[0]  # type: ignore[assignment]
    __ne__ = _operators("unequal")[0]  # type: ignore[assignment]
    __and__ = __rand__ = _operators("and")[0]
    __or__ = __ror__ = _operators("or")[0]
    __xor__ = __rxor__ = _operators("xor")[0]
    __lshift__ = _operators("shift_left")[0]
    __rshift__ = _operators("shift_right")[0]

    def __divmod__(self, other: Operand) -> tuple[Symbol, Symbol]:
        return self // other, self % other

    def __neg__(self) -> Symbol:
        return apply("neg", self)

    def __pos__(self) -> Symbol:
        return real(self)

    def __abs__(self) -> Symbol:
        return apply("abs", self)

    def __round__(self) -> Symbol:
        return apply("rint", self)

    def __invert__(self) -> Symbol:
        return self ^ True

    def copy(self) -> Symbol:
        return self

    item = conjugate = conj = copy
    real = property(lambda self: real(self))
    imag = 0.0

    def __array_ufunc__(
        self, ufunc: np.ufunc, method: str, *inputs: object, **options: object
    ) -> object:
        if options or any(isinstance(x, np.ndarray) and type(x) is not np.ndarray for x in inputs):
            return NotImplemented  # an array of symbols deals with it
        return getattr(on_single_values(ufunc), method)(*(np.asarray(x, object) for x in inputs))


Operand: TypeAlias = Symbol | float


def real(value: object) -> Symbol:
    """A symbol or a number as a real symbol. True counts as 1."""
    if isinstance(value, Symbol):
        return select(value, 1.0, 0.0) if value.kind is Kind.FLAG else value
    if not isinstance(value, numbers.Real | np.bool_):
        raise TypeError(f"a coordinate is combined with a {type(value).__name__}")
    return Symbol("constant", value=float(value))


def flag(value: object) -> Symbol:
    if isinstance(value, Symbol):
        return value if value.kind is Kind.FLAG else value != 0
    return Symbol("truth", kind=Kind.FLAG, value=bool(value))


def word(value: Operand) -> Symbol:
    """A symbol for an unsigned 64-bit integer, whose arithmetic is modulo 2^64."""
    if isinstance(value, Symbol):
        return value
    return Symbol("constant", kind=Kind.WORD, value=int(value) % 2**64)


def is_flag(value: object) -> bool:
    return value.kind is Kind.FLAG if isinstance(value, Symbol) else type(value) in (bool, np.bool_)


def apply(op: str, *args: Operand) -> Symbol:
    """An operation from reals to a real."""
    return Symbol(op, [real(arg) for arg in args])


def select(condition: Operand, if_true: Operand, if_false: Operand) -> Symbol:
    """`if_true if condition else if_false`, without a branch."""
    convert = flag if is_flag(if_true) and is_flag(if_false) else _alike(if_true, if_false)
    yes, no = convert(if_true), convert(if_false)
    if not isinstance(condition, Symbol):
        return yes if condition else no
    return Symbol("select", (flag(condition), yes, no), yes.kind)


def where(condition: Symbol, if_true: Sequence[Symbol], if_false: Sequence[Symbol]) -> list[Symbol]:
    """`select` for two lists."""
    return [select(condition, a, b) for a, b in zip(if_true, if_false, strict=True)]


def fma(a: Operand, b: Operand, c: Operand) -> Symbol:
    """a * b + c, rounded once."""
    return apply("fma", a, b, c)


def floor(x: Operand) -> Symbol:
    return apply("floor", x)


def at_most(x: Operand, limit: Operand) -> Symbol:
    """The smaller of the two. A NaN in `x` gets through."""
    return apply("at_most", x, limit)


def at_least(x: Operand, limit: Operand) -> Symbol:
    """The larger of the two. A NaN in `x` gets through."""
    return apply("at_least", x, limit)


def is_nan(*values: Symbol) -> Symbol:
    """Whether any of the values is NaN. One instruction tests two."""
    found = Symbol("unordered", (values[0], values[-1]), Kind.FLAG)
    return found | is_nan(*values[1:-1]) if len(values) > 2 else found


def bits_of(x: Symbol) -> Symbol:
    return Symbol("bits_of", (x,), Kind.WORD)


def from_bits(bits: Symbol) -> Symbol:
    return Symbol("from_bits", (bits,))


def integer(x: Symbol) -> Symbol:
    """A whole real from 0 to 2^52, as a word."""
    return bits_of(x + 2.0**52) & (2**52 - 1)


def from_integer(n: Symbol) -> Symbol:
    """The inverse of `integer`. Under the exponent bits of 2^52, n reads as 2^52 + n."""
    return from_bits(n | 0x4330000000000000) - 2.0**52


def item_of(address: Symbol, index: Symbol) -> Symbol:
    """An item of the array of 32-bit words at this address. The index is not checked."""
    return Symbol("gather", (address, index), Kind.WORD)


def row_of(table: np.ndarray, row: Symbol, columns: Sequence[int] = ()) -> list[Symbol]:
    """`table[row]`, for a 2D array and a whole real. The row is not checked.

    `columns` picks other items, counted from the first of that row, and on into the later rows.
    """
    table = np.array(table, float, order="C")
    address = address_of(table) + integer(row * table[0].nbytes)
    return [Symbol("load", (address,), value=column) for column in columns or range(table.shape[1])]


def address_of(table: np.ndarray) -> Symbol:
    return Symbol("constant", kind=Kind.WORD, value=TableAddress(table))


class Address:
    """A memory address, with a reference to its owner so that the memory is not freed."""

    def __init__(self, address: int, owner: object, content: str = "") -> None:
        """`content` is a digest of what is there. A symbol's key has that, if it is known."""
        self.address, self._owner, self._content = address, owner, content

    def __repr__(self) -> str:
        return self._content or hex(self.address)


class TableAddress(Address):
    """The address of an array. It can be sent to a process in which the array lies elsewhere."""

    def __init__(self, table: np.ndarray) -> None:
        super().__init__(table.ctypes.data, table, hashlib.sha256(table.tobytes()).hexdigest())
        self.table = table

    def __reduce__(self) -> tuple[type, tuple[object]]:
        return TableAddress, (self.table,)


def _alike(a: object, b: object) -> Callable[..., Symbol]:
    words = any(isinstance(each, Symbol) and each.kind is Kind.WORD for each in (a, b))
    return word if words else real


_COMPLEX_OPERATORS: dict[str, Callable[[Complex, Complex], Symbol]] = {
    **{op: getattr(operator, op) for op in ("add", "sub", "mul", "pow")},
    "div": operator.truediv,
}


def _binary(op: str, a: Operand, b: Operand) -> Symbol:
    if isinstance(a, np.ndarray) or isinstance(b, np.ndarray):
        return NotImplemented  # numpy then asks for the ufunc
    if is_complex(a) or is_complex(b):
        return _COMPLEX_OPERATORS[op](Complex.of(a), Complex.of(b))
    if isinstance(a, Symbol) and op in ("and", "or", "xor", "shift_left", "shift_right"):
        return _bitwise(op, a, b)
    convert = _alike(a, b)
    a, b = convert(a), convert(b)
    simplifiers = {"div": _divide, "mod": _modulo, "floor_div": _floor_divide, "pow": _power}
    if op in simplifiers:
        return simplifiers[op](a, b)
    return Symbol(op, (a, b), a.kind if op in ("add", "sub", "mul") else Kind.FLAG)


def _bitwise(op: str, a: Symbol, b: Operand) -> Symbol:
    if a.kind is Kind.WORD:
        return Symbol(op, (a, word(b)), Kind.WORD)
    if not (is_flag(a) and is_flag(b)) or op.startswith("shift"):
        raise TypeError("it works on the bits of an integer")
    return Symbol(op, (a, flag(b)), Kind.FLAG)


# A few constants allow cheaper code. Any other constant can change without a compilation.


def _divide(a: Symbol, b: Symbol) -> Symbol:
    return a * (1 / b.number) if b.number in (2, 4, 8) else apply("div", a, b)


def _modulo(x: Symbol, modulus: Symbol) -> Symbol:
    """Python's %, which has the sign of the modulus."""
    if modulus.number == 1:
        return apply("fraction", x)
    if modulus.number and modulus.number > 0:
        return apply("modulo", x, modulus, 1 / modulus.number)
    sign, size = apply("copysign", 1.0, modulus), abs(modulus)
    return sign * apply("modulo", sign * x, size, 1 / size)


def _floor_divide(x: Symbol, divisor: Symbol) -> Symbol:
    return floor(x) if divisor.number == 1 else round((x - x % divisor) / divisor)


def _power(base: Symbol, exponent: Symbol) -> Symbol:
    n = exponent.number
    if n == 0.5:
        return apply("sqrt", base)
    if n is None or n % 0.5 or not 0 < abs(n) <= MAX_UNROLLED_POWER:
        return apply("pow", base, exponent)
    if n % 1:  # unlike the square root, a power treats -0 and -inf as positive
        root = abs(apply("sqrt", select(base == -math.inf, math.inf, base)))
        size = root if abs(n) < 1 else abs(base) ** (abs(n) - 0.5) * root
        return size if n > 0 else 1 / size
    if n < 0:
        return 1 / base**-n
    if n == 1:
        return base
    half = base ** (n // 2)
    return half * half * base if n % 2 else half * half


def _trigonometric(op: str, angle: Operand) -> Symbol:
    """sin(2π x) is found from x itself, which is faster and spares the product's rounding."""
    angle = real(angle)
    for factor, x in zip(angle.args, angle.args[::-1], strict=True):
        if angle.op == "mul" and factor.number in (math.tau, math.pi):
            return apply(f"{op}_of_turns", x if factor.number == math.tau else x / 2)
    return apply(op, angle)


def _sign(x: Symbol) -> Symbol:
    return select(x > 0, 1.0, select(x < 0, -1.0, x + 0.0))


def _of_reals(function: Callable[..., Symbol]) -> Callable[..., Symbol]:
    return lambda *args: function(*map(real, args))


_SAME_NAME = "sqrt floor ceil trunc rint copysign tan exp expm1 log log1p tanh sinh cosh hypot"
_ON_REALS: dict[str, Callable[..., Symbol]] = {
    **{name: partial(apply, name) for name in _SAME_NAME.split()},
    "sin": lambda x: _trigonometric("sin", x),
    "cos": lambda x: _trigonometric("cos", x),
    "arcsin": partial(apply, "asin"),
    "arccos": partial(apply, "acos"),
    "arctan2": partial(apply, "atan2"),
    "arctan": lambda x: apply("atan2", x, 1.0),
    "log2": partial(apply, "log2"),
    "log10": partial(apply, "log10"),
    "exp2": lambda x: 2.0**x,
    "square": lambda x: x * x,
    "reciprocal": lambda x: 1 / x,
    "radians": lambda x: x * (math.pi / 180),
    "deg2rad": lambda x: x * (math.pi / 180),
    "degrees": lambda x: x * (180 / math.pi),
    "rad2deg": lambda x: x * (180 / math.pi),
    "absolute": abs,
    "fabs": abs,
    "negative": operator.neg,
    "positive": operator.pos,
    "conjugate": operator.pos,
    "sign": _sign,
    "heaviside": lambda x, middle: select(x == 0, middle, at_least(_sign(x), 0.0)),
    "subtract": operator.sub,
    "divide": operator.truediv,
    "floor_divide": operator.floordiv,
    "remainder": operator.mod,
    "fmod": lambda x, modulus: apply("copysign", abs(x) % abs(modulus), x),
    "power": operator.pow,
    "float_power": operator.pow,
    "minimum": lambda a, b: select(is_nan(b), b, at_most(a, b)),
    "maximum": lambda a, b: select(is_nan(b), b, at_least(a, b)),
    "clip": lambda x, low, high: at_most(at_least(x, low), high),
    "less": operator.lt,
    "less_equal": operator.le,
    "greater": operator.gt,
    "greater_equal": operator.ge,
    "equal": operator.eq,
    "not_equal": operator.ne,
    "isnan": is_nan,
    "isinf": lambda x: abs(x) == math.inf,
    "isfinite": lambda x: abs(x) < math.inf,
}
# numpy's ufuncs, by name, as they act on single symbols.
UFUNCS: dict[str, Callable[..., Symbol]] = {
    **{name: _of_reals(function) for name, function in _ON_REALS.items()},
    "add": operator.add,
    "multiply": operator.mul,
    "logical_and": lambda a, b: flag(a) & flag(b),
    "logical_or": lambda a, b: flag(a) | flag(b),
    "logical_xor": lambda a, b: flag(a) ^ flag(b),
    "logical_not": lambda a: ~flag(a),
    "bitwise_and": operator.and_,
    "bitwise_or": operator.or_,
    "bitwise_xor": operator.xor,
    "invert": operator.invert,
}


def on_single_values(ufunc: np.ufunc) -> np.ufunc:
    """The same ufunc for arrays of objects, each of which is a symbol or a number."""
    if ufunc.__name__ not in UFUNCS:
        raise TypeError(f"`{ufunc.__name__}` has no vector form")

    def compute(*values: object) -> object:
        if not any(isinstance(value, Symbol | Complex) for value in values):
            return ufunc(*values)
        if any(map(is_complex, values)):
            if ufunc.__name__ not in complex_numbers.UFUNCS:
                raise TypeError(f"the complex `{ufunc.__name__}` has no vector form")
            return complex_numbers.UFUNCS[ufunc.__name__](*map(Complex.of, values))
        # A number of numpy's would hand its arithmetic back to the ufunc.
        plain = (value.item() if isinstance(value, np.generic) else value for value in values)
        return UFUNCS[ufunc.__name__](*plain)

    return np.frompyfunc(compute, ufunc.nin, 1)
