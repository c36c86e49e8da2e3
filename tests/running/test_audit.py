"""The audit sees inaccurate steps and missed visits, and is silent about right input."""

from contextlib import suppress

import fields
import numpy as np
import pytest
from fields import CYLINDER, apocentre, kepler, oscillator
from scipy.integrate import solve_ivp

import rtlib as rt

pytestmark = pytest.mark.filterwarnings(
    "ignore:.*does not preserve volume", "ignore:no cycle", "ignore:.*never reached"
)


def morse(x, p):  # a bond, in SI units
    e = np.exp(-2.2e10 * x)
    return p / 1.6e-27, -2 * 9.8e-19 * 2.2e10 * e * (1 - e)


def epidemic(t, s, i):
    beta = 1800 * (1 + 0.2 * np.cos(2 * np.pi * t))
    return 0.02 - 0.02 * s - beta * s * i, beta * s * i - 100.02 * i


def epidemic_in_logs(t, s, log_i):
    ds, di = epidemic(t, s, np.exp(log_i))
    return ds, di / np.exp(log_i)


METHODS = {
    "iterate": lambda flow, start: rt.iterate(flow, start),
    "orbit": lambda flow, start: rt.orbit(flow, [start], 30),
    "recurrences": lambda flow, start: rt.recurrences(flow, rt.Box((0.06, 1)), 100, starts=start),
    "escape": lambda flow, start: rt.escape(flow, [], [start], limit=10),
}


@pytest.mark.parametrize("name", METHODS)
def test_si_units_need_ranges(name):
    start = 2e-11, 0.0
    with pytest.warns(rt.RecurrenceWarning, match="errs by .* give the ranges="):
        METHODS[name](rt.Flow(morse, dt=5e-14, periodic=False), start)
    flow = rt.Flow(morse, dt=5e-14, ranges=[(-3e-11, 1e-10), (-5e-23, 5e-23)], periodic=False)
    exact = solve_ivp(lambda t, u: morse(*u), (0, 5e-14), start, "DOP853", rtol=1e-12, atol=1e-36)
    assert rt.iterate(flow, start, 1) == pytest.approx(exact.y[:, -1], rel=1e-4, abs=0)


@pytest.mark.filterwarnings("ignore:.*(left the domain|count as lost)")  # i turns negative
@pytest.mark.parametrize("name", METHODS)
def test_a_population_that_dips_needs_its_logarithm(name):
    with pytest.warns(rt.RecurrenceWarning, match="of i,.* its logarithm"), suppress(ValueError):
        METHODS[name](rt.Flow(epidemic, dt=1, periodic=False), (0.0445, 0.01))
    ranges = [(0, 1), (-100, 0)]
    METHODS[name](rt.Flow(epidemic_in_logs, dt=1, ranges=ranges, periodic=False), (0.0445, -4.6))


def test_a_section_in_si_units():
    def coupled(x, p, y, q):
        (dx, dp), (dy, dq) = morse(x, p), morse(y, q)
        return dx, dp + 100 * (y - x), dy, dq + 100 * (x - y)

    start, options = (0, 2e-23, 1e-11, 0.0), {"surface": lambda u: u[0], "max_time": 1e-11}
    with pytest.warns(rt.RecurrenceWarning, match="errs by .* give the ranges="):
        rt.iterate(rt.Section(coupled, 4, **options), start)
    ranges = [(-3e-11, 1e-10), (-5e-23, 5e-23)] * 2
    found = rt.iterate(rt.Section(coupled, 4, ranges=ranges, **options), start)
    exact = solve_ivp(  # in femtoseconds, since scipy finds an event only to 1e-15
        lambda t, u: 1e-15 * np.array(coupled(*u)), (0, 20), start, "DOP853",
        rtol=1e-12, atol=1e-38, events=lambda t, u: u[0],
    )  # fmt: skip
    assert found[1:] == pytest.approx(exact.y_events[0][2, 1:], rel=1e-8, abs=0)


def test_a_population_that_dips_between_two_crossings():
    def field(s, i, phase):
        return *epidemic(phase, s, i), 1.0

    section = rt.Section(field, 3, surface=lambda u: np.sin(2 * np.pi * u[2]), accuracy=1e-6)
    with pytest.warns(rt.RecurrenceWarning, match="the size of i"):
        rt.iterate(section, (0.0445, 0.01, 0))


def test_a_thin_exit_and_the_substeps_that_see_it():
    def escape(substeps):
        flow = rt.Flow(oscillator, dt=1, periodic=False, substeps=substeps)
        return rt.escape(flow, rt.Box((0, 0.01), (0, 2)), starts, limit=1e3, clock="time")

    phase = np.random.default_rng(0).uniform(1, 6, 200)
    starts = np.column_stack([-np.sin(phase), np.cos(phase)])
    with pytest.warns(rt.RecurrenceWarning, match="steps over its exits.*substeps=256"):
        assert escape(1).doubts
    assert escape(256).times == pytest.approx(phase)


def test_a_thin_exit_of_a_section():
    section, starts = fields.full_section(), fields.chaotic_starts(50)
    with pytest.warns(rt.RecurrenceWarning, match="steps over its exits.*Widen"):
        rt.escape(section, rt.Box((0.1, 0.102)), starts, limit=1e3, clock="time")


def test_a_field_line_that_passes_the_wall_between_turns():
    def field(t, r, z):
        return -0.31 * z + 0.004 * np.cos(5 * t), 0.31 * (r - 3) + 0.004 * np.sin(5 * t)

    flow, wall = rt.Flow(field, dt=2 * np.pi, periodic=False), rt.Box((-9, -0.4), axes=1)
    starts = [(3.41, 0), (3.42, 0), (3.43, 0)]
    with pytest.warns(rt.RecurrenceWarning, match='steps over its exits.*clock="time"'):
        rt.escape(flow, wall, starts, limit=20)
    assert not rt.escape(flow, wall, starts, limit=200, clock="time").doubts


def test_an_exit_that_is_wider_than_a_step_is_always_seen():
    def escape(dt):
        flow = rt.Flow(lambda x, y: (1.0, 2**0.5), dt=dt)
        return rt.escape(flow, rt.Strip(0.05), orbits=100, limit=1000)

    with pytest.warns(rt.RecurrenceWarning, match="steps over its exits"):
        escape(0.123)
    assert not escape(0.09).doubts


def test_late_visits_walls_and_recurrences_that_are_stepped_over():
    drift = rt.Flow(lambda x, v: (v, 0.0), dt=1, periodic=False)
    starts = np.column_stack([np.linspace(-905, -901, 200), np.ones(200)])
    with pytest.warns(rt.RecurrenceWarning, match="steps over its exits"):
        rt.escape(drift, rt.Box((0, 0.5)), starts, limit=2000)
    walled = rt.Flow(oscillator, dt=1, ranges=(-0.99, 0.99), periodic=False)
    with pytest.warns(rt.RecurrenceWarning, match="steps over its exits"):
        rt.escape(walled, [], [(np.cos(a), np.sin(a)) for a in np.linspace(0.3, 1.2, 20)])
    circling = rt.Flow(oscillator, dt=1, periodic=False)
    with pytest.warns(rt.RecurrenceWarning, match="steps over Box.*lower dt"):
        rt.recurrences(circling, rt.Box((0.99, 2)), 1e4, starts=(1, 0), clock="time")


def lorenz(x, y, z):
    return 10 * (y - x), x * (28 - z) - y, x * y - 8 / 3 * z


def rossler(x, y, z):  # z stays positive, and falls to 0.01
    return -y - z, x + 0.2 * y, 0.2 + z * (x - 5.7)


def duffing(t, x, v):
    return v, x - x**3 - 0.25 * v + 0.3 * np.cos(t)


FREE = {"periodic": False}
RIGHT = {
    "lorenz": lambda: (rt.Flow(lorenz, 3, dt=5, **FREE), (1, 1, 20)),
    "lorenz section": lambda: (rt.Section(lorenz, 3, surface=lambda u: u[2] - 27), (1, 1, 20)),
    "rossler": lambda: (rt.Flow(rossler, 3, dt=6, **FREE), (5, 0, 0.1)),
    "duffing": lambda: (rt.Flow(duffing, dt=2 * np.pi, **FREE), (0.5, 0.1)),
    "damped": lambda: (rt.Flow(lambda x, v: (v, -x - v), dt=5, **FREE), (1, 0.1)),
    "onto a line": lambda: (rt.Flow(lambda x, y: (np.cos(x) + 2, -9 * y), dt=1, **FREE), (0, 1)),
    "at its own period": lambda: (rt.Flow(oscillator, dt=2 * np.pi, **FREE), (0, 1)),
    "near it": lambda: (rt.Flow(oscillator, dt=2 * np.pi + 1e-5, **FREE), (0, 1)),
    "kepler": lambda: (rt.Flow(kepler, 4, dt=1, **FREE), apocentre(0.99)),
    "pendulum": lambda: (rt.Flow(lambda q, p: (p, -np.sin(q)), dt=20, **CYLINDER), (3.1, 0)),
    "section": lambda: (fields.full_section(), fields.chaotic_starts(1)[0]),
    "reduced section": lambda: (fields.reduced_section(), (-0.1, 0.01)),
}


@pytest.mark.parametrize("name", RIGHT)
def test_it_is_silent_about_right_input(name):
    system, start = RIGHT[name]()
    path = rt.orbit(system, start, 300)  # a warning would be an error
    assert not system.doubts_at(path)
    assert not any(system.doubts_at(point[None]) for point in path[::5])


def test_a_long_run_is_audited_on_the_way(monkeypatch):
    monkeypatch.setattr(rt.running.rounds, "FIRST_AUDIT", 0)
    flow = rt.Flow(morse, dt=5e-14, periodic=False)
    with pytest.raises(rt.RecurrenceWarning, match="errs by"):  # or it would take a year
        rt.recurrences(flow, rt.Box((0, 1)), 1e14, starts=(2e-11, 0))


CALLS = {
    "iterate": lambda flow, start: rt.iterate(flow, start, 40),
    "orbit": lambda flow, start: rt.orbit(flow, start, 40),
    "returns": lambda flow, start: rt.returns(flow, rt.Strip(0.5), 40, start),
    "escape": lambda flow, start: rt.escape(flow, [], [start], limit=40),
    "timed": lambda flow, start: rt.escape(flow, [], [start], limit=4, clock="time"),
    "recurrences": lambda flow, start: rt.recurrences(flow, rt.Strip(1.1), 100, starts=start),
}


@pytest.mark.filterwarnings("ignore:no cycle")
@pytest.mark.parametrize("name", CALLS)
def test_fixed_substeps_notice_one_rough_step_on_the_way(name):
    def call(eccentricity, substeps=1):
        flow = rt.Flow(kepler, 4, dt=0.1, periodic=False, symplectic=True, substeps=substeps)
        return CALLS[name](flow, apocentre(eccentricity))

    with pytest.warns(rt.RecurrenceWarning) as caught:
        call(0.99)
    (message,) = {str(w.message) for w in caught if "errs by" in str(w.message)}
    call(0.99, substeps=int(message.rpartition("substeps=")[2]))  # a warning would be an error
    call(0.2)


def test_the_doubt_about_fixed_substeps_survives_a_checkpoint(tmp_path):
    flow = rt.Flow(kepler, 4, dt=0.1, periodic=False, symplectic=True)
    with pytest.warns(rt.RecurrenceWarning):
        runs = [
            rt.recurrences(flow, rt.Strip(0.5), n, starts=apocentre(0.99), checkpoint=folder)
            for n, folder in [(40, tmp_path), (45, tmp_path), (45, None)]
        ]
    assert runs[1].doubts == runs[2].doubts and "errs by" in runs[1].doubts[0]
