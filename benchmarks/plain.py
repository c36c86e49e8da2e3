"""The two yardsticks: a plain loop over one orbit, and a bare vector loop with no clocks."""

import math

import numba
import numpy as np

import rtlib as rt

LANES = 128


@numba.njit
def count(steps: int, coupled: bool, cells: int) -> tuple[np.ndarray, np.ndarray]:
    """Recurrence times of |x| < 0.1 and, with `cells`, the visits and summed times of a grid."""
    times, grid = np.zeros(2**20, np.int64), np.zeros((cells, cells, 2), np.int64)
    x, y, u, v, clock = 0.003, 0.001, 0.002, 0.004, 0
    for _ in range(steps):
        new = 2 * x - y + 0.65 * math.sin(2 * math.pi * x)
        if coupled:
            pull = 1e-4 * math.sin(2 * math.pi * (x - u))
            other = 2 * u - v + 0.60 * math.sin(2 * math.pi * u) + pull
            new, u, v = new - pull, other - np.floor(other), u
        x, y = new - np.floor(new), x
        if 0.1 <= x <= 0.9:
            clock += 1
            if cells:
                i, j = int(x * cells), min(int(y * cells), cells - 1)
                grid[i, j, 0] += 1
                grid[i, j, 1] += clock
        elif clock:
            times[min(clock, len(times) - 1)] += 1
            clock = 0
    return times, grid


@numba.njit(fastmath=True)
def bare(steps: int, coupled: bool, cells: int) -> float:
    """The map on many orbits, with every liberty that a compiler can take.

    With `cells`, each step adds 1 to its cell of a grid, which is the least that a map can cost.
    """
    visits, where = np.zeros(cells * cells + cells + 1, np.uint32), np.zeros(LANES, np.uint32)
    x, y = np.random.random(LANES) / 100, np.random.random(LANES) / 100
    u, v = np.random.random(LANES) / 100, np.random.random(LANES) / 100
    for _ in range(steps // LANES):
        if coupled:
            for k in range(LANES):
                pull = 1e-4 * rt.sin2pi(x[k] - u[k])
                new = 2 * x[k] - y[k] + 0.65 * rt.sin2pi(x[k]) - pull
                other = 2 * u[k] - v[k] + 0.60 * rt.sin2pi(u[k]) + pull
                x[k], y[k], u[k], v[k] = new - np.floor(new), x[k], other - np.floor(other), u[k]
        else:
            for k in range(LANES):
                new = 2 * x[k] - y[k] + 0.65 * rt.sin2pi(x[k])
                x[k], y[k] = new - np.floor(new), x[k]
        if cells:
            for k in range(LANES):
                where[k] = np.floor(x[k] * cells) * cells + np.floor(y[k] * cells)
            for k in range(LANES):
                visits[where[k]] += 1
    return x.sum() + visits.sum()


@numba.njit(fastmath=True)
def bare_picture(steps: int, cells: int) -> float:
    """The 2D map likewise, with the Poincaré-time map of |x| < 0.1 and no histogram of times.

    One word for each cell holds its visits and its summed times, with no guard against overflow.
    """
    sums, where = np.zeros(cells * cells + cells + 1, np.uint64), np.zeros(LANES, np.uint32)
    x, y = np.random.random(LANES) / 100, np.random.random(LANES) / 100
    clock = np.zeros(LANES, np.uint64)
    for _ in range(steps // LANES):
        for k in range(LANES):
            new = 2 * x[k] - y[k] + 0.65 * rt.sin2pi(x[k])
            x[k], y[k] = new - np.floor(new), x[k]
        for k in range(LANES):
            where[k] = np.floor(x[k] * cells) * cells + np.floor(y[k] * cells)
            clock[k] = (clock[k] + np.uint64(1)) * np.uint64(abs(x[k] - 0.5) <= 0.4)
        for k in range(LANES):
            sums[where[k]] += clock[k] + np.uint64(2**40)
    return x.sum() + sums.sum()
