"""Intervals of time, such as events or epochs of sleep, from files, and to NWB or Neuroscope."""

import math
import re
from collections.abc import Collection
from pathlib import Path

import numpy as np

from jaxripple._errors import InputError, require_new
from jaxripple.io.rows import seconds_per
from jaxripple.io.text import first_bytes
from jaxripple.recordings.files import _containers, _nwb
from jaxripple.recordings.files._arrays import npy_array
from jaxripple.recordings.files._channels import dotted, import_optional, listed, reporting_damage
from jaxripple.recordings.files._interval_text import IntervalTable, is_event_file, role_of, text_table
from jaxripple.recordings.files._variables import event_structs

_SAMPLING_STEP = 0.004  # s; events are further apart than this
_TABLE = "ripples"  # the name of the table that is written


def read_intervals(path: str | Path, *, table: str | None = None, decimal: str | None = None) -> np.ndarray:
    """Read the times of events or epochs.

    Args:
        path: A text table, a Neuroscope `.evt` file, a MAT file such as buzcode's `ripples.events.mat`, an
            NPY or NPZ file, or an NWB file with an interval table. `file:name` stands for `table="name"`.
        table: Which times are meant, where the file has several kinds: the name of a variable or of an NWB
            table, a label such as "NREM", or both as in "epochs:NREM". Commas part several labels, and "all"
            takes every row.
        decimal: "point" or "comma", for text that leaves it in doubt.

    Returns:
        Starts and stops in s, of shape (intervals, 2), in the file's order. They are equal for instants.
    """
    text = str(path)
    # A colon may also follow a drive, or stand within a name.
    cuts = [colon.start() for colon in re.finditer(":", text) if Path(text[: colon.start()]).is_file()]
    if cuts and not Path(text).is_file():
        path, name = text[: cuts[-1]], text[cuts[-1] + 1 :].strip()
        if table not in (None, name):
            raise InputError(f"{text} names one table and table = {table!r} another; give one")
        table = name
    path = Path(path)
    suffix = path.suffix.lower()
    if not first_bytes(path, 1) and not is_event_file(path):
        raise InputError(f"{path} is empty; give a file with times in it")
    if suffix not in (".nwb", ".mat", ".npz", ".npy"):
        return _require_events(path, _labelled(str(path), text_table(path, decimal), table))
    with reporting_damage(path):
        if suffix == ".nwb":
            return _require_events(path, _checked(str(path), _from_nwb(path, table)))
        if suffix == ".npy":
            if table is not None:
                raise InputError(f"{path} holds a single table; drop the name {table!r}")
            with path.open("rb") as file:
                parts = [npy_array(path, file, path, path.stat().st_size)[0][:]]
        else:
            variables = (_containers.mat_variables if suffix == ".mat" else _containers.npz_variables)(path)
            names = [name.strip() for name in table.split(",")] if table else [None]
            parts = [_from_variables(path, variables, name) for name in names]
    return _require_events(path, np.concatenate([_checked(str(path), part) for part in parts]))


def write_intervals(path: str | Path, columns: dict[str, np.ndarray], **metadata: object) -> None:
    """Write a new NWB file with the interval table `ripples`, or a Neuroscope file if the name has `.evt`.

    Args:
        path: The file to create. An existing one is never overwritten.
        columns: Numbers or text, each of shape (intervals,). `start_s` and `stop_s` (in s) are required, and
            become NWB's `start_time` and `stop_time`. The others keep their names. Neuroscope takes only
            `peak_s` of them.
        **metadata: Values for NWB's `notes`, a line `name = JSON` each, after the format version. Neuroscope
            takes only `channel`, which ends each description.
    """
    arrays = {name: np.asarray(column) for name, column in columns.items()}
    if missing := [name for name in ("start_s", "stop_s") if name not in arrays]:
        raise InputError(f"the intervals have no column {missing[0]}; give start_s and stop_s")
    shapes = {name: array.shape for name, array in arrays.items()}
    if len({*shapes.values()}) > 1 or arrays["start_s"].ndim != 1:
        raise InputError(f"the columns have the shapes {shapes}; give each one value per interval")
    times = _checked("the columns", np.stack([arrays.pop("start_s"), arrays.pop("stop_s")], axis=1))
    if is_event_file(Path(path)):
        _write_neuroscope(
            Path(path), times, arrays.get("peak_s", times.mean(1)), str(metadata.get("channel", ""))
        )
        return
    for name in {"start_time", "stop_time", "id", "tags", "timeseries"} & {*arrays}:
        raise InputError(f"NWB reserves the column name {name}; rename that column")
    nwb = _nwb.new_file("Ripples found with jaxripple", metadata)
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
    _nwb.save(nwb, path)


def _storable(column: np.ndarray) -> np.ndarray:
    """HDF5 takes text as objects, and cannot tell the type of an empty column of those."""
    if column.dtype.kind not in "UO":
        return column
    return column.astype(str).astype(object) if len(column) else np.empty(0)


def _write_neuroscope(path: Path, times: np.ndarray, peaks: np.ndarray, channel: str) -> None:
    """Write three lines per event, as FMAToolbox does. Its tools expect the channel's bare number."""
    channel = " ".join(re.sub(r"^ch(\d+)(grp\d+)?$", r"\1", channel).split())
    marks = 1000 * np.stack([np.fmin(times[:, 0], peaks), peaks, np.fmax(times[:, 1], peaks)], axis=1)
    lines = [
        f"{time:.3f}\tRipple {role} {channel}".rstrip() + "\n"
        for event in marks[np.argsort(marks[:, 0], kind="stable")]
        for time, role in zip(event, ("start", "peak", "stop"), strict=True)
    ]
    require_new(path)
    try:
        with path.open("x", encoding="utf-8", newline="") as file:
            file.writelines(lines)
    except OSError as error:
        raise InputError(f"cannot create {path}: {error.strerror}; name another file") from None


def _labelled(source: str, table: IntervalTable, label: str | None) -> np.ndarray:
    """Return the times of the rows that have the label. Rows of several kinds need one."""
    if not label:
        if labels := table.labels():
            raise InputError(
                f"the rows of {source} have different labels ({listed(labels, 12)}); choose as in "
                f"{source}:{labels[0]}, or take every row with {source}:all"
            )
        return table.times
    if (rows := table.rows_with(label)) is None:
        labels = table.labels() or table.labels(least=1)
        advice = f"choose from {listed(labels, 12)}" if labels else "it has no labels, so name the file alone"
        raise InputError(f"{source} has no rows labelled {label!r}; {advice}")
    return table.times[rows]


def _from_nwb(path: Path, wanted: str | None) -> np.ndarray:
    """Read `TABLE`, `TABLE:LABEL`, or `LABEL` from the only table that has it."""
    tables = _nwb.interval_tables(path)
    name, _, label = (wanted or "").partition(":")
    if wanted and not any(dotted(own).endswith(dotted(name)) for own in tables):
        having = [own for own, table in tables.items() if table.rows_with(wanted) is not None]
        if len(having) > 1:
            raise InputError(
                f"{listed(having)} in {path} all have {wanted!r}; give {path}:{having[0]}:{wanted}"
            )
        if not having and (labels := [label for table in tables.values() for label in table.labels()]):
            raise InputError(
                f"{path} has no table or label {wanted!r}; name one of {listed([*tables, *labels], 20)}"
            )
        name, label = (having[0], wanted) if having else (name, label)
    name = _choose(path, tables, name or None)
    return _labelled(f"{path}:{name}", tables[name], label)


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
    for ending in (wanted, f"{wanted}state") if wanted else ():  # buzcode calls NREM `NREMstate`
        found = found or [name for name in names if dotted(name).endswith(dotted(ending))]
    # Its `ints` are the scoring that holds, and `AutoScoreInts` what that was before it was corrected.
    if len(found) > 1 and wanted:
        found = [name for name in found if dotted(name).split(".")[-2] == "ints"] or found
    if len(found) != 1:
        problem = f"has no table {wanted!r}" if not found else "has several tables of times"
        offered = found or [*names]
        raise InputError(f"{path} {problem}; name one of {listed(offered, 12)}, as in {path}:{offered[0]}")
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
