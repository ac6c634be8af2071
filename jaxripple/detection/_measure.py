"""The simulations' estimators, applied to the candidates of a recording."""

import functools
import itertools
import math
from collections.abc import Iterator

import jax
import numpy as np

from jaxripple import analysis
from jaxripple.detection._candidates import CONTEXT, DT, LEAD, Candidate, Search
from jaxripple.detection._recording import Detector, Recording
from jaxripple.detection._result import Analysis, Example, summarise

_BATCH = 8
_SPACING = 10.0  # Hz; a third of the wavelet's bandwidth, from which interpolation finds the ridge
_AGREEMENT = 1.25  # the largest ratio between a cycle's frequency and the wavelet's
_EXAMPLES = 4
_BLANK = (0.0, 2.0)  # ms; a baseline without data puts the estimators' own thresholds at zero


def measure(recording: Recording, detector: Detector, seed: int) -> Analysis:
    """Find the events of a recording and pool their cycles."""
    search = Search(recording, detector)
    events: list[dict[str, float]] = []
    cycles, examples = [], []
    for candidate, time, frequency, ridge in _estimates(search):
        ridge_time = (np.arange(len(ridge)) + 0.5) * 2 * DT - LEAD
        wavelet = np.interp(time, ridge_time, ridge)
        # A spike makes the filter ring, but leaves no peak in the spectrum of the unfiltered trace.
        confirmed = np.abs(np.log(wavelet / frequency)) < math.log(_AGREEMENT)
        lasts = len(time) and min(len(time), candidate.visible * np.median(frequency) / 1000)
        if lasts < detector.min_cycles:
            search.rejected["too_few_cycles"] += 1
        elif confirmed.sum() < max(detector.min_cycles, len(time) / 3):
            search.rejected["no_oscillation"] += 1
        else:
            if search.signal == "field":  # where noise adds or swallows a peak
                time, frequency, wavelet = time[confirmed], frequency[confirmed], wavelet[confirmed]
            label = len(events) if candidate.row is None else candidate.row
            events.append(
                {
                    "event": label,
                    "start_s": candidate.start,
                    "peak_s": candidate.start + candidate.peak / 1000,
                    "duration_ms": candidate.duration,
                    "strength": candidate.strength,
                    "wavelet_frequency_hz": np.nanmean(wavelet),
                }
            )
            cycles.append((time - candidate.peak, frequency))
            if len(examples) < _EXAMPLES:
                examples.append(_example(candidate, ridge_time, ridge))
    names = ("event", "start_s", "peak_s", "duration_ms", "strength", "wavelet_frequency_hz")
    return summarise(
        cycles,
        {name: np.array([event[name] for event in events]) for name in names},
        seed,
        name=recording.name,
        unit=recording.unit,
        signal=search.signal,
        rate_hz=recording.rate,
        analysed_seconds=(search.size - search.gaps.samples) / recording.rate,
        gaps=search.gaps.count,
        skipped_samples=search.gaps.samples,
        rejected={
            cause: search.rejected[cause]
            for cause in ("at_gap", "too_long", "too_few_cycles", "no_oscillation")
        },
        examples=tuple(examples),
    )


def _estimates(search: Search) -> Iterator[tuple[Candidate, np.ndarray, np.ndarray, np.ndarray]]:
    """Each candidate with its cycles' times (ms after its start) and frequencies, and its wavelet ridge."""
    candidates, detector = iter(search), search.detector
    while batch := list(itertools.islice(candidates, _BATCH)):
        full = batch + batch[:1] * (_BATCH - len(batch))  # one shape, so one compilation
        found, ridges = jax.device_get(
            _estimate(
                np.stack([_normalised(candidate.marks) for candidate in full]),
                np.stack([_normalised(candidate.raw - candidate.raw[0]) for candidate in full]),
                np.array([candidate.duration for candidate in full]),
                detector.band,
                detector.min_distance,
                detector._min_frequency,
            )
        )
        for index, candidate in enumerate(batch):
            counts = found.weight[index] > 0
            yield candidate, found.time[index, counts] - LEAD, found.frequency[index, counts], ridges[index]


@functools.partial(jax.jit, static_argnames=("band", "min_distance", "min_frequency"))
def _estimate(
    marks: jax.Array,
    raw: jax.Array,
    duration: jax.Array,
    band: tuple[float, float],
    min_distance: float,
    min_frequency: float,
) -> tuple[analysis.Cycles, jax.Array]:
    found = analysis.cycles(
        marks,
        DT,
        window=(LEAD, LEAD + duration),
        baseline=_BLANK,
        min_distance=min_distance,
        min_frequency=min_frequency,
    )
    halved = (raw[:, :-1:2] + raw[:, 1::2]) / 2
    power = analysis.spectrogram(halved, 2 * DT, max_frequency=1.2 * band[1], spacing=_SPACING)
    return found, analysis.ridge(power, baseline=_BLANK, min_frequency=0.9 * band[0])


def _normalised(trace: np.ndarray) -> np.ndarray:
    """The power of a current in amperes would underflow in float32."""
    return trace / (np.abs(trace).max() or 1.0)


def _example(candidate: Candidate, ridge_time: np.ndarray, ridge: np.ndarray) -> Example:
    shown = np.arange(round((LEAD - CONTEXT) / DT), math.floor((LEAD + candidate.duration + CONTEXT) / DT))
    time = (shown + 0.5) * DT - LEAD
    inside = (time >= 0) & (time <= candidate.duration)
    return Example(
        time=time - candidate.peak,
        raw=candidate.raw[shown],
        band=candidate.band[shown],
        wavelet=np.where(inside, np.interp(time, ridge_time, ridge), np.nan),
    )
