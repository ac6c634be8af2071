"""The null control: ripples without any slope, on all else that a recording's events consist of.

Rows are arrays of shape (events, samples) with a step of `STEP`, and NaN beyond the ends of the trace.
"""

import numpy as np
from scipy import fft

from jaxripple.analysis.events import EventFit
from jaxripple.recordings.detection import STEP, NoiseSpectrum, Prefilter, gain, spectra_of

# An event keeps its own trace below the first share of its frequency, and gets other noise above the second.
_CROSSOVER = (0.6, 0.8)
_PADDING = 100  # samples


def chirps(fits: EventFit, samples: int, filters: Prefilter, present: np.ndarray) -> np.ndarray:
    """Return fitted ripples as the detector would see them: filtered, cut to `present`, and without delay."""
    centre, width, frequency, slope = (np.asarray(values, float)[:, None] for values in fits.chirp)
    lag = (np.arange(samples) + 0.5) * STEP - centre
    phase = 2 * np.pi * lag * (frequency + slope * lag / 2) + np.angle(fits.phasor)[:, None]
    rows = np.abs(fits.phasor)[:, None] * np.exp(-0.5 * (lag / width) ** 2) * np.cos(phase)
    if filters != Prefilter(rate=filters.rate):
        rows = filters.without_delay(present * filters.applied(rows, STEP), STEP)
    return np.where(present, rows, np.nan)


def steady_events(
    fits: EventFit,
    waves: np.ndarray,
    rest: np.ndarray,
    noise: np.ndarray,
    filters: Prefilter,
    random: np.random.Generator,
) -> np.ndarray:
    """Make an event whose frequency is constant in place of each measured one.

    What a fit leaves of an event cannot serve as its noise, since the fit took just that part of the noise
    which bends a ripple, and left the part of the ripple that is no chirp. So only its slow part is used.

    Args:
        fits: The measured ripples, whose times, frequencies, lengths and amplitudes are kept.
        waves: The sharp wave of each.
        rest: What remains of each event without its ripple and its sharp wave. It holds any theta and gamma.
        noise: A stretch of background for each.
        filters: The declared filters. The other rows have passed them already.
        random: Draws the ripples' phases.
    """
    phasors = np.abs(fits.phasor) * np.exp(2j * np.pi * random.random(len(rest)))
    steady = fits._replace(chirp=fits.chirp._replace(slope=0 * fits.chirp.slope), phasor=phasors)
    present = np.isfinite(rest + noise)
    size = fft.next_fast_len(rest.shape[1] + 2 * _PADDING, real=True)
    share = fft.rfftfreq(size, STEP) / np.asarray(fits.chirp.frequency)[:, None]
    angle = np.pi / 2 * np.clip((share - _CROSSOVER[0]) / np.ptp(_CROSSOVER), 0, 1)
    (own, line), (other, _) = spectra_of(rest, size), spectra_of(noise, size)
    background = fft.irfft(np.cos(angle) * own + np.sin(angle) * other, size)[:, : rest.shape[1]] + line
    return chirps(steady, rest.shape[1], filters, present) + waves + background


def placed(quiet: np.ndarray, present: np.ndarray) -> np.ndarray:
    """Put each stretch of background into a row, as near to its middle as the `present` samples allow."""
    samples, length = present.shape[1], quiet.shape[1]
    first, last = present.argmax(1), samples - present[:, ::-1].argmax(1)
    index = (
        np.arange(samples) - np.maximum(first, np.minimum((samples - length) // 2, last - length))[:, None]
    )
    return np.where((index >= 0) & (index < length), np.take_along_axis(quiet, index % length, 1), np.nan)


def made_up_noise(
    spectrum: NoiseSpectrum,
    shape: tuple[int, ...],
    band: tuple[float, float],
    random: np.random.Generator,
) -> np.ndarray:
    """Return rows of Gaussian noise with this spectrum, and with a noise level of 1 in the band (Hz)."""
    frequency = fft.rfftfreq(size := 2 * shape[1], STEP / 1000)
    amplitude = np.sqrt(np.interp(frequency, spectrum.frequency, spectrum.power))
    level = np.sqrt(np.mean((amplitude * gain(frequency, STEP, band)) ** 2)) + 1e-300
    return fft.irfft(fft.rfft(random.normal(size=(shape[0], size))) * amplitude / level)[:, : shape[1]]
