"""The result of a direct run or of recorded data: what the tallies of one set mean."""

from __future__ import annotations

from collections.abc import Iterator, Sequence
from functools import cached_property
from typing import TYPE_CHECKING, Self
from weakref import WeakKeyDictionary

import numpy as np

from .. import checks
from ..engine.blocks import FEW_ORBITS
from ..engine.counting import EXACT, OUTSIDE, WAITING
from ..engine.gridding import HIGH, LIMB, LOW, VISITS, VISITS_OUTSIDE
from ..engine.tally import RECURRENCE, RESIDENCE, VISIT_TO_VISIT, Tally
from ..systems.grid import Grid
from ..systems.losses import count_causes, loss_doubts
from ..systems.regions import Region, restore
from ..systems.sets import Mask
from . import codec, setup
from .bins import TAU, WIDTH, greenwood, kaplan_meier, mean_ticks, range_doubts, used_bins
from .display import Painter
from .estimate import Estimate, single
from .groups import Sums, censoring_doubts, error_doubts, jackknife_sums
from .labels import axis_names
from .result import Result
from .setup import Setup, clock_of
from .survival import Curve, Survival

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from xarray import DataArray, Dataset


_origins = WeakKeyDictionary[Region, "Run"]()  # the run that each grid lag-set was made from


class Run(Result):
    """The recurrence statistics of one set, from `recurrences`, `recurrences_in` or `load`.

    τ counts the steps that a cycle spends outside the set, so τ ≥ 1. On the clock "time" it is
    the sum of their durations. A run is a `Survival`, and shows itself in a notebook.

    >>> run = rt.recurrences(rt.CatMap(), rt.Strip(0.1), 1e6)
    >>> round(run.mean)
    5
    """

    def __init__(self, setup: Setup, tally: Tally, region: Region | None = None) -> None:
        super().__init__(setup)
        self._tally, self._region, self._clock = tally, region, clock_of(setup)

    def __repr__(self) -> str:
        counts = f"{self.steps:.3g} steps, {self.cycles:.3g} cycles, τ up to {self.horizon:.3g}"
        return f"<Run: {counts}{self.reading and f', from {self.reading}'}>"

    @property
    def reading(self) -> str:
        """For recorded data, what was read: orbits, rows, columns, times, gaps, missing values."""
        return self._setup.get("reading", "")

    @property
    def region(self) -> Region:
        """The recurrence-set. A file keeps no predicate, so a loaded run may lack it."""
        return self._region or restore(self._setup["sets"][0])

    @property
    def grid(self) -> Grid | None:
        """The grid, with its windows spelt out."""
        return Grid(**described) if (described := self._setup["grid"]) else None

    @property
    def steps(self) -> int:
        """The steps of all orbits together."""
        return self._tally.steps

    @property
    def cycles(self) -> int:
        """How many cycles have closed."""
        return int(self._tally.times[0, :, RECURRENCE].sum())

    @property
    def escaped(self) -> int:
        """How many orbits left the domain or turned NaN, in a run with `censor=True`."""
        return int(self._tally.orbits.escaped.sum())

    @property
    def histogram(self) -> Dataset:
        """Counts of closed and open recurrences and residences. `tau` is each bin's first time."""
        import xarray

        closed, open_ = self._sums.closed[0], self._sums.open[0]
        used = used_bins((closed + open_)[:2].sum(axis=0), 1, self._first_bin)
        columns = {
            "recurrences": closed[RECURRENCE],
            "residences": closed[RESIDENCE],
            "open_recurrences": open_[RECURRENCE],
            "open_residences": open_[RESIDENCE],
        }
        return xarray.Dataset(
            {name: ("tau", counts[used]) for name, counts in columns.items()},
            {"tau": TAU[used] * self._clock.tick, "width": ("tau", WIDTH[used] * self._clock.tick)},
        )

    @property
    def mean(self) -> float:
        """The mean of τ: Σ P(τ), so open cycles count as censored. NaN if none has closed.

        `total(horizon)` gives it with an error.
        """
        if not self.cycles:
            checks.warn("no cycle has closed, so the mean is NaN")
            return np.nan
        return float(self._means()[0] * self._clock.tick)

    @property
    def departure_rate(self) -> float:
        """Cycles for each step since the first visit: μ(D) over the volume that orbits reach."""
        tally = self._tally
        waited = int(tally.steps_by_phase[0, :, WAITING].sum()) + tally.orbits.steps_waiting
        return self.cycles / (self.steps - waited) if self.steps > waited else np.nan

    @property
    def kac(self) -> Estimate[float]:
        """Mean τ × departure rate / the time outside the set, for each step taken.

        Kac's identity makes this 1. It falls short by the share of that time which is spent in
        cycles too long to resolve.
        """
        if not self.cycles:
            return Estimate(self.mean, np.nan)
        closed = self._sums.closed[:, RECURRENCE].sum(axis=1)
        open_ = self._sums.open[:, RECURRENCE].sum(axis=1)
        with np.errstate(invalid="ignore"):  # an open cycle's latest step has no outcome yet
            outside = self._sums.outside - (0 if self._clock.continuous else open_)
            value, error = single(self._means() * closed / outside)
        # The identity is exact for each orbit but for its last, open cycle. So the share of open
        # cycles adds to the error.
        return Estimate(value, float(np.hypot(error, value * open_[0] / closed[0])))

    @property
    def residence(self) -> Survival:
        """The same curve for residence times: the steps of each stay inside the set."""
        return Survival(self._curve_of(RESIDENCE))

    @property
    def visit_to_visit(self) -> Survival:
        """The curve in the other convention: τ + 1, and 1 for a visit that stays in the set.

        On the clock "time" it is the time from each step in the set to the next such step.
        """
        if self._clock.continuous:
            return Survival(self._curve_of(VISIT_TO_VISIT))
        tau, samples, sums = self._curve.tau, self._curve.samples, self._sums
        if not len(tau):
            return Survival(self._curve)
        departures = (sums.closed + sums.open)[:, RECURRENCE].sum(axis=1)
        with np.errstate(invalid="ignore"):
            leaving = (departures / (sums.inside - sums.still_inside))[:, None]
        samples = np.hstack([np.ones_like(leaving), leaving * samples])
        # P'(τ + 1) = q P(τ), where q is the chance of leaving the set at a step. The variance of
        # ln q is that of a binomial share, (1 - q) / departures.
        counting = (1 - leaving[0, 0]) / departures[0] + self._counting_variance(tau)
        times = (np.append(0, np.rint(tau / self._clock.tick)) + 1) * self._clock.tick
        return Survival(Curve(times, samples, np.append(0, counting.clip(0)), clock=self._clock))

    @property
    def density(self) -> DataArray:
        """How many steps fell in each cell, inside the set or not."""
        visits, domain = self._tally.cells[0, VISITS].copy(), self._setup["domain"]
        labelled = self._labelled(visits, "density")
        return labelled.assign_attrs(
            area=self._grid().area_of_ranges(domain["low"], domain["high"])
        )

    @property
    def poincare_time(self) -> DataArray:
        """The mean Poincaré time in each cell; NaN where no cycle went, as inside the set."""
        return self._labelled(self._mean_times(), "poincare_time")

    def lag_set(self, lag: float, region: Region | None = None) -> Region:
        """The grid lag-set: the set, and every visited cell whose mean Poincaré time is ≤ lag.

        Args:
            lag: The largest mean time of a cell that is taken in.
            region: The run's set. It is needed only after `load`, if the set held a predicate.

        >>> wider = rt.recurrences(rt.StandardMap(), run.lag_set(5), 1e6)
        """
        lag = checks.positive("lag", lag) if "clock" in self._setup else checks.whole("lag", lag, 0)
        mask = Mask(self._grid(), self._mean_times() <= lag)
        _origins[mask] = self
        return (region or self.region) | mask

    @classmethod
    def _merged(cls, runs: Sequence[Self]) -> Self:
        pooled = setup.merged([run._setup for run in runs], may_differ=["orbits"])
        if any(run._tally.density_steps for run in runs):
            raise ValueError("cannot merge an unfinished run of a grid lag-set: finish it first")
        checks.whole("the merged steps", sum(run.steps for run in runs), 0)
        starts = [np.unique(run._tally.orbits.start, axis=0) for run in runs]
        shared = len(np.unique(np.concatenate(starts), axis=0)) < sum(map(len, starts))
        if shared and not ("system" in pooled and pooled["system"].get("noisy")):
            raise ValueError(
                "cannot merge runs that share a start: they hold the same orbit. Give each run its "
                "own starts, or a set to draw them from with its own seed"
            )
        tally = _pooled([run._tally for run in runs])
        return cls(pooled | {"orbits": len(tally.orbits), "points": None}, tally, runs[0]._region)

    def _dataset(self) -> Dataset:
        return to_dataset(self._setup, self._tally)

    def _own_doubts(self) -> Iterator[str]:
        yield from idle_orbit_doubts(self._tally, self._set_label(), self._usual_wait())
        yield from error_doubts(self._tally)
        if ahead := self._tally.density_steps:
            yield f"this run is unfinished, but its density is already that of all {ahead} steps"
        if self.escaped:
            yield (
                f"{self.escaped} of {len(self._tally.orbits)} orbits escaped. Their last cycles "
                "are censored, as if they would have returned some day"
            )
            causes = count_causes(self._tally.orbits.point)
            yield from loss_doubts(causes, setup.map_label(self._setup))
        if self._clock.continuous:
            closed = self._tally.times[0, :, RECURRENCE].sum(axis=0)
            yield from range_doubts(closed, self._tally.offsets[0, RECURRENCE], self._clock.tick)
            yield from censoring_doubts(self._tally)
        if not self.cycles:
            yield (
                f"no cycle of {self._set_label()} closed in {self.steps:.3g} steps: the run is "
                "too short, or no orbit leaves the set and returns"
            )

    def _usual_wait(self) -> float:
        """Between two missing values, a trajectory that is shorter may well miss the set."""
        return 10 * self.steps / self.cycles if self.reading and self.cycles else -1

    def _facts(self) -> dict[str, str]:
        orbits, kind = len(self._tally.orbits), "trajectories" if self.reading else "orbits"
        steps = f"{self.steps:.3g} in {orbits} {kind}, with {self.cycles:.3g} cycles"
        return (
            super()._facts() | {"steps": steps} | ({"read": self.reading} if self.reading else {})
        )

    @property
    def _draw_beside(self) -> Painter | None:
        def draw(ax: Axes) -> None:
            from . import drawing

            labels = {"window": np.ravel(self._grid().windows), "axis_names": self._axis_names()}
            time = drawing.Picture(self._mean_times(), labels)
            inside = np.isnan(time.values) & (self._tally.cells[0, VISITS] > 0)
            in_steps = "clock" not in self._setup
            drawing.time_map_with_bar(ax, time, inside, "Poincaré time", in_steps=in_steps)
            shown = slice(None, None, 1 if in_steps else 2)
            drawing.key_above(
                ax, drawing.TIME_COLOURS[shown], ["set", "departures", "unvisited"][shown]
            )

        return draw if self.grid else None

    def _set_label(self) -> str:
        return repr(self._region) if self._region else super()._set_label()

    def _labelled(self, values: np.ndarray, name: str) -> DataArray:
        return self._grid().label(values, name, axis_names=self._axis_names())

    def _axis_names(self) -> str:
        return axis_names(self._setup.get("coordinates"), self._grid().axes)

    def _mean_times(self) -> np.ndarray:
        cells = self._tally.cells[0]
        with np.errstate(invalid="ignore"):
            return (cells[HIGH] * 2.0**LIMB + cells[LOW]) / cells[VISITS_OUTSIDE] * self._clock.tick

    def _grid(self) -> Grid:
        if self.grid is None:
            raise ValueError("this run has no grid: pass grid=rt.Grid(...) when you make it")
        return self.grid

    @cached_property
    def _curve(self) -> Curve:
        return self._curve_of(RECURRENCE)

    def _curve_of(self, kind: int) -> Curve:
        closed, open_ = self._sums.closed[:, kind], self._sums.open[:, kind]
        used, clock = used_bins(closed[0], first=self._first_bin), self._clock
        samples, counting = kaplan_meier(closed, open_), greenwood(closed[0], open_[0])
        curve = Curve(TAU[used] * clock.tick, samples[:, used], counting[used], clock=clock)
        if not clock.continuous:
            return curve
        ticks = mean_ticks(closed[0], self._tally.offsets[0, kind])
        return curve._replace(mean_times=ticks[used] * clock.tick)

    @property
    def _first_bin(self) -> int:
        return 0 if self._clock.continuous else 1  # a sum of durations can be less than a tick

    def _means(self) -> np.ndarray:
        """The mean ticks of τ in each jackknife sample: Σ length × (the drop of P in that bin)."""
        share_in_bin = -np.diff(self._curve.samples, append=0)
        if self._curve.mean_times is not None:
            return share_in_bin @ self._curve.mean_times / self._clock.tick
        # A cycle in a wide bin is taken to lie at its middle. Those middles are then scaled a
        # little, to give the exact sum of all such cycles, which the tally keeps.
        length, closed = TAU + (WIDTH - 1) / 2, self._sums.closed[0, RECURRENCE]
        if from_middles := closed[EXACT:] @ length[EXACT:]:
            length[EXACT:] *= self._tally.steps_by_phase[0, :, OUTSIDE].sum() / from_middles
        return share_in_bin @ length[used_bins(closed)]

    @cached_property
    def _sums(self) -> Sums:
        return jackknife_sums(self._tally)


def _pooled(tallies: Sequence[Tally]) -> Tally:
    """The sum of tallies. Where there are enough of them, blocks give way to whole runs."""
    if len(tallies) > FEW_ORBITS:
        tallies = [each.as_one_group() if each.block_length else each for each in tallies]
    in_blocks, total = all(each.block_length for each in tallies), tallies[0]
    for each in tallies[1:]:
        total += each if in_blocks else each.regrouped(len(total.orbits))
    return total


def known_density(
    regions: Sequence[Region], wanted: Setup, starts: np.ndarray, steps: int
) -> np.ndarray | None:
    """The visits of this very run, if one of its sets is a grid lag-set from the same orbits."""
    masks = (leaf for region in regions for leaf in region.leaves() if isinstance(leaf, Mask))
    for origin in (_origins[mask] for mask in masks if mask in _origins):
        tally = origin._tally
        is_whole = tally.steps == steps and not tally.density_steps
        is_alike = len({setup.digest(each | {"sets": []}) for each in (origin._setup, wanted)}) == 1
        if is_whole and is_alike and np.array_equal(tally.orbits.start, starts):
            return tally.cells[0, VISITS]
    return None


def runs_of(setup: Setup, tally: Tally, regions: Sequence[Region] | None = None) -> list[Run]:
    """One Run for each set of a pass."""
    return [
        Run(setup | {"sets": [described]}, tally.of_set(s), regions[s] if regions else None)
        for s, described in enumerate(setup["sets"])
    ]


def idle_orbit_doubts(tally: Tally, set_label: str, usual_wait: float = -1) -> Iterator[str]:
    """Warnings about orbits that add nothing to the statistics of the tally's first set."""
    orbits = tally.orbits[~tally.orbits.escaped]
    waiting = orbits.phase[:, 0] == WAITING
    if (orbits.clock[waiting, 0] > usual_wait).any():
        yield (
            f"{waiting.sum()} of {len(tally.orbits)} orbits never reached {set_label} in "
            f"{tally.steps:.3g} steps, and add no cycles: they may lie on an island, or the run "
            "may be too short. For a map, choose starts= in the chaotic sea. For data, check how "
            "the rows are divided into orbits"
        )
    stalled = orbits.clock[~waiting, 0].sum(dtype=float) / max(tally.steps, 1)
    if stalled > 0.5 and tally.times[0, :, RECURRENCE].any():
        yield (
            f"{stalled:.0%} of the steps lie in stretches that never ended, so `mean` and "
            "`departure_rate` are unreliable: the orbits are too short, or they are trapped, as "
            "on the fixed point to which rounding brings a doubling map. Take more steps, or "
            "fewer orbits"
        )


def to_dataset(setup: Setup, tally: Tally) -> Dataset:
    """The tally without its empty bins. P(τ) and the map are added for readers without rtlib."""
    runs = runs_of(setup, tally)
    used = used_bins(tally.times.sum(axis=(0, 1, 2)), 1, runs[0]._first_bin)
    dataset = codec.encode(tally).isel(tau=used)
    if "clock" in setup:
        dataset = dataset.assign_coords(time=("tau", TAU[used] * clock_of(setup).tick))
    survival = np.full((len(runs), dataset.sizes["tau"]), np.nan)
    for row, run in zip(survival, runs, strict=True):
        row[: len(run._curve.tau)] = run._curve.samples[0]
    dataset["survival"] = ("set", "tau"), survival
    if grid := runs[0].grid:
        dataset["poincare_time"] = ("set", "x", "y"), np.array([r.poincare_time for r in runs])
        dataset["x"], dataset["y"] = grid.centres()
    return dataset.squeeze("set", drop=True) if len(runs) == 1 else dataset


def from_dataset(setup: Setup, dataset: Dataset) -> Tally:
    return codec.decode(Tally, dataset.reindex(tau=TAU, fill_value=0, copy=False), setup)
