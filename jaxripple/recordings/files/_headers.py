"""The headers of Neuroscope, Open Ephys, SpikeGLX and BrainVision, and how each finds its data.

Neo reads these formats as whole sessions, at the rate of the raw data or with the gains of all channels. Here
the file that is named is read, at its own rate and with the gains of the channels that it holds.
"""

import json
import re
import warnings
from pathlib import Path
from xml.etree import ElementTree

import numpy as np

from jaxripple._errors import InputError
from jaxripple.io.text import encoding_of, first_bytes, read_text
from jaxripple.recordings.files._binary import BARE_FILE_HINT, BinaryLayout
from jaxripple.recordings.files._channels import Lazy, mapped

SUFFIXES = (".vhdr", ".vmrk", ".xml", ".oebin", ".meta")
_NEUROSCOPE_DATA = (".dat", ".lfp", ".eeg", ".fil")
_BRAINVISION_TYPES = {"INT_16": "i2", "UINT_16": "u2", "INT_32": "i4", "IEEE_FLOAT_32": "f4"}
_BLOCK = 2**22  # sample numbers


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


def layouts(header: Path, data: Path | None) -> list[BinaryLayout]:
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
    return BinaryLayout(header, data, np.dtype("<i2" if bits <= 16 else "<i4"), columns, rate)


def _open_ephys(header: Path, data: Path | None) -> list[BinaryLayout]:
    found = []
    streams = json.loads(read_text(header))["continuous"]
    for stream in streams:
        folder = stream["folder_name"].strip("/\\")
        file = header.parent / "continuous" / folder / "continuous.dat"
        if data is not None and not (file.exists() and file.samefile(data)):
            continue
        prefix = f"{folder}/" if data is None and len(streams) > 1 else ""
        columns = [
            (
                prefix + channel["channel_name"],
                channel.get("units") or ("V" if "ADC" in channel["channel_name"] else "uV"),
                float(channel["bit_volts"]),
            )
            for channel in stream["channels"]
        ]
        rate = float(stream["sample_rate"])
        found.append(
            BinaryLayout(header, file, np.dtype("<i2"), columns, rate, _open_ephys_stretches(file, rate))
        )
    if not found:
        raise InputError(f"{header} does not list {data or 'any stream'}; restore the folders' names")
    return found


def _open_ephys_stretches(data: Path, rate: float) -> list[tuple[int, float]]:
    """Find the pauses from the number of each sample, which before version 0.6 was called its timestamp."""
    for file in (data.with_name("sample_numbers.npy"), data.with_name("timestamps.npy")):
        try:
            stored = np.load(file, mmap_mode="r", allow_pickle=False)
        except (OSError, ValueError, EOFError):
            continue
        if stored.dtype.kind in "iu" and stored.ndim == 1 and len(stored):
            numbers: Lazy = mapped(file, stored.dtype, stored.shape, offset=stored.offset)
            starts = [0]
            if stored[-1] - stored[0] != len(stored) - 1:
                for first in range(0, len(stored), _BLOCK):
                    starts += (
                        first + 1 + np.flatnonzero(np.diff(numbers[first : first + _BLOCK + 1]) != 1)
                    ).tolist()
            return [(start, int(stored[start]) / rate) for start in starts]
    return [(0, 0.0)]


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
    return BinaryLayout(header, data, np.dtype("<i2"), columns, float(meta[f"{device}SampRate"]))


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
    return BinaryLayout(
        header,
        _brainvision_data(header, entries),
        np.dtype(order + _BRAINVISION_TYPES[form]),
        columns,
        rate,
        _brainvision_stretches(header, entries, rate),
        interleaved=entries.get("dataorientation", "").upper() != "VECTORIZED",
    )


def _brainvision_stretches(header: Path, entries: dict[str, str], rate: float) -> list[tuple[int, float]]:
    """A `New Segment` marks a pause. As in the markers, time counts the samples and leaves the pauses out."""
    markers = header.parent / entries.get("markerfile", "").replace("$b", header.stem)
    markers = markers if markers.is_file() else header.with_suffix(".vmrk")
    text = read_text(markers) if markers.is_file() else ""
    positions = re.findall(r"(?im)^Mk\d+=New Segment,[^,]*,(\d+)", text)
    return [(start, start / rate) for start in sorted({0, *(max(0, int(place) - 1) for place in positions)})]
