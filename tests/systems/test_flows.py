import math

import naive
import numpy as np
import pytest
from fields import CYLINDER, apocentre, kepler, kepler_energy, oscillator
from scipy.integrate import solve_ivp

import rtlib as rt
from rtlib.compiler import Program
from rtlib.compiler.ops import input_symbol, select
from rtlib.systems.flows import integrators

DISSIPATIVE = pytest.mark.filterwarnings("ignore:.*does not preserve volume")


def henon_heiles(u, p):
    x, px, y, py = u
    return np.array([px, -x - 2 * p[0] * x * y, py, -y - p[0] * (x**2 - y**2)])


def energy(u):
    x, px, y, py = np.transpose(u)
    return (px**2 + py**2 + x**2 + y**2) / 2 + x**2 * y - y**3 / 3


def driven(t, u, a):
    return [u[1], -(1 + a * np.cos(t)) * np.sin(u[0])]


def lorenz(x, y, z):
    return 10 * (y - x), x * (28 - z) - y, x * y - 8 / 3 * z


def assert_follows(flow, field, dt, points):
    exact = [
        solve_ivp(field, (0, dt), u, "DOP853", rtol=1e-12, atol=1e-13).y[:, -1] for u in points
    ]
    errors = np.abs(flow.domain.offset(rt.iterate(flow, points), np.array(exact))).max(axis=1)
    assert np.median(errors) < 1e-7 and errors.max() < 3e-6


@pytest.mark.parametrize("symplectic", [False, True])
def test_against_scipy(symplectic):
    points = np.random.default_rng(0).uniform(-0.5, 0.5, (20, 4))
    flow = rt.Flow(henon_heiles, 4, (1.0,), dt=0.25, periodic=False, symplectic=symplectic)
    assert_follows(flow, lambda t, u: henon_heiles(u, [1]), 0.25, points)
    np.testing.assert_allclose(rt.iterate(flow, rt.iterate(flow, points), -1), points, atol=1e-7)

    pendulum = rt.Flow(driven, 2, 0.5, dt=2 * np.pi, symplectic=symplectic, **CYLINDER)
    points = points[:, :2] * (6, 2)
    assert_follows(pendulum, lambda t, u: driven(t, u, 0.5), 2 * np.pi, points)
    there_and_back = rt.iterate(pendulum, rt.iterate(pendulum, points), -1)
    np.testing.assert_allclose(there_and_back, points, atol=1e-5)


def test_the_time_may_come_second_and_the_field_need_not_trace():
    def field(u, t, a):
        angle = u[0] + 0 * math.erf(u[0])  # which has no vector form
        return u[1], -(1 + a * np.cos(t)) * np.sin(angle)

    flows = [rt.Flow(f, 2, 0.5, dt=2 * np.pi, **CYLINDER) for f in (field, driven)]
    assert "numba" in flows[0].compilation and "traced" in flows[1].compilation
    np.testing.assert_allclose(*(rt.iterate(flow, (1, 0.3)) for flow in flows), atol=1e-12)


@pytest.mark.slow
def test_the_symplectic_energy_does_not_drift():
    start = np.array([0, 0.5, -0.15, 0.1])
    errors = {}
    for symplectic in True, False:
        flow = rt.Flow(henon_heiles, 4, 1.0, dt=0.5, periodic=False, symplectic=symplectic)
        errors[symplectic] = np.abs(energy(rt.orbit(flow, start, 10**6)) - energy(start))
    assert errors[True].max() < 3 * errors[True][:1000].max() < 1e-7
    assert errors[False].max() > 100 * errors[False][:1000].max()


def test_a_rotation_returns_after_its_period():
    flow = rt.Flow(lambda q, p: (p, -q), dt=2 * np.pi / 100, periodic=False)
    run = rt.recurrences(flow, rt.Ball((1, 0), 0.01), 1e4, starts=(1, 0))
    assert run.mean == run.horizon == 99


@pytest.mark.parametrize("eccentricity", [0.9, 0.9999])
def test_a_close_encounter_keeps_the_energy(eccentricity):
    path = rt.orbit(rt.Flow(kepler, 4, dt=0.1, periodic=False), apocentre(eccentricity), 5000)
    assert np.abs(np.diff(kepler_energy(path))).max() < 1e-5
    assert kepler_energy(path[-1]) == pytest.approx(-0.5, abs=1e-4)


@pytest.mark.parametrize(("size", "time"), [(1e-9, 1e-12), (1e11, 1e7)])
def test_the_units_do_not_matter(size, time):
    flow = rt.Flow(lambda q, p: (p / time, -q / time), dt=10 * time, periodic=False)
    assert rt.iterate(flow, (size, 0)) / size == pytest.approx([np.cos(10), -np.sin(10)], abs=1e-4)


@pytest.mark.parametrize("orbits", [1, 7, 8, 9, 64, 128, 131])
def test_each_orbit_gets_its_own_result_back_however_many_turns_it_takes(orbits):
    turns, total, added = (input_symbol(row) for row in range(3))
    is_running = turns > 0
    turn = Program([select(is_running, turns - 1, turns), select(is_running, total + added, total)])
    rows = np.random.default_rng(orbits).integers(0, 30, (orbits, 3)).astype(float)
    found = Program(turn.repeat([turns, total, added])).apply(rows)
    assert np.array_equal(found[:, 1], rows[:, 1] + rows[:, 0] * rows[:, 2])


def test_an_orbit_does_not_depend_on_its_neighbours():
    flow = rt.Flow(kepler, 4, dt=1, periodic=False)
    starts = np.array([apocentre(e) for e in np.linspace(0, 0.999, 150)])
    together = rt.iterate(flow, starts, 20)
    assert np.array_equal(rt.iterate(flow, starts[::-1], 20)[::-1], together)
    assert np.array_equal(rt.iterate(flow, starts[77], 20), together[77])
    runs = [rt.recurrences(flow, rt.Box((0.5, 2)), 3e4, starts=starts, workers=n) for n in (1, 3)]
    assert naive.same_bits(*runs)


def test_an_orbit_that_hits_a_singularity_ends_with_that_cause(tmp_path):
    flow, falling = rt.Flow(kepler, 4, dt=0.1, periodic=False), (1, 0, 0, 0)
    starts, far = [falling, apocentre(0.5)], rt.Box((5, 6))
    with pytest.raises(
        ValueError, match=r"at step 12 .* from \(1.0, 0.0, .* ran into a singularity"
    ):
        rt.iterate(flow, starts, 100)
    with pytest.warns(rt.RecurrenceWarning) as caught:
        run = rt.recurrences(flow, rt.Box((0.9, 2)), 1000, starts=starts, censor=True)
        out = rt.escape(flow, far, starts, limit=10, clock="time")
    assert (
        sum("1 orbits" in str(w.message) and "singularity" in str(w.message) for w in caught) == 2
    )
    assert out.times == pytest.approx([np.pi / 8**0.5, np.inf]) and out.exits.tolist() == [1, -1]
    for result in run, out:
        result.save(tmp_path / "saved.nc")
        assert any("singularity" in doubt for doubt in rt.load(tmp_path / "saved.nc").doubts)


@DISSIPATIVE
def test_the_cause_survives_the_wrap():
    flow = rt.Flow(
        lambda q, p: (1.0, p * p), dt=1, ranges=[(0, 1), (-np.inf, np.inf)], periodic=[True, False]
    )
    with pytest.raises(ValueError, match="ran into a singularity"):
        rt.iterate(flow, (0.5, 2.0), 70)


@DISSIPATIVE
def test_a_rejected_substep_may_leave_the_fields_range():
    def field(q, p):
        q += 0 * math.erf(q)  # so that it is not traced
        return -(math.sqrt(q) ** 2), 0.0

    flow = rt.Flow(field, dt=20, ranges=(0, 2), periodic=False)
    assert rt.iterate(flow, (1, 1))[0] == pytest.approx(np.exp(-20), abs=1e-8)


PULSES = {
    "square": lambda t: 1e4 if 0.3 <= t % 1 < 0.3001 else 0.0,
    "gaussian": lambda t: np.exp(-(((t % 1 - 0.77) / 1e-4) ** 2)) / (1e-4 * np.sqrt(np.pi)),
    "weak, on a strong wave": lambda t: 1e4 * np.sin(2 * np.pi * t) + 1e3 * (0.6 < t % 1 < 0.601),
    "train": lambda t: 50.0 * (t * 20 % 1 > 0.98),
}


@pytest.mark.parametrize("name", PULSES)
@DISSIPATIVE
def test_a_short_pulse_is_resolved(name):
    pulse = PULSES[name]  # each has the area 1, and the first coordinate makes the orbits differ
    flow = rt.Flow(lambda t, q, p: (np.sin(5 * q) * 9, pulse(t)), dt=1, periodic=False)
    starts = np.column_stack([np.linspace(0, 1, 40), np.zeros(40)])
    assert rt.iterate(flow, starts)[:, 1] == pytest.approx(np.ones(40), abs=1e-6)
    assert rt.iterate(flow, starts, -1)[:, 1] == pytest.approx(-np.ones(40), abs=1e-6)


@pytest.mark.slow
def test_fixed_substeps_cannot_follow_a_pulse_and_say_what_can():
    def field(t, q, p):
        return p, 500 * np.sin(q) if 0.41 <= t % 1 < 0.412 else 0.0

    with pytest.raises(ValueError, match="leave out symplectic=True"):
        rt.Flow(field, dt=1, symplectic=True, **CYLINDER)
    assert rt.iterate(rt.Flow(field, dt=1, **CYLINDER), (1, 0))[1] == pytest.approx(np.sin(1), 1e-3)


def test_a_pulse_that_the_scan_cannot_see_gets_a_warning():
    with pytest.warns(rt.RecurrenceWarning, match="A pulse between them would be missed"):
        rt.Flow(lambda t, q, p: (p, 1e9 * (0.3 < t % 1 < 0.3 + 1e-9)), dt=1, periodic=False)
    assert not rt.Flow(driven, 2, 0.0, dt=2 * np.pi, **CYLINDER).doubts  # no drive at all


def adler(q):
    return 1.2 - np.sin(q)


def pendulum(q, p):
    return p, -np.sin(q)


def sheared(q, p):
    return 1 + 0 * q, 0.1 / (1.3 + np.sin(q))


def bumpy(q, p):
    return 1 + 0 * q, np.exp(np.cos(2 * q))


def relaxing(q):
    return np.sin(q) * (1 + np.cos(q) ** 2)


@DISSIPATIVE
@pytest.mark.parametrize("dt", [1.0, 2.0])
@pytest.mark.parametrize(
    ("field", "dim"), [(adler, 1), (relaxing, 1), (pendulum, 2), (sheared, 2), (bumpy, 2)]
)
def test_the_worst_of_many_steps_is_accurate(field, dim, dt):
    """The usual estimate of the error vanishes by chance at about one point in a thousand."""
    starts = np.random.default_rng(0).uniform(-np.pi, np.pi, (20_000, dim))
    exact, h = starts.T, dt / 400
    for _ in range(400):  # the classical Runge-Kutta method, which then errs by less than 1e-10
        a = np.array(field(*exact))
        b = np.array(field(*(exact + h / 2 * a)))
        c = np.array(field(*(exact + h / 2 * b)))
        exact = exact + h / 6 * (a + 2 * b + 2 * c + np.array(field(*(exact + h * c))))
    flow = rt.Flow(field, dim, dt=dt, **{key: each[:dim] for key, each in CYLINDER.items()})
    assert np.abs(flow.domain.offset(rt.iterate(flow, starts), exact.T)).max() < 30 * 1e-7


def test_a_duration_gets_advice_that_leads_to_a_length():
    with pytest.raises(ValueError, match="add a coordinate whose rate"):
        rt.Flow(oscillator, dt=1, periodic=False, duration=lambda q, p: 1.0)
    flow = rt.Flow(lambda q, p, s: (p, -q, np.hypot(q, p)), 3, dt=1, periodic=False)
    out = rt.escape(flow, rt.Box((-np.inf, 0)), [(2, 0, 0)], clock="time")
    assert out.ends[0, 2] == pytest.approx(np.pi)


def test_a_set_that_covers_a_section_gets_advice_that_leads_to_the_times():
    section = rt.Section(lambda x, v, s: (v, -x, 1.0), 3, surface=lambda u: u[0])
    with pytest.raises(ValueError, match="covers everything.*rt.orbit"):
        rt.returns(section, rt.Box((-np.inf, np.inf)), 10, (0, 1, 0), clock="time")
    with pytest.warns(rt.RecurrenceWarning, match="no cycle"):
        rt.returns(section, rt.Box((-1, np.inf)), 10, (0, 1, 0))
    assert np.diff(rt.orbit(section, (0, 1, 0), 4)[:, 2]) == pytest.approx([2 * np.pi] * 3)


@pytest.mark.parametrize(
    ("field", "options", "message"),
    [
        (driven, {"params": 0.5, "dt": 6.28}, "does not repeat itself after dt=6.28"),
        (lorenz, {"dim": 3, "symplectic": True}, "not that of a Hamiltonian T"),
        (lambda q, p: (p, np.random.normal()), {}, "draws random numbers"),
        pytest.param(oscillator, {"dt": 1e7}, "cannot be followed", marks=pytest.mark.slow),
        (lambda t, q, p: (p, 1.0 if t % 2 < 1 else -1.0), {}, "does not repeat itself"),
        (lambda t, q, p: (p, 1.0 * (0.05 < t % 0.7 < 0.0501)), {}, "does not repeat itself"),
        (lambda q, p: (p, -q), {"dt": 0}, "dt must be positive"),
    ],
)
def test_a_faulty_flow_is_refused(field, options, message):
    with pytest.raises(ValueError, match=message):
        rt.Flow(field, **{"dt": 0.1, "periodic": False} | options)


def test_a_trial_substep_that_blows_up_is_rejected():
    flow = rt.Flow(lambda q, p: (p, -q - q**3), dt=20, ranges=(-10, 10), periodic=False)
    starts = np.random.default_rng(0).uniform(-2, 2, (500, 2))
    q, p = np.transpose([starts, rt.iterate(flow, starts, 3)])
    assert np.ptp(p**2 + q**2 + q**4 / 2, axis=1).max() < 1e-5


def test_a_small_coordinate_beside_a_large_one_is_accurate():
    def end(size):
        def field(q, p, phase):
            return p, size * np.cos(phase) - q, 1.1

        return rt.iterate(rt.Flow(field, 3, dt=5, periodic=False), (size, 0, 0))[:2] / size

    assert end(1e-6) == pytest.approx(end(1), abs=1e-6)


def test_a_pulse_in_one_part_of_space_is_seen_and_keeps_volume():
    def field(t, q, p):
        return p, np.where((abs(q - 20) < 2) & (abs(t % 1 - 0.37) < 5e-4), 1000, 0) + 0.01 * np.cos(
            2 * np.pi * t
        )

    assert rt.iterate(rt.Flow(field, dt=1, periodic=False), (20, 0.1))[1] == pytest.approx(1.1)
    kicked = rt.Flow(
        lambda t, q, p: (p, -1000 * np.sin(q) if t % 1 < 1e-3 else 0), dt=1, **CYLINDER
    )
    assert kicked.measure.uniform


@pytest.mark.parametrize("symplectic", [False, True])
def test_a_long_field_is_compiled_once_and_gives_the_same_bits(monkeypatch, symplectic):
    def field(x, p):
        return p, -sum(np.sin(k * x + k**0.5) / k**3 for k in range(1, 21))

    def ends():
        flow = rt.Flow(field, dt=0.5, periodic=False, symplectic=symplectic)
        return rt.iterate(flow, np.random.default_rng(0).random((21, 2)), 5)

    called = ends()
    monkeypatch.setattr(integrators, "MAX_INLINED", 10**6)
    assert np.array_equal(called, ends())
