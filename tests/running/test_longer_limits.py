"""A larger limit goes on with the survivors of a checkpoint, and gives an unbroken run's bits."""

from unittest import mock

import naive
import numpy as np
import pytest
import xarray
from fields import CYLINDER

import rtlib as rt
from rtlib.methods.first_passage import ensemble, escape, job

pytestmark = pytest.mark.filterwarnings("ignore::rtlib.RecurrenceWarning")  # the runs are tiny
B, MAP = rt.Strip(0.1), rt.StandardMap()


def kicked(x, y):
    y = y + 0.3 * rt.sin2pi(x)
    return x + y, y


def noisy(x, y):
    return kicked(x, y + 1e-3 * np.random.normal())


def pendulum(t, q, p):
    return p, -(1 + 0.5 * np.cos(t)) * np.sin(q)


def timed_map(limit, **more):
    system = rt.Map(kicked, duration=lambda x, y: 1 + y)
    return rt.escape(system, B, orbits=40_000, limit=limit, clock="time", **more)


def driven_flow(limit, **more):
    flow, starts = rt.Flow(pendulum, dt=2 * np.pi, **CYLINDER), rt.Ball((0, 0), 2)
    return rt.escape(flow, rt.Strip(0.2, np.pi), starts, 300, limit, clock="time", **more)


def thinned(limit, **more):
    return rt.level_sets(MAP, B, limit, 4000, **more)


CALLS = {
    "escape": (lambda n, **k: rt.escape(MAP, B, orbits=3000, limit=n, **k), 0, 100, 1024, 5000),
    "grid": (lambda n, **k: rt.escape(MAP, B, rt.Grid(30), limit=n, **k), 10, 2000),
    "noisy": (lambda n, **k: rt.escape(rt.Map(noisy), B, orbits=3000, limit=n, **k), 50, 3000),
    "level sets": (thinned, 100, 4096, 5000, 16384, 70_000),
    "timed map": (timed_map, 10.5, 200),
    "driven flow": (driven_flow, 20, 100),
}


@pytest.mark.parametrize("in_folder", [False, True])
@pytest.mark.parametrize("name", CALLS)
def test_it_gives_the_bits_of_an_unbroken_run(name, in_folder, tmp_path):
    call, first, *limits = CALLS[name]
    checkpoint = tmp_path if in_folder else tmp_path / "one.nc"
    call(first, checkpoint=checkpoint)
    for limit in limits:
        with mock.patch.object(job.FirstPassage, "_begin", side_effect=AssertionError("anew")):
            longer = call(limit, checkpoint=checkpoint)
        assert naive.same_bits(longer, call(limit))


def test_more_starts_with_it_and_without_single_times(tmp_path, monkeypatch):
    monkeypatch.setattr(escape, "MAX_KEPT", 100)
    rt.escape(MAP, B, orbits=2000, limit=50, checkpoint=tmp_path / "one.nc")
    longer = rt.escape(MAP, B, orbits=3000, limit=500, checkpoint=tmp_path / "one.nc")
    assert naive.same_bits(longer, rt.escape(MAP, B, orbits=3000, limit=500))


def test_an_exact_map_goes_on_too(tmp_path):
    rt.poincare_time(MAP, B, rt.Grid(20), 30, checkpoint=tmp_path / "one.nc")
    longer = rt.poincare_time(MAP, B, rt.Grid(20), 300, checkpoint=tmp_path / "one.nc")
    assert longer.equals(rt.poincare_time(MAP, B, rt.Grid(20), 300))


def test_a_file_that_cannot_go_on_is_left_alone(tmp_path, monkeypatch):
    monkeypatch.setattr(ensemble, "MAX_SURVIVORS", 10)
    thinned(100, checkpoint=tmp_path)
    (file,) = tmp_path.glob("*.nc")
    before = file.read_bytes()
    for limit, message in (200, "holds no survivors"), (50, "limit 100 against 50"):
        with pytest.raises(ValueError, match=message):
            thinned(limit, checkpoint=file)
    assert naive.same_bits(thinned(200, checkpoint=tmp_path), thinned(200))
    assert file.read_bytes() == before


def test_no_file_holds_points_that_have_taken_no_step(tmp_path):
    """Release 1.2.0 would take it for finished."""
    rt.poincare_time(MAP, B, rt.Grid(20), 30, checkpoint=(file := tmp_path / "one.nc"))
    interrupted = mock.patch.object(job.FirstPassage, "advance", side_effect=KeyboardInterrupt)
    with interrupted, pytest.raises(KeyboardInterrupt):
        rt.poincare_time(MAP, B, rt.Grid(20), 300, checkpoint=file)
    assert xarray.load_dataset(file).live_age.min() == 1
