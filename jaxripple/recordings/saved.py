"""Exporting the events of an analysis, and reading a saved analysis back."""

import dataclasses
import json
import math
import warnings
from pathlib import Path
from typing import Any

import numpy as np

from jaxripple._errors import InputError
from jaxripple.io.results import FORMAT_VERSION
from jaxripple.io.table import read_cycles
from jaxripple.io.text import read_text
from jaxripple.recordings._pooling import group, pad
from jaxripple.recordings.files import is_event_file, write_intervals
from jaxripple.recordings.result import ARRAYS, Analysis

_LISTS = ("notes", "hums_hz", "channels", "files")
_NEEDED = ("events", "mean_frequency_hz", "ifa_slope_hz_per_ms", "ifa_slope_ci95")


def write_events(analysis: Analysis, file: str | Path) -> None:
    """Write the events of one continuous recording to a new NWB or Neuroscope file.

    Args:
        analysis: What `analyze` returned. Each event becomes a row that lasts from its first cycle to its
            last, in s on the recording's clock, with the other columns of `event_table` beside it.
        file: The file to create. An existing one is never overwritten. A name such as `rat.rip.evt` gives
            Neuroscope's start, peak and stop in ms, and any other the NWB interval table `ripples`.
    """
    if analysis.overview is None or analysis.overview.in_rows:
        raise InputError(
            "only the events of one continuous recording share a clock, as those of one file must; "
            "analyse one such recording at a time"
        )
    if is_event_file(Path(file)) and analysis.first_sample_s:
        warnings.warn(
            f"the times in {file} are on the recording's clock, whose first sample is at "
            f"{analysis.first_sample_s:.12g} s; Neuroscope itself would show that sample at 0",
            stacklevel=2,
        )
    table = analysis.event_table
    stops = {"stop_s": table["start_s"] + table["duration_ms"] / 1000}
    write_intervals(file, table | stops, channel=analysis.name, rate_hz=analysis.rate_hz)


def saved_result(path: Path) -> Path | None:
    """Return the JSON file of an earlier `analyze` if `path` is that file or its folder, and else None."""
    if path.is_dir():
        return path / "result.json" if (path / "result.json").exists() else None
    return path if path.suffix.lower() == ".json" else None


def load(file: Path) -> Analysis:
    """Read the saved measures, and the cycles too if their table lies beside them."""
    try:
        saved = json.loads(read_text(file))
    except json.JSONDecodeError as error:
        raise InputError(f"{file} is truncated or not valid JSON ({error}); run analyze again") from None
    if not isinstance(saved, dict) or not all(name in saved for name in _NEEDED):
        raise InputError(
            f"{file} is no result of `jaxripple analyze`, which has {', '.join(_NEEDED)}; give one"
        )
    if saved.get("format_version", 1) not in range(1, FORMAT_VERSION + 1):
        raise InputError(f"{file} has format version {saved['format_version']}; upgrade jaxripple")
    fields: dict[str, Any] = {"cycles": 0}
    for field in dataclasses.fields(Analysis):
        if field.name in saved and field.name not in ARRAYS:
            fields[field.name] = _restored(file, field, saved[field.name])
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
        return number(value) if field.type is float else tuple(value) if field.name in _LISTS else value
    except (TypeError, ValueError):
        raise InputError(
            f"{file}: {field.name} = {value!r} is not what analyze writes; run it again"
        ) from None
