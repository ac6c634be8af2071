"""The ripples of a recording, and what their measures rest on."""

import dataclasses
import math
from typing import TYPE_CHECKING, Any

import numpy as np

from jaxripple import analysis
from jaxripple._labels import short_repr
from jaxripple.io.loading import result_dataset
from jaxripple.recordings.detection._overview import Example, Overview

if TYPE_CHECKING:
    import xarray as xr

_UNDEFINED = (math.nan, math.nan)
ARRAYS = ("event_table", "event_cycles", "examples", "ripple", "overview")
"""The fields of an `Analysis` that its JSON leaves out."""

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
    """The ripples of a recording. Undefined values are NaN, and each `_ci95` is a 95% interval over events.

    The `ripple_*` measures are those of `analysis.ripple`, which compare with any model. The measures from
    `cycles` to `share_slowing` count cycles, as Schieferstein (2023) does.

    Attributes:
        events: How many were measured.
        cycles: How many cycles they have together.
        mean_frequency_hz: The mean of all cycles.
        wavelet_frequency_hz: The mean of the wavelet ridge at the same times.
        ifa_slope_hz_per_ms: Slope of frequency on time over all cycles, with the events aligned at their
            envelope peaks.
        event_slope_hz_per_ms: The mean of the events' own slopes, for which they need 3 cycles.
        share_slowing: The fraction of those slopes that are negative.
        signal: "field" or "rate" as in `Detector`, or "cycles" for a table of measured cycles.
        name: Of the channel, and `unit` of its samples.
        rate_hz: The sampling rate.
        analysed_seconds: The length of the recording without what was left out.
        gaps: Runs of missing samples, and jumps of the clock.
        skipped_samples: Those that are missing, or lie in a row or scrap that gaps made useless.
        rejected: The number of candidates that were no events, by cause.
        notes: Reasons for caution, in sentences.
        event_table: Columns with an entry per event.
        event_cycles: Every cycle, in shape (events, cycles), with time in ms from the envelope's peak.
        examples: The traces of the first few events.
        ripple_frequency_hz: The mean of the events' frequencies, each weighted over time by its power.
        ripple_slope_hz_per_ms: The mean of their slopes.
        ripple_duration_ms: The mean width of their envelopes at half height.
        noise_level: The typical SD of the band-passed trace between events, in the unit of the samples.
        hums_hz: The frequencies of the steady hums that were subtracted.
        left_out_seconds: How much of the recording was not searched, by cause: "gaps", "dead", "excluded".
        channels: With `channel="best"`, a row for each channel, the best first.
        files: With several recordings, a row for each.
        ripple: All that `analysis.ripple` returned, with the course of frequency. None without traces.
        overview: What `plot.recording_check` draws. None for several recordings or a table of cycles.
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

    def to_xarray(self) -> "xr.Dataset":
        """The measures with their units, and the tables along `event`, `cycle`, `channel` and `file`."""
        return result_dataset(summary_of(self), {}, tables_of(self))

    def __repr__(self) -> str:
        return short_repr(self, {name: getattr(self, name) for name in _HEADLINES})


def summary_of(analysis: Analysis) -> dict[str, Any]:
    """The fields that JSON can hold, the ripple measures first."""
    summary = {name: value for name, value in vars(analysis).items() if name not in ARRAYS}
    return {name: value for name, value in summary.items() if name.startswith("ripple_")} | summary


def tables_of(analysis: Analysis) -> dict[str, dict[str, np.ndarray]]:
    """The columns of each table, by what its rows are."""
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
    """With a column for each end of an interval, and for each cause of rejection."""
    flat: dict[str, Any] = {}
    for name, value in row.items():
        parts = dict(zip(("low", "high"), value, strict=True)) if isinstance(value, tuple) else value
        flat |= (
            {f"{name}_{key}": part for key, part in parts.items()}
            if isinstance(parts, dict)
            else {name: value}
        )
    return flat
