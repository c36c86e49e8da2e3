import math

import matplotlib.pyplot as plt
import naive
import numpy as np
import pytest
import styles

import rtlib as rt
from rtlib.methods.first_passage.job import FirstPassage

MAP = rt.ChirikovMap(5.0)
HOLES = [rt.Ball((0.2, 0.3), 0.02), rt.Box((0.19, 0.25), (0.29, 0.3)), rt.Ball((0.8, 0.7), 0.01)]
BAKER = rt.Map(lambda x, y: (2 * x % 1, (y + np.floor(2 * x)) / 2))
CYLINDER = rt.Map(styles.spread_out, 2, 5.0, ranges=[(0, 1), (-20, 20)], periodic=[True, False])


def plain_escape(system, exits, start, limit):
    step, point = system.dynamics().apply, np.array([start])
    path = []
    while len(path) <= limit and system.domain.holds(point)[0]:
        path.append(point[0])
        point = system.domain.wrap(step(point))
    inside = np.array([each.contains(np.reshape(path, (-1, 2)), system) for each in exits])
    if inside.any():
        time = inside.any(axis=0).argmax()
        return time, inside[:, time].argmax()
    return (len(path), len(exits)) if len(path) <= limit else (math.inf, -1)


@pytest.mark.parametrize("exits", [[], HOLES, [~rt.Strip(19.5, axis=1)]])
@pytest.mark.parametrize("limit", [0, 3, 1100])
def test_against_a_plain_loop(exits, limit):
    starts = np.random.default_rng(limit).uniform((0, -21), (1, 21), (25, 2))
    starts[:2] = (0.2, 0.295), (0.24, 0.295)
    out = rt.escape(CYLINDER, exits, starts, limit=limit)
    times, taken = np.transpose([plain_escape(CYLINDER, exits, start, limit) for start in starts])
    assert out.times.tolist() == times.tolist() and out.exits.tolist() == taken.tolist()
    t = np.arange(out.horizon + 1)
    np.testing.assert_allclose(out.survival(t), (times >= t[:, None]).mean(axis=1))
    np.testing.assert_allclose(out.shares.value[out.exits], (taken == taken[:, None]).mean(axis=1))


@pytest.mark.parametrize(
    ("hole", "rate"),
    [((0, 1 / 4), 0.2119354), ((0, 1 / 8), 0.0837693), ((1 / 4, 3 / 8), 0.1307480)],
)
def test_markov_holes_have_their_exact_rates(hole, rate):
    found = rt.escape(BAKER, rt.Box(hole), orbits=2e6, limit=45).rate(15, 35)
    assert abs(found.value - rate) < 4 * found.error < 0.03 * rate


def test_the_identity_that_ties_escape_to_recurrence():
    """Prob(T ≥ t) - Prob(T ≥ t + 1) = μ(D) P(t)."""
    out, run = (
        rt.escape(rt.CatMap(), rt.Strip(0.1)),
        rt.recurrences(rt.CatMap(), rt.Strip(0.1), 1e8),
    )
    for t in 1, 3, 10:
        share = out.survival(t) - out.survival(t + 1)
        assert abs(share - 0.16 * run.survival(t)) < 4 * (share / 1e6) ** 0.5


@pytest.mark.parametrize("system", [MAP, rt.Map(styles.noisy, 2, 5.0)])
@pytest.mark.slow
def test_workers_rounds_and_extension_change_no_bit(system, tmp_path, monkeypatch):
    options = {"starts": rt.Ball((0.5, 0.2), 0.3), "limit": 6000, "seed": 5}
    whole = rt.escape(system, HOLES, orbits=70_001, workers=1, **options)
    advance, calls = FirstPassage.advance, []

    def fitful(job, state, pool, budget):
        calls.append(budget)
        if len(calls) % 4 == 0:
            raise KeyboardInterrupt
        return advance(job, state, pool, 3_000_000)

    monkeypatch.setattr(FirstPassage, "advance", fitful)
    monkeypatch.setattr(rt.methods.first_passage.job, "MAX_LIVE", 2000)
    for orbits in 20_000, 70_001:
        resumed = None
        while resumed is None:
            try:
                resumed = rt.escape(
                    system, HOLES, orbits=orbits, workers=3, checkpoint=tmp_path / "a", **options
                )
            except KeyboardInterrupt:
                partial = rt.load(tmp_path / "a")
                assert 0 < partial.survival(100) < 1 and partial.orbits <= orbits
    assert len(calls) > 12 and naive.same_bits(whole, resumed)
    assert naive.same_bits(whole, rt.load(tmp_path / "a"))
    with pytest.raises(ValueError, match="already holds 70001 starts"):
        rt.escape(system, HOLES, orbits=10, checkpoint=tmp_path / "a", **options)


def test_merging():
    a, b = (rt.escape(MAP, HOLES, orbits=1001, limit=500, seed=seed) for seed in (1, 2))
    merged = rt.merge(a, b)
    assert merged.times.tolist() == [*a.times, *b.times]
    assert merged.survival(300) == pytest.approx((a.survival(300) + b.survival(300)) / 2)
    with pytest.raises(ValueError, match="same seed twice"):
        rt.merge(a, a)
    with pytest.raises(ValueError, match="not drawn at random"):
        rt.merge([rt.escape(MAP, HOLES, (0.1, 0.2))] * 2)


def test_beyond_the_rule_single_times_are_dropped(monkeypatch):
    kept = rt.escape(MAP, HOLES, orbits=1000)
    monkeypatch.setattr(rt.methods.first_passage.escape, "MAX_KEPT", 999)
    out = rt.escape(MAP, HOLES, orbits=1000)
    assert out.at(100) == kept.at(100)
    with pytest.raises(ValueError, match="single times are kept only"):
        _ = out.times


def test_a_grid_gives_pictures(tmp_path):
    grid = rt.Grid((30, 20))
    rt.escape(MAP, HOLES, grid, limit=300).save(tmp_path / "a.nc")
    out = rt.load(tmp_path / "a.nc")
    points = rt.escape(MAP, HOLES, grid.points((0, 0)), limit=300)
    assert out.times.dims == out.exits.dims == ("x", "y")
    np.testing.assert_array_equal(out.times.values.ravel(), points.times)
    assert len(out.plot_basins().images) == len(out.plot_times().images) == 1
    assert "ChirikovMap" in out._repr_html_()
    with pytest.raises(ValueError, match="needs a grid"):
        points.plot_basins()
    plt.close("all")


def test_an_exact_map_is_resumed(tmp_path, monkeypatch):
    call = rt.StandardMap(), rt.Strip(0.1), rt.Grid(30), 5000
    first = rt.poincare_time(*call, checkpoint=tmp_path)
    monkeypatch.setattr(FirstPassage, "advance", lambda *_: pytest.fail("recomputed"))
    assert rt.poincare_time(*call, checkpoint=tmp_path).identical(first)


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"exits": rt.LagSet(HOLES[0], 1)}, "cannot be an exit"),
        ({"exits": rt.Strip(0.1) - rt.Strip(0.2)}, "is empty"),
        ({"system": rt.Map(styles.spread_out, periodic=False)}, "unbounded.*pass starts="),
        ({"starts": [(0.1, 0.2)]}, "starts holds 1 points"),
        ({"limit": -1}, "limit"),
    ],
)
def test_bad_input(options, message):
    with pytest.raises(ValueError, match=message):
        rt.escape(**{"system": MAP, "exits": HOLES, "orbits": 1e17} | options)


@pytest.mark.filterwarnings("ignore:.*never reached")
def test_recurrences_can_censor_orbits_that_escape(tmp_path):
    starts, strip = np.random.default_rng(0).random((140, 2)), rt.Strip(0.1)
    with pytest.raises(ValueError, match="left the domain.*censor=True"):
        rt.recurrences(CYLINDER, strip, 280_000, starts=starts)

    lasted = np.minimum(rt.escape(CYLINDER, [], starts, limit=2000).times, 2001).astype(int)
    paths = [rt.orbit(CYLINDER, s, min(n, 2000)) for s, n in zip(starts, lasted, strict=True)]
    options = {"starts": starts, "censor": True, "checkpoint": tmp_path / "a.nc"}
    with pytest.warns(rt.RecurrenceWarning) as caught:
        for steps in 100_003, 280_000:
            runs = rt.recurrences(CYLINDER, [strip, rt.LagSet(strip, 3)], steps, **options)
    assert 20 < runs[0].escaped == (lasted <= 2000).sum() < 140
    assert any(f"{runs[0].escaped} of 140 orbits escaped" in str(w.message) for w in caught)
    for run, lag in zip(runs, (0, 3), strict=True):
        naive.assert_counts(run, naive.statistics(paths, naive.strip(0.1), lag))
    recorded = rt.recurrences_in(paths, strip, ranges=[(0, 1), (-20, 20)], periodic=[True, False])
    assert runs[0].departure_rate == recorded.departure_rate


def test_a_cliff_inside_a_wide_bin_and_the_mean():
    drift = rt.Map(lambda x: x + 1 / 20_000, 1, ranges=(0, 1), periodic=False)
    out = rt.escape(drift, [], rt.Box((0.2, 0.2001)), orbits=1000)
    t = np.arange(15_900, 16_100)
    p, error = out.at(t)
    assert (np.abs(p - (out.times >= t[:, None]).mean(axis=1)) <= 4 * error).all()
    assert out.mean == out.times.mean() and out.at(2e4) == (0, 1e-3)
    with pytest.warns(rt.RecurrenceWarning, match="still there.*lower bound"):
        assert rt.escape(drift, [], 0.2, limit=50).mean == 50


def test_the_last_states():
    with pytest.warns(rt.RecurrenceWarning, match="does not preserve volume"):
        system = rt.Map(lambda x, y: (1.5 * x, y + 0.25), ranges=(0, 1), periodic=[False, True])
    starts = [(0.5, 0.0), (0.001, 0.0), (0.2, 0.0), (3.0, 0.0)]
    out = rt.escape(system, rt.Box((0.4, 0.46)), starts, limit=5)
    right = [(1.125, 0.5), (0.001 * 1.5**5, 0.25), (0.45, 0.5), (3.0, 0.0)]
    assert out.ends == pytest.approx(np.array(right)) and out.exits.tolist() == [1, -1, 0, 1]


def test_starts_that_are_nan_are_no_part_of_the_ensemble(tmp_path):
    points = np.random.default_rng(0).random((300, 2))
    mixed, hole = np.insert(points, np.arange(0, 300, 3), np.nan, axis=0), rt.Strip(0.05)
    clean, out = (rt.escape(rt.CatMap(), hole, starts) for starts in (points, mixed))
    out.save(tmp_path / "out.nc")
    for each in out, rt.load(tmp_path / "out.nc"):
        assert (each.orbits, each.mean, each.at(5).value) == (300, clean.mean, clean.at(5).value)
        assert np.array_equal(each.shares, clean.shares)
        assert np.array_equal(np.isnan(each.times), np.isnan(mixed[:, 0]))
        assert np.array_equal(each.exits == -2, np.isnan(mixed[:, 0]))
    runs = [rt.recurrences(rt.CatMap(), hole, 1e5, starts=starts) for starts in (points, mixed)]
    assert runs[0].at(5) == runs[1].at(5)
    with pytest.raises(ValueError, match="no start is a state"):
        rt.escape(rt.CatMap(), hole, [(np.nan, 0)])


def test_a_checkpoint_that_counted_nan_starts_as_escapes_is_corrected(tmp_path, monkeypatch):
    starts = np.random.default_rng(0).random((100, 2))
    starts[::7] = np.nan
    right = rt.escape(rt.CatMap(), rt.Strip(0.05), starts)
    with monkeypatch.context() as as_in_1_1_0:
        as_in_1_1_0.setattr(rt.Map, "allows", lambda _, points: np.ones(len(points), bool))
        assert rt.escape(rt.CatMap(), rt.Strip(0.05), starts, checkpoint=tmp_path).orbits == 100
    resumed = rt.escape(rt.CatMap(), rt.Strip(0.05), starts, checkpoint=tmp_path)
    assert (resumed.orbits, resumed.at(3), resumed.mean) == (85, right.at(3), right.mean)
    assert np.array_equal(resumed.exits, right.exits)
