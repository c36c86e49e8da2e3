"""One core's time for a step, beside a plain loop and pynamicalsys.

Every case is timed in each of several rounds, and a ratio is the median of the rounds' own
ratios, so that a busy neighbour slows both sides alike.
"""

import math
import time
from collections.abc import Callable
from functools import partial
from typing import Any

import numba
import numpy as np
import plain
from pynamicalsys import DiscreteDynamicalSystem

import rtlib as rt

ROUNDS = 7
B, GRID = rt.Strip(0.1), rt.Grid(1000)
Case = tuple[Callable[[int], Any], float]  # what takes a number of steps, and how many to time


def engine(system: rt.Map, region: Any = B, grid: Any = None, workers: int = 1) -> Callable:
    return partial(rt.recurrences, system, region, grid=grid, workers=workers, progress=False)


def users_map(state: tuple, params: tuple) -> tuple:
    x, y = state
    return 2 * x - y + params[0] * rt.sin2pi(x), x


def users_map_libm(state: tuple, params: tuple) -> tuple:
    x, y = state
    return 2 * x - y + params[0] * math.sin(2 * math.pi * x), x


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
            found[f"{name} {kind} plain"] = (
                partial(plain.count, coupled=system is four, cells=cells),
                1e7,
            )
            found[f"{name} {kind}"] = (
                engine(system, grid=GRID if cells else None),
                steps / system.dim,
            )
        rival = DiscreteDynamicalSystem(
            mapping=mapping, system_dimension=system.dim, parameters=system.params
        )
        starts = np.random.default_rng(0).random((100, system.dim)) / 100
        found[f"{name} recurrence_times"] = partial(rival.recurrence_times, starts[0], eps=0.2), 2e6
        found[f"{name} trajectory"] = partial(_trajectory, rival, starts), 2e6
    lag_set = rt.recurrences(two, B, 2e8, GRID, progress=False).lag_set(10)
    return found | {
        "2D again": (engine(two), 1e9),
        "two workers": (engine(two, workers=2), 2e9),
        "two sets": (engine(two, [B, rt.Strip(0.3)]), 1e9),
        "a user's map": (engine(rt.Map(users_map, 2, 0.65)), 1e9),
        "a grid lag-set": (engine(two, lag_set), 5e8),
        "a user's map with math.sin": (engine(rt.Map(users_map_libm, 2, 0.65)), 2e7),
    }


def _trajectory(rival: Any, starts: np.ndarray, steps: int) -> Any:
    return rival.trajectory(starts, steps // len(starts))


def measure(chosen: dict[str, Case]) -> dict[str, np.ndarray]:
    """Nanoseconds a step, in each round."""
    for function, _ in chosen.values():
        function(10**6)  # compile
    times: dict[str, list[float]] = {name: [] for name in chosen}
    for _ in range(ROUNDS):
        for name, (function, steps) in chosen.items():
            began = time.perf_counter()
            function(int(steps))
            times[name].append((time.perf_counter() - began) / steps * 1e9)
    return {name: np.array(values) for name, values in times.items()}


def report(ns: dict[str, np.ndarray]) -> None:
    def ratio(a: str, b: str, digits: int = 0) -> str:
        low, middle, high = np.percentile(ns[a] / ns[b], [0, 50, 100])
        return f"{middle:.{digits}f}× ({low:.{digits}f} to {high:.{digits}f})"

    print("| Case | rtlib, ns | Plain loop, ns | Ratio | To `recurrence_times` | To `trajectory` |")
    print("| --- | --- | --- | --- | --- | --- |")
    for case in "2D times", "4D times", "2D map", "4D map":
        rivals = [
            ratio(f"{case[:2]} {k}", case) if "times" in case else ""
            for k in ("recurrence_times", "trajectory")
        ]
        columns = [f"{np.median(ns[case]):.2f}", f"{np.median(ns[f'{case} plain']):.0f}"]
        print("|", " | ".join([case, *columns, ratio(f"{case} plain", case), *rivals]), "|")
    print("\nSpeed of two workers against one:", ratio("2D again", "two workers", 2))
    for name in list(ns)[list(ns).index("two sets") :]:
        print(f"Time with {name}, against 2D times:", ratio(name, "2D again", 2))


if __name__ == "__main__":
    numba.set_num_threads(1)  # pynamicalsys spreads an ensemble over all cores
    report(measure(cases()))
