"""The simulations' estimator of cycles, applied to the candidates of a recording."""

import dataclasses
import functools
import math
import statistics
from collections.abc import Iterator
from typing import Any

import jax
import numpy as np

from jaxripple import analysis
from jaxripple.recordings.detection._candidates import CONTEXT, DT, LEAD, Candidate
from jaxripple.recordings.detection._notes import hums, notes
from jaxripple.recordings.detection._overview import Example, Overview, example, overview
from jaxripple.recordings.detection._recording import Detector, Recording
from jaxripple.recordings.detection._search import Search
from jaxripple.recordings.detection._selection import Selection
from jaxripple.recordings.detection._spectra import ridge
from jaxripple.recordings.detection._stretches import Stretch, stretch_of

_BATCH = 16
_MOST_PIECES = 4  # that the candidates of one batch may keep in memory
_AGREEMENT = 1.25  # the largest ratio between a cycle's frequency and the wavelet's
_EXAMPLES = 4
_COLUMNS = ("event", "start_s", "peak_s", "duration_ms", "amplitude", "strength", "wavelet_frequency_hz")
_BLANK = (0.0, 2.0)  # ms; a baseline without data puts the estimator's own threshold at zero


@dataclasses.dataclass(frozen=True, kw_only=True)
class Findings:
    """The events of one recording, before they are pooled.

    Attributes:
        cycles: For each event, the times (ms from its peak) and frequencies (Hz) of its cycles.
        table: The first columns of the event table.
        facts: Fields of `Analysis` that describe the recording and the search.
        stretches: The trace around each event. A table of measured cycles has none.
        band: The band in which the events were sought (Hz).
    """

    cycles: list[tuple[np.ndarray, np.ndarray]]
    table: dict[str, np.ndarray]
    facts: dict[str, Any]
    stretches: list[Stretch] = dataclasses.field(default_factory=list)
    band: tuple[float, float] = Detector.band


def find(recording: Recording, detector: Detector, selection: Selection) -> Findings:
    """Find the events of a recording and measure their cycles."""
    search = Search(recording, detector, selection)
    rows: list[tuple[float, ...]] = []
    examples: list[Example] = []
    rejects = _Rejects(search)
    cycles, stretches = [], []
    for candidate, time, frequency in _with_cycles(search, rejects):
        wavelet = ridge(candidate, time)
        confirmed = np.abs(np.log(wavelet / frequency)) < math.log(_AGREEMENT)
        if rejection := _rejection_cause(search, candidate, frequency, confirmed):
            rejects.add(candidate, rejection)
            continue
        if search.signal == "field":
            # A cycle that the wavelet does not confirm is one in which noise added or swallowed a peak.
            time, frequency, wavelet = time[confirmed], frequency[confirmed], wavelet[confirmed]
        label, peak = (
            len(rows) if candidate.label is None else candidate.label,
            candidate.time(candidate.peak),
        )
        first, last = float(time[0] - 500 / frequency[0]), float(time[-1] + 500 / frequency[-1])
        height = candidate.amplitude, candidate.strength
        rows.append(
            (label, peak + first / 1000, peak, last - first, *height, wavelet[np.isfinite(wavelet)].mean())
        )
        cycles.append((time, frequency))
        stretches.append(stretch_of(candidate, detector.max_duration))
        search.spectra.add("events", candidate.piece, candidate.peak)
        if len(examples) < _EXAMPLES:
            examples.append(example(candidate, first, last))
    facts = {
        "name": recording.name,
        "unit": recording.unit,
        "signal": search.signal,
        "rate_hz": recording.rate,
        "clock_origin": recording.clock_origin,
        "clock_offset_s": recording.clock_offset_s,
        "first_sample_s": float(recording.stretches[0][1]),
        "analysed_seconds": search.size / recording.rate - sum(search.left_out.values()),
        "gaps": search.gaps.count,
        "skipped_samples": search.gaps.samples,
        "rejected": search.rejected,
        "notes": tuple(notes(search, np.array([frequency.mean() for _, frequency in cycles]))),
        "examples": tuple(examples),
        "noise_level": search.noise,
        "hums_hz": hums(search),
        "left_out_seconds": search.left_out,
        "overview": rejects.overview(),
    }
    table = {name: np.array([row[index] for row in rows]) for index, name in enumerate(_COLUMNS)}
    return Findings(cycles=cycles, table=table, facts=facts, stretches=stretches, band=detector.band)


class _Rejects:
    """Counts the rejected candidates, and keeps the strongest of each cause for a figure."""

    def __init__(self, search: Search) -> None:
        self.search = search
        self.rows: list[tuple[float, float, float, str]] = []
        self.strongest: dict[str, tuple[float, Example]] = {}

    def add(self, candidate: Candidate, cause: str) -> None:
        search, strength = self.search, candidate.strength
        search.rejected[cause] += 1
        place = candidate.label if search.in_rows else None
        self.rows.append(
            (candidate.time(candidate.top) if place is None else place, candidate.amplitude, strength, cause)
        )
        if cause != "excluded":
            search.spectra.add("rejected", candidate.piece, candidate.top)
            if cause not in self.strongest or strength > self.strongest[cause][0]:
                self.strongest[cause] = strength, example(candidate, *candidate.window)

    def overview(self) -> Overview:
        commonest = sorted(self.strongest, key=lambda cause: -self.search.rejected[cause])
        return overview(self.search, self.rows, {cause: self.strongest[cause][1] for cause in commonest})


def _rejection_cause(
    search: Search, candidate: Candidate, frequency: np.ndarray, confirmed: np.ndarray
) -> str | None:
    """Say why a candidate is not a ripple, or return None if it is one.

    `confirmed` marks the cycles with which the wavelet ridge agrees.
    """
    least, (low, high) = search.detector.min_cycles, search.detector.band
    if len(frequency) < least:
        return "too_few_cycles"
    # A spike makes the filter ring, but briefly, and leaves no peak in the unfiltered trace's spectrum.
    if search.signal == "field" and candidate.visible * statistics.median(frequency) < 1000 * least:
        return "too_few_cycles"
    if confirmed.sum() < max(least, len(frequency) / 3):
        return "no_oscillation"
    return None if low <= statistics.median(frequency[confirmed]) <= high else "outside_band"


def _with_cycles(search: Search, rejects: _Rejects) -> Iterator[tuple[Candidate, np.ndarray, np.ndarray]]:
    """Yield each candidate that is no artefact, with its cycles' times (ms from its peak) and frequencies."""
    batch: list[Candidate] = []
    for candidate, cause in search:
        if cause:
            rejects.add(candidate, cause)
            continue
        batch.append(candidate)
        if len(batch) == _BATCH or (
            not search.in_rows and len({id(one.piece) for one in batch}) == _MOST_PIECES
        ):
            yield from _cycles_of(batch, search.detector)
            batch = []
    yield from _cycles_of(batch, search.detector) if batch else ()


def _cycles_of(
    batch: list[Candidate], detector: Detector
) -> Iterator[tuple[Candidate, np.ndarray, np.ndarray]]:
    # Every batch is padded to the same shape, so that the estimator is compiled only once.
    marks = np.zeros((_BATCH, math.ceil((LEAD + detector.max_duration + CONTEXT) / DT)), np.float32)
    duration = np.zeros(_BATCH, np.float32)
    for index, candidate in enumerate(batch):
        duration[index] = candidate.window[1] - candidate.window[0]
        marks[index] = candidate.marks(marks.shape[1])
    found = jax.device_get(_cycles(marks, duration, detector.min_distance, detector._min_frequency))
    for index, candidate in enumerate(batch):
        counts = found.weight[index] > 0
        yield (
            candidate,
            found.time[index, counts] - LEAD + candidate.window[0],
            found.frequency[index, counts],
        )


@functools.partial(jax.jit, static_argnames=("min_distance", "min_frequency"))
def _cycles(
    marks: jax.Array, duration: jax.Array, min_distance: float, min_frequency: float
) -> analysis.Cycles:
    return analysis.cycles(
        marks,
        DT,
        window=(LEAD, LEAD + duration),
        baseline=_BLANK,
        min_distance=min_distance,
        min_frequency=min_frequency,
    )
