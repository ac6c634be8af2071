"""The command `analyze`, and the flags that describe a recording, which `fit` shares."""

import dataclasses
from collections.abc import Iterator
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

from cyclopts import Parameter

from jaxripple._errors import InputError, require_new
from jaxripple.cli._flags import Json, number
from jaxripple.cli._report import plotting, show, table, warn
from jaxripple.io.config import read_config
from jaxripple.io.results import ResultFolder

if TYPE_CHECKING:
    from jaxripple.recordings import Analysis

_BLOCKS = {
    "ripple": None,
    "waves": "Sharp waves",
    "cycles": "By cycles, as in the thesis of Schieferstein (2023)",
}
_CHANNELS = {
    "index": "index",
    "channel": "channel",
    "score": "score",
    "events_per_minute": "events per minute",
    "strength": "strength",
    "noise_level": "noise level",
    "remark": "remark",
}
_FILES = {
    "file": "file",
    "channel": "channel",
    "unit": "unit",
    "rate_hz": "rate (Hz)",
    "events": "events",
    "ripple_frequency_hz": "ripple (Hz)",
    "ripple_slope_hz_per_ms": "slope (Hz/ms)",
    "null_slope_hz_per_ms": "null (Hz/ms)",
    "reason": "not pooled, since",
}


def _flag(text: str, **options: Any) -> Parameter:
    return Parameter(help=text, group="Recording", **options)


def _times(text: str) -> Parameter:
    return _flag(f"{text} As CSV, evt, events.mat or NWB; once for each recording.", metavar="FILE[:LABEL]")


@Parameter(name="*")
@dataclasses.dataclass(frozen=True, kw_only=True)
class RecordingFlags:
    rate: Annotated[float | None, _flag("Sampling rate in Hz, if the file does not give it.")] = None
    channel: Annotated[str | None, _flag("A name, an index from 0, or best, which ranks them all.")] = None
    events_in_rows: Annotated[bool | None, _flag("Each row is a pre-cut event.")] = None
    time_unit: Annotated[str | None, _flag("The unit of a time column: s, ms or us.")] = None
    decimal: Annotated[str | None, _flag("The decimal mark: point or comma.")] = None
    signal: Annotated[str | None, _flag("field (potential or current), rate, or auto (default).")] = None
    band: Annotated[str | None, _flag("The band-pass in Hz. Default: 100:300.", metavar="LO:HI")] = None
    threshold: Annotated[float | None, _flag("Least envelope peak in noise SD. Default: 3.5.")] = None
    edge: Annotated[float | None, _flag("Envelope at an event's ends in noise SD. Default: 2.")] = None
    min_cycles: Annotated[int | None, _flag("Fewest cycles of an event. Default: 2.")] = None
    max_duration: Annotated[float | None, _flag("Longest event in ms. Default: 300.")] = None
    min_distance: Annotated[float | None, _flag("Least distance of two peaks in ms. Default: 2.5.")] = None
    dtype: Annotated[str | None, _flag("The number type of a bare binary file, such as int16.")] = None
    channels: Annotated[int | None, _flag("How many channels a bare binary file has.")] = None
    events: Annotated[list[Path] | None, _times("Measure the events at these times, and seek no others.")] = (
        None
    )
    include: Annotated[list[Path] | None, _times("Use only these intervals.")] = None
    exclude: Annotated[list[Path] | None, _times("Leave these intervals out.")] = None
    reference: Annotated[
        str | None, _flag("Reject events that show on this channel too.", metavar="CHANNEL")
    ] = None
    subtract_reference: Annotated[bool | None, _flag("Subtract the reference instead.")] = None
    mains: Annotated[str | None, _flag("Hums to subtract: auto (default), off, or the mains in Hz.")] = None
    keep_broadband: Annotated[bool | None, _flag("Keep events that have as much power above the band.")] = (
        None
    )
    noise_level: Annotated[float | None, _flag("The noise SD in the band. Default: it is measured.")] = None
    pad_ms: Annotated[
        str | None,
        _flag("Pad --exclude, and single times of --include, by so many ms.", metavar="BEFORE:AFTER"),
    ] = None
    prefilter: Annotated[
        str | None,
        _flag("The band in Hz of a Butterworth filter that the trace has passed.", metavar="LOW:HIGH"),
    ] = None
    prefilter_order: Annotated[int | None, _flag("The order of that filter. Default: 4.")] = None
    prefilter_notch: Annotated[
        list[float] | None, _flag("A notch filter that it has passed.", metavar="HZ")
    ] = None
    prefilter_quality: Annotated[float | None, _flag("A notch's frequency over its width. Default: 30.")] = (
        None
    )
    prefilter_causal: Annotated[
        bool | None, _flag("Those filters ran forwards only, as in an amplifier.")
    ] = None
    background: Annotated[
        list[Path] | None, _flag("Stretches without ripples, as the noise of pre-cut events.", metavar="FILE")
    ] = None
    sharp_wave_channel: Annotated[
        str | None, _flag("Measure the sharp waves on this channel.", metavar="CHANNEL")
    ] = None

    def over(self, configured: dict[str, Any]) -> dict[str, Any]:
        """Return the flags that were given, and the rest from a configuration file's [analyze] table."""
        given = {name: value for name, value in vars(self).items() if value is not None}
        if self.band is not None:
            given["band"] = [number("an edge of --band LO:HI", edge) for edge in self.band.split(":")]
        if self.prefilter is not None:
            given["prefilter"] = [
                number("an edge of --prefilter", edge) for edge in self.prefilter.split(":")
            ]
        if self.pad_ms is not None:
            given["pad_ms"] = [number("a side of --pad-ms", side) for side in self.pad_ms.split(":")]
        return configured | given


RECORDING = RecordingFlags()


def analyze(
    file: Annotated[
        list[Path],
        Parameter(help="A trace, pre-cut events, or a table of measured cycles. Several are pooled."),
    ],
    /,
    *,
    recording: RecordingFlags = RECORDING,
    seed: Annotated[
        int | None, Parameter(help="Seed of the resampling and the null control. Default: 0.")
    ] = None,
    config: Annotated[Path | None, Parameter(help="A TOML file with an [analyze] table.")] = None,
    out: Annotated[Path | None, Parameter(help="A new folder for the tables and the figures.")] = None,
    json: Json = False,
    nwb: Annotated[
        Path | None, Parameter(help="A new NWB file for the events, as an interval table.")
    ] = None,
    evt: Annotated[
        Path | None, Parameter(help="A new Neuroscope file for the events, such as rat.rip.evt.")
    ] = None,
) -> None:
    from jaxripple import recordings
    from jaxripple.recordings.files import is_event_file
    from jaxripple.recordings.result import summary_of

    configured = read_config(config) if config else {}
    if unused := [key for key in configured if key not in ("analyze", "seed")]:
        warn(f"this command does not use {', '.join(unused)} from {config}")
    seed = configured.get("seed", 0) if seed is None else seed
    options = recording.over(configured.get("analyze", {}))
    if out:
        ResultFolder(out)  # an unusable folder is refused before the work
    if (evt and not is_event_file(evt)) or (nwb and is_event_file(nwb)):
        raise InputError(
            "the name tells the format; give --evt one like rat.rip.evt, and --nwb one like rat.nwb"
        )
    for export in filter(None, (nwb, evt)):
        _require_writable(export, len(file) == 1 and not options.get("events_in_rows"))
    analysis = recordings.analyze(file, seed=seed, **options)
    # Everything is saved first, since printing ends the command if the reader of a pipe has left.
    if out:
        plotting()
        analysis.save(out)
    for export in filter(None, (nwb, evt)):
        recordings.write_events(analysis, export)
    if json:
        show(summary_of(analysis), json)
    else:
        _print(analysis)
    for note in analysis.notes:
        warn(note)


def _require_writable(export: Path, one_clock: bool) -> None:
    if not one_clock:
        raise InputError(
            "the events in a file share a clock; drop --nwb and --evt, or give one continuous recording"
        )
    require_new(export)
    if not export.parent.is_dir():
        raise InputError(
            f"cannot create {export}, since there is no folder {export.parent}; name another file"
        )


def _print(analysis: "Analysis") -> None:
    from jaxripple.recordings.result import MEASURES, unit_of

    def rows(block: str) -> Iterator[tuple[str, object]]:
        for key, measure in MEASURES.items():
            if measure.block == block:
                unit = f" ({unit_of(key, analysis)})" if measure.unit and measure.label[0] != " " else ""
                yield measure.label + unit, getattr(analysis, key)
                if measure.interval:
                    yield "  95% interval", getattr(analysis, measure.interval)

    def counted(counts: dict[str, Any]) -> str:
        return ", ".join(f"{count:.6g} {cause.replace('_', ' ')}" for cause, count in counts.items() if count)

    traced = analysis.signal != "cycles"
    whole = {"ripple": traced, "waves": analysis.sharp_wave_events, "cycles": True}
    for block, title in _BLOCKS.items():
        if traced or block != "waves":
            table((), list(rows(block))[: None if whole[block] else 1], title)
    if traced:
        read = {
            "channel": analysis.name or "unnamed",
            "unit": analysis.unit or "not stated",
            "sampling rate (Hz)": f"{analysis.rate_hz:.10g}",
            "time 0": analysis.clock_origin or "not stated",
            "first sample (s)": f"{analysis.first_sample_s:.12g}",
            "noise level": analysis.noise_level,
        }
        searched = {
            "taken as": analysis.signal,
            "analysed (s)": analysis.analysed_seconds,
            "left out (s)": counted(analysis.left_out_seconds) or "nothing",
            "rejected": counted(analysis.rejected) or "nothing",
        }
        table((), (searched if analysis.files else read | searched).items(), "What was read")
    for title, labels, listed in (
        ("Channels, the best first", _CHANNELS, () if analysis.files else analysis.channels),
        ("Files", _FILES, analysis.files),
    ):
        if shown := {
            key: label for key, label in labels.items() if any(row.get(key, "") != "" for row in listed)
        }:
            table(list(shown.values()), ([row[key] for key in shown] for row in listed), title)
