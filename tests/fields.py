"""Vector fields and billiards that the tests and the benchmarks share."""

import numpy as np

import rtlib as rt

CYLINDER = {"ranges": [(-np.pi, np.pi), (-np.inf, np.inf)], "periodic": [True, False]}
ALLOWED = [(-0.45, 0.7), (-0.52, 0.52)]  # holds the section of Hénon-Heiles at E = 1/8


def henon_heiles(x, px, y, py):
    return px, -x * (1 + 2 * y), py, y * y - y - x * x


def energy(states):
    x, px, y, py = np.moveaxis(states, -1, 0)
    return (px**2 + py**2 + x**2 + y**2) / 2 + x**2 * y - y**3 / 3


def lift(y, py, E=1 / 8):
    return 0 * y, np.sqrt(2 * E - py**2 - y**2 + 2 * y**3 / 3), y, py


def full_section(**options):
    return rt.Section(henon_heiles, 4, **{"surface": lambda u: u[0]} | options)


def reduced_section(**options):
    return full_section(**{"keep": (2, 3), "lift": lift, "ranges": ALLOWED} | options)


def chaotic_starts(count):
    y, py = np.random.default_rng(0).uniform((-0.1, 0), (-0.09, 0.01), (count, 2)).T
    return np.column_stack(lift(y, py))


def kepler(x, y, px, py):
    r3 = (x * x + y * y) ** 1.5
    return px, py, -x / r3, -y / r3


def kepler_energy(states):
    x, y, px, py = np.moveaxis(states, -1, 0)
    return (px**2 + py**2) / 2 - 1 / np.hypot(x, y)


def apocentre(eccentricity):
    return 1 + eccentricity, 0, 0, np.sqrt((1 - eccentricity) / (1 + eccentricity))


def oscillator(q, p):
    return p, -q
