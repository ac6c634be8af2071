"""How much ripples differ from each other, in simulations and recordings alike."""

import jax
import numpy as np

from jaxripple._numerics import array_module

SPREAD = {
    "ripple_frequency_sd_hz": ("Hz", "SD of the events' frequencies"),
    "ripple_slope_sd_hz_per_ms": ("Hz/ms", "SD of their slopes"),
    "ripple_duration_sd_ms": ("ms", "SD of their durations"),
    "ripple_slowing_share": ("", "share that slow down"),
}
"""The keys of `Ripple.spread`, each with its unit and its label."""


def spread_of(frequency: jax.Array, slope: jax.Array, duration: jax.Array) -> dict[str, jax.Array]:
    """Compute `Ripple.spread` from the values of single events, shape (..., events), which may be NaN."""
    arrays = array_module(frequency, slope, duration)

    def mean(values: jax.Array, known: jax.Array, lost: int = 0) -> jax.Array:
        count = known.sum(-1) - lost
        total = arrays.where(known, values, 0.0).sum(-1)
        return arrays.where(count > 0, total / arrays.maximum(count, 1), np.nan)

    def sd(values: jax.Array) -> jax.Array:
        known = arrays.isfinite(values)
        values = arrays.where(known, values, 0.0)
        return arrays.sqrt(mean((values - arrays.nan_to_num(mean(values, known))[..., None]) ** 2, known, 1))

    found = sd(frequency), sd(slope), sd(duration), mean(slope < 0, arrays.isfinite(slope))
    return dict(zip(SPREAD, found, strict=True))
