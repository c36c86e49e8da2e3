"""Systems with rare deep traps, on which the error bars are tried."""

import numpy as np

import rtlib as rt

DOWN, UP, SLOWING = 0.02, 0.7, 10.0  # each level is left ten times as slowly as the one above


def ladder(level: float, u: float, v: float) -> tuple[float, float, float]:
    """A walk on ever slower levels, whose dice are thrown by a chaotic map."""
    rate, dice = SLOWING**-level, u % 1
    if level < 0.5 or dice < DOWN * rate:  # a nudge makes a level inexact
        level += 1
    elif dice < (DOWN + UP) * rate:
        level -= 1
    return level, 1000001 * u + 1000 * v, 1000 * u + v


def ladder_survival(tau: float) -> float:
    """The exact P(τ) for level 0, by powers of the matrix of the levels below it."""
    rate = SLOWING ** -np.arange(1.0, 12)
    moves = np.diag(1 - (DOWN + UP) * rate)
    moves += np.diag(DOWN * rate[:-1], 1) + np.diag(UP * rate[1:], -1)
    return float(np.linalg.matrix_power(moves, int(tau) - 1)[0].sum())


def pikovsky(x: float) -> float:
    return np.sign(x) * (2 * np.sqrt(abs(x)) - 1)


def pikovsky_survival(tau: np.ndarray) -> np.ndarray:
    """The exact P(τ) for x < 0."""
    u = [1.0]
    while len(u) < np.max(tau):
        u.append(u[-1] - u[-1] ** 2 / 4)
    return np.array(u)[np.array(tau, int) - 1] ** 2


PIKOVSKY = rt.Map(pikovsky, 1, ranges=(-1, 1)), rt.Box((-1, 0))
LADDER = rt.Map(ladder, 3, periodic=[False, True, True]), rt.Strip(0.5)
LADDER_STARTS = np.random.default_rng(0).random((4096, 3)) * (0, 1, 1)
GOLDEN = rt.ChirikovMap(0.971635406), rt.Strip(0.05, axis=1)  # the critical golden curve
