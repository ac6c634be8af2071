"""Telling what only looks like a ripple after the band-pass."""

import math

import numpy as np

from jaxripple.recordings.detection._pieces import Piece
from jaxripple.recordings.detection._recording import THRESHOLD

_WINDOW_SD = 10.0  # ms at least, over which the power above the band is averaged
_SURROUNDINGS = 2000.0  # ms on either side, which give its usual value
_RAISED = 2.0  # times the usual power
_HARMONICS = np.array([1, 2, 3])
_AT_LIMIT = 2.0  # ms; a smooth wave touches its highest value for less


def is_broadband(piece: Piece, top: int, core: slice, noise: float) -> bool:
    """Whether a burst of noise, such as from chewing, explains the envelope's peak at sample `top`.

    A burst with a flat spectrum adds as much power per Hz within the band as above it. The power that is
    added above the band therefore counts as noise, and the peak has to stand out from that as well.
    """
    if (above := piece.above) is None:
        return False
    sd = max(_WINDOW_SD / piece.dt, (core.stop - core.start) / 3)
    near = np.arange(max(0, top - round(2.5 * sd)), min(len(above), top + round(2.5 * sd)))
    weight = np.exp(-0.25 * ((near - top) / sd) ** 2)
    reach, stride = round(_SURROUNDINGS / piece.dt), math.ceil(len(near) / 50)
    # The median of the square of a Gaussian variable is 0.455 times its variance.
    usual = min(np.median(above[max(0, top - reach) : top + reach : stride] ** 2) / 0.455, 2 * noise**2)

    def explains(trace: np.ndarray) -> bool:
        power = (trace**2).sum() / (weight**2).sum()
        return power > _RAISED * usual and piece.envelope[top] ** 2 < THRESHOLD**2 * (noise**2 + power - usual)

    if not explains(weighted := weight * above[near]):
        return False
    # A ripple that is no sinusoid has harmonics above the band. Unlike noise, they follow its phase.
    carrier = piece.carrier[near]
    waves = (weight * np.abs(carrier))[:, None] * np.exp(1j * np.outer(np.angle(carrier), _HARMONICS))
    basis = np.hstack([waves.real, waves.imag])
    return explains(weighted - basis @ np.linalg.lstsq(basis, weighted)[0])


def is_clipped(piece: Piece, core: slice) -> bool:
    """Whether the amplifier was at its limit, or the trace stood still, during the samples `core`."""
    span = slice(*piece.recorded(np.array([core.start, core.stop])))
    at_limit = max((piece.values[span] == limit).sum() for limit in piece.limits)
    return bool(at_limit >= max(3, _AT_LIMIT * piece.rate / 1000) or piece.held[span].any())
