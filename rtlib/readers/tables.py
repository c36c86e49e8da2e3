"""Reading a table of numbers as people save one. What could mean two things is refused."""

import csv
import io
import re
from collections import Counter, deque
from collections.abc import Callable, Iterator, Sequence
from concurrent.futures import ThreadPoolExecutor
from functools import partial
from itertools import chain, islice
from pathlib import Path

import numpy as np

from . import dates
from .cells import GROUPED, NUMBER, Cells, is_missing
from .padding import TOTALS
from .source import Chunk, Column, NoRows, Options, Selection, Source, column_number, no_such
from .text import Line, as_read, blocks_of, numbered, open_text, uncommented

SAMPLE = 2000  # lines from which the layout is worked out
CHUNK = 2**17  # lines that are parsed at a time
THREADS = 2  # that parse, while this one counts
CODE_PAGES = ("cp1250", "cp1251", "cp1253", "cp437", "cp850", "mac_roman", "cp932", "gbk", "cp949")
DIGIT = re.compile(r"\d")
USUAL_MISSING = "nan", "NaN", "NAN", "NA", "N/A", "null"  # any others take the slow way

Row = tuple[int, list[str]]


class TextTable:
    """A text file. Its layout is worked out from the first lines."""

    def __init__(self, path: Path, options: Options) -> None:
        self._path, self._options, self._cells = path, options, Cells(options)
        self._blank = options.blank
        if not options.blank and (options.orbit_column, options.step_column) != (None, None):
            self._blank = "skip"  # a column says where trajectories end
        sample = list(islice(self._lines(), SAMPLE))
        self._is_tfs = any(line[:2] == "$ " for _, line in sample)  # MAD-X's column types
        filled = [(n, text) for n, line in sample if (text := uncommented(line)).strip()]
        with_digits = [(n, text) for n, text in filled if DIGIT.search(text)]
        bulk = dict(with_digits[len(with_digits) // 2 :])  # well below any title
        if not bulk:
            raise self._no_table(filled)

        texts = list(bulk.values())[:200]
        self._delimiter = options.delimiter or _guess_delimiter(texts, options)
        self._chunk_size = CHUNK * len(texts[0])  # in characters
        split = [(n, self._split(text)) for n, text in filled]
        rows = [row for n, row in split if n in bulk]
        self._width = Counter(map(len, rows)).most_common(1)[0][0]
        rows = [row for row in rows if len(row) == self._width]
        numeric = [j for j in range(self._width) if any(NUMBER.fullmatch(row[j]) for row in rows)]
        last_fields = [row[-1] for _, row in split if len(row) == self._width]
        self._trailing = not any(map(NUMBER.fullmatch, last_fields)) and not any(
            r[-1] for r in rows
        )

        self._first = self._find_first_row(filled, numeric, rows[0])
        body = [(n, row) for n, row in split if n >= self._first]
        if self._is_a_count(body):
            if not (body := body[1:]):
                raise self._no_table([])
            self._first = body[0][0]

        headers = self._headers([(n, line) for n, line in sample if n < self._first])
        self.names: Sequence[str] = headers[0] if headers else ()
        # A delimiter at the end of each line makes a last column that is empty and has no name.
        phantom = self._trailing and not (headers and headers[0][-1])
        self.selection = Selection.of(options, self._width - phantom, partial(self._find, headers))
        self._refuse_ambiguity(body, headers)

        whole = [row for _, row in body if len(row) >= self._width and not self._is_totals(row)]
        columns = [*np.array([row[: self._width] for row in whole], object).T]
        self._timed_dates = [  # where spaces part a date from its time of day
            j
            for j in range(len(columns) - 1)
            if dates.DATE.search(whole[0][j]) and dates.TIME_OF_DAY.fullmatch(whole[0][j + 1])
        ]
        self._dates = self._find_dates(self._joined(columns))
        self._text_columns = {*self._dates, *(j + 1 for j in self._timed_dates)}
        for j in self.selection.spare(len(columns)) + [self.selection.orbit or 0] * bool(columns):
            is_label = any(len(text) > 15 and text.isdigit() for text in columns[j])
            if j not in self.selection.coordinates and (is_label or j not in numeric):
                self._text_columns.add(j)
        self._gap, self._totals = 0, list[Row]()  # an empty line, and totals, that may end the file

    def source(self) -> Source:
        obeys = ["delimiter", "decimal", "thousands", "blank", *["date_format"] * bool(self._dates)]
        units = {j: each.unit for j, each in self._dates.items()}
        return Source(str(self._path), self.names, self.selection, self._chunks(), units, obeys)

    def _chunks(self) -> Iterator[Chunk]:
        """pandas parses plain text. Anything else is read line by line, which is far slower."""
        number = self._first
        for text, columns in self._parsed_blocks():
            if columns and not (self._gap or self._totals):
                yield self._chunk(columns, range(number, number + len(columns[0])))
                number += len(columns[0])
                continue
            if rows := list(self._rows(numbered(self._path, text, number))):
                lines, fields = zip(*rows, strict=True)
                breaks = fields.count(()) if self._blank else 0
                cells = np.array([row or [""] * self._width for row in fields], object)
                yield self._chunk([*cells.T], lines)._replace(breaks=breaks)
            number += text.count("\n")
        if self._totals:
            self._options.warn(
                f"{self._place([self._totals[0][0]], 0)} holds totals: it is left out"
            )

    def _parsed_blocks(self) -> Iterator[tuple[str, list[np.ndarray]]]:
        """Each block of the rows, with its plain columns. Threads parse a few blocks ahead."""
        with open_text(self._path) as file, ThreadPoolExecutor(THREADS) as pool:
            for _ in range(self._first - 1):
                file.readline()
            blocks = blocks_of(file, self._chunk_size)
            parsing = ((text, pool.submit(self._plain_columns, text)) for text in blocks)
            ahead = deque(islice(parsing, THREADS))
            while ahead:
                ahead.extend(islice(parsing, 1))
                text, columns = ahead.popleft()
                yield text, columns.result()

    def _plain_columns(self, text: str) -> list[np.ndarray]:
        """The columns of this part of the file, if it has only whole rows; or else none."""
        import pandas

        mark, is_spaced = self._delimiter, self._delimiter == " "
        odd = ["#", "%", "!", "@", "//", f" {mark}", " \n"] if self._text_columns else []
        odd += ['"'] * is_spaced
        last_row = self._split(text[text.rfind("\n", 0, -1) + 1 :])
        if self._is_totals(last_row) or not any(last_row):
            return []
        if (
            self._options.thousands
            or not text.isascii()
            or any(each[0] in text and each in text for each in odd)
        ):
            return []
        absent = [
            *USUAL_MISSING,
            *(w for w in self._options.missing_words if not NUMBER.fullmatch(w)),
        ]
        absent += [""] * (self._width > 1 and not is_spaced)
        numeric = set(range(self._width)) - self._text_columns
        is_exact = tuple(map(int, pandas.__version__.split(".")[:2])) >= (3, 1)
        try:
            frame = pandas.read_csv(
                io.BytesIO(raw := text.encode()),
                sep=r"\s+" if is_spaced else mark,
                header=None,
                dtype={j: float if j in numeric else object for j in range(self._width)},
                na_values=dict.fromkeys(numeric, absent),
                keep_default_na=False,
                skip_blank_lines=False,
                skipinitialspace=bool(self._text_columns),  # it slows the parser by a third
                decimal=self._cells.decimal or ".",
                low_memory=False,
                **({} if is_exact else {"float_precision": "round_trip"}),
            )
        except ValueError:
            return []
        # pandas fills up a row that is too short, and joins the lines of a cell in quotes.
        rows, characters = len(frame), np.frombuffer(raw, np.uint8)
        marks, breaks = (np.count_nonzero(characters[:-1] == ord(each)) for each in (mark, "\n"))
        columns = [column.to_numpy() for _, column in frame.items()]
        is_full = "" not in columns[-1] if is_spaced else marks == rows * (self._width - 1)
        return columns if is_full and frame.shape == (breaks + 1, self._width) else []

    def _joined(self, columns: list[np.ndarray]) -> list[np.ndarray]:
        """The same columns, where one of dates also has the times of day that follow it."""
        for j in self._timed_dates:
            columns[j] = np.where(
                columns[j + 1] == "", columns[j], columns[j] + " " + columns[j + 1]
            )
            columns[j + 1] = np.full_like(columns[j], "")
        return columns

    def _chunk(self, columns: list[np.ndarray], lines: Sequence[int]) -> Chunk:
        place, (coordinates, _, step) = partial(self._place, lines), self.selection
        for j, texts in enumerate(self._joined(columns)):
            if j in self._dates:
                columns[j] = self._dates[j](texts, place if j == step else None)
            elif texts.dtype == object:
                columns[j] = self._cells.numbers(
                    texts, place if j in [*coordinates, step] else None
                )
        return Chunk(np.array(columns).T, place)

    def _find_dates(self, columns: list[np.ndarray]) -> dict[int, dates.Dates]:
        found, (coordinates, orbit, step) = {}, self.selection
        for j, column in enumerate(columns):
            if j not in [*coordinates, orbit]:
                label = f"{self._path}, column {j}"
                found[j] = dates.dates_like(column, self._options.date_format, label, j == step)
        return {j: each for j, each in found.items() if each}

    def _is_totals(self, row: list[str]) -> bool:
        is_labelled = row[:1] != [""] and self.selection.orbit == 0
        return not is_labelled and bool(TOTALS.fullmatch(next(filter(None, row), "")))

    def _place(self, lines: Sequence[int], i: int) -> str:
        return f"{self._path}, line {lines[i]}"

    def _no_table(self, filled: list[Line]) -> ValueError:
        """The error for a file without numbers. Up to five lines may be an empty table's header."""
        return (NoRows if len(filled) <= 5 else ValueError)(
            f"{self._path} holds no table of numbers"
        )

    def _is_a_count(self, body: list[Row]) -> bool:
        """Whether the first row only says how many follow, and perhaps of how many columns."""
        line, row = body[0]
        words = " ".join(row).split()
        if not all(map(str.isdigit, words)) or words[1:] not in ([], [str(self._width)]):
            return False
        others = [field for _, row in body[1:] for field in row]
        if others and len(row) == self._width and all(map(str.isdigit, others)):
            return False
        later = (text for n, text in self._lines() if n > line and uncommented(text).strip())
        return sum(bool(NUMBER.search(text)) for text in later) == int(words[0])

    def _fail(self, line: int, message: str) -> ValueError:
        return ValueError(f"{self._path}, line {line}: {message}")

    def _lines(self) -> Iterator[Line]:
        with open_text(self._path) as file:
            number = 1
            for block in blocks_of(file, 2**16):
                yield from numbered(self._path, block, number)
                number += block.count("\n")

    def _split(self, text: str) -> list[str]:
        fields = self._fields(text)
        is_plain = not (self._options.thousands or self._options.missing is not None)
        return fields if is_plain else list(map(self._cells.plain, fields))

    def _fields(self, text: str) -> list[str]:
        if self._delimiter == " ":
            words = re.findall(r'"[^"]*"|\S+', text) if self._is_tfs else text.split()
            return [word.strip('"') for word in words]
        if '"' in text:
            fields = next(csv.reader([text], delimiter=self._delimiter, skipinitialspace=True))
        else:
            fields = text.split(self._delimiter)
        return [field.strip() for field in fields]

    def _find_first_row(self, filled: list[Line], numeric: list[int], usual: list[str]) -> int:
        for number, text in filled:
            if "=" in text and not NUMBER.match(text.strip()):
                continue  # a title such as K = 0.65
            row = self._split(text)
            if row == ["", *map(str, range(self._width - 1))]:
                continue  # the header that pandas writes for unnamed columns
            is_dated = dates.DATE.search(usual[0]) and len(row) == self._width
            if is_dated and DIGIT.sub("0", row[0]) == DIGIT.sub("0", usual[0]):
                return number  # whatever its values are
            leading = [row[j] for j in numeric if j < len(row)]
            known = [field for field in leading if not is_missing(field)]
            numbers = [field for field in known if NUMBER.fullmatch(field)]
            # A row with a fault in it is still a row, and is reported as one. "Run 7" is a title.
            faulty = numbers[:1] == known[:1] or not all(map(str.isdigit, numbers))
            if numbers and (numbers == known or len(row) == self._width and faulty):
                return number
        raise self._no_table(filled)

    def _headers(self, above: list[Line]) -> list[list[str]]:
        """Lines that could name the columns, nearest first. They may be comments."""
        text = "\n".join(line for _, line in above)
        if plumed := re.search(r"^#! FIELDS (.*)", text, re.M):
            return [plumed[1].split()]
        if re.search(r"^@ *(TYPE|xaxis|s0) +[xl]", text, re.M):  # as GROMACS writes for Grace
            legends = dict(re.findall(r'^@ *(xaxis|yaxis|s\d+) +l\w+ +"(.*)"', text, re.M))
            legends.setdefault("s0", legends.get("yaxis", ""))
            keys = ["xaxis", *(f"s{k}" for k in range(self._width - 1))]
            return [[legends.get(key, "") for key in keys]]
        rows = [self._fields(re.sub(r"^\s*([#%!*]+|//) ?", "", line)) for _, line in above[::-1]]
        padded = [row + [""] * (self._trailing and len(row) == self._width - 1) for row in rows]
        return [row for row in padded if len(row) == self._width and any(row)]

    def _find(self, headers: list[list[str]], column: Column) -> int:
        if not isinstance(column, str):
            return column_number(column, self._width)
        spellings: list[tuple[Callable[[str], str], str]] = [(str, column), (str.casefold, column)]
        spellings += [(str, as_read(column, page)) for page in CODE_PAGES]
        for normal, wanted in spellings:
            for header in headers:
                found = [j for j, name in enumerate(header) if normal(name) == normal(wanted)]
                if len(found) > 1:
                    raise self._fail(self._first - 1, f"two columns are named {column!r}")
                if found:
                    self.names = header  # and not a nearer line, which may give the units
                    return found[0]
        raise no_such("column", self._path, column, list(chain(*headers)))

    def _refuse_ambiguity(self, rows: list[Row], headers: list[list[str]]) -> None:
        full, options = [row for _, row in rows if len(row) == self._width], self._options
        fields = [row[j] for row in full for j in self.selection.coordinates]
        whole = all(re.fullmatch(r"([+-]?\d+([eEdD][+-]?\d+)?)?", field) for field in fields)
        # If the user has chosen among the columns, there are several.
        is_told = options.delimiter or len(self.selection.coordinates) < self._width
        if self._delimiter == "," and whole and not is_told and (self._width == 2 or not headers):
            raise self._fail(
                self._first,
                "do these commas separate columns, or are they decimal commas? Say delimiter=',' "
                "for columns, or decimal=',' for one column",
            )
        marked = [field for field in fields if "," in field]
        if marked and all(map(GROUPED.fullmatch, marked)) and not self._cells.decimal:
            raise self._fail(
                next(n for n, row in rows if marked[0] in row),
                f"does {marked[0]!r} hold a decimal comma? If so, say decimal=','. If a mark "
                f"groups its thousands, say thousands={re.findall('[^0-9+-]', marked[0])[0]!r}",
            )
        dotted = [field for field in fields if "." in field]
        is_mixed = dotted and any(map(str.isdigit, fields)) and not self._cells.decimal
        if is_mixed and all(map(GROUPED.fullmatch, dotted)):
            options.warn(
                f"{self._path}: {dotted[0]!r} is read with a decimal point. Say decimal='.' if "
                "that is right, and thousands='.' if the point groups the thousands"
            )
        if (
            rows[0][1] == list(map(str, range(self._width)))
            and not (whole or headers)
            and self._width > 1
        ):
            raise self._fail(
                self._first, "is this a header or a point? Put # before it, or write 0.0"
            )

    def _rows(self, lines: Iterator[Line]) -> Iterator[tuple[int, Sequence[str]]]:
        """Each row's line and fields. A break between trajectories is a row of no fields."""
        for number, line in lines:
            if not line.strip(" " if self._delimiter == "\t" else None):
                self._gap = self._gap or number
            elif (text := uncommented(line)).strip() or text == line:
                yield from self._row(number, text)
            elif self._blank == "break":  # a comment line
                self._gap = self._gap or number

    def _row(self, number: int, text: str) -> Iterator[tuple[int, Sequence[str]]]:
        """The row, after those that were held back because they might have ended the file."""
        row, width = self._split(text), self._width
        if not text[:1].isdigit() and (self._is_totals(row) or self._totals and not any(row)):
            self._totals.append((number, (row + [""] * width)[:width]))
            return
        yield from self._totals
        if self._gap and not self._blank and width > 1:
            question = "does this empty line end a trajectory? Say blank='break' or blank='skip'"
            raise self._fail(self._gap, question)
        if self._gap and self._blank != "skip":
            yield self._gap, ()
        if len(row) < width or any(field.strip("*") for field in row[width:]):
            fault = f"{len(row)} fields where others have {width}: {text[:60]!r}"
            raise self._fail(number, f"{fault}. If it is no row of the table, put # before it")
        self._gap, self._totals = 0, []
        yield number, row[:width]


def _guess_delimiter(lines: list[str], options: Options) -> str:
    def mostly(test: Callable[..., object]) -> bool:
        return 2 * sum(bool(test(line)) for line in lines) > len(lines)

    if options.thousands and all(GROUPED.fullmatch(x) or NUMBER.fullmatch(x) for x in lines):
        return ";"  # one column
    for mark in ";\t|":
        if mostly(lambda line, mark=mark: mark in line.strip()):
            # Columns that are aligned with both tabs and spaces are parted by white space.
            aligned = mark == "\t" and mostly(
                lambda line: re.search(r"\d +[-+]?\d*[.,]\d|\t\t", line)
            )
            if not (aligned and len({len(line.split()) for line in lines}) == 1):
                return mark
    spaced = mostly(
        lambda line: (
            len(f := line.split()) > 1
            and all(NUMBER.fullmatch(v) and v[-1] != "," and v[0] != "," for v in f)
        )
    )
    if spaced or options.decimal == "," and not mostly(lambda line: '"' in line):
        return " "
    return "," if mostly(lambda line: "," in line) else " "
