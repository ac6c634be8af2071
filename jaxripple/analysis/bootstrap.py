"""The bootstrap behind every confidence interval. It resamples whole trials or events."""

import math
import warnings
from collections.abc import Callable

import jax
import jax.numpy as jnp
import numpy as np
from jax.typing import ArrayLike

from jaxripple._errors import InputError, require_count
from jaxripple._numerics import as_float, nan_unless

_HIGHEST_LEVEL = 0.999  # the level that 2,000 resamples still resolve
_INDICES_PER_BATCH = 2**18


def bootstrap(
    statistic: Callable[[jax.Array], jax.Array],
    usable: ArrayLike,
    key: jax.Array,
    *,
    level: float = 0.95,
    resamples: int = 2000,
    batch: int | None = None,
    trials: ArrayLike | None = None,
) -> jax.Array:
    """Compute a percentile interval, widened to the width of Student's interval.

    With few trials, plain percentiles would hold the true value less often than `level` says.

    Args:
        statistic: From the indices of the drawn trials, shape (trials,), to estimates of any shape.
        usable: Whether each trial holds data, shape (trials,). With fewer than two the interval is NaN.
        key: Decides the draws.
        level: The probability with which the interval should hold the true value.
        resamples: How many times the trials are drawn.
        batch: How many resamples are computed at once. Lower it if `statistic` needs much memory.
        trials: Their number, which may be traced, if the last entries of `usable` are only padding. Padding
            must add nothing to the statistic, and the draws are then the same as without it.

    Returns:
        The interval of each estimate, with the low and the high end along a new last axis.
    """
    if not 0 < level < 1:
        raise InputError(f"level = {level!r} is not a probability; give one between 0 and 1, such as 0.95")
    room, count = jnp.size(usable), jnp.sum(usable)

    def drawn(key: jax.Array) -> jax.Array:
        if trials is None:
            return jax.random.choice(key, room, (room,))
        return jnp.where(
            jnp.arange(room) < trials, jax.random.randint(key, (room,), 0, trials), jnp.arange(room)
        )

    keys = jax.random.split(key, require_count("resamples", resamples))
    estimates = jax.lax.map(
        lambda key: statistic(drawn(key)),
        keys,
        batch_size=batch or max(1, min(resamples, _INDICES_PER_BATCH // room)),
    )
    widened = as_float(_widened_levels(level, room))[count]
    ends = jnp.nanquantile(estimates, jnp.stack([1 - widened, 1 + widened]) / 2, axis=0)
    return nan_unless(count > 1, jnp.moveaxis(ends, 0, -1))


def interval_of_sums(
    terms: np.ndarray, statistic: Callable[[np.ndarray], np.ndarray], seed: int
) -> np.ndarray:
    """Compute the 95% interval of `bootstrap` in NumPy, so that a new number of events compiles nothing.

    Args:
        terms: What each event adds to the sums on which the statistic depends, shape (events, ...).
        statistic: From those sums, shape (resamples, ...), to estimates of shape (resamples, ...).
        seed: Decides the draws.

    Returns:
        The interval of each estimate, with its ends along a new last axis. It needs at least two events.
    """
    events = len(terms)
    resamples = 2000 if events < 2000 else 400  # the narrow intervals of so many events need fewer
    random, flat = (
        np.random.default_rng(seed),
        terms.reshape(events, math.prod(terms.shape[1:])).astype(float),
    )
    sums = []
    for rows in np.array_split(np.arange(resamples), 1 + resamples * events // _INDICES_PER_BATCH):
        drawn = random.integers(max(events, 1), size=(len(rows), events))
        drawn += events * np.arange(len(rows))[:, None]
        sums.append(np.bincount(drawn.ravel(), minlength=drawn.size).reshape(drawn.shape) @ flat)
    level = _widened_levels(0.95, events)[-1]
    with warnings.catch_warnings(action="ignore", category=RuntimeWarning):  # an estimate may be undefined
        estimates = statistic(np.concatenate(sums).reshape(resamples, *terms.shape[1:]))
        ends = np.nanquantile(estimates, [(1 - level) / 2, (1 + level) / 2], axis=0)
    return np.where(events > 1, np.moveaxis(ends, 0, -1), np.nan)


def _widened_levels(level: float, trials: int) -> np.ndarray:
    """For 0 to `trials` usable trials, return the level whose percentiles lie as far apart as Student's."""
    from scipy.special import ndtr, stdtrit  # SciPy would slow the start of commands that need no interval

    count = np.maximum(np.arange(trials + 1), 2)
    reach = stdtrit(count - 1, (1 + level) / 2) * np.sqrt(count / (count - 1))
    return np.minimum(2 * ndtr(reach) - 1, max(level, _HIGHEST_LEVEL))
