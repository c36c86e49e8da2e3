"""Loading and merging results of any kind."""

from collections.abc import Iterable
from pathlib import Path
from typing import TypeVar, cast

from . import hits, replica, run, run_file, storage, tail
from .ensemble import Ensemble
from .escape import Escape
from .level_sets import LevelSets
from .run import Run
from .tail import Tail

Result = TypeVar("Result", Run, Tail, Escape, LevelSets)


def load(path: storage.FilePath) -> Run | Tail | Escape | LevelSets | list[Run]:
    """Open a saved result, or a checkpoint at any time. Nothing in the file is executed.

    Args:
        path: The file. A pass over several sets gives a list of runs.

    >>> run.save("run.nc")
    >>> rt.load("run.nc").steps == run.steps
    True
    """
    setup, dataset = storage.read(source := Path(path).expanduser())
    with storage.reading(source):
        if setup["method"] == "splitting":
            return Tail(setup, replica.from_dataset(dataset))
        if setup["method"] in ("escape", "level_sets"):
            kind = Escape if setup["method"] == "escape" else LevelSets
            return kind(setup, hits.from_dataset(dataset))
        if setup["method"] in ("direct", "recorded"):
            runs = run.runs_of(setup, run_file.from_dataset(dataset))
            return runs[0] if len(runs) == 1 else runs
    how = "call rt.trapped with it as `checkpoint`" if "between" in setup else "open it with xarray"
    raise ValueError(f"{source} is of the method {setup['method']!r}: {how}")


def merge(*results: Result | Iterable[Result]) -> Result:
    """Pool results of one kind that differ only in their seeds and lengths.

    Args:
        *results: The results, one by one or in a list. The same seed twice is refused.

    >>> halves = [rt.recurrences(rt.CatMap(), rt.Strip(0.1), 1e6, seed=s) for s in (1, 2)]
    >>> rt.merge(halves).steps
    2000000
    """
    listed = list(results[0] if len(results) == 1 and isinstance(results[0], Iterable) else results)
    kinds = {type(result) for result in listed}
    for kind, module in (Run, run), (Tail, tail):
        if kinds == {kind}:
            return cast(Result, module.merge(listed))
    if kinds in ({Escape}, {LevelSets}):
        return cast(Result, Ensemble.merged(cast(list[Ensemble], listed)))
    raise ValueError("merge takes one or more results of one kind, such as Runs or Tails")
