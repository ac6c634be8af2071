"""Time, counted in whole steps."""

from fractions import Fraction

import jax
import jax.numpy as jnp
from jax.typing import ArrayLike

from jaxripple._numerics import as_float
from jaxripple._pytree import Value
from jaxripple.drives import Drive

TRANSIENT = 50.0
"""The first ms of a run, which steady-state measures leave out."""

ROUNDING = 1e-5
"""Relative distance from a whole number of steps that is put down to rounding."""


def in_steps(span: ArrayLike, dt: float) -> tuple[jax.Array, jax.Array]:
    """Split a span in ms into whole steps and a fraction, which carries the gradient.

    1.2 / 0.1 is 11.999... in floating point and counts as exactly 12.
    """
    steps = as_float(span) / dt
    fixed = jax.lax.stop_gradient(steps)
    nearest = jnp.round(fixed)
    snapped = jnp.where(jnp.abs(fixed - nearest) <= ROUNDING * nearest, nearest, fixed)
    whole = jnp.floor(snapped)
    return whole.astype(jnp.int32), (snapped - whole) + (steps - fixed)


def drive_during(
    drive: Drive | jax.Array, step: jax.Array, dt: float, shift: jax.Array | None = None
) -> jax.Array:
    """Return the drive in the middle of a step, or `shift` ms earlier. An array holds one value per step."""
    if not isinstance(drive, Drive):
        return drive[step if shift is None else jnp.maximum(step - in_steps(shift, dt)[0], 0)]
    # A group of steps spans a whole number of ms, which float32 holds exactly for 4.6 hours.
    group = Fraction(dt).limit_denominator(100_000).denominator
    whole = as_float(step // group) * round(group * dt, 9)
    return drive._at(whole if shift is None else whole - shift, (as_float(step % group) + 0.5) * dt)


def midpoints(steps: int, dt: float) -> jax.Array:
    """Return the time (ms) that each sample of a rate stands for, which is the middle of its step."""
    return (as_float(jnp.arange(steps)) + 0.5) * dt


def step_at(time: Value, dt: float) -> jax.Array:
    """Return the number of the step whose end is nearest to `time` (ms)."""
    return jnp.round(time / dt).astype(jnp.int32) - 1
