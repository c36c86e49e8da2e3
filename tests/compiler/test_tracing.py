"""A traced map is the user's map."""

import math
import random

import numpy as np
import pytest
import styles

import rtlib as rt
from rtlib.compiler.intake import numeric
from rtlib.compiler.vector import program

B = rt.Strip(0.1)
POINTS = np.random.default_rng(0).random((200, 2))
any_map = pytest.mark.filterwarnings("ignore::rtlib.RecurrenceWarning")


def distance(a, b):
    return np.abs((np.subtract(a, b) + 0.5) % 1 - 0.5).max()


def traced(*args, **options):
    system = rt.Map(*args, **options)
    assert system.compilation == "traced into vector code"
    return system


@pytest.mark.parametrize("style", styles.STYLES)
def test_every_style_is_the_same_map(style):
    step, params = styles.STYLES[style]
    expected = rt.iterate(rt.ChirikovMap(4.0), POINTS, 3)
    assert distance(rt.iterate(traced(step, 2, params), POINTS, 3), expected) < 1e-13


@pytest.mark.parametrize("style", ["array", "list", "dict", "keywords", "zeros", "if", "jitted"])
def test_a_new_parameter_compiles_nothing(style):
    step, params = styles.STYLES[style]
    counts = []
    for k in 4.0, 1, 2.0, 7.25:
        system = traced(step, 2, {"k": k} if isinstance(params, dict) else k)
        rt.iterate(system, POINTS)
        counts.append(program._compiled.cache_info().misses)
    assert len(set(counts)) == 1


@pytest.mark.parametrize("maps", [3, 32])
def test_a_ring_of_maps(maps):
    points = np.random.default_rng(0).random((40, 2 * maps))
    found = rt.iterate(traced(styles.ring, 2 * maps, (0.6, 0.01)), points)
    assert distance(found, [styles.ring(point, 0.6, 0.01) for point in points]) < 1e-14


def test_a_bare_number_in_one_dimension():
    for system in traced(lambda x, a: x + a, 1, 0.618034), traced(lambda x, a=0.618034: x + a, 1):
        assert rt.iterate(system, 0.5) == pytest.approx(0.118034)
        for starts in 0.3, np.linspace(0.1, 0.9, 50):
            run = rt.recurrences(system, rt.Box((0, 0.1)), 1e5, starts=starts)
            assert run.visit_to_visit.mean == pytest.approx(10, rel=0.02)


def masked(u):
    u = np.array(u)
    u[u > 0.5] -= 0.25
    return u


def counted_loop(u, n, a):
    for _ in range(int(n)):
        u = u[::-1] * a if a > 0 else -u
    return u


NUMPY = [
    (masked, ()),
    (counted_loop, (3, 0.5)),
    (lambda u, A: A.dot(u) + np.dot(A.T, u), np.array([[2, 1], [0.5, 1]])),
    (lambda u, p: np.linalg.inv(p["A"]) @ u + p["b"], {"A": [[2.0, 1], [1, 1]], "b": (1, 2)}),
    (lambda u: u / np.linalg.norm(u) + u.mean() + np.sum(u**2) + np.prod(u), ()),
    (lambda u: np.clip(u, 0.2, 0.7) + u.max() - np.min(u) + np.maximum(u, 0.4), ()),
    (lambda u: np.sign(u - 0.5) * np.abs(u - 0.5) ** 1.5 + np.round(3 * u) + (u > 0.3), ()),
    (lambda u: np.cumsum(u) + np.outer(u, u)[0] + np.cross([*u, u[0]], [1, 2, 3])[:2], ()),
    pytest.param(
        lambda u: np.cross([*u, 1], [1, 2, 3])[:2],
        (),
        marks=pytest.mark.skipif(
            np.lib.NumpyVersion(np.__version__) < "2.2.0",
            reason="this numpy keeps a product of two constants in an array of numbers",
        ),
    ),
    (lambda u: np.hstack([np.sin([u[1]]), np.diff(u)]) + np.ones_like(u) + np.full(2, u[0]), ()),
    (lambda u: u * 2 if np.all(u > 0.3) or (u < 0.1).any() else np.zeros_like(u), ()),
    (lambda x, y: (int(5 * x) + round(y) + x // 0.3, min(x, y, 0.6) + max([x, 2 * y])), ()),
    (lambda x, y: (math.log(x, 3) + math.hypot(x, y, 1), sum(divmod(x, 0.3)) + math.floor(y)), ()),
    (lambda x, y: (0.2 < x < y, not x > 0.5 and y), ()),
]


@any_map
@pytest.mark.parametrize(("step", "params"), NUMPY)
def test_what_people_do_with_numpy(step, params):
    def plain(u):
        if step.__code__.co_varnames[0] == "x":
            return step(*u)
        return step(u, *params) if isinstance(params, tuple) else step(u, params)

    found = rt.iterate(traced(step, 2, params, periodic=False), POINTS)
    np.testing.assert_allclose(found, np.array([plain(u) for u in POINTS], float), 1e-13, 1e-14)


UNARY = [
    *("np.sin({})", "math.cos({})", "math.sin(2 * math.pi * {})", "np.tanh({})", "abs({})"),
    *("np.arctan({})", "math.exp(-abs({}))", "np.log(1 + {} ** 2)", "math.sqrt(abs({}) + 1)"),
    *("({} % 1)", "np.mod({}, 0.7)", "(-{})", "({} / 2)", "(1.3 * {})", "math.floor(3 * {})"),
]
BINARY = ["({} + {})", "({} - {})", "({} * {})", "min({}, {})", "({} / (2 + np.cos({})))"]


def expression(rng, depth):
    if not depth:
        return rng.choice(["a", "b", "c", "a", "b", "c", repr(rng.uniform(-1, 1))])
    if rng.random() < 0.1:
        parts = expression(rng, depth - 1), condition(rng), expression(rng, depth - 1)
        return "({} if {} else {})".format(*parts)
    form = rng.choice(rng.choice([UNARY, BINARY]))
    return form.format(*(expression(rng, depth - 1) for _ in range(form.count("{}"))))


def condition(rng):
    test = f"{rng.choice('abc')} {rng.choice(['<', '>='])} {rng.uniform(-0.5, 1)!r}"
    return f"{test} {rng.choice(['and', 'or'])} {condition(rng)}" if rng.random() < 0.2 else test


def statements(rng, count, indent):
    lines = []
    for _ in range(count):
        if len(indent) < 3 and rng.random() < 0.25:
            lines += [f"{indent}if {condition(rng)}:", *statements(rng, 2, indent + " ")]
            lines += [f"{indent}else:", *statements(rng, 1, indent + " ")] * rng.randrange(2)
        else:
            lines.append(
                f"{indent}{rng.choice('abc')} {rng.choice(['=', '+='])} {expression(rng, 2)}"
            )
    return lines


@any_map
@pytest.mark.slow
def test_generated_programs():
    """At other points than those of the check that is made with every map."""
    points, compared = np.random.default_rng(1).uniform(-1, 1, (100, 3)), 0
    for seed in range(60):
        lines = ["def step(a, b, c):", *statements(random.Random(seed), 4, " "), " return a, b, c"]
        exec(source := "\n".join(lines), scope := {"np": np, "math": math})
        system = rt.Map(scope["step"], 3, periodic=False)
        assert "trace gives" not in system.compilation, source
        compared += "traced" in system.compilation
        expected = [scope["step"](*point) for point in points]
        np.testing.assert_allclose(
            rt.iterate(system, points), expected, 1e-10, 1e-12, err_msg=source
        )
    assert compared > 50


def test_a_false_trace_is_not_used(monkeypatch):
    monkeypatch.setitem(numeric.NUMPY_NAMES, "sin", "cos")
    system = rt.Map(styles.as_list, 2, 4.0)
    assert "its trace goes wrong at line" in system.compilation
    assert distance(rt.iterate(system, POINTS), rt.iterate(rt.ChirikovMap(4.0), POINTS)) < 1e-14


def test_a_long_chaotic_loop_is_not_taken_for_a_false_trace():
    def step(x, y):
        for _ in range(25):
            y += 4 * np.sin(x)
            x += y
        return x, y

    assert traced(step, ranges=(0, 2 * np.pi))


@any_map
def test_a_function_that_means_two_things_says_so():
    def step(u):
        joined = u[:1] + u[1:]
        return joined[0], u[1]

    with pytest.warns(rt.RecurrenceWarning, match="two ways.*as a tuple, and not.*as an array"):
        assert rt.iterate(rt.Map(step), (0.25, 0.5)).tolist() == [0.25, 0.5]


@pytest.mark.parametrize(
    "test",
    [
        lambda x, y: math.sin(7 * x) > y and x > 0.1,
        lambda u: np.all(np.array([np.sin(7 * u[0]), u[0]]) > [u[1], 0.1]),
        lambda u, least=0.1: False if u[0] <= least else np.sin(7 * u)[0] > u[1],
    ],
)
def test_predicates_in_every_style(test):
    x, y = POINTS.T
    region = rt.Predicate(test)
    np.testing.assert_array_equal(region.contains(POINTS), (np.sin(7 * x) > y) & (x > 0.1))
    assert not region.rule(rt.CatMap().domain).slowness


def test_a_map_prints_its_parameters_by_name():
    assert repr(rt.CoupledStandardMaps()) == "CoupledStandardMaps(K=(0.65, 0.6), beta=0.0001)"
    assert repr(rt.Map(styles.by_name, 2, {"k": 4})) == "by_name(k=4)"
    assert str(rt.Map(styles.spread_out)) == "spread_out(k=1.0): 2D, traced into vector code"
