"""Tables whose columns go by name: the points of a sweep, and cycles that were measured elsewhere."""

import dataclasses
import itertools
import unicodedata
from collections.abc import Callable, Collection
from pathlib import Path

import numpy as np

from jaxripple._errors import InputError, require_known
from jaxripple.io import cells as text_cells
from jaxripple.io.config import canonical
from jaxripple.io.text import open_text, unguarded

Lines = list[tuple[int, str]]

_HEAD = 100  # lines among which the header of a table of cycles must be
_SUMMARIES = ("total", "sum", "mean", "average")
_ROLES = {
    **dict.fromkeys(("event", "event_id", "event_index", "event_number", "ripple", "trial"), "event"),
    **dict.fromkeys(("time", "t", "cycle_time"), "time"),
    **dict.fromkeys(("frequency", "freq", "f", "cycle_frequency", "instantaneous_frequency"), "frequency"),
}


@dataclasses.dataclass(frozen=True)
class CycleTable:
    """A row per cycle. `time_unit` is None if the header names none, and missing numbers are NaN."""

    event: list[str]
    time: np.ndarray
    frequency: np.ndarray
    time_unit: str | None


def read_table(path: Path, known: Collection[str], decimal: str | None = None) -> dict[str, np.ndarray]:
    """The columns under the first row of `known` names. Titles, comments and blank rows are skipped."""
    lines = _lines(path)
    found = _header(lines, lambda names: all(canonical(name) in known for name in names if name))
    if found is None:
        near = _header(lines, lambda names: any(canonical(name) in known for name in names), spaces=False)
        for name in filter(None, near[2] if near else ()):
            require_known(f"column in {path}:", canonical(name), known)
        raise InputError(f"{path} has no header; start it with a row of names from: {', '.join(known)}")
    start, delimiter, titles = found
    numbers, columns = _body(path, lines[start + 1 :], delimiter, [canonical(title) for title in titles])
    return _numeric(path, numbers, columns, decimal)


def read_cycles(path: Path, decimal: str | None = None) -> CycleTable | None:
    """None unless the file has a header with an event, a time and a frequency. Other columns are ignored."""

    def role(title: str) -> str:
        return _ROLES.get(canonical(text_cells.name_and_unit(title)[0]), title)

    found = _header(_lines(path, _HEAD), lambda names: {*map(role, names)} >= {*_ROLES.values()})
    if found is None:
        return None
    start, delimiter, titles = found
    header = [role(title) for title in titles]
    numbers, columns = _body(path, _lines(path)[start + 1 :], delimiter, header, lenient=True)
    cells = {
        name: ["nan" if cell.lower() in text_cells.MISSING else cell for cell in columns[name]]
        for name in ("time", "frequency")
    }
    values = _numeric(path, numbers, cells, decimal)
    for number, label, frequency in zip(numbers, columns["event"], values["frequency"], strict=True):
        if not label or frequency <= 0:
            raise InputError(
                f"{path}, line {number}: a cycle needs an event and a frequency above 0; correct it"
            )
    unit = text_cells.name_and_unit(titles[header.index("time")])[1]
    return CycleTable(
        [unicodedata.normalize("NFC", unguarded(label)) for label in columns["event"]],
        **values,
        time_unit=text_cells.time_unit_of(unit),
    )


def _lines(path: Path, limit: int | None = None) -> Lines:
    with open_text(path) as stream:
        return list(itertools.islice(text_cells.numbered(stream), limit))


def _header(
    lines: Lines, fits: Callable[[list[str]], bool], spaces: bool = True
) -> tuple[int, str, list[str]] | None:
    """The first row that `fits`: its index, its delimiter and its cells. NumPy writes it as a comment."""
    plain = ((index, line) for index, (_, line) in enumerate(lines) if not text_cells.is_comment(line))
    comments = (
        (index, line.lstrip("#%/ ")) for index, (_, line) in enumerate(lines) if text_cells.is_comment(line)
    )
    for index, line in itertools.chain(plain, comments):
        for delimiter in text_cells.DELIMITERS[: None if spaces else -1]:
            if any(titles := text_cells.split(line, delimiter)) and fits(titles):
                return index, delimiter, titles
    return None


def _body(
    path: Path, lines: Lines, delimiter: str, header: list[str], lenient: bool = False
) -> tuple[list[int], dict[str, list[str]]]:
    """The rows' line numbers, and the cells of each named column.

    A `lenient` reading passes over unnamed columns, a row of units and a spreadsheet's totals.
    """
    names = [name for name in header if name]
    if len(set(names)) < len(names):
        raise InputError(f"{path} names a column twice; keep one")
    rows = {}
    for number, line in lines:
        if text_cells.is_comment(line) or not any(cells := text_cells.split(line, delimiter, trim=False)):
            continue
        if lenient and (text_cells.is_units_row(cells) or cells[0].lower() in _SUMMARIES):
            continue
        unnamed = not lenient and any(cell and not name for name, cell in zip(header, cells, strict=False))
        if len(cells) < len(header) or any(cells[len(header) :]) or unnamed:
            raise InputError(
                f"{path}, line {number}: expected one value each for {', '.join(names)}; correct it"
            )
        rows[number] = cells
    if not rows:
        raise InputError(f"{path} has a header but no rows; add the values below it")
    return list(rows), {name: [cells[i] for cells in rows.values()] for i, name in enumerate(header) if name}


def _numeric(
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
