"""Intervals of time, such as events or epochs of sleep, from files and to NWB."""

import math
import re
from collections.abc import Collection
from pathlib import Path
from typing import Any

import numpy as np

from jaxripple._errors import InputError
from jaxripple.io.rows import seconds_per
from jaxripple.io.text import first_bytes
from jaxripple.recordings.files import _containers, _nwb_writing
from jaxripple.recordings.files._arrays import npy_array
from jaxripple.recordings.files._channels import dotted, import_optional, reporting_damage
from jaxripple.recordings.files._interval_text import role_of, text_intervals
from jaxripple.recordings.files._variables import event_structs

_SAMPLING_STEP = 0.004  # s; events are further apart than this
_TABLE = "ripples"  # the name of the table that is written


def read_intervals(path: str | Path, *, table: str | None = None, decimal: str | None = None) -> np.ndarray:
    """Read the times of events or epochs.

    Args:
        path: A text table, a MAT file such as buzcode's `ripples.events.mat`, an NPY or NPZ file, or an NWB
            file with an interval table. `file.nwb:name` is short for `table="name"`.
        table: The name of the NWB table or of the variable, where the file has several.
        decimal: "point" or "comma", for text that leaves it in doubt.

    Returns:
        Starts and stops in s, of shape (intervals, 2), in the file's order. They are equal for instants.
    """
    if not Path(path).exists() and (parts := re.fullmatch(r"(?i)(.+\.(?:nwb|mat|npz)):(.+)", str(path))):
        if table not in (None, parts[2]):
            raise InputError(f"{path} names one table and table = {table!r} another; give one")
        path, table = parts.groups()
    path = Path(path)
    suffix = path.suffix.lower()
    if not first_bytes(path, 1):
        raise InputError(f"{path} is empty; give a file with times in it")
    if table is not None and suffix not in (".nwb", ".mat", ".npz"):
        raise InputError(f"{path} holds a single table; drop the name {table!r}")
    if suffix not in (".nwb", ".mat", ".npz", ".npy"):
        return _require_events(path, text_intervals(path, decimal))
    with reporting_damage(path):
        if suffix == ".nwb":
            times = _from_nwb(path, table)
        elif suffix == ".npy":
            with path.open("rb") as file:
                times = npy_array(path, file, path, path.stat().st_size)[0][:]
        else:
            read = _containers.mat_variables if suffix == ".mat" else _containers.npz_variables
            times = _from_variables(path, read(path), table)
    return _require_events(path, _checked(str(path), times))


def write_intervals(path: str | Path, columns: dict[str, np.ndarray], **metadata: Any) -> None:
    """Write a new NWB file with the interval table `ripples`. An existing file is never overwritten.

    Args:
        path: The file to create.
        columns: Numbers or text, each of shape (intervals,). `start_s` and `stop_s` (in s) are required, and
            become NWB's `start_time` and `stop_time`. The others keep their names.
        **metadata: Values for the file's `notes`, a line `name = JSON` each, after the format version.
    """
    arrays = {name: np.asarray(column) for name, column in columns.items()}
    if missing := [name for name in ("start_s", "stop_s") if name not in arrays]:
        raise InputError(f"the intervals have no column {missing[0]}; give start_s and stop_s")
    shapes = {name: array.shape for name, array in arrays.items()}
    if len({*shapes.values()}) > 1 or arrays["start_s"].ndim != 1:
        raise InputError(f"the columns have the shapes {shapes}; give each one value per interval")
    times = _checked("the columns", np.stack([arrays.pop("start_s"), arrays.pop("stop_s")], axis=1))
    for name in {"start_time", "stop_time", "id", "tags", "timeseries"} & {*arrays}:
        raise InputError(f"NWB reserves the column name {name}; rename that column")
    nwb = _nwb_writing.new_file("Ripples found with jaxripple", metadata)
    pynwb = import_optional("pynwb", "the export to NWB")
    data = [
        pynwb.core.VectorData(
            name=name,
            description=name.replace("_", " "),
            data=_storable(array),
        )
        for name, array in {"start_time": times[:, 0], "stop_time": times[:, 1], **arrays}.items()
    ]
    description = "A row per event. Times are in s, on the clock of the recording."
    nwb.add_time_intervals(
        pynwb.epoch.TimeIntervals(
            name=_TABLE, description=description, columns=data, id=np.arange(len(times))
        )
    )
    _nwb_writing.save(nwb, path)


def _storable(column: np.ndarray) -> np.ndarray:
    """HDF5 takes text as objects, and cannot tell the type of an empty column of those."""
    if column.dtype.kind not in "UO":
        return column
    return column.astype(str).astype(object) if len(column) else np.empty(0)


def _nwb_tables(file: Any) -> dict[str, Any]:
    """The interval tables of an open HDF5 file, by their paths."""
    tables = {}

    def visit(name: str, item: Any) -> None:
        if hasattr(item, "keys") and "start_time" in item and "stop_time" in item:
            tables[name.removeprefix("intervals/")] = item

    file.visititems(visit)
    return tables


def _from_nwb(path: Path, table: str | None) -> np.ndarray:
    with import_optional("h5py", "an NWB file").File(path, "r") as file:
        tables = _nwb_tables(file)
        chosen = tables[_choose(path, tables, table)]
        return np.stack([chosen["start_time"][:], chosen["stop_time"][:]], axis=1)


def _from_variables(path: Path, variables: _containers.Variables, table: str | None) -> np.ndarray:
    """Read the events of a buzcode struct, or else starts and stops, or else a vector of instants."""
    structs = event_structs(variables)
    # The rejected events and the detector's settings lie deeper in the struct.
    outer = {s: name for s, name in structs.items() if not any(s.startswith(f"{o}.") for o in structs)}
    arrays = {name: array for name, (array, dtype) in variables.items() if dtype.kind in "fiu"}
    pairs = [name for name, array in arrays.items() if array.shape[-1] == 2]
    starts, stops = (
        [n for n in arrays if role_of(n.rpartition(".")[2]) == role] for role in ("start", "stop")
    )

    def seconds(name: str) -> np.ndarray:
        return np.asarray(arrays[name][:]) * seconds_per(path, name, default=1.0)

    if table is None and not outer and len(starts) == len(stops) == 1:
        if arrays[starts[0]].shape != arrays[stops[0]].shape:
            raise InputError(
                f"{starts[0]} and {stops[0]} in {path} differ in length; give a stop for each start"
            )
        return np.stack([seconds(name).ravel() for name in (*starts, *stops)], axis=1)
    if table is None:
        vectors = [name for name, array in arrays.items() if math.prod(array.shape) > 1]
        name = _choose(path, [*outer.values()] or pairs or vectors or [*arrays], None)
        if not (outer or pairs) and (np.diff(np.ravel(arrays[name][:])) < 0).any():
            raise InputError(f"{name} in {path} does not rise as times do; give a file of event times")
    else:
        name = _choose(path, [*filter(None, structs), *arrays], table)
        name = structs.get(name, name)
    times = seconds(name)
    # Loading flattens the matrix of a single interval.
    if times.shape != (2,) or path.suffix.lower() != ".mat" or name.endswith("peaks"):
        return times
    if "time" in name.lower() and name not in structs.values():
        raise InputError(f"{name} in {path} could be one interval or two instants; save it as a CSV table")
    return times[None]


def _require_events(path: Path, times: np.ndarray) -> np.ndarray:
    """Return the times, unless they are the time column of a recording, which would pass for instants."""
    steps = np.diff(times[:, 0])
    if len(steps) >= 50 and (times[:, 0] == times[:, 1]).all() and 0 < np.median(steps) < _SAMPLING_STEP:
        raise InputError(
            f"the times in {path} lie {1000 * np.median(steps):.3g} ms apart, as samples do; "
            "give a file of events"
        )
    return times


def _choose(path: Path, names: Collection[str], wanted: str | None) -> str:
    if not names:
        raise InputError(f"{path} holds no table of intervals; give a file with starts and stops in it")
    found = [name for name in names if wanted in (None, name)]
    found = found or [name for name in names if dotted(name).endswith(dotted(wanted or ""))]
    if len(found) != 1:
        problem = f"has no table {wanted!r}" if not found else "has several tables of times"
        listed = found or [*names]
        raise InputError(f"{path} {problem}; name one of {', '.join(listed[:12])}, as in {path}:{listed[0]}")
    return found[0]


def _checked(source: str, times: np.ndarray) -> np.ndarray:
    if times.size == 0:
        return np.empty((0, 2))
    if times.ndim == 1 or (times.ndim == 2 and times.shape[1] != 2 and 1 in times.shape):
        times = np.stack([times.ravel()] * 2, axis=1)
    if times.dtype.kind not in "fiu" or times.shape[1:] != (2,):
        raise InputError(
            f"{source}: the times are {times.dtype} of shape {times.shape}; give a start and a stop per row"
        )
    times = times.astype(float)
    for row in np.flatnonzero(~np.isfinite(times).all(axis=1) | (times[:, 1] < times[:, 0]))[:1]:
        raise InputError(
            f"{source}: interval {row} runs from {times[row, 0]:g} to {times[row, 1]:g} s; "
            "give finite times, with the start first"
        )
    return times
