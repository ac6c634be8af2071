"""The bootstrap behind every confidence interval. It resamples whole trials or events."""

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

    Returns:
        The interval of each estimate, with the low and the high end along a new last axis.
    """
    if not 0 < level < 1:
        raise InputError(f"level = {level!r} is not a probability; give one between 0 and 1, such as 0.95")
    trials, count = jnp.size(usable), jnp.sum(usable)
    keys = jax.random.split(key, require_count("resamples", resamples))
    estimates = jax.lax.map(
        lambda key: statistic(jax.random.choice(key, trials, (trials,))),
        keys,
        batch_size=batch or max(1, min(resamples, _INDICES_PER_BATCH // trials)),
    )
    widened = as_float(_widened_levels(level, trials))[count]
    ends = jnp.nanquantile(estimates, jnp.stack([1 - widened, 1 + widened]) / 2, axis=0)
    return nan_unless(count > 1, jnp.moveaxis(ends, 0, -1))


def _widened_levels(level: float, trials: int) -> np.ndarray:
    """For 0 to `trials` usable trials, return the level whose percentiles lie as far apart as Student's."""
    from scipy.special import ndtr, stdtrit  # SciPy would slow the start of commands that need no interval

    count = np.maximum(np.arange(trials + 1), 2)
    reach = stdtrit(count - 1, (1 + level) / 2) * np.sqrt(count / (count - 1))
    return np.minimum(2 * ndtr(reach) - 1, max(level, _HIGHEST_LEVEL))
