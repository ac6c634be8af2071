"""Intervals of time in a text table."""

import itertools
import re
from pathlib import Path

import numpy as np

from jaxripple._errors import InputError
from jaxripple.io import cells as text_cells
from jaxripple.io import rows

_ROLES = {
    "start": r"starts?|onsets?|begin(ning)?|beg|from|on",
    "stop": r"stops?|ends?|offsets?|finish|to|off",
    "duration": r"durations?|dur|length",
    "time": r"(peaks?|cent(er|re)s?)?",
}
_FILLER = r"(t|times?|timestamps?|(ripple|event|swr|epoch|interval)s?)*"
_NAMING = "name the columns start and stop, or give a single column of times"


def role_of(title: str) -> str:
    """Say what a column holds: "start", "stop", "duration", "time" for an instant, or else ""."""
    word = re.sub(r"[\W_]", "", text_cells.name_and_unit(title)[0].lower())
    roles = (role for role, names in _ROLES.items() if re.fullmatch(f"{_FILLER}({names}){_FILLER}", word))
    role = next(roles, "")
    # A column named `event` numbers the rows.
    return role if role != "time" or re.search("^t$|time|peak|cent", word) else ""


def text_intervals(path: Path, decimal: str | None) -> np.ndarray:
    """Read the starts and stops (s) from a text table, shape (intervals, 2)."""
    lines = rows.lines_of(path)
    if found := _header(lines):
        numbers, cells, seconds = _named_columns(path, lines, found)
    else:
        numbers, cells, seconds = _bare_columns(path, lines, decimal)
    values = rows.numeric(path, numbers, cells, decimal)
    rows.require_finite(path, numbers, values)
    times = {role: column * seconds[role] for role, column in values.items()}
    start = times["start"] if "start" in times else times["time"]
    stop = times["stop"] if "stop" in times else start + times.get("duration", 0.0)
    for row in np.flatnonzero(stop < start)[:1]:
        raise InputError(
            f"{path}, line {numbers[row]}: the interval stops at {stop[row]:g} s, before its start at "
            f"{start[row]:g} s; correct it, or name the columns, such as start and duration"
        )
    return np.stack([start, stop], axis=1)


def _header(lines: rows.Lines) -> rows.Header | None:
    """Find the row that names the most of the needed columns, and is as wide as the rows below it."""
    headers = []
    for index, delimiter, titles in rows.possible_headers(lines[: rows.HEAD]):
        roles = {*map(role_of, titles)}
        if not roles & {"start", "time"} or any(map(text_cells.is_numeral, titles)):
            continue
        data = rows.numeric_lines(lines[index + 1 :])
        width = len(text_cells.split(data[0][1], delimiter)) if data else len(titles)
        # A remark after the rows, such as `# times`, is no header.
        last = not data and text_cells.is_comment(lines[index][1]) and rows.numeric_lines(lines[:index])
        if not last and (delimiter != " " or width == len(titles)):
            headers.append(((len(roles - {""}), width == len(titles), index), (index, delimiter, titles)))
    return max(headers, key=lambda header: header[0])[1] if headers else None


def _named_columns(
    path: Path, lines: rows.Lines, found: rows.Header
) -> tuple[list[int], dict[str, list[str]], dict[str, float]]:
    """Return the rows' line numbers, the cells of each role, and each role's unit in seconds."""
    index, delimiter, titles = found
    below = [(number, line) for number, line in lines[index + 1 :] if not text_cells.is_comment(line)]
    titles = rows.with_units(titles, below, delimiter)
    roles = [role_of(title) for title in titles]
    if "stop" in roles and "start" not in roles:
        if roles.count("time") != 1 or re.search("peak|cent", titles[roles.index("time")].lower()):
            raise InputError(f"{path} has a column of stops but none of starts; {_NAMING}")
        roles[roles.index("time")] = "start"
    choices = (("start", "stop"), ("start", "duration"), ("start",), ("time",))
    used = next(choice for choice in choices if {*choice} <= {*roles})
    for title in titles if len(used) == 1 else ():
        if re.search(r"(?i:(\b|_)(stop|end|duration))|[a-z](Stop|End)", title):
            raise InputError(f"{path}: the column {title!r} may hold the stops, but not as times; {_NAMING}")
    header = [role if role in used else "" for role in roles]
    for role in used:
        if len(twice := [title for title, own in zip(titles, header, strict=True) if own == role]) > 1:
            # Of `peak_time` and `peak`, the second is an amplitude.
            timed = [title for title in twice if "time" in title.lower()]
            if len(timed) != 1:
                raise InputError(f"{path}: each of {', '.join(twice)} could be the {role}; keep one of them")
            header = [
                "" if title in twice and title != timed[0] else own
                for title, own in zip(titles, header, strict=True)
            ]
    named = {role: titles[header.index(role)] for role in used}
    first = rows.seconds_per(path, named[used[0]], default=1.0)
    seconds = {role: rows.seconds_per(path, title, default=first) for role, title in named.items()}
    if not below:
        return [], {role: [] for role in used}, seconds
    return *rows.body(path, below, delimiter, header, lenient=True), seconds


def _bare_columns(
    path: Path, lines: rows.Lines, decimal: str | None
) -> tuple[list[int], dict[str, list[str]], dict[str, float]]:
    if not (data := rows.numeric_lines(lines)):
        raise InputError(f"{path} has no rows of numbers; give a start and a stop in s on each line")
    if re.fullmatch(r"[,;\t]?0([,;\t]1)?", data[0][1]) and len(data) > 1 and "." in data[1][1]:
        lines = data = data[1:]  # pandas titles unnamed columns 0 and 1
    texts = [line for _, line in data]
    pairs = decimal is None and _are_whole_pairs(texts)
    delimiter = "," if pairs else rows.delimiter_of(path, texts, [], decimal)
    numbers, columns = rows.bare_columns(path, data, delimiter)
    titles = rows.titles_above(path, lines, data, delimiter)
    if titles and (len(titles) > 1 or re.search("sample|index|idx|frame", titles[0].lower())):
        raise InputError(f"{path} has the columns {', '.join(titles)}; {_NAMING}, in s")
    counts = [[str(first + row) for row in range(len(numbers))] for first in (0, 1)]
    if len(columns) > 1 and columns[0] in counts and (len(columns) > 2 or len(numbers) > 2):
        if len(columns) == 2:
            raise InputError(f"the first column of {path} could number the rows or hold starts; {_NAMING}")
        columns = columns[1:]
    if len(columns) > 2:
        values = rows.numeric(path, numbers, {"column 2": columns[1], "column 3": columns[2]}, decimal)
        if (values["column 3"] >= values["column 2"]).all():
            raise InputError(f"the stops in {path} could be its second or its third column; {_NAMING}")
    unit = rows.seconds_per(path, titles[0], default=1.0) if titles else 1.0
    return numbers, dict(zip(("start", "stop"), columns, strict=False)), {"start": unit, "stop": unit}


def _are_whole_pairs(lines: list[str]) -> bool:
    """Tell whether lines such as `10,20` and `35,50` are pairs of whole numbers.

    If they were single times with a decimal comma, they would not rise across the comma.
    """
    if not all(re.fullmatch(r"\d+,[1-9]\d*", line.strip()) for line in lines):
        return False
    values = [int(cell) for line in lines for cell in line.split(",")]
    return all(earlier <= later for earlier, later in itertools.pairwise(values))
