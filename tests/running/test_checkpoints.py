import contextlib
import errno
import json
import os
import shutil
import signal
import subprocess
import sys
import time
from pathlib import Path

import naive
import numpy as np
import pytest
import xarray

import rtlib as rt
from rtlib.methods.direct import Direct
from rtlib.results import storage

MAP, B, GRID = rt.StandardMap(), rt.Strip(0.1), rt.Grid(20)
DATA = Path(__file__).parents[1] / "data"


@pytest.fixture
def stored(tmp_path):
    rt.recurrences(MAP, B, 1e6, GRID, checkpoint=tmp_path / "run.nc")
    return tmp_path / "run.nc"


def forbid_computing(monkeypatch):
    monkeypatch.setattr(Direct, "advance", lambda *_: pytest.fail("recomputed"))


def test_a_file_gives_back_everything(stored, tmp_path):
    run = rt.recurrences(MAP, B, 1e6, GRID)
    run.save(tmp_path / "new" / "saved.nc")
    for loaded in rt.load(stored), rt.load(tmp_path / "new" / "saved.nc"):
        assert naive.same_bits(run, loaded) and loaded.region == B
        assert loaded.lag_set(3).describe() == run.lag_set(3).describe()
    with xarray.open_dataset(stored) as plain:
        assert plain.poincare_time.dims == ("x", "y") and plain.visits.dtype == np.int64
        assert plain.survival.sel(tau=10) == run.survival(10)
        assert plain.attrs["format_version"] == 1 and plain.attrs["seed"] == 0
        assert json.loads(plain.attrs["parameters"])["system"]["params"] == [0.65]


def test_version_1_files_still_open_and_resume(tmp_path):
    run, lagged = rt.load(DATA / "run-v1.nc")
    assert (run.steps, run.cycles, lagged.cycles) == (100_000, 17632, 4338)
    assert run.density.sum() == 100_000 and run.survival(10) == pytest.approx(0.063784785)
    assert lagged.region == rt.LagSet(B, 5)
    options = {"steps": 2e5, "grid": rt.Grid(8), "orbits": 16}
    copy = shutil.copy(DATA / "run-v1.nc", tmp_path)
    resumed = rt.recurrences(MAP, [B, lagged.region], checkpoint=copy, **options)
    assert naive.same_bits(resumed[1], rt.recurrences(MAP, lagged.region, **options))
    assert rt.load(DATA / "tail-v1.nc").survival(1000) == pytest.approx(3.4215342e-05)


def test_extending_equals_one_long_run(tmp_path, monkeypatch):
    sets, path = [B, rt.LagSet(B, 70)], tmp_path / "run.nc"
    for steps in 3_000_001, 3_000_007, 3_000_600, 9_000_003:
        extended = rt.recurrences(MAP, sets, steps, GRID, orbits=64, checkpoint=path)
    whole = rt.recurrences(MAP, sets, steps, GRID, orbits=64)
    assert all(map(naive.same_bits, extended, whole))
    forbid_computing(monkeypatch)
    assert naive.same_bits(
        rt.recurrences(MAP, sets, steps, GRID, orbits=64, checkpoint=path)[0], whole[0]
    )


def test_a_folder_keeps_runs_apart_and_builds_on_shorter_ones(tmp_path, monkeypatch):
    options = {"checkpoint": f"{tmp_path}/runs/"}
    first = rt.recurrences(MAP, B, 2e6, **options)
    assert rt.recurrences(rt.StandardMap(0.65 + 1e-15), B, 2e6, **options).cycles != first.cycles
    assert rt.recurrences(MAP, B, 1e6, **options).steps == 1e6
    whole = rt.recurrences(MAP, B, 3e6)
    monkeypatch.setattr(Direct, "fresh", lambda *_: pytest.fail("began afresh"))
    assert naive.same_bits(rt.recurrences(MAP, B, 3e6, **options), whole)
    assert len(list(tmp_path.glob("runs/*.nc"))) == 4


@pytest.mark.slow
def test_ctrl_c_sigterm_and_sigkill_lose_nothing(tmp_path):
    path = tmp_path / "run.nc"
    code = (
        "import rtlib as rt, signal; signal.signal(signal.SIGINT, signal.default_int_handler)\n"
        "rt.recurrences(rt.StandardMap(), rt.Strip(0.1), 1e15, rt.Grid(20),"
        f" checkpoint={str(path)!r}, checkpoint_every=0.05)"
    )
    steps = 0
    for delay, number in (0.0, signal.SIGKILL), (0.07, signal.SIGTERM), (0.03, signal.SIGINT):
        with subprocess.Popen([sys.executable, "-c", code], stderr=subprocess.DEVNULL) as child:
            try:
                while not path.exists() or rt.load(path).steps <= steps:
                    assert child.poll() is None
                    time.sleep(0.1)
                with pytest.raises(OSError, match="in use by another process"):
                    rt.recurrences(MAP, B, 1e15, GRID, checkpoint=path)
                time.sleep(delay)
                child.send_signal(number)
                assert child.wait(60) != 0
            finally:
                child.kill()
        steps = rt.load(path).steps
    resumed = rt.recurrences(MAP, B, steps + 10**6, GRID, checkpoint=path)
    assert naive.same_bits(resumed, rt.recurrences(MAP, B, steps + 10**6, GRID))
    assert not list(tmp_path.glob("*.partial"))


@pytest.mark.parametrize("during", [(storage, "write"), (Direct, "advance")])
def test_a_swallowed_ctrl_c_still_stops_the_run(tmp_path, monkeypatch, during):
    original = getattr(*during)

    def swallowing(*args, **options):
        with contextlib.suppress(KeyboardInterrupt):
            signal.raise_signal(signal.SIGINT)
        return original(*args, **options)

    monkeypatch.setattr(*during, swallowing)
    before = signal.signal(signal.SIGINT, signal.default_int_handler)
    try:
        with pytest.raises(KeyboardInterrupt):
            rt.recurrences(MAP, B, 1e9, checkpoint=tmp_path / "run.nc")
    finally:
        signal.signal(signal.SIGINT, before)
    assert rt.load(tmp_path / "run.nc").steps < 1e9


@pytest.mark.parametrize("kind", ["run", "tail"])
def test_ctrl_c_waits_for_save(kind, example_results, tmp_path, monkeypatch):
    dump = xarray.Dataset.dump_to_store

    def interrupted(*args, **options):
        signal.raise_signal(signal.SIGINT)
        return dump(*args, **options)

    monkeypatch.setattr(xarray.Dataset, "dump_to_store", interrupted)
    before = signal.signal(signal.SIGINT, signal.default_int_handler)
    try:
        with pytest.raises(KeyboardInterrupt):
            example_results[kind].save(tmp_path / "saved.nc")
        assert signal.getsignal(signal.SIGINT) is signal.default_int_handler
    finally:
        signal.signal(signal.SIGINT, before)
    assert naive.same_bits(rt.load(tmp_path / "saved.nc"), example_results[kind])


def test_ctrl_c_saves_the_last_round(tmp_path, monkeypatch):
    advance = Direct.advance

    def interrupted(job, state, *args):
        if state.steps:
            raise KeyboardInterrupt
        return advance(job, state, *args)

    monkeypatch.setattr(Direct, "advance", interrupted)
    with pytest.raises(KeyboardInterrupt):
        rt.recurrences(MAP, B, 1e15, checkpoint=tmp_path / "run.nc")
    assert rt.load(tmp_path / "run.nc").steps > 0


@pytest.mark.parametrize(
    ("change", "message"),
    [
        ({"system": rt.StandardMap(0.7)}, r"other parameters.*\[0.65\] against \[0.7\]"),
        ({"region": rt.Strip(0.2)}, "other parameters.*sets"),
        ({"grid": None}, "other parameters.*grid"),
        ({"seed": 1}, "other parameters.*seed 0 against 1"),
        ({"orbits": 64}, "other parameters.*orbits"),
        ({"steps": 10}, "already holds 1000000 steps"),
    ],
)
def test_a_checkpoint_for_other_parameters(stored, change, message):
    before, call = stored.read_bytes(), {"system": MAP, "region": B, "steps": 1e17, "grid": GRID}
    with pytest.raises(ValueError, match=message):
        rt.recurrences(**call | change, checkpoint=stored)
    assert stored.read_bytes() == before


def rewritten(change):
    return lambda path: change(xarray.load_dataset(path)).to_netcdf(path, engine="h5netcdf")


@pytest.mark.parametrize(
    ("damage", "message"),
    [
        (lambda path: path.write_bytes(path.read_bytes()[:5000]), "truncated"),
        (lambda path: path.write_bytes(b""), "truncated"),
        (lambda path: path.write_text("my thesis"), "not an rtlib file"),
        (lambda path: path.write_bytes(b"cos\nsystem\n(S'touch hacked'\ntR."), "not an rtlib file"),
        (rewritten(lambda data: data.drop_attrs()), "not an rtlib file"),
        (rewritten(lambda data: data.drop_vars("orbit_clock")), "damaged"),
        (rewritten(lambda data: data.assign(orbit_group=data.orbit_group + 99)), "damaged"),
        (rewritten(lambda data: data.assign_attrs(format_version=3)), "version 3.*newer"),
    ],
)
@pytest.mark.slow
def test_a_bad_file_is_refused_and_left_alone(stored, damage, message):
    damage(stored)
    before = stored.read_bytes()
    for use in rt.load, lambda path: rt.recurrences(MAP, B, 1e17, GRID, checkpoint=path):
        with pytest.raises(ValueError, match=message):
            use(stored)
    assert stored.read_bytes() == before


def test_a_full_disk_leaves_the_old_file(stored, monkeypatch):
    def full(_):
        raise OSError(errno.ENOSPC, os.strerror(errno.ENOSPC))

    before = stored.read_bytes()
    monkeypatch.setattr(os, "fsync", full)
    with pytest.raises(OSError, match="cannot write .*run.nc: No space.*untouched"):
        rt.recurrences(MAP, B, 1e17, GRID, checkpoint=stored)
    assert stored.read_bytes() == before and not list(stored.parent.glob("*.partial"))


@pytest.mark.filterwarnings("ignore:.*still correlated")
def test_merged_single_orbits_have_the_errors_of_one_run():
    starts = np.random.default_rng(1).random((16, 2)) / 100
    merged = rt.merge(rt.recurrences(MAP, B, 1e4, starts=start) for start in starts)
    assert merged.at(5) == rt.recurrences(MAP, B, 16e4, starts=starts).at(5)


def test_merging(stored, tmp_path):
    first, second = rt.load(stored), rt.recurrences(MAP, B, 2e6, GRID, seed=1, orbits=64)
    rt.merge(first, second).save(tmp_path / "merged.nc")
    merged = rt.load(tmp_path / "merged.nc")
    assert (merged.steps, merged.cycles) == (3e6, first.cycles + second.cycles)
    assert merged.density.equals(first.density + second.density)
    assert merged.histogram.open_recurrences.sum() == sum(
        r.histogram.open_recurrences.sum() for r in (first, second)
    )
    with pytest.raises(ValueError, match="same seed twice"):
        rt.merge([merged, second])
    with pytest.raises(ValueError, match="other parameters"):
        rt.merge(first, rt.recurrences(MAP, rt.Strip(0.2), 1e6, GRID, seed=2))
    with pytest.raises(ValueError, match="share a start"):
        rt.merge(rt.recurrences(MAP, B, 1e3, seed=seed, starts=(0.01, 0.02)) for seed in (1, 2))


def test_an_error_in_mid_run_leaves_a_checkpoint_of_the_finished_rounds(tmp_path, monkeypatch):
    call, path = (rt.StandardMap(), rt.Strip(0.1), 2e6), tmp_path / "run.nc"
    advance, reached = rt.methods.direct.Direct.advance, []

    def fails_in_the_second_round(job, state, pool, budget):
        if state.steps:
            reached.append(state.steps)
            raise MemoryError
        return advance(job, state, pool, 10**5)

    with monkeypatch.context() as patch, pytest.raises(MemoryError):
        patch.setattr(rt.methods.direct.Direct, "advance", fails_in_the_second_round)
        rt.recurrences(*call, checkpoint=path)
    assert [rt.load(path).steps] == reached
    assert naive.same_bits(rt.recurrences(*call, checkpoint=path), rt.recurrences(*call))
