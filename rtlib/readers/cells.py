"""What the text in one cell of a table means: a number, a missing value, or a label."""

import math
import re
from collections.abc import Callable
from contextlib import suppress

import numpy as np

from .source import Options

MISSING = {"", "nan", "-nan", "na", "n/a", "#n/a", "null", "none", "missing", "-", "--", "?", "."}
# As C libraries print NaN and inf, such as 1.#QNAN and -nan(ind).
NOT_FINITE = re.compile(
    r"[+-]?(inf(inity)?|[sq]?nan\w*(\(\w*\))?|1[.,]#[a-z]+\d*(e[+-]\d+)?)", re.I
)
NUMBER = re.compile(r"([+-]?(?:\d+[.,]?\d*|[.,]\d+))(?:[eEdD]([+-]?\d+)|([+-]\d{3}))?")
GROUPED = re.compile(r"[+-]?[1-9]\d{0,2}([., '])\d{3}(?:\1\d{3})*(?:(?!\1)[.,]\d*)?")


def is_missing(text: str) -> bool:
    return text.lower() in MISSING or bool(NOT_FINITE.fullmatch(text))


class Cells:
    """Reads the cells of one table.

    Attributes:
        decimal: Its decimal mark. If that was not given, the first that is met becomes it.
        thousands: Its mark of thousands, if any.
    """

    def __init__(self, options: Options) -> None:
        self.thousands, self._missing = options.thousands, set(options.missing_words)
        self.decimal = options.decimal or {",": ".", ".": ","}.get(options.thousands or "")

    def plain(self, text: str) -> str:
        """The text without marks of thousands, or "nan" if `missing=` names it as a word."""
        if text in self._missing and not NUMBER.fullmatch(text):
            return "nan"
        match = self.thousands and GROUPED.fullmatch(text)
        return text.replace(match[1], "") if match and match[1] == self.thousands else text

    def numbers(self, texts: np.ndarray, place: Callable[[int], str] | None) -> np.ndarray:
        """Without a `place` for errors, the column is no coordinate, and may hold labels."""
        import pandas

        kinds, different = pandas.factorize(texts)
        values = np.empty(len(different))
        for k, text in enumerate(different):
            try:
                values[k] = self._number(text) if place else _label(text)
            except ValueError as problem:
                assert place
                raise ValueError(f"{place(kinds.tolist().index(k))}: {problem}") from None
        return values[kinds]

    def _number(self, text: str) -> float:
        if match := NUMBER.fullmatch(text):
            mark = "," if "," in text else "." if "." in text else self.decimal
            if mark == (self.decimal or mark):
                self.decimal = mark
                return float(f"{match[1].replace(',', '.')}e{match[2] or match[3] or 0}")
        elif is_missing(text):
            return math.nan

        advice = f"Pass missing={text!r} if it marks a missing value, or choose other columns="
        if grouped := GROUPED.fullmatch(text):
            advice = f"If {grouped[1]!r} groups its thousands, pass thousands={grouped[1]!r}"
        elif match:
            advice = f"If that is the one throughout, pass decimal={mark!r}"
        fault = f"has {mark!r} where the decimal mark is {self.decimal!r}" if match else ""
        raise ValueError(f"{text!r} {fault or 'is not a number'}. {advice}")


def _label(text: str) -> float:
    """A word, or a very long integer, is hashed."""
    with suppress(ValueError):
        if not abs(value := float(text.replace(",", "."))) >= 2**53:
            return value
    return math.nan if is_missing(text) else hash(text) % 2**52
