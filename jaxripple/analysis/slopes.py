"""The IFA slope: frequency regressed on time (Schieferstein 2023, Eq. 4.23)."""

import jax
import jax.numpy as jnp

from jaxripple._numerics import as_float, ratio
from jaxripple.analysis._cycles import Cycles
from jaxripple.analysis._program import one_program
from jaxripple.analysis.bootstrap import bootstrap


def mean_frequency(cycles: Cycles) -> jax.Array:
    """Average the frequency over all cycles of all trials.

    Args:
        cycles: The result of `cycles`, with arrays of shape (..., cycles).

    Returns:
        The weighted mean frequency (Hz), a single number. It is NaN if no cycle counts.
    """
    return ratio((cycles.weight * cycles.frequency).sum(), cycles.weight.sum())


@one_program("cycles")
def ifa_slope(cycles: Cycles) -> jax.Array:
    """Measure intra-ripple frequency accommodation (IFA) as the slope of frequency over time.

    The cycles of all trials are pooled in one least-squares regression.

    Args:
        cycles: The result of `cycles`, with arrays of shape (..., cycles).

    Returns:
        The slope (Hz/ms), a single number. It is negative if the oscillation slows down, and NaN with fewer
            than two cycles.
    """
    return _slope(_moments(cycles).sum(0))


@one_program("cycles")
def ifa_slope_per_trial(cycles: Cycles) -> jax.Array:
    """Regress frequency on time within each trial.

    Args:
        cycles: The result of `cycles`, with arrays of shape (..., cycles).

    Returns:
        Each trial's own slope (Hz/ms), shape (...). It is NaN for a trial with fewer than two cycles.
    """

    def own_slope(time: jax.Array, frequency: jax.Array, weight: jax.Array) -> jax.Array:
        return ifa_slope(Cycles(time=time, frequency=frequency, weight=weight))

    return jnp.vectorize(own_slope, signature="(n),(n),(n)->()")(cycles.time, cycles.frequency, cycles.weight)


@one_program("cycles", "key")
def ifa_interval(cycles: Cycles, key: jax.Array, *, level: float = 0.95, resamples: int = 2000) -> jax.Array:
    """Compute a bootstrap confidence interval for `ifa_slope`.

    Whole trials are resampled, because the cycles of one trial are not independent. The interval is widened
    if there are few trials.

    Args:
        cycles: The result of `cycles`, with arrays of shape (trials, cycles).
        key: A `jax.random.key`, which decides the draws.
        level: The probability with which the interval should hold the true slope.
        resamples: How many times the trials are drawn.

    Returns:
        The low and the high end (Hz/ms), shape (2,). Both are NaN if fewer than two trials have cycles.
    """
    return cycle_intervals(cycles, key, level, resamples)[0]


def cycle_intervals(
    cycles: Cycles,
    key: jax.Array,
    level: float = 0.95,
    resamples: int = 2000,
    trials: jax.typing.ArrayLike | None = None,
) -> jax.Array:
    """Return the intervals of the slope (Hz/ms) and of the mean frequency (Hz), shape (2, 2).

    `trials` is as in `bootstrap`.
    """
    moments = _moments(cycles)

    def estimates(drawn: jax.Array) -> jax.Array:
        total = moments[drawn].sum(0)
        return jnp.stack([_slope(total), mean_frequency(cycles) + ratio(total[2], total[0])])

    return bootstrap(estimates, moments[:, 0] > 0, key, level=level, resamples=resamples, trials=trials)


def _moments(cycles: Cycles) -> jax.Array:
    """Return the weighted sums of 1, t, f, t^2 and t f for each trial, shape (trials, 5).

    Time and frequency are counted from their pooled means, which saves precision.
    """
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
