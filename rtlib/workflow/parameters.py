"""Notebook parameters as people type them. Text is matched against patterns, never evaluated."""

import ast
import difflib
import re
from collections.abc import Callable, Iterable
from decimal import Decimal, DecimalException
from functools import partial
from pathlib import Path
from typing import TypeAlias

import yaml

from .. import checks
from ..readers.text import TYPOGRAPHY, open_text
from ..running.study import checked_grid
from ..systems.domain import Domain
from ..systems.grid import Grid

Reader: TypeAlias = Callable[[str, object], object]  # from a name and a value as it was typed
Values: TypeAlias = dict[str, object]

DECIMAL = r"(?:\d+(?:_\d+)*\.?\d*|\.\d+)(?:[eEdD][+-]?\d+)?"
NUMBER = re.compile(
    rf"([+-]?)(?:({DECIMAL})|(?:({DECIMAL}) *[*x×] *)?(\d+) *(?:\*\*|\^) *[({{]?([+-]?\d+)[)}}]?)"
)
LAYOUT = "write one `name: value` on each line"
FLAGS = dict.fromkeys(("true", "yes", "on", "1"), True) | dict.fromkeys(
    ("false", "no", "off", "0"), False
)


def _exact(name: str, value: object) -> Decimal:
    text = str(value).translate(TYPOGRAPHY).strip()
    if re.fullmatch(r"[+-]?\d[\d.]*(,[\d.]+)+([eEdD][+-]?\d+)?", text):
        raise ValueError(
            f"{name} = {text} is ambiguous: write decimals as 0.65, thousands as 1_000 "
            "and lists as [1, 2]"
        )
    if not (match := NUMBER.fullmatch(text)):
        raise ValueError(f"{name} must be one finite number, not {value!r}")
    sign, plain, factor, base, exponent = match.groups()
    try:
        result = Decimal(sign + (plain or factor or "1").lower().replace("d", "e"))
        result *= Decimal(base) ** int(exponent) if base else 1
    except DecimalException:
        result = Decimal("inf")
    if abs(result) > 1e300:
        raise ValueError(f"{name} must be one finite number, not {value!r}")
    return result


def number(name: str, value: object) -> float:
    return float(_exact(name, value))


def count(name: str, value: object, least: int = 1, most: int = checks.MAX_STEPS) -> int:
    if isinstance(value, str) and re.fullmatch(r"[1-9]\d{0,2}\.\d{3}", value.strip()):
        raise ValueError(f"{name} = {value} is ambiguous: write thousands as 1_000")
    exact = _exact(name, value)
    return checks.whole(name, int(exact) if exact == int(exact) else float(exact), least, most)


def flag(name: str, value: object) -> bool:
    if (word := str(value).strip().lower()) not in FLAGS:
        raise ValueError(f"{name} must be true or false, not {value!r}")
    return FLAGS[word]


def text(name: str, value: object) -> str:
    if isinstance(value, list | tuple | dict) or value is None:
        raise ValueError(f"{name} must be one piece of text, not {value!r}")
    return str(value).strip()


def several(read: Reader, length: int | None = None) -> Reader:
    def read_each(name: str, value: object) -> list:
        if isinstance(value, str) and re.search(r"^\s*[\[(]|,\s", value):
            inner = value.strip().strip("[]()")
            value = _items(name, inner, [item for item in inner.split(",") if item.strip()])
        values = (
            list(value)
            if isinstance(value, Iterable) and not isinstance(value, str | dict)
            else [value]
        )
        if not values or length not in (None, len(values)):
            raise ValueError(f"{name} must hold {length or 'one or more'} values, not {value!r}")
        return [read(name, each) for each in values]

    return read_each


def optional(read: Reader) -> Reader:
    def read_any(name: str, value: object) -> object:
        absent = value is None or str(value).strip().lower() in ("", "none", "null", "~")
        return None if absent else read(name, value)

    return read_any


def _halfwidth(name: str, value: object) -> float:
    if not 0 < (width := number(name, value)) < 0.5:
        fault = "is empty" if width <= 0 else "covers everything"
        raise ValueError(f"{name} must lie between 0 and 0.5: at {width:g} the set {fault}")
    return width


def _cells(name: str, value: object) -> int:
    cells = count(name, value, 2)
    try:
        checked_grid(Grid(cells), Domain.of(2), sets=2, workers=2)
    except ValueError as error:
        raise ValueError(f"{name} = {cells}: {error}") from None
    return cells


def _side(name: str, value: object) -> list[float]:
    low, high = checks.interval(name, several(number, 2)(name, value))
    if high - low > 1:
        raise ValueError(f"{name} must be at most 1 wide, the whole torus, not {value!r}")
    return [low, high]


def _column(name: str, value: object) -> int | str:
    return int(word) if (word := text(name, value)).isdecimal() else word


def _folder_name(name: str, value: object) -> str:
    if not re.fullmatch(r"\w[\w.=+-]*", folder := text(name, value)):
        raise ValueError(
            f"{name} must be a plain folder name, not {value!r}: for a path, set output"
        )
    return folder


_natural = partial(count, least=0)

# A name means the same in every notebook. Any other name takes the type of its default.
READERS: dict[str, Reader] = {
    **dict.fromkeys(("K", "K1", "K2", "beta"), number),
    **dict.fromkeys(("steps", "coupled_steps", "direct_steps", "limit", "population"), count),
    **dict.fromkeys(("lag", "long_steps"), _natural),
    **dict.fromkeys(("cells", "zoom_cells"), _cells),
    **dict.fromkeys(("zoom_x", "zoom_y"), _side),
    **dict.fromkeys(("output", "scheduler", "data"), optional(text)),
    "betas": several(number),
    "halfwidth": _halfwidth,
    "halfwidths": several(_halfwidth),
    **dict.fromkeys(("lags", "snapshots"), several(count)),
    "start": several(number),
    "columns": optional(several(_column)),
    "until": partial(count, least=10, most=10**15),
    "orbits": partial(count, most=2**24),
    "replicas": partial(count, least=2, most=4096),
    "seed": partial(count, least=0, most=checks.MAX_SEED),
    "workers": optional(partial(count, most=2**16)),
    "profile": _folder_name,
    "progress": flag,
}


def clean(given: Values, defaults: Values) -> Values:
    """The `given` values in their proper types. `defaults` are what the notebook declares."""
    for name in given.keys() - defaults.keys():
        lower = {known.lower(): known for known in defaults}
        near = difflib.get_close_matches(name.lower(), lower, 1, 0.5)
        hint = f"did you mean {lower[near[0]]!r}?" if near else f"there are {', '.join(defaults)}"
        raise ValueError(f"unknown parameter {name!r}: {hint}")
    return {k: READERS.get(k, _reader_like(defaults[k]))(k, v) for k, v in given.items()}


def _number_or_as_given(name: str, value: object) -> object:
    """For a default, such as None or 10**6, that does not show its type."""
    if not isinstance(value, str) or not re.fullmatch(r"[\d\s.,_*^x()eEdD+-]*\d\)?", value):
        return value
    exact = _exact(name, value)
    return int(exact) if exact == int(exact) else float(exact)


def _reader_like(default: object) -> Reader:
    if isinstance(default, list | tuple):
        return several(_reader_like(default[0] if default else None))
    readers: dict[type, Reader] = {
        bool: flag,
        int: partial(count, least=-checks.MAX_STEPS),
        float: number,
        str: text,
    }
    return readers.get(type(default), _number_or_as_given)


def assignments(source: str) -> Values:
    """The names that a cell assigns, each with its value if that is a literal, else None."""
    found: Values = {}
    for statement in ast.parse(source).body:
        for target in getattr(statement, "targets", [getattr(statement, "target", None)]):
            if isinstance(target, ast.Name) and isinstance(statement, ast.Assign | ast.AnnAssign):
                try:
                    found[target.id] = ast.literal_eval(statement.value or "")
                except (ValueError, SyntaxError):
                    found[target.id] = None
    return found


def read_file(path: Path) -> Values:
    """A YAML file's values as the text that was typed, so that YAML's own guesses play no part."""
    with open_text(path) as file:
        source = file.read().translate(TYPOGRAPHY).expandtabs(2)
    try:
        root = yaml.compose(source, yaml.BaseLoader)
    except yaml.YAMLError as error:
        mark = getattr(error, "context_mark", None) or getattr(error, "problem_mark", None)
        lines = source.split("\n")
        where = (
            f", line {mark.line + 1} ({lines[min(mark.line, len(lines) - 1)].strip()!r})"
            if mark
            else ""
        )
        raise ValueError(f"{path}{where}: {LAYOUT}") from None
    if root is None:
        raise ValueError(f"{path} holds no parameters: {LAYOUT}")
    if not isinstance(root, yaml.MappingNode):
        line = root.start_mark.line
        raise ValueError(f"{path}, line {line + 1} ({source.splitlines()[line]!r}): {LAYOUT}")
    found: Values = {}
    for key, node in root.value:
        name, where = str(key.value), f"{path}, line {key.start_mark.line + 1}"
        if name in found:
            raise ValueError(f"{where}: {name} is given twice")
        items = node.value if isinstance(node, yaml.SequenceNode) else [node]
        if not all(isinstance(item, yaml.ScalarNode) for item in items):
            raise ValueError(f"{where}: {name} must be a value or a flat list")
        typed = re.sub(r"#.*", "", source[node.start_mark.index : node.end_mark.index])
        found[name] = (
            node.value if items == [node] else _items(name, typed, [i.value for i in items])
        )
    return found


def _items(name: str, typed: str, items: list[str]) -> list[str]:
    """A list's items, unless a comma in it may be a decimal comma or a thousands mark."""
    tight = re.search(r"(?<![\w.^*+-])[+-]?(\d+),(\d+)(?![\d.])", typed)
    counts = name in ("lags", "snapshots", "columns")
    if tight and (not counts or tight[2].startswith("0") and len(tight[2]) > 1 or ", " in typed):
        raise ValueError(
            f"{name} = {typed.strip()} is ambiguous: write decimals as 0.65, and put a space "
            "after each comma of a list"
        )
    return items
