"""Measuring the events of one recording: their ripples, their sharp waves, and their null control."""

import dataclasses
import math

import jax
import numpy as np

from jaxripple import analysis
from jaxripple.analysis.events import Arrays, EventFit, fit_events, in_batches, pool_events
from jaxripple.recordings import _null
from jaxripple.recordings.detection import (
    FAINTEST_SHARE,
    LEAST_REACH,
    QUIET_LENGTH,
    STEP,
    Detector,
    Findings,
    NoiseSpectrum,
    Prefilter,
    Recording,
    SharpWaves,
    Stretch,
    filter_notes,
    find_planted,
    rows_at,
    sharp_waves,
)
from jaxripple.recordings.result import EventTraces

_WIDER = (0.8, 7 / 6)  # turns the default band of detection into that of `analysis.ripple`
_REFITS = 2  # of a steep wave and its ripple in turn; each leaves a third of the error
_FEWEST_QUIET = 5  # stretches
_MOST_TRACES = 300  # events; their mean gains little from more


@dataclasses.dataclass(frozen=True, kw_only=True)
class Ripples:
    """What was measured in the events of one recording, before they are pooled.

    Attributes:
        fits: The chirp of each event.
        waves: The sharp wave of each.
        null: The chirps of the null control's events, or None if there are none.
        planted: The frequencies (Hz) that those were given.
        notes: What the user should know about filters and the background.
    """

    fits: EventFit
    waves: SharpWaves
    null: EventFit | None
    planted: np.ndarray
    notes: tuple[str, ...]


def measured_band(detector: Detector) -> tuple[float, float]:
    """Return the frequencies (Hz) that count as a ripple in the measure."""
    return _WIDER[0] * detector.band[0], min(_WIDER[1] * detector.band[1], 400 / STEP)


def event_traces(
    findings: Findings, waves: SharpWaves, counted: np.ndarray, rate: float
) -> EventTraces | None:
    """Keep the traces of the `counted` events, or of evenly spread ones among very many."""
    if not len(chosen := np.flatnonzero(counted)):
        return None
    chosen = chosen[np.linspace(0, len(chosen) - 1, min(len(chosen), _MOST_TRACES)).astype(int)]
    rows, waves = _stacked([findings.stretches[event] for event in chosen])[0], _rows_of(waves, chosen)
    filters, fitted = findings.detector._filters(rate), waves.traces(rows.shape[1], STEP)
    if findings.facts["signal"] == "rate":
        return EventTraces(_as_field(rows), None, STEP, filters)
    shown = (fitted if findings.wave_channel else rows) if np.isfinite(waves.height).mean() >= 0.5 else None
    return EventTraces(rows if findings.wave_channel else rows - fitted, shown, STEP, filters)


def measure(findings: Findings, seed: int, most_null: int) -> Ripples:
    """Measure a recording that has events, with a null control of at most `most_null` of them."""
    detector, stretches, facts = findings.detector, findings.stretches, findings.facts
    band, filters = detector.band, detector._filters(facts["rate_hz"])
    rows, windows = _stacked(stretches)
    quiet = findings.quiet if len(findings.quiet) >= _FEWEST_QUIET else np.empty((0, rows.shape[1]))
    if facts["signal"] == "rate":
        rows, quiet = _as_field(rows), _as_field(quiet) if len(quiet) else quiet
    around = _middle(rows, round(QUIET_LENGTH / STEP))
    spectrum = NoiseSpectrum.of(quiet, STEP, band) if len(quiet) else None
    # Long rows take time, and are needed only where events are long.
    reach = np.quantile(np.abs(windows - rows.shape[1] * STEP / 2), 0.95)
    method = _Method(
        detector=detector,
        filters=filters,
        length=2 * math.ceil(LEAST_REACH / STEP) if reach < LEAST_REACH else rows.shape[1],
        quiet=_middle(quiet, around.shape[1]),
        band_passed=filters.removes_sharp_waves or _is_cut(findings, spectrum),
    )
    fits, waves = method(rows, windows)

    # The null control takes evenly spread events among those that hold a ripple.
    counted = np.flatnonzero(pool_events(fits, measured_band(detector))[1][:, 1, 0] > 0)
    chosen = counted[np.linspace(0, len(counted) - 1, min(len(counted), most_null)).astype(int)]
    own, shift = _rows_of(fits, chosen), (around.shape[1] - method.length) * STEP / 2
    own = own._replace(chirp=own.chirp._replace(centre=own.chirp.centre + shift))
    rest = around[chosen] - _null.chirps(own, around.shape[1], filters, np.isfinite(around[chosen]))
    if spectrum is None and len(chosen):  # the noise must be told from what surrounds the ripples
        spectrum = NoiseSpectrum.of(rest - _rows_of(waves, chosen).traces(rest.shape[1], STEP), STEP, band)
        if _is_cut(findings, spectrum):
            method, waves = dataclasses.replace(method, band_passed=True), _no_waves(len(rows))

    notes: list[str] = []
    if spectrum and findings.noisy:
        notes += filter_notes(spectrum, findings.fine_spectrum, filters, band)
    null, planted = None, np.empty(0)
    if spectrum and len(chosen):
        random = np.random.default_rng([seed, 1])
        if len(quiet):
            drawn = np.resize(random.permutation(len(quiet)), len(chosen))
            noise = _null.placed(quiet[drawn] / findings.quiet_noise[drawn, None], np.isfinite(rest))
        else:
            noise = _null.made_up_noise(spectrum, rest.shape, band, random)
            notes.append(_about_made_up_noise(facts["overview"].in_rows))
        levels = np.array([stretches[event].noise for event in chosen])
        traces = _rows_of(waves, chosen).traces(rest.shape[1], STEP)
        steady = _null.steady_events(own, traces, rest - traces, levels[:, None] * noise, filters, random)
        if found := find_planted(steady, levels, detector, _threshold(findings)):
            null = method(*_stacked(list(found.values())))[0]
            planted = 1000 * np.asarray(own.chirp.frequency)[list(found)]

    band_passed = method.band_passed
    if findings.wave_channel:
        waves, band_passed = _waves_of_other_channel(findings.wave_channel, findings, around.shape[1])
    if band_passed:
        notes.append(
            "The trace was band-passed, so there is no sharp wave to measure; "
            "--sharp-wave-channel names a channel that has one."
        )
    return Ripples(fits=fits, waves=waves, null=null, planted=planted, notes=tuple(notes))


@dataclasses.dataclass(frozen=True, kw_only=True)
class _Method:
    """Fits the ripple and the sharp wave of each row, in one way for a recording and for its null control.

    Attributes:
        length: How many samples in the middle of a row the fit of a ripple takes.
        quiet: The recording's stretches of background.
        band_passed: Whether the rows have lost their sharp waves.
    """

    detector: Detector
    filters: Prefilter
    length: int
    quiet: np.ndarray
    band_passed: bool

    def __call__(self, rows: np.ndarray, windows: np.ndarray) -> tuple[EventFit, SharpWaves]:
        around = _middle(rows, round(QUIET_LENGTH / STEP))
        waves = _no_waves(len(rows)) if self.band_passed else sharp_waves(around, STEP, self.quiet)
        windows, rows = windows - (rows.shape[1] - self.length) * STEP / 2, _middle(rows, self.length)

        def fitted(without: np.ndarray) -> EventFit:
            return fit_events(
                rows - without, STEP, windows, measured_band(self.detector), self.filters.response
            )

        fits = fitted(leaking := waves.leaking(rows, STEP, self.detector.band))
        # The fit of a wave that reaches into the band takes up part of its ripple, unless that is known.
        steep = np.flatnonzero(leaking.any(1))
        for _ in range(_REFITS if len(steep) else 0):
            ripples = _null.chirps(_rows_of(fits, steep), self.length, self.filters, np.isfinite(rows[steep]))
            known = np.isfinite((better := sharp_waves(rows[steep] - ripples, STEP)).height)
            leaking[steep[known]] = better.traces(self.length, STEP)[known]
            fits = fitted(leaking)
        return fits, waves


def _stacked(stretches: list[Stretch]) -> tuple[np.ndarray, np.ndarray]:
    return np.stack([one.samples for one in stretches]), np.array([one.window for one in stretches])


def _threshold(findings: Findings) -> float:
    """Return the height (noise levels) that the null control's events must reach.

    The detector's second look keeps some events below the threshold, and so does the control where it did.
    """
    threshold = findings.detector.threshold
    faintest = np.min(findings.table["amplitude"] / [stretch.noise for stretch in findings.stretches])
    return 0.0 if findings.given else float(np.clip(faintest, FAINTEST_SHARE * threshold, threshold))


def _waves_of_other_channel(channel: Recording, findings: Findings, samples: int) -> tuple[SharpWaves, bool]:
    """Return the sharp waves of the channel that the user named, and whether it was band-passed."""
    table, band = findings.table, findings.detector.band
    rows = rows_at(
        channel, table["peak_s"], table["event"] if findings.facts["overview"].in_rows else None, samples
    )
    times = findings.quiet_times[np.isfinite(findings.quiet_times)] + QUIET_LENGTH / 2000
    quiet = rows_at(channel, times, None, samples)
    quiet = quiet[np.isfinite(quiet).all(1)]
    if len(quiet) >= _FEWEST_QUIET and NoiseSpectrum.of(quiet, STEP, band).cut_below(band):
        return _no_waves(len(rows)), True
    return sharp_waves(rows, STEP, quiet), False


def _is_cut(findings: Findings, spectrum: NoiseSpectrum | None) -> bool:
    """Whether the background shows that the slow waves were taken out."""
    return bool(findings.noisy and spectrum and spectrum.cut_below(findings.detector.band))


def _about_made_up_noise(in_rows: bool) -> str:
    cause = "--background gives the rows their own" if in_rows else "the trace has too few quiet stretches"
    return f"The null control uses Gaussian noise with the spectrum of what surrounds the ripples; {cause}."


def _as_field(rates: np.ndarray) -> np.ndarray:
    """Turn firing rates into fields, as in simulations."""
    missing = np.isnan(rates)
    rates = np.nan_to_num(rates - np.take_along_axis(rates, missing.argmin(1)[:, None], 1))
    return np.where(missing, np.nan, in_batches(lambda batch: analysis.field_proxy(batch, STEP), rates))


def _middle(rows: np.ndarray, samples: int) -> np.ndarray:
    start = max(0, rows.shape[1] - samples) // 2
    return rows[:, start : start + samples]


def _no_waves(events: int) -> SharpWaves:
    return SharpWaves(*np.full((4, events), np.nan))


def _rows_of(arrays: Arrays, index: np.ndarray) -> Arrays:
    return jax.tree.map(lambda values: values[index], arrays)
