"""The frequency and phase of a single event that is too brief for a test of significance."""

import jax
import jax.numpy as jnp
import numpy as np
from jax.typing import ArrayLike

from jaxripple._errors import InputError, require_positive, without_unit
from jaxripple._numerics import as_float, nan_unless, vertex_offset
from jaxripple.analysis._cycles import smooth
from jaxripple.analysis.spectra import spectrum
from jaxripple.analysis.traces import as_trace

_SMOOTHING, _SEGMENT = 0.5, 20.0  # ms
_BAND = 100.0, 400.0  # Hz; below lies the sharp wave's own power, and above only what the smoothing left
_BANDWIDTH = 30.0  # Hz


def burst_frequency(rate: ArrayLike, dt: float) -> jax.Array:
    """Measure the frequency of one short event from its Welch spectrum, as Braun and Memmesheimer (2022) do.

    Args:
        rate: The population rate during the event, shape (..., samples), in any unit.
        dt: The time between samples (ms).

    Returns:
        The frequency (Hz) of the highest peak between 100 and 400 Hz, shape (...), or NaN if there is no
            peak. The peak is not tested for significance.
    """
    density = spectrum(smooth(rate, dt, sd=_SMOOTHING), dt, skip=0.0, segment=_SEGMENT)
    inside = (density.frequency[1:-1] >= _BAND[0]) & (density.frequency[1:-1] <= _BAND[1])

    def highest_peak(power: jax.Array) -> jax.Array:
        below, centre, above = power[:-2], power[1:-1], power[2:]
        heights = jnp.where((centre > below) & (centre >= above) & inside, centre, 0.0)
        peak = jnp.argmax(heights)
        offset = vertex_offset(below[peak], centre[peak], above[peak])
        return nan_unless(heights[peak] > 0, (peak + 1 + offset) * density.frequency[1])

    return jnp.vectorize(highest_peak, signature="(f)->()")(density.power)


def lag(leader: ArrayLike, follower: ArrayLike, dt: float, frequency: ArrayLike) -> jax.Array:
    """Measure how much later one rhythm peaks than another, from the phase of their cross-spectrum.

    Args:
        leader: A population rate, shape (..., samples), in any unit.
        follower: Another rate of the same shape.
        dt: The time between samples (ms).
        frequency: The frequency of the rhythm (Hz), as one number or with shape (...).

    Returns:
        The lag of `follower` (ms), shape (...). It lies within half a period of 0, and is negative if
            `follower` peaks first.
    """
    dt, frequency = require_positive("dt", dt, "ms"), without_unit("frequency", frequency, "Hz")
    leader, follower = as_trace(leader, dt), as_trace(follower, dt)
    if leader.shape != follower.shape:
        raise InputError(
            f"leader has shape {leader.shape} and follower {follower.shape}; give them one shape"
        )

    def of_pair(leader: jax.Array, follower: jax.Array, frequency: jax.Array) -> jax.Array:
        near = jnp.abs(as_float(np.fft.rfftfreq(len(leader), dt / 1000)) - frequency) <= _BANDWIDTH
        cross = jnp.where(near, jnp.fft.rfft(leader) * jnp.conj(jnp.fft.rfft(follower)), 0).sum()
        return nan_unless(jnp.abs(cross) > 0, jnp.angle(cross) / (2e-3 * jnp.pi * frequency))

    return jnp.vectorize(of_pair, signature="(n),(n),()->()")(leader, follower, as_float(frequency))
