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
    """Compute the mean firing rate of a single cell, which is the population rate averaged over time.

    Args:
        rate: The population rate (Hz), shape (..., samples).
        dt: The time between samples (ms).
        skip: How much of the start (ms) is left out, if no window is given.
        window: The start and end (ms) of the stretch to average over. It must end within the trace.

    Returns:
        The mean rate (Hz), shape (...).
    """
    rate, dt = as_trace(rate, dt), require_positive("dt", dt, "ms")
    if window is None:
        return stretch(rate, dt, without_unit("skip", skip, "ms")).mean(-1)
    window = window_within("window", window, rate.shape[-1], dt)
    time = midpoints(rate.shape[-1], dt)

    def mean_within(trace: jax.Array, start: jax.Array, stop: jax.Array) -> jax.Array:
        overlap = jnp.clip((time - start) / dt + 0.5, 0, 1) * jnp.clip((stop - time) / dt + 0.5, 0, 1)
        whole = ~reaches_beyond((start, stop), len(trace), dt)
        return nan_unless(whole, ratio((overlap * trace).sum(where=overlap > 0), overlap.sum()))

    return jnp.vectorize(mean_within, signature="(n),(),()->()")(rate, *map(as_float, window))


def saturation(f_unit_hz: ArrayLike, f_net_hz: ArrayLike) -> jax.Array:
    """Compute the fraction of the cells that fires in one cycle of the network's oscillation.

    Args:
        f_unit_hz: The mean firing rate of a cell (Hz), in any shape.
        f_net_hz: The frequency of the network (Hz), in a shape that broadcasts with it.

    Returns:
        Their ratio, which is 1 if every cell fires once per cycle. It is NaN unless `f_net_hz` is above 0.
    """
    f_unit_hz, f_net_hz = without_unit("f_unit_hz", f_unit_hz, "Hz"), without_unit("f_net_hz", f_net_hz, "Hz")
    return ratio(as_float(f_unit_hz), as_float(f_net_hz))


def cv_isi(intervals: Intervals) -> jax.Array:
    """Average the coefficient of variation (CV) of the interspike intervals over the cells.

    Args:
        intervals: The `isi` of a trial that was simulated with `Record(isi=...)`. Its arrays have the shape
            (..., cells).

    Returns:
        The mean CV of the cells that have at least two intervals, shape (...). It is 0 for regular firing and
            1 for a Poisson process.
    """
    return jnp.nanmean(intervals.cv, axis=-1)


@one_program("drives", "saturations")
def full_synchrony_drive(drives: ArrayLike, saturations: ArrayLike) -> jax.Array:
    """Find the drive at which every cell fires once per cycle, by interpolating between measured points.

    Args:
        drives: The drives in ascending order, shape (..., points), in the model's unit.
        saturations: The `saturation` at each drive, shape (..., points).

    Returns:
        The drive at which the saturation first rises through 1, shape (...). It is NaN if that never happens.
    """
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
