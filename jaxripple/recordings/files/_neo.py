"""The channels in the formats that Neo reads."""

import itertools
import warnings
from pathlib import Path
from typing import TYPE_CHECKING

import numpy as np

from jaxripple._errors import InputError
from jaxripple.recordings.files._binary import BARE_FILE_HINT
from jaxripple.recordings.files._channels import Channel, Clock, Lazy, as_rows, end_to_end, import_optional

if TYPE_CHECKING:
    import neo

_REFUSED_READERS = (
    # These would unpickle, invent data, or assume a layout and a rate that the file does not state.
    *("PickleIO", "ExampleIO", "RawBinarySignalIO", "AsciiSignalIO", "PhyIO"),
    # These formats have their readers here, and a second one would bring another clock and other names.
    *("NWBIO", "OpenEphysBinaryIO", "SpikeGLXIO", "NeuralynxIO", "NeuroScopeIO", "BrainVisionIO", "EDFIO"),
)


def neo_channels(path: Path, in_rows: bool) -> list[Channel]:
    """Open the analog signals of the first block. Its segments follow each other, or are the events."""
    reader, block = _opened(path)
    header = getattr(reader, "header", None)
    header = header if isinstance(header, dict) and "signal_channels" in header else None
    if header and header["nb_block"] > 1:
        warnings.warn(
            f"{path} holds {header['nb_block']} recordings, and only the first was read; "
            "put each into a file or folder of its own",
            stacklevel=2,
        )
    segments, channels, ids = block.segments, [], []
    for position, signal in enumerate(segments[0].analogsignals if segments else ()):
        parts = [segment.analogsignals[position] for segment in segments]
        rate = float(signal.sampling_rate.rescale("Hz"))
        if any(float(part.sampling_rate.rescale("Hz")) != rate for part in parts):
            raise InputError(f"the segments of {path} have different sampling rates; save them separately")
        bounds = itertools.accumulate((part.shape[0] for part in parts), initial=0)
        stretches = [(i, float(part.t_start.rescale("s"))) for i, part in zip(bounds, parts, strict=False)]
        clock = Clock(stretches, f"that of Neo's {type(reader).__name__}")
        count, title = signal.shape[1], signal.name or ""
        names = signal.array_annotations.get("channel_names")
        stream = signal.annotations.get("stream_id")
        ids += [(stream, str(own)) for own in signal.array_annotations.get("channel_ids", [""] * count)]
        for column in range(count):
            traces = [_trace(part, column) for part in parts]
            name = title if count == 1 else f"{title}:{column}"
            samples, unit = (as_rows if in_rows else end_to_end)(traces), signal.units.dimensionality.string
            channels.append(
                Channel(name if names is None else str(names[column]), samples, unit, rate, clock)
            )
    # Neo groups the channels of a stream by their units, but an index must count them as the file does.
    order = header["signal_channels"][["stream_id", "id"]].tolist() if header else []
    if not {*ids} <= {*order}:
        return channels
    streams = [stream for stream, _ in ids]
    places = [(streams.index(own[0]), order.index(own)) for own in ids]
    return [channels[index] for index in sorted(range(len(ids)), key=places.__getitem__)]


def _opened(path: Path) -> "tuple[neo.io.baseio.BaseIO, neo.Block]":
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
            return reader, reader.read_block(lazy=reader.support_lazy)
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


def _trace(signal: "neo.AnalogSignal", column: int) -> Lazy:
    def read(span: slice) -> np.ndarray:
        if not hasattr(signal, "load"):
            return signal.magnitude[span, column]
        start, stop, _ = span.indices(signal.shape[0])
        ends = tuple((signal.t_start + index / signal.sampling_rate).rescale("s") for index in (start, stop))
        if stop <= start:
            return np.empty(0)
        return signal.load(ends, strict_slicing=False, channel_indexes=[column]).magnitude[:, 0]

    return Lazy(signal.shape[:1], read)
