"""Finding steady hums, such as the harmonics of the mains, and subtracting them.

A notch filter would ring after every ripple that passes through its frequency, and bend the chirp. Here each
hum's amplitude and phase are followed between the events, and that sinusoid alone is subtracted.
"""

import math

import numpy as np
from scipy import fft, ndimage, special

from jaxripple.recordings.detection._filters import band_pass, gain, maxima
from jaxripple.recordings.detection._recording import Detector

SHORTEST_WITH_HUM = 150.0  # ms; in less, a hum cannot be told from a ripple
_SEARCHABLE = 2000.0  # ms, from which a spectrum shows lines
_BIN = 20.0  # ms
_STEADY = 15.0  # bins; the SD of the window in which a hum is taken to be constant
_LOUD = 2.5  # times the usual power; such a bin holds an event
_FALSE_ALARM = 1e-6  # the probability that noise makes a line at one frequency
_SIGNIFICANT = 8.0  # times the power that noise alone gives a fitted hum
_LINE_DISTANCE = 4  # Hz; lines that are closer count as one
_ROUNDS = 3


class Hum:
    """Subtracts the hums from one piece of a recording after another.

    Attributes:
        removed: The frequency (Hz) and amplitude of each hum in each piece, and whether that was searched.
    """

    def __init__(self, detector: Detector, rate: float) -> None:
        self.low, self.high = 0.4 * detector.band[0], min(2.2 * detector.band[1], 0.49 * rate)
        self.band, self.harmonics = detector.band, np.empty(0)
        if not isinstance(mains := detector.mains, str):
            self.harmonics = mains * np.arange(math.ceil(self.low / mains), self.high / mains)
        self.known = np.empty(0)  # serves the pieces that are too short to be searched
        self.removed: list[tuple[float, float, bool]] = []
        self.unsearched = 0  # pieces

    def subtracted(self, trace: np.ndarray, dt: float) -> tuple[np.ndarray, np.ndarray]:
        """Return the trace, whose step is `dt` ms, without its hums.

        The second result says, at evenly spread times, by how much the hums in the band change within a
        second. Where one is switched on or off, it is followed too slowly, and up to that much is left.
        """
        if len(trace) * dt < SHORTEST_WITH_HUM:
            return trace, np.zeros(1)
        if searched := len(trace) * dt >= _SEARCHABLE:
            self.known = _lines(trace, dt, self.low, self.high)
        self.unsearched += not searched
        expected = [hz for hz in self.harmonics if not (np.abs(self.known - hz) < _LINE_DISTANCE).any()]
        if not len(lines := np.append(self.known, expected)):
            return trace, np.zeros(1)
        band = (0.8 * self.low, min(1.2 * self.high, 490 / dt))
        carriers = _Carriers(lines, dt, len(trace))
        amplitude, is_real = _follow_amplitudes(band_pass(trace, dt, band).real, carriers)
        amplitude *= is_real / gain(lines, dt, band)
        heights = np.quantile(np.abs(amplitude), 0.9, axis=0)
        self.removed += [
            (hz, height, searched) for hz, height in zip(lines[is_real], heights[is_real], strict=True)
        ]
        size = np.abs(amplitude) * gain(lines, dt, self.band)
        change = ndimage.morphological_gradient(size, (round(1000 / _BIN), 1)).sum(1)
        return trace - carriers.wave(amplitude) if is_real.any() else trace, change

    def frequencies(self, least: float) -> tuple[float, ...]:
        """Return the frequencies (Hz) of the removed hums whose amplitude reached `least`."""
        rows = sorted((hz, searched) for hz, amplitude, searched in self.removed if amplitude >= least)
        found = np.reshape(rows, (-1, 2))
        groups = np.split(found, 1 + np.flatnonzero(np.diff(found[:, 0]) > _LINE_DISTANCE / 2))
        # Noise passes for a hum in a few of the pieces that are too short to be searched.
        sure = [group for group in groups if group[:, 1].any() or len(group) > self.unsearched / 2]
        return tuple(round(float(np.median(group[:, 0])), 1) for group in sure)


class _Carriers:
    """Converts between a trace and the complex amplitudes of some frequencies, shape (bins, lines)."""

    def __init__(self, lines: np.ndarray, dt: float, length: int) -> None:
        self.width, self.length = round(_BIN / dt), length
        step = 2j * np.pi * lines * dt / 1000
        self.within = np.exp(np.outer(np.arange(self.width), step))
        self.onset = np.exp(np.outer(self.width * np.arange(math.ceil(length / self.width)), step))

    def binned(self, trace: np.ndarray) -> np.ndarray:
        return np.pad(trace, (0, -self.length % self.width)).reshape(-1, self.width)

    def amplitudes(self, binned: np.ndarray) -> np.ndarray:
        return 2 / self.width * np.einsum("bs,sl->bl", binned, self.within.conj()) * self.onset.conj()

    def wave(self, amplitude: np.ndarray) -> np.ndarray:
        level, change = (
            np.einsum("bl,sl->bs", part * self.onset, self.within).real
            for part in (amplitude, np.gradient(amplitude, axis=0))
        )
        return (level + change * ((np.arange(self.width) + 0.5) / self.width - 0.5)).ravel()[: self.length]


def _lines(trace: np.ndarray, dt: float, low: float, high: float) -> np.ndarray:
    """Find the frequencies (Hz) at which the spectrum has a peak that is too narrow for a brain rhythm."""
    second = round(1000 / dt)
    segments = np.lib.stride_tricks.sliding_window_view(np.diff(trace), second)[:: second // 2]
    frequency = fft.rfftfreq(second, dt / 1000)
    wanted = (frequency >= low - _LINE_DISTANCE) & (frequency <= high + _LINE_DISTANCE)
    power = np.abs(fft.rfft(segments * np.hanning(second + 1)[:-1])[:, wanted]) ** 2
    # No second counts for more than a usual one, so that a loud artefact hides no line.
    loudness = np.median(power, axis=1, keepdims=True)
    if not (usual := np.median(loudness)) > 0:
        return np.empty(0)
    spectrum = np.log((power / np.maximum(loudness, usual)).mean(0) + 1e-30)
    height = max(2.0, special.gammainccinv(len(power), _FALSE_ALARM) / len(power))
    floor = ndimage.median_filter(spectrum, 25, mode="mirror")
    highest = spectrum == ndimage.maximum_filter1d(spectrum, 2 * _LINE_DISTANCE - 1)
    peaks = maxima(spectrum)
    peaks = peaks[(highest & (spectrum >= floor + math.log(height)))[peaks]]
    left, centre, right = (spectrum[peaks + shift] for shift in (-1, 0, 1))
    return frequency[wanted][peaks] + frequency[1] * (left - right) / (
        2 * (left - 2 * centre + right) - 1e-12
    )


def _follow_amplitudes(trace: np.ndarray, carriers: _Carriers) -> tuple[np.ndarray, np.ndarray]:
    """Estimate each line's complex amplitude in each bin, and whether the line is more than noise."""

    def smooth(values: np.ndarray, sd: float) -> np.ndarray:
        return ndimage.gaussian_filter1d(values, sd, axis=0, mode="constant")

    amplitude = np.zeros_like(carriers.onset)
    for _ in range(_ROUNDS):
        rest = carriers.binned(trace - carriers.wave(amplitude))
        power = (rest**2).mean(1)
        loud = ndimage.binary_dilation(power > _LOUD * ndimage.median_filter(power, 75, mode="mirror"))
        loud[-1] = True  # it may be incomplete
        weight = np.where(loud, 1e-6, 1.0)[:, None]
        seen = amplitude + carriers.amplitudes(rest)
        drift = np.ones_like(seen)
        if len(seen) * _BIN >= _SEARCHABLE:  # the mains wander, so the phase turns slowly
            rough = smooth(weight * seen, _STEADY / 4) / smooth(weight, _STEADY / 4)
            turn = np.angle(smooth(weight[1:] * rough[1:] * rough[:-1].conj(), 2 * _STEADY))
            drift[1:] = np.exp(1j * np.cumsum(turn, axis=0))
        amplitude = drift * smooth(weight * seen / drift, _STEADY) / smooth(weight, _STEADY)
    scatter = (weight * np.abs(seen - amplitude) ** 2).sum(0) / weight.sum()
    averaged = min(weight.sum(), 2 * math.sqrt(math.pi) * _STEADY)
    return amplitude, np.quantile(np.abs(amplitude) ** 2, 0.9, axis=0) * averaged > _SIGNIFICANT * scatter
