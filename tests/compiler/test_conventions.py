"""Functions that could be taken to mean something else."""

import math
import warnings
from dataclasses import dataclass

import numba
import numpy as np
import pytest
from scipy import stats

import rtlib as rt

POINTS = np.random.default_rng(0).random((100, 2))
pytestmark = pytest.mark.filterwarnings("ignore:.*does not preserve volume")


def assert_is(step, params, plain, way="traced"):
    system = rt.Map(step, 2, params, periodic=False)
    expected = [plain(*point) for point in POINTS.tolist()]
    np.testing.assert_allclose(rt.iterate(system, POINTS), expected, 1e-13)
    assert way in system.compilation.split("because")[0]


@pytest.mark.slow
def test_integers_neither_overflow_nor_lose_their_use():
    def power(u, p):
        return u[0] + p[0] ** p[1] / 1e21, u[1] + 0 * math.erf(u[0])

    def repeated(x, y, n):
        x += 0 * math.erf(x)  # which has no vector form
        for _ in range(n):
            x += y
        return x, y

    assert_is(power, (10, 20), lambda x, y: (x + 0.1, y), "numba")
    assert_is(repeated, 3, lambda x, y: (x + 3 * y, y), "numba")


def test_a_caught_exception_takes_its_branch():
    def refract(x, y):
        try:
            return math.asin(1.5 * x), y
        except ValueError:
            return x, 1 - y

    assert_is(refract, (), refract, "Python")


def test_a_guard_is_traced():
    def guarded(x, y):
        if x > 2:
            raise ValueError
        return x + 1, y

    assert_is(guarded, (), guarded)
    with pytest.raises(ValueError, match="NaN.*step 3"):
        rt.orbit(rt.Map(guarded, periodic=False), (0.5, 0), 5)


def test_classes_are_copied_whole():
    class Base:
        def kick(self, x):
            return 0.1 * x

        def __call__(self, x, y):
            return x, y + self.kick(x) * self.scale

    class Derived(Base):
        size = 3.0

        @staticmethod
        def kick(x):
            return math.sin(x)

        @property
        def scale(self):
            return self.size

    def slow(x, y):
        return x, y + float(str(Derived.size * x))

    assert_is(Derived(), (), lambda x, y: (x, y + 3 * math.sin(x)))
    before = rt.Map(slow, periodic=False)
    Derived.size = 4.0
    assert rt.iterate(before, (1, 0))[1] == 3
    assert before.describe()["meaning"] != rt.Map(slow, periodic=False).describe()["meaning"]


@dataclass
class Settings:
    k: float


@numba.vectorize
def clipped(x):
    return 0.5 if x > 0.5 else x


@pytest.mark.parametrize(
    ("step", "params", "plain"),
    [
        (lambda x, y: ((x > 0.5) - (x < 0.5), (x > 0.3) + (y > 0.3)), (), None),
        (lambda u: clipped(u), (), lambda x, y: (min(x, 0.5), min(y, 0.5))),
        (lambda u: tuple(u + np.mean(u)), (), lambda x, y: (1.5 * x + y / 2, 1.5 * y + x / 2)),
        (lambda u: (3 * u).astype(int), (), lambda x, y: (int(3 * x), int(3 * y))),
        (lambda x, y, p: (x + (p + p)[0], y), np.array([1.0, 2.0]), lambda x, y: (x + 2, y)),
        (lambda x, y, p: (x + p.k, y), Settings(2), lambda x, y: (x + 2, y)),
        (lambda k, x, y: (x + k, y), {"k": 2}, lambda x, y: (x + 2, y)),
    ],
)
def test_idioms(step, params, plain):
    assert_is(step, params, plain or step)


@pytest.mark.parametrize(
    "make",
    [
        lambda: rt.Map(lambda r, x: r * x * (1 - x), 1, 0.9),
        lambda: rt.Map(lambda x, y: (y, x), duration=lambda y, x: 1 + x),
        lambda: rt.Flow(lambda y, s, w=1.0: (y[1], np.cos(w * s)), 2, 2 * np.pi, dt=1),
        lambda: rt.Section(lambda x, v: (v, -x), surface=lambda v, x: x),
    ],
)
def test_every_warning_about_a_new_system_is_among_its_doubts(make):
    with pytest.warns(rt.RecurrenceWarning) as told:
        system = make()
    assert set(system.doubts) == {str(each.message) for each in told}
    assert rt.Map(lambda x, y: (y, x)).doubts == ()


def test_a_run_keeps_a_doubt_about_its_map_that_was_not_shown():
    with warnings.catch_warnings(action="ignore"):
        system = rt.Map(lambda r, x: r * x * (1 - x), 1, 0.9)
        run = rt.recurrences(system, rt.Box((0.2, 0.4)), 1e4)
    assert any("gets the state as its first argument" in doubt for doubt in run.doubts)


def test_what_is_in_doubt_is_told():
    with pytest.warns(rt.RecurrenceWarning, match='first argument, `r`.*params={"r"'):
        rt.Map(lambda r, x: r * x * (1 - x), 1, 0.9)
    with pytest.warns(rt.RecurrenceWarning, match="two ways.*the time as argument 2"):
        rt.Flow(lambda y, s, w=1.0: (y[1], np.cos(w * s)), 2, 2 * np.pi, dt=1, periodic=False)
    with pytest.raises(ValueError, match="two answers"):
        rt.Map(lambda x: x + stats.bernoulli.rvs(1e-6), 1)
    with pytest.raises(ValueError, match="not 'fast'.*functools.partial"):
        rt.Map(lambda x, mode: x, 1, {"mode": "fast"})
