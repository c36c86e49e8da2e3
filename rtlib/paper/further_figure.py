"""The layout of the further claims, kept for users' copies of the notebooks up to 1.2.0."""

from collections.abc import Mapping, Sequence

import numpy as np
from matplotlib.figure import Figure

from .. import plot
from ..results.survival import Survival
from .claims import DEPARTURE_RATIO
from .figures import strip

RULE = {"color": "k", "lw": 0.6, "ls": "--"}


def claims(
    frequencies: Mapping[int, np.ndarray],
    preference: np.ndarray,
    gains: Mapping[int, np.ndarray],
    betas: Sequence[float],
    left: Mapping[float, np.ndarray],
    strip_ratios: Mapping[int, Survival],
) -> Figure:
    """A panel for each measurement of the notebook `further_claims`, which defines the inputs."""
    figure, axes = plot.panels(2, 3, (9, 5.6))
    of_frequency, of_preference, of_gain, of_left, of_ratio, spare = axes
    spare.remove()

    for low, nu in frequencies.items():
        label = rf"${plot.power(low)} \leq \tau < {plot.power(10 * low)}$"
        of_frequency.hist(nu, np.arange(0.2475, 0.42, 0.005), histtype="step", label=label)
    for chain, label in (1 / 3, "1/3 and 3/8, ± 0.01"), (3 / 8, ""):
        of_frequency.axvspan(chain - 0.01, chain + 0.01, color="0.9", lw=0, zorder=0, label=label)
    of_frequency.set(xlabel="median frequency of a cycle", ylabel="cycles")

    of_preference.loglog(*preference, "o", ms=3, label="one orbit")
    of_preference.axline((1, 1), (2, 2), label="a lasting preference", **RULE)
    of_preference.set_xlabel("steps in chain 1 / in chain 2, first half")
    of_preference.set_ylabel("the same, second half")

    for cells, (gain, error) in gains.items():
        lags = np.arange(len(gain)) + 1
        of_gain.errorbar(lags, gain, error, fmt="o-", ms=2.5, label=f"${cells}^2$ cells")
    of_gain.axhline(0.8, label="effective above", **RULE)
    of_gain.set_xticks(lags[1::2])
    of_gain.set(xlabel=r"lag $\delta\tau$", ylabel=r"$P(10^3)$ / predicted", ylim=(0, None))

    for (halfwidth, is_left), style in zip(left.items(), ["o-", "s:"], strict=True):
        uncoupled, *coupled = is_left.sum(axis=1)
        share = np.array(coupled) / uncoupled
        error = np.sqrt(share * abs(1 - share) / uncoupled)
        of_left.errorbar(betas, share, error, fmt=style, ms=3, label=f"${strip(halfwidth)}$")
    of_left.axhline(0.5, label="threshold", **RULE)
    of_left.set(xscale="log", xlabel=r"$\beta$", ylabel=r"points left, relative to $\beta = 0$")
    of_left.set_xticks(betas, [f"${plot.power(beta)}$" for beta in betas])
    of_left.set_xticks([], minor=True)

    for length, ratio in strip_ratios.items():
        plot.survival(of_ratio, ratio, f"{length} maps", factor=DEPARTURE_RATIO)
    of_ratio.fill_between([], [], color="k", alpha=0.2, lw=0, label="one standard error")
    of_ratio.axhline(1, label="equal volumes", **RULE)
    of_ratio.set(xlim=(100, 1e6), ylim=(0.7, 20))
    of_ratio.set_ylabel(rf"$\mu(S_\tau)$ of ${strip(0.1)}$ over that of ${strip(0.3)}$")
    for ax in figure.axes:
        ax.legend(loc="lower left" if ax is of_gain else "best", frameon=True, framealpha=0.9)
    return figure
