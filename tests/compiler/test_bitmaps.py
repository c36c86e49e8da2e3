"""Bitmaps that share their loads give the bits that they hold."""

import numpy as np
import pytest

import rtlib as rt
from rtlib.compiler.vector import bitmaps
from rtlib.compiler.vector.program import Program
from rtlib.compiler.vector.symbols import integer, real
from rtlib.compiler.vector.tape import input_symbol, record


def look_ups(bits, row):
    return [real(bitmaps.bit_in(bitmaps.bitmap_of(b), integer(input_symbol(row)))) for b in bits]


@pytest.mark.parametrize("count, loads", [(1, 1), (2, 1), (3, 1), (32, 1), (33, 2), (70, 3)])
def test_bitmaps_at_one_index_share_a_load(count, loads):
    bits = np.random.default_rng(count).random((count, 320)) < 0.5
    found = Program(look_ups(bits, 0)).apply(np.arange(320.0)[:, None])
    assert np.array_equal(found.T, bits)
    tape = bitmaps.with_shared_loads(record(look_ups(bits, 0)))
    assert sum(each.op == "gather" for each in tape.instructions) == loads


def test_bitmaps_of_any_length_may_be_read_at_several_indices():
    generator = np.random.default_rng(0)
    short, long, third = (generator.random(size) < 0.5 for size in (32, 96, 96))
    low, high = generator.integers(32, size=500), generator.integers(96, size=500)
    program = Program(look_ups([short, long], 0) + look_ups([third, long, long], 1))
    expected = short[low], long[low], third[high], long[high], long[high]
    assert np.array_equal(program.apply(np.column_stack([low, high]).astype(float)).T, expected)


def test_masks_count_together_as_they_do_alone():
    generator, window = np.random.default_rng(1), rt.Grid(8, (0.2, 0.9))
    grids = window, window, rt.Grid(8), window, rt.Grid((5, 3))
    masks = [rt.Mask(grid, generator.random(grid.cells) < 0.3) for grid in grids]
    for mask, run in zip(masks, rt.recurrences(rt.CatMap(), masks, 1e5), strict=True):
        assert run.histogram.equals(rt.recurrences(rt.CatMap(), mask, 1e5).histogram)
