"""The power spectrum of a rate and its fundamental peak."""

import math
from statistics import NormalDist

import jax
import jax.numpy as jnp
import numpy as np
from jax.typing import ArrayLike

from jaxripple._errors import InputError, require_positive
from jaxripple._numerics import as_float, nan_unless, vertex_offset
from jaxripple._pytree import struct
from jaxripple.analysis._program import one_program
from jaxripple.analysis.traces import as_trace, stretch
from jaxripple.engine.clock import TRANSIENT

_PADDING = 4  # samples of the spectrum per resolution width
_HARMONICS = 12
_FUNDAMENTAL_SHARE = 0.2  # of the highest peak's power
_SEGMENT, _BAND = 250.0, (12.0, 1000.0)  # ms, Hz
_FALSE_ALARM = 1e-5  # per frequency, for white noise
# A stable network amplifies its own finite-size noise near its resonance, so beating chance is not enough.
_PROMINENCE = 3.0
_SMALLEST_MODULATION = 1e-3  # of the trace's root mean square; below this a peak is rounding error
_RIVALS = 0.3  # of the frequency; how far from a peak its true top may lie, short of the next harmonic

SHORTEST_PADDED = TRANSIENT + _SEGMENT
"""From this length (ms) on, the segments of a trace do not depend on its length."""


@struct
class Spectrum:
    """A one-sided power spectrum, as `spectrum` returns it.

    Attributes:
        frequency: The frequencies (Hz), evenly spaced from 0 upwards, shape (frequencies,).
        power: The power density in the trace's unit squared per Hz, shape (..., frequencies).
    """

    frequency: jax.Array
    power: jax.Array


@one_program("rate")
def spectrum(rate: ArrayLike, dt: float, *, skip: float = TRANSIENT, segment: float = _SEGMENT) -> Spectrum:
    """Estimate the power spectrum by Welch's method, from half-overlapping segments under a Hann window.

    Args:
        rate: The trace, shape (..., samples), in any unit.
        dt: The time between samples (ms).
        skip: How much of the start (ms) is left out.
        segment: The length of a segment (ms). Longer segments resolve frequency better but are noisier. A
            trace that is shorter than this is one segment.

    Returns:
        The frequencies (Hz), and the power density with shape (..., frequencies).
    """
    segments = _segments(stretch(as_trace(rate, dt), dt, skip), dt, segment)
    length = segments.shape[-1]
    return Spectrum(
        frequency=as_float(np.fft.rfftfreq(_PADDING * length, dt / 1000)), power=_welch(segments, dt)
    )


@one_program("rate")
def network_frequency(
    rate: ArrayLike,
    dt: float,
    *,
    skip: float = TRANSIENT,
    segment: float = _SEGMENT,
    band: tuple[float, float] = _BAND,
) -> jax.Array:
    """Measure the fundamental frequency of a steady oscillation.

    The highest peak of the `spectrum` may be a harmonic. So if there is a peak at a whole fraction of its
    frequency with at least a fifth of its power, that peak is taken. Interpolation locates the peak much more
    finely than the spectrum's resolution.

    Args:
        rate: The population rate, shape (..., samples), in any unit.
        dt: The time between samples (ms).
        skip: How much of the start (ms) is left out.
        segment: The length (ms) of the spectrum's segments.
        band: The lowest and highest frequency (Hz) to consider.

    Returns:
        The frequency (Hz), shape (...). It is NaN if no peak stands significantly above the noise.

    Example:
        >>> import numpy as np
        >>> from jaxripple import analysis
        >>> time = np.arange(3000) * 0.1  # ms
        >>> rate = 50 + 30 * np.sin(2e-3 * np.pi * 187 * time)
        >>> print(f"{analysis.network_frequency(rate, dt=0.1):.0f} Hz")
        187 Hz
    """
    segments = _segments(stretch(as_trace(rate, dt), dt, skip), dt, segment)

    def find(segments: jax.Array) -> jax.Array:
        return _fundamental(
            _welch(segments, dt), len(segments), jnp.mean(segments**2), segments.shape[1], dt, band
        )[0]

    return jnp.vectorize(find, signature="(m,n)->()")(segments)


def spectral_peak(rate: jax.Array, dt: float, samples: ArrayLike | None = None) -> jax.Array:
    """Give `network_frequency` of one trace, and the range within which the true peak of its spectrum lies.

    Args:
        rate: The population rate, shape (room,).
        dt: The time between samples (ms).
        samples: How many of them count, if not all. It may be traced, and must span `SHORTEST_PADDED` ms.

    Returns:
        The frequency and the two ends of the range (Hz), shape (3,). The range holds all frequencies nearby
            whose power is within chance of the peak's, so it is never narrower than the spectrum's
            resolution.
    """
    trace = stretch(rate, dt, TRANSIENT)
    if samples is None:
        segments = _segments(trace, dt, _SEGMENT)
        return _fundamental(
            _welch(segments, dt), len(segments), jnp.mean(segments**2), segments.shape[1], dt, _BAND
        )
    # These are the segments of `_segments`, taken one by one since their number is not known yet.
    length = round(_SEGMENT / dt)
    spare = jnp.asarray(samples, jnp.int32) - (len(rate) - len(trace)) - length
    count = (2 * spare + length - 1) // length + 1
    whole, rest = jnp.divmod(spare, gaps := jnp.maximum(count - 1, 1))

    def add(index: jax.Array, sums: tuple[jax.Array, jax.Array]) -> tuple[jax.Array, jax.Array]:
        start = index * whole
        start += jnp.round(start % 2 + as_float(index * rest) / as_float(gaps)).astype(jnp.int32) - start % 2
        segment = jax.lax.dynamic_slice_in_dim(trace, start, length)
        return sums[0] + _welch(segment[None], dt), sums[1] + jnp.mean(segment**2)

    nothing = jnp.zeros(_PADDING * length // 2 + 1, trace.dtype), jnp.zeros((), trace.dtype)
    power, mean_square = (
        total / as_float(count) for total in jax.lax.fori_loop(jnp.int32(0), count, add, nothing)
    )
    return _fundamental(power, count, mean_square, length, dt, _BAND)


def _segments(trace: jax.Array, dt: float, segment: float) -> jax.Array:
    """Cut a trace into segments that overlap by at least half, shape (..., segments, samples)."""
    samples = trace.shape[-1]
    length = min(samples, max(3, round(require_positive("segment", segment, "ms") / dt)))
    starts = np.linspace(0, samples - length, math.ceil(2 * (samples - length) / length) + 1)
    return trace[
        ..., jnp.asarray(starts.round(), jnp.int32)[:, None] + jnp.arange(length, dtype=jnp.int32)[None]
    ]


def _welch(segments: jax.Array, dt: float) -> jax.Array:
    length = segments.shape[-1]
    window = np.hanning(length + 1)[:-1]
    centred = segments - segments.mean(-1, keepdims=True)
    transform = jnp.fft.rfft(centred * jnp.broadcast_to(as_float(window), centred.shape), _PADDING * length)
    return (transform.real**2 + transform.imag**2).mean(-2) * float(2e-3 * dt / (window @ window))


def _fundamental(
    power: jax.Array,
    count: ArrayLike,
    mean_square: jax.Array,
    length: int,
    dt: float,
    band: tuple[float, float],
) -> jax.Array:
    """Find what `spectral_peak` returns, in the mean `power` of `count` segments of `length` samples."""
    spacing = 1000 / (_PADDING * length * dt)
    power = power[: math.ceil(2 * band[1] / spacing) + 16 * _PADDING]
    index = as_float(jnp.arange(len(power)))
    lowest, highest = max(1, math.ceil(band[0] / spacing)), min(len(power) - 2, int(band[1] / spacing))
    if lowest > highest:
        raise InputError(f"band = {band} Hz holds no frequency that dt = {dt:g} ms resolves; widen it")
    is_peak = (
        (power > jnp.roll(power, 1)) & (power >= jnp.roll(power, -1)) & (index >= lowest) & (index <= highest)
    )
    heights = jnp.where(is_peak, power, 0.0)

    def is_significant(peak: jax.Array) -> jax.Array:
        centre = as_float(peak)
        around = (index >= centre / 2 - 8 * _PADDING) & (index <= 2 * centre + 8 * _PADDING)
        # The harmonics of a slow pulse train fill so much of the spectrum that the median lies on them.
        floor = jnp.nanquantile(nan_unless(around, power), 0.25)
        return heights[peak] > _PROMINENCE * _chance_ratio(count) * floor

    def peak_near(centre: jax.Array) -> tuple[jax.Array, jax.Array]:
        nearby = jnp.where(jnp.abs(index - centre) <= _PADDING + 0.02 * centre, heights, 0.0)
        return jnp.argmax(nearby), nearby.max()

    top = jnp.argmax(heights)
    candidates, strength = jax.vmap(peak_near)(as_float(top) / as_float(jnp.arange(1, _HARMONICS + 1)))
    accepted = (strength >= _FUNDAMENTAL_SHARE * heights[top]) & jax.vmap(is_significant)(candidates)
    peak = jnp.min(jnp.where(accepted, candidates, top))

    # Near its top, the transform of a Hann window is close to a Gaussian.
    logs = jnp.log(jax.lax.dynamic_slice(power, (peak - 1,), (3,)) + jnp.finfo(power.dtype).tiny ** 0.5)
    above_rounding = power[peak] * _PADDING * spacing > _SMALLEST_MODULATION**2 * mean_square
    centre = as_float(peak) + vertex_offset(*logs)
    # The logarithms of two powers differ by chance with an SD of about sqrt(2 / count).
    rivals = (jnp.abs(index - centre) <= _RIVALS * centre) & (
        power >= power[peak] * jnp.exp(-2 * jnp.sqrt(2 / as_float(count)))
    )
    ends = (
        jnp.min(index, where=rivals, initial=jnp.inf) - 0.5,
        jnp.max(index, where=rivals, initial=0.0) + 0.5,
    )
    return nan_unless(accepted.any() & above_rounding, jnp.stack([centre, *ends]) * spacing)


def _chance_ratio(segments: ArrayLike) -> jax.Array:
    """Return how far above its lower quartile a mean of periodograms can rise by chance.

    The distribution is approximated as by Wilson and Hilferty (1931).
    """
    variance = 1 / (9 * as_float(segments))  # of the cube root of the mean, which is nearly normal
    high, quartile = (
        1 - variance + NormalDist().inv_cdf(p) * jnp.sqrt(variance) for p in (1 - _FALSE_ALARM, 0.25)
    )
    return (high / quartile) ** 3
