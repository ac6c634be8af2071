"""Cutting a recording into gap-free pieces of bounded length, and filtering them."""

import dataclasses
import functools
import itertools
import math
from collections.abc import Iterator

import numpy as np

from jaxripple.recordings.detection._filters import Band, band_pass, convolved, long_runs, runs, settling
from jaxripple.recordings.detection._hum import Hum
from jaxripple.recordings.detection._recording import Detector, Recording

WORKING_RATE = 5000.0  # Hz; every trace is brought near it by a whole factor
SHORTEST = 20.0  # ms; a shorter piece is all filter transient
_BLOCK = 2**17  # samples at the working rate
_IN_CACHE = 1024  # samples that are decimated at a time, so that they stay in the processor's cache
_ENVELOPE_SD = 4.0  # ms
_WIDENING = 1.25  # of the band on both sides, for timing; the band's own edges would flatten a chirp
_BAND_ABOVE = (1.1, 2.2)  # times the top of the band
_HELD = 10.0  # ms; a live signal never keeps one value for so long


@dataclasses.dataclass(frozen=True, kw_only=True)
class Piece:
    """Evenly sampled values with no gap.

    Attributes:
        start: The time of the first sample on the recording's clock (s).
        position: The same as if the clock started at 0 and never jumped.
        dt: The step (ms).
        raw: The resampled trace, without its hums and without the delays of declared filters.
        hum_change: By how much the hums in the band grow or shrink, at evenly spread times.
        values: The samples as they were recorded, at `rate` Hz.
        band: The band in which ripples are sought (Hz).
        own: The samples that belong to this piece; the others overlap with its neighbours.
        wave: A sharp wave that was taken out of `raw`, if one was.
    """

    start: float
    position: float
    dt: float
    raw: np.ndarray
    hum_change: np.ndarray
    values: np.ndarray
    rate: float
    band: Band
    own: slice
    wave: np.ndarray | None = None

    @functools.cached_property
    def whole(self) -> np.ndarray:
        """`raw` with its sharp wave."""
        return self.raw if self.wave is None else self.raw + self.wave

    @functools.cached_property
    def amplitude(self) -> np.ndarray:
        """The amplitude of the band-passed trace at each sample."""
        return np.abs(band_pass(self.raw, self.dt, self.band))

    @functools.cached_property
    def envelope(self) -> np.ndarray:
        """The amplitude, smoothed by a Gaussian."""
        reach = round(4 * _ENVELOPE_SD / self.dt)
        weights = np.exp(-0.5 * (np.arange(-reach, reach + 1) * self.dt / _ENVELOPE_SD) ** 2)
        padded = np.pad(self.amplitude, reach, mode="symmetric")
        return np.abs(convolved(padded, weights / weights.sum()))

    @functools.cached_property
    def carrier(self) -> np.ndarray:
        """The analytic signal in a slightly wider band."""
        return band_pass(self.raw, self.dt, (self.band[0] / _WIDENING, self.band[1] * _WIDENING))

    @functools.cached_property
    def above(self) -> np.ndarray:
        """The trace above the band, scaled so that white noise has the same SD there as within the band."""
        if (band := band_above(self.band, self.rate)) is None:
            return np.zeros(len(self.raw))
        return band_pass(self.raw, self.dt, band).real * math.sqrt(np.ptp(self.band) / np.ptp(band))

    @functools.cached_property
    def held(self) -> np.ndarray:
        """Which of `values` lie in a stretch of one constant value."""
        return long_runs(np.append(False, self.values[1:] == self.values[:-1]), _HELD * self.rate / 1000)

    @functools.cached_property
    def limits(self) -> tuple[float, float]:
        return float(self.values.min()), float(self.values.max())

    def recorded(self, index: np.ndarray) -> np.ndarray:
        """Convert indices into `raw` to indices into `values`."""
        return np.minimum(index * self.dt * self.rate / 1000, len(self.values) - 1).astype(int)


@dataclasses.dataclass
class Gaps:
    """Runs of missing samples and jumps of the clock, and how many samples could not be used."""

    count: int = 0
    samples: int = 0


def pieces(recording: Recording, detector: Detector, gaps: Gaps, hum: Hum | None) -> Iterator[Piece]:
    """Yield the pieces of a continuous trace in order, and add what lies between them to `gaps`."""
    rate, samples = recording.rate, recording.samples
    up, down = _factors(rate)
    reach = (detector.max_duration + 2 * settling(detector.band)) / 1000
    margin = math.ceil(reach * rate / down) * down
    bounds = [*(index for index, _ in recording.stretches), samples.shape[0]]
    gaps.count += len(recording.stretches) - 1
    for (first, last), (_, onset) in zip(itertools.pairwise(bounds), recording.stretches, strict=True):
        # Blocks of equal length leave no scrap at the end in which a hum could not be found.
        count = max(1, math.ceil((last - first) * up / down / _BLOCK))
        block = max(1, math.ceil((last - first) / count / down)) * down
        for core in range(first, last, block):
            offset, end = max(first, core - margin), min(last, core + block)
            values = np.asarray(samples[offset : min(last, end + margin)], dtype=float)
            finite = np.isfinite(values)
            holes = offset + runs(~finite)[:, 0]
            gaps.count += int(((holes >= core) & (holes < end)).sum())
            gaps.samples += end - core
            spans = offset + runs(finite)
            for start, stop in spans[np.diff(spans)[:, 0] >= SHORTEST * rate / 1000]:
                low, high = max(start, core), min(stop, end)
                if low < high:
                    gaps.samples -= int(high - low)
                    own = slice(*(math.ceil((index - start) * up / down) for index in (low, high)))
                    piece = _piece(values[start - offset : stop - offset], rate, detector, hum, start)
                    yield dataclasses.replace(piece, start=onset + (start - first) / rate, own=own)


def rows(
    recording: Recording, detector: Detector, gaps: Gaps, hum: Hum | None
) -> Iterator[tuple[int, Piece | None]]:
    """Yield each pre-cut event with its index.

    NaN at the ends of a row is padding. A row with a gap inside it gives None in place of a piece.
    """
    samples, rate = recording.samples, recording.rate
    for row in range(samples.shape[0]):
        values = np.asarray(samples[row : row + 1], dtype=float)[0]
        spans = runs(np.isfinite(values))
        if len(spans) == 1 and np.diff(spans[0]) >= SHORTEST * rate / 1000:
            start, stop = spans[0]
            gaps.samples += int(len(values) - (stop - start))
            yield row, _piece(values[start:stop], rate, detector, hum, start)
        else:
            gaps.count += max(1, len(spans) - 1)
            gaps.samples += len(values)
            yield row, None


def band_above(band: Band, rate: float) -> Band | None:
    """Return the band (Hz) in which broadband power is measured, or None if the rate is too low for it."""
    low, high = _BAND_ABOVE[0] * band[1], min(_BAND_ABOVE[1] * band[1], 0.46 * rate, 0.3 * WORKING_RATE)
    return (low, high) if high - low >= 0.2 * band[1] else None


def _piece(values: np.ndarray, rate: float, detector: Detector, hum: Hum | None, index: int) -> Piece:
    up, down = _factors(rate)
    raw = values - values[0]  # interpolation leaks a little of any offset into other frequencies
    if up > 1:
        raw = _interpolated(raw, up)
    elif down > 1:
        raw = _decimated(raw, down)
    dt = 1000 * down / (rate * up)
    raw, change = hum.subtracted(raw, dt) if hum else (raw, np.zeros(1))
    return Piece(
        start=index / rate,
        position=index / rate,
        dt=dt,
        raw=detector._filters(rate).without_delay(raw, dt) + values[0],
        hum_change=change,
        values=values,
        rate=rate,
        band=detector.band,
        own=slice(0, len(raw)),
    )


def _interpolated(trace: np.ndarray, up: int) -> np.ndarray:
    """Give the result of SciPy's `resample_poly` for a rate that is `up` times as high."""
    taps = up * np.pad(_low_pass(up), (0, up - 1)).reshape(-1, up)
    padded = np.pad(trace, len(taps) // 2, mode="edge")
    return np.stack([np.convolve(padded, phase, "valid") for phase in taps.T], axis=1).ravel()


def _decimated(trace: np.ndarray, down: int) -> np.ndarray:
    """Give the result of `resample_poly` several times faster, by applying the filter as a matrix product."""
    taps = np.pad(_low_pass(down), (0, down - 1)).reshape(-1, down)
    count, half = math.ceil(len(trace) / down), len(taps) // 2
    padded = np.pad(trace, (half * down, (count + half) * down - len(trace)), mode="edge").reshape(-1, down)
    result = np.empty(count)
    for start in range(0, count, _IN_CACHE):
        parts = taps @ padded[start : start + _IN_CACHE + 2 * half].T
        length = parts.shape[1] - 2 * half
        result[start : start + length] = sum(part[shift : shift + length] for shift, part in enumerate(parts))
    return result


def _factors(rate: float) -> tuple[int, int]:
    """Return the whole factors, up and down, that bring a sampling rate near the working rate."""
    return max(1, round(WORKING_RATE / rate)), max(1, round(rate / WORKING_RATE))


@functools.lru_cache(maxsize=8)
def _low_pass(factor: int) -> np.ndarray:
    """Design the filter that `resample_poly` uses: a sinc of ten lobes a side, under a Kaiser window."""
    taps = np.sinc(np.arange(-10 * factor, 10 * factor + 1) / factor) * np.kaiser(20 * factor + 1, 5.0)
    return taps / taps.sum()
