"""From a file or an array to its channels with their sampling rates."""

import math
import warnings
from pathlib import Path
from typing import Any

from jaxripple._errors import InputError, require_known, require_positive
from jaxripple.io.cells import SECONDS
from jaxripple.recordings.detection import Recording
from jaxripple.recordings.files._arrays import array_channels
from jaxripple.recordings.files._channels import Channel, choose
from jaxripple.recordings.files._formats import Hints, file_channels
from jaxripple.recordings.files._timing import timing


def read(
    source: str | Path | Any,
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
        channel: The channel's name, or its index from 0, which does not count a time column. It may be left
            out if there is only one channel.
        events_in_rows: Whether each row is a pre-cut event.
        time_unit: "s", "ms" or "us", for a time column that leaves it in doubt.
        decimal: "point" or "comma", for text that leaves it in doubt.
        dtype: The type of the numbers in a bare binary file, such as "int16".
        channels: How many channels are interleaved in a bare binary file. Default: 1.

    Returns:
        The samples, shape (samples,) or (events, samples), with their rate (Hz). The channel's name and unit
            are included where the file gives them.
    """
    reader = _Reader(source, rate, time_unit, Hints(events_in_rows, decimal, dtype, channels))
    return reader.recording(choose(reader.name, reader.channels, channel, events_in_rows))


def read_all(
    source: str | Path | Any,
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
    reader = _Reader(source, rate, time_unit, Hints(events_in_rows, decimal, dtype, channels))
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
        names = ", ".join(name for name, _ in failures[:8]) + ", ..." * (len(failures) > 8)
        warnings.warn(f"left out {names}: {failures[0][1]}", stacklevel=2)
    return recordings


class _Reader:
    """The channels of one source. Those that share their times have them examined once."""

    def __init__(self, source: Any, rate: float | None, time_unit: str | None, hints: Hints) -> None:
        self._rate = None if rate is None else require_positive("rate", rate, "Hz")
        if time_unit is not None:
            require_known("time unit", time_unit, SECONDS)
        self._time_unit, self._in_rows = time_unit, hints.events_in_rows
        self._timings: dict[tuple[int, float | None], tuple[float, list[tuple[int, float]]]] = {}
        if isinstance(source, str | Path):
            self.name, self.channels = str(source), file_channels(Path(source), hints)
        else:
            hints.refuse_binary("an array")
            self.name, self.channels = "the array", array_channels(source, self._in_rows)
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
        stated, stretches = channel.rate, channel.stretches
        if channel.times is not None:
            if (key := (id(channel.times), stated)) not in self._timings:
                unit = self._time_unit or channel.time_unit
                self._timings[key] = timing(name, channel.times, unit, self._rate or stated)
            stated, stretches = self._timings[key]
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
        return Recording(
            samples=channel.samples,
            rate=rate,
            name=channel.name,
            unit=channel.unit,
            stretches=stretches,
            clock_origin="the first sample" if channel.times is None and not stretches[0][1] else "",
        )
