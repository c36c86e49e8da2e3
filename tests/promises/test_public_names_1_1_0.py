"""A program that uses each name which release 1.1.0 added. It must pass unchanged for ever."""

import importlib
import inspect
import json
import math
from dataclasses import dataclass
from pathlib import Path

import matplotlib as mpl
import matplotlib.pyplot as plt
import numpy as np
import pandas
import pytest

import rtlib as rt
from rtlib import plot
from rtlib.chapter import Chapter
from rtlib.explorer import Explorer

RUNNING = {"workers": 1, "client": None, "progress": False}
KEEPING = {"checkpoint": None, "checkpoint_every": 60}
MAP, B = rt.StandardMap(), rt.Strip(0.1)
SIGNATURES = json.loads((Path(__file__).parents[1] / "data/1.1.0/signatures.json").read_text())


@pytest.fixture(autouse=True)
def clean_matplotlib():
    with mpl.rc_context():
        yield
    plt.close("all")


@pytest.fixture(scope="module")
def run():
    return rt.recurrences(MAP, B, 1e7, rt.Grid(20), transient=100, censor=False)


def test_every_released_argument_keeps_its_place_and_its_default():
    """signatures.json has the documented names, and those of `rtlib.paper` for the notebooks."""
    for name, released in SIGNATURES.items():
        module, path = name.split(":")
        thing = importlib.import_module(module)
        for part in path.split("."):
            thing = getattr(thing, part)
        if released is None:  # a constant or a property
            continue
        now = [
            str(each.replace(annotation=each.empty)) + " keyword" * (each.kind is each.KEYWORD_ONLY)
            for each in inspect.signature(thing).parameters.values()
        ]
        by_position = [each for each in released if not each.endswith(" keyword")]
        assert now[: len(by_position)] == by_position or by_position[-1][:2] == "**", name
        assert set(released) <= set(now), name


def test_maps_as_people_write_them():
    def step(x, y, k=1.0):
        y += k / (2 * np.pi) * np.sin(2 * np.pi * x)
        return np.array([x + y, y])

    def shaken(u):
        return u[0] + u[1], u[1] + np.random.normal(scale=0.1)

    own = rt.Map(step, 2, {"k": 2 * np.pi})
    assert own.params == {"k": 2 * np.pi} and "traced" in str(own)
    assert rt.iterate(own, (0.25, 0.125)) == pytest.approx([0.375, 0.125])
    noisy = rt.Map(shaken)
    assert (
        rt.iterate(noisy, (0.1, 0.2), 3, seed=1)[1] != rt.iterate(noisy, (0.1, 0.2), 3, seed=2)[1]
    )
    assert (
        rt.orbit(noisy, (0.1, 0.2), 4, seed=1)[3, 1] == rt.iterate(noisy, (0.1, 0.2), 3, seed=1)[1]
    )
    (density,) = rt.density_snapshots(noisy, (0.1, 0.2), [100], rt.Grid(3), seed=1)
    assert density.sum() == 100


@pytest.mark.parametrize("symplectic", [False, True])
def test_flows(symplectic):
    flow = rt.Flow(
        field=lambda x, p, k: (p, -k * x), dim=2, params=4.0, dt=math.pi / 4, ranges=None,
        periodic=False, symplectic=symplectic, accuracy=1e-9, substeps=3,
    )  # fmt: skip
    assert isinstance(flow, rt.Map) and (flow.dim, flow.params) == (2, (4.0,))
    assert rt.iterate(flow, (1, 0)) == pytest.approx([0, -2], abs=1e-7)
    assert rt.iterate(flow, (0, -2), -1) == pytest.approx([1, 0], abs=1e-7)


def test_a_new_kind_of_set():
    @dataclass(frozen=True)
    class Band(rt.Region):
        halfwidth: float

        def holds(self, point, domain):
            assert (domain.low[0], domain.high[0], domain.period[0]) == (0, 1, 1)
            return abs(domain.separation(point[0], 0.0, axis=0)) < self.halfwidth

        def hulls(self, domain):
            return rt.Box((-self.halfwidth, self.halfwidth)).hulls(domain)

    assert Band(0.1).contains([(0.95, 0.5), (0.5, 0.5)]).tolist() == [True, False]
    own, ours = rt.recurrences(MAP, [Band(0.1), B], 1e6, starts=Band(0.01) & rt.Strip(0.01, axis=1))
    assert own.cycles == ours.cycles
    assert rt.Box((0.5, np.inf)).contains((0.7, 0.1))


def test_runs(run):
    assert isinstance(run, rt.Run) and isinstance(run, rt.Survival)
    assert isinstance(run.at(10), rt.Estimate) and rt.Estimate(value=1.0, error=0.1).error == 0.1
    assert (run.doubts, run.escaped) == ((), 0)
    assert run.total(until=10, since=2).value == pytest.approx(run.total(10).value - 1)
    assert 0.1 < run.rate(low=5, high=10).value < 0.5
    assert run.residence.mean == pytest.approx(1.25, abs=0.05)
    assert len(run.plot(ax=None, color="k").lines) == 1 and "StandardMap" in run._repr_html_()
    line = plot.survival(plt.figure().add_subplot(), run, reliable=True)
    assert line.get_xdata()[-1] <= run.reliable_until


def test_tails():
    tail = rt.deep_tail(MAP, B, 300, replicas=4, population=1, steps=2e7, transient=10)
    assert isinstance(tail, rt.Tail) and tail.doubts == () and 4 < tail.mean < 5


def test_escapes(tmp_path):
    out = rt.escape(
        system=rt.CatMap(), exits=[rt.Box((0, 0.25))], starts=rt.Grid(8), orbits=None, limit=1e3,
        seed=0, **RUNNING, **KEEPING, at=None,
    )  # fmt: skip
    assert isinstance(out, rt.Escape) and (out.orbits, out.parameters["limit"]) == (64, 1000)
    assert (out.times == 0).sum() == 16 and out.exits.dims == ("x", "y")
    assert out.shares.value[0] == (out.exits == 0).mean() and out.steps >= 48
    assert out.plot_times(ax=None, names="q p").images and out.plot_basins(None, "q p").images
    out.save(path=tmp_path / "escape.nc")
    assert rt.load(tmp_path / "escape.nc").times.equals(out.times)


def test_level_sets(tmp_path):
    curve = rt.level_sets(
        system=rt.CatMap(), region=B, limit=100, points=1e5, seed=0, **RUNNING, **KEEPING,
        thin_from=None,
    )  # fmt: skip
    assert isinstance(curve, rt.LevelSets) and curve.orbits == 1e5 < curve.steps
    for (value, error), exact in (curve.departure_volume, 0.16), (curve.volume_beyond(tau=0), 0.8):
        assert abs(value - exact) < 4 * error
    curve.save(path=tmp_path / "volumes.nc")
    assert rt.load(tmp_path / "volumes.nc").parameters == curve.parameters


def test_trapped_cycles():
    cycles = rt.trapped(
        system=MAP, region=B, between=(300, 1000), count=5, seed=0, **RUNNING, **KEEPING,
        orbits=32, starts=None, transient=100, steps=1e9,
    )  # fmt: skip
    assert isinstance(cycles, rt.Cycles) and cycles.starts.shape == (len(cycles), 2) == (5, 2)
    assert cycles.density(grid=rt.Grid(5)).sum() == cycles.times.sum()
    assert list(cycles.frequencies(window=128, centre=(0.5, 0.5))) == ["cycle", "step", "nu1"]


def test_returns_and_recorded_data(tmp_path):
    table = rt.returns(source=MAP, region=B, steps=1000, start=(0.003, 0.001), seed=0, transient=0)
    points = rt.orbit(MAP, (0.003, 0.001), 1000)
    assert table.equals(rt.returns(points, B, periodic=True))
    assert list(table) == ["step", "tau", "x0", "x1"]

    np.savez(tmp_path / "two.npz", path=points.T, other=points)
    frame = pandas.DataFrame({"id": 7, "n": range(1000), "x": points[:, 0], "y": points[:, 1]})
    for data, options in [
        (tmp_path / "two.npz", {"variable": "path", "axes": "coordinate time"}),
        (frame, {"orbit_column": "id", "step_column": "n", "transient": 0}),
    ]:
        assert rt.recurrences_in(data, B, periodic=True, **options).cycles == len(table)


def test_exact_maps_chapters_and_the_explorer(run, tmp_path):
    keeping = {"checkpoint": tmp_path / "exact.nc", "checkpoint_every": 60}
    assert (rt.poincare_time(MAP, B, rt.Grid(10), 100, **keeping) == 1).sum() == 16
    chapter = Chapter("new", {"In": ["", "output = None", "Chapter()"], "output": str(tmp_path)})
    chapter.save_curves({"B": run}, reliable=True)
    assert pandas.read_csv(tmp_path / "new.csv").tau.max() <= run.reliable_until
    explorer = Explorer(
        system=rt.ChirikovMap(1.5), region=rt.Ball((0, 0), 0.1), grid=rt.Grid(10), at=None,
        starts=None, limit=100, steps=1_000_000,
    )  # fmt: skip
    assert explorer.poincare_time.shape == (10, 10)
