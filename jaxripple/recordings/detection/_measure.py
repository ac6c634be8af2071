"""The simulations' estimators, applied to the candidates of a recording."""

import functools
import itertools
import math
from collections.abc import Iterator

import jax
import numpy as np

from jaxripple import analysis
from jaxripple.recordings.detection._candidates import CONTEXT, DT, LEAD, Candidate, Search
from jaxripple.recordings.detection._recording import Detector, Recording
from jaxripple.recordings.detection._result import Analysis, Example, summarise

_BATCH = 8
_SPACING = 10.0  # Hz; a third of the wavelet's bandwidth, from which interpolation finds the ridge
_AGREEMENT = 1.25  # the largest ratio between a cycle's frequency and the wavelet's
_EXAMPLES = 4
_COLUMNS = ("event", "start_s", "peak_s", "duration_ms", "strength", "wavelet_frequency_hz")
_BLANK = (0.0, 2.0)  # ms; a baseline without data puts the estimators' own thresholds at zero


def measure(recording: Recording, detector: Detector, seed: int) -> Analysis:
    """Find the events of a recording and pool their cycles."""
    search = Search(recording, detector)
    rows: list[tuple[float, ...]] = []
    examples: list[Example] = []
    cycles = []
    for candidate, time, frequency, ridge in _estimates(search):
        wavelet = _ridge_at(time, ridge)
        confirmed = np.abs(np.log(wavelet / frequency)) < math.log(_AGREEMENT)
        if fault := _fault(search, candidate, frequency, confirmed):
            search.rejected[fault] += 1
            continue
        if search.signal == "field":  # the others are where noise added or swallowed a peak
            time, frequency, wavelet = time[confirmed], frequency[confirmed], wavelet[confirmed]
        label, peak = len(rows) if candidate.row is None else candidate.row, candidate.peak
        first, last = float(time[0] - 500 / frequency[0]), float(time[-1] + 500 / frequency[-1])
        when = candidate.start + first / 1000, candidate.start + peak / 1000, last - first
        rows.append((label, *when, candidate.strength, np.nanmean(wavelet)))
        cycles.append((time - peak, frequency))
        if len(examples) < _EXAMPLES:
            examples.append(_example(candidate, ridge, first, last))
    return summarise(
        cycles,
        {name: np.array([row[index] for row in rows]) for index, name in enumerate(_COLUMNS)},
        seed,
        name=recording.name,
        unit=recording.unit,
        signal=search.signal,
        rate_hz=recording.rate,
        analysed_seconds=(search.size - search.gaps.samples) / recording.rate,
        gaps=search.gaps.count,
        skipped_samples=search.gaps.samples,
        rejected=search.rejected,
        notes=tuple(_losses(search, len(rows))),
        examples=tuple(examples),
    )


def _fault(search: Search, candidate: Candidate, frequency: np.ndarray, confirmed: np.ndarray) -> str | None:
    """Why a candidate is no ripple. `confirmed` marks the cycles with which the wavelet ridge agrees."""
    least, (low, high) = search.detector.min_cycles, search.detector.band
    if len(frequency) < least:
        return "too_few_cycles"
    # A spike makes the filter ring, but briefly, and leaves no peak in the unfiltered trace's spectrum.
    if search.signal == "field" and candidate.visible * np.median(frequency) < 1000 * least:
        return "too_few_cycles"
    if confirmed.sum() < max(least, len(frequency) / 3):
        return "no_oscillation"
    return None if low <= np.median(frequency[confirmed]) <= high else "outside_band"


def _losses(search: Search, events: int) -> Iterator[str]:
    rejected, gaps = search.rejected, search.gaps
    if gaps.count:
        yield f"Gaps were skipped: {gaps.count}, with {gaps.samples} samples."
    causes = ", ".join(f"{count} {cause.replace('_', ' ')}" for cause, count in rejected.items() if count)
    if not events:
        passed_over = f" (rejected: {causes})" if causes else ""
        yield f"No ripple was found{passed_over}; check --rate, --channel, --band and --threshold."
    elif search.in_rows and causes:
        yield f"Some rows gave no event ({causes})."
    elif rejected["too_long"] + rejected["outside_band"] > events / 10:
        yield f"Many candidates were rejected ({causes}); check --band and --max-duration."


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


def _ridge_at(time: np.ndarray, ridge: np.ndarray) -> np.ndarray:
    return np.interp(time, (np.arange(len(ridge)) + 0.5) * 2 * DT - LEAD, ridge)


def _example(candidate: Candidate, ridge: np.ndarray, first: float, last: float) -> Example:
    time = (np.arange(len(candidate.raw)) + 0.5) * DT - LEAD
    shown = (time >= max(first, 0) - CONTEXT) & (time <= min(last, candidate.duration) + CONTEXT)
    time = time[shown]
    inside = (time >= first) & (time <= last)
    return Example(
        time=time - candidate.peak,
        raw=candidate.raw[shown],
        band=candidate.band[shown],
        wavelet=np.where(inside, _ridge_at(time, ridge), np.nan),
    )
