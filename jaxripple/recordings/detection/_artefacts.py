"""Recognising artefacts, which look like a ripple only after the band-pass."""

from collections.abc import Callable

import numpy as np

from jaxripple.recordings.detection._filters import Band, band_pass
from jaxripple.recordings.detection._pieces import Piece, band_above
from jaxripple.recordings.detection._recording import THRESHOLD

_WINDOW_SD = 10.0  # ms at least, over which the power above the band is averaged
_SURROUNDINGS = 2000.0  # ms on either side, which give its usual value
_SURROUNDINGS_STEP = 2.0  # ms between the samples from which that is taken
_SLIGHT_BURST = 0.3  # of the noise's power; the cells that fire in a ripple add as much above the band
_LOUD_BURST = 2.0  # of the noise's power; cells hardly add so much, so an event must then stand out more
# An event must exceed a slight and a loud burst by so many of its SD, since a few ms give that only roughly.
_BURST_THRESHOLDS = (5.0, 7.0)
_HARMONICS = (2, 3)
_LEAST_GAIN = 0.2  # a harmonic of which the filter passes less lies outside the measured band
_UNEXPLAINED = 0.3  # of the added power; harmonics seldom account for the rest by chance
_CLIPPED_TIME = 2.0  # ms; a smooth wave touches its highest value for less


def is_broadband(piece: Piece, top: int, core: slice, noise: float) -> bool:
    """Whether a burst of noise, such as from chewing, explains the envelope's peak at sample `top`.

    A burst with a flat spectrum adds as much power per Hz within the band as above it. The power that is
    added above the band therefore counts as noise, and the peak has to stand out from that as well. A burst
    at either end of the samples `core` would add cycles of its own, and rejects the event too.
    """
    if (band := band_above(piece.band, piece.rate)) is None:
        return False
    around, stride = round(_SURROUNDINGS / piece.dt), round(_SURROUNDINGS_STEP / piece.dt)
    nearby = piece.above[max(0, top - around) : top + around : stride if len(piece.raw) > around else 1] ** 2
    # The median of the square of a Gaussian variable is 0.455 times its variance.
    usual = min(np.partition(nearby, len(nearby) // 2)[len(nearby) // 2] / 0.455, 2 * noise**2)
    height, sd = piece.envelope[top], _WINDOW_SD / piece.dt

    def explains_peak(added: float) -> bool:
        reach = max(
            THRESHOLD**2 * (noise**2 + added),
            _BURST_THRESHOLDS[int(added > _LOUD_BURST * noise**2)] ** 2 * added,
        )
        return added > max(usual, _SLIGHT_BURST * noise**2) and height**2 < reach

    def prolongs_event(added: float) -> bool:
        return added > _LOUD_BURST * noise**2 and height**2 < THRESHOLD**2 * (noise**2 + added)

    return _has_burst(piece, band, top, max(sd, (core.stop - core.start) / 3), usual, explains_peak) or any(
        _has_burst(piece, band, end, sd, usual, prolongs_event) for end in (core.start, core.stop - 1)
    )


def _has_burst(
    piece: Piece, band: Band, centre: int, sd: float, usual: float, matters: Callable[[float], bool]
) -> bool:
    """Whether the power that is added above the band matters, under a Gaussian window of `sd` samples."""
    near = slice(max(0, centre - round(2.5 * sd)), min(len(piece.raw), centre + round(2.5 * sd)))
    weight = np.exp(-0.25 * ((np.arange(near.start, near.stop) - centre) / sd) ** 2)

    def added(trace: np.ndarray) -> float:
        return trace @ trace / (weight @ weight) - usual

    if not matters(whole := added(weighted := weight * piece.above[near])):
        return False
    # A ripple that is no sinusoid has harmonics above the band. Unlike noise, they follow its phase.
    size, phase = np.abs(piece.carrier[near]), np.angle(piece.carrier[near])
    waves = np.stack(
        [weight * band_pass(size * np.cos(order * phase), piece.dt, band) for order in _HARMONICS], 1
    )
    waves = waves[:, np.linalg.norm(waves, axis=0) > _LEAST_GAIN * np.linalg.norm(weight * size)]
    basis = np.hstack([waves.real, waves.imag])
    rest = added(weighted - basis @ np.linalg.lstsq(basis, weighted)[0])
    return rest > _UNEXPLAINED * whole or matters(rest)


def is_clipped(piece: Piece, core: slice) -> bool:
    """Whether the amplifier was at its limit, or the trace stood still, during the samples `core`."""
    span = slice(*piece.recorded(np.array([core.start, core.stop])))
    at_limit = max(np.count_nonzero(piece.values[span] == limit) for limit in piece.limits)
    return bool(at_limit >= max(3, _CLIPPED_TIME * piece.rate / 1000) or piece.held[span].any())


def is_hum(piece: Piece, top: int) -> bool:
    """Whether the peak at sample `top` may be what is left of a hum that sets in or stops there."""
    return bool(piece.hum_change[top * len(piece.hum_change) // len(piece.raw)] > piece.envelope[top] / 2)
