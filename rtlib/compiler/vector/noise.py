"""Random numbers that are a function of the seed, the orbit, the step and the place in the map.

Nothing is carried from one draw to the next, so workers, rounds and resuming change no bit.
The scrambling is that of SplitMix64 (Steele, Lea and Flood, OOPSLA 2014).
"""

from collections.abc import Callable
from typing import TypeVar

import numpy as np

from .elementary import ONE, log_of_normal, sin2pi
from .symbols import Symbol, apply, from_bits

GOLDEN = 0x9E3779B97F4A7C15  # 2^64 over the golden ratio


Bits = TypeVar("Bits", Symbol, np.ndarray)


def noise_keys(seed: int, orbits: np.ndarray) -> np.ndarray:
    """A 64-bit key for each orbit number. An orbit's key decides all of its random draws."""
    offset = _scrambled(np.array([seed], np.uint64) + GOLDEN)
    return _scrambled(offset + orbits.astype(np.uint64) * GOLDEN)


def step_noise(key: Symbol, step: Symbol) -> Symbol:
    """The 64 random bits of one step of the orbit that has this key."""
    return _scrambled((step * GOLDEN) ^ key)


def keys_for_step(keys: np.ndarray, step: np.ndarray) -> np.ndarray:
    """The keys that get at step 0 the bits which these get at `step`."""
    return (step.astype(np.uint64) * GOLDEN) ^ keys


def draw(kind: str, noise: Symbol, place: int) -> Symbol:
    """The step's draw number `place`, which is "uniform" on [0, 1) or "normal"."""
    return Symbol(kind, (_scrambled(noise + place * GOLDEN) if place else noise,))


def _scrambled(bits: Bits) -> Bits:
    bits = (bits ^ (bits >> 30)) * 0xBF58476D1CE4E5B9
    bits = (bits ^ (bits >> 27)) * 0x94D049BB133111EB
    return bits ^ (bits >> 31)


def _from_one_to_two(bits: Symbol) -> Symbol:
    return from_bits((bits >> 12) | ONE)


def _uniform(bits: Symbol) -> Symbol:
    return _from_one_to_two(bits) - 1


def _normal(bits: Symbol) -> Symbol:
    """Box and Muller's method. With 52 bits for the radius, it reaches 8.5 σ."""
    radius = apply("sqrt", -2 * log_of_normal(2 - _from_one_to_two(bits)))
    return radius * sin2pi(_from_one_to_two(bits * GOLDEN))


FORMULAS: dict[str, Callable[..., Symbol]] = {"uniform": _uniform, "normal": _normal}
