"""Lines, cells and numbers as people and spreadsheets write them. Every table is read through these."""

import csv
import dataclasses
import re
from collections.abc import Iterable, Iterator
from typing import Self

from jaxripple._errors import InputError, require_known
from jaxripple.io.text import tidy

DELIMITERS = ("\t", ";", "|", ",", " ")
MISSING = frozenset({"", "nan", "-nan", "na", "n/a", "#n/a", "null", "none"})
DECIMAL_ADVICE = "give --decimal comma or --decimal point"
SPREADSHEET_ERROR = re.compile(r"#[A-Z/0]+[!?]")

_COMMENT = re.compile(r"\s*((#+|%|//)(\s|$)|```)")  # a spreadsheet's #DIV/0! must not take its row with it
_MAY_BE_THOUSANDS = re.compile(r"[+-]?[1-9]\d{0,2}(,\d{3})+")
_NUMERAL = re.compile(
    r"[+\-\N{MINUS SIGN}]?(\d{1,3}( \d{3})+([.,]\d+)?|\d[\d.,]*|[.,]\d+|inf|nan)(e[+\-\N{MINUS SIGN}]?\d+)?",
    re.IGNORECASE,
)
_WITH_UNIT = re.compile(r"(.*?)(?:\s*[(\[]\s*(.*?)\s*[)\]]|[\s_/]+(?:in\s+)?(\w+))")
_FULL_WIDTH = {code: code - 0xFEE0 for code in range(0xFF01, 0xFF5F)}  # as East Asian keyboards type ASCII
_UNITS = {"hz", "v", "mv", "uv", "µv", "μv", "a", "na", "pa", "a.u.", "min"}

SECONDS = {"s": 1.0, "ms": 1e-3, "us": 1e-6}
_SPELLINGS = {
    **dict.fromkeys(("s", "sec", "secs", "second", "seconds"), "s"),
    **dict.fromkeys(("ms", "msec", "millisecond", "milliseconds"), "ms"),
    **dict.fromkeys(("us", "µs", "μs", "usec", "microsecond", "microseconds"), "us"),
}


def numbered(lines: Iterable[str], start: int = 1) -> Iterator[tuple[int, str]]:
    """Yield the lines that are not blank, with their numbers."""
    for number, line in enumerate(map(tidy, lines), start):
        if line.strip(" \t,;|\n"):
            yield number, line.rstrip("\n")


def is_comment(line: str) -> bool:
    return bool(_COMMENT.match(line))


def split(line: str, delimiter: str, trim: bool = True) -> list[str]:
    """Split a line into cells without their quotes and spaces. `trim` drops the empty cells at its end."""
    if delimiter == " ":
        line = line.replace("\t", " ").strip()
    try:
        quoted = '"' in line or delimiter == " "
        parts = next(csv.reader([line], delimiter=delimiter, skipinitialspace=True)) if quoted else None
    except csv.Error:  # a cell beyond the module's size limit, so this is not the file's delimiter
        parts = None
    cells = [cell.strip() for cell in (line.split(delimiter) if parts is None else parts)]
    while trim and cells and not cells[-1]:
        cells.pop()
    return cells


def is_numeral(cell: str) -> bool:
    return bool(_NUMERAL.fullmatch(_without_full_width(cell)))


@dataclasses.dataclass(frozen=True)
class Numbers:
    """How a file writes its numbers.

    Attributes:
        comma: Whether the decimal mark is a comma.
        certain: Whether the user said so. Otherwise 1,234 and 1.234 with the other mark are refused.
    """

    comma: bool
    certain: bool

    @classmethod
    def of(cls, cells: Iterable[str], decimal: str | None) -> Self:
        if decimal is not None:
            require_known("decimal mark", decimal, ("point", "comma"))
            return cls(decimal == "comma", True)
        commas = (cell for cell in cells if cell.rfind(",") > cell.rfind(".") and is_numeral(cell))
        return cls(any(not _MAY_BE_THOUSANDS.fullmatch(cell) for cell in commas), False)

    def read(self, cell: str, where: str) -> float:
        cell = _without_full_width(cell)
        plain = (cell.replace(" ", "") if " " in cell and is_numeral(cell) else cell).replace(
            "\N{MINUS SIGN}", "-"
        )
        mark, group = (",", ".") if self.comma else (".", ",")
        if group in cell and is_numeral(cell):
            grouped = re.fullmatch(rf"[+-]?[1-9]\d{{0,2}}([{group}]\d{{3}})+([{mark}]\d+)?", plain)
            if not (grouped and (self.certain or mark in cell or cell.count(group) > 1)):
                raise InputError(f"{where} = {cell!r} {self._doubt(bool(grouped))}")
            plain = plain.replace(group, "")
        try:
            return float(plain.replace(mark, ".").replace("_", " "))
        except ValueError:
            raise InputError(
                f"{where} = {cell!r} is not a number; write it like 1.5, without a unit"
            ) from None

    def _doubt(self, grouped: bool) -> str:
        if self.comma:
            return "has a point where other values have a decimal comma; use one of the two"
        if not grouped:
            return "has a comma where other values have a decimal point; use one of the two"
        return f"could have a decimal or a thousands comma; {DECIMAL_ADVICE}"


def name_and_unit(title: str) -> tuple[str, str]:
    """Split a title into its name and unit. `Time (ms)`, `time_ms` and `Time in ms` are all a time in ms."""
    if match := _WITH_UNIT.fullmatch(_without_full_width(title := title.strip())):
        name, bracketed, suffix = match.groups()
        if bracketed is not None or is_unit(suffix):
            return name, suffix or bracketed
    return title, ""


def with_unit(title: str, cell: str) -> str:
    """Join a title with the cell below it in a row of units."""
    unit = cell.strip("()[]- ")
    return f"{title} ({unit})" if title and unit and name_and_unit(title)[1] != unit else title


def is_unit(text: str) -> bool:
    return text.strip("()[] ").lower() in _UNITS | _SPELLINGS.keys()


def is_units_row(cells: list[str]) -> bool:
    return all(is_unit(cell) or cell in ("", "-") for cell in cells)


def time_unit_of(unit: str) -> str | None:
    return _SPELLINGS.get(unit.lower())


def _without_full_width(text: str) -> str:
    return text if text.isascii() else text.translate(_FULL_WIDTH)
