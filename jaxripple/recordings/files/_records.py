"""EDF and Neuralynx files, which store their samples in records that each have a time.

Neo refuses an EDF file with pauses, and reads a Neuralynx file together with its whole folder.
"""

import dataclasses
import re
import warnings
from collections.abc import Callable, Sequence
from pathlib import Path

import numpy as np

from jaxripple._errors import InputError
from jaxripple.io.text import first_bytes
from jaxripple.recordings.files._channels import Channel, Lazy, mapped, scaled

_AT_ONCE = 2**24  # bytes that are mapped together
_NCS_HEADER = 2**14  # bytes
_NCS_RECORD = np.dtype(
    [("time", "<u8"), ("channel", "<u4"), ("rate", "<u4"), ("valid", "<u4"), ("samples", "<i2", 512)]
)
# The fields of an EDF signal's header and their widths (Kemp et al. 1992).
_EDF_FIELDS = {
    "label": 16, "transducer": 80, "unit": 8, "low": 8, "high": 8,
    "digital_low": 8, "digital_high": 8, "filters": 80, "samples": 8,
}  # fmt: skip


def ncs_channels(files: Sequence[Path]) -> list[Channel]:
    """Open one channel per file, with CSC2 before CSC10. Time counts from the earliest of their samples."""
    filled = [file for file in files if file.stat().st_size != _NCS_HEADER]
    if not filled:
        raise InputError(f"{files[0]} has a header but no samples; give a channel that was recorded")
    filled.sort(key=lambda file: re.sub(r"\d+", lambda digits: digits[0].zfill(9), file.name))
    channels = [_ncs_channel(file) for file in filled]
    origin = min(channel.stretches[0][1] for channel in channels)
    return [
        dataclasses.replace(channel, stretches=[(i, round(t - origin, 6)) for i, t in channel.stretches])
        for channel in channels
    ]


def edf_channels(path: Path) -> list[Channel]:
    """Open EDF, EDF+ with or without pauses, or their 24-bit form BDF. Each signal has its own rate."""
    head = first_bytes(path, 256)
    width = 3 if head[0] == 255 else 2
    stated, duration, count = int(head[236:244]), float(head[244:252]), int(head[252:256])
    header, fields, start = first_bytes(path, 256 * (count + 1)), {}, 256
    for name, size in _EDF_FIELDS.items():
        cells = (header[start + size * index :][:size] for index in range(count))
        fields[name] = [_decoded(cell).strip(" \0") for cell in cells]
        start += size * count
    sizes = [int(size) for size in fields["samples"]]
    edges = width * np.cumsum([0, *sizes])
    length = (path.stat().st_size - len(header)) // int(edges[-1])
    if length < max(1, stated):
        raise InputError(f"{path} is truncated: it has {length} of its {stated} records; copy it again")
    length = stated if stated > 0 else length  # a recording that was not closed states -1
    records = mapped(path, np.dtype("u1"), (length, int(edges[-1])), offset=len(header))
    step = max(1, _AT_ONCE // int(edges[-1]))

    def bytes_of(index: int, first: int, last: int) -> np.ndarray:
        columns = slice(edges[index], edges[index + 1])
        return np.concatenate([records[i : min(last, i + step), columns] for i in range(first, last, step)])

    def trace(index: int) -> Lazy:
        bounds = sizes[index] * np.arange(length + 1)
        return _of_records(bounds, lambda first, last: _integers(bytes_of(index, first, last), width))

    notes = [index for index, label in enumerate(fields["label"]) if label[1:] == "DF Annotations"]
    onsets = duration * np.arange(length)
    if notes and head[193:197] == b"DF+D":
        onsets = np.array(
            [float(row.tobytes().partition(b"\x14")[0]) for row in bytes_of(notes[0], 0, length)]
        )
    channels = []
    for index in (index for index in range(count) if index not in notes and sizes[index]):
        low, high, digital_low, digital_high = (
            float(fields[name][index].replace(",", "."))
            for name in ("low", "high", "digital_low", "digital_high")
        )
        samples, unit, rate = trace(index), "", sizes[index] / duration
        if high != low and digital_high != digital_low:
            gain = (high - low) / (digital_high - digital_low)
            samples, unit = scaled(samples, gain, low - gain * digital_low), fields["unit"][index]
        starts = [0, *(np.flatnonzero(np.abs(np.diff(onsets) - duration) > 0.5 / rate) + 1)]
        stretches = [(int(record) * sizes[index], float(onsets[record])) for record in starts]
        channels.append(Channel(fields["label"][index], samples, unit, rate, stretches=stretches))
    return channels


def _ncs_channel(path: Path) -> Channel:
    header = first_bytes(path, _NCS_HEADER).decode("latin-1")
    entries = dict(re.findall(r"(?m)^\s*-(\w+)[ \t]+([^\r\n\0]*)", header))
    length, rest = divmod(path.stat().st_size - _NCS_HEADER, _NCS_RECORD.itemsize)
    if length < 1 or not (entries or "Neuralynx" in header):
        raise InputError(f"{path} is truncated or no Neuralynx file; copy it again")
    if rest:
        warnings.warn(f"{path} ends inside a record, which was left out", stacklevel=2)
    records = mapped(path, _NCS_RECORD, (length,), offset=_NCS_HEADER)
    step = _AT_ONCE // _NCS_RECORD.itemsize
    parts = (records[first : first + step] for first in range(0, length, step))
    times, valid = np.concatenate([[part["time"], part["valid"]] for part in parts], axis=1).astype(np.int64)
    if valid.max() > 512 or not valid.any():
        raise InputError(f"{path} is damaged: its records do not hold 1 to 512 samples; copy it again")
    bounds = np.cumsum([0, *valid])
    used = np.flatnonzero(valid)
    rate = float(entries.get("SamplingFrequency") or records[:1]["rate"][0])
    rate, pauses = _ncs_clock(np.diff(times[used]) / 1e6, valid[used][:-1], rate)

    def samples_of(first: int, last: int) -> np.ndarray:
        return records[first:last]["samples"][np.arange(512)[None, :] < valid[first:last, None]]

    samples, unit = _of_records(bounds, samples_of), ""
    if "ADBitVolts" in entries:
        sign = -1 if entries.get("InputInverted", "").strip().lower() == "true" else 1
        samples, unit = scaled(samples, sign * 1e6 * float(entries["ADBitVolts"].split()[0])), "uV"
    stretches = [(int(bounds[record]), int(times[record]) / 1e6) for record in used[[0, *pauses]]]
    name = entries.get("AcqEntName", "").strip(' "') or path.stem
    return Channel(name, samples, unit, rate, stretches=stretches)


def _ncs_clock(elapsed: np.ndarray, counts: np.ndarray, nominal: float) -> tuple[float, list[int]]:
    """The rate (Hz) and the records that follow a pause, from the time (s) and samples between records.

    Older systems run up to a few percent off their nominal rate, and their records' times jitter.
    """
    near = np.abs(elapsed * nominal / counts - 1) < 0.05
    if not near.any():
        return nominal, list(range(1, len(elapsed) + 1))
    slips = elapsed - counts * np.median(elapsed[near] / counts[near])
    jumps = np.abs(slips) > max(0.75 / nominal, 8 * float(np.median(np.abs(slips[near]))))
    measured = counts[~jumps].sum() / elapsed[~jumps].sum()
    # Times are whole microseconds, so a smaller difference is rounding.
    exact = abs(measured / nominal - 1) * elapsed[~jumps].sum() < 2e-6 * (1 + jumps.sum())
    return nominal if exact else float(measured), (np.flatnonzero(jumps) + 1).tolist()


def _of_records(bounds: np.ndarray, samples_of: Callable[[int, int], np.ndarray]) -> Lazy:
    """A trace whose record `i` starts at sample `bounds[i]`. `samples_of` joins a range of records."""

    def read(span: slice) -> np.ndarray:
        start, stop, _ = span.indices(int(bounds[-1]))
        if stop <= start:
            return np.empty(0)
        first, last = int(np.searchsorted(bounds, start, "right")) - 1, int(np.searchsorted(bounds, stop))
        return samples_of(first, last)[start - bounds[first] : stop - bounds[first]]

    return Lazy((int(bounds[-1]),), read)


def _integers(data: np.ndarray, width: int) -> np.ndarray:
    """Signed little-endian integers of 2 or 3 bytes."""
    if width == 2:
        return data.ravel().view("<i2")
    return np.pad(data.reshape(-1, 3), ((0, 0), (1, 0))).ravel().view("<i4") >> 8


def _decoded(text: bytes) -> str:
    """The standard asks for ASCII, but a micro sign is common in either encoding."""
    try:
        return text.decode()
    except UnicodeDecodeError:
        return text.decode("latin-1")
