"""From a file, a folder or an array to its channels: which format it has, and their sampling rates."""

import dataclasses
import itertools
import math
import warnings
from collections.abc import Sequence
from pathlib import Path

import numpy as np
from numpy.typing import ArrayLike

from jaxripple._errors import InputError, require_known, require_positive
from jaxripple.io.cells import SECONDS
from jaxripple.io.text import encoding_of, first_bytes
from jaxripple.recordings.detection import Recording
from jaxripple.recordings.files import _arrays, _binary, _containers, _headers, _records
from jaxripple.recordings.files._channels import (
    Channel,
    Clock,
    Lazy,
    Sliceable,
    as_rows,
    choose,
    events_not_trace,
    import_optional,
    listed,
    pickled_objects,
    reporting_damage,
)
from jaxripple.recordings.files._interval_text import is_event_file
from jaxripple.recordings.files._neo import neo_channels
from jaxripple.recordings.files._nwb import nwb_channels
from jaxripple.recordings.files._timing import timing
from jaxripple.recordings.files._variables import channels_of

_TEXT = (".csv", ".tsv", ".txt", ".tab")
_HDF5 = (".h5", ".hdf5", ".hdf", ".he5")
_WHOLE = (".nwb", ".edf", ".bdf", ".abf")
_SELF_DESCRIBING = (".npy", ".npz", ".mat", ".ncs", *_WHOLE, *_HDF5)
_BARE = (".dat", ".bin", ".lfp", ".eeg", ".fil")
_READ_BY_FOLDER = (".continuous", ".openephys", ".nev", ".ntt", ".nse", ".tsq", ".tev", ".sev")  # by Neo
_PICKLE = tuple(bytes([0x80, protocol]) for protocol in range(2, 6))


@dataclasses.dataclass(frozen=True)
class _Hints:
    """What the user said about a file. The fields are the arguments of `read`."""

    events_in_rows: bool
    decimal: str | None
    dtype: str | None
    channels: int | None

    def refuse_binary(self, source: object) -> None:
        if self.dtype is not None or self.channels is not None:
            raise InputError(
                f"{source} is no bare binary file; drop --dtype and --channels (--channel picks a channel)"
            )


def read(
    source: str | Path | ArrayLike,
    *,
    rate: float | None = None,
    channel: str | int | None = None,
    events_in_rows: bool = False,
    time_unit: str | None = None,
    decimal: str | None = None,
    dtype: str | None = None,
    channels: int | None = None,
) -> Recording:
    """Read one channel of a file or an array. A file's samples stay on disk until they are sliced.

    Args:
        source: An array, or a file or folder in one of the formats of docs/recording-files.md. For a format
            with a header, either the header or the data file will do.
        rate: The sampling rate (Hz), if no time column or metadata gives it.
        channel: The channel's name, or its index from 0, which does not count a time column. In NWB,
            "electrode 8" is the column of that electrode. It may be left out if there is only one channel.
        events_in_rows: Whether each row is a pre-cut event.
        time_unit: "s", "ms" or "us", for a time column that leaves it in doubt.
        decimal: "point" or "comma", for text that leaves it in doubt.
        dtype: The type of the numbers in a bare binary file, such as "int16".
        channels: How many channels are interleaved in a bare binary file. Default: 1.

    Returns:
        The samples, shape (samples,) or (events, samples), with their rate (Hz). The channel's name and unit
            are included where the file gives them, and so is what time 0 means. Samples that the file marks
            as invalid are NaN.
    """
    reader = _Reader(source, rate, time_unit, _Hints(events_in_rows, decimal, dtype, channels))
    return reader.recording(choose(reader.name, reader.channels, channel, events_in_rows))


def read_all(
    source: str | Path | ArrayLike,
    *,
    rate: float | None = None,
    events_in_rows: bool = False,
    time_unit: str | None = None,
    decimal: str | None = None,
    dtype: str | None = None,
    channels: int | None = None,
) -> list[Recording]:
    """Read every channel of a file or an array. A file's samples stay on disk until they are sliced.

    The arguments are those of `read`, without `channel`.

    Returns:
        A `Recording` per channel, in the order of their indices and each at its own rate. A channel whose
        rate is unknown or whose times are uneven is left out with a warning, unless that leaves none.
    """
    reader = _Reader(source, rate, time_unit, _Hints(events_in_rows, decimal, dtype, channels))
    if rate is not None and len(stated := {channel.rate for channel in reader.channels} - {None}) > 1:
        raise InputError(f"the channels of {reader.name} have {len(stated)} different rates; drop --rate")
    recordings, failures = [], []
    for channel in reader.channels:
        try:
            recordings.append(reader.recording(channel))
        except InputError as error:
            failures.append((channel.name, error))
    if not recordings:
        raise failures[0][1]
    if failures:
        warnings.warn(f"left out {listed(name for name, _ in failures)}: {failures[0][1]}", stacklevel=2)
    return recordings


class _Reader:
    """The channels of one source. Those that share their times have them examined once."""

    def __init__(
        self, source: str | Path | ArrayLike, rate: float | None, time_unit: str | None, hints: _Hints
    ) -> None:
        self._rate = None if rate is None else require_positive("rate", rate, "Hz")
        if time_unit is not None:
            require_known("time unit", time_unit, SECONDS)
        self._time_unit, self._in_rows = time_unit, hints.events_in_rows
        self._timings: dict[tuple[int, float | None], tuple[float, list[tuple[int, float]]]] = {}
        if isinstance(source, str | Path):
            self.name, self.channels = str(source), _file_channels(Path(source), hints)
        else:
            hints.refuse_binary("an array")
            self.name, self.channels = "the array", _arrays.array_channels(source, self._in_rows)
        if not self.channels:
            kind = (
                "matrix with an event per row; drop --events-in-rows"
                if self._in_rows
                else "trace; check the file"
            )
            raise InputError(f"{self.name} holds no {kind}")

    def recording(self, channel: Channel) -> Recording:
        name = (
            f"channel {channel.name} of {self.name}" if channel.name and len(self.channels) > 1 else self.name
        )
        stated, stretches, origin = channel.rate, channel.clock.stretches, channel.clock.origin
        if channel.times is not None:
            if (key := (id(channel.times), stated)) not in self._timings:
                unit = self._time_unit or channel.time_unit
                self._timings[key] = timing(name, channel.times, unit, self._rate or stated)
            stated, stretches = self._timings[key]
            origin = "that of the file's own times" if origin == Clock.origin else origin
            if self._in_rows and len(stretches) > 1:
                raise InputError(f"the times of the events in {name} have gaps; resample them")
        if (rate := self._rate or stated) is None:
            raise InputError(f"{name} has no time column or metadata with its sampling rate; give --rate HZ")
        if stated and not math.isclose(rate, stated, rel_tol=1e-3):
            warnings.warn(
                f"{self.name} is sampled at {stated:g} Hz by its own account; using {rate:g} Hz", stacklevel=3
            )
        elif channel.doubt and self._rate is None:
            warnings.warn(f"in {self.name}, {channel.doubt}", stacklevel=3)
        # A clock may outlast the samples of a recording that was cut short.
        stretches = [stretch for stretch in stretches if stretch[0] < channel.samples.shape[0]]
        samples, invalid = _without_invalid(channel, rate, stretches)
        return Recording(
            samples=samples,
            rate=rate,
            name=channel.title,
            unit=channel.unit,
            stretches=stretches,
            clock_origin=origin,
            clock_offset_s=channel.clock.offset,
            invalid_seconds=invalid / rate,
            marked_bad=channel.marked_bad,
        )


def _without_invalid(
    channel: Channel, rate: float, stretches: Sequence[tuple[int, float]]
) -> tuple[Sliceable, int]:
    """Return the samples with NaN where the file marks them as invalid, and how many those are.

    As gaps they stay out of every filter, so that an artefact cannot ring into its neighbourhood.
    """
    if not channel.invalid:
        return channel.samples, 0
    firsts, onsets = np.array(stretches).T
    lasts = np.append(firsts[1:], length := channel.samples.shape[0])
    times = np.array(channel.invalid, float)
    times = times[times[:, 0] <= times[:, 1]]
    own = np.maximum(0, np.searchsorted(onsets, times, "right") - 1)
    spans = np.clip(
        firsts[own] + np.ceil((times - onsets[own]) * rate - 1e-6), firsts[own], lasts[own]
    ).astype(int)
    spans = spans[np.argsort(spans[:, 0])]

    def read(span: slice) -> np.ndarray:
        start, stop, _ = span.indices(length)
        values = np.array(channel.samples[span], float)
        for first, last in spans[(spans[:, 0] < stop) & (spans[:, 1] > start)] - start:
            values[max(0, first) : last] = np.nan
        return values

    reach = np.maximum.accumulate(np.append(0, spans[:, 1]))  # marks may overlap
    return Lazy((length,), read), int((reach[1:] - np.maximum(spans[:, 0], reach[:-1])).sum())


def is_text(path: Path) -> bool:
    """Whether a file is a text table, and neither binary nor the header of binary data."""
    suffix = path.suffix.lower()
    if path.is_dir() or suffix in (*_SELF_DESCRIBING, *_headers.SUFFIXES, ".set"):
        return False
    if (encoding := encoding_of(path)) is None or suffix in _TEXT:
        return encoding is not None
    # Samples may lack zero bytes, or begin like a byte-order mark, but are not mostly printable ASCII.
    start = first_bytes(path, 4096).decode(encoding, "replace")
    printable = sum(" " <= letter <= "~" or letter in "\t\r\n" for letter in start)
    return printable > 0.8 * len(start) and _headers.header_of(path) is None


def parts_of(path: Path) -> list[Path]:
    """List the files on which the reading of a file or a folder may depend. Where in doubt, it lists more."""
    suffix = path.suffix.lower()
    if path.is_dir():
        headers = [] if _records.ncs_files(path) else _headers.headers_in(path)
        parts = [*path.rglob("[!.]*"), *headers]
    elif suffix in (*_SELF_DESCRIBING, *_TEXT) or not path.exists():
        return [path]
    elif (header := _headers.header_of(path) or path).suffix == ".oebin":
        parts = list(header.parent.rglob("[!.]*"))
    else:
        named = first_bytes(header, 2**16) if header.suffix.lower() == ".vhdr" else b""
        parts = [
            file
            for file in path.parent.glob("[!.]*")
            if suffix in _READ_BY_FOLDER
            or path.name == "info.rhd"
            or file.stem in (path.stem, path.name, header.stem)
            or file.name.encode(errors="replace") in named
        ]
    return sorted(file for file in {path, *parts} if file.is_file())


def _file_channels(path: Path, hints: _Hints) -> list[Channel]:
    if not path.is_dir() and not first_bytes(path, 1):
        raise InputError(f"{path} is empty; give a file with samples in it")
    suffix = path.suffix.lower()
    if path.is_dir():
        headers = [] if _records.ncs_files(path) else _headers.headers_in(path)
    else:
        headers = [*filter(None, [_headers.header_of(path)])]
    if headers:
        return _continuous(path, _headers.header_channels(path, headers, hints.dtype, hints.channels), hints)
    if is_event_file(path) and not path.is_dir():
        raise events_not_trace(path)
    if not path.is_dir() and suffix not in (*_SELF_DESCRIBING, *_TEXT):
        layout_is_given = hints.dtype is not None or hints.channels is not None
        if layout_is_given or (
            suffix in _BARE and not is_text(path) and not _is_pickle(path) and not _has_neo_header(path)
        ):
            return _continuous(path, _binary.bare_channels(path, hints.dtype, hints.channels), hints)
    hints.refuse_binary(path)
    if not path.is_dir() and _is_pickle(path):
        raise pickled_objects(path)
    if suffix in _TEXT or is_text(path):
        return _arrays.text_channels(path, hints.events_in_rows, hints.decimal)
    with reporting_damage(path):
        return _self_described(path, hints)


def _self_described(path: Path, hints: _Hints) -> list[Channel]:
    suffix, in_rows = path.suffix.lower(), hints.events_in_rows
    if suffix == ".ncs" or (path.is_dir() and _records.ncs_files(path)):
        return _continuous(path, _records.ncs_channels(path), hints)
    if path.is_dir():
        return _folder_channels(path, hints)
    if suffix == ".abf" and first_bytes(path, 4) == b"ABF ":
        return [
            _stretches_as_rows(channel) if in_rows else channel for channel in _records.abf1_channels(path)
        ]
    if suffix in (".edf", ".bdf"):
        return _continuous(path, _records.edf_channels(path), hints)
    if suffix == ".npy":
        return _arrays.npy_channels(path, in_rows)
    if suffix in (".npz", ".mat"):
        variables = _containers.npz_variables if suffix == ".npz" else _containers.mat_variables
        return channels_of(path, variables(path), in_rows)
    if suffix in _HDF5:
        with import_optional("h5py", "an HDF5 file").File(path, "r") as file:
            is_nwb, is_maxwell = (
                "nwb_version" in file.attrs,
                "version" in file and ("wells" in file or "sig" in file),
            )
        if not (is_nwb or is_maxwell):
            return channels_of(path, _containers.hdf5_variables(path), in_rows)
        suffix = ".nwb" if is_nwb else suffix
    return (nwb_channels if suffix == ".nwb" else neo_channels)(path, in_rows)


def _continuous(path: Path, channels: list[Channel], hints: _Hints) -> list[Channel]:
    """Return continuous channels as they are, or with `events_in_rows` cut them into events at the pauses."""
    if not hints.events_in_rows:
        return channels
    if all(len(channel.clock.stretches) == 1 for channel in channels):
        raise InputError(f"{path} is one continuous recording; drop --events-in-rows")
    return [_stretches_as_rows(channel) for channel in channels]


def _stretches_as_rows(channel: Channel) -> Channel:
    """Turn each stretch of a trace into a pre-cut event."""
    samples = _without_invalid(channel, channel.rate or 1.0, channel.clock.stretches)[0]

    def part(first: int, last: int) -> Lazy:
        return Lazy((last - first,), lambda span: samples[first:last][span])

    bounds = [*(index for index, _ in channel.clock.stretches), channel.samples.shape[0]]
    rows = as_rows([part(*pair) for pair in itertools.pairwise(bounds)])
    return dataclasses.replace(channel, samples=rows, clock=Clock(), invalid=())


def _folder_channels(folder: Path, hints: _Hints) -> list[Channel]:
    """Open a folder in one of Neo's formats, or else the one file in it that is a whole recording."""
    try:
        return neo_channels(folder, hints.events_in_rows)
    except InputError:
        files = sorted(
            file for file in folder.glob("[!.]*") if file.suffix.lower() in _WHOLE and file.is_file()
        )
        if not files:
            raise
    if len(files) > 1:
        raise InputError(f"{folder} holds {listed(files)}; name one of them, or all to pool their events")
    return _file_channels(files[0], hints)


def _is_pickle(path: Path) -> bool:
    """A pickle ends with a full stop, which tells it from samples that begin like one."""
    if path.suffix.lower() in (".pkl", ".pickle"):
        return True
    with path.open("rb") as file:
        start = file.read(2)
        file.seek(-1, 2)
        return start in _PICKLE and (file.read() == b"." or path.suffix.lower() not in _BARE)


def _has_neo_header(path: Path) -> bool:
    """Whether a file with a common suffix has the header of another system that Neo reads: Axona or Elan."""
    return path.with_suffix(".set").is_file() or path.with_name(f"{path.name}.ent").is_file()
