"""The dynamics that integrate a field: what they share, and those that adapt their substeps."""

import math
from abc import abstractmethod
from collections.abc import Sequence

import numpy as np

from ...compiler import Rule
from ...compiler.ops import Symbol, is_nan, select, where
from ..domain import Domain
from ..dynamics import Dynamics, Step
from ..fingerprints import combined
from ..losses import Cause
from .crossings import Crossing
from .loop import Loop

FIRST_SUBSTEP = 2e-3  # of a section's time-scale: so short that it spans no wave of the surface


class Integrated(Dynamics):
    """A step follows a field, from the time 0. Files know it by its `rules` and its `settings`."""

    def __init__(self, rules: Sequence[Rule], dim: int, settings: object, tolerance: float) -> None:
        super().__init__(rules, dim, combined(rules, settings))
        self.tolerance = tolerance

    def __str__(self) -> str:
        return f"the flow of {self.rule}"

    def rates(self, points: np.ndarray) -> np.ndarray:
        """The field at these points, as a step begins."""
        return self.rule.apply(np.pad(points, [(0, 0), (0, self.rule.inputs - self.rule.dim)]))

    @abstractmethod
    def finer(self, domain: Domain, duration: float) -> "Integrated":
        """The same step, far more accurate. One lasts about so long."""


class Stroboscopic(Integrated):
    """A step runs a loop to the end of its span, or to its event."""

    def __init__(self, loop: Loop) -> None:
        settings = "adaptive", loop.span, loop.accuracy, loop.substeps, loop.momenta
        super().__init__([loop.field], loop.field.dim, settings, loop.accuracy)
        self.loop, self.has_roughness = loop, loop.momenta is not None

    def step(self, point: Sequence[Symbol], noise: Symbol, time_left: Symbol) -> Step:
        # With no time left, take a whole step: the caller then sees that it comes too late.
        lane = self.loop.run(list(point), until=select(time_left > 0, time_left, math.inf))
        return Step(lane.point, lane.time, lane.roughness if self.has_roughness else None)

    def finer(self, domain: Domain, duration: float) -> Integrated:
        return Stroboscopic(self.loop.finer(abs(self.loop.span)))

    @property
    def compilation(self) -> str:
        return f"{super().compilation}, in adaptive Runge-Kutta substeps"


class ReturnMap(Integrated):
    """A step runs a loop to its next crossing.

    With a `lift`, it takes and gives only the coordinates in `keep`.
    """

    def __init__(
        self, loop: Loop, crossing: Crossing, lift: Rule | None, keep: tuple[int, ...]
    ) -> None:
        settings = "section", loop.span, loop.accuracy, crossing.direction, crossing.period, keep
        parts = [loop.field, crossing.surface, *([lift] if lift else [])]
        super().__init__(parts, len(keep), settings, loop.accuracy)
        self.loop, self.crossing, self.lift, self.keep = loop, crossing, lift, keep

    def __str__(self) -> str:
        return f"the section of {self.rule}"

    def step(self, point: Sequence[Symbol], noise: Symbol, time_left: Symbol) -> Step:
        loop, crossing = self.loop, self.crossing
        start = self.lift(point) if self.lift else list(point)
        lane = loop.run(start, FIRST_SUBSTEP * crossing.height(loop, start).time_scale)
        end, time = crossing.onto_surface(loop, lane)
        end = where(lane.reached > 0, end, lane.point)
        never = (lane.reached == 0) & (lane.time >= abs(loop.span))
        image = [select(never, Cause.NO_RETURN.symbol, end[axis]) for axis in self.keep]

        # A lift may be NaN in one coordinate only, and need not keep the cause of a lost orbit.
        was_lost, is_forbidden = is_nan(*point), is_nan(*start)
        image = where(was_lost, list(point), [select(is_forbidden, math.nan, u) for u in image])
        return Step(image, time)

    def rates(self, points: np.ndarray) -> np.ndarray:
        return super().rates(self.lift.apply(points) if self.lift else points)[:, self.keep]

    def finer(self, domain: Domain, duration: float) -> Integrated:
        loop = self.loop.finer(duration, self.crossing)
        return ReturnMap(loop, self.crossing, self.lift, self.keep)

    @property
    def compilation(self) -> str:
        return f"{super().compilation}, in adaptive Runge-Kutta substeps"
