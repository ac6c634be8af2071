"""The continuous estimate of instantaneous frequency (Schieferstein 2023, section 4.5.1.6)."""

import jax
import jax.numpy as jnp
from jax.scipy.signal import fftconvolve
from jax.typing import ArrayLike

from jaxripple._errors import InputError, require_positive
from jaxripple._numerics import as_float, nan_unless, vertex_offset
from jaxripple._pytree import static, struct
from jaxripple.analysis._program import one_program
from jaxripple.analysis.peaks import MIN_FREQUENCY, THRESHOLD_SD
from jaxripple.analysis.traces import as_trace, gaussian_window, stretch
from jaxripple.drives.timing import BASELINE


@struct
class Spectrogram:
    """The power of a trace over time and frequency, as `spectrogram` returns it.

    Attributes:
        frequency: The frequencies (Hz), evenly spaced from 0 upwards, shape (frequencies,).
        power: The power in the trace's unit squared, shape (..., frequencies, samples).
        dt: The time between samples (ms).
    """

    frequency: jax.Array
    power: jax.Array
    dt: float = static()


@one_program("rate")
def spectrogram(
    rate: ArrayLike, dt: float, *, width: float = 5.0, max_frequency: float = 350.0, spacing: float = 2.0
) -> Spectrogram:
    """Compute the power of a trace over time and frequency with Gabor wavelets.

    A sinusoid of amplitude A has the power A^2 / 4 at its own frequency.

    Args:
        rate: The trace, shape (..., samples), in any unit.
        dt: The time between samples (ms).
        width: The standard deviation (ms) of the wavelets' Gaussian envelope. A wider wavelet resolves
            frequency better and time worse.
        max_frequency: The highest frequency (Hz).
        spacing: The distance between neighbouring frequencies (Hz).

    Returns:
        The frequencies (Hz), and the power with shape (..., frequencies, samples).
    """
    rate = as_trace(rate, dt)
    if require_positive("max_frequency", max_frequency, "Hz") > 500 / dt:
        raise InputError(
            f"max_frequency = {max_frequency:g} Hz is above the {500 / dt:g} Hz "
            f"that dt = {dt:g} ms resolves; lower it"
        )
    frequency = spacing * as_float(
        jnp.arange(int(max_frequency / require_positive("spacing", spacing, "Hz")) + 1)
    )
    lags, envelope = gaussian_window(require_positive("width", width, "ms"), dt)

    def transform(trace: jax.Array) -> jax.Array:
        padded = jnp.pad(trace, len(lags) // 2, mode="reflect")

        def power_at(hz: jax.Array) -> jax.Array:
            phase = 2e-3 * jnp.pi * hz * lags
            real, imaginary = (
                fftconvolve(padded, envelope * wave(phase), "valid") for wave in (jnp.cos, jnp.sin)
            )
            return real**2 + imaginary**2

        return jax.vmap(power_at)(frequency)

    return Spectrogram(
        frequency=frequency, power=jnp.vectorize(transform, signature="(n)->(f,n)")(rate), dt=dt
    )


@one_program("spectrogram")
def ridge(
    spectrogram: Spectrogram,
    *,
    baseline: tuple[float, float] = BASELINE,
    threshold_sd: float = THRESHOLD_SD,
    min_frequency: float = MIN_FREQUENCY,
) -> jax.Array:
    """Follow the frequency of the highest spectral peak through time.

    Only a local maximum counts as a peak, so the flank of the sharp wave's own slow power is not mistaken for
    one.

    Args:
        spectrogram: The result of `spectrogram`.
        baseline: The start and end (ms) of a quiet stretch. Its power at 0 Hz sets the threshold.
        threshold_sd: A peak must exceed the mean of that power by this many of its standard deviations.
        min_frequency: Only peaks above this frequency (Hz) count.

    Returns:
        The frequency (Hz) at each sample, shape (..., samples). It is NaN where no peak reaches the
            threshold.
    """
    frequency = spectrogram.frequency

    def trace_ridge(power: jax.Array) -> jax.Array:
        quiet = stretch(power[0], spectrogram.dt, *baseline)
        below, centre, above = power[:-2], power[1:-1], power[2:]
        is_peak = (centre > below) & (centre >= above) & (frequency[1:-1, None] > min_frequency)
        heights = jnp.where(is_peak, centre, 0.0)
        best = jnp.argmax(heights, axis=0)
        around = (jnp.take_along_axis(rows, best[None], axis=0)[0] for rows in (below, centre, above))
        refined = frequency[best + 1] + vertex_offset(*around) * (frequency[1] - frequency[0])
        return nan_unless(heights.max(0) > quiet.mean() + threshold_sd * quiet.std(), refined)

    return jnp.vectorize(trace_ridge, signature="(f,n)->(n)")(spectrogram.power)
