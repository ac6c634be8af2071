"""Text files of samples, of any length: finding their layout, and moving them to disk as binary."""

import collections
import contextlib
import dataclasses
import itertools
import math
import re
import statistics
import tempfile
import warnings
from pathlib import Path
from typing import Self

import numpy as np

from jaxripple._errors import InputError
from jaxripple.io import cells as text_cells
from jaxripple.io import rows as text_rows
from jaxripple.io.text import open_text
from jaxripple.recordings.files._channels import Lazy, mapped

_HEAD_LINES, _HEAD_CELLS = 500, 50_000  # from which the layout is judged
_CHUNK = 2**21  # characters
_RATE = re.compile(
    r"\b(?:fs|srate|sampl(?:e|ing)[ _-]?(?:rate|frequency))\W*?(?:[(\[]?(k?hz)[)\]]?)?[\s:=,;\"]*"
    r"(\d+(?:\.\d+)?)(?![.,]?\d|e[+-]?\d)\s*(k?hz)?",
    re.IGNORECASE,
)


@dataclasses.dataclass(frozen=True)
class Matrix:
    """The numeric columns of a file, their titles ("" if none), and the rate that a title row states."""

    values: Lazy
    titles: list[str]
    rate: float | None
    blank_rows: int


def read_matrix(path: Path, decimal: str | None) -> Matrix:
    layout = _TextLayout.of(path, decimal)
    with contextlib.ExitStack() as unless_read, open_text(path) as stream:
        spool = unless_read.enter_context(tempfile.TemporaryFile())
        collections.deque(itertools.islice(stream, layout.first_line - 1), maxlen=0)
        line, rows, trailing = layout.first_line, 0, 0
        while chunk := stream.readlines(_CHUNK):
            values = layout.parse(chunk, line)
            spool.write(values.tobytes())
            line, rows = line + len(chunk), rows + len(values)
            last = next((number for number, _ in text_cells.numbered(reversed(chunk), 0)), None)
            trailing = trailing + len(chunk) if last is None else last
        spool.flush()
        unless_read.pop_all()
    values_on_disk = mapped(spool, np.dtype(float), (rows, len(layout.columns)))
    return Matrix(values_on_disk, layout.titles, layout.rate, line - layout.first_line - rows - trailing)


@dataclasses.dataclass(frozen=True)
class _TextLayout:
    """How a text file lays out its samples. `columns` are the numeric ones of the `width` cells in a row."""

    path: Path
    delimiter: str
    numbers: text_cells.Numbers
    first_line: int
    width: int
    columns: list[int]
    titles: list[str]
    rate: float | None

    @classmethod
    def of(cls, path: Path, decimal: str | None) -> Self:
        head = _head(path)
        if not head:
            raise InputError(f"{path} is empty; give a file with samples in it")
        data = [(number, line) for number, line in head if _looks_numeric(line)]
        if not data:
            raise InputError(f"{path} has no rows of numbers near its start; give a file with samples in it")
        # Title rows can hold numbers too, so the later rows decide.
        typical = [line for _, line in data[len(data) // 4 :]]
        delimiter = text_rows.delimiter_of(
            path, typical, [line for number, line in head if number < data[0][0]], decimal
        )
        rows = [text_cells.split(line, delimiter, trim=False) for line in typical]
        width = statistics.mode(map(len, rows))
        by_column = list(zip(*(row for row in rows if len(row) == width), strict=True))
        numeric = [
            i
            for i, cells in enumerate(by_column)
            if any(cells) and text_rows.mostly(map(text_rows.is_value, cells))
        ]
        if not numeric:
            raise InputError(f"{path} has no column of numbers; write them like 1.5, without a unit")
        candidates = ((number, line) for number, line in head if not _is_remark(line))
        starts = (n for n, line in candidates if _is_data(text_cells.split(line, delimiter, False), numeric))
        first = next(starts, data[0][0])
        above = [line for number, line in head if number < first]
        titles = _titles([line for line in above if not _RATE.search(line)], delimiter, numeric[-1] + 1)
        titles += [""] * width
        # A titled column that starts with a long gap is still a column.
        columns = sorted(
            {*numeric, *(i for i, cells in enumerate(by_column) if titles[i] and not any(cells))}
        )
        numbers = text_cells.Numbers.of(itertools.chain(*rows), decimal)
        return cls(
            path, delimiter, numbers, first, width, columns, [titles[i] for i in columns], _rate(above)
        )

    def parse(self, lines: list[str], first_line: int) -> np.ndarray:
        """Parse lines of numbers, with NumPy's fast parser if they are clean, and else cell by cell."""
        text = "".join(lines) if self.numbers.comma else ""
        if "." not in text and not (self.numbers.comma and self.delimiter == ","):
            with contextlib.suppress(ValueError), warnings.catch_warnings():
                warnings.filterwarnings("ignore", ".*contained no data")  # a chunk may be all blank
                values = np.loadtxt(
                    text.replace(",", ".").split("\n") if text else lines,
                    delimiter=self.delimiter.strip(" ") or None,
                    comments=None,
                    ndmin=2,
                )
                if values.shape[1] == self.width:
                    return values[:, self.columns]
        rows = [
            self._row(number, line)
            for number, line in text_cells.numbered(lines, first_line)
            if not text_cells.is_comment(line)
        ]
        return np.array(rows, dtype=float).reshape(-1, len(self.columns))

    def _row(self, number: int, line: str) -> list[float]:
        cells, where = text_cells.split(line, self.delimiter, trim=False), f"{self.path}, line {number}"
        if len(cells) <= self.columns[-1] or any(cells[self.width :]):
            raise InputError(
                f"{where} has {len(cells)} values where other rows have {self.width}; "
                "if the file is truncated, delete that line, and otherwise fill short rows with NaN"
            )
        return [
            math.nan
            if cells[i].lower() in text_cells.MISSING
            else self.numbers.read(cells[i], f"{where}: a sample")
            for i in self.columns
        ]


def _head(path: Path) -> list[tuple[int, str]]:
    head, cells = [], 0
    with open_text(path) as stream:
        for number, line in text_cells.numbered(stream):
            head.append((number, line))
            if len(head) >= _HEAD_LINES or (cells := cells + len(line) // 8) > _HEAD_CELLS:
                break
    return head


def _is_data(row: list[str], columns: list[int]) -> bool:
    """Tell data from titles. A damaged first row counts as data, so that it is reported and not skipped."""
    if len(row) <= columns[-1]:
        return len(row) > 2 and all(map(text_cells.is_numeral, row)) and not all(map(str.isdigit, row))
    cells = [row[index] for index in columns]
    named = [cell for cell in cells if cell]
    if len(cells) > 1 and named == [str(index) for index in range(len(named))] and cells[-1]:
        return False  # pandas titles unnamed columns 0, 1, 2
    if all(map(text_rows.is_value, cells)) or any(map(text_cells.SPREADSHEET_ERROR.fullmatch, cells)):
        return bool(named)
    decimals = [text_cells.is_numeral(cell) and not cell.isdigit() for cell in cells]
    return text_rows.mostly(decimals) or (any(decimals) and all(re.search(r"\d", cell) for cell in cells))


def _looks_numeric(line: str) -> bool:
    words = [word for word in re.split(r'[\s;|,"]+', line[:2000]) if word]
    return not _is_remark(line) and any(map(text_rows.is_value, words))


def _is_remark(line: str) -> bool:
    return text_cells.is_comment(line) or bool(_RATE.search(line[:2000]))


def _titles(above: list[str], delimiter: str, width: int) -> list[str]:
    """Take the titles from the last row above the data that is as wide, with any units from their own row."""
    rows = [text_cells.split(line.lstrip("#%/ "), delimiter) for line in above]
    if delimiter == " ":  # `time (s)` is one title
        rows = [re.findall(r"\S+(?: [(\[]\S*[)\]])?", " ".join(row)) for row in rows]
    rows = [row for row in rows if len(row) >= width and not (delimiter == " " and len(row) > width)]
    if len(rows) > 1 and len(rows[-2]) == len(rows[-1]) and text_cells.is_units_row(rows[-1]):
        return list(map(text_cells.with_unit, *rows[-2:]))
    return rows[-1] if rows else []


def _rate(above: list[str]) -> float | None:
    for match in filter(None, map(_RATE.search, above)):
        return float(match[2]) * (1000 if (match[3] or match[1] or "").lower() == "khz" else 1)
    return None
