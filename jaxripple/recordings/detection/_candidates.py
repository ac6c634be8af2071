"""Stretches in which the envelope stands out, cut to a common time grid."""

import dataclasses
import math
from collections.abc import Iterator

import numpy as np
from scipy import ndimage, signal

from jaxripple._errors import InputError
from jaxripple.recordings.detection._background import Background
from jaxripple.recordings.detection._pieces import (
    SHORTEST,
    WORKING_RATE,
    Gaps,
    Piece,
    band_pass,
    filtered,
    pieces,
    runs,
    settling,
)
from jaxripple.recordings.detection._recording import Detector, Recording

DT = 0.2  # ms, of the common grid
CONTEXT = 20.0  # ms of trace on either side of an event; the wavelet reaches this far
LEAD = 2 * CONTEXT + 5  # ms before an event; the first 5 are out of reach of any data
_CORE = 0.5  # of the envelope's peak
# Outside the core, noise drags a field's cycles towards its own frequency. The faint first and last cycles of
# a rate count in simulations, and weigh much in the slope.
_FRACTION = {"field": _CORE, "rate": 0.003}
_VISIBLE = 0.2  # of the highest amplitude
_WIDENING = 1.25  # of the band on both sides, for timing; the band's own edges would flatten a chirp
_CLEARANCE = 5.0  # ms from a gap
_SURVEYED = 500_000  # samples
_SURVEYED_ROWS = 25
_CAUSES = ("at_gap", "too_long", "too_few_cycles", "no_oscillation", "outside_band")
_RATE_UNITS = ("hz", "1/s", "spikes/s")


@dataclasses.dataclass(frozen=True, kw_only=True)
class Candidate:
    """A possible event. Sample `i` of its traces lies `(i + 0.5) DT - LEAD` ms after its start.

    Attributes:
        row: Of a pre-cut event.
        start: In the recording or the row (s).
        duration: In ms.
        peak: Of the envelope, in ms after the start.
        visible: For how many ms the unsmoothed amplitude stands out; a spike's is brief.
        strength: The envelope's height in noise levels.
        raw: The trace.
        band: The band-passed trace.
        marks: A trace whose maxima above zero delimit the cycles.
    """

    row: int | None
    start: float
    duration: float
    peak: float
    visible: float
    strength: float
    raw: np.ndarray
    band: np.ndarray
    marks: np.ndarray


class Search:
    """Iterates over a recording's candidates, and counts what it passes over."""

    def __init__(self, recording: Recording, detector: Detector) -> None:
        detector._require_resolved(recording.rate)
        self.recording, self.detector, self.gaps = recording, detector, Gaps()
        self.rejected = dict.fromkeys(_CAUSES, 0)
        self.in_rows, self.size = len(recording.samples.shape) == 2, math.prod(recording.samples.shape)
        if (length := 1000 * recording.samples.shape[-1] / recording.rate) < SHORTEST:
            what = "each row" if self.in_rows else "the trace"
            raise InputError(
                f"{what} lasts {length:.3g} ms at {recording.rate:g} Hz, less than the {SHORTEST:g} ms that "
                "a ripple needs; check --rate and --events-in-rows, and that the file is complete"
            )
        if self.in_rows:
            usable = (piece for _, piece in self._rows(Gaps()) if piece)
            background = Background.of(piece for _, piece in zip(range(_SURVEYED_ROWS), usable, strict=False))
        else:
            stride = math.ceil(self.size / recording.rate * WORKING_RATE / _SURVEYED)
            background = Background.of(pieces(recording, detector, Gaps()), stride)
        if background is None:
            raise InputError(
                f"the recording is constant or missing throughout, or has no {SHORTEST:g} ms without a gap; "
                "choose another --channel"
            )
        self.background, self.signal = background, detector.signal
        if self.signal == "auto":
            self.signal = "rate" if background.pulsed or recording.unit.lower() in _RATE_UNITS else "field"

    def __iter__(self) -> Iterator[Candidate]:
        return self._one_per_row() if self.in_rows else self._detected()

    def _detected(self) -> Iterator[Candidate]:
        noise = self.background.noise
        level = self.detector.edge * noise
        for piece in pieces(self.recording, self.detector, self.gaps):
            envelope, clearance = piece.envelope, _CLEARANCE / piece.dt
            for top in signal.find_peaks(envelope, height=self.detector.threshold * noise)[0]:
                if not piece.own.start <= top < piece.own.stop:
                    continue
                first, last = self._extent(piece, top, level, _FRACTION[self.signal])
                if first + np.argmax(envelope[first:last]) != top:
                    continue  # a shoulder of a higher peak
                first, last = self._extent(piece, top, level, _CORE)
                if first < clearance or last > len(envelope) - clearance:
                    self.rejected["at_gap"] += 1
                else:
                    yield from self._cut(piece, top, level, self.background, None)

    def _one_per_row(self) -> Iterator[Candidate]:
        for row, piece in self._rows(self.gaps):
            # Rows are often rescaled one by one, so each has its own background.
            if piece is None or (background := Background.of([piece])) is None:
                self.rejected["at_gap" if piece is None else "too_few_cycles"] += 1
                continue
            top = int(np.argmax(piece.envelope))
            # A ripple that fills its row passes for noise, and would otherwise have no extent.
            level = min(self.detector.edge * background.noise, piece.envelope[top] / 2)
            yield from self._cut(piece, top, level, background, row)

    def _rows(self, gaps: Gaps) -> Iterator[tuple[int, Piece | None]]:
        """NaN at a row's ends is padding. A row with a gap inside has no piece."""
        samples, rate = self.recording.samples, self.recording.rate
        for row in range(samples.shape[0]):
            values = np.asarray(samples[row : row + 1], dtype=float)[0]
            spans = runs(np.isfinite(values))
            if len(spans) == 1 and np.diff(spans[0]) >= SHORTEST * rate / 1000:
                start, stop = spans[0]
                gaps.samples += int(len(values) - (stop - start))
                yield row, filtered(values[start:stop], rate, self.detector, start / rate)
            else:
                gaps.count += max(1, len(spans) - 1)
                gaps.samples += len(values)
                yield row, None

    def _extent(self, piece: Piece, top: int, level: float, fraction: float) -> tuple[int, int]:
        reach = math.ceil(self.detector.max_duration / piece.dt) + 1
        return _run_around(piece.envelope, top, max(level, fraction * piece.envelope[top]), reach)

    def _cut(
        self, piece: Piece, top: int, level: float, background: Background, row: int | None
    ) -> Iterator[Candidate]:
        dt, (low, high) = piece.dt, self.detector.band
        first, last = self._extent(piece, top, level, _FRACTION[self.signal])
        if (last - first) * dt > self.detector.max_duration:
            self.rejected["too_long"] += 1
            return
        # Smoothing on the event's own scale keeps noise from moving the peak along a flat top.
        core = slice(*self._extent(piece, top, level, _CORE))
        sd = (core.stop - core.start) / 4
        peak = core.start + np.argmax(ndimage.gaussian_filter1d(piece.envelope[core], sd, mode="constant"))
        highest = core.start + int(np.argmax(piece.amplitude[core]))
        visible = _run_around(piece.amplitude, highest, _VISIBLE * piece.amplitude[highest], last - first)
        if self.signal == "field":
            clearance = round(_CLEARANCE / dt)
            first, last = max(first, clearance), min(last, len(piece.raw) - clearance)

        context = round(settling(self.detector.band) / dt)
        near = np.arange(max(0, first - context), min(len(piece.raw), last + context))
        grid = (np.arange(math.ceil((LEAD + self.detector.max_duration + CONTEXT) / DT)) + 0.5) * DT - LEAD
        positions = first + np.clip(grid, -CONTEXT, (last - first) * dt + CONTEXT) / dt
        raw = np.interp(positions, near, piece.raw[near])
        analytic = band_pass(piece.raw[near] - piece.raw[top], dt, (low / _WIDENING, high * _WIDENING))
        if self.signal == "rate":
            marks = raw - background.peak_threshold
        else:
            # The envelope pulls a short burst's maxima towards its centre, by 3% in frequency at an SD of
            # 5 ms. Those of the carrier stay in place.
            marks = np.cos(np.interp(positions, near, np.unwrap(np.angle(analytic))))
        yield Candidate(
            row=row,
            start=piece.start + first * dt / 1000,
            duration=(last - first) * dt,
            peak=float((peak - first) * dt),
            visible=(visible[1] - visible[0]) * dt,
            strength=piece.envelope[top] / background.noise,
            raw=raw,
            band=np.interp(positions, near, analytic.real),
            marks=np.where(grid < -CONTEXT, 0.0, marks),
        )


def _run_around(values: np.ndarray, index: int, level: float, reach: int) -> tuple[int, int]:
    """Start and stop of the run that holds `index` and stays at or above `level`, cut off at `reach`."""
    offset = max(0, index - reach)
    spans = offset + runs(values[offset : index + reach + 1] >= level)
    first, last = spans[np.searchsorted(spans[:, 1], index, side="right")]
    return int(first), int(last)
