"""The simulations' estimator of cycles, applied to the candidates of a recording."""

import dataclasses
import math
import statistics
from collections.abc import Iterable, Iterator
from typing import Any

import jax
import numpy as np

from jaxripple import analysis
from jaxripple.analysis.events import run
from jaxripple.analysis.peaks import MIN_DISTANCE
from jaxripple.recordings.detection._candidates import CONTEXT, DT, LEAD, STEP, Candidate, Stretch
from jaxripple.recordings.detection._notes import hums, notes
from jaxripple.recordings.detection._overview import Example, Overview, example, overview
from jaxripple.recordings.detection._pieces import Piece
from jaxripple.recordings.detection._prefilter import NoiseSpectrum
from jaxripple.recordings.detection._recording import Detector, Recording, Selection
from jaxripple.recordings.detection._search import Search
from jaxripple.recordings.detection._sharp_waves import off_its_wave
from jaxripple.recordings.detection._spectra import ridge

_BATCH = 16
_MOST_PIECES = 4  # that the candidates of one batch may keep in memory
_AGREEMENT = 1.25  # the largest ratio between a cycle's frequency and the wavelet's
_EXAMPLES = 4
_PLANTED_WITHIN = 40.0  # ms of the middle of a row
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
        detector: The settings with which the events were sought.
        quiet: Stretches of background, with the step of `stretches`, shape (stretches, samples).
        quiet_times: When each of them starts (s). It is NaN for the background of pre-cut events.
        quiet_noise: The noise level in each.
        fine_spectrum: The spectrum in which notches are sought, if there is enough background for one.
        noisy: Whether the trace is an electrode's, and has noise whose spectrum can be judged.
        given: Whether the user gave the events, so that no threshold applied.
        wave_channel: Another channel on which to measure the sharp waves.
    """

    cycles: list[tuple[np.ndarray, np.ndarray]]
    table: dict[str, np.ndarray]
    facts: dict[str, Any]
    stretches: list[Stretch] = dataclasses.field(default_factory=list)
    detector: Detector = dataclasses.field(default_factory=Detector)
    quiet: np.ndarray = dataclasses.field(default_factory=lambda: np.empty((0, 0)))
    quiet_times: np.ndarray = dataclasses.field(default_factory=lambda: np.empty(0))
    quiet_noise: np.ndarray = dataclasses.field(default_factory=lambda: np.empty(0))
    fine_spectrum: NoiseSpectrum | None = None
    noisy: bool = False
    given: bool = False
    wave_channel: Recording | None = None


def find(
    recording: Recording, detector: Detector, selection: Selection, background: Recording | None = None
) -> Findings:
    """Find the events of a recording and measure their cycles. `background` is the noise of pre-cut ones."""
    search = Search(recording, detector, selection, background)
    rows: list[tuple[float, ...]] = []
    examples: list[Example] = []
    rejects = _Rejects(search)
    cycles, stretches = [], []
    for candidate, time, frequency in _with_cycles(rejects.sifting(search), detector, search.in_rows):
        wavelet = ridge(candidate, time)
        confirmed = _confirmed(frequency, wavelet)
        if rejection := _rejection_cause(detector, candidate, frequency, confirmed):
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
        stretches.append(candidate.stretch(detector.max_duration))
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
    quiet, times, noises = ([stretch[part] for stretch in search.quiet] for part in range(3))
    return Findings(
        cycles=cycles,
        table=table,
        facts=facts,
        stretches=stretches,
        detector=detector,
        quiet=np.array(quiet),
        quiet_times=np.array(times),
        quiet_noise=np.array(noises),
        fine_spectrum=_fine_spectrum(search),
        noisy=search.from_electrode and search.background.noise > search.background.floor,
        given=selection.events is not None,
    )


def _fine_spectrum(search: Search) -> NoiseSpectrum | None:
    """A notch rings after each ripple, which fills it in quiet stretches. So the events are left in."""
    rows = np.array([samples for samples, *_ in (search.quiet if search.in_rows else search.seconds)])
    if not len(rows):
        return None
    spectrum = NoiseSpectrum.of(rows, STEP, search.detector.band)
    return spectrum.without_lines(search.hum.frequencies(0) if search.hum else ())


def find_planted(
    rows: np.ndarray, noises: np.ndarray, detector: Detector, threshold: float
) -> dict[int, Stretch]:
    """Pass made-up events through the detector, and return the stretches of those that it keeps, by row.

    Args:
        rows: Field potentials with a step of `STEP`, an event in the middle, and NaN beyond their ends.
        noises: The noise level of each.
        detector: The settings. No artefact is sought, since none was planted.
        threshold: The height that an event must reach, in noise levels.
    """
    candidates = []
    for label, (row, noise) in enumerate(zip(rows, noises, strict=True)):
        raw, middle = row[np.isfinite(row)], np.isfinite(row[: len(row) // 2]).sum()
        piece = Piece(
            start=0, position=0, dt=STEP, raw=raw, hum_change=np.zeros(1), values=raw, rate=1000 / STEP,
            band=detector.band, own=slice(0, len(raw)),
        )  # fmt: skip
        start, stop = max(0, middle - round(_PLANTED_WITHIN / STEP)), middle + round(_PLANTED_WITHIN / STEP)
        top = start + int(np.argmax(piece.envelope[start:stop]))
        reach, level = (
            int(detector.max_duration / 2 / STEP),
            min(detector.edge * noise, piece.envelope[top] / 2),
        )
        found = Candidate(
            piece=piece, top=top, label=label, signal="field", noise=noise, level=level,
            bounds=(top - reach, top + reach), peak_threshold=0,
        )  # fmt: skip
        if found.strength >= threshold:
            candidates.append(found)
    return {
        found.label or 0: found.stretch(detector.max_duration)
        for found, time, frequency in _with_cycles(candidates, detector, in_rows=True)
        if not _rejection_cause(detector, found, frequency, _confirmed(frequency, ridge(found, time)))
    }


class _Rejects:
    """Counts the rejected candidates, and keeps the strongest of each cause for a figure."""

    def __init__(self, search: Search) -> None:
        self.search = search
        self.rows: list[tuple[float, float, float, str]] = []
        self.strongest: dict[str, tuple[float, Example]] = {}

    def sifting(self, judged: Iterable[tuple[Candidate, str | None]]) -> Iterator[Candidate]:
        """Take the candidates that come with a cause of rejection, and yield the others."""
        for candidate, cause in judged:
            if cause:
                self.add(candidate, cause)
            else:
                yield candidate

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


def _confirmed(frequency: np.ndarray, wavelet: np.ndarray) -> np.ndarray:
    return np.abs(np.log(wavelet / frequency)) < math.log(_AGREEMENT)


def _rejection_cause(
    detector: Detector, candidate: Candidate, frequency: np.ndarray, confirmed: np.ndarray
) -> str | None:
    """Say why a candidate is not a ripple, or return None if it is one.

    `confirmed` marks the cycles with which the wavelet ridge agrees.
    """
    least, (low, high) = detector.min_cycles, detector.band
    if len(frequency) < least:
        return "too_few_cycles"
    # A spike makes the filter ring, but briefly, and leaves no peak in the unfiltered trace's spectrum.
    if candidate.signal == "field" and candidate.visible * statistics.median(frequency) < 1000 * least:
        return "too_few_cycles"
    if confirmed.sum() < max(least, len(frequency) / 3):
        return "no_oscillation"
    return None if low <= statistics.median(frequency[confirmed]) <= high else "outside_band"


def _with_cycles(
    candidates: Iterable[Candidate], detector: Detector, in_rows: bool
) -> Iterator[tuple[Candidate, np.ndarray, np.ndarray]]:
    """Yield each candidate with its cycles' times (ms from its peak) and frequencies."""
    batch: list[Candidate] = []
    for candidate in candidates:
        batch.append(off_its_wave(candidate))
        if len(batch) == _BATCH or (
            not in_rows and len({id(one.piece.values) for one in batch}) == _MOST_PIECES
        ):
            yield from _cycles_of(batch, detector)
            batch = []
    yield from _cycles_of(batch, detector) if batch else ()


def _cycles_of(
    batch: list[Candidate], detector: Detector
) -> Iterator[tuple[Candidate, np.ndarray, np.ndarray]]:
    # Every batch is padded to the same shape, so that the estimator is compiled only once.
    marks = np.zeros((_BATCH, math.ceil((LEAD + detector.max_duration + CONTEXT) / DT)), np.float32)
    duration = np.zeros(_BATCH, np.float32)
    for index, candidate in enumerate(batch):
        duration[index] = candidate.window[1] - candidate.window[0]
        marks[index] = candidate.marks(marks.shape[1])
    found = jax.device_get(
        run(_CycleFinder(detector.min_distance or MIN_DISTANCE, detector._min_frequency), (marks, duration))
    )
    for index, candidate in enumerate(batch):
        counts = found.weight[index] > 0
        yield (
            candidate,
            found.time[index, counts] - LEAD + candidate.window[0],
            found.frequency[index, counts],
        )


@dataclasses.dataclass(frozen=True)
class _CycleFinder:
    """The program that finds the cycles in a batch of marks, given how long each one's window lasts."""

    min_distance: float
    min_frequency: float

    def __call__(self, batch: tuple[jax.Array, jax.Array]) -> analysis.Cycles:
        marks, duration = batch
        return analysis.cycles(marks, DT, window=(LEAD, LEAD + duration), baseline=_BLANK, **vars(self))
