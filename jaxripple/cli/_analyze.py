"""`analyze`. SciPy's filters and the readers are imported only when it runs."""

import dataclasses
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

from cyclopts import Parameter

from jaxripple.cli._exit import warn
from jaxripple.cli._options import Json, number
from jaxripple.cli._report import plotting, show, table
from jaxripple.io.config import read_config
from jaxripple.io.results import ResultFolder

if TYPE_CHECKING:
    from jaxripple.recordings import Analysis

_READING = ("rate", "channel", "events_in_rows", "time_unit", "decimal")
_SHOWN = {
    "events": "events",
    "cycles": "cycles",
    "mean_frequency_hz": "mean frequency (Hz)",
    "mean_frequency_ci95": "  95% interval",
    "wavelet_frequency_hz": "  by wavelet",
    "ifa_slope_hz_per_ms": "IFA slope, pooled (Hz/ms)",
    "ifa_slope_ci95": "  95% interval",
    "event_slope_hz_per_ms": "IFA slope, mean per event (Hz/ms)",
    "event_slope_ci95": "  95% interval",
    "share_slowing": "share of events that slow down",
    "share_slowing_ci95": "  95% interval",
    "signal": "taken as",
    "rate_hz": "sampling rate (Hz)",
    "analysed_seconds": "analysed (s)",
}


def _flag(text: str, **options: Any) -> Parameter:
    return Parameter(help=text, group="Recording", **options)


@Parameter(name="*")
@dataclasses.dataclass(frozen=True, kw_only=True)
class RecordingFlags:
    rate: Annotated[float | None, _flag("Sampling rate in Hz, if the file does not give it.")] = None
    channel: Annotated[str | None, _flag("A name, or an index from 0.")] = None
    events_in_rows: Annotated[bool | None, _flag("Each row is a pre-cut event.")] = None
    time_unit: Annotated[str | None, _flag("Of a time column: s, ms or us.")] = None
    decimal: Annotated[str | None, _flag("The decimal mark: point or comma.")] = None
    signal: Annotated[str | None, _flag("field (potential or current), rate, or auto (default).")] = None
    band: Annotated[str | None, _flag("In Hz. Default: 100:300.", metavar="LO:HI")] = None
    threshold: Annotated[float | None, _flag("Least envelope peak in noise SD. Default: 3.5.")] = None
    edge: Annotated[float | None, _flag("Envelope at an event's ends in noise SD. Default: 2.")] = None
    min_cycles: Annotated[int | None, _flag("Fewest cycles of an event. Default: 2.")] = None
    max_duration: Annotated[float | None, _flag("Longest event in ms. Default: 300.")] = None
    min_distance: Annotated[float | None, _flag("Least distance of two peaks in ms. Default: 2.5.")] = None

    def over(self, configured: dict[str, Any]) -> dict[str, Any]:
        """The flags that were given, and the rest from a configuration file's [analyze] table."""
        given = {name: value for name, value in vars(self).items() if value is not None}
        if self.band is not None:
            given["band"] = [number("an edge of --band LO:HI", edge) for edge in self.band.split(":")]
        return configured | given


RECORDING = RecordingFlags()


def analyze(
    file: Annotated[Path, Parameter(help="A trace, pre-cut events, or a table of measured cycles.")],
    /,
    *,
    recording: RecordingFlags = RECORDING,
    seed: Annotated[int | None, Parameter(help="Seed of the resampling. Default: 0.")] = None,
    config: Annotated[Path | None, Parameter(help="A TOML file with an [analyze] table.")] = None,
    out: Annotated[Path | None, Parameter(help="A new folder for the tables and the figure.")] = None,
    json: Json = False,
) -> None:
    from jaxripple.recordings.saved import summary_of, write_tables

    configured = read_config(config) if config else {}
    if unused := [key for key in configured if key not in ("analyze", "seed")]:
        warn(f"this command does not use {', '.join(unused)} from {config}")
    seed = configured.get("seed", 0) if seed is None else seed
    folder = ResultFolder(out) if out else None
    analysis, used = analysed(file, recording.over(configured.get("analyze", {})), seed)
    summary = summary_of(analysis)
    if json:
        show(summary, json)
    else:
        table((), ((label, summary[key]) for key, label in _SHOWN.items()))
    for note in analysis.notes:
        warn(note)
    if folder:
        folder.write_result("analyze", summary | {"file": str(file)})
        folder.write_config("config.toml", {"seed": seed, "analyze": used})
        write_tables(folder, analysis)
        folder.write_figure("events.png", plotting().recorded_events(analysis))


def analysed(file: Path, options: dict[str, Any], seed: int) -> tuple["Analysis", dict[str, Any]]:
    """The analysis, and its options with the defaults filled in."""
    from jaxripple import recordings

    reading = {name: value for name, value in options.items() if name in _READING}
    detector = recordings.Detector(**{name: value for name, value in options.items() if name not in reading})
    return recordings.analyze(file, detector, seed=seed, **reading), reading | vars(detector)
