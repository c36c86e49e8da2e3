import math
import warnings
from functools import partial
from types import SimpleNamespace

import numpy as np
import pytest
from curves import known

import rtlib as rt
from rtlib.paper import claims, sampling, tails

B = rt.Strip(0.1)
STRONG = rt.CoupledStandardMaps(beta=3e-3)


@pytest.fixture(scope="module")
def volumes():
    return rt.level_sets(STRONG, B, limit=1e5, points=1e5)


@pytest.fixture(scope="module")
def split():
    return rt.deep_tail(STRONG, B, 1e4, steps=1e8, population=4, starts=sampling.EVERYWHERE)


def test_sizes_are_one_for_all_or_one_for_each():
    assert sampling.for_each([1, 2], "points", [100]) == {1: 100, 2: 100}
    assert sampling.for_each([1, 2], "points", [100, 200]) == {1: 100, 2: 200}
    for wrong in [100, 200, 300], [100, 0]:
        with pytest.raises(ValueError, match="points"):
            sampling.for_each([1, 2], "points", wrong)


def test_a_curve_ends_before_its_first_large_error():
    wobble = np.where(np.arange(1, 10_001) // 100 == 5, 0.04, 0.001)  # from τ = 500 to 599
    curve = known(lambda tau: 1 / tau, 10_000, wobble)
    assert 0.3 < curve.at(550).error * 550 < 0.5 and tails.reach(curve) == 447


def test_splitting_stops_with_the_stage_in_which_it_fails():
    goals = []

    def split_until(goal):
        goals.append(goal)
        warnings.warn("another doubt", rt.RecurrenceWarning, stacklevel=1)
        return SimpleNamespace(reliable_until=5e6)

    with pytest.warns(rt.RecurrenceWarning, match="another doubt"):
        tails.while_reliable(split_until, 10**9)
    assert goals == [10**6, 3_162_278, 10**7]


def test_a_collapse_ends_a_curve_without_a_warning():
    split_until = partial(rt.deep_tail, rt.StandardMap(), B, steps=1e7, population=1, replicas=2)
    tail = tails.while_reliable(split_until, 10**9)
    assert tails.reach(tail) < 10**6 <= tail.horizon < 2e6 and "collapsed" in tail.doubts[0]


def test_level_sets_take_over_where_splitting_ends(split, volumes):
    points = tails.points(split, volumes, 10**5)
    counted = [point for point in points if point.method == "level sets"]
    assert [(point.first, point.last) for point in counted] == [(10_001, 31_623), (31_624, 10**5)]
    assert points[-3][:3] == pytest.approx((10**4, *split.at(1e4)))

    times = rt.escape(STRONG, B, orbits=1e5, limit=1e5).times
    count = ((times > 31_623) & (times <= 1e5)).sum()
    assert pytest.approx(count / (times == 1).sum() / 68_377) == counted[1].P
    assert counted[1].error > counted[1].P / count**0.5
    assert 1 / counted[1].tau == pytest.approx(np.mean(1 / np.arange(31_624, 100_001)), rel=1e-4)


def test_the_methods_agree_and_a_wrong_curve_would_show(split, volumes):
    rows = tails.compare(split, volumes, volumes, 10**5)
    assert [(row.first, row.last) for row in rows] == [(101, 1000), (1001, 10_000)]
    assert all(abs(row.sigmas) < 4 for row in rows)
    wrong = known(lambda tau: 1.3 * split.survival(tau), 10_000, wobble=0.001)
    assert [row.sigmas < -4 for row in tails.compare(wrong, volumes, volumes, 10**5)] == [True] * 2


def test_kacs_sum_is_that_of_p(split, volumes):
    by_volume, summed = tails.kac_sum(volumes, 0.1, 1000), split.total(1000)
    assert abs(by_volume.value - summed.value) < 4 * np.hypot(by_volume.error, summed.error) < 0.1
    assert tails.kac_sum(volumes, 0.1, 10**6) is claims.UNKNOWN


@pytest.mark.parametrize("gamma", [0.8, 0.9])
def test_the_latest_end_against_a_plain_sum(gamma):
    end = tails.latest_end(1000, 1e-4, 0.4, gamma)
    assert (1e-4 * (np.arange(1000, end) / 1000) ** -gamma).sum() == pytest.approx(0.4, rel=1e-3)
    assert tails.latest_end(1000, 1e-4, -1, gamma) == 1000
    assert tails.latest_end(1000, 0, 1, gamma) == math.inf


def test_kacs_bound(volumes):
    tail = known(lambda tau: tau**-2.0, 1000, wobble=0.01)
    bound = tails.kac_bound(3e-3, 0.1, tail, volumes, until=10**5)
    assert (bound.start, bound.gamma, bound.cap) == (1000, 0.9, 5)
    assert bound.sum == pytest.approx(5 - volumes.volume_beyond(1e5).value / 0.16)
    room = volumes.volume_beyond(1000).value / 0.16
    assert bound.latest_end == pytest.approx(tails.latest_end(1000, 1e-6, room, 0.9))
    assert bound.cautious_end > bound.latest_end
