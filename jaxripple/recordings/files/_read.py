"""From a file or an array to one channel with its sampling rate."""

import math
import warnings
from pathlib import Path
from typing import Any

from jaxripple._errors import InputError, require_known, require_positive
from jaxripple.io.cells import SECONDS
from jaxripple.io.text import encoding_of, first_bytes
from jaxripple.recordings.detection import Recording
from jaxripple.recordings.files import _arrays, _standards
from jaxripple.recordings.files._channels import Channel, choose
from jaxripple.recordings.files._timing import timing

_READERS = {
    ".npy": _arrays.npy_channels,
    ".npz": _arrays.npz_channels,
    ".mat": _arrays.mat_channels,
    ".nwb": _standards.nwb_channels,
}
_TEXT = (".csv", ".tsv", ".txt", ".tab")
_TEXT_HEADERS = (".vhdr", ".xml", ".oebin", ".meta", ".set", ".edf", ".ncs")  # of Neo's binary formats
_PICKLE = tuple(bytes([0x80, protocol]) for protocol in range(2, 6))


def read(
    source: str | Path | Any,
    *,
    rate: float | None = None,
    channel: str | int | None = None,
    events_in_rows: bool = False,
    time_unit: str | None = None,
    decimal: str | None = None,
) -> Recording:
    """One channel of a file or an array. A file's samples stay on disk until they are sliced.

    Args:
        source: A text, NPY, NPZ, MAT or NWB file, one that Neo reads, or an array.
        rate: Samples per second, if no time column or metadata gives them.
        channel: A name, or an index from 0 that does not count the time column.
        events_in_rows: Whether each row is a pre-cut event.
        time_unit: "s", "ms" or "us", for a time column that leaves it in doubt.
        decimal: "point" or "comma", for text that leaves it in doubt.
    """
    if rate is not None:
        rate = require_positive("rate", rate, "Hz")
    if time_unit is not None:
        require_known("time unit", time_unit, SECONDS)
    if isinstance(source, str | Path):
        name, channels = str(source), _channels(Path(source), events_in_rows, decimal)
    else:
        name, channels = "the array", _arrays.array_channels(source, events_in_rows)
    chosen = choose(name, channels, channel, events_in_rows)

    stated, stretches = chosen.rate, chosen.stretches
    if chosen.times is not None:
        stated, stretches = timing(name, chosen.times, time_unit or chosen.time_unit, rate or stated)
        if events_in_rows and len(stretches) > 1:
            raise InputError(f"the times of the events in {name} have gaps; resample them")
    if (rate := rate or stated) is None:
        raise InputError(f"{name} has no time column or metadata with its sampling rate; give --rate HZ")
    if stated and not math.isclose(rate, stated, rel_tol=1e-3):
        warnings.warn(
            f"{name} is sampled at {stated:g} Hz by its own account; using {rate:g} Hz", stacklevel=2
        )
    return Recording(
        samples=chosen.samples, rate=rate, name=chosen.name, unit=chosen.unit, stretches=stretches
    )


def is_text(path: Path) -> bool:
    suffix = path.suffix.lower()
    return not path.is_dir() and suffix not in (*_READERS, *_TEXT_HEADERS) and encoding_of(path) is not None


def _channels(path: Path, in_rows: bool, decimal: str | None) -> list[Channel]:
    suffix = path.suffix.lower()
    if not path.is_dir():
        if not (start := first_bytes(path, 2)):
            raise InputError(f"{path} is empty; give a file with samples in it")
        if start in _PICKLE or suffix in (".pkl", ".pickle"):
            raise InputError(
                f"{path} holds pickled objects, which are never loaded; save plain arrays of numbers"
            )
        if suffix in _TEXT or is_text(path):
            return _arrays.text_channels(path, in_rows, decimal)
    try:
        return _READERS.get(suffix, _standards.neo_channels)(path, in_rows)
    except (InputError, MemoryError):
        raise
    except Exception as error:  # NumPy, SciPy, zipfile and HDF5 share no class for a damaged file
        raise InputError(
            f"{path} is truncated or no valid {suffix} file ({error}); copy or save it again"
        ) from None
