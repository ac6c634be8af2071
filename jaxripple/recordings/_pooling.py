"""Pooling the events of one or several recordings, and saying what the result rests on.

Everything here is NumPy, or a program of a fixed size, so that a new number of events compiles nothing.
"""

import dataclasses
import math
import re
from collections.abc import Iterator, Sequence
from typing import Any

import jax
import numpy as np
from numpy.typing import ArrayLike

from jaxripple import analysis
from jaxripple._errors import InputError
from jaxripple.analysis.bootstrap import interval_of_sums
from jaxripple.analysis.events import Arrays, intervals_of, pool_events, with_intervals
from jaxripple.recordings._ripples import Ripples, event_traces, measure, measured_band
from jaxripple.recordings.detection import Detector, Findings
from jaxripple.recordings.result import MEASURES, Analysis

# A steady ripple takes as long as a real one, so the null control has only so many and this share of them.
_NULL_EVENTS, _NULL_SHARE, _MOST_NULL_EVENTS = 40, 0.2, 500
_FEW_EVENTS = 10
_FEW_CYCLES = 5
_CYCLES_FOR_OWN_SLOPE = 3  # cycles; a line through two says nothing about a trend
_USUAL_SHARE = 0.8  # if a smaller share of the events counts in the ripple measures, a note says so
_FAINT = 4.0  # noise levels
_SHORTENED = 8.0  # noise levels; fainter ripples come out over 3% too short
_NOTABLE_FREQUENCY = 0.015  # as a share; the cycles and the measure differ by less on clean chirps
_NOTABLE_SLOPE = 0.1  # Hz/ms
_UNCERTAIN_SLOPE = 0.15  # Hz/ms; half of what mice show
_FLATTENING = 0.25  # the share of a clean chirp's slope that its cycles may lose
_Z = 1.959964  # SDs of a normal distribution that hold 95% of it
_PER_FILE = (
    *("rate_hz", "unit", "analysed_seconds", "noise_level", "rejected"),
    *("clock_origin", "clock_offset_s", "first_sample_s"),
)
_PER_EVENT = {
    "ripple_frequency_hz": "event_frequency_hz",
    "ripple_slope_hz_per_ms": "event_slope_hz_per_ms",
    "ripple_duration_ms": "event_duration_ms",
}
_OF_A_WAVE = ("amplitude", "width_ms", "rise_ms", "polarity")
_FIRST_COLUMNS = ("event", "start_s", "peak_s")
_NUMBER = re.compile(r"-?\d[\d.e+-]*")


def summarise(findings: dict[str, Findings], seed: int) -> Analysis:
    """Measure the events of the named recordings, with confidence intervals from resampling them."""
    if len({part.facts["signal"] for part in findings.values()}) > 1:
        kinds = ", ".join(f"{name}: {part.facts['signal']}" for name, part in findings.items())
        raise InputError(
            f"different kinds of signal cannot be pooled ({kinds}); analyse them apart, or give --signal"
        )
    total = sum(len(part.cycles) for part in findings.values())
    share = min(_NULL_EVENTS + _NULL_SHARE * total, _MOST_NULL_EVENTS) / max(total, 1)
    ripples = [
        measure(part, seed, max(_FEW_EVENTS, round(share * len(part.cycles)))) if part.stretches else None
        for part in findings.values()
    ]
    alone = []
    for part, own in zip(findings.values(), ripples, strict=True):
        facts = part.facts | {"notes": (*part.facts["notes"], *(own.notes if own else ()))}
        alone.append(_analysis(dataclasses.replace(part, facts=facts), [own] if own else [], [True], seed))
    return alone[0] if len(alone) == 1 else _pooled(findings, ripples, alone, seed)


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
    """Pad the cycles to a multiple of 32, so that a user's own measures of them compile seldom."""
    width = 32 * math.ceil(max((len(time) for time, _ in cycles), default=1) / 32)
    padded: Any = np.zeros((3, len(cycles), width))
    for event, (time, frequency) in enumerate(cycles):
        padded[:, event, : len(time)] = time, frequency, np.ones(len(time))
    return analysis.Cycles(time=padded[0], frequency=padded[1], weight=padded[2])


def _pooled(
    findings: dict[str, Findings], ripples: list[Ripples | None], alone: list[Analysis], seed: int
) -> Analysis:
    """Measure the events of several recordings together, given the analysis of each."""
    parts = [part.facts for part in findings.values()]
    reasons = [_reason(own) for own in alone]
    rows = tuple(
        {"file": name, "channel": own.name, "events": own.events}
        | {key: getattr(own, key) for key in _keys_per_file(own.signal)}
        | {"reason": reason, "notes": " ".join(own.notes)}
        for name, own, reason in zip(findings, alone, reasons, strict=True)
    )
    notes = list(_each_once(dict(zip(findings, alone, strict=True))))
    # The events of a file that holds no ripple are noise or artefacts, however many real ones they join.
    counts = [not reason or all(reasons) for reason in reasons]
    if left_out := [
        name for name, own, kept in zip(findings, alone, counts, strict=True) if own.events and not kept
    ]:
        notes.append(f"The events of {_listed(left_out)} do not count in the pooled measures; see `reason`.")
    notes.append(
        "Pooled intervals treat all events as independent, which is far too narrow for several animals or "
        "slices; `jaxripple study` makes the subject the unit."
    )
    facts: dict[str, Any] = {"files": rows, "notes": tuple(notes), "parts": tuple(alone)}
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
        # A file without events adds its time. One whose events do not count says nothing about their rate.
        timed = [own for own, kept in zip(alone, counts, strict=True) if kept or not own.events]
        seconds = [own.analysed_seconds for own in timed]
        facts["events_per_minute"] = float(
            np.average([own.events_per_minute for own in timed], weights=seconds)
        )
    found = [part for part in findings.values() if part.cycles] or list(findings.values())
    table = {key: np.concatenate([part.table[key] for part in found]) for key in found[0].table}
    events = [own.events for own in alone]
    table |= {"file": np.repeat(list(findings), events), "event_in_file": table["event"]}
    table |= {"event": np.arange(sum(events)), "pooled": np.repeat(counts, events)}
    cycles = [event for part in found for event in part.cycles]
    stretches = [stretch for part in found for stretch in part.stretches]
    result = _analysis(
        dataclasses.replace(found[0], cycles=cycles, stretches=stretches, table=table, facts=facts),
        [own for own in ripples if own],
        [kept for own, kept in zip(ripples, counts, strict=True) if own],
        seed,
    )
    if len({own.sharp_wave_unit for own in alone if np.isfinite(own.sharp_wave_amplitude)}) > 1:
        blank = {
            key: getattr(Analysis, key)
            for name in ("sharp_wave_amplitude", "slope_per_sharp_wave_amplitude")
            for key in (name, MEASURES[name].interval)
        }
        note = "The files differ in their units, so the amplitudes of their sharp waves are not pooled."
        result = dataclasses.replace(result, notes=(*result.notes, note), **blank)
    units = {own.sharp_wave_unit for own in alone}
    return dataclasses.replace(result, sharp_wave_unit=units.pop() if len(units) == 1 else "")


def _keys_per_file(signal: str) -> list[str]:
    measures = [
        key
        for name, measure in MEASURES.items()
        if measure.per_file and (signal != "cycles" or measure.block in ("ripple", "cycles"))
        for key in (name, measure.interval)
    ]
    return [key for key in measures if key] + ([] if signal == "cycles" else [*_PER_FILE])


def _reason(own: Analysis) -> str:
    """Say why the measures of one recording are undefined, or return nothing if they are not."""
    if not own.events:
        return "no event was found"
    return "its events hold no rhythm that stands out" if own.ripple and not own.ripple.found else ""


def _each_once(alone: dict[str, Analysis]) -> Iterator[str]:
    """Yield each kind of note once, with the files that it is about."""
    kinds: dict[str, dict[str, str]] = {}
    for name, own in alone.items():
        # A file's few events or cycles are no fault, once they are pooled.
        for note in (note for note in own.notes if " rests on " not in note):
            kinds.setdefault(_NUMBER.sub("", re.sub(r"\(.*?\)", "", note)), {})[name] = note
    for notes in kinds.values():
        first = next(iter(notes))
        figures = f" (with the figures of {first})" if len(set(notes.values())) > 1 else ""
        yield f"{_listed(list(notes))}{figures}: {notes[first]}"


def _listed(names: list[str]) -> str:
    return ", ".join(names) if len(names) <= 4 else f"{', '.join(names[:3])} and {len(names) - 3} more files"


def _analysis(findings: Findings, ripples: list[Ripples], counts: list[bool], seed: int) -> Analysis:
    """Pool the events of `findings`, which are those of the `ripples` in turn. `counts` says which do."""
    cycles, table, facts = findings.cycles, findings.table, findings.facts
    padded, sizes = pad(cycles), np.array([len(time) for time, _ in cycles], dtype=int)
    given = table.get("pooled", np.ones(len(cycles), bool))
    measures, slopes = _cycle_measures(padded, given, seed)
    ripple, cautions = None, list[str]()
    if facts["signal"] != "cycles":
        own = dict.fromkeys([*_PER_EVENT, *(f"sharp_wave_{key}" for key in _OF_A_WAVE)], np.empty(0))
        if ripples:
            band = measured_band(findings.detector)
            ripple, terms = pool_events(_joined([part.fits for part in ripples]), band, given)
            ripple = with_intervals(ripple, intervals_of(terms, seed))
            own = {column: getattr(ripple, name) for column, name in _PER_EVENT.items()}
            measures |= _with_intervals(
                {key: (getattr(ripple, key), getattr(ripple, MEASURES[key].interval)) for key in own}
            )
            measures |= {key: float(value) for key, value in ripple.spread.items()}
            waves, of_waves = _wave_measures(ripples, given, terms[..., 1], seed)
            null, cautions = _null_measures(
                [part for part, kept in zip(ripples, counts, strict=True) if kept], band, seed
            )
            own, measures = own | waves, measures | of_waves | null
            rate = facts.get("rate_hz") or min(row["rate_hz"] for row in facts["files"])
            counted = np.asarray(ripple.event_weight) > 0 if ripple.found else given
            measures["_traces"] = event_traces(
                findings, _joined([part.waves for part in ripples]), counted, rate
            )
            measures["wavelet_frequency_hz"] = float(
                np.average(table["wavelet_frequency_hz"], weights=given * sizes)
            )
        table = {name: table[name] for name in _FIRST_COLUMNS} | own | table
    if overview := facts.get("overview"):
        minutes = math.nan if overview.in_rows else facts["analysed_seconds"] / 60
        measures["events_per_minute"] = len(cycles) / minutes
        measures["sharp_wave_unit"] = findings.wave_channel.unit if findings.wave_channel else facts["unit"]
    means = np.array([frequency.mean() for _, frequency in cycles])
    result = Analysis(
        events=len(cycles),
        cycles=int(sizes.sum()),
        event_table=table | {"cycles": sizes, "mean_frequency_hz": means, "ifa_slope_hz_per_ms": slopes},
        event_cycles=padded,
        ripple=ripple,
        **measures,
        **facts,
    )
    if result.events:
        cautions += [
            *_about_the_ripples(result, int(given.sum()), findings.detector),
            *_about_the_cycles(result),
        ]
    # What was said of single files is not said again of all together.
    said = _NUMBER.sub("", " ".join(result.notes))
    fresh = [note for note in cautions if _NUMBER.sub("", note) not in said]
    return dataclasses.replace(result, notes=(*result.notes, *fresh))


def _joined(parts: list[Arrays]) -> Arrays:
    return jax.tree.map(lambda *values: np.concatenate(values), *parts)


def _with_intervals(measures: dict[str, tuple[ArrayLike, ArrayLike]]) -> dict[str, Any]:
    """Turn values with their intervals into the fields of an `Analysis`."""
    fields: dict[str, Any] = {}
    for key, (value, interval) in measures.items():
        fields |= {
            key: float(np.asarray(value)),
            MEASURES[key].interval: tuple(np.asarray(interval).tolist()),
        }
    return fields


def _mean(values: np.ndarray, seed: int) -> tuple[float, np.ndarray]:
    """Return the mean of the values that are not NaN, and its interval."""
    values = values[np.isfinite(values)]
    return values.mean() if len(values) else math.nan, interval_of_sums(
        values, lambda sums: sums / len(values), seed
    )


def _moments(x: np.ndarray, y: np.ndarray, weight: np.ndarray) -> np.ndarray:
    """Return the terms from whose sums `_regression` fits a line, along a new last axis."""
    return np.stack([weight * term for term in (1, x, y, x * x, x * y)], axis=-1)


def _regression(sums: np.ndarray) -> np.ndarray:
    """Return the least-squares slope, which is NaN if x does not vary."""
    count, x, y, xx, xy = np.moveaxis(sums, -1, 0)
    variance = count * xx - x * x
    return (count * xy - x * y) / np.where(variance > 1e-10 * count * xx, variance, np.nan)


def _cycle_measures(
    cycles: analysis.Cycles, given: np.ndarray, seed: int
) -> tuple[dict[str, Any], np.ndarray]:
    """Return the pooled measures of the given events' cycles, and each event's own slope."""
    moments = _moments(*map(np.asarray, (cycles.time, cycles.frequency, cycles.weight))).sum(1)
    slopes = np.where(moments[:, 0] >= _CYCLES_FOR_OWN_SLOPE, _regression(moments), np.nan)
    if not len(moments := moments[given]):
        return {}, slopes

    def estimates(sums: np.ndarray) -> np.ndarray:
        return np.stack([sums[..., 2] / sums[..., 0], _regression(sums)], axis=-1)

    pooled = zip(estimates(moments.sum(0)), interval_of_sums(moments, estimates, seed), strict=True)
    measures: dict[str, tuple[ArrayLike, ArrayLike]] = dict(
        zip(("mean_frequency_hz", "ifa_slope_hz_per_ms"), pooled, strict=True)
    )
    if count := len(own := slopes[given & np.isfinite(slopes)]):
        # Wilson's interval, since resampling would give no width at all when every event slows down.
        share = np.mean(own < 0)
        reach = _Z * np.sqrt(count * share * (1 - share) + _Z**2 / 4) * np.array([-1, 1])
        measures["share_slowing"] = (
            share,
            np.clip((count * share + _Z**2 / 2 + reach) / (count + _Z**2), 0, 1),
        )
        measures["event_slope_hz_per_ms"] = _mean(own, seed)
    return _with_intervals(measures), slopes


def _wave_measures(
    ripples: list[Ripples], given: np.ndarray, slopes: np.ndarray, seed: int
) -> tuple[dict[str, np.ndarray], dict[str, Any]]:
    """Return each event's sharp wave, and their means with how the ripples' slopes depend on them.

    `slopes` holds each event's weighted slope and its weight, shape (events, 2).
    """
    waves = _joined([part.waves for part in ripples])
    own = dict(
        zip(_OF_A_WAVE, (np.abs(waves.height), waves.width, waves.rise, np.sign(waves.height)), strict=True)
    )
    columns = {f"sharp_wave_{key}": values for key, values in own.items()}
    if not (has_wave := given & np.isfinite(waves.height)).any():
        return columns, {}
    used = has_wave & (slopes[:, 1] > 0)
    weight, file = (
        slopes[used, 1],
        np.repeat(np.arange(len(ripples)), [len(part.waves.peak) for part in ripples])[used],
    )

    def within_files(values: np.ndarray) -> np.ndarray:
        """Animals and electrodes differ in their waves and in their slopes for other reasons."""
        return values - np.bincount(file, weight * values)[file] / np.bincount(file, weight)[file]

    measures: dict[str, tuple[ArrayLike, ArrayLike]] = {}
    for key in _OF_A_WAVE[:3]:
        measures[f"sharp_wave_{key}"] = _mean(own[key][has_wave], seed)
        if used.sum() > len(ripples) + 1:
            moments = _moments(within_files(own[key][used]), within_files(slopes[used, 0] / weight), weight)
            dependence = _regression(moments.sum(0)), interval_of_sums(moments, _regression, seed)
            measures[f"slope_per_sharp_wave_{key.removesuffix('_ms')}"] = dependence
    counted = {
        "sharp_wave_events": int(has_wave.sum()),
        "sharp_wave_polarity": float(own["polarity"][has_wave].mean()),
    }
    return columns, _with_intervals(measures) | counted


def _null_measures(
    ripples: list[Ripples], band: tuple[float, float], seed: int
) -> tuple[dict[str, Any], list[str]]:
    """Return the slope of the null control, and a note if the control does not come back as it was made."""
    if not (controls := [(part, part.null) for part in ripples if part.null]):
        return {}, []
    result, terms = pool_events(_joined([null for _, null in controls]), band)
    if not result.found:
        return {}, []
    # A file counts by its real events, of which its control may hold only some.
    shares = [np.full(len(part.planted), len(part.waves.peak) / len(part.planted)) for part, _ in controls]
    terms *= np.concatenate(shares)[:, None, None]
    terms[:, 0, 0] /= np.concatenate([part.planted for part, _ in controls])
    (frequency, slope, _), intervals = (
        terms[:, 0].sum(0) / np.maximum(terms[:, 1].sum(0), 1e-300),
        intervals_of(terms, seed),
    )
    notes = []
    if abs(slope) > _NOTABLE_SLOPE and intervals[1].prod() > 0:
        notes.append(
            f"Steady ripples come out with a slope of {slope:.2f} Hz/ms in this recording; compare the "
            "measured slope with that, and not with 0."
        )
    if abs(frequency - 1) > _NOTABLE_FREQUENCY and (intervals[0] - 1).prod() > 0:
        notes.append(
            f"The frequency of known ripples comes out {frequency - 1:+.1%} off in this recording, as when "
            "another rhythm lies close to theirs; the measures may be off by more."
        )
    return _with_intervals({"null_slope_hz_per_ms": (slope, intervals[1])}) | {
        "null_events": int(result.events)
    }, notes


def _about_the_ripples(result: Analysis, events: int, detector: Detector) -> Iterator[str]:
    if result.ripple is None:
        return
    if not result.ripple.found:
        yield (
            "The events hold no rhythm that stands out from the noise, so the ripple measures are undefined."
        )
        return
    if (counted := int(result.ripple.events)) < _USUAL_SHARE * events:
        yield f"Only {counted} events stand out enough from the noise to count in the ripple measures."
    if (reach := np.ptp(result.ripple_slope_ci95) / 2) > _UNCERTAIN_SLOPE:
        yield (
            f"The ripple slope rests on events that scatter widely, and is uncertain by {reach:.2f} Hz/ms; "
            "pool more of them to resolve a slope of a few tenths."
        )
    if not result.null_events:
        yield "There is no null control, since too few of its steady ripples stood out from the noise."
    if (strength := np.median(result.event_table["strength"])) < _SHORTENED:
        yield (
            f"The ripples are faint ({strength:.1f} times the noise level), which makes their duration come "
            "out 3 to 12% too short; compare durations only between equally strong events."
        )
    # The cycles of a rate include the faintest, in which the ripple's power plays no part.
    if result.signal == "field" and (differences := list(_differences(result))):
        cause = "The events may be very short, far from a chirp, or mixed with another rhythm; see events.png"
        if detector.prefilter_notch:
            cause = "Only the ripple measure is corrected for what a notch takes away"
        listed = "; ".join(differences)
        yield f"The ripple measure and the cycles disagree by more than noise explains ({listed}). {cause}."


def _differences(result: Analysis) -> Iterator[str]:
    for ours, theirs, share, least in (
        ("ripple_frequency_hz", "mean_frequency_hz", _NOTABLE_FREQUENCY, 0.0),
        ("ripple_slope_hz_per_ms", "ifa_slope_hz_per_ms", _FLATTENING, _NOTABLE_SLOPE),
    ):
        one, other = getattr(result, ours), getattr(result, theirs)
        # Both come from the same events, so only the scatter of their difference is noise.
        scatter = (result.event_table[ours] - result.event_table[theirs]).astype(float)
        scatter = scatter[np.isfinite(scatter)]
        noise = 3 * scatter.std() / math.sqrt(len(scatter) - 1) if len(scatter) > 2 else math.inf
        if abs(one - other) > math.hypot(noise, max(least, share * abs(one))):
            yield f"{one:.3g} and {other:.3g} {MEASURES[ours].unit}"


def _about_the_cycles(result: Analysis) -> list[str]:
    notes, table = [], result.event_table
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
