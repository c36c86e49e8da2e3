"""What a first-passage job counts, and the share of its starts that lasts until each time."""

from __future__ import annotations

from collections.abc import Iterable, Iterator, Sequence
from dataclasses import dataclass, replace
from functools import cached_property, reduce
from operator import add
from typing import TYPE_CHECKING, Annotated, Self

import numpy as np

from ...engine.counting import BINS, LONGEST, count_times
from ...engine.durations import count_sums
from ...engine.state import Attribute, Stored
from ...engine.tally import GROUPS
from ...results import codec, setup
from ...results.bins import TAU, mean_ticks, range_doubts, this_long_or_longer
from ...results.estimate import leave_one_out
from ...results.result import Result
from ...results.setup import Setup, clock_of
from ...results.survival import Curve
from ...systems.losses import Cause, count_causes, loss_doubts
from .cohorts import FORBIDDEN, STILL_THERE, Cohort, Ends, Survivors

if TYPE_CHECKING:
    from xarray import Dataset

LEFT_DOMAIN = -2  # the last two columns of `Passages.exits` are this and STILL_THERE
MAX_SURVIVORS = 2**21  # that are kept: a few hundred megabytes at most
UNDER_WAY = -1  # the time of a start that has not ended


@dataclass(frozen=True)
class Passages:
    """The state of a first-passage job. Start i belongs to group i mod 16.

    Adding two of these pools their starts.

    Attributes:
        counts: `counts[group, bin]` sums the weights of the points that have left, by their time.
        squares: For each bin, the sum of the squares of those weights.
        exits: `exits[group, exit]` sums the same weights by exit.
        live: The points that are still under way, youngest first.
        survivors: If single times are not kept, those that were still there at the limit.
        time: The step at which each start ended, if single times are kept.
        exit_taken: The exit that each took, likewise.
        end: The point at which each ended, with the columns of `live.point`, if those are kept.
        offsets: If durations are summed, the places of the times within their bins.
        causes: How many starts were lost by each `Cause`. It is None while there are none.
        begun: How many starts have been taken.
        ended_steps: The steps of the points that have ended.
        has_survivors: 1 if `survivors` holds them all, and 0 if it holds none.
        pending: Ends that a task has counted, and that `settled` has yet to enter in `time`.
    """

    counts: Annotated[np.ndarray, Stored("counts", "group tau")]
    squares: Annotated[np.ndarray, Stored("squares", "tau")]
    exits: Annotated[np.ndarray, Stored("exit_counts", "group exit")]
    live: Cohort
    survivors: Survivors
    time: Annotated[np.ndarray | None, Stored("time", "start")] = None
    exit_taken: Annotated[np.ndarray | None, Stored("exit_taken", "start", dtype=np.int16)] = None
    end: Annotated[np.ndarray | None, Stored("end", "start coordinate", dtype=float)] = None
    offsets: Annotated[np.ndarray | None, Stored("offsets", "tau")] = None
    causes: Annotated[np.ndarray | None, Stored("causes", "cause")] = None
    begun: Annotated[int, Attribute("begun")] = 0
    ended_steps: Annotated[int, Attribute("ended_steps")] = 0
    has_survivors: Annotated[int, Attribute("has_survivors", optional=True)] = 0
    pending: tuple[Ends, ...] = ()

    @classmethod
    def empty(cls, sets: int, dim: int, single_times: bool, begun: int = 0) -> Passages:
        """Nothing has been counted yet for the `begun` starts."""
        shapes = (GROUPS, BINS), BINS, (GROUPS, sets + 2)
        counts, squares, exits = (np.zeros(shape, np.int64) for shape in shapes)
        live = Cohort.fresh(np.empty((0, dim)))
        empty = cls(counts, squares, exits, live, Survivors.none(dim), begun=begun)
        if not single_times:
            return replace(empty, has_survivors=1)
        return replace(empty, time=np.empty(0, np.int64), exit_taken=np.empty(0, np.int16))

    @classmethod
    def decode(cls, setup: Setup, dataset: Dataset) -> Passages:
        sizes = {"start": int(dataset.attrs["begun"]), "exit": len(setup["sets"]) + 2}
        sizes |= {"coordinate": len(setup["domain"]["low"]) + clock_of(setup).continuous}
        return codec.decode(cls, dataset, setup, cause=len(Cause), **sizes)

    @property
    def steps(self) -> int:
        return self.ended_steps + int(self.live.age.sum())

    @property
    def forbidden(self) -> int:
        """How many of the starts are no part of the ensemble."""
        return 0 if self.causes is None else int(self.causes[Cause.FORBIDDEN])

    def loss_doubts(self, system: str) -> Iterable[str]:
        return () if self.causes is None else loss_doubts(self.causes, system)

    def with_forbidden(self, starts: Cohort) -> Passages:
        """Set these starts aside. They have ended, but weigh nothing."""
        ends = replace(starts.ended(0, FORBIDDEN), point=np.full(starts.point.shape, np.nan))
        causes = len(starts) * (np.arange(len(Cause)) == Cause.FORBIDDEN)
        pending = () if self.time is None else (*self.pending, ends)
        return replace(self, causes=_sum(self.causes, causes), pending=pending)

    def with_ends(self, ends: Ends, tick: float | None = None) -> Passages:
        """Count these ends too. The histograms are added to in place.

        Given a `tick`, their times are the sums of durations that their points hold.
        """
        group, has_left = ends.number & (GROUPS - 1), ends.exit != STILL_THERE
        if tick and self.offsets is not None:
            count_sums(group[has_left], ends.point[has_left, -1] / tick, self.counts, self.offsets)
        else:
            count_times(group, ends.time, ends.weight * has_left, self.counts, self.squares)
        columns = self.exits.shape[1]
        place = group * columns + np.where(has_left, ends.exit, columns - 1)
        by_exit = np.bincount(place, ends.weight, self.exits.size)
        self.exits[:] += by_exit.astype(np.int64).reshape(self.exits.shape)
        pending = () if self.time is None else (*self.pending, ends)
        state = replace(self, ended_steps=self.ended_steps + int(ends.time.sum()), pending=pending)
        if not self.has_survivors or has_left.all():
            return state
        staying = ends[~has_left]
        new = Survivors(staying.number, staying.weight, staying.time, staying.point)
        return replace(state, survivors=Survivors.joined([self.survivors, new]))

    def reopened(self) -> tuple[Passages, Survivors]:
        """The state without its ends at the limit, and those. Their points are NaN if unknown."""
        state, staying = self.without_survivors(), self.survivors
        if self.time is not None and self.exit_taken is not None:
            number = np.flatnonzero((self.exit_taken == STILL_THERE) & (self.time != UNDER_WAY))
            unknown = np.full((len(number), staying.point.shape[1]), np.nan)
            points = unknown if self.end is None else self.end[number]
            staying = Survivors(number, np.ones_like(number), self.time[number], points)
            undone = Ends(
                number, number, np.full_like(number, UNDER_WAY), self.exit_taken[number], unknown
            )
            state = replace(state, pending=(undone,)).settled()
        exits = self.exits.copy()
        np.subtract.at(exits[:, STILL_THERE], staying.number % GROUPS, staying.weight)
        steps = self.ended_steps - int(staying.time.sum())
        return replace(
            state, exits=exits, ended_steps=steps, has_survivors=self.has_survivors
        ), staying

    def without_survivors(self) -> Passages:
        return replace(self, survivors=self.survivors[:0], has_survivors=0)

    def with_causes(self, points: np.ndarray) -> Passages:
        """Count why the orbits were lost that ended at these points, where that is known."""
        found = count_causes(points)
        found[Cause.UNKNOWN] = 0
        return replace(self, causes=_sum(self.causes, found)) if found.any() else self

    def with_thinning(self, before: Cohort, after: Cohort) -> Passages:
        """Book the weight that thinning has lost or gained by chance as still there.

        The share that lasts is then 1 less the share that has ended, and has only its noise.
        """
        np.add.at(self.exits[:, STILL_THERE], before.number % GROUPS, before.weight)
        np.subtract.at(self.exits[:, STILL_THERE], after.number % GROUPS, after.weight)
        dropped_steps = int(before.age.sum() - after.age.sum())
        return replace(self, ended_steps=self.ended_steps + dropped_steps)

    def settled(self, beyond: int = -1) -> Passages:
        """The same with the pending ends entered, if there are more than `beyond`.

        That copies the arrays of all the starts, and so is not done in every round.
        """
        if self.time is None or self.exit_taken is None or sum(map(len, self.pending)) <= beyond:
            return self
        time = _extended(self.time, self.begun, UNDER_WAY)
        exit_taken = _extended(self.exit_taken, self.begun, STILL_THERE)
        end = None if self.end is None else _extended(self.end, self.begun, np.nan)
        for ends in self.pending:
            time[ends.number], exit_taken[ends.number] = ends.time, ends.exit
            if end is not None:
                _rows_of(end)[ends.number] = _rows_of(ends.point)
        return replace(self, time=time, exit_taken=exit_taken, end=end, pending=())

    def __add__(self, other: Passages) -> Passages:
        live = Cohort.joined([self.live, other.live])
        survivors = Survivors.joined([self.survivors, other.survivors])
        has_survivors = (
            self.has_survivors and other.has_survivors and len(survivors) <= MAX_SURVIVORS
        )
        return Passages(
            self.counts + other.counts,
            self.squares + other.squares,
            self.exits + other.exits,
            live[np.argsort(live.age, kind="stable")],
            survivors if has_survivors else survivors[:0],
            _joined(self.time, other.time),
            _joined(self.exit_taken, other.exit_taken),
            _joined(self.end, other.end),
            _sum(self.offsets, other.offsets),
            _sum(self.causes, other.causes),
            self.begun + other.begun,
            self.ended_steps + other.ended_steps,
            int(has_survivors),
            self.pending + other.pending,
        )


def _joined(first: np.ndarray | None, second: np.ndarray | None) -> np.ndarray | None:
    if first is None or second is None:
        return None
    return np.concatenate([first, second]) if len(second) else first


def _extended(values: np.ndarray, rows: int, fill: float) -> np.ndarray:
    longer = np.full((rows, *values.shape[1:]), fill, values.dtype)
    longer[: len(values)] = values
    return longer


def _sum(first: np.ndarray | None, second: np.ndarray | None) -> np.ndarray | None:
    return first if second is None else second if first is None else first + second


def _rows_of(points: np.ndarray) -> np.ndarray:
    """A view with each row as one item, which numpy scatters several times faster."""
    return np.ascontiguousarray(points).view(f"V{8 * points.shape[1]}")[:, 0]


class Ensemble(Result):
    """What escapes and level sets share."""

    def __init__(self, setup: Setup, passages: Passages) -> None:
        super().__init__(setup)
        self._passages = passages

    def __repr__(self) -> str:
        reach = f"t = {self.horizon:.3g}" if "clock" in self._setup else f"{self.horizon:.3g} steps"
        return f"<{type(self).__name__}: {self.orbits:.3g} starts, up to {reach}>"

    @property
    def orbits(self) -> int:
        """The number of starts, without those that the energy forbids."""
        return self._passages.begun - self._passages.forbidden

    @property
    def steps(self) -> int:
        """The steps of all orbits together."""
        return self._passages.steps

    @classmethod
    def _merged(cls, results: Sequence[Self]) -> Self:
        if not all("seed" in result._setup for result in results):
            raise ValueError("cannot merge results whose starts were not drawn at random")
        if any(len(result._passages.live) for result in results):
            raise ValueError("cannot merge a checkpoint that is unfinished")
        pooled = setup.merged([result._setup for result in results], may_differ=["thinning"])
        return cls(pooled, reduce(add, (result._passages for result in results)))

    def _dataset(self) -> Dataset:
        return codec.encode(self._passages.without_survivors())

    def _own_doubts(self) -> Iterator[str]:
        if len(self._passages.live):
            unit = "the time" if "clock" in self._setup else "step"
            known = self._known * clock_of(self._setup).tick
            yield f"this is unfinished: all starts are known only up to {unit} {known:.12g}"
        state = self._passages
        yield from state.loss_doubts(setup.map_label(self._setup))
        if state.offsets is not None:
            yield from range_doubts(
                state.counts.sum(axis=0), state.offsets, clock_of(self._setup).tick
            )

    def _facts(self) -> dict[str, str]:
        return super()._facts() | {"steps": f"{self.steps:.3g} from {self.orbits:.3g} starts"}

    @cached_property
    def _known(self) -> int:
        """The tick up to which the fate of every start is known."""
        clock, live = clock_of(self._setup), self._passages.live
        if clock.continuous:
            time = live.point[:, -1].min(initial=self._setup["limit"])
            return int(min(time / clock.tick, LONGEST - 1))
        return int((live.age - 1).min(initial=clock.whole_ticks(self._setup["limit"])))

    @cached_property
    def _lasting(self) -> Curve:
        """Prob(T ≥ t), from t = 0 to the step after the last that is known.

        If n of N starts last so long, it is n / N, and its logarithm has the variance 1/n - 1/N.
        """
        state, known, clock = self._passages, self._known, clock_of(self._setup)
        unfinished = len(state.live) > 0 or known == LONGEST - 1  # the bins may end too
        beyond = state.exits[:, STILL_THERE].copy()
        np.add.at(beyond, state.live.number % GROUPS, state.live.weight)
        lasting = this_long_or_longer(state.counts) + beyond[:, None]
        used = known + unfinished >= TAU  # if orbits are under way, one step more
        tau, lasting = TAU[used], lasting[:, used]
        if not unfinished:
            tau, lasting = np.append(tau, known + 1), np.column_stack([lasting, beyond])

        samples = leave_one_out(lasting[lasting[:, 0] > 0].astype(float))
        with np.errstate(divide="ignore", invalid="ignore"):
            variance = 1 / samples[0] - 1 / samples[0, 0]
            curve = Curve(tau * float(clock.tick), samples / samples[:, :1], variance, clock=clock)
        if state.offsets is None:
            return curve
        # The last time is the limit itself, and the bin before it is cut short there.
        mean_times = mean_ticks(state.counts.sum(axis=0), state.offsets)[: len(tau)] * clock.tick
        times = curve.tau if unfinished else np.append(curve.tau[:-1], self._setup["limit"])
        kept = np.append(times[:-1] < times[-1], True)
        return Curve(
            times[kept], curve.samples[:, kept], variance[kept], np.inf, clock, mean_times[kept]
        )
