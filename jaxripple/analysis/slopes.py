"""The IFA slope: frequency regressed on time (Schieferstein 2023, Eq. 4.23)."""

import jax
import jax.numpy as jnp

from jaxripple._numerics import as_float, ratio
from jaxripple.analysis._cycles import Cycles
from jaxripple.analysis._program import one_program
from jaxripple.analysis.bootstrap import bootstrap


def mean_frequency(cycles: Cycles) -> jax.Array:
    """The mean frequency (Hz) of all cycles of all trials."""
    return ratio((cycles.weight * cycles.frequency).sum(), cycles.weight.sum())


@one_program("cycles")
def ifa_slope(cycles: Cycles) -> jax.Array:
    """The least-squares slope (Hz/ms) over the cycles of all trials pooled."""
    return _slope(_moments(cycles).sum(0))


@one_program("cycles")
def ifa_slope_per_trial(cycles: Cycles) -> jax.Array:
    """Each trial's own slope (Hz/ms), in the shape of the leading axes."""

    def own_slope(time: jax.Array, frequency: jax.Array, weight: jax.Array) -> jax.Array:
        return ifa_slope(Cycles(time=time, frequency=frequency, weight=weight))

    return jnp.vectorize(own_slope, signature="(n),(n),(n)->()")(cycles.time, cycles.frequency, cycles.weight)


@one_program("cycles", "key")
def ifa_interval(cycles: Cycles, key: jax.Array, *, level: float = 0.95, resamples: int = 2000) -> jax.Array:
    """Bootstrap interval `[low, high]` of the pooled slope.

    Whole trials are resampled, because the cycles of one trial are not independent. The interval is
    widened for few trials, and NaN if fewer than two have cycles.
    """
    return cycle_intervals(cycles, key, level, resamples)[0]


def cycle_intervals(cycles: Cycles, key: jax.Array, level: float = 0.95, resamples: int = 2000) -> jax.Array:
    """The intervals of the slope and of the mean frequency, shape (2, 2)."""
    moments = _moments(cycles)

    def estimates(drawn: jax.Array) -> jax.Array:
        total = moments[drawn].sum(0)
        return jnp.stack([_slope(total), mean_frequency(cycles) + ratio(total[2], total[0])])

    return bootstrap(estimates, moments[:, 0] > 0, key, level=level, resamples=resamples)


def _moments(cycles: Cycles) -> jax.Array:
    """Per trial, the weighted sums of 1, t, f, t^2 and t f, taken about the pooled means for precision."""
    time, frequency, weight = (
        as_float(values).reshape(-1, values.shape[-1])
        for values in (cycles.time, cycles.frequency, cycles.weight)
    )
    total = jnp.where(weight.sum() > 0, weight.sum(), 1.0)
    t, f = (values - (weight * values).sum() / total for values in (time, frequency))
    return jnp.stack([(weight * term).sum(-1) for term in (1.0, t, f, t * t, t * f)], axis=-1)


def _slope(moments: jax.Array) -> jax.Array:
    count, t, f, tt, tf = moments
    variance = count * tt - t * t
    # A single cycle has no spread in time, but rounding can leave it some.
    has_spread = variance > 1e-5 * count * tt
    return ratio(count * tf - t * f, jnp.where(has_spread, variance, 0.0))
