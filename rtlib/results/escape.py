"""What became of an ensemble in an open system."""

from __future__ import annotations

from functools import cached_property, partial
from typing import TYPE_CHECKING

import numpy as np

from .. import checks
from ..engine.hitting import STILL_THERE
from ..systems.grid import Grid
from .display import Painter
from .ensemble import Ensemble
from .estimate import Estimate
from .survival import Curve, Times

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from xarray import DataArray

MOST_KEPT = 2**24  # starts of a set whose single times are kept


class Escape(Ensemble):
    """The result of `escape`. It is a `Survival`, whose P(t) is Prob(escape time ≥ t).

    >>> out = rt.escape(rt.CatMap(), rt.Box((0, 0.25)), starts=[(0.1, 0.5), (0.3, 0.5), (0.5, 0)])
    >>> out.times
    array([0., 1., 1.])
    """

    @property
    def times(self) -> np.ndarray | DataArray:
        """For each start, the first step t ≥ 0 in an exit or outside the domain; inf if none.

        From a grid it is a labelled array. In an unfinished checkpoint, NaN is "not yet known".
        """
        times, exits = self._singles
        known = np.where(exits == STILL_THERE, np.inf, times)
        return self._labelled(np.where(times < 0, np.nan, known), "escape_time", np.nan)

    @property
    def exits(self) -> np.ndarray | DataArray:
        """For each start, the index of the first listed exit that held it.

        It is the number of exits for one that left the domain, and -1 for one that is still there.
        """
        return self._labelled(self._singles[1].astype(int), "exit", STILL_THERE)

    @property
    def shares(self) -> Estimate[np.ndarray]:
        """The share of the starts for each value of `exits`, with its binomial error."""
        counts = self._hits.exits.sum(axis=0)
        shares = counts / max(self.orbits, 1)
        return Estimate(shares, np.sqrt(shares * (1 - shares) / max(self.orbits, 1)))

    @property
    def mean(self) -> float:
        """The mean escape time, exactly. An orbit that is still there counts with the limit."""
        if staying := self._hits.exits[:, -1].sum() + sum(map(len, self._hits.cohorts)):
            checks.warn(f"{staying} orbits are still there, so the mean is only a lower bound")
        return self.steps / self.orbits

    def plot_times(self, ax: Axes | None = None, names: str = "x y") -> Axes:
        """Draw the escape time of each cell of the grid: grey for 0, green for 1, white for inf.

        Args:
            ax: Where; by default in a new figure.
            names: Of the two coordinates, as TeX, with a space between them.

        >>> ax = rt.escape(rt.StandardMap(), rt.Strip(0.1), rt.Grid(50), limit=100).plot_times()
        """
        from . import drawing

        ax, times = ax or drawing.new_axes(None), self._picture(self.times)
        shown = times.where(self._started())
        drawing.time_map_with_bar(ax, shown, shown.values == 0, "escape time", names)
        return ax

    def plot_basins(self, ax: Axes | None = None, names: str = "x y") -> Axes:
        """Draw the exit that each cell of the grid takes. A start outside the domain is white.

        Args:
            ax: Where; by default in a new figure.
            names: Of the two coordinates, as TeX, with a space between them.

        >>> holes = [rt.Ball((0.2, 0.3), 0.05), rt.Ball((0.8, 0.7), 0.05)]
        >>> ax = rt.escape(rt.StandardMap(), holes, rt.Grid(50), limit=1000).plot_basins()
        """
        from . import drawing

        ax, exits = ax or drawing.new_axes(None), self._picture(self.exits)
        drawing.basin_map(ax, exits, self._started(), len(self._setup["sets"]), names)
        return ax

    @property
    def _draw_beside(self) -> Painter | None:
        if not (grid := self._setup["grid"]):
            return None
        from . import drawing

        names = drawing.axis_names(grid["axes"], len(self._setup["domain"]["low"]))
        return partial(self.plot_times, names=names)

    @cached_property
    def _curve(self) -> Curve:
        tau, samples, counting, _ = self._lasting
        return Curve(tau, samples, np.minimum(np.asarray(counting), 1))

    def _estimate(self, tau: float | Times) -> Estimate[np.ndarray]:
        value, error = super()._estimate(tau)
        return Estimate(value, np.where(value == 0, 1 / max(self.orbits, 1), error)[()])

    @cached_property
    def _singles(self) -> tuple[np.ndarray, np.ndarray]:
        if self._hits.ends is None:
            raise ValueError(f"single times are kept only for up to {MOST_KEPT} starts from a set")
        return self._hits.singles()

    def _labelled(self, values: np.ndarray, name: str, missing: float) -> np.ndarray | DataArray:
        if not (described := self._setup["grid"]):
            return values
        grid = Grid(**described)
        values = np.pad(values, (0, grid.size - len(values)), constant_values=missing)
        return grid.label(values, name, limit=self._setup["limit"])

    def _started(self) -> np.ndarray:
        """False for a cell that lay outside the domain from the first."""
        return np.asarray((self.times != 0) | (self.exits != len(self._setup["sets"])))

    def _picture(self, values: np.ndarray | DataArray) -> DataArray:
        if isinstance(values, np.ndarray):
            raise ValueError("a picture needs a grid: pass starts=rt.Grid(...) to rt.escape")
        return values
