"""Open systems: an ensemble is followed until it leaves."""

from __future__ import annotations

import math
from collections.abc import Sequence
from dataclasses import replace
from functools import cached_property
from typing import TYPE_CHECKING

import numpy as np
from numpy.typing import ArrayLike

from ... import checks
from ...results.bins import mean_ticks
from ...results.display import Painter
from ...results.estimate import Estimate
from ...results.labels import OWN_NAMES, axis_names
from ...results.result import warn_of_own_doubts
from ...results.setup import clock_of
from ...results.storage import FilePath
from ...results.survival import Curve, Times
from ...running import diagnostics, rounds
from ...running.pool import Pool
from ...running.starts import Where, pixels, whole_domain
from ...running.study import Study
from ...systems.clocks import is_time
from ...systems.grid import Grid
from ...systems.maps import Map
from ...systems.regions import Region, as_list
from .cohorts import FORBIDDEN, STILL_THERE
from .ensemble import UNDER_WAY, Ensemble
from .job import FirstPassage, sample_of

if TYPE_CHECKING:
    from distributed import Client
    from matplotlib.axes import Axes
    from xarray import DataArray

ORBITS = 10**6  # that are drawn from a set by default
MAX_KEPT = 2**24  # starts from a set whose single times are kept: they take 170 MB
MAX_END_NUMBERS = 2**27  # coordinates of all last points together: 1 GB


def escape(
    system: Map,
    exits: Region | Sequence[Region],
    starts: Where | Grid = None,
    orbits: float | None = None,
    limit: float = 1e5,
    seed: int = 0,
    workers: int | None = None,
    client: Client | None = None,
    progress: bool = True,
    checkpoint: FilePath | None = None,
    checkpoint_every: float = 60,
    *,
    at: ArrayLike | None = None,
    clock: str = "steps",
) -> Escape:
    """Follow an ensemble until each orbit meets an exit or leaves the domain.

    The escape time is the first step t ≥ 0 at which it has, so it is 0 for a start in an exit. A
    start that is NaN, or that a section's energy forbids, is no part of the ensemble.

    Args:
        system: The map.
        exits: A set, or a list of them, which may be empty. Leaving the domain is one more exit.
        starts: A set to draw from evenly, an array of points, or a grid for pictures. By default
            it is the whole domain.
        orbits: How many to draw from a set: 1e6 by default. A larger number extends a checkpoint.
            Beyond 2^24, the single times are not kept, and memory does not grow.
        limit: The last step, or the last time, that is looked at. A larger one goes on with the
            survivors of a checkpoint.
        seed: Decides the starts, and a noisy map's draws.
        workers: As in `recurrences`.
        client: As in `recurrences`.
        progress: As in `recurrences`.
        checkpoint: As in `recurrences`.
        checkpoint_every: As in `recurrences`.
        at: For a grid in more than two dimensions, the other coordinates: a point, or one for each
            cell. Make it NaN for a cell that the energy forbids.
        clock: "steps", or "time" for escape times that are sums of durations. The whole path of a
            flow is then watched, and so is that of a section without `keep`. The shortest visit to
            an exit that is sure to be seen is `parameters["clock"]["shortest_visit"]`.

    >>> out = rt.escape(rt.CatMap(), rt.Ball((0.3, 0.6), 0.1), orbits=1e5)
    >>> round(out.rate(10, 100).value, 2)  # near the hole's area
    0.03
    """
    study, pool = Study(system, tuple(as_list(exits, "exits", 0))), Pool(workers, client, progress)
    limit = checks.positive("limit", limit) if is_time(clock) else checks.whole("limit", limit, 0)
    seed = checks.seed(seed)
    count = ORBITS if orbits is None else checks.whole("orbits", orbits)
    study.refuse_lags("an exit")
    diagnostics.check_sets(study)
    if at is not None and not isinstance(starts, Grid):
        raise ValueError("at= places the slice of a grid, so it needs starts=rt.Grid(...)")

    source, grid = _source(system, starts, at)
    if not isinstance(source, Region):
        if orbits not in (None, len(source)):
            raise ValueError(f"orbits={orbits:g}, but starts holds {len(source)} points")
        count = len(source)
    if is_time(clock):
        study = _timed(study, sample_of(system, source, seed))
    single_times = count <= MAX_KEPT or not isinstance(source, Region)
    job = FirstPassage.of("escape", study, source, count, limit, seed, single_times)
    job = replace(job, setup=job.setup | {"grid": grid.describe() if grid else None})
    fits = job.goal * system.dim <= MAX_END_NUMBERS or study.tick is not None
    job = replace(job, with_ends=job.single_times and fits)
    out = Escape(*rounds.complete(job, pool, checkpoint, checkpoint_every))
    warn_of_own_doubts(out)
    return out


def _source(
    system: Map, starts: Where | Grid, at: ArrayLike | None
) -> tuple[np.ndarray | Region, Grid | None]:
    """A set to draw the starts from, or else all of them, with their grid if they have one."""
    if starts is None or isinstance(starts, Region):
        return starts or whole_domain(system, "pass starts="), None
    grid = None
    if isinstance(starts, Grid):
        grid, starts = pixels(system, starts, at, strict=False)
    return system.admit("starts", starts, strict=False).reshape(-1, system.dim), grid


def _timed(study: Study, sample: np.ndarray) -> Study:
    """The study on the clock "time", given a sample of its starts."""
    system = study.system.watching(study.regions)
    if system is not study.system and not np.array_equal(system.placed(sample), sample):
        checks.warn(
            f"some starts are off the {study.system!r}. Their times count from their first "
            "crossing, and no exit is seen before it. To count from the start, use an rt.Flow"
        )
    return replace(study, system=system, clock=system.clock(sample))


class Escape(Ensemble):
    """The result of `escape`. It is a `Survival`, whose P(t) is Prob(escape time ≥ t).

    >>> out = rt.escape(rt.CatMap(), rt.Box((0, 0.25)), starts=[(0.1, 0.5), (0.3, 0.5), (0.5, 0)])
    >>> out.times
    array([0., 1., 1.])
    """

    @property
    def times(self) -> np.ndarray | DataArray:
        """For each start, the first step t ≥ 0 in an exit or outside the domain; inf if none.

        On the clock "time" it is that moment. From a grid it is a labelled array. It is NaN for a
        start that the energy forbids, and for one that an unfinished checkpoint has under way.
        """
        (steps, exits), clock = self._singles, clock_of(self._setup)
        times = self._last_rows[:, -1] if clock.continuous else steps * clock.tick
        unknown = (steps == UNDER_WAY) | (exits == FORBIDDEN)
        times = np.select([unknown, exits == STILL_THERE], [np.nan, np.inf], times)
        return self._labelled(times, "escape_time", np.nan)

    @property
    def ends(self) -> np.ndarray:
        """Each orbit's last state: the first in an exit or outside the domain, or the limit's.

        It is shaped (start, dim), or (x, y, dim) from a grid. It is NaN where `times` is, and for
        an orbit that a step made NaN.

        >>> rt.escape(rt.CatMap(), rt.Box((0, 0.25)), starts=[(0.5, 0)]).ends
        array([[0. , 0.5]])
        """
        ends = self._last_rows[:, : len(self._setup["domain"]["low"])].copy()
        if not (grid := self._setup["grid"]):
            return ends
        missing = [(0, math.prod(grid["cells"]) - len(ends)), (0, 0)]
        return np.pad(ends, missing, constant_values=np.nan).reshape(*grid["cells"], -1)

    @property
    def exits(self) -> np.ndarray | DataArray:
        """For each start, the index of the first listed exit that held it.

        It is the number of exits for one that left the domain, -1 for one that is still there,
        and -2 for a start that the energy forbids.
        """
        return self._labelled(self._singles[1].astype(int), "exit", STILL_THERE)

    @property
    def shares(self) -> Estimate[np.ndarray]:
        """The share of the starts for each value of `exits`, with its binomial error."""
        counts = self._passages.exits.sum(axis=0)
        shares = counts / max(self.orbits, 1)
        return Estimate(shares, np.sqrt(shares * (1 - shares) / max(self.orbits, 1)))

    @property
    def mean(self) -> float:
        """The mean escape time, exactly. An orbit that is still there counts with the limit."""
        if staying := self._passages.exits[:, STILL_THERE].sum() + len(self._passages.live):
            checks.warn(
                f"{staying} orbits are still there at the limit, so the mean is only a lower "
                "bound. Raise limit=, unless they lie on islands and never leave"
            )
        state, clock = self._passages, clock_of(self._setup)
        if state.offsets is None:
            stayed = state.exits[:, STILL_THERE].sum()  # for a part of a step beyond their last
            beyond = self._setup["limit"] - clock.whole_ticks(self._setup["limit"]) * clock.tick
            return (self.steps * clock.tick + int(stayed) * beyond) / self.orbits
        counts = state.counts.sum(axis=0)
        total = (
            counts @ mean_ticks(counts, state.offsets) * clock.tick + state.live.point[:, -1].sum()
        )
        return float(total + state.exits[:, STILL_THERE].sum() * self._setup["limit"]) / self.orbits

    def plot_times(self, ax: Axes | None = None, names: str = OWN_NAMES) -> Axes:
        """Draw the escape time of each cell of the grid: grey for 0, green for 1, white for inf.

        Args:
            ax: Where; by default in a new figure.
            names: Of the two coordinates, as in `plot.time_map`.

        >>> ax = rt.escape(rt.StandardMap(), rt.Strip(0.1), rt.Grid(50), limit=100).plot_times()
        """
        from ...results import drawing

        ax, times = ax or drawing.new_axes(None), self._picture(self.times)
        shown = times.where(self._started())
        drawing.time_map_with_bar(
            ax, shown, shown.values == 0, "escape time", names, "clock" not in self._setup
        )
        return ax

    def plot_basins(self, ax: Axes | None = None, names: str = OWN_NAMES) -> Axes:
        """Draw the exit that each cell of the grid takes. A start outside the domain is white.

        Args:
            ax: Where; by default in a new figure.
            names: Of the two coordinates, as in `plot.time_map`.

        >>> holes = [rt.Ball((0.2, 0.3), 0.05), rt.Ball((0.8, 0.7), 0.05)]
        >>> ax = rt.escape(rt.StandardMap(), holes, rt.Grid(50), limit=1000).plot_basins()
        """
        from ...results import drawing

        ax, exits = ax or drawing.new_axes(None), self._picture(self.exits)
        drawing.basin_map(ax, exits, self._started(), len(self._setup["sets"]), names)
        return ax

    @property
    def _draw_beside(self) -> Painter | None:
        return self.plot_times if self._setup["grid"] else None

    @cached_property
    def _curve(self) -> Curve:
        return self._lasting._replace(counting=np.minimum(np.asarray(self._lasting.counting), 1))

    def _estimate(self, tau: float | Times) -> Estimate[np.ndarray]:
        """Where no orbit is left, the error is the share that one orbit would be."""
        value, error = super()._estimate(tau)
        return Estimate(value, np.where(value == 0, 1 / max(self.orbits, 1), error)[()])

    @cached_property
    def _singles(self) -> tuple[np.ndarray, np.ndarray]:
        time, exit_taken = self._passages.time, self._passages.exit_taken
        if time is None or exit_taken is None:
            raise ValueError(f"single times are kept only for up to {MAX_KEPT} starts from a set")
        return time, exit_taken

    @property
    def _last_rows(self) -> np.ndarray:
        _ = self._singles
        if self._passages.end is None:
            raise ValueError(
                "the last states of this escape were not kept, because release 1.1.0 began it or "
                "because they would take over 1 GB"
            )
        return self._passages.end

    def _labelled(self, values: np.ndarray, name: str, missing: float) -> np.ndarray | DataArray:
        if not (described := self._setup["grid"]):
            return values
        grid = Grid(**described)
        values = np.pad(values, (0, grid.size - len(values)), constant_values=missing)
        names = axis_names(self._setup.get("coordinates"), grid.axes)
        return grid.label(values, name, limit=self._setup["limit"], axis_names=names)

    def _started(self) -> np.ndarray:
        """False for a cell that is forbidden, or lay outside the domain from the first."""
        outside = (self.times == 0) & (self.exits == len(self._setup["sets"]))
        return np.asarray(~outside & (self.exits != FORBIDDEN))

    def _picture(self, values: np.ndarray | DataArray) -> DataArray:
        if isinstance(values, np.ndarray):
            raise ValueError("a picture needs a grid: pass starts=rt.Grid(...) to rt.escape")
        return values
