import numpy as np
import pytest
import styles
from scipy import stats

import rtlib as rt
from rtlib.methods.trapped import search

MAP, B = rt.StandardMap(), rt.Strip(0.1)


@pytest.mark.parametrize(
    ("system", "between", "lag"),
    [
        (MAP, (1, 3), 0),
        (MAP, (30, 70), 7),
        (MAP, (5000, 9000), 0),
        (rt.FroeschleMap(), (64, 200), 0),
    ],
)
def test_the_first_cycles_to_begin_against_the_lists_of_returns(system, between, lag):
    starts, region = np.random.default_rng(0).random((8, system.dim)) / 100, rt.LagSet(B, lag)
    cycles = rt.trapped(system, region, between, 6, starts=starts, transient=100)
    found = []
    for number, start in enumerate(starts):
        table = rt.returns(system, region, 2e6 if between[0] > 100 else 2e4, start, transient=100)
        table = table[table.tau.between(*between)]
        found += [(row.step - row.tau, number, row.tau) for row in table.itertuples()]
    for k, (departure, number, tau) in enumerate(sorted(found)[:6]):
        assert cycles.times[k] == tau
        assert (
            cycles.starts[k].tolist()
            == rt.iterate(system, starts[number], 100 + departure).tolist()
        )
        assert B.contains(rt.orbit(system, cycles.starts[k], tau + 1)).argmax() == tau
    assert len(found) >= 6


@pytest.mark.slow
def test_they_are_drawn_without_bias():
    run, edges = rt.recurrences(MAP, B, 1e9), np.array([300, 500, 1000, 2000, 4000, 10_001])
    times = np.concatenate([rt.trapped(MAP, B, (300, 1e4), 25, seed).times for seed in range(40)])
    shares = -np.diff(run.survival(edges))
    assert (
        stats.chisquare(np.histogram(times, edges)[0], 1000 * shares / shares.sum()).pvalue > 1e-3
    )


def test_workers_and_resuming_change_nothing(tmp_path, monkeypatch):
    whole = rt.trapped(MAP, B, (1e3, 1e5), 300, workers=1)
    rt.trapped(MAP, B, (1e3, 1e5), 20, checkpoint=tmp_path)
    monkeypatch.setattr(search.Search, "fresh", lambda *_: pytest.fail("began afresh"))
    resumed = rt.trapped(MAP, B, (1e3, 1e5), 300, workers=3, checkpoint=tmp_path)
    assert resumed.starts.tolist() == whole.starts.tolist() and (resumed.times == whole.times).all()


def test_too_few_and_bad_input():
    with pytest.warns(rt.RecurrenceWarning, match="only 0 of 5 cycles"):
        cycles = rt.trapped(rt.CatMap(), B, (1e3, 1e4), 5, steps=1e7)
    assert cycles.density(rt.Grid(4)).sum() == 0 and cycles.frequencies().empty
    with pytest.raises(ValueError, match="draws random numbers"):
        rt.trapped(rt.Map(styles.noisy, 2, 4.0), B, (1, 2))
    with pytest.raises(ValueError, match="low ≤ high"):
        rt.trapped(MAP, B, (5, 2))


def test_the_density_is_that_of_their_points():
    cycles = rt.trapped(MAP, B, (100, 1e4), 150)
    points = np.vstack(
        [rt.orbit(MAP, *each) for each in zip(cycles.starts, cycles.times, strict=True)]
    )
    expected = np.histogram2d(*points.T, 9, [(0.25, 0.75), (0, 1)])[0]
    np.testing.assert_array_equal(cycles.density(rt.Grid(9, x=(0.25, 0.75))), expected)


@pytest.mark.parametrize("nu", [0.0123456789, 0.381966011250105, 0.77777123])
def test_frequencies_of_an_exact_twist(nu):
    def twist(x, y):  # on ellipses about (1, 2)
        u, v = x - 1, 3 * (y - 2)
        angle = 2 * np.pi * (nu + 0.01 * (u * u + v * v))
        return 1 + u * np.cos(angle) - v * np.sin(angle), 2 + (
            u * np.sin(angle) + v * np.cos(angle)
        ) / 3

    starts = np.array([(1.3, 2.0), (1.0, 2.2), (1.1, 2.0)])
    cycles = rt.Cycles(rt.Map(twist, periodic=False), starts, np.array([20_000, 4000, 9000]))
    table = cycles.frequencies(4096, centre=(1, 2))
    assert table.groupby("cycle").step.agg(list).to_dict()[2] == [2048, 4096, 6144]
    assert set(table.cycle) == {0, 2}
    exact = nu + 0.01 * np.array([0.09, 0.36, 0.01])[table.cycle]
    np.testing.assert_allclose(table.nu1, np.minimum(exact, 1 - exact), atol=1e-9)
    off_centre = cycles.frequencies(4096, centre=(1.01, 2.001))
    np.testing.assert_allclose(off_centre.nu1, table.nu1, atol=1e-7)


def test_frequencies_at_the_froeschle_maps_elliptic_point():
    centre = np.array([0.5, 0, 0.5, 0])
    starts = (centre + 1e-5 * np.random.default_rng(0).normal(size=(5, 4))) % 1
    table = rt.Cycles(rt.FroeschleMap(), starts, np.full(5, 9000)).frequencies(centre=centre)
    np.testing.assert_allclose(table[["nu1", "nu2"]], [(0.306315, 0.121726)] * 15, atol=6e-7)


def test_returns_against_a_plain_loop(monkeypatch):
    monkeypatch.setattr(rt.methods.returns, "CHUNK", 333)
    monkeypatch.setattr(rt.readers.source, "ROWS", 77)
    system = rt.Map(styles.noisy, 2, 4.0)
    path, expected, last = rt.orbit(system, (0.3, 0.1), 2050, seed=2)[50:], [], None
    for step, point in enumerate(path):
        if abs(point[0] - 0.5) > 0.4:
            expected += (
                [[step, step - last - 1, *point]] if last is not None and step > last + 1 else []
            )
            last = step
    assert rt.returns(system, B, 2000, (0.3, 0.1), seed=2, transient=50).values.tolist() == expected
    assert rt.returns(path, B, periodic=True).values.tolist() == expected
    twice = rt.returns([path, path], B, periodic=True)
    assert twice.values.tolist() == [[*row, k] for k in (0, 1) for row in expected]
    with pytest.raises(ValueError, match="for a map"):
        rt.returns(path, B, 100)


def test_a_frequency_is_a_line_of_the_spectrum():
    start, system = np.array([[0.45364319, 0.01459369, 0.57088936, 0.98586905]]), rt.FroeschleMap()
    table = rt.Cycles(system, start, np.array([16385])).frequencies(4096, (0.5, 0, 0.5, 0))
    assert table.nu2.to_numpy() == pytest.approx(0.13229, abs=1e-5)

    x = rt.orbit(system, start[0], 4096)[:, 2]
    weighted = (x - x.mean()) * np.hanning(4096)
    for nu in table.nu1[0], table.nu2[0]:  # a plain Fourier sum has a peak there
        times = np.outer(nu + np.array([-1e-5, 0, 1e-5]), np.arange(4096))
        assert np.abs(np.exp(2j * np.pi * times) @ weighted).argmax() == 1


def test_a_frequency_needs_no_centre_inside_the_orbit():
    cycles = rt.trapped(rt.ChirikovMap(2.5), rt.Strip(0.1), (1e3, 1e4), count=20)
    assert cycles.frequencies(512).nu1.median() == pytest.approx(0.25, abs=0.01)
