"""The calls behind the files in tests/data/1.2.0. Editing a function here orphans its file.

Run as a script with that release, this stores its files: `python calls_1_2_0.py FOLDER`.
"""

import cmath
import gzip
import json
import math
import sys
import warnings
from pathlib import Path

import numpy as np
from calls_1_1_0 import (
    CYLINDER,
    HOLES,
    STRIP,
    cellular,
    contents,
    converging,
    direct,
    in_python,
    pendulum,
    stop_after,
    tabulated,
)
from scipy.interpolate import CubicSpline

import rtlib as rt

KNOTS = np.linspace(0, 1, 9)
SPLINE = CubicSpline(KNOTS, [0, 0.5, 0.7, 0.5, 0, -0.5, -0.7, -0.5, 0], bc_type="periodic")
DISC, SEA = rt.Ball((-0.1, 0), 0.1), rt.Ball((0.25, -0.3), 0.001)
SADDLES = [rt.Box((1.5, np.inf), axes=2), rt.Box((-np.inf, -1.3)), rt.Box((1.3, np.inf))]


def kicked(x, y):
    y = y + 0.8 * rt.sin2pi(x)
    return x + y, y


def flight(x, y):
    return 1.5 + rt.cos2pi(y)


def splined(x, y):
    y = y + SPLINE(x)
    return x + y, y


def with_complex(x, y):
    y = y + 0.8 * cmath.exp(2j * math.pi * x).imag
    return x + y, y


def with_erf(x, y):
    y = y + math.erf(rt.sin2pi(x))
    return x + y, y


def henon_heiles(x, px, y, py):
    return px, -x - 2 * x * y, py, -y - x**2 + y**2


def lift(y, py):
    return 0, np.sqrt(0.25 - py**2 - y**2 + 2 * y**3 / 3), y, py


def kepler(x, y, u, v):
    pull = (x * x + y * y) ** -1.5
    return u, v, -x * pull, -y * pull


def timed():
    return rt.Map(kicked, duration=flight)


def section(**reduction):
    return rt.Section(henon_heiles, 4, surface=lambda u: u[0], **reduction)


def reduced():
    return section(keep=(2, 3), lift=lift, ranges=[(-0.5, 0.7), (-0.55, 0.55)])


def lag_set_run(steps, **more):
    """Its density is known from the first run, so an unfinished file has `density_steps`."""
    system, grid = rt.StandardMap(), rt.Grid(8)
    first = rt.recurrences(system, STRIP, steps, grid, orbits=16)
    return rt.recurrences(system, first.lag_set(3), steps, grid, orbits=16, **more)


def timed_escape(orbits, **more):
    return rt.escape(timed(), HOLES, rt.Ball((0.5, 0.2), 0.3), orbits, 4000, clock="time", **more)


def flow_escape(orbits, **more):
    flow = rt.Flow(henon_heiles, 4, dt=0.5, periodic=False)
    starts = rt.Box((-0.1, 0.1), (0.6, 0.7), (-0.1, 0.1), (-0.1, 0.1))
    return rt.escape(flow, SADDLES, starts, orbits, 50, clock="time", **more)


def forbidden_cells(limit, **more):
    return rt.escape(reduced(), DISC, rt.Grid(8), limit=limit, **more)


def forbidden_start(limit, **more):
    starts = [(0.3, 0.1), (np.nan, 0.2), (0.35, 0.15)]
    return rt.escape(rt.StandardMap(), HOLES, starts, limit=limit, **more)


def escape_with_ends(orbits, **more):
    return rt.escape(rt.StandardMap(), HOLES, rt.Ball((0.5, 0.2), 0.3), orbits, 6000, **more)


def level_sets(points, **more):
    return rt.level_sets(rt.StandardMap(), STRIP, 30_000, points, 2, **more)


def trapped(count, **more):
    return rt.trapped(rt.StandardMap(), STRIP, (300, 3000), count, 1, orbits=32, **more)


def tail(until, **more):
    return rt.deep_tail(rt.StandardMap(), STRIP, until, replicas=2, population=1, steps=6e6, **more)


MAPS = {
    "built-in-blocks": direct(rt.StandardMap, orbits=2, grid=rt.Grid(4)),
    "timed": direct(timed, clock="time", grid=rt.Grid(4)),
    "loop": direct(lambda: rt.Map(converging, 2, 0.7)),
    "table": direct(lambda: rt.Map(tabulated)),
    "spline": direct(lambda: rt.Map(splined)),
    "complex": direct(lambda: rt.Map(with_complex)),
    "numba": direct(lambda: rt.Map(with_erf)),
    "python": direct(lambda: rt.Map(in_python)),
}
FLOWS = {
    "flow": direct(lambda: rt.Flow(cellular, 3, dt=0.25)),
    "flow-timed": direct(lambda: rt.Flow(cellular, 3, dt=0.25), clock="time"),
    "flow-symplectic": direct(
        lambda: rt.Flow(pendulum, 2, 0.5, dt=2 * math.pi, symplectic=True, **CYLINDER),
        rt.Ball((math.pi, 0), 0.5),
        starts=rt.Ball((3.1, 0), 0.02),
    ),
    "flow-kepler": direct(
        lambda: rt.Flow(kepler, 4, dt=0.5, periodic=False),
        rt.Box((0, np.inf)),
        starts=rt.Ball((1, 0, 0, 1), 0.1),
    ),
    "section": direct(section, rt.Box((0, 1), axes=2), starts=rt.Ball((0, 0.3, 0.25, -0.3), 0.01)),
    "section-reduced": direct(reduced, DISC, starts=SEA, clock="time"),
}
# For each call: how far the stored file went, and how far it is resumed.
FINISHED = {
    **{name: (call, 10_003, 30_001) for name, call in MAPS.items()},
    **{name: (call, 1003, 3001) for name, call in FLOWS.items()},
    "escape-timed": (timed_escape, 300, 701),
    "escape-flow": (flow_escape, 50, 101),
    "escape-section": (forbidden_cells, 20, 20),
    "built-in-forbidden": (forbidden_start, 300, 300),
    "built-in-escape": (escape_with_ends, 300, 701),
    "built-in-level-sets": (level_sets, 2000, 4001),
    "built-in-trapped": (trapped, 5, 40),
    "built-in-tail": (tail, 300, 1000),
}
UNFINISHED = {
    "built-in-lag-set-unfinished": (lag_set_run, 50_000_000, 50_000_000),
    "built-in-escape-unfinished": (escape_with_ends, 3000, 3000),
    "escape-timed-unfinished": (timed_escape, 3000, 3000),
}
CALLS = FINISHED | UNFINISHED


def store(folder):
    expected = {}
    for name, (call, goal, further) in CALLS.items():
        if name in FINISHED:
            call(goal, checkpoint=f"{folder}/{name}/")
        else:
            stop_after(2, call, goal, f"{folder}/{name}/")
        (file,) = (folder / name).glob("*.nc")
        stored = None if name.endswith("trapped") else contents(rt.load(file))
        expected[name] = {"stored": stored, "resumed": contents(call(further))}
        file.with_suffix(".nc.gz").write_bytes(gzip.compress(file.read_bytes(), mtime=0))
        file.unlink()
    lines = [f"{json.dumps(name)}: {json.dumps(digests)}" for name, digests in expected.items()]
    (folder / "expected.json").write_text("{\n" + ",\n".join(lines) + "\n}\n")
    for lock in folder.glob("*/.*.lock"):
        lock.unlink()


if __name__ == "__main__":
    warnings.simplefilter("ignore", rt.RecurrenceWarning)
    store(Path(sys.argv[1]))
