"""Series whose cycles are not independent, and whose P(τ) is known."""

import numpy as np

import rtlib as rt

EVENT = rt.Box((1, np.inf))
RATES = np.array([0.05, 0.5])  # of events, in a quiet spell and in a busy one
SWITCH = 0.01  # the chance in each step that the spell changes
SPELLS = np.array([[1 - SWITCH, SWITCH], [SWITCH, 1 - SWITCH]])


def switching(seed: int, rows: int) -> np.ndarray:
    """A hidden Markov chain: 1.5 for an event and 0.5 for none. Its memory is about 50 steps."""
    rng = np.random.default_rng(seed)
    spell = (rng.integers(2) + np.cumsum(rng.random(rows) < SWITCH)) % 2
    return 0.5 + (rng.random(rows) < RATES[spell])


def switching_step(x: float, spell: float) -> tuple[float, float]:
    """The same chain as a noisy map."""
    if np.random.random() < SWITCH:
        spell = 1 - spell
    return 0.5 + (np.random.random() < RATES[0] + spell * (RATES[1] - RATES[0])), spell


def switching_survival(tau: int) -> float:
    """The chance of τ steps without an event after an event, given that there is one such step."""
    quiet_step = SPELLS * (1 - RATES)
    return (RATES @ np.linalg.matrix_power(quiet_step, tau)).sum() / (RATES @ quiet_step).sum()


def long_memory(seed: int, rows: int) -> np.ndarray:
    """Gaussian noise of unit variance whose correlations decay as lag^-0.4, by filtering."""
    rng, frequency = np.random.default_rng(seed), np.fft.rfftfreq(rows)[1:]
    amplitudes = frequency**-0.3 * (rng.normal(size=(len(frequency), 2)) @ (1, 1j))
    series = np.fft.irfft(np.append(0, amplitudes), rows)
    return series / series.std()
