"""The chapter of a study: a notebook whose real runs take too long to repeat for each reader."""

from __future__ import annotations

import math
from collections.abc import Mapping, MutableMapping
from pathlib import Path
from typing import TYPE_CHECKING

from .chapter import Chapter
from .results.estimate import Estimate, verdict
from .workflow import parameters, project

if TYPE_CHECKING:
    from pandas import DataFrame


class StudyChapter(Chapter):
    """A `Chapter` for a notebook in two halves: runs that write tables, and cells that show them.

    With the parameters of params/default, the runs are a small trial. Their tables go to the folder
    `trial`, without verdicts, and the second half shows the published tables of outputs/paper.
    With any other parameters, it shows the tables that the first half has just written.

    Args:
        name: The stem of the files.
        namespace: The notebook's `globals()`.

    Attributes:
        is_trial: Whether the runs are that trial.

    >>> from rtlib.studies import StudyChapter
    >>> study = StudyChapter("example", {})
    >>> study.measured("P(10) is small", "P(10)", (0, 0.1), rt.Estimate(0.064, 0.001))
    'agrees'
    >>> study.save_claims()
    >>> study.show_verdicts()
    P(10) is small
        agrees        P(10) = 0.0640 ± 0.0010  (range: 0 to 0.1)
    """

    def __init__(self, name: str, namespace: MutableMapping[str, object]) -> None:
        super().__init__(name, namespace)
        self.is_trial = _has_default_parameters(name, namespace)
        self._claims: dict[tuple[str, str], dict[str, object]] = {}
        if self.is_trial:
            (self.folder / "trial").mkdir(exist_ok=True)
            print("These parameters make a small trial, which passes no verdict.")

    @property
    def source(self) -> str:
        """A sentence that says whose tables `read_table` gives."""
        if self.is_trial:
            return f"These are the published results, from params/paper/{self.name}.yaml."
        return "These are the results of the runs above."

    def measured(
        self, claim: str, quantity: str, allowed: tuple[float, float], estimate: Estimate[float]
    ) -> str:
        """Note an estimate, and the range, (low, high), that a claim allows. Gives the verdict."""
        (low, high), (value, error), found = allowed, estimate, verdict(estimate, allowed)
        row = {"claim": claim, "quantity": quantity, "low": low, "high": high}
        self._claims[claim, quantity] = row | {"value": value, "error": error, "verdict": found}
        return found

    def save_claims(self, suffix: str = "") -> None:
        """Save all that was `measured` as a table."""
        self.save_table(list(self._claims.values()), suffix)

    def read_table(self, suffix: str = "") -> DataFrame:
        """The table to show. A published one is also copied to the folder, beside its picture."""
        import pandas

        path = super()._table_path(suffix)
        if self.is_trial:
            published = project.find(f"outputs/paper/{path.name}")
            if published.resolve() != path:
                path.write_bytes(published.read_bytes())
        return pandas.read_csv(path)

    def show_verdicts(self, suffix: str = "", about: str = "") -> None:
        """Print a table of claims, or the claims that match the regular expression `about`."""
        table = self.read_table(suffix)
        for claim, rows in table[table.claim.str.contains(about)].groupby("claim", sort=False):
            print(claim)
            for row in rows.itertuples():
                found = f" = {Estimate(row.value, row.error)}"
                if math.isnan(row.value):
                    found = " is beyond the runs"
                allowed = _in_words(row.low, row.high)
                print(f"    {row.verdict:12}  {row.quantity}{found}  (range: {allowed})")

    def _write(self, frame: DataFrame, suffix: str, contents: set[tuple[str, object]]) -> None:
        if self.is_trial:
            frame = frame.drop(columns="verdict", errors="ignore")
        super()._write(frame, suffix, contents)

    def _table_path(self, suffix: str) -> Path:
        path = super()._table_path(suffix)
        return self.folder / "trial" / path.name if self.is_trial else path


def _has_default_parameters(name: str, namespace: Mapping[str, object]) -> bool:
    """A reader who changes any of them wants to see what comes of that."""
    if not (file := project.trial_file(name)).is_file():
        return False
    typed = parameters.read_file(file)
    present = {key: namespace.get(key) for key in typed}
    try:
        return parameters.clean(typed, present) == parameters.clean(present, present)
    except ValueError:  # a value of another kind
        return False


def _in_words(low: float, high: float) -> str:
    if math.isinf(low):
        return f"at most {high:.3g}"
    return f"at least {low:.3g}" if math.isinf(high) else f"{low:.3g} to {high:.3g}"
