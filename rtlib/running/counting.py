"""The task of a direct run: move some orbits and count their steps, in one fused loop."""

from dataclasses import replace

import numpy as np

from ..engine import blocks
from ..engine.counter import Counter
from ..engine.counting import WAITING
from ..engine.durations import DurationCounter
from ..engine.gridding import VISITS
from ..engine.kernel import TILE, Noise, Track, is_small
from ..engine.plain import PlainCounter
from ..engine.tally import Orbits, Tally
from ..systems.losses import as_lost
from .pool import Tick
from .stepping import CALL_STEPS, OnLoss, check_losses, growing_spans
from .study import Study


def count(
    study: Study,
    initial: Orbits,
    noise: Noise,
    steps: int,
    on_loss: OnLoss,
    tick: Tick,
    age: int | None = None,
    with_density: bool = True,
) -> Tally:
    """The tally of `steps` more steps of each of these orbits, with where they then are.

    Given the orbits' `age`, it is a tally of blocks. Unless `with_density`, its visits are 0.
    """
    orbits, kernel = initial.copy(), study.kernel()
    block_length = None if age is None else blocks.length_for(age + steps)
    empty = Tally.empty(orbits, study.cells, block_length=block_length)
    counter = _counter(study, empty, steps, with_density)
    missed, alive = np.where(orbits.escaped, steps, 0), np.flatnonzero(~orbits.escaped)

    def advance(rows: np.ndarray, done: int, until: int) -> np.ndarray:
        """Take these orbits on from step `done`, and give those that are not lost."""
        while len(rows) and done < until:
            tile, draws = orbits[rows], Noise(noise.keys[rows], noise.step + done)
            span = min(until - done, counter.enter_block(tile, (age or 0) + done))
            counted, track = counter.move_and_count(kernel, tile, draws, span)
            done += counted
            if track:
                check_losses(
                    study.system, track.lost, tile.start, tile.point, draws.step + counted, on_loss
                )
                _count_with_losses(counter, tile, track)
                lost = track.lost >= 0
                missed[rows[lost]] = steps - done - track.lost[lost]
                done += track.steps
            orbits[rows] = tile
            rows = rows[~tile.escaped]
        return rows

    for first in range(0, len(alive), TILE):
        rows, done = alive[first : first + TILE], 0
        for span in growing_spans(steps, 2 * CALL_STEPS // max(len(rows), 8), kernel):
            rows = advance(rows, done, done + span)
            done += span
            tick(span * len(rows))
            if not len(rows):
                break

    tally = counter.finish()
    if not with_density:
        tally.cells[:, VISITS] = 0
    for steps_by_phase in tally.steps_by_phase:
        np.add.at(steps_by_phase[:, WAITING], orbits.group, missed)
    return replace(tally, steps=steps * len(orbits))


def _counter(study: Study, empty: Tally, steps: int, with_density: bool) -> Counter:
    if study.tick:
        return DurationCounter(empty, study.lags, study.tick)
    can_overflow = empty.orbits.clock.max() > 2**32  # the plain counter's sums have one limb
    is_plain = is_small(len(empty.orbits), steps) and not can_overflow
    return (PlainCounter if is_plain else Counter)(empty, study.lags, with_density)


def _count_with_losses(counter: Counter, tile: Orbits, track: Track) -> None:
    """Each lost orbit is counted up to its last step, and is NaN from then on."""
    for lane in np.flatnonzero(track.lost >= 0).tolist():
        counter.add(tile[lane : lane + 1], track.part(np.array([lane]), int(track.lost[lane])))
    tile.point[track.lost >= 0] = as_lost(tile.point[track.lost >= 0])
    if (kept := track.lost < 0).any():
        survivors = tile[kept]
        counter.add(survivors, track.part(kept, track.steps))
        tile[kept] = survivors
