"""Spectra of short stretches: the wavelet ridge of an event, and the mean spectra of a recording."""

import functools
import math

import numpy as np
from scipy import fft

from jaxripple.recordings.detection._candidates import CONTEXT, DT, Candidate
from jaxripple.recordings.detection._filters import Band
from jaxripple.recordings.detection._pieces import Piece

_WAVELET_SD = 5.0  # ms, as in `analysis.spectrogram`
_SPACING = 10.0  # Hz; a third of the wavelet's bandwidth, from which interpolation finds the ridge
_LAGS = DT * np.arange(-round(CONTEXT / DT), round(CONTEXT / DT) + 1)
_TIMES = DT * np.arange(-125, 125)  # ms, of a stretch whose spectrum is taken
_TAPER = np.hanning(len(_TIMES) + 1)[:-1]
_PADDED = 500  # samples
_PROBES = 10  # stretches of background in a piece, at most
_THINNED_AFTER, _THINNING = 500, 8  # after 500 stretches of a kind, only every eighth is taken
_QUIET = 3.0  # noise levels
FREQUENCY = fft.rfftfreq(_PADDED, DT / 1000)


def ridge(candidate: Candidate, time: np.ndarray) -> np.ndarray:
    """The frequency (Hz) of the unfiltered trace's highest spectral peak, at times (ms) from the peak.

    It is what `analysis.ridge` gives, but only where it is asked for. NaN where the spectrum has no peak.
    """
    piece, (start, end) = candidate.piece, candidate.window
    grid = np.arange(start - CONTEXT, end + CONTEXT + DT, DT)
    trace = candidate.at(piece.raw, grid)
    stretches = np.interp(time[:, None] + _LAGS, grid, trace - trace[0])
    frequency, wavelets = _wavelets(piece.band)
    power = ((wavelets @ stretches.T) ** 2).sum(0).T
    below, centre, above = power[:, :-2], power[:, 1:-1], power[:, 2:]
    heights = np.where(
        (centre > below) & (centre >= above) & (frequency[1:-1] > 0.9 * piece.band[0]), centre, 0
    )
    best = np.arange(len(time)), heights.argmax(1)
    curvature = np.where(heights[best] > 0, (below - 2 * centre + above)[best], np.nan)
    return frequency[best[1] + 1] + _SPACING * (below - above)[best] / (2 * curvature)


@functools.lru_cache(maxsize=4)
def _wavelets(band: Band) -> tuple[np.ndarray, np.ndarray]:
    frequency = _SPACING * np.arange(int(0.9 * band[0] / _SPACING), int(1.2 * band[1] / _SPACING) + 1)
    phase = 2e-3 * np.pi * np.outer(frequency, _LAGS)
    return frequency, np.stack([np.cos(phase), np.sin(phase)]) * np.exp(-0.5 * (_LAGS / _WAVELET_SD) ** 2)


class Spectra:
    """Adds up the power spectra of 50 ms around events, rejected candidates and quiet moments."""

    def __init__(self) -> None:
        self._sums: dict[str, np.ndarray] = {}
        self._counts: dict[str, int] = {}
        self._offered: dict[str, int] = {}

    def add(self, kind: str, piece: Piece, sample: int) -> None:
        """Count the stretch around a sample among those of a `kind`, if it lies within the piece."""
        self._offered[kind] = self._offered.get(kind, 0) + 1
        if self._offered[kind] > _THINNED_AFTER and self._offered[kind] % _THINNING:
            return
        positions = sample + _TIMES / piece.dt
        first, last = math.floor(positions[0]), math.ceil(positions[-1]) + 1
        if first >= 0 and last <= len(piece.raw):
            stretch = np.interp(positions, np.arange(first, last), piece.raw[first:last])
            power = np.abs(fft.rfft(_TAPER * (stretch - stretch.mean()), _PADDED)) ** 2
            weight = _THINNING if self._offered[kind] > _THINNED_AFTER else 1
            self._sums[kind] = self._sums.get(kind, 0) + weight * power * 2 * DT / 1000 / (_TAPER**2).sum()
            self._counts[kind] = self._counts.get(kind, 0) + weight

    def probes(self, piece: Piece) -> np.ndarray:
        """Evenly spread samples of a piece, around which the background may be taken."""
        half = math.ceil(-_TIMES[0] / piece.dt) + 1
        step = max(2 * half, (piece.own.stop - piece.own.start) // _PROBES)
        return np.arange(piece.own.start + half, piece.own.stop - half, step)

    def add_background(self, piece: Piece, probes: np.ndarray, noises: np.ndarray) -> None:
        """Count the stretches around those probes that are quiet for their noise level."""
        half = math.ceil(-_TIMES[0] / piece.dt)
        for probe, noise in zip(probes, noises, strict=True):
            if piece.envelope[probe - half : probe + half].max() < _QUIET * noise:
                self.add("background", piece, probe)

    def means(self) -> dict[str, np.ndarray]:
        """The mean power per Hz at each of `FREQUENCY`, by kind."""
        return {kind: total / self._counts[kind] for kind, total in self._sums.items()}
