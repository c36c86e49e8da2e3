"""A value with its standard error, and the jackknife that gives one."""

import math
from collections.abc import Callable
from typing import Generic, NamedTuple, cast

import numpy as np
from typing_extensions import TypeVar

Values = TypeVar("Values", bound=float | np.ndarray, default=float)
OPERATORS = {"add": "add", "subtract": "sub", "multiply": "mul", "divide": "truediv"}
SLOPES: dict[str, Callable[..., float]] = {
    "exp": np.exp,
    "log": lambda x: 1 / x,
    "log10": lambda x: 1 / (x * np.log(10)),
    "sqrt": lambda x: 0.5 / np.sqrt(x),
}


class Estimate(NamedTuple, Generic[Values]):
    """A value and its standard error, or an array of each. It prints only significant digits.

    Arithmetic with plain numbers carries its error, and so do numpy's exp, log, log10 and sqrt. To
    anything else it is the pair (value, error), so pass its `value`.

    Args:
        value: The estimate itself.
        error: One standard deviation of it.

    >>> rt.Estimate(0.551432, 0.000127)
    0.55143 ± 0.00013
    >>> 2 * rt.Estimate(1.5, 0.1) - 1
    2.00 ± 0.20
    """

    value: Values
    error: Values

    def __repr__(self) -> str:
        return format(self)

    def __format__(self, spec: str) -> str:
        """A format such as `.2f` is followed, unless it would print the error as zero."""
        pairs = np.broadcast(self.value, self.error)
        return ", ".join(_written(float(value), float(error), spec) for value, error in pairs)

    def __array_ufunc__(
        self, function: np.ufunc, method: str, *inputs: object, **options: object
    ) -> object:
        """Arithmetic carries the error. Any other of numpy's functions sees a pair of numbers."""
        name, is_plain = function.__name__, method == "__call__" and not options
        if is_plain and name in SLOPES:
            return _estimate(function(self.value), self.error * abs(SLOPES[name](self.value)))
        if is_plain and name in OPERATORS and np.isscalar(other := inputs[inputs[0] is self]):
            side = "" if inputs[0] is self else "r"
            return getattr(self, f"__{side}{OPERATORS[name]}__")(other)
        pairs = (tuple(each) if isinstance(each, Estimate) else each for each in inputs)
        return getattr(function, method)(*pairs, **options)

    def __add__(self, other: float | tuple) -> "Estimate[Values]":
        if type(other) is tuple:  # an estimate is a tuple too, and the two are joined
            return cast(Estimate[Values], tuple(self) + other)
        return _estimate(self.value + _exact(other), self.error)

    def __radd__(self, other: float) -> "Estimate[Values]":
        return NotImplemented if isinstance(other, tuple) else self + other

    def __sub__(self, other: float) -> "Estimate[Values]":
        return self + -_exact(other)

    def __rsub__(self, other: float) -> "Estimate[Values]":
        return -self + other

    def __neg__(self) -> "Estimate[Values]":
        return self * -1

    def __mul__(self, factor: float) -> "Estimate[Values]":  # type: ignore[override]
        return _estimate(self.value * _exact(factor), self.error * abs(factor))

    def __rmul__(self, factor: float) -> "Estimate[Values]":  # type: ignore[override]
        return self * factor  # a tuple would repeat itself

    def __truediv__(self, divisor: float) -> "Estimate[Values]":
        return _estimate(self.value / _exact(divisor), self.error / abs(divisor))

    def __rtruediv__(self, other: float) -> "Estimate[Values]":
        return other * self**-1

    def __pow__(self, power: float) -> "Estimate[Values]":
        """The error is carried to first order, so it must be small beside the value."""
        slope = _exact(power) * np.power(self.value, power - 1.0)
        return _estimate(np.power(self.value, 1.0 * power), self.error * abs(slope))


def _estimate(value: object, error: object) -> Estimate[Values]:
    return Estimate(cast(Values, value), cast(Values, error))


def _exact(number: object) -> float:
    if isinstance(number, Estimate):
        raise TypeError(
            "two estimates cannot be combined, since they may be correlated. For two curves, use "
            "`relative_to`. For the sum of independent ones, use "
            "rt.Estimate(a.value + b.value, np.hypot(a.error, b.error))"
        )
    return cast(float, number)


def _written(value: float, error: float, spec: str) -> str:
    if spec:
        error_text = format(error, spec if spec[-1] == "f" else ".2g")
        if not error or error_text.strip(" +0."):
            return f"{value:{spec}} ± {error_text}"
    if not (0 < error < math.inf and math.isfinite(value)):
        return f"{value:.6g} ± {error:.2g}"

    leading, _, power = f"{error:.1e}".partition("e")
    last = int(power) - (float(leading) < 3)  # an error that begins with 1 or 2 gets two digits
    scale = int(f"{max(abs(value), error):e}".partition("e")[2])
    last = max(last, scale - 15)
    if scale >= -3 and last <= 0:
        return f"{value:.{-last}f} ± {error:.{-last}f}"
    value, error = value / 10.0**scale, error / 10.0**scale
    return f"({value:.{scale - last}f} ± {error:.{scale - last}f})e{scale}"


def verdict(estimate: Estimate[float], allowed: tuple[float, float]) -> str:
    """Whether the estimate ± 2σ lies wholly inside a range, wholly outside it, or neither."""
    (low, high), (value, error) = allowed, estimate
    if low <= value - 2 * error and value + 2 * error <= high:
        return "agrees"
    if value + 2 * error < low or value - 2 * error > high:
        return "disagrees"
    return "not resolved"


def leave_one_out(groups: np.ndarray) -> np.ndarray:
    """The jackknife samples of a sum: the sum of all groups, then the sum without each in turn."""
    total = groups.sum(axis=0)
    if groups.dtype.kind == "i":  # with floats, this shortcut would lose digits
        return np.stack([total, *(total - groups)])
    without = [np.delete(groups, k, axis=0).sum(axis=0) for k in range(len(groups))]
    return np.stack([total, *without])


def samples_of_mean(groups: np.ndarray) -> np.ndarray:
    """The jackknife samples of the plain mean of the groups."""
    counts = leave_one_out(np.ones(len(groups)))
    return leave_one_out(groups) / counts.reshape(-1, *[1] * (groups.ndim - 1))


def jackknife(samples: np.ndarray, least: float | np.ndarray = 0.0) -> Estimate[np.ndarray]:
    """The estimate of a quantity θ that was computed on each row of `leave_one_out`.

    With g groups, the jackknife variance is v = (g - 1) / g × Σ (θ_k - mean θ_k)². A few groups can
    agree by chance, so the error is never below `least`, the error of counting independent events:

        error² = least² + t² max(v - least², 0).

    t is half of Student's quantile for g - 1 degrees of freedom, so that two errors cover 95 %.
    """
    from scipy.special import ndtr, stdtrit

    freedom = len(samples) - 2
    variance = freedom * np.var(samples[1:] - samples[0], axis=0)
    unexplained = np.maximum(variance - np.square(least), 0)
    student = stdtrit(freedom, ndtr(2)) / 2
    return Estimate(samples[0], np.sqrt(np.square(least) + student**2 * unexplained))


def allowing_for_skew(p: float | np.ndarray, error: float | np.ndarray) -> np.ndarray:
    """Widen a relative error s of P to s (1 + s).

    An estimate that has missed some rare events is too low, and then so is its error.
    """
    with np.errstate(invalid="ignore", divide="ignore"):
        return error * (1 + np.nan_to_num(np.divide(error, p), posinf=0))


def single(samples: np.ndarray, least: float = 0.0) -> Estimate[float]:
    """The jackknife of one number."""
    value, error = jackknife(samples, least)
    return Estimate(float(value), float(error))
