"""The estimator of Malerba et al. (2016): peaks of the rate averaged over trials (Schieferstein 2023, 5.6.2).

A peak counts if it rises above the rate's level by a fifth as much as the highest one does.
"""

from typing import Any

import jax
import jax.numpy as jnp

from jaxripple import analysis
from jaxripple._numerics import as_float, at_least, nan_unless
from jaxripple._pytree import Value
from jaxripple.analysis.peaks import MIN_DISTANCE, MIN_FREQUENCY, between_peaks, find_peaks
from jaxripple.engine.clock import midpoints
from jaxripple.engine.loop import Trial
from jaxripple.models._measures import Measures, means, of_cycles

_BIN = 0.1  # ms
_SHARE = 0.2
_TREND = 4.0  # ms; a Gaussian of this SD leaves 4% of a rhythm of 100 Hz
_CLOSEST_PEAKS = 1.0  # ms; sizes the list of peaks
_RESAMPLES = 200


def aligned(
    trial: Trial, onset: Value, end: Value, *, settles: bool, min_distance: float = MIN_DISTANCE
) -> Measures:
    """The smoothed rate above its level, in bins from `onset` on. It is linear, so trials can be averaged.

    If the rate `settles`, the level is its mean over the second half of the stimulus, and else its trend.
    """
    merged = max(1, round(_BIN / trial.dt))
    rate, dt = trial.rate[: len(trial.rate) // merged * merged].reshape(-1, merged).mean(1), merged * trial.dt
    time, smoothed = midpoints(len(rate), dt), analysis.smooth(rate, dt)
    if settles:
        level = analysis.unit_rate(rate, dt, window=((onset + end) / 2, end))
    else:
        during = as_float(time >= onset)  # the silence before would drag the trend down at the first peak
        trend, share = analysis.smooth(jnp.stack([rate * during, during]), dt, sd=_TREND)
        level = trend / at_least(share, 0.1)
    bins = onset + midpoints(round(len(rate) * dt / _BIN), _BIN)
    return {
        "_rate": jnp.where(bins <= end, jnp.interp(bins, time, smoothed - level), 0.0),
        "_onset": as_float(onset),
        "_min_distance": as_float(min_distance),
    }


def summary(trials: Measures) -> Measures:
    times, found = _peaks(trials["_rate"].mean(0), trials["_min_distance"][0])
    return {
        "f_net_hz": analysis.mean_frequency(_cycles(times, found)),
        "cycles": found.sum(),
        "duration_ms": nan_unless(found.any(), jnp.where(found, times, 0.0).max()),
    }


def ifa_summary(trials: dict[str, Any], key: jax.Array) -> dict[str, Any]:
    """The slope of the average's cycles. Its interval averages resampled trials anew."""
    count = len(trials["_rate"])

    def cycles_of(shares: jax.Array) -> analysis.Cycles:
        mean = jnp.matmul(shares, trials["_rate"], precision="highest")
        times, found = _peaks(mean, trials["_min_distance"][0])
        return _cycles(times + trials["_onset"][0], found)

    def resample(shares: jax.Array) -> tuple[analysis.Cycles, jax.Array]:
        cycles = cycles_of(shares)
        return cycles, jnp.stack([analysis.ifa_slope(cycles), analysis.mean_frequency(cycles)])

    drawn = jax.random.randint(key, (_RESAMPLES, count), 0, count)
    # The first row, with every trial once, gives the estimate itself.
    picks = jnp.concatenate([jnp.arange(count, dtype=drawn.dtype)[None], drawn])
    shares = as_float(jax.vmap(lambda row: jnp.bincount(row, length=count))(picks)) / count
    cycles, estimates = jax.lax.map(resample, shares)
    intervals = jnp.nanquantile(estimates[1:], as_float(jnp.array([0.025, 0.975])), axis=0).T
    cycles = jax.tree.map(lambda leaf: leaf[:1], cycles)
    return means(trials) | of_cycles(cycles, nan_unless(count > 1, intervals))


def _peaks(excess: jax.Array, min_distance: jax.Array) -> tuple[jax.Array, jax.Array]:
    times, _, found = find_peaks(excess, _SHARE * excess.max(), _BIN, _CLOSEST_PEAKS, min_distance)
    return times, found


def _cycles(times: jax.Array, found: jax.Array) -> analysis.Cycles:
    time, frequency = between_peaks(times, found)
    return analysis.Cycles(time=time, frequency=frequency, weight=as_float(frequency >= MIN_FREQUENCY))
