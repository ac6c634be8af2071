"""Synapses whose channels bind a square pulse of transmitter (Destexhe, Mainen and Sejnowski 1994)."""

import dataclasses
from typing import ClassVar

import jax
import jax.numpy as jnp

from jaxripple._numerics import as_float
from jaxripple._pytree import Value, parameter, struct
from jaxripple.engine.parts import Input, Received
from jaxripple.engine.solver import Solver

LONGEST_PULSE = 2.0
"""In ms. It sizes the memory of recent arrivals, so that the pulse itself can be traced."""


@struct
class Channels:
    """The summed weights of the synapses in each stage of a pulse of transmitter.

    Attributes:
        exposed: The weight of those whose pulse is under way.
        opening: The part of that weight which is open.
        closing: The weight that is still open after its pulse has ended.
        recent: A ring buffer of what arrived in the last steps.
        steps: The length, in steps, of the pulses that are under way.
    """

    exposed: jax.Array
    opening: jax.Array
    closing: jax.Array
    recent: jax.Array
    steps: jax.Array


class KineticSynapse(Input):
    """A synapse whose channels bind a square pulse of transmitter (Destexhe, Mainen and Sejnowski 1994).

    The conductance (nS) of a spike is its weight times the open share r:

        dr/dt = binding T (1 - r) - unbinding r

    T is 1 during the pulse and 0 after it. Spikes add up, which leaves out the saturation of a synapse that
    is used again within a few times 1 / unbinding.
    """

    _pools: ClassVar[bool] = True
    pulse: Value = parameter(1.0, "ms", "length of the transmitter pulse", above=0, at_most=LONGEST_PULSE)
    binding: Value = parameter(1.1, "per ms", "opening rate during the pulse", above=0)
    unbinding: Value = parameter(0.19, "per ms", "closing rate", above=0)
    reversal: Value = parameter(0.0, "mV", "reversal potential")

    def init(self, key: jax.Array, shape: tuple[int, ...], solver: Solver) -> Channels:
        zeros, rows = jnp.zeros(shape), round(LONGEST_PULSE / solver.dt) + 2
        recent = jnp.zeros((rows, *shape))
        return Channels(exposed=zeros, opening=zeros, closing=zeros, recent=recent, steps=self._steps(solver))

    def advance(
        self, state: Channels, arrived: Value, voltage: Value, step: jax.Array, solver: Solver
    ) -> tuple[Channels, Received]:
        dt, rate, rows = solver.dt, self.binding + self.unbinding, len(state.recent)
        steps, most = self._steps(solver), self.binding / rate
        row = jnp.broadcast_to(as_float(arrived), state.exposed.shape)
        # A scatter would keep the loop from compiling into one kernel.
        recent = jax.lax.dynamic_update_index_in_dim(state.recent, row, step % rows, 0)
        ended = recent[(step - steps.astype(jnp.int32)) % rows]
        released = ended * most * -jnp.expm1(-rate * steps * dt)
        exposed = state.exposed + arrived - ended
        after = Channels(
            exposed=exposed,
            opening=most * exposed + (state.opening - released - most * exposed) * jnp.exp(-rate * dt),
            closing=(state.closing + released) * jnp.exp(-self.unbinding * dt),
            recent=recent,
            steps=steps,
        )
        conductance = state.opening + state.closing
        return after, Received(drive=conductance * (self.reversal - voltage), conductance=conductance)

    def _steps(self, solver: Solver) -> jax.Array:
        return jnp.maximum(jnp.round(self.pulse / solver.dt), 1)

    def _resumed(self, state: Channels, solver: Solver) -> Channels:
        """End the pulses under way if `pulse` has changed, since they would otherwise end twice or never."""
        ended = jax.tree.map(jnp.zeros_like, state)
        ended = dataclasses.replace(ended, closing=state.closing + state.opening)
        same = state.steps == self._steps(solver)
        return jax.tree.map(lambda kept, cut: jnp.where(same, kept, cut), state, ended)
