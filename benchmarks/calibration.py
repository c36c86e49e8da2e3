"""How often the truth lies within the stated errors, over many seeds."""

import warnings
from collections.abc import Sequence
from functools import partial

import numpy as np
import records
import traps
from timing import row

import rtlib as rt

SEEDS = range(40)
TAU = np.rint(10 ** np.arange(3, 7.1, 0.5))


def report(name: str, curves: Sequence[rt.Survival], tau: np.ndarray, truth: np.ndarray) -> None:
    """Only values up to a curve's `reliable_until` are judged. The others are counted."""
    misses = []
    for curve in curves:
        reliable = tau <= curve.reliable_until
        p, error = curve.at(tau[reliable])
        misses += list(np.abs(p - truth[reliable]) / error)
    within, beyond = np.mean(np.less_equal(misses, 2)), np.sum(np.greater(misses, 4))
    withheld = len(curves) * len(tau) - len(misses)
    row(name, f"{len(curves)}", f"{len(misses)}", f"{withheld}", f"{within:.1%}", f"{beyond}")


def ladder() -> None:
    tau = TAU[TAU <= 1e6]
    truth = np.array([traps.ladder_survival(t) for t in tau])
    for population in 1, 4:
        tails = [
            rt.deep_tail(
                *traps.LADDER, 1e6, seed, progress=False,
                replicas=6, population=population, steps=2e7, starts=traps.LADDER_STARTS,
            )
            for seed in SEEDS
        ]  # fmt: skip
        report(f"Ladder, splitting, population {population}", tails, tau, truth)

    starts = [np.random.default_rng(seed).random((64, 3)) * (0, 1, 1) for seed in range(400)]
    runs = [rt.recurrences(*traps.LADDER, 1e7, starts=each, progress=False) for each in starts]
    for t in 1e3, 1e4:
        p = traps.ladder_survival(t)
        name = f"Ladder, direct, about {p * runs[0].cycles:.0f} events"
        report(name, runs, np.array([t]), np.array([p]))


def level_sets() -> None:
    tau = np.rint(np.geomspace(2, 1e5, 10))
    curves = [rt.level_sets(*traps.PIKOVSKY, 1e5, 3e6, seed, progress=False) for seed in SEEDS]
    report("Pikovsky's map, level sets", curves, tau, traps.pikovsky_survival(tau))


def few_orbits() -> None:
    """The errors come from blocks. Long memory has no exact P, so the whole series stands in."""

    def judge(name: str, runs: Sequence[rt.Run], tau: np.ndarray, truth: np.ndarray) -> None:
        warned = [any("correlated" in doubt for doubt in run.doubts) for run in runs]
        for wanted, label in (False, "no warning"), (True, "with a warning"):
            if chosen := [run for run, has in zip(runs, warned, strict=True) if has == wanted]:
                report(f"{name}, {label}", chosen, tau, truth)

    def counted(series: np.ndarray) -> rt.Run:
        return rt.recurrences_in(series, records.EVENT, periodic=False)

    tau, seeds = np.array([3, 10, 30]), range(200)
    truth = np.array([records.switching_survival(t) for t in tau])
    runs = [counted(records.switching(seed, 2**16)) for seed in seeds]
    judge("Memory of 50 steps, one record of 2¹⁶", runs, tau, truth)

    chain = rt.Map(records.switching_step, periodic=False)
    run = partial(rt.recurrences, chain, records.EVENT, 2**16, starts=[(0.5, 0), (0.5, 1)])
    runs = [run(seed=seed, progress=False) for seed in seeds]
    judge("The same, a run of two orbits", runs, tau, truth)

    series = records.long_memory(0, 2**24)
    runs = [counted(part) for part in series.reshape(-1, 2**16)]
    judge("Long memory, one record of 2¹⁶", runs, tau, counted(series).survival(tau))


def ratios() -> None:
    """Two strips on the same orbits. The truth has 4000 times as many orbits of the same length."""

    def ratio(halfwidth: float, length: int, orbits: int, seed: int) -> rt.Survival:
        sets, steps = [rt.Strip(0.1), rt.Strip(halfwidth)], length * orbits
        runs = rt.recurrences(
            rt.StandardMap(), sets, steps, None, seed, orbits=orbits, progress=False
        )
        return runs[1].relative_to(runs[0])

    tau = np.array([3, 10, 30, 100, 300, 1000])
    for halfwidth, length in (0.101, 6250), (0.11, 6250), (0.11, 50_000), (0.2, 6250):
        curves = [ratio(halfwidth, length, 32, seed) for seed in range(100, 300)]
        truth = ratio(halfwidth, length, 32 * 4000, seed=1000).survival(tau)
        report(f"Ratio of the strips {halfwidth} and 0.1, {length} steps", curves, tau, truth)


def golden_curve() -> None:
    """The truth is a run with 64 times the cycles, and orbits as long in its direct stage."""

    def tail(seed: int, replicas: int, population: int) -> rt.Tail:
        steps = replicas * 5e7
        return rt.deep_tail(
            *traps.GOLDEN, 1e7, seed, progress=False,
            replicas=replicas, population=population, steps=steps,
        )  # fmt: skip

    truth = tail(len(SEEDS), replicas=96, population=64).at(TAU)
    report("Golden curve, population 16", [tail(seed, 6, 16) for seed in SEEDS], TAU, truth.value)
    print("Its truth at 1e7:", rt.Estimate(truth.value[-1], truth.error[-1]))


if __name__ == "__main__":
    warnings.simplefilter("ignore", rt.RecurrenceWarning)
    row("Case", "Seeds", "Values judged", "Withheld", "Within 2 errors", "Beyond 4")
    row(*["---"] * 6)
    ladder()
    level_sets()
    few_orbits()
    ratios()
    golden_curve()
    default = rt.deep_tail(rt.StandardMap(), rt.Strip(0.1), 1e7, progress=False)
    print(
        f"The defaults at K = 0.65: P(1e7) = {default.at(1e7)}, with {len(default.doubts)} doubts"
    )
