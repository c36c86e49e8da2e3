"""Start-up, memory, Dask, exact maps and splitting. Linux only."""

import os
import subprocess
import sys
import tempfile
import time
from collections.abc import Callable
from typing import TypeVar

import numpy as np
from dask.distributed import Client, LocalCluster

import rtlib as rt

Result = TypeVar("Result")

MAP, B = rt.StandardMap(), rt.Strip(0.1)
CHILD = """
import time; began = time.perf_counter()
import re, rtlib as rt
B, two = rt.Strip(0.1), rt.StandardMap()
{setup}
began = time.perf_counter() if {warm} else began
{call}
print(time.perf_counter() - began)
print(re.search(r"VmHWM:\\s*(\\d+)", open("/proc/self/status").read())[1])
"""


def in_child(call: str, setup: str = "", **environment: str) -> tuple[float, float]:
    """Seconds, and peak megabytes. With no `setup`, the time includes the import."""
    code = CHILD.format(call=call, setup=setup, warm=bool(setup))
    env = os.environ | environment | {"TQDM_DISABLE": "1"}
    seconds, kilobytes = subprocess.check_output([sys.executable, "-c", code], env=env).split()
    return float(seconds), int(kilobytes) * 1024 / 1e6


def timed(
    function: Callable[..., Result], *args: object, **options: object
) -> tuple[float, Result]:
    began = time.perf_counter()
    result = function(*args, progress=False, **options)
    return time.perf_counter() - began, result


def processes(folder: str) -> None:
    for grid in "None", "rt.Grid(100)":
        call, cache = f"rt.recurrences(two, B, 1e6, {grid}).mean", os.path.join(folder, grid)
        cold, *later = (in_child(call, NUMBA_CACHE_DIR=cache)[0] for _ in range(4))
        print(f"From import to a result, grid={grid}: {cold:.1f} s, {np.median(later):.1f} s later")

    call = "rt.recurrences(rt.CoupledStandardMaps(), B, {}, rt.Grid(1000))"
    for steps in 5e8, 5e9:
        seconds, memory = in_child(call.format(steps), call.format(1e6))
        print(f"4D with a 1000² map, {steps:.0e} steps: {seconds:.1f} s, {memory:.0f} MB")

    path = os.path.join(folder, "long.npy")
    rows = np.lib.format.open_memmap(path, "w+", float, (10**8, 2))
    rows.reshape(100, -1, 2)[:] = rt.orbit(MAP, (0.003, 0.001), 10**6)
    del rows
    seconds, memory = in_child(
        f"rt.recurrences_in({path!r}, B, rt.Grid(1000), periodic=True)", "pass"
    )
    print(f"1e8 rows of .npy with a 1000² map: {seconds:.1f} s, {memory:.0f} MB")


def methods() -> None:
    window = rt.Grid(300, x=(0.39, 0.41), y=(0.71, 0.73))
    seconds = np.median([timed(rt.poincare_time, MAP, B, window, 1e5)[0] for _ in range(5)])
    print(f"Exact map, 300² pixels to 1e5: {seconds:.2f} s")

    rate = 4e9 / timed(rt.recurrences, MAP, B, 4e9)[0]
    seconds, tail = timed(rt.deep_tail, MAP, B, 1e7)
    p, error = tail.at(1e7)
    needed = (p / error) ** 2 / (p * tail.departure_rate) / rate  # Poisson counting
    print(
        f"Splitting: P(1e7) = {p:.2g} ± {error / p:.0%} in {seconds:.0f} s, "
        f"a gain of {needed / seconds:.0f}"
    )


def on_dask() -> None:
    options = {"n_workers": 2, "threads_per_worker": 1, "dashboard_address": None}
    with LocalCluster(host="127.0.0.1", **options) as cluster, Client(cluster) as client:
        for name, grid, steps in ("times", None, 1e10), ("map", rt.Grid(1000), 1e10):
            shares = []
            for n in 1e7, steps, steps, steps:  # the first compiles
                threads, dask = (
                    timed(rt.recurrences, MAP, B, n, grid, client=c)[0] for c in (None, client)
                )
                shares.append(threads / dask)
            print(f"Two Dask workers, 2D {name}: {np.median(shares[1:]):.0%} of the threads' speed")

        # The scheduler and the client are both in this process, and the workers are not.
        tasks, costs = 200, []
        for _ in range(5):
            began = time.process_time()
            timed(rt.recurrences, MAP, B, 1e6, client=client, workers=tasks, orbits=32 * tasks)
            costs.append((time.process_time() - began) / tasks)
        print(f"The scheduler's and client's time for a task and its sum: {np.median(costs):.4f} s")


if __name__ == "__main__":
    with tempfile.TemporaryDirectory() as scratch:
        processes(scratch)
    methods()
    on_dask()
