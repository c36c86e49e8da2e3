"""Controls for exploring a Poincaré-time map by hand, in JupyterLab."""

import io
import time
import warnings
from collections.abc import Callable

import ipywidgets as widgets
import numpy as np
from ipympl.backend_nbagg import Canvas, FigureManager
from IPython.display import display
from matplotlib import style
from matplotlib.figure import Figure
from matplotlib.layout_engine import ConstrainedLayoutEngine
from matplotlib.widgets import RectangleSelector, SpanSelector

from . import plot
from .checks import RecurrenceWarning
from .methods.direct import recurrences
from .methods.exact import poincare_time
from .systems.catalogue import CoupledStandardMaps, StandardMap
from .systems.grid import Grid, Interval
from .systems.regions import LagSet, Region
from .systems.sets import Ball, Box, Strip

SETS: dict[str, Callable[[float], Region]] = {
    "strip": Strip,
    "box": lambda size: Box((-size, size), (-size, size)),
    "ball": lambda size: Ball((0, 0), size),
}
SECOND_MAP = 0.003, 0.001  # where the slice of the 4D map crosses (x2, y2): in the chaotic sea


class Explorer:
    """The exact map beside P(τ). Drag on the map to zoom, and along τ to light up its cause.

    Args:
        K: The standard map's kick, at first.
        beta: Its coupling to a second map, at first. With 0 the map is two-dimensional.
        halfwidth: The size of the set, at first.
        lag: That of its exact lag-set, at first.
        cells: The pixels along each side.
        limit: As in `rt.poincare_time`.
        steps: Of the run that gives P(τ).
        seed: Of that run.

    Attributes:
        run: The run that is on show.
        poincare_time: The exact map that is on show.
        figure: The matplotlib figure.

    >>> explorer = Explorer(cells=50, limit=100, steps=1_000_000)
    >>> explorer.zoom((0.3, 0.5), (0.6, 0.8))
    """

    def __init__(
        self,
        K: float = 0.65,
        beta: float = 0.0,
        halfwidth: float = 0.1,
        lag: int = 0,
        cells: int = 300,
        limit: int = 10_000,
        steps: int = 200_000_000,
        seed: int = 0,
    ) -> None:
        self._cells, self._limit, self._steps, self._seed = cells, limit, steps, seed
        self._window: tuple[Interval | None, Interval | None] = None, None
        self._lit: tuple[float, float] | None = None
        self._controls = _controls(K, beta, halfwidth, lag)
        self._status = widgets.Label()
        style.use(plot.STYLE)
        self.figure = Figure(
            (8.4, 4.0), dpi=100, layout=ConstrainedLayoutEngine(rect=(0.03, 0, 0.97, 0.95))
        )
        canvas = Canvas(self.figure)
        FigureManager(canvas, 0)
        canvas.header_visible = canvas.footer_visible = canvas.toolbar_visible = False
        self._map, self._curve = self.figure.subplots(1, 2)
        self._scale = plot.time_scale(limit)
        plot.time_key(self.figure, self._map, self._scale, "beyond the limit")

        reset = widgets.Button(description="Reset view")
        reset.on_click(lambda _: self.reset())
        for control in self._controls.values():
            control.observe(lambda _: self._update(statistics=True), "value")
        row = widgets.HBox([*self._controls.values(), reset], layout={"flex_flow": "row wrap"})
        self._box = widgets.VBox([row, self._status, canvas])
        self._selectors: list[RectangleSelector | SpanSelector] = []
        self._compute(statistics=True)
        self._draw()
        self.figure.draw_without_rendering()
        self.figure.set_layout_engine("none")  # so that nothing jumps under the mouse

    def zoom(self, x: Interval, y: Interval) -> None:
        """Compute the map anew on the window with the sides `x` and `y`, each (low, high)."""
        self._window = x, y
        self._update(statistics=False)

    def highlight(self, low: float, high: float) -> None:
        """Light up the points whose Poincaré time lies from `low` to `high`."""
        self._lit = (low, high) if high > low else None
        self._draw()

    def reset(self) -> None:
        """Show the whole square again, with nothing lit."""
        self._window = None, None
        self._lit = None
        self._update(statistics=False)

    def _ipython_display_(self) -> None:
        still = io.BytesIO()
        self.figure.savefig(still, format="png", dpi=100)
        live = self._box._repr_mimebundle_()
        display(live | {"image/png": still.getvalue(), "text/plain": "<Explorer>"}, raw=True)

    def _update(self, statistics: bool) -> None:
        self._status.value, began = "Computing…", time.monotonic()
        try:
            with warnings.catch_warnings(record=True) as caught:
                warnings.simplefilter("always", RecurrenceWarning)
                self._compute(statistics)
                self._draw()
        except ValueError as error:
            self._status.value = f"Not updated: {error}"
        else:
            notes = [str(w.message) for w in caught if w.category is RecurrenceWarning][:1]
            self._status.value = " ".join([f"Updated in {time.monotonic() - began:.1f} s.", *notes])

    def _compute(self, statistics: bool) -> None:
        K, beta, shape, size, lag = (control.value for control in self._controls.values())
        system = CoupledStandardMaps((K, 0.60), beta) if beta else StandardMap(K)
        region = LagSet(SETS[shape](size), lag)
        grid = Grid(self._cells, *self._window)
        at = (0, 0, *SECOND_MAP)[: system.dim]
        self.poincare_time = poincare_time(system, region, grid, self._limit, at=at, progress=False)
        if statistics:
            steps = self._steps // (system.dim // 2)
            self.run = recurrences(system, region, steps, seed=self._seed, progress=False)

    def _draw(self) -> None:
        for selector in self._selectors:
            selector.disconnect_events()
        self._map.clear()
        self._curve.clear()
        window = self.poincare_time.attrs["window"]
        plot.time_map(self._map, self.poincare_time, self._scale)
        plot.survival(self._curve, self.run)
        plot.time_axis(self._curve, self._scale, self._limit)
        if self._lit:
            low, high = self._lit
            lit = (low <= self.poincare_time.values.T) & (high >= self.poincare_time.values.T)
            veil = np.where(lit[..., None], (0.4, 1, 1, 1), (0.08, 0.08, 0.08, 0.8))
            self._map.imshow(veil, origin="lower", extent=tuple(window), aspect="auto", zorder=2)
            self._curve.axvspan(low, high, color="0.5", alpha=0.2, lw=0)
            self._curve.set_title(
                f"{low:.0f} to {high:.0f}: {lit.mean():.2%} of the window", loc="right"
            )
        self._selectors = [
            RectangleSelector(
                self._map, self._dragged, minspanx=5, minspany=5, spancoords="pixels"
            ),
            SpanSelector(self._curve, self.highlight, "horizontal", props={"alpha": 0.2}),
        ]
        self.figure.canvas.draw_idle()

    def _dragged(self, press: object, release: object) -> None:
        x0, x1, y0, y1 = np.asarray(self._selectors[0].extents)
        self.zoom((x0, x1), (y0, y1))


def _controls(K: float, beta: float, halfwidth: float, lag: int) -> dict[str, widgets.ValueWidget]:
    look = {"layout": {"width": "130px"}, "style": {"description_width": "initial"}}
    betas = [(f"{b:g}", b) for b in sorted({0.0, 1e-6, 1e-5, 1e-4, 1e-3, 1e-2, beta})]
    return {
        "K": widgets.FloatText(K, step=0.01, description="K", **look),
        "beta": widgets.Dropdown(options=betas, value=beta, description="β", **look),
        "set": widgets.Dropdown(options=list(SETS), description="set", **look),
        "size": widgets.FloatText(halfwidth, step=0.01, description="size", **look),
        "lag": widgets.IntText(lag, description="lag", **look),
    }
