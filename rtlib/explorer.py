"""Controls for exploring a Poincaré-time map by hand, in JupyterLab."""

import io
import time
import warnings
from typing import Any

import ipywidgets as widgets
import matplotlib as mpl
import numpy as np
from ipympl.backend_nbagg import Canvas, FigureManager
from IPython.display import display
from matplotlib.figure import Figure
from matplotlib.layout_engine import ConstrainedLayoutEngine
from matplotlib.widgets import RectangleSelector, SpanSelector

from . import plot
from .backward import poincare_time
from .catalogue import CoupledStandardMaps, StandardMap
from .checks import RecurrenceWarning
from .direct import recurrences
from .grid import Grid
from .sets import Ball, Box, LagSet, Strip

SETS = {
    "strip": Strip,
    "box": lambda size: Box((-size, size), (-size, size)),
    "ball": lambda size: Ball((0, 0), size),
}
SECOND_MAP = 0.003, 0.001  # where the slice of the 4D map crosses (x2, y2): in the chaotic sea


class Explorer:
    """The exact map beside P(τ). Drag on the map to zoom, and along τ to light up its cause."""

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
        self._window: dict[str, Any] = {}
        self._lit: tuple[float, float] | None = None
        self._controls = _controls(K, beta, halfwidth, lag)
        self._status = widgets.Label()
        mpl.rcParams.update(plot.STYLE)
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
        self._selectors: list[Any] = []
        self._compute(statistics=True)
        self._draw()
        self.figure.draw_without_rendering()
        self.figure.set_layout_engine("none")  # so that nothing jumps under the mouse

    def zoom(self, x: tuple[float, float], y: tuple[float, float]) -> None:
        """Recompute the map on this window."""
        self._window = {"x": x, "y": y}
        self._update(statistics=False)

    def highlight(self, low: float, high: float) -> None:
        """Light up the points whose Poincaré time lies in this range."""
        self._lit = (low, high) if high > low else None
        self._draw()

    def reset(self) -> None:
        self._window, self._lit = {}, None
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
        region = LagSet(SETS[shape](size), lag)  # type: ignore[operator]
        grid, at = Grid(self._cells, **self._window), (0, 0, *SECOND_MAP)[: system.dim]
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

    def _dragged(self, press: Any, release: Any) -> None:
        x0, x1, y0, y1 = self._selectors[0].extents
        self.zoom((x0, x1), (y0, y1))


def _controls(K: float, beta: float, halfwidth: float, lag: int) -> dict[str, Any]:
    look = {"layout": {"width": "130px"}, "style": {"description_width": "initial"}}
    betas = [(f"{b:g}", b) for b in sorted({0.0, 1e-6, 1e-5, 1e-4, 1e-3, 1e-2, beta})]
    return {
        "K": widgets.FloatText(K, step=0.01, description="K", **look),
        "beta": widgets.Dropdown(options=betas, value=beta, description="β", **look),
        "set": widgets.Dropdown(options=list(SETS), description="set", **look),
        "size": widgets.FloatText(halfwidth, step=0.01, description="size", **look),
        "lag": widgets.IntText(lag, description="lag", **look),
    }
