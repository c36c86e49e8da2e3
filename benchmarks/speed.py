"""The built-in maps: one core's time for a step, beside two yardsticks and pynamicalsys."""

import math
from functools import partial

import numba
import numpy as np
import plain
from pynamicalsys import DiscreteDynamicalSystem
from timing import B, Case, engine, measure, ratio, row

import rtlib as rt

GRID = rt.Grid(1000)


@numba.njit
def rival_2d(u: np.ndarray, params: np.ndarray) -> np.ndarray:
    return np.array([(2 * u[0] - u[1] + params[0] * math.sin(2 * math.pi * u[0])) % 1, u[0]])


@numba.njit
def rival_4d(u: np.ndarray, params: np.ndarray) -> np.ndarray:
    pull = params[2] * math.sin(2 * math.pi * (u[0] - u[2]))
    first = 2 * u[0] - u[1] + params[0] * math.sin(2 * math.pi * u[0]) - pull
    second = 2 * u[2] - u[3] + params[1] * math.sin(2 * math.pi * u[2]) + pull
    return np.array([first % 1, u[0], second % 1, u[2]])


def cases() -> dict[str, Case]:
    found: dict[str, Case] = {}
    two, four = rt.StandardMap(), rt.CoupledStandardMaps()
    for name, system, mapping in ("2D", two, rival_2d), ("4D", four, rival_4d):
        for kind, cells, steps in ("times", 0, 2e9), ("map", 1000, 1e9):
            job = {"coupled": system is four, "cells": cells}
            found[f"{name} {kind} bare"] = Case(partial(plain.bare, **job), 1e9 / system.dim)
            found[f"{name} {kind} plain"] = Case(partial(plain.count, **job), 1e7)
            found[f"{name} {kind}"] = engine(
                system, steps / system.dim, grid=GRID if cells else None
            )
        found |= rivals(name, system, mapping)
    lag_set = rt.recurrences(two, B, 2e8, GRID, progress=False).lag_set(10)
    return found | {
        "2D picture bare": Case(partial(plain.bare_picture, cells=1000), 5e8),
        "2D again": engine(two, 1e9),
        "two workers": engine(two, 2e9, workers=2),
        "2D map again": engine(two, 1e9, grid=GRID),
        "two workers with a map": engine(two, 2e9, grid=GRID, workers=2),
        "two sets with a map": engine(two, 5e8, [B, rt.Strip(0.3)], GRID),
        "two sets": engine(two, 1e9, [B, rt.Strip(0.3)]),
        "a grid lag-set": engine(two, 5e8, lag_set),
    }


def rivals(name: str, system: rt.Map, mapping: object) -> dict[str, Case]:
    rival = DiscreteDynamicalSystem(
        mapping=mapping, system_dimension=system.dim, parameters=system.params
    )
    starts = np.random.default_rng(0).random((100, system.dim)) / 100
    return {
        f"{name} recurrence_times": Case(partial(rival.recurrence_times, starts[0], eps=0.2), 2e6),
        f"{name} trajectory": Case(lambda steps: rival.trajectory(starts, steps // 100), 2e6),
    }


def report(ns: dict[str, np.ndarray]) -> None:
    row("Case", "rtlib, ns", "Speed against the plain loop", "Time against the bare loop")
    row(*["---"] * 4)
    for case in "2D times", "4D times", "2D map", "4D map":
        ours, loop, bare = ns[case], ns[f"{case} plain"], ns[f"{case} bare"]
        row(case, f"{np.median(ours):.2f}", ratio(loop, ours), ratio(ours, bare, 1))
    for name in (name for name in ns if name.endswith(("plain", "bare"))):
        print(f"{name}: {np.median(ns[name]):.3g} ns")
    for name in (name for name in ns if name.endswith(("recurrence_times", "trajectory"))):
        print(f"Speed against {name}:", ratio(ns[name], ns[f"{name[:2]} times"]))
    for name, one in ("two workers", "2D again"), ("two workers with a map", "2D map again"):
        print(f"Speed of {name}, against one:", ratio(ns[one], ns[name], 2))
    for name in "two sets", "a grid lag-set":
        print(f"Time with {name}, against 2D times:", ratio(ns[name], ns["2D again"], 2))
    same = ratio(ns["2D map again"], ns["2D picture bare"], 2)
    print("Time with a map, against the bare loop that fills the same picture:", same)
    pair = ratio(ns["two sets with a map"], ns["2D map again"], 2)
    print("Time with two sets and their maps, against one:", pair)


if __name__ == "__main__":
    numba.set_num_threads(1)  # pynamicalsys spreads an ensemble over all cores
    report(measure(cases()))
