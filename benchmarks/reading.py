"""Reading and counting a CSV file, against pandas' reading of it alone. Linux only."""

import os
import tempfile
import time

import numpy as np
import pandas
from scaling import in_child
from timing import ROUNDS, ratio, row

import rtlib as rt

B, MILLION = rt.Strip(0.1), 10**6
POINTS = pandas.DataFrame(rt.orbit(rt.StandardMap(), (0.003, 0.001), MILLION), columns=["x", "y"])
KINDS = "x, y to 6 digits", "x, y to 17 digits", "step, x, y", "date, x, y"


def write(path: str, kind: str, millions: int) -> None:
    for k in range(millions):
        steps = k * MILLION + np.arange(MILLION)
        table = POINTS.set_index(pandas.to_datetime(steps, unit="s") if "date" in kind else steps)
        table = table if "17" in kind else table.round(6)
        table.to_csv(path, mode="a" if k else "w", header=not k, index=kind[0] != "x")


def compare(path: str) -> list[str]:
    """pandas may use every core, so the ratio is given by the clock and in processor time."""
    calls = [
        lambda: pandas.read_csv(path),
        lambda: rt.recurrences_in(path, B, columns=["x", "y"], periodic=True),
    ]
    times = np.empty((1 + ROUNDS, len(calls), 2))  # the first round compiles
    for round_, k in np.ndindex(times.shape[:2]):
        began = time.perf_counter(), time.process_time()
        calls[k]()
        times[round_, k] = np.subtract((time.perf_counter(), time.process_time()), began)
    theirs, ours = times[1:].transpose(1, 2, 0)
    call = f"rt.recurrences_in({path!r}, B, columns=['x', 'y'], periodic=True)"
    ratios = [ratio(mine, other, 1) for mine, other in zip(ours, theirs, strict=True)]
    return [f"{np.median(ours[0]):.2f}", *ratios, f"{in_child(call)[1]:.0f}"]


if __name__ == "__main__":
    row("Columns", "Rows", "Seconds", "Against pandas", "In processor time", "Peak MB")
    with tempfile.TemporaryDirectory() as folder:
        for kind in KINDS:
            for millions in 1, 10:
                write(path := os.path.join(folder, "table.csv"), kind, millions)
                row(kind, f"{millions * MILLION:.0e}", *compare(path))
