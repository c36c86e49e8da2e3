"""A tally's sums, first with all its groups of orbits and then without each, for the jackknife."""

from typing import NamedTuple

import numpy as np

from ..engine.counting import EXACT, INSIDE, OUTSIDE, STAYING
from ..engine.tally import GROUPS, Tally
from .bins import TAU, bin_of
from .estimate import leave_one_out

FEWEST_GROUPS = 6  # in effect, when they are of unequal size
RECURRENCE, RESIDENCE = range(2)  # a stretch outside the set, and one inside


class Sums(NamedTuple):
    """Each has a row for each group, or for each sample of the jackknife.

    Attributes:
        closed: `closed[row, kind, bin]` counts finished stretches, by their length.
        open: The same for unfinished stretches, by their length so far.
        outside: The steps outside the set, after an orbit's first visit.
        inside: The steps in the set.
        still_inside: The orbits that have ended in the set.
    """

    closed: np.ndarray
    open: np.ndarray
    outside: np.ndarray
    inside: np.ndarray
    still_inside: np.ndarray


def jackknife_sums(tally: Tally) -> Sums:
    """For the tally's first set."""
    sums = _by_group(tally)
    sizes = (sums.closed + sums.open).sum(axis=(1, 2), dtype=float)
    too_few = sizes.sum() ** 2 <= FEWEST_GROUPS * (sizes @ sizes)
    sums = _dealt_at_random(sums) if too_few else _without_idle_groups(sums, sizes > 0)
    return Sums(*map(leave_one_out, sums))


def _by_group(tally: Tally) -> Sums:
    group = tally.orbits.group
    clock, phase = tally.orbits.clock[:, 0], tally.orbits.phase[:, 0]
    is_inside, has_beginning = phase & 1, phase >= OUTSIDE

    closed = tally.times[0]
    open_ = np.zeros_like(closed)
    np.add.at(open_, (group, is_inside, bin_of(clock)), has_beginning)

    steps = tally.spent[0].astype(float)  # [group, phase]: first stretches and binned ones,
    np.add.at(steps, (group, phase), clock)  # open ones,
    for kind, its_phase in (RECURRENCE, OUTSIDE), (RESIDENCE, INSIDE):  # and the rest
        steps[:, its_phase] += closed[:, kind, :EXACT] @ TAU[:EXACT]
    inside = steps[:, STAYING] + steps[:, INSIDE]
    return Sums(closed, open_, steps[:, OUTSIDE], inside, np.bincount(group, is_inside, GROUPS))


def _without_idle_groups(sums: Sums, active: np.ndarray) -> Sums:
    """A group that counted no stretch says nothing of the scatter. Its steps go to another."""

    def folded(by_group: np.ndarray) -> np.ndarray:
        kept = by_group[active]
        kept[0] += by_group[~active].sum(axis=0)
        return kept

    return Sums(*map(folded, sums))


def _dealt_at_random(sums: Sums) -> Sums:
    """With too few orbits to compare, deal the stretches out as if they were independent."""
    generator = np.random.default_rng(0)

    def dealt(counts: np.ndarray) -> np.ndarray:
        shares = generator.multinomial(counts.sum(axis=0), np.full(GROUPS, 1 / GROUPS))
        return np.moveaxis(shares, -1, 0)

    closed, open_ = dealt(sums.closed), dealt(sums.open)
    steps = (closed + open_) @ TAU.astype(float) + 1e-9  # [group, kind]; never 0 / 0 below

    def shared(by_group: np.ndarray, kind: int) -> np.ndarray:
        return by_group.sum() * steps[:, kind] / steps[:, kind].sum()

    return Sums(
        closed,
        open_,
        shared(sums.outside, RECURRENCE),
        shared(sums.inside, RESIDENCE),
        shared(sums.still_inside, RESIDENCE),
    )
