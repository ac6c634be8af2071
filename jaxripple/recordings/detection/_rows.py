"""The noise level of pre-cut events, which may be too short to show it."""

import dataclasses
import math
from collections.abc import Iterable
from typing import Self

import numpy as np

from jaxripple.recordings.detection._background import Background, rayleigh_scale
from jaxripple.recordings.detection._pieces import Piece
from jaxripple.recordings.detection._recording import THRESHOLD

LONG_ROW = 150.0  # ms, from which a row has enough background to give its own noise level
_PARTS = 24  # into which a row is divided, so that rows of any length can be averaged
_OTHER_SCALE = 1.5  # a long row that is quieter than the others by this factor has its own scale
_PEAKED = 1.5  # the ratio of a row's middle to its ends from which an event may be filling it
_BACKGROUND_LEVEL = 1.25  # times the lowest part; what is below this is background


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
