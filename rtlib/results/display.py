"""The card with which a result shows itself in a notebook."""

from __future__ import annotations

import base64
from collections.abc import Callable, Mapping, Sequence
from html import escape
from typing import TYPE_CHECKING, TypeAlias

if TYPE_CHECKING:
    from matplotlib.axes import Axes

Painter: TypeAlias = Callable[["Axes"], object]

LONGEST_FACT = 200  # characters; a union of many sets has thousands


def card(facts: Mapping[str, str], doubts: Sequence[str], picture: bytes) -> str:
    """A table beside a PNG picture. The texts may hold names of the user's, so all are escaped."""
    lines = [(name, _clipped(text)) for name, text in facts.items()]
    lines += [("⚠ doubt", doubt) for doubt in doubts]
    cell = 'style="text-align: left; vertical-align: top"'
    rows = "".join(
        f"<tr><th {cell}>{escape(name)}</th><td {cell}>{escape(text)}</td></tr>"
        for name, text in lines
    )
    source = f"data:image/png;base64,{base64.b64encode(picture).decode()}"
    image = f'<img alt="The result, drawn" style="height: 190px" src="{source}">' if picture else ""
    return (
        '<div class="tex2jax_ignore mathjax_ignore" '
        'style="display: flex; flex-wrap: wrap; gap: 1em; align-items: flex-start">'
        f'<table style="max-width: 32em; margin: 0">{rows}</table>{image}</div>'
    )


def _clipped(text: str) -> str:
    return text if len(text) <= LONGEST_FACT else text[:LONGEST_FACT] + "…"
