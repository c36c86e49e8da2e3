"""The three times and the period-3 chains, against exact values and plain loops."""

import math

import numpy as np
import pandas
import pytest

import rtlib as rt
from rtlib.paper import chains, claims, sampling, three_times, time_scale


def test_a_crossing_is_the_last_one_and_is_unknown_if_the_curve_stays_above():
    curve = np.array([[4.0, 0, 3, 1, 0]])
    assert claims.crossing(range(5), curve, 2) == (2.5, 0)
    assert math.isnan(claims.crossing(range(3), curve[:, :3], 2).value)
    assert math.isnan(claims.crossing(range(5), curve, 5).value)


def test_the_set_time_and_the_fall_time_of_known_curves():
    tau = np.geomspace(10, 1e7, 601)
    ratios = pandas.DataFrame({"tau": tau, "P": 1.5 * (1 + 1e3 / tau), "error": 0.015})
    value, error = three_times.set_time(ratios, seed=0)
    assert value == pytest.approx(1e4, rel=0.02)
    assert error == pytest.approx(1e3, rel=0.15)  # 0.01 of the 0.1
    ratios.loc[tau > 1e6, "error"] = 1.5  # where few cycles are left, nothing is judged
    assert three_times.set_time(ratios, seed=0) == (value, error)
    ratios.loc[tau > 5e3, "error"] = 1.5
    assert math.isnan(three_times.set_time(ratios, seed=0).value)

    scaled = np.geomspace(1e-4, 0.5, 600)
    volume = np.where(scaled < 1e-3, 9, 1) / (1 + (scaled / 0.1) ** 4)  # the sea's is no peak
    volumes = pandas.DataFrame({"scaled_tau": scaled, "volume": volume, "error": 0})
    assert three_times.fall_time(volumes, 1e-2, seed=0).value == pytest.approx(1e3, rel=1e-3)


def test_the_fill_time_is_that_of_a_plain_loop():
    system, wanted = rt.CatMap(), np.random.default_rng(0).random((20, 20)) < 0.5
    starts = rt.recurrences(system, rt.Strip(0.1), 1e5, orbits=32)._tally.orbits.start
    times = []
    for start in starts:
        cells = (rt.orbit(system, start, 5000) * 20).astype(int) @ (20, 1)
        seen, first_visits = np.unique(cells, return_index=True)
        needed = math.ceil(0.9 * wanted.sum())
        times.append(np.sort(first_visits[wanted.ravel()[seen]])[needed - 1] + 1)
    plain = time_scale.quantile(np.array(times), 0.5).value
    assert plain <= three_times.fill_time(system, wanted, 32, 5000, seed=0).value <= plain + 10


def test_without_coupling_the_islands_are_never_filled():
    islands = sampling.in_islands(0.65, rt.Grid(100))
    assert math.isnan(three_times.fill_time(rt.StandardMap(), islands, 32, 2e5, seed=0).value)


def test_the_chains_have_period_three_and_the_area_that_the_island_finder_gives():
    grid = rt.Grid(500)
    for centres in chains.CENTRES:
        np.testing.assert_allclose(rt.iterate(rt.StandardMap(), centres, 3), centres, atol=1e-3)
    first, second = (chains.cells_of(centres, grid) for centres in chains.CENTRES)
    assert not (first & second).any()
    assert first.sum() == pytest.approx(3 * 1.19e-4 * grid.size, abs=3 * first.sum() ** 0.5)

    seen = chains.seen_by_wide_strip(chains.CENTRES[0][0], 30)  # x = 0.5, 0.71, 0.29, 0.5, ...
    assert list(seen.values()) == pytest.approx([2 / 3, 2 / 30, 1 / 30])
