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
    """Summed weights: `bathed` in transmitter, and open during and after a pulse; and a ring of arrivals.

    `steps` is the length of the pulses that are under way.
    """

    bathed: jax.Array
    opening: jax.Array
    closing: jax.Array
    recent: jax.Array
    steps: jax.Array


class KineticSynapse(Input):
    """A spike's conductance (nS) is its weight times r, where dr/dt = binding T (1 - r) - unbinding r.

    T is 1 during the pulse and 0 after it. Spikes add up, which leaves out the saturation of a synapse
    that is used again within a few 1 / unbinding.

    Attributes:
        pulse: The length (ms) of the transmitter pulse, at most 2.
        binding: The opening rate (per ms) during the pulse.
        unbinding: The closing rate (per ms).
        reversal: The potential (mV) towards which the conductance pulls.
    """

    _pools: ClassVar[bool] = True
    pulse: Value = parameter(1.0, "ms", "length of the transmitter pulse", above=0, at_most=LONGEST_PULSE)
    binding: Value = parameter(1.1, "per ms", "opening rate during the pulse", above=0)
    unbinding: Value = parameter(0.19, "per ms", "closing rate", above=0)
    reversal: Value = parameter(0.0, "mV", "reversal potential")

    def init(self, key: jax.Array, shape: tuple[int, ...], solver: Solver) -> Channels:
        zeros, rows = jnp.zeros(shape), round(LONGEST_PULSE / solver.dt) + 2
        recent = jnp.zeros((rows, *shape))
        return Channels(bathed=zeros, opening=zeros, closing=zeros, recent=recent, steps=self._steps(solver))

    def advance(
        self, state: Channels, arrived: Value, voltage: Value, step: jax.Array, solver: Solver
    ) -> tuple[Channels, Received]:
        dt, rate, rows = solver.dt, self.binding + self.unbinding, len(state.recent)
        steps, most = self._steps(solver), self.binding / rate
        row = jnp.broadcast_to(as_float(arrived), state.bathed.shape)
        # A scatter would keep the loop from compiling into one kernel.
        recent = jax.lax.dynamic_update_index_in_dim(state.recent, row, step % rows, 0)
        ended = recent[(step - steps.astype(jnp.int32)) % rows]
        released = ended * most * -jnp.expm1(-rate * steps * dt)
        bathed = state.bathed + arrived - ended
        after = Channels(
            bathed=bathed,
            opening=most * bathed + (state.opening - released - most * bathed) * jnp.exp(-rate * dt),
            closing=(state.closing + released) * jnp.exp(-self.unbinding * dt),
            recent=recent,
            steps=steps,
        )
        conductance = state.opening + state.closing
        return after, Received(drive=conductance * (self.reversal - voltage), conductance=conductance)

    def _steps(self, solver: Solver) -> jax.Array:
        return jnp.maximum(jnp.round(self.pulse / solver.dt), 1)

    def _resumed(self, state: Channels, solver: Solver) -> Channels:
        """If `pulse` has changed, those under way end now; they would otherwise end twice or never."""
        ended = jax.tree.map(jnp.zeros_like, state)
        ended = dataclasses.replace(ended, closing=state.closing + state.opening)
        same = state.steps == self._steps(solver)
        return jax.tree.map(lambda kept, cut: jnp.where(same, kept, cut), state, ended)
