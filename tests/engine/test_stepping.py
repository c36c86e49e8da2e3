"""The loops that move orbits, and the checks around them."""

from types import SimpleNamespace

import numpy as np
import pytest

import rtlib as rt
from rtlib.engine.kernel import Kernel
from rtlib.running import diagnostics, stepping
from rtlib.running.pool import Pool
from rtlib.running.study import Study

MAP = rt.StandardMap()
STARTS = MAP.admit("starts", np.random.default_rng(0).random((9, 2)))


@pytest.mark.parametrize("step", [0, 3])
def test_the_orbit_that_is_lost_first_is_named(step):
    lost, starts = np.array([-1, 7, step]), np.array([[0.1], [0.2], [0.3]])
    with pytest.raises(ValueError, match=rf"from \(0.3,\) .* at step {100 + step}:"):
        stepping.check_losses(MAP, lost, starts, starts, 100, stepping.OnLoss.RAISE)


def test_each_point_moves_by_its_own_number_of_steps():
    points = STARTS.copy()
    stepping.move_each(Kernel(MAP), points, np.arange(9))
    assert points.tolist() == [rt.iterate(MAP, p, n).tolist() for n, p in enumerate(STARTS)]


def test_a_separation_is_the_largest_and_not_the_last():
    kernel, spans = Kernel(MAP), [1] * 30
    a, b = (stepping.path(kernel, each, 31)[1:] for each in (STARTS[:4], STARTS[4:8]))
    found = stepping.largest_separation(kernel, MAP.domain, STARTS[:4], STARTS[4:8], spans)
    assert found == pytest.approx(np.minimum(abs(a - b), 1 - abs(a - b)).max(axis=0))


def test_no_two_orbits_share_the_noise_of_a_transient():
    system, starts = rt.Map(lambda x: x + np.random.rand(), 1), np.zeros((1024, 1))
    points = stepping.after_transient(system, starts, 3, 0, Pool(2, None, False))
    assert len(np.unique(points)) == 1024


def test_lost_orbits_are_nan_and_do_not_pass_for_merged_ones():
    drift = rt.Map(lambda x, y: (x + 0.01, y), ranges=(0, 1), periodic=False)
    starts = np.array([(0.1, 0.2), (0.95, 0.3), (0.96, 0.4)])
    points = stepping.move(Kernel(drift), starts, 10, on_loss=stepping.OnLoss.CONTINUE)
    assert np.isnan(points).tolist() == [[False] * 2, [True] * 2, [True] * 2]
    assert not len(diagnostics._retracing(Kernel(drift), starts, points, 16))


def test_orbits_that_have_merged_are_told_if_they_are_few_or_the_map_is_one_to_one():
    cat = rt.Map(lambda x, y: (2 * x + y, x + y), inverse=lambda x, y: (x - y, 2 * y - x))
    points = np.random.default_rng(1).random((9, 2))
    assert cat.measure.one_to_one and not diagnostics.closed_orbits(cat, STARTS, points, 1000)
    points[1] = points[0]
    (doubt,) = diagnostics.closed_orbits(cat, STARTS, points, 1000)
    assert "seen in 2 of 9" in doubt


@pytest.mark.filterwarnings("ignore:.*does not preserve volume")
def test_a_collapse_that_comes_late_is_told():
    """It doubles each coordinate at every third step, so the bits last for 160 steps."""
    slow = rt.Map(lambda a, b, c: (b, c, 2 * a % 1), 3)
    starts = np.random.default_rng(0).random((64, 3))
    assert not diagnostics.collapsed_ensemble(slow, starts, 60)
    assert "within 256 steps" in diagnostics.collapsed_ensemble(slow, starts, 1000)[0]


def test_a_slow_map_is_told_only_before_a_long_run(monkeypatch):
    rule = SimpleNamespace(slowness="run in Python", in_python=True)
    study = Study(MAP, ())
    monkeypatch.setattr(type(MAP), "dynamics", lambda *_: rule)
    diagnostics.warn_if_slow(study, 1e4)
    with pytest.warns(rt.RecurrenceWarning, match="far slower.*run in Python"):
        diagnostics.warn_if_slow(study, 1e5)
