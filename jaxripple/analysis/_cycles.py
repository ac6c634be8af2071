"""Cycle-wise frequency from the peaks of the smoothed rate (Schieferstein 2023, section 4.5.1.6)."""

import functools

import jax
import jax.numpy as jnp
import numpy as np
from jax.typing import ArrayLike

from jaxripple._errors import InputError, require_positive
from jaxripple._labels import labelled
from jaxripple._numerics import array_module, as_float, is_traced, nan_unless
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
from jaxripple.analysis.traces import (
    as_trace,
    gaussian_window,
    inside,
    reaches_beyond,
    window_within,
)
from jaxripple.drives.timing import BASELINE, EARLIEST_START, ONSET, Window, baseline_before, require_apart


@struct
class Cycles:
    """The cycles of an oscillation in order of time. Each cycle lies between two neighbouring peaks.

    All arrays have the shape (..., cycles). The last axis is padded to a fixed length.

    Attributes:
        time: The midpoint between the two peaks (ms).
        frequency: The inverse of the time between them (Hz).
        weight: 1 for a cycle that counts, and 0 for padding and for a rejected cycle. So `time[weight > 0]`
            selects the real ones. Theories fade cycles in and out with weights between 0 and 1.
    """

    time: jax.Array = labelled("ms", "cycle")
    frequency: jax.Array = labelled("Hz", "cycle")
    weight: jax.Array = labelled("", "cycle")


@one_program("rate")
def smooth(rate: ArrayLike, dt: float, *, sd: float = SMOOTHING) -> jax.Array:
    """Smooth a trace with a Gaussian kernel.

    Beyond its ends, the trace is taken to stay at its first and last value.

    Args:
        rate: The trace, shape (..., samples), in any unit.
        dt: The time between samples (ms).
        sd: The standard deviation of the kernel (ms).

    Returns:
        The smoothed trace, in the shape and unit of `rate`.
    """
    _, weights = gaussian_window(require_positive("sd", sd, "ms"), dt)

    def convolve(trace: jax.Array) -> jax.Array:
        padded = jnp.pad(trace, len(weights) // 2, mode="edge")
        return jnp.convolve(padded, weights, mode="valid", precision="highest")

    return jnp.vectorize(convolve, signature="(n)->(n)")(as_trace(rate, dt))


def cycles(
    rate: ArrayLike,
    dt: float,
    *,
    window: Window = (-jnp.inf, jnp.inf),
    baseline: Window = BASELINE,
    smoothing: float = SMOOTHING,
    threshold_sd: float = THRESHOLD_SD,
    min_distance: float = MIN_DISTANCE,
    min_frequency: float = MIN_FREQUENCY,
) -> Cycles:
    """Find the peaks of a population rate, and give each pair of neighbouring peaks a frequency.

    Args:
        rate: The population rate (Hz), shape (..., samples).
        dt: The time between samples (ms).
        window: The start and end of the stimulus (ms). Cycles outside it do not count. It must end within the
            trace. It may be traced, and if it then ends too late, the frequencies are NaN.
        baseline: The start and end (ms) of a quiet stretch, whose mean and standard deviation (SD) set the
            threshold for peaks. It must not overlap the window. If the window starts before the default
            baseline ends, the default moves in front of it.
        smoothing: The SD (ms) of the Gaussian kernel that smooths the rate first.
        threshold_sd: A peak must exceed the baseline's mean by this many of the baseline's SD.
        min_distance: Of two peaks that are closer than this (ms), the lower one is dropped.
        min_frequency: Cycles that are slower than this (Hz) do not count.

    Returns:
        The time (ms), frequency (Hz) and weight of every cycle, each of shape (..., cycles).

    Example:
        >>> import numpy as np
        >>> from jaxripple import analysis
        >>> time = (np.arange(3000) + 0.5) * 0.1  # ms
        >>> since = time - 200  # a rhythm starts at 200 Hz, and slows by 1 Hz per ms
        >>> rate = (since > 0) * (1 - np.cos(2e-3 * np.pi * (200 * since - since**2 / 2)))
        >>> found = analysis.cycles(rate, 0.1, window=(200, 260))
        >>> print(f"{analysis.ifa_slope(found):.1f} Hz/ms")
        -1.0 Hz/ms
    """
    dt, is_default_baseline = require_positive("dt", dt, "ms"), baseline is BASELINE
    samples = jax.eval_shape(lambda: as_trace(rate, dt)).shape[-1]
    window = window_within("window", window, samples, dt)
    if is_default_baseline and (is_traced(window[0]) or np.all(window[0] >= EARLIEST_START)):
        start = window[0]
        baseline = baseline_before(array_module(start).where(start >= EARLIEST_START, start, ONSET))
    baseline = window_within("baseline", baseline, samples, dt)
    if not is_traced(baseline) and np.any((baseline[0] < 0) | (baseline[1] - baseline[0] < 2.5 * dt)):
        raise InputError(
            f"baseline = {baseline[0]} to {baseline[1]} ms holds too little of the trace; move it"
        )
    if is_traced(window[0]) or np.all(window[0] >= EARLIEST_START):
        require_apart(baseline, window)
    elif not is_traced(rate, baseline):
        _require_quiet(np.asarray(smooth(rate, dt, sd=smoothing)), dt, baseline)
    return _cycles(rate, dt, window, baseline, smoothing, threshold_sd, min_distance, min_frequency)


@one_program("rate", "window", "baseline")
def _cycles(
    rate: ArrayLike,
    dt: float,
    window: Window,
    baseline: Window,
    smoothing: float,
    threshold_sd: float,
    min_distance: float,
    min_frequency: float,
) -> Cycles:
    smoothed = smooth(rate, dt, sd=smoothing)
    samples = smoothed.shape[-1]

    def threshold_of(trace: jax.Array, first: jax.Array, last: jax.Array) -> jax.Array:
        quiet = inside(samples, dt, (first, last))
        return trace.mean(where=quiet) + threshold_sd * trace.std(where=quiet)

    threshold = jnp.vectorize(threshold_of, signature="(n),(),()->()")(smoothed, *map(as_float, baseline))
    find = functools.partial(
        find_peaks, dt=dt, min_distance=require_positive("min_distance", min_distance, "ms")
    )
    times, _, found = jnp.vectorize(find, signature="(n),()->(m),(m),(m)")(smoothed, threshold)
    time, frequency = between_peaks(times, found)
    start, stop = (jnp.broadcast_to(as_float(edge), threshold.shape)[..., None] for edge in window)
    counts = found[..., 1:] & (frequency >= min_frequency) & (time >= start) & (time <= stop)
    frequency = nan_unless(~reaches_beyond((start, stop), samples, dt), frequency)
    return Cycles(time=time, frequency=frequency, weight=as_float(counts))


def _require_quiet(smoothed: np.ndarray, dt: float, baseline: Window) -> None:
    """Raise if the baseline holds an event. This is checked where no window says when the event is."""
    first, last = (
        round(float(np.min(baseline[0])) / dt),
        round(min(np.max(baseline[1]) / dt, smoothed.shape[-1])),
    )
    mean = smoothed.reshape(-1, smoothed.shape[-1]).mean(0)
    quiet, ending = mean[first:last], mean[last:][-(last - first) // 2 :]
    if len(ending) > 2 and np.ptp(quiet) > np.ptp(mean) / 2 and quiet.std() > 10 * ending.std() > 0:
        raise InputError(
            f"the baseline ({first * dt:g} to {last * dt:g} ms) holds an event; "
            "give the event's window, or another baseline"
        )
