"""What every drive is: a function of time with parameters, which knows where its event lies."""

import abc
from typing import ClassVar

import jax
import jax.numpy as jnp
import numpy as np
from jax.typing import ArrayLike

from jaxripple._errors import without_unit
from jaxripple._numerics import as_float
from jaxripple._pytree import Parameters, Value
from jaxripple.drives.timing import Window, baseline_before


class Drive(Parameters, abc.ABC):
    """Base of all drives.

    A subclass declares its parameters with `jaxripple.engine.parameter`, so that they can be set and swept,
    and defines `__call__`. To serve `ifa` it also defines the property `window`.
    """

    ongoing: ClassVar[bool] = False
    """Whether the drive goes on for ever, so that `run` measures the whole trial and not one event."""

    @abc.abstractmethod
    def __call__(self, time: ArrayLike) -> jax.Array:
        """The drive at `time` (ms), in the same shape."""

    @property
    def window(self) -> Window | None:
        """The start and end (ms) of the drive's event, or None if it has none."""
        return None

    @property
    def levels(self) -> tuple[Value, Value]:
        """The drive before its event, and at the event's height."""
        start, stop = self.window or (0.0, 1000.0)
        length = jnp.minimum(stop - start, 1000.0)
        samples = jnp.stack([self(start + share * length) for share in np.linspace(0, 1, 65).tolist()])
        return samples[0], samples.max(0)

    def quiet_before(self, start: Value) -> Window:
        """The stretch (ms) that serves as the baseline of an event which begins at `start` ms."""
        return baseline_before(start)

    def _at(self, whole: jax.Array, rest: jax.Array) -> jax.Array:
        """The drive at `whole + rest` ms, as the loop asks for it."""
        time = whole + rest
        return self(time) + jnp.zeros_like(time)


class PreciseDrive(Drive):
    """A drive that subtracts its onset from the whole ms first, which keeps float32 exact in long runs."""

    def __call__(self, time: ArrayLike) -> jax.Array:
        time = as_float(without_unit("time", time, "ms"))
        return self._at(time, jnp.zeros_like(time))

    @abc.abstractmethod
    def _at(self, whole: jax.Array, rest: jax.Array) -> jax.Array: ...
