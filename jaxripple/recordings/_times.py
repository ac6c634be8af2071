"""Checking the times that a user gives for events, and for what to include or exclude."""

import warnings
from collections.abc import Mapping, Sequence
from pathlib import Path

import numpy as np
from numpy.typing import ArrayLike

from jaxripple._errors import InputError
from jaxripple.recordings import files
from jaxripple.recordings.detection import Selection, Spans

Times = str | Path | ArrayLike | Sequence[str | Path | ArrayLike]


def one_per_recording(name: str, value: Times, recordings: int) -> list[Times]:
    """Split the value of the option `name` into one value for each recording."""
    if recordings == 1 and not (name == "events" and _lists_files(value)):
        return [value]
    values = list(value) if isinstance(value, list | tuple) else [value]
    if len(values) != recordings:
        raise InputError(
            f"--{name} is given {len(values)} times for {recordings} recordings; each has its own clock, "
            "so give it once for each, in their order"
        )
    return values


def selection_of(
    times: Mapping[str, Times], decimal: str | None, pad_ms: ArrayLike | None = None
) -> Selection:
    """Make a `Selection` from the files or arrays that were given as "events", "include" and "exclude"."""
    pad = None if pad_ms is None else _padding(pad_ms)
    spans, padded = {}, False
    for name, value in times.items():
        parts = value if isinstance(value, list | tuple) and _lists_files(value) else [value]
        spans[name] = np.concatenate([_spans(name, part, decimal, pad is not None) for part in parts])
        if pad is not None and name != "events":
            # Epochs of sleep must not grow because the stimuli beside them are padded.
            widened = (name == "exclude") | (spans[name][:, 0] == spans[name][:, 1])
            spans[name][widened] += pad
            padded |= name == "exclude" or bool(widened.any())
    if pad is not None and not padded:
        raise InputError("--pad-ms widens --exclude and the single times of --include; give one, or drop it")
    return Selection(
        events=spans.get("events"),
        include=Spans(spans["include"]) if "include" in spans else None,
        exclude=Spans(spans["exclude"]) if len(spans.get("exclude", ())) else None,
    )


def _lists_files(value: Times) -> bool:
    return isinstance(value, list | tuple) and any(isinstance(one, str | Path) for one in value)


def _padding(pad_ms: ArrayLike) -> np.ndarray:
    """Return what to add to a start and to a stop (s)."""
    try:
        pad = np.broadcast_to(np.asarray(pad_ms, dtype=float), 2)
    except (TypeError, ValueError):
        pad = np.zeros(2)
    if not (np.isfinite(pad).all() and pad.min() >= 0 and pad.max() > 0):
        raise InputError(
            f"pad_ms = {pad_ms!r}; give a positive time in ms, or one before and one after, such as 10:200"
        )
    return pad * [-1e-3, 1e-3]


def _spans(name: str, value: Times, decimal: str | None, padded: bool) -> np.ndarray:
    """Read and check the starts and stops (s) of one file or array, shape (intervals, 2)."""
    if isinstance(value, str | Path):
        what, spans = f"--{name} {value}", files.read_intervals(value, decimal=decimal)
    else:
        try:
            what, spans = name, np.asarray(value, dtype=float)
        except (TypeError, ValueError):
            raise InputError(f"{name} is neither a file nor numbers; give starts and stops in s") from None
        if spans.shape == (2,) and name != "events" and padded:
            raise InputError(
                f"{name} could be one interval or two single times; give [[start, stop]] or [[one], [other]]"
            )
        if spans.ndim == 1 and name != "events" and len(spans) in (0, 2):
            spans = spans.reshape(-1, 2)
        elif spans.ndim < 2 or spans.shape[1:] == (1,):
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
    if name != "events" and not padded and (single := spans[:, 0] == spans[:, 1]).any():
        problem = f"{what} holds single times, which span nothing; pad them with --pad-ms BEFORE:AFTER"
        if single.all():
            raise InputError(f"{problem}, or give a start and a stop in each row")
        warnings.warn(problem, stacklevel=2)
    return spans
