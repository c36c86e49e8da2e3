"""What users wait for, side by side with release 1.1.0, which is taken from the git history.

Each measure runs in a fresh process of each release. Name some of them to run only those.
"""

import io
import json
import os
import subprocess
import sys
import tarfile
import tempfile
import time
from pathlib import Path
from typing import NamedTuple

import numpy as np
from cliffs import YARDSTICKS
from timing import ratio, row

RELEASE = "cbaac5f"
CHECKOUT = Path(__file__).resolve().parents[1]
FIRST_PICTURE = """
import numpy as np, rtlib as rt
def step(x, p, k):
    p = p + k / (2 * np.pi) * np.sin(2 * np.pi * x)
    return np.array([x + p, p]) % 1
run = rt.recurrences(rt.Map(step, 2, 4.0), rt.Strip(0.1), {steps}, rt.Grid(400))
print(run.at(100))
run.plot().figure.savefig("recurrences.png")
"""
FLOW = """
import time, numpy as np, rtlib as rt
def field(x, p):
    return p, -sum(np.sin(k * x + k**0.5) / k**3 for k in range(1, {sines} + 1))
began = time.perf_counter()
rt.iterate(rt.Flow(field, dt=0.5, periodic=False), (0.3, 0.3))
print(time.perf_counter() - began)
"""
FIGURES = "import rtlib.command; exit(rtlib.command.main({words!r}))"


class Release(NamedTuple):
    """The folder of its source, and one for its outputs."""

    source: Path
    scratch: Path

    def run(self, code: str, cache: str = "") -> tuple[float, str]:
        """The seconds that the code takes, and what it prints. Numba's cache is shared by name."""
        settings = {
            "PYTHONPATH": os.pathsep.join([str(self.source), str(CHECKOUT / "benchmarks")]),
            "NUMBA_CACHE_DIR": str(self.scratch / f"numba{cache}"),
            "PYTHONWARNINGS": "ignore",
            "TQDM_DISABLE": "1",
        }
        began = time.perf_counter()
        printed = subprocess.check_output(
            [sys.executable, "-c", code], cwd=self.scratch, env=os.environ | settings, text=True
        )
        return time.perf_counter() - began, printed


def first_picture(releases: list[Release]) -> None:
    row("From import to a picture, with an empty cache", "1.1.0, s", "Now, s", "Speed-up")
    for steps, rounds in (1e6, 3), (1e9, 1):
        code = FIRST_PICTURE.format(steps=steps)
        old, new = np.transpose(
            [[each.run(code, f"{steps} {k}")[0] for each in releases] for k in range(rounds)]
        )
        medians = (f"{np.median(seconds):.1f}" for seconds in (old, new))
        row(f"{steps:.0e} steps", *medians, ratio(old, new, 2))


def cliffs(releases: list[Release]) -> None:
    row("Map", "Yardstick", "1.1.0, ns", "Now, ns", "Against it in 1.1.0", "Against it now")
    both = [
        {name: np.array(ns) for name, ns in json.loads(printed).items()}
        for _, printed in (each.run("import cliffs; cliffs.main()") for each in releases)
    ]
    for name, yardstick in YARDSTICKS.items():
        medians = (f"{np.median(ns[name]):.1f}" for ns in both)
        row(name, yardstick, *medians, *(ratio(ns[name], ns[yardstick], 1) for ns in both))


def flows(releases: list[Release]) -> None:
    row("From rt.Flow to a first step", "1.1.0, s", "Now, s")
    for sines in 30, 300:
        seconds = (float(each.run(FLOW.format(sines=sines))[1]) for each in releases)
        row(f"{sines} sines", *(f"{each:.1f}" for each in seconds))


def figures(releases: list[Release]) -> None:
    """Each round begins with an empty cache and no stored run."""
    calls = {"All six, with an empty cache": [], "3 to 6, from stored runs": list("3456")}
    seconds: dict[str, list[list[float]]] = {label: [] for label in calls}
    for k in range(3):
        for label, names in calls.items():
            code = FIGURES.format(words=["figures", *names, "--output", f"figures{k}"])
            seconds[label].append([each.run(code, f"figures {k}")[0] for each in releases])
    row("rtlib figures", "1.1.0, s", "Now, s", "Speed-up")
    for label in calls:
        old, new = np.transpose(seconds[label])
        row(label, *(f"{np.median(each):.0f}" for each in (old, new)), ratio(old, new, 2))
    tables = [sorted(each.scratch.glob("figures0/*.csv")) for each in releases]
    same = sum(a.read_bytes() == b.read_bytes() for a, b in zip(*tables, strict=True))
    print(f"{same} of the {len(tables[0])} tables are the same to the byte.")


if __name__ == "__main__":
    measures = {each.__name__: each for each in (cliffs, first_picture, flows, figures)}
    with tempfile.TemporaryDirectory() as name:
        source, old, new = (Path(tempfile.mkdtemp(dir=name)) for _ in range(3))
        archive = subprocess.check_output(["git", "archive", RELEASE], cwd=CHECKOUT)
        with tarfile.open(fileobj=io.BytesIO(archive)) as files:
            files.extractall(source, filter="data")
        for chosen in sys.argv[1:] or measures:
            measures[chosen]([Release(source, old), Release(CHECKOUT, new)])
            print(flush=True)
