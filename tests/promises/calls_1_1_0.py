"""The calls behind the files in tests/data/1.1.0. Editing a function here orphans its file.

Run as a script with that release, this stores its files: `python calls_1_1_0.py FOLDER`.
"""

import gzip
import hashlib
import json
import math
import os
import sys
import tempfile
import warnings
from dataclasses import dataclass
from fractions import Fraction
from functools import partial
from pathlib import Path
from unittest import mock

import numpy as np
import xarray

import rtlib as rt

STRIP, HOLES = rt.Strip(0.1), [rt.Ball((0.2, 0.3), 0.02), rt.Box((0.7, 0.72), (0.1, 0.2))]
CYLINDER = {"ranges": [(-math.pi, math.pi), (-math.inf, math.inf)], "periodic": [True, False]}
TABLE = np.abs(np.arange(64) / 32 - 1) * 1.4 - 0.7


def traced(x, p, k=1.0, shift=0.0):
    p = p + k / (2 * np.pi) * np.sin(2 * np.pi * x)
    if p > 0.5:
        p = p + shift
    return np.array([x + p, p]) % 1


def radians(u, params):
    p = u[1] + params[0] * math.sin(u[0])
    return u[0] + p, p


class Kicked:
    def __init__(self, k):
        self.k = k

    def force(self, x):
        return self.k * np.cos(2 * np.pi * x)

    def step(self, x, y):
        y = y + self.force(x)
        return x + y, y


def noisy(x, y, k):
    y = y + k * rt.sin2pi(x) + 1e-3 * np.random.normal() + 1e-3 * np.random.rand()
    return x + y, y


def converging(x, y, k):
    kick, change = 0.0, 1.0
    while abs(change) > 1e-13:
        change = k * rt.sin2pi(x) - kick - 0.1 * rt.sin2pi(kick)
        kick += 0.6 * change
    return x + y + kick, y + kick


def tabulated(x, y):
    y = (y + TABLE[int(x * 64) % 64]) % 1
    return (x + y) % 1, y


def noisy_untraced(x, y):
    y = y + 0.7 * rt.sin2pi(x) + 1e-3 * np.random.randint(0, 5)
    return x + y, y


def in_python(x, y):
    y = (y + float(3 * Fraction(x) * (1 - Fraction(x)))) % 1
    return (x + y) % 1, y


def leaking(x, y):
    y = y + 0.8 * rt.sin2pi(x)
    return x + y, y


def pendulum(t, state, a):
    theta, p = state
    return p, -(1 + a * np.cos(t)) * np.sin(theta)


def cellular(x, y, z):
    return rt.sin2pi(z) + rt.cos2pi(y), rt.sin2pi(x) + rt.cos2pi(z), rt.sin2pi(y) + rt.cos2pi(x)


def near_diagonal(x, y):
    return abs(x - y) < 0.05


def in_table(state):
    return TABLE[int(state[0] * 64) % 64] > 0.5


@dataclass(frozen=True)
class Wedge(rt.Region):
    slope: float

    def holds(self, point, domain):
        return point[1] < self.slope * point[0]


def direct(system, region=STRIP, **options):
    return lambda steps, **more: rt.recurrences(
        system(), region, steps, **{"orbits": 16, "seed": 3} | options, **more
    )


def escape(system, orbits, **more):
    return rt.escape(system(), HOLES, rt.Ball((0.5, 0.2), 0.3), orbits, 6000, 5, **more)


def escape_grid(limit, **more):
    return rt.escape(rt.StandardMap(), HOLES, rt.Grid((30, 20)), limit=limit, **more)


def level_sets(points, **more):
    return rt.level_sets(rt.StandardMap(), STRIP, 70_000, points, 2, **more)


def trapped(count, **more):
    region = rt.LagSet(STRIP, 2)
    return rt.trapped(rt.StandardMap(), region, (300, 3000), count, 1, orbits=32, **more)


def exact_map(limit, **more):
    return rt.poincare_time(rt.StandardMap(), STRIP, rt.Grid(24), limit, **more)


def tail(system, until, **more):
    sizes = {"replicas": 2, "population": 1, "steps": 6e6, "transient": 7}
    return rt.deep_tail(system(), STRIP, until, **sizes, **more)


NOISY = partial(rt.Map, noisy, 2, 0.7)
RUNS = {
    "traced": direct(
        lambda: rt.Map(traced, 2, {"k": 4.0}), [STRIP, rt.LagSet(STRIP, 5)], grid=rt.Grid((4, 6))
    ),
    "radians": direct(lambda: rt.Map(radians, 2, 5.0, ranges=(-np.pi, np.pi)), transient=11),
    "method": direct(lambda: rt.Map(Kicked(0.7).step)),
    "noisy": direct(NOISY, transient=5),
    "untraced": direct(lambda: rt.Map(converging, 2, 0.7)),
    "untraced-table": direct(lambda: rt.Map(tabulated)),
    "untraced-noisy": direct(lambda: rt.Map(noisy_untraced)),
    "untraced-python": direct(lambda: rt.Map(in_python)),
    "censored": direct(
        lambda: rt.Map(leaking, ranges=[(0, 1), (-20, 20)], periodic=[True, False]), censor=True
    ),
    "flow-runge-kutta": direct(lambda: rt.Flow(cellular, 3, dt=0.25)),
    "flow-symplectic": direct(
        lambda: rt.Flow(pendulum, 2, 0.5, dt=2 * math.pi, symplectic=True, **CYLINDER),
        rt.Ball((math.pi, 0), 0.5),
        starts=rt.Ball((3.1, 0), 0.02),
    ),
    "predicate": direct(rt.StandardMap, STRIP | rt.Predicate(near_diagonal)),
    "predicate-untraced": direct(rt.StandardMap, rt.Predicate(in_table)),
    "own-set": direct(rt.StandardMap, Wedge(0.3)),
}
# For each call: how far the stored file went, and how far it is resumed.
FINISHED = {
    **{name: (call, 10_003, 30_001) for name, call in RUNS.items()},
    "escape": (partial(escape, rt.StandardMap), 700, 1501),
    "escape-noisy": (partial(escape, NOISY), 700, 1501),
    "escape-grid": (escape_grid, 300, 300),
    "level-sets": (level_sets, 2000, 4001),
    "trapped": (trapped, 5, 40),
    "exact-map": (exact_map, 3000, 3000),
    "tail": (partial(tail, rt.StandardMap), 300, 1000),
    "tail-noisy": (partial(tail, NOISY), 300, 1000),
}
# These were stopped on the way. Such files are not compressed, so they are kept as gzip.
UNFINISHED = {
    "escape-unfinished": (partial(escape, rt.StandardMap), 3000, 3000),
    "level-sets-unfinished": (level_sets, 4001, 4001),
    "trapped-unfinished": (trapped, 40, 40),
    "exact-map-unfinished": (exact_map, 30_000, 30_000),
    "tail-unfinished": (partial(tail, rt.StandardMap), 1000, 1000),
}
CALLS = FINISHED | UNFINISHED


def digest(values):
    return hashlib.sha256(np.ascontiguousarray(values).tobytes()).hexdigest()[:8]


def contents(result):
    """A digest of each array that the result holds or saves."""
    if isinstance(result, list):
        return [contents(each) for each in result]
    if isinstance(result, rt.Cycles):
        return {"starts": digest(result.starts), "times": digest(result.times)}
    if isinstance(result, xarray.DataArray):
        return digest(result.values)
    with tempfile.TemporaryDirectory() as folder:
        result.save(Path(folder) / "saved.nc")
        saved = xarray.load_dataset(Path(folder) / "saved.nc")
    arrays = {name: f"{digest(array)} {' '.join(array.dims)}" for name, array in saved.items()}
    return arrays | {"steps": result.steps}


def stop_after(checkpoints, call, goal, folder):
    replace, written = os.replace, []

    def replace_a_few_times(new, old):
        if Path(old).suffix == ".nc":
            if len(written) == checkpoints:
                raise KeyboardInterrupt
            written.append(old)
        replace(new, old)

    with mock.patch("os.replace", replace_a_few_times):
        try:
            call(goal, checkpoint=folder, checkpoint_every=0)
        except KeyboardInterrupt:
            return
    raise RuntimeError("the call ended before it could be stopped")


def store(folder):
    expected = {}
    for name, (call, goal, further) in CALLS.items():
        if name in FINISHED:
            call(goal, checkpoint=f"{folder}/{name}/")
        else:
            stop_after(9 if "trapped" in name else 2, call, goal, f"{folder}/{name}/")
        (file,) = (folder / name).glob("*.nc")
        stored = None if name.startswith("trapped") else contents(rt.load(file))
        expected[name] = {"stored": stored, "resumed": contents(call(further))}
        if name in UNFINISHED:
            file.with_suffix(".nc.gz").write_bytes(gzip.compress(file.read_bytes(), mtime=0))
            file.unlink()
    lines = [f"{json.dumps(name)}: {json.dumps(digests)}" for name, digests in expected.items()]
    (folder / "expected.json").write_text("{\n" + ",\n".join(lines) + "\n}\n")
    for lock in folder.glob("*/.*.lock"):
        lock.unlink()


if __name__ == "__main__":
    warnings.simplefilter("ignore", rt.RecurrenceWarning)
    store(Path(sys.argv[1]))
