"""Stopping the loop where the orbit enters a set, or leaves the domain."""

import math
from collections.abc import Sequence
from functools import reduce
from operator import or_

from ...compiler.ops import Symbol, at_least, is_nan, real, select
from ..domain import Domain
from ..regions import Region, membership
from .integrators import State
from .loop import Event, Lane, Loop, Verdict

LOOKS = 16  # in each dt at least. So any visit that lasts dt / 16 is seen
PRECISION = 2.0**-30  # of the moment of entry, as a share of a substep


class Entry(Event):
    """The end of each substep is tested, and the moment of entry is then found by bisection."""

    def __init__(self, exits: Sequence[Region], domain: Domain) -> None:
        self._exits, self._domain = exits, domain

    def first_notes(self, loop: Loop, point: State) -> State:
        """The time until a point that is known to lie in an exit."""
        return [real(math.inf)]

    def judge(self, loop: Loop, lane: Lane, end: State, length: Symbol) -> Verdict:
        (bracket,), domain = lane.notes, self._domain
        point = domain.nan_if_outside(domain.wrapped(end))
        inside = reduce(or_, [membership(e, point, domain) for e in self._exits], is_nan(*point))

        # Shorter substeps round otherwise, and may fail to arrive. The bracket is then negative,
        # and we creep on in substeps that double.
        def precision(bracket: Symbol) -> Symbol:
            return at_least(PRECISION * lane.step, -bracket)

        reached = inside & (length <= precision(bracket) * (1 + 1e-9))
        bracket = select(inside, length, bracket - length)
        bracket = select(bracket < -1e-3 * lane.step, math.inf, bracket)
        cap = at_least(bracket / 2, precision(bracket))
        return Verdict(reached | ~inside, reached, cap, [bracket])
