"""A map: a rule, its parameters, and the space it acts on."""

import hashlib
from collections.abc import Callable
from contextlib import suppress
from typing import Any

import numba
import numpy as np

from . import checks
from .domain import Domain
from .rules import Rule, rule
from .sets import Box

LATTICE = 2.0**-50


class Map:
    """The map `step(state, params) -> state`, on tuples of floats.

    `ranges` holds (low, high) and `periodic` a flag, once or for each coordinate; the default
    is the unit torus. Periodic coordinates are wrapped for you. `inverse` undoes `step`.
    With `lattice`, starts are rounded to multiples of 2^-50, where a step that only adds such
    multiples is exact.
    """

    def __init__(
        self,
        step: Callable,
        dim: int = 2,
        params: Any = (),
        inverse: Callable | None = None,
        *,
        ranges: Any = None,
        periodic: Any = True,
        lattice: bool = False,
    ) -> None:
        self._domain = Domain.of(checks.whole("dim", dim, 1, 64), ranges, periodic)
        self._params = checks.reals("params", params)
        self._lattice = bool(lattice)
        self._step = self._compile("step", step)
        self._inverse = None if inverse is None else self._compile("inverse", inverse)
        self._built_in = self._step.jitted.__module__ == "rtlib.catalogue"

        trial = self._trial_points()
        images = self._apply(self._step, trial)
        self._probe = hashlib.sha256(images.tobytes()).hexdigest()[:16]
        images = self.domain.wrap(images)
        stays = self.domain.holds(images)
        for point, image in zip(trial[stays], images[stays], strict=True):
            self._check_inverse(point, image)
        self._check_volume(trial[stays][:16])
        self._check_radians(trial[:8])

    @property
    def domain(self) -> Domain:
        return self._domain

    @property
    def dim(self) -> int:
        return self._domain.dim

    @property
    def params(self) -> tuple[float, ...]:
        return self._params

    def __repr__(self) -> str:
        return f"{self.describe()['name']}{self.params}"

    def rule(self, backward: bool = False) -> Rule:
        if not backward:
            return self._step
        if self._inverse is None:
            raise ValueError("this needs the inverse map: pass `inverse=` to rt.Map")
        return self._inverse

    def describe(self) -> dict[str, Any]:
        """`probe` digests the map's values. A user's code is digested too; ours is not, so that
        a checkpoint outlives an upgrade that leaves the dynamics alone."""
        return {
            "name": type(self).__name__ if self._built_in else self._step.name,
            "params": self.params,
            "code": None if self._built_in else self._step.digest,
            "probe": self._probe,
            "lattice": self._lattice,
        }

    def near_origin(self) -> Box:
        """Where orbits start by default: 1 % of each range, from the point nearest the origin."""
        low, high = np.array(self.domain.low), np.array(self.domain.high)
        width = np.where(np.isfinite(high - low), high - low, 1.0) / 100
        corner = np.clip(0.0, low, high - width)
        return Box(*zip(corner, corner + width, strict=True))

    def admit(self, name: str, points: Any) -> np.ndarray:
        """`points`, shaped (..., dim), checked and put where the kernel expects them."""
        try:
            points = np.array(points, float)
        except (TypeError, ValueError):
            raise ValueError(f"{name} must be a point or an array of points") from None
        if points.shape[-1:] != (self.dim,) or not points.size:
            raise ValueError(f"{name} must have {self.dim} coordinates, not shape {points.shape}")
        if self._lattice:
            points = np.rint(self.domain.wrap(points) / LATTICE) * LATTICE + 0.0
        points = self.domain.wrap(points)
        if not (held := self.domain.holds(points)).all():
            raise ValueError(f"{name} must lie in the map's ranges, unlike {points[~held][0]}")
        return points

    def jacobian(self, point: np.ndarray) -> np.ndarray:
        """The derivative of one step, by central differences."""
        extent = np.subtract(self.domain.high, self.domain.low)
        h = 1e-6 * np.where(self.domain.periodic, extent, np.minimum(extent, 1 + np.abs(point)))
        ahead, behind = (self._apply(self._step, point + s * np.diag(h)) for s in (1, -1))
        return self.domain.offset(ahead, behind).T / (2 * h)

    def _compile(self, role: str, function: Callable) -> Rule:
        compiled = rule(role, function, 2)
        result = compiled.returns(role, (0.0,) * self.dim, self.params)
        where = f"{role} `{compiled.name}`"
        if not isinstance(result, numba.types.BaseTuple):
            raise ValueError(f"{where} must return a tuple, as in `return x, y`, not {result}")
        if len(result) != self.dim:
            raise ValueError(f"{where} returns {len(result)} values, but dim is {self.dim}")
        if any(kind != numba.float64 for kind in result):
            raise ValueError(f"{where} must return floats, not {result}: wrap each in float()")
        return compiled

    def _apply(self, compiled: Rule, points: np.ndarray) -> np.ndarray:
        try:
            return np.array([compiled.jitted(tuple(p), self.params) for p in points.tolist()])
        except Exception as error:
            raise ValueError(f"`{compiled.name}` fails when it is tried: {error!r}") from None

    def _trial_points(self) -> np.ndarray:
        low, high = np.array(self.domain.low), np.array(self.domain.high)
        corner = np.array(self.near_origin().sides)[:, 0]
        bounded = np.isfinite(high - low)
        low, high = np.where(bounded, (low, high), np.clip((corner - 1, corner + 1), low, high))
        # Not random, so that the probe depends on no generator.
        spread = np.outer(np.arange(1, 65), np.sqrt(np.pi + np.arange(self.dim))) % 1
        return low + (high - low) * spread

    def _check_inverse(self, point: np.ndarray, image: np.ndarray) -> None:
        if self._inverse is None:
            return
        back = self._apply(self._inverse, image[None])[0]
        miss = np.abs(self.domain.offset(back, point)).max() / (1 + np.abs(point).max())
        if not miss < 1e-11 and not miss < 1e-13 * np.linalg.cond(self.jacobian(point)):
            raise ValueError(
                f"inverse `{self._inverse.name}` does not undo step `{self._step.name}`: "
                f"{point} comes back as {self.domain.wrap(back)}. Correct it or leave it out"
            )

    def _check_radians(self, points: np.ndarray) -> None:
        def repeats(period: float) -> bool:
            moved, images = (self._apply(self._step, points + shift) for shift in (period, 0))
            turns = (moved - images) / period
            return bool(np.abs(turns - np.rint(turns)).max() < 1e-9)

        if self.domain == Domain.of(self.dim):
            with suppress(ValueError):  # it need not be defined off the torus
                if not repeats(1) and repeats(2 * np.pi):
                    checks.warn(
                        f"step `{self._step.name}` has period 2π, but is wrapped to [0, 1), which "
                        "makes it another map: pass ranges=(0, 2 * math.pi)"
                    )

    def _check_volume(self, points: np.ndarray) -> None:
        slopes = [j for j in map(self.jacobian, points) if np.isfinite(j).all()]
        if not slopes:
            return
        volumes = np.abs(np.linalg.det(slopes))
        allowed = np.minimum(1e-6 + 1e-9 * np.linalg.cond(slopes), 0.1)
        wrong = volumes[np.abs(volumes - 1) > allowed]
        if len(wrong) > 1:  # one point may straddle a discontinuity
            checks.warn(
                f"step `{self._step.name}` does not preserve volume (|det J| = {wrong[0]:.6g}). "
                "Times are still counted, but departing and arriving volumes differ, P(τ) is no "
                "ratio of level-set volumes, and Kac's mean does not follow from volumes"
            )


def check_system(system: Any) -> None:
    if not isinstance(system, Map):
        raise ValueError(f"system must be a map such as rt.StandardMap(), not {system!r}")
