"""What the tallies of one set mean."""

import os
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np

from . import checks, run_file, sets, storage
from .counting import EXACT, HIGH, LIMB, LOW, OUTSIDE, VISITS, VISITS_OUTSIDE, WAITING
from .grid import Grid
from .survival import TAU, WIDTH, Estimate, Survival, bin_of, jackknife, kaplan_meier, leave_one_out
from .tally import GROUPS, Tally

FEWEST_GROUPS = 6  # in effect, when they are of unequal size


class Run(Survival):
    """The recurrence statistics of one set. τ counts the steps spent outside it, so τ ≥ 1."""

    def __init__(self, setup: dict[str, Any], tally: Tally, region: Any = None) -> None:
        self._setup, self._tally, self._region = setup, tally, region

    def __repr__(self) -> str:
        return (
            f"<Run: {self.steps:.3g} steps, {self.cycles:.3g} cycles, τ up to {self.horizon:.3g}>"
        )

    @property
    def parameters(self) -> dict[str, Any]:
        """The map, set, grid, starts and seed, as plain data."""
        return storage.plain(self._setup)

    @property
    def region(self) -> sets.Region:
        return self._region or sets.restore(self._setup["sets"][0])

    @property
    def grid(self) -> Grid | None:
        return Grid(**self._setup["grid"]) if self._setup["grid"] else None

    @property
    def steps(self) -> int:
        return self._tally.steps

    @property
    def cycles(self) -> int:
        """How many cycles have closed."""
        return int(self._tally.times[0, :, 0].sum())

    @property
    def histogram(self) -> Any:
        """Counts of closed and open recurrences and residences. `tau` is each bin's first time."""
        import xarray

        closed, open_ = self._sums.closed[0], self._sums.open[0]
        used = slice(1, max(2, len(np.trim_zeros((closed + open_).sum(axis=0), "b"))))
        names = ("recurrences", "residences", "open_recurrences", "open_residences")
        columns = {k: ("tau", v[used]) for k, v in zip(names, (*closed, *open_), strict=True)}
        return xarray.Dataset(columns, {"tau": TAU[used], "width": ("tau", WIDTH[used])})

    @property
    def mean(self) -> float:
        """The mean of τ: Σ P(τ), so open cycles count as censored. NaN if none has closed."""
        if not self.cycles:
            checks.warn("no cycle has closed, so the mean is NaN")
            return np.nan
        return float(self._means()[0])

    @property
    def departure_rate(self) -> float:
        """Cycles for each step since the first visit: μ(D) over the volume that orbits reach."""
        sums = self._sums
        counted = sums.outside[0] + sums.inside[0]
        return float(self.cycles / counted) if counted else np.nan

    @property
    def kac(self) -> Estimate:
        """Mean τ × departure rate / share of steps outside the set. Kac's identity makes
        this 1. It falls short by the share of that time spent in cycles too long to resolve."""
        if not self.cycles:
            return Estimate(self.mean, np.nan)
        closed, open_ = (h[:, 0].sum(axis=1) for h in (self._sums.closed, self._sums.open))
        with np.errstate(invalid="ignore"):  # an orbit's last step has no outcome
            ratio = self._means() * closed / (self._sums.outside - open_)
        value, error = jackknife(ratio)
        # The identity holds orbit by orbit but for the cycle at each one's end, which is in doubt.
        return Estimate(float(value), float(np.hypot(error, value * open_[0] / closed[0])))

    @property
    def residence(self) -> Survival:
        """The same curve for residence times: the steps of each stay inside the set."""
        return Survival(*self._estimate(1))

    @property
    def visit_to_visit(self) -> Survival:
        """The curve in the other convention: τ + 1, and 1 for a visit that stays in the set."""
        (tau, samples), sums = self._curve(), self._sums
        if not len(tau):
            return Survival(tau, samples)
        with np.errstate(invalid="ignore"):
            leaving = (sums.departures / (sums.inside - sums.still_inside))[:, None]
        return Survival(np.append(1, tau + 1), np.hstack([leaving**0, leaving * samples]))

    @property
    def density(self) -> Any:
        """How many steps fell in each cell, inside the set or not."""
        grid, cells = self._cells()
        return grid.label(cells[VISITS].copy(), "density")

    @property
    def poincare_time(self) -> Any:
        """The mean Poincaré time in each cell; NaN where no cycle went, as inside the set."""
        grid, cells = self._cells()
        with np.errstate(invalid="ignore"):
            time = (cells[HIGH] * 2.0**LIMB + cells[LOW]) / cells[VISITS_OUTSIDE]
        return grid.label(time, "poincare_time")

    def lag_set(self, lag: int, region: sets.Region | None = None) -> sets.Region:
        """The grid lag-set: the set, and every visited cell whose mean Poincaré time is ≤ lag.

        `region` is needed only after `load`, if the set held a predicate.
        """
        cells = self.poincare_time.values <= checks.whole("lag", lag, 0)
        return (region or self.region) | sets.Mask(self._cells()[0], cells)

    def save(self, path: str | os.PathLike) -> None:
        storage.save(to_dataset(self._setup, self._tally), path)

    def _cells(self) -> tuple[Grid, np.ndarray]:
        if self.grid is None:
            raise ValueError("this run has no grid: pass grid=rt.Grid(...) when you make it")
        return self.grid, self._tally.cells[0]

    def _curve(self) -> tuple[np.ndarray, np.ndarray]:
        return self._recurrence_curve

    @cached_property
    def _recurrence_curve(self) -> tuple[np.ndarray, np.ndarray]:
        return self._estimate(0)

    def _estimate(self, kind: int) -> tuple[np.ndarray, np.ndarray]:
        closed, open_ = self._sums.closed[:, kind], self._sums.open[:, kind]
        used = slice(1, len(np.trim_zeros(closed[0], "b")))
        return TAU[used], kaplan_meier(closed, open_)[:, used]

    def _means(self) -> np.ndarray:
        (tau, samples), closed = self._curve(), self._sums.closed[0, 0]
        length = TAU + (WIDTH - 1) / 2
        if binned := closed[EXACT:] @ length[EXACT:]:  # their exact sum is known
            length[EXACT:] *= self._tally.spent[0, :, OUTSIDE].sum() / binned
        return -np.diff(samples, append=0) @ length[1 : len(tau) + 1]

    @cached_property
    def _sums(self) -> "_Sums":
        return _sum_groups(self._tally)


class _Sums(NamedTuple):
    """Histograms [row, inside, bin] and totals [row], in rows as from `leave_one_out`."""

    closed: np.ndarray
    open: np.ndarray
    departures: np.ndarray
    outside: np.ndarray
    inside: np.ndarray
    still_inside: np.ndarray


def _sum_groups(tally: Tally) -> _Sums:
    group, clock, phase = tally.orbits.group, tally.orbits.clock[:, 0], tally.orbits.phase[:, 0]
    closed, counted = tally.times[0], phase >= OUTSIDE
    open_, time = np.zeros_like(closed), tally.spent[0].astype(float)
    np.add.at(open_, (group[counted], phase[counted] & 1, bin_of(clock[counted])), 1)
    np.add.at(time, (group, phase), clock)
    time[:, OUTSIDE:] += closed[..., :EXACT] @ TAU[:EXACT]
    totals = np.stack(
        [time[:, OUTSIDE], time[:, 1::2].sum(1), np.bincount(group, phase & 1, GROUPS)], 1
    )

    sizes = (closed + open_).sum(axis=(1, 2), dtype=float)
    active = sizes > 0
    if sizes.sum() ** 2 <= FEWEST_GROUPS * (sizes @ sizes):
        # Too few orbits to compare: deal the cycles out at random, as if they were independent.
        deal, active = np.random.default_rng(0).multinomial, np.ones(GROUPS, bool)
        closed, open_ = (
            deal(h.sum(0), active / GROUPS).transpose(2, 0, 1) for h in (closed, open_)
        )
        dealt = ((closed + open_) @ TAU.astype(float))[:, [0, 1, 1]] + 1e-9
        totals = totals.sum(axis=0) * dealt / dealt.sum(axis=0)
    totals[active.argmax()] += totals[~active].sum(axis=0)
    closed, open_, totals = (leave_one_out(v[active]) for v in (closed, open_, totals))
    return _Sums(closed, open_, (closed + open_)[:, 0].sum(axis=1), *totals.T)


def runs_of(setup: dict[str, Any], tally: Tally, regions: Any = None) -> list[Run]:
    """One Run for each set of a pass."""
    return [
        Run(setup | {"sets": [described]}, tally.of_set(s), regions and regions[s])
        for s, described in enumerate(setup["sets"])
    ]


def review(run: Run, finished: bool = True) -> None:
    """Warn of orbits that add nothing."""
    phase = run._tally.orbits.phase[:, 0]
    name = run._region or "the set"
    if waiting := np.count_nonzero(phase == WAITING):
        checks.warn(
            f"{waiting} of {len(phase)} orbits never reached {name} in {run.steps:.3g} steps, and "
            "add no cycles: they may lie on an island, or the run may be too short"
        )
    stalled = run._tally.orbits.clock[phase != WAITING].sum(dtype=float) / run.steps
    if run.cycles and stalled > 0.5:
        checks.warn(
            f"{stalled:.0%} of the steps lie in stretches that never ended, so `mean` and "
            "`departure_rate` are unreliable: the orbits are too short, or they are trapped, as "
            "on the fixed point to which rounding brings a doubling map"
        )
    if finished and not run.cycles:
        checks.warn(
            f"no cycle of {name} closed in {run.steps:.3g} steps: the run is too short, or "
            "no orbit leaves the set and returns"
        )


def to_dataset(setup: dict[str, Any], tally: Tally) -> Any:
    """The tally, and for those who read it without rtlib, what follows from it."""
    runs = runs_of(setup, tally)
    curves = [run._curve()[1][0] for run in runs]
    times = [run.poincare_time.values for run in runs if run.grid]
    return run_file.to_dataset(setup, tally, curves, times)
