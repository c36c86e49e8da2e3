"""A notebook's parameters in their proper types, with every other variable left alone.

papermill passes `1e9` from a file as text, and only warns of a misspelt name. It tells the kernel
nothing but the cell that it adds, straight after the parameters cell. So only that pair of cells
can show a misspelt name, and only while papermill runs the cells, once and in order.
"""

import difflib
from collections.abc import Mapping, Sequence
from contextlib import suppress
from typing import cast

from . import parameters
from .parameters import Values

HEADING = "# Parameters\n"  # how papermill begins its cell
LIKENESS = 0.8  # of a misspelt name to the one that was meant
OUR_MARK = {"profile", "output"}  # every notebook of ours has these, and so has a copy of one
COMMON_WORDS = {"data", "columns", "start", "scheduler", *OUR_MARK}


def corrected(namespace: Mapping[str, object]) -> Values:
    """New values for those variables that need them."""
    defaults, given = _papermills_cell(cast(Sequence[str], namespace.get("In", [])))
    unchanged = {
        name: namespace[name]
        for name, value in given.items()
        if name in namespace and (value is None or repr(namespace[name]) == repr(value))
    }
    typed = _typed_by_hand(namespace)
    if not _is_interactive(namespace):
        return typed | parameters.clean(unchanged, {"output": None} | defaults)

    # A person may open papermill's copy, but may also have written such a cell, and run it at any
    # time. So nothing is refused, and only text changes, where it stands in for something else.
    texts = {k: v for k, v in unchanged.items() if _has_text(v) and not _has_text(defaults.get(k))}
    return typed | _those_that_fit(texts, defaults)


def _typed_by_hand(namespace: Mapping[str, object]) -> Values:
    """In a copy of one of our notebooks, `lags = 5` is a list of one, and `steps = 1e9` a count."""
    if not namespace.keys() >= OUR_MARK:
        return {}
    names = parameters.READERS.keys() - COMMON_WORDS
    plain = int | float | str | list
    values: Values = {k: v for k in names if isinstance(v := namespace.get(k), plain)}
    return _those_that_fit(values, values)


def _those_that_fit(values: Values, defaults: Values) -> Values:
    found: Values = {}
    for name, value in values.items():
        with suppress(ValueError):
            found |= parameters.clean({name: value}, defaults)
    return found


def _papermills_cell(cells: Sequence[str]) -> tuple[Values, Values]:
    """What the parameters cell and papermill's cell assign. Both are empty if there is no pair."""
    for k in range(len(cells) - 1, 0, -1):
        if cells[k].startswith(HEADING):
            with suppress(SyntaxError):
                defaults, given = map(parameters.assignments, cells[k - 1 : k + 1])
                if _overrides(given, defaults):
                    return defaults, given
    return {}, {}


def _overrides(given: Values, defaults: Values) -> bool:
    """People head their own cells with "# Parameters" too, but those bring in new names."""
    declared = [name.lower() for name in defaults]
    is_near = (difflib.get_close_matches(name.lower(), declared, 1, LIKENESS) for name in given)
    return defaults.keys() >= OUR_MARK or any(is_near)


def _is_interactive(namespace: Mapping[str, object]) -> bool:
    """papermill tells the kernel that nobody is there to answer `input`."""
    if not callable(get_ipython := namespace.get("get_ipython")):
        return False
    kernel = getattr(get_ipython(), "kernel", None)
    return kernel is None or kernel.get_parent().get("content", {}).get("allow_stdin", True)


def _has_text(value: object) -> bool:
    return any(isinstance(item, str) for item in (value if isinstance(value, list) else [value]))
