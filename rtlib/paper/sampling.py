"""Where the points of the notebooks beyond the paper lie, and how many there are."""

from collections.abc import Mapping, Sequence

import numpy as np

from .. import checks
from ..methods.first_passage.escape import escape
from ..systems.catalogue import StandardMap
from ..systems.grid import Grid
from ..systems.sets import Box, Strip

EVERYWHERE = Box((0, 1), (0, 1), (0, 1), (0, 1))
THIN_FROM = 10**6  # steps, by which regular orbits are well told from those on the Arnold web
REGULAR_AFTER = 10**4  # steps without a visit to B[0.1], for a point of an uncoupled map


def for_each(betas: Sequence[float], name: str, counts: Sequence[int]) -> Mapping[float, int]:
    """A notebook's list of sizes holds one for all couplings, or one for each."""
    if len(counts) not in (1, len(betas)):
        raise ValueError(f"{name} must hold one value, or {len(betas)} as betas does: {counts}")
    checked = [checks.whole(name, count, 16) for count in counts]
    return dict(zip(betas, np.resize(checked, len(betas)).tolist(), strict=True))


def in_islands(K: float, points: np.ndarray | Grid) -> np.ndarray:
    """Whether each point, or each cell's middle, keeps away from B[0.1] in the uncoupled map."""
    out = escape(StandardMap(K), Strip(0.1), points, limit=REGULAR_AFTER, progress=False)
    return np.isinf(np.asarray(out.times))
