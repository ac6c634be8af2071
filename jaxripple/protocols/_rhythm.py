"""The measures of `run`: the frequency of a rhythm, and how the cells fire in it."""

import dataclasses
import functools
from collections.abc import Callable

import jax
import jax.numpy as jnp
import numpy as np
from jax.typing import ArrayLike

from jaxripple import analysis
from jaxripple._numerics import as_float, nan_unless, ratio
from jaxripple.analysis.spectra import spectral_peak
from jaxripple.analysis.traces import inside
from jaxripple.drives import Constant
from jaxripple.engine.clock import TRANSIENT, midpoints
from jaxripple.protocols._measure import Measure
from jaxripple.protocols.measuring import Observation, Trials

# Divided by a protocol's highest frequency (Hz), this is the SD (ms) of a smoothing that hides its rhythm.
_TREND = 1400.0

# Each protocol takes these two in its own way, and replaces the function.
UNIT_RATE = Measure(
    "f_unit_hz",
    "Hz",
    lambda trial: analysis.unit_rate(trial.rate, trial.dt),
    label="unit rate",
    populations="both",
    tolerance=(0.03, 0.0),
    lever="rate",
)
NETWORK_FREQUENCY = Measure(
    "f_net_hz",
    "Hz",
    lambda trial: analysis.network_frequency(trial.rate, trial.dt),
    label="network frequency",
    required=True,
    tolerance=(0.02, 0.0),
    lever="frequency",
)


@functools.cache
def rhythm_measures(
    frequency: Callable[[jax.Array, float], jax.Array] = analysis.network_frequency, *, whole: bool = False
) -> tuple[Measure, ...]:
    """Make the measures of an ongoing rhythm, which are the ones that `run` takes.

    Args:
        frequency: The estimator of `f_net_hz`. It is given a rate (Hz) of shape (steps,) and its time step
            (ms).
        whole: Whether to measure the whole trial as it is. Otherwise the measures keep to the protocol's
            window, and what a changing drive adds to the rate is taken out before the frequency is sought.

    Returns:
        Measures for a `Protocol`. They are the network's frequency `f_net_hz`, the unit rate `f_unit_hz`,
            their ratio `saturation`, and `cv_isi`. The last needs `Record(isi=...)`. Since those intervals
            cover the whole trial, it is NaN within a window. With the default estimator there is also
            `f_net_ci95`, the 95% interval of the frequency.
    """

    def padding(trial: Observation) -> ArrayLike | None:
        return trial._steps if trial.protocol.name == "constant" else None

    def rhythm(trial: Observation) -> jax.Array:
        return trial.rate if whole or _is_steady(trial) else _rhythm_in_window(trial)

    def peak(trial: Observation) -> jax.Array:
        return spectral_peak(rhythm(trial), trial.dt, padding(trial))

    def network_frequency(trial: Observation) -> jax.Array:
        if not is_spectral:
            return frequency(rhythm(trial), trial.dt)
        # A caller's protocol may have kept this measure without the one that it shares its work with.
        is_shared = any(measure.per_trial is peak for measure in trial.protocol.measures)
        return (trial["_peak"] if is_shared else peak(trial))[0]

    def unit_rate(trial: Observation) -> jax.Array:
        if (real_steps := padding(trial)) is not None:
            steps = jnp.arange(len(trial.rate))
            return trial.rate.mean(where=(steps >= round(TRANSIENT / trial.dt)) & (steps < real_steps))
        if whole or _is_steady(trial):
            return analysis.unit_rate(trial.rate, trial.dt, skip=0.0 if whole else TRANSIENT)
        return analysis.unit_rate(trial.rate, trial.dt, window=trial.window)

    def cv_isi(trial: Observation) -> jax.Array:
        protocol = trial.protocol
        counts = whole or (protocol.drive.ongoing and protocol.window is None)
        return as_float(jnp.nan) if trial.isi is None or not counts else analysis.cv_isi(trial.isi)

    is_spectral = frequency is analysis.network_frequency
    ends = Measure("f_net_ci95", "Hz", pool=_frequency_interval, dims=("bound",), label="  95% interval")
    return (
        dataclasses.replace(NETWORK_FREQUENCY, per_trial=network_frequency, populations="both"),
        *([ends, Measure("_peak", "Hz", peak)] if is_spectral else []),
        dataclasses.replace(UNIT_RATE, per_trial=unit_rate),
        Measure("saturation", "", lambda trial: analysis.saturation(trial["f_unit_hz"], trial["f_net_hz"])),
        Measure("cv_isi", "", cv_isi, label="CV of intervals"),
    )


@functools.cache
def participation_measures() -> tuple[Measure, ...]:
    """Make the measures of how many cells take part in an event. They need `Record(counts=True)`.

    Returns:
        Measures for a `Protocol`, which are taken in each population of the network.
            `active_fraction` is the share of the cells that fire during the trial, and
            `spikes_per_active_cell` is how often those fire.
    """

    def spikes_per_active_cell(trial: Observation) -> jax.Array:
        return ratio(as_float(trial.counts).sum(), as_float(trial.counts > 0).sum())

    return (
        Measure("spikes_per_active_cell", "", spikes_per_active_cell, populations="each"),
        Measure("active_fraction", "", lambda trial: as_float(trial.counts > 0).mean(), populations="each"),
    )


def _frequency_interval(trials: Trials) -> jax.Array:
    """Return Student's interval over the trials that oscillate, or the range of the peak if only one does."""
    from scipy.special import stdtrit  # SciPy would slow the start of commands that need no interval

    peaks = trials["_peak"]
    peaks = nan_unless(peaks[:, :1] > 0, peaks)  # padding is 0
    count = jnp.isfinite(peaks[:, 0]).sum()
    factor = as_float(stdtrit(np.maximum(np.arange(len(peaks) + 1) - 1, 1), 0.975))[count]
    half = factor * jnp.nanstd(peaks[:, 0], ddof=1) / jnp.sqrt(as_float(count))
    means = jnp.nanmean(peaks, axis=0)
    return jnp.where(count > 1, means[0] + half * jnp.array([-1, 1]), means[1:])


def _is_steady(trial: Observation) -> bool:
    return isinstance(trial.protocol.drive, Constant) and trial.protocol.window is None


def _rhythm_in_window(trial: Observation) -> jax.Array:
    """Return the rate less its trend, silent outside the window, with the window moved to the middle.

    A spectrum would otherwise peak at the drive's own slow course, and its taper would hide an event near the
    end.
    """
    steps, (start, stop) = len(trial.rate), trial.window
    coarse, width = analysis.binned(trial.rate, trial.dt)
    trend = analysis.smooth(coarse, width, sd=_TREND / trial.protocol.max_frequency)
    rhythm = trial.rate - jnp.interp(trial.time, midpoints(len(coarse), width), trend)
    off_centre = (TRANSIENT + steps * trial.dt - start - stop) / 2
    rhythm = jnp.where(inside(steps, trial.dt, trial.window), rhythm, 0.0)
    return jnp.roll(rhythm, jnp.round(off_centre / trial.dt).astype(jnp.int32))
