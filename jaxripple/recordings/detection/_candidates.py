"""Stretches in which the envelope stands out, cut to a common time grid."""

import dataclasses
import functools
import math

import numpy as np
from scipy import ndimage

from jaxripple.recordings.detection._filters import runs
from jaxripple.recordings.detection._pieces import Piece

DT = 0.2  # ms, of the common grid
CONTEXT = 20.0  # ms of trace on either side of an event; the wavelet reaches this far
LEAD = CONTEXT + 5  # ms before an event; the first 5 are left blank
CLEARANCE = 5.0  # ms from a gap
STEP = 2 * DT  # ms, of a stretch
LEAST_REACH = 100.0  # ms of a stretch on either side of its peak, which leave room to measure the noise
_LEAST_MARGIN = 15.0  # ms between an event's core and the ends of its window
_CORE = 0.5  # of the envelope's peak
_SILENCE = 1 / 3  # of that peak; a ripple that wanes less and waxes again is one event
# Outside the core, noise drags a field's cycles towards its own frequency. The faint first and last cycles of
# a rate count in simulations, and weigh much in the slope.
_EXTENT_LEVEL = {"field": _CORE, "rate": 0.003}
_VISIBLE = 0.2  # of the highest amplitude


@dataclasses.dataclass(frozen=True)
class Stretch:
    """The unfiltered trace around an event.

    Attributes:
        samples: With a step of `STEP` and the peak in the middle. They are NaN where the trace ends.
        window: The start and end (ms) of the event in them.
        noise: The noise level there.
    """

    samples: np.ndarray
    window: tuple[float, float]
    noise: float


@dataclasses.dataclass(frozen=True, kw_only=True)
class Candidate:
    """A possible event, around one peak of the envelope.

    Attributes:
        piece: The piece of the recording in which it lies.
        top: The sample of that piece at which the envelope is highest.
        label: Its index, if it is a pre-cut event or one that the user gave.
        signal: The kind of trace, "field" or "rate".
        noise: The noise level around it.
        level: The height of the envelope at which it ends at the latest.
        bounds: The samples of the piece to which it is confined.
        peak_threshold: The level that the peaks of a rate must exceed.
        matched: The strength that the matched filters gave it, if it is faint.
    """

    piece: Piece
    top: int
    label: int | None
    signal: str
    noise: float
    level: float
    bounds: tuple[int, int]
    peak_threshold: float
    matched: float = 0.0

    @functools.cached_property
    def core(self) -> slice:
        """From the first to the last sample at which the envelope is above half its height."""
        sounding = self._above(_SILENCE)
        high = np.flatnonzero(self.piece.envelope[sounding] >= _CORE * self.amplitude)
        return slice(sounding.start + int(high[0]), sounding.start + int(high[-1]) + 1)

    @functools.cached_property
    def extent(self) -> slice:
        """The samples whose cycles count."""
        return self.core if _EXTENT_LEVEL[self.signal] == _CORE else self._above(_EXTENT_LEVEL[self.signal])

    @functools.cached_property
    def peak(self) -> int:
        """The sample at which events are aligned."""
        # Smoothing on the event's own scale keeps noise from moving the peak along a flat top.
        envelope = self.piece.envelope[self.core]
        smoothed = ndimage.gaussian_filter1d(envelope, len(envelope) / 4, mode="constant")
        return self.core.start + int(np.argmax(smoothed))

    @functools.cached_property
    def window(self) -> tuple[float, float]:
        """Start and end of the cycles that count, in ms from the peak."""
        first, last, dt = self.extent.start, self.extent.stop, self.piece.dt
        if self.signal == "field":
            clearance = round(CLEARANCE / dt)
            first, last = max(first, clearance), min(last, len(self.piece.raw) - clearance)
        return (first - self.peak) * dt, (last - self.peak) * dt

    @property
    def amplitude(self) -> float:
        """The envelope's height in the unit of the samples."""
        return float(self.piece.envelope[self.top])

    @property
    def strength(self) -> float:
        """The envelope's height in noise levels, or what the matched filters gave if that is more."""
        return max(self.amplitude / self.noise, self.matched)

    @property
    def visible(self) -> float:
        """For how many ms the unsmoothed amplitude stands out. That time is brief for a spike."""
        amplitude, reach = self.piece.amplitude, self.extent.stop - self.extent.start
        highest = self.core.start + int(np.argmax(amplitude[self.core]))
        run = _run_around(
            amplitude, highest, _VISIBLE * amplitude[highest], highest - reach, highest + reach + 1
        )
        return (run.stop - run.start) * self.piece.dt

    def time(self, sample: float) -> float:
        """Return the time (s) of a sample of the piece, within the recording or the row."""
        return self.piece.start + sample * self.piece.dt / 1000

    def at(self, trace: np.ndarray, time: np.ndarray, outside: float | None = None) -> np.ndarray:
        """Interpolate a trace of the piece at rising times (ms) from the peak.

        Beyond its ends the result is `outside`, or by default the value at the nearest end.
        """
        positions = self.peak + time / self.piece.dt
        near = self._near(positions)
        return np.interp(positions, near, trace[near], outside, outside)

    def marks(self, length: int) -> np.ndarray:
        """A trace whose maxima above zero delimit the cycles.

        Sample `i` of its `length` lies `(i + 0.5) DT - LEAD` ms after the start of the window.
        """
        start, end = self.window
        grid = (np.arange(min(length, math.ceil((LEAD + end - start + CONTEXT) / DT) + 1)) + 0.5) * DT - LEAD
        time = np.clip(start + grid, start - CONTEXT, end + CONTEXT)
        if self.signal == "rate":
            marks = self.at(self.piece.raw, time) - self.peak_threshold
            marks /= np.abs(marks).max() or 1.0
        else:
            # The envelope pulls a short burst's maxima towards its centre, by 3% in frequency at an SD of
            # 5 ms. Those of the carrier stay in place.
            near = self._near(positions := self.peak + time / self.piece.dt)
            carrier = self.piece.carrier[near]
            phase = np.cumsum(np.angle(carrier * np.append(1, carrier[:-1].conj())))
            marks = np.cos(np.interp(positions, near, phase))
        return np.append(np.where(grid < -CONTEXT, 0.0, marks), np.full(length - len(grid), marks[-1]))

    def stretch(self, max_duration: float) -> Stretch:
        """Cut out the trace to half of `max_duration` (ms) on either side, or to `LEAST_REACH`."""
        half = math.ceil(max(LEAST_REACH, max_duration / 2) / STEP)
        start, stop = (
            half * STEP + (end - self.peak) * self.piece.dt for end in (self.core.start, self.core.stop)
        )
        margin = max(_LEAST_MARGIN, stop - start)
        samples = cut(self.piece, self.peak - half * STEP / self.piece.dt, 2 * half)
        return Stretch(samples, (start - margin, stop + margin), self.noise)

    def _near(self, positions: np.ndarray) -> np.ndarray:
        last = len(self.piece.raw) - 1
        return np.arange(
            min(last, max(0, math.floor(positions[0]))), max(0, min(last, math.ceil(positions[-1]))) + 1
        )

    def _above(self, fraction: float) -> slice:
        envelope = self.piece.envelope
        return _run_around(envelope, self.top, max(self.level, fraction * envelope[self.top]), *self.bounds)


def cut(piece: Piece, start: float, bins: int) -> np.ndarray:
    """Average the trace in so many bins of `STEP`, from its sample `start` on, with NaN beyond its ends."""
    positions = start + (np.arange(2 * bins) + 0.5) * DT / piece.dt
    near = np.arange(max(0, math.floor(start)), min(len(piece.raw), math.ceil(positions[-1]) + 1))
    samples = np.interp(positions, near, piece.whole[near], np.nan, np.nan)
    return (samples[::2] + samples[1::2]) / 2


def _run_around(values: np.ndarray, index: int, level: float, start: int, stop: int) -> slice:
    """The run that holds `index` and stays at or above `level`, cut off at `start` and `stop`."""
    start = max(0, start)
    spans = start + runs(values[start:stop] >= level)
    return slice(*spans[np.searchsorted(spans[:, 1], index, side="right")].tolist())
