"""Checking and cutting the traces that every measure starts from."""

import math
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jax.typing import ArrayLike

from jaxripple._errors import InputError, require_positive
from jaxripple._numerics import as_float, is_traced
from jaxripple.drives.timing import Window, checked_window


def as_trace(rate: ArrayLike, dt: float) -> jax.Array:
    """Return `rate` as floats with time on the last axis. A single column is taken as one trace."""
    require_positive("dt", dt, "ms")
    rate = as_float(rate)
    if rate.ndim == 2 and rate.shape[1] == 1:
        rate = rate[:, 0]
    if rate.ndim == 0 or rate.shape[-1] < 3:
        raise InputError(f"a trace of shape {rate.shape} has fewer than 3 samples; put time on the last axis")
    return rate


def stretch(trace: jax.Array, dt: float, start: float, stop: float | None = None) -> jax.Array:
    """Return the samples from `start` to `stop` ms, or to the end of the trace."""
    samples = trace.shape[-1]
    first, last = round(start / dt), samples if stop is None else round(stop / dt)
    if not 0 <= first <= last - 3 <= samples - 3:
        end = "its end" if stop is None else f"{stop:g} ms"
        raise InputError(
            f"the measure needs the trace from {start:g} ms to {end}, but it lasts {samples * dt:g} ms; "
            "raise duration or move that window"
        )
    return trace[..., first:last]


def binned(trace: jax.Array, dt: float, width: float = 0.5) -> tuple[jax.Array, float]:
    """Average a trace in bins, which makes slow measures of a finely sampled rate cheap.

    Args:
        trace: The trace, shape (..., samples), in any unit.
        dt: The time between samples (ms).
        width: The width of a bin (ms). It is rounded to whole samples, and an incomplete last bin is
            left out.

    Returns:
        The means, shape (..., bins), and the width (ms) that the bins have.
    """
    dt = require_positive("dt", dt, "ms")
    samples = max(1, round(require_positive("width", width, "ms") / dt))
    if (bins := trace.shape[-1] // samples) < 3:
        raise InputError(
            f"{trace.shape[-1] * dt:g} ms of trace hold fewer than 3 bins of {width:g} ms; give a longer one"
        )
    return trace[..., : bins * samples].reshape(*trace.shape[:-1], bins, samples).mean(-1), samples * dt


def gaussian_window(sd: float, dt: float) -> tuple[jax.Array, jax.Array]:
    """Return the lags (ms) out to 4 SD on either side, and their Gaussian weights, which sum to 1."""
    reach = math.ceil(4 * sd / dt)
    lags = as_float(jnp.arange(-reach, reach + 1)) * dt
    weights = jnp.exp(-0.5 * (lags / sd) ** 2)
    return lags, weights / weights.sum()


def inside(samples: int, dt: float, window: Window) -> jax.Array:
    """Mark the samples that lie within a window (ms) whose ends may be traced, shape (samples,)."""
    index = as_float(jnp.arange(samples))
    return (index >= jnp.round(window[0] / dt)) & (index < jnp.round(window[1] / dt))


def window_within(name: str, window: Any, samples: int, dt: float) -> Window:
    """Check that a window ends within the trace, so that no measure takes part of an event for the whole."""
    start, stop = checked_window(name, window)
    if not is_traced(start, stop) and np.any(beyond := reaches_beyond((start, stop), samples, dt)):
        first, last = (np.broadcast_to(edge, np.shape(beyond))[beyond][0] for edge in (start, stop))
        raise InputError(
            f"the {name} from {first:g} to {last:g} ms reaches beyond the trace, which lasts "
            f"{samples * dt:g} ms; raise duration or move that window"
        )
    return start, stop


def reaches_beyond(window: Window, samples: int, dt: float) -> Any:
    """Tell whether a window ends after the trace does. An infinite end stands for the end of the trace."""
    start, stop = window
    return (start >= samples * dt) | ((stop > (samples + 1) * dt) & (stop < math.inf))
