"""Chirikov's map with K = 4, as different people write it. The benchmarks time these too."""

import math
from collections import namedtuple
from functools import partial
from math import pi, sin

import numba
import numpy as np

K, TURN = 4.0, 2 * np.pi
SHEAR = np.array([[1.0, 1.0], [0.0, 1.0]])


def as_array(u, parameters):
    y = (u[1] + parameters[0] / TURN * np.sin(TURN * u[0])) % 1
    return np.array([(u[0] + y) % 1, y])


def as_list(u, k):
    y = u[1] + k / TURN * math.sin(TURN * u[0])
    return [u[0] + y, y]


def by_name(u, p):
    y = u[1] + p["k"] / TURN * np.sin(TURN * u[0])
    return u[0] + y, y


def by_attribute(u, p):
    y = u[1] + p.k / TURN * np.sin(TURN * u[0])
    return u[0] + y, y


def spread_out(x, y, k=1.0):
    y += k / (2 * pi) * sin(2 * pi * x)
    return x + y, y


def filled(u, p):
    new = np.zeros(2, dtype=np.float64)
    new[1] = np.mod(u[1] + p[0] * np.sin(2.0 * np.pi * u[0]) / (2.0 * np.pi), 1.0)
    new[0] = np.mod(u[0] + new[1], 1.0)
    return new


def in_place(u, k):
    u = np.asarray(u, dtype=float).copy()
    u[1:] += k / TURN * np.sin(TURN * u[:1])
    u[:1] += np.roll(u, 1)[:1]
    u %= 1
    return u


def with_matrix(u, k):
    return SHEAR @ (u + np.array([0, k / TURN * np.sin(TURN * u[0])]))


def with_ifs(x, y, k):
    y += k / TURN * np.sin(TURN * x)
    if y >= 1:
        y -= 1
    elif y < 0:
        y += 1
    x += y
    if x >= 1:
        x -= 1
    return x, y


def with_where(u, k):
    y = u[1] + k / TURN * np.sin(TURN * u[0])
    new = np.array([u[0] + y, y])
    return np.where(new >= 1, new - 1, new)


@numba.njit
def kick(x, k):
    return k / (2 * np.pi) * np.sin(2 * np.pi * x)


@numba.njit
def jitted(u, parameters):
    x, y = u
    y = (y + kick(x, parameters[0])) % 1
    return np.array([(x + y) % 1, y])


def closure(k):
    def step(state):
        import math

        y = float(state[1]) + k / math.tau * math.sin(math.tau * state[0])
        return state[0] + y, y

    return step


class Rotor:
    def __init__(self, k):
        self.k = k

    def kick(self, x):
        return self.k / TURN * math.sin(TURN * x)

    def step(self, x, y):
        return x + (y + self.kick(x)), y + self.kick(x)


STYLES = {
    "array": (as_array, [K]),
    "list": (as_list, K),
    "dict": (by_name, {"k": K}),
    "namedtuple": (by_attribute, namedtuple("Params", "k")(K)),
    "keywords": (spread_out, {"k": K}),
    "partial": (partial(spread_out, k=K), ()),
    "zeros": (filled, np.array([K])),
    "slices": (in_place, K),
    "matrix": (with_matrix, (K,)),
    "if": (with_ifs, K),
    "where": (with_where, K),
    "jitted": (jitted, K),
    "closure": (closure(K), ()),
    "method": (Rotor(K).step, ()),
}


def noisy(x, y, k):
    y += k / TURN * np.sin(TURN * x) + 1e-3 * np.random.normal()
    return x + y, y


def ring(u, k, beta):
    """Any number of coupled maps: first their positions, then their momenta."""
    x, p = np.split(u, 2)
    pull = np.sin(TURN * (np.roll(x, -1) - x))
    p = p + k * np.sin(TURN * x) + beta * (pull - np.roll(pull, 1))
    return np.concatenate([x + p, p]) % 1
