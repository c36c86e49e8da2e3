"""Closed curves in the plane, as polygons."""

import math

import numpy as np


def area(outline: np.ndarray) -> float:
    """The area inside a polygon, by the shoelace formula."""
    x, y = outline.T
    previous_x, previous_y = np.roll(outline, 1, axis=0).T
    return float(abs(x @ previous_y - y @ previous_x) / 2)


def ordered(track: np.ndarray) -> np.ndarray | None:
    """The points of a rotation on a closed curve, in order along it; None for anything else.

    If point n is the closest return to point 0, and point m the closest before that, then the
    neighbour of point k is point k + m modulo n.
    """
    variances, axes = np.linalg.eigh(np.cov(track.T))
    if variances[0] <= 1e-12 * variances[1]:
        return None
    # In these coordinates an ellipse is a circle of radius √2, whose perimeter is 8.9.
    rounded = (track - track[0]) @ axes / np.sqrt(variances)
    distance = np.hypot(*rounded.T)
    n = distance[1:].argmin() + 1
    if n < 32:  # too few corners for a good polygon
        return None
    m = distance[1:n].argmin() + 1
    if math.gcd(n, m) > 1:
        return None
    order = np.arange(n) * m % n
    edges = np.hypot(*(rounded[order] - rounded[np.roll(order, 1)]).T)
    # A smooth curve has under twice the circle's perimeter, and no long jump.
    return track[order] if edges.sum() < 16 and edges.max() < 0.5 else None


def inside(outline: np.ndarray, points: np.ndarray) -> np.ndarray:
    from matplotlib.path import Path

    near = ((points >= outline.min(axis=0)) & (points <= outline.max(axis=0))).all(axis=1)
    near[near] = Path(outline).contains_points(points[near])
    return near
