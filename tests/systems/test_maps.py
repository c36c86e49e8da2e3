import math
import time
import types

import naive
import numba
import numpy as np
import pytest

import rtlib as rt
from rtlib.compiler.vector.program import _compiled

B = rt.Strip(0.1)
BUILT_IN = {
    "standard": rt.StandardMap,
    "strong": lambda: rt.StandardMap(-37.3),
    "coupled": rt.CoupledStandardMaps,
    "three": lambda: rt.CoupledStandardMaps((0.65, 3.0, 0.7), 0.2),
    "chirikov": rt.ChirikovMap,
    "froeschle": rt.FroeschleMap,
    "abc": rt.ABCMap,
    "cat": rt.CatMap,
}


def points(system, count=100):
    return system.admit("points", np.random.default_rng(0).random((count, system.dim)))


def distance(a, b):
    return np.abs((np.subtract(a, b) + 0.5) % 1 - 0.5).max()


def textbook(name, params, point):
    """Each map's equations, written apart from the package and with libm's functions."""
    sin, cos, turn = math.sin, math.cos, 2 * math.pi
    angles = [turn * u for u in point]
    if name == "chirikov":
        x, p = angles
        p += params[0] * sin(x)
        return np.array([x + p, p]) / turn
    if name == "froeschle":
        x1, p1, x2, p2 = angles
        p1 += params[0] * sin(x1) + params[2] * sin(x1 + x2)
        p2 += params[1] * sin(x2) + params[2] * sin(x1 + x2)
        return np.array([x1 + p1, p1, x2 + p2, p2]) / turn
    if name == "abc":
        (x, y, z), (a, b, c) = angles, params
        x += a * sin(z) + c * cos(y)
        y += b * sin(x) + a * cos(z)
        return np.array([x, y, z + c * sin(y) + b * cos(x)]) / turn
    if name == "cat":
        return np.array([[2, 1], [1, 1]]) @ point
    return naive.chain_step(point, params[: len(point) // 2], params[-1])


@pytest.mark.parametrize("name", BUILT_IN)
def test_conformance(name):
    system = BUILT_IN[name]()  # this tries the inverse and the volume; a warning fails the test
    before = points(system)
    after = rt.iterate(system, before)
    assert ((after >= 0) & (after < 1)).all()
    assert distance(after, [textbook(name, system.params, p) for p in before]) < 1e-13
    assert distance(rt.iterate(system, after, -1), before) < 1e-13
    assert np.linalg.det(system.jacobian(before[0])) == pytest.approx(1, abs=1e-6)
    assert rt.iterate(system, before[0], 499).tolist() == list(
        naive.orbit(system, before[0], 500)[-1]
    )
    if system.describe()["lattice"]:
        far = rt.iterate(system, before, 100_000)
        assert distance(far, before) > 0.1
        assert rt.iterate(system, far, -100_000).tobytes() == before.tobytes()


@pytest.mark.parametrize("K", [0.0, 0.65, 0.989, 0.991, -0.989, 2.0, 1e3])
def test_reversal_on_the_seams_and_at_the_largest_kicks(K):
    edges = [0, 2.0**-50, 0.25, 0.5, 0.75, 1 - 2.0**-50]
    start = np.array([(x, y) for x in edges for y in edges])
    system = rt.StandardMap(K)
    assert rt.iterate(system, rt.iterate(system, start, 3000), -3000).tobytes() == start.tobytes()


def test_swapping_x_and_y_inverts_the_map():
    system = rt.StandardMap()
    start = points(system)
    swapped = rt.iterate(system, start[:, ::-1], 50)[:, ::-1]
    np.testing.assert_array_equal(swapped, rt.iterate(system, start, -50))


def standard(state, params):
    x, y = state
    return 2 * x - y + params[0] * rt.sin2pi(x), x


def test_a_new_parameter_compiles_nothing():
    first = rt.recurrences(rt.Map(standard, 2, (0.65,)), B, 1e6)
    compiled = _compiled.cache_info().misses
    second = rt.recurrences(rt.Map(standard, 2, [7]), rt.Strip(0.2), 1e6)
    assert _compiled.cache_info().misses == compiled and first.cycles != second.cycles


@pytest.mark.parametrize(
    "step", [standard, lambda s, p: (2 * s[0] - s[1] + p[0] * math.sin(2 * math.pi * s[0]), s[0])]
)
def test_a_users_standard_map_has_the_reference_statistics(step):
    p = rt.recurrences(rt.Map(step, 2, (0.65,)), B, 1e7).at(10)
    assert abs(p.value - 0.06459) < 4 * p.error


def typed(source, **scope):
    exec(source, scope)
    return rt.Map(scope["step"])


@pytest.mark.filterwarnings("ignore:.*is wrapped to")
def test_any_edit_changes_the_description():
    """Each edit acts on a sliver that no trial point meets, so only the code can show it."""
    source = (
        "def helper(x, by=1e-9): return x + (SHIFT + settings.shift + by) * (x < 1e-9)\n"
        "def step(s, p): return helper(s[0]) + s[1] + TABLE[0] * (s[0] < 1e-9), s[1]"
    )

    def code(source=source, SHIFT=0.1, shift=0.0, TABLE=0.0):
        settings = types.ModuleType("settings")
        settings.shift = shift
        return typed(source, SHIFT=SHIFT, settings=settings, TABLE=np.array([TABLE])).describe()[
            "meaning"
        ]

    edits = code(source.replace("x +", "x -")), code(source.replace("by=1", "by=2"))
    assert len({code(), code(SHIFT=0.2), code(shift=0.3), code(TABLE=0.1), *edits}) == 6
    assert code("\n# moved\n" + source) == code()


def test_no_helper_runs_stale():
    """Through a module, jitted or vectorised, and in a predicate, which is compiled late."""
    moved, below = [], []
    settings = types.ModuleType("settings")
    exec("def plain(x): return x + shift", vars(settings))
    settings.jitted = numba.njit(settings.plain)
    for settings.shift in 0.125, 0.25:
        vectorised = numba.vectorize(eval(f"lambda x: x + {settings.shift}"))
        for call in "settings.plain", "settings.jitted", "vectorised":
            source = f"def step(s, p): return {call}(s[0]), s[1]"
            moved.append(typed(source, settings=settings, vectorised=vectorised))
        below.append(rt.Predicate(lambda s, one=1.0: s[0] < settings.shift * one))
    assert [rt.iterate(m, (0, 0))[0] for m in moved] == [0.125] * 3 + [0.25] * 3
    assert [bool(each.contains([0.2])) for each in below] == [False, True]


def test_radians_without_ranges_get_a_warning():
    with pytest.warns(rt.RecurrenceWarning, match="period 2π"):
        rt.Map(lambda s, p: (2 * s[0] - s[1] + 4 * math.sin(s[0]), s[0]))


def test_a_map_keeps_the_globals_that_it_was_made_with():
    scope = {"SHIFT": 0.25}
    exec("def step(s, p): return s[0] + SHIFT, s[1]", scope)
    old = rt.Map(scope["step"])
    scope["SHIFT"] = 0.5
    assert [rt.iterate(m, (0, 0))[0] for m in (rt.Map(scope["step"]), old)] == [0.5, 0.25]


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"step": lambda s, p: (s[0], s[1], s[0])}, "returns 3 values, but dim is 2"),
        ({"step": lambda s, p: None}, "returns nothing"),
        ({"step": lambda s: s, "params": 1.0}, r"takes \(s\), which does not fit"),
        ({"step": lambda x, y, k=1: (x + k, y), "params": {"K": 1}}, "`<lambda>`.*params"),
        ({"step": lambda s, p: (s[0] + p[1], s[1]), "params": 1.0}, "length of params"),
        ({"step": lambda s, p: (math.sine(s[0]), s[1])}, "at line.*no attribute 'sine'"),
        ({"step": lambda s, p: (s[0] + time.perf_counter(), s[1])}, "two answers"),
        ({"step": standard, "dim": 3, "params": 1.0}, "Check that dim"),
        ({"step": standard, "params": 1.0, "inverse": standard}, "does not undo step"),
        ({"step": lambda x, y, K: (x + K * y, y)}, 'for K: pass params={"K": ...}'),
        ({"step": lambda x, y, K: (x + K * y, y), "params": {"k": 1}}, "No value is given for K"),
        ({"step": lambda x, y, a, b, c=1: (x, y), "params": {"b": 1}}, "given for a: "),
        ({"step": lambda x, y, K=1: (x + math.sine(y), y)}, r"fit \(x, y, K\)$"),
        ({"step": type("Web", (), {})}, "the class Web: pass a method of an instance"),
        ({"step": standard, "params": 1.0, "ranges": 6.28}, "ranges must be a pair"),
        ({"step": standard, "params": math.nan}, "params must be a finite"),
        ({"step": standard, "params": 1.0, "ranges": (1, 0)}, "ranges must have low < high"),
        ({"step": standard, "params": 1.0, "ranges": (0, math.inf)}, "finite for a periodic"),
        ({"step": 3}, "a Python function"),
    ],
)
def test_a_faulty_map_gets_a_short_message(options, message):
    with pytest.raises(ValueError, match=message) as caught:
        rt.Map(**options)
    assert len(str(caught.value)) < 350 and "\n" not in str(caught.value)


def test_a_dissipative_map_gets_a_warning():
    with pytest.warns(rt.RecurrenceWarning, match="does not preserve volume.*0.9999.*Kac"):
        rt.Map(lambda s, p: (s[0] + s[1], 0.9999 * s[1]))


def test_own_ranges():
    def step(state, params):
        p = state[1] + params[0] * math.sin(state[0])
        return state[0] + p, p

    cylinder = rt.Map(
        step, 2, 5.0, ranges=[(-np.pi, np.pi), (-np.inf, np.inf)], periodic=[True, False]
    )
    track = rt.orbit(cylinder, (10.0, 0.3), 20_000)
    assert np.abs(track[:, 0]).max() <= np.pi < 20 < np.abs(track[:, 1]).max()
    seam, grid = rt.Strip(0.5, centre=np.pi), rt.Grid(4, y=(-10, 10))
    run = rt.recurrences(cylinder, seam, len(track), grid, starts=(10.0, 0.3))
    naive.assert_counts(
        rt.recurrences(cylinder, seam, len(track), starts=track[0]),
        naive.statistics([track], lambda p: abs(p[0]) > np.pi - 0.5),
    )
    np.testing.assert_array_equal(
        run.density, np.histogram2d(*track.T, 4, [(-np.pi, np.pi), (-10, 10)])[0]
    )


def test_a_tiny_negative_number_wraps_below_one():
    assert rt.iterate(rt.Map(lambda s, p: (s[0] - 1e-20, s[1])), (0.0, 0.5))[0] < 1


def test_an_orbit_that_leaves_or_turns_nan_is_reported():
    drift = rt.Map(lambda s, p: (s[0] + 0.01, s[1] + 0.3), ranges=(0, 1), periodic=[False, True])
    with pytest.raises(ValueError, match=r"from \(0.505, 0.0\) .*left the domain at step 50"):
        rt.recurrences(drift, B, 1e4, rt.Grid(10), starts=[(0.0, 0.0), (0.505, 0.0)])
    # The NaN is gone again a step later.
    blip = rt.Map(
        lambda s, p: (math.nan if s[0] == 0.5 else 0.25 if s[0] != s[0] else s[0] + 0.25, s[1])
    )
    with pytest.raises(ValueError, match="NaN.*step 3"):
        rt.recurrences(blip, B, 1e3, rt.Grid(10), starts=(0.0, 0.5))
    with pytest.raises(ValueError, match="step 3"):
        rt.orbit(blip, (0.0, 0.5), 10)


def test_starts_from_a_region():
    ring = rt.Ball((0, 0), 0.02) - rt.Ball((0, 0), 0.01)
    start = rt.recurrences(rt.StandardMap(), B, 1e5, starts=ring)._tally.orbits.start
    assert ring.contains(start).all() and len(np.unique(start, axis=0)) == 512
    assert abs((start[:, 0] > 0.5).mean() - 0.5) < 4 * 0.5 / 512**0.5
