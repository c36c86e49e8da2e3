"""Following points until they meet a set."""

from functools import partial

import numpy as np

from ..engine.kernel import WORD
from .pool import Pool, Tick
from .study import Study


def hitting_times(study: Study, points: np.ndarray, limit: int, pool: Pool) -> np.ndarray:
    """The steps to the set, less its lag: inf beyond `limit`, and NaN for a point that is lost."""
    study.warn_if_slow(10 * len(points))
    shares = min(pool.workers, len(points))  # dealt like cards, since slow pixels cluster
    with pool.watching(repr(study.system), 0, len(points), "pixels"):
        found = pool.total(
            [partial(_search, study, limit, points[k::shares]) for k in range(shares)]
        )
    time = np.empty(len(points))
    for k, share in enumerate(found):
        time[k::shares] = share
    return time


def _search(study: Study, limit: int, points: np.ndarray, tick: Tick) -> list[np.ndarray]:
    """Finished points are dropped after each call, so that the slow ones stay packed in vectors."""
    kernel, (lag,) = study.kernel(), study.lags
    time, last = np.full(len(points), np.inf), limit + lag
    for first in range(0, len(points), 2**17):
        live = np.arange(first, min(first + 2**17, len(points)))
        moving, age = points[live], 0
        while len(live) and age <= last:
            span = max(WORD, min(age // 2, 2**25 // max(len(live), 32)))
            track = kernel.move(moving, min(span, last + 1 - age))
            visit = track.first_visits()
            failed = (track.lost >= 0) & (track.lost <= visit) & (age + track.lost <= last)
            ended = (visit < track.steps) | failed
            time[live[ended]] = np.where(failed, np.nan, np.maximum(age + visit - lag, 0))[ended]
            live, moving = live[~ended], moving[~ended]
            age += track.steps
            tick(int(ended.sum()))
        tick(len(live))
    return [time]
