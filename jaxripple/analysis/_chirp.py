"""Following the ripple of one event with a linear chirp under a Gaussian envelope.

The event is shifted down by the chirp's frequency and smoothed, which leaves its ripple as a slow complex
amplitude. The chirp itself passes through the same steps, and is corrected until both have the same
power-weighted moments. Whatever the filters and the ends of the trace do to the event, they also do to the
chirp, so it cancels. Times are in ms and frequencies in kHz.

There are two steps. `sight` looks at each event for a first guess, and for an underlay: a slower rhythm or a
steep wave beneath the ripple. `is_harmonic` tells from all events whether the supposed ripple is only a
harmonic of that underlay. If it is not, `fit_chirp` cuts the underlay off before it fits.
"""

import dataclasses
import functools
import math
from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np

from jaxripple._numerics import array_module, as_float, at_least, smoothstep

HALF_HEIGHT = math.sqrt(8 * math.log(2))
"""The full width at half height of a Gaussian, in SDs."""
COURSE_TIME = np.arange(-100.0, 101.0)
"""The times (ms from an event's centre) at which its frequency is reported."""

_CORRECTIONS = 12  # how often the chirp is corrected
_SMOOTHING = 0.6  # the largest SD in cycles; it lets through 0.1% of a constant or of the second harmonic
_SHORTEST = 0.25  # SD of an envelope in cycles
_SLOW = 0.31  # SD of the spectrum that counts as the sharp wave, over the lower edge of the band
_PASSES = 4  # how often the slow part is taken away
_NOISE_MULTIPLES = np.array(
    [0.5, 1.5, 2.5]
)  # where noise is measured, in multiples of the ripple's frequency
_NOISE_EXPONENT = 1.3  # the power of noise is taken to fall with this power of frequency
_STEEPEST_NOISE = 4.0  # and at most with this one, as that of spikes does behind a synapse's rise and decay
_TINY = 1e-10  # a power far below rounding errors, for a trace whose largest deviation is 1
_OCTAVE = 4  # tones of the first guess
_TONES_BELOW = 3  # the band, where only an underlay is sought
_LOWEST_OVER_UNDERLAY = _TONES_BELOW + 2  # the tone of 113 Hz in the usual band; below it lies gamma
_NOTABLE_UNDERLAY = 0.1  # of the ripple's power; a weaker one does not move the measures
_FAINTEST_RIPPLE = 0.03  # of the underlay's power
_CLEAR = 10.0  # times the noise's power, which noise alone hardly reaches
_LOCKING_RATIOS = ((1, 2), (1, 3), (1, 4), (2, 3))  # cycles of the underlay, and of the ripple
_FEWEST = 2.5  # events with an underlay
_LOCKED = 0.5  # a harmonic has a phase coherence near 1, and n independent events have at most 1 / sqrt(n)


class Chirp(NamedTuple):
    """The centre (ms) and SD (ms) of the envelope, the frequency there (kHz), and its slope (kHz/ms)."""

    centre: jax.Array
    width: jax.Array
    frequency: jax.Array
    slope: jax.Array


class EventFit(NamedTuple):
    """The chirp that was fitted to one event, and how far it can be trusted.

    Every value is finite, even for an empty trace.
    """

    chirp: Chirp
    unsettled: jax.Array  # the last correction, relative to the chirp's own extent
    contrast: jax.Array  # the ripple's power over that of the noise around it
    subharmonic: jax.Array  # the power at half its frequency, over its own
    amplitude: jax.Array  # over the largest deviation of the trace from its mean
    phasor: jax.Array  # the chirp's amplitude and phase at its centre, as a complex number on that scale
    coverage: jax.Array  # how far the centre lies inside the window and the trace, from 0 to 1
    span: jax.Array  # how much of the trace lies in the window (ms)
    course: jax.Array  # the frequency at COURSE_TIME
    course_power: jax.Array  # the power above the noise there, about 1 at the centre


@dataclasses.dataclass(frozen=True)
class Sampling:
    """How the events are sampled.

    Attributes:
        samples: How many samples an event has.
        dt: The time between them (ms).
        merged: How many original samples were averaged into each.
        band: The lowest and highest frequency (kHz) of a ripple.
    """

    samples: int
    dt: float
    merged: int
    band: tuple[float, float]

    @functools.cached_property
    def frequencies(self) -> np.ndarray:
        """Of the Fourier transform, after the event is padded so that no wavelet wraps around."""
        from scipy.fft import next_fast_len  # SciPy would slow the start of commands that measure no ripple

        size = next_fast_len(self.samples + math.ceil(3 / self.band[0] / self.dt), real=True)
        return np.fft.fftfreq(size, self.dt)

    @property
    def high_pass(self) -> np.ndarray:
        """The gain of one of the passes that take the slow part away."""
        return 1 - np.exp(-0.5 * (self.frequencies / (_SLOW * self.band[0])) ** 2)


class Sighting(NamedTuple):
    """One event without its slow part, and what a first look at it shows."""

    spectrum: jax.Array
    taper: jax.Array  # falls to 0 towards missing samples
    inside: jax.Array  # 1 in the window and 0 outside
    span: jax.Array  # how much of the trace lies in the window (ms)
    guesses: jax.Array  # the time and frequency of the ripple without an underlay and over one, shape (2, 2)
    underlay: jax.Array  # how clearly there is one, from 0 to 1
    valley: jax.Array  # the frequency with the least power between it and the ripple
    locking: jax.Array  # the mean phasor of the phase between the two, at each of _LOCKING_RATIOS


class _Event(NamedTuple):
    """A trace without its slow part, padded with zeros, and what was done to it."""

    spectrum: jax.Array
    taper: jax.Array
    inside: jax.Array
    time: jax.Array
    frequencies: jax.Array
    gain: jax.Array  # of the filters, at `frequencies`
    dt: float
    band: tuple[float, float]

    @classmethod
    def on(cls, grid: Sampling, spectrum: jax.Array, taper: jax.Array, inside: jax.Array) -> "_Event":
        frequencies, dt = grid.frequencies, grid.dt
        averaging = np.sinc(frequencies * dt) / np.sinc(frequencies * dt / grid.merged)
        time, gain = (np.arange(len(frequencies)) + 0.5) * dt, grid.high_pass**_PASSES * averaging
        return cls(
            spectrum, taper, inside, as_float(time), as_float(frequencies), as_float(gain), dt, grid.band
        )


class _Demodulated(NamedTuple):
    """An event and a chirp, both shifted down by the chirp's frequency and smoothed."""

    chirp: Chirp
    slow: jax.Array  # the complex amplitudes of the event and of the chirp, shape (2, samples)
    model: jax.Array  # the spectrum of the chirp after the event's filters
    weight: jax.Array  # the chirp's smoothed power, within the window
    noise: jax.Array  # the power of the noise in the event's amplitude


def sight(trace: jax.Array, present: jax.Array, window: jax.Array, grid: Sampling) -> Sighting:
    """Prepare one event for `fit_chirp`, and look for its ripple with wavelets.

    Args:
        trace: Shape (samples,), with a mean of 0, a largest deviation of 1, and 0 where it is missing.
        present: 1 for a sample and 0 for a missing one, shape (samples,).
        window: The start and end (ms) of the stretch that holds the event.
        grid: How it is sampled.
    """
    event = _prepare(trace, present, window, grid)
    span = grid.dt * (present * event.inside[: len(present)]).sum()
    first_look = _first_look(event._replace(spectrum=jax.lax.stop_gradient(event.spectrum)))
    return Sighting(event.spectrum, event.taper, event.inside, span, *jax.lax.stop_gradient(first_look))


def is_harmonic(underlay: jax.Array, locking: jax.Array) -> jax.Array:
    """Tell whether the ripples keep step with their underlays, given those fields of all sightings.

    Within one event, two rhythms whose frequencies happen to fit keep step as well. So with too few events
    to tell, the answer is yes.
    """
    coherence = abs((underlay[:, None] * locking).sum(0))
    return array_module(underlay).any(coherence > _LOCKED * underlay.sum()) | (underlay.sum() < _FEWEST)


def fit_chirp(
    seen: Sighting, harmonic: jax.Array, grid: Sampling, response: jax.Array | float = 1.0
) -> EventFit:
    """Measure one event.

    Args:
        seen: What `sight` returned for it.
        harmonic: What `is_harmonic` returned.
        grid: How it is sampled.
        response: The gain, at `grid.frequencies`, of a filter through which the event has passed.

    Returns:
        The fitted chirp, with the figures by which the caller judges whether the event holds a ripple.
    """
    event = _Event.on(grid, seen.spectrum, seen.taper, seen.inside)
    underlay = jnp.where(harmonic, 0.0, seen.underlay)
    cut = 1 - underlay * smoothstep(3 - 2.5 * jnp.abs(event.frequencies) / seen.valley)
    event = event._replace(spectrum=event.spectrum * cut, gain=event.gain * cut * response)

    def step(last: tuple[Chirp, _Demodulated], _: None) -> tuple[tuple[Chirp, _Demodulated], jax.Array]:
        view = _demodulate(event, last[0])
        chirp, change = _correct(event, view, seen.span)
        return (chirp, view), change

    time, tone = jnp.where(underlay > 0.5, seen.guesses[1], seen.guesses[0])
    start = Chirp(time, 2.5 / tone, tone, as_float(0.0))
    blank = _Demodulated(start, jnp.stack([event.spectrum] * 2), event.spectrum, event.taper, event.taper)
    (_, view), changes = jax.lax.scan(step, (start, blank), length=_CORRECTIONS)
    return _describe(event, view, changes[-1], seen.span, underlay)


def _prepare(trace: jax.Array, present: jax.Array, window: jax.Array, grid: Sampling) -> _Event:
    """Take the slow sharp wave out of a trace, and pad the rest with zeros for the Fourier transform."""
    size, dt = len(grid.frequencies), grid.dt
    trace, present = (jnp.pad(values, (0, size - len(values))) for values in (trace, present))

    # A line fitted around each sample follows the sharp wave right up to the ends of the trace. The kernels
    # and the traces are real, so one complex convolution gives the sums of both traces.
    lag = 2 * np.pi * _SLOW * grid.band[0] * dt * np.fft.fftfreq(size, 1 / size)
    bell = np.exp(-0.5 * lag**2) / np.exp(-0.5 * lag**2).sum()
    kernels = np.fft.fft(bell * lag ** np.arange(3)[:, None])
    sums = jnp.fft.ifft(jnp.fft.fft(jax.lax.complex(present, trace))[None] * kernels)
    (count, first, second), (level, trend, _) = sums.real, sums.imag
    line = (second * level - first * trend) / at_least(count * second - first**2, 1e-3)
    taper = present * smoothstep((count - 0.5) / 0.4)

    spectrum = jnp.fft.fft(taper * (trace - line)) * as_float(grid.high_pass ** (_PASSES - 1))
    time, (start, stop) = as_float((np.arange(size) + 0.5) * dt), jnp.clip(window, -2 * dt, (size + 2) * dt)
    inside = smoothstep((time - start) / (2 * dt) + 0.5) * smoothstep((stop - time) / (2 * dt) + 0.5)
    return _Event.on(grid, spectrum, taper, inside)


def _first_look(event: _Event) -> tuple[jax.Array, jax.Array, jax.Array, jax.Array]:
    """Return the `guesses`, `underlay`, `valley` and `locking` of a `Sighting`."""
    low, high = event.band
    index = np.arange(_TONES_BELOW + 1 + round(_OCTAVE * math.log2(high / low)))
    tones = as_float(low * 2 ** ((index - _TONES_BELOW) / _OCTAVE))
    wavelets = _kernel_spectrum(event.frequencies[None] - tones[:, None], 1 / tones[:, None])
    waves = jnp.fft.ifft(event.spectrum[None] * wavelets)
    # Smoothing in time keeps a single click from winning.
    kernel = _kernel_spectrum(event.frequencies[None, : len(event.time) // 2 + 1], 1 / low / 2)
    power = jnp.fft.irfft(jnp.fft.rfft(_power(waves) * event.inside[None]) * kernel, len(event.time))

    def strongest(lowest: int, allowed: jax.Array | bool) -> tuple[jax.Array, jax.Array]:
        """A tone may be a harmonic, so the power an octave below counts against it."""
        below = jnp.pad(power * (index >= lowest)[:, None], ((_OCTAVE, 0), (0, 0)))[:-_OCTAVE]
        merit = (power - 1.5 * below) / jnp.sqrt(tones[:, None]) * event.inside[None]
        merit = jnp.where((index >= lowest)[:, None] & allowed, merit, -jnp.inf)
        return jnp.divmod(jnp.argmax(merit), len(event.time))

    plain = strongest(_TONES_BELOW, True)
    tone, sample = strongest(_LOWEST_OVER_UNDERLAY, power >= jnp.roll(power, 1, 0))

    # An underlay is power that rises again beyond a valley below the ripple. The ripple's own flank does not.
    column = power[:, sample]
    onwards = jnp.where((index[None] >= index[:, None]) & (index <= tone)[None], column[None], jnp.inf)
    under = jnp.argmax(rise := column - onwards.min(1))
    own, wave, lag = column[tone] + _TINY, waves[tone], event.time - event.time[sample]
    near = _gaussian(lag * tones[tone] / 3)
    noise = _noise_power(_power(wave), (event.taper * (1 - near) ** 2) ** 2)
    underlay = (
        smoothstep(rise[under] / own / _NOTABLE_UNDERLAY - 1)
        * smoothstep(own / (column[under] + _TINY) / _FAINTEST_RIPPLE - 1)
        * smoothstep(own / noise / _CLEAR - 1)
    )

    weight, both = near * _power(wave), jnp.stack([wave, waves[under].conj()])
    upper, lower = both * jax.lax.rsqrt(_power(both) + _TINY**2)
    between = jnp.stack([upper**slow * lower**fast for slow, fast in _LOCKING_RATIOS])
    locking = (between * weight[None]).sum(1) / (weight.sum() + _TINY)
    guesses = jnp.array([[event.time[plain[1]], tones[plain[0]]], [event.time[sample], tones[tone]]])
    return guesses, underlay, tones[jnp.argmin(onwards[under])], locking


def _demodulate(event: _Event, chirp: Chirp) -> _Demodulated:
    """Shift the event and the chirp down by the chirp's frequency, which leaves two slow amplitudes."""
    lag, blur = event.time - chirp.centre, _smoothing_sd(chirp)
    distance = lag**2 / (chirp.width**2 + blur**2)
    carrier = _phasor(_phase(chirp, lag))
    model = jnp.fft.fft(carrier * event.taper * _gaussian(lag / chirp.width)) * event.gain

    def above(frequencies: jax.Array) -> jax.Array:
        """A sudden onset has power at all frequencies below the ripple's, which would look like a chirp."""
        return smoothstep((frequencies / chirp.frequency - 0.35) / 0.5)

    steady = event.spectrum * _kernel_spectrum(event.frequencies - chirp.frequency, blur)
    waves = jnp.fft.ifft(jnp.stack([event.spectrum, model, steady]) * above(event.frequencies)[None])
    far = event.taper**2 * smoothstep(distance / 6 - 1)
    floor = _noise_power(_power(waves[2]), far) * smoothstep(far.sum() * event.dt / 20)  # 0 in a short trace
    return _Demodulated(
        chirp=chirp,
        slow=_smooth(event, waves[:2] * carrier.conj()[None], blur),
        model=model,
        weight=event.inside * jnp.exp(-distance),
        noise=floor * (event.taper * above(chirp.frequency + chirp.slope * lag)) ** 2,
    )


def _correct(event: _Event, view: _Demodulated, span: jax.Array) -> tuple[Chirp, jax.Array]:
    """Return a chirp that is closer to the event, and the size of the correction."""
    (low, high), (chirp, slow, _, weight, noise) = event.band, view
    lag, blur = event.time - chirp.centre, _smoothing_sd(chirp)
    variance = chirp.width**2 + blur**2

    # The rows are the power of the event and of the chirp, the same two times frequency, and the noise.
    rows = jnp.concatenate([_power(slow), _power_times_frequency(slow, event.dt), noise[None]])
    # As a broadcast product and a sum, this comes out wrong on the CPU under jit(jacfwd) in JAX 0.10.2.
    sums = jnp.matmul(rows, jnp.stack([weight, weight * lag, weight * lag**2], axis=1), precision="highest")
    noise = sums[4] * jnp.minimum(1, 0.5 * sums[0, 0] / (sums[4, 0] + _TINY))
    total, first, second = sums[:2].at[0].add(-noise).T
    total = total + _TINY
    mean = first / total
    spread = at_least(second / total - mean**2, variance / 50)
    offset = sums[2:4, 0] / total
    tilt = (sums[2:4, 1] / total - offset * mean) / spread

    def excess(values: jax.Array) -> jax.Array:
        return values[0] - values[1]

    # These corrections are exact for a Gaussian chirp that is near. Their limits keep a far one from jumping.
    precision = jnp.clip(2 / variance + excess(1 / spread), 0.8 / variance, 4 / variance)
    shift = jnp.clip(excess(mean / spread) / precision, -jnp.sqrt(variance), jnp.sqrt(variance))
    width = jnp.sqrt(jnp.clip(2 / precision - blur**2, (_SHORTEST / chirp.frequency) ** 2, (span + 10) ** 2))
    passed = at_least(1 - blur**2 * precision / 2, 0.4)  # the share of a detuning that survives the smoothing
    reach = 0.2 * chirp.frequency
    detuning = jnp.clip(excess(offset + tilt * (shift - mean)) / passed, -reach, reach)
    bend = jnp.clip(excess(tilt) / passed**2, -reach / jnp.sqrt(variance), reach / jnp.sqrt(variance))
    better = Chirp(
        centre=chirp.centre + shift,
        width=width,
        frequency=jnp.clip(chirp.frequency + chirp.slope * shift + detuning, 0.7 * low, 1.25 * high),
        slope=chirp.slope + bend,
    )
    change = (shift**2 + (width - chirp.width) ** 2) / variance + (
        detuning**2 + bend**2 * variance
    ) / reach**2
    return better, jnp.sqrt(change + _TINY)


def _describe(
    event: _Event, view: _Demodulated, unsettled: jax.Array, span: jax.Array, underlay: jax.Array
) -> EventFit:
    """Compare the ripple with the noise at other times and frequencies, and read off its course."""
    chirp, (slow, ideal), model, weight, noise = view
    lag, blur = event.time - chirp.centre, _smoothing_sd(chirp)
    power, total = _power(slow), weight.sum() + _TINY
    level = (weight * power).sum() / total + _TINY
    ideal_level = (weight * _power(ideal)).sum() / total + _TINY
    scale = (weight * slow * ideal.conj()).sum() / total / ideal_level
    rest = jnp.fft.ifft(event.spectrum - 2 * scale * model).real

    # Halfway to the neighbouring harmonics, a rhythm has no power and noise has.
    phase = _phase(chirp, lag)
    phases = jnp.stack(
        [*(multiple * phase for multiple in _NOISE_MULTIPLES), 2 * jnp.pi * chirp.frequency * lag]
    )
    blurs = jnp.stack([1 / chirp.frequency] * len(_NOISE_MULTIPLES) + [blur])[:, None]
    beside = _power(_smooth(event, rest[None] * _phasor(-phases), blurs)) * blurs / blur
    between = (beside[:-1] * weight[None]).sum(-1) / total + _TINY
    kept = (1 - _gaussian(chirp.frequency / 2 / (_SLOW * event.band[0]))) ** _PASSES
    across = (between.at[0].divide(kept**2) * as_float(_NOISE_MULTIPLES**_NOISE_EXPONENT)).mean()
    # The noise below the ripple was cut off with its underlay. Taken from above alone, it must err upwards.
    across = jnp.maximum(across, underlay * between[1] * _NOISE_MULTIPLES[1] ** _STEEPEST_NOISE)
    away = event.taper**2 * (1 - jnp.exp(-0.5 * lag**2 / (chirp.width**2 + blur**2))) ** 2
    along = _noise_power(beside[-1], away)

    def sampled(values: jax.Array, times: jax.Array) -> jax.Array:
        return jax.scipy.ndimage.map_coordinates(values, [(chirp.centre + times) / event.dt - 0.5], order=1)

    times, seen = as_float(COURSE_TIME), event.inside * event.taper
    frequency = (
        chirp.frequency + chirp.slope * lag + _power_times_frequency(slow, event.dt) / (power + 1e-4 * level)
    )
    clear = seen * at_least(power - 2 * noise, 0.0) / level
    course, course_power, coverage = jax.vmap(sampled, (0, None))(jnp.stack([frequency, clear, seen]), times)
    return EventFit(
        chirp=chirp,
        unsettled=unsettled,
        contrast=level / jnp.maximum(across, along),
        subharmonic=between[0] / level,
        amplitude=2 * jnp.sqrt(level),
        phasor=2 * scale,
        coverage=coverage[len(times) // 2],
        span=span,
        course=course,
        course_power=course_power,
    )


def _smoothing_sd(chirp: Chirp) -> jax.Array:
    """Return the SD (ms) of the smoothing. It stays below the event's own SD, so as not to hide it."""
    return jax.lax.rsqrt((chirp.frequency / _SMOOTHING) ** 2 + 1 / chirp.width**2)


def _noise_power(power: jax.Array, weight: jax.Array) -> jax.Array:
    """Estimate the mean power of Gaussian noise from its logarithm, which other events hardly raise."""
    return jnp.exp((weight * jnp.log(power + _TINY)).sum() / (weight.sum() + 1e-6) + np.euler_gamma)


def _phase(chirp: Chirp, lag: jax.Array) -> jax.Array:
    return 2 * jnp.pi * lag * (chirp.frequency + chirp.slope * lag / 2)


def _phasor(phase: jax.Array) -> jax.Array:
    return jax.lax.complex(jnp.cos(phase), jnp.sin(phase))


def _power(wave: jax.Array) -> jax.Array:
    return wave.real**2 + wave.imag**2


def _power_times_frequency(wave: jax.Array, dt: float) -> jax.Array:
    """Return the power of a slow complex wave times its instantaneous frequency (kHz)."""
    return (wave.conj() * (jnp.roll(wave, -1, -1) - jnp.roll(wave, 1, -1))).imag / (4 * jnp.pi * dt)


def _gaussian(x: jax.Array) -> jax.Array:
    return jnp.exp(-0.5 * x**2)


def _kernel_spectrum(frequencies: jax.Array, sd: jax.Array | float) -> jax.Array:
    """Return the spectrum of a Gaussian kernel whose SD in time is `sd` ms."""
    return _gaussian(2 * jnp.pi * frequencies * sd)


def _smooth(event: _Event, waves: jax.Array, sd: jax.Array | float) -> jax.Array:
    """Convolve each row with a Gaussian kernel whose SD is `sd` ms."""
    return jnp.fft.ifft(jnp.fft.fft(waves) * _kernel_spectrum(event.frequencies[None], sd))
