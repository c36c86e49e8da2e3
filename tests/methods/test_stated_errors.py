"""The errors of level sets, escapes and tails, from states that are made to have no scatter."""

from dataclasses import replace

import numpy as np
import pytest

import rtlib as rt
from rtlib.engine.tally import GROUPS
from rtlib.methods.first_passage.cohorts import STILL_THERE
from rtlib.methods.first_passage.ensemble import Passages
from rtlib.methods.first_passage.job import FirstPassage
from rtlib.methods.splitting.replica import Replica

LEVELS = np.arange(1, 4001)
U = np.log(LEVELS / 2000) / np.log(2)  # from -1 to 1 in the window with these edges
EDGES = np.geomspace(1000, 4000, 5)


def widened(p, relative_error):
    return pytest.approx((p, p * relative_error * (1 + relative_error)))


def passages(ending, staying=0, weight=1):
    """In every group, `ending[τ - 1]` points end at step τ. Each stands for `weight` starts."""
    state, ending = Passages.empty(1, 1, single_times=False), np.rint(ending).astype(int)
    state.counts[:, 1 : len(ending) + 1] = weight * ending
    state.squares[:] = weight * state.counts.sum(axis=0)
    state.exits[:, 0], state.exits[:, STILL_THERE] = weight * ending.sum(), weight * staying
    return replace(state, begun=int(state.exits.sum()))


def volumes(ending, **options):
    return rt.LevelSets({"limit": len(ending)}, passages(ending, **options))


def test_the_counting_errors_of_level_sets():
    curve = volumes([25, 16, 9], staying=50)  # 400, 256 and 144 of 1600
    assert curve.departure_volume == pytest.approx((400 / 1600, 20 / 1600))
    assert curve.at(2) == widened(256 / 400, np.hypot(1 / 20, 1 / 16))
    assert curve.total(3) == pytest.approx((2, np.hypot(1 / 20, 1 / 20)))
    assert curve.volume_beyond(3) == pytest.approx((0.5, 0.5 / 40))


def test_a_heavy_point_counts_as_one_also_when_pooled():
    plain, heavy = volumes([50, 32, 18]), passages([25, 16, 9], weight=4)
    assert rt.LevelSets({"limit": 3}, heavy + heavy).at(2) == pytest.approx(plain.at(2))


@pytest.mark.parametrize(("tau", "u"), [(2000, 0), (4000, 1)])
def test_a_window_fits_a_power_law_exactly(tau, u):
    ending = 1e6 * np.exp(-2 * U)
    curve = volumes(ending)
    level, points = curve._fitted(tau, EDGES), GROUPS * ending
    assert level.samples[0] * curve.orbits == pytest.approx(points[tau - 1], rel=1e-4)
    lower, upper = points[1000:2000].sum(), points[2000:].sum()
    variance = (0.5 - u) ** 2 / lower + (0.5 + u) ** 2 / upper
    assert level.counting == pytest.approx(variance**0.5, rel=0.01) and level.systematic < 1e-4


@pytest.mark.parametrize(
    ("tau", "bend"),
    [(2000, 0.1 * U**2), (4000, 0.1 * U**2), (2000, -0.1 * (U > 0))],
    ids=["curved", "curved, at the limit", "a step"],
)
def test_the_systematic_error_is_what_the_fit_misses(tau, bend):
    ending = 1e9 * np.exp(bend) / LEVELS
    curve = volumes(ending)
    level = curve._fitted(tau, EDGES)
    miss = abs(np.log(level.samples[0] * curve.orbits / (GROUPS * ending[tau - 1])))
    assert miss > 0.03 and level.systematic == pytest.approx(miss, rel=0.05)


def test_the_error_of_p_holds_the_systematic_error():
    curve = volumes(np.where(LEVELS <= 1995, 3, 2))  # too few points for one level to show a step
    p, error = curve.at(1995)
    level = curve._level(1995)
    assert p < 0.9 and level.systematic > 0
    relative = np.linalg.norm([level.systematic, level.counting, (3 * GROUPS) ** -0.5])
    assert (p, error) == widened(p, relative)


def test_a_precise_level_beside_a_step_is_not_smoothed():
    assert volumes(np.where(LEVELS <= 1995, 100, 50)).survival(1995) == pytest.approx(1)


def test_a_window_stays_narrow_where_p_falls_fast():
    curve = volumes(1e6 * 0.9 ** LEVELS[:200])
    assert curve._narrowest_window(100, wanted_error=0)[-1] < 120


def test_half_a_window_needs_eight_points():
    for weight, resolved in (1, True), (4, False):
        state = passages(np.isin(LEVELS, [1, 1500, 3000]))
        state.squares[:] *= weight  # 16 points in each half, or 4 heavy ones
        level = rt.LevelSets({"limit": 4000}, state)._fitted(2000, EDGES)
        assert (level.samples[0] > 0) == resolved


def test_the_errors_of_an_escape_are_binomial():
    out = rt.Escape({"limit": 3}, passages([25, 16, 39], staying=20))
    assert out.at(2) == widened(0.75, (0.25 / 1200) ** 0.5)
    assert np.array(out.shares) == pytest.approx(np.array([(0.8, 0, 0.2), (0.01, 0, 0.01)]))


def test_an_unfinished_escape_claims_only_what_it_knows(tmp_path, monkeypatch):
    call = rt.StandardMap(), rt.Strip(0.1), None, 1000, 5000
    whole, advance = rt.escape(*call), FirstPassage.advance

    def once(job, state, *args):
        if state.begun:
            raise KeyboardInterrupt
        return advance(job, state, *args)

    monkeypatch.setattr(FirstPassage, "advance", once)
    with pytest.raises(KeyboardInterrupt):
        rt.escape(*call, checkpoint=tmp_path / "a.nc")
    part, under_way = rt.load(tmp_path / "a.nc"), whole.times >= 1024
    assert part.horizon == 1024 and part.at(1024) == whole.at(1024)
    assert "known only up to step 1023" in part.doubts[0]
    assert under_way.any() and np.isnan(part.times).tolist() == under_way.tolist()
    with pytest.warns(rt.RecurrenceWarning, match=f"{under_way.sum()} orbits are still there"):
        assert part.mean == np.minimum(whole.times, 1024).mean()
    with pytest.raises(ValueError, match="unfinished"):
        rt.merge(part, whole)


def replica(survival, ancestors, distinct=np.inf):
    """One that has these values from τ = 1 on."""
    made = replace(Replica.fresh(np.zeros((1, 1)), handover=1), reached=len(survival) + 1)
    known = slice(1, made.reached)
    made.counts[1] = 1
    made.survival[known], made.ancestors[known], made.distinct[known] = (
        survival,
        ancestors,
        distinct,
    )
    return made


def test_the_counting_error_of_a_tail_is_that_of_its_ancestors():
    tail = rt.Tail({}, [replica([1, 0.2, 0.1], [1000, 50, 1000])] * 4)
    assert tail.at(2) == widened(0.2, (0.8 / 200) ** 0.5)
    assert tail.at(3) == widened(0.1, (0.8 / 200) ** 0.5), "later times inherit the error"
    uneven = rt.Tail({}, [replica([1, 0.3], 10), replica([1, 0.1], 40)])
    assert uneven._counting_variance(2) == pytest.approx(0.8 * (0.75**2 / 10 + 0.25**2 / 40))


@pytest.mark.parametrize(
    ("ancestors", "distinct", "until"),
    [(12, 4, 4), ([12, 12, 11, 12], 4, 2), (12, [4, 4, 3.9, 4], 2)],
)
def test_a_tail_is_trusted_until_it_first_has_too_few_orbits(ancestors, distinct, until):
    tail = rt.Tail({}, [replica([1, 0.1, 0.09, 0.08], ancestors, distinct)] * 2)
    assert tail.reliable_until == until


def test_a_tail_ends_with_its_slowest_replica():
    assert rt.Tail({}, [replica([1, 0.5], 100), replica([1, 0.5, 0.2], 100)]).horizon == 2
