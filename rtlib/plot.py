"""One style, and the panels that the notebooks share. For a first look, use `run.plot()`.

>>> from rtlib import plot
>>> figure, (left, right) = plot.panels(1, 2, size=(7, 3.3))
>>> scale = plot.time_scale(1e4)
>>> plot.time_map(left, run, scale)
>>> line = plot.survival(right, run, color="k")
"""

from __future__ import annotations

import string
from collections.abc import Sequence
from typing import TYPE_CHECKING, TypeAlias, cast

import matplotlib as mpl
import matplotlib.pyplot as plt
import numpy as np
from matplotlib.artist import Artist
from matplotlib.axes import Axes
from matplotlib.cm import ScalarMappable
from matplotlib.colors import ListedColormap, LogNorm, Normalize
from matplotlib.figure import Figure
from matplotlib.lines import Line2D
from matplotlib.patches import Rectangle
from matplotlib.rcsetup import cycler

from .methods.first_passage.exact import Partition
from .results import drawing
from .results.bins import times as times
from .results.drawing import power as power
from .results.drawing import time_scale as time_scale
from .results.labels import OWN_NAMES
from .results.run import Run
from .results.survival import Survival

if TYPE_CHECKING:
    from xarray import DataArray

SomeAxes: TypeAlias = Axes | np.ndarray | Sequence[Axes]

STYLE: dict[str, object] = {
    "font.family": "STIXGeneral",
    "mathtext.fontset": "stix",
    "font.size": 9,
    "axes.titlesize": 9,
    "axes.titley": 1.0,  # finding the height for itself takes matplotlib a tenth of its time
    "axes.linewidth": 0.6,
    "axes.formatter.useoffset": False,
    "axes.prop_cycle": cycler(color=["#0072B2", "#D55E00", "#009E73", "#CC79A7", "#E69F00"]),
    "lines.linewidth": 1.1,
    "legend.frameon": False,
    "legend.fontsize": 8,
    "figure.dpi": 110,
    "figure.constrained_layout.use": True,
    "pdf.fonttype": 42,
}
_PART_COLOURS = ["white", "#7fcf9f", "#f5dc78", "#b5655f"]
_PART_LABELS = ["recurrence, $REC_B$", "departure, $D_B$", "arrival, $A_B$", "residence, $RES_B$"]
_SET_LINE, _IMAGE_LINE = "#c2185b", "#1a237e"


def panels(
    rows: int, columns: int, size: tuple[float, float], **options: object
) -> tuple[Figure, np.ndarray]:
    """A figure, and a flat array of its lettered axes. It sets matplotlib's style for good.

    Args:
        rows: Of panels.
        columns: Of panels.
        size: The width and the height, in inches.
        **options: For `plt.subplots`, such as `sharey`.

    >>> figure, axes = plot.panels(2, 2, (6, 6))
    """
    plt.style.use(STYLE)
    figure, axes = plt.subplots(rows, columns, figsize=size, squeeze=False, **options)  # type: ignore[call-overload]
    if axes.size > 1:
        for ax, letter in zip(axes.flat, string.ascii_lowercase, strict=False):
            ax.set_title(f"({letter})", loc="left", fontweight="bold", pad=4)
    return figure, axes.ravel()


def time_map(
    ax: Axes,
    source: Run | DataArray,
    scale: ScalarMappable,
    title: str = "",
    names: str = OWN_NAMES,
) -> None:
    """Draw Poincaré times. The set is grey, its departure-set green, and no value white.

    Args:
        ax: Where.
        source: A run with a grid, or an exact map.
        scale: From `time_scale`.
        title: Goes above the right corner.
        names: Of the two coordinates, as TeX, with a space between them. If it is left out, they
            are named as in the map's function.

    >>> plot.time_map(ax, run, plot.time_scale(1e4), names="q p")
    """
    in_steps = True
    if isinstance(source, Run):
        time, in_steps = source.poincare_time, "clock" not in source.parameters
        inside = np.isnan(time.values) & (source.density.values > 0)
    else:
        time, inside = source, source.values == 0
    drawing.time_map(ax, time, inside, scale, title, names, in_steps)


def time_key(
    figure: Figure, axes: SomeAxes, scale: ScalarMappable, white: str = "unvisited"
) -> None:
    """Add the colour bar and the legend of `time_map` panels.

    Args:
        figure: Gets the legend, at its foot.
        axes: The panels beside which the bar stands.
        scale: Their scale.
        white: What white means.

    >>> plot.time_key(ax.figure, ax, plot.time_scale(1e4))
    """
    label = "Poincaré time $t_B$"
    figure.colorbar(scale, ax=axes, label=label, shrink=0.6, aspect=30, extend="max", pad=0.02)
    _key(figure, drawing.TIME_COLOURS, ["recurrence-set", "departure-set", white])


def density_map(
    ax: Axes,
    density: DataArray,
    title: str = "",
    names: str = OWN_NAMES,
    total: float | None = None,
) -> ScalarMappable:
    """Draw visits, relative to an even spread. Unvisited is white.

    Args:
        ax: Where.
        density: The visits to each cell.
        title: As in `time_map`.
        names: As in `time_map`.
        total: The steps that were taken. If it is given, the even spread is that over the whole
            ranges of the two coordinates, and not that over the window.

    Returns:
        The scale, for a colour bar.

    >>> scale = plot.density_map(ax, run.density)
    """
    x0, x1, y0, y1 = density.attrs["window"]
    share = (x1 - x0) * (y1 - y0) / density.attrs.get("area", 1)
    uniform = (total * share if total else density.values.sum()) / density.size
    relative = np.ma.masked_equal(density.values, 0) / uniform
    scale = ScalarMappable(LogNorm(1 / 3, 3), mpl.colormaps["viridis_r"].with_extremes(bad="white"))
    drawing.image(ax, density, np.asarray(scale.to_rgba(relative.T)), title, names)
    return scale


def value_map(ax: Axes, array: DataArray, label: str, names: str = OWN_NAMES) -> None:
    """Draw any other array on a grid, on a linear scale from 0 with its own colour bar.

    Args:
        ax: Where.
        array: Labelled as a run's `density` is.
        label: Of the bar.
        names: As in `time_map`.

    >>> plot.value_map(ax, run.density, "visits")
    """
    scale = ScalarMappable(Normalize(0, float(array.max())), "cividis")
    drawing.image(ax, array, np.asarray(scale.to_rgba(array.values.T)), "", names)
    ax.figure.colorbar(scale, ax=ax, label=label, shrink=0.6, aspect=30)


def partition_map(ax: Axes, partition: Partition, title: str = "", names: str = OWN_NAMES) -> None:
    """Draw the four parts, with the outlines of B (dashed) and of its image (dash-dotted).

    Args:
        ax: Where.
        partition: From `rt.partition`.
        title: As in `time_map`.
        names: As in `time_map`.

    >>> plot.partition_map(ax, rt.partition(rt.StandardMap(), rt.Strip(0.1), rt.Grid(50)))
    """
    parts = partition.parts
    drawing.image(ax, parts, ListedColormap(_PART_COLOURS)(parts.values.T), title, names)
    for inside, colour, style in (parts >= 2, _SET_LINE, "--"), (parts % 2 == 1, _IMAGE_LINE, "-."):
        ax.contour(parts.x, parts.y, inside.T, [0.5], colors=colour, linestyles=style, linewidths=1)


def partition_key(figure: Figure) -> None:
    """Add the legend of `partition_map` panels at the foot of `figure`.

    >>> plot.partition_key(ax.figure)
    """
    lines = [
        Line2D([], [], color=_SET_LINE, ls="--", label="$B$"),
        Line2D([], [], color=_IMAGE_LINE, ls="-.", label="$B_1 = f(B)$"),
    ]
    _key(figure, _PART_COLOURS, _PART_LABELS, lines)


def cycle(ax: Axes, points: np.ndarray, inside: np.ndarray) -> None:
    """Draw arrows along one cycle. Points in the set are filled, and the others show their time.

    Args:
        ax: Where.
        points: Shaped (steps, 2).
        inside: Which of them are in the set.

    >>> points = rt.orbit(rt.StandardMap(), (0.05, 0.5), 4)
    >>> plot.cycle(ax, points, rt.Strip(0.1).contains(points))
    """
    for a, b in zip(points, points[1:], strict=False):
        arrow = {"arrowstyle": "-|>", "color": "0.2", "lw": 0.6, "shrinkA": 6, "shrinkB": 6}
        ax.annotate("", b, a, arrowprops=arrow)
    ax.plot(*points[inside].T, "o", color="k", ms=5, clip_on=False)
    ring = {"boxstyle": "circle,pad=0.2", "fc": "white", "ec": "#c62828", "lw": 0.8}
    for time, (x, y) in enumerate(points[~inside], 1):
        ax.text(x, y, str(time), ha="center", va="center", fontsize=7, bbox=ring)


def frame(ax: Axes, x: Sequence[float], y: Sequence[float]) -> None:
    """Outline on `ax` the window, (low, high) in `x` and in `y`, that another panel magnifies.

    >>> plot.frame(ax, (0.39, 0.41), (0.71, 0.73))
    """
    ax.add_patch(Rectangle((x[0], y[0]), x[1] - x[0], y[1] - y[0], fill=False, lw=0.8, zorder=3))


def survival(
    ax: Axes,
    curve: Survival,
    label: str | None = None,
    factor: float = 1,
    band: bool = True,
    reliable: bool = False,
    **style: object,
) -> Line2D:
    """Draw P(τ) as far as it is resolved, and give the line.

    Args:
        ax: Where.
        curve: A run, a tail or any other curve.
        label: For the legend.
        factor: Multiplies P.
        band: Whether to shade one standard error.
        reliable: Whether to end at `reliable_until` instead.
        **style: For the line.

    >>> line = plot.survival(ax, run, "strip", color="k")
    """
    tau = curve._times_up_to(curve.reliable_until if reliable else curve.horizon)
    return drawing.curve(ax, tau, factor * curve.at(tau), band, label=label, **style)


def local_slope(ax: Axes, curve: Survival, label: str | None = None, **style: object) -> None:
    """Draw the slope over a decade, as far as the curve is reliable.

    Args:
        ax: Where.
        curve: As in `survival`.
        label: For the legend.
        **style: For the line.

    >>> plot.local_slope(ax, run)
    """
    tau = curve._times_up_to(curve.reliable_until / 3.2)[5::4]
    slope, error = curve.local_slope(tau, decades=1)
    (line,) = ax.semilogx(tau, slope, label=label, **style)
    ax.fill_between(tau, slope - error, slope + error, color=line.get_color(), alpha=0.2, lw=0)
    ax.set(xlabel=r"$\tau$", ylabel=r"local slope, $-\mathrm{d}\ln P/\mathrm{d}\ln\tau$")


def slope_guide(ax: Axes, exponent: float, tau: tuple[float, float], height: float) -> None:
    """Draw and label a line τ^-exponent.

    Args:
        ax: Where.
        exponent: Its slope, negated.
        tau: Where it begins and ends.
        height: Its value at the beginning.

    >>> plot.slope_guide(ax, 1.5, (10, 1000), height=0.01)
    """
    line = height * (np.array(tau) / tau[0]) ** -exponent
    ax.plot(tau, line, "k", lw=0.7)
    middle = np.sqrt(tau[0] * tau[1]), np.sqrt(line.prod())
    label = rf"$\tau^{{-{exponent:g}}}$"
    ax.annotate(label, middle, (-3, -3), textcoords="offset points", ha="right", va="top")


def time_axis(ax: Axes, scale: ScalarMappable, longest: float) -> None:
    """End the τ axis of `ax` at `longest`, and paint it in the colours of the maps' `scale`.

    >>> plot.time_axis(ax, plot.time_scale(1e4), 1e4)
    """
    ax.set_xlim(1, longest)
    edges = np.geomspace(1, longest, 257)
    ax.pcolormesh(
        edges, [0, 0.03], edges[None, :-1], cmap=scale.cmap, norm=cast(Normalize, scale.norm),
        transform=ax.get_xaxis_transform(), rasterized=True, zorder=2.2,
    )  # fmt: skip


def _key(
    figure: Figure, colours: Sequence[str], labels: Sequence[str], more: Sequence[Artist] = ()
) -> None:
    handles = [*drawing.patches(colours, labels), *more]
    figure.legend(handles=handles, loc="outside lower center", ncols=6, columnspacing=1.2)
