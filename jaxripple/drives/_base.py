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
    """The base class of all drives.

    A subclass declares its parameters with `jaxripple.engine.parameter`, so that they can be set and swept,
    and it defines `__call__`. To be used with `ifa`, it also defines the property `window`.

    Attributes:
        ongoing: Whether the drive goes on for ever, so that `run` measures the whole trial and not one event.

    Example:
        >>> import jax.numpy as jnp
        >>> import jaxripple as jr
        >>> class Triangle(jr.drives.Drive):
        ...     peak: float = jr.engine.parameter(8.0, "", "level at 230 ms")
        ...     window = (200.0, 260.0)
        ...     def __call__(self, time):
        ...         return self.peak * jnp.maximum(1 - jnp.abs(time - 230) / 30, 0)
        >>> print(Triangle()(215.0))
        4.0
    """

    ongoing: ClassVar[bool] = False

    @abc.abstractmethod
    def __call__(self, time: ArrayLike) -> jax.Array:
        """Evaluate the drive.

        Args:
            time: The time (ms), as a number or an array of any shape.

        Returns:
            The drive in the model's unit, in the shape of `time`.
        """

    @property
    def window(self) -> Window | None:
        """The start and end (ms) of the drive's event, or None if it has none."""
        return None

    @property
    def levels(self) -> tuple[Value, Value]:
        """The level before the drive's event and the level at its height, in the model's unit."""
        start, stop = self.window or (0.0, 1000.0)
        length = jnp.minimum(stop - start, 1000.0)
        samples = jnp.stack([self(start + share * length) for share in np.linspace(0, 1, 65).tolist()])
        return samples[0], samples.max(0)

    def quiet_before(self, start: Value) -> Window:
        """Choose the quiet stretch whose fluctuations set the threshold for the peaks of an event.

        Args:
            start: The time (ms) at which the event begins.

        Returns:
            The start and end (ms) of the stretch. By default it runs from 50 to 150 ms, or earlier if the
                event begins before 150 ms.
        """
        return baseline_before(start)

    def _at(self, whole: jax.Array, rest: jax.Array) -> jax.Array:
        """Evaluate the drive at `whole + rest` ms.

        The loop gives the time in two parts to keep its precision.
        """
        time = whole + rest
        return self(time) + jnp.zeros_like(time)


class PreciseDrive(Drive):
    """A drive that stays exact in float32 during long runs.

    It subtracts its onset from the whole milliseconds before it adds the rest of the time.
    """

    def __call__(self, time: ArrayLike) -> jax.Array:
        time = as_float(without_unit("time", time, "ms"))
        return self._at(time, jnp.zeros_like(time))

    @abc.abstractmethod
    def _at(self, whole: jax.Array, rest: jax.Array) -> jax.Array: ...
