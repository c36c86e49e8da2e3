"""Loops whose length depends on the point are traced, and give what the plain function gives."""

import math
import pickle
import subprocess
import sys
import warnings

import naive
import numpy as np
import pytest

import rtlib as rt
from rtlib.compiler.tracing import loops

TURN = 2 * np.pi
POINTS = np.random.default_rng(0).random((1500, 2))
ONE_AND_ZERO = np.array([1.0, 0.0])


def newton(x, y):
    anomaly, miss = TURN * x, 1.0
    while abs(miss) > 1e-13:
        miss = anomaly - 0.9 * y * np.sin(anomaly) - TURN * x
        anomaly -= miss / (1 - 0.9 * y * np.cos(anomaly))
    return anomaly, y


def for_and_break(x, y):
    root = 1.0
    for _ in range(200):
        better = (root + x / root) / 2
        if abs(better - root) < 1e-15:
            break
        root = better
    return better, y


def wraps(x, y):
    x, y = 20 * x - 10, 6 * y - 3
    while x > 1:
        x -= 1
    while x < 0:
        x += 1
    while y > 1:
        y -= 1
    while y < 0:
        y += 1
    return x, y


def bisection(x, y):
    low, high = 0.0, 1 + y
    while high - low > 1e-9:
        middle = (low + high) / 2
        if middle**3 < x:
            low = middle
        else:
            high = middle
    return middle, y


def fixed_bisection(x, y):
    low, high = 0, 2
    for _ in range(40):
        middle = (low + high) / 2
        low, high = (middle, high) if middle**2 < x else (low, middle)
    return low, y


def counting(x, y):
    count, time = 0, 0.0
    while x < 50 and count < 9:
        x, count = 2 * x + y, count + 1
        time += 0.25
    return time, count % 2


def only_on_one_path(x, y):
    """The loop would never end for an orbit that takes the other path."""
    x -= 0.5
    if x > 0:
        while x < 1:
            x *= 2
    return x, y


def _first_multiple(x, limit):
    n = 1
    while True:
        if n * x > limit:
            return n * x, n
        n += 1


def with_return(x, y):
    multiple, n = _first_multiple(x + 0.01, 1)
    return multiple, y + _first_multiple(n / 7, 3)[1]


def with_else_and_continue(x, y):
    for k in range(30, 0, -2):
        if k * y > 20:
            continue
        if k * x < 1:
            y += k
            break
    else:
        y = -y
    return k, y


def with_raise(x, y):
    for n in range(12):
        x *= 1.3
        if x > 1:
            return x, y + n
        if y > 0.9 and n == 5:
            raise ValueError("too high")
    raise RuntimeError("no convergence")


def nested(x, y):
    total = 0
    while total < 2:
        term = x + y + 0.01
        while term > 0.3:
            term /= 2
        total += term
    return total, term


def arrays_in_place(u):
    v = u.copy()
    same = v
    while np.linalg.norm(v) > 0.1:
        v *= 0.8
        v[0] -= 0.01 * v[1]
    return same + u


def arrays_anew(u):
    change = 1.0
    while np.max(np.abs(change)) > 1e-3:
        change = 0.5 * (u[::-1] * ONE_AND_ZERO - u)
        u = u + change
    return u


def arrays_with_two_names(u):
    for _ in range(99):
        new = np.cos(u)
        old, u = u, new
        if np.linalg.norm(new - old) < 1e-3:
            break
    return u


def lists_and_flags(x, y):
    state, done = [x, y], False
    while not done:
        for k in range(2):
            state[k] += 0.3 * (k + 1)
        done = state[0] + state[1] > 3
    return state


def set_only_if_found(x, y):
    found = False
    for k in range(20):
        if k * x > 5:
            found, where = True, k
            break
    return where if found else -1, y


def range_from_the_point(x, y):
    for k in range(int(10 * x)):
        y = y / 2 + k
    return x, y


def with_a_table(x, y):
    lengths, k = [0.1, 0.05, 0.3, 0.25, 0.4], 0
    while x > lengths[k]:
        x -= lengths[k]
        k += 1
    return x, y + k


def complex_orbit(x, y):
    z, n = 0j, 0
    while abs(z) < 2 and n < 12:
        z, n = z * z + complex(x, y), n + 1
    return n, z.real


class Table:
    """A billiard's wall, found by marching and then by bisection."""

    radius = 2.0

    def is_inside(self, x, y):
        return -3 < x < 3 and math.hypot(x, y) < self.radius

    def __call__(self, x, y):
        time, dx, dy = 0.0, math.cos(TURN * y), math.sin(TURN * y)
        while self.is_inside(x + time * dx, time * dy):
            time += 0.1
        step = 0.1
        while step > 1e-7:
            step /= 2
            time += step if self.is_inside(x + time * dx, time * dy) else -step
        return time, y


def unchecked(step, **options):
    with warnings.catch_warnings(action="ignore", category=rt.RecurrenceWarning):
        return rt.Map(step, periodic=False, **options)


def plain_values(step, point):
    try:
        return step(point.copy()) if step.__code__.co_argcount == 1 else step(*point)
    except (ValueError, RuntimeError):
        return np.nan, np.nan


def with_a_test_that_counts(x, y):
    tests = 0
    while (tests := tests + 1) < 5 and (x := 2 * x) < 1 or y > 0.9 and tests < 3:
        if x < 0.3:
            continue
        y *= 0.9
    return x + tests, y


def with_a_test_of_what_some_paths_set(x, y):
    rounds = 0
    while rounds == 0 or miss > 0.01:  # noqa: F821
        rounds, x = rounds + 1, x / 2
        if x > 0.3:
            miss = x
        elif x <= 0.3:
            miss = x / 2  # noqa: F841
    return x, y


def with_many_paths_in_test_and_body(x, y):
    rounds = 0
    while (x > 0.01 or y > 0.01) and rounds < 50:
        rounds, x = rounds + 1, x / 2
        for k in 1, 2, 3, 4, 5, 6, 7:
            if np.sin(k * x + y) > 0.5:
                y *= 0.9
    return x, y


@pytest.mark.parametrize(
    "step",
    [
        *(with_a_test_of_what_some_paths_set, with_many_paths_in_test_and_body),
        *(newton, for_and_break, wraps, bisection, fixed_bisection, counting, only_on_one_path),
        *(with_return, with_else_and_continue, with_raise, nested, arrays_in_place, arrays_anew),
        *(lists_and_flags, set_only_if_found, range_from_the_point, with_a_table, complex_orbit),
        *(arrays_with_two_names, with_a_test_that_counts, Table().__call__),
    ],
)
def test_a_loop_is_traced_and_true(step):
    rule = unchecked(step, ranges=(0, 1)).dynamics().rule
    assert not rule.slowness and rule.count("loop")
    expected = np.array([plain_values(step, point) for point in POINTS], float)
    np.testing.assert_allclose(rule.apply(POINTS), expected, rtol=1e-12, atol=1e-13)


def test_an_orbit_does_not_depend_on_its_neighbours():
    system = unchecked(newton)
    alone = [rt.iterate(system, point, 3) for point in POINTS[:40]]
    assert np.array_equal(alone, rt.iterate(system, POINTS, 3)[:40])


def test_what_follows_a_loop_is_computed_once():
    def step(x, y):
        if y > 0.5:
            x += 0.25
        return np.exp(newton(x, y)[0]), with_raise(x, y)[1]

    rule = unchecked(step, ranges=(0, 1)).dynamics().rule
    assert (rule.count("loop"), rule.count("exp")) == (2, 1)


def test_a_map_with_a_loop_runs_in_another_process_and_on_any_workers():
    def step(x, y):
        y += 0.7 * np.sin(newton(x, 0.3)[0])
        return x + y, y

    system = rt.Map(step)
    run = rt.recurrences(system, rt.Strip(0.1), 1e5, workers=1)
    sent = pickle.loads(pickle.dumps(system))
    assert naive.same_bits(run, rt.recurrences(sent, rt.Strip(0.1), 1e5, workers=2))


def test_an_endless_loop_is_an_error_and_no_escape(monkeypatch):
    def step(x, y):
        while x > 2:
            x += 1
        return x + 0.75, y

    monkeypatch.setattr(loops, "MAX_ROUNDS", 10**4)
    with pytest.raises(ValueError, match=r"fails at the point \(2.25, 0.0\): a loop has not ended"):
        rt.recurrences(unchecked(step), rt.Box((0, 1)), 100, starts=(0, 0), censor=True)


def test_the_round_that_finishes_the_work_ends_the_loop(monkeypatch):
    def step(x, y):
        while x > 2:
            x -= 1
        while y > 2:
            y -= 1
        return x, y

    monkeypatch.setattr(loops, "MAX_ROUNDS", 3)  # they follow the first
    system = unchecked(step)
    assert rt.iterate(system, (6, 6)).tolist() == [2, 2]
    for start in (7, 6), (6, 7):
        with pytest.raises(ValueError, match="a loop has not ended"):
            rt.iterate(system, start)


def test_a_bad_index_in_a_loops_test_is_an_error_in_any_round():
    walls = np.array([1.0, 1.0, 1.0, 0.0, 1.0, 1.0, 1.0])

    def step(x, y):
        while walls[int(x)] > 0:
            x += 1
        return x, y

    system = unchecked(step)
    assert not system.dynamics().slowness
    assert rt.iterate(system, [(0, 0), (2, 0), (3, 0)])[:, 0].tolist() == [3, 3, 3]
    for x in 4, 6, 7:
        with pytest.raises(ValueError, match="IndexError"):
            rt.iterate(system, (x, 0))


def test_an_orbit_that_has_escaped_enters_no_loop(monkeypatch):
    def step(x, y):
        while not x < 2:
            x += 1
        return x + 0.75 if y < 0.5 else np.nan, y

    monkeypatch.setattr(loops, "MAX_ROUNDS", 10**4)
    out = rt.escape(unchecked(step), rt.Box((2, 9)), [(0, 0), (1.5, 0), (0, 1)], limit=100)
    assert out.times.tolist() == [3, 1, 1]


def test_a_variable_without_a_value_is_an_error_only_where_it_is_used():
    def step(x, y):
        while x < 2:
            last = x
            x += 1
        return x, last if y < 2 else y

    system = unchecked(step)
    assert not system.dynamics().slowness
    assert rt.iterate(system, (3, 3)).tolist() == [3, 3]
    with pytest.raises(ValueError, match=r"\(3.0, 0.0\) at line \d+.*UnboundLocalError"):
        rt.iterate(system, (3, 0))


class Solver:
    def __call__(self, x, y):
        self.x = x
        while self.x < 2:
            self.x += y * y + 0.1
        return self.x, y


def with_noise(x, y):
    while x < 2:
        x += np.random.rand()
    return x, y


def growing_list(x, y):
    points = [x]
    while points[-1] < 2:
        points.append(points[-1] + 1)
    return sum(points), y


def second_name_from_before(x, y):
    first = second = np.array([x, y])
    while second[0] < 0.5:
        second = second + 0.3
    if y > 5:
        second[1] -= 0.5
    return first


def second_name_from_the_loop(x, y):
    u, best = np.array([x, y]), np.zeros(2)
    for _ in range(99):
        u = best = u + 0.3
        if u[0] > 0.5:
            break
    if y > 5:
        u *= 0.5
    return best


@pytest.mark.slow
@pytest.mark.parametrize("step", [second_name_from_before, second_name_from_the_loop])
def test_an_array_with_two_names_stays_one_array_in_a_rare_branch(step):
    np.testing.assert_allclose(rt.iterate(unchecked(step), (0.8, 6)), step(0.8, 6))


@pytest.mark.slow
@pytest.mark.parametrize(
    ("step", "reason"),
    [
        (Solver(), "inside `self`"),
        (with_noise, "draws random numbers in a loop"),
        (growing_list, "length"),
    ],
)
def test_a_loop_that_cannot_be_traced_says_why(step, reason):
    assert reason in unchecked(step).compilation


def test_a_loop_in_a_predicate_and_in_a_field():
    region = rt.Predicate(lambda x, y: newton(x, 0.5)[0] < newton(0.2, 0.5)[0])
    assert np.array_equal(region.contains(POINTS), POINTS[:, 0] < 0.2)

    def field(t, u):
        x, p = u
        return p, -for_and_break((x + 9) ** 2, 0)[0] + 9

    flow = rt.Flow(field, dt=np.pi / 2, periodic=False, accuracy=1e-10)
    assert flow.compilation.startswith("traced") and flow.can_step_over_sets, "it ignores t"
    np.testing.assert_allclose(rt.iterate(flow, (1, 0)), (0, -1), atol=1e-9)


@pytest.mark.slow
def test_the_source_may_be_a_command_or_a_notebooks_cell():
    text = (
        "import rtlib as rt\ndef step(x, y):\n while x > 1: x -= 1\n return x + y, y\n"
        "assert rt.Map(step).compilation.startswith('traced')"
    )
    in_ipython = f"import IPython; IPython.InteractiveShell().run_cell({text!r}).raise_error()"
    for command in text, in_ipython:
        subprocess.run([sys.executable, "-c", command], check=True)
