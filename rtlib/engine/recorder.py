"""Counting trajectories that were recorded elsewhere, with the kernel's own counter."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from . import blocks
from .counter import Counter
from .kernel import WORD, Track
from .tally import Orbits, Tally


class Recorder:
    """Makes each unbroken trajectory one orbit of a Tally. Trajectories may be interleaved."""

    def __init__(
        self,
        dim: int,
        lags: Sequence[int],
        cells: tuple[int, int] | None = None,
        block_length: int | None = None,
    ) -> None:
        none_yet = Orbits.fresh(np.empty((0, dim)), len(lags))
        self._counter = Counter(Tally.empty(none_yet, cells, block_length=block_length), lags)
        self._lags, self._block_length = lags, block_length
        self._open: dict[int, Orbits] = {}
        self._ended, self._begun = [none_yet], 0

    def add(self, trajectory: int, points: np.ndarray, tested: Track, age: int = 0) -> None:
        """Count the next points of a trajectory.

        `tested` has the sets and the cell of each point in a lane of its own. `age` is the step of
        the first point, which decides its block.
        """
        if trajectory not in self._open:
            self._open[trajectory] = Orbits.fresh(points[:1].copy(), len(self._lags), self._begun)
            self._begun += 1
        self._make_room(age + len(points))
        orbit, done = self._open[trajectory], 0
        while done < len(points):
            until = min(len(points), done + self._counter.enter_block(orbit, age + done))
            self._counter.add(orbit, _as_one_orbit(tested, slice(done, until)))
            done = until
        orbit.point[:] = points[-1]

    def end(self, trajectory: int) -> None:
        if trajectory in self._open:
            self._ended.append(self._open.pop(trajectory))
        if len(self._ended) > 1000:  # many tiny arrays would take much memory
            self._ended = [Orbits.joined(self._ended)]

    def finish(self) -> Tally:
        return replace(self._counter.finish(), orbits=Orbits.joined(self._ended))

    def _make_room(self, age: int) -> None:
        """Lengthen the blocks, if an orbit of this age would outgrow them."""
        if self._block_length and (length := blocks.length_for(age)) > self._block_length:
            for orbits in *self._ended, *self._open.values():
                orbits.group[:] //= length // self._block_length
            self._counter = Counter(self._counter.finish().with_blocks_of(length), self._lags)
            self._block_length = length


def _as_one_orbit(tested: Track, lanes: slice) -> Track:
    """Lay out the answers in these lanes as the steps of one orbit."""
    steps = lanes.stop - lanes.start
    padded = np.zeros((len(tested.words), steps + -steps % WORD), bool)
    padded[:, :steps] = tested.words[:, 0, lanes]
    words = np.packbits(padded, axis=1, bitorder="little").view("<u8")[..., None]
    return Track(steps, words, tested.cells.reshape(-1, 1)[lanes], lost=np.array([-1]))
