"""Flows and sections on one core, beside heyoka and pynamicalsys. It needs tests on PYTHONPATH."""

import time
import warnings
from collections.abc import Callable, Sequence
from functools import partial
from types import ModuleType
from typing import Any
from unittest import mock

import fields
import heyoka
import numpy as np
from pynamicalsys import HamiltonianSystem
from timing import Case, measure, ratio, row

import rtlib as rt
from rtlib.running import rounds

BATCH = 8  # orbits side by side in heyoka
ORBITS = 64  # in rtlib
CROSSINGS = 10**4  # of each orbit, after which its energy is measured


def double_pendulum(a: float, b: float, u: float, v: float, lib: ModuleType = np) -> tuple:
    """Equal masses and lengths, with g = 1. The state is two angles and their rates."""
    sine, cosine = lib.sin(a - b), lib.cos(a - b)
    first, second = -v * v * sine - 2 * lib.sin(a), u * u * sine - lib.sin(b)
    inverse = 1 / (2 - cosine * cosine)
    return u, v, (first - cosine * second) * inverse, (2 * second - cosine * first) * inverse


def pendulum_energy(states: np.ndarray) -> np.ndarray:
    a, b, u, v = states.T
    return u * u + v * v / 2 + u * v * np.cos(a - b) - 2 * np.cos(a) - np.cos(b)


def taylor(field: Callable[..., Sequence], starts: np.ndarray, **options: object) -> Any:
    state = heyoka.make_vars("a", "b", "c", "d")
    equations = list(zip(state, field(*state), strict=True))
    return heyoka.taylor_adaptive_batch(equations, starts[:BATCH].T.copy(), **options)


def section() -> None:
    starts, errors = fields.chaotic_starts(ORBITS), dict[str, float]()
    region, seen = rt.Strip(0.05, -0.15, axis=2), [0]

    def ours(name: str, system: rt.Section, steps: int) -> None:
        run = rt.recurrences(system, region, steps, starts=starts, workers=1, progress=False)
        errors[name] = np.abs(fields.energy(run._tally.orbits.point) - 1 / 8).max()

    def count(*_: object) -> None:
        seen[0] += 1

    upward = heyoka.event_direction.positive
    event = heyoka.nt_event_batch(heyoka.expression("a"), count, direction=upward)
    batch = taylor(fields.henon_heiles, starts, tol=1e-10, nt_events=[event])

    def heyokas(steps: int) -> None:
        batch.state[:], seen[0] = starts[:BATCH].T, 0
        batch.propagate_for(6.67 * steps / BATCH)
        errors["heyoka"] = np.abs(fields.energy(batch.state.T) - 1 / 8).max()

    rival = HamiltonianSystem(model="henon heiles")
    rival.integrator("svy4", time_step=0.01)

    def theirs(steps: int) -> None:
        points = rival.poincare_section(starts[0, ::2], starts[0, 1::2], steps)
        errors["pynamicalsys"] = np.abs(fields.energy(points[-1, [1, 3, 2, 4]]) - 1 / 8)

    own = {
        "rtlib": fields.full_section(),
        "rtlib, accuracy=5e-10": fields.full_section(accuracy=5e-10),
    }
    ns = measure(
        {
            **{
                name: Case(partial(ours, name, each), ORBITS * CROSSINGS)
                for name, each in own.items()
            },
            "heyoka": Case(heyokas, BATCH * CROSSINGS),
            "pynamicalsys": Case(theirs, 1000),
        }
    )
    ns["heyoka"] *= BATCH * CROSSINGS / seen[0]
    row("Hénon–Heiles section", "µs a crossing", "Energy error", "Time against rtlib's default")
    for name, times in ns.items():
        row(
            name,
            f"{np.median(times) / 1e3:.3g}",
            f"{errors[name]:.1e}",
            ratio(times, ns["rtlib"], 1),
        )


def flow(
    name: str, field: Callable, formulas: Callable, energy: Callable, starts: np.ndarray, dt: float
) -> None:
    """Both follow each orbit for 2000 dt, at the tolerance 1e-10."""
    system, errors = rt.Flow(field, 4, dt=dt, periodic=False, accuracy=1e-10), dict[str, float]()
    batch = taylor(formulas, starts, tol=1e-10)

    def ours(steps: int) -> None:
        ends = rt.iterate(system, starts, steps // ORBITS)
        errors["rtlib"] = np.abs(energy(ends) - energy(starts)).max()

    def heyokas(steps: int) -> None:
        batch.state[:] = starts[:BATCH].T
        batch.propagate_for(dt * steps / BATCH)
        errors["heyoka"] = np.abs(energy(batch.state.T) - energy(starts[:BATCH])).max()

    ns = measure({"rtlib": Case(ours, 2000 * ORBITS), "heyoka": Case(heyokas, 2000 * BATCH)})
    cells = [f"{np.median(ns[each]) / 1e3:.3g} µs, {errors[each]:.1e}" for each in ns]
    row(name, *cells, ratio(ns["heyoka"], ns["rtlib"], 2))


def audit_share(name: str, run: Callable[[float], object], sizes: Sequence[float]) -> None:
    """The audit's part of a run's time, with the compiling of its finer steps."""
    audit, spent, cells = rounds._audit, list[float](), []

    def timed_audit(*args: Any) -> list[str]:
        began = time.perf_counter()
        doubts = audit(*args)
        spent.append(time.perf_counter() - began)
        return doubts

    with mock.patch.object(rounds, "_audit", timed_audit):
        for size in sizes:
            spent.clear()
            began = time.perf_counter()
            run(size)
            seconds = time.perf_counter() - began
            cells.append(f"{sum(spent) / seconds:.1%} of {seconds:.0f} s")
    row(name, *cells)


def audits() -> None:
    def crossings(steps: float) -> None:
        rt.recurrences(fields.full_section(), strip, steps, starts=starts, progress=False)

    def escapes(orbits: float) -> None:
        flow = rt.Flow(fields.henon_heiles, 4, dt=1, periodic=False)
        points = fields.chaotic_starts(int(orbits))
        rt.escape(flow, rt.Box((0.65, 9), axes=2), points, limit=1e3, clock="time", progress=False)

    strip, starts = rt.Strip(0.05, -0.15, axis=2), fields.chaotic_starts(ORBITS)
    row("The audit's share, on every core", "Short run", "Longer run")
    audit_share("Hénon–Heiles section", crossings, [1e6, 1e7])
    audit_share("Its flow's escape, on the clock time", escapes, [1e3, 3e4])


if __name__ == "__main__":
    section()
    row("Flow", "rtlib: a step, energy error", "heyoka", "rtlib's speed against it")
    shifts = np.random.default_rng(0).uniform(0, 1e-3, (ORBITS, 4))
    comets = fields.apocentre(0.9) + shifts
    flow("Kepler, e = 0.9", fields.kepler, fields.kepler, fields.kepler_energy, comets, 2 * np.pi)
    warnings.filterwarnings("ignore", ".*does not preserve volume")  # the rates are no momenta
    flow(
        "Double pendulum",
        lambda a, b, u, v: double_pendulum(a, b, u, v),
        lambda a, b, u, v: double_pendulum(a, b, u, v, heyoka),
        pendulum_energy,
        (2.0, 2.0, 0, 0) + shifts,
        5.0,
    )
    audits()
