"""What a recording looks like between its events."""

import dataclasses
import math
from collections.abc import Iterable
from typing import Self

import numpy as np
from scipy import ndimage

from jaxripple.analysis.peaks import SMOOTHING, THRESHOLD_SD
from jaxripple.recordings.detection._pieces import Piece

_QUIET = 3.5  # noise levels; the envelope of noise exceeds this 0.2% of the time
# As shares of the strongest events, an envelope below the first is dead, and noise is at least the second.
_FLAT, _FLOOR = 1e-6, 1e-4
_NEAR_ZERO = 0.15  # as a share of the peaks' height


@dataclasses.dataclass(frozen=True)
class Background:
    """The levels of a recording between its events, in the unit of the trace.

    Attributes:
        noise: The SD of the band-passed trace between events.
        floor: The least noise level that is believed, which a trace without noise gets.
        peak_threshold: Mean plus 4 SD of the smoothed trace there, which the peaks of a rate must exceed.
        pulsed: Whether the trace looks like a firing rate: never negative, and near zero both between
            events and between the peaks of one. A ripple on a sharp wave does not return to its baseline.
    """

    noise: float
    floor: float
    peak_threshold: float
    pulsed: bool

    @classmethod
    def of(cls, pieces: Iterable[Piece], stride: int = 1) -> Self | None:
        """Measure every `stride`-th sample. Return None if there is no piece, or only flat ones."""
        kept: list[np.ndarray] = [np.empty((2, 0))]
        lowest = math.inf
        for piece in pieces:
            smoothed = ndimage.gaussian_filter1d(piece.raw, SMOOTHING / piece.dt, mode="nearest")
            kept.append(np.stack([piece.amplitude[piece.own][::stride], smoothed[piece.own][::stride]]))
            lowest = min(lowest, piece.limits[0])
        envelope, values = np.concatenate(kept, axis=1)
        if not envelope.any():
            return None
        strong = np.quantile(envelope[envelope > 0], 0.999)
        # A dead or saturated channel says nothing about the noise.
        noise = max(rayleigh_scale(envelope[envelope > _FLAT * strong]), _FLOOR * strong)
        quiet = values[envelope < _QUIET * noise]
        trough, peak = np.quantile(values[envelope > strong / 2], [0.2, 0.95])
        return cls(
            noise=float(noise),
            floor=float(_FLOOR * strong),
            peak_threshold=float(quiet.mean() + THRESHOLD_SD * quiet.std()),
            pulsed=bool(lowest >= 0 and max(trough, np.median(quiet)) < _NEAR_ZERO * peak),
        )


def rayleigh_scale(envelope: np.ndarray) -> float:
    """Estimate the SD of the Gaussian noise behind an envelope, even if events fill half of it."""
    scale = np.quantile(envelope, 0.25) / math.sqrt(-2 * math.log(0.75))
    for _ in range(3):
        scale = np.median(envelope[envelope < _QUIET * scale]) / math.sqrt(2 * math.log(2))
    return float(scale)
