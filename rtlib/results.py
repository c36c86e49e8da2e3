"""Loading and merging results of either kind."""

import os
from collections.abc import Iterable
from functools import reduce
from pathlib import Path
from typing import Any

import numpy as np

from . import checks, run, run_file, storage, tail

MAY_DIFFER = ("seed", "orbits", "points", "replicas", "orbit_length")


def load(path: str | os.PathLike) -> Any:
    """Open a saved result or a checkpoint: a Run, a Tail, or a list of Runs for several sets."""
    setup, data = storage.read(source := Path(path).expanduser())
    with storage.reading(source):
        if setup["method"] == "splitting":
            return tail.Tail(setup, tail.from_dataset(data))
        runs = run.runs_of(setup, run_file.from_dataset(data))
    return runs[0] if len(runs) == 1 else runs


def merge(*results: Any) -> Any:
    """Pool Runs, or Tails, that differ only in their seeds and lengths."""
    if len(results) == 1 and isinstance(results[0], Iterable):
        results = tuple(results[0])
    if {type(result) for result in results} not in ({run.Run}, {tail.Tail}):
        raise ValueError("merge takes one or more Runs, or one or more Tails")
    first, setups = results[0], [result._setup for result in results]
    for setup in setups[1:]:
        if found := storage.differences(setups[0], setup, MAY_DIFFER):
            raise ValueError(f"cannot merge results with other parameters: {found}")

    seeds = [int(seed) for setup in setups for seed in np.ravel(setup.get("seed", []))]
    if len(set(seeds)) < len(seeds):
        raise ValueError(f"cannot merge the same seed twice: the seeds are {seeds}")
    merged = dict(setups[0]) | ({"seed": seeds} if seeds else {})
    if isinstance(first, tail.Tail):
        replicas = [replica for result in results for replica in result._replicas]
        return tail.Tail(merged | {"replicas": len(replicas)}, replicas)

    checks.whole("the merged steps", sum(result.steps for result in results), 0)
    starts = [np.unique(result._tally.orbits.start, axis=0) for result in results]
    if len(np.unique(np.concatenate(starts), axis=0)) < sum(map(len, starts)):
        raise ValueError("cannot merge runs that share a start: they hold the same orbit")
    tally = reduce(lambda a, b: a + b.regrouped(len(a.orbits)), (r._tally for r in results))
    return run.Run(merged | {"orbits": len(tally.orbits), "points": None}, tally, first._region)
