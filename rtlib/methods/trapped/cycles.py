"""Where trapped cycles go, and how fast they turn."""

from __future__ import annotations

from collections.abc import Iterator
from typing import TYPE_CHECKING

import numpy as np
from numpy.typing import ArrayLike

from ... import checks
from ...engine.kernel import TILE, Kernel
from ...results.labels import axis_names
from ...running.study import checked_grid
from ...systems.grid import Grid
from ...systems.maps import Map

if TYPE_CHECKING:
    from pandas import DataFrame
    from xarray import DataArray


class Cycles:
    """The result of `trapped`.

    Attributes:
        starts: Each cycle's first point outside the set, shaped (cycle, dim).
        times: Each cycle's τ.

    >>> cycles = rt.trapped(rt.StandardMap(), rt.Strip(0.1), between=(1e3, 1e4), count=10)
    >>> cycles.density(rt.Grid(50)).sum().item() == cycles.times.sum()
    np.True_
    """

    _unrepeatable = 0  # so many were found in other arithmetic

    def __init__(self, system: Map, starts: np.ndarray, times: np.ndarray) -> None:
        self._system, self.starts, self.times = system, starts, times

    def __len__(self) -> int:
        return len(self.times)

    def __repr__(self) -> str:
        span = f", τ from {self.times.min():.3g} to {self.times.max():.3g}" if len(self) else ""
        return f"<Cycles: {len(self)} of {self._system!r}{span}>"

    def density(self, grid: Grid) -> DataArray:
        """How many of the cycles' steps fall in each cell of `grid`.

        >>> cycles = rt.trapped(rt.StandardMap(), rt.Strip(0.1), between=(1e3, 1e4), count=10)
        >>> scale = plot.density_map(ax, cycles.density(rt.Grid(50)))
        """
        if (checked := checked_grid(grid, self._system.domain, sets=1, workers=0)) is None:
            raise ValueError("grid must be an rt.Grid, not None")
        kernel, visits = Kernel(self._system, grid=checked), np.zeros(checked.size + 1, np.int64)
        for cycles in self._tiles():
            points, age = self.starts[cycles], 0
            while len(cycles):
                steps = int(min(self.times[cycles[0]] - age, 2**21 // len(cycles)))
                np.add.at(visits, kernel.move(points, steps).cells.ravel(), 1)
                age += steps
                going_on = self.times[cycles] > age
                cycles, points = cycles[going_on], points[going_on]
        names = axis_names(self._system.coordinates, checked.axes)
        area = checked.area_of_ranges(self._system.domain.low, self._system.domain.high)
        return checked.label(visits[:-1], "density", axis_names=names, area=area)

    def frequencies(self, window: int = 4096, centre: ArrayLike | None = None) -> DataFrame:
        """The strongest line of each cycle's spectrum, in windows that slide by half their length.

        The coordinates are taken in pairs, (x1, y1), (x2, y2), ..., with one frequency for each.
        If the centre is an elliptic fixed point, its normal modes are taken instead, the fastest
        first. A frequency is in turns a step, from 0 to ½, whichever way the orbit turns. This is
        Laskar's method, and for a regular orbit it is right to about 1e-10. A chaotic orbit has no
        lines, so there the strongest peak jumps from window to window.

        Args:
            window: The steps in a window, an even number. A shorter cycle has no rows.
            centre: A point; by default the middle of the ranges, or about 0 if they are unbounded.

        Returns:
            A pandas table: `cycle` indexes `starts`, `step` is the window's middle, and `nu1`,
            `nu2`, ... are the frequencies.

        >>> cycles = rt.trapped(rt.StandardMap(), rt.Strip(0.1), between=(1e3, 1e4), count=10)
        >>> list(cycles.frequencies(window=256))
        ['cycle', 'step', 'nu1']
        """
        import pandas

        system, hop = self._system, checks.whole("window", window, 8, 2**20) // 2
        if window % 2 or system.dim % 2:
            raise ValueError(f"window and dim must be even, not {window} and {system.dim}")
        if centre is None:
            centre = np.mean(system.domain.trial_box(), axis=0)
        centre = system.admit("centre", centre).reshape(system.dim)
        planes = _normal_modes(system, centre)

        rows = [np.empty((0, 2 + len(planes)))]
        for tile in self._tiles(max(1, min(TILE, 2**19 // hop))):
            earlier = None
            for cycles, step, path in self._hops(tile, hop):
                phasors = np.moveaxis(system.domain.offset(path, centre) @ planes.T, 0, -1)
                if earlier is not None:
                    nu = _strongest_line(
                        np.concatenate([earlier[-len(cycles) :], phasors], axis=-1)
                    )
                    rows.append(np.column_stack([cycles, np.full(len(cycles), step), nu]))
                earlier = phasors
        names = ["cycle", "step", *(f"nu{k + 1}" for k in range(len(planes)))]
        table = pandas.DataFrame(np.concatenate(rows), columns=names)
        return table.astype({"cycle": int, "step": int}).sort_values(names[:2], ignore_index=True)

    def _tiles(self, size: int = TILE) -> Iterator[np.ndarray]:
        """The cycles, a few at a time, shortest first."""
        if self._unrepeatable:
            raise ValueError(
                f"{self._unrepeatable} of these cycles were found in the arithmetic of an earlier "
                "release. Their starts and times are kept, but their paths cannot be followed "
                "again. To find new cycles, move the checkpoint away"
            )
        order = np.argsort(self.times, kind="stable")
        return (order[first : first + size] for first in range(0, len(order), size))

    def _hops(self, cycles: np.ndarray, hop: int) -> Iterator[tuple[np.ndarray, int, np.ndarray]]:
        """At step 0, hop, ...: the cycles that last another hop, and their path through it."""
        kernel, points, step = Kernel(self._system), self.starts[cycles], 0
        while (lasting := self.times[cycles] > step + hop).any():
            cycles, points = cycles[lasting], points[lasting]
            path = np.empty((hop, *points.shape))
            kernel.move(points, hop, path=path)
            yield cycles, step, path
            step += hop


def _strongest_line(signal: np.ndarray) -> np.ndarray:
    """The frequency of a complex signal, whose last axis is the time.

    Under the window sin⁴, a line that lies δ bins from one bin has (2 + δ) / (3 - δ) times that
    bin's height in the next. So two bins give δ.
    """
    length = signal.shape[-1]
    window = np.sin(np.pi * np.arange(length) / length) ** 4
    swinging = signal - (signal @ window / window.sum())[..., None]
    heights = np.abs(np.fft.fft(swinging * window))
    peak = heights.argmax(axis=-1, keepdims=True)
    before, at, after = (np.take_along_axis(heights, (peak + k) % length, -1) for k in (-1, 0, 1))
    ratio = np.maximum(before, after) / np.maximum(at, 1e-300)
    beside = np.where(after > before, 1, -1) * np.maximum((3 * ratio - 2) / (1 + ratio), 0)
    turns = (peak + beside)[..., 0] / length % 1
    return np.minimum(turns, 1 - turns)


def _normal_modes(system: Map, centre: np.ndarray) -> np.ndarray:
    """Rows that turn an offset from the centre into one complex number for each frequency."""
    miss = system.domain.offset(system.dynamics().apply(centre[None])[0], centre)
    slopes = system.jacobian(centre)
    if np.abs(miss).max() < 1e-6 and np.isfinite(slopes).all():
        values, vectors = np.linalg.eig(slopes)
        if np.allclose(np.abs(values), 1, atol=1e-4) and (np.abs(values.imag) > 1e-4).all():
            return np.linalg.inv(vectors)[np.argsort(-np.angle(values))[: system.dim // 2]]
    identity = np.eye(system.dim)
    return identity[::2] + 1j * identity[1::2]
