"""The channels in NWB files and in the formats that Neo reads."""

import dataclasses
import itertools
from pathlib import Path
from typing import Any

import numpy as np

from jaxripple._errors import InputError
from jaxripple.recordings.files._binary import BARE_FILE_HINT
from jaxripple.recordings.files._channels import (
    Channel,
    Lazy,
    events_not_trace,
    import_optional,
    is_signal,
    traces_of,
)
from jaxripple.recordings.files._compressed import unpacked_when_reread
from jaxripple.recordings.files._nwb_writing import SIMULATION

# These would unpickle, invent data, or assume a layout and a rate that the file does not state.
_REFUSED_READERS = ("PickleIO", "ExampleIO", "RawBinarySignalIO", "AsciiSignalIO", "PhyIO", "NWBIO")


def nwb_channels(path: Path, in_rows: bool) -> list[Channel]:
    """Open every `TimeSeries`. Time is its first axis, so pre-cut events are its columns.

    Series that share a name are named by their whole path.
    """
    pynwb = import_optional("pynwb", "an NWB file")
    reader = pynwb.NWBHDF5IO(path, "r")
    channels = []
    nwb = reader.read()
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
        clock: dict[str, Any] = {"times": series.timestamps, "time_unit": "s"}
        if series.timestamps is None:
            clock = {"rate": float(series.rate), "stretches": _stretches(nwb, series)}
        traces = traces_of(title, unpacked_when_reread(data), axis=0)
        gains = getattr(series, "channel_conversion", None)
        gains = series.conversion * (np.ones(len(traces)) if gains is None else gains[:])
        scaled = [
            Channel(label, _scaled_keeping_open(trace, gain, series.offset, reader), series.unit, **clock)
            for (label, trace), gain in zip(traces, gains, strict=True)
        ]
        if in_rows:
            scaled = [dataclasses.replace(scaled[0], name=title, samples=_rows([c.samples for c in scaled]))]
        channels += scaled
    if not channels and any(isinstance(item, pynwb.epoch.TimeIntervals) for item in nwb.objects.values()):
        reader.close()
        raise events_not_trace(path)
    return channels


def neo_channels(path: Path, in_rows: bool) -> list[Channel]:
    """Open the analog signals of the first block. Its segments follow each other, or are the events."""
    segments = _block(path).segments
    channels = []
    for position, signal in enumerate(segments[0].analogsignals if segments else ()):
        parts = [segment.analogsignals[position] for segment in segments]
        rate = float(signal.sampling_rate.rescale("Hz"))
        if any(float(part.sampling_rate.rescale("Hz")) != rate for part in parts):
            raise InputError(f"the segments of {path} have different sampling rates; save them separately")
        bounds = [0, *itertools.accumulate(part.shape[0] for part in parts)]
        stretches = [
            (index, float(part.t_start.rescale("s"))) for index, part in zip(bounds, parts, strict=False)
        ]
        count, title = signal.shape[1], signal.name or ""
        names = signal.array_annotations.get("channel_names")
        for column in range(count):
            traces = [_neo_trace(part, column) for part in parts]
            name = title if count == 1 else f"{title}:{column}"
            channels.append(
                Channel(
                    name if names is None else str(names[column]),
                    _rows(traces) if in_rows else _joined(traces, bounds),
                    signal.units.dimensionality.string,
                    rate,
                    stretches=stretches,
                )
            )
    return channels


def stretches_as_rows(channel: Channel) -> Channel:
    """Turn each stretch of a trace into a pre-cut event."""

    def part(first: int, last: int) -> Lazy:
        return Lazy((last - first,), lambda span: channel.samples[first:last][span])

    bounds = [*(index for index, _ in channel.stretches), channel.samples.shape[0]]
    rows = _rows([part(*pair) for pair in itertools.pairwise(bounds)])
    return dataclasses.replace(channel, samples=rows, stretches=((0, 0.0),))


def _stretches(nwb: Any, series: Any) -> list[tuple[int, float]]:
    """The trials of our own export lie end to end, but are separate simulations."""
    onsets = nwb.trials["start_time"][:] if nwb.session_description == SIMULATION else [0.0]
    delays = np.subtract(onsets, onsets[0])
    return [(round(delay * series.rate), float(delay + (series.starting_time or 0))) for delay in delays]


def _block(path: Path) -> Any:
    neo = import_optional("neo", f"{path}, which is in none of jaxripple's own formats,")
    try:
        formats = [kind for kind in neo.io.list_candidate_ios(path) if kind.__name__ not in _REFUSED_READERS]
    except ValueError:
        formats = []
    failures = []
    for kind in formats:
        folder = getattr(kind, "rawmode", "") == "one-dir" and path.is_file()
        options = {"mode": "ro"} if kind is neo.io.NixIO else {}
        try:
            reader = kind(str(path.parent if folder else path), **options)
            return reader.read_block(lazy=reader.support_lazy)
        except Exception as error:  # each of Neo's readers has its own way to decline a file
            failures.append(f"{kind.__name__}: {' '.join(str(error).split())[:120]}")
    if failures and path.is_file() and path.suffix.lower() != ".raw":
        raise InputError(
            f"{path} is truncated or not a recording that Neo reads ({failures[0]}); copy it again"
        )
    if path.is_dir():
        raise InputError(f"the folder {path} is not a recording in a known format; name a file in it")
    raise InputError(
        f"{path} is not a recording in a known format; if it holds bare samples, {BARE_FILE_HINT}"
    )


def _neo_trace(signal: Any, column: int) -> Lazy:
    def read(span: slice) -> np.ndarray:
        if not hasattr(signal, "load"):
            return signal.magnitude[span, column]
        start, stop, _ = span.indices(signal.shape[0])
        ends = tuple((signal.t_start + index / signal.sampling_rate).rescale("s") for index in (start, stop))
        if stop <= start:
            return np.empty(0)
        return signal.load(ends, strict_slicing=False, channel_indexes=[column]).magnitude[:, 0]

    return Lazy(signal.shape[:1], read)


def _scaled_keeping_open(trace: Any, gain: float, offset: float, reader: Any) -> Lazy:
    """Scale a trace, and hold on to the `reader`, which would close its file when it is collected."""
    return Lazy(trace.shape, lambda span, _=reader: trace[span] * float(gain) + offset)  # type: ignore[misc]


def _joined(traces: list[Lazy], bounds: list[int]) -> Lazy:
    def read(span: slice) -> np.ndarray:
        start, stop, _ = span.indices(bounds[-1])
        return np.concatenate(
            [
                trace[max(0, start - first) : stop - first]
                for trace, (first, last) in zip(traces, itertools.pairwise(bounds), strict=True)
                if first < stop and start < last
            ]
        )

    return Lazy((bounds[-1],), read)


def _rows(traces: list[Lazy]) -> Lazy:
    width = max(trace.shape[0] for trace in traces)

    def read(rows: slice) -> np.ndarray:
        values = [np.asarray(trace[:], dtype=float) for trace in traces[rows]]
        return np.stack([np.pad(row, (0, width - len(row)), constant_values=np.nan) for row in values])

    return Lazy((len(traces), width), read)
