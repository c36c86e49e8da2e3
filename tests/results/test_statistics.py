"""Reference values come from scalar C programs that share no code with rtlib."""

import naive
import numpy as np
import pytest

import rtlib as rt

MAP, B, WIDE = rt.StandardMap(), rt.Strip(0.1), rt.Strip(0.3)
ROTATION = rt.Map(lambda s, p: (s[0] + p[0], s[1]), 2, 1 / 8)


def assert_near(estimate, reference, reference_error, rounding=0.0):
    allowed = 4 * np.hypot(estimate.error, reference_error) + rounding
    assert (np.abs(estimate.value - np.array(reference)) <= allowed).all(), (estimate, reference)


def half_unit(values, digits):
    return 0.5 * 10.0 ** (np.floor(np.log10(values)) + 1 - np.array(digits))


@pytest.fixture(scope="module")
def mapped():
    return rt.recurrences(MAP, B, 5e8, rt.Grid(1000), orbits=64)


def test_2d_reference_values():
    """The reference is one orbit of 4e9 steps, so its errors are ours over √2."""
    runs = rt.recurrences(MAP, [B, WIDE], 2e9, orbits=128)
    table = [
        (4.546, [0.7133, 0.3145, 0.06459, 7.14e-4, 3.41e-5, 9.9e-7], [4, 4, 4, 3, 3, 2]),
        (1.368, [0.2624, 0.00859, 3.65e-4, 4.94e-5, 8.3e-6, 2.2e-7], [4, 3, 3, 3, 2, 2]),
    ]
    for run, (mean, values, digits) in zip(runs, table, strict=True):
        found, total = run.at([2, 5, 10, 100, 1e3, 1e4]), run.total(run.horizon)
        assert_near(found, values, found.error / 2**0.5, half_unit(values, digits))
        assert_near(total, mean, total.error / 2**0.5, 5e-4)
        assert run.mean == pytest.approx(total.value, abs=1e-3)
    relative = runs[0].total(runs[0].horizon).error / 4.546
    assert runs[0].departure_rate == pytest.approx(0.1725, rel=5 * relative)


@pytest.mark.parametrize(
    ("beta", "narrow", "wide"),
    [
        (1e-3, [8.54e-4, 7.05e-5, 9.30e-6], [1.81e-4, 3.53e-5, 5.12e-6]),
        (1e-4, [7.22e-4, 4.00e-5, 3.44e-6], [5.87e-5, 1.18e-5, 1.73e-6]),
        (1e-5, [7.11e-4, 3.49e-5, 1.53e-6], [4.95e-5, 8.42e-6, 4.46e-7]),
        (1e-6, [7.10e-4, 3.40e-5, 1.08e-6], [4.89e-5, 8.17e-6, 2.22e-7]),
    ],
)
@pytest.mark.slow
def test_4d_reference_values(beta, narrow, wide):
    runs = rt.recurrences(rt.CoupledStandardMaps(beta=beta), [B, WIDE], 6.4e8, orbits=64)
    for run, values in zip(runs, (narrow, wide), strict=True):
        found = run.at([1e2, 1e3, 1e4])
        assert_near(found, values, found.error / 10, half_unit(values, 3))


@pytest.mark.slow
def test_visited_cells_and_grid_lag_sets(mapped):
    # Cells on the islands' rims are still being found at this length: there are about 2000.
    assert np.isfinite(mapped.poincare_time).sum() == pytest.approx(729_500, abs=1000)
    assert mapped.poincare_time.dims == mapped.density.dims == ("x", "y")
    assert (mapped.poincare_time.sel(x=slice(0.1, 0.9), y=slice(0, 0.1)) == 1).sum() > 79_900
    lagged = rt.recurrences(MAP, [mapped.lag_set(5), mapped.lag_set(10)], 5e8, orbits=64)
    for run, lag, gain, share in zip(lagged, (5, 10), (3.6, 10), (0.91, 0.55), strict=True):
        # The reference averages the tail and has two digits; these are at its start.
        assert run.relative_to(mapped).survival(1e3) == pytest.approx(gain, rel=0.05)
        assert run.relative_to(mapped.lagged(lag)).survival(1e3) == pytest.approx(share, rel=0.05)


def test_exact_lag_set_follows_the_formula(mapped):
    run, tau = rt.recurrences(MAP, rt.LagSet(B, 10), 2e8, seed=1), [2, 10, 100, 1000]
    assert_near(run.relative_to(mapped.lagged(10)).at(tau), 1, 0)
    assert mapped.lagged(10).survival(7) == pytest.approx(mapped.survival(17) / mapped.survival(11))


@pytest.mark.parametrize("width", [0.1, 0.3])
def test_cat_map_gives_kacs_mean(width):
    run = rt.recurrences(rt.CatMap(), rt.Strip(width), 1e8)
    total = run.total(run.horizon)
    assert_near(total, 1 / (2 * width), 0)
    assert run.mean == pytest.approx(total.value)
    assert_near(run.visit_to_visit.total(run.horizon + 1), 1 / (2 * width), 0)
    assert_near(run.kac, 1, 0)


@pytest.mark.filterwarnings("ignore:.*still correlated")
def test_kacs_check_fails_when_time_hides_in_an_open_cycle():
    x = np.r_[np.tile([0.0, 0.5], 100), np.full(900, 0.5)]
    with pytest.warns(rt.RecurrenceWarning, match="82% of the steps lie in stretches that never"):
        assert rt.recurrences_in(x, B, periodic=True).kac.value == pytest.approx(99 / 999)


@pytest.mark.filterwarnings("ignore::rtlib.RecurrenceWarning")
def test_departure_rate_with_few_cycles_an_orbit():
    ball, rate = rt.Ball((0.3, 0.4), 0.005), np.pi * 0.005**2
    run = rt.recurrences(rt.CatMap(), ball, 1e7)
    tail = rt.deep_tail(rt.CatMap(), ball, 10, steps=1e7, population=1)
    for found in run, tail:
        assert found.departure_rate == pytest.approx(rate, rel=4 / run.cycles**0.5)
    assert tail.relative_to(run).at(1) == (1, 0)


def test_estimates_are_not_joined_as_tuples():
    with pytest.raises(TypeError, match="cannot be combined"):
        rt.Estimate(1.0, 0.1) + rt.Estimate(2.0, 0.1)


def test_times_and_estimates_at_their_edges(mapped):
    assert mapped.survival(20 + 4e-15) == mapped.survival(20) > mapped.survival(20.01)
    assert 2 * mapped.at(5) == (2 * mapped.survival(5), 2 * mapped.survival_error(5))
    for misuse in (lambda: mapped.exponent(0.5, 10)), (lambda: mapped.local_slope(-5)):
        with pytest.raises(ValueError, match="τ ≥ 1|negative"):
            misuse()


def test_a_periodic_orbit_gives_whole_numbers():
    run = rt.recurrences(ROTATION, rt.Strip(0.2), 8003, starts=(0, 0))
    assert (run.mean, run.horizon, run.cycles) == (5, 5, 1000)
    assert run.survival([0, 1, 4.5, 5]).tolist() == [1, 1, 1, 1] and run.survival_error(5) == 0
    assert run.residence.horizon == 3 and run.visit_to_visit.horizon == 6


@pytest.mark.filterwarnings("ignore:.*never ended")
@pytest.mark.parametrize("seed", range(5))
def test_kaplan_meier_against_its_definition(seed):
    rng = np.random.default_rng(seed)
    closed, open_ = (rng.integers(1, 30, n).tolist() for n in (40, 25))
    pieces = [[0] + [0.5] * n + [0, np.nan] for n in closed] + [
        [0] + [0.5] * n + [np.nan] for n in open_
    ]
    run = rt.recurrences_in(np.concatenate(pieces), B, periodic=True)
    tau = range(1, max(closed) + 1)
    assert run.survival(tau) == pytest.approx([naive.kaplan_meier(closed, open_, t) for t in tau])


@pytest.mark.filterwarnings("ignore:.*never reached")
def test_censoring_keeps_short_orbits_from_bending_the_tail():
    run = rt.recurrences(rt.CatMap(), B, 40 * 50_000, orbits=50_000, starts=rt.Box((0, 1), (0, 1)))
    truth = rt.recurrences(rt.CatMap(), B, 1e8).at(20)
    assert_near(run.at(20), *truth)
    dropped = run.histogram.recurrences.sel(tau=slice(20, None)).sum() / run.cycles
    assert dropped < 0.7 * truth.value


@pytest.mark.parametrize("orbits", [1, 64])
@pytest.mark.slow
def test_errors_match_the_scatter_between_seeds(orbits):
    runs = [rt.recurrences(rt.CatMap(), B, 1e5, seed=seed, orbits=orbits) for seed in range(60)]
    for estimate in (lambda run: run.at(8)), (lambda run: run.exponent(2, 12)):
        values, errors = np.transpose([estimate(run) for run in runs])
        assert values.std(ddof=1) / np.sqrt(np.mean(errors**2)) == pytest.approx(
            1, abs=4 / 118**0.5
        )


def test_exponent_and_slope_of_a_known_power_law():
    lengths = (np.random.default_rng(0).random(200_000) ** (-1 / 1.5)).astype(int)  # P = τ^-1.5
    x = np.repeat(np.resize([0.0, 0.5], 2 * len(lengths)), np.c_[lengths**0, lengths].ravel())
    run = rt.recurrences_in(x, B, periodic=True)
    assert_near(run.exponent(3, 300), 1.5, 0)
    assert_near(run.local_slope([5, 50]), 1.5, 0)
    assert run.exponent(3, 300).error < 0.05


def test_no_number_beyond_the_horizon(mapped):
    with pytest.warns(rt.RecurrenceWarning, match="beyond the longest time"):
        p, error = mapped.at([mapped.horizon, mapped.horizon + 1])
    assert p[0] > 0 and np.isnan([p[1], error[1]]).all()
    with pytest.raises(ValueError, match="beyond the longest time"):
        mapped.exponent(1e3, 1e9)
    with pytest.raises(ValueError, match="only one group"):
        mapped.exponent(1e3, mapped.horizon)


def test_an_orbit_on_an_island_says_so():
    with pytest.warns(rt.RecurrenceWarning) as caught:
        run = rt.recurrences(MAP, B, 1e5, starts=(0.45, 0.55))
        assert np.isnan([run.mean, run.survival(1), run.departure_rate, run.kac.value]).all()
    assert "1 of 1 orbits never reached" in str(caught[0].message)
    assert "no cycle" in str(caught[1].message)


def test_a_long_run_says_so_early():
    with pytest.raises(rt.RecurrenceWarning, match="never reached"):  # warnings are errors here
        rt.recurrences(MAP, B, 1e17, starts=(0.45, 0.55))


def test_snapshots_are_of_one_orbit():
    track = rt.orbit(MAP, (0.003, 0.001), 30_000)
    found = rt.density_snapshots(MAP, (0.003, 0.001), [30_000, 100], rt.Grid(8))
    for density, n in zip(found, (30_000, 100), strict=True):
        np.testing.assert_array_equal(density, np.histogram2d(*track[:n].T, 8, [(0, 1)] * 2)[0])
