"""Moving orbits in calls that are short enough for Ctrl-C.

`walk` is the general loop. The direct method and first passage have faster loops of their own.
"""

import time
from collections.abc import Iterable, Iterator
from enum import Enum, auto
from functools import partial
from typing import NamedTuple

import numpy as np

from ..engine.kernel import NO_NOISE, NO_PATH, TILE, WORD, Kernel, Noise, Track
from ..systems.domain import Domain
from ..systems.losses import EXPLANATIONS, as_lost, causes_of
from ..systems.maps import Map
from .pool import MIN_LANES, Pool, Tick, no_tick, split_orbits

CALL_STEPS = 2**24  # of all orbits together in one call: some hundredths of a second
QUICK_CALL = 0.02  # seconds; a call that took longer is not made longer still


class OnLoss(Enum):
    """What happens when an orbit turns NaN or leaves the domain."""

    RAISE = auto()
    RAISE_AND_SUGGEST_CENSORING = auto()
    CONTINUE = auto()


class Leg(NamedTuple):
    """One call of the kernel.

    Attributes:
        age: The steps that each orbit had taken before it.
        before: Where the orbits were then.
        track: What they did.
        path: Their points, shaped (step, orbit, dim), if these were asked for.
    """

    age: int
    before: np.ndarray
    track: Track
    path: np.ndarray


def walk(
    kernel: Kernel,
    points: np.ndarray,
    spans: Iterable[int],
    noise: Noise = NO_NOISE,
    tick: Tick = no_tick,
    on_loss: OnLoss = OnLoss.RAISE,
    starts: np.ndarray | None = None,
    with_path: bool = False,
) -> Iterator[Leg]:
    """Move `points` in place by each span of steps, check for lost orbits and report progress.

    `noise.step` is the orbits' age at first. An error names a lost orbit by its row of `starts`,
    which are by default the points themselves.
    """
    age, starts = noise.step, points.copy() if starts is None else starts
    for span in spans:
        before, path = points.copy(), np.empty((span, *points.shape)) if with_path else NO_PATH
        track = kernel.move(points, span, Noise(noise.keys, age), path)
        check_losses(kernel.recipe.system, track.lost, starts, points, age, on_loss)
        yield Leg(age, before, track, path)
        tick(span * len(points))
        age += span


def even_spans(steps: int, span: int) -> Iterator[int]:
    """Cut `steps` into equal calls, and a shorter last one."""
    return (min(span, steps - done) for done in range(0, steps, span))


def growing_spans(steps: int, longest: int, kernel: Kernel) -> Iterator[int]:
    """Cut `steps` into calls that grow to `longest`, unless they take too long to interrupt."""
    longest = max(longest, 1)
    span = min(WORD if kernel.is_quick else 1, longest)
    while steps:
        began = time.monotonic()
        yield (taken := min(span, steps))
        steps -= taken
        if time.monotonic() - began < QUICK_CALL:
            span = min(4 * span, longest)


def check_losses(
    system: Map | Domain,
    lost: np.ndarray,
    starts: np.ndarray,
    points: np.ndarray,
    age: int,
    on_loss: OnLoss,
) -> None:
    """`lost` is from a track that began at step `age`, and that ended at `points`."""
    rows = np.flatnonzero(lost >= 0)
    if not len(rows) or on_loss is OnLoss.CONTINUE:
        return
    first = rows[lost[rows].argmin()]
    orbit, step = f"the orbit from {tuple(starts[first].tolist())}", age + lost[first]
    if why := EXPLANATIONS.get(causes_of(points[first]).item()):
        advice = "" if on_loss is OnLoss.RAISE else ". To let orbits end so, pass censor=True"
        raise ValueError(f"at step {step} of {system!r}, {orbit} {why}{advice}")
    advice = "" if on_loss is OnLoss.RAISE else ", or pass censor=True to let orbits escape"
    raise ValueError(
        f"{orbit} turned NaN or left the domain at step {step}: check the map, its ranges and the "
        f"starts{advice}"
    )


def placed(system: Map, starts: np.ndarray, on_loss: OnLoss = OnLoss.RAISE) -> np.ndarray:
    """Where the orbits from these starts begin, which is elsewhere if they are off a section."""
    if not (allowed := system.allows(starts)).all():
        raise ValueError(
            f"{tuple(starts[~allowed][0].tolist())} is no state of {system!r}: it is NaN, or the "
            "energy forbids it"
        )
    points = system.placed(starts).copy()
    if not system.domain.encloses(points):
        check_losses(
            system, np.where(system.domain.holds(points), -1, 0), starts, points, 0, on_loss
        )
    return points


def move(
    kernel: Kernel,
    starts: np.ndarray,
    steps: int,
    noise: Noise = NO_NOISE,
    tick: Tick = no_tick,
    on_loss: OnLoss = OnLoss.RAISE,
) -> np.ndarray:
    """Where the points are after so many steps. A lost orbit is NaN in every coordinate."""
    points, lost = starts.copy(), np.zeros(len(starts), bool)
    spans = growing_spans(steps, CALL_STEPS // max(len(points), MIN_LANES), kernel)
    for leg in walk(kernel, points, spans, noise, tick, on_loss, starts):
        lost |= leg.track.lost >= 0
    points[lost] = as_lost(points[lost])
    return points


def path(
    kernel: Kernel,
    starts: np.ndarray,
    steps: int,
    noise: Noise = NO_NOISE,
    every: int = 1,
    on_loss: OnLoss = OnLoss.RAISE,
) -> np.ndarray:
    """The first `steps` points of each orbit, or `every` so many, shaped (step, orbit, dim).

    A lost orbit is NaN in every coordinate from then on.
    """
    times, points = np.arange(0, steps, every), starts.copy()
    found, lost_at = np.empty((len(times), *starts.shape)), np.full(len(starts), steps)
    spans = growing_spans(int(times[-1]), 2**20 // len(starts), kernel)  # some megabytes of path
    for leg in walk(kernel, points, spans, noise, on_loss=on_loss, with_path=True):
        done = leg.age - noise.step
        kept, first = leg.path[-done % every :: every], -(-done // every)
        found[first : first + len(kept)] = kept
        is_new = (leg.track.lost >= 0) & (lost_at == steps)
        lost_at[is_new] = done + leg.track.lost[is_new]
    found[-1] = points
    for row in np.flatnonzero(lost_at < steps):
        found[times >= lost_at[row], row] = as_lost(points[[row]])
    return found


def move_each(kernel: Kernel, points: np.ndarray, steps: np.ndarray) -> None:
    """Move each point, in place, by its own number of steps: one binary digit at a time."""
    for bit in range(int(steps.max(initial=0)).bit_length()):
        chosen = (steps >> bit & 1).astype(bool)
        moving = points[chosen]
        kernel.move(moving, 1 << bit)
        points[chosen] = moving


def largest_separation(
    kernel: Kernel,
    domain: Domain,
    points: np.ndarray,
    copies: np.ndarray,
    spans: Iterable[int],
    tick: Tick = no_tick,
) -> np.ndarray:
    """How far each point gets from its perturbed copy, in each coordinate: a test for chaos.

    The distance is measured after each span of steps. It is NaN if either orbit is lost.
    """
    both, largest = np.concatenate([points, copies]), np.zeros(points.shape)
    for span in spans:
        both = move(kernel, both, span, tick=tick, on_loss=OnLoss.CONTINUE)
        largest = np.maximum(largest, np.abs(domain.offset(*np.split(both, 2))))
    return largest


def after_transient(
    system: Map,
    starts: np.ndarray,
    steps: int,
    seed: int,
    pool: Pool,
    on_loss: OnLoss = OnLoss.RAISE,
) -> np.ndarray:
    """Where orbits number 0 and onward are after their first steps."""
    starts = placed(system, starts, on_loss)
    if not steps:
        return starts

    def task(rows: slice, tick: Tick) -> list[np.ndarray]:
        noise = Noise.of(seed, np.arange(rows.start, rows.stop))
        return [move(Kernel(system), starts[rows], steps, noise, tick, on_loss)]

    with pool.watching(f"{system!r} transient", 0, steps * len(starts)):
        # There is only one round, so cut it for workers that have yet to come too.
        cuts = split_orbits(0, len(starts), max(pool.tasks, len(starts) // TILE))
        return np.concatenate(pool.total([partial(task, rows) for rows in cuts]))
