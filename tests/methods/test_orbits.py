import fields
import naive
import numpy as np
import pytest

import rtlib as rt


@pytest.mark.parametrize(("steps", "every"), [(1, 1), (1, 5), (300, 1), (300, 7), (301, 100)])
def test_many_starts_give_each_ones_orbit(steps, every):
    system, starts = rt.ChirikovMap(1.2), np.random.default_rng(0).random((2, 3, 2))
    found = rt.orbit(system, starts, steps, every)
    assert found.shape == (2, 3, len(range(0, steps, every)), 2)
    for start, path in zip(starts.reshape(6, 2), found.reshape(6, -1, 2), strict=True):
        assert np.array_equal(path, np.array(naive.orbit(system, start, steps))[::every])
        assert np.array_equal(path, rt.orbit(system, starts=start, steps=steps, every=every))


def test_in_one_dimension_a_list_of_numbers_is_many_starts():
    system = rt.Map(lambda x: x + 0.25, 1)
    assert rt.orbit(system, [0, 0.5], 2).tolist() == [[[0], [0.25]], [[0.5], [0.75]]]
    assert rt.orbit(system, 0, 2).shape == rt.orbit(system, [0], 2).shape == (2, 1)


def test_each_noisy_orbit_has_its_own_draws():
    system = rt.Map(lambda x, y: (x + np.random.rand(), y))
    first, second = rt.orbit(system, [(0, 0), (0, 0)], 5, seed=3)
    assert (first[1:, 0] != second[1:, 0]).all()
    assert np.array_equal(
        first, rt.orbit(rt.Map(system._step.rule.function.frozen), (0, 0), 5, seed=3)
    )


def test_among_many_a_lost_or_forbidden_orbit_is_nan():
    drift = rt.Map(lambda x, v: (x + v, v), ranges=(0, 100), periodic=False)
    with pytest.warns(rt.RecurrenceWarning, match="1 of 2 orbits left"):
        slow, fast = rt.orbit(drift, [(0, 0.1), (0, 1)], 300, every=10)
    assert np.isfinite(slow).all() and np.isnan(fast[11:]).all() and fast[10, 0] == 100
    with pytest.raises(ValueError, match="left the domain at step 101"):
        rt.orbit(drift, (0, 1), 300)
    allowed, forbidden = rt.orbit(fields.reduced_section(), [(0.1, 0), (0.69, 0.5)], 5)
    assert np.isfinite(allowed).all() and np.isnan(forbidden).all()


def test_a_bad_call_is_refused():
    with pytest.raises(ValueError, match="every"):
        rt.orbit(rt.CatMap(), (0, 0), 5, every=0)
    with pytest.raises(TypeError, match="start"):
        rt.orbit(rt.CatMap(), start=(0, 0), starts=(0, 0), steps=5)
