"""Measures of a long run with spontaneous events, after section B of Memmesheimer's (2010) supplement."""

import jax
import jax.numpy as jnp

from jaxripple import analysis
from jaxripple._numerics import as_float, nan_unless, ratio
from jaxripple.analysis.traces import binned
from jaxripple.engine.clock import TRANSIENT, midpoints
from jaxripple.engine.loop import Trial
from jaxripple.models import _measures
from jaxripple.models._measures import Measures

EVENT_LENGTH = 50.0  # ms
_BAND = (120.0, 700.0)  # Hz
_SEGMENT = 52.0  # ms; a Hann window this long smooths the spectrum as the paper's Gaussian of 11 Hz does
_RUNAWAY_RATE, _RUNAWAY_LENGTH = 100.0, 100.0  # Hz and ms


def measure(trial: Trial) -> Measures:
    """Events are found in the first population. Participation is that of the cells with recorded spikes."""
    assert trial.populations is not None
    peaks = analysis.surges(trial.rate, trial.dt, length=EVENT_LENGTH)
    seconds = (len(trial.rate) * trial.dt - TRANSIENT - EVENT_LENGTH) / 1000
    return (
        _measures.steady(trial, _leading_frequency)
        | {"events_per_second": jnp.isfinite(peaks).sum() / seconds, "runaway": _ran_away(trial)}
        | {
            f"populations.{name}.{key}": value
            for name, activity in trial.populations.items()
            for key, value in (_participation(activity, peaks) | _background(activity, peaks)).items()
        }
    )


def _leading_frequency(rate: jax.Array, dt: float) -> jax.Array:
    return analysis.network_frequency(*binned(rate, dt), segment=_SEGMENT, band=_BAND)


def _participation(activity: Trial, peaks: jax.Array) -> Measures:
    spikes, steps = activity.spikes, round(EVENT_LENGTH / activity.dt)
    assert spikes is not None

    def count(peak: jax.Array) -> jax.Array:
        first = jnp.round(jnp.nan_to_num(peak) / activity.dt).astype(jnp.int32) - steps // 2
        return jax.lax.dynamic_slice_in_dim(spikes, first, steps).sum(0, dtype=jnp.int32) * jnp.isfinite(peak)

    counts = as_float(jax.lax.map(count, peaks))
    active = as_float(counts > 0).sum()
    return {
        "spikes_per_active_cell": ratio(counts.sum(), active),
        "active_fraction": ratio(active, as_float(jnp.isfinite(peaks).sum() * spikes.shape[1])),
    }


def _background(activity: Trial, peaks: jax.Array) -> Measures:
    rate, width = binned(activity.rate, activity.dt)
    time = midpoints(len(rate), width)
    next_peak = peaks[jnp.searchsorted(peaks, time - EVENT_LENGTH / 2)]
    quiet = (time > TRANSIENT) & ~(jnp.abs(next_peak - time) <= EVENT_LENGTH / 2)
    return {"background_hz": nan_unless(quiet.any(), rate.mean(where=quiet))}


def _ran_away(trial: Trial) -> jax.Array:
    """1 if the cells fired at more than 100 Hz for 100 ms, the paper's test for epileptiform activity."""
    rate, width = binned(trial.rate, trial.dt)
    total, bins = jnp.cumsum(rate), round(_RUNAWAY_LENGTH / width)
    return as_float(jnp.max(total[bins:] - total[:-bins]) > _RUNAWAY_RATE * bins)
