"""Measures of a long run with spontaneous events, after section B of Memmesheimer's (2010) supplement."""

import functools

import jax
import jax.numpy as jnp

from jaxripple import analysis
from jaxripple.analysis import binned
from jaxripple.protocols import TRANSIENT, Measure, Observation, rhythm_measures

EVENT_LENGTH = 50.0  # ms
_BAND = (120.0, 700.0)  # Hz
_WEAK_BAND = (100.0, 700.0)  # This band (Hz) starts lower, since CA3 has a broad peak near 135 Hz.
_STANDARD_ERRORS = 4.0
_SEGMENT = 52.0  # A Hann window of so many ms smooths the spectrum as the paper's Gaussian of 11 Hz does.
_RUNAWAY_RATE, _RUNAWAY_LENGTH = 100.0, 100.0  # Hz and ms


@functools.cache
def event_statistics(weak_peaks: bool = False) -> tuple[Measure, ...]:
    """Events are found in the E cells. Participation is that of the cells whose spikes are recorded.

    With `weak_peaks`, the frequency is that of any spectral peak that chance does not explain.
    """

    def events_per_second(trial: Observation) -> jax.Array:
        seconds = (len(trial.rate) * trial.dt - TRANSIENT - EVENT_LENGTH) / 1000
        return jnp.isfinite(_peaks(trial)).sum() / seconds

    def spikes_per_active_cell(trial: Observation) -> jax.Array:
        return trial["_event_counts"].sum() / (trial["_event_counts"] > 0).sum()

    def active_fraction(trial: Observation) -> jax.Array:
        return (trial["_event_counts"] > 0).sum() / (
            jnp.isfinite(_peaks(trial)).sum() * trial.spikes.shape[1]
        )

    return (
        *rhythm_measures(_weak_peak_frequency if weak_peaks else _leading_frequency),
        Measure("_surges", "ms", lambda trial: analysis.surges(trial.rate, trial.dt, length=EVENT_LENGTH)),
        Measure("events_per_second", "1/s", events_per_second, label="events"),
        Measure("runaway", "", lambda trial: _ran_away(trial.of("E"))),
        Measure("_event_counts", "", _event_counts),
        Measure("spikes_per_active_cell", "", spikes_per_active_cell, populations="each"),
        Measure("active_fraction", "", active_fraction, populations="each"),
        Measure("background_hz", "Hz", _background, label="background rate", populations="each"),
    )


def _peaks(trial: Observation) -> jax.Array:
    return trial.of("E")["_surges"]


def _leading_frequency(rate: jax.Array, dt: float) -> jax.Array:
    return analysis.network_frequency(*binned(rate, dt), segment=_SEGMENT, band=_BAND)


def _weak_peak_frequency(rate: jax.Array, dt: float) -> jax.Array:
    """The highest peak of the spectrum in the band, or NaN if it is within chance of the band's median."""
    spectrum = analysis.spectrum(*binned(rate, dt), segment=_SEGMENT)
    hz, power = spectrum.frequency, spectrum.power
    before, after = jnp.roll(power, 1), jnp.roll(power, -1)
    in_band = (hz >= _WEAK_BAND[0]) & (hz <= _WEAK_BAND[1])
    heights = jnp.where(in_band & (power > before) & (power >= after), power, 0.0)
    top = jnp.argmax(heights)
    # The logarithm of a mean over n half-overlapping segments has a standard error of about 1 / sqrt(n).
    error = (_SEGMENT / 2 / (len(rate) * dt - TRANSIENT)) ** 0.5
    chance = jnp.nanmedian(jnp.where(in_band, power, jnp.nan)) * jnp.exp(_STANDARD_ERRORS * error)
    offset = (before - after)[top] / (2 * (before - 2 * power + after)[top])
    return jnp.where(heights[top] > chance, hz[top] + offset * hz[1], jnp.nan)


def _event_counts(trial: Observation) -> jax.Array:
    """The spikes of each recorded cell in each event, shape (events, cells), padded with 0."""
    steps = round(EVENT_LENGTH / trial.dt)

    def count(peak: jax.Array) -> jax.Array:
        first = jnp.round(jnp.nan_to_num(peak) / trial.dt).astype(jnp.int32) - steps // 2
        spikes = jax.lax.dynamic_slice_in_dim(trial.spikes, first, steps)
        return spikes.sum(0, dtype=jnp.int32) * jnp.isfinite(peak)

    return jax.lax.map(count, _peaks(trial))


def _background(trial: Observation) -> jax.Array:
    (rate, width), peaks = binned(trial.rate, trial.dt), _peaks(trial)
    time = (jnp.arange(len(rate)) + 0.5) * width
    next_peak = peaks[jnp.searchsorted(peaks, time - EVENT_LENGTH / 2)]
    return rate.mean(where=(time > TRANSIENT) & ~(jnp.abs(next_peak - time) <= EVENT_LENGTH / 2))


def _ran_away(trial: Observation) -> jax.Array:
    """Whether the cells fired at more than 100 Hz for 100 ms, the paper's test for epileptiform activity."""
    rate, width = binned(trial.rate, trial.dt)
    total, bins = jnp.cumsum(rate), round(_RUNAWAY_LENGTH / width)
    return jnp.max(total[bins:] - total[:-bins]) > _RUNAWAY_RATE * bins
