"""How often and how regularly single cells fire."""

import jax
import jax.numpy as jnp
from jax.typing import ArrayLike

from jaxripple._errors import InputError, require_positive, without_unit
from jaxripple._numerics import as_float, nan_unless, ratio
from jaxripple.analysis._program import one_program
from jaxripple.analysis.traces import as_trace, reaches_beyond, stretch, window_within
from jaxripple.engine.clock import TRANSIENT, midpoints
from jaxripple.engine.loop import Intervals


def unit_rate(
    rate: ArrayLike, dt: float, *, skip: float = TRANSIENT, window: tuple[ArrayLike, ArrayLike] | None = None
) -> jax.Array:
    """The mean firing rate of a cell (Hz) after the first `skip` ms, or within `window` if given."""
    rate, dt = as_trace(rate, dt), require_positive("dt", dt, "ms")
    if window is None:
        return stretch(rate, dt, without_unit("skip", skip, "ms")).mean(-1)
    window = window_within("window", window, rate.shape[-1], dt)
    time = midpoints(rate.shape[-1], dt)

    def mean_within(trace: jax.Array, start: jax.Array, stop: jax.Array) -> jax.Array:
        overlap = jnp.clip((time - start) / dt + 0.5, 0, 1) * jnp.clip((stop - time) / dt + 0.5, 0, 1)
        whole = ~reaches_beyond((start, stop), len(trace), dt)
        return nan_unless(whole, ratio((overlap * trace).sum(), overlap.sum()))

    return jnp.vectorize(mean_within, signature="(n),(),()->()")(rate, *map(as_float, window))


def saturation(f_unit_hz: ArrayLike, f_net_hz: ArrayLike) -> jax.Array:
    """The fraction of cells that fires in one cycle."""
    return ratio(as_float(f_unit_hz), as_float(f_net_hz))


def cv_isi(intervals: Intervals) -> jax.Array:
    """The coefficient of variation of the interspike intervals, averaged over the cells that have one."""
    return jnp.nanmean(intervals.cv, axis=-1)


@one_program("drives", "saturations")
def full_synchrony_drive(drives: ArrayLike, saturations: ArrayLike) -> jax.Array:
    """The drive at which the saturation first rises through 1, interpolated between ascending `drives`."""
    drives, saturations = as_float(drives), as_float(saturations)
    if drives.ndim == 0 or drives.shape[-1] < 2 or drives.shape[-1:] != saturations.shape[-1:]:
        raise InputError(
            f"drives has shape {drives.shape} and saturations {saturations.shape}; "
            "give both the same last axis, with at least 2 points"
        )

    def crossing(x: jax.Array, y: jax.Array) -> jax.Array:
        crosses = (y[:-1] < 1) & (y[1:] >= 1)
        i = jnp.argmax(crosses)
        return nan_unless(crosses[i], x[i] + (x[i + 1] - x[i]) * ratio(1 - y[i], y[i + 1] - y[i]))

    return jnp.vectorize(crossing, signature="(n),(n)->()")(*jnp.broadcast_arrays(drives, saturations))
