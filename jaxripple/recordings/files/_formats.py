"""Telling which format a file or a folder has, and getting its channels."""

import dataclasses
from pathlib import Path

from jaxripple._errors import InputError
from jaxripple.io.text import encoding_of, first_bytes
from jaxripple.recordings.files import _arrays, _binary, _containers, _headers, _records, _standards
from jaxripple.recordings.files._channels import Channel, import_optional, pickled_objects, reporting_damage
from jaxripple.recordings.files._variables import channels_of

_TEXT = (".csv", ".tsv", ".txt", ".tab")
_HDF5 = (".h5", ".hdf5", ".hdf", ".he5")
_SELF_DESCRIBING = (".npy", ".npz", ".mat", ".nwb", ".edf", ".bdf", ".ncs", ".abf", *_HDF5)
_BARE = (".dat", ".bin", ".lfp", ".eeg", ".fil")
_PICKLE = tuple(bytes([0x80, protocol]) for protocol in range(2, 6))


@dataclasses.dataclass(frozen=True)
class Hints:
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


def file_channels(path: Path, hints: Hints) -> list[Channel]:
    if not path.is_dir() and not first_bytes(path, 1):
        raise InputError(f"{path} is empty; give a file with samples in it")
    suffix = path.suffix.lower()
    header = _only_header(path) if path.is_dir() else _headers.header_of(path)
    if header:
        named = None if path.is_dir() or suffix in _headers.SUFFIXES else path
        with reporting_damage(header):
            layouts = _headers.layouts(header, named)
        found = [
            c for layout in layouts for c in _binary.described_channels(layout, hints.dtype, hints.channels)
        ]
        return _continuous(path, found, hints)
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


def _self_described(path: Path, hints: Hints) -> list[Channel]:
    suffix, in_rows = path.suffix.lower(), hints.events_in_rows
    if path.is_dir():
        files = list(path.glob("[!.]*.[nN][cC][sS]"))  # macOS leaves hidden files with the same suffix
        return (
            _continuous(path, _records.ncs_channels(files), hints)
            if files
            else _standards.neo_channels(path, in_rows)
        )
    if suffix == ".ncs":
        return _continuous(path, _records.ncs_channels([path]), hints)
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
    return (_standards.nwb_channels if suffix == ".nwb" else _standards.neo_channels)(path, in_rows)


def _continuous(path: Path, channels: list[Channel], hints: Hints) -> list[Channel]:
    """Return continuous channels as they are, or with `events_in_rows` cut them into events at the pauses."""
    if not hints.events_in_rows:
        return channels
    if all(len(channel.stretches) == 1 for channel in channels):
        raise InputError(f"{path} is one continuous recording; drop --events-in-rows")
    return [_standards.stretches_as_rows(channel) for channel in channels]


def _only_header(folder: Path) -> Path | None:
    """Return the header of the only recording in a folder. A folder with several is left to Neo."""
    headers = [*folder.glob("[!.]*.vhdr"), *folder.glob("[!.]*.meta")]
    headers += [header for depth in range(4) for header in folder.glob("*/" * depth + "structure.oebin")]
    data = (file for file in folder.iterdir() if file.suffix.lower() in _BARE and file.is_file())
    found = {header.resolve() for header in headers or filter(None, map(_headers.header_of, data))}
    return found.pop() if len(found) == 1 else None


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
