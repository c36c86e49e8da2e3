import naive
import numpy as np
import pytest

import rtlib as rt

MAP, B = rt.StandardMap(), rt.Strip(0.1)


@pytest.mark.parametrize(
    ("system", "grid", "at"),
    [
        (MAP, rt.Grid((13, 11)), None),
        (MAP, rt.Grid(9, x=(0.3906328416, 0.3906328417), y=(0.7163666716, 0.7163666717)), None),
        (rt.CoupledStandardMaps(beta=1e-2), rt.Grid(9, axes=(3, 0)), (0, 0.4, 0.2, 0)),
    ],
)
@pytest.mark.slow
def test_against_a_scalar_loop(system, grid, at):
    points = system.admit("points", grid.points(at or (0, 0))).tolist()
    expected = np.array(
        [[naive.poincare_time(system, p, naive.strip(0.1), 900) for p in row] for row in points]
    )
    assert len(np.unique(expected)) > 5
    for workers in 1, 3:
        found = rt.poincare_time(system, B, grid, 900, at=at, workers=workers)
        np.testing.assert_array_equal(found, expected)
    lagged = rt.poincare_time(system, rt.LagSet(B, 3), grid, 897, at=at)
    np.testing.assert_array_equal(lagged, np.maximum(expected - 3, 0))


@pytest.mark.parametrize("limit", [1, 5, 63, 64, 65])
def test_the_limit_is_inclusive(limit):
    full = rt.poincare_time(MAP, B, rt.Grid(300), 1000)
    assert (full == limit).any()
    np.testing.assert_array_equal(
        rt.poincare_time(MAP, B, rt.Grid(300), limit), full.where(full <= limit, np.inf)
    )


def test_it_agrees_with_the_sampled_map_and_gives_p():
    exact = rt.poincare_time(MAP, B, rt.Grid(1000), 1000).values
    run = rt.recurrences(MAP, B, 1e8, rt.Grid(200))
    blocks = exact.reshape(200, 5, 200, 5).swapaxes(1, 2).reshape(200, 200, 25)
    even = (blocks.min(-1) == blocks.max(-1)) & np.isfinite(run.poincare_time.values)
    # A filament may slip between the 25 pixels of a cell, but seldom.
    assert even.sum() > 15_000
    assert np.mean(np.abs(run.poincare_time.values - blocks[..., 0])[even] < 0.5) > 0.98
    for tau in 2, 5, 10, 30, 100:
        level = (exact == tau).sum()
        assert abs(level - run.survival(tau) * (exact == 1).sum()) < 4 * level**0.5


def test_what_it_needs_is_named():
    with pytest.raises(ValueError, match="pass `inverse=`"):
        rt.poincare_time(rt.Map(lambda s, p: (s[0] + s[1], s[1])), B, rt.Grid(4))
    with pytest.raises(ValueError, match="at must give a point of 4"):
        rt.poincare_time(rt.CoupledStandardMaps(), B, rt.Grid(4))
    with pytest.raises(ValueError, match="too narrow"):
        rt.poincare_time(MAP, B, rt.Grid(300, x=(0.4, 0.4 + 1e-14)))
    with pytest.raises(ValueError, match="two dimensions"):
        rt.find_islands(rt.CoupledStandardMaps(), B, rt.Grid(4))


def test_a_past_that_leaves_the_domain_is_nan():
    drift = rt.Map(
        lambda s, p: (s[0] + 0.1, s[1]),
        inverse=lambda s, p: (s[0] - 0.1, s[1]),
        ranges=(0, 1),
        periodic=False,
    )
    with pytest.warns(rt.RecurrenceWarning, match="5 pixels"):
        found = rt.poincare_time(drift, rt.Box((0.5, 0.6)), rt.Grid((10, 1)))
    np.testing.assert_array_equal(found[:, 0], [np.nan] * 5 + [0, 1, 2, 3, 4])


def assert_confirmed(table):
    """With libm's sine and the analytic Jacobian."""
    for island in table.drop_duplicates("chain").itertuples():
        point, monodromy = [island.x, island.y], np.eye(2)
        for _ in range(island.period):
            slope = 2 + 2 * np.pi * 0.65 * np.cos(2 * np.pi * point[0])
            monodromy, point = [[slope, -1], [1, 0]] @ monodromy, naive.chain_step(point, [0.65])
        assert point == pytest.approx([island.x, island.y], abs=1e-8)
        assert (2 - np.trace(monodromy)) / 4 == pytest.approx(island.residue, abs=0.01)
        assert 0 < island.residue < 1


def test_the_known_chains():
    table = rt.find_islands(MAP, B, rt.Grid(200), longest_period=40)
    assert_confirmed(table)
    eight, threes = table[table.period == 8], table[table.period == 3]
    assert (len(eight), len(threes), threes.chain.nunique()) == (8, 6, 2)
    assert threes.area.min() > 0.95 * threes.area.max(), "the two are mirror images"
    # What no cycle visits, 0.8 - 0.7295, give or take the cells on the rims.
    assert table.area.sum() == pytest.approx(0.0705, rel=0.03)


@pytest.mark.slow
def test_tiny_islands_and_no_sticky_chaos():
    """At this low limit most pixels that never arrive are merely sticky."""
    grid = rt.Grid(100, x=(0.398, 0.400), y=(0.717, 0.719))
    table = rt.find_islands(MAP, B, grid, 2e4, longest_period=200)
    assert_confirmed(table)
    assert table.area.between(3e-9, 3e-8).sum() >= 5
    sticky = rt.Grid(20, x=(0.38, 0.385), y=(0.697, 0.70))
    assert np.isinf(rt.poincare_time(MAP, B, sticky, 300)).mean() > 0.3
    assert rt.find_islands(MAP, B, sticky, 300, longest_period=40).empty
