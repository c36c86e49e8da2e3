"""A user's program for mypy --strict, which also fails if an `ignore` below is not needed."""

from typing import assert_type

import numpy as np

import rtlib as rt


def step(x: float, y: float, k: float) -> tuple[float, float]:
    y += k * rt.sin2pi(x)
    return x + y, y


def slope(curve: rt.Survival) -> rt.Estimate:
    return curve.exponent(10, 100)


def main() -> None:
    system = rt.Map(step, 2, {"k": 0.6})
    region: rt.Region = rt.Strip(0.1) | rt.Box((0.2, 0.3)) - rt.Ball((0, 0), 0.1)
    run = rt.recurrences(system, region, 1e6, rt.Grid(10), starts=[(0.1, 0.2)])
    tail = rt.deep_tail(system, region, until=1e4)

    assert_type(run, rt.Run)
    assert_type(rt.recurrences(system, [region, run.lag_set(5)], 1e6), list[rt.Run])
    assert_type(rt.merge(tail, tail), rt.Tail)
    assert_type(rt.merge([run, run]), rt.Run)
    assert_type(slope(tail).value + run.at(10).error + run.survival(5) + run.mean, float)
    assert_type(run.survival([1, 2]), np.ndarray)
    assert_type(run.parameters["system"]["name"], str)
    run.plot().set_title(f"{run.poincare_time.max().item()}")
    if isinstance(stored := rt.load("run.nc"), rt.Run):
        assert_type(stored.cycles, int)

    print(tail.cycles)  # type: ignore[attr-defined]
    print(run.at(10).eror)  # type: ignore[attr-defined]
    rt.recurrences(system, region, 1e6, orbit=64)  # type: ignore[call-overload]
