"""Maps with tables, loops and complex numbers, each beside the map that it should keep up with.

It uses only what release 1.1.0 has, so that `waits.py` can run it there too.
"""

import cmath
import timeit
import warnings
from collections.abc import Callable
from functools import partial

import numpy as np
from scipy.interpolate import CubicSpline
from timing import Case, engine, measure, ratio, row

import rtlib as rt

TURN, K = 2 * np.pi, 0.65
KNOTS = np.linspace(0, 1, 1001)
UNEVEN = KNOTS + 0.1 * np.sin(TURN * KNOTS)
KICKS, UNEVEN_KICKS = K * np.sin(TURN * KNOTS), K * np.sin(TURN * UNEVEN)
FIELD = np.outer(KICKS[::10], np.ones(100))
SPLINE = CubicSpline(KNOTS, KICKS)
Step = Callable[[float, float], tuple[float, float]]


def by_index(x: float, y: float) -> tuple[float, float]:
    y += KICKS[int(x * 1000) % 1000]  # without %, release 1.1.0 crashes while it tries the map
    return x + y, y


def by_two_indices(x: float, y: float) -> tuple[float, float]:
    y += FIELD[int(x * 100) % 100, int(y * 100) % 100]
    return x + y, y


def by_interp(x: float, y: float) -> tuple[float, float]:
    y += np.interp(x, KNOTS, KICKS)
    return x + y, y


def by_uneven_interp(x: float, y: float) -> tuple[float, float]:
    y += np.interp(x, UNEVEN, UNEVEN_KICKS)
    return x + y, y


def by_spline(x: float, y: float) -> tuple[float, float]:
    y += SPLINE(x)
    return x + y, y


def by_complex(x: float, y: float) -> tuple[float, float]:
    y += K * cmath.exp(1j * TURN * x).imag
    return x + y, y


def newton_while(x: float, y: float) -> tuple[float, float]:
    """The kick comes from Kepler's equation. Five rounds are enough, and four are not."""
    angle, change = TURN * x, 1.0
    while abs(change) > 1e-12:
        change = (angle - 0.3 * np.sin(angle) - TURN * x) / (1 - 0.3 * np.cos(angle))
        angle -= change
    y += K * np.sin(angle)
    return x + y, y


def newton_break(x: float, y: float) -> tuple[float, float]:
    angle = TURN * x
    for _ in range(50):
        change = (angle - 0.3 * np.sin(angle) - TURN * x) / (1 - 0.3 * np.cos(angle))
        angle -= change
        if abs(change) < 1e-12:
            break
    y += K * np.sin(angle)
    return x + y, y


def newton_fixed(x: float, y: float) -> tuple[float, float]:
    angle = TURN * x
    for _ in range(5):
        angle -= (angle - 0.3 * np.sin(angle) - TURN * x) / (1 - 0.3 * np.cos(angle))
    y += K * np.sin(angle)
    return x + y, y


def one_wrap_while(x: float, y: float) -> tuple[float, float]:
    y = (y + K * np.sin(TURN * x)) % 1
    x += y
    while x > 1:
        x -= 1
    return x, y


def one_wrap_fixed(x: float, y: float) -> tuple[float, float]:
    y = (y + K * np.sin(TURN * x)) % 1
    x += y
    if x > 1:
        x -= 1
    return x, y


def wrap_while(x: float, y: float) -> tuple[float, float]:
    y += K * np.sin(TURN * x)
    while y >= 1:
        y -= 1
    while y < 0:
        y += 1
    x += y
    while x >= 1:
        x -= 1
    return x, y


def wrap_fixed(x: float, y: float) -> tuple[float, float]:
    y += K * np.sin(TURN * x)
    if y >= 1:
        y -= 1
    if y < 0:
        y += 1
    x += y
    if x >= 1:
        x -= 1
    return x, y


SYSTEMS: dict[str, Callable[[], rt.Map]] = {"StandardMap": rt.StandardMap} | {
    step.__name__: partial(rt.Map, step)
    for step in (
        *(by_index, by_two_indices, by_interp, by_uneven_interp, by_spline, by_complex),
        *(newton_while, newton_break, newton_fixed),
        *(one_wrap_while, one_wrap_fixed, wrap_while, wrap_fixed),
    )
}
YARDSTICKS = {
    **{name: "StandardMap" for name in SYSTEMS if name.startswith("by_")},
    **{"newton_while": "newton_fixed", "newton_break": "newton_fixed"},
    **{"one_wrap_while": "one_wrap_fixed", "wrap_while": "wrap_fixed"},
}


def main() -> None:
    """Print each map's nanoseconds a step, from runs of about half a second."""
    cases = {}
    warnings.simplefilter("ignore", rt.RecurrenceWarning)  # only the speed matters here
    engine(rt.StandardMap(), 1).run(10**8)  # these two compile the engine's loops
    rt.iterate(rt.StandardMap(), np.zeros((10**4, 2)), 10**4)
    for name, make in SYSTEMS.items():
        run, steps = engine(make(), 1).run, 10**4
        while (seconds := min(timeit.repeat(partial(run, steps), number=1, repeat=2))) < 0.15:
            steps *= 4
        cases[name] = Case(run, steps * 0.5 / seconds)
    ns = measure(cases)
    row("Map", "ns a step", "Yardstick", "Time against it")
    for name, yardstick in YARDSTICKS.items():
        row(name, f"{np.median(ns[name]):.1f}", yardstick, ratio(ns[name], ns[yardstick], 1))


if __name__ == "__main__":
    main()
