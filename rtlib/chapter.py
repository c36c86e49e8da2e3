"""What every notebook needs: its parameters checked, and a place for its runs and figures."""

from __future__ import annotations

import os
from collections.abc import Mapping, MutableMapping
from numbers import Real
from pathlib import Path
from typing import TYPE_CHECKING, TypedDict, cast
from weakref import WeakKeyDictionary

import numpy as np

from . import checks
from .results import storage
from .results.survival import Survival
from .workflow import injection, parameters, project, tables

if TYPE_CHECKING:
    from distributed import Client
    from matplotlib.figure import Figure
    from matplotlib.layout_engine import LayoutEngine
    from pandas import DataFrame
    from xarray import DataArray

SETTINGS: dict[str, tuple[type, ...]] = {
    "profile": (str,),
    "output": (str, os.PathLike),
    "workers": (str, Real),
    "scheduler": (str,),
    "progress": (str, bool),
}


class Working(TypedDict, total=False):
    workers: int | None
    progress: bool
    client: Client


class Running(Working):
    checkpoint: str


class Chapter:
    """Make one straight after the parameters cell of a notebook.

    It refuses bad or misspelt parameters from papermill, and puts the rest in their proper types.
    It changes no other variable. It heeds those named `profile`, `output`, `workers`, `scheduler`
    and `progress`, if there are any.

    Args:
        name: The stem of the files that are saved.
        namespace: The notebook's `globals()`.

    Attributes:
        folder: Where files go.
        working: The keywords `workers`, `progress` and `client`, as the parameters set them.
        running: The same with `checkpoint`, so that a run is stored, or reused.

    >>> chapter = Chapter("example", globals())
    >>> run = rt.recurrences(rt.CatMap(), rt.Strip(0.1), 1e6, **chapter.running)
    """

    def __init__(self, name: str, namespace: MutableMapping[str, object]) -> None:
        namespace.update(injection.corrected(namespace))
        values = _settings(namespace)
        self.name = name
        self._contents: dict[Path, set[tuple[str, object]]] = {}  # of each table that was saved
        self._layout_engines = WeakKeyDictionary["Figure", "LayoutEngine | None"]()
        self.folder = project.output_folder(values)
        self.folder.mkdir(parents=True, exist_ok=True)
        self.working = cast(Working, {k: values[k] for k in ("workers", "progress") if k in values})
        if address := values.get("scheduler"):
            self.working["client"] = _connect(str(address))
        self.running: Running = {
            **self.working,
            "checkpoint": os.path.join(self.folder, "runs", ""),
        }

    def save_figure(self, figure: Figure) -> None:
        """Save `figure` as PNG and as PDF. Its layout then stays fixed, until it is saved again.

        >>> chapter.save_figure(run.plot().figure)
        """
        import matplotlib as mpl

        # Laying a figure out takes longer than drawing it, so do it once, for the screen too.
        if engine := self._layout_engines.setdefault(figure, figure.get_layout_engine()):
            engine.execute(figure)
            figure.set_layout_engine("none")
        # With any layout engine, even this idle one, savefig draws the whole figure twice.
        idle_engine = figure.get_layout_engine()
        with mpl.rc_context({"figure.autolayout": False, "figure.constrained_layout.use": False}):
            figure.set_layout_engine(None)
            for kind, dpi in ("png", 220), ("pdf", 400):
                figure.savefig(self.folder / f"{self.name}.{kind}", dpi=dpi)
            figure.set_layout_engine(idle_engine)

    def save_table(self, table: object, suffix: str = "") -> None:
        """Save a CSV file.

        Args:
            table: Anything that pandas makes a table of. A column `P` of estimates is saved as
                the columns `P` and `P_error`.
            suffix: Goes after the chapter's name.

        >>> chapter.save_table({"K": [0.6, 0.65], "mean": [4.4, 4.5]}, "_means")
        """
        frame = tables.as_frame(table)
        self._write(frame, suffix, {("column", name) for name in frame.columns})

    def save_curves(
        self, curves: Mapping[str, Survival], suffix: str = "", reliable: bool = False
    ) -> None:
        """Save a CSV file with the columns curve, tau, P and error, as far as each curve reaches.

        Args:
            curves: Each under its label.
            suffix: Goes after the chapter's name.
            reliable: Whether each ends at its `reliable_until` instead.

        >>> chapter.save_curves({"strip": run})
        """
        import pandas

        if not isinstance(curves, Mapping):
            raise ValueError('give each curve a label, as in save_curves({"strip": run})')
        parts = []
        for label, curve in curves.items():
            tau = curve._times_up_to(curve.reliable_until if reliable else curve.horizon)
            p, error = curve.at(tau)
            tau = tau.astype(np.int64) if (tau % 1 == 0).all() else tau
            columns = {"curve": str(label), "tau": tau, "P": p, "error": error}
            parts.append(pandas.DataFrame(columns))
        self._write(pandas.concat(parts), suffix, {("curve", label) for label in curves})

    def save_map(self, array: DataArray, suffix: str, **inputs: object) -> None:
        """Save a labelled array as netCDF, in `runs`.

        Args:
            array: Such as an exact map.
            suffix: Goes after the chapter's name.
            **inputs: The maps, sets and numbers that gave it, to be recorded.

        >>> chapter.save_map(run.density, "a", region=run.region)
        """
        setup = {k: v.describe() if hasattr(v, "describe") else v for k, v in inputs.items()}
        dataset = array.to_dataset(name=str(array.name))
        dataset = storage.with_setup(dataset, {"method": "picture"} | setup)
        storage.save(dataset, self.folder / "runs" / f"{self.name}{suffix}.nc")

    def _write(self, frame: DataFrame, suffix: str, contents: set[tuple[str, object]]) -> None:
        """A cell that is run again replaces its table. One with nothing in common must not."""
        path = self._table_path(suffix)
        if path in self._contents and self._contents[path].isdisjoint(contents) and path.exists():
            checks.warn(
                f"{path.name} held another table, which is now {tables.set_aside(path).name}. "
                "Give each table its own suffix"
            )
        self._contents[path] = contents
        tables.write(frame, path)

    def _table_path(self, suffix: str) -> Path:
        return self.folder / f"{self.name}{suffix}.csv"


def _settings(namespace: Mapping[str, object]) -> parameters.Values:
    """A variable of such a name but of another type, such as an array `profile`, is no setting."""
    found = {k: v for k, kind in SETTINGS.items() if isinstance(v := namespace.get(k), kind)}
    return parameters.clean(found, found)


def _connect(address: str) -> Client:
    try:
        from distributed import Client
    except ImportError:
        raise ValueError("scheduler needs Dask: install rtlib with the extra [cluster]") from None
    try:
        return Client(address, timeout=10, set_as_default=False)
    except (OSError, ValueError) as error:
        raise ValueError(f"scheduler {address} cannot be reached: {error}") from None
