import numpy as np
import pytest
from scipy.integrate import solve_ivp

import rtlib as rt

CYLINDER = {"ranges": [(-np.pi, np.pi), (-np.inf, np.inf)], "periodic": [True, False]}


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
        angle = u[0]
        while angle > 100:
            angle -= 2 * np.pi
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


def test_orbits_that_go_where_the_field_is_fast_get_a_warning():
    def run(**options):
        flow = rt.Flow(lambda q, p: (p, -(q**3)), dt=0.5, periodic=False, **options)
        return rt.recurrences(flow, rt.Strip(0.5), 1e3, starts=(3, 0))

    with pytest.warns(rt.RecurrenceWarning, match=r"errs by .* pass substeps=\d+") as caught:
        assert "errs by" in run().doubts[0]
    assert not run(substeps=int(str(caught[0].message).rpartition("=")[2])).doubts


@pytest.mark.parametrize(
    ("field", "options", "message"),
    [
        (driven, {"params": 0.5, "dt": 6.28}, "does not repeat itself after dt=6.28"),
        (lorenz, {"dim": 3, "symplectic": True}, "not that of a Hamiltonian T"),
        (lambda q, p: (p, np.random.normal()), {}, "draws random numbers"),
        (lambda q, p: (p, -q), {"dt": 1e7}, "cannot be followed"),
        (lambda q, p: (p, -q), {"dt": 0}, "dt must be positive"),
    ],
)
def test_a_faulty_flow_is_refused(field, options, message):
    with pytest.raises(ValueError, match=message):
        rt.Flow(field, **{"dt": 0.1, "periodic": False} | options)
