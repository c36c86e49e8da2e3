"""The layouts of the paper's figures, kept for users' copies of the notebooks up to 1.2.0."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from functools import partial

import numpy as np
from matplotlib.artist import Artist
from matplotlib.figure import Figure
from matplotlib.lines import Line2D
from matplotlib.patches import Patch
from pandas import DataFrame
from xarray import DataArray

from .. import plot
from ..methods.first_passage.exact import Partition
from ..results.run import Run
from ..results.survival import Survival
from . import chains
from .claims import DEPARTURE_RATIO, PAPER_EXPONENTS, Case, Octave

CENTRE_COLOUR = "#00c8ff"


def coupling(beta: float) -> str:
    return rf"$\beta = {plot.power(beta)}$"


def strip(halfwidth: float) -> str:
    return f"B_{{[{halfwidth:g}]}}"


def _window(array: DataArray) -> list[list[float]]:
    return array.attrs["window"].reshape(2, 2).tolist()


def _beyond(exact: DataArray) -> str:
    return rf"$t_B > {plot.power(exact.attrs['limit'])}$"


def sides(cases: Mapping[Case, object]) -> tuple[list[float], list[float]]:
    """The couplings and the half-widths, each in its order."""
    betas, halfwidths = zip(*cases, strict=True)
    return list(dict.fromkeys(betas)), list(dict.fromkeys(halfwidths))


def mark(label: str, marker: str, colour: str = "k", **style: object) -> Line2D:
    """An entry of a key, for a mark that stands alone."""
    entry = Line2D([], [], ls="", marker=marker, color=colour, label=label)
    entry.set(**style)
    return entry


def error_band() -> Patch:
    return Patch(color="k", alpha=0.2, lw=0, label="one standard error")


def add_to_key(figure: Figure, *entries: Artist, columns: int = 6) -> None:
    """Add entries to the key at the foot of the figure, or make that key."""
    earlier = figure.legends.pop().legend_handles if figure.legends else []
    handles = [*filter(None, earlier), *entries]
    figure.legend(handles=handles, loc="outside lower center", ncols=columns, columnspacing=1.2)


def densities(
    sea: DataArray, later: Sequence[DataArray], beta: float, snapshots: Sequence[int]
) -> Figure:
    """Figure 1: the uncoupled orbit, and the coupled one at each of the `snapshots`."""
    rows = len(snapshots) // 2 + 1
    figure, axes = plot.panels(rows, 2, (6.4, 2.85 * rows))
    title = r"$\beta = {}$, $T = {}$"
    scale = plot.density_map(axes[0], sea, title.format(0, plot.power(snapshots[0])), "x_1 y_1")
    plot.frame(axes[0], *_window(later[0]))
    for ax, density, T in zip(axes[1:], later, snapshots, strict=False):
        plot.density_map(ax, density, title.format(plot.power(beta), plot.power(T)), "x_1 y_1", T)
    axes[-1].set_visible(len(snapshots) % 2 == 1)

    label = "density, relative to uniform (white: unvisited)"
    bar = figure.colorbar(scale, ax=axes, label=label, shrink=0.6, aspect=30, extend="both")
    bar.set_ticks([1 / 3, 1 / 2, 1, 2, 3], labels=["1/3", "1/2", "1", "2", "3"])
    bar.minorticks_off()
    add_to_key(figure, mark("window of the other panels", "s", mfc="none", ms=8))
    return figure


def point_at_chains(figure: Figure) -> None:
    """Add to figure 1 an arrow to each island of period 3. They are those of K1 = 0.65."""
    for number, (centres, colour) in enumerate(zip(chains.CENTRES, ["#e6001f", "k"], strict=True)):
        arrow = {"arrowstyle": "-|>", "color": colour, "lw": 0.8, "shrinkA": 0, "shrinkB": 2}
        for x, y in centres:
            sideways = np.array([0.5 - y, x - 0.5]) / np.hypot(x - 0.5, y - 0.5)
            for ax in figure.axes[:-1]:
                length = 0.1 * np.ptp(ax.get_xlim())
                ax.annotate("", (x, y), tuple((x, y) + length * sideways), arrowprops=arrow)
        label = f"islands of period 3, chain {number + 1}"
        add_to_key(figure, mark(label, r"$\rightarrow$", colour, ms=9, mew=0.3))


def partitions(
    parts: Partition, K: float, cycle: np.ndarray, inside: np.ndarray, flow: Partition, dt: float
) -> Figure:
    """Figure 2: a cycle over the map's partition, and the pendulum's over its energy levels."""
    figure, (left, right) = plot.panels(1, 2, (7, 3.8))
    plot.partition_map(left, parts, f"standard map, $K = {K:g}$")
    plot.cycle(left, cycle, inside)

    plot.partition_map(right, flow, rf"pendulum, $\Delta t = {dt:g}$", r"\theta p")
    angle, p = np.meshgrid(*[np.linspace(-np.pi, np.pi, 100)] * 2)
    energy, levels = p**2 / 2 - np.cos(angle), [-0.9, -0.6, -0.2, 0.35, 1, 1.8, 2.8]
    right.contour(angle, p, energy, levels, colors="0.5", linewidths=0.4, linestyles="-")
    plot.partition_key(figure)
    return figure


def time_maps(run: Run, halfwidth: float, zoom: Run, lagged: Mapping[int, Run]) -> Figure:
    """Figure 3: the strip, a zoom, and a grid lag-set for each lag."""
    scale, rows = plot.time_scale(1e5), (len(lagged) + 3) // 2
    figure, axes = plot.panels(rows, 2, (6.6, 3.0 * rows))
    plot.time_map(axes[0], run, scale, f"${strip(halfwidth)}$")
    plot.frame(axes[0], *_window(zoom.density))
    plot.time_map(axes[1], zoom, scale, "the frame in (a)")
    for ax, (lag, each) in zip(axes[2:], lagged.items(), strict=False):
        plot.time_map(ax, each, scale, rf"lag-set, $\delta\tau = {lag}$")
    axes[-1].set_visible(len(lagged) % 2 == 0)
    plot.time_key(figure, axes, scale)
    return figure


def lag_curves(run: Run, halfwidth: float, lagged: Mapping[int, Run]) -> Figure:
    """Figure 4: the strip's curve, and each grid lag-set's beside its prediction."""
    figure, (ax,) = plot.panels(1, 1, (4.6, 3.6))
    plot.survival(ax, run, f"${strip(halfwidth)}$", color="k")
    for k, (lag, each) in enumerate(lagged.items()):
        name = rf"$\delta\tau = {lag}$"
        plot.survival(ax, each, f"{name}, on the grid", color=f"C{k}")
        plot.survival(ax, run.lagged(lag), f"{name}, predicted", band=False, color=f"C{k}", ls="--")
    plot.time_axis(ax, plot.time_scale(1e5), 1e5)
    ax.set_ylim(1e-9, 2)
    ax.legend(loc="upper right")
    return figure


def coupled_time_maps(plain: Mapping[Case, Run], lagged: Mapping[Case, Run], lag: int) -> Figure:
    """Figure 5: a row for each coupling, with each strip beside its grid lag-set."""
    (betas, halfwidths), scale = sides(plain), plot.time_scale(1e7)
    rows, columns = len(betas), 2 * len(halfwidths)
    size = 1.55 * columns + 1.1, 1.65 * rows + 0.7
    figure, axes = plot.panels(rows, columns, size, sharex=True, sharey=True)
    for (beta, w), (left, right) in zip(plain, axes.reshape(-1, 2), strict=True):
        plot.time_map(left, plain[beta, w], scale, f"${strip(w)}$, {coupling(beta)}", "x_1 y_1")
        plot.time_map(right, lagged[beta, w], scale, f"$I^{{{lag}}}({strip(w)})$", "x_1 y_1")
    for ax in axes:
        ax.label_outer()
    plot.time_key(figure, axes, scale)
    return figure


def coupled_curves(
    plain: Mapping[Case, Run], lagged: Mapping[Case, Run], lag: int, chosen: float
) -> Figure:
    """Figure 6: a panel for each strip. The exact lag-set is predicted at `chosen` coupling."""
    betas, halfwidths = sides(plain)
    figure, axes = plot.panels(1, len(halfwidths), (3.3 * len(halfwidths) + 0.4, 3.9), sharey=True)
    for w, ax in zip(halfwidths, axes, strict=True):
        draw = partial(plot.survival, ax, reliable=True)
        for k, beta in enumerate(betas):
            draw(plain[beta, w], coupling(beta), color=f"C{k}")
            draw(lagged[beta, w], color=f"C{k}", ls="--")
        ax.plot([], [], "--", color="0.3", label=rf"grid lag-sets, $\delta\tau = {lag}$")
        label = f"exact lag-set, {coupling(chosen)} (predicted)"
        draw(plain[chosen, w].lagged(lag), label, band=False, color="k", ls=":")
        if slope := PAPER_EXPONENTS.get(w):  # a guide, and not a fit
            plot.slope_guide(ax, slope, (1e2, 1e4), 3e-6)

        plot.time_axis(ax, plot.time_scale(1e7), 1e7)
        ax.set_ylim(1e-11, 3)
        ax.set_title(f"${strip(w)}$", loc="right")
        ax.label_outer()
    figure.legend(*axes[0].get_legend_handles_labels(), loc="outside lower center", ncols=3)
    return figure


def volume_ratios(ratios: Mapping[float, Survival]) -> Figure:
    """For each coupling, P of B[0.1] over that of B[0.3], drawn as a ratio of level-set volumes."""
    figure, (ax,) = plot.panels(1, 1, (4.6, 3.2))
    for beta, ratio in ratios.items():
        plot.survival(ax, ratio, coupling(beta), factor=DEPARTURE_RATIO)
    ax.axhline(1, color="k", lw=0.5)
    label = r"$\mu(S_\tau)$ of $B_{[0.1]}$ over that of $B_{[0.3]}$"
    ax.set(xlim=(10, 1e7), ylim=(0.7, 200), ylabel=label)
    ax.legend(loc="upper right")
    return figure


def zooms(
    maps: Sequence[DataArray], sliced: DataArray, beta: float, run: Run, octaves: Sequence[Octave]
) -> Figure:
    """Four exact maps of the plane, a slice of the 4D map, and P from the first one's areas."""
    scale = plot.time_scale(sliced.attrs["limit"])
    figure, axes = plot.panels(2, 3, (8.2, 5.3))
    titles = "", "the frame in (a)", "the cross in (b)", "the cross in (c)"
    for ax, exact, title in zip(axes, maps, titles, strict=False):
        plot.time_map(ax, exact, scale, title)
    for ax, closer in zip(axes[1:], maps[2:], strict=False):
        ax.plot(*np.mean(_window(closer), axis=1), "k+", ms=7, clip_on=False)
    plot.frame(axes[0], *_window(maps[1]))
    plot.time_map(axes[4], sliced, scale, f"4D slice, {coupling(beta)}", "x_1 y_1")

    plot.survival(axes[5], run, "direct run", color="k")
    middles = [np.sqrt(octave.first * octave.last) for octave in octaves]
    areas, errors = np.transpose([octave.areas for octave in octaves])
    axes[5].errorbar(middles, areas, errors, fmt="o", ms=2.5, color="C1", label="level-set areas")
    axes[5].set(xlim=(0.8, 1e4), ylim=(1e-7, 100), box_aspect=1)
    axes[5].legend(loc="upper right")
    plot.time_key(figure, axes, scale, _beyond(sliced))
    add_to_key(
        figure, mark("next window", "s", mfc="none"), mark("next window, too small to draw", "+")
    )
    return figure


def islands(
    maps: Sequence[DataArray], tables: Sequence[DataFrame], lyapunov: np.ndarray, steps: int
) -> Figure:
    """Two exact maps with their islands' centres, and the second window's Lyapunov exponents."""
    scale = plot.time_scale(maps[0].attrs["limit"])
    figure, axes = plot.panels(1, 3, (9.6, 3.2))
    for ax, exact, table in zip(axes, maps, tables, strict=False):
        plot.time_map(ax, exact, scale)
        sizes = np.where(table.area > table.area.max() / 1e3, 5, 1.0)
        ax.scatter(table.x, table.y, sizes, CENTRE_COLOUR, edgecolors="k", linewidths=0.15)
    plot.frame(axes[0], *_window(maps[1]))
    plot.time_key(figure, axes[:2], scale, _beyond(maps[0]))
    dot = partial(mark, marker="o", colour=CENTRE_COLOUR, mec="k", mew=0.3)
    add_to_key(
        figure,
        dot("centre of an island", ms=4),
        dot("the same, area below 1/1000 of the panel's largest", ms=2),
        mark("window of (b) and (c)", "s", mfc="none"),
    )
    label = rf"Lyapunov exponent $\lambda_T$, $T = {plot.power(steps)}$"
    plot.value_map(axes[2], maps[1].copy(data=lyapunov), label)
    return figure
