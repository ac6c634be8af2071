"""The one delay mechanism: a ring of past values, read between its slots."""

import dataclasses
import math
from typing import Self

import jax
import jax.numpy as jnp
from jax.typing import ArrayLike

from jaxripple._numerics import as_float
from jaxripple._pytree import static, struct
from jaxripple._status import Status, flag, worst
from jaxripple.engine.clock import in_steps


@struct
class DelayLine:
    """A ring buffer of past values.

    Within a step it is read first and written afterwards, so every delay is at least one step. A `smooth`
    line carries a theory's rate, and is read along a cubic. Counts of spikes are read along straight lines,
    since a cubic would turn a lone spike into some negative input.
    """

    slots: jax.Array
    dt: float = static()
    smooth: bool = static(default=False)

    @classmethod
    def filled(cls, value: ArrayLike, max_delay: float, dt: float, smooth: bool = False) -> Self:
        """Make a line that has carried `value` for ever."""
        return cls(slots=jnp.full(math.ceil(max_delay / dt) + 1, as_float(value)), dt=dt, smooth=smooth)

    def write(self, step: jax.Array, value: jax.Array) -> Self:
        slots = jax.lax.dynamic_update_index_in_dim(self.slots, as_float(value), step % len(self.slots), 0)
        return dataclasses.replace(self, slots=slots)

    def write_many(self, steps: jax.Array, values: jax.Array) -> Self:
        """Write a value for each of some consecutive steps, which are no more than the line holds."""
        places = self.slots.at[steps % len(self.slots)]
        return dataclasses.replace(
            self, slots=places.set(values, unique_indices=True, mode="promise_in_bounds")
        )

    def read(self, step: jax.Array, delay: ArrayLike) -> jax.Array:
        """Read what was written `delay` ms before `step`.

        Interpolation makes it differentiable in the delay.
        """
        whole, fraction = in_steps(delay, self.dt)
        newer = self.slots[(step - whole) % len(self.slots)]
        older = self.slots[(step - whole - 1) % len(self.slots)]
        straight = newer + fraction * (older - newer)
        if not self.smooth:
            return straight
        # A straight line blurs the signal between slots and not on them, which puts a kink into every result
        # at each whole step. The Catmull-Rom cubic blurs nothing to second order, and has no kinks.
        newest = self.slots[(step - whole + 1) % len(self.slots)]
        oldest = self.slots[(step - whole - 2) % len(self.slots)]
        near, far = newest - 2 * newer + older, newer - 2 * older + oldest
        # At either end of the ring one of these curvatures is unknown, and the other stands in.
        near, far = jnp.where(whole > 1, near, far), jnp.where(whole + 2 <= len(self.slots), far, near)
        return straight - fraction * (1 - fraction) / 2 * (near + fraction * (far - near))

    def status(self, delay: ArrayLike, window: int = 1) -> jax.Array:
        """Whether the line can carry `delay` (ms), if it is written once in `window` steps."""
        whole, _ = in_steps(delay, self.dt)
        too_long = whole >= len(self.slots)
        return worst(flag(whole < window, Status.INVALID_PARAMETER), flag(too_long, Status.OVERFLOW))
