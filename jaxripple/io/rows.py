"""Finding the header, the delimiter and the columns of a text table."""

import itertools
import re
import statistics
from collections.abc import Callable, Collection, Iterable, Iterator
from pathlib import Path

import numpy as np

from jaxripple._errors import InputError
from jaxripple.io import cells as text_cells
from jaxripple.io.text import open_text

Lines = list[tuple[int, str]]  # each with its number in the file
Header = tuple[int, str, list[str]]  # its index among the lines, its delimiter and its titles

HEAD = 100  # lines among which a header must be
_OPEN_QUOTE = re.compile(r'(^|[,;|\t]) *"([^"]|"")*$')
_CLOSING_QUOTE = re.compile(r'([^"]|"")*" *($|[,;|\t])')
_SUMMARIES = ("total", "sum", "mean", "average")
_LONG_UNITS = {"min": 60.0, "minutes": 60.0, "h": 3600.0, "hours": 3600.0}  # in s


def lines_of(path: Path, limit: int | None = None) -> Lines:
    """Read the rows that are not blank, numbered by their first line. A quoted cell may hold line breaks."""
    with open_text(path) as stream:
        lines = list(itertools.islice(text_cells.numbered(stream), limit))
    joined, index = [], 0
    while index < len(lines):
        number, line = lines[index]
        index += 1
        if line.count('"') % 2 and _OPEN_QUOTE.search(line) and not text_cells.is_comment(line):
            ends = (i for i in range(index, min(len(lines), index + HEAD)) if lines[i][1].count('"') % 2)
            last = next(ends, None)
            if last is not None and _CLOSING_QUOTE.match(lines[last][1]):
                for (before, _), (after, more) in itertools.pairwise(lines[index - 1 : last + 1]):
                    line += "\n" * (after - before) + more
                index = last + 1
        joined.append((number, line))
    return joined


def possible_headers(lines: Lines) -> Iterator[Header]:
    """Yield every line under every delimiter. Comments come last, but count, since NumPy's header is one."""
    plain = ((index, line) for index, (_, line) in enumerate(lines) if not text_cells.is_comment(line))
    comments = (
        (index, line.lstrip("#%/ ")) for index, (_, line) in enumerate(lines) if text_cells.is_comment(line)
    )
    for index, line in itertools.chain(plain, comments):
        for delimiter in text_cells.DELIMITERS:
            if any(titles := titles_of(line, delimiter)):
                yield index, delimiter, titles


def find_header(lines: Lines, fits: Callable[[list[str]], bool]) -> Header | None:
    """Find the first row near the top whose titles fit."""
    return next((header for header in possible_headers(lines[:HEAD]) if fits(header[2])), None)


def titles_above(path: Path, lines: Lines, data: Lines, delimiter: str) -> list[str]:
    """Return the cells of the line above `data`, if there is one for each column, and else no titles."""
    above = [(number, line) for number, line in lines if number < data[0][0]]
    titles = titles_of(above[-1][1].lstrip("#%/ "), delimiter) if above else []
    if len(titles) != len(text_cells.split(data[0][1], delimiter)):
        return []
    if any(map(text_cells.is_numeral, titles)):
        raise InputError(
            f"{path}, line {above[-1][0]}: {above[-1][1]!r} "
            "is neither a header nor a row of numbers; correct it"
        )
    return titles


def body(
    path: Path,
    lines: Lines,
    delimiter: str,
    header: list[str],
    lenient: bool = False,
    optional: Collection[str] = (),
) -> tuple[list[int], dict[str, list[str]]]:
    """Return the rows' line numbers, and the cells of each named column.

    A `lenient` reading passes over unnamed columns, a row of units and a spreadsheet's totals. A row may
    end before columns that are `optional`.
    """
    names = [name for name in header if name]
    if len(set(names)) < len(names):
        raise InputError(f"{path} names a column twice; keep one")
    rows = {}
    needed = max(index + 1 for index, name in enumerate(header) if name and name not in optional)
    for number, line in lines:
        if text_cells.is_comment(line) or not any(cells := text_cells.split(line, delimiter, trim=False)):
            continue
        if lenient and (text_cells.is_units_row(cells) or cells[0].lower() in _SUMMARIES):
            continue
        unnamed = not lenient and any(cell and not name for name, cell in zip(header, cells, strict=False))
        if len(cells) < (len(header) if lenient else needed) or any(cells[len(header) :]) or unnamed:
            raise InputError(
                f"{path}, line {number}: expected one value each for {', '.join(names)}; correct it"
            )
        rows[number] = cells + [""] * (len(header) - len(cells))
    if not rows:
        raise InputError(f"{path} has a header but no rows; add the values below it")
    return list(rows), {name: [cells[i] for cells in rows.values()] for i, name in enumerate(header) if name}


def numeric(
    path: Path, lines: list[int], columns: dict[str, list[str]], decimal: str | None
) -> dict[str, np.ndarray]:
    numbers = text_cells.Numbers.of(itertools.chain(*columns.values()), decimal)
    return {
        name: np.array(
            [
                numbers.read(cell, f"{path}, line {line}: {name}")
                for line, cell in zip(lines, cells, strict=True)
            ]
        )
        for name, cells in columns.items()
    }


def delimiter_of(path: Path, lines: list[str], above: list[str], decimal: str | None) -> str:
    """Work out what parts the cells of these lines. A single column gets ";", which then splits nothing."""
    lines = [re.sub(r'"[^"]*"', "0.0", line[:2000]).strip() for line in lines]

    def most(pattern: str) -> bool:
        return mostly(bool(re.search(pattern, line)) for line in lines)

    if found := next((mark for mark in ";|" if most(re.escape(mark))), None):
        return found
    for mark, pattern in (("\t", r"[^,\s] *\t\s*[^,\s]"), (" ", r"^[^,\s]*(,\d\S*)? +[+-]?[\d.]")):
        if most(pattern) and not (mark == " " and most(r"\.\d*,|,\S*\.|,\S*,|[a-df-z],")):
            return mark
    if not any("," in line for line in lines):
        return ";"
    pairs = [re.fullmatch(r"([+-]?\d+)(?:,(\d+)(e[+-]?\d+)?)?", line, re.IGNORECASE) for line in lines]
    if not all(pair or line.lower() in text_cells.MISSING for pair, line in zip(pairs, lines, strict=True)):
        return ","
    # Every line is like 12,5: one number with a decimal comma, or two whole ones.
    if decimal is None:
        if any(not p or not p[2] or p[1] == "-0" or (len(p[2]) > 1 and p[2][0] == "0") for p in pairs):
            return ";"
        if not above:
            raise InputError(f"in {path}, {lines[0]} could be one number or two; {text_cells.DECIMAL_ADVICE}")
        decimal = "point" if len(text_cells.split(above[-1], ",")) == 2 else "comma"
    return ";" if decimal == "comma" else ","


def is_value(cell: str) -> bool:
    return text_cells.is_numeral(cell) or cell.lower() in text_cells.MISSING


def mostly(truths: Iterable[bool]) -> bool:
    return statistics.fmean(truths) > 0.5


def titles_of(line: str, delimiter: str) -> list[str]:
    """Split a header into its titles. Where spaces part the cells, `time (s)` is still one title."""
    if delimiter == " " and '"' not in line:
        return re.findall(r"\S+(?: +[(\[]\S*[)\]])?", line)
    return text_cells.split(line, delimiter)


def with_units(titles: list[str], below: Lines, delimiter: str) -> list[str]:
    """Complete the titles with the row of units under them, if there is one."""
    cells = text_cells.split(below[0][1], delimiter) if below else []
    if not (cells and text_cells.is_units_row(cells)):
        return titles
    return list(map(text_cells.with_unit, titles, cells + [""] * len(titles)))


def numeric_lines(lines: Lines) -> Lines:
    """Return the lines from the first row of values on. A title above that row may hold numbers too."""
    plain = [(number, line) for number, line in lines if not text_cells.is_comment(line)]
    patterns = []
    for _, line in plain[:HEAD]:
        words = re.findall(r'[^\s;|,"]+', line)
        values = [
            text_cells.is_numeral(word) or bool(text_cells.SPREADSHEET_ERROR.fullmatch(word))
            for word in words
        ]
        patterns.append((sum(values), len(words), values[:1]))
    for index, (count, length, first) in enumerate(patterns):
        # A label may stand beside the numbers, if the rows below have labels too.
        below = patterns[index + 1 :]
        labelled = not below or any(0 < other[0] < other[1] and other[2] == first for other in below)
        if count and (count == length or (count > 1 and labelled)):
            return plain[index:]
    return []


def bare_columns(path: Path, lines: Lines, delimiter: str) -> tuple[list[int], list[list[str]]]:
    """Return the line numbers and the columns of numbers of a table without a header."""
    width = statistics.mode(len(text_cells.split(line, delimiter)) for _, line in lines)
    numbers, columns = body(path, lines, delimiter, [f"column {i + 1}" for i in range(width)], lenient=True)
    return numbers, [cells for cells in columns.values() if any(map(text_cells.is_numeral, cells))]


def seconds_per(path: Path, title: str, default: float) -> float:
    """Return the length in seconds of the unit that a column's title names, or `default` if it names none."""
    if not (unit := text_cells.name_and_unit(title)[1]):
        return default
    if known := text_cells.time_unit_of(unit):
        return text_cells.SECONDS[known]
    if unit.lower() in _LONG_UNITS:
        return _LONG_UNITS[unit.lower()]
    raise InputError(f"{path}: the column {title!r} is not in a unit of time; give it in s, ms or us")


def require_finite(path: Path, lines: list[int], columns: dict[str, np.ndarray]) -> None:
    for name, values in columns.items():
        for row in np.flatnonzero(~np.isfinite(values))[:1]:
            raise InputError(
                f"{path}, line {lines[row]}: {name} = {values[row]} is not finite; correct or delete that row"
            )
