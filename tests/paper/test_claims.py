import math

import numpy as np
import pytest
from curves import known

import rtlib as rt
from rtlib.paper import claims

MAP, B = rt.StandardMap(), rt.Strip(0.1)


@pytest.mark.parametrize(
    ("value", "error", "verdict"),
    [
        (1.0, 0.049, "agrees"),
        (1.0, 0.051, "not resolved"),
        (1.2, 0.051, "not resolved"),
        (1.2, 0.049, "disagrees"),
        (0.8, 0.049, "disagrees"),
        (math.nan, math.nan, "not resolved"),
    ],
)
def test_the_rule(value, error, verdict):
    ledger = claims.Ledger()
    ledger.check("claim", "quantity", (0.9, 1.1), rt.Estimate(value, error))
    assert ledger[0].verdict == verdict


def test_what_a_run_cannot_resolve_is_unknown():
    curve = known(lambda tau: tau**-1.5, 1000)
    assert claims.exponent(curve, 10, 1000).value == pytest.approx(1.5)
    assert claims.at(curve, 1001) is claims.exponent(curve, 10, 1001) is claims.UNKNOWN


def test_the_threshold_interpolates_in_the_logarithm():
    def threshold(*sums):
        exact = [rt.Estimate(total, 0) for total in sums]
        return claims.threshold(dict(zip([1e-5, 1e-4, 1e-3], exact, strict=True)), 4, 5, seed=0)

    assert threshold(4, 4.25, 4.75) == pytest.approx((-3.5, 12**-0.5))
    assert threshold(4, 4.1, 4.2).value == -2
    assert threshold(4, math.nan, 4.75) is claims.UNKNOWN


def test_the_average_over_maps():
    kicks = claims.spread_over(0.35, 0.62, 48)
    assert kicks[:16] == claims.spread_over(0.35, 0.62, 16)
    assert np.diff(sorted([0.35, *kicks, 0.62])).max() < 2 * 0.27 / 48

    fit = claims.fit_of(0.5, known(lambda tau: np.minimum(1 / tau, 1e4 / tau**2), 10**5), 10**5)
    assert (fit.exponent, fit.earlier_exponent) == pytest.approx((1.5, 1))

    values = np.random.default_rng(0).normal(1.6, 0.2, 48)
    mean, error = claims.average(values)
    assert mean == pytest.approx(values.mean())
    assert 1 < error / (values.std(ddof=1) / 48**0.5) < 1.03  # Student's factor


def test_volumes_and_areas(example_results):
    run, exact = example_results["run"], rt.poincare_time(MAP, B, rt.Grid(400), 100)
    ratios = claims.departure_over_arrival(MAP, rt.Ball((0.3, 0.4), 0.2), 0)
    for ratio in ratios, claims.areas_over_survival(exact, run, 10):
        assert abs(ratio.value - 1) < 4 * ratio.error < 0.15
    octave = claims.octaves(exact, run, 5)[-1]
    assert (octave.first, octave.last, octave.pixels) == (16, 31, exact.isin(range(16, 32)).sum())
    assert abs(octave.areas.value - octave.direct) < 4 * octave.areas.error
