"""EDF, Neuralynx and ABF 1 files, which store their samples in records or sweeps that each have a time.

Neo refuses an EDF file with pauses, reads a Neuralynx file together with its whole folder, and runs the
sweeps of an old ABF file together.
"""

import collections
import dataclasses
import re
import warnings
from collections.abc import Callable
from pathlib import Path

import numpy as np

from jaxripple._errors import InputError
from jaxripple.io.text import first_bytes
from jaxripple.recordings.files._channels import Channel, Clock, Lazy, joined, line_of, listed, mapped, scaled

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


def ncs_channels(source: Path) -> list[Channel]:
    """Open a file, or all in a folder with CSC2 before CSC10. Time 0 is the earliest of their samples."""
    files = ncs_files(source) if source.is_dir() else [source]
    filled = [file for file in files if file.stat().st_size != _NCS_HEADER]
    if not filled:
        raise InputError(f"{files[0]} has a header but no samples; give a channel that was recorded")
    filled.sort(key=lambda file: re.sub(r"\d+", lambda digits: digits[0].zfill(9), file.name))
    parts = collections.defaultdict(list)
    for file in filled:
        channel = _ncs_channel(file)
        parts[channel.name].append((file, channel))
    channels = []
    for own in parts.values():
        whole = joined([channel for _, channel in own])
        channels += [whole] if whole else [dataclasses.replace(c, name=file.stem) for file, c in own]
    # Cheetah goes on in CSC1_0001.ncs when a recording is stopped and started, or its file is full.
    series = re.escape(re.sub(r"_\d{4}$", "", source.stem)) + r"(_\d{4})?"
    others = [f for f in ncs_files(source.parent) if f.name != source.name and re.fullmatch(series, f.stem)]
    if source.is_file() and (more := [file.name for file in others if file.stat().st_size > _NCS_HEADER]):
        warnings.warn(
            f"{source} is one part of a channel; name its folder to add {listed(more)}", stacklevel=2
        )
    zero = min(channel.clock.stretches[0][1] for channel in channels)
    origin = f"the first sample, whose timestamp is {round(zero * 1e6)} us"
    return [dataclasses.replace(c, clock=c.clock.counted_from(zero, origin)) for c in channels]


def ncs_files(folder: Path) -> list[Path]:
    return sorted(folder.glob("[!.]*.[nN][cC][sS]"))  # macOS leaves hidden files with the same suffix


def abf1_channels(path: Path) -> list[Channel]:
    """Open an Axon file of version 1, whose header has every field at a fixed place."""
    header = first_bytes(path, 5120)

    def field(place: int, kind: str, count: int = 1) -> np.ndarray:
        return np.frombuffer(header, f"<{kind}", count, place)

    mode, ignored, is_float, count = (int(field(place, "i2")[0]) for place in (8, 14, 100, 120))
    total, sweeps, block, table, entries, steps = (int(field(p, "i4")[0]) for p in (10, 16, 40, 92, 96, 252))
    interval, tick, volts = (float(field(place, "f4")[0]) for place in (122, 130, 244))
    dtype, length = np.dtype("<f4" if is_float else "<i2"), total // count
    if path.stat().st_size < (start := 512 * block + ignored * dtype.itemsize) + total * dtype.itemsize:
        raise InputError(f"{path} is truncated: its {total} samples are not all there; copy it again")
    rate = float(f"{1e6 / interval / count:.7g}")
    if entries > 0:  # a table of when each sweep starts, and of its length in samples of all channels
        onsets, sizes = mapped(path, np.dtype("<i4"), (entries, 2), 512 * table)[:].astype(float).T
        sizes /= tick if mode == 1 and tick and sizes.sum() > total else 1
        firsts = np.round((sizes.cumsum() - sizes) / count).astype(int)
        stretches = list(zip(firsts.tolist(), (onsets * (tick or interval) / 1e6).tolist(), strict=True))
        clock = Clock(stretches, "the start of the recording")
    else:
        sweeps = 1 if mode == 3 else max(1, sweeps)  # a gap-free file counts its blocks here
        stretches = [(first := sweep * (length // sweeps), first / rate) for sweep in range(sweeps)]
        clock = Clock(stretches, "the first sample" + ", and the sweeps lie end to end" * (sweeps > 1))
    divisors = np.prod([field(place, "f4", 16).astype(float) for place in (730, 922, 1050)], axis=0)
    if start >= 5120:  # an amplifier's own gain; before version 1.6, samples lie at this place
        divisors *= np.where(field(4512, "i2", 16) == 1, field(4576, "f4", 16), 1)
    offsets, matrix = (
        field(986, "f4", 16) - field(1114, "f4", 16),
        mapped(path, dtype, (length, count), start),
    )
    inputs = field(410, "i2", count).tolist()
    channels = []
    for column, adc in enumerate(inputs if len({*inputs}) == count else range(count)):
        name, unit = (_decoded(field(*at, 16)[adc]).strip(" \0") for at in ((442, "S10"), (602, "S8")))
        samples = line_of(matrix, 0, column)
        samples = samples if is_float else scaled(samples, volts / steps / divisors[adc], float(offsets[adc]))
        channels.append(Channel(name or f"ch{adc}", samples, unit.replace("\xb5", "u"), rate, clock))
    return channels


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
    if length < 1:
        raise InputError(f"{path} is truncated: it has none of its {stated} records; copy it again")
    if length < stated or (stated < 1 and (path.stat().st_size - len(header)) % int(edges[-1])):
        lost = f"of {stated} records, " * (stated > 0)
        warnings.warn(f"{path} is truncated: {lost}only the {length} whole ones were read", stacklevel=2)
    length = min(length, stated) if stated > 0 else length  # a recording that was not closed states -1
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
    if notes and head[193:197] in (b"DF+C", b"DF+D"):  # each record's annotations begin with its time
        timed = bytes_of(notes[0], 0, length if head[196:197] == b"D" else 1)
        onsets = np.array([float(row.tobytes().partition(b"\x14")[0].strip(b"\0") or 0) for row in timed])
        onsets = onsets if len(onsets) == length else onsets + duration * np.arange(length)
    zero = float(onsets[0])
    origin = "the first sample" + f", {zero:g} s after the start time in the header" * bool(zero)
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
        channels.append(
            Channel(fields["label"][index], samples, unit, rate, Clock(stretches).counted_from(zero, origin))
        )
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
    return Channel(name, samples, unit, rate, Clock(stretches))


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
