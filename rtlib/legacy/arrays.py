"""Bringing the arrays of an old file into today's form. Other files pass through unchanged."""

from __future__ import annotations

from typing import TYPE_CHECKING

import numpy as np

if TYPE_CHECKING:
    from xarray import Dataset

ORBITS_PER_ANCESTOR = 12  # the most distinct orbits that were seen to share one, in StandardMap


def with_ancestry(dataset: Dataset) -> Dataset:
    """Add a guess at the ancestry of a tail, which release 1.0.0 did not keep.

    The guess errs low. The ancestors are at least the cycles that the direct stage saw last so
    long, and at least the distinct orbits over ORBITS_PER_ANCESTOR.
    """
    if "ancestors" in dataset:
        return dataset
    distinct = dataset["distinct"].values
    lasted = dataset["counts"].values[:, ::-1].cumsum(axis=1)[:, ::-1]
    guess = np.clip(lasted, distinct / ORBITS_PER_ANCESTOR, distinct)
    ancestors = np.where(np.isinf(distinct), lasted, guess)
    last_bin = np.searchsorted(dataset["tau"].values, dataset["reached"].values - 1, "right") - 1
    families = ancestors[np.arange(len(ancestors)), np.maximum(last_bin, 0)].astype(int)
    ancestor = np.arange(dataset.sizes["member"]) % np.maximum(families, 1)[:, None]
    return dataset.assign(
        ancestors=(("replica", "tau"), ancestors), ancestor=(("replica", "member"), ancestor)
    )


def without_escapes_of(dataset: Dataset, is_forbidden: np.ndarray) -> Dataset:
    """Set aside the starts that are NaN, which release 1.1.0 counted as escapes at the time 0."""
    if "causes" in dataset or "exit_taken" not in dataset:
        return dataset
    rows = np.flatnonzero(is_forbidden[: dataset.sizes["start"]])
    if not len(rows):
        return dataset
    dataset, groups = dataset.copy(deep=True), dataset.sizes["group"]
    by_group = np.bincount(rows % groups, minlength=groups)
    dataset["counts"].values[:, 0] -= by_group
    dataset["exit_counts"].values[:, -2] -= by_group
    dataset["squares"].values[0] -= len(rows)
    dataset["exit_taken"].values[rows] = -2  # docs/reference/files.md explains these numbers
    return dataset.assign(causes=("cause", [0, len(rows), 0, 0, 0, 0]))
