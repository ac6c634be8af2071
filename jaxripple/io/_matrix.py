"""Text files of samples, of any length: finding their layout, and moving them to disk as binary."""

import collections
import contextlib
import dataclasses
import itertools
import math
import re
import tempfile
import warnings
from pathlib import Path
from typing import Self

import numpy as np

from jaxripple._errors import InputError
from jaxripple.io import _cells
from jaxripple.io._channels import Lazy, mapped
from jaxripple.io._text import open_text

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
    layout = _Layout.of(path, decimal)
    with contextlib.ExitStack() as unless_read, open_text(path) as stream:
        spool = unless_read.enter_context(tempfile.TemporaryFile())
        collections.deque(itertools.islice(stream, layout.first_line - 1), maxlen=0)
        line, rows, trailing = layout.first_line, 0, 0
        while chunk := stream.readlines(_CHUNK):
            values = layout.parse(chunk, line)
            spool.write(values.tobytes())
            line, rows = line + len(chunk), rows + len(values)
            last = next((number for number, _ in _cells.numbered(reversed(chunk), 0)), None)
            trailing = trailing + len(chunk) if last is None else last
        spool.flush()
        unless_read.pop_all()
    values_on_disk = mapped(spool, np.dtype(float), (rows, len(layout.columns)))
    return Matrix(values_on_disk, layout.titles, layout.rate, line - layout.first_line - rows - trailing)


@dataclasses.dataclass(frozen=True)
class _Layout:
    """`columns` are the numeric ones among the `width` cells of a row."""

    path: Path
    delimiter: str
    numbers: _cells.Numbers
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
        delimiter = _delimiter(path, typical, [line for number, line in head if number < data[0][0]], decimal)
        rows = [_cells.split(line, delimiter) for line in typical]
        columns = [
            index
            for index, cells in enumerate(itertools.zip_longest(*rows, fillvalue=""))
            if any(cells) and sum(map(_is_sample, cells)) > len(cells) / 2
        ]
        if not columns:
            raise InputError(f"{path} has no column of numbers; write them like 1.5, without a unit")
        width = max(map(len, rows))

        def is_data(line: str) -> bool:
            cells = _cells.split(line, delimiter)
            counting = len(columns) > 1 and [*filter(None, cells)] == [
                *map(str, range(len(cells) - (not cells[0])))
            ]
            padded = (cells + [""] * width)[:width]
            # pandas titles unnamed columns 0, 1, 2.
            full = len(cells) == width or line.count(delimiter) >= width - 1
            return full and not counting and all(_is_sample(padded[index]) for index in columns)

        first = next((number for number, line in data if is_data(line)), data[0][0])
        above = [line for number, line in head if number < first]
        titles = _titles([line for line in above if not _RATE.search(line)], delimiter, width)
        # A titled column that starts with a long gap is still a column.
        columns = sorted({*columns, *(i for i in range(len(titles)) if titles[i] and _is_empty(rows, i))})
        numbers = _cells.Numbers.of(itertools.chain(*rows), decimal, "--decimal")
        titles += [""] * width
        width = max(width, columns[-1] + 1)
        return cls(
            path, delimiter, numbers, first, width, columns, [titles[i] for i in columns], _rate(above)
        )

    def parse(self, lines: list[str], first_line: int) -> np.ndarray:
        """NumPy's parser takes clean lines; the others are read cell by cell."""
        text = "".join(lines) if self.numbers.comma else ""
        if "." not in text and not (self.numbers.comma and self.delimiter == ","):
            with contextlib.suppress(ValueError), warnings.catch_warnings():
                warnings.simplefilter("ignore")  # of a chunk that is all blank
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
            for number, line in _cells.numbered(lines, first_line)
            if not _cells.is_comment(line)
        ]
        return np.array(rows, dtype=float).reshape(-1, len(self.columns))

    def _row(self, number: int, line: str) -> list[float]:
        cells, where = _cells.split(line, self.delimiter), f"{self.path}, line {number}"
        count = len(cells) if self.delimiter == " " else max(len(cells), line.count(self.delimiter) + 1)
        if len(cells) > self.width or count <= self.columns[-1]:
            raise InputError(
                f"{where} has {len(cells)} values where other rows have {self.width}; "
                "if the file is truncated, delete that line, and otherwise fill short rows with NaN"
            )
        cells += [""] * (self.width - len(cells))
        return [
            math.nan
            if cells[i].lower() in _cells.MISSING
            else self.numbers.read(cells[i], f"{where}: a sample")
            for i in self.columns
        ]


def _head(path: Path) -> list[tuple[int, str]]:
    head, cells = [], 0
    with open_text(path) as stream:
        for number, line in _cells.numbered(stream):
            head.append((number, line))
            if len(head) >= _HEAD_LINES or (cells := cells + len(line) // 8) > _HEAD_CELLS:
                break
    return head


def _is_sample(cell: str) -> bool:
    return _cells.is_numeral(cell) or cell.lower() in _cells.MISSING


def _is_empty(rows: list[list[str]], column: int) -> bool:
    return not any(row[column] for row in rows if column < len(row))


def _looks_numeric(line: str) -> bool:
    words = [word for word in re.split(r'[\s;|,"]+', line[:2000]) if word]
    return not _cells.is_comment(line) and not _RATE.search(line[:2000]) and any(map(_is_sample, words))


def _delimiter(path: Path, lines: list[str], above: list[str], decimal: str | None) -> str:
    """A single column gets the semicolon, which splits nothing."""
    lines = [re.sub(r'"[^"]*"', "0", line[:2000]).strip() for line in lines]

    def most(pattern: str) -> bool:
        return sum(bool(re.search(pattern, line)) for line in lines) > len(lines) / 2

    if found := next((mark for mark in ";|" if most(re.escape(mark))), None):
        return found
    for mark, pattern in (("\t", r"[^,\s] *\t\s*[^,\s]"), (" ", r"^[^,\s]*(,\d\S*)? +[+-]?[\d.]")):
        if most(pattern) and not (mark == " " and most(r"\.\d*,|,\S*\.|,\S*,|[a-df-z],")):
            return mark
    if not any("," in line for line in lines):
        return ";"
    pairs = [re.fullmatch(r"([+-]?\d+)(?:,(\d+)(e[+-]?\d+)?)?", line, re.IGNORECASE) for line in lines]
    if not all(pair or line.lower() in _cells.MISSING for pair, line in zip(pairs, lines, strict=True)):
        return ","
    # Every line is like 12,5: one number with a decimal comma, or two whole ones.
    if decimal is None:
        if any(not p or not p[2] or p[1] == "-0" or (len(p[2]) > 1 and p[2][0] == "0") for p in pairs):
            return ";"
        if not above:
            raise InputError(
                f"in {path}, {lines[0]} could be one number or two; give --decimal comma or --decimal point"
            )
        decimal = "point" if len(_cells.split(above[-1], ",")) == 2 else "comma"
    return ";" if decimal == "comma" else ","


def _titles(above: list[str], delimiter: str, width: int) -> list[str]:
    """From the last row above the data that is as wide, with the units if they have a row of their own."""
    rows = [_cells.split(line.lstrip("#%/ "), delimiter) for line in above]
    if delimiter == " ":  # `time (s)` is one title
        rows = [re.findall(r"\S+(?: [(\[]\S*[)\]])?", " ".join(row)) for row in rows]
    rows = [row for row in rows if len(row) >= width and not (delimiter == " " and len(row) > width)]
    if len(rows) > 1 and len(rows[-2]) == len(rows[-1]) and all(map(_cells.is_unit, rows[-1])):
        return [f"{name} ({unit.strip('()[] ')})" for name, unit in zip(*rows[-2:], strict=True)]
    return rows[-1] if rows else []


def _rate(above: list[str]) -> float | None:
    for match in filter(None, map(_RATE.search, above)):
        return float(match[2]) * (1000 if (match[3] or match[1] or "").lower() == "khz" else 1)
    return None
