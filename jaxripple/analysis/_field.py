"""A stand-in for the field potential: a population's rate as the synaptic current that it causes."""

import jax
import jax.numpy as jnp
import numpy as np
from jax.typing import ArrayLike

from jaxripple._errors import InputError, require_positive, without_unit
from jaxripple._numerics import as_float, is_traced, nan_unless
from jaxripple.analysis.traces import as_trace

RISE, DECAY = 0.45, 1.2
"""The time constants (ms) of inhibition in the detailed model of Schieferstein (2023)."""


def field_proxy(rate: ArrayLike, dt: float, *, rise: ArrayLike = RISE, decay: ArrayLike = DECAY) -> jax.Array:
    """Pass a population rate through the causal kernel of an inhibitory current.

    The kernel is `(exp(-t / decay) - exp(-t / rise)) / (decay - rise)`, or its limit for equal times. Its
    area is 1, so a constant rate stays as it is. The rate before the trace is taken to equal its first
    sample. Inhibitory currents are thought to be the main source of the field in the cell layer of CA1
    (Schieferstein 2023, sections 2.5.1 and 4.4). The proxy has no sign, delay or voltage scale.

    Args:
        rate: The rate, shape (..., samples), in any unit. From a NaN sample on, the result is NaN.
        dt: The time between samples (ms).
        rise: The kernel's rise time (ms), one number that may be traced. With 0 it rises at once.
        decay: Its decay time (ms), likewise. A traced time below 0 gives NaN.

    Returns:
        The current, in the shape and unit of `rate`.
    """
    dt = require_positive("dt", dt, "ms")
    rise, decay = without_unit("rise", rise, "ms"), without_unit("decay", decay, "ms")
    for name, value in (("rise", rise), ("decay", decay)):
        if jnp.ndim(value):
            raise InputError(f"{name} has shape {jnp.shape(value)}; give one time in ms, or use vmap")
        if not is_traced(value) and value != 0:
            require_positive(name, value, "ms")
    return _filtered(as_trace(rate, dt), as_float(jnp.stack([rise, decay])) / dt)


@jax.jit
def _filtered(rate: jax.Array, times: jax.Array) -> jax.Array:
    """Apply two low-pass filters in a row, whose time constants `times` are counted in samples.

    Each filter is exact if straight lines join the samples of its input. A scan over the samples would cost
    a GPU several launches for each, so the filters' memory is doubled again and again instead.
    """
    safe = jnp.where(times > 1e-6, times, 1e-6)
    leak = -jnp.expm1(-1 / safe)
    direct = 1 - safe * leak
    samples = rate.shape[-1]

    def mixed(trace: jax.Array, now: jax.Array, past: jax.Array, lag: jax.Array | int) -> jax.Array:
        """Twice in a row, add `now` times the trace to `past` times the trace `lag` samples earlier."""
        padded = jnp.pad(trace, [(0, 0)] * (trace.ndim - 1) + [(samples, 0)])
        once, twice = (
            jax.lax.dynamic_slice_in_dim(padded, jnp.maximum(samples - n * lag, 0), samples, -1)
            for n in (1, 2)
        )
        cross = now[0] * past[1] + past[0] * now[1]
        return now[0] * now[1] * trace + cross * once + past[0] * past[1] * twice

    def double(trace: jax.Array, lag: jax.Array) -> tuple[jax.Array, None]:
        return mixed(trace, jnp.ones_like(safe), jnp.exp(-as_float(lag) / safe), lag), None

    first = rate[..., :1]
    lags = jnp.asarray(2 ** np.arange((samples - 1).bit_length()))
    change, _ = jax.lax.scan(double, mixed(rate - first, direct, leak - direct, 1), lags)
    return nan_unless((times >= 0).all(), first + change)
