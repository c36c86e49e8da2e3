import math

import numpy as np
import pytest

import rtlib as rt
from rtlib.paper import claims
from rtlib.results.survival import Curve

MAP, B = rt.StandardMap(), rt.Strip(0.1)


def known(p, longest, wobble=0.0):
    """A curve with the values p(τ), and the relative error `wobble`."""
    tau = np.arange(1, longest + 1)
    return rt.Survival(Curve(tau, np.outer([1, 1 + wobble, 1 - wobble], p(tau))))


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


@pytest.mark.parametrize("gamma", [0.8, 0.9])
def test_the_latest_end_against_a_plain_sum(gamma):
    end = claims.latest_end(1000, 1e-4, 0.4, gamma)
    assert (1e-4 * (np.arange(1000, end) / 1000) ** -gamma).sum() == pytest.approx(0.4, rel=1e-3)
    assert claims.latest_end(1000, 1e-4, -1, gamma) == 1000
    assert claims.latest_end(1000, 0, 1, gamma) == math.inf


def test_kacs_bound():
    tail = known(lambda tau: tau**-2.0, 1000, wobble=0.01)
    bound = claims.kac_bound(1e-4, 0.1, tail, until=10**9)
    assert (bound.start, bound.gamma, bound.cap) == (1000, 0.9, 5)
    assert bound.sum == pytest.approx(np.pi**2 / 6 - 1e-3, abs=1e-5)
    assert (
        bound.cautious_end > bound.latest_end == claims.latest_end(1000, 1e-6, 5 - bound.sum, 0.9)
    )


def test_the_threshold_interpolates_in_the_logarithm():
    def tails(*sums):
        curves = [known(lambda tau, total=total: 0 * tau + total / 10, 10) for total in sums]
        return dict(zip([1e-5, 1e-4, 1e-3], curves, strict=True))

    assert claims.threshold(tails(4, 4.25, 4.75), 4, 5, 10, 0) == pytest.approx((-3.5, 12**-0.5))
    assert claims.threshold(tails(4, 4.1, 4.2), 4, 5, 10, 0).value == -2
    assert claims.threshold(tails(4, 4.25, 4.75), 4, 5, 11, 0) is claims.UNKNOWN


def test_comparing_two_methods():
    direct, tail = known(lambda tau: 1 / tau, 20_000, 0.03), known(lambda tau: 1.1 / tau, 10**5)
    rows = claims.compare(1e-4, 0.1, direct, tail)
    assert [row.tau for row in rows] == [1000, 10_000]
    assert (rows[0].ratio, rows[0].sigmas) == pytest.approx((1.1, 1e-4 / direct.at(1000).error))


def test_volumes_and_areas(example_results):
    run, exact = example_results["run"], rt.poincare_time(MAP, B, rt.Grid(400), 100)
    ratios = claims.departure_over_arrival(MAP, rt.Ball((0.3, 0.4), 0.2), 0)
    for ratio in ratios, claims.areas_over_survival(exact, run, 10):
        assert abs(ratio.value - 1) < 4 * ratio.error < 0.15
    octave = claims.octaves(exact, run, 5)[-1]
    assert (octave.first, octave.last, octave.pixels) == (16, 31, exact.isin(range(16, 32)).sum())
    assert abs(octave.areas.value - octave.direct) < 4 * octave.areas.error
