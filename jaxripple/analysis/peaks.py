"""Finding the peaks of a trace, and the limits within which the thesis counts cycles."""

import jax
import jax.numpy as jnp
from jax.typing import ArrayLike

from jaxripple._numerics import as_float, vertex_offset

SMOOTHING = 0.3  # ms
MIN_DISTANCE = 2.5  # ms
MIN_FREQUENCY = 70.0  # Hz
THRESHOLD_SD = 4.0


def between_peaks(times: jax.Array, found: jax.Array) -> tuple[jax.Array, jax.Array]:
    """Return the midpoint (ms) and frequency (Hz) of each pair of neighbouring peaks, and 0 for padding."""
    paired = found[..., 1:]
    period = jnp.where(paired, jnp.diff(times), 1.0)
    return jnp.where(paired, times[..., 1:] - period / 2, 0.0), jnp.where(paired, 1000 / period, 0.0)


def find_peaks(
    trace: jax.Array, threshold: ArrayLike, dt: float, min_distance: float, wider: ArrayLike = 0.0
) -> tuple[jax.Array, jax.Array, jax.Array]:
    """Find the peaks of one trace that exceed `threshold` and lie at least `min_distance` ms apart.

    `min_distance` is static, since it sets the length of the result. A larger distance that is traced can be
    given as `wider`. Which peaks are chosen has no gradient, but their times and heights do.

    Returns:
        The times (ms) and heights of the peaks in order of time, and which entries are not padding.
    """
    left, centre, right = trace[:-2], trace[1:-1], trace[2:]
    offset = vertex_offset(left, centre, right)
    times = (as_float(jnp.arange(len(centre))) + 1.5 + offset) * dt
    heights = centre + 0.25 * (right - left) * offset
    is_peak = (centre > left) & (centre >= right) & (centre > threshold)
    fixed_times, fixed_heights, distance = jax.lax.stop_gradient(
        (times, heights, jnp.maximum(min_distance, wider))
    )

    def take_highest(state: tuple[jax.Array, jax.Array]) -> tuple[jax.Array, jax.Array]:
        remaining, kept = state
        best = jnp.argmax(jnp.where(remaining, fixed_heights, -jnp.inf))
        return remaining & (jnp.abs(fixed_times - fixed_times[best]) >= distance), kept.at[best].set(True)

    _, kept = jax.lax.while_loop(
        lambda state: state[0].any(), take_highest, (is_peak, jnp.zeros_like(is_peak))
    )
    capacity = min(len(trace), int(len(trace) * dt / min_distance)) + 2
    (chosen,) = jnp.nonzero(kept, size=capacity)
    return times[chosen], heights[chosen], jnp.arange(capacity) < kept.sum()
