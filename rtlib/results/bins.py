"""Histograms of times, and the survival curve that follows from them."""

from collections.abc import Iterator

import numpy as np
from numpy.typing import ArrayLike

from ..engine.counting import BINS, EDGES, LONGEST
from ..engine.durations import BIN_PARTS

TAU = EDGES[:BINS]  # the smallest time in each bin
WIDTH = np.diff(EDGES)[:BINS]


def bin_of(times: ArrayLike) -> np.ndarray:
    return np.searchsorted(TAU, times, side="right") - 1


def used_bins(counts: np.ndarray, least: int = 0, first: int = 1) -> slice:
    """The bins from τ = `first` to the last that holds anything, or to τ = `least`."""
    return slice(first, max(least + 1 if least else first, len(np.trim_zeros(counts, "b"))))


def mean_ticks(counts: np.ndarray, offsets: np.ndarray) -> np.ndarray:
    """The mean of the summed durations in each bin. An empty bin gets its middle."""
    place = np.divide(offsets / BIN_PARTS, counts, out=np.full(counts.shape, 0.5), where=counts > 0)
    return TAU + place * WIDTH


def range_doubts(counts: np.ndarray, offsets: np.ndarray, tick: float) -> Iterator[str]:
    """Warnings, if summed durations are too short or too long for the bins."""
    if counts[TAU == LONGEST].any():
        yield f"some times exceed {LONGEST * tick:.3g}, and count as that in the mean"
    if 0 < counts @ mean_ticks(counts, offsets) < 1000 * counts.sum():
        yield (
            f"the times are far shorter than the steps at the starts, and are resolved only to "
            f"{tick:.3g}. Start the orbits where they spend their time"
        )


def kaplan_meier(closed: np.ndarray, open_: np.ndarray) -> np.ndarray:
    """The Kaplan-Meier estimate of P at each TAU: P(τ) = Π over t < τ of (1 - d(t) / n(t)).

    d is the histogram `closed` of finished lengths, and n the number of cycles at risk. `open_` is
    the histogram of the ages of unfinished cycles, which are right-censored.
    """
    at_risk = _at_risk(closed, open_)
    lasted = np.divide(at_risk - closed, at_risk, out=np.ones(closed.shape), where=closed > 0)
    lasted_earlier_bins = np.concatenate([np.ones_like(lasted[..., :1]), lasted[..., :-1]], -1)
    return np.cumprod(lasted_earlier_bins, -1)


def greenwood(closed: np.ndarray, open_: np.ndarray) -> np.ndarray:
    """Greenwood's formula for independent cycles: Var ln P(τ) = Σ over t < τ of d / (n (n - d))."""
    at_risk = _at_risk(closed, open_)
    terms = closed / np.maximum(at_risk * (at_risk - closed), 1)
    return np.append(0, np.cumsum(terms)[:-1])


def this_long_or_longer(counts: np.ndarray) -> np.ndarray:
    return np.cumsum(counts[..., ::-1], axis=-1)[..., ::-1]


def _at_risk(closed: np.ndarray, open_: np.ndarray) -> np.ndarray:
    """The number of cycles that could have been seen to end in each bin.

    A cycle that is open at age c is known to have outlasted c - 1, but not c. In a bin of width w
    it was therefore at risk, on average, for (w - 1) / 2 of the w times.
    """
    return this_long_or_longer(closed + open_) - open_ * ((WIDTH + 1) / (2 * WIDTH))


def times(longest: float) -> np.ndarray:
    """Twenty times a decade, rounded to whole numbers, from 1 to at most `longest`.

    >>> plot.times(5)
    array([1., 2., 3., 4.])
    """
    return np.unique(np.rint(10 ** (np.arange(20 * np.log10(max(longest, 1)) + 1e-9) / 20)))
