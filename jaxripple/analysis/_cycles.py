"""Cycle-wise frequency from the peaks of the smoothed rate (Schieferstein 2023, section 4.5.1.6)."""

import functools

import jax
import jax.numpy as jnp
from jax.typing import ArrayLike

from jaxripple._errors import require_positive
from jaxripple._numerics import as_float, vertex_offset
from jaxripple._pytree import struct
from jaxripple.analysis._program import one_program
from jaxripple.analysis._trace import BASELINE, as_trace, gaussian_window, stretch

SMOOTHING = 0.3  # ms
MIN_DISTANCE = 2.5  # ms
MIN_FREQUENCY = 70.0  # Hz
THRESHOLD_SD = 4.0


@struct
class Cycles:
    """Cycles in order of time, padded to a fixed number along the last axis.

    Attributes:
        time: Midpoint between two neighbouring peaks (ms).
        frequency: The inverse of their distance (Hz).
        weight: 1 for a cycle that counts and 0 for padding and rejected ones, so `time[weight > 0]`
            selects. Theories fade cycles in and out with weights in between.
    """

    time: jax.Array
    frequency: jax.Array
    weight: jax.Array


@one_program("rate")
def smooth(rate: ArrayLike, dt: float, *, sd: float = SMOOTHING) -> jax.Array:
    """Convolve with a Gaussian of `sd` ms, continuing the first and last sample outwards."""
    _, weights = gaussian_window(require_positive("sd", sd, "ms"), dt)

    def convolve(trace: jax.Array) -> jax.Array:
        padded = jnp.pad(trace, len(weights) // 2, mode="edge")
        return jnp.convolve(padded, weights, mode="valid", precision="highest")

    return jnp.vectorize(convolve, signature="(n)->(n)")(as_trace(rate, dt))


@one_program("rate", "window")
def cycles(
    rate: ArrayLike,
    dt: float,
    *,
    window: tuple[ArrayLike, ArrayLike] = (-jnp.inf, jnp.inf),
    baseline: tuple[float, float] = BASELINE,
    smoothing: float = SMOOTHING,
    threshold_sd: float = THRESHOLD_SD,
    min_distance: float = MIN_DISTANCE,
    min_frequency: float = MIN_FREQUENCY,
) -> Cycles:
    """One frequency for each pair of neighbouring peaks.

    Args:
        rate: Population rate.
        dt: Its sampling step (ms).
        window: Start and end of the stimulus (ms), which may be traced; cycles outside do not count.
        baseline: The stretch (ms) whose mean and SD set the threshold.
        smoothing: SD of the Gaussian (ms).
        threshold_sd: Peaks must exceed the baseline's mean by this many SD.
        min_distance: Of two peaks closer than this (ms), the lower is dropped.
        min_frequency: Slower cycles (Hz) do not count.
    """
    smoothed = smooth(rate, dt, sd=smoothing)
    quiet = stretch(smoothed, dt, *baseline)
    threshold = quiet.mean(-1) + threshold_sd * quiet.std(-1)
    find = functools.partial(
        find_peaks, dt=dt, min_distance=require_positive("min_distance", min_distance, "ms")
    )
    times, _, found = jnp.vectorize(find, signature="(n),()->(m),(m),(m)")(smoothed, threshold)
    time, frequency = between_peaks(times, found)
    start, stop = (jnp.broadcast_to(as_float(edge), threshold.shape)[..., None] for edge in window)
    counts = found[..., 1:] & (frequency >= min_frequency) & (time >= start) & (time <= stop)
    return Cycles(time=time, frequency=frequency, weight=as_float(counts))


def between_peaks(times: jax.Array, found: jax.Array) -> tuple[jax.Array, jax.Array]:
    """Midpoint (ms) and frequency (Hz) of neighbouring peaks, and 0 for padding."""
    paired = found[..., 1:]
    period = jnp.where(paired, jnp.diff(times), 1.0)
    return jnp.where(paired, times[..., 1:] - period / 2, 0.0), jnp.where(paired, 1000 / period, 0.0)


def find_peaks(
    trace: jax.Array, threshold: ArrayLike, dt: float, min_distance: float, wider: ArrayLike = 0.0
) -> tuple[jax.Array, jax.Array, jax.Array]:
    """Times and heights of one trace's peaks in order of time, and which entries are not padding.

    The static `min_distance` sizes the result, and a traced distance can be `wider`. The choice of
    peaks has no gradient; their times and heights do.
    """
    left, centre, right = trace[:-2], trace[1:-1], trace[2:]
    offset = vertex_offset(left, centre, right)
    times = (as_float(jnp.arange(len(centre))) + 1.5 + offset) * dt
    heights = centre + 0.25 * (right - left) * offset
    is_peak = (centre > left) & (centre >= right) & (centre > threshold)
    fixed_times, fixed_heights, distance = jax.lax.stop_gradient(
        (times, heights, jnp.maximum(min_distance, wider))
    )

    def take_highest(state: tuple[jax.Array, jax.Array]) -> tuple[jax.Array, jax.Array]:
        remaining, kept = state
        best = jnp.argmax(jnp.where(remaining, fixed_heights, -jnp.inf))
        return remaining & (jnp.abs(fixed_times - fixed_times[best]) >= distance), kept.at[best].set(True)

    _, kept = jax.lax.while_loop(
        lambda state: state[0].any(), take_highest, (is_peak, jnp.zeros_like(is_peak))
    )
    capacity = min(len(trace), int(len(trace) * dt / min_distance)) + 2
    (chosen,) = jnp.nonzero(kept, size=capacity)
    return times[chosen], heights[chosen], jnp.arange(capacity) < kept.sum()
