"""Cells that carry a chain of exactly synchronous pulses (Memmesheimer 2010)."""

import dataclasses

import jax
import jax.numpy as jnp

from jaxripple._pytree import Value, parameter
from jaxripple.engine.cells._lif import LIF, CellState
from jaxripple.engine.clock import step_at
from jaxripple.engine.parts import Received
from jaxripple.engine.solver import Solver


class ChainLIF(LIF):
    """`LIF` cells that keep the steps at `onset` + k `period` free for one chain of synchronous pulses.

    In continuous time, no background spike coincides with a pulse of the chain. With whole steps some would,
    and they would be amplified with it. These steps therefore take no time, so that only a pulse can fire a
    cell in them, and each following step is twice as long.
    """

    onset: Value = parameter(300.0, "ms", "time of one pulse of the chain")
    period: Value = parameter(5.0, "ms", "time between its pulses", above=0)

    def advance(self, state: CellState, received: Received, step: jax.Array, solver: Solver) -> CellState:
        phase = (step - step_at(self.onset, solver.dt)) % (step_at(self.period, solver.dt) + 1)
        length = jnp.where(phase == 0, 0.0, jnp.where(phase == 1, 2.0, 1.0))
        timed = dataclasses.replace(state, per_picoamp=length * state.per_picoamp)
        return dataclasses.replace(state, v=super().advance(timed, received, step, solver).v)
