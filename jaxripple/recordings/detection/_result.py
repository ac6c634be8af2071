"""Pooling the cycles of recorded events, and saying what the result rests on."""

import dataclasses
import math
from collections.abc import Sequence
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from scipy import stats

from jaxripple import analysis
from jaxripple._numerics import seed_key
from jaxripple.analysis.bootstrap import bootstrap
from jaxripple.analysis.slopes import cycle_intervals

_UNDEFINED = (math.nan, math.nan)
_FEW_EVENTS = 10
_FEW_CYCLES = 5
_OWN_SLOPE = 3  # cycles; a line through two says nothing about a trend
_FAINT = 4.0  # noise levels


@dataclasses.dataclass(frozen=True, kw_only=True)
class Example:
    """One event for a figure: its traces and wavelet frequency against time (ms) from the envelope's peak."""

    time: np.ndarray
    raw: np.ndarray
    band: np.ndarray
    wavelet: np.ndarray


@dataclasses.dataclass(frozen=True, kw_only=True)
class Analysis:
    """The ripples of a recording. Undefined values are NaN, and each `_ci95` is a 95% interval over events.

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
        analysed_seconds: The length of the recording without its gaps.
        gaps: Runs of missing samples, and jumps of the clock.
        skipped_samples: Those that are missing, or lie in a row or scrap that gaps made useless.
        rejected: The number of candidates that were no events, by cause.
        notes: Reasons for caution, in sentences.
        event_table: Columns with an entry per event.
        event_cycles: Every cycle, in shape (events, cycles), with time in ms from the envelope's peak.
        examples: The traces of the first few events.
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
    event_table: dict[str, np.ndarray] = dataclasses.field(repr=False)
    event_cycles: analysis.Cycles = dataclasses.field(repr=False)
    examples: tuple[Example, ...] = dataclasses.field(default=(), repr=False)


def summarise(
    cycles: Sequence[tuple[np.ndarray, np.ndarray]], table: dict[str, np.ndarray], seed: int, **facts: Any
) -> Analysis:
    """From each event's cycle times and frequencies, the start of the event table, and further fields."""
    counts = np.array([len(time) for time, _ in cycles], dtype=int)
    padded, measures = pad(cycles), dict[str, Any]()
    slopes: np.ndarray = np.empty(0)
    if cycles:
        slope, frequency, intervals, slopes = jax.device_get(_pool(padded, seed_key(seed)))
        slopes = np.where(counts >= _OWN_SLOPE, slopes, np.nan)
        measures = {
            "mean_frequency_hz": float(frequency),
            "mean_frequency_ci95": tuple(intervals[1].tolist()),
            "ifa_slope_hz_per_ms": float(slope),
            "ifa_slope_ci95": tuple(intervals[0].tolist()),
            **_own_slopes(slopes[np.isfinite(slopes)], seed),
        }
        if "wavelet_frequency_hz" in table:
            measures["wavelet_frequency_hz"] = float(
                np.average(table["wavelet_frequency_hz"], weights=counts)
            )
    means = np.array([frequency.mean() for _, frequency in cycles])
    result = Analysis(
        events=len(cycles),
        cycles=int(counts.sum()),
        event_table=table | {"cycles": counts, "mean_frequency_hz": means, "ifa_slope_hz_per_ms": slopes},
        event_cycles=padded,
        **measures,
        **facts,
    )
    return dataclasses.replace(result, notes=(*result.notes, *_cautions(result)))


def group(
    event: Sequence[str], time: np.ndarray, frequency: np.ndarray
) -> tuple[list[str], list[tuple[np.ndarray, np.ndarray]]]:
    """From a row per cycle: the events' labels, and their cycles in order of time. NaN rows are left out."""
    rows: dict[str, list[int]] = {}
    for row in np.flatnonzero(np.isfinite(time) & np.isfinite(frequency)).tolist():
        rows.setdefault(event[row], []).append(row)
    ordered = [sorted(own, key=time.__getitem__) for own in rows.values()]
    return list(rows), [(time[own], frequency[own]) for own in ordered]


def pad(cycles: Sequence[tuple[np.ndarray, np.ndarray]]) -> analysis.Cycles:
    """Widths come in steps, so that similar recordings share a compilation."""
    width = 32 * math.ceil(max((len(time) for time, _ in cycles), default=1) / 32)
    padded: Any = np.zeros((3, len(cycles), width))
    for event, (time, frequency) in enumerate(cycles):
        padded[:, event, : len(time)] = time, frequency, np.ones(len(time))
    return analysis.Cycles(time=padded[0], frequency=padded[1], weight=padded[2])


@jax.jit
def _pool(cycles: analysis.Cycles, key: jax.Array) -> tuple[jax.Array, ...]:
    return (
        analysis.ifa_slope(cycles),
        analysis.mean_frequency(cycles),
        cycle_intervals(cycles, key),
        analysis.ifa_slope_per_trial(cycles),
    )


@jax.jit
def _interval_of_mean(values: jax.Array, key: jax.Array) -> jax.Array:
    return bootstrap(lambda drawn: values[drawn].mean(), jnp.isfinite(values), key)


def _own_slopes(slopes: np.ndarray, seed: int) -> dict[str, Any]:
    if not len(slopes):
        return {}
    slowing = stats.binomtest(int((slopes < 0).sum()), len(slopes))
    measures = {
        "event_slope_hz_per_ms": float(slopes.mean()),
        "share_slowing": float(slowing.statistic),
        # Resampling would give no width at all when every event slows down.
        "share_slowing_ci95": tuple(map(float, slowing.proportion_ci(method="wilson"))),
    }
    if len(slopes) > 1:
        measures["event_slope_ci95"] = tuple(_interval_of_mean(slopes, seed_key(seed)).tolist())
    return measures


def _cautions(result: Analysis) -> list[str]:
    notes, table = list[str](), result.event_table
    if not result.events:
        return notes
    if math.isnan(result.ifa_slope_hz_per_ms):
        notes.append("There are too few cycles for a slope.")
    elif result.events < _FEW_EVENTS:
        notes.append(
            f"The slope rests on too few events ({result.events}); "
            f"its interval cannot be trusted with fewer than {_FEW_EVENTS}."
        )
    if (typical := np.median(table["cycles"])) < _FEW_CYCLES:
        notes.append(
            f"The slope rests on few cycles ({typical:g} in a typical event); an event's own slope is then "
            "mostly noise, and a band-pass flattens the pooled one."
        )
    if "strength" in table and (strength := np.median(table["strength"])) < _FAINT:
        notes.append(
            f"A typical event is only {strength:.1f} times the noise level, which noise alone can reach."
        )
    return notes
