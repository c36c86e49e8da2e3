"""Complex arithmetic, spelt out in real and imaginary parts. A part may be a number or a symbol."""

from __future__ import annotations

import operator
import sys
from collections.abc import Callable
from typing import TypeAlias, cast

import numpy as np

MAX_WHOLE_POWER = 100  # up to here Python too multiplies, and takes no logarithm

Part: TypeAlias = float  # or a symbol, which passes for one


def _operators(formula: Callable[[Complex, Complex], object]) -> tuple[Callable, Callable]:
    """The methods for `z op other`, and for `other op z`."""

    def method(a: object, b: object) -> object:
        if isinstance(a, np.ndarray) or isinstance(b, np.ndarray):
            return NotImplemented  # the array then applies the operator to each of its items
        return formula(Complex.of(a), Complex.of(b))

    return method, lambda a, b: method(b, a)


def _product(a: Complex, b: Complex) -> Complex:
    return Complex(a.real * b.real - a.imag * b.imag, a.real * b.imag + a.imag * b.real)


def _quotient(a: Complex, b: Complex) -> Complex:
    size = np.maximum(abs(b.real), abs(b.imag))  # so that the squares cannot overflow
    scaled = Complex(b.real / size, b.imag / size)
    top, bottom = a * scaled.conjugate(), scaled.real * b.real + scaled.imag * b.imag
    return Complex(top.real / bottom, top.imag / bottom)


def _power(base: Complex, exponent: Complex) -> Complex:
    n = exponent.real
    is_real = isinstance(n, float) and isinstance(exponent.imag, float) and exponent.imag == 0
    if not is_real:
        return exp(exponent * log(base))
    if n % 1 or abs(n) > MAX_WHOLE_POWER:
        return rect(abs(base) ** n, n * angle(base))
    if n < 0:
        return 1 / base**-n
    if n <= 1:
        return base if n else Complex(1.0, 0.0)
    half = base ** (n // 2)
    return half * half * base if n % 2 else half * half


class Complex:
    """Passes for a complex number while a function is traced."""

    __slots__ = ("real", "imag")

    def __init__(self, real: Part, imag: Part) -> None:
        self.real, self.imag = real, imag

    @classmethod
    def of(cls, value: object) -> Complex:
        """Any number or symbol. numpy's numbers become Python's."""
        number = cast(complex, value)
        parts = number.real, number.imag
        return cls(*(float(p) if isinstance(p, int | np.generic) else p for p in parts))

    __add__, __radd__ = _operators(lambda a, b: Complex(a.real + b.real, a.imag + b.imag))
    __sub__, __rsub__ = _operators(lambda a, b: Complex(a.real - b.real, a.imag - b.imag))
    __mul__, __rmul__ = _operators(_product)
    __truediv__, __rtruediv__ = _operators(_quotient)
    __pow__, __rpow__ = _operators(_power)
    __eq__ = _operators(lambda a, b: (a.real == b.real) & (a.imag == b.imag))[0]
    __ne__ = _operators(lambda a, b: (a.real != b.real) | (a.imag != b.imag))[0]

    def __bool__(self) -> bool:
        return bool(self != 0)

    def __neg__(self) -> Complex:
        return Complex(-self.real, -self.imag)

    def __pos__(self) -> Complex:
        return self

    def __abs__(self) -> Part:
        return np.hypot(self.real, self.imag)

    def conjugate(self) -> Complex:
        return Complex(self.real, -self.imag)

    conj = conjugate


def is_complex(value: object) -> bool:
    return isinstance(value, Complex | complex | np.complexfloating)


def angle(z: Complex) -> Part:
    return np.arctan2(z.imag, z.real)


def rect(radius: Part, phase: Part) -> Complex:
    return Complex(radius * np.cos(phase), radius * np.sin(phase))


def exp(z: Complex) -> Complex:
    return rect(np.exp(z.real), z.imag)


def log(z: Complex) -> Complex:
    return Complex(np.log(abs(z)), angle(z))


def sqrt(z: Complex) -> Complex:
    """Without angles, so that the root of a negative number has no real part at all."""
    larger = np.sqrt((abs(z) + abs(z.real)) / 2)
    smaller = abs(z.imag) / np.maximum(2 * larger, sys.float_info.min)
    is_left = np.heaviside(-z.real, 0.0)
    real = is_left * smaller + (1 - is_left) * larger
    return Complex(real, np.copysign(is_left * larger + (1 - is_left) * smaller, z.imag))


def sin(z: Complex) -> Complex:
    return Complex(np.sin(z.real) * np.cosh(z.imag), np.cos(z.real) * np.sinh(z.imag))


def cos(z: Complex) -> Complex:
    return Complex(np.cos(z.real) * np.cosh(z.imag), -np.sin(z.real) * np.sinh(z.imag))


# numpy's ufuncs, by name, as they act on single complex values.
UFUNCS: dict[str, Callable[..., object]] = {
    **{function.__name__: function for function in (exp, log, sqrt, sin, cos)},
    "square": lambda z: z * z,
    "reciprocal": lambda z: 1 / z,
    "conjugate": Complex.conjugate,
    "absolute": abs,
    "negative": operator.neg,
    "add": operator.add,
    "subtract": operator.sub,
    "multiply": operator.mul,
    "divide": operator.truediv,
    "power": operator.pow,
}
