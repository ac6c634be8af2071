"""Tables of intervals with their labels, and the text that holds them: CSV, or Neuroscope's events."""

import collections
import dataclasses
import itertools
import re
import statistics
from pathlib import Path

import numpy as np

from jaxripple._errors import InputError
from jaxripple.io import cells as text_cells
from jaxripple.io import rows
from jaxripple.recordings.files._channels import folded

_ROLES = {
    "start": r"starts?|onsets?|begin(ning)?|beg|from|on",
    "stop": r"stops?|ends?|offsets?|finish|to|off",
    "duration": r"durations?|dur|length",
    "time": r"(peaks?|cent(er|re)s?)?",
}
_FILLER = r"(t|times?|timestamps?|(ripple|event|swr|epoch|interval)s?)*"
_NAMING = "name the columns start and stop, or give a single column of times"
_LABEL = re.compile(
    r"(?i).*(label|state|stage|type|tag|condition|categor(y|ie)|behaviou?r|class|kind)s?([\W_].*)?"
)
_NO_LABEL = re.compile(
    r"(?i)(.*[\W_])?(note|comment|remark|file|channel|id|unit|date|animal|subject|session|scorer)s?([\W_].*)?"
)
_EVENT = re.compile(r'\s*"?([+-]?[\d.,]*\d(?:[eE][+-]?\d+)?)"?(?:(?:\s*[,;|]|\s)\s*"?(.*?)"?)?[\s,;|]*')
_MARK = re.compile(
    r"(?i)(?<![a-z])(?:(start|begin(?:ning)?|onset|on)|(peak)|stop|end|offset|off)(?![a-z])( of)?"
)
_MOST_STATES = 8

Cells = dict[str, list[str]]  # by a column's title or role


@dataclasses.dataclass(frozen=True)
class IntervalTable:
    """Starts and stops (s) of shape (rows, 2), and the other columns, whose cells may hold several values."""

    times: np.ndarray
    columns: dict[str, list[tuple[str, ...]]]

    def labels(self, least: int = 2) -> list[str]:
        """Return the labels of the first column that sorts the rows into at least so many kinds."""
        for title, cells in self.columns.items():
            kinds = {frozenset(map(_folded, cell)) for cell in cells}
            if len(kinds) >= least and _holds_labels(title, cells):
                return [*{_folded(value): value for cell in cells for value in cell if value}.values()]
        return []

    def rows_with(self, label: str) -> np.ndarray | None:
        """Mark the rows that have this label, or one of those that commas part. None if one is unknown."""
        # A column of labels comes before one of remarks, and a number counts only as a label's code.
        ranked = sorted(self.columns.items(), key=lambda column: not _holds_labels(*column))
        for wanted in ({_folded(label)}, {*map(_folded, label.split(","))}):
            for title, cells in ranked:
                present = {_folded(value) for cell in cells for value in cell}
                numeric = any(map(text_cells.is_numeral, wanted)) and title != "channel"
                if wanted <= present and (not numeric or _holds_labels(title, cells)):
                    return np.array([not wanted.isdisjoint(map(_folded, cell)) for cell in cells])
        return np.ones(len(self.times), bool) if _folded(label) == "all" else None


def _folded(label: str) -> str:
    return re.sub(r"^(\d+)\.0+$", r"\1", folded(label).rstrip("."))


def _holds_labels(title: str, cells: list[tuple[str, ...]]) -> bool:
    """Tell labels from remarks, measures and the names of single rows, by the title or else by the values."""
    values = [_folded(value) for cell in cells for value in cell if value.lower() not in text_cells.MISSING]
    if all(map(text_cells.is_numeral, values)):
        return bool(_LABEL.fullmatch(title)) and all(value.lstrip("-").isdecimal() for value in values)
    if _LABEL.fullmatch(title) or _NO_LABEL.fullmatch(title):
        return bool(_LABEL.fullmatch(title))
    numbered = len({*values}) == len(cells) and len({re.sub(r"\d+", "", value) for value in values}) == 1
    return (
        not numbered and not {*values} <= {"true", "false"} and any(re.search(r"[^\W\d]", v) for v in values)
    )


def is_event_file(path: Path) -> bool:
    """Whether a file is named as Neuroscope's events are: `rat.rip.evt` or `rat.evt.rip`."""
    suffixes = [suffix.lower() for suffix in path.suffixes[-2:]]
    return ".evt" in suffixes and suffixes[-1] not in (".mat", ".nwb", ".npy", ".npz")


def role_of(title: str) -> str:
    """Say what a column holds: "start", "stop", "duration", "time" for an instant, or else ""."""
    word = re.sub(r"[\W_]", "", text_cells.name_and_unit(title)[0].lower())
    roles = (role for role, names in _ROLES.items() if re.fullmatch(f"{_FILLER}({names}){_FILLER}", word))
    role = next(roles, "")
    # A column named `event` numbers the rows.
    return role if role != "time" or re.search("^t$|time|peak|cent", word) else ""


def text_table(path: Path, decimal: str | None) -> IntervalTable:
    lines = rows.lines_of(path)
    found = _header(lines)
    if is_event_file(path) and not (found and "start" in map(role_of, found[2])):
        return _neuroscope_events(path, lines, decimal)
    if found:
        numbers, cells, seconds, others = _named_columns(path, lines, found)
    else:
        numbers, cells, seconds, others = _bare_columns(path, lines, decimal)
    for column in others.values() if len(cells) == 1 else ():
        if {"start", "stop"} <= {_marked(cell)[0] for cell in column}:
            raise InputError(
                f"{path} has starts and stops in separate rows; if they are Neuroscope's, in ms, end the "
                "file's name in .evt, and otherwise give a start and a stop in each row"
            )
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
    return IntervalTable(
        np.stack([start, stop], axis=1),
        {title: [(cell,) for cell in column] for title, column in others.items()},
    )


def _neuroscope_events(path: Path, lines: rows.Lines, decimal: str | None) -> IntervalTable:
    """Read lines of a time in ms and a description. A start and its stop are one event."""
    numbers, cells, descriptions = list[int](), list[str](), list[str]()
    for number, line in (entry for entry in lines if not text_cells.is_comment(entry[1])):
        if not (match := _EVENT.fullmatch(line)):
            if not numbers and _is_heading(line):
                continue
            raise InputError(
                f"{path}, line {number}: {line[:60]!r} is no time in ms with a description, as Neuroscope's "
                "events are; correct it, or begin it with # if it is a remark"
            )
        numbers.append(number)
        cells.append(match[1])
        descriptions.append(match[2] or "")
    times = rows.numeric(path, numbers, {"time": cells}, decimal)["time"] / 1000
    kinds: dict[str, dict[str, list[int]]] = collections.defaultdict(lambda: collections.defaultdict(list))
    for row, description in enumerate(descriptions):
        role, label = _marked(description)
        kinds[label][role].append(row)
    events = []  # the rows of the start and the stop, and the label
    for label, marks in kinds.items():
        starts, stops = marks["start"], marks["stop"]
        if not (starts and stops):
            if starts and marks["peak"]:
                raise InputError(f"{path}, line {numbers[starts[0]]}: this start has no stop; add it")
            events += [(row, row, descriptions[row]) for own in marks.values() for row in own]
            continue
        # Events may overlap only where their lines take turns. Elsewhere that means that a line is lost.
        order = [row for pair in zip(starts, stops, strict=False) for row in pair]
        steps = np.diff(times[order])
        wrong = np.flatnonzero((steps < 0) & ((np.arange(len(steps)) % 2 == 0) | (np.diff(order) < 0)))
        if len(wrong) or len(starts) != len(stops):
            row = order[wrong[0] // 2 * 2] if len(wrong) else max(starts, stops, key=len)[len(order) // 2]
            raise InputError(
                f"{path}, near line {numbers[row]}: starts and stops do not pair up; add or delete a line"
            )
        events += [(start, stop, label) for start, stop in zip(starts, stops, strict=True)]
        events += [(row, row, descriptions[row]) for row in marks[""]]
    events.sort()
    # FMAToolbox ends a description with the channel, so `Ripple 23`, `Ripple` and `23` all choose it.
    parts = [re.fullmatch(r"(.*?)\s*(\d*)", label) for *_, label in events]
    columns: dict[str, list[tuple[str, ...]]] = {
        title: [(part[group] if part else "",) for part in parts]
        for group, title in enumerate(("label", "name", "channel"))
    }
    return IntervalTable(times[np.array([event[:2] for event in events], int).reshape(-1, 2)], columns)


def _is_heading(line: str) -> bool:
    """Tell a title above the events from a damaged event, and from a header that names another unit."""
    words = re.findall(r"[^\W_]+", line) or [""]
    foreign = any(
        text_cells.is_unit(word) and text_cells.time_unit_of(word) != "ms" for word in words if word != "a"
    )
    return not (foreign or _marked(line)[0] or line[0] in "\t#" or rows.is_value(words[0]))


def _marked(description: str) -> tuple[str, str]:
    """Split `Ripple start 23` into "start" and `Ripple 23`. The role may also be "peak", "stop" or ""."""
    if not (marks := list(_MARK.finditer(description))):
        return "", description
    # In `Ripple on CA1 start`, the first is only a word.
    mark = next((mark for mark in marks if mark[0].lower() not in ("on", "off")), marks[0])
    rest = f"{description[: mark.start()].strip(' _-')} {description[mark.end() :].strip(' _-')}"
    return "start" if mark[1] else "peak" if mark[2] else "stop", " ".join(rest.split())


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
) -> tuple[list[int], Cells, dict[str, float], Cells]:
    """Return the rows' line numbers, the cells of each role, its unit in seconds, and the other columns."""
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
        return [], {role: [] for role in used}, seconds, {}
    numbers, cells = rows.body(path, below, delimiter, header, lenient=True)
    kept = {*numbers}
    split = [text_cells.split(line, delimiter, trim=False) for number, line in below if number in kept]
    others = {
        title if titles.count(title) == 1 else f"{title} {index}": [row[index] for row in split]
        for index, title in enumerate(titles)
        if not header[index]
    }
    return numbers, cells, seconds, others


def _bare_columns(
    path: Path, lines: rows.Lines, decimal: str | None
) -> tuple[list[int], Cells, dict[str, float], Cells]:
    if not (data := rows.numeric_lines(lines)):
        raise InputError(f"{path} has no rows of numbers; give a start and a stop in s on each line")
    if re.fullmatch(r"[,;\t]?0([,;\t]1)?", data[0][1]) and len(data) > 1 and "." in data[1][1]:
        lines = data = data[1:]  # pandas titles unnamed columns 0 and 1
    texts = [line for _, line in data]
    pairs = decimal is None and _are_whole_pairs(texts)
    delimiter = "," if pairs else rows.delimiter_of(path, texts, [], decimal)
    width = statistics.mode(len(text_cells.split(line, delimiter)) for line in texts)
    numbers, every = rows.body(path, data, delimiter, [f"column {i + 1}" for i in range(width)], lenient=True)
    others = {title: cells for title, cells in every.items() if not any(map(text_cells.is_numeral, cells))}
    if not (columns := [cells for title, cells in every.items() if title not in others]):
        raise InputError(f"{path} has no column of numbers; give a start and a stop in s on each line")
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
    # Sleep scorers write a state's code after its times.
    if len(columns) > 2 and len({*columns[2]}) <= _MOST_STATES:
        others["state"] = columns[2]
    return numbers, dict(zip(("start", "stop"), columns, strict=False)), {"start": unit, "stop": unit}, others


def _are_whole_pairs(lines: list[str]) -> bool:
    """Tell whether lines such as `10,20` and `35,50` are pairs of whole numbers.

    If they were single times with a decimal comma, they would not rise across the comma.
    """
    if not all(re.fullmatch(r"\d+,[1-9]\d*", line.strip()) for line in lines):
        return False
    values = [int(cell) for line in lines for cell in line.split(",")]
    return all(earlier <= later for earlier, later in itertools.pairwise(values))
