"""The calls behind the files in tests/data/1.0.0. Editing a function here orphans its file.

Run as a script, this stores a release's files: `python calls.py FOLDER`.
"""

import hashlib
import json
import math
import sys
import tempfile
from pathlib import Path

import numba
import numpy as np
import xarray

import rtlib as rt
from rtlib import cos2pi

SHORT, LONG = 20_003, 100_001
STRIP = rt.Strip(0.1)
SHIFT = 0.125
KICKS = np.array([0.7, 0.1])
kernel = 0.25


def with_sin2pi(state, params):
    x, y = state
    return 2 * x - y + params[0] * rt.sin2pi(x), x


def with_libm(state, params):
    x, y = state
    return 2 * x - y + params[0] * math.sin(2 * math.pi * x), x


def kick(x, strength=0.9):
    return strength * cos2pi(x + SHIFT) ** 3


def with_helper(state, params):
    p = state[1] + kick(state[0])
    return (state[0] + p) % 1, p


def in_radians(state, params):
    p = state[1] + params[0] * np.sin(state[0])
    return state[0] + p, p


@numba.njit
def jitted_kick(x):
    return KICKS[0] * math.sin(2 * math.pi * x) + KICKS[1] * np.cos(4 * np.pi * x)


def with_defaults(state, params, drift=0.01):
    p = state[1] + jitted_kick(state[0])
    return state[0] + p + drift, p


def orbit(x):
    return rt.sin2pi(x)


def with_a_name_of_ours(state, params):
    p = state[1] + orbit(state[0]) + rt.cos2pi(state[0]) * kernel
    return state[0] + p, p


def near_diagonal(state):
    return abs(state[0] - state[1]) < 0.05 or math.sin(7 * state[0]) > 0.99


def direct(system, region=STRIP, **options):
    def call(steps, **more):
        return rt.recurrences(system(), region, steps, orbits=16, seed=3, **options, **more)

    return call


CHEQUERED = np.add.outer(np.arange(6), np.arange(6)) % 3 == 0
CYLINDER = {"ranges": [(-math.pi, math.pi), (-math.inf, math.inf)], "periodic": [True, False]}
BUILT_IN = {
    "standard": direct(rt.StandardMap, [STRIP, rt.LagSet(STRIP, 5)], grid=rt.Grid(8)),
    "strong": direct(lambda: rt.StandardMap(-37.3), rt.Ball((0.9, 0.1), 0.3)),
    "coupled": direct(rt.CoupledStandardMaps, grid=rt.Grid((4, 6), (-0.2, 0.3), axes=(2, 0))),
    "three": direct(lambda: rt.CoupledStandardMaps((0.65, 3.0, 0.7), 0.2)),
    "chirikov": direct(rt.ChirikovMap, rt.Box((-0.1, 0.2), (0.5, 1.1))),
    "froeschle": direct(rt.FroeschleMap, starts=rt.Ball((0.1, 0.2, 0.3, 0.4), 0.05)),
    "abc": direct(rt.ABCMap, rt.Strip(0.3) - rt.Strip(0.1, axis=2)),
    "cat": direct(rt.CatMap),
    "mask": direct(rt.StandardMap, STRIP | rt.Mask(rt.Grid(6, y=(0, 0.5)), CHEQUERED)),
}
USERS = {
    "sin2pi": direct(lambda: rt.Map(with_sin2pi, 2, (0.65,)), grid=rt.Grid(8)),
    "libm": direct(lambda: rt.Map(with_libm, 2, (0.65,))),
    "helper": direct(lambda: rt.Map(with_helper)),
    "radians": direct(lambda: rt.Map(in_radians, 2, 5.0, **CYLINDER), rt.Strip(0.5)),
    "defaults": direct(lambda: rt.Map(with_defaults)),
    "namesake": direct(lambda: rt.Map(with_a_name_of_ours)),
    "predicate": direct(rt.StandardMap, STRIP | rt.Predicate(near_diagonal)),
    "predicate-starts": direct(rt.CatMap, starts=rt.Predicate(near_diagonal)),
}
RUNS = BUILT_IN | USERS
TAILS = {"tail": rt.StandardMap, "tail-libm": lambda: rt.Map(with_libm, 2, (0.65,))}


def tail(name, until, **options):
    return rt.deep_tail(TAILS[name](), STRIP, until, replicas=2, population=1, steps=6e6, **options)


def contents(result):
    """A digest of each array that the result saves, for each of its sets."""
    if isinstance(result, list):
        return [contents(each) for each in result]
    with tempfile.TemporaryDirectory() as folder:
        result.save(Path(folder) / "saved.nc")
        saved = xarray.load_dataset(Path(folder) / "saved.nc")
    return {
        name: hashlib.sha256(np.ascontiguousarray(values).tobytes()).hexdigest()[:8]
        for name, values in saved.items()
        if not name.startswith("ancestor")  # which 1.0.0 did not keep
    }


def store(folder):
    expected = {}
    for name, call in RUNS.items():
        stored = call(SHORT, checkpoint=f"{folder}/{name}/")
        expected[name] = {"stored": contents(stored), "resumed": contents(call(LONG))}
    for name in TAILS:
        stored = tail(name, 300, checkpoint=f"{folder}/{name}/")
        expected[name] = {"stored": contents(stored), "resumed": contents(tail(name, 1000))}
    lines = [f"{json.dumps(name)}: {json.dumps(digests)}" for name, digests in expected.items()]
    (folder / "expected.json").write_text("{\n" + ",\n".join(lines) + "\n}\n")
    for lock in folder.glob("*/.*.lock"):
        lock.unlink()


if __name__ == "__main__":
    store(Path(sys.argv[1]))
