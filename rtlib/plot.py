"""One style, and the panels that the notebooks share."""

import string
from typing import Any

import matplotlib as mpl
import matplotlib.pyplot as plt
import numpy as np
from matplotlib.cm import ScalarMappable
from matplotlib.colors import ListedColormap, LogNorm, Normalize, to_rgba
from matplotlib.patches import Patch, Rectangle
from matplotlib.rcsetup import cycler
from matplotlib.ticker import MaxNLocator

from .backward import Partition
from .run import Run
from .survival import Survival

STYLE: Any = {
    "font.family": "STIXGeneral",
    "mathtext.fontset": "stix",
    "font.size": 9,
    "axes.titlesize": 9,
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
_SET, _DEPARTURE = "#b4b4b4", "#12a150"
_PART_COLOURS = ["white", "#7fcf9f", "#f5dc78", "#b5655f"]
_PART_LABELS = ["recurrence, $REC_B$", "departure, $D_B$", "arrival, $A_B$", "residence, $RES_B$"]


def panels(rows: int, columns: int, size: tuple[float, float], **options: Any) -> tuple[Any, Any]:
    """A figure, in inches, and a flat list of its lettered axes. It sets the style for good."""
    mpl.rcParams.update(STYLE)
    figure, axes = plt.subplots(rows, columns, figsize=size, squeeze=False, **options)
    if axes.size > 1:
        for ax, letter in zip(axes.flat, string.ascii_lowercase, strict=False):
            ax.set_title(f"({letter})", loc="left", fontweight="bold", pad=4)
    return figure, axes.ravel()


def power(value: float) -> str:
    """A number for use between dollar signs: 1e-4 as a power of ten."""
    mantissa, exponent = f"{value:.2e}".split("e")
    if not value or abs(int(exponent)) < 3:
        return f"{value:g}"
    return f"{float(mantissa):g}\\times10^{{{int(exponent)}}}".removeprefix("1\\times")


def time_scale(longest: float) -> ScalarMappable:
    """The colours of Poincaré times, for a map and for the τ axis of its curves."""
    return ScalarMappable(LogNorm(1, longest), "plasma_r")


def time_map(
    ax: Any, source: Any, scale: ScalarMappable, title: str = "", names: str = "x y"
) -> None:
    """The Poincaré time of a Run or an exact map. B is grey, D green and no value white."""
    time = source.poincare_time if isinstance(source, Run) else source
    values = time.values
    inside = (
        np.isnan(values) & (source.density.values > 0) if isinstance(source, Run) else values == 0
    )
    departing = (values > 0) & (values < 1.5)
    colours = scale.to_rgba(np.where(np.isfinite(values) & ~inside, values, 1))
    colours[~np.isfinite(values)] = to_rgba("white")
    colours[inside], colours[departing] = to_rgba(_SET), to_rgba(_DEPARTURE)
    _image(ax, time, colours.swapaxes(0, 1), title, names)
    if 0 < departing.mean() < 1e-3:  # too few cells to see, so draw them larger
        i, j = np.nonzero(departing)
        ax.scatter(time.x[i], time.y[j], 1.2, _DEPARTURE, marker="s", linewidths=0, rasterized=True)


def time_key(figure: Any, axes: Any, scale: ScalarMappable, white: str = "unvisited") -> None:
    """The colour bar and the legend of `time_map` panels."""
    figure.colorbar(
        scale, ax=axes, label="Poincaré time $t_B$", shrink=0.6, aspect=30, extend="max", pad=0.02
    )
    _key(figure, [_SET, _DEPARTURE, "white"], ["recurrence-set", "departure-set", white])


def density_map(
    ax: Any, density: Any, title: str = "", names: str = "x y", total: Any = None
) -> Any:
    """Visits relative to `total` steps spread evenly on the unit square. Unvisited is white."""
    x0, x1, y0, y1 = density.attrs["window"]
    uniform = (total or density.values.sum()) * (x1 - x0) * (y1 - y0) / density.size
    relative = np.ma.masked_equal(density.values, 0) / uniform
    scale = ScalarMappable(LogNorm(1 / 3, 3), mpl.colormaps["viridis_r"].with_extremes(bad="white"))
    _image(ax, density, scale.to_rgba(relative.T), title, names)
    return scale


def value_map(ax: Any, array: Any, label: str, names: str = "x y") -> None:
    """Any other labelled array, on a linear scale from 0 with its own colour bar."""
    scale = ScalarMappable(Normalize(0, float(array.max())), "cividis")
    _image(ax, array, scale.to_rgba(array.values.T), "", names)
    ax.figure.colorbar(scale, ax=ax, label=label, shrink=0.6, aspect=30)


def partition_map(ax: Any, partition: Partition, title: str = "", names: str = "x y") -> None:
    """The four parts, with the outlines of B (dashed) and of its image (dash-dotted)."""
    parts = partition.parts
    _image(ax, parts, ListedColormap(_PART_COLOURS)(parts.values.T), title, names)
    for inside, colour, style in (parts >= 2, "#c2185b", "--"), (parts % 2 == 1, "#1a237e", "-."):
        ax.contour(parts.x, parts.y, inside.T, [0.5], colors=colour, linestyles=style, linewidths=1)


def cycle(ax: Any, points: np.ndarray, inside: np.ndarray) -> None:
    """Arrows along one cycle. Points in the set are filled, and the others show their time."""
    for a, b in zip(points, points[1:], strict=False):
        arrow = {"arrowstyle": "-|>", "color": "0.2", "lw": 0.6, "shrinkA": 6, "shrinkB": 6}
        ax.annotate("", b, a, arrowprops=arrow)
    ax.plot(*points[inside].T, "o", color="k", ms=5, clip_on=False)
    ring = {"boxstyle": "circle,pad=0.2", "fc": "white", "ec": "#c62828", "lw": 0.8}
    for time, point in enumerate(points[~inside], 1):
        ax.text(*point, time, ha="center", va="center", fontsize=7, bbox=ring)


def partition_key(figure: Any) -> None:
    lines = [
        plt.Line2D([], [], color="#c2185b", ls="--", label="$B$"),
        plt.Line2D([], [], color="#1a237e", ls="-.", label="$B_1 = f(B)$"),
    ]
    _key(figure, _PART_COLOURS, _PART_LABELS, lines)


def frame(ax: Any, x: Any, y: Any) -> None:
    """Outline the window that another panel magnifies."""
    ax.add_patch(Rectangle((x[0], y[0]), x[1] - x[0], y[1] - y[0], fill=False, lw=0.8, zorder=3))


def times(longest: float) -> np.ndarray:
    """Whole times from 1 to `longest`, twenty a decade."""
    return np.unique(np.rint(10 ** (np.arange(20 * np.log10(max(longest, 1)) + 1e-9) / 20)))


def survival(
    ax: Any, curve: Survival, label: Any = None, factor: float = 1, band: bool = True, **style: Any
) -> Any:
    """`factor` × P(τ), as far as it is resolved, in a band of one standard error."""
    tau = times(curve.horizon)
    p, error = factor * curve.survival(tau), factor * curve.survival_error(tau)
    (line,) = ax.loglog(tau, p, label=label, **style)
    if band:
        low = np.maximum(p - error, p / 10)
        ax.fill_between(tau, low, p + error, color=line.get_color(), alpha=0.2, lw=0)
    ax.set(xlabel=r"$\tau$", ylabel=r"$P(\tau)$")
    return line


def local_slope(ax: Any, curve: Survival, label: Any = None, **style: Any) -> None:
    """The slope over a decade, as far as the curve is reliable."""
    tau = times(curve.reliable_until / 3.2)[5::4]
    slope, error = curve.local_slope(tau, decades=1)
    (line,) = ax.semilogx(tau, slope, label=label, **style)
    ax.fill_between(tau, slope - error, slope + error, color=line.get_color(), alpha=0.2, lw=0)
    ax.set(xlabel=r"$\tau$", ylabel=r"local slope, $-\mathrm{d}\ln P/\mathrm{d}\ln\tau$")


def slope_guide(ax: Any, exponent: float, tau: tuple[float, float], height: float) -> None:
    """A line τ^-exponent that begins at this height."""
    line = height * (np.array(tau) / tau[0]) ** -exponent
    ax.plot(tau, line, "k", lw=0.7)
    middle = np.sqrt(tau[0] * tau[1]), np.sqrt(line.prod())
    ax.annotate(
        rf"$\tau^{{-{exponent:g}}}$",
        middle,
        (-3, -3),
        textcoords="offset points",
        ha="right",
        va="top",
    )


def time_axis(ax: Any, scale: ScalarMappable, longest: float) -> None:
    """End the τ axis at `longest` and paint it in the maps' colours."""
    ax.set_xlim(1, longest)
    edges = np.geomspace(1, longest, 257)
    ax.pcolormesh(
        edges, [0, 0.03], edges[None, :-1], cmap=scale.cmap, norm=scale.norm,
        transform=ax.get_xaxis_transform(), rasterized=True, zorder=2.2,
    )  # fmt: skip


def _image(ax: Any, array: Any, colours: np.ndarray, title: str, names: str) -> None:
    window = tuple(array.attrs["window"])
    ax.imshow(colours, origin="lower", extent=window, aspect="auto", interpolation="auto")
    x, y = names.split()
    ax.set(xlabel=f"${x}$", ylabel=f"${y}$", xlim=window[:2], ylim=window[2:], box_aspect=1)
    ax.set_title(title, loc="right", pad=4)
    for axis, name, (low, high) in (ax.xaxis, x, window[:2]), (ax.yaxis, y, window[2:]):
        axis.set_major_locator(MaxNLocator(4, steps=[1, 2, 2.5, 5, 10]))
        if high - low < 1e-3:  # the ticks would need too many digits
            middle, digits = (low + high) / 2, 2 - int(np.log10(high - low))
            axis.set_ticks([low, middle, high], ["$-1/2$", "0", "$1/2$"])
            axis.set_label_text(f"$({name} - {middle:.{digits}f}) \\,/\\, {power(high - low)}$")


def _key(figure: Any, colours: list[str], labels: list[str], more: Any = ()) -> None:
    patches = [Patch(fc=c, ec="0.3", lw=0.5, label=s) for c, s in zip(colours, labels, strict=True)]
    figure.legend(handles=[*patches, *more], loc="outside lower center", ncols=6, columnspacing=1.2)
