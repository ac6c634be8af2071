"""The estimator of Malerba et al. (2016): peaks of the rate averaged over trials (Schieferstein 2023, 5.6.2).

A peak counts if it rises above the rate's level by a fifth as much as the highest one does.
"""

import dataclasses
import functools

import jax
import jax.numpy as jnp

from jaxripple import analysis
from jaxripple._numerics import as_float, at_least, nan_unless
from jaxripple.analysis.bootstrap import bootstrap
from jaxripple.analysis.peaks import MIN_FREQUENCY, between_peaks, find_peaks
from jaxripple.engine.clock import midpoints
from jaxripple.protocols._cycles import measures_of_cycles
from jaxripple.protocols._measure import Measure
from jaxripple.protocols._rhythm import NETWORK_FREQUENCY
from jaxripple.protocols.measuring import Observation, Trials

_BIN = 0.1  # ms
_SHARE = 0.2
_TREND = 4.0  # ms; a Gaussian of this SD leaves 4% of a rhythm of 100 Hz
_CLOSEST_PEAKS = 1.0  # ms; sizes the list of peaks
_RESAMPLES = 200


@functools.cache
def ringing_measures(*, settles: bool, slope: bool = False) -> tuple[Measure, ...]:
    """Make measures of the rate averaged over trials, for a rhythm that is too faint to see in one trial.

    Args:
        settles: Whether the rate comes to rest within the window, as it does after a step. If so, peaks are
            judged against its mean over the second half of the window, and otherwise against its trend.
        slope: Whether to give the measures of `cycle_measures`, for the cycles of the average.

    Returns:
        Measures for a `Protocol`. Without `slope`, they are the frequency `f_net_hz`, the number of peaks
            `cycles`, and the time `duration_ms` from the start of the window to the last peak.
    """
    excess = Measure("_excess", "Hz", functools.partial(_excess, settles=settles))
    if slope:
        return (
            excess,
            Measure("_cycles", pool=lambda trials: _cycles_of(trials, trials["_excess"].mean(0))),
            Measure("_intervals", pool=_intervals),
            *measures_of_cycles(None),
        )

    def frequency(trials: Trials) -> jax.Array:
        return analysis.mean_frequency(_cycles(*trials.pooled("_peaks")))

    def duration(trials: Trials) -> jax.Array:
        times, found = trials.pooled("_peaks")
        return nan_unless(found.any(), jnp.where(found, times, 0.0).max())

    return (
        excess,
        Measure("_peaks", pool=lambda trials: _peaks(trials, trials["_excess"].mean(0))),
        dataclasses.replace(NETWORK_FREQUENCY, per_trial=None, pool=frequency),
        Measure("cycles", pool=lambda trials: trials.pooled("_peaks")[1].sum()),
        Measure("duration_ms", "ms", pool=duration, label="duration"),
    )


def _excess(trial: Observation, settles: bool) -> jax.Array:
    """Return the smoothed rate above its level, in bins from the window's start, ready to be averaged."""
    (rate, dt), (onset, end) = analysis.binned(trial.rate, trial.dt, _BIN), trial.window
    time, smoothed = midpoints(len(rate), dt), analysis.smooth(rate, dt)
    if settles:
        level = analysis.unit_rate(rate, dt, window=((onset + end) / 2, end))
    else:
        during = as_float(time >= onset)  # the silence before would drag the trend down at the first peak
        trend, share = analysis.smooth(jnp.stack([rate * during, during]), dt, sd=_TREND)
        level = trend / at_least(share, 0.1)
    bins = onset + midpoints(round(len(rate) * dt / _BIN), _BIN)
    return jnp.where(bins <= end, jnp.interp(bins, time, smoothed - level), 0.0)


def _intervals(trials: Trials) -> jax.Array:
    """Return the intervals of the slope and the mean frequency, by averaging resampled trials anew."""
    count = len(trials["_excess"])

    def estimates(drawn: jax.Array) -> jax.Array:
        shares = as_float(jnp.bincount(drawn, length=count)) / count
        cycles = _cycles_of(trials, jnp.matmul(shares, trials["_excess"], precision="highest"))
        return jnp.stack([analysis.ifa_slope(cycles), analysis.mean_frequency(cycles)])

    return bootstrap(estimates, jnp.ones(count, bool), trials.key, resamples=_RESAMPLES, batch=1)


def _cycles_of(trials: Trials, excess: jax.Array) -> analysis.Cycles:
    """Find the cycles of the average on the trial's clock, as if it were one trial, shape (1, cycles)."""
    (times, found), ((onset, _), _) = _peaks(trials, excess), trials.protocol.timing
    return _cycles(times[None] + onset, found[None])


def _peaks(trials: Trials, excess: jax.Array) -> tuple[jax.Array, jax.Array]:
    times, _, found = find_peaks(
        excess, _SHARE * excess.max(), _BIN, _CLOSEST_PEAKS, trials.protocol.min_distance
    )
    return times, found


def _cycles(times: jax.Array, found: jax.Array) -> analysis.Cycles:
    time, frequency = between_peaks(times, found)
    return analysis.Cycles(time=time, frequency=frequency, weight=as_float(frequency >= MIN_FREQUENCY))
