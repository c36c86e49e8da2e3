import naive
import numpy as np
import pytest
from traps import PIKOVSKY, pikovsky_survival

import rtlib as rt

B = rt.Strip(0.1)


def assert_honest(misses, least):
    assert np.mean(np.abs(misses) <= 2) > 0.93 and np.abs(misses).max() < 4.5
    assert np.mean(np.square(misses)) > least, "the errors are far too large"


@pytest.mark.slow
def test_errors_cover_pikovskys_exact_tail():
    tau, misses = [2, 10, 30, 100, 300, 1000, 3000, 10_000], []
    for seed in range(40):
        p, error = rt.level_sets(*PIKOVSKY, limit=1e4, points=1e6, seed=seed).at(tau)
        misses.append((p - pikovsky_survival(tau)) / error)
    assert_honest(misses, 0.5)
    assert np.abs(np.mean(misses, axis=0)).max() < 4 / 40**0.5


@pytest.mark.slow
def test_errors_cover_an_exponential_tail_which_no_window_fits():
    shift, misses = rt.Map(lambda x: x + np.random.rand(), 1), []
    for seed in range(40):
        curve = rt.level_sets(shift, rt.Box((0, 0.05)), limit=1000, points=2e5, seed=seed)
        tau = np.rint(np.linspace(2, curve.horizon, 10))
        p, error = curve.at(tau)
        misses.append((p - 0.95 ** (tau - 1)) / error)
    assert_honest(misses, 0.3)


def test_sums_and_volumes_are_those_of_the_escape_times():
    curve = rt.level_sets(rt.StandardMap(), B, limit=3000, points=1e5, seed=3)
    times = rt.escape(rt.StandardMap(), B, orbits=1e5, limit=3000, seed=3).times
    assert curve.departure_volume.value == pytest.approx((times == 1).mean())
    assert curve.survival(5) == pytest.approx((times == 5).sum() / (times == 1).sum())
    for t in 1, 77, 3000:
        assert curve.volume_beyond(t).value == pytest.approx((times > t).mean())
        assert curve.total(t).value == pytest.approx(
            ((times >= 1) & (times <= t)).sum() / (times == 1).sum()
        )
    between = ((times >= 78) & (times <= 3000)).sum() / (times == 1).sum()
    assert curve.total(3000, since=78).value == pytest.approx(between)
    with pytest.raises(ValueError, match="since"):
        curve.total(77, since=78)
    with pytest.raises(ValueError, match="beyond the limit"):
        curve.total(3001)


@pytest.mark.slow
def test_thinning_saves_steps_and_adds_no_bias(tmp_path):
    options = {"limit": 1e5, "points": 2e5}
    curve = rt.level_sets(rt.StandardMap(), B, **options, checkpoint=tmp_path / "a.nc")
    every = rt.escape(rt.StandardMap(), B, orbits=2e5, limit=1e5)
    assert curve.parameters["thinning"] and curve.steps < every.steps / 3
    beyond = curve.volume_beyond(1e5)
    assert abs(beyond.value - every.survival(1e5 + 1)) < 4 * beyond.error < 0.003
    p = curve.at(1e4)
    assert abs(p.value - 9.9e-7) < 4 * p.error < 0.6 * 9.9e-7
    assert naive.same_bits(
        rt.load(tmp_path / "a.nc"), rt.level_sets(rt.StandardMap(), B, **options, workers=1)
    )
    assert rt.merge(curve, rt.level_sets(rt.StandardMap(), B, 1e5, 1e3, seed=1)).orbits == 201_000


def test_a_window_without_points_has_the_error_of_one():
    curve = rt.level_sets(rt.CatMap(), B, limit=1000, points=1e4)
    one_point = 1 / (1e4 * curve.departure_volume.value)
    assert curve.total(1000, since=500) == pytest.approx((0, one_point))


def test_late_thinning_leaves_alone_what_ends_before_it():
    system, options = rt.CoupledStandardMaps(beta=1e-3), {"limit": 4e6, "points": 1e4}
    every = rt.level_sets(system, B, **options)
    thinned = rt.level_sets(system, B, **options, thin_from=2e5)
    assert not every.parameters["thinning"] and thinned.steps < 0.7 * every.steps
    assert thinned.total(2e5) == every.total(2e5)
    beyond = every.volume_beyond(4e6)
    assert abs(thinned.volume_beyond(4e6).value - beyond.value) < beyond.error
    with pytest.raises(ValueError, match="thin_from"):
        rt.level_sets(system, B, thin_from=100)
    with pytest.raises(ValueError, match="no regular orbits"):
        rt.level_sets(rt.Map(lambda x: x + np.random.rand(), 1), B, thin_from=1e4)


@pytest.mark.slow
def test_errors_cover_a_thinned_volume():
    # Orbits that stick look regular, so here heavy points do end. The truth has no thinning.
    truth = rt.escape(rt.StandardMap(), B, orbits=2e6, limit=3e4, seed=100).at(3e4 + 1)
    misses = []
    for seed in range(40):
        beyond = rt.level_sets(rt.StandardMap(), B, 3e4, 2e4, seed).volume_beyond(3e4)
        misses.append((beyond.value - truth.value) / np.hypot(beyond.error, truth.error))
    assert_honest(misses, 0.4)


def test_the_4d_reference_volumes():
    curve = rt.level_sets(rt.CoupledStandardMaps(beta=1e-3), B, limit=2e5, points=1e5)
    inside = curve.volume_beyond(5e4).value - curve.volume_beyond(2e5).value
    assert abs(inside / 0.16 - 0.0773) < 4 * np.hypot((inside / 1e5) ** 0.5 / 0.16, 0.0004)
    beyond = curve.volume_beyond(2e5)
    assert abs(beyond.value - 0.0045) < 4 * beyond.error + 5e-5


@pytest.mark.filterwarnings("ignore:.*does not preserve volume")
def test_what_has_no_uniform_measure_is_refused():
    with pytest.raises(ValueError, match="does not keep the uniform measure"):
        rt.level_sets(rt.Map(lambda x: 4 * x * (1 - x), 1), rt.Box((0, 0.1)))
    with pytest.raises(ValueError, match="unbounded"):
        rt.level_sets(rt.Map(lambda x, y: (x + y, y), periodic=False), B)
    leaking = rt.Map(lambda x, y: (x + 0.01, y), ranges=(0, 1), periodic=False)
    with pytest.warns(rt.RecurrenceWarning, match="left the domain"):
        rt.level_sets(leaking, rt.Box((0.5, 0.6)), 1000, 1e5)
    with pytest.warns(rt.RecurrenceWarning, match="rests on only"):
        rt.level_sets(rt.CatMap(), rt.Ball((0.3, 0.4), 0.01), 100, 1e4)


def test_errors_cover_a_step_in_p():
    rotation, region = rt.Map(lambda x: x + 0.6180339887498949, 1), rt.Box((0, 0.003))
    tau = np.arange(150, 360)
    p, error = rt.level_sets(rotation, region, 1000).at(tau)
    assert (np.abs(p - rt.recurrences(rotation, region, 1e8).survival(tau)) < 4 * error).all()
