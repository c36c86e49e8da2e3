"""Each part of an error, on data that are made so that it has an exact value.

In a sampled run the scatter and the counting error are alike, so each hides the loss of the other.
"""

import naive
import numpy as np
import pytest
from scipy import stats

import rtlib as rt
from rtlib.results import bins
from rtlib.results.estimate import samples_of_mean, single
from rtlib.results.survival import Curve

B = rt.Box((0, 0.1))
TAU = np.arange(1, 31)
P, VARIANCE = 0.9 ** (TAU - 1), 1e-5 * (TAU**2 - 1)  # of ln P
COVARIANCE = np.minimum.outer(VARIANCE, VARIANCE)  # ln P is a sum of independent drops


def student(groups):
    return stats.t.ppf(stats.norm.cdf(2), groups - 1) / 2


def widened(p, relative_error):
    return pytest.approx((p, p * relative_error * (1 + relative_error)))


def agreeing(groups=4, counting=VARIANCE, trusted=np.inf):
    """A curve whose groups do not scatter at all."""
    return rt.Survival(Curve(TAU, np.tile(P, (groups + 1, 1)), counting, trusted))


def orbit(*lengths, stay=1):
    """A visit of `stay` steps before, between and after cycles of these lengths."""
    return np.concatenate([[0.0] * stay + [0.5] * n for n in (*lengths, 0)])[:, None]


def test_the_jackknife_of_a_mean_is_its_standard_error():
    values = np.array([1.0, 4, 2, 8, 5, 7])
    means, error = samples_of_mean(values), stats.sem(values)
    assert single(means) == pytest.approx((4.5, student(6) * error))
    assert single(means, least=2 * error).error == pytest.approx(2 * error)
    assert single(means, 0.6 * error).error == pytest.approx(
        error * np.hypot(0.6, 0.8 * student(6))
    )
    assert -2 * rt.Estimate(1, 0.25) == (-2, 0.5)


def test_groups_that_agree_leave_the_error_of_counting():
    curve = agreeing()
    assert curve.at(20) == widened(P[19], VARIANCE[19] ** 0.5)
    assert curve.total(30) == pytest.approx((P.sum(), (P @ COVARIANCE @ P) ** 0.5))
    weights = np.linalg.pinv(np.vander(TAU, 2))[0]
    error = (weights @ COVARIANCE @ weights) ** 0.5
    assert curve.rate(1, 30) == pytest.approx((-np.log(0.9), error))
    slope = np.array([np.log(P[4] / P[19]), (VARIANCE[19] - VARIANCE[4]) ** 0.5]) / np.log(4)
    assert curve.local_slope(10, decades=np.log10(4)) == pytest.approx(slope)
    assert curve.lagged(5).at(11) == widened(P[10], (VARIANCE[15] - VARIANCE[5]) ** 0.5)


def test_a_ratio_of_independent_curves_has_the_errors_of_both():
    ratio = agreeing(4).relative_to(agreeing(6, 3 * VARIANCE))
    assert ratio.at(20) == widened(1, 2 * VARIANCE[19] ** 0.5)
    scattered = rt.Survival(Curve(TAU, np.outer([1, *[0.999, 1.001] * 8], P)))
    ratio = agreeing(2, None).relative_to(scattered)
    assert ratio.at(20).error == pytest.approx(scattered.at(20).error / P[19], rel=0.02)


def test_the_reliable_part_ends_at_its_first_fault():
    assert agreeing().reliable_until == 30
    for error, until in (0.36, 30), (0.37, 9):  # s (1 + s) passes a half between these
        assert agreeing(counting=(TAU == 10) * error**2).reliable_until == until
    short = agreeing(trusted=20)
    assert (short.reliable_until, short.lagged(5).reliable_until) == (20, 15)
    assert short.relative_to(agreeing()).reliable_until == 20
    assert agreeing().relative_to(short).reliable_until == 20


def test_what_a_curve_cannot_give_is_refused():
    with pytest.raises(ValueError, match="τ = 31 is beyond"):
        agreeing().lagged(30)
    with pytest.raises(ValueError, match="fewer than two whole times"):
        agreeing().rate(5, 5.2)
    one_group = rt.Survival(Curve(TAU, np.array([P, P, P * (TAU < 20)])))
    with pytest.warns(rt.RecurrenceWarning, match="rests on one group"):
        slopes = one_group.local_slope([5, 15])
    assert np.isnan(slopes).tolist() == [[False, True]] * 2


def test_the_error_inside_a_wide_bin_covers_a_cliff_anywhere_in_it():
    samples = np.tile([1, 1, 0.5, 0.5], (3, 1))
    p, error = rt.Survival(Curve(np.array([1, 101, 201, 301]), samples)).at(151)
    assert (p, error) == widened(0.75, 0.25 / 0.75)


def test_without_censoring_the_counting_error_is_binomial():
    run = rt.recurrences_in([orbit(1, 1, 2, 3, 5, stay=3)] * 16, B)
    assert run.at(3) == widened(32 / 80, (1 / 32 - 1 / 80) ** 0.5)
    # Of 17 steps in the set that have an outcome, 5 leave it, and 2 of those for 3 steps or more.
    assert run.visit_to_visit.at(4) == widened(2 / 17, (1 / 32 - 1 / (16 * 17)) ** 0.5)


def test_open_cycles_in_a_wide_bin_are_at_risk_for_half_of_it():
    closed, open_ = [*range(8192, 8256), *[9000] * 1000], [*range(8192, 8256)] * 10
    counts = (np.bincount(bins.bin_of(each), minlength=len(bins.TAU)) for each in (closed, open_))
    found = bins.kaplan_meier(*counts)[bins.bin_of(8256)]
    # The hazard in the bin is 0.05, and the rule is right to first order in it.
    assert found == pytest.approx(naive.kaplan_meier(closed, open_, 8256 + 1), abs=0.05**2)


@pytest.mark.parametrize("orbits", [8, 16])
def test_orbits_that_differ_give_the_error_of_their_scatter(orbits):
    run = rt.recurrences_in([orbit(*[2] * 100), orbit(*[2, 1] * 50)] * (orbits // 2), B)
    # Half of the orbits have P(2) = 1, and half have 0.5.
    scatter, counting = 0.25**2 / (orbits - 1), 0.75 * 0.25 / (100 * orbits)
    error = (counting + student(orbits) ** 2 * (scatter - counting)) ** 0.5
    assert run.at(2) == widened(0.75, error / 0.75)


def test_the_scatter_of_too_few_orbits_is_not_used():
    same, unlike = [orbit(*[1, 3] * 100)] * 4, [orbit(*[1] * 200), orbit(*[3] * 200)] * 2
    short = [orbit(1)] * 3  # so that there are too many orbits for blocks
    with pytest.warns(rt.RecurrenceWarning, match="assume that cycles are independent"):
        assert rt.recurrences_in(same + short, B).at(2) == rt.recurrences_in(unlike + short, B).at(
            2
        )


def test_an_orbit_that_never_leaves_counts_among_the_visits():
    run = rt.recurrences_in([orbit(*[3] * 10)] * 8 + [orbit(stay=21)], B)
    assert run.visit_to_visit.survival(2) == pytest.approx(80 / 100)


def test_the_mean_is_exact_in_wide_bins():
    assert rt.recurrences_in(orbit(2, 8192, 20_001), B).mean == pytest.approx(28_195 / 3)


def test_open_cycles_add_to_the_error_of_kacs_check():
    run = rt.recurrences_in([np.vstack([orbit(*[3] * 10), 0.5])] * 16, B)
    assert run.kac == pytest.approx((1, 1 / 10))
