"""Numbers that other people have published, or that are known exactly."""

import numpy as np
import pytest
from traps import PIKOVSKY, pikovsky_survival

import rtlib as rt
from rtlib.paper import claims, tails

PIKOVSKY_EXACTLY = {10: 0.07717483, 100: 1.412491e-3, 10**6: 1.59995e-11}


def test_the_example_in_the_manual_of_pynamicalsys():
    box = rt.Box((0.19, 0.21), (0.01, 0.03))
    visits = rt.recurrences(rt.ChirikovMap(1.5), box, 1e9, starts=box).visit_to_visit
    mean, error = visits.total(visits.horizon)
    assert abs(mean - 1781.05) < 4 * error < 30
    assert visits.survival(7) == 1 > visits.survival(8)


@pytest.mark.slow
def test_pikovskys_recursion_and_its_first_values():
    exact = list(PIKOVSKY_EXACTLY.values())
    np.testing.assert_allclose(pikovsky_survival(list(PIKOVSKY_EXACTLY)), exact, rtol=4e-6)
    p, error = rt.level_sets(*PIKOVSKY, limit=1000, points=4e6).at([10, 100])
    assert (abs(p - exact[:2]) < 4 * error).all() and (error < 0.03 * p).all()


@pytest.mark.parametrize(("window", "precision"), [(1024, 4e-9), (4096, 2e-12)])
def test_the_precision_of_weighted_rotation_numbers(window, precision):
    starts = np.column_stack([np.linspace(0.51, 0.56, 32), np.full(32, 0.5)])
    regular = rt.Cycles(rt.StandardMap(0.6), starts, np.full(32, 2**16 + 1))
    exact, table = regular.frequencies(2**16).nu1.to_numpy(), regular.frequencies(window)
    assert np.median(abs(table.nu1 - exact[table.cycle])) < precision


@pytest.mark.slow
def test_pikovskys_tail_at_a_million():
    p, error = rt.level_sets(*PIKOVSKY, limit=2e6, points=1e8).at(1e6)
    assert abs(p - PIKOVSKY_EXACTLY[10**6]) < 4 * error < 0.5 * p


@pytest.mark.slow
@pytest.mark.filterwarnings(f"ignore:{tails.COLLAPSED}")
def test_the_mean_exponent_of_alus_fishman_and_meiss():
    sizes = {"replicas": 2, "population": 64, "steps": 1e9}
    fits = [
        rt.deep_tail(rt.StandardMap(K), rt.Strip(0.1), 1e7, seed, **sizes).survival([1e3, 1e7])
        for seed, K in enumerate(claims.spread_over(0.35, 0.62, 16))
    ]
    gamma, error = claims.average([np.log10(first / last) / 4 for first, last in fits])
    assert abs(gamma - 1.57) < 4 * error < 0.3
