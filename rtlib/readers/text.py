"""Opening text files however they were saved or compressed, and taking their lines."""

import bz2
import codecs
import gzip
import io
import lzma
import re
import zlib
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from itertools import islice
from pathlib import Path
from typing import IO, TextIO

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
# A # begins a comment, unless it is in quotes, or part of a spreadsheet's error or of 1.#INF.
QUOTED = r'(?<![^,;|\s])"(?:[^"]|"")*"'
COMMENT = re.compile(QUOTED + r"|(^@|(?:^|\s)(?:[%!]|//)|#(?!N/A|[A-Z/0]+[!?]|QNAN|SNAN|IN[DF]))")
# A cell that is only a quote is a ditto mark, or stands for seconds of arc.
QUOTED_CELL = re.compile(r'(?<![^,;|\t\n])"(?![,;|\t\n])(?:[^"]|""){,9999}"(?![^,;|\t\n])')
LONGEST_CELL = 100  # lines

Line = tuple[int, str]


def _as_cp1252(error: UnicodeError) -> tuple[str, int]:
    assert isinstance(error, UnicodeDecodeError)
    return error.object[error.start : error.end].decode("cp1252", "replace"), error.end


codecs.register_error("rtlib-cp1252", _as_cp1252)


def as_read(name: str, code_page: str) -> str:
    """What `open_text` makes of a name that was saved in this code page."""
    saved = name.encode(code_page, "xmlcharrefreplace")
    return saved.decode("utf-8", "rtlib-cp1252").translate(TYPOGRAPHY).strip()


def _opener(path: Path) -> Callable[..., IO[bytes]]:
    with open(path, "rb") as file:
        head = file.read(10)
    if head.startswith(b"BZh") and head[4:] in (b"1AY&SY", b"\x17rE8P\x90"):
        return bz2.open
    marks: dict[bytes, Callable[..., IO[bytes]]] = {b"\x1f\x8b": gzip.open, b"\xfd7zXZ": lzma.open}  # type: ignore[dict-item]
    return next((opener for mark, opener in marks.items() if head.startswith(mark)), open)


def is_compressed(path: Path) -> bool:
    return _opener(path) is not open


@contextmanager
def open_bytes(path: Path) -> Iterator[IO[bytes]]:
    """What the file holds, unpacked on the way if it is gzip, bzip2 or xz."""
    with _opener(path)(path, "rb") as file:
        try:
            yield file
        except (EOFError, zlib.error, lzma.LZMAError, gzip.BadGzipFile) as error:
            raise ValueError(f"{path} is truncated or damaged ({error})") from None


@contextmanager
def open_text(path: Path) -> Iterator[TextIO]:
    """UTF-8, UTF-16 or UTF-32. Bytes that are not UTF-8 are read as cp1252: a wrong guess at
    that can change a name or a comment, but never a number."""
    with open_bytes(path) as file:
        head = file.read(256)
    encoding = next((name for mark, name in MARKS.items() if head.startswith(mark)), None)
    if not encoding and head.count(0) > len(head) / 4:
        encoding = "utf-16-le" if head[1::2].count(0) > head[::2].count(0) else "utf-16-be"
    errors = "replace" if encoding else "rtlib-cp1252"
    with open_bytes(path) as file, io.TextIOWrapper(file, encoding or "utf-8", errors) as text:
        yield text


def uncommented(line: str) -> str:
    return line[: next((match.start() for match in COMMENT.finditer(line) if match[1]), None)]


def blocks_of(file: TextIO, size: int) -> Iterator[str]:
    """About `size` characters at a time. A block ends with a line, and not within quotes."""
    while text := file.read(size) + file.readline():
        is_open, later = '"' in text and text.count('"') % 2, islice(file, LONGEST_CELL)
        while is_open and (line := next(later, "")):
            text, is_open = text + line, not line.count('"') % 2
        yield text


def numbered(path: Path, block: str, first: int) -> Iterator[Line]:
    """The lines, with their numbers. A line break in quotes belongs to its cell, and ends none."""
    if '"' in block:
        block = QUOTED_CELL.sub(lambda cell: cell[0].replace("\n", "\r"), block)
    for line in block.removesuffix("\n").split("\n"):
        if "\0" in line:
            raise ValueError(
                f"{path}, line {first}: this is not a text file. Save it as CSV or .npy, or read "
                "it with pandas and pass the table"
            )
        text = (line if line.isascii() else line.translate(TYPOGRAPHY)).rstrip("\x1a")
        yield first, "" if text == "&" else text.replace("\r", " ")  # & ends a set of an .xvg file
        first += 1 + line.count("\r")
