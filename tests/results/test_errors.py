"""The stated errors against exact tails. benchmarks/calibration.py does this at length."""

import operator

import numpy as np
import pytest
import traps

import rtlib as rt

pytestmark = pytest.mark.filterwarnings("ignore:.*volume")


def assert_covers(misses):
    """The share within two errors is 95 %, or more, give or take three of its own errors."""
    assert np.mean(np.less_equal(misses, 2)) > 0.954 - 3 * (0.044 / len(misses)) ** 0.5
    assert max(misses) < 4 and np.mean(np.square(misses)) > 0.35


@pytest.mark.slow
def test_an_error_is_never_below_that_of_counting():
    misses = []
    for seed in range(100):
        starts = np.random.default_rng(seed).random((32, 3)) * (0, 1, 1)
        run = rt.recurrences(*traps.LADDER, 1e6, starts=starts)
        p, events = run.at(300), run.histogram.recurrences.sel(tau=slice(300, None)).sum().item()
        assert 50 < events < 500 and p.error > 0.95 * p.value / events**0.5
        misses.append(abs(p.value - traps.ladder_survival(300)) / p.error)
    assert_covers(misses)


@pytest.mark.filterwarnings("ignore::rtlib.RecurrenceWarning")
@pytest.mark.slow
def test_splitting_covers_the_truth_as_far_as_it_claims():
    sizes = {"replicas": 6, "population": 1, "steps": 1e7, "starts": traps.LADDER_STARTS}
    tails = [rt.deep_tail(*traps.LADDER, 3000, seed, **sizes) for seed in range(40)]
    found = [tail.at(3000) for tail in tails if not tail.doubts]
    assert len(found) > 20
    assert_covers([abs(p - traps.ladder_survival(3000)) / error for p, error in found])


def test_too_few_ancestors_end_the_reliable_part(tmp_path):
    with pytest.warns(rt.RecurrenceWarning, match="too few ancestors"):
        tail = rt.deep_tail(*traps.GOLDEN, 2e6, replicas=6, population=1, steps=5e7)
    tail.save(tmp_path / "tail.nc")
    for curve in tail, rt.load(tmp_path / "tail.nc"), tail.lagged(5), tail.relative_to(tail):
        assert 1e4 < curve.reliable_until < 1e6
    assert f"τ = {tail.reliable_until:.3g}" in tail.doubts[0]


@pytest.mark.slow
def test_the_counting_error_of_a_fit_against_repeated_samples():
    def run(seed):
        lengths = np.random.default_rng(seed).geometric(0.1, 300)
        x = np.repeat(np.resize([0.0, 0.5], 600), np.c_[lengths**0, lengths].ravel())
        return rt.recurrences_in(np.append(x, 0), rt.Box((0, 0.1)))

    runs, tau = [run(seed) for seed in range(200)], np.array([3.0, 10, 20])
    for weights in np.array([1.0, 0, -1]), np.array([1.0, 2, 3]):
        scatter = np.std([np.log(each.survival(tau)) @ weights for each in runs], ddof=1)
        stated = np.mean([each._counting_error(tau, weights) for each in runs])
        assert stated / scatter == pytest.approx(1, abs=4 / 398**0.5)


@pytest.mark.filterwarnings("ignore::rtlib.RecurrenceWarning")
def test_a_ratio_of_curves_that_count_the_same_few_cycles():
    def ratio(steps, seed):
        sets = [rt.Strip(0.1), rt.Strip(0.11)]
        narrow, wide = rt.recurrences(rt.StandardMap(), sets, steps, seed=seed, orbits=32)
        return wide.relative_to(narrow).at(100)

    right = ratio(2e8, 999)
    values, errors = np.transpose([ratio(2e5, seed) for seed in range(30)])
    assert (abs(values - right.value) < 4 * np.hypot(errors, right.error)).all()
    assert np.median(errors) < 0.15  # each curve alone is uncertain by over 0.2


def test_a_fit_beyond_the_reliable_part_gets_a_warning():
    run = rt.recurrences(rt.StandardMap(), rt.Strip(0.1), 1e6, orbits=16)
    for fit in run.exponent, run.rate:
        assert fit(10, run.reliable_until).value > 0
        with pytest.warns(rt.RecurrenceWarning, match="reliable only up to"):
            fit(10, run.reliable_until + 1)


def test_arithmetic_with_plain_numbers():
    x = rt.Estimate(4.0, 0.5)
    for found, right in [
        *((x + 1, (5, 0.5)), (1 + x, (5, 0.5)), (x - 1, (3, 0.5)), (np.float64(1) - x, (-3, 0.5))),
        *((-x, (-4, 0.5)), (x / -2, (-2, 0.25)), (8 / x, (2, 0.25)), (x**0.5, (2, 0.125))),
    ]:
        assert isinstance(found, rt.Estimate) and found == right
    assert np.sqrt(x) == (2, 0.125) and np.log(x) == (np.log(4), 0.125) and np.isfinite(x).all()
    assert np.log10(x) == pytest.approx((np.log10(4), 0.125 / np.log(10)))
    assert x + (1,) == (4, 0.5, 1) and (1,) + x == (1, 4, 0.5)
    for combine in operator.add, operator.sub, operator.mul, operator.truediv:
        with pytest.raises(TypeError, match="correlated"):
            combine(x, x)
