"""The curves and maps that results draw of themselves. `rtlib.plot` builds on them."""

from __future__ import annotations

import io
from collections.abc import Sequence
from typing import TYPE_CHECKING, NamedTuple

import matplotlib as mpl
import numpy as np
from matplotlib.axes import Axes
from matplotlib.cm import ScalarMappable
from matplotlib.colors import LogNorm, to_rgba, to_rgba_array
from matplotlib.figure import Figure
from matplotlib.lines import Line2D
from matplotlib.patches import Patch
from matplotlib.ticker import MaxNLocator
from numpy.typing import ArrayLike

from .display import Painter
from .estimate import Estimate
from .labels import OWN_NAMES

if TYPE_CHECKING:
    from xarray import DataArray

SET_COLOUR, DEPARTURE_COLOUR = "#b4b4b4", "#12a150"
TIME_COLOURS = SET_COLOUR, DEPARTURE_COLOUR, "white"  # those that are on no colour bar
EXIT_COLOURS = "#0072B2", "#E69F00", "#009E73", "#CC79A7", "#D55E00", "#56B4E9", "#F0E442"


class Picture(NamedTuple):
    """As much of a labelled array as a drawing needs. Importing xarray takes most of a second."""

    values: np.ndarray
    attrs: dict


def new_axes(beside: Painter | None) -> Axes:
    import matplotlib.pyplot as plt

    return _laid_out(
        plt.figure(figsize=(8.4 if beside else 4.6, 3.5), layout="constrained"), beside
    )


def thumbnail(draw: Painter, beside: Painter | None) -> bytes:
    """A small PNG, made without pyplot so that no window or inline figure appears."""
    with mpl.rc_context({"font.size": 8}):
        figure = Figure((5.2 if beside else 2.8, 2.1), layout="constrained")
        draw(_laid_out(figure, beside))
        figure.savefig(picture := io.BytesIO(), format="png", dpi=150)
    return picture.getvalue()


def _laid_out(figure: Figure, beside: Painter | None) -> Axes:
    if beside is None:
        return figure.add_subplot()
    left, right = figure.subplots(1, 2, gridspec_kw={"wspace": 0.08})
    beside(left)
    return right


def curve(
    ax: Axes, tau: np.ndarray, estimate: Estimate[np.ndarray], band: bool = True, **style: object
) -> Line2D:
    p, error = estimate
    (line,) = ax.loglog(tau, p, **style)
    if band:
        low = np.maximum(p - error, p / 10)
        ax.fill_between(tau, low, p + error, color=line.get_color(), alpha=0.2, lw=0)
    ax.set(xlabel=r"$\tau$", ylabel=r"$P(\tau)$")
    return line


def power(value: float) -> str:
    """`value` for use between dollar signs, with a power of ten if it is large or small.

    >>> plot.power(1e-4)
    '10^{-4}'
    """
    mantissa, exponent = f"{value:.2e}".split("e")
    if not value or abs(int(exponent)) < 3:
        return f"{value:g}"
    return f"{float(mantissa):g}\\times10^{{{int(exponent)}}}".removeprefix("1\\times")


def time_scale(longest: float) -> ScalarMappable:
    """The colours of the times from 1 to `longest`, for a map and for the τ axis of its curves.

    >>> scale = plot.time_scale(1e4)
    """
    return ScalarMappable(LogNorm(1, longest), "plasma_r")


def time_map(
    ax: Axes,
    time: DataArray | Picture,
    inside: np.ndarray,
    scale: ScalarMappable,
    title: str,
    names: str,
    in_steps: bool = True,
) -> None:
    values = time.values
    departing = (values > 0) & (values < 1.5) & in_steps
    grey, green, white = _as_pixels(np.round(255 * to_rgba_array(TIME_COLOURS)))
    pixels = np.full(values.shape, white)
    pixels[inside] = grey
    on_scale = np.isfinite(values) & ~inside
    pixels[on_scale] = _as_pixels(scale.to_rgba(values[on_scale], bytes=True))
    pixels[departing] = green
    image(ax, time, np.ascontiguousarray(pixels.T)[..., None].view(np.uint8), title, names)
    if 0 < departing.mean() < 1e-3:  # too few cells to see, so draw them larger
        low, high = np.reshape(time.attrs["window"], (2, 2)).T
        x, y = (low + (np.argwhere(departing) + 0.5) * (high - low) / values.shape).T
        ax.scatter(x, y, 1.2, DEPARTURE_COLOUR, marker="s", linewidths=0, rasterized=True)


def _as_pixels(colours: ArrayLike) -> np.ndarray:
    """Each row of four bytes, RGBA, as one integer. A mask picks those far faster than rows."""
    return np.ascontiguousarray(colours, np.uint8).view(np.uint32)[:, 0]


def time_map_with_bar(
    ax: Axes,
    time: DataArray | Picture,
    inside: np.ndarray,
    label: str,
    names: str = OWN_NAMES,
    in_steps: bool = True,
) -> None:
    """Draw a map of times on a colour scale that spans them, with its colour bar."""
    scale = time_scale(np.max(time.values, where=np.isfinite(time.values), initial=10))
    if not in_steps and len(positive := time.values[np.isfinite(time.values) & (time.values > 0)]):
        scale.set_clim(np.quantile(positive, 0.01), positive.max())
    time_map(ax, time, inside, scale, "", names, in_steps)
    ax.figure.colorbar(scale, ax=ax, label=label, shrink=0.8)


def patches(colours: Sequence[str], labels: Sequence[str]) -> list[Patch]:
    return [Patch(fc=c, ec="0.3", lw=0.5, label=s) for c, s in zip(colours, labels, strict=True)]


def key_above(ax: Axes, colours: Sequence[str], labels: Sequence[str]) -> None:
    ax.legend(
        handles=patches(colours, labels), loc="lower center", bbox_to_anchor=(0.5, 1),
        ncols=len(labels), frameon=False, fontsize="small", handlelength=1, columnspacing=1,
        handletextpad=0.4, borderaxespad=0,
    )  # fmt: skip


def basin_map(ax: Axes, exits: DataArray, started: np.ndarray, count: int, names: str) -> None:
    """A colour for each of `count` exits, grey for leaving the domain, and black for neither."""
    colours = [*(EXIT_COLOURS[k % len(EXIT_COLOURS)] for k in range(count)), SET_COLOUR, "black"]
    pixels = to_rgba_array(colours)[exits.values]
    pixels[~started] = to_rgba("white")
    image(ax, exits, pixels.swapaxes(0, 1), "", names)

    labels = [*(f"exit {k}" for k in range(count)), "left the domain", "still there"]
    shown = np.unique(exits.values[started] % len(labels))[:12]
    handles = [Patch(color=colours[k], label=labels[k]) for k in shown]
    ax.legend(
        handles=handles, loc="upper center", bbox_to_anchor=(0.5, -0.2), ncols=4,
        frameon=False, fontsize="small", handlelength=1, columnspacing=1,
    )  # fmt: skip


def image(
    ax: Axes, array: DataArray | Picture, colours: np.ndarray, title: str, names: str
) -> None:
    """Fill the window of a labelled array with `colours`, indexed [y, x]."""
    x0, x1, y0, y1 = array.attrs["window"]
    ax.imshow(colours, origin="lower", extent=(x0, x1, y0, y1), aspect="auto")
    x, y = (array.attrs.get("axis_names", names) if names is OWN_NAMES else names).split()
    ax.set(xlabel=f"${x}$", ylabel=f"${y}$", xlim=(x0, x1), ylim=(y0, y1), box_aspect=1)
    ax.set_title(title, loc="right", pad=4)
    for axis, name, low, high in (ax.xaxis, x, x0, x1), (ax.yaxis, y, y0, y1):
        axis.set_major_locator(MaxNLocator(4, steps=[1, 2, 2.5, 5, 10]))
        if high - low < 1e-3:  # the ticks would need too many digits
            middle, digits = (low + high) / 2, 2 - int(np.log10(high - low))
            axis.set_ticks([low, middle, high], ["$-1/2$", "0", "$1/2$"])
            axis.set_label_text(f"$({name} - {middle:.{digits}f}) \\,/\\, {power(high - low)}$")
