"""The layouts of the transient, kept for users' copies of the notebooks up to 1.2.0."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from typing import TYPE_CHECKING

import matplotlib as mpl
import numpy as np
from matplotlib.axes import Axes
from matplotlib.cm import ScalarMappable
from matplotlib.colors import LogNorm
from matplotlib.figure import Figure
from matplotlib.lines import Line2D

from .. import plot
from ..methods.first_passage.escape import Escape
from ..results import drawing
from ..results.estimate import Estimate
from ..results.survival import Survival
from .claims import Case
from .figures import add_to_key, coupling, error_band, mark, sides, strip
from .tails import Comparison, Point, departure_volume
from .time_scale import REACH, Scaled, Spectrum, time_when
from .traps import resonances

if TYPE_CHECKING:
    from pandas import DataFrame
    from xarray import DataArray

VOLUME = r"volume in an e-fold, $\tau\,\mu(D_B)\,P(\tau)$"
MODELS = ["k", "C2", "C0"]  # the colours of the 4D map, of white noise and of the one-way drive
ORDER = 8  # of the highest resonances that are drawn
NU1, NU2 = (0.32, 0.505), (0.26, 0.43)  # they hold the paper's two islands, and the second sea
DASHES, MARKERS = ["-", "--", ":"], ["o", "s", "^"]


def deep_tails(
    curves: Mapping[Case, Sequence[Point]],
    split: Mapping[Case, Survival],
    compared: Mapping[Case, Sequence[Comparison]],
) -> Figure:
    """`tail_panels`, as the notebooks of earlier releases call it. It has no use for `split`."""
    return tail_panels(curves, compared)


def tail_panels(
    curves: Mapping[Case, Sequence[Point]], compared: Mapping[Case, Sequence[Comparison]]
) -> Figure:
    """P, its local slope, the volume for each e-fold of τ, and one method over the other."""
    betas, halfwidths = sides(curves)
    figure, axes = plot.panels(2, 2, (7.4, 6.4), sharex=True)
    of_p, of_slope, of_volume, of_ratio = axes
    for n, ((beta, w), points) in enumerate(curves.items()):
        colour, k = f"C{betas.index(beta)}", halfwidths.index(w) % 3
        label = f"{coupling(beta)}, ${strip(w)}$"
        tau = np.array([point.tau for point in points])
        place = (n + 0.5) / len(curves) - 0.5  # marks stand side by side, lest they hide each other
        _tail(of_p, points, np.ones(len(tau)), colour, k, 10 ** (0.3 * place), label)
        _tail(of_volume, points, tau * departure_volume(w), colour, k, 10 ** (0.3 * place))
        _slope(of_slope, points, colour, k)

        rows, aside = compared[beta, w], 10 ** (0.7 * place)
        middles = [(row.first * row.last) ** 0.5 * aside for row in rows]
        ratios = [row.level_sets / row.splitting for row in rows]
        errors = [np.hypot(r.level_sets_error, r.splitting_error) / r.splitting for r in rows]
        of_ratio.errorbar(middles, ratios, errors, **_marks(colour, k))

    of_p.set(xlim=(10, max(points[-1].last for points in curves.values())), ylim=(None, 0.1))
    of_slope.set(ylim=(0, 3.5), ylabel=r"slope over a decade, $-\mathrm{d}\ln P/\mathrm{d}\ln\tau$")
    of_volume.set(ylabel=VOLUME, ylim=(None, 0.2))
    of_ratio.set(xlabel=r"$\tau$", ylabel=r"$\Sigma P$ in a decade: level sets / splitting")
    for ax in of_slope, of_ratio:
        ax.axhline(1, color="k", lw=0.5)
    for ax in of_p, of_slope:
        ax.set_xlabel("")
    figure.legend()
    add_to_key(
        figure,
        *(
            mark(f"level sets, ${strip(w)}$", MARKERS[k % 3], ms=3, mfc="none" if k else "k")
            for k, w in enumerate(halfwidths)
        ),
        Line2D([], [], color="k", label="lines: splitting", lw=0),
        error_band(),
        columns=len(betas) + 2,
    )
    return figure


def _slope(ax: Axes, points: Sequence[Point], colour: str, k: int) -> None:
    """The errors at the two ends are taken as independent, which makes the band too wide."""
    rows = [(point.tau, point.P, point.error) for point in points if point.method == "splitting"]
    tau, p, error = np.transpose(rows)
    middles = tau[(tau >= 10) & (tau * 10**0.5 <= tau[-1])]
    ends = np.log10(middles) + [[-0.5], [0.5]]
    before, after = np.interp(ends, np.log10(tau), np.log10(p))
    band = np.hypot(*np.interp(ends, np.log10(tau), error / p)) / np.log(10)
    ax.semilogx(middles, before - after, color=colour, ls=DASHES[k])
    ax.fill_between(
        middles, before - after - band, before - after + band, color=colour, alpha=0.2, lw=0
    )


def _tail(
    ax: Axes,
    points: Sequence[Point],
    factor: np.ndarray,
    colour: str,
    k: int,
    aside: float,
    label: str = "",
) -> None:
    tau, p, error = np.transpose([(point.tau, point.P, point.error) for point in points])
    p, error = p * factor, error * factor
    split = np.array([point.method == "splitting" for point in points])
    line = Estimate(p[split], error[split])
    drawing.curve(ax, tau[split], line, color=colour, ls=DASHES[k], label=label)
    ax.errorbar(tau[~split] * aside, p[~split], error[~split], **_marks(colour, k))


def _marks(colour: str, k: int) -> dict:
    """Filled for the first set, and open for the others."""
    face = "none" if k else colour
    return {"fmt": MARKERS[k], "color": colour, "mfc": face, "ms": 3, "mew": 0.7, "lw": 0.7}


def time_scale(
    emptying: Mapping[str, Mapping[float, Escape]],
    constant: float,
    volumes: Mapping[float, Sequence[Scaled]],
    drive: Spectrum,
    turning: np.ndarray,
) -> Figure:
    """Half-lives, the emptying of the island, the level sets' volumes, and the drive's spectrum.

    `emptying` has the runs of each model, the 4D map first. `turning` are the island's frequencies.
    """
    figure, (of_half_life, of_share, of_volume, of_power) = plot.panels(2, 2, (7.4, 5.9))
    shades = mpl.colormaps["plasma"](np.linspace(0.85, 0, len(volumes)))
    colours = dict(zip(sorted(volumes, reverse=True), shades, strict=True))
    _half_lives(of_half_life, emptying, constant)
    _shares(of_share, emptying, colours)

    for beta, rows in volumes.items():
        _, tau, volume, error = np.transpose([row for row in rows if row.volume])
        style = {"fmt": "o-", "ms": 2.5, "lw": 0.7, "label": coupling(beta)}
        of_volume.errorbar(tau, volume, error, color=colours[beta], **style)
    of_volume.set(xscale="log", yscale="log", xlabel=r"$\tau\beta^2$", ylabel=VOLUME)
    figure.legend(*of_volume.get_legend_handles_labels(), loc="outside lower center", ncols=6)

    counts, edges = np.histogram(turning, 50, (0, 0.5))
    label = "frequencies in the first map's islands"
    of_power.stairs(counts / counts.max(), edges, fill=True, color="0.8", label=label)
    of_power.plot(*drive, color="C0", label=r"$\sin 2\pi x_2$ in the chaotic sea")
    of_power.axhline(1, color="C2", ls="--", label="white noise")
    of_power.set(xlim=(0, 0.5), ylim=(0, 1.35 * drive.power.max()))
    of_power.set(xlabel=r"frequency $\nu$, turns a step", ylabel="power, relative to white noise")
    of_power.legend(loc="upper left")
    return figure


def _half_lives(ax: Axes, emptying: Mapping[str, Mapping[float, Escape]], constant: float) -> None:
    for (name, runs), colour, marker in zip(emptying.items(), MODELS, MARKERS, strict=False):
        scaled = [time_when(out, 0.5) * beta**2 for beta, out in runs.items()]
        values, errors = np.reshape(scaled, (-1, 2)).T
        ax.errorbar(list(runs), values, errors, fmt=marker, ms=3.5, color=colour, label=name)
    ax.axhline(constant, color="k", lw=0.6, label=rf"${constant:.3f} / \beta^2$")
    ax.set(xscale="log", ylim=(0, None), xlabel=r"$\beta$", ylabel=r"half-life $\times\ \beta^2$")
    ax.legend(loc="lower left", frameon=True)


def _shares(
    ax: Axes, emptying: Mapping[str, Mapping[float, Escape]], colours: Mapping[float, np.ndarray]
) -> None:
    """Every coupling of the first model, and the weakest of each other."""

    def draw(beta: float, out: Escape, **style: object) -> None:
        tau = plot.times(out.horizon)
        ax.semilogx(tau * beta**2, out.survival(tau), **style)

    (_, coupled), *others = ((name, runs) for name, runs in emptying.items() if runs)
    for beta, out in coupled.items():
        draw(beta, out, color=colours[beta])
    for (name, runs), colour, dashes in zip(others, MODELS[1:], DASHES[1:], strict=False):
        draw(min(runs), runs[min(runs)], color=colour, ls=dashes, label=name)
    ax.set(xlim=(1e-3, REACH), ylim=(0, 1.02), xlabel=r"$\tau\beta^2$")
    ax.set_ylabel("share that has not left the island")
    ax.legend(loc="lower left")


def traps(
    densities: Mapping[str, Sequence[DataArray]], frequencies: Mapping[str, DataFrame]
) -> Figure:
    """A row for each stage: where the two maps are, and the cycles' frequencies."""
    figure, axes = plot.panels(len(densities), 3, (8.4, 2.6 * len(densities)))
    scale = ScalarMappable(LogNorm(0.1, 100), mpl.colormaps["viridis_r"].with_extremes(bad="white"))
    for (stage, maps), row in zip(densities.items(), axes.reshape(-1, 3), strict=True):
        for k, (ax, density) in enumerate(zip(row, maps, strict=False), 1):
            relative = np.ma.masked_equal(density.values.T, 0) / density.values.mean()
            colours = np.asarray(scale.to_rgba(relative))
            drawing.image(ax, density, colours, f"{stage} the fall", f"x_{k} y_{k}")
        _frequency_plane(row[2], frequencies[stage])
    add_to_key(
        figure,
        mark(
            "a cycle's frequencies in one window; each cycle has one of ten colours",
            "o",
            "C1",
            ms=3,
        ),
        Line2D([], [], color="0.7", label=f"resonances up to order {ORDER}; thicker is lower"),
    )
    label = "density, relative to uniform (white: unvisited)"
    figure.colorbar(
        scale, ax=axes, label=label, shrink=0.5, aspect=35, location="left", extend="both"
    )
    return figure


def _frequency_plane(ax: Axes, table: DataFrame) -> None:
    """Each cycle in a colour, over the resonance lines."""
    for line in resonances(NU1, NU2, ORDER):
        through = np.array([line.m1, line.m2]) * line.n / (line.m1**2 + line.m2**2)
        along = through + (line.m2, -line.m1)
        ax.axline(tuple(through), tuple(along), color="0.7", lw=2 / line.order, zorder=1)
    colours = mpl.colormaps["tab10"](table["cycle"] % 10)
    size = 3 if len(table) < 2000 else 0.7
    ax.scatter(table["nu1"], table["nu2"], size, colours, linewidths=0, rasterized=True, zorder=2)
    ax.annotate(r"$\nu_1 = \nu_2$", (0.42, 0.42), (6, -5), textcoords="offset points", fontsize=8)
    ax.set(xlim=NU1, ylim=NU2, xlabel=r"$\nu_1$", ylabel=r"$\nu_2$", box_aspect=1)
