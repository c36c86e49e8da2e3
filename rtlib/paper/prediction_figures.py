"""The layouts of the predicted emptying, kept for users' copies of the notebooks up to 1.2.0."""

from __future__ import annotations

from collections.abc import Mapping
from typing import TYPE_CHECKING

import matplotlib as mpl
import numpy as np
from matplotlib.figure import Figure

from .. import plot
from .claims import Case
from .diffusion import Prediction, between_tori
from .figures import coupling, sides, strip

if TYPE_CHECKING:
    from pandas import DataFrame

MARKERS = "osD^v<>PXh"


def theory(prediction: Prediction) -> Figure:
    """The drive's spectra, the diffusion coefficient, and the emptying that follows."""
    figure, (of_power, of_d, of_share) = plot.panels(1, 3, (9, 3))
    tori, drive, island = prediction.tori, prediction.drive, prediction.diffusion
    ends = tori.frequency.min(), tori.frequency.max()
    of_power.axvspan(*ends, color="0.88", label=r"$\nu$ of the island's tori")
    for power, name in (drive.sin_power, "sin"), (drive.cos_power, "cos"):
        of_power.plot(drive.frequency, power.mean(axis=0), label=rf"$S_{{\{name}}}$")
    of_power.set(xlim=(0, 0.5), xlabel=r"frequency $\nu$, turns a step", ylabel="power")
    of_power.set_ylim(0, 1.45 * of_power.get_ylim()[1])

    gaps = np.diff(tori.area, prepend=0)
    cut = between_tori(tori.area) < gaps
    bands = list(zip((tori.area - gaps)[cut], gaps[cut], strict=True))
    upright = of_d.get_xaxis_transform()
    of_d.broken_barh(bands, (0, 1), transform=upright, color="0.88", lw=0, label="resonances")
    of_d.plot(tori.area, prediction.D.mean(axis=0), "k.", ms=1.5, label="tori")
    of_d.set(xlim=(0, island.area * 1.02), xlabel="area $A$", ylabel="$D(A)$")
    of_d.set_ylim(0, 1.25 * of_d.get_ylim()[1])

    time = np.linspace(0, 4 / island.rates[0], 300)
    for start, label in ("centre", "from the centre"), ("even", "from an even filling"):
        of_share.semilogy(time, island.survival(time, start), label=label)
    of_share.axhline(0.5, color="k", lw=0.5, ls="--", label="one half")
    of_share.set(xlim=(0, time[-1]), xlabel=r"$\tau\beta^2$", ylabel="share that has not left")
    for ax, place in (of_power, "upper right"), (of_d, "upper left"), (of_share, "lower left"):
        ax.legend(loc=place, frameon=True, framealpha=0.9, edgecolor="none")
    return figure


def blind_test(limits: DataFrame, runs: DataFrame) -> Figure:
    """The measured limit against the prediction, and how each pair approaches its limit."""
    figure, (of_limit, of_ratio) = plot.panels(1, 2, (7.6, 4.4))
    both = limits[["predicted", "measured"]]
    span = np.array([both.min(axis=None) / 1.4, both.max(axis=None) * 1.4])
    of_limit.fill_between(span, 0.9 * span, 1.1 * span, color="0.88", lw=0, label="within 10 %")
    of_limit.loglog(span, span, "k", lw=0.5)
    of_ratio.axhspan(0.9, 1.1, color="0.88", lw=0)
    of_ratio.axhline(1, color="k", lw=0.5)

    for k, pair in enumerate(limits.itertuples()):
        style = {"color": mpl.colormaps["tab10"](k % 10), "marker": MARKERS[k % 10], "ms": 4}
        label = f"$K = ({pair.K1:g}, {pair.K2:g})$"
        of_limit.errorbar(pair.predicted, pair.measured, pair.error, lw=0.7, label=label, **style)
        own = runs[(runs.K1 == pair.K1) & (runs.K2 == pair.K2)]
        roots = np.append(np.sqrt(own.beta), 0)
        ratios = np.append(own.half_life, pair.measured) / pair.predicted
        errors = np.append(own.error, pair.error) / pair.predicted
        of_ratio.errorbar(roots, ratios, errors, lw=0.7, **style)

    of_limit.set(xlim=span, ylim=span, xlabel=r"predicted half-life $\times\ \beta^2$")
    of_limit.set_ylabel(r"measured, extrapolated to $\beta = 0$")
    of_ratio.set(xlabel=r"$\sqrt{\beta}$ (at 0: extrapolated)")
    of_ratio.set_ylabel("half-life, measured / predicted")
    figure.legend(loc="outside lower center", ncols=4)
    return figure


def tails(curves: Mapping[Case, DataFrame]) -> Figure:
    """A column for each strip: the curves above, and the measured over the predicted below."""
    betas, halfwidths = sides(curves)
    columns = len(halfwidths)
    figure, axes = plot.panels(
        2, columns, (3.7 * columns, 6), sharex=True, sharey="row", height_ratios=(2, 1)
    )
    for (beta, w), curve in curves.items():
        of_p, of_ratio = axes[halfwidths.index(w) :: columns]
        colour, rows = f"C{betas.index(beta)}", curve[curve.tau >= 100]
        marks = {"fmt": "o", "ms": 1.6, "lw": 0.4, "color": colour}
        model = np.maximum(rows.diffusion + rows.sticking, 1e-30)
        of_p.errorbar(rows.tau, rows.P, rows.error, **marks)
        line = rows.method == "splitting"  # the other points are means over half decades
        of_p.loglog(rows.tau[line], model[line], color=colour, lw=0.9, label=coupling(beta))
        alone = np.maximum(rows.diffusion[line], 1e-30)
        of_p.loglog(rows.tau[line], alone, color=colour, lw=0.7, ls="--")
        of_ratio.errorbar(rows.tau, rows.P / model, rows.error / model, **marks)

    for w, of_p, of_ratio in zip(halfwidths, axes, axes[columns:], strict=False):
        of_p.set(ylim=(1e-13, 2e-3), xlim=(100, 1e9), ylabel=r"$P(\tau)$")
        of_p.set_title(f"${strip(w)}$", loc="right")
        of_ratio.axhline(1, color="k", lw=0.5)
        of_ratio.set(yscale="log", ylim=(0.5, 12), xlabel=r"$\tau$", ylabel="measured / predicted")
        of_ratio.set_yticks([0.5, 1, 2, 5, 10], ["0.5", "1", "2", "5", "10"], minor=False)
        of_ratio.set_yticks([], minor=True)
    for ax in axes:
        ax.label_outer()
    for style, label in ("k.", "measured"), ("k-", "diffusion and sticking"), ("k--", "diffusion"):
        axes[0].plot([], [], style, lw=0.8, label=label)
    figure.legend(*axes[0].get_legend_handles_labels(), loc="outside lower center", ncols=4)
    return figure
