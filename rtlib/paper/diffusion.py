"""The emptying of the paper's island, as the first blind test predicted it.

`rt.predict_emptying` does this for any map. Released notebooks use this special form, and so does
that test, whose predictions must not change.

The second map, in its chaotic sea, acts on the first as a coloured noise. The area A of the first
map's torus then diffuses, in the scaled time t = τβ²:

    ∂ρ/∂t = ∂/∂A (D ∂ρ/∂A),    D(A) = Σₖ k² (|cₖ|² S_cos(kν) + |sₖ|² S_sin(kν)).

ν is the torus's frequency, cₖ and sₖ are the Fourier coefficients of cos 2πx₁ and sin 2πx₁ on it,
and S are the two-sided spectra of cos 2πx₂ and sin 2πx₂. The last torus absorbs.
"""

from __future__ import annotations

import math
from functools import cached_property
from typing import NamedTuple

import numpy as np
from scipy import signal

from .. import checks
from ..engine.kernel import Kernel
from ..methods.emptying.diffusion import Diffusion as Diffusion
from ..methods.emptying.diffusion import between_tori as between_tori
from ..results.estimate import Estimate
from ..running import stepping
from ..systems.catalogue import StandardMap

RAY_POINTS, TORUS_STEPS, HARMONICS = 1000, 8192, 48
MAX_MISSING_POWER = 1e-4  # an orbit is a torus if its harmonics hold all of its variance but this
MIN_TORI = 20
SEA_ORBITS, SEA_STEPS = 16, 2**19
RESOLUTION, FINER_RESOLUTION = 512, 4096  # steps in one segment of a spectrum
MAX_DOUBT = 0.05  # in the half-life, from either of the two checks on the spectra
MAX_RESONANT_SHARE = 0.3  # of the island's area
LEAST_TESTED_K2 = 0.45  # in the blind test


class Tori(NamedTuple):
    """Invariant curves around (½, ½), from the inside outward.

    Attributes:
        area: The area that each encloses.
        frequency: Its turns a step.
        cos_power: |cₖ|², shaped (torus, k), from k = 1.
        sin_power: |sₖ|², likewise.
    """

    area: np.ndarray
    frequency: np.ndarray
    cos_power: np.ndarray
    sin_power: np.ndarray


def tori_of(K: float, halfwidth: float = 0.1) -> Tori:
    """Those that start on the line x + y = 1, and keep out of the strip |x| < halfwidth."""
    offsets = (0.5 - halfwidth) * np.arange(1, RAY_POINTS + 1) / RAY_POINTS
    starts = 0.5 + np.outer(offsets, [1, -1])
    paths = stepping.path(Kernel(StandardMap(checks.positive("K1", K))), starts, TORUS_STEPS + 1)
    staying = (np.abs(paths[..., 0] - 0.5) < 0.5 - halfwidth).all(axis=0)
    found = [torus for path in paths[:, staying].swapaxes(0, 1) if (torus := _as_torus(path))]
    if len(found) < MIN_TORI:
        raise ValueError(
            f"at K1={K:g} the first map has no island of tori around (½, ½), so the theory does "
            "not apply. The last such torus breaks up near K1 = 0.7"
        )
    return Tori(*map(np.array, zip(*sorted(found, key=lambda torus: torus[0]), strict=True)))


def _as_torus(path: np.ndarray) -> tuple[float, float, np.ndarray, np.ndarray] | None:
    """One row of Tori. None for an orbit that is chaotic, or lies on a chain of islands."""
    x, y = (path - 0.5).T
    phase = (np.arange(TORUS_STEPS) + 0.5) / TORUS_STEPS
    weights = np.exp(-1 / (phase * (1 - phase)))  # a smooth window makes the means converge fast
    weights /= weights.sum()

    angle = np.arctan2((x + y) / np.std(x + y), (x - y) / np.std(x - y))
    frequency = (np.diff(angle) / math.tau % 1) @ weights
    wave = np.exp(-1j * math.tau * frequency * np.arange(TORUS_STEPS))
    waves = np.cumprod(np.broadcast_to(wave, (HARMONICS, TORUS_STEPS)), axis=0) * weights
    signals = np.array([x, y, np.cos(math.tau * path[:, 0]), np.sin(math.tau * path[:, 0])])[:, :-1]
    of_x, of_y, of_cos, of_sin = signals @ waves.T

    variance = weights @ x[:-1] ** 2 - (weights @ x[:-1]) ** 2
    if abs(2 * np.sum(abs(of_x) ** 2) / variance - 1) > MAX_MISSING_POWER:  # Parseval's theorem
        return None
    area = abs(2 * math.tau * np.arange(1, HARMONICS + 1) @ (of_x * of_y.conj()).imag)
    return area, min(frequency, 1 - frequency), abs(of_cos) ** 2, abs(of_sin) ** 2


class Drive(NamedTuple):
    """The two-sided spectra of cos 2πx and sin 2πx in a chaotic sea, shaped (orbit, frequency)."""

    frequency: np.ndarray
    cos_power: np.ndarray
    sin_power: np.ndarray


def sea_orbits(K: float, seed: int) -> np.ndarray:
    """The x of some orbits that begin near the origin, shaped (orbit, step)."""
    starts = np.random.default_rng(seed).random((SEA_ORBITS, 2)) / 100
    return stepping.path(Kernel(StandardMap(checks.positive("K2", K))), starts, SEA_STEPS)[..., 0].T


def drive_of(x: np.ndarray, resolution: int = RESOLUTION) -> Drive:
    powers = []
    for force in np.cos(math.tau * x), np.sin(math.tau * x):
        frequency, power = signal.welch(force - force.mean(), nperseg=resolution, detrend=False)
        power[:, 1:-1] /= 2  # Welch's method has added the negative frequencies to these
        powers.append(power)
    return Drive(frequency, *powers)


def coefficients(tori: Tori, drive: Drive) -> np.ndarray:
    """D on each torus, in units of β², under the drive of each orbit: shaped (orbit, torus)."""
    k = np.arange(1, HARMONICS + 1)
    turns = np.outer(tori.frequency, k)
    folded = np.abs(turns - np.rint(turns))
    return np.array(
        [
            (
                tori.cos_power * np.interp(folded, drive.frequency, of_cos)
                + tori.sin_power * np.interp(folded, drive.frequency, of_sin)
            )
            @ k**2
            for of_cos, of_sin in zip(drive.cos_power, drive.sin_power, strict=True)
        ]
    )


class Prediction:
    """The theory for one pair of kicks, with a second map that starts in its chaotic sea.

    Attributes:
        tori: The first map's.
        drive: The second map's spectra.
        D: On each torus, under each orbit of the second map.
        diffusion: The equation for their mean.
    """

    def __init__(self, K1: float, K2: float, seed: int = 0, halfwidth: float = 0.1) -> None:
        self.tori, self._sea = tori_of(K1, halfwidth), sea_orbits(K2, seed)
        self._K2, self.drive = K2, drive_of(self._sea)
        self.D = coefficients(self.tori, self.drive)
        self.diffusion = Diffusion(self.tori.area, self.D.mean(axis=0))

    @cached_property
    def quantities(self) -> dict[str, Estimate[float]]:
        """Times in units of β⁻², and a rate in β². The errors are from the second map's orbits."""

        def values(D: np.ndarray) -> list[float]:
            each = Diffusion(self.tori.area, D)
            rate = each.rates[0]
            return [each.half_life("centre"), each.half_life("even"), 1 / rate, rate]

        count, total = len(self.D), self.D.sum(axis=0)
        samples = np.array([values((total - one) / (count - 1)) for one in self.D])
        errors = samples.std(axis=0) * math.sqrt(count - 1)
        names = (
            "half_life_from_centre",
            "half_life_from_even_filling",
            "final_decay_time",
            "final_rate",
        )
        return dict(zip(names, map(Estimate, values(total / count), errors), strict=True))

    @property
    def resonant_share(self) -> float:
        """The share of the island's area that lies in resonances."""
        return 1 - between_tori(self.tori.area).sum() / self.diffusion.area

    def without_short_cuts(self) -> Diffusion:
        return Diffusion(self.tori.area, self.D.mean(axis=0), short_cuts=False)

    def doubts(self) -> list[str]:
        """The signs that the theory does not apply to these kicks."""
        half_life, error = self.quantities["half_life_from_centre"]
        finer = coefficients(self.tori, drive_of(self._sea, FINER_RESOLUTION)).mean(axis=0)
        change = abs(Diffusion(self.tori.area, finer).half_life("centre") / half_life - 1)
        found = []
        if change > MAX_DOUBT:
            found.append(
                f"the second map is no smooth noise: the half-life changes by {change:.0%} if its "
                "spectrum is resolved more finely. Its chaotic sea is too thin, or too sticky"
            )
        if error > MAX_DOUBT * half_life:
            found.append(
                "the second map's orbits do not share one spectrum, and leave the half-life "
                f"uncertain by {error / half_life:.0%}"
            )
        if self._K2 < LEAST_TESTED_K2:
            found.append(
                f"it has been confirmed only for K2 ≥ {LEAST_TESTED_K2}. A weaker kick leaves the "
                "second map a thinner sea, and the half-life can then be longer than predicted"
            )
        if self.resonant_share > MAX_RESONANT_SHARE:
            found.append(
                f"{self.resonant_share:.0%} of the island lies in resonances, whose own tori the "
                "theory takes to fill at once"
            )
        return found
