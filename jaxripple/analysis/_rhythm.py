"""Frequency and phase of a single short event, too brief for a test of significance."""

import jax
import jax.numpy as jnp
import numpy as np

from jaxripple._numerics import as_float, nan_unless, vertex_offset
from jaxripple.analysis._cycles import smooth
from jaxripple.analysis._spectrum import spectrum

_SMOOTHING, _SEGMENT = 0.5, 20.0  # ms
_BAND = 100.0, 400.0  # Hz; below lies the sharp wave's own power, and above only what the smoothing left
_BANDWIDTH = 30.0  # Hz


def burst_frequency(rate: jax.Array, dt: float) -> jax.Array:
    """The frequency of one short event, as Braun and Memmesheimer (2022) take it from a Welch spectrum.

    Args:
        rate: One population rate, shape (samples,).
        dt: Its sampling step (ms).

    Returns:
        The highest peak between 100 and 400 Hz, or NaN without one. It is not tested for significance.
    """
    density = spectrum(smooth(rate, dt, sd=_SMOOTHING), dt, skip=0.0, segment=_SEGMENT)
    below, centre, above = density.power[:-2], density.power[1:-1], density.power[2:]
    inside = (density.frequency[1:-1] >= _BAND[0]) & (density.frequency[1:-1] <= _BAND[1])
    heights = jnp.where((centre > below) & (centre >= above) & inside, centre, 0.0)
    peak = jnp.argmax(heights)
    offset = vertex_offset(below[peak], centre[peak], above[peak])
    return nan_unless(heights[peak] > 0, (peak + 1 + offset) * density.frequency[1])


def lag(leader: jax.Array, follower: jax.Array, dt: float, frequency: jax.Array) -> jax.Array:
    """How much later one rhythm peaks than another, from the phase of their cross-spectrum.

    Args:
        leader: A population rate, shape (samples,).
        follower: Another one of the same shape.
        dt: Their sampling step (ms).
        frequency: Of the rhythm (Hz).

    Returns:
        The lag of `follower` in ms, within half a period.
    """
    near = jnp.abs(as_float(np.fft.rfftfreq(len(leader), dt / 1000)) - frequency) <= _BANDWIDTH
    cross = jnp.where(near, jnp.fft.rfft(leader) * jnp.conj(jnp.fft.rfft(follower)), 0).sum()
    return nan_unless(jnp.abs(cross) > 0, jnp.angle(cross) / (2e-3 * jnp.pi * frequency))
