"""The result of `analyze` in files, and back."""

import dataclasses
import json
import math
from pathlib import Path
from typing import Any

import numpy as np

from jaxripple._errors import InputError
from jaxripple.io.results import FORMAT_VERSION, ResultFolder
from jaxripple.io.table import read_cycles
from jaxripple.io.text import read_text
from jaxripple.recordings.detection import Analysis, group, pad

_ARRAYS = ("event_table", "event_cycles", "examples")
_NEEDED = ("events", "mean_frequency_hz", "ifa_slope_hz_per_ms", "ifa_slope_ci95")


def summary_of(analysis: Analysis) -> dict[str, Any]:
    return {name: value for name, value in vars(analysis).items() if name not in _ARRAYS}


def write_tables(folder: ResultFolder, analysis: Analysis) -> None:
    table, cycles = analysis.event_table, analysis.event_cycles
    counted = np.asarray(cycles.weight) > 0
    channel = {"channel": np.full(analysis.events, analysis.name)} if analysis.name else {}
    folder.write_table("events.csv", table | channel)
    folder.write_table(
        "cycles.csv",
        {
            "event": np.repeat(table["event"], table["cycles"]),
            "time_ms": np.asarray(cycles.time)[counted],
            "frequency_hz": np.asarray(cycles.frequency)[counted],
        },
    )


def saved_result(path: Path) -> Path | None:
    """The JSON of an earlier `analyze`, if `path` is that or its folder."""
    if path.is_dir():
        return path / "result.json" if (path / "result.json").exists() else None
    return path if path.suffix.lower() == ".json" else None


def load(file: Path) -> Analysis:
    """The saved measures, with the cycles if their table lies beside them."""
    try:
        saved = json.loads(read_text(file))
    except json.JSONDecodeError as error:
        raise InputError(f"{file} is truncated or not valid JSON ({error}); run analyze again") from None
    if not isinstance(saved, dict) or not all(name in saved for name in _NEEDED):
        raise InputError(
            f"{file} is no result of `jaxripple analyze`, which has {', '.join(_NEEDED)}; give one"
        )
    fields: dict[str, Any] = {"cycles": 0}
    for field in dataclasses.fields(Analysis):
        if field.name in saved and field.name not in _ARRAYS:
            fields[field.name] = _restored(file, field, saved[field.name])
    if saved.get("format_version", FORMAT_VERSION) != FORMAT_VERSION:
        raise InputError(f"{file} has format version {saved['format_version']}; upgrade jaxripple")
    beside = file.with_name("cycles.csv")
    table = (
        read_cycles(beside) if file.name == "result.json" and fields["events"] and beside.exists() else None
    )
    labels, cycles = group(table.event, table.time, table.frequency) if table else ([], [])
    return Analysis(**fields, event_table={"event": np.array(labels)}, event_cycles=pad(cycles))


def _restored(file: Path, field: dataclasses.Field, value: Any) -> Any:
    def number(value: Any) -> float:
        return math.nan if value is None else float(value)

    try:
        if field.name.endswith("_ci95"):
            low, high = value or (None, None)
            return number(low), number(high)
        return number(value) if field.type is float else tuple(value) if field.name == "notes" else value
    except (TypeError, ValueError):
        raise InputError(
            f"{file}: {field.name} = {value!r} is not what analyze writes; run it again"
        ) from None
