"""The static settings of a simulation."""

import dataclasses
import math
from typing import Self

import jax
import numpy as np

from jaxripple._errors import InputError, require_known, require_positive
from jaxripple._numerics import is_traced
from jaxripple._pytree import Value
from jaxripple.engine.clock import ROUNDING
from jaxripple.engine.noise import GENERATORS, Noise

_DELAY_BLOCK = 10.0  # ms; capacity grows in blocks so that nearby delays share a compilation


@dataclasses.dataclass(frozen=True, kw_only=True)
class Solver:
    """Everything that selects a compiled program, apart from sizes and recordings.

    A part reads `dt` from it, and asks it for `noise`.

    Attributes:
        steps: The number of steps of the run.
        dt: The length of a step (ms).
        scheme: The name of the integration scheme, for cells that have several.
        generator: The name of the generator behind `noise`.
        max_delay: The longest delay (ms) that the buffers hold.
        block: Steps between the checkpoints of reverse mode.
        window: Steps between deliveries of spikes. An all-to-all network takes them in one kernel.
        serial: What suits a CPU: wired networks run a trial and a synapse at a time, in few kernels.
        first: The number of the first step, which is above 0 in a run that continues another. There it
            is traced, unless a part needs a plain number.
        accelerated: What suits a GPU: parts avoid loops of unknown length, at the cost of more arithmetic.
        rooms: For each wired projection, how many spikes of a window it has room for, or None for all.
            More spikes than that give the status OVERFLOW. Empty if there is room for all everywhere.
    """

    steps: int
    dt: float
    scheme: str = "bridge"
    generator: str = "hash"
    max_delay: float = _DELAY_BLOCK
    block: int | None = None
    window: int = 1
    serial: bool = False
    first: int = 0
    accelerated: bool = False
    rooms: tuple[int | None, ...] = ()

    @classmethod
    def checked(
        cls,
        delay: Value,
        *,
        duration: float,
        dt: float,
        scheme: str = "bridge",
        generator: str = "hash",
        max_delay: float | None = None,
    ) -> Self:
        """Make a solver from times in ms, and check that they fit together.

        Args:
            delay: The delays (ms) that the network has, as a number or an array. None of them may be shorter
                than `dt`. Traced delays are not checked.
            duration: The length of the run (ms), which is rounded to whole steps.
            dt: The length of a step (ms).
            scheme: The name of the integration scheme.
            generator: The generator of the noise, which is "hash", "fast" or "jax".
            max_delay: The longest delay (ms) that the buffers must hold. By default it is the longest of
                `delay`, rounded up to a multiple of 10 ms.

        Returns:
            The solver.
        """
        require_known("generator", generator, GENERATORS)
        dt = require_positive("dt", dt, "ms")
        duration = require_positive("duration", duration, "ms")
        if not 1 - ROUNDING <= duration / dt < 2**31 - 1:
            raise InputError(
                f"duration = {duration:g} ms is {duration / dt:.3g} steps of dt = {dt:g} ms; "
                "change either to get between 1 and 2e9 steps"
            )
        shortest, longest = (dt, dt) if is_traced(delay) else (np.min(delay), np.max(delay))
        if shortest < dt * (1 - ROUNDING):
            raise InputError(
                f"delay = {shortest:g} ms is shorter than dt = {dt:g} ms; lower dt or raise delay"
            )
        if max_delay is None:
            if longest > max(duration, _DELAY_BLOCK):
                raise InputError(
                    f"delay = {longest:g} ms is longer than duration = {duration:g} ms; lower the delay"
                )
            max_delay = _DELAY_BLOCK * math.ceil(longest / _DELAY_BLOCK)
        elif longest > require_positive("max_delay", max_delay, "ms"):
            raise InputError(f"delay = {longest:g} ms exceeds max_delay = {max_delay:g} ms; raise max_delay")
        return cls(steps=round(duration / dt), dt=dt, scheme=scheme, generator=generator, max_delay=max_delay)

    def noise(self, key: jax.Array, n: int) -> Noise:
        """Make a source of noise, for a part to keep in its state.

        Args:
            key: A `jax.random` key, such as the one that the part's `init` is given.
            n: The number of cells.

        Returns:
            An object whose methods `normal(step)` and `exponential(step)` give independent random numbers of
                shape (n,). They are standard normal, or exponential with mean 1. Under the generator "fast"
                the normal numbers are only nearly so, and end at 3.45.
        """
        return GENERATORS[self.generator](key, n)

    def checkpointed(self) -> Self:
        """Divide the run into blocks, so that reverse-mode gradients need the least memory.

        Returns:
            A copy whose `block` is the square root of the number of steps.
        """
        return dataclasses.replace(self, block=math.isqrt(self.steps))

    def since_first(self, step: jax.Array) -> jax.Array:
        """Count a step from the start of this run, which is later than 0 if the run continues another.

        Args:
            step: The number of the step, counted from time 0.

        Returns:
            The number of steps of this run that come before it.
        """
        return step - self.first

    @property
    def centred(self) -> bool:
        """Whether the scheme is "centred", in which spikes and currents belong to a step's middle."""
        return self.scheme == "centred"

    @property
    def end(self) -> int:
        """The number of the first step after the run."""
        return self.first + self.steps

    @property
    def delay_steps(self) -> int:
        """The longest delay that the buffers hold, in steps."""
        return round(self.max_delay / self.dt)

    @property
    def duration(self) -> float:
        """The length of the run (ms)."""
        return round(self.steps * self.dt, 9)
