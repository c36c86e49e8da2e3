"""Transients, and orbits that rounding has closed or merged."""

import naive
import numpy as np
import pytest
import styles

import rtlib as rt

HALF = rt.Box((0.5, 1))
pytestmark = pytest.mark.filterwarnings("ignore:.*does not preserve volume")


def logistic(x, r):
    return r * x * (1 - x)


@pytest.mark.parametrize("step", [styles.spread_out, styles.noisy])
def test_a_transient_drops_the_first_steps_of_each_orbit(step, tmp_path):
    system, options = rt.Map(step, 2, 4.0), {"starts": (0.1, 0.2), "checkpoint": tmp_path / "a.nc"}
    track = rt.orbit(system, (0.1, 0.2), 3777)
    expected = naive.statistics([track[777:]], naive.strip(0.1))
    for steps in 1000, 3000:
        run = rt.recurrences(system, rt.Strip(0.1), steps, transient=777, **options)
    naive.assert_counts(run, expected)
    naive.assert_counts(
        rt.recurrences_in(track, run.region, periodic=True, transient=777), expected
    )
    with pytest.raises(ValueError, match="transient 777 against None"):
        rt.recurrences(system, rt.Strip(0.1), 3000, **options)


def test_an_attracting_periodic_orbit_is_no_fault():
    system, region = rt.Map(logistic, 1, 3.83), rt.Box((0.4, 0.6))
    assert rt.recurrences(system, region, 1e6, transient=1000).mean == 2
    with pytest.warns(rt.RecurrenceWarning, match="no cycle .* lasted beyond τ = 2:"):
        rt.deep_tail(system, region, 100, steps=1e5, population=1, transient=1000)


@pytest.mark.filterwarnings("ignore:.*never ended")
@pytest.mark.parametrize(("orbits", "steps"), [(1, 6e7), (32, 1e9), (512, 2e9)])
@pytest.mark.slow
@pytest.mark.filterwarnings("ignore:.*still correlated")
def test_periodic_orbits_of_the_logistic_map_are_told(orbits, steps, tmp_path):
    with pytest.warns(rt.RecurrenceWarning, match="rounding has closed"):
        rt.recurrences(
            rt.Map(logistic, 1, 4), HALF, steps, orbits=orbits, checkpoint=tmp_path / "a"
        )
    assert any("rounding" in doubt for doubt in rt.load(tmp_path / "a").doubts)


def test_a_map_that_keeps_volume_can_collapse_too():
    baker = rt.Map(lambda x, y: (2 * x % 1, (y + np.floor(2 * x)) / 2))
    with pytest.warns(rt.RecurrenceWarning) as caught:
        rt.recurrences(baker, HALF, 1e7)
    assert any("rounding has closed" in str(each.message) for each in caught)


def test_what_has_not_closed_or_is_truly_periodic_is_silent():
    def dithered(x):
        return logistic(x, 4) * (1 - 1e-15 * np.random.rand())

    for seed in range(5):
        rt.recurrences(rt.Map(logistic, 1, 4), HALF, 3e6, seed=seed)
    rt.recurrences(rt.Map(dithered, 1), HALF, 3e8, orbits=32)
    rt.recurrences(rt.Map(lambda x: x + 1 / 8, 1), HALF, 1e7)
    rt.recurrences(rt.Map(lambda x: 3 * x, 1), HALF, 1e5, starts=[1 / 4, 3 / 4])
    henon = rt.Map(lambda x, y: (1 - 1.4 * x**2 + y, 0.3 * x), periodic=False)
    rt.recurrences(henon, HALF, 1e8, transient=100)


@pytest.mark.parametrize(
    ("step", "dim"),
    [
        (lambda x: 2 * x % 1, 1),
        (lambda x: 1 - abs(2 * x - 1), 1),
        (lambda x, y: (2 * x % 1, (y + np.floor(2 * x)) / 2), 2),
    ],
)
@pytest.mark.slow
def test_an_ensemble_that_runs_out_of_bits_is_told(step, dim):
    system, hole = rt.Map(step, dim), rt.Box((0.3, 0.31))
    for method in rt.escape, rt.level_sets:
        with pytest.warns(rt.RecurrenceWarning, match="rounding collapses"):
            method(system, hole, limit=1000)
        method(system, hole, limit=40)
    with pytest.warns(rt.RecurrenceWarning, match="rounding has closed"):
        rt.returns(system, HALF, 1e5)


def test_an_ensemble_on_an_attractor_is_silent():
    for r in 3.83, 4:
        rt.escape(rt.Map(logistic, 1, r), rt.Box((0.3, 0.301)), orbits=1e4, limit=3000)


def test_an_escape_warns_of_a_collapse_that_takes_hundreds_of_steps():
    delayed = rt.Map(lambda a, b, c, d: (b, c, d, 2 * a % 1), 4, periodic=True)
    with pytest.warns(rt.RecurrenceWarning, match="rounding collapses"):
        rt.escape(delayed, rt.Box((0.3, 0.305)), orbits=1e4, limit=1000)
