import math

import naive
import numpy as np
import pytest

import rtlib as rt
from rtlib.engine.kernel import Track
from rtlib.methods.splitting.job import Splitting, catch

MAP, B = rt.StandardMap(), rt.Strip(0.1)
SMALL = {"steps": 2e7, "population": 2, "replicas": 3}


def assert_same_curve(a, b, tau):
    (p, dp), (q, dq) = a.at(tau), b.at(tau)
    assert (np.abs(p - q) < 4 * np.hypot(dp, dq)).all(), (p, q)
    assert (np.hypot(dp, dq) < 0.25 * p).all(), "too noisy to tell anything"


def test_a_random_walk_has_its_exact_power_law():
    """A chaotic map tosses a coin, and the walk takes τ + 1 steps to come back to its site."""

    def step(state, params):
        n, u, v = state
        return n + (1.0 if u % 1 < 0.5 else -1.0), 1001 * u + 1000 * v, u + v

    walk = rt.Map(step, 3, ranges=[(-1e9, 1e9), (0, 1), (0, 1)])
    options = {"steps": 2e6, "population": 1, "replicas": 24, "nudge": 1e-14}
    tail = rt.deep_tail(
        walk, rt.Strip(0.5), 1e5, starts=rt.Box((0, 1e-3), (0, 1), (0, 1)), **options
    )
    for half in 5, 500, 5000, 50_000 - 80:
        exact = math.exp(math.lgamma(2 * half + 1) - 2 * math.lgamma(half + 1) - half * math.log(4))
        p = tail.at(2 * half + 1)
        assert abs(p.value - exact) < 4 * p.error < 0.3 * exact
    gamma = tail.exponent(100, 1e5)
    assert abs(gamma.value - 0.5) < 4 * gamma.error


def test_an_exponential_tail_far_below_any_direct_run():
    shift = rt.Map(lambda s, p: (1001 * s[0],), 1)  # the digits in base 1001 are independent
    tail = rt.deep_tail(shift, rt.Box((0, 2 / 1001)), 20_000, steps=1e7, population=8, replicas=12)
    p, exact = tail.at(20_000), (999 / 1001) ** 19_999
    assert exact < 1e-17 and abs(p.value - exact) < 4 * p.error < 0.9 * exact


@pytest.mark.parametrize(
    ("system", "region"),
    [(MAP, B), (MAP, rt.LagSet(B, 100)), (rt.CoupledStandardMaps(beta=1e-3), B)],
)
@pytest.mark.slow
def test_against_a_direct_run(system, region):
    tail = rt.deep_tail(system, region, 2e4, steps=3e8, population=6, replicas=12)
    direct = rt.recurrences(system, region, 6e8, seed=1)
    assert tail._replicas[0].handover < 2000
    assert_same_curve(tail, direct, [2, 100, 3000, 1e4])
    assert tail.departure_rate == pytest.approx(direct.departure_rate, rel=0.05)


@pytest.mark.slow
def test_the_size_of_the_nudge_does_not_matter():
    options = {"steps": 2e8, "population": 8, "replicas": 12}
    fine, coarse = (
        rt.deep_tail(MAP, B, 3e4, seed, nudge=nudge, **options)
        for seed, nudge in [(1, 1e-14), (2, 1e-8)]
    )
    assert_same_curve(fine, coarse, [3e3, 1e4, 3e4])


@pytest.mark.parametrize("time", [1, 2, 7, 64, 65, 150])
def test_catching_cycles_against_a_clock(time):
    rng = np.random.default_rng(time)
    inside = rng.random((1000, 3)) < [0.3, 0.02, 0.005]
    owed, found, first = np.zeros(3, np.int64), set(), 0
    for part in np.split(inside, [128, 129, 400, 848]):
        padded = np.pad(part, [(0, -len(part) % 64), (0, 0)]).T.copy()
        words = np.packbits(padded, axis=1, bitorder="little").view("u8").T.copy()
        lanes, steps = catch(Track(len(part), words[None], None, None), time, owed, 10**6)
        found |= set(zip(lanes.tolist(), (steps + first).tolist(), strict=True))
        first += len(part)
    expected = {
        (lane, t)
        for lane in range(3)
        for t in range(time, 1000)
        if inside[t - time, lane] and not inside[t - time + 1 : t + 1, lane].any()
    }
    assert found == expected != set()


@pytest.mark.slow
def test_workers_rounds_and_extension_change_no_bit(tmp_path, monkeypatch):
    whole, path = rt.deep_tail(MAP, B, 5000, workers=1, **SMALL), tmp_path / "tail.nc"
    advance, calls = Splitting.advance, []

    def fitful(job, state, pool, budget):
        calls.append(budget)
        if len(calls) % 3 == 0:
            raise KeyboardInterrupt
        return advance(job, state, pool, 3_000_000)

    monkeypatch.setattr(Splitting, "advance", fitful)
    for until in [1000] * 4 + [5000] * 5:
        try:
            resumed = rt.deep_tail(MAP, B, until, workers=3, checkpoint=path, **SMALL)
        except KeyboardInterrupt:
            resumed = None
    assert len(calls) > 6 and naive.same_bits(whole, resumed)
    assert naive.same_bits(whole, rt.load(path))


def test_merging_pools_the_replicas():
    a, b = (rt.deep_tail(MAP, B, 2000, seed, **SMALL) for seed in (0, 1))
    assert rt.merge(a, b).survival(2000) == pytest.approx((a.survival(2000) + b.survival(2000)) / 2)
    with pytest.raises(ValueError, match="same seed twice"):
        rt.merge(a, a)


def test_a_collapse_is_reported():
    """In a shear, copies never part from their parents."""
    shear = rt.Map(lambda s, p: (s[0] + s[1], s[1]))
    with pytest.warns(rt.RecurrenceWarning) as caught:
        rt.deep_tail(shear, B, 1e5, starts=rt.Box((0, 1), (0, 1)), **SMALL)
    assert "collapsed" in str(caught[0].message)


def test_a_replica_with_no_cycle_gives_no_number():
    with pytest.warns(rt.RecurrenceWarning, match="raise `steps`"):
        tail = rt.deep_tail(rt.CatMap(), rt.Ball((0.3, 0.4), 2e-3), 100, steps=1e7, population=1)
    assert tail.horizon == 0 and any(replica.counts.any() for replica in tail._replicas)


def test_orbits_that_never_reach_the_set():
    with pytest.warns(rt.RecurrenceWarning, match="never reach"):
        assert rt.deep_tail(MAP, B, 1e9, starts=(0.45, 0.55), **SMALL).horizon == 0
