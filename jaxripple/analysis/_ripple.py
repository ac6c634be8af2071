"""A ripple's frequency, slope and duration, weighted by its power and pooled over events."""

import dataclasses
import functools
import math
from collections.abc import Callable

import jax
import jax.numpy as jnp
import numpy as np
from jax.typing import ArrayLike

from jaxripple._errors import InputError, require_positive, without_unit
from jaxripple._labels import Coordinates, Labelled, labelled
from jaxripple._numerics import (
    PyTree,
    array_module,
    as_float,
    at_least,
    is_traced,
    nan_unless,
    ratio,
    seed_key,
    smoothstep,
)
from jaxripple._pytree import struct
from jaxripple.analysis._chirp import (
    COURSE_TIME,
    HALF_HEIGHT,
    EventFit,
    Sampling,
    Sighting,
    fit_chirp,
    is_harmonic,
    sight,
)
from jaxripple.analysis.bootstrap import bootstrap
from jaxripple.analysis.spread import spread_of
from jaxripple.engine.batch import quick_compilation
from jaxripple.engine.device import wants_accelerator_solver

BAND = (80.0, 350.0)
"""The frequencies (Hz) that a ripple may have, unless the caller gives others."""

_SAMPLES_PER_CYCLE = 3.5  # after binning, at the top of the band
_EVENTS_PER_BATCH = 16, 1024  # for a CPU's cache, and for a GPU, which pays for each batch's launches
_COUNTING_SCORES = (12.0, 40.0)  # the score from which an event counts, among faint and among clear events
_FEWEST_CYCLES = 1.1  # within the duration; a click has fewer
_SCORE_RANGE = (5.0, 1000.0)  # the range of an event's score in the pooled score
_NEEDED_SCORES = (17.0, 80.0)  # the pooled score that shows a rhythm in very many events, and in one
_HALF_WEIGHT_SD = 8.0  # the envelope SD (ms) at which a slope has half the weight of a long event's


@struct
class Ripple(Labelled):
    """The ripples of a set of events, as `ripple` measures them.

    An attribute is a single number unless a shape is given. If `found` is false, everything that describes
    the ripple is NaN. The events' own values are NaN for padding and for an event without a ripple.

    Attributes:
        ripple_frequency_hz: The mean of the events' frequencies (Hz).
        ripple_slope_hz_per_ms: The mean of their slopes (Hz/ms), in which short events count less. It is
            negative if the frequency falls during an event.
        ripple_duration_ms: The mean of their durations (ms). It is NaN if most events outlast the window or
            the trace.
        ripple_frequency_ci95: The 95% bootstrap interval of the frequency (Hz), shape (2,). It is NaN for a
            single event.
        ripple_slope_ci95: The same for the slope (Hz/ms).
        ripple_duration_ci95: The same for the duration (ms).
        found: Whether there is a rhythm that stands above the noise and lies within the band.
        score: The ripple's power over that of the noise, times its number of cycles, as a geometric mean over
            the events. Noise alone scores about 10.
        score_needed: The score that `found` requires. It falls from 80 for one event to 17 for very many.
        events: How many events hold a ripple and were pooled.
        event_frequency_hz: Each event's frequency at its centre (Hz), shape (events,).
        event_slope_hz_per_ms: How fast each event's frequency changes (Hz/ms), shape (events,).
        event_duration_ms: The full width at half height of each event's envelope (ms), shape (events,).
        event_time_ms: Each event's centre, counted from the start of its row (ms), shape (events,).
        event_weight: How much each event counts, from 0 to 1, shape (events,). It is 1 for all but the
            faintest ripples.
        course_time_ms: Times from the events' centres, from -100 to 100 ms in steps of 1, shape (201,).
        course_frequency_hz: The events' mean frequency (Hz) at those times, shape (201,). It is NaN where
            there is too little power.
    """

    ripple_frequency_hz: jax.Array = labelled("Hz")
    ripple_slope_hz_per_ms: jax.Array = labelled("Hz/ms")
    ripple_duration_ms: jax.Array = labelled("ms")
    ripple_frequency_ci95: jax.Array = labelled("Hz", "bound")
    ripple_slope_ci95: jax.Array = labelled("Hz/ms", "bound")
    ripple_duration_ci95: jax.Array = labelled("ms", "bound")
    found: jax.Array = labelled("")
    score: jax.Array = labelled("")
    score_needed: jax.Array = labelled("")
    events: jax.Array = labelled("")
    event_frequency_hz: jax.Array = labelled("Hz", "event")
    event_slope_hz_per_ms: jax.Array = labelled("Hz/ms", "event")
    event_duration_ms: jax.Array = labelled("ms", "event")
    event_time_ms: jax.Array = labelled("ms", "event")
    event_weight: jax.Array = labelled("", "event")
    course_time_ms: jax.Array
    course_frequency_hz: jax.Array = labelled("Hz", "course_time")

    @property
    def spread(self) -> dict[str, jax.Array]:
        """How the events differ from each other, by the keys that results have for it.

        These are the SD of the events' frequencies (Hz), slopes (Hz/ms) and durations (ms), and the share of
        the events that slow down. The noise of each event's measurement is a part of them.
        """
        return spread_of(self.event_frequency_hz, self.event_slope_hz_per_ms, self.event_duration_ms)

    def _coordinates(self) -> Coordinates:
        return {"course_time": (COURSE_TIME, "ms")}


def ripple(
    signal: ArrayLike,
    dt: float,
    *,
    window: tuple[ArrayLike, ArrayLike] = (-math.inf, math.inf),
    band: tuple[float, float] = BAND,
    key: jax.Array | None = None,
    mask: ArrayLike | None = None,
) -> Ripple:
    """Measure the frequency, slope and duration of ripples, as an electrode sees them.

    For a linear chirp under a Gaussian envelope they are the frequency at its centre, its chirp rate and its
    full width at half height. The function works under `jit`, `vmap` and `grad`; the intervals have no
    derivative. docs/ripple-measure.md gives the method and its accuracy.

    Args:
        signal: One event per row, shape (events, samples) or (samples,), in any unit and with any offset.
            It may hold the sharp wave or be band-passed. Sample `i` stands for `(i + 0.5) dt`. NaN marks a
            missing sample, and a row of NaN is no event. Pass a population rate through `field_proxy` first.
        dt: The time between samples (ms).
        window: The start and end (ms) of the stretch that holds the event. Each is a number or has shape
            (events,), and may be traced. What lies outside only serves to measure the noise.
        band: The lowest and highest frequency (Hz) that count as a ripple.
        key: Decides the draws of the bootstrap. Default: always the same draws.
        mask: Which rows are events, booleans of shape (events,). Default: all.

    Returns:
        The pooled frequency (Hz), slope (Hz/ms) and duration (ms) with their intervals, the same values
            for each event, and the course of the frequency over time.

    Example:
        >>> import numpy as np
        >>> from jaxripple import analysis
        >>> time = (np.arange(400) + 0.5) * 0.5 - 100  # ms from the event's centre
        >>> chirp = np.cos(2e-3 * np.pi * (180 * time - time**2 / 2))  # 180 Hz, falling by 1 Hz per ms
        >>> found = analysis.ripple(np.exp(-0.5 * (time / 15) ** 2) * chirp, dt=0.5)
        >>> print(f"{found.ripple_frequency_hz:.0f} Hz, {found.ripple_slope_hz_per_ms:.1f} Hz/ms")
        180 Hz, -1.0 Hz/ms
    """
    dt = require_positive("dt", dt, "ms")
    band = _checked_band(band, dt)
    rows = _checked_rows(signal, dt, band)
    edges = _checked_window(without_unit("window", window, "ms"), rows.shape, dt)
    mask = np.ones(len(rows), bool) if mask is None else jnp.asarray(mask)
    if mask.shape != (len(rows),) or mask.dtype != bool:
        raise InputError(
            f"mask holds {mask.dtype} in shape {mask.shape}; give {len(rows)} booleans, one per event"
        )
    # Inside a caller's `jit` even a constant is traced, and XLA's settings are then the caller's.
    nested = is_traced((rows, edges, mask, key, jnp.negative(0)))
    return _program(nested)(rows, edges, mask, key, dt, band)


def _checked_band(band: tuple[float, float], dt: float) -> tuple[float, float]:
    if np.shape(band := without_unit("band", band, "Hz")) != (2,):
        raise InputError(f"band = {band!r} is not a pair; give the lowest and highest frequency in Hz")
    low, high = (require_positive("an edge of band", edge, "Hz") for edge in band)
    if low >= high:
        raise InputError(f"band = {low:g} to {high:g} Hz is empty; give the lower frequency first")
    if high * dt > 400 * (1 + 1e-6):
        raise InputError(
            f"dt = {dt:g} ms is too coarse for a band up to {high:g} Hz; "
            f"lower the top of the band to {400 / dt:g} Hz, or dt to {400 / high:.3g} ms"
        )
    return low, high


def _checked_rows(signal: ArrayLike, dt: float, band: tuple[float, float]) -> jax.Array | np.ndarray:
    try:
        rows = jnp.asarray(signal) if is_traced(signal) else np.asanyarray(signal)
    except ValueError:
        raise InputError("the rows of signal differ in length; fill the short ones with NaN") from None
    if rows.ndim not in (1, 2) or rows.size == 0 or np.dtype(rows.dtype).kind not in "fiub":
        raise InputError(
            f"signal holds {rows.dtype} in shape {rows.shape}; give real numbers in shape (samples,) or "
            "(events, samples), and use vmap for more axes"
        )
    rows = rows.reshape(1, -1) if rows.ndim == 1 or rows.shape[1] == 1 else rows
    if rows.shape[1] * dt < 2000 / band[0]:
        raise InputError(
            f"{rows.shape[1]} samples at dt = {dt:g} ms hold less than two cycles of {band[0]:g} Hz; "
            "give dt in ms and put time on the last axis, or give longer rows"
        )
    if isinstance(rows, np.ndarray):
        rows = np.ma.filled(rows.astype(float), np.nan)
        if np.isinf(rows).any():
            raise InputError("signal holds an infinite value; mark a missing sample with NaN")
        rows -= np.fmax.reduce(rows, axis=1, keepdims=True)  # a large offset would use up single precision
    return rows


def _checked_window(
    window: tuple[ArrayLike, ArrayLike], shape: tuple[int, ...], dt: float
) -> jax.Array | np.ndarray:
    """Return the start and end (ms) of each event's window, shape (events, 2)."""
    arrays = array_module(window)
    try:
        start, stop = (arrays.broadcast_to(arrays.asarray(edge, float), shape[:1]) for edge in window)
    except (TypeError, ValueError):
        raise InputError(
            f"window must be a pair (start, end) in ms; give each as a number or in shape ({shape[0]},)"
        ) from None
    if arrays is np:
        for i in np.flatnonzero(np.minimum(stop, shape[1] * dt) - np.maximum(start, 0) < dt):
            raise InputError(
                f"window = {start[i]:g} to {stop[i]:g} ms holds nothing of a trace of {shape[1] * dt:g} ms; "
                "give its start and then its end, in ms from the first sample"
            )
    return arrays.stack([start, stop], axis=1)


@functools.cache
def _program(nested: bool) -> Callable[..., Ripple]:
    options = None if nested else quick_compilation(runs_briefly=False)
    return jax.jit(_measure, static_argnames=("dt", "band"), compiler_options=options)


def _measure(
    rows: jax.Array,
    window: jax.Array,
    mask: jax.Array,
    key: jax.Array | None,
    dt: float,
    band: tuple[float, float],
) -> Ripple:
    """Fit a chirp to each row, and pool the chirps."""
    events, grid = len(rows), grid_of(rows.shape[1], dt, band)
    rows = jnp.where((mask & ~jnp.isnan(window).any(1))[:, None], as_float(rows), jnp.nan)
    # Batches of equal size share one compiled program, so the last one is filled up with empty events.
    size = math.ceil(events / math.ceil(events / _EVENTS_PER_BATCH[wants_accelerator_solver()]))
    inputs = [rows, jnp.where(jnp.isnan(window), 0.0, as_float(window))]
    inputs = [jnp.pad(values, ((0, -events % size), (0, 0))) for values in inputs]
    # Rows after the last event are only room to spare, which must change neither the time nor the draws.
    used = jnp.max(mask * jnp.arange(1, events + 1))
    seen, largest = _in_batches(lambda event: sight_row(event[0], event[1], grid), inputs, size, used)
    harmonic = is_harmonic(seen.underlay, seen.locking)
    fits = _in_batches(lambda one: fit_chirp(one, harmonic, grid), seen, size, used)
    fits, largest = jax.tree.map(lambda values: values[:events], (fits, largest))
    result, terms = pool_fits(fits, mask & ~jnp.isnan(largest), band)
    if events == 1:
        return result
    fixed, key = jax.lax.stop_gradient(terms), seed_key(0) if key is None else key
    return with_intervals(
        result, bootstrap(lambda drawn: ratio(*fixed[drawn].sum(0)), fixed[:, 1, 0] > 0, key, trials=used)
    )


def _in_batches(function: Callable[[PyTree], PyTree], rows: PyTree, size: int, used: jax.Array) -> PyTree:
    """Map a function over rows, `size` at a time. A CPU gives zeros for batches after the `used` rows."""
    batches = jax.tree.map(lambda leaf: leaf.reshape(-1, size, *leaf.shape[1:]), rows)
    count, whole = len(jax.tree.leaves(batches)[0]), jax.jit(jax.vmap(function))
    if count == 1:
        return whole(rows)

    def blank(batch: PyTree) -> PyTree:
        return jax.tree.map(jnp.zeros_like, jax.eval_shape(whole, batch))

    def one(item: tuple[jax.Array, PyTree]) -> PyTree:
        # A GPU's host would have to wait for the condition.
        return (
            whole(item[1])
            if wants_accelerator_solver()
            else jax.lax.cond(item[0] < used, whole, blank, item[1])
        )

    results = jax.lax.map(one, (size * jnp.arange(count), batches))
    return jax.tree.map(lambda leaf: leaf.reshape(-1, *leaf.shape[2:]), results)


def grid_of(samples: int, dt: float, band: tuple[float, float]) -> Sampling:
    """Return the grid on which rows are measured, whose bins are as wide as the band (Hz) allows."""
    merged = max(1, int(1000 / (_SAMPLES_PER_CYCLE * band[1] * dt)))
    return Sampling(samples // merged, dt * merged, merged, (band[0] / 1000, band[1] / 1000))


def sight_row(row: jax.Array, window: jax.Array, grid: Sampling) -> tuple[Sighting, jax.Array]:
    """Bin and scale a row for `sight`. The second result is the scale, or NaN if the row is empty."""
    row = row[: grid.samples * grid.merged].reshape(grid.samples, grid.merged)
    present = jnp.isfinite(row).all(-1)
    row = jnp.where(present[:, None], row, 0.0).mean(-1)
    row = present * (row - row.sum() / at_least(present.sum(), 1.0))
    largest = jax.lax.stop_gradient(jnp.abs(row).max())  # no result depends on the scale
    seen = sight(row / jnp.where(largest > 0, largest, 1.0), as_float(present), window, grid)
    return seen, nan_unless(present.any(), largest)


def with_intervals(result: Ripple, intervals: jax.Array | np.ndarray) -> Ripple:
    """Give the frequency, the slope and the duration these intervals, shape (3, 2), if they are defined."""
    means = result.ripple_frequency_hz, result.ripple_slope_hz_per_ms, result.ripple_duration_ms
    arrays = array_module(intervals)
    frequency, slope, duration = arrays.where(arrays.isnan(arrays.stack(means))[:, None], np.nan, intervals)
    return dataclasses.replace(
        result, ripple_frequency_ci95=frequency, ripple_slope_ci95=slope, ripple_duration_ci95=duration
    )


def pool_fits(each: EventFit, given: jax.Array, band: tuple[float, float]) -> tuple[Ripple, jax.Array]:
    """Weight each event by how clearly it holds a ripple, and average over the events.

    Every weight fades smoothly, so that the result has a derivative with respect to the signal.

    Returns:
        The result without its intervals, and the terms from which they are resampled. Those are each event's
        weighted values and then its weights, for frequency, slope and duration, shape (events, 2, 3).
    """
    frequency, slope = 1000 * each.chirp.frequency, 1000 * each.chirp.slope
    duration = HALF_HEIGHT * each.chirp.width
    # Events may scatter a little beyond the band, so that only its edge does not select among them.
    trust = (
        given
        * smoothstep((frequency / band[0] - 0.75) / 0.1)
        * smoothstep((1.2 - frequency / band[1]) / 0.1)
        * smoothstep(2 - each.unsettled / 0.1)
        * smoothstep(2 - each.subharmonic / 0.5)
        * smoothstep(each.amplitude / 1e-4 - 1)
        * smoothstep(each.coverage / 0.25)
    )
    cycles = duration * each.chirp.frequency
    scores = each.contrast * cycles
    count = at_least(given.sum(), 1)
    score = _SCORE_RANGE[0] * jnp.exp(
        (trust * jnp.log(jnp.clip(scores, *_SCORE_RANGE) / _SCORE_RANGE[0])).sum() / count
    )
    needed = _NEEDED_SCORES[0] * (_NEEDED_SCORES[1] / _NEEDED_SCORES[0]) ** (1 / jnp.sqrt(count))
    weight = trust * smoothstep(scores / jnp.clip(score / 6, *_COUNTING_SCORES) - 1)

    ends = smoothstep(5 - 4 * duration / (each.span + 1))  # 0 if the envelope falls too little to tell
    values = jnp.stack([frequency, slope, duration], axis=1)
    weights = weight[:, None] * jnp.stack(
        [jnp.ones_like(ends), each.chirp.width**2 / (each.chirp.width**2 + _HALF_WEIGHT_SD**2), ends], axis=1
    )
    terms = jnp.stack([weights * values, weights], axis=1)
    means = ratio(*terms.sum(0))
    rhythmic = (score > needed) & ((weight * cycles).sum() > _FEWEST_CYCLES * weight.sum())
    found = rhythmic & (means[0] >= band[0]) & (means[0] <= band[1])
    defined = found & jnp.stack([True, True, weights[:, 2].sum() > weight.sum() / 2])
    means, intervals = nan_unless(defined, means), jnp.full((3, 2), jnp.nan)

    counted = found & (weight > 0)
    power = weight[:, None] * each.course_power
    course = ratio((power * each.course).sum(0), power.sum(0))
    result = Ripple(
        ripple_frequency_hz=means[0],
        ripple_slope_hz_per_ms=means[1],
        ripple_duration_ms=means[2],
        ripple_frequency_ci95=intervals[0],
        ripple_slope_ci95=intervals[1],
        ripple_duration_ci95=intervals[2],
        found=found,
        score=score,
        score_needed=needed,
        events=counted.sum(),
        event_frequency_hz=nan_unless(counted, frequency),
        event_slope_hz_per_ms=nan_unless(counted, slope),
        event_duration_ms=nan_unless(counted & (ends > 0), duration),
        event_time_ms=nan_unless(counted, each.chirp.centre),
        event_weight=found * weight,
        course_time_ms=as_float(COURSE_TIME),
        course_frequency_hz=nan_unless(found & (power.sum(0) > 0.1 * power.sum(0).max()), 1000 * course),
    )
    return result, terms
