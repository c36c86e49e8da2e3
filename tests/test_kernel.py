"""The engine against the naive loop, integer for integer."""

import math
import os
import subprocess
import sys
from dataclasses import replace

import naive
import numpy as np
import pytest

import rtlib as rt
from rtlib import counting
from rtlib.survival import TAU, WIDTH, bin_of
from rtlib.tally import Counter, Orbits

MAP, COUPLED, B = rt.StandardMap(), rt.CoupledStandardMaps(beta=1e-3), rt.Strip(0.1)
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


@pytest.mark.parametrize("lag", [0, 1, 2, 31, 62, 63, 64, 65, 200])
@quietly
def test_stretches_of_every_length(lag):
    """Random bits with a heavy tail, cut into calls at random places."""
    rng = np.random.default_rng(lag)
    lengths = np.minimum(rng.pareto(0.45, 300) + 1, 40_000).astype(int)
    x = np.repeat(np.resize([0.5, 0.0], len(lengths)), lengths)
    data = np.column_stack([x, rng.integers(3, size=len(x)) / 3 + 0.1])
    counter = Counter(orbits := Orbits.fresh(data[:1], 1), [lag], 9)
    for part in np.split(data, np.unique(rng.integers(1, len(x), 40))):
        words = np.packbits(np.pad(part[:, 0] == 0, (0, -len(part) % 64)), bitorder="little")
        cells = ((part * 3).astype(int) @ [3, 1]).astype(np.uint32)[:, None]
        counter.add(orbits, slice(None), len(part), words.view("u8").reshape(1, -1, 1), cells)
    run = rt.run.Run({"grid": rt.Grid(3).describe()}, counter.finish())
    naive.assert_counts(run, naive.statistics([data.tolist()], naive.strip(0.1), lag, cells=3))


def test_histogram_of_poincare_time_counts_the_cycles_that_last():
    starts = np.random.default_rng(1).random((16, 2)) / 100
    table = rt.recurrences(MAP, B, 64_000, starts=starts).histogram
    lasting = np.cumsum((table.recurrences + table.open_recurrences).values[::-1])[::-1]
    clocks = naive.statistics(follow(MAP, starts, 64_000), naive.strip(0.1))["clocks"]
    assert lasting.tolist() == [clocks[tau] for tau in table.tau.values]


def test_bins_are_exact_then_narrow():
    assert TAU[:4098].tolist() == list(range(4098))
    assert (WIDTH[TAU > 4096] / TAU[TAU > 4096]).max() <= 0.01
    assert TAU[-1] > rt.checks.MOST_STEPS
    probes = np.concatenate([TAU[1:], TAU[2:] - 1])
    assert [counting._bin(t) for t in probes] == bin_of(probes).tolist()


def test_sum_of_poincare_time_does_not_wrap():
    """One orbit, 2^59 steps into a cycle, passes 2^63 within 16 steps."""
    orbits = Orbits.fresh(np.zeros((1, 2)), 1)
    orbits.clock[:], orbits.phase[:] = 2**59, counting.OUTSIDE
    counter = Counter(orbits, [0], 1)
    counter.add(orbits, slice(None), 1000, np.zeros((1, 16, 1), "u8"), np.zeros((1000, 1), "u4"))
    tally = counter.finish()
    exact = sum(range(2**59 + 1, 2**59 + 1001))
    for copies in range(1, 6):
        total = tally if copies == 1 else total + tally  # noqa: F821
        _, _, low, high = total.cells[0, :, 0].tolist()
        assert (high << 62) + low == copies * exact and 0 <= low < 2**62
    run = rt.run.Run({"grid": rt.Grid(1).describe()}, replace(total, orbits=orbits))
    assert run.poincare_time.item() == pytest.approx(exact / 1000, rel=1e-15)


def test_workers_change_no_bit():
    runs = [rt.recurrences(MAP, B, 3e7 + 5, rt.Grid(50), workers=n) for n in (1, 2, 5)]
    assert naive.same_bits(*runs[:2]) and naive.same_bits(*runs[1:])
    assert not naive.same_bits(runs[0], rt.recurrences(MAP, B, 3e7 + 5, rt.Grid(50), seed=1))


def test_an_orbit_depends_on_its_seed_and_index_alone():
    few, many = (rt.recurrences(MAP, B, 1000 * n, orbits=n, seed=3)._tally for n in (40, 100))
    np.testing.assert_array_equal(few.orbits.point, many.orbits.point[:40])


@pytest.mark.skipif(os.uname().machine != "x86_64", reason="names an x86 processor")
def test_avx2_gives_the_same_bits(tmp_path):
    call = "rt.recurrences(rt.CoupledStandardMaps(), rt.Strip(0.1), 5e6, rt.Grid(50))"
    code = (
        f"import rtlib as rt; {call}.save('avx2.nc')\n"
        "kernel = rt.kernel.Kernel(rt.CoupledStandardMaps(), [rt.Strip(0.1)], rt.Grid(50))._trace\n"
        "code = kernel.inspect_asm(kernel.signatures[0])\n"
        "assert 'zmm' not in code and any('vfmadd' in s and 'ymm' in s for s in code.split('\\n'))"
    )
    target = {"NUMBA_CPU_NAME": "haswell", "NUMBA_CPU_FEATURES": "", "NUMBA_CACHE_DIR": "cache"}
    subprocess.run([sys.executable, "-c", code], env=os.environ | target, cwd=tmp_path, check=True)
    assert naive.same_bits(rt.load(tmp_path / "avx2.nc"), eval(call))


def test_the_cached_file_uses_nothing_else_of_ours():
    """Numba's disk cache watches one file. Code from another could go stale unseen."""
    with open(counting.__file__, encoding="utf-8") as source:
        imports = [line for line in source if line.lstrip().startswith(("from ", "import "))]
    assert imports and not [line for line in imports if " ." in line or "rtlib" in line]


def test_sine_and_cosine():
    x = np.concatenate([np.random.default_rng(0).uniform(-3, 3, 10**5), np.arange(-16, 17) / 8])
    turn = 8 * np.arctan(np.longdouble(1)) * (x - np.rint(x))
    assert np.abs(rt.sin2pi(x) - np.sin(turn)).max() < 1e-15
    assert np.abs(rt.cos2pi(x) - np.cos(turn)).max() < 1e-15
    assert rt.sin2pi(1e12 + 0.25) == pytest.approx(1, abs=1e-15)
    assert rt.sin2pi(0.5) == 0 and math.isnan(rt.sin2pi(math.nan))
