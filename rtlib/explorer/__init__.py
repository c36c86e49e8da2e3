"""Controls for exploring a Poincaré-time map by hand, in JupyterLab."""

import io
import time
import warnings
from collections.abc import Iterator
from contextlib import contextmanager

import ipywidgets as widgets
import numpy as np
from IPython.display import display
from numpy.typing import ArrayLike
from xarray import DataArray

from .. import checks
from ..checks import RecurrenceWarning
from ..methods.direct import recurrences
from ..methods.first_passage.exact import poincare_time
from ..results.run import Run
from ..running.starts import Where
from ..systems.grid import Grid, Interval
from ..systems.maps import Map, check_system
from ..systems.regions import LagSet, Region, as_list, lag_of, without_lag
from . import subjects
from .controls import Controls
from .picture import Picture, View

LIMIT, STEPS = 10_000, 200_000_000


class Explorer:
    """The exact map beside P(τ). Drag on the map to zoom, and along τ to light up its cause.

    It shows the paper's maps and sets, unless you give your own `system` or `region`. Each of their
    numbers then gets a control. A control that is given a bad value goes back to the one on show,
    and says why.

    Args:
        K: The standard map's kick, at first.
        beta: Its coupling to a second map, at first. With 0 the map is two-dimensional.
        halfwidth: The size of the set, at first.
        lag: That of its exact lag-set, at first.
        cells: The pixels along each side.
        limit: As in `rt.poincare_time`. For a flow or a section, the default stands for 300.
        steps: Of the run that gives P(τ). For a flow or a section, the default stands for 1e6.
        seed: Of that run.
        system: Any map with an inverse, in place of `K` and `beta`.
        region: Any set, in place of `halfwidth`.
        grid: The first view, in place of `cells`. An unbounded map needs one.
        at: As in `rt.poincare_time`, for a `system` in more than two dimensions.
        starts: As in `rt.recurrences`.

    Attributes:
        run: The run that is on show.
        poincare_time: The exact map that is on show.
        figure: The matplotlib figure.

    >>> explorer = Explorer(cells=50, limit=100, steps=1_000_000)
    >>> explorer.zoom((0.3, 0.5), (0.6, 0.8))
    >>> own = Explorer(system=rt.ChirikovMap(1.5), region=rt.Ball((0, 0), 0.1), steps=1e6)
    """

    def __init__(
        self,
        K: float = 0.65,
        beta: float = 0.0,
        halfwidth: float = 0.1,
        lag: int = 0,
        cells: int = 300,
        limit: int = LIMIT,
        steps: int = STEPS,
        seed: int = 0,
        *,
        system: Map | None = None,
        region: Region | None = None,
        grid: Grid | None = None,
        at: ArrayLike | None = None,
        starts: Where = None,
    ) -> None:
        if isinstance(K, Map) or callable(K):
            raise ValueError("give a map and a set by name, as in Explorer(system=..., region=...)")
        if system is not None:
            check_system(system)
            system.dynamics(backward=True)
            if at is None and system.dim > 2:
                raise ValueError(
                    f"at must give a point of {system.dim} coordinates to slice through"
                )
        if region is not None:
            (region,) = as_list(region)
            region, lag = without_lag(region), lag + lag_of(region)

        self._system = subjects.own_map(system) if system else subjects.paper_map(K, beta)
        self._region = subjects.own_set(region) if region else subjects.paper_set(halfwidth)
        # An IntText would go on showing 2.5 while it holds 2.
        self._lag = widgets.FloatText(lag, step=1, description="lag", **subjects.LOOK)
        if system is not None and system.dynamics().is_flow:  # its step takes 1000 times longer
            limit, steps = (300 if limit == LIMIT else limit), (10**6 if steps == STEPS else steps)
        self._limit, self._steps, self._seed = limit, steps, seed
        self._longest_lag = int(max(lag, limit))  # each pixel may take that many steps more
        self._whole, self._at, self._starts = grid or Grid(cells), at, starts
        self._view = self._computed(self._whole)

        self._status = widgets.Label()
        self._controls = Controls(
            [*self._system.controls, *self._region.controls, self._lag], self._follow_controls
        )
        reset = widgets.Button(description="Reset view")
        reset.on_click(lambda _: self.reset())
        row = widgets.HBox([*self._controls.boxes, reset], layout={"flex_flow": "row wrap"})
        self._picture = Picture(limit, self.zoom, self.highlight)
        self.figure = self._picture.figure
        self._box = widgets.VBox([row, self._status, self.figure.canvas])
        self._picture.draw(self._view, str(self._controls))
        self._picture.fix_layout()

    @property
    def run(self) -> Run:
        return self._view.run

    @property
    def poincare_time(self) -> DataArray:
        return self._view.exact

    def zoom(self, x: Interval, y: Interval) -> None:
        """Compute the map anew on the window with the sides `x` and `y`, each (low, high)."""
        with self._refusing("Not zoomed"), self._updating():
            self._show(self._moved_to(Grid(self._whole.cells, x, y, self._whole.axes)))

    def highlight(self, low: float, high: float) -> None:
        """Light up the points whose Poincaré time lies from `low` to `high`."""
        with self._refusing("Not lit"), self._updating():
            self._show(self._view._replace(lit=self._whole_times(low, high)))

    def reset(self) -> None:
        """Show the first window again, with nothing lit. The controls keep their values."""
        with self._refusing("Not reset"), self._updating():
            self._show(self._moved_to(self._whole)._replace(lit=None))

    def _ipython_display_(self) -> None:
        still = io.BytesIO()
        self.figure.savefig(still, format="png", dpi=100)
        live = self._box._repr_mimebundle_()
        display(live | {"image/png": still.getvalue(), "text/plain": "<Explorer>"}, raw=True)

    def _follow_controls(self) -> None:
        with self._updating():
            self._show(self._computed(self._view.grid)._replace(lit=self._view.lit))

    def _show(self, view: View) -> None:
        """A view is replaced as a whole, so its map and its curve are always of one system."""
        self._view = view
        self._picture.draw(view, str(self._controls))

    def _computed(self, grid: Grid) -> View:
        """What the controls ask for."""
        lag = checks.whole("lag", self._lag.value, 0, self._longest_lag)
        system, region = self._system.make(), LagSet(self._region.make(), lag)
        exact, steps = self._exact(system, region, grid), self._steps // max(system.dim // 2, 1)
        run = recurrences(
            system, region, steps, seed=self._seed, progress=False, starts=self._starts
        )
        return View(system, region, grid, exact, run, lit=None)

    def _moved_to(self, grid: Grid) -> View:
        exact = self._exact(self._view.system, self._view.region, grid)
        return self._view._replace(grid=grid, exact=exact)

    def _exact(self, system: Map, region: Region, grid: Grid) -> DataArray:
        at = (0, 0, *subjects.SECOND_MAP) if self._at is None and system.dim > 2 else self._at
        return poincare_time(system, region, grid, self._limit, at=at, progress=False)

    def _whole_times(self, low: float, high: float) -> tuple[int, int] | None:
        """The first and the last time of the map in this window. A click, of no width, is None."""
        if high <= low:
            return None
        first, last = np.ceil(np.maximum(low, 0)), np.floor(np.minimum(high, self._limit))
        if not first <= last:
            raise ValueError(
                f"from {low:.3g} to {high:.3g} there is no whole time up to the map's limit, "
                f"{self._limit:g}"
            )
        return int(first), int(last)

    @contextmanager
    def _updating(self) -> Iterator[None]:
        """Say that work is under way, and then what is doubtful about the view."""
        self._controls.clear_messages()
        self._status.value, began = "Computing…", time.monotonic()
        try:
            with warnings.catch_warnings(record=True) as caught:
                warnings.simplefilter("always", RecurrenceWarning)
                yield
        finally:
            self._status.value = ""
        said = [str(each.message) for each in caught if each.category is RecurrenceWarning]
        notes = [*said, *self.run.doubts][:1]
        self._status.value = " ".join([f"Updated in {time.monotonic() - began:.1f} s.", *notes])

    @contextmanager
    def _refusing(self, outcome: str) -> Iterator[None]:
        """The mouse has no control of its own, so its messages stand above the picture."""
        try:
            yield
        except ValueError as error:
            self._status.value = f"{outcome}: {error}"
