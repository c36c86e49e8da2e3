"""rtlib runs the user's own callable, or refuses it with the cause."""

import argparse
import contextlib
import functools
import json
import math
import os
import random
import subprocess
import sys
import types
from dataclasses import dataclass

import matplotlib.pyplot as plt
import numpy as np
import pytest
from scipy import stats

import rtlib as rt
from rtlib.compiler.intake import copies

pytestmark = pytest.mark.filterwarnings("ignore:.*volume")
B, POINTS = rt.Strip(0.1), np.random.default_rng(3).random((50, 2))
TURN = 2 * np.pi


def assert_runs(step, params=(), way="traced"):
    system = rt.Map(step, 2, params, periodic=False)
    expected = [step(x, y, *[params] * (params != ())) for x, y in POINTS.tolist()]
    np.testing.assert_allclose(rt.iterate(system, POINTS), expected, 1e-12, 1e-14)
    assert way in system.compilation.partition("because")[0]


class Rotor:
    strength = 0.5

    def force(self, x):
        return self.strength * np.sin(TURN * x)

    def __call__(self, x, y):
        return x + y, y + self.force(x)


class Tilted(Rotor):
    def force(self, x):
        return super().force(x) + 0.25


class Doubled(Rotor):
    @property
    def strength(self):
        return 2 * Rotor.strength

    def force(self, x):
        return 3 * super().force(x)


class Both(Tilted, Doubled):
    pass


@dataclass(frozen=True, slots=True)
class Kick:
    k: float

    @property
    def amplitude(self):
        return self.k / TURN


class Lazy(Rotor):
    @functools.cached_property
    def strength(self):
        return math.sqrt(2)


def logged(function):
    @functools.wraps(function)
    def wrapper(*args):
        return function(*args)

    return wrapper


class Decorated(Rotor):
    @logged
    def force(self, x):
        return super().force(x) - 1


force = 0.0


def set_force(x):
    global force
    force = x * x


def through_a_global(x, y):
    set_force(x)
    return x + force, y - force


def through_a_closure():
    shared = 0.0

    def helper(x):
        nonlocal shared
        shared = 3 * x

    def step(x, y):
        helper(x)
        return y, shared

    return step


buffer = np.zeros(2)


def through_a_buffer(x, y):
    buffer[:] = y, x * y
    return tuple(buffer)


def with_an_attribute(x, y):
    return x + with_an_attribute.shift, y


with_an_attribute.shift = 0.3


@pytest.mark.parametrize(
    "step",
    [
        *(Tilted(), Both(), Both().__call__, Lazy(), Decorated()),
        *(through_a_global, through_a_closure(), through_a_buffer, with_an_attribute),
    ],
)
def test_ordinary_python_is_traced_and_right(step):
    assert_runs(step)


def test_parameters_in_objects():
    assert_runs(lambda x, y, p: (x + p.amplitude, y), Kick(4.0))
    assert_runs(lambda x, y, p: (x + p.k, y), argparse.Namespace(k=0.2))


def test_labels_among_parameters_and_methods_that_are_never_called():
    class Saved(Rotor):
        def save(self):
            try:
                plt.savefig(os.path.join("pictures", json.dumps(self.strength)))
            except OSError:
                print("not saved")

    assert_runs(Saved())
    assert_runs(lambda x, y, p: (x + p.k, y), argparse.Namespace(k=0.2, label="run 1", out=None))


def test_a_module_of_settings_is_frozen_however_it_is_reached(monkeypatch):
    monkeypatch.setitem(sys.modules, "my_settings", settings := types.ModuleType("my_settings"))
    settings.k = settings.k1 = 0.25

    def read(module):
        return module.k

    def importing(x):
        import my_settings

        return my_settings.k

    rare = [lambda x: read(settings), lambda x: getattr(settings, f"k{1}", 0.0), importing]
    systems = [rt.Map(lambda x, f=f: f(x) if x == 0.5 else x + 0, 1) for f in rare]
    settings.k = settings.k1 = 0.75
    assert [rt.iterate(system, 0.5) for system in systems] == [0.25] * 3


def test_a_symbol_passes_for_a_number():
    def step(x, u):
        is_number = np.isscalar(x) and type(x) in (float, np.float64)
        return (0.25 if is_number else 0.75) if x == 0.5 else x, u

    assert rt.iterate(rt.Map(step), (0.5, 0))[0] == 0.25


def test_fields_and_predicates_run_the_users_object_too():
    flow = rt.Flow(lambda x, y: (0.0, Both().force(x)), dt=1, periodic=False)
    np.testing.assert_allclose(rt.iterate(flow, (0.1, 0)), (0.1, Both().force(0.1)))
    model = Both()
    inside = rt.Predicate(lambda x, y: model.force(x) > y).contains(POINTS)
    assert inside.tolist() == [model.force(x) > y for x, y in POINTS]


def test_a_false_copy_is_not_used(monkeypatch):
    replace = copies.Copier.replace
    monkeypatch.setattr(
        copies.Copier, "replace", lambda self, v: 0.4 if v is Rotor.strength else replace(self, v)
    )
    assert_runs(Rotor(), way="Python")


def test_library_functions_that_once_failed():
    def suppressing(x, y):
        with contextlib.suppress(ValueError):
            y += math.log(x - 0.5)
        return x, y

    assert_runs(suppressing, way="Python")
    assert_runs(lambda x, y: (x, 0.0 if math.isclose(x, y, abs_tol=0.2) else y), way="")
    system = rt.Map(lambda x, y: (x, np.nan_to_num(np.sin(x) / x)), periodic=False)
    assert rt.iterate(system, (0.0, 0.5)).tolist() == [0, 0]


PIECES = {
    "a global": (
        "def put{i}(v):\n global g{i}\n g{i} = v * {c}\ng{i} = 0.0",
        "put{i}({e}) or g{i}",
    ),
    "a closure": (
        "def make{i}():\n s = 0.0\n def put(v):\n  nonlocal s\n  s = v + {c}\n"
        " return put, lambda: s\nput{i}, get{i} = make{i}()",
        "put{i}({e}) or get{i}()",
    ),
    "a shared list": (
        "a{i} = b{i} = [0.0]\ndef put{i}(v): a{i}[0] = v - {c}",
        "put{i}({e}) or b{i}[0]",
    ),
    "an attribute": (
        "class S{i}:\n def put(self, v): self.v = np.cos(v)\n"
        " @property\n def value(self): return self.v * {c}\ns{i} = S{i}()",
        "s{i}.put({e}) or s{i}.value",
    ),
    "a subclass": (
        "class A{i}:\n k = 1.0\n def f(self, v): return self.k * np.sin(v)\n"
        "class B{i}(A{i}):\n k = {c}\n def f(self, v): return super().f(v) + v\nm{i} = B{i}()",
        "m{i}.f({e})",
    ),
    "a class method": (
        "class C{i}:\n k = {c}\n @classmethod\n def f(cls, v): return cls.k - v\n"
        "class D{i}(C{i}):\n k = 2 * C{i}.k",
        "D{i}.f({e})",
    ),
    "a dataclass": (
        "@dataclass\nclass V{i}:\n v: float\n def __neg__(self): return V{i}({c} * self.v)",
        "(-V{i}({e})).v",
    ),
}


@pytest.mark.parametrize("seed", range(20))
def test_generated_programs_with_classes_closures_and_shared_state(seed):
    rng, definitions, results = random.Random(seed), [], ["x", "y"]
    for i in range(6):
        definition, use = rng.choice(list(PIECES.values()))
        definitions.append(definition.format(i=i, c=rng.uniform(-1, 1)))
        operand = f"{rng.choice(results)} {rng.choice('+-*')} {rng.choice('xy')}"
        results[i % 2] = f"({use.format(i=i, e=operand)})"
    source = "\n".join([*definitions, f"def step(x, y): return {', '.join(results)}"])
    exec(source, scope := {"np": np, "dataclass": dataclass, "__name__": __name__})
    assert_runs(scope["step"])


def phase_in_params(u, p):
    p[1] += 0.7
    return u[0] + np.cos(p[1]), u[1]


calls = 0


def kicked_now_and_then(x, y):
    global calls
    calls += 1
    return x, y + (calls % 1000 == 0)


class Quenched:
    shift = None

    def __call__(self, x, y):
        if self.shift is None:
            self.shift = np.random.random()
        return x + self.shift, y


class RareCounter:
    hits = 0

    def __call__(self, x, y):
        if x < 1e-7:
            self.hits += 1
        return x + self.hits, y


class Relay:
    is_on = False

    def __call__(self, x, y):
        if x < 1e-7:
            self.is_on = True
        elif x > 1 - 1e-7:
            self.is_on = False
        return x + self.is_on, y


@pytest.mark.parametrize(
    ("step", "params", "name"),
    [
        (phase_in_params, [1.0, 0.0], "params"),
        (kicked_now_and_then, (), "calls"),
        (Quenched(), (), "shift"),
        (RareCounter(), (), "hits"),
        (Relay(), (), "is_on"),
    ],
)
def test_memory_is_refused(step, params, name):
    with pytest.raises(ValueError, match=f"remembers `.*{name}.*as a coordinate"):
        rt.Map(step, 2, params)


def test_memory_in_a_rare_branch_stops_a_run_in_python():
    relay = Relay()
    system = rt.Map(lambda x, y: relay(abs(float(repr(float(x))) - 0.123), y), periodic=False)
    with pytest.raises(ValueError, match="remembers .*is_on"):
        rt.iterate(system, [(0.123, 0)] * 40)


def test_the_number_of_the_step_is_refused():
    with pytest.raises(ValueError, match="n is the number of the step, carry it as a coordinate"):
        rt.Map(lambda u, n: (u[0] + np.cos(n), u[1]))


TABLE = np.sin(TURN * np.arange(5000) / 5000) / 8


@pytest.mark.slow
def test_a_table_is_never_read_out_of_bounds():
    program = (
        "import numpy as np, rtlib as rt; table = np.arange(10_000) / 1e4\n"
        "print(rt.iterate(rt.Map(lambda x, y: (x + y, y + table[int(x * 10_000)])), (0.5, 0)))"
    )
    done = subprocess.run([sys.executable, "-c", program], capture_output=True, text=True)
    assert (done.returncode, done.stdout) == (0, "[0.5 0.5]\n")


def one_too_far(x, y):
    y = (y + TABLE[round(x * 5000)]) % 1
    return (x + y) % 1, y


def misspelt(x, y):
    if abs(x - 0.99995) < 5e-5:
        y += nudge  # noqa: F821
    return (x + y) % 1, y


def with_a_gap(x, y):
    if x % 1 < 0.9999:
        kick = 0.1
    elif x % 1 > 0.99999:
        kick = 0.2
    return (x + y) % 1, (y + kick) % 1


def halved_for_ever(x):
    return halved_for_ever(x) / 2 if 0.9999 < x < 1 else x


def endless(x, y):
    return halved_for_ever(x), y


@pytest.mark.parametrize(
    ("step", "error"),
    [
        (one_too_far, "IndexError"),
        (misspelt, "NameError"),
        (with_a_gap, "UnboundLocalError"),
        (endless, "RecursionError"),
    ],
)
@pytest.mark.filterwarnings("ignore::rtlib.RecurrenceWarning")
def test_an_exception_names_the_line_and_the_point_and_is_no_escape(step, error):
    system, start = rt.Map(step), (0.99996, 0.25)
    for call in (
        lambda: rt.iterate(system, start),
        lambda: rt.recurrences(system, B, 10, starts=start, censor=True),
        lambda: rt.escape(system, [], starts=[start], limit=10),
    ):
        with pytest.raises(ValueError, match=rf"point \(0.99996, 0.25\) at line \d+.*{error}"):
            call()


def test_a_variable_that_only_might_be_unassigned_stays_in_numba():
    def newton(x, y):
        for _ in range(50):
            change = (x - 0.1 * np.sin(x) - y) / (1 - 0.1 * np.cos(x))
            x -= change
            if abs(change) < 1e-15 + math.erf(y) * 0:
                break
        return x, y + change

    assert_runs(newton, way="numba")


def test_an_exit_in_a_branch_does_not_end_the_program():
    assert_runs(lambda x, y: sys.exit() if y > 1e6 else (y, x), way="")


def test_a_complex_result_is_refused_unless_it_is_real():
    with pytest.raises(ValueError, match="complex number: make its real and imaginary"):
        rt.Map(lambda z: z * np.exp(1j * z), 1)
    assert rt.iterate(rt.Map(lambda z: (1j * z) * 1j, 1, periodic=False), 0.25) == -0.25


def test_noise_beyond_the_seeds_reach_is_refused_even_in_a_rare_branch():
    with pytest.raises(ValueError, match="two answers for one point"):
        rt.Map(lambda x, y: (x, y + (stats.norm.rvs() if np.random.random() < 1e-4 else 0)))


def test_scipys_noise_follows_the_seed_through_a_generator():
    rng = np.random.default_rng()
    system = rt.Map(lambda x: stats.norm.rvs(random_state=rng), 1, periodic=False)
    first, again = (rt.iterate(system, np.zeros(400), seed=5) for _ in range(2))
    assert first.tolist() == again.tolist() and stats.kstest(first, "norm").pvalue > 1e-3


def test_noise_that_numba_would_get_wrong():
    power = 3  # in numba, 10**-3 is zero
    system = rt.Map(lambda x: 10**-power * np.random.laplace(), 1, periodic=False)
    draws = rt.iterate(system, np.zeros(2000))
    assert stats.kstest(draws * 1000, "laplace").pvalue > 1e-3


def test_a_loop_that_repeats_its_noise_is_warned_of():
    walk, x = rt.Map(lambda x: x + np.random.normal(), 1, periodic=False), np.zeros(5)
    for seed in 1, 2, 3:
        x = rt.iterate(walk, x, seed=seed)
    with pytest.warns(rt.RecurrenceWarning, match="same random numbers"):
        rt.iterate(walk, x, seed=3)


@pytest.mark.parametrize("size", [49, 103, 107, 977])
def test_the_wrap_keeps_an_integer_lattice(size):
    system = rt.Map(lambda x, y, n: (x + n, y - n), 2, size, ranges=(0, size))
    points = np.column_stack([np.arange(size), np.arange(size)])
    assert rt.iterate(system, points).tolist() == points.tolist()
    cat = rt.Map(lambda x, y: (2 * x + y, x + y), ranges=(0, size))
    expected = points @ [[2, 1], [1, 1]] % size
    assert rt.iterate(cat, points).tolist() == expected.tolist()


def test_level_sets_refuses_a_map_that_folds():
    def folded(x, y):
        y = (y + np.sin(TURN * x)) % 1
        return (x + y) % 1, np.where(y > 0.9, y - 0.5, y)

    with pytest.raises(ValueError, match="folds"):
        rt.level_sets(rt.Map(folded), B, limit=100, points=1e4)
