"""A tally's sums, first with all its groups and then without each, for the jackknife."""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from ..engine.blocks import FEW_ORBITS
from ..engine.counting import EXACT, INSIDE, LONGEST, OUTSIDE, STAYING, WAITING
from ..engine.tally import GROUPS, RECURRENCE, RESIDENCE, VISIT_TO_VISIT, Tally
from .bins import TAU, bin_of, mean_ticks
from .estimate import leave_one_out

MANY_STRETCHES = 1000  # with fewer, chance alone can make the groups uneven
STEADY = 6  # the counts of regular orbits differ this little between blocks, but follow a pattern


class Sums(NamedTuple):
    """Counts and steps. Each array has a row for each group, or for each jackknife sample.

    Attributes:
        closed: `closed[row, kind, bin]` counts finished stretches, by their length.
        open: The same for unfinished stretches, by their length so far.
        outside: The ticks outside the set, after an orbit's first visit.
        inside: The ticks in the set.
        still_inside: The orbits that have ended in the set.
    """

    closed: np.ndarray
    open: np.ndarray
    outside: np.ndarray
    inside: np.ndarray
    still_inside: np.ndarray


def jackknife_sums(tally: Tally) -> Sums:
    """The jackknife samples of the sums of the tally's first set."""
    sums = _timed_by_group(tally) if tally.orbits.timed else _by_group(tally)
    sizes = (sums.closed + sums.open)[:, :2].sum(axis=(1, 2), dtype=float)
    sums = _split_at_random(sums) if _are_too_few(sizes) else _without_idle_groups(sums, sizes > 0)
    return Sums(*map(leave_one_out, sums))


def _are_too_few(sizes: np.ndarray) -> bool:
    """The effective number of unequal groups is (Σ size)² / Σ size²."""
    return sizes.sum() ** 2 <= FEW_ORBITS * (sizes @ sizes)


def error_doubts(tally: Tally) -> Iterator[str]:
    """Warnings that the groups may give errors that are too small."""
    sizes = tally.times[0, :, :2].sum(axis=(1, 2), dtype=float)
    if tally.block_length:
        yield from _correlation_of_blocks(tally)
    elif len(tally.orbits) > FEW_ORBITS and sizes.sum() > MANY_STRETCHES and _are_too_few(sizes):
        yield (
            f"a few of the {len(tally.orbits)} orbits hold nearly all the cycles, so the error "
            "bars assume that cycles are independent. Leave out the other orbits, and the errors "
            "will come from blocks of consecutive steps"
        )


def censoring_doubts(tally: Tally) -> Iterator[str]:
    """A warning if so many cycles are open that summed durations may be biased.

    A run cuts cycles off by their steps, and not by their time. The more the durations scatter,
    the more that differs. The bias is up to the share of open cycles.
    """
    closed, latest = tally.times[0, :, RECURRENCE].sum(), tally.orbits.elapsed[:, 0, 2]
    is_open = tally.orbits.phase[:, 0] == OUTSIDE
    if not closed or not latest.any():
        return
    share, scatter = is_open.sum() / closed, min(np.std(latest / latest.mean()), 1)
    if share * scatter > 2 / np.sqrt(closed):
        yield (
            f"{is_open.sum()} cycles are still open, against {closed} closed ones. On the clock "
            '"time" that can bias P by more than its error: take fewer orbits, or more steps'
        )


def _correlation_of_blocks(tally: Tally) -> Iterator[str]:
    """A warning if the rate of cycles in one block tells something of the rate in the next.

    The measure is Spearman's rank correlation, which one long trapping cannot sway. For n
    independent blocks it scatters by 1 / √n, and the warning comes at three times that.
    """
    steps, cycles = tally.by_block[0]
    used = steps > 0
    if used.sum() < GROUPS or np.ptp(cycles[used][:-1]) <= STEADY:
        return
    rates = cycles[used] / steps[used]
    ranks = np.sign(rates[:, None] - rates).sum(axis=1)  # centred on 0, and equal for ties
    correlation = ranks[1:] @ ranks[:-1] / max(ranks @ ranks, 1)
    if correlation > 3 / np.sqrt(len(rates)):
        yield (
            f"the error bars may be too small: they come from blocks of consecutive steps, but "
            f"neighbouring blocks of {tally.block_length} steps are still correlated "
            f"({correlation:.2f}). Use a longer record, or 16 or more independent orbits"
        )


def _by_group(tally: Tally) -> Sums:
    group = tally.orbits.group
    clock, phase = tally.orbits.clock[:, 0], tally.orbits.phase[:, 0]
    is_inside, has_beginning = phase & 1, phase >= OUTSIDE

    closed = tally.times[0]
    open_ = np.zeros_like(closed)
    np.add.at(open_, (group, is_inside, bin_of(clock)), has_beginning)

    # The steps of each group in each phase lie in first or binned stretches, in open ones, and in
    # closed ones whose length is known exactly.
    steps = tally.steps_by_phase[0].astype(float)
    np.add.at(steps, (group, phase), clock)
    for kind, its_phase in (RECURRENCE, OUTSIDE), (RESIDENCE, INSIDE):
        steps[:, its_phase] += closed[:, kind, :EXACT] @ TAU[:EXACT]
    inside = steps[:, STAYING] + steps[:, INSIDE]
    return Sums(closed, open_, steps[:, OUTSIDE], inside, np.bincount(group, is_inside, GROUPS))


def _timed_by_group(tally: Tally) -> Sums:
    """The same for sums of durations.

    An open stretch was seen to go on at the start of its latest step, but might stop at the end.
    So it is censored in the middle of that step.
    """
    group, phase = tally.orbits.group, tally.orbits.phase[:, 0]
    is_inside, has_beginning = phase & 1, phase >= OUTSIDE
    in_stretch, since_visit, latest = np.minimum(tally.orbits.elapsed[:, 0].T, LONGEST)

    closed = tally.times[0]
    open_ = np.zeros_like(closed)
    np.add.at(open_, (group, is_inside, bin_of(in_stretch - latest / 2)), has_beginning)
    np.add.at(open_[:, VISIT_TO_VISIT], (group, bin_of(since_visit - latest / 2)), phase != WAITING)

    ticks = (closed * mean_ticks(closed.sum(axis=0), tally.offsets[0])).sum(axis=2)
    np.add.at(ticks, (group, is_inside), (in_stretch - latest / 2) * has_beginning)
    still_inside = np.bincount(group, is_inside, GROUPS)
    return Sums(closed, open_, ticks[:, RECURRENCE], ticks[:, RESIDENCE], still_inside)


def _without_idle_groups(sums: Sums, active: np.ndarray) -> Sums:
    """A group that counted no stretch says nothing of the scatter. Its steps go to another."""

    def folded(by_group: np.ndarray) -> np.ndarray:
        kept = by_group[active]
        kept[0] += by_group[~active].sum(axis=0)
        return kept

    return Sums(*map(folded, sums))


def _split_at_random(sums: Sums) -> Sums:
    """For too few groups: put the stretches in random groups, as if they were independent."""
    generator = np.random.default_rng(0)

    def split(counts: np.ndarray) -> np.ndarray:
        shares = generator.multinomial(counts.sum(axis=0), np.full(GROUPS, 1 / GROUPS))
        return np.moveaxis(shares, -1, 0)

    closed, open_ = split(sums.closed), split(sums.open)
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
