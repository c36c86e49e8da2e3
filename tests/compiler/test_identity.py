"""Functions and sets share a checkpoint and compiled code if they are equal, and only then."""

import argparse
import importlib
import sys
from dataclasses import dataclass

import naive
import numpy as np
import pytest
from scipy.interpolate import CubicSpline

import rtlib as rt

pytestmark = pytest.mark.filterwarnings("ignore::rtlib.RecurrenceWarning")
CAT, B, KNOTS = rt.CatMap(), rt.Strip(0.1), np.linspace(0, 1, 9)


def spline_map(height):
    kick = CubicSpline(KNOTS, height * KNOTS * (1 - KNOTS))
    return rt.Map(lambda x, y: (x + y, y + float(kick(x % 1)))), B


def table_map(height):
    table = np.full(1000, 0.3)
    table[777] = height  # which no trial point need meet
    return rt.Map(lambda x, y: (x + y, y + table[int(x % 1 * 999)])), B


def spline_set(height):
    edge = CubicSpline(KNOTS, height * KNOTS).__call__
    return CAT, rt.Predicate(lambda x, y: bool(y < edge(x)))


def cut_box(height):
    class Cut(rt.Box):
        def holds(self, point, domain):
            return super().holds(point, domain) & (point[1] < height)

    return CAT, Cut((0, 0.2))


@dataclass(frozen=True)
class Transposed(rt.Region):
    inner: rt.Region

    def holds(self, point, domain):
        return self.inner.holds(point[::-1], domain)


def own_set_with_a_mask(height):
    return CAT, Transposed(rt.Mask(rt.Grid(2), [[False, True], [height > 0.5, False]]))


@pytest.mark.parametrize("make", [spline_map, table_map, spline_set, cut_box, own_set_with_a_mask])
@pytest.mark.slow
def test_equal_ones_share_a_file_and_others_do_not(make, tmp_path):
    def run(height, checkpoint):
        return rt.recurrences(*make(height), 1000, orbits=16, checkpoint=checkpoint)

    first = run(0.4, tmp_path)
    assert naive.same_bits(run(0.4, tmp_path), first)
    (file,) = tmp_path.glob("*.nc")
    assert naive.same_bits(run(0.8, tmp_path), run(0.8, None))
    assert len(list(tmp_path.glob("*.nc"))) == 2
    with pytest.raises(ValueError, match=file.name):
        run(0.8, file)


def test_a_reloaded_module_runs_its_new_code(tmp_path, monkeypatch):
    monkeypatch.syspath_prepend(tmp_path)
    monkeypatch.setattr(sys, "dont_write_bytecode", True)
    source = "TABLE = 0.0, 0.0\ndef step(x):\n    return x + {} + TABLE[int(x % 1)]\n"
    (tmp_path / "edited_map.py").write_text(source.format(0.25))
    module = importlib.import_module("edited_map")
    (tmp_path / "edited_map.py").write_text(source.format(0.125))
    assert rt.iterate(rt.Map(module.step, 1), 0.0) == 0.25
    assert rt.iterate(rt.Map(importlib.reload(module).step, 1), 0.0) == 0.125


def test_a_predicate_keeps_the_values_that_it_was_made_with():
    settings = argparse.Namespace(width=0.1)
    narrow = rt.Predicate(lambda x, y: x < settings.width)
    settings.width = 0.5
    assert not narrow.contains((0.3, 0.3))


def test_a_set_from_200_unions_and_differences():
    region, points = B, np.random.default_rng(0).random((500, 2))
    expected = B.contains(points)
    for k in range(199):
        box = rt.Box((k / 200, (k + 2) / 200), (0, 0.5))
        inside = (k / 200 <= points[:, 0]) & (points[:, 0] < (k + 2) / 200) & (points[:, 1] < 0.5)
        region, expected = (
            (region | box, expected | inside) if k % 2 else (region - box, expected & ~inside)
        )
    assert region.contains(points).tolist() == expected.tolist()
    assert rt.recurrences(CAT, region, 1e4).cycles > 0
