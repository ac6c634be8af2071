"""The table of a study, as a person keeps it in a spreadsheet."""

import dataclasses
import difflib
import os
import re
import unicodedata
from collections.abc import Iterator
from pathlib import Path

from jaxripple._errors import InputError, require_seed
from jaxripple.io import cells as text_cells
from jaxripple.io import rows as text_rows
from jaxripple.io.config import ANALYZE_KEYS, Plain, canonical, read_config
from jaxripple.io.text import is_in_code_page, unescape_formula

_NEEDED = ("file", "subject", "condition")
_FORMS: dict[str, Plain] = ANALYZE_KEYS | {"seed": (int, float), "config": (str, list)}
FILE_OPTIONS = tuple(name for name, form in ANALYZE_KEYS.items() if form == (str, list))
"""The options of `analyze` whose values are files."""

# Such a title stands in only where the table has no column of the proper name.
_OTHER_TITLES = {
    "file": ("files", "filename", "file_name", "file_path", "path", "recording"),
    "subject": ("subjects", "subject_id", "animal", "animal_id", "mouse", "rat"),
    "condition": ("conditions", "group", "treatment"),
    "rate": ("fs", "sampling_rate", "sample_rate"),
}
_UNITS = {
    **dict.fromkeys(("rate", "band", "mains", "prefilter", "prefilter_notch"), "Hz"),
    **dict.fromkeys(("max_duration", "min_distance", "pad_ms"), "ms"),
    **dict.fromkeys(("threshold", "edge"), "SD"),
}
_SWITCHES = {
    **dict.fromkeys(("yes", "y", "true", "1", "1.0", "x", "on", "wahr", "vrai"), True),
    **dict.fromkeys(("no", "n", "false", "0", "0.0", "off", "falsch", "faux"), False),
}
_TOTALS = ("total", "sum", "count")
_WORKBOOKS = (".xlsx", ".xlsm", ".xls", ".ods", ".numbers")
# What picks a part of a file. Two rows that agree in all of these hold the same events.
_PART = ("channel", "events", "include", "exclude")


@dataclasses.dataclass(frozen=True)
class Row:
    """One recording, or one labelled epoch of a recording.

    Attributes:
        line: Its line in the table.
        file: The cell as it was written.
        path: Where that file is.
        subject: The animal or the slice, which is the unit of the statistics.
        condition: The treatment or the group.
        options: The keywords of `analyze`, with the whole paths of any files.
        remarks: The cells of the columns that mean nothing to a study, by their titles.
    """

    line: int
    file: str
    path: Path
    subject: str
    condition: str
    options: dict[str, Plain]
    remarks: dict[str, str]


def read_rows(table: Path) -> tuple[list[Row], list[str]]:
    """Return the rows of a study's table, and notes on what in it was passed over."""
    if table.suffix.lower() in _WORKBOOKS:
        raise InputError(f"{table} is a workbook; save its sheet as CSV, and name that file")
    lines = text_rows.lines_of(table)
    start, delimiter, titles = _header(table, lines)
    below = lines[start + 1 :]
    names = _names(table, text_rows.with_units(titles, below, delimiter))
    numbers, columns = text_rows.body(table, below, delimiter, names, optional=names[1:])
    style = text_cells.Numbers.of(
        (
            part
            for name in columns.keys() & {*_UNITS, "noise_level", "prefilter_quality"}
            for cell in columns[name]
            for part in cell.split(":")
        ),
        None,
    )
    others = [name for name in names if name not in (*_NEEDED, *_FORMS) and any(columns[name])]
    rows = []
    for index, line in enumerate(numbers):
        cells = {name: unescape_formula(column[index]) for name, column in columns.items()}
        if not _is_about_the_table(list(cells.values()), titles):
            rows.append(_row(table, line, cells, others, style))
    if not rows:
        raise InputError(f"{table} has a header but no rows; add the recordings below it")
    _require_distinct(table, rows)

    notes = [f"These columns are no flags of analyze, and are only copied: {', '.join(others)}."] * bool(
        others
    )
    for line, text in below:
        if text_cells.is_comment(text) and len(text_cells.split(text, delimiter)) >= len(_NEEDED):
            notes.append(f"Line {line} of the table begins like a comment, and was left out.")
    subjects = {row.subject for row in rows}
    if padded := sorted(name for name in subjects if name.startswith("0") and name.lstrip("0") in subjects):
        notes.append(f"Names are text, so {padded[0]} and {padded[0].lstrip('0')} count as two subjects.")
    if is_in_code_page(table):
        notes.append(f"{table} is not UTF-8, so it was read as Western text; save it as UTF-8 if it is not.")
    return rows, notes


def _header(table: Path, lines: text_rows.Lines) -> text_rows.Header:
    """Find the header. A title above it may mention the three columns, but only between other words."""
    headers = [
        header
        for header in text_rows.possible_headers(lines[: text_rows.HEAD])
        if {*_meanings(header[2])} >= {*_NEEDED}
    ]
    if not headers:
        raise InputError(
            f"{table} has no header with the columns file, subject and condition; start it with those names"
        )
    return min(headers, key=lambda header: (text_cells.is_comment(lines[header[0]][1]), header[1] == " "))


def _meanings(titles: list[str]) -> list[str]:
    """Return the column or the flag that each title names, and nothing for any other title."""
    meanings = []
    for title in titles:
        title = unicodedata.normalize("NFKC", unescape_formula(title)).strip("-:* ")
        whole, bare = canonical(title), canonical(_name_and_unit(title)[0])
        meanings.append(whole if whole in _FORMS else "pad_ms" if bare == "pad" else bare)
    for name, others in _OTHER_TITLES.items():
        if name not in meanings and len(found := [each for each in meanings if each in others]) == 1:
            meanings[meanings.index(found[0])] = name
    return [each if each in (*_NEEDED, *_FORMS) else "" for each in meanings]


def _name_and_unit(title: str) -> tuple[str, str]:
    return text_cells.name_and_unit(re.sub(r"(?i)[ _](khz|sd)$", r" (\1)", title))


def _names(table: Path, titles: list[str]) -> list[str]:
    """Name every column. A flag with a slip in its title is refused, since it would have no effect."""
    names: list[str] = []
    for index, (title, name) in enumerate(zip(titles, _meanings(titles), strict=True), 1):
        bare, unit = _name_and_unit(title)
        if name in _UNITS and (text_cells.time_unit_of(unit) or unit.lower()) not in (
            "",
            _UNITS[name].lower(),
        ):
            raise InputError(f"{table}: the column {title!r} must be in {_UNITS[name]}; convert it")
        # Short words, such as speed and type, are near to a flag by chance.
        near = difflib.get_close_matches(canonical(bare), _FORMS, 1, 0.85) if len(bare) > 5 else []
        if near and not name:
            raise InputError(
                f"{table}: the column {title!r} is nearly the flag {near[0]}; correct it, or rename it"
            )
        other = re.sub(r"\W+", "_", title).strip("_") or f"column_{index}"
        names.append(name or (f"{other}_{index}" if other in (*names, *_NEEDED, *_FORMS) else other))
    return names


def _is_about_the_table(cells: list[str], titles: list[str]) -> bool:
    """Tell whether a row holds units, totals, or the header once more."""
    filled = [cell for cell in cells if cell]
    is_total = filled[0].lower().rstrip(":") in _TOTALS and all(map(text_cells.is_numeral, filled[1:]))
    return is_total or text_cells.is_units_row(cells) or cells == titles


def _row(table: Path, line: int, cells: dict[str, str], others: list[str], style: text_cells.Numbers) -> Row:
    where, folder = f"{table}, line {line}", table.absolute().parent
    for name in _NEEDED:
        if not cells[name] or text_cells.SPREADSHEET_ERROR.fullmatch(cells[name]) or cells[name] == "#N/A":
            raise InputError(
                f"{where} has no {name}; fill it in, or begin the line with '# ' to leave it out"
            )
    options = {
        name: _value(name, cell, f"{where}: {name}", folder, style)
        for name, cell in cells.items()
        if name in _FORMS and cell.lower() not in (*text_cells.MISSING, "-")
    }
    if "config" in options:
        configured = read_config(Path(options.pop("config")))
        options = configured.get("analyze", {}) | {"seed": configured.get("seed")} | options
    if options.get("seed") is not None:
        options["seed"] = require_seed(options["seed"])
    subject, condition = (" ".join(unicodedata.normalize("NFC", cells[name]).split()) for name in _NEEDED[1:])
    return Row(
        line,
        cells["file"],
        Path(_located(folder, cells["file"])),
        subject,
        condition,
        {name: value for name, value in options.items() if value is not None},
        {name: cells[name] for name in others},
    )


def _value(name: str, cell: str, where: str, folder: Path, style: text_cells.Numbers) -> Plain:
    """Turn a cell into the value that the flag of this name would give."""

    def number(text: str) -> float:
        try:
            value = style.read(text.strip(), where)
        except InputError as error:  # --decimal is about the recordings
            advice = "write it without a thousands separator, and with a decimal point"
            raise InputError(str(error).replace(text_cells.DECIMAL_ADVICE, advice)) from None
        return int(value) if value.is_integer() else value

    form = _FORMS[name]
    if name == "rate" and re.fullmatch(r"[1-9]\d?[.,]\d{3}", cell):  # no ripple is sampled at 1.25 Hz
        return int(re.sub("[.,]", "", cell))
    if form is bool:
        if cell.lower() not in _SWITCHES:
            raise InputError(f"{where} = {cell!r}; write yes or no")
        return _SWITCHES[cell.lower()]
    if isinstance(form, list):
        return [number(part) for part in re.split(r"[:;\N{EN DASH}]|(?<=[\d ])-", cell)]
    if form == (str, list):
        if cell.lower() in _SWITCHES or text_cells.is_numeral(cell):
            raise InputError(
                f"{where} = {cell!r}, but this flag takes a file; name one, or rename the column"
            )
        return _located(folder, cell)
    if form == (int, float) or (name == "mains" and text_cells.is_numeral(cell)):
        return number(cell)
    # A column of indices that has gaps is often saved as decimals.
    return cell.lower() if form is str else re.sub(r"^(\d+)[.,]0+$", r"\1", cell)


def _located(folder: Path, cell: str) -> str:
    """Return the whole path of a file, which may have been typed on Windows and may end in `:LABEL`."""
    spellings = [cell, cell.replace("\\", "/")]
    spellings += [unicodedata.normalize(form, spellings[1]) for form in ("NFC", "NFD")]
    paths = [str(folder / os.path.expanduser(spelling)) for spelling in spellings]  # noqa: PTH111
    return next((path for path in paths if any(files_named(path))), paths[0])


def files_named(text: str) -> Iterator[Path]:
    """Yield the files that exist among those that `FILE` or `FILE:LABEL` can mean."""
    ends = [len(text), *(colon.start() for colon in re.finditer(":", text) if colon.start() > 1)]
    # Unlike `Path.exists`, this answers for a name that is too long or may not be looked up.
    return (Path(text[:end]) for end in ends if os.path.exists(text[:end]))  # noqa: PTH110


def folded(name: str) -> str:
    """Drop from a name what people vary without meaning another one, such as its letter case."""
    name = re.sub(r"\x1b\[[\d;]*m|\s", "", unicodedata.normalize("NFKC", name)).casefold()
    return re.sub(r"(?<=\d)[.,]0+$|[.,;]+$", "", name)


def _require_distinct(table: Path, rows: list[Row]) -> None:
    """Raise if one name is spelt in two ways, or if the same events stand in two rows."""
    spelt: dict[tuple[str, str], tuple[str, int]] = {}
    parts: dict[str, int] = {}
    for row in rows:
        for kind, name in (("subject", row.subject), ("condition", row.condition)):
            first, line = spelt.setdefault((kind, folded(name)), (name, row.line))
            if first != name:
                raise InputError(
                    f"{table}: the {kind} is {first!r} in line {line} and {name!r} in line {row.line}; "
                    "spell it in one way, or give the two names that differ more"
                )
        file = row.path.resolve() if any(files_named(str(row.path))) else row.path
        part = repr([file, *(row.options.get(name) for name in _PART)])
        if (line := parts.setdefault(part, row.line)) != row.line:
            raise InputError(
                f"{table}: lines {line} and {row.line} name the same recording, whose events would count "
                "twice; delete one, or tell them apart in a column include or channel"
            )
