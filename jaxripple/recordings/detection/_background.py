"""What a recording looks like between its events, also where those were cut out beforehand."""

import dataclasses
import math
from collections.abc import Iterable
from typing import Self

import numpy as np
from scipy import ndimage

from jaxripple.analysis.peaks import SMOOTHING, THRESHOLD_SD
from jaxripple.recordings.detection._pieces import Piece
from jaxripple.recordings.detection._recording import THRESHOLD

_QUIET = 3.5  # noise levels; the envelope of noise exceeds this 0.2% of the time
# As shares of the strongest events, an envelope below the first is dead, and noise is at least the second.
_FLAT, _FLOOR = 1e-6, 1e-4
_NEAR_ZERO = 0.15  # as a share of the peaks' height
LONG_ROW = 150.0  # ms, from which a row has enough background to give its own noise level
_PARTS = 24  # into which a row is divided, so that rows of any length can be averaged
_OTHER_SCALE = 1.5  # a long row that is quieter than the others by this factor has its own scale
_PEAKED = 1.5  # the ratio of a row's middle to its ends from which an event may be filling it
_BACKGROUND_LEVEL = 1.25  # times the lowest part; what is below this is background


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


@dataclasses.dataclass(frozen=True)
class RowLevels:
    """What the rows are judged against.

    Attributes:
        own: The background of each usable row by itself, by its index.
        noise: The noise level against which each is judged.
        length: The length of a typical row (ms).
        filled: Whether even the faintest rows are filled by their events, so that no noise could be measured.
    """

    own: dict[int, Background]
    noise: dict[int, float]
    length: float
    filled: bool

    @classmethod
    def of(cls, rows: Iterable[tuple[int, Piece | None]]) -> Self | None:
        """Measure the rows. Return None if every one of them is flat or broken."""
        own, lengths, peaks, shapes, amplitudes = {}, [], [], [], []
        for row, piece in rows:
            if piece and (background := Background.of([piece])):
                own[row], size = background, len(piece.raw)
                parts = ((np.arange(_PARTS) + 0.5) * size / _PARTS).astype(int)
                lengths.append(size * piece.dt)
                peaks.append(piece.envelope.max())
                shapes.append(piece.envelope[parts])
                amplitudes.append(piece.amplitude[parts])
        if not own:
            return None
        alone = np.array([background.noise for background in own.values()])
        length = float(np.median(lengths))
        if length >= LONG_ROW:
            # A row whose level comes out low by chance would turn its noise into an event.
            common = np.median(alone)
            noise = np.where(alone * _OTHER_SCALE < common, alone, np.maximum(alone, common))
        else:
            common = rayleigh_scale(np.concatenate(amplitudes))
            noise = np.where(alone * _OTHER_SCALE**2 < common, alone, common)
        faintest = np.argsort(np.mean(shapes, axis=1))[: math.ceil(len(own) / 4)]
        filled = _fill_their_rows(np.array(shapes)[faintest]) and bool((peaks < THRESHOLD * noise).any())
        if filled:  # what was measured is only an upper bound, so every row gets the benefit of the doubt
            noise = np.minimum(noise, 0.999 * min(peaks) / THRESHOLD)
        return cls(own, dict(zip(own, noise.tolist(), strict=True)), length, filled)

    def against(self, noise: float) -> Self:
        """Judge every row against one known noise level instead."""
        return dataclasses.replace(self, noise=dict.fromkeys(self.own, noise), filled=False)

    @property
    def typical(self) -> Background:
        """A row's background, taken as pulsed if that of most rows is."""
        return sorted(self.own.values(), key=lambda background: background.pulsed)[len(self.own) // 2]


def _fill_their_rows(shapes: np.ndarray) -> bool:
    """Whether envelopes of shape (rows, parts) rise to the middle and never level off towards the ends."""
    mean = (shapes / shapes.mean(1, keepdims=True)).mean(0)
    sixths = mean.reshape(6, -1).mean(1)
    peaked = sixths[2:4].mean() > _PEAKED * sixths[[0, -1]].mean()
    return bool(peaked and (mean < _BACKGROUND_LEVEL * mean.min()).mean() < 1 / 3)
