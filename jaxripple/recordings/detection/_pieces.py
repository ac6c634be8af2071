"""Cutting a recording into gap-free pieces of bounded length, and filtering them."""

import dataclasses
import functools
import itertools
import math
from collections.abc import Iterator

import numpy as np
from scipy import fft, ndimage, signal

from jaxripple.recordings.detection._recording import Detector, Recording

WORKING_RATE = 5000.0  # Hz; every trace is brought near it by a whole factor
SHORTEST = 20.0  # ms; a shorter piece is all filter transient
_BLOCK = 2**20  # samples, at the higher of the two rates
_ORDER = 4
_ENVELOPE_SD = 4.0  # ms


@dataclasses.dataclass(frozen=True)
class Piece:
    """Evenly sampled values with no gap.

    Attributes:
        start: Time of the first sample (s).
        dt: The step (ms).
        raw: The resampled trace.
        amplitude: Of the band-passed trace at each sample.
        lowest: The least value before resampling.
        own: The samples that belong to this piece; the others overlap with its neighbours.
    """

    start: float
    dt: float
    raw: np.ndarray
    amplitude: np.ndarray
    lowest: float
    own: slice

    @functools.cached_property
    def envelope(self) -> np.ndarray:
        return ndimage.gaussian_filter1d(self.amplitude, _ENVELOPE_SD / self.dt)


@dataclasses.dataclass
class Gaps:
    """Runs of missing samples and jumps of the clock, and how many samples could not be used."""

    count: int = 0
    samples: int = 0


def pieces(recording: Recording, detector: Detector, gaps: Gaps) -> Iterator[Piece]:
    """The pieces of a continuous trace in order. What lies between them is added to `gaps`."""
    rate, samples = recording.rate, recording.samples
    up, down = _factors(rate)
    block = _BLOCK // up // down * down
    reach = (detector.max_duration + 2 * settling(detector.band)) / 1000
    margin = math.ceil(reach * rate / down) * down
    bounds = [*(index for index, _ in recording.stretches), samples.shape[0]]
    gaps.count += len(recording.stretches) - 1
    for (first, last), (_, onset) in zip(itertools.pairwise(bounds), recording.stretches, strict=True):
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
                    time = onset + (start - first) / rate
                    yield filtered(values[start - offset : stop - offset], rate, detector, time, own)


def filtered(
    values: np.ndarray, rate: float, detector: Detector, start: float = 0.0, own: slice = slice(None)
) -> Piece:
    up, down = _factors(rate)
    raw = values - values[0]  # interpolation leaks a little of any offset into other frequencies
    if up != down:
        raw = signal.resample_poly(raw, up, down, padtype="edge")
    dt = 1000 * down / (rate * up)
    return Piece(
        start, dt, raw + values[0], np.abs(band_pass(raw, dt, detector.band)), float(values.min()), own
    )


def band_pass(trace: np.ndarray, dt: float, band: tuple[float, float]) -> np.ndarray:
    """The analytic signal of the trace, filtered forwards and backwards so that no peak is delayed."""
    # The filtered trace dies away in the padding, so the Fourier transform does not wrap it around.
    pad = round(settling(band) / dt)
    padded = np.pad(trace, pad, mode="reflect", reflect_type="odd")
    passed = signal.sosfiltfilt(_butterworth(band, dt), padded, padlen=0)
    return signal.hilbert(passed, fft.next_fast_len(len(passed)))[pad : pad + len(trace)]


def settling(band: tuple[float, float]) -> float:
    """After how many ms the filter has forgotten the end of a trace."""
    return 8000 / band[0] + 4000 / (band[1] - band[0])


def runs(mask: np.ndarray) -> np.ndarray:
    """Start and stop of each run of true values, shape (runs, 2)."""
    return np.flatnonzero(np.diff(mask, prepend=False, append=False)).reshape(-1, 2)


def _factors(rate: float) -> tuple[int, int]:
    return max(1, round(WORKING_RATE / rate)), max(1, round(rate / WORKING_RATE))


@functools.lru_cache(maxsize=8)
def _butterworth(band: tuple[float, float], dt: float) -> np.ndarray:
    return signal.butter(_ORDER, band, "bandpass", fs=1000 / dt, output="sos")
