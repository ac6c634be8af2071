"""Checking and cutting the traces that every measure starts from."""

import math

import jax
import jax.numpy as jnp
from jax.typing import ArrayLike

from jaxripple._errors import InputError, require_positive
from jaxripple._numerics import as_float

BASELINE = (50.0, 150.0)
"""The stretch (ms) whose fluctuations set the threshold for peaks."""


def as_trace(rate: ArrayLike, dt: float) -> jax.Array:
    """`rate` with time on the last axis; a single column is taken as one trace."""
    require_positive("dt", dt, "ms")
    rate = as_float(rate)
    if rate.ndim == 2 and rate.shape[1] == 1:
        rate = rate[:, 0]
    if rate.ndim == 0 or rate.shape[-1] < 3:
        raise InputError(f"a trace of shape {rate.shape} has fewer than 3 samples; put time on the last axis")
    return rate


def stretch(trace: jax.Array, dt: float, start: float, stop: float | None = None) -> jax.Array:
    """The samples from `start` to `stop` ms, or to the end."""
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
    """Means over the whole number of samples nearest to `width` ms, and the width that this gives."""
    samples = max(1, round(width / dt))
    if (bins := trace.shape[-1] // samples) < 3:
        raise InputError(
            f"{trace.shape[-1] * dt:g} ms of trace hold fewer than 3 bins of {width:g} ms; give a longer one"
        )
    return trace[..., : bins * samples].reshape(*trace.shape[:-1], bins, samples).mean(-1), samples * dt


def gaussian_window(sd: float, dt: float) -> tuple[jax.Array, jax.Array]:
    """Lags (ms) out to 4 SD, and Gaussian weights that sum to 1."""
    reach = math.ceil(4 * sd / dt)
    lags = as_float(jnp.arange(-reach, reach + 1)) * dt
    weights = jnp.exp(-0.5 * (lags / sd) ** 2)
    return lags, weights / weights.sum()
