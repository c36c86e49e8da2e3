"""Escapes and level sets. It needs tests/compiler on PYTHONPATH."""

import numpy as np
import styles
import traps
from pynamicalsys import DiscreteDynamicalSystem
from scaling import in_child, timed
from timing import B, Case, engine, measure, ratio

import rtlib as rt

MEAN = 1000  # steps to the hole, about


def escapes() -> None:
    system, side = rt.Map(styles.jitted, 2, 8.0), MEAN**-0.5
    hole = rt.Box((0.3 - side / 2, 0.3 + side / 2), (0.1 - side / 2, 0.1 + side / 2))
    rival = DiscreteDynamicalSystem(mapping=styles.jitted, system_dimension=2, parameters=[8.0])
    taken = {}

    def ours(steps: int) -> None:
        out = rt.escape(system, hole, orbits=steps // MEAN, workers=1, progress=False)
        taken["escape"] = out.steps / steps

    def theirs(steps: int) -> None:
        starts = np.random.default_rng(0).random((steps // MEAN, 2))
        times = [rival.escape_analysis(u, 10**5, [0.3, 0.1], hole_size=side)[1] for u in starts]
        taken["rival"] = sum(times) / steps

    ns = measure(
        {"direct": engine(system, 3e8, hole), "escape": Case(ours, 3e8), "rival": Case(theirs, 3e6)}
    )
    useful = ns["escape"] / taken["escape"]
    print(
        f"Escape, mean time {MEAN * taken['escape']:.0f}: {np.median(useful):.2f} ns a useful step"
    )
    print("Time against recurrences:", ratio(useful, ns["direct"], 2))
    print("Speed against escape_analysis:", ratio(ns["rival"] / taken["rival"], useful))

    call = "rt.escape(rt.CatMap(), rt.Strip(0.3), orbits={})"
    for orbits in 1e8, 1e9:
        seconds, memory = in_child(call.format(orbits), call.format(10))
        print(f"{orbits:.0e} starts: {seconds:.0f} s, {memory:.0f} MB")


def level_sets() -> None:
    seconds, curve = timed(rt.level_sets, *traps.PIKOVSKY, limit=2e6, points=8e8)
    exact = traps.pikovsky_survival(np.array([1e6]))[0]
    print(f"Pikovsky: P(1e6) = {curve.at(1e6)} in {seconds:.0f} s; exactly {exact:.4g}")
    seconds, curve = timed(rt.level_sets, rt.StandardMap(), B, limit=2e6, points=3e7)
    print(f"2D: P(1e6) = {curve.at(1e6)} in {seconds:.0f} s")

    for beta, points, edges in (1e-3, 2e6, [5e4, 2e5]), (1e-4, 8e4, [1e6, 1e7, 3e7]):
        system = rt.CoupledStandardMaps(beta=beta)
        seconds, curve = timed(rt.level_sets, system, B, limit=edges[-1], points=points)
        for low, high in zip(edges, edges[1:], strict=False):
            volume = curve.volume_beyond(low).value - curve.volume_beyond(high).value
            total = rt.Estimate(volume, (volume / points) ** 0.5) * (1 / 0.16)
            print(f"4D, β = {beta:g}: ΣP from {low:g} to {high:g} = {total}")
        print(f"    beyond it lasts {curve.volume_beyond(edges[-1])}; {seconds:.0f} s")


if __name__ == "__main__":
    escapes()
    level_sets()
