"""The headers of Neuroscope, Open Ephys, SpikeGLX and BrainVision, and how each finds its data.

Neo reads these formats as whole sessions, at the rate of the raw data or with the gains of all channels. Here
each file is read at its own rate and with the gains of the channels that it holds, also within a folder.
"""

import collections
import dataclasses
import json
import re
import warnings
from collections.abc import Callable
from pathlib import Path
from xml.etree import ElementTree

import numpy as np

from jaxripple._errors import InputError
from jaxripple.io.text import encoding_of, first_bytes, read_text
from jaxripple.recordings.files._arrays import npy_header
from jaxripple.recordings.files._binary import BARE_FILE_HINT, BinaryLayout, described_channels
from jaxripple.recordings.files._channels import (
    Channel,
    Clock,
    Lazy,
    joined,
    listed,
    mapped,
    reporting_damage,
)

SUFFIXES = (".vhdr", ".vmrk", ".xml", ".oebin", ".meta")
_NEUROSCOPE_DATA = (".dat", ".lfp", ".eeg", ".fil")
_BRAINVISION_TYPES = {"INT_16": "i2", "UINT_16": "u2", "INT_32": "i4", "IEEE_FLOAT_32": "f4"}
_BLOCK = 2**22  # sample numbers
_SYNCHRONY = 0.002  # s; by how much synchronised timestamps may stray from an even clock
_SPIKEGLX_NAME = re.compile(r"(.*?)(?:_g\d+_t(?:\d+|cat))?(?:\.((?:imec|nidq|obx).*))?")  # a run and a stream


def header_of(path: Path) -> Path | None:
    """Find the header that describes a data file, if there is one. A header file is its own header."""
    suffix = path.suffix.lower()
    if suffix in SUFFIXES:
        return _sibling(path, ".vhdr") if suffix == ".vmrk" else path
    if path.name == "continuous.dat":
        above = (folder / "structure.oebin" for folder in path.absolute().parents[:4])
        if found := next((header for header in above if header.is_file()), None):
            return found
    if suffix == ".bin":
        return _sibling(path, ".meta")
    if suffix in (".eeg", ".dat", ".seg"):
        for header in sorted(
            path.parent.glob("*.[vV][hH][dD][rR]"), key=lambda other: other.stem != path.stem
        ):
            if encoding_of(header) and _brainvision_data(header, _sections(header)).name == path.name:
                return header
    xml = _sibling(path, ".xml") if suffix in _NEUROSCOPE_DATA else None
    return xml if xml and b"acquisitionSystem" in first_bytes(xml, 2**16).replace(b"\0", b"") else None


def headers_in(folder: Path) -> list[Path]:
    """Find the headers of the recordings in a folder, as deep as each system nests them."""
    if (folder / "continuous.dat").is_file() and (header := header_of(folder / "continuous.dat")):
        return [header]

    def nested(pattern: str, depths: int) -> list[Path]:
        return sorted(header for depth in range(depths) for header in folder.glob("*/" * depth + pattern))

    if own := [*nested("[!.]*.vhdr", 1), *nested("structure.oebin", 4)]:
        return own + nested("[!.]*.meta", 1)
    # A session that was converted for Neuroscope often keeps its raw files further down.
    data = (file for file in folder.iterdir() if file.suffix.lower() in _NEUROSCOPE_DATA and file.is_file())
    if (own := sorted({*filter(None, map(header_of, data))})) and not nested("[!.]*.meta", 1):
        return own
    above = folder.resolve().parent / "structure.oebin"
    return nested("[!.]*.meta", 3) or nested("structure.oebin", 5) or [above] * above.is_file()


def header_channels(source: Path, headers: list[Path], dtype: str | None, count: int | None) -> list[Channel]:
    """Open the data file, header or folder `source`. A stream that spans several files is joined."""
    runs = sorted({_run_of(header) for header in headers})
    if len(runs) > 1:
        raise InputError(
            f"{source} holds {len(runs)} recordings that share no clock ({listed(runs)}); "
            "name one of them, or all of them to pool their events"
        )
    data = source / "continuous.dat" if source.is_dir() else source
    named = data if data.is_file() and data.suffix.lower() not in SUFFIXES else None
    layouts = []
    for header in headers:
        with reporting_damage(header):
            layouts += _layouts(header, named)
    # A large band is often deleted or left behind while its header stays.
    if present := [layout for layout in layouts if layout.data.is_file() and layout.data.stat().st_size]:
        if absent := [layout.data for layout in layouts if layout not in present]:
            warnings.warn(f"left out what is missing or empty: {listed(absent)}", stacklevel=2)
        layouts = present
    nodes = len({layout.header.absolute().parent.parent.parent for layout in layouts}) > 1
    streams = [_stream_of(layout, nodes) for layout in layouts]
    parts = collections.defaultdict(list)
    for stream, layout in zip(streams, layouts, strict=True):
        seen: collections.Counter[str] = collections.Counter()
        for channel in described_channels(layout, dtype, count):
            name = f"{stream}/{channel.name}" if len({*streams}) > 1 else channel.name
            seen[name] += 1
            parts[name, seen[name]].append(dataclasses.replace(channel, name=name))
    channels = []
    for (name, _), own in parts.items():
        if (whole := joined(own)) is None:
            raise InputError(
                f"the files of {name} in {source} overlap in time, or differ in rate, unit or clock; "
                f"name one of {listed(headers)}"
            )
        if headers[0].suffix.lower() == ".meta":  # SpikeGLX's tools count from the start of a file, too
            zero = whole.clock.stretches[0][1]
            clock = whole.clock.counted_from(zero, f"the first sample, {zero:.6f} s into the run")
            whole = dataclasses.replace(whole, clock=clock)
        channels.append(whole)
    return channels


def _run_of(header: Path) -> str:
    """Name what a header shares with all others on the same clock: one start of the acquisition."""
    if header.suffix.lower() == ".meta":
        return _spikeglx_name(header)[0]
    experiment = header.absolute().parent.parent
    if header.suffix != ".oebin" or not re.fullmatch(r"experiment\d+", experiment.name):
        return str(header)
    node = experiment.parent
    several = node.name.startswith("Record Node") and len([*node.parent.glob("Record Node*")]) > 1
    return str(node.with_name("Record Node*") / experiment.name if several else experiment)


def _stream_of(layout: BinaryLayout, with_node: bool) -> str:
    if layout.header.suffix != ".oebin":
        return _spikeglx_name(layout.header)[1]
    node = layout.header.absolute().parent.parent.parent.name
    return f"{node}/{layout.data.parent.name}" if with_node else layout.data.parent.name


def _layouts(header: Path, data: Path | None) -> list[BinaryLayout]:
    """Read the layout of the named data file, or of the header's own data if `data` is None."""
    suffix = header.suffix.lower()
    try:
        if suffix == ".oebin":
            return _open_ephys(header, data)
        if suffix == ".xml":
            return [_neuroscope(header, data)]
        return [_spikeglx(header) if suffix == ".meta" else _brainvision(header)]
    except KeyError as error:
        raise InputError(
            f"{header} lacks the entry {error}; add it, or move the header away and {BARE_FILE_HINT}"
        ) from None


def _sibling(path: Path, suffix: str) -> Path | None:
    return next((file for file in map(path.with_suffix, (suffix, suffix.upper())) if file.is_file()), None)


def _neuroscope(header: Path, data: Path | None) -> BinaryLayout:
    root = ElementTree.fromstring(read_text(header).strip())

    def number(key: str) -> float | None:
        return float(text) if (text := (root.findtext(key) or "").strip()) else None

    if not (count := number("acquisitionSystem/nChannels")):
        raise InputError(
            f"{header} has no acquisitionSystem/nChannels, as Neuroscope's has; name the data file"
        )
    data = data or next(filter(None, (_sibling(header, suffix) for suffix in _NEUROSCOPE_DATA)), None)
    if data is None:
        raise InputError(f"{header} has no .dat, .lfp or .eeg file of its name beside it; put the data there")
    suffix = data.suffix.lower()
    rate = number(
        "fieldPotentials/lfpSamplingRate" if suffix in (".lfp", ".eeg") else "acquisitionSystem/samplingRate"
    )
    if suffix != ".dat":
        rate = rate or number(f"files/file[extension='{suffix[1:]}']/samplingRate")
    bits, volts, amplification = (
        number(f"acquisitionSystem/{key}") for key in ("nBits", "voltageRange", "amplification")
    )
    bits = bits or 16
    unit, gain = ("mV", 1000 * volts / 2**bits / amplification) if volts and amplification else ("", 1.0)
    groups = root.findall("anatomicalDescription/channelGroups/group")
    group_of = {
        int(item.text or -1): f"grp{i}" for i, group in enumerate(groups) for item in group.iter("channel")
    }
    columns = [(f"ch{index}{group_of.get(index, '')}", unit, gain) for index in range(int(count))]
    marks = root.iterfind("anatomicalDescription/channelGroups/group/channel")
    bad = {int(item.text or -1) for item in marks if item.get("skip", "").strip() == "1"}
    return BinaryLayout(header, data, np.dtype("<i2" if bits <= 16 else "<i4"), columns, rate, bad=bad)


def _open_ephys(header: Path, data: Path | None) -> list[BinaryLayout]:
    found = []
    for stream in json.loads(read_text(header))["continuous"]:
        file = header.parent / "continuous" / stream["folder_name"].strip("/\\") / "continuous.dat"
        if data is not None and not (file.exists() and file.samefile(data)):
            continue
        columns = []
        for channel in stream["channels"]:
            name, step = channel["channel_name"], float(channel["bit_volts"])
            # A headstage counts in uV and all else in V. No headstage has steps as fine as 5 nV.
            in_volts = re.search(r"ADC|^AI\d", name) or step < 0.005
            columns.append((name, channel.get("units") or ("V" if in_volts else "uV"), step))
        rate, clock = float(stream["sample_rate"]), Clock()
        if file.is_file() and (length := file.stat().st_size // (2 * len(columns))):
            rate, clock = _open_ephys_clock(file, rate, length)
        found.append(BinaryLayout(header, file, np.dtype("<i2"), columns, rate, clock))
    if not found:
        raise InputError(f"{header} does not list {data or 'any stream'}; restore the folders' names")
    return found


def _open_ephys_clock(data: Path, rate: float, length: int) -> tuple[float, Clock]:
    """Return the rate (Hz) and the clock of `length` samples, from their numbers and their timestamps.

    The timestamps are those that the streams and their events share, so they win where they are sound.
    """
    # Before version 0.6 the numbers were called timestamps, and the timestamps synchronized.
    numbers = _open_ephys_vector(data, ("sample_numbers.npy", "timestamps.npy"), "iu", length)
    seconds = _open_ephys_vector(data, ("timestamps.npy", "synchronized_timestamps.npy"), "f", length)
    if seconds and seconds[:1][0] == seconds[-1:][0]:  # -1 or 0 throughout, if there was no common signal
        seconds = None
    clock, synchronised = Clock(), "that of the synchronised timestamps"
    if numbers:
        starts = _starts(numbers, 1, lambda steps: steps != 1)
        clock = Clock([(i, int(numbers[i : i + 1][0]) / rate) for i in starts], "the start of acquisition")
    elif seconds:
        starts = _starts(seconds, 1 / rate, lambda steps: np.abs(steps - 1 / rate) > _SYNCHRONY)
    else:
        warnings.warn(
            f"{data} has no usable sample_numbers.npy or timestamps.npy beside it, so time counts from its "
            "first sample and not from the start of acquisition, and pauses are unknown",
            stacklevel=2,
        )
    if not seconds:
        return rate, clock
    # Between pauses, sound timestamps lie on a line whose slope is nearly the nominal step.
    starts = [start for start in starts if start < seconds.shape[0]]
    probes = np.unique([*starts, *np.linspace(0, seconds.shape[0] - 1, 200).astype(int)])
    times = np.array([seconds[i : i + 1][0] for i in probes], float)
    first = np.searchsorted(probes, np.array(starts)[np.searchsorted(starts, probes, "right") - 1])
    counted, elapsed = (probes - probes[first]).astype(float), times - times[first]
    step = float(counted @ elapsed / max(1, counted @ counted))
    even = abs(step * rate - 1) < 1e-3 and np.abs(elapsed - step * counted).max() < _SYNCHRONY
    if not (even and (np.diff(times) > 0).all()):
        warnings.warn(f"the timestamps beside {data} are uneven, so time 0 is {clock.origin}", stacklevel=2)
        return rate, clock
    stretches = [(start, float(times[np.searchsorted(probes, start)])) for start in starts]
    exact = abs(step * rate - 1) * length < 0.1  # samples, at the end
    return rate if exact else 1 / step, Clock(stretches, synchronised)


def _open_ephys_vector(data: Path, names: tuple[str, ...], kinds: str, most: int) -> Lazy | None:
    """Open the first such NPY file. After a crash its header says that it is empty, so its size counts."""
    for file in map(data.with_name, names):
        try:
            with file.open("rb") as stream:
                dtype, offset = npy_header(stream)[2], stream.tell()
        except (OSError, ValueError, EOFError):
            continue
        if dtype.kind in kinds and (length := min(most, (file.stat().st_size - offset) // dtype.itemsize)):
            return mapped(file, dtype, (length,), offset)
    return None


def _starts(values: Lazy, step: float, is_pause: Callable[[np.ndarray], np.ndarray]) -> list[int]:
    """Return 0 and the indices after each pause in `values`, which otherwise rise by `step`."""
    starts, length = [0], values.shape[0]
    if abs(values[-1:][0] - values[:1][0] - (length - 1) * step) > step / 2:
        for first in range(0, length, _BLOCK):
            starts += (
                first + 1 + np.flatnonzero(is_pause(np.diff(values[first : first + _BLOCK + 1])))
            ).tolist()
    return starts


def _spikeglx_name(header: Path) -> tuple[str, str]:
    """Split `rat_g0_t1.imec0.lf.meta` into the run `rat` and the stream `imec0.lf`."""
    match = _SPIKEGLX_NAME.fullmatch(header.stem)
    return (match[1], match[2] or "") if match else (header.stem, "")


def _spikeglx(header: Path) -> BinaryLayout:
    pairs = (line.partition("=") for line in read_text(header).splitlines())
    meta = {key.strip().lstrip("~"): value.strip() for key, _, value in pairs}
    device = {"imec": "im", "nidq": "ni", "obx": "ob"}[meta.get("typeThis", "imec")]
    count, data = int(meta["nSavedChans"]), header.with_suffix(".bin")
    names = [entry.partition(";")[0] for entry in re.findall(r"\((.*?)\)", meta["snsChanMap"])[1:]]
    if len(names) > count:  # some versions list the channels that were not saved, too
        spans = [[int(end) for end in span.split(":")] for span in meta["snsSaveChanSubset"].split(",")]
        names = [names[index] for span in spans for index in range(span[0], span[-1] + 1)]
    if len(names) != count:
        raise InputError(f"{header} names {len(names)} channels, but nSavedChans is {count}; copy it again")
    if data.is_file() and data.stat().st_size < int(meta.get("fileSizeBytes", 0)):
        warnings.warn(f"{data} is shorter than {header.name} says; its end is missing", stacklevel=2)
    columns = [(name, *_spikeglx_scale(meta, device, name)) for name in names]
    # Each site's entry ends in whether it is used. Reference sites and those that the user gave up are not.
    sites = re.findall(r"\((.*?)\)", meta.get("snsGeomMap") or meta.get("snsShankMap", ""))[1:]
    bad = {index for index, site in enumerate(sites) if site.endswith(":0")} if len(sites) <= count else ()
    rate = float(meta[f"{device}SampRate"])
    clock = Clock([(0, int(meta.get("firstSample") or 0) / rate)], "the start of the run")
    return BinaryLayout(header, data, np.dtype("<i2"), columns, rate, clock, bad=bad)


def _spikeglx_scale(meta: dict[str, str], device: str, name: str) -> tuple[str, float]:
    """Return a channel's unit and step. A digital word has none, nor has a probe whose gain is not stated."""
    kind, probe = name[:2], int(meta.get("imDatPrb_type", 0))
    if kind in ("SY", "XD"):
        return "", 1.0
    volts = float(meta[f"{device}AiRangeMax"])
    if device != "im":
        return "V", volts / int(meta.get(f"{device}MaxInt", 32768)) / float(meta.get(f"ni{kind}Gain", 1))
    head, *table = [entry.replace(",", " ").split() for entry in re.findall(r"\((.*?)\)", meta["imroTbl"])]
    band, second_generation = int(kind == "LF"), probe in (21, 24) or 2000 <= probe < 3000
    if probe == 1110:  # one gain per band, in the table's head
        gain = head[3 + band]
    elif probe < 2000 and not second_generation:
        gain = next(entry[3 + band] for entry in table if entry[0] == name[2:])
    else:
        gain = meta.get("imChan0apGain") or {21: "80", 24: "80", 2003: "100", 2013: "100"}.get(probe, "")
    steps = int(meta.get("imMaxInt", 8192 if second_generation else 512))
    return ("uV", 1e6 * volts / steps / float(gain)) if gain else ("", 1.0)


def _sections(header: Path) -> dict[str, str]:
    """Return BrainVision's entries by lower-case key, without the sections that repeat the channels' keys."""
    entries, section = {}, ""
    for line in map(str.strip, read_text(header).splitlines()):
        if line.startswith("["):
            section = line.lower()
        elif section in ("[common infos]", "[binary infos]", "[channel infos]") and not line.startswith(";"):
            key, _, value = line.partition("=")
            entries[key.strip().lower()] = value.strip()
    return entries


def _brainvision_data(header: Path, entries: dict[str, str]) -> Path:
    """Renaming the files leaves the old name in the header, so the header's own name is tried next."""
    named = header.parent / entries.get("datafile", "$b.eeg").replace("$b", header.stem)
    renamed = header.with_suffix(named.suffix)
    return renamed if renamed.is_file() and not named.is_file() else named


def _brainvision(header: Path) -> BinaryLayout:
    entries = _sections(header)
    form = entries.get("binaryformat", "INT_16").upper()
    if entries.get("dataformat", "BINARY").upper() != "BINARY" or form not in _BRAINVISION_TYPES:
        raise InputError(
            f"{header} describes data that are no binary integers or floats; export them as such"
        )
    order = ">" if entries.get("usebigendianorder", "").upper() == "YES" else "<"
    columns = []
    for index in range(int(entries["numberofchannels"])):
        name, _, step, unit = [*entries[f"ch{index + 1}"].split(","), "", "", ""][:4]
        unit = re.sub("[\N{MICRO SIGN}\N{GREEK SMALL LETTER MU}]", "u", unit.strip()) or "uV"
        columns.append((name.replace("\\1", ","), unit, float(step.strip() or 1)))
    rate = 1e6 / float(entries["samplinginterval"])
    markers = header.parent / entries.get("markerfile", "").replace("$b", header.stem)
    markers = markers if markers.is_file() else header.with_suffix(".vmrk")
    text = read_text(markers) if markers.is_file() else ""
    # A `New Segment` marks a pause. As in the markers, time counts the samples and leaves the pauses out.
    positions = re.findall(r"(?im)^Mk\d+=New Segment,[^,]*,(\d+)", text)
    starts = sorted({0, *(max(0, int(place) - 1) for place in positions)})
    invalid = collections.defaultdict(list)
    for mark in re.findall(r"(?im)^Mk\d+=Bad Interval,[^,]*,(\d+),(\d+),(\d+)", text):
        place, size, channel = map(int, mark)  # both count from 1, and channel 0 stands for all
        for index in [channel - 1] if channel else range(len(columns)):
            invalid[index].append(((place - 1) / rate, (place - 1 + size) / rate))
    return BinaryLayout(
        header,
        _brainvision_data(header, entries),
        np.dtype(order + _BRAINVISION_TYPES[form]),
        columns,
        rate,
        Clock([(start, start / rate) for start in starts], "the first sample, and pauses take no time"),
        interleaved=entries.get("dataorientation", "").upper() != "VECTORIZED",
        invalid=invalid,
    )
