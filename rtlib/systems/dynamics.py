"""How a system takes one step. This is all that the engine asks of a map, a flow or a section."""

import math
from abc import ABC, abstractmethod
from collections.abc import Sequence
from typing import NamedTuple

from ..compiler import PointFunction, Rule
from ..compiler.ops import Symbol, Wrap, own_wraps, real, word
from .fingerprints import Digests, digests_of


class Step(NamedTuple):
    """The symbols for one step.

    Attributes:
        image: Where it ends.
        duration: How long it lasts, if that is known.
        roughness: For an integrator with fixed substeps, a number that is large where they are too
            long. It only ranks the points.
    """

    image: list[Symbol]
    duration: Symbol | None = None
    roughness: Symbol | None = None


class Dynamics(PointFunction, ABC):
    """`Iterated` implements this for maps, and `flows/` for flows and sections.

    Attributes:
        rules: The user's compiled functions that it is made of.
        rule: The first of them, which is the step or the field.
        digests: What files know it by.
        tolerance: The error that it may make, if it integrates a field.
        has_roughness: Whether its `Step` has one.
        can_fail: As for a `Rule`, and so are `slowness` and `in_python`.
    """

    tolerance = 0.0
    has_roughness = False
    can_fail = True

    def __init__(self, rules: Sequence[Rule], dim: int, digests: Digests) -> None:
        self.rules, self.rule, self.inputs, self.digests = rules, rules[0], dim, digests
        self.slowness = next((rule.slowness for rule in rules if rule.slowness), "")
        self.in_python = any(rule.in_python for rule in rules)

    @abstractmethod
    def step(self, point: Sequence[Symbol], noise: Symbol, time_left: Symbol) -> Step:
        """One step, given its 64 random bits. A flow may end it after `time_left`."""

    def __call__(self, inputs: Sequence[Symbol], noise: Symbol | None = None) -> list[Symbol]:
        return self.step(inputs, word(0) if noise is None else noise, real(math.inf)).image

    def own_wraps(self) -> dict[int, Wrap]:
        """The coordinates that the user's step is known to wrap itself, with %."""
        return {}

    @property
    def is_flow(self) -> bool:
        """Whether it integrates a field, as a section does too."""
        return self.tolerance > 0

    @property
    def compilation(self) -> str:
        return self.slowness or "traced into vector code"


class Iterated(Dynamics):
    """A step is one call of the user's function."""

    def __init__(self, rule: Rule) -> None:
        super().__init__([rule], rule.dim, digests_of(rule))
        self.can_fail = rule.can_fail

    def __str__(self) -> str:
        return str(self.rule)

    def step(self, point: Sequence[Symbol], noise: Symbol, time_left: Symbol) -> Step:
        return Step(self.rule(point, noise))

    def own_wraps(self) -> dict[int, Wrap]:
        return own_wraps(self.rule.formulas())
