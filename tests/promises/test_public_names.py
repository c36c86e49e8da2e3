"""A program written against release 1.0.0. It passes there, and must pass unchanged for ever."""

import math
import pickle

import matplotlib as mpl
import matplotlib.pyplot as plt
import numpy as np
import pytest

import rtlib as rt
from rtlib import plot
from rtlib.chapter import Chapter
from rtlib.explorer import Explorer

RUNNING = {"workers": 1, "client": None, "progress": False}
KEEPING = {"checkpoint": None, "checkpoint_every": 60}


@pytest.fixture(autouse=True)
def clean_matplotlib():
    with mpl.rc_context():
        yield
    plt.close("all")


@pytest.fixture(scope="module")
def run():
    return rt.recurrences(
        system=rt.StandardMap(K=0.65),
        region=rt.Strip(halfwidth=0.1, centre=0, axis=0),
        steps=1e7,
        grid=rt.Grid(cells=20, x=None, y=None, axes=(0, 1)),
        seed=0,
        **RUNNING,
        **KEEPING,
        orbits=64,
        starts=None,
    )


def test_maps():
    built_in = {
        rt.StandardMap(K=0.7): (2, (0.7,)),
        rt.CoupledStandardMaps(K=(0.65, 0.6), beta=1e-3): (4, (0.65, 0.6, 1e-3)),
        rt.ChirikovMap(K=1.5): (2, (1.5,)),
        rt.FroeschleMap(K=(2.25, 3.0), xi=1.0): (4, (2.25, 3.0, 1.0)),
        rt.ABCMap(A=2, B=1.5, C=1): (3, (2.0, 1.5, 1.0)),
        rt.CatMap(): (2, ()),
    }
    for system, (dim, params) in built_in.items():
        assert isinstance(system, rt.Map) and (system.dim, system.params) == (dim, params)

    def step(state, params):
        return state[1:] + (params[0] * rt.cos2pi(state[1]) - state[0],)

    def inverse(state, params):
        return (params[0] * math.cos(2 * math.pi * state[0]) - state[1],) + state[:1]

    own = rt.Map(
        step=step, dim=2, params=0.5, inverse=inverse, ranges=(0, 1), periodic=True, lattice=False
    )
    assert own.params == (0.5,)
    track = rt.orbit(system=own, start=(0.25, 0.5), steps=3)
    assert track == pytest.approx(np.array([(0.25, 0.5), (0.5, 0.25), (0.25, 0.5)]))
    assert rt.iterate(system=own, points=track[1], steps=-1) == pytest.approx(track[0])
    assert rt.sin2pi(x=0.25) == pytest.approx(1)
    assert rt.cos2pi(x=np.array([0, 0.5])) == pytest.approx([1, -1])


def test_sets_and_grids():
    grid = rt.Grid((2, 4), (0, 0.5), (0, 1), (0, 1))
    assert (grid.cells, grid.size, grid.cell_area) == ((2, 4), 8, 1 / 16)
    assert grid.points([0, 0, 1]).shape == (2, 4, 3)
    box = rt.Box((0.1, 0.3), (0.0, 0.5), axes=(1, 0))
    ball = rt.Ball(centre=(0.2, 0.2), radius=0.05, axes=None)
    mask = rt.Mask(grid=grid, cells=np.ones((2, 4), bool))
    left = rt.Predicate(test=lambda state: state[0] < 0.5)
    region = (box - ball) & mask | ~left
    points = [(0.2, 0.2), (0.4, 0.2), (0.4, 0.4), (0.7, 0.4)]
    assert region.contains(points=points, system=rt.CatMap()).tolist() == [0, 1, 0, 1]
    assert rt.LagSet(region=box, lag=2) == rt.LagSet(box, 2)


def test_curves(run):
    assert run.survival(tau=10) == pytest.approx(0.0646, rel=0.02)
    value, error = run.at(tau=10)
    assert (value, error) == (run.survival(10), run.survival_error(tau=10))
    assert (2 * run.at(10)).value == (run.at(10) * 2).value == 2 * value
    assert f"{run.at(10):.2f}".startswith("0.06")
    assert 1 < run.exponent(low=10, high=100).value < 3
    assert 1 < run.local_slope(tau=30, decades=0.5).value < 3
    assert run.total(until=run.horizon).value == pytest.approx(run.mean, rel=1e-3)
    assert run.lagged(lag=5).relative_to(other=run).survival(100) > 2
    assert 100 < run.reliable_until <= run.horizon
    with pytest.warns(rt.RecurrenceWarning):
        assert np.isnan(run.survival(1e9))


def test_runs(run, tmp_path):
    assert run.steps == 1e7 and run.cycles == run.histogram.recurrences.sum()
    assert run.departure_rate == pytest.approx(0.1725, rel=0.02)
    assert run.kac.value == pytest.approx(1, abs=0.01)
    assert run.residence.survival(1) == run.visit_to_visit.survival(1) == 1
    assert (run.region, run.grid.cells) == (rt.Strip(0.1), (20, 20))
    assert run.parameters["system"]["params"] == [0.65] and run.parameters["seed"] == 0
    assert run.density.sum() == 1e7 and run.poincare_time.dims == ("x", "y")
    assert run.lag_set(lag=3, region=None).contains((0.5, 0.05))
    run.save(path=tmp_path / "run.nc")
    positional = rt.StandardMap(), [run.region], 1e6, run.grid, 1, 1, None, False, None, 60
    (other,) = rt.recurrences(*positional)
    assert rt.merge(rt.load(path=tmp_path / "run.nc"), other).steps == 1.1e7


def test_tails(tmp_path):
    sizes = {"replicas": 4, "population": 1, "steps": 2e7, "nudge": 1e-12, "starts": None}
    tail = rt.deep_tail(
        system=rt.StandardMap(), region=rt.Strip(0.1), until=300, seed=0,
        **RUNNING, **KEEPING, **sizes,
    )  # fmt: skip
    tail.save(path=tmp_path / "tail.nc")
    assert rt.load(tmp_path / "tail.nc").at(300) == tail.at(300)
    assert tail.steps > 2e7 and tail.parameters["replicas"] == 4
    assert tail.departure_rate == pytest.approx(0.1725, rel=0.02)
    assert tail.distinct_orbits(tau=300) > 4


def test_other_methods():
    system, strip, grid = rt.StandardMap(), rt.Strip(0.1), rt.Grid(10)
    where = {"system": system, "region": strip, "grid": grid}
    assert (rt.poincare_time(**where, limit=100, at=None, **RUNNING) == 1).sum() == 16
    parts, volumes, names = found = rt.partition(**where, at=None, seed=0)
    assert found.volumes["departure"] == (parts == names.index("departure")).mean() == 0.16
    islands = rt.find_islands(**where, limit=1e3, longest_period=2, workers=1, progress=False)
    assert list(islands) == ["x", "y", "area", "period", "residue", "chain"]
    (density,) = rt.density_snapshots(
        system=system, start=(0.003, 0.001), steps=[1000], grid=grid, progress=False, **KEEPING
    )
    recorded = rt.recurrences_in(
        data=rt.orbit(system, (0.003, 0.001), 1000), region=strip, grid=grid, columns=[0, 1],
        ranges=(0, 1), periodic=True, delimiter=None, decimal=None, blank=None,
    )  # fmt: skip
    assert recorded.density.equals(density)


def test_pickles_as_multiprocessing_makes_them(run):
    own = rt.Map(lambda s, p: (p[0] * math.sin(2 * math.pi * s[0]) - s[1], s[0]), 2, 0.7)
    things = rt.StandardMap(), own, rt.Predicate(lambda s: s[0] < 0.5), run
    built_in, again, left, loaded = pickle.loads(pickle.dumps(things))
    assert rt.iterate(built_in, (0.25, 0.5))[1] == 0.25 and left.contains((0.2, 0.9))
    assert rt.iterate(again, (0.1, 0.2), 9).tolist() == rt.iterate(own, (0.1, 0.2), 9).tolist()
    assert loaded.at(5) == run.at(5)


def test_plots(run):
    figure, axes = plot.panels(rows=2, columns=3, size=(9, 6), sharex=False)
    assert mpl.rcParams["font.family"] == [plot.STYLE["font.family"]]
    scale, labels = plot.time_scale(longest=1e3), {"title": "title", "names": "q p"}
    plot.time_map(ax=axes[0], source=run, scale=scale, **labels)
    plot.time_key(figure=figure, axes=axes[0], scale=scale, white="none")
    plot.frame(ax=axes[0], x=(0.1, 0.2), y=(0.3, 0.4))
    assert plot.density_map(ax=axes[1], density=run.density, total=1e7, **labels).norm.vmax == 3
    plot.value_map(ax=axes[2], array=run.density, label="visits", names="q p")
    parts = rt.partition(rt.StandardMap(), run.region, run.grid)
    plot.partition_map(ax=axes[3], partition=parts, **labels)
    plot.partition_key(figure=figure)
    plot.cycle(ax=axes[3], points=np.array([(0, 0.5), (0.5, 0)]), inside=np.array([True, False]))
    line = plot.survival(ax=axes[4], curve=run, label="B", factor=2, band=True, color="k")
    plot.slope_guide(ax=axes[4], exponent=1.5, tau=(10, 100), height=0.1)
    plot.time_axis(ax=axes[4], scale=scale, longest=1e3)
    plot.local_slope(ax=axes[5], curve=run, label="B", color="k")
    figure.draw_without_rendering()
    assert line.get_xdata().tolist() == plot.times(longest=run.horizon).tolist()
    assert line.get_ydata()[0] == 2 and plot.power(value=1e-4) == "10^{-4}"
    assert [len(ax.images) for ax in axes] == [1, 1, 1, 1, 0, 0]


def test_chapters(run, tmp_path):
    cells = ["", "output = None\nworkers = None", "Chapter()"]
    chapter = Chapter(name="old", namespace={"In": cells, "output": str(tmp_path), "workers": "1"})
    assert chapter.working == {"workers": 1} and "checkpoint" in chapter.running
    chapter.save_figure(figure=plt.figure())
    chapter.save_table(table={"a": [1]}, suffix="_table")
    chapter.save_curves(curves={"B": run}, suffix="")
    chapter.save_map(array=run.density, suffix="a", system=rt.CatMap(), region=run.region, n=1)
    written = {path.name for path in chapter.folder.rglob("old*")}
    assert written == {"old.png", "old.pdf", "old_table.csv", "old.csv", "olda.nc"}


def test_the_explorer():
    explorer = Explorer(
        K=0.65, beta=0.0, halfwidth=0.1, lag=0, cells=20, limit=100, steps=1_000_000, seed=0
    )
    explorer.zoom(x=(0.2, 0.4), y=(0.2, 0.4))
    assert list(explorer.poincare_time.attrs["window"]) == [0.2, 0.4, 0.2, 0.4]
    explorer.highlight(low=2, high=5)
    explorer.reset()
    assert explorer.run.steps == 1e6 and len(explorer.figure.axes) == 3
