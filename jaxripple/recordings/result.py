"""The result of `analyze`: its measures, what they rest on, and the folder in which it is saved."""

import dataclasses
import math
import re
from pathlib import Path
from typing import TYPE_CHECKING, Any, NamedTuple

import numpy as np

from jaxripple import analysis
from jaxripple._labels import short_repr
from jaxripple.analysis.spread import SPREAD
from jaxripple.io.results import ResultFolder, to_toml
from jaxripple.protocols.targets import usual_measures
from jaxripple.recordings.detection import Example, Overview, Prefilter

if TYPE_CHECKING:
    import xarray as xr

_UNDEFINED = (math.nan, math.nan)
ARRAYS = ("event_table", "event_cycles", "examples", "ripple", "overview", "parts", "request", "_traces")
"""The fields of an `Analysis` that its JSON leaves out."""


class EventTraces(NamedTuple):
    """The traces of the events that hold a ripple, in rows with the envelope's peak in the middle.

    Attributes:
        fields: Shape (events, samples), with NaN where nothing was recorded. A sharp wave is taken out.
        waves: The same rows of the channel with the sharp waves, or None if most events have none.
        dt: The time (ms) between samples.
        filters: Those that the recording has passed through.
    """

    fields: np.ndarray
    waves: np.ndarray | None
    dt: float
    filters: Prefilter


class Reported(NamedTuple):
    """How a measure of an `Analysis` is shown and stored.

    Attributes:
        block: The part of the printed table in which it stands.
        label: Its name there.
        unit: Its unit, in which `{}` stands for that of the sharp waves.
        interval: The key of its 95% interval, if it has one.
        per_file: Whether it is a column of `files`.
    """

    block: str
    label: str
    unit: str = ""
    interval: str = ""
    per_file: bool = True


def _shared(key: str, block: str, label: str = "") -> dict[str, Reported]:
    """Report a measure that simulations have too, with the unit and the interval of its `Measure`."""
    measure = usual_measures()[key]
    return {key: Reported(block, label or measure.label, measure.unit, measure.interval or "")}


MEASURES = {
    "events": Reported("ripple", "events", per_file=False),
    "events_per_minute": Reported("ripple", "  per minute", "1/min"),
    **_shared("ripple_frequency_hz", "ripple"),
    **_shared("ripple_slope_hz_per_ms", "ripple"),
    "null_slope_hz_per_ms": Reported("ripple", "null slope, of steady ripples", "Hz/ms", "null_slope_ci95"),
    **_shared("ripple_duration_ms", "ripple"),
    **{key: Reported("ripple", label, unit, per_file=False) for key, (unit, label) in SPREAD.items()},
    "sharp_wave_events": Reported("waves", "events with a sharp wave", per_file=False),
    "sharp_wave_polarity": Reported("waves", "mean polarity", per_file=False),
    "sharp_wave_amplitude": Reported("waves", "amplitude", "{}", "sharp_wave_amplitude_ci95"),
    "sharp_wave_width_ms": Reported("waves", "width at half height", "ms", "sharp_wave_width_ci95"),
    "sharp_wave_rise_ms": Reported("waves", "rise, 10% to 90%", "ms", "sharp_wave_rise_ci95"),
    **{
        (key := f"slope_per_sharp_wave_{name}"): Reported(
            "waves", f"ripple slope per {name}", f"Hz/ms per {unit}", f"{key}_ci95", per_file=False
        )
        for name, unit in (("amplitude", "{}"), ("width", "ms"), ("rise", "ms"))
    },
    "cycles": Reported("cycles", "cycles", per_file=False),
    **_shared("mean_frequency_hz", "cycles", "mean frequency"),
    "wavelet_frequency_hz": Reported("cycles", "  by wavelet", "Hz", per_file=False),
    **_shared("ifa_slope_hz_per_ms", "cycles", "IFA slope, pooled"),
    "event_slope_hz_per_ms": Reported(
        "cycles", "IFA slope, mean per event", "Hz/ms", "event_slope_ci95", False
    ),
    "share_slowing": Reported("cycles", "share of events that slow down", "", "share_slowing_ci95", False),
}
"""The measures of an analysis, by key and in the order in which they are printed."""

_HEADLINES = (
    "events",
    "ripple_frequency_hz",
    "ripple_slope_hz_per_ms",
    "ripple_duration_ms",
    "mean_frequency_hz",
    "ifa_slope_hz_per_ms",
)


@dataclasses.dataclass(frozen=True, kw_only=True)
class Analysis:
    """The ripples of a recording, as `analyze` measures them.

    The measures whose names begin with `ripple_` are those of `analysis.ripple`, and can be compared with any
    model. Those from `cycles` to `share_slowing` count single cycles, as Schieferstein (2023) does. Each
    `_ci95` is the pair (low, high) of a 95% interval over the events. A value that is not defined is NaN.

    Attributes:
        events: How many events were measured.
        cycles: How many cycles they have together.
        mean_frequency_hz: The mean frequency of all cycles (Hz).
        mean_frequency_ci95: Its interval (Hz).
        wavelet_frequency_hz: The mean frequency of the wavelet ridge at the times of those cycles (Hz).
        ifa_slope_hz_per_ms: The slope of frequency over time for all cycles together (Hz/ms), with the events
            aligned at the peaks of their envelopes.
        ifa_slope_ci95: Its interval (Hz/ms).
        event_slope_hz_per_ms: The mean of the events' own slopes (Hz/ms). An event needs 3 cycles to have
            one.
        event_slope_ci95: Its interval (Hz/ms).
        share_slowing: The fraction of those slopes that is negative.
        share_slowing_ci95: Its interval.
        signal: "field" or "rate" as in `Detector`, or "cycles" for a table of measured cycles.
        name: The name of the channel.
        unit: The unit of its samples.
        rate_hz: The sampling rate (Hz).
        analysed_seconds: The length of the recording (s), without what was left out.
        gaps: How many runs of missing samples and jumps of the clock there are.
        skipped_samples: How many samples are missing, or lie in a row or a scrap that gaps made useless.
        rejected: How many candidates were rejected, by cause.
        notes: Reasons for caution, in sentences.
        event_table: The single events, as named columns of shape (events,). The unit is part of a column's
            name.
        event_cycles: Every cycle, with arrays of shape (events, cycles). Time is in ms from the peak of the
            event's envelope.
        examples: The traces of the first few events, for figures.
        ripple_frequency_hz: The mean of the events' frequencies (Hz), each weighted over time by its power.
        ripple_frequency_ci95: Its interval (Hz).
        ripple_slope_hz_per_ms: The mean of the events' slopes (Hz/ms).
        ripple_slope_ci95: Its interval (Hz/ms).
        ripple_duration_ms: The mean width of the events' envelopes at half height (ms).
        ripple_duration_ci95: Its interval (ms).
        noise_level: The typical standard deviation of the band-passed trace between events, in the unit of
            the samples.
        hums_hz: The frequencies (Hz) of the steady hums that were subtracted.
        left_out_seconds: How much of the recording (s) was not searched, by cause: "gaps", "invalid",
            "dead" and "excluded".
        channels: With `channel="best"`, one row for each channel, with the best first.
        files: With several recordings, one row for each of them.
        ripple: All that `analysis.ripple` returned, including the course of the frequency. It is None if
            there are no traces of events.
        overview: What `plot.recording_check` draws. It is None for several recordings and for a table of
            cycles.
        clock_origin: What time 0 of the recording's clock is, in words.
        clock_offset_s: What to add to times on that clock (s) to get the acquisition system's own timestamps.
        first_sample_s: The time of the first sample on that clock (s).
        events_per_minute: Of the analysed time. It is NaN for pre-cut events.
        null_slope_hz_per_ms: The slope (Hz/ms) that is measured when the ripples are replaced by steady ones.
            A real slope differs from it.
        null_slope_ci95: Its interval (Hz/ms).
        null_events: How many steady ripples it rests on.
        sharp_wave_events: How many events have a sharp wave.
        sharp_wave_polarity: The mean of their signs, which is -1 if all are troughs and 1 if all are crests.
        sharp_wave_unit: The unit of the channel on which they were measured.
        sharp_wave_amplitude: Their mean size in that unit, which is never negative.
        sharp_wave_amplitude_ci95: Its interval.
        sharp_wave_width_ms: Their mean width at half height (ms).
        sharp_wave_width_ci95: Its interval (ms).
        sharp_wave_rise_ms: The mean time (ms) in which they grow from 10% to 90% of their size.
        sharp_wave_rise_ci95: Its interval (ms).
        slope_per_sharp_wave_amplitude: By how much an event's ripple slope (Hz/ms) changes with each unit of
            its wave's amplitude, from a regression within each recording.
        slope_per_sharp_wave_amplitude_ci95: Its interval.
        slope_per_sharp_wave_width: The same for each ms of width.
        slope_per_sharp_wave_width_ci95: Its interval.
        slope_per_sharp_wave_rise: The same for each ms of rise.
        slope_per_sharp_wave_rise_ci95: Its interval.
        ripple_frequency_sd_hz: The SD of the events' frequencies (Hz), with the noise of their measurement.
        ripple_slope_sd_hz_per_ms: That of their slopes (Hz/ms).
        ripple_duration_sd_ms: That of their durations (ms).
        ripple_slowing_share: The share of the events whose ripple slope is negative.
        parts: With several recordings, the analysis of each.
        request: The file, the seed and the options of the call, for `save`.
    """

    events: int
    cycles: int
    mean_frequency_hz: float = math.nan
    mean_frequency_ci95: tuple[float, float] = _UNDEFINED
    wavelet_frequency_hz: float = math.nan
    ifa_slope_hz_per_ms: float = math.nan
    ifa_slope_ci95: tuple[float, float] = _UNDEFINED
    event_slope_hz_per_ms: float = math.nan
    event_slope_ci95: tuple[float, float] = _UNDEFINED
    share_slowing: float = math.nan
    share_slowing_ci95: tuple[float, float] = _UNDEFINED
    signal: str = "cycles"
    name: str = ""
    unit: str = ""
    rate_hz: float = math.nan
    analysed_seconds: float = math.nan
    gaps: int = 0
    skipped_samples: int = 0
    rejected: dict[str, int] = dataclasses.field(default_factory=dict)
    notes: tuple[str, ...] = ()
    event_table: dict[str, np.ndarray]
    event_cycles: analysis.Cycles
    examples: tuple[Example, ...] = ()
    ripple_frequency_hz: float = math.nan
    ripple_frequency_ci95: tuple[float, float] = _UNDEFINED
    ripple_slope_hz_per_ms: float = math.nan
    ripple_slope_ci95: tuple[float, float] = _UNDEFINED
    ripple_duration_ms: float = math.nan
    ripple_duration_ci95: tuple[float, float] = _UNDEFINED
    noise_level: float = math.nan
    hums_hz: tuple[float, ...] = ()
    left_out_seconds: dict[str, float] = dataclasses.field(default_factory=dict)
    channels: tuple[dict[str, Any], ...] = ()
    files: tuple[dict[str, Any], ...] = ()
    ripple: analysis.Ripple | None = None
    overview: Overview | None = None
    clock_origin: str = ""
    clock_offset_s: float = math.nan
    first_sample_s: float = math.nan
    events_per_minute: float = math.nan
    null_slope_hz_per_ms: float = math.nan
    null_slope_ci95: tuple[float, float] = _UNDEFINED
    null_events: int = 0
    sharp_wave_events: int = 0
    sharp_wave_polarity: float = math.nan
    sharp_wave_unit: str = ""
    sharp_wave_amplitude: float = math.nan
    sharp_wave_amplitude_ci95: tuple[float, float] = _UNDEFINED
    sharp_wave_width_ms: float = math.nan
    sharp_wave_width_ci95: tuple[float, float] = _UNDEFINED
    sharp_wave_rise_ms: float = math.nan
    sharp_wave_rise_ci95: tuple[float, float] = _UNDEFINED
    slope_per_sharp_wave_amplitude: float = math.nan
    slope_per_sharp_wave_amplitude_ci95: tuple[float, float] = _UNDEFINED
    slope_per_sharp_wave_width: float = math.nan
    slope_per_sharp_wave_width_ci95: tuple[float, float] = _UNDEFINED
    slope_per_sharp_wave_rise: float = math.nan
    slope_per_sharp_wave_rise_ci95: tuple[float, float] = _UNDEFINED
    _traces: EventTraces | None = None
    ripple_frequency_sd_hz: float = math.nan
    ripple_slope_sd_hz_per_ms: float = math.nan
    ripple_duration_sd_ms: float = math.nan
    ripple_slowing_share: float = math.nan
    parts: tuple["Analysis", ...] = ()
    request: dict[str, Any] = dataclasses.field(default_factory=dict)

    def save(self, folder: str | Path) -> None:
        """Write what `jaxripple analyze --out` writes: the measures, settings, tables and figures.

        Args:
            folder: A new or empty folder. Nothing is ever overwritten.
        """
        from jaxripple import plot  # Matplotlib is slow to import

        results = ResultFolder(Path(folder))
        file = {"file": self.request["file"]} if "file" in self.request else {}
        results.write_result("analyze", summary_of(self) | file | {"labels": _labels(self)})
        if "analyze" in self.request:
            results.write_text("config.toml", _configuration(self.request))
        for row, columns in tables_of(self).items():
            results.write_table(f"{row}s.csv", columns)
        if rejected := _rejected(self):
            results.write_table("rejected.csv", rejected)
        checks = {"check.png": self}
        for number, (own, part) in enumerate(zip(self.files, self.parts, strict=False), 1):
            stem = re.sub(r"[^A-Za-z0-9-]+", "_", Path(own["file"]).stem)[:60]
            checks[f"check_{number}_{stem}.png"] = part
        for name, draw, shown in (
            ("events.png", plot.recorded_events, self),
            *((name, plot.recording_check, part) for name, part in checks.items() if part.overview),
        ):
            results.write_figure(name, draw(shown))

    def to_xarray(self) -> "xr.Dataset":
        """Convert the analysis to an xarray Dataset.

        Returns:
            A Dataset of the measures with their units, and of the tables along the dimensions `event`,
                `cycle`, `channel` and `file`.
        """
        from jaxripple.io.loading import result_dataset  # it imports the models

        return result_dataset(summary_of(self) | {"labels": _labels(self)}, {}, tables_of(self))

    def __repr__(self) -> str:
        return short_repr(self, {name: getattr(self, name) for name in _HEADLINES})


def summary_of(analysis: Analysis) -> dict[str, Any]:
    """Return the fields that JSON can hold, with the ripple measures first."""
    summary = {name: value for name, value in vars(analysis).items() if name not in ARRAYS}
    return {name: value for name, value in summary.items() if name.startswith("ripple_")} | summary


def unit_of(key: str, analysis: Analysis) -> str:
    """Return the unit of one of the `MEASURES` in an analysis."""
    return MEASURES[key].unit.format(analysis.sharp_wave_unit or "unit of the trace")


def tables_of(analysis: Analysis) -> dict[str, dict[str, np.ndarray]]:
    """Return the columns of each table, keyed by what its rows are, such as "event"."""
    table, cycles = analysis.event_table, analysis.event_cycles
    counted = np.asarray(cycles.weight) > 0
    channel = {"channel": np.full(analysis.events, analysis.name)} if analysis.name else {}
    tables = {
        "event": table | channel,
        "cycle": {
            "event": np.repeat(table["event"], counted.sum(-1)[: len(table["event"])]),
            "time_ms": np.asarray(cycles.time)[counted],
            "frequency_hz": np.asarray(cycles.frequency)[counted],
        },
    }
    for name, rows in {"channel": analysis.channels, "file": analysis.files}.items():
        if flat := [_flat(row) for row in rows]:
            tables[name] = {key: np.array([row[key] for row in flat]) for key in flat[0]}
    return tables


def _flat(row: dict[str, Any]) -> dict[str, Any]:
    """Flatten a row, so that each end of an interval and each cause of rejection has its own column."""
    flat: dict[str, Any] = {}
    for name, value in row.items():
        parts = dict(zip(("low", "high"), value, strict=True)) if isinstance(value, tuple) else value
        flat |= (
            {f"{name}_{key}": part for key, part in parts.items()}
            if isinstance(parts, dict)
            else {name: value}
        )
    return flat


def _labels(analysis: Analysis) -> dict[str, dict[str, object]]:
    """Return the unit and the axes of each measure and interval, as a result folder stores them."""
    return {
        name: {"unit": unit_of(key, analysis), "dims": dims}
        for key, measure in MEASURES.items()
        for name, dims in ((key, []), (measure.interval, ["bound"]))
        if name
    }


def _rejected(analysis: Analysis) -> dict[str, np.ndarray]:
    """Return the table of the rejected candidates, which has no columns if there are none."""
    files = [{"file": row["file"]} for row in analysis.files] or [{}]
    rows = []
    for file, part in zip(files, analysis.parts or [analysis], strict=False):
        if overview := part.overview:
            for place, *others in zip(*overview.rejected.values(), strict=True):
                where = {"row": int(place)} if overview.in_rows else {"peak_s": place}
                rows.append(file | where | dict(zip(("amplitude", "strength", "cause"), others, strict=True)))
    names = dict.fromkeys(name for row in rows for name in row)
    return {name: np.array([row.get(name, math.nan) for row in rows]) for name in names}


def _configuration(request: dict[str, Any]) -> str:
    """Return the TOML with which `--config` repeats an analysis."""
    text = to_toml({"seed": request["seed"], "analyze": request["analyze"]})
    if arrays := request["arrays"]:
        text += f"\n# To repeat the analysis, also give these, which came as arrays: {', '.join(arrays)}\n"
    return text
