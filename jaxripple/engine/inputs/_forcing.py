"""Making chosen cells fire at chosen times."""

from typing import ClassVar

import jax
import jax.numpy as jnp

from jaxripple._pytree import Value
from jaxripple.engine.clock import step_at
from jaxripple.engine.fields import checked_struct, number
from jaxripple.engine.parts import Received
from jaxripple.engine.solver import Solver

_FORCING_PULSE = 1e9  # mV; far above any threshold


@checked_struct
class Forcing:
    """An input that makes the first cells of a population fire at set times, unless they are refractory.

    Attributes:
        cells: How many cells fire. It may be traced.
        times: When they fire (ms), as one time or as one for each cell of the population.
    """

    lag: ClassVar[int] = 0
    cells: Value
    times: Value

    def __post_init__(self) -> None:
        vars(self).update(
            cells=number("cells", self.cells, "", at_least=0), times=number("times", self.times, "ms")
        )

    def init(self, key: jax.Array, shape: tuple[int, ...], solver: Solver) -> jax.Array:
        return jnp.where(jnp.arange(shape[0]) < jnp.round(self.cells), step_at(self.times, solver.dt), -1)

    def advance(
        self, state: jax.Array, arrived: Value, voltage: Value, step: jax.Array, solver: Solver
    ) -> tuple[jax.Array, Received]:
        return state, Received(pulse=jnp.where(state == step, _FORCING_PULSE, 0.0))
