"""The explorer's figure: the exact map beside P(τ), and the mouse on both."""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np
from ipympl.backend_nbagg import Canvas, FigureManager
from matplotlib import style
from matplotlib.figure import Figure
from matplotlib.layout_engine import ConstrainedLayoutEngine
from matplotlib.widgets import RectangleSelector, SpanSelector
from xarray import DataArray

from .. import plot
from ..results.run import Run
from ..systems.grid import Grid, Interval
from ..systems.maps import Map
from ..systems.regions import Region

LIT, DARK = (0.4, 1, 1, 1), (0.08, 0.08, 0.08, 0.8)


class View(NamedTuple):
    """All that is on show. `lit` holds the first and the last time that are lit up."""

    system: Map
    region: Region
    grid: Grid
    exact: DataArray
    run: Run
    lit: tuple[int, int] | None


class Picture:
    """Dragging on the map calls `zoom`, and dragging along the curve calls `highlight`."""

    def __init__(
        self,
        limit: int,
        zoom: Callable[[Interval, Interval], None],
        highlight: Callable[[float, float], None],
    ) -> None:
        self._limit, self._zoom, self._highlight = limit, zoom, highlight
        style.use(plot.STYLE)
        self.figure = Figure(
            (8.4, 4.0), dpi=100, layout=ConstrainedLayoutEngine(rect=(0.03, 0, 0.97, 0.9))
        )
        canvas = Canvas(self.figure)
        FigureManager(canvas, 0)
        canvas.header_visible = canvas.footer_visible = canvas.toolbar_visible = False
        self._map, self._curve = self.figure.subplots(1, 2)
        self._caption = self.figure.text(0.5, 0.99, "", ha="center", va="top", wrap=True)
        self._scale = plot.time_scale(limit)
        plot.time_key(self.figure, self._map, self._scale, "beyond the limit")
        self._selectors: list[RectangleSelector | SpanSelector] = []

    def fix_layout(self) -> None:
        """From now on, nothing jumps under the mouse."""
        self.figure.draw_without_rendering()
        self.figure.set_layout_engine("none")

    def draw(self, view: View, caption: str) -> None:
        for selector in self._selectors:
            selector.disconnect_events()
        self._map.clear()
        self._curve.clear()
        self._caption.set_text(caption)
        plot.time_map(self._map, view.exact, self._scale)
        plot.survival(self._curve, view.run)
        plot.time_axis(self._curve, self._scale, self._limit)
        self._curve.set_ylim(min(self._curve.get_ylim()[0], 5e-3), 2)  # lest the ticks grow long
        if view.lit:
            self._light_up(view.exact, *view.lit)
        self._selectors = [
            RectangleSelector(
                self._map, self._dragged, minspanx=5, minspany=5, spancoords="pixels"
            ),
            SpanSelector(self._curve, self._highlight, "horizontal", props={"alpha": 0.2}),
        ]
        self.figure.canvas.draw_idle()

    def _light_up(self, exact: DataArray, first: int, last: int) -> None:
        is_lit = (first <= exact.values.T) & (last >= exact.values.T)
        veil, window = np.where(is_lit[..., None], LIT, DARK), tuple(exact.attrs["window"])
        self._map.imshow(veil, origin="lower", extent=window, aspect="auto", zorder=2)
        self._curve.axvspan(max(first, 1), last, fc="0.85", ec="0.5", lw=0.5, zorder=0)
        self._curve.set_title(f"{first} to {last}: {is_lit.mean():.2%} of the window", loc="right")

    def _dragged(self, press: object, release: object) -> None:
        x0, x1, y0, y1 = np.asarray(self._selectors[0].extents)
        self._zoom((x0, x1), (y0, y1))
