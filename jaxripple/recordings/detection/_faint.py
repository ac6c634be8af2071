"""A second look at faint peaks of the envelope, with filters that are matched to a ripple.

The envelope collects the noise of the whole band, most of it from the low end, whereas a ripple keeps to a
few tens of Hz. Wavelets as long as a ripple, each judged by the noise at its own frequency, find more.
"""

import math
from collections.abc import Callable

import numpy as np

from jaxripple.recordings.detection._pieces import Piece

FAINTEST_SHARE = 0.65  # of the threshold; a fainter peak gets no second look
STRONGEST_FAINT = 4.0  # noise levels; above this, strength is the envelope's height alone
_SD = 10.0  # ms, of the wavelets
_SPACING = 10.0  # Hz between them
_SHIFTS = (-6.0, 0.0, 6.0)  # ms; noise moves the envelope's peak away from a faint ripple's centre
_PROBES = 800
_SHORTEST = 5000.0  # ms; less gives too rough a spectrum of the noise
# Gaussian noise reaches a height in some wavelet as often as it reaches this share of it in the envelope.
_ENVELOPE_EQUIVALENT = 0.68


def matched_strength(
    piece: Piece, tops: np.ndarray, noise_at: Callable[[np.ndarray], np.ndarray]
) -> np.ndarray:
    """Judge the peaks at the samples `tops` by wavelets, and express the result as a height of the envelope.

    That height, in noise levels, is the one that noise reaches as rarely as it reaches the wavelets'
    response. `noise_at` gives the noise level at samples of the piece. The result is 0 if the piece is too
    short.
    """
    if len(piece.raw) * piece.dt < _SHORTEST or not len(tops):
        return np.zeros(len(tops))
    low, high = piece.band
    stride, reach = max(1, int(400 / high / piece.dt)), round(2.5 * _SD / piece.dt)
    lags = np.arange(-reach, reach + 1, stride)
    frequency = np.arange(low + _SPACING, high, _SPACING) if high - low > _SPACING else np.array([low])
    time = lags * piece.dt
    wavelets = np.exp(-0.5 * (time / _SD) ** 2 - 2e-3j * np.pi * np.outer(frequency, time))

    def power(samples: np.ndarray) -> np.ndarray:
        # BLAS would keep its threads spinning for longer than this product takes.
        stretches = piece.carrier.take(samples[:, None] + lags, mode="clip")
        return np.abs(np.einsum("sl,fl->sf", stretches, wavelets)) ** 2 / noise_at(samples)[:, None] ** 2

    probes = np.linspace(reach, len(piece.raw) - reach, _PROBES).astype(int)
    background = power(probes)
    # Probes in a dead part of the trace say nothing about its noise.
    background = background[background.mean(1) > 0.02 * np.quantile(background.mean(1), 0.9)]
    if not len(background):
        return np.zeros(len(tops))
    # The power of Gaussian noise has an exponential distribution, whose median is ln 2 times its mean.
    variance = np.median(background, axis=0) / math.log(2) / 2
    heights = [(power(tops + round(shift / piece.dt)) / variance).max(1) for shift in _SHIFTS]
    # Beside a higher peak, the wavelets would see that one.
    highest = piece.envelope.take(tops[:, None] + lags, mode="clip").max(1) <= piece.envelope[tops]
    return highest * np.minimum(_ENVELOPE_EQUIVALENT * np.sqrt(np.max(heights, axis=0)), STRONGEST_FAINT)
