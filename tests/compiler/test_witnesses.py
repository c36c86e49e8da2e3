"""Functions whose traces were wrong in a rare branch, and right ones that must stay fast."""

import cmath
import math
import statistics
import sys

import numpy as np
import pytest
from IPython.core.interactiveshell import InteractiveShell
from traitlets.config import Config

import rtlib as rt

pytestmark = pytest.mark.filterwarnings("ignore::rtlib.RecurrenceWarning")  # none keeps volume


def matched(x, y):
    match x < 0.5:
        case True:
            return 2 * x, y / 2
    return 2 * x - 1, (y + 1) / 2


def is_true_in_a_rare_branch(x, y):  # the trace loses even the outer comparison
    if abs(x - 0.5) < 1e-3 and (y < 0.5) is True:
        return x, 2 * y
    return x, y


def sum_of_numpy_booleans(x, y):
    return x + 0.1 * ((np.abs(x) < 0.02) + (np.abs(y) < 0.02)), y


def sum_in_an_array(u):  # numba adds them as the tracer does
    return np.array([u[0] + 0.1 * ((u[0] > 0.97) + (u[1] > 0.97)), u[1]])


def walls_touched(x, y):
    near = np.abs([x, y]) < 0.02
    count = near[0] + near[1]
    return 1.0 * count


def sum_in_a_helper(x, y):
    kick = np.sin(x)
    y = y + kick + walls_touched(x, y)
    return x + y, y


def library_call(x, y):
    return x, statistics.mean([x, y]) if abs(x - 0.5) < 1e-3 else y


def guarded(x, y):
    if abs(x - 0.5) < 1e-3:
        assert isinstance(int(10 * y), int)
    return x, y


def only_on_orbits(x, y):
    return x + 1, (2 * y if (x > 5) is True else y)


def fed_with_numpy_floats(x, y):
    return np.sin(x), y + 0.25 * ((x < 0.5) + (x < 0.6))


@pytest.mark.parametrize(
    ("step", "point", "line"),
    [
        (matched, (0.2, 0.4), "case True:"),
        (is_true_in_a_rare_branch, (0.5, 0.25), "if abs(x - 0.5) < 1e-3 and"),
        (sum_of_numpy_booleans, (0.01, 0.01), "return x + 0.1"),
        (sum_in_an_array, np.array([0.99, 0.99]), "return np.array"),
        (sum_in_a_helper, (0.01, 0.01), "count = "),
        (library_call, (0.5, 0.25), "return x, statistics"),
        (guarded, (0.5, 0.25), "assert isinstance"),
        (only_on_orbits, (7.0, 0.25), "return x + 1"),
        (fed_with_numpy_floats, (np.float64(0.25), 0.25), "return np.sin"),
    ],
)
def test_a_wrong_trace_is_not_used_and_its_line_is_named(step, point, line):
    system = rt.Map(step, 2, periodic=False)
    right = step(point) if isinstance(point, np.ndarray) else step(*point)
    np.testing.assert_allclose(rt.iterate(system, point), right, rtol=1e-14)
    assert f"(`{line}" in system.compilation


def evanescent(x, y):
    return (x + y if cmath.sqrt(abs(x - 0.5) - 0.002).real > 0 else x - y), y


def cancelling(x, y):
    return (1 - np.cos(x)) / x**2, (np.exp(y) - 1 - y) / y**2


def near_a_pole(x, y):
    return np.tan(np.pi * x) + 1 / (y - 0.3), np.log(abs(np.sin(7 * x)))


def rarely_undefined(x, y):
    return np.sqrt(abs(x) - 1e-3), int(math.log(abs(y) - 1e-3))


def rarely_endless(x, y):
    while abs(x - 0.5) < 1e-3 and y < 2:
        y = y + 0.0
    return x, y


def nearest_wall(x, y):
    return min(t for t in (0.2 - x, 0.7 - x, 2 - x) if t > 0) / 2, y


def norms(x, y):
    u = np.array([x, y])
    return np.linalg.norm(u, 2) + np.linalg.norm(u, ord=1), np.linalg.norm(u, np.inf)


def nearest_disc(x, y):
    return min([(abs(x - 0.3), 0.3), (abs(x + 0.6), -0.6)])[1] + x, y


def close(x, y):
    return np.where(np.isclose(x, 0.5, atol=1e-3), 0.0, x), y


@pytest.mark.parametrize(
    "step",
    [
        evanescent,
        cancelling,
        near_a_pole,
        rarely_undefined,
        nearest_wall,
        nearest_disc,
        close,
        norms,
    ],
)
def test_a_right_trace_is_used(step):
    system = rt.Map(step, 2, ranges=(-1, 1), periodic=False)
    assert system.compilation == "traced into vector code"
    point = 0.5, -0.25
    np.testing.assert_allclose(
        system.dynamics().apply(np.array([point]))[0], step(*point), rtol=1e-9
    )


def test_a_sum_of_comparisons_that_no_witness_reaches_gets_a_warning():
    def summed(x, y):
        return np.sin(x) + ((y > 300) + (x > 3)), y

    def as_advised(x, y):
        return np.sin(x) + (int(y > 300) + int(x > 3)) + (x > 0), y

    for step, is_warned in (summed, True), (as_advised, False):
        with pytest.warns(rt.RecurrenceWarning) as said:
            assert rt.Map(step, periodic=False).compilation == "traced into vector code"
        assert any("adds two comparisons" in str(each.message) for each in said) == is_warned


def test_an_except_is_named_as_what_cost_the_speed():
    def step(x, y):
        try:
            return math.log(x), y
        except ValueError:
            return x, y

    assert "(`except ValueError:`)" in rt.Map(step, periodic=False).compilation


def test_the_search_does_not_hang_in_an_endless_loop():
    function, points = (
        rt.compiler.Function("step", rarely_endless),
        rt.CatMap().domain.trial_points(),
    )
    assert not rt.compiler.compile_function(function, points, 2).slowness


def test_a_filter_that_leaves_nothing_is_an_error():
    with pytest.raises(ValueError, match=r"fails at the point \(3.0, 0.0\).*empty"):
        rt.iterate(rt.Map(nearest_wall, periodic=False), (3, 0))


def test_logarithms_of_exact_powers_are_whole():
    rule = rt.Map(lambda x, y: (np.log10(x), np.log2(y)), periodic=False).dynamics()
    powers = np.arange(-300, 301)
    points = [(float(f"1e{n}"), 2.0 ** int(n)) for n in powers]
    assert (rule.apply(np.array(points)) == powers[:, None]).all()


def test_complex_roots_on_and_off_the_cut():
    def root(x, y):
        z = cmath.sqrt(complex(x, y))
        return z.real, z.imag

    points = [(-4, 0.0), (-4, -0.0), (4, 0), (0, 0), (0, -2), (-1, 1e-20)]
    points += np.random.default_rng(0).normal(size=(100, 2)).tolist()
    found = rt.Map(root, periodic=False).dynamics().apply(np.array(points, float))
    np.testing.assert_allclose(found, [root(*point) for point in points], rtol=1e-15)


def test_a_librarys_exception_is_no_escape():
    def step(x, y):
        return x, statistics.mean([] if abs(x - 0.5) < 1e-3 else [float(str(y))])

    with pytest.raises(ValueError, match=r"\(0.5, 0.25\) at line \d+, in `step`.*StatisticsError"):
        rt.escape(rt.Map(step), [], [(0.5, 0.25)], limit=10)


def test_a_door_in_a_wall_is_not_empty_but_one_beside_it_is():
    system = rt.Map(lambda x, y: (1.0, (y + x) % 1), ranges=(0, 1), periodic=False)
    door = rt.Predicate(lambda x, y: x == 1 and 0.4 < y < 0.6)
    assert rt.escape(system, door, [(0.25, 0.25)], limit=10).times.tolist() == [1]
    with pytest.raises(ValueError, match="is empty"):
        rt.escape(system, rt.Predicate(lambda x, y: x == 0.5), [(0.25, 0.25)], limit=10)


TIMED = """%%time

def step(x, y):
    e = x
    while abs(e - {0} * np.sin(e) - x) > 1e-12:
        e = x + {0} * np.sin(e)
    return e, y
"""


def test_a_loop_in_a_timed_cell_is_traced_from_its_own_source(tmp_path, monkeypatch):
    monkeypatch.setitem(sys.modules, "__main__", sys.modules["__main__"])
    config = Config({"HistoryManager": {"enabled": False}})
    shell = InteractiveShell(config=config, ipython_dir=str(tmp_path), user_ns={"np": np})
    for cell in TIMED.format(0.3), "first = step", TIMED.format(0.1):
        shell.run_cell(cell).raise_error()
    for step in shell.user_ns["first"], shell.user_ns["step"]:
        system = rt.Map(step, periodic=False)
        assert system.compilation == "traced into vector code"
        np.testing.assert_allclose(rt.iterate(system, (1.0, 0.0)), step(1.0, 0.0))
