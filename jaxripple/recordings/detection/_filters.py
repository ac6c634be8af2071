"""Filters that delay no peak, and the runs of a mask."""

import functools

import numpy as np
from scipy import fft

Band = tuple[float, float]  # Hz
_ORDER = 4


def band_pass(trace: np.ndarray, dt: float, band: Band) -> np.ndarray:
    """Return the analytic signal of a trace with step `dt` (ms), after a two-way Butterworth filter."""
    # The filtered trace dies away in the padding, so the Fourier transform does not wrap it around.
    pad = round(settling(band) / dt)
    size = fft.next_fast_len(len(trace) + 2 * pad, real=True)
    padded = np.pad(trace - trace[0], (pad, size - len(trace) - pad), mode="reflect", reflect_type="odd")
    return fft.ifft(2 * _gains(size, dt, band) * fft.rfft(padded), size)[pad : pad + len(trace)]


def gain(frequency: np.ndarray, dt: float, band: Band) -> np.ndarray:
    """Return the factor by which `band_pass` scales the amplitude at each frequency (Hz)."""
    warped, low, high = (np.tan(np.pi * np.asarray(hz) * dt / 1000) for hz in (frequency, *band))
    inside = (warped * (high - low)) ** (2 * _ORDER)
    return inside / (inside + (warped**2 - low * high) ** (2 * _ORDER))


def settling(band: Band) -> float:
    """Return the time (ms) after which the filter has forgotten the end of a trace."""
    return 8000 / band[0] + 4000 / (band[1] - band[0])


def spectra_of(rows: np.ndarray, size: int) -> tuple[np.ndarray, np.ndarray]:
    """Return the spectra of rows with NaN beyond their ends, and the line between those ends.

    The spectra are those of `size` samples without that line, so that the ends make no step.
    """
    present, index = np.isfinite(rows), np.arange(rows.shape[1])
    first, last = present.argmax(1)[:, None], index[-1] - present[:, ::-1].argmax(1)[:, None]
    start, stop = (np.take_along_axis(rows, end, 1) for end in (first, last))
    line = start + (stop - start) * (index - first) / (last - first)
    return fft.rfft(np.nan_to_num(rows - line), size), line


def convolved(trace: np.ndarray, kernel: np.ndarray) -> np.ndarray:
    """Convolve by Fourier transform, and return the samples for which the kernel lies within the trace.

    This package does without `scipy.signal`, whose import takes longer than the analysis of a minute.
    """
    size = fft.next_fast_len(len(trace), real=True)
    return fft.irfft(fft.rfft(trace, size) * fft.rfft(kernel, size), size)[len(kernel) - 1 : len(trace)]


def maxima(trace: np.ndarray) -> np.ndarray:
    """Return the indices of the local maxima."""
    return 1 + np.flatnonzero((trace[1:-1] > trace[:-2]) & (trace[1:-1] >= trace[2:]))


def runs(mask: np.ndarray) -> np.ndarray:
    """Return the start and stop of each run of true values, shape (runs, 2)."""
    closed = np.concatenate(([False], mask, [False]))
    return np.flatnonzero(closed[1:] != closed[:-1]).reshape(-1, 2)


def long_runs(mask: np.ndarray, least: float) -> np.ndarray:
    """Return the mask without its runs of fewer than `least` values."""
    spans, kept = runs(mask), np.zeros(len(mask), bool)
    for start, stop in spans[spans[:, 1] - spans[:, 0] >= least]:
        kept[start:stop] = True
    return kept


@functools.lru_cache(maxsize=8)
def _gains(size: int, dt: float, band: Band) -> np.ndarray:
    return gain(fft.rfftfreq(size, dt / 1000), dt, band)
