"""Drawing points: the starts of orbits, and samples that show whether a set is of any use."""

import hashlib
from typing import Any

import numpy as np

from .domain import Domain
from .kernel import Kernel
from .maps import Map
from .sets import Box, Hull, Region, without_lag

MOST_SAMPLES = 2**23


def choose(system: Map, starts: Any, count: int, seed: int) -> tuple[np.ndarray, dict[str, Any]]:
    """The starts, and their description. Start i of a region depends on (seed, i) alone."""
    if starts is not None and not isinstance(starts, Region):
        points = system.admit("starts", starts).reshape(-1, system.dim)
        if len(np.unique(points, axis=0)) < len(points):
            raise ValueError("starts holds a point twice, and copies of an orbit would fake errors")
        return points, {"starts": None, "points": hashlib.sha256(points.tobytes()).hexdigest()[:16]}
    region = starts or system.near_origin()
    hulls = region.hulls(system.domain)
    hull = np.min(hulls, axis=0)[0], np.max(hulls, axis=0)[1]
    if not np.isfinite(hull).all():
        raise ValueError(
            f"starts={region} is unbounded: give a Box with a side for each coordinate"
        )
    hull = Box(*_sides(hull, region)).hulls(system.domain)[0]
    points, missing = np.empty((count, system.dim)), np.ones(count, bool)
    for attempt in range(20_000):
        drawn = system.admit("starts", _uniform(hull, count, [seed, attempt]))
        taken = missing & (True if isinstance(region, Box) else region.contains(drawn, system))
        points[taken], missing = drawn[taken], missing & ~taken
        if not missing.any():
            return points, {"starts": region.describe(), "points": None}
    raise ValueError(f"starts={region} is empty, or too thin to draw points from")


def check_regions(regions: list[Region], domain: Domain, kernel: Kernel) -> None:
    """Refuse a set that is empty or is everything. `kernel` tests the sets, without their lags."""
    whole = Region().hulls(domain)
    for s, region in enumerate(regions):
        hulls = without_lag(region)[0].hulls(domain) + whole
        if not np.isfinite(hulls).all():
            continue  # unbounded: the run itself will say so
        seen: set[int] = set()
        count = 2**10
        while len(seen) < 2 and count <= MOST_SAMPLES:
            for hull in hulls:
                points = domain.wrap(_uniform(hull, min(count, 2**20), [count]))
                seen |= set(np.unique(kernel(points, 1)[0][s]).tolist())
            count = count * 8 if count < 2**19 else count + 2**20
        if len(seen) < 2:
            fault = "covers everything" if 1 in seen else "is empty"
            raise ValueError(f"region {region} {fault}, as far as {MOST_SAMPLES:.0e} samples show")


def _sides(hull: Hull, region: Region) -> list[tuple[float, float]]:
    if not (hull[0] < hull[1]).all():
        raise ValueError(f"starts={region} lies outside the map's ranges")
    return list(zip(*hull, strict=True))


def _uniform(hull: Hull, count: int, seed: list[int]) -> np.ndarray:
    return np.random.default_rng(seed).uniform(*hull, (count, len(hull[0])))
