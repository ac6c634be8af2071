"""Checking the times that a user gives for events, and for what to include or exclude."""

from pathlib import Path
from typing import Any

import numpy as np

from jaxripple._errors import InputError
from jaxripple.recordings import files
from jaxripple.recordings.detection import Selection, Spans


def one_per_recording(name: str, value: Any, recordings: int) -> list[Any]:
    """Split the value of the option `name` into one value for each recording."""
    listed = isinstance(value, list | tuple)
    if recordings == 1 and not (listed and any(isinstance(one, str | Path) for one in value)):
        return [value]
    if (count := len(value) if listed else 1) != recordings:
        raise InputError(
            f"--{name} is given {count} times for {recordings} recordings; each has its own clock, "
            "so give it once for each, in their order"
        )
    return list(value)


def selection_of(times: dict[str, Any], decimal: str | None) -> Selection:
    """Make a `Selection` from the files or arrays that were given as "events", "include" and "exclude"."""
    spans = {name: _spans(name, value, decimal) for name, value in times.items()}
    return Selection(
        events=spans.get("events"),
        include=Spans(spans["include"]) if "include" in spans else None,
        exclude=Spans(spans["exclude"]) if len(spans.get("exclude", ())) else None,
    )


def _spans(name: str, value: Any, decimal: str | None) -> np.ndarray:
    """Read and check the starts and stops (s) of one option, shape (intervals, 2)."""
    if isinstance(value, str | Path):
        what, spans = f"--{name} {value}", files.read_intervals(Path(value), decimal=decimal)
    else:
        try:
            what, spans = name, np.asarray(value, dtype=float)
        except (TypeError, ValueError):
            raise InputError(f"{name} is neither a file nor numbers; give starts and stops in s") from None
        if spans.ndim == 1 and name != "events" and len(spans) in (0, 2):
            spans = spans.reshape(-1, 2)
        elif spans.ndim == 1 or spans.shape[1:] == (1,):
            spans = np.repeat(spans.reshape(-1, 1), 2, axis=1)
    if spans.shape[1:] != (2,):
        raise InputError(f"{what} has shape {spans.shape}; give a start and a stop in s in each row")
    if not len(spans) and name != "exclude":
        raise InputError(f"{what} holds no times; give some, or leave it out")
    unusable = ~(spans[:, 0] <= spans[:, 1]) | (~np.isfinite(spans).all(1) & (name == "events"))
    if unusable.any():
        start, stop = spans[unusable][0]
        raise InputError(
            f"{what} has an interval from {start:g} to {stop:g} s; give a start, then a later stop"
        )
    if name != "events" and len(spans) and (spans[:, 0] == spans[:, 1]).all():
        raise InputError(
            f"{what} holds single times, which span nothing; give a start and a stop in each row"
        )
    return spans
