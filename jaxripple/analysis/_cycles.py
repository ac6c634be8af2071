"""Cycle-wise frequency from the peaks of the smoothed rate (Schieferstein 2023, section 4.5.1.6)."""

import functools

import jax
import jax.numpy as jnp
from jax.typing import ArrayLike

from jaxripple._errors import require_positive
from jaxripple._numerics import as_float
from jaxripple._pytree import struct
from jaxripple.analysis._program import one_program
from jaxripple.analysis.peaks import (
    MIN_DISTANCE,
    MIN_FREQUENCY,
    SMOOTHING,
    THRESHOLD_SD,
    between_peaks,
    find_peaks,
)
from jaxripple.analysis.traces import BASELINE, as_trace, gaussian_window, stretch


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
