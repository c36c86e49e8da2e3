"""Opening text files however they were saved."""

import codecs
from pathlib import Path
from typing import Any, TextIO

MARKS = {  # UTF-32's marks begin like UTF-16's, so they come first
    codecs.BOM_UTF32_LE: "utf-32",
    codecs.BOM_UTF32_BE: "utf-32",
    codecs.BOM_UTF16_LE: "utf-16",
    codecs.BOM_UTF16_BE: "utf-16",
}
# What word processors make of a space, a minus sign and quotes. A stray BOM is dropped.
TYPOGRAPHY = str.maketrans(
    "\u00a0\u202f\u2212\u2013\u201c\u201d\u2018\u2019", "  --\"\"''", "\ufeff\x1a"
)


def _as_cp1252(error: Any) -> tuple[str, int]:
    return error.object[error.start : error.end].decode("cp1252", "replace"), error.end


codecs.register_error("rtlib-cp1252", _as_cp1252)


def open_text(path: Path) -> TextIO:
    """UTF-8, UTF-16 or UTF-32. Bytes that are not UTF-8 are read as cp1252: a wrong guess at
    that can change a name or a comment, but never a number."""
    with open(path, "rb") as file:
        head = file.read(256)
    encoding = next((name for mark, name in MARKS.items() if head.startswith(mark)), None)
    if not encoding and head.count(0) > len(head) / 4:
        encoding = "utf-16-le" if head[1::2].count(0) > head[::2].count(0) else "utf-16-be"
    return open(
        path, encoding=encoding or "utf-8", errors="replace" if encoding else "rtlib-cp1252"
    )
