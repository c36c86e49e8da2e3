"""Each function against long doubles, and against the C library where the answer is special."""

import math
from itertools import product

import numba
import numpy as np
import pytest

import rtlib as rt
from rtlib.compiler.vector import program
from rtlib.compiler.vector.program import Program
from rtlib.compiler.vector.tape import input_symbol

COUNT = 60_000
SPECIAL = [0.0, 5e-324, 1e-310, 0.5, 1.0, 2.0, 3.0, 710.0, 746.0, 2.0**53, 1e308, math.inf]
SPECIAL += [-x for x in SPECIAL] + [math.nan]
long_doubles = pytest.mark.skipif(np.finfo(np.longdouble).nmant < 63, reason="needs long doubles")


def spread(low, high, seed=0):
    """Both evenly between the ends, and evenly in the logarithm down to 1e-20 of them."""
    rng = np.random.default_rng(seed)
    even = rng.uniform(low, high, COUNT)
    return np.concatenate([even, even * 10 ** rng.uniform(-20, 0, COUNT)])


def any_size(seed=0):
    return 2 ** np.random.default_rng(seed).uniform(-1070, 1023, 2 * COUNT)


NEAR_ONE = 1 + spread(-1, 1)
ANGLES = np.concatenate(
    [spread(-7, 7), spread(-1e14, 1e14), np.arange(10**4) * np.pi / 2, any_size()]
)
ORDINARY = {
    np.sin: (3, ANGLES),
    np.cos: (3, ANGLES),
    np.tan: (4, ANGLES),
    np.arcsin: (3, np.concatenate([spread(-1, 1), 1 - spread(0, 1)])),
    np.arccos: (3, np.concatenate([spread(-1, 1), 1 - spread(0, 1), spread(0, 1) - 1])),
    np.arctan: (2, np.concatenate([spread(-3, 3), any_size()])),
    np.arctan2: (3, spread(-1, 1), spread(-1, 1, seed=1)),
    np.exp: (2, spread(-745, 709)),
    np.expm1: (3, spread(-50, 709)),
    np.log: (2, np.concatenate([NEAR_ONE, any_size()])),
    np.log1p: (3, spread(-1, 5)),
    np.log2: (3, np.concatenate([NEAR_ONE, any_size()])),
    np.log10: (4, np.concatenate([NEAR_ONE, any_size()])),
    np.tanh: (3, spread(-25, 25)),
    np.sinh: (3, spread(-710, 710)),
    np.cosh: (2, spread(-710, 710)),
    np.sqrt: (0.5, any_size()),
    np.hypot: (2, any_size(), any_size(seed=1) ** 0.1),
    np.power: (2, np.tile(NEAR_ONE, 2), np.r_[spread(-9, 9, seed=1), spread(-2e3, 2e3, seed=2)]),
}


def compiled(function, *columns, width=8):
    inputs = [input_symbol(k) for k in range(len(columns))]
    return Program([function(*inputs)], width=width).apply(np.column_stack(columns))[:, 0]


def ulps(found, exact):
    with np.errstate(all="ignore"):
        rounded = exact.astype(float)
        return np.where(found == rounded, 0, np.abs(found - exact) / np.spacing(np.abs(rounded)))


@long_doubles
@pytest.mark.parametrize("function", ORDINARY, ids=lambda f: f.__name__)
def test_the_error_is_a_few_ulp(function):
    bound, *columns = ORDINARY[function]
    with np.errstate(all="ignore"):
        exact = function(*(column.astype(np.longdouble) for column in columns))
    assert ulps(compiled(function, *columns), exact).max() <= bound


@long_doubles
@pytest.mark.parametrize("n", [-8, -3, -1, 0, 1, 2, 3, 8, 9, 40, 0.5, 1.5])
def test_constant_powers(n):
    x = spread(0, 3)
    with np.errstate(all="ignore"):
        assert ulps(compiled(lambda x: x**n, x), x.astype(np.longdouble) ** n).max() <= 8


@pytest.mark.parametrize("n", [k / 2 for k in range(-15, 16, 2) if k != 1])
def test_half_whole_powers(n):
    x = spread(0, 3)
    assert ulps(compiled(lambda x: x**n, x), x.astype(np.longdouble) ** n).max() <= 8
    special = [0.0, -0.0, 1.0, -1.0, -2.5, 1e-300, 1e300, math.inf, -math.inf, math.nan]
    with np.errstate(all="ignore"):
        expected = np.array([np.float64(each) ** n for each in special])
        found = compiled(lambda x: x**n, np.array(special))
    np.testing.assert_allclose(found, expected, 1e-15)
    assert not np.signbit(found[~np.isnan(found)]).any()


@pytest.mark.parametrize("function", ORDINARY, ids=lambda f: f.__name__)
def test_nan_and_inf_are_where_the_c_library_has_them(function):
    columns = np.array(list(product(SPECIAL, repeat=function.nin))).T
    with np.errstate(all="ignore"):
        np.testing.assert_allclose(compiled(function, *columns), function(*columns), 1e-15, 1e-323)


@pytest.mark.parametrize("function", [np.mod, np.fmod, np.floor_divide])
def test_remainders_are_exact(function):
    x = np.concatenate([spread(-50, 50), np.arange(-99, 99) * 2 * np.pi, [math.inf, math.nan]])
    if function is not np.floor_divide:
        x = np.concatenate([x, any_size()])
    with np.errstate(all="ignore"):
        for modulus in 1, 2 * np.pi, 0.1, -3.0:
            expected = function(x, modulus)
            expected[np.isinf(x) & (modulus == 1) & (function is np.floor_divide)] = np.inf
            found = compiled(lambda x, m=modulus: function(x, m), x)
            np.testing.assert_array_equal(found, expected)
        moduli = spread(-2, 2, seed=1)[:COUNT]
        np.testing.assert_array_equal(
            compiled(function, x[:COUNT], moduli), function(x[:COUNT], moduli)
        )


def test_a_sine_never_exceeds_one():
    near = np.random.default_rng(0).normal(0, 1e-8, 10**5)
    for function in (
        np.sin,
        lambda x: np.sin(2 * np.pi * x),
        lambda x: np.cos(2 * np.pi * x),
        np.cos,
    ):
        peaks = np.concatenate([near + at for at in (0, 0.25, 0.5, np.pi / 2, np.pi, -np.pi / 2)])
        assert 1 - 1e-15 < np.abs(compiled(function, peaks)).max() <= 1
        assert np.abs(compiled(function, any_size())).max() <= 1


@pytest.mark.parametrize("processor", [None, "haswell", "x86-64"])
def test_every_width_and_processor_gives_the_same_bits(processor, monkeypatch):
    x, y = input_symbol(0), input_symbol(1)
    outputs = [function(*(x, y)[: function.nin]) for function in ORDINARY] + [x % y]
    points = np.column_stack([spread(-9, 9), spread(-3, 3, seed=1)])[::50]
    expected = Program(outputs).apply(points)
    if processor:
        if not program.llvm.get_process_triple().startswith("x86_64"):
            pytest.skip("names an x86 processor")
        monkeypatch.setattr(numba.config, "CPU_NAME", processor)
        monkeypatch.setattr(numba.config, "CPU_FEATURES", "")
        monkeypatch.setattr(program, "_compiled", program._compiled.__wrapped__)
    for width in (2, 4, 16) if processor is None else (4,):
        np.testing.assert_array_equal(Program(outputs, width=width).apply(points), expected)


@long_doubles
def test_sines_of_turns():
    x = np.concatenate([np.random.default_rng(0).uniform(-3, 3, 10**5), np.arange(-16, 17) / 8])
    turn = 8 * np.arctan(np.longdouble(1)) * (x - np.rint(x))
    for ours, theirs in (rt.sin2pi, np.sin), (rt.cos2pi, np.cos):
        assert np.abs(ours(x) - theirs(turn)).max() < 1e-15
        np.testing.assert_array_equal(compiled(ours, x), ours(x))
        traced = compiled(lambda x, theirs=theirs: theirs(2 * np.pi * x), x)
        assert np.abs(traced - theirs(turn)).max() < 1e-15
    assert rt.sin2pi(1e12 + 0.25) == pytest.approx(1, abs=1e-15)
    assert rt.sin2pi(0.5) == 0 and math.isnan(rt.sin2pi(math.nan))
