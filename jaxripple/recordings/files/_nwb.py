"""NWB files: the series and the tables of intervals in them, and what all that jaxripple writes share."""

import dataclasses
import datetime
import re
import uuid
from collections.abc import Mapping
from importlib.metadata import version
from pathlib import Path
from typing import TYPE_CHECKING

import numpy as np

from jaxripple._errors import InputError, require_new
from jaxripple.io.results import to_json
from jaxripple.recordings.files._channels import (
    Channel,
    Clock,
    Lazy,
    Sliceable,
    as_rows,
    events_not_trace,
    import_optional,
    is_signal,
    traces_of,
)
from jaxripple.recordings.files._containers import unpacked_when_reread
from jaxripple.recordings.files._interval_text import IntervalTable

if TYPE_CHECKING:
    import h5py
    import pynwb

FORMAT_VERSION = 1
SIMULATION = "A network simulated with jaxripple"  # the description of an exported session
_BAD = re.compile(r"(is_?)?bad(_?(channel|electrode))?")  # as labs title that column of the electrodes


def nwb_channels(path: Path, in_rows: bool) -> list[Channel]:
    """Open every `TimeSeries`. Time is its first axis, so pre-cut events are its columns.

    Series that share a name are named by their whole path.
    """
    pynwb = import_optional("pynwb", "an NWB file")
    reader = pynwb.NWBHDF5IO(path, "r")
    channels = []
    nwb = reader.read()
    origin = f"the file's reference time, {nwb.timestamps_reference_time.isoformat()}"
    everything = [item for item in nwb.objects.values() if isinstance(item, pynwb.TimeSeries)]
    names = [series.name for series in everything]
    paths = [reader.manager.get_builder(series).path.removeprefix("root/") for series in everything]
    for name, place, series in sorted(
        zip(names, paths, everything, strict=True), key=lambda entry: entry[:2]
    ):
        title = name if names.count(name) == 1 else place
        data = series.data
        if not hasattr(data, "dtype") or not is_signal(data, data.dtype):
            continue
        own, traces = _channel_of(nwb, series, origin), traces_of(title, unpacked_when_reread(data), axis=0)
        gains = getattr(series, "channel_conversion", None)
        gains = series.conversion * (np.ones(len(traces)) if gains is None else gains[:])
        scaled = [
            _scaled_keeping_open(trace, gain, series.offset, reader)
            for (_, trace), gain in zip(traces, gains, strict=True)
        ]
        if in_rows:
            channels.append(dataclasses.replace(own, name=title, samples=as_rows(scaled), invalid=()))
            continue
        channels += [
            dataclasses.replace(own, name=label, samples=samples, electrode=electrode, marked_bad=bad)
            for (label, _), samples, (electrode, bad) in zip(
                traces, scaled, _electrodes(series, len(traces)), strict=True
            )
        ]
    if not channels and any(isinstance(item, pynwb.epoch.TimeIntervals) for item in nwb.objects.values()):
        reader.close()
        raise events_not_trace(path)
    return channels


def _channel_of(nwb: "pynwb.NWBFile", series: "pynwb.TimeSeries", origin: str) -> Channel:
    """Return what all columns of a series share: their unit, their times, and which of those are invalid."""
    invalid = []
    if (marks := nwb.invalid_times) is not None:
        invalid = np.stack([marks["start_time"][:], marks["stop_time"][:]], axis=1).tolist()
        if "timeseries" in marks.colnames:  # a row that names some series holds for those alone
            named = ([part.timeseries for part in row] for row in marks["timeseries"][:])
            invalid = [span for span, own in zip(invalid, named, strict=True) if not own or series in own]
    shared = Channel(series.name, series.data, series.unit, clock=Clock(origin=origin), invalid=invalid)
    if series.timestamps is not None:
        return dataclasses.replace(shared, times=series.timestamps, time_unit="s")
    # The trials of our own export lie end to end, but are separate simulations.
    onsets = nwb.trials["start_time"][:] if nwb.session_description == SIMULATION else [0.0]
    delays = np.subtract(onsets, onsets[0])
    stretches = [(round(delay * series.rate), float(delay + (series.starting_time or 0))) for delay in delays]
    return dataclasses.replace(shared, rate=float(series.rate), clock=Clock(stretches, origin))


def _electrodes(series: "pynwb.TimeSeries", columns: int) -> list[tuple[int | None, bool]]:
    """Return the id of each column's electrode, and whether the table of electrodes calls it bad."""
    region = getattr(series, "electrodes", None)
    if region is None or len(rows := np.asarray(region.data[:])) != columns:
        return [(None, False)] * columns
    bad = np.zeros(len(region.table), bool)
    for name in filter(lambda name: _BAD.fullmatch(name.lower()), region.table.colnames):
        bad |= np.isin(np.char.lower(np.asarray(region.table[name][:]).astype(str)), ("true", "1", "1.0"))
    return list(zip(np.asarray(region.table.id[:])[rows].tolist(), bad[rows].tolist(), strict=True))


def _scaled_keeping_open(trace: Sliceable, gain: float, offset: float, reader: object) -> Lazy:
    """Scale a trace, and hold on to the `reader`, which would close its file when it is collected."""
    return Lazy(trace.shape, lambda span, _=reader: trace[span] * float(gain) + offset)


def interval_tables(path: Path) -> dict[str, IntervalTable]:
    """Read the tables of intervals by their paths. HDF5 alone does this much sooner than PyNWB."""
    tables = {}

    def visit(name: str, item: "h5py.HLObject") -> None:
        if hasattr(item, "keys") and "start_time" in item and "stop_time" in item:
            times = np.stack([item["start_time"][:], item["stop_time"][:]], axis=1)
            # Every row of `invalid_times` is invalid, whatever its tags give as the reason.
            others = () if name.endswith("invalid_times") else {*item} - {"start_time", "stop_time", "id"}
            columns = {key: cells for key in sorted(others) if len(cells := _cells(item, key)) == len(times)}
            tables[name.removeprefix("intervals/")] = IntervalTable(times, columns)

    with import_optional("h5py", "an NWB file").File(path, "r") as file:
        file.visititems(visit)
    return tables


def _cells(table: "h5py.Group", name: str) -> list[tuple[str, ...]]:
    """Return each row's values as text. A column such as `tags` has an index, and any number in a row."""
    column = table[name]
    if name.endswith("_index") or getattr(column, "ndim", 0) != 1 or column.dtype.kind not in "OSfiub":
        return []
    values = [value.decode(errors="replace") if isinstance(value, bytes) else value for value in column[:]]
    if not all(isinstance(value, str | np.generic) for value in values):  # references to other objects
        return []
    ends = table[f"{name}_index"][:].tolist() if f"{name}_index" in table else range(1, len(values) + 1)
    return [tuple(map(str, values[start:stop])) for start, stop in zip([0, *ends], ends, strict=False)]


def new_file(description: str, metadata: Mapping[str, object]) -> "pynwb.NWBFile":
    """An empty `NWBFile` whose notes give the format version and the metadata, as `name = JSON` lines."""
    notes = {"format_version": FORMAT_VERSION, **metadata}
    return import_optional("pynwb", "the export to NWB").NWBFile(
        session_description=description,
        identifier=str(uuid.uuid4()),
        session_start_time=datetime.datetime.now(datetime.UTC),
        was_generated_by=[["jaxripple", version("jaxripple")]],
        notes="\n".join(f"{name} = {_as_json(value)}" for name, value in notes.items()),
    )


def save(nwb: "pynwb.NWBFile", file: str | Path) -> None:
    """Write a new file, and leave none behind if that fails."""
    require_new(Path(file))
    try:
        writer = import_optional("pynwb", "the export to NWB").NWBHDF5IO(file, "x")
    except OSError as error:
        raise InputError(f"cannot create {file}: {error}; name another file") from None
    try:
        with writer:
            writer.write(nwb)
    except BaseException:
        Path(file).unlink(missing_ok=True)
        raise


def _as_json(value: object) -> str:
    try:
        return to_json(value)
    except (AttributeError, TypeError):  # a path or a date
        return to_json(str(value))
