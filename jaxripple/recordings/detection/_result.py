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

    def to_xarray(self) -> "xr.Dataset":
        """Convert the analysis to an xarray Dataset.

        Returns:
            A Dataset of the measures with their units, and of the tables along the dimensions `event`,
                `cycle`, `channel` and `file`.
        """
        return result_dataset(summary_of(self), {}, tables_of(self))

    def __repr__(self) -> str:
        return short_repr(self, {name: getattr(self, name) for name in _HEADLINES})


def summary_of(analysis: Analysis) -> dict[str, Any]:
    """Return the fields that JSON can hold, with the ripple measures first."""
    summary = {name: value for name, value in vars(analysis).items() if name not in ARRAYS}
    return {name: value for name, value in summary.items() if name.startswith("ripple_")} | summary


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
