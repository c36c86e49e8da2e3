"""Times that are sums of durations."""

from itertools import groupby

import fields
import naive
import numpy as np
import pytest
import xarray
from fields import oscillator

import rtlib as rt
from rtlib import plot
from rtlib.chapter import Chapter

B = rt.Strip(0.1)


def cat(x, y):
    return 2 * x + y, x + y


def flight(x, y):
    return 0.3 + x * x + y


TIMED = rt.Map(cat, duration=flight)


def naive_times(system, start, steps, lag=0):
    """The recurrence, residence and visit-to-visit times of one orbit, and its Poincaré times."""
    path = rt.orbit(system, start, steps)
    inside, durations = naive.lagged(B.contains(path).tolist(), lag), flight(*path.T)
    pairs = zip(inside, durations, strict=True)
    stretches = [(k, sum(d for _, d in each)) for k, each in groupby(pairs, lambda pair: pair[0])]
    outside, within = ([t for k, t in stretches[1:-1] if k == kind] for kind in (False, True))
    visits, now = np.flatnonzero(inside), np.append(0, np.cumsum(durations))
    since = [now[k] - now[visits[visits < k][-1]] for k in range(visits[0], steps) if not inside[k]]
    return outside, within, np.diff(now[visits]), since


@pytest.mark.parametrize("lag", [0, 2])
def test_against_a_plain_loop(lag):
    region, start, steps = rt.LagSet(B, lag), (0.31, 0.17), 3000
    outside, within, between, since = naive_times(TIMED, start, steps, lag)
    run = rt.recurrences(TIMED, region, steps, rt.Grid(1), starts=start, clock="time")
    histogram = run.histogram
    edges = np.append(histogram.tau, np.inf)
    assert np.array_equal(histogram.recurrences, np.histogram(outside, edges)[0])
    assert np.array_equal(histogram.residences, np.histogram(within, edges)[0])
    for curve, times in (run, outside), (run.residence, within), (run.visit_to_visit, between):
        assert curve.mean == pytest.approx(np.mean(times), rel=3 / len(times))  # one is open
        assert curve.survival(2) == pytest.approx(np.mean(np.array(times) >= 2), abs=2 / len(times))
    assert run.poincare_time.item() == pytest.approx(np.mean(since), rel=1e-5)


@pytest.mark.parametrize("lag", [0, 2])
def test_the_returns_in_order(lag, monkeypatch):
    monkeypatch.setattr("rtlib.methods.returns.CHUNK", 7)
    table = rt.returns(TIMED, rt.LagSet(B, lag), 500, (0.31, 0.17), clock="time")
    assert table.tau.values == pytest.approx(naive_times(TIMED, (0.31, 0.17), 500, lag)[0])
    now = np.cumsum(flight(*rt.orbit(TIMED, (0.31, 0.17), 500).T))
    assert table.time.values == pytest.approx(now[table.step - 1])


@pytest.mark.parametrize("duration", [1, lambda x, y: 1.0, lambda x, y: 1.0 + 0 * x])
def test_durations_of_one_give_the_steps(duration):
    system, times = rt.Map(cat, duration=duration), np.arange(1, 30)
    steps, time = (rt.recurrences(system, B, 1e5, clock=clock) for clock in ("steps", "time"))
    for a, b in (steps, time), (steps.visit_to_visit, time.visit_to_visit):
        assert b.survival(times) == pytest.approx(a.survival(times), rel=1e-12)
        assert b.total(20).value == pytest.approx(a.total(20).value, rel=1e-12)
    assert time.mean == pytest.approx(steps.mean, rel=1e-4)
    tables = [rt.returns(system, B, 500, clock=clock) for clock in ("steps", "time")]
    assert np.array_equal(tables[0].tau, tables[1].tau)
    outs = [rt.escape(system, B, orbits=500, limit=9, clock=clock) for clock in ("steps", "time")]
    assert np.array_equal(outs[0].times, outs[1].times)
    assert np.array_equal(outs[0].ends, outs[1].ends)


@pytest.mark.filterwarnings("ignore:.* steps over Ball")
def test_a_flows_steps_last_dt():
    flow = rt.Flow(lambda x, y: (1.0, 2**0.5), dt=0.1)
    steps, time = (
        rt.recurrences(flow, rt.Ball((0, 0), 0.2), 1e5, clock=c) for c in ("steps", "time")
    )
    assert time.at(0.3) == pytest.approx(steps.at(3)) and time.at(0.71) == pytest.approx(
        steps.at(8)
    )
    assert time.mean == pytest.approx(0.1 * steps.mean) == time.total(time.horizon).value
    assert time.rate(0.5, 1.5).value == pytest.approx(10 * steps.rate(5, 15).value)


def test_kacs_identity():
    """Mean τ × μ(D) is the integral of the duration outside the set, where μ(D) = 0.16."""
    run = rt.recurrences(TIMED, B, 4e6, clock="time")
    outside = 0.8 * 0.8 + (0.9**3 - 0.1**3) / 3
    mean = run.total(run.horizon)
    assert abs(mean.value - outside / 0.16) < 4 * mean.error < 0.01 * mean.value
    assert mean.value == pytest.approx(run.mean, rel=1e-6)
    assert abs(run.kac.value - 1) < 4 * run.kac.error < 0.01


@pytest.mark.slow
def test_the_errors_cover_the_scatter():
    runs = [rt.recurrences(TIMED, B, 5e4, seed=s, orbits=32, clock="time") for s in range(60)]
    for statistic in lambda r: r.at(7.3), lambda r: r.total(20), lambda r: r.rate(2, 12):
        values, errors = np.transpose([statistic(run) for run in runs])
        assert 0.6 < values.std() / np.sqrt(np.mean(errors**2)) < 1 + 3 / np.sqrt(2 * 60)


def test_the_mean_free_path_of_a_billiard():
    """In a circle, each orbit keeps its s, and flies 2√(1 - s²). Over all s that is π A / L."""
    table = rt.Map(
        lambda phi, s: (phi + 2 * np.arccos(s), s),
        ranges=[(0, 2 * np.pi), (-1, 1)], periodic=[True, False],
        duration=lambda phi, s: 2 * np.sqrt(1 - s * s),
    )  # fmt: skip
    starts = np.column_stack([np.zeros(10**4), np.linspace(-1, 1, 10**4 + 1)[1:] - 1e-4])
    first_flights = rt.escape(table, ~rt.Strip(1e-3), starts, clock="time")
    assert first_flights.mean == pytest.approx(np.pi * np.pi / (2 * np.pi), rel=1e-5)
    assert first_flights.mean == pytest.approx(first_flights.times.mean(), rel=1e-8)


def test_the_kepler_map_falls_as_two_thirds_in_time():
    def step(w, phi):
        w = w + np.sin(phi)
        return w, phi + 10 * abs(w) ** -1.5

    def period(w, phi):
        return (w + np.sin(phi)) ** -1.5

    # The starts keep clear of the islands near w = 1, whose orbits would never leave.
    ranges = [(0, np.inf), (0, 2 * np.pi)]
    comets = rt.Map(step, ranges=ranges, periodic=[False, True], duration=period)
    out = rt.escape(comets, [], rt.Box((0.2, 0.4), (0, 2 * np.pi)), 5e5, limit=2e6, clock="time")
    gamma = out.exponent(1e4, 1e6)
    assert abs(gamma.value - 2 / 3) < 4 * gamma.error < 0.2
    assert (out.ends[out.exits == 0, 0] < 0).all()
    assert out.survival(4096) == np.mean(out.times >= 4096)


def test_files_merging_and_pictures(tmp_path):
    calls = [
        lambda n, **k: rt.recurrences(TIMED, B, 20 * n, rt.Grid(4), orbits=64, clock="time", **k),
        lambda n, **k: rt.escape(TIMED, B, orbits=n, limit=20.5, clock="time", **k),
    ]
    for call in calls:
        call(1001, checkpoint=tmp_path, workers=2)
        whole, other = call(3000, workers=1), call(3000, seed=1)
        assert naive.same_bits(call(3000, checkpoint=tmp_path), whole)
        whole.save(tmp_path / "saved.nc")
        assert xarray.load_dataset(tmp_path / "saved.nc").format_version == 2
        pooled = rt.merge(rt.load(tmp_path / "saved.nc"), other)
        assert pooled.survival(4) == pytest.approx(
            (whole.survival(4) + other.survival(4)) / 2, 1e-3
        )
        assert "clock" in pooled._repr_html_()
        line = plot.survival(whole.plot(), whole)
        assert line.get_xdata()[0] < 1 < line.get_xdata()[-1] <= whole.horizon
        Chapter("timed", {"output": tmp_path, "profile": "default"}).save_curves({"one": whole})
    with pytest.raises(ValueError, match="other parameters: clock"):
        rt.merge(calls[0](1000), rt.recurrences(TIMED, B, 2e4, rt.Grid(4), seed=1))


def test_an_escaping_orbit_is_censored_at_its_own_time():
    leaky = rt.Map(lambda x, y: (2 * x + y, np.nan if 0.5 < x < 0.501 else x + y), duration=flight)
    with pytest.warns(rt.RecurrenceWarning, match="escaped"):
        run = rt.recurrences(leaky, B, 1e6, censor=True, clock="time")
    assert run.histogram.open_recurrences.sum() > 0.9 * run.escaped > 100
    a, b = run.at(5), rt.recurrences(TIMED, B, 1e6, seed=1, clock="time").at(5)
    assert abs(a.value - b.value) < 4 * np.hypot(a.error, b.error)


def test_a_duration_gets_the_parameters_only_if_it_has_room_for_them():
    def step(x, y, k):
        return x + k, y

    for duration, right in [
        (lambda x, y: 1 + y, 1.5),
        (lambda x, y, k: k + y, 0.75),
        (lambda x, y, kick=7.0: kick + y, 0.75),
        (lambda u, p: p[0] + u[1], 0.75),
    ]:
        system = rt.Map(step, 2, 0.25, duration=duration)
        assert rt.escape(system, rt.Box((0.2, 0.3)), [(0, 0.5)], clock="time").times == [right]


def test_what_cannot_use_the_clock_says_so():
    for call in [
        lambda: rt.deep_tail(TIMED, B, 100, clock="time"),
        lambda: rt.level_sets(TIMED, B, clock="time"),
        lambda: rt.trapped(TIMED, B, (1, 2), clock="time"),
        lambda: rt.poincare_time(TIMED, B, rt.Grid(2), clock="time"),
        lambda: rt.recurrences_in([0.1, 0.2], B, clock="time"),
        lambda: rt.returns([0.1, 0.2], B, clock="time"),
    ]:
        with pytest.raises(ValueError, match="counts in steps only"):
            call()
    with pytest.raises(ValueError, match="pass duration="):
        rt.recurrences(rt.CatMap(), B, 1e4, clock="time")
    with pytest.raises(ValueError, match='clock must be "steps" or "time"'):
        rt.escape(TIMED, B, clock="seconds")
    with pytest.raises(ValueError, match="a lag counts steps"):
        rt.recurrences(TIMED, B, 1e5, clock="time").lagged(1)
    with pytest.raises(ValueError, match="duration is negative"):
        rt.recurrences(rt.Map(cat, duration=lambda x, y: x - 1e-3), B, 1e5, clock="time")


@pytest.mark.parametrize("symplectic", [False, True])
def test_a_flow_gives_the_moment_and_the_point_of_its_exit(symplectic):
    flow = rt.Flow(oscillator, dt=1, periodic=False, symplectic=symplectic)
    phase = np.linspace(0.1, 6, 50)
    starts = np.column_stack([np.cos(phase), -np.sin(phase)])
    half = 1.001 / 32  # each visit lasts just over dt / 16
    out = rt.escape(flow, rt.Box((np.cos(half), 2)), starts, limit=5.5, clock="time")
    right = 2 * np.pi - half - phase
    assert out.times == pytest.approx(np.where(right < 5.5, right, np.inf), abs=1e-6)
    last = phase + np.minimum(right, 5.5)
    assert out.ends == pytest.approx(np.column_stack([np.cos(last), -np.sin(last)]), abs=1e-6)
    assert out.parameters["clock"]["shortest_visit"] == 1 / 16


def test_leaving_the_domain_and_slow_motion_are_timed_too():
    flow = rt.Flow(lambda q, p: (p, 0.0), dt=1e-3, ranges=[(0, 1000.00001), (0, 1)], periodic=False)
    out = rt.escape(flow, [], [(1000, 0.003)], limit=1, clock="time")
    assert out.times == pytest.approx([1e-5 / 0.003], rel=1e-6) and out.exits == [0]


def test_a_section_is_watched_between_its_crossings_unless_it_is_reduced():
    starts, beside = fields.chaotic_starts(5), rt.Box((0.2, 1))
    out = rt.escape(fields.full_section(), beside, starts, limit=100, clock="time")
    flow = rt.Flow(fields.henon_heiles, 4, dt=0.5, periodic=False)
    assert out.times == pytest.approx(rt.escape(flow, beside, starts, clock="time").times, abs=1e-6)
    assert out.ends[:, 0] == pytest.approx(np.full(5, 0.2))

    section = fields.reduced_section()
    steps, time = (rt.escape(section, beside, starts[:, 2:], clock=c) for c in ("steps", "time"))
    assert np.array_equal(steps.ends, time.ends)
    assert (5 * steps.times < time.times).all() and (time.times < 8 * steps.times).all()


def test_a_start_off_the_section_is_timed_from_its_crossing_with_a_warning():
    with pytest.warns(rt.RecurrenceWarning, match="count from their first crossing"):
        rt.escape(fields.full_section(), rt.Box((0.2, 1)), [(0.1, 0.4, 0, 0)], clock="time")


@pytest.mark.parametrize(("unit", "limit"), [(1e-18, 1e5), (1, 1e30)])
def test_a_limit_far_beyond_the_durations_costs_no_precision(unit, limit):
    system = rt.Map(cat, duration=lambda x, y: unit * (1 + y))
    out = rt.escape(system, B, orbits=2000, limit=limit, clock="time")
    assert out.mean / unit == pytest.approx(out.times.mean() / unit)
    assert out.total(8 * unit).value / unit == pytest.approx(
        np.minimum(out.times / unit, 8).mean(), 1e-4
    )


def test_the_ticks_follow_the_starts_in_a_vast_domain():
    def mean_time(top):
        system = rt.Map(
            lambda x, v: (x + 0.618, v), ranges=[(0, 1), (0, top)], periodic=[True, False],
            duration=lambda x, v: v,
        )  # fmt: skip
        run = rt.recurrences(system, B, 999, rt.Grid(1), starts=(0, 1.3), clock="time")
        return run.poincare_time.item()

    assert mean_time(1e9) == pytest.approx(mean_time(2), rel=1e-3)


def test_a_constant_duration_gives_the_same_as_a_number_and_as_a_function():
    number, function = (
        rt.recurrences(rt.Map(cat, duration=duration), B, 1e5, orbits=16, clock="time")
        for duration in (0.1, lambda x, y: 0.1 + 0 * x)
    )
    assert function.survival(1) == pytest.approx(number.survival(1))
    for since, until in (0, 0.05), (0, 0.25), (0.15, 0.45), (0.25, 0.25):
        assert number.total(until, since).value == pytest.approx(function.total(until, since).value)
    a, b = (run.local_slope(0.3 / 10**0.25) for run in (number, function))
    assert b.error > 5 * a.error  # its window ends on a stair, inside a bin


def test_many_open_cycles_with_wild_durations_get_a_warning():
    wild = rt.Map(cat, duration=lambda x, y: (y + 1e-3) ** -2)
    everywhere = rt.Box((0, 1), (0, 1))
    with pytest.warns(rt.RecurrenceWarning, match="can bias P by more than its error"):
        rt.recurrences(wild, B, 1e5, starts=everywhere, orbits=1000, clock="time")
    rt.recurrences(wild, B, 1e5, starts=everywhere, orbits=16, clock="time")
