import random
from random import gauss

import naive
import numpy as np
import pytest
import styles
from scipy import stats

import rtlib as rt

B, GENERATOR = rt.Strip(0.1), np.random.default_rng()
NOISY = rt.Map(styles.noisy, 2, 4.0)
DRAWS = [
    (lambda: np.random.normal(), stats.norm()),
    (lambda: np.random.normal(1, 2, size=3)[2], stats.norm(1, 2)),
    (lambda: np.random.randn(2).sum(), stats.norm(0, 2**0.5)),
    (lambda: GENERATOR.standard_normal(), stats.norm()),
    (lambda: np.random.default_rng().uniform(-1, 1), stats.uniform(-1, 2)),
    (lambda: gauss(0, 3), stats.norm(0, 3)),
    (lambda: np.random.rand(), stats.uniform()),
    (lambda: random.uniform(2, 5), stats.uniform(2, 3)),
    (lambda: random.random() + random.random(), stats.triang(0.5, 0, 2)),
    (lambda: np.random.exponential(2), stats.expon(0, 2)),
    (lambda: random.choice([-1, 0, 1]) + random.random(), stats.uniform(-1, 3)),
]
pytestmark = pytest.mark.filterwarnings("ignore:.*volume")


@pytest.mark.parametrize(("draw", "law"), DRAWS)
def test_draws_have_their_distribution(draw, law):
    system = rt.Map(lambda x: draw(), 1, periodic=False)
    assert system.noisy and "traced" in system.compilation
    along_an_orbit = rt.orbit(system, 0, 100_001)[1:, 0]
    across_orbits = rt.iterate(system, np.zeros(100_000))
    for sample in along_an_orbit, across_orbits:
        assert stats.kstest(sample, law.cdf).pvalue > 1e-4


def test_draws_are_independent_and_reach_into_the_tails():
    system = rt.Map(lambda u: np.random.normal(size=2), 2, periodic=False)
    one, other = (rt.orbit(system, (0, 0), 10**6, seed=seed)[1:] for seed in (0, 1))
    neighbours = rt.iterate(system, np.zeros((10**6, 2)))[:, 0]
    pairs = [one.T, (one[:-1, 0], one[1:, 0]), (one[:-1, 1], one[1:, 0]), (one[:, 0], other[:, 0])]
    for a, b in [*pairs, (neighbours[:-1], neighbours[1:])]:
        for power in 1, 2:
            assert abs(np.corrcoef(a**power, b**power)[0, 1]) < 4e-3

    run = rt.recurrences(system, rt.Box((4.5, 100)), 1e8, orbits=16, starts=(0, 0))
    expected = 1e8 * stats.norm.sf(4.5)
    assert abs(run.cycles + 16 - expected) < 4 * expected**0.5


def test_workers_and_resuming_change_no_bit(tmp_path):
    for steps in 1_000_003, 9_000_001:
        resumed = rt.recurrences(NOISY, B, steps, seed=7, checkpoint=tmp_path / "run.nc")
    assert naive.same_bits(resumed, rt.recurrences(NOISY, B, steps, seed=7, workers=1))
    with pytest.raises(ValueError, match="seed 7 against 8"):
        rt.recurrences(NOISY, B, 1e7, seed=8, checkpoint=tmp_path / "run.nc")


def test_a_run_counts_the_orbit_of_its_seed():
    runs = [rt.recurrences(NOISY, B, 5000, starts=(0.1, 0.2), seed=seed) for seed in (3, 4)]
    track = rt.orbit(NOISY, (0.1, 0.2), 5000, seed=3)
    naive.assert_counts(runs[0], naive.statistics([track], naive.strip(0.1)))
    assert not runs[0].histogram.equals(runs[1].histogram)
    assert rt.merge(runs).steps == 10_000


@pytest.mark.slow
def test_splitting_finds_the_tail_of_a_noisy_walk():
    walk = rt.Map(lambda x: x + random.choice([-1, 1]), 1, periodic=False)
    options = {"steps": 2e6, "population": 1, "replicas": 24, "starts": 0.0}
    tail = rt.deep_tail(walk, rt.Strip(0.5), 1e5, **options)
    assert naive.same_bits(tail, rt.deep_tail(walk, rt.Strip(0.5), 1e5, workers=1, **options))
    for half in 5, 5000, 49_000:
        p, exact = tail.at(2 * half + 1), stats.binom.pmf(half, 2 * half, 0.5)
        assert abs(p.value - exact) < 4 * p.error < 0.3 * exact


def test_what_needs_an_inverse_refuses():
    for call in rt.poincare_time, rt.partition, rt.find_islands:
        with pytest.raises(ValueError, match="draws random numbers"):
            call(NOISY, B, rt.Grid(4))
    with pytest.raises(ValueError, match="draws random numbers has no inverse"):
        rt.Map(styles.noisy, 2, 4.0, inverse=styles.spread_out)
    with pytest.raises(ValueError, match="draws random numbers, so it is not a set"):
        rt.Predicate(lambda x, y: x < random.random()).contains((0, 0))
    with pytest.raises(ValueError, match="two answers"):
        rt.Map(lambda x: x + stats.norm.rvs(), 1)
