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
STEPS, ENERGY_ERROR = 500, 1e-9  # of each orbit of a plain flow, and the median error at its end
MOON = 0.01215  # its share of the mass


def double_pendulum(a: float, b: float, u: float, v: float, lib: ModuleType) -> tuple:
    """Equal masses and lengths, with g = 1. The state is two angles and their rates."""
    sine, cosine = lib.sin(a - b), lib.cos(a - b)
    first, second = -v * v * sine - 2 * lib.sin(a), u * u * sine - lib.sin(b)
    inverse = 1 / (2 - cosine * cosine)
    return u, v, (first - cosine * second) * inverse, (2 * second - cosine * first) * inverse


def pendulum_energy(states: np.ndarray) -> np.ndarray:
    a, b, u, v = states.T
    return u * u + v * v / 2 + u * v * np.cos(a - b) - 2 * np.cos(a) - np.cos(b)


def three_bodies(x: float, y: float, p: float, q: float, _: ModuleType) -> tuple:
    """The circular restricted problem, in the frame that turns with the earth and the moon."""
    earth = (1 - MOON) * ((x + MOON) ** 2 + y**2) ** -1.5
    moon = MOON * ((x + MOON - 1) ** 2 + y**2) ** -1.5
    return p + y, q - x, q - earth * (x + MOON) - moon * (x + MOON - 1), -p - (earth + moon) * y


def jacobi_energy(states: np.ndarray) -> np.ndarray:
    x, y, p, q = states.T
    potential = (1 - MOON) / np.hypot(x + MOON, y) + MOON / np.hypot(x + MOON - 1, y)
    return (p * p + q * q) / 2 + p * y - q * x - potential


def toda(x: float, y: float, p: float, q: float, lib: ModuleType) -> tuple:
    """Two particles between fixed walls, with exponential springs."""
    left, middle, right = lib.exp(-x), lib.exp(x - y), lib.exp(y)
    return p, q, left - middle, middle - right


def toda_energy(states: np.ndarray) -> np.ndarray:
    x, y, p, q = states.T
    return (p * p + q * q) / 2 + np.exp(-x) + np.exp(x - y) + np.exp(y)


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


def flow(name: str, field: Callable, energy: Callable, start: Sequence[float], dt: float) -> None:
    """Each tool gets the loosest tolerance that keeps the median energy error below a limit."""
    starts = start + np.random.default_rng(0).uniform(0, 1e-3, (ORBITS, 4))

    def ours(tolerance: float) -> Callable[[int], np.ndarray]:
        system = rt.Flow(
            lambda a, b, c, d: field(a, b, c, d, np), 4, dt=dt, periodic=False, accuracy=tolerance
        )
        return lambda steps: rt.iterate(system, starts, steps // ORBITS)

    def heyokas(tolerance: float) -> Callable[[int], np.ndarray]:
        batch = taylor(lambda *state: field(*state, heyoka), starts, tol=tolerance)

        def move(some: np.ndarray, steps: int) -> np.ndarray:
            batch.state[:] = some.T
            batch.propagate_for(dt * steps / ORBITS)
            return batch.state.T.copy()

        return lambda steps: np.vstack([move(some, steps) for some in starts.reshape(-1, BATCH, 4)])

    cases, errors = dict[str, Case](), dict[str, float]()
    for tool, mover in ("rtlib", ours), ("heyoka", heyokas):
        for tolerance in 10 ** -np.arange(6, 15, 0.25):
            cases[tool] = Case(mover(tolerance), STEPS * ORBITS)
            ends = cases[tool].run(STEPS * ORBITS)
            errors[tool] = np.median(np.abs(energy(ends) - energy(starts)))
            if errors[tool] <= ENERGY_ERROR:
                break
    ns = measure(cases)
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
    warnings.filterwarnings("ignore", ".*does not preserve volume")  # the rates are no momenta
    comet, chaotic = fields.apocentre(0.9), (0, 0.489, -0.1, 0)
    flow("Kepler", lambda *a: fields.kepler(*a[:4]), fields.kepler_energy, comet, 2 * np.pi)
    flow("Double pendulum", double_pendulum, pendulum_energy, (2, 2, 0, 0), 5)
    flow("Hénon–Heiles", lambda *a: fields.henon_heiles(*a[:4]), fields.energy, chaotic, 6)
    flow("Three bodies", three_bodies, jacobi_energy, (0.5, 0, 0, 1.2), 3)
    flow("Toda chain", toda, toda_energy, (0, 0, 2, -1), 5)
    audits()
