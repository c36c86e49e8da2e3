"""Running a notebook for several values of its parameters, and joining its tables."""

import os
from collections import defaultdict
from collections.abc import Sequence
from pathlib import Path

from . import tables
from .execution import Plan
from .parameters import Values
from .schedule import execute_all


def execute_sweep(plans: Sequence[Plan], swept: Sequence[str]) -> None:
    """Each plan has a folder for each of the `swept` names. The joint tables go above those."""
    before = _tables_of(plans)
    execute_all(plans)
    written = dict(_tables_of(plans).items() - before.items())  # other notebooks' stay as they are

    by_name: dict[str, dict[Path, Values]] = defaultdict(dict)
    for plan in plans:
        for path in sorted(path for path in written if path.parent == plan.folder):
            by_name[path.name][path] = {name: plan.values[name] for name in swept}
    above = Path(os.path.commonpath([plan.folder.parents[len(swept) - 1] for plan in plans]))
    for name, parts in by_name.items():
        try:
            notes = tables.join(parts, above / name)
        except ValueError as error:
            notes = [f"{name} is no table with a heading, so it is not joined: {error}"]
        for note in notes:
            print(f"{plans[0].notebook.stem}: {note}")


def _tables_of(plans: Sequence[Plan]) -> dict[Path, int]:
    """Each CSV file in their folders, with the time at which it was written."""
    return {path: path.stat().st_mtime_ns for plan in plans for path in plan.folder.glob("*.csv")}
