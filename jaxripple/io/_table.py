"""Tables of numbers as people and spreadsheets save them."""

import csv
import re
from collections.abc import Collection
from pathlib import Path

import numpy as np

from jaxripple._errors import InputError, require_known
from jaxripple.io._config import canonical
from jaxripple.io._text import read_text

_DELIMITERS = ("\t", ";", ",", "|", " ")
_COMMENT = re.compile(r"\s*#+(\s|$)")  # a spreadsheet's #DIV/0! must not take its row with it
_MAY_BE_THOUSANDS = re.compile(r"[+-]?[1-9]\d{0,2},\d{3}")


def read_table(path: Path, known: Collection[str]) -> dict[str, np.ndarray]:
    """The columns under the first row of `known` names. Titles, comments and blank rows are skipped."""
    lines = [
        (number, line)
        for number, line in enumerate(read_text(path).split("\n"), start=1)
        if line.strip(' \t,;|"\x1a') and not _COMMENT.match(line)
    ]
    start, delimiter, header = _header(path, [line for _, line in lines], known)
    rows = [(number, _cells(line, delimiter)) for number, line in lines[start + 1 :]]
    if not rows:
        raise InputError(f"{path} has a header but no rows; add one per point")
    for number, cells in rows:
        if len(cells) != len(header) or any(
            cell and not name for name, cell in zip(header, cells, strict=True)
        ):
            names = ", ".join(filter(None, header))
            raise InputError(f"{path}, line {number}: expected one value each for {names}; correct it")
    body = [cell for _, cells in rows for cell in cells]
    decimal_comma = any("," in cell and not _MAY_BE_THOUSANDS.fullmatch(cell) for cell in body)
    return {
        name: np.array(
            [
                _number(cells[column], decimal_comma, f"{path}, line {number}: {name}")
                for number, cells in rows
            ]
        )
        for column, name in enumerate(header)
        if name
    }


def _cells(line: str, delimiter: str) -> list[str]:
    cells = [cell.strip() for cell in next(csv.reader([line], delimiter=delimiter, skipinitialspace=True))]
    while cells and not cells[-1]:
        cells.pop()
    return cells


def _header(path: Path, lines: list[str], known: Collection[str]) -> tuple[int, str, list[str]]:
    near_miss: list[str] = []
    for index, line in enumerate(lines):
        for delimiter in _DELIMITERS:
            names = [canonical(cell) for cell in _cells(line, delimiter)]
            given = [name for name in names if name]
            if all(name in known for name in given):
                if len(set(given)) < len(given):
                    raise InputError(f"{path} names a column twice; keep one")
                return index, delimiter, names
            if delimiter != " " and any(name in known for name in given):
                near_miss = near_miss or given
    for name in near_miss:
        require_known(f"column in {path}:", name, known)
    raise InputError(f"{path} has no header; start it with a row of names from: {', '.join(known)}")


def _number(cell: str, decimal_comma: bool, where: str) -> float:
    if "," in cell and not decimal_comma:
        raise InputError(
            f"{where} = {cell!r} could have a decimal or a thousands comma; write it without a comma"
        )
    if "." in cell and decimal_comma:
        raise InputError(
            f"{where} = {cell!r} has a point where other values have a decimal comma; use one of the two"
        )
    try:
        return float(cell.replace(",", ".").replace("\N{MINUS SIGN}", "-"))
    except ValueError:
        raise InputError(f"{where} = {cell!r} is not a number; write it like 1.5, without a unit") from None
