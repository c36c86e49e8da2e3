"""Loading and merging results of any kind."""

from collections.abc import Iterable
from pathlib import Path
from typing import TypeVar, cast

from ..results import run, storage
from ..results.result import Result
from ..results.run import Run
from .first_passage.ensemble import Passages
from .first_passage.escape import Escape
from .first_passage.level_sets import LevelSets
from .splitting import Tail, replica

Mergeable = TypeVar("Mergeable", Run, Tail, Escape, LevelSets)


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
            return Tail(setup, replica.from_dataset(setup, dataset))
        if setup["method"] in ("escape", "level_sets"):
            kind = Escape if setup["method"] == "escape" else LevelSets
            return kind(setup, Passages.decode(setup, dataset))
        if setup["method"] in ("direct", "recorded"):
            runs = run.runs_of(setup, run.from_dataset(setup, dataset))
            return runs[0] if len(runs) == 1 else runs
    how = "call rt.trapped with it as `checkpoint`" if "between" in setup else "open it with xarray"
    raise ValueError(f"{source} is of the method {setup['method']!r}: {how}")


def merge(*results: Mergeable | Iterable[Mergeable]) -> Mergeable:
    """Pool results of one kind that differ only in their seeds and lengths.

    Args:
        *results: The results, one by one or in a list. The same seed twice is refused.

    >>> halves = [rt.recurrences(rt.CatMap(), rt.Strip(0.1), 1e6, seed=s) for s in (1, 2)]
    >>> rt.merge(halves).steps
    2000000
    """
    listed = list(results[0] if len(results) == 1 and isinstance(results[0], Iterable) else results)
    kinds = {type(result) for result in listed}
    if len(kinds) != 1 or not isinstance(listed[0], Result):
        raise ValueError("merge takes one or more results of one kind, such as Runs or Tails")
    return cast(Mergeable, type(listed[0])._merged(cast(list, listed)))
