"""Choosing the channel to analyse, and using a reference beside it."""

import dataclasses
import math
import warnings
from collections.abc import Mapping
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from jaxripple._errors import InputError
from jaxripple.recordings import files
from jaxripple.recordings.detection import (
    Detector,
    Findings,
    Recording,
    Selection,
    Spans,
    find,
    loud_times,
    score,
)
from jaxripple.recordings.files._channels import Lazy

Source = str | Path | Recording | ArrayLike
Reading = Mapping[str, Any]  # the options of `read`

_UNRANKED = dict.fromkeys(("score", "events_per_minute", "strength", "noise_level"), math.nan)
_COMPARED_SAMPLES = 1000  # at each of three places, to tell whether two channels are the same


def search_channel(
    source: Source,
    detector: Detector,
    selection: Selection,
    reference: Source | None,
    subtract: bool,
    reading: Reading,
    background: Source | None = None,
    sharp_wave_channel: Source | None = None,
) -> Findings:
    """Find the events of the channel that `reading` names. The other arguments are as in `analyze`."""
    best = str(reading.get("channel")).strip().lower() == "best"
    options = {name: value for name, value in reading.items() if name != "channel"}
    if isinstance(source, Recording):
        if reading:
            raise InputError(f"a Recording has been read already; drop {', '.join(reading)}")
        channels = [source]
    else:
        channels = files.read_all(source, **options) if best else [files.read(source, **reading)]
    in_rows = len(channels[0].samples.shape) == 2
    if in_rows and (selection.events is not None or selection.include or selection.exclude):
        raise InputError(
            "pre-cut events have no times; drop --events, --include and --exclude, or give the trace"
        )
    if best and detector.noise_level:
        raise InputError("each channel has its own noise level; drop --noise-level, or name one --channel")

    other = None if reference is None else _reference(source, reference, channels[0].rate, options)
    if other and other.marked_bad:
        warnings.warn(f"the file marks the reference, {other.name}, as bad", stacklevel=2)
    if other and not subtract:
        selection = dataclasses.replace(selection, veto=_veto(other, detector, in_rows))

    def referenced(channel: Recording) -> Recording:
        if other and _is_same_channel(channel, other):
            raise InputError("this channel is the reference itself; give --reference another one")
        return _difference(channel, other) if other and subtract else channel

    if background is not None and not in_rows:
        raise InputError(
            "a continuous trace has its own background; drop --background, or add --events-in-rows"
        )
    if background is not None and (best or subtract):
        raise InputError(
            "--background holds the noise of one channel as it is; name that --channel, and subtract none"
        )
    noise = None if background is None else _background(background, channels[0], reading)
    waves = (
        None
        if sharp_wave_channel is None
        else _wave_channel(source, sharp_wave_channel, channels[0], options)
    )

    def events_of(channel: Recording) -> Findings:
        return dataclasses.replace(find(referenced(channel), detector, selection, noise), wave_channel=waves)

    if not best:
        return events_of(channels[0])
    rows: list[dict[str, Any]] = []
    for index, channel in enumerate(channels):
        try:
            if channel.marked_bad:
                raise InputError("the file marks it as bad; name a --channel to use it all the same")
            measures = {**score(referenced(channel), detector, selection), "remark": ""}
        except InputError as error:  # a dead or slow channel is ranked last, with the cause
            measures = {**_UNRANKED, "remark": str(error).partition(";")[0]}
            failure = error
        rows.append({"index": index, "channel": channel.name, **measures})
    rows.sort(key=lambda row: math.inf if row["remark"] else -row["score"])
    if rows[0]["remark"]:
        raise InputError(f"no channel can be analysed: {failure}")
    found = events_of(channels[rows[0]["index"]])
    notes = []
    if not rows[0]["score"]:
        notes.append("No channel shows a ripple in the excerpts that were ranked; name a --channel.")
    if bad := sum(channel.marked_bad for channel in channels):
        notes.append(f"Channels that the file marks as bad were not ranked: {bad} of {len(channels)}.")
    return dataclasses.replace(
        found, facts=found.facts | {"channels": tuple(rows), "notes": (*notes, *found.facts["notes"])}
    )


def channels_again(
    source: Source, reading: Reading, subtracted: Source | None, background: Source | None
) -> tuple[Recording, Recording | None]:
    """Read the channel that `search_channel` has searched, and the background that it was given."""
    channel = source if isinstance(source, Recording) else files.read(source, **reading)
    if subtracted is not None:
        options = {name: value for name, value in reading.items() if name != "channel"}
        channel = _difference(channel, _reference(source, subtracted, channel.rate, options))
    background = background[0] if isinstance(background, list) and len(background) == 1 else background
    return channel, None if background is None else _background(background, channel, reading)


def _reference(
    source: Source, reference: Source, rate: float, options: Reading, flag: str = "--reference"
) -> Recording:
    """Read a second channel, which `flag` gave as a name or an index in the source, or as samples."""
    if isinstance(reference, Recording):
        return reference
    if not isinstance(reference, str | int | np.integer):
        return files.read(reference, rate=rate, events_in_rows=options.get("events_in_rows", False))
    if isinstance(source, Recording):
        raise InputError(f"a Recording has one channel, so {flag} {reference!r} names none; give a Recording")
    try:
        return files.read(
            source, channel=reference if isinstance(reference, str) else int(reference), **options
        )
    except InputError as error:
        raise InputError(str(error).replace("--channel", flag)) from None


def _wave_channel(source: Source, named: Source, channel: Recording, options: Reading) -> Recording:
    waves = _reference(source, named, channel.rate, options, "--sharp-wave-channel")
    if waves.samples.shape[:-1] != channel.samples.shape[:-1]:
        raise InputError(
            f"the channel of the sharp waves has shape {waves.samples.shape}, and that of the ripples "
            f"{channel.samples.shape}; give two traces, or the same rows of both"
        )
    return waves


def _background(source: Source, channel: Recording, reading: Reading) -> Recording:
    """Read the background of pre-cut events as they were read. It may be rows too, or one trace."""
    try:
        noise = (
            source
            if isinstance(source, Recording)
            else files.read(source, **(reading or {"rate": channel.rate, "events_in_rows": True}))
        )
    except InputError as error:
        raise InputError(f"in --background, {error}") from None
    if not math.isclose(noise.rate, channel.rate, rel_tol=1e-3) or (noise.unit or channel.unit) != (
        channel.unit or noise.unit
    ):
        raise InputError(
            f"the background ({noise.rate:g} Hz, {noise.unit or 'no unit'}) differs from the events "
            f"({channel.rate:g} Hz, {channel.unit or 'no unit'}); give --background from the same recording"
        )
    if _is_same_channel(channel, noise):
        raise InputError(
            "the background is the events themselves; give --background stretches without ripples"
        )
    return noise


def _veto(reference: Recording, detector: Detector, in_rows: bool) -> Spans:
    """Return the times at which the reference is so loud that an event must be rejected."""
    if in_rows or len(reference.samples.shape) == 2:
        raise InputError("a reference vetoes events only in a continuous trace; add --subtract-reference")
    try:
        return loud_times(reference, dataclasses.replace(detector, noise_level=None, signal="field"))
    except InputError as error:
        raise InputError(f"in the reference, {error}".replace("--channel", "--reference")) from None


def _is_same_channel(one: Recording, other: Recording) -> bool:
    if one.samples.shape != other.samples.shape:
        return False
    length, count = one.samples.shape[0], _COMPARED_SAMPLES if len(one.samples.shape) == 1 else 1
    parts = [slice(start, min(length, start + count)) for start in (0, length // 3, 2 * length // 3)]
    # Two channels may both be blank, or stand still, where they are compared.
    varies = any(np.ptp(np.nan_to_num(np.asarray(one.samples[part], float))) > 0 for part in parts)
    return varies and all(np.array_equal(one.samples[part], other.samples[part], True) for part in parts)


def _difference(channel: Recording, reference: Recording) -> Recording:
    for what, own, theirs in (
        ("sampling rate", channel.rate, reference.rate),
        ("shape", tuple(channel.samples.shape), tuple(reference.samples.shape)),
        ("unit", channel.unit or reference.unit, reference.unit or channel.unit),
        ("start or gaps", tuple(channel.stretches)[:3], tuple(reference.stretches)[:3]),
    ):
        if own != theirs:
            raise InputError(
                f"the channel and the reference differ in {what} ({own} and {theirs}), so one cannot be "
                "subtracted from the other; drop --subtract-reference to veto events instead"
            )

    def read(index: slice) -> np.ndarray:
        return np.asarray(channel.samples[index], float) - np.asarray(reference.samples[index], float)

    return dataclasses.replace(channel, samples=Lazy(tuple(channel.samples.shape), read))
