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
from jaxripple._errors import InputError
from jaxripple._numerics import seed_key
from jaxripple.analysis.bootstrap import bootstrap
from jaxripple.analysis.slopes import cycle_intervals
from jaxripple.recordings.detection._measure import Findings
from jaxripple.recordings.detection._result import Analysis

_FEW_EVENTS = 10
_FEW_CYCLES = 5
_OWN_SLOPE = 3  # cycles; a line through two says nothing about a trend
_FAINT = 4.0  # noise levels
_PER_FILE = (
    *("rate_hz", "unit", "analysed_seconds", "noise_level", "events"),
    *("mean_frequency_hz", "mean_frequency_ci95", "ifa_slope_hz_per_ms", "ifa_slope_ci95", "rejected"),
)


def summarise(findings: Findings, seed: int) -> Analysis:
    """The measures of all events together, with intervals from resampling them."""
    cycles, table, facts = findings.cycles, findings.table, findings.facts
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


def pool(findings: dict[str, Findings], seed: int) -> Analysis:
    """The events of several recordings together, with a row for each recording by its name."""
    parts = [part.facts for part in findings.values()]
    if len({part["signal"] for part in parts}) > 1:
        kinds = ", ".join(f"{name}: {part.facts['signal']}" for name, part in findings.items())
        raise InputError(f"different kinds of signal cannot be pooled ({kinds}); analyse them apart, or give --signal")
    rows, notes = [], []
    for name, part in findings.items():
        alone = summarise(part, seed)
        rows.append({"file": name, "channel": alone.name} | {key: getattr(alone, key) for key in _PER_FILE})
        notes += [f"{name}: {note}" for note in part.facts["notes"]]
    facts: dict[str, Any] = {"files": tuple(rows), "notes": tuple(notes)}
    for key in ("signal", "name", "unit", "rate_hz"):
        if all(part.get(key) == parts[0].get(key) for part in parts) and key in parts[0]:
            facts[key] = parts[0][key]
    if facts["signal"] != "cycles":
        facts |= {key: sum(part[key] for part in parts) for key in ("analysed_seconds", "gaps", "skipped_samples")}
        for key in ("rejected", "left_out_seconds"):
            facts[key] = {cause: sum(part[key][cause] for part in parts) for cause in parts[0][key]}
        facts["hums_hz"] = tuple(sorted({hz for part in parts for hz in part["hums_hz"]}))
        facts["examples"] = next((part["examples"] for part in parts if part["examples"]), ())
        facts["channels"] = tuple(
            {"file": name} | row for name, part in findings.items() for row in part.facts.get("channels", ())
        )
    found = [part for part in findings.values() if part.cycles] or list(findings.values())
    table = {key: np.concatenate([part.table[key] for part in found]) for key in found[0].table}
    counts = [len(part.cycles) for part in findings.values()]
    table |= {"file": np.repeat(list(findings), counts), "event_in_file": table["event"]}
    table["event"] = np.arange(sum(counts))
    cycles = [event for part in found for event in part.cycles]
    return summarise(Findings(cycles=cycles, table=table, facts=facts), seed)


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
