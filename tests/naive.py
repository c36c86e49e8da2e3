"""Slow and obvious twins of the fast routines. They share no logic with them."""

import bisect
import math
from collections import Counter
from fractions import Fraction
from itertools import groupby
from unittest import mock

import numpy as np

from rtlib.results import storage
from rtlib.results.bins import TAU


def chain_step(point, kicks, beta=0.0):
    """The coupled standard maps, with libm's sine."""
    x, y, new = point[::2], point[1::2], []
    for j, K in enumerate(kicks):
        force = K * math.sin(2 * math.pi * x[j])
        for other in (j - 1, j + 1):
            if 0 <= other < len(kicks):
                force -= beta * math.sin(2 * math.pi * (x[j] - x[other]))
        new += [(2 * x[j] - y[j] + force) % 1, x[j]]
    return new


def orbit(system, start, steps, backward=False):
    """One call of the map's rule at a time, on the unit torus."""
    step, point, points = system.dynamics(backward).apply, tuple(start), []
    for _ in range(steps):
        points.append(point)
        point = tuple(u % 1 for u in step(np.array([point]))[0].tolist())
    return points


def strip(halfwidth, axis=0):
    return lambda point: point[axis] < halfwidth or point[axis] > 1 - halfwidth


def cell(point, cells, x=(0, 1), y=(0, 1), axes=(0, 1)):
    index = []
    for (low, high), axis in zip((x, y), axes, strict=True):
        u = (point[axis] - low) % 1
        if u > high - low:
            return None
        index.append(min(int(u / (high - low) * cells), cells - 1))
    return tuple(index)


def lagged(flags, lag):
    result, last = [], None
    for t, flag in enumerate(flags):
        last = t if flag else last
        result.append(last is not None and t - last <= lag)
    return result


def statistics(orbits, inside, lag=0, **grid):
    found = {
        k: Counter() for k in ("recurrences", "residences", "open_recurrences", "open_residences")
    }
    found |= {k: Counter() for k in ("density", "outside", "time", "clocks")}
    for points in orbits:
        flags = lagged([inside(point) for point in points], lag)
        stretches = [(flag, len(list(run))) for flag, run in groupby(flags)][1:]
        for i, (flag, length) in enumerate(stretches):
            name = "open_" * (i == len(stretches) - 1) + ("residences" if flag else "recurrences")
            found[name][int(TAU[bisect.bisect_right(TAU, length) - 1])] += 1
        clock = None
        for point, flag in zip(points, flags, strict=True):
            clock = 0 if flag else None if clock is None else clock + 1
            found["clocks"][clock] += 1
            if grid and (where := cell(point, **grid)):
                found["density"][where] += 1
                if clock:
                    found["outside"][where] += 1
                    found["time"][where] += clock
    return found


def assert_counts(run, found):
    table = run.histogram
    for name in table.data_vars:
        counts = zip(table.tau.values.tolist(), table[name].values.tolist(), strict=True)
        assert {tau: n for tau, n in counts if n} == found[name], name
    if run.grid:
        density, time = np.zeros(run.grid.cells, int), np.full(run.grid.cells, np.nan)
        for where, visits in found["density"].items():
            density[where] = visits
        for where, visits in found["outside"].items():
            time[where] = found["time"][where] / visits
        np.testing.assert_array_equal(run.density, density)
        np.testing.assert_array_equal(run.poincare_time, time)


def kaplan_meier(closed, open_, tau):
    p = Fraction(1)
    for t in range(1, tau):
        if ended := closed.count(t):
            p *= 1 - Fraction(ended, sum(c >= t for c in closed) + sum(c > t for c in open_))
    return float(p)


def poincare_time(system, point, inside, limit):
    past = orbit(system, point, limit + 1, backward=True)
    return next((t for t, earlier in enumerate(past) if inside(earlier)), math.inf)


def same_bits(a, b):
    """Whether two results hold the same state, down to where each orbit is."""
    with mock.patch.object(storage, "save") as save:
        a.save("a"), b.save("b")
    first, second = (call.args[0] for call in save.call_args_list)
    return first.identical(second)
