"""What every notebook needs: its parameters checked, and a place for its runs and figures."""

import os
from contextlib import suppress
from typing import Any

import numpy as np

from . import parameters, plot, project, storage
from .survival import Survival

INJECTED = "# Parameters\n"  # how papermill begins the cell that it adds


class Chapter:
    """Make one straight after the parameters cell, as `Chapter("name", globals())`.

    It refuses bad or misspelt parameters and puts the rest back in their proper types. Pass
    `**chapter.running` to `rt.recurrences` or `rt.deep_tail` to store the run, or reuse it.
    """

    def __init__(self, name: str, namespace: dict[str, Any]) -> None:
        declared: dict[str, Any] = {}
        injected: dict[str, Any] = {}
        for cell in namespace.get("In", [])[:-1]:
            with suppress(SyntaxError):  # a cell that failed is in the history too
                found = parameters.assignments(cell)
                if cell.startswith(INJECTED) and declared:
                    injected |= found
                else:
                    declared = found | declared
        names = [*injected, *(known for known in parameters.READERS if known in declared)]
        values = parameters.clean({k: namespace[k] for k in names if k in namespace}, declared)
        namespace.update(values)

        self.name = name
        self.folder = project.output_folder(values.get("output"), values.get("profile", "default"))
        self.folder.mkdir(parents=True, exist_ok=True)
        self.working: dict[str, Any] = {
            k: values[k] for k in ("workers", "progress") if k in values
        }
        if address := values.get("scheduler"):
            self.working["client"] = _connect(address)
        self.running = self.working | {"checkpoint": os.path.join(self.folder, "runs", "")}

    def save_figure(self, figure: Any) -> None:
        for kind, dpi in ("png", 220), ("pdf", 400):
            figure.savefig(self.folder / f"{self.name}.{kind}", dpi=dpi)

    def save_table(self, table: Any, suffix: str = "") -> None:
        """Anything that pandas makes a table of, as CSV."""
        import pandas

        path = self.folder / f"{self.name}{suffix}.csv"
        pandas.DataFrame(table).to_csv(path, index=False, float_format="%.10g")

    def save_curves(self, curves: dict[str, Survival], suffix: str = "") -> None:
        """One row for each curve and time that it resolves: curve, tau, P, error."""
        import pandas

        tables = []
        for label, curve in curves.items():
            tau = plot.times(curve.horizon)
            values = {"P": curve.survival(tau), "error": curve.survival_error(tau)}
            tables.append(pandas.DataFrame({"curve": label, "tau": tau.astype(np.int64), **values}))
        self.save_table(pandas.concat(tables), suffix)

    def save_map(self, array: Any, suffix: str, **inputs: Any) -> None:
        """A labelled array as netCDF, with the maps, sets and numbers that gave it."""
        setup = {k: v.describe() if hasattr(v, "describe") else v for k, v in inputs.items()}
        dataset = storage.dataset({array.name: array}, {}, {"method": "picture"} | setup)
        storage.save(dataset, self.folder / "runs" / f"{self.name}{suffix}.nc")


def _connect(address: str) -> Any:
    try:
        from dask.distributed import Client
    except ImportError:
        raise ValueError("scheduler needs Dask: install rtlib with the extra [cluster]") from None
    try:
        return Client(address, timeout=10, set_as_default=False)
    except (OSError, ValueError) as error:
        raise ValueError(f"scheduler {address} cannot be reached: {error}") from None
