"""Tables whose columns go by name: the points of a sweep, a drive, and cycles measured elsewhere."""

import dataclasses
import unicodedata
import warnings
from collections.abc import Collection
from pathlib import Path

import numpy as np

from jaxripple._errors import InputError, require_known
from jaxripple.io import cells as text_cells
from jaxripple.io import rows
from jaxripple.io.config import canonical
from jaxripple.io.text import is_in_code_page, unescape_formula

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
    """Read the columns under a header of `known` names. Titles, comments and blank rows are skipped.

    Args:
        path: A text table, however saved.
        known: The names of the columns that hold numbers.
        decimal: "point" or "comma", for a file that leaves it in doubt.

    Returns:
        An array of shape (rows,) per column, by its canonical name. It holds floats for a known name, and
        str for a column of notes under any other name. Numbers under an unknown name are refused, since
        the name could be misspelt.
    """
    lines = rows.lines_of(path)
    start, delimiter, titles = _header_of_points(path, lines, known)
    header = [canonical(unescape_formula(title)) for title in titles]
    notes = [name for name in header if name and name not in known]
    numbers, columns = rows.body(path, lines[start + 1 :], delimiter, header, optional=notes)
    for name in notes:
        # Notes may hold a number here and there, and a misspelt parameter a slip or a unit.
        filled = [cell for cell in columns[name] if cell.lower() not in text_cells.MISSING]
        if filled and 2 * sum(map(_is_quantity, filled)) > len(filled):
            require_known(f"column in {path}:", name, known)
    if not all(cell.isascii() for name in notes for cell in columns[name]) and is_in_code_page(path):
        message = (
            f"{path} is not UTF-8, so its notes were read as Western text; save it as UTF-8 if they are not"
        )
        warnings.warn(message, stacklevel=2)
    values = rows.numeric(path, numbers, {name: columns[name] for name in columns if name in known}, decimal)
    return {
        name: values[name] if name in known else np.array([_label(cell) for cell in cells], dtype=str)
        for name, cells in columns.items()
    }


def read_drive(path: Path) -> tuple[np.ndarray, np.ndarray]:
    """Read a drive from a table with the columns `time` and `drive`, or with two columns and no header.

    Args:
        path: A text table, however saved. Times are in ms, unless their title names another unit.

    Returns:
        The strictly rising times (ms), and the finite values of the drive as written, each of shape (rows,).
    """

    def role(title: str) -> str:
        name = canonical(text_cells.name_and_unit(title)[0])
        return {"time": "time", "t": "time", "drive": "drive"}.get(name, "")

    lines, milliseconds = rows.lines_of(path := Path(path)), 1.0
    if found := rows.find_header(lines, lambda titles: {*map(role, titles)} >= {"time", "drive"}):
        start, delimiter, titles = found
        header = [role(title) for title in titles]
        title = rows.with_units(titles, lines[start + 1 :], delimiter)[header.index("time")]
        milliseconds = 1000 * rows.seconds_per(path, title, default=1e-3)
        numbers, columns = rows.body(path, lines[start + 1 :], delimiter, header, lenient=True)
    else:
        numbers, columns = _bare_drive(path, lines)
    try:
        values = rows.numeric(path, numbers, columns, None)
    except InputError as error:  # no flag gives the decimal mark of a drive
        advice = "write the numbers with a decimal point and without commas"
        raise InputError(str(error).replace(text_cells.DECIMAL_ADVICE, advice)) from None
    rows.require_finite(path, numbers, values)
    time = values["time"]
    for row in np.flatnonzero(np.diff(time) <= 0)[:1] + 1:
        raise InputError(
            f"{path}, line {numbers[row]}: time = {time[row]:g} does not come after {time[row - 1]:g}; "
            "give each time once, in rising order"
        )
    if len(time) < 2:
        raise InputError(f"{path}, line {numbers[0]} is the only row; give the drive at two times or more")
    return time * milliseconds, values["drive"]


def read_cycles(path: Path, decimal: str | None = None) -> CycleTable | None:
    """Read a table of measured cycles, or return None if the file is not one.

    Its header must name an event, a time and a frequency. Other columns are ignored.
    """

    def role(title: str) -> str:
        return _ROLES.get(canonical(text_cells.name_and_unit(title)[0]), title)

    found = rows.find_header(
        rows.lines_of(path, rows.HEAD), lambda names: {*map(role, names)} >= {*_ROLES.values()}
    )
    if found is None:
        return None
    start, delimiter, titles = found
    header = [role(title) for title in titles]
    numbers, columns = rows.body(path, rows.lines_of(path)[start + 1 :], delimiter, header, lenient=True)
    cells = {
        name: ["nan" if cell.lower() in text_cells.MISSING else cell for cell in columns[name]]
        for name in ("time", "frequency")
    }
    values = rows.numeric(path, numbers, cells, decimal)
    for number, label, frequency in zip(numbers, columns["event"], values["frequency"], strict=True):
        if not label or frequency <= 0:
            raise InputError(
                f"{path}, line {number}: a cycle needs an event and a frequency above 0; correct it"
            )
    unit = text_cells.name_and_unit(titles[header.index("time")])[1]
    return CycleTable(
        [_label(label) for label in columns["event"]],
        **values,
        time_unit=text_cells.time_unit_of(unit),
    )


def _header_of_points(path: Path, lines: rows.Lines, known: Collection[str]) -> rows.Header:
    """Find the row with the most known names. A title may mention some, but is not as wide as the table."""
    headers = []
    for index, delimiter, titles in rows.possible_headers(lines[: rows.HEAD]):
        if count := sum(canonical(title) in known for title in titles):
            below = (line for _, line in lines[index + 1 :] if not text_cells.is_comment(line))
            cells = text_cells.split(next(below, ""), delimiter)
            numbers = sum(map(text_cells.is_numeral, cells))
            pure = count == sum(map(bool, titles))
            if pure or delimiter != " " or (numbers and len(cells) == len(titles)):
                plain = not text_cells.is_comment(lines[index][1])
                headers.append(((numbers > 0, plain, count, pure), (index, delimiter, titles)))
    if headers:
        return max(headers, key=lambda header: header[0])[1]
    raise InputError(f"{path} has no header; start it with a row of names from: {', '.join(known)}")


def _bare_drive(path: Path, lines: rows.Lines) -> tuple[list[int], dict[str, list[str]]]:
    wanted = "give it the two columns time (in ms) and drive, under these names or without a header"
    if not (data := rows.numeric_lines(lines)):
        raise InputError(f"{path} has no rows of numbers; {wanted}")
    texts = [line for _, line in data]
    # There must be two columns, so a lone comma parts them.
    delimiter = rows.delimiter_of(path, texts, [], "point")
    if delimiter == ";" and ";" not in texts[0]:
        delimiter = ","
    numbers, columns = rows.bare_columns(path, data, delimiter)
    if len(columns) != 2:
        raise InputError(f"{path}, line {numbers[0]}: the number of columns is {len(columns)}; {wanted}")
    if titles := rows.titles_above(path, lines, data, delimiter):
        raise InputError(f"{path} has the columns {', '.join(titles)}; {wanted}")
    return numbers, dict(zip(("time", "drive"), columns, strict=True))


def _is_quantity(cell: str) -> bool:
    number, _, unit = cell.partition(" ")
    return text_cells.is_numeral(cell) or (text_cells.is_numeral(number) and text_cells.is_unit(unit))


def _label(cell: str) -> str:
    return unicodedata.normalize("NFC", unescape_formula(cell))
