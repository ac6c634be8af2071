"""A stand-in for the field potential: a population's rate as the synaptic current that it causes."""

import jax
import jax.numpy as jnp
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

    Each filter is exact if straight lines join the samples of its input.
    """
    safe = jnp.where(times > 1e-6, times, 1e-6)
    leak = -jnp.expm1(-1 / safe)
    direct = 1 - safe * leak

    def step(last: tuple[jax.Array, ...], now: jax.Array) -> tuple[tuple[jax.Array, ...], jax.Array]:
        stages = [now]
        for i in range(2):
            stages.append(last[i + 1] + leak[i] * (last[i] - last[i + 1]) + direct[i] * (stages[i] - last[i]))
        return tuple(stages), stages[-1]

    first: tuple[jax.Array, ...] = (rate[..., 0],) * 3
    _, current = jax.lax.scan(step, first, jnp.moveaxis(rate, -1, 0))
    return nan_unless((times >= 0).all(), jnp.moveaxis(current, 0, -1))
