"""The measures of `run`: the frequency of a rhythm, and how the cells fire in it."""

import functools
from collections.abc import Callable

import jax
import jax.numpy as jnp

from jaxripple import analysis
from jaxripple._numerics import as_float, ratio
from jaxripple.analysis.traces import inside
from jaxripple.drives import Constant
from jaxripple.engine.clock import TRANSIENT, midpoints
from jaxripple.protocols._measure import Measure, Observation

_TREND = 1400.0  # ms Hz; over a protocol's highest frequency, the SD of a smoothing that hides its rhythm


@functools.cache
def rhythm_measures(
    frequency: Callable[[jax.Array, float], jax.Array] = analysis.network_frequency, *, whole: bool = False
) -> tuple[Measure, ...]:
    """`f_net_hz`, `f_unit_hz`, `saturation` and `cv_isi`.

    The last needs recorded intervals. They cover the whole trial, so within a window it is NaN.

    Args:
        frequency: The estimator of `f_net_hz`, from a rate (Hz) of shape (steps,) and its step (ms).
        whole: Measure the whole trial as it is. Otherwise the measures keep to the protocol's window, and
            what a changing drive adds to the rate is taken out before the frequency is sought.

    Returns:
        The measures, for a `Protocol`.
    """

    def network_frequency(trial: Observation) -> jax.Array:
        return frequency(trial.rate if whole or _is_steady(trial) else _rhythm_in_window(trial), trial.dt)

    def unit_rate(trial: Observation) -> jax.Array:
        if whole or _is_steady(trial):
            return analysis.unit_rate(trial.rate, trial.dt, skip=0.0 if whole else TRANSIENT)
        return analysis.unit_rate(trial.rate, trial.dt, window=trial.window)

    def cv_isi(trial: Observation) -> jax.Array:
        protocol = trial.protocol
        counts = whole or (protocol.drive.ongoing and protocol.window is None)
        return as_float(jnp.nan) if trial.isi is None or not counts else analysis.cv_isi(trial.isi)

    return (
        Measure(
            "f_net_hz", "Hz", network_frequency, label="network frequency", populations="both", required=True
        ),
        Measure("f_unit_hz", "Hz", unit_rate, label="unit rate", populations="both"),
        Measure("saturation", "", lambda trial: analysis.saturation(trial["f_unit_hz"], trial["f_net_hz"])),
        Measure("cv_isi", "", cv_isi, label="CV of intervals"),
    )


@functools.cache
def participation_measures() -> tuple[Measure, ...]:
    """`spikes_per_active_cell` and `active_fraction` of each population. They need `Record(counts=True)`."""

    def spikes_per_active_cell(trial: Observation) -> jax.Array:
        return ratio(as_float(trial.counts).sum(), as_float(trial.counts > 0).sum())

    return (
        Measure("spikes_per_active_cell", "", spikes_per_active_cell, populations="each"),
        Measure("active_fraction", "", lambda trial: as_float(trial.counts > 0).mean(), populations="each"),
    )


def _is_steady(trial: Observation) -> bool:
    return isinstance(trial.protocol.drive, Constant) and trial.protocol.window is None


def _rhythm_in_window(trial: Observation) -> jax.Array:
    """The rate less its trend and silent outside the window, which is moved to the middle of the trace.

    A spectrum would otherwise peak at the drive's own slow course, and its taper hide an event near the end.
    """
    steps, (start, stop) = len(trial.rate), trial.window
    coarse, width = analysis.binned(trial.rate, trial.dt)
    trend = analysis.smooth(coarse, width, sd=_TREND / trial.protocol.max_frequency)
    rhythm = trial.rate - jnp.interp(trial.time, midpoints(len(coarse), width), trend)
    off_centre = (TRANSIENT + steps * trial.dt - start - stop) / 2
    rhythm = jnp.where(inside(steps, trial.dt, trial.window), rhythm, 0.0)
    return jnp.roll(rhythm, jnp.round(off_centre / trial.dt).astype(jnp.int32))
