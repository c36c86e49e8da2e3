"""The engine against the naive loop, integer for integer."""

import ast
import copy
import importlib
import pkgutil
import subprocess
import sys
from dataclasses import replace
from pathlib import Path

import naive
import numpy as np
import processes
import pytest
import xarray
from numba.extending import is_jitted

import rtlib as rt
from rtlib.compiler.intake.copies import globals_of
from rtlib.compiler.vector import intrinsics
from rtlib.engine import counting, gridding, kernel
from rtlib.engine.counter import Counter
from rtlib.engine.kernel import Track
from rtlib.engine.plain import PlainCounter
from rtlib.engine.tally import Orbits, Tally
from rtlib.results.bins import TAU, WIDTH, bin_of
from rtlib.running import rounds
from rtlib.running.pool import Pool

MAP, COUPLED, B = rt.StandardMap(), rt.CoupledStandardMaps(beta=1e-3), rt.Strip(0.1)
NONE_LOST = np.array([-1])
quietly = pytest.mark.filterwarnings("ignore::rtlib.RecurrenceWarning")


def follow(system, starts, steps):
    n = len(starts)
    return [
        naive.orbit(system, start, (steps + n - 1 - i) // n)
        for i, start in enumerate(system.admit("starts", starts).tolist())
    ]


@quietly
@pytest.mark.parametrize(
    ("system", "orbits", "steps", "grid"),
    [
        (MAP, 1, 50_001, {"cells": 7}),
        (MAP, 139, 100_003, {"cells": 7}),
        (MAP, 70, 33, {"cells": 7}),
        (MAP, 20, 60_000, {"cells": 16, "x": (-0.25, 0.25), "y": (0.5, 0.75)}),
        (MAP, 40, 60_000, {"cells": 5, "x": (0.3, 0.4), "y": (0.6, 0.8)}),
        (COUPLED, 67, 60_010, {"cells": 9, "axes": (2, 0)}),
    ],
)
def test_three_sets_in_one_pass(system, orbits, steps, grid):
    starts = np.random.default_rng(orbits).random((orbits, system.dim))
    sets = [B, rt.Strip(0.3), rt.LagSet(rt.Strip(0.02), 9)]
    runs = rt.recurrences(system, sets, steps, rt.Grid(**grid), starts=starts, workers=3)
    points = follow(system, starts, steps)
    for run, (width, lag) in zip(runs, [(0.1, 0), (0.3, 0), (0.02, 9)], strict=True):
        assert run.steps == steps == sum(map(len, points))
        naive.assert_counts(run, naive.statistics(points, naive.strip(width), lag, **grid))


@quietly
@pytest.mark.parametrize("orbits", [1, 139])
def test_a_first_short_run_needs_no_numba_and_has_the_same_bits(monkeypatch, orbits):
    def leaking(x, y):
        y += 0.8 * rt.sin2pi(x) + 1e-3 * np.random.rand()
        return x + y, y

    def run():
        sets = [B, rt.LagSet(rt.Strip(0.02), 70)]
        grid, steps = rt.Grid(9, y=(-1, 2)), 700 * orbits + 3
        return rt.recurrences(system, sets, steps, grid, orbits=orbits, censor=True, workers=2)

    system = rt.Map(leaking, ranges=[(0, 1), (-25, 25)], periodic=[True, False])
    compiled = run()
    monkeypatch.setattr(kernel.Allowance, "steps", 2**30)
    monkeypatch.setattr(kernel, "is_compiled", lambda loop: False)
    monkeypatch.setattr(Counter, "move_and_count", None)
    assert all(map(naive.same_bits, run(), compiled)) and kernel.Allowance.steps < 2**30


@quietly
@pytest.mark.parametrize("lags", [[3], [2, 5, 9]])
def test_a_lag_sets_run_takes_the_density_of_its_first_pass(monkeypatch, tmp_path, lags):
    def run(sets, steps=300_001, **options):
        return rt.recurrences(MAP, sets, steps, rt.Grid(30, x=(0, 0.9)), orbits=70, **options)

    def stop(*_):
        raise KeyboardInterrupt

    borrowing = [run(B).lag_set(lag) for lag in lags]
    own = copy.deepcopy(borrowing)
    for other in {}, {"seed": 1}, {"transient": 1}, {"steps": 200_000}:
        assert all(map(naive.same_bits, run(borrowing, **other), run(own, **other)))

    with monkeypatch.context() as patch, pytest.raises(KeyboardInterrupt):
        patch.setattr(rounds, "FIRST_ROUND", 10**5)
        patch.setattr(Pool, "show", stop)
        run(borrowing, checkpoint=tmp_path / "run.nc")
    assert xarray.load_dataset(tmp_path / "run.nc").format_version == 2
    assert "density is already" in np.ravel([rt.load(tmp_path / "run.nc")])[0].doubts[-1]
    with pytest.raises(ValueError, match="already holds 300001 steps"):
        run(own, 200_000, checkpoint=tmp_path / "run.nc")
    extended = run(own, 400_000, checkpoint=tmp_path / "run.nc")
    assert all(map(naive.same_bits, extended, run(own, 400_000)))
    assert xarray.load_dataset(tmp_path / "run.nc").format_version == 1


@pytest.mark.parametrize("kind", [Counter, PlainCounter])
@pytest.mark.parametrize("lag", [0, 1, 2, 31, 62, 63, 64, 65, 200])
@quietly
def test_stretches_of_every_length(lag, kind):
    """Random bits with a heavy tail, cut into calls at random places."""
    rng = np.random.default_rng(lag)
    lengths = np.minimum(rng.pareto(0.45, 300) + 1, 40_000).astype(int)
    x = np.repeat(np.resize([0.5, 0.0], len(lengths)), lengths)
    data = np.column_stack([x, rng.integers(3, size=len(x)) / 3 + 0.1])
    counter = kind(Tally.empty(orbits := Orbits.fresh(data[:1], 1), (3, 3)), [lag])
    for part in np.split(data, np.unique(rng.integers(1, len(x), 40))):
        words = np.packbits(np.pad(part[:, 0] == 0, (0, -len(part) % 64)), bitorder="little")
        cells = ((part * 3).astype(int) @ [3, 1]).astype(np.uint32)[:, None]
        counter.add(orbits, Track(len(part), words.view("u8").reshape(1, -1, 1), cells, NONE_LOST))
    run = rt.Run(
        {"grid": rt.Grid(3).describe(), "domain": rt.CatMap().domain.describe()}, counter.finish()
    )
    naive.assert_counts(run, naive.statistics([data.tolist()], naive.strip(0.1), lag, cells=3))


def test_histogram_of_poincare_time_counts_the_cycles_that_last():
    starts = np.random.default_rng(1).random((16, 2)) / 100
    table = rt.recurrences(MAP, B, 64_000, starts=starts).histogram
    lasting = np.cumsum((table.recurrences + table.open_recurrences).values[::-1])[::-1]
    clocks = naive.statistics(follow(MAP, starts, 64_000), naive.strip(0.1))["clocks"]
    assert lasting.tolist() == [clocks[tau] for tau in table.tau.values]


def test_bins_are_exact_then_narrow():
    assert TAU[:8194].tolist() == [*range(8193), 8192 + 64]
    assert (WIDTH[:8192] == 1).all() and (WIDTH[8192:] / TAU[8192:]).max() == 1 / 128
    assert TAU[-1] > rt.checks.MAX_STEPS
    probes = np.concatenate([TAU[1:], TAU[2:] - 1])
    assert [counting.bin_index(t) for t in probes] == bin_of(probes).tolist()


def test_sum_of_poincare_time_does_not_wrap():
    """One orbit, 2^59 steps into a cycle, passes 2^63 within 16 steps."""
    orbits = Orbits.fresh(np.zeros((1, 2)), 1)
    orbits.clock[:], orbits.phase[:] = 2**59, counting.OUTSIDE
    counter = Counter(Tally.empty(orbits, (1, 1)), [0])
    counter.add(
        orbits, Track(1000, np.zeros((1, 16, 1), "u8"), np.zeros((1000, 1), "u4"), NONE_LOST)
    )
    tally = counter.finish()
    exact = sum(range(2**59 + 1, 2**59 + 1001))
    for copies in range(1, 6):
        total = tally if copies == 1 else total + tally  # noqa: F821
        _, _, low, high = total.cells[0, :, 0, 0].tolist()
        assert (high << 62) + low == copies * exact and 0 <= low < 2**62
    run = rt.Run({"grid": rt.Grid(1).describe()}, replace(total, orbits=orbits))
    assert run.poincare_time.item() == pytest.approx(exact / 1000, rel=1e-15)


def test_workers_change_no_bit():
    runs = [rt.recurrences(MAP, B, 3e7 + 5, rt.Grid(50), workers=n) for n in (1, 2, 5)]
    assert naive.same_bits(*runs[:2]) and naive.same_bits(*runs[1:])
    assert not naive.same_bits(runs[0], rt.recurrences(MAP, B, 3e7 + 5, rt.Grid(50), seed=1))


def leaky(x, y):
    """A noisy map that loses an orbit once in 3000 steps."""
    new = (2 * x - y + 0.65 * rt.sin2pi(x) + 1e-3 * np.random.rand()) % 1
    return np.where(np.random.rand() < 1 / 3000, np.nan, new), x


@quietly
def test_the_size_of_a_piece_changes_no_bit(monkeypatch):
    system, sets = rt.Map(leaky, 2), [B, rt.LagSet(rt.Strip(0.02), 70), ~B]
    starts, found = np.random.default_rng(0).random((150, 2)), []
    for piece in 2**13, 2**14, 2**22:
        monkeypatch.setattr("rtlib.engine.counter.PIECE", piece)
        found.append(rt.recurrences(system, sets, 1e6 + 7, rt.Grid(9), starts=starts, censor=True))
    assert 5 < (~found[0][0]._tally.orbits.escaped).sum() < 30  # 150 exp(-6667 / 3000) = 16 ± 4
    for smallest, small, large in zip(*found, strict=True):
        assert naive.same_bits(smallest, large) and naive.same_bits(small, large)


@pytest.mark.parametrize("step", [1, 64, 65, 512, 5440, 5441, 70_001])
@quietly
def test_a_loss_is_dated_rightly_in_any_piece_of_any_call(step):
    system = rt.Map(
        lambda x, n: ((x + 0.3) % 1, n + 1), 2, ranges=[(0, 1), (0, 1e6)], periodic=[True, False]
    )
    starts = np.column_stack([np.linspace(0, 0.9, 128), np.zeros(128)])
    starts[77, 1] = 1e6 + 0.5 - step
    with pytest.raises(ValueError, match=f"left the domain at step {step}:"):
        rt.recurrences(system, B, 128e5, starts=starts, workers=1)
    grid = rt.Grid(3)
    run = rt.recurrences(system, B, 128e5, grid, starts=starts, workers=1, censor=True)
    assert run._tally.cells[0, gridding.VISITS].sum() == 127e5 + step


def test_an_orbit_depends_on_its_seed_and_index_alone():
    few, many = (rt.recurrences(MAP, B, 1000 * n, orbits=n, seed=3)._tally for n in (40, 100))
    np.testing.assert_array_equal(few.orbits.point, many.orbits.point[:40])


@pytest.mark.slow
def test_avx2_gives_the_same_bits(tmp_path):
    call = "rt.recurrences(rt.CoupledStandardMaps(), rt.Strip(0.1), 5e6, rt.Grid(50))"
    code = f"import rtlib as rt; {call}.save('avx2.nc')"
    processes.on_processor("haswell", code, tmp_path)
    assert naive.same_bits(rt.load(tmp_path / "avx2.nc"), eval(call))


def test_a_cached_loop_follows_a_change_in_the_file_beside_it(tmp_path):
    loop = "import beside\n@cached\ndef loop(): return beside.NUMBER\nprint(loop())"
    (tmp_path / "loop.py").write_text(f"from rtlib.compiler.native import cached\n{loop}")
    for number in 1, 2:
        (tmp_path / "beside.py").write_text(f"NUMBER = {number}")
        assert int(subprocess.check_output([sys.executable, "-B", tmp_path / "loop.py"])) == number


def test_cached_loops_use_nothing_from_other_folders():
    """Their cache watches one folder. A constant from another could go stale unseen."""
    checked = 0
    for module in pkgutil.walk_packages(rt.__path__, "rtlib."):
        scope = vars(importlib.import_module(module.name))
        nodes = ast.walk(ast.parse(Path(scope["__file__"]).read_text(encoding="utf-8")))
        ours = [node for node in nodes if isinstance(node, ast.ImportFrom) and node.level > 1]
        foreign = {a.name for node in ours for a in node.names} - set(vars(intrinsics))
        for loop in filter(is_jitted, scope.values()):
            assert not foreign & set(globals_of(loop.py_func)), loop
            checked += 1
    assert checked > 5


@pytest.mark.parametrize("sets", [1, 2])
@pytest.mark.parametrize("lanes", [3, 37, 128])
def test_cells_of_orbits_that_wait_linger_and_leave_the_grid(lanes, sets):
    """Clocks on both sides of LONG_TIME, in calls that end anywhere within a batch."""
    rng, size, long = np.random.default_rng(lanes), 5, gridding.LONG_TIME
    clock = rng.choice([-1, 0, 7, long - 20, long - 1, long, 10**12], (lanes, sets))
    chance = rng.choice([0, 0.003, 0.3], (lanes, sets))
    wide = np.zeros((sets, 4, size), np.int64)
    narrow, scratch = np.zeros(size + 1, f"u{4 * sets}"), gridding.scratch_for(lanes)
    time, expected = clock.copy(), np.zeros((4, size + 1, sets), np.int64)
    for steps in 1, 31, 32, 33, 64, long + 500, 77:
        inside = rng.random((-(-steps // 64) * 64, lanes, sets)) < chance
        words = np.packbits(inside.T, axis=2, bitorder="little").copy().view("u8")
        cells = rng.integers(size + 1, size=(steps, lanes), dtype=np.uint32)
        words = words.swapaxes(1, 2).copy()
        gridding.count(words, cells.ravel(), clock.ravel(), narrow, wide, scratch, True)
        for visits, where in zip(inside, cells, strict=False):
            time = np.where(visits, 0, time + (time >= 0))
            for row, added in zip(expected, [1, time > 0, time.clip(0)], strict=False):
                np.add.at(row, where, added)
        assert clock.tolist() == time.tolist()
    gridding.flush(narrow, wide)
    assert wide.tolist() == expected[:, :size].transpose(2, 0, 1).tolist()


@quietly
def test_each_of_five_sets_has_the_map_that_it_has_alone():
    """Their cells are counted as two pairs and a single."""
    sets = [B, rt.LagSet(B, 3), rt.Strip(0.3), rt.Ball((0.0, 0.0), 0.002), ~B]
    together = rt.recurrences(MAP, sets, 3e6, rt.Grid(9), orbits=37)
    for region, run in zip(sets, together, strict=True):
        alone = rt.recurrences(MAP, region, 3e6, rt.Grid(9), orbits=37)
        assert run._tally.cells.tolist() == alone._tally.cells.tolist()


@pytest.mark.parametrize("writeable", [True, False])
def test_absorbing_a_tally_adds_it_and_leaves_it_as_it_was(writeable):
    one, two = (rt.recurrences(MAP, B, 1e6, rt.Grid(5), seed)._tally for seed in (0, 1))
    total, before = one + two, two.cells.copy()
    one.cells.flags.writeable = writeable
    absorbed = one.absorb(two)
    assert (absorbed.cells == total.cells).all() and (absorbed.times == total.times).all()
    assert (two.cells == before).all() and absorbed.steps == 2e6
