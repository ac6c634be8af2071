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
