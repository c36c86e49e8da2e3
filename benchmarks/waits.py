"""What users wait for, side by side with release 1.2.0, which is taken from the git history.

Each measure runs in a fresh process of each release. Name some of them to run only those.
"""

import io
import os
import subprocess
import sys
import tarfile
import tempfile
import time
from pathlib import Path
from typing import NamedTuple

import numpy as np
from timing import ratio, row

RELEASE = "202b1b6"
CHECKOUT = Path(__file__).resolve().parents[1]
FIRST_PICTURE = """
import numpy as np, rtlib as rt
def step(x, p, k):
    p = p + k / (2 * np.pi) * np.sin(2 * np.pi * x)
    return np.array([x + p, p]) % 1
run = rt.recurrences(rt.Map(step, 2, 4.0), rt.Strip(0.1), 1e9, rt.Grid(400))
print(run.at(100))
run.plot().figure.savefig("recurrences.png")
"""
FIGURES = "import rtlib.command; exit(rtlib.command.main({words!r}))"


class Release(NamedTuple):
    """The folder of its source, and one for its outputs."""

    source: Path
    scratch: Path

    def run(self, code: str, cache: str = "") -> tuple[float, str]:
        """The seconds that the code takes, and what it prints. Numba's cache is shared by name."""
        settings = {
            "PYTHONPATH": str(self.source),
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
    """The README's example. Each round begins with an empty cache, and then uses it."""
    row("From starting Python to a saved picture", "1.2.0, s", "Now, s", "Speed-up")
    seconds = [
        [[each.run(FIRST_PICTURE, f"{k}")[0] for each in releases] for _ in "12"] for k in range(5)
    ]
    for label, (old, new) in zip(
        ["Empty cache", "Warm"], np.transpose(seconds, (1, 2, 0)), strict=True
    ):
        row(label, *(f"{np.median(each):.1f}" for each in (old, new)), ratio(old, new, 2))


def figures(releases: list[Release]) -> None:
    """Each round begins with an empty cache and no stored run."""
    row("rtlib figures", "1.2.0, s", "Now, s", "Speed-up")
    codes = [FIGURES.format(words=["figures", "--output", f"figures{k}"]) for k in range(3)]
    old, new = np.transpose(
        [[each.run(code, f"figures {k}")[0] for each in releases] for k, code in enumerate(codes)]
    )
    row("All six", *(f"{np.median(each):.0f}" for each in (old, new)), ratio(old, new, 2))
    tables = [sorted(each.scratch.glob("figures0/*.csv")) for each in releases]
    same = sum(a.read_bytes() == b.read_bytes() for a, b in zip(*tables, strict=True))
    print(f"{same} of the {len(tables[0])} tables are the same to the byte.")


if __name__ == "__main__":
    measures = {each.__name__: each for each in (first_picture, figures)}
    with tempfile.TemporaryDirectory() as name:
        source, old, new = (Path(tempfile.mkdtemp(dir=name)) for _ in range(3))
        archive = subprocess.check_output(["git", "archive", RELEASE], cwd=CHECKOUT)
        with tarfile.open(fileobj=io.BytesIO(archive)) as files:
            files.extractall(source, filter="data")
        for chosen in sys.argv[1:] or measures:
            measures[chosen]([Release(source, old), Release(CHECKOUT, new)])
            print(flush=True)
