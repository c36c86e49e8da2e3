"""With few orbits, the error bars come from blocks of consecutive steps."""

from itertools import groupby

import naive
import numpy as np
import pytest
import records
import xarray

import rtlib as rt

MAP, B = rt.ChirikovMap(6.0), rt.Strip(0.1)
STARTS = np.random.default_rng(0).random((8, 2)) / 100


def stored(run, tmp_path):
    run.save(tmp_path / "run.nc")
    return xarray.load_dataset(tmp_path / "run.nc")


@pytest.mark.parametrize(
    ("orbits", "steps", "length"), [(1, 1024, 8), (1, 1025, 16), (3, 5000, 64)]
)
def test_each_cycle_is_counted_in_the_block_where_it_closes(orbits, steps, length, tmp_path):
    paths = np.array([rt.orbit(MAP, start, steps) for start in STARTS[:orbits]])
    cycles, counts = np.zeros(128, int), np.zeros((16, steps), int)
    for path in paths:
        step = 0
        for inside, stretch in groupby(map(naive.strip(0.1), path)):
            tau = len(list(stretch))
            step += tau
            if not inside and tau < step < steps:
                cycles[step // length] += 1
                counts[step // length // 8, tau] += 1
    for run in (
        rt.recurrences(MAP, B, orbits * steps, starts=STARTS[:orbits]),
        rt.recurrences_in(paths, B, periodic=True),
    ):
        data = stored(run, tmp_path)
        assert data.block_length == length and data.block_cycles.values.tolist() == cycles.tolist()
        expected_steps = orbits * np.bincount(np.arange(steps) // length, minlength=128)
        np.testing.assert_array_equal(data.block_steps, expected_steps)
        np.testing.assert_array_equal(data.recurrence_counts, counts[:, data.tau])
        assert naive.same_bits(rt.load(tmp_path / "run.nc"), run)


@pytest.mark.filterwarnings("ignore:.*(escaped|volume)")
@pytest.mark.parametrize("leak", [0, 1e-4])
@pytest.mark.slow
def test_the_blocks_do_not_depend_on_interruptions(leak, tmp_path):
    system = rt.Map(lambda x, y: ((2 * x + y) % 1, (x + y) % 1 if x >= leak else np.nan))
    call = {"region": [B, rt.LagSet(B, 3)], "starts": STARTS[:3], "censor": True}
    for steps in 1000, 3073, 3074, 50_001:
        extended = rt.recurrences(system, steps=steps, checkpoint=tmp_path / "run.nc", **call)
    whole = rt.recurrences(system, steps=50_001, **call)
    assert all(map(naive.same_bits, extended, whole)) and bool(whole[0].escaped) == bool(leak)


def test_the_blocks_do_not_depend_on_the_readers_chunks(monkeypatch):
    path = rt.orbit(MAP, STARTS[0], 9000)
    path[[700, 4000]] = np.nan
    whole = rt.recurrences_in(path, B, rt.Grid(3), periodic=True)
    monkeypatch.setattr(rt.readers.source, "ROWS", 250)
    assert naive.same_bits(rt.recurrences_in(path, B, rt.Grid(3), periodic=True), whole)


def test_seven_orbits_are_their_own_groups(tmp_path):
    run = rt.recurrences(MAP, B, 7000, starts=STARTS[:7])
    assert "block_length" not in stored(run, tmp_path)


@pytest.mark.parametrize("count", [2, 8])
def test_merged_single_orbits_have_the_errors_of_one_run_of_them_all(count):
    singles = [rt.recurrences(MAP, B, 5000, starts=start) for start in STARTS[:count]]
    together = rt.recurrences(MAP, B, 5000 * count, starts=STARTS[:count])
    assert rt.merge(singles).at(5) == together.at(5)


@pytest.mark.filterwarnings("ignore:.*never reached")
@pytest.mark.parametrize("gap", [0, 400])
@pytest.mark.slow
def test_errors_allow_for_a_memory_that_is_shorter_than_a_block(gap):
    """Two errors cover 95 %, give or take three errors of that share. Counting alone does not."""
    misses, widening = [], []
    for seed in range(30):
        series = records.switching(seed, rows=2**16)
        series[:: gap or len(series)] = np.nan
        run = rt.recurrences_in(series, records.EVENT, periodic=False)
        p, error = run.at(5)
        misses.append(abs(p - records.switching_survival(5)) / error)
        widening.append(error / np.sqrt(p * (1 - p) / run.cycles))
    assert np.mean(np.less(misses, 2)) > 0.954 - 3 * np.sqrt(0.044 / 30)
    assert np.median(widening) > 1.5


def test_correlated_blocks_are_warned_of_and_the_file_keeps_the_doubt(tmp_path):
    rows = np.arange(50_000)
    seasonal = np.random.default_rng(0).random(len(rows)) < 0.2 + 0.1 * np.sin(rows / 4000)
    with pytest.warns(rt.RecurrenceWarning, match="blocks of 512 steps are still correlated"):
        run = rt.recurrences_in(seasonal + 0.5, records.EVENT, periodic=False)
    run.save(tmp_path / "run.nc")
    assert rt.load(tmp_path / "run.nc").doubts == run.doubts != ()


def test_independent_cycles_and_regular_orbits_get_no_warning():
    series = [np.random.default_rng(seed).random(20_000) * 1.2 for seed in range(10)]
    series += [(np.arange(20_000) * turn) % 1.2 for turn in (0.1501, 0.3 * 2**0.5, 0.550_01)]
    for each in series:
        assert not rt.recurrences_in(each, records.EVENT, periodic=False).doubts


def test_one_long_record_among_short_ones_is_warned_of():
    parts = [records.switching(seed, 60 if seed else 20_000) for seed in range(8)]
    with pytest.warns(rt.RecurrenceWarning, match="a few of the 8 orbits hold nearly all"):
        rt.recurrences_in(parts, records.EVENT, periodic=False)
