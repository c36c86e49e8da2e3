"""Finding the invariant curves, or tori, that surround the centre of an island.

A torus is a Fourier series z(θ) in the island's plane. Each period of the island's chain advances
θ, in turns, by the torus's frequency.
"""

from typing import NamedTuple

import numpy as np

from ...engine.kernel import Kernel, Noise
from ...running import stepping
from ...running.stepping import OnLoss
from ...systems.maps import Map

STEPS, HARMONICS = 8192, 48  # periods for which an orbit is followed, and terms of its series
MAX_MISSING_POWER = 1e-4  # an orbit is a torus if its harmonics hold all of its variance but this
OUTLINE = 1024  # points on a torus
ANGLES = 4096  # bins of θ, in which an orbit's points are gathered
RAY_POINTS, MIN_TORI = 400, 20
SCALES = 2.0 ** np.arange(-60, 40, 0.25)  # the distances from the centre that are tried first

_PHASE = (np.arange(STEPS) + 0.5) / STEPS
WEIGHTS = np.exp(-1 / (_PHASE * (1 - _PHASE)))  # a smooth window makes the means converge fast
WEIGHTS /= WEIGHTS.sum()


class Torus(NamedTuple):
    """An invariant curve.

    Attributes:
        area: The area that it encloses.
        frequency: Its turns in a period.
        outline: Its points at even steps of θ, counted from the centre, shaped (OUTLINE, 2).
    """

    area: float
    frequency: float
    outline: np.ndarray

    def encloses(self, point: np.ndarray) -> bool:
        x, y = (self.outline - point).T
        angle = np.unwrap(np.arctan2(y, x))
        return bool(abs(angle[-1] - angle[0]) > np.pi)


def signed_area(outline: np.ndarray) -> np.ndarray:
    """The area in smooth closed curves, shaped (..., point, 2). It is positive anticlockwise."""
    series = np.fft.rfft(outline, axis=-2, norm="forward")
    return 4 * np.pi * (series[..., 0] * series[..., 1].conj()).imag @ np.arange(series.shape[-2])


def as_torus(orbit: np.ndarray) -> Torus | None:
    """None unless these STEPS + 1 points fill one curve around the origin."""
    if not np.isfinite(orbit).all():
        return None
    # Shear the orbit until it is about round, so that its angle grows evenly.
    x, y = orbit.T
    with np.errstate(all="ignore"):
        y = y - x * (x @ y) / (x @ x)
        plane = x / np.sqrt(x @ x) + 1j * y / np.sqrt(y @ y)
    if not (np.isfinite(plane).all() and plane.all()):
        return None
    turns = plane[1:] / plane[:-1]
    usual = np.sum(turns / abs(turns))
    frequency = (np.angle(usual) + np.angle(turns * usual.conj()) @ WEIGHTS) / (2 * np.pi)

    mean = WEIGHTS @ orbit[:-1]
    waves = (orbit[:-1] - mean).T
    bins = np.rint(frequency * ANGLES * np.arange(STEPS)).astype(int) % ANGLES
    series = np.fft.rfft([np.bincount(bins, WEIGHTS * wave, ANGLES) for wave in waves])
    series = series[:, : HARMONICS + 1]
    power, variance = 2 * np.sum(abs(series) ** 2, axis=1), waves**2 @ WEIGHTS
    if not np.all(abs(power - variance) < MAX_MISSING_POWER * variance):  # Parseval's theorem
        return None
    outline = mean + np.fft.irfft(series, OUTLINE, norm="forward").T
    return Torus(float(abs(signed_area(outline))), float(frequency), outline)


class Island:
    """One island of a chain, in the plane of the first two coordinates.

    Attributes:
        system: The unperturbed map.
        period: The number of islands in the chain.
        centre: A full state.
        edge: The largest torus that a first search has found.
    """

    def __init__(self, system: Map, centre: np.ndarray, period: int) -> None:
        self.system, self.period, self.centre = system, period, centre
        self._kernel = Kernel(system)
        self.edge = self._largest_torus()

        # A centre that is given to a few digits lies on a small torus, whose mean is far better.
        orbit = self._orbits(np.zeros((1, 2)))[0]
        mean = WEIGHTS @ orbit[:-1]
        if (own := as_torus(orbit - mean)) and self.edge.encloses(mean):
            self.centre = self.states(mean)
            if own.area > self.edge.area / 100:
                raise ValueError(self._what_it_circles(own))
            self.edge = self.edge._replace(outline=self.edge.outline - mean)
        self.edge = self.tori_along(0.0, beyond=1.5)[-1]

    def states(self, offsets: np.ndarray) -> np.ndarray:
        """The full states that lie so far from the centre in the plane."""
        states = self.centre + np.zeros((*offsets.shape[:-1], 1))
        states[..., :2] += offsets
        return self.system.domain.wrap(states)

    def offsets(self, states: np.ndarray, origin: np.ndarray) -> np.ndarray:
        """How far the states lie from `origin` in the plane, the short way round."""
        return self.system.domain.offset(states[..., :2], origin[..., :2])

    def unwrapped(self, curves: np.ndarray) -> np.ndarray:
        """Curves in the plane, shaped (curve, point, 2), without their jumps at a seam."""
        from_last = self.offsets(curves, np.roll(curves, 1, axis=1))
        return np.cumsum(from_last, axis=1)

    def path(self, states: np.ndarray, periods: int = 1, every: int = 1) -> np.ndarray:
        """The unperturbed orbits, with their starts and their ends, shaped (step, orbit, dim)."""
        noise, steps = Noise.of(0, np.arange(len(states))), periods * self.period + 1
        return stepping.path(self._kernel, states, steps, noise, every, OnLoss.CONTINUE)

    def tori_along(self, direction: float, beyond: float = 1.15) -> list[Torus]:
        """Those on a ray through the edge's point at θ = `direction`, from the inside outward."""
        end = beyond * self.edge.outline[int(direction * OUTLINE)]
        shares_of_area = np.arange(1, RAY_POINTS + 1) / RAY_POINTS
        tori = self._tori_through(np.outer(np.sqrt(shares_of_area), end))
        if len(tori) < MIN_TORI:
            raise ValueError(
                f"only {len(tori)} of {RAY_POINTS} orbits around centre lie on tori, which is too "
                "few for the theory: the centre is not elliptic, or resonances fill its island"
            )
        return tori

    def _orbits(self, offsets: np.ndarray) -> np.ndarray:
        """Their offsets after each period, shaped (orbit, STEPS + 1, 2)."""
        path = self.path(self.states(offsets), STEPS, every=self.period)
        return np.ascontiguousarray(self.offsets(path, self.centre).swapaxes(0, 1))

    def _tori_through(self, offsets: np.ndarray) -> list[Torus]:
        """A torus that also goes round another island of the chain is none of this island's."""
        others = self.offsets(self.path(self.centre[None])[1:-1, 0], self.centre)
        nearest = sorted(others, key=np.linalg.norm)[:1]
        found = (torus for torus in map(as_torus, self._orbits(offsets)) if torus)
        own = (torus for torus in found if not any(map(torus.encloses, nearest)))
        around = (torus for torus in own if torus.encloses(np.zeros(2)))
        return sorted(around, key=lambda torus: torus.area)

    def _largest_torus(self) -> Torus:
        """It is sought at every scale, since the coordinates may have any unit."""
        longest = self.system.domain.period[0] or np.inf
        distances = SCALES[: np.searchsorted(SCALES, longest)]
        tori = self._tori_through(np.outer(distances, (1, 0)))
        if len(tori) < 4:  # an octave of distances
            raise ValueError(self._why_there_are_none())
        if abs(tori[-1].outline[:, 0]).max() > SCALES[-2]:
            raise ValueError(
                f"the tori of {self.system!r} go on for ever, so its island never empties: give "
                "the map ranges= as an aperture"
            )
        return tori[-1]

    def _what_it_circles(self, torus: Torus) -> str:
        visits = self.offsets(self.path(self.centre[None])[:, 0], self.centre)
        period = next((n for n in range(1, self.period) if torus.encloses(visits[n])), self.period)
        return (
            f"centre is no elliptic point of period {self.period}, but lies on a torus around "
            f"about {self.centre[:2]}. Pass that point, with period={period}"
        )

    def _why_there_are_none(self) -> str:
        return (
            f"centre is no elliptic point of period {self.period}, since {self.system!r} has no "
            f"island around it. {self._diagnosis()}"
        )

    def _diagnosis(self) -> str:
        orbit = self.path(self.centre[None], periods=1 + 30 // self.period)[:, 0]
        misses = abs(self.offsets(orbit, self.centre)) / self.system.domain.extent[:2]
        returns = np.flatnonzero(misses.max(axis=1) < 0.005)[1:]
        if not len(returns):
            return f"One period should bring it back, but takes it to {orbit[self.period, :2]}"
        if returns[0] != self.period:
            return f"It is nearly back after {returns[0]} steps, so try that period"
        product = np.eye(2)
        for point in orbit[: self.period]:
            product = self.system.jacobian(point)[:2, :2] @ product
        if abs(np.trace(product)) >= 2:
            return f"Its Jacobian has the trace {np.trace(product):.4g}, which is not within ±2"
        return (
            "family(0) must preserve area and have no noise, and its orbits must go round the "
            "centre within about 1000 periods, at frequencies that differ"
        )
