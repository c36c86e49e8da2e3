"""Sphinx's settings. The source is the whole checkout, so links work as they do in the Markdown."""

import json
import re
import shutil
from pathlib import Path

from sphinx.application import Sphinx

import rtlib

ROOT = Path(__file__).parents[1]
CONTENTS = {
    "Start here": "../notebooks/README tutorial",
    "Guides": (
        "guides/map guides/flow guides/billiard guides/open-system guides/recorded-data "
        "guides/far-tail guides/cluster warnings"
    ),
    "Background": "method glossary results",
    "Reference": (
        "reference/interface reference/maps reference/flows reference/data reference/checkpoints "
        "reference/notebooks reference/files reference/installing upgrading"
    ),
    "Development": "performance architecture",
}
# A user's own notebooks may lie in the folder too. The site has those that the index lists.
INDEX = (ROOT / "notebooks" / "README.md").read_text(encoding="utf-8")
NOTEBOOKS = {name: title for title, name in re.findall(r"\[(.+?)\]\(([\w-]+)\.ipynb\)", INDEX)}

project, release, copyright = "rtlib", rtlib.__version__, "The rtlib authors"
extensions = ["myst_nb", "sphinx.ext.autodoc", "sphinx.ext.napoleon", "sphinx-mathjax-offline"]
root_doc = "README"
include_patterns = ["README.md", "docs/**.md", "notebooks/README.md"]
include_patterns += [f"notebooks/{name}.ipynb" for name in NOTEBOOKS]

myst_enable_extensions = ["dollarmath", "html_image"]
myst_heading_anchors = 3
nb_execution_mode = "off"  # nbval checks the committed outputs

autodoc_member_order = "bysource"
autodoc_typehints = "none"  # the docstrings say what each argument may be
autodoc_preserve_defaults = True
napoleon_use_ivar = True
napoleon_numpy_docstring = False  # a second pass over each docstring would undo `keep_colons`
default_role = "code"

html_theme, html_title, html_copy_source = "furo", "rtlib", False


def toctree(documents: list[str], caption: str = "") -> str:
    options = [":hidden:", f":caption: {caption}"] if caption else [":hidden:"]
    return "\n".join(["\n```{toctree}", *options, *documents, "```\n"])


def card(name: str) -> str:
    """A notebook's last picture, if it has any, and its title, as a link."""
    cells = json.loads((ROOT / "notebooks" / f"{name}.ipynb").read_bytes())["cells"]
    shown = [output.get("data", {}) for cell in cells for output in cell.get("outputs", [])]
    pictures = ["".join(data["image/png"]).strip() for data in shown if "image/png" in data]
    image = "".join(
        f'<img src="data:image/png;base64,{last}" alt="" style="height: 10em; object-fit: contain">'
        for last in pictures[-1:]
    )
    link = f'<a href="{name}.html" style="width: 14em; text-align: center">'
    return f"{link}{image}<br>{NOTEBOOKS[name]}</a>"


def add_navigation(app: Sphinx, document: str, source: list[str]) -> None:
    """What only the site needs is added here, to keep it out of the Markdown."""
    if document == root_doc:
        for caption, pages in CONTENTS.items():
            source[0] += toctree([f"docs/{page}" for page in pages.split()], caption)
    if document == "notebooks/README":
        cards = "".join(map(card, NOTEBOOKS))
        source[0] += "\n## Gallery\n"
        source[0] += f'\n<div style="display: flex; flex-wrap: wrap; gap: 1.5em">{cards}</div>\n'
        source[0] += toctree(list(NOTEBOOKS))


def keep_colons(
    app: Sphinx, kind: str, name: str, what: object, options: object, lines: list[str]
) -> None:
    """Napoleon takes what precedes a property's first colon for its type, so give it no type."""
    if kind == "property" and lines:
        lines[0] = f": {lines[0]}"


def add_front_page(app: Sphinx, error: Exception | None) -> None:
    if not error:
        shutil.copy(app.outdir / "README.html", app.outdir / "index.html")


def setup(app: Sphinx) -> None:
    app.connect("source-read", add_navigation)
    app.connect("autodoc-process-docstring", keep_colons, priority=100)
    app.connect("build-finished", add_front_page)
