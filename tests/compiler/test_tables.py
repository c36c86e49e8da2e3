"""Tables, interpolation and complex numbers are traced, and give what the plain function gives."""

import cmath
import pickle
import warnings

import numpy as np
import pytest
from scipy.interpolate import CubicSpline, PchipInterpolator

import rtlib as rt

GENERATOR = np.random.default_rng(0)
POINTS = GENERATOR.random((1000, 2))
SMALL, LARGE, FIELD = GENERATOR.random(50), GENERATOR.random(10**4), GENERATOR.random((80, 70, 2))
LIST, WHOLE, MASK = SMALL.tolist(), np.arange(50) % 7, FIELD[..., 0] > 0.5
EVEN, UNEVEN = np.linspace(0.1, 0.9, 50), np.geomspace(1e-6, 0.9, 50)
SPLINE, CLOSED = CubicSpline(UNEVEN[35:], SMALL[35:]), np.append(SMALL[1:], SMALL[1])
PERIODIC = CubicSpline(EVEN, CLOSED, bc_type="periodic")
CURVE = PchipInterpolator(EVEN, FIELD[0, :50], extrapolate=False)
ROTATION = np.exp(1j * np.array([[0.1, 0.2], [0.3, 0.4]]))


def unchecked(step, params=()):
    with warnings.catch_warnings(action="ignore", category=rt.RecurrenceWarning):
        return rt.Map(step, 2, params, periodic=False, ranges=(0, 1))


def bilinear(x, y):
    i, j = int(x * 79), int(np.floor(y * 69))
    s, t = x * 79 - i, y * 69 - j
    low = (1 - s) * FIELD[i, j] + s * FIELD[i + 1, j]
    return (1 - t) * low + t * ((1 - s) * FIELD[i, j + 1] + s * FIELD[i + 1, j + 1])


def reflected(x, y):
    velocity = np.array([x, y])
    velocity[int(x > y)] *= -1
    return velocity


def parts(z):
    return z.real, z.imag


STEPS = {
    "small": lambda x, y: (SMALL[int(x * 50)], y),
    "large": lambda x, y: (LARGE[int(x * len(LARGE)) % len(LARGE)], y),
    "from the end": lambda x, y: (SMALL[int(-x * 50)], LIST[-1 - int(y * 50)]),
    "of integers": lambda x, y: (SMALL[WHOLE[int(x * 50)]], WHOLE.sum() * y),
    "of truths": lambda x, y: (x if MASK[int(80 * x), int(70 * y)] else y, y),
    "a sum of truths": lambda x, y: (1.0 * (MASK[int(9 * x), 0] + MASK[0, int(9 * y)]), y),
    "an item is set": reflected,
    "row by row": lambda x, y: (FIELD[3, :, 1][int(x * 70)], FIELD[:5, :9, 0][int(5 * x)][int(y)]),
    "a column": lambda x, y: FIELD[:2, int(x * 70), 1],
    "by an array": lambda x, y: LARGE[(np.array([x, y]) * 1e4).astype(int)],
    "of coordinates": lambda x, y: ((x, y, 3)[int(3 * x)], y),
    "bilinear": bilinear,
    "interp": lambda x, y: (np.interp(x, EVEN, SMALL), np.interp(y, UNEVEN, LIST)),
    "interp with ends": lambda x, y: np.interp([x, y], EVEN, SMALL, left=-1, right=y),
    "interp with a period": lambda x, y: (np.interp(9 * x - 4, EVEN[::-1], SMALL, period=1), y),
    "interp with a jump": lambda x, y: (np.interp(x, [0, 0.5, 0.5, 1], [0, 1, 2, 0]), y),
    "searchsorted": lambda x, y: (SMALL[np.searchsorted(UNEVEN, x) - 1], y),
    "spline": lambda x, y: (float(SPLINE(x)), SPLINE(y, 1) + SPLINE.derivative(3)(x)),
    "periodic spline": lambda x, y: PERIODIC(np.array([x, 5 * y])),
    "curve with ends": lambda x, y: CURVE(x),
    "complex Hénon": lambda x, y: parts(cmath.exp(1.3j) * (x - 1j * y + 1j * x**2)),
    "multipoles": lambda x, y: parts(sum(k * complex(x, y) ** k for k in range(-2, 12))),
    "quotient": lambda x, y: parts((x + 2j) / np.conj(y + 1j * x) - 1 / (x * 1e200j + 1e199)),
    "polar": lambda x, y: (np.abs(np.exp(1j * x) - y), np.angle(cmath.rect(y, 9 * x))),
    "functions": lambda x, y: parts(np.sqrt(x - 0.5 + 1j * y) * cmath.log(x + 1j) + 1j**y),
    "sines": lambda x, y: parts(np.sin(x + 1j * y) * cmath.cos(complex(y)) + cmath.phase(x - 1j)),
    "complex arrays": lambda x, y: np.imag(ROTATION @ np.array([x + 1j * y, x], dtype=complex)),
    "complex table": lambda x, y: parts(ROTATION[int(2 * x), int(2 * y)]),
    "complex norm": lambda x, y: (np.linalg.norm(1j * np.array([x, y])), (ROTATION * x).real[0, 1]),
}


@pytest.mark.parametrize("name", STEPS)
def test_it_is_traced_and_true(name):
    rule = pickle.loads(pickle.dumps(unchecked(STEPS[name]))).dynamics()
    assert not rule.slowness
    expected = np.array([STEPS[name](*point) for point in POINTS], float)
    np.testing.assert_allclose(rule.apply(POINTS), expected, rtol=1e-11, atol=1e-13)


@pytest.mark.parametrize("seed", range(6))
def test_the_search_is_exact_on_and_beside_every_knot(seed):
    generator = np.random.default_rng(seed)
    knots = np.sort(generator.random(40) ** (1 + 4 * seed)).repeat(1 + seed % 2) if seed else EVEN
    x = np.concatenate([np.nextafter(knots, to) for to in (-1, knots, 2)] + [[-np.inf, np.inf]])
    rule = unchecked(
        lambda x, y: [np.searchsorted(knots, x, s) for s in ("left", "right")]
    ).dynamics()
    expected = [np.searchsorted(knots, x, side) for side in ("left", "right")]
    assert np.array_equal(rule.apply(np.column_stack([x, x])).T, expected)


def test_a_table_may_be_a_parameter():
    for table in SMALL, LARGE, LIST, WHOLE:
        system = unchecked(lambda x, y, table: (table[int(x * 50)] / 7, y), {"table": table})
        assert not system.dynamics().slowness
        assert rt.iterate(system, (0.51, 0))[0] == table[25] / 7


@pytest.mark.parametrize("x", [1.0, -1.03, 1e300, np.inf])
def test_a_bad_index_is_an_error_that_names_the_line(x):
    def step(x, y):
        return 0.5, SMALL[int(50 * (x if y > 2 else 0.5))]

    with warnings.catch_warnings(action="ignore"):
        system = rt.Map(step, periodic=False)
    assert np.isnan(system.dynamics().apply(np.array([[x, 3]]))).all()
    if np.isfinite(x):
        with pytest.raises(ValueError, match=r"fails at the point .* at line \d+, in `step`"):
            rt.escape(system, rt.Box((5, 6)), [(0, 0), (x, 3)], limit=10)
    assert rt.iterate(system, [(-1, 3), (0.999, 3)])[:, 1].tolist() == [SMALL[0], SMALL[-1]]


def test_an_orbit_is_not_looked_up_after_its_exit():
    with warnings.catch_warnings(action="ignore"):
        system = rt.Map(lambda x, y: (x + 0.5, SMALL[int(x * 50)]), periodic=False)
    assert rt.escape(system, rt.Box((1, 9)), [(0.1, 0), (0.6, 0)], limit=100).times.tolist() == [
        2,
        1,
    ]


def test_a_predicate_with_a_table():
    region = rt.Predicate(lambda x, y: MASK[int(80 * x), int(70 * y)])
    expected = MASK[tuple((POINTS * (80, 70)).astype(int).T)]
    assert np.array_equal(region.contains(POINTS), expected)


def test_the_table_is_taken_as_it_is_now_and_is_part_of_the_identity():
    table = LARGE.copy()
    first = unchecked(lambda x, y: (table[int(x * 1e4)], y))
    table[7] = 0
    second = unchecked(lambda x, y: (table[int(x * 1e4)], y))
    assert [rt.iterate(each, (7.5e-4, 0))[0] for each in (first, second)] == [LARGE[7], 0]
    assert first.describe()["meaning"] != second.describe()["meaning"]


def test_a_flow_in_a_tabulated_potential():
    x = np.linspace(-2, 2, 41)
    potential = CubicSpline(x, x**2 / 2)
    flow = rt.Flow(lambda q, p: (p, -potential(q, 1)), dt=np.pi / 2, periodic=False)
    assert flow.compilation.startswith("traced")
    np.testing.assert_allclose(rt.iterate(flow, (1, 0)), (0, -1), atol=1e-6)
