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
from jaxripple.recordings.detection._stretches import ripple_of, shared_size

_FEW_EVENTS = 10
_FEW_CYCLES = 5
_CYCLES_FOR_OWN_SLOPE = 3  # cycles; a line through two says nothing about a trend
_USUAL_SHARE = 0.8  # if a smaller share of the events counts in the ripple measures, a note says so
_FAINT = 4.0  # noise levels
_PER_FILE = (
    *("rate_hz", "unit", "analysed_seconds", "noise_level", "rejected"),
    *("clock_origin", "clock_offset_s", "first_sample_s"),
)
_PER_EVENT = {
    "ripple_frequency_hz": "event_frequency_hz",
    "ripple_slope_hz_per_ms": "event_slope_hz_per_ms",
    "ripple_duration_ms": "event_duration_ms",
}
_FIRST_COLUMNS = ("event", "start_s", "peak_s")


def summarise(findings: Findings, seed: int) -> Analysis:
    """Measure all events together, with confidence intervals from resampling them."""
    cycles, table = findings.cycles, findings.table
    counts = np.array([len(time) for time, _ in cycles], dtype=int)
    measures, slopes = _cycle_measures(padded := pad(cycles), seed)
    slopes = np.where(counts >= _CYCLES_FOR_OWN_SLOPE, slopes, np.nan)
    measures |= _own_slopes(slopes[np.isfinite(slopes)], seed)
    ripple = _ripple(findings, seed)
    if findings.facts["signal"] != "cycles":
        own = {column: getattr(ripple, name, np.empty(0)) for column, name in _PER_EVENT.items()}
        table = {name: table[name] for name in _FIRST_COLUMNS} | own | table
        if cycles:
            measures["wavelet_frequency_hz"] = float(
                np.average(table["wavelet_frequency_hz"], weights=counts)
            )
    means = np.array([frequency.mean() for _, frequency in cycles])
    result = Analysis(
        events=len(cycles),
        cycles=int(counts.sum()),
        event_table=table | {"cycles": counts, "mean_frequency_hz": means, "ifa_slope_hz_per_ms": slopes},
        event_cycles=padded,
        ripple=ripple,
        **_ripple_measures(ripple),
        **measures,
        **findings.facts,
    )
    return dataclasses.replace(result, notes=(*result.notes, *_cautions(result)))


def pool(findings: dict[str, Findings], seed: int) -> Analysis:
    """Measure the events of several recordings together, and add a row for each recording by its name."""
    parts = [part.facts for part in findings.values()]
    if len({part["signal"] for part in parts}) > 1:
        kinds = ", ".join(f"{name}: {part.facts['signal']}" for name, part in findings.items())
        raise InputError(
            f"different kinds of signal cannot be pooled ({kinds}); analyse them apart, or give --signal"
        )
    rows, notes = [], []
    for name, part in findings.items():
        rows.append({"file": name, "channel": part.facts.get("name", "")} | _row_of(part, seed))
        notes += [f"{name}: {note}" for note in part.facts["notes"]]
    facts: dict[str, Any] = {"files": tuple(rows), "notes": tuple(notes)}
    for key in ("signal", "name", "unit", "rate_hz"):
        if all(part.get(key) == parts[0].get(key) for part in parts) and key in parts[0]:
            facts[key] = parts[0][key]
    if facts["signal"] != "cycles":
        facts |= {
            key: sum(part[key] for part in parts) for key in ("analysed_seconds", "gaps", "skipped_samples")
        }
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
    stretches = [stretch for part in found for stretch in part.stretches]
    return summarise(
        dataclasses.replace(found[0], cycles=cycles, table=table, facts=facts, stretches=stretches), seed
    )


def group(
    event: Sequence[str], time: np.ndarray, frequency: np.ndarray
) -> tuple[list[str], list[tuple[np.ndarray, np.ndarray]]]:
    """Sort a table with one row per cycle into events. Rows that hold NaN are left out.

    Returns:
        The events' labels, and the times and frequencies of each event's cycles in order of time.
    """
    rows: dict[str, list[int]] = {}
    for row in np.flatnonzero(np.isfinite(time) & np.isfinite(frequency)).tolist():
        rows.setdefault(event[row], []).append(row)
    ordered = [sorted(own, key=time.__getitem__) for own in rows.values()]
    return list(rows), [(time[own], frequency[own]) for own in ordered]


def pad(cycles: Sequence[tuple[np.ndarray, np.ndarray]]) -> analysis.Cycles:
    """Pad the events' cycles to a multiple of 32, so that similar recordings share a compilation."""
    width = 32 * math.ceil(max((len(time) for time, _ in cycles), default=1) / 32)
    padded: Any = np.zeros((3, len(cycles), width))
    for event, (time, frequency) in enumerate(cycles):
        padded[:, event, : len(time)] = time, frequency, np.ones(len(time))
    return analysis.Cycles(time=padded[0], frequency=padded[1], weight=padded[2])


def _row_of(findings: Findings, seed: int) -> dict[str, Any]:
    """Compute the main measures of one recording among several."""
    events = len(findings.cycles)
    padding = [(np.empty(0), np.empty(0))] * (shared_size(events) - events)
    return {
        "events": events,
        **_ripple_measures(_ripple(findings, seed)),
        **_cycle_measures(pad(findings.cycles + padding), seed)[0],
        **{key: findings.facts[key] for key in _PER_FILE if key in findings.facts},
    }


def _ripple(findings: Findings, seed: int) -> analysis.Ripple | None:
    if not findings.stretches:
        return None
    return ripple_of(findings.stretches, findings.band, findings.facts["signal"] == "rate", seed)


def _ripple_measures(ripple: analysis.Ripple | None) -> dict[str, Any]:
    measures = {}
    for field in dataclasses.fields(Analysis):
        if field.name.startswith("ripple_"):
            value = np.asarray(getattr(ripple, field.name, field.default)).tolist()
            measures[field.name] = tuple(value) if isinstance(value, list) else value
    return measures


def _cycle_measures(cycles: analysis.Cycles, seed: int) -> tuple[dict[str, Any], np.ndarray]:
    """Return the pooled measures of the cycles, and each event's own slope."""
    slope, frequency, intervals, slopes = math.nan, math.nan, np.full((2, 2), np.nan), np.empty(0)
    if cycles.weight.any():
        slope, frequency, intervals, slopes = jax.device_get(_pooled_cycles(cycles, seed_key(seed)))
    return {
        "mean_frequency_hz": float(frequency),
        "mean_frequency_ci95": tuple(intervals[1].tolist()),
        "ifa_slope_hz_per_ms": float(slope),
        "ifa_slope_ci95": tuple(intervals[0].tolist()),
    }, slopes


def _resamples(events: int) -> int:
    """Choose fewer resamples for thousands of events, whose narrow intervals would take seconds."""
    return 2000 if events < 2000 else 400


@jax.jit
def _pooled_cycles(cycles: analysis.Cycles, key: jax.Array) -> tuple[jax.Array, ...]:
    return (
        analysis.ifa_slope(cycles),
        analysis.mean_frequency(cycles),
        cycle_intervals(cycles, key, resamples=_resamples(len(cycles.weight))),
        analysis.ifa_slope_per_trial(cycles),
    )


@jax.jit
def _interval_of_mean(values: jax.Array, key: jax.Array) -> jax.Array:
    return bootstrap(
        lambda drawn: values[drawn].mean(), jnp.isfinite(values), key, resamples=_resamples(len(values))
    )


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
    if result.ripple is not None and not result.ripple.found:
        notes.append(
            "The events hold no rhythm that stands out from the noise, so the ripple measures are undefined."
        )
    elif result.ripple is not None and (counted := int(result.ripple.events)) < _USUAL_SHARE * result.events:
        notes.append(
            f"Only {counted} events stand out enough from the noise to count in the ripple measures."
        )
    if math.isnan(result.ifa_slope_hz_per_ms):
        notes.append("There are too few cycles for a slope.")
    elif result.events < _FEW_EVENTS:
        notes.append(
            f"The slope rests on too few events ({result.events}); "
            f"its interval cannot be trusted with fewer than {_FEW_EVENTS}."
        )
    if (typical := np.median(table["cycles"])) < _FEW_CYCLES:
        notes.append(
            f"The IFA slope rests on few cycles ({typical:g} in a typical event); an event's own slope is "
            "then mostly noise, and a band-pass flattens the pooled one."
        )
    if "strength" in table and (strength := np.median(table["strength"])) < _FAINT:
        notes.append(
            f"A typical event is only {strength:.1f} times the noise level, which noise alone can reach."
        )
    return notes
