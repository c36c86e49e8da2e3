import math
from types import SimpleNamespace

import numpy as np
import pytest

import rtlib as rt
from rtlib.paper import claims, time_scale

B = rt.Strip(0.1)
CORE = rt.Box((0.48, 0.52), (0.48, 0.52), (0, 1), (0, 1))


def test_the_error_of_a_half_life_is_its_scatter():
    misses = []
    for seed in range(400):
        generator = np.random.default_rng(seed)
        times = np.where(generator.random(640) < 0.1, np.inf, generator.exponential(size=640))
        value, error = time_scale.time_when(SimpleNamespace(times=times), 0.5)
        misses.append((value - math.log(0.9 / 0.4)) / error)
    assert abs(np.mean(misses)) < 4 / 400**0.5 and abs(np.std(misses) - 1) < 4 / 800**0.5


def test_what_lies_beyond_a_run_is_unknown():
    system = rt.CoupledStandardMaps(beta=1e-2)
    out, levels = rt.escape(system, B, CORE, 100, limit=300), rt.level_sets(system, B, 300, 1e4)
    assert time_scale.time_when(out, 0.5) is time_scale.staying(out, 1e-2) is claims.UNKNOWN
    assert time_scale.volume(levels, 0.1, 1e-2, (0.01, 0.1)) is claims.UNKNOWN
    assert time_scale.limits([1e-2, 1e-5], until=10**9) == {1e-2: 5000, 1e-5: 10**9}
    with pytest.raises(ValueError, match="betas"):
        time_scale.limits([0.0], 100)


def test_the_half_life_of_a_plain_scalar_loop():
    out = rt.escape(rt.CoupledStandardMaps(beta=1e-3), B, CORE, 4000, limit=1e5)
    value, error = time_scale.time_when(out, 0.5) * 1e-6
    assert abs(value - 0.0425) < 4 * np.hypot(error, 0.0005) < 0.005


def test_a_power_has_the_error_of_its_points_or_of_their_scatter():
    betas = [1e-5, 1e-4, 1e-3]
    exact = {beta: rt.Estimate(3 / beta**2, 0.3 / beta**2) for beta in betas}
    assert time_scale.power(exact) == pytest.approx((-2, 0.1 / 2**0.5 / math.log(10)))
    bent = exact | {1e-4: exact[1e-4] * 2}
    (slope, _), covariance = np.polyfit(
        np.log(betas), np.log([v for v, _ in bent.values()]), 1, cov=True
    )
    assert time_scale.power(bent) == pytest.approx((slope, covariance[0, 0] ** 0.5))
    assert time_scale.power(exact | {1e-5: claims.UNKNOWN}) is claims.UNKNOWN


def test_values_that_disagree_widen_their_common_error():
    assert time_scale.common_value([rt.Estimate(1, 0.2)] * 4) == pytest.approx((1, 0.1))
    apart = [rt.Estimate(1, 0.01), rt.Estimate(2, 0.01)]
    assert time_scale.common_value(apart) == pytest.approx((1.5, 0.5))
    assert time_scale.ratio(rt.Estimate(2, 0.06), rt.Estimate(1, 0.04)) == pytest.approx((2, 0.1))


def test_scaled_volumes_are_counts_of_escape_times():
    system = rt.CoupledStandardMaps(beta=3e-3)
    rows = time_scale.scaled_volumes(rt.level_sets(system, B, 12_000, 2e4), 0.1, 3e-3)
    times = rt.escape(system, B, orbits=2e4, limit=12_000).times
    row = next(row for row in rows if 0.01 < row.scaled_tau < 0.02)
    count = ((times > 1111) & (times <= 2394)).sum()
    assert row.volume == pytest.approx(0.16 * count / (times == 1).sum() / math.log(10 ** (1 / 3)))
    assert rows[-1].scaled_tau == pytest.approx(10 ** (-3.5 / 3))


def test_white_noise_has_the_power_one_and_a_rotation_has_a_line():
    white = time_scale.spectrum(np.random.default_rng(0).random(2**20))
    assert np.abs(white.power - 1).max() < 5 * (2 * 512 / 2**20) ** 0.5
    turning = time_scale.spectrum(np.arange(2**14) * 0.375)
    assert turning.frequency[turning.power.argmax()] == 0.375 and turning.mean_at([0.2]) < 1e-6


def test_an_islands_frequencies_end_at_that_of_its_centre():
    at_centre = math.acos(1 - math.pi * 0.6) / (2 * math.pi)
    assert at_centre - 0.002 < time_scale.island_frequencies(0.6, seed=0).max() < at_centre
