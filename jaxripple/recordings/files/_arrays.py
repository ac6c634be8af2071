"""The channels in text files and plain arrays, which say little about what each column is."""

import collections
import dataclasses
import math
import warnings
from pathlib import Path
from typing import IO

import numpy as np
from numpy.typing import ArrayLike

from jaxripple._errors import InputError
from jaxripple.io import cells as text_cells
from jaxripple.io.config import canonical
from jaxripple.recordings.files._channels import (
    Channel,
    Lazy,
    Sliceable,
    events_not_trace,
    is_signal,
    line_of,
    mapped,
    pickled_objects,
    split_title,
    traces_of,
)
from jaxripple.recordings.files._interval_text import role_of
from jaxripple.recordings.files._matrix import Matrix, read_matrix

_TIMES = {"t", "ts", "time", "times", "timestamp", "timestamps", "timevector", "tvec", "zeit", "temps"}
_COUNTERS = {"", "index", "sample", "samples", "n", "i", "row", "#"}
_FIRST_SAMPLES = 1000  # from which a time axis is recognised


def text_channels(path: Path, in_rows: bool, decimal: str | None) -> list[Channel]:
    matrix = read_matrix(path, decimal)
    if not in_rows and _are_event_times(matrix):
        raise events_not_trace(path)
    channels = matrix_channels("", matrix.values, in_rows, matrix.titles)
    if matrix.blank_rows and not in_rows and any(channel.times is None for channel in channels):
        message = f"{matrix.blank_rows} blank or comment rows among the samples of {path} were passed over"
        warnings.warn(f"{message}; write NaN in them if they mark missing samples", stacklevel=2)
    return [dataclasses.replace(channel, rate=matrix.rate) for channel in channels]


def array_channels(values: ArrayLike, in_rows: bool) -> list[Channel]:
    try:
        array = (
            np.ma.filled(values.astype(float), np.nan)
            if isinstance(values, np.ma.MaskedArray)
            else np.asarray(values)
        )
    except ValueError:
        raise InputError("the rows have different lengths; fill the short ones with NaN") from None
    if not is_signal(array, array.dtype):
        raise InputError(
            f"the samples are {array.dtype} of shape {array.shape}; give a vector or matrix of numbers"
        )
    return matrix_channels("", array, in_rows)


def npy_channels(path: Path, in_rows: bool) -> list[Channel]:
    with path.open("rb") as file:
        array, dtype = npy_array(path, file, path, path.stat().st_size)
    if not is_signal(array, dtype):
        raise InputError(f"{path} holds {dtype} of shape {array.shape}; save a vector or matrix of numbers")
    return matrix_channels("", array, in_rows)


def npy_header(stream: IO[bytes]) -> tuple[tuple[int, ...], bool, np.dtype]:
    """Read the shape, whether the order is Fortran's, and the type."""
    npy = np.lib.format
    return (npy.read_array_header_1_0 if npy.read_magic(stream) == (1, 0) else npy.read_array_header_2_0)(
        stream
    )


def npy_array(path: Path, stream: IO[bytes], file: Path | IO[bytes], size: int) -> tuple[Lazy, np.dtype]:
    """Open an NPY array on disk. Only its header is interpreted, so nothing in the file can run as code."""
    shape, fortran, dtype = npy_header(stream)
    if dtype.hasobject:
        raise pickled_objects(path)
    if size < stream.tell() + math.prod(shape) * dtype.itemsize:
        raise InputError(f"{path} is truncated: its array of shape {shape} is not all there; copy it again")
    return mapped(file, dtype, shape or (1,), offset=stream.tell(), order="F" if fortran else "C"), dtype


def matrix_channels(
    name: str, array: Sliceable, in_rows: bool, titles: list[str] | None = None
) -> list[Channel]:
    """Split a vector or a matrix into channels, and give them its column of times if it has one."""
    if in_rows:
        return [_events(name, array)]
    if titles and any(titles) and array.shape[0] > 1:
        traces: list[tuple[str, Sliceable]] = [
            (title, line_of(array, 0, index)) for index, title in enumerate(titles)
        ]
    else:
        traces, titles = traces_of(name, array), None
    times, time_unit, signals = None, None, []
    for index, (title, trace) in enumerate(traces):
        stem, unit = text_cells.name_and_unit(title) if titles else ("", "")
        beginning = trace[:_FIRST_SAMPLES] if index < 2 and len(traces) > 1 else np.empty(0)
        # `T (1)` and `ch_s` could be electrodes, so there the values must rise as well.
        certain = is_time(stem, "") and (not unit or text_cells.is_unit(unit))
        if times is None and is_time(stem, unit) and (certain or _mostly_rises(trace[:_FIRST_SAMPLES])):
            times, time_unit = trace, text_cells.time_unit_of(unit or stem)
        elif not _is_axis(beginning):
            signals.append((title, trace))
        elif times is None and not (_is_counter(beginning) and stem.lower() in _COUNTERS):
            times = trace
    named = _names_and_units([title for title, _ in signals]) if titles else [(n, "") for n, _ in signals]
    return [
        Channel(name, trace, unit, times=times, time_unit=time_unit)
        for (name, unit), (_, trace) in zip(named, signals, strict=True)
    ]


def _names_and_units(titles: list[str]) -> list[tuple[str, str]]:
    """Take a unit in brackets off each title, unless the brackets are what tells the titles apart."""
    stems = collections.Counter(text_cells.name_and_unit(title)[0] for title in titles)
    found = []
    for title in titles:
        stem, unit = split_title(title)
        # Beside `LFP (B)` or `ch_B`, the A of `LFP (A)` or `ch_A` is no ampere.
        if len(unit) == 1 and any(other != title and other[:-2] == title[:-2] for other in titles):
            unit = ""
        found.append((stem if unit and stems[stem] < 2 and title.endswith((")", "]")) else title, unit))
    return found


def _events(name: str, array: Sliceable) -> Channel:
    """Take each row as one event.

    A first column that numbers the rows is dropped. A first row that is a time axis gives the events' times.
    """
    if len(array.shape) == 1:
        return Channel(name, Lazy((1, *array.shape), lambda rows: array[:][None][rows]))
    top = int(array.shape[0] > 1 and _is_axis(array[:1][0, 1:]))
    left = int(array.shape[0] - top > 1 and _is_counter(line_of(array, 0, 0)[top : top + _FIRST_SAMPLES]))

    def read(rows: slice) -> np.ndarray:
        start, stop, _ = rows.indices(array.shape[0] - top)
        return array[top + start : top + stop][:, left:]

    times = array[:1][0, left:] if top else None
    shape = (array.shape[0] - top, array.shape[1] - left)
    return Channel(name, Lazy(shape, read), times=None if times is None or _is_counter(times) else times)


def is_time(name: str, unit: str) -> bool:
    named = canonical(name).replace("_", "") in _TIMES
    return named or text_cells.time_unit_of(unit or name) is not None


def _is_axis(values: np.ndarray) -> bool:
    """Tell whether values are a time axis. A signal does not rise for long, let alone at a steady pace."""
    if len(values) < 16 or not np.isfinite(values).all():
        return False
    steps = np.diff(values[:: len(values) // 16].astype(float))
    low, middle, high = np.quantile(steps, [0.25, 0.5, 0.75])
    return bool((values[1:] >= values[:-1]).all() and high - low < 0.2 * middle)


def _mostly_rises(values: np.ndarray) -> bool:
    return bool((np.diff(values) < 0).sum() <= 0.2 * len(values))


def _is_counter(values: np.ndarray) -> bool:
    return bool(values[0] in (0, 1) and (np.diff(values) == 1).all())


def _are_event_times(matrix: Matrix) -> bool:
    """Tell event times from a trace by their titles, or because they only ever rise, and in long steps."""
    roles = {role_of(title) for title in matrix.titles}
    if "start" in roles and roles & {"stop", "duration"}:
        return True
    values = matrix.values[:_FIRST_SAMPLES]
    steps = np.diff(values, axis=0)
    if len(values) < 8 or values.shape[1] > 2 or not (steps > 0).all():
        return False
    if values.shape[1] == 2:  # each interval ends before the next one starts
        return bool((np.diff(values.ravel()) >= 0).all())
    return bool(np.median(steps) > 0.1)
