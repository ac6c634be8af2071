"""Integrate-and-fire cells in physical units, advanced by Euler steps. Any parameter can vary by cell."""

import dataclasses
from collections.abc import Iterator
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np

from jaxripple._numerics import as_float, at_least
from jaxripple._pytree import Rule, Value, parameter, struct
from jaxripple._status import Status, flag
from jaxripple.engine.noise import Noise
from jaxripple.engine.parts import Cells, Received
from jaxripple.engine.solver import Solver

FIRED = 1024.0
"""A cell that fired k steps ago and is not yet released holds FIRED + k in place of its voltage.

XLA gives each output array a loop of its own, so a second array would compute the noise twice.
"""


@struct
class CellState:
    """The voltage, the adaptation current if there is one, and factors that are worked out once."""

    v: jax.Array
    adaptation: Value
    noise: Noise
    per_picoamp: jax.Array
    kick: jax.Array | None
    release: jax.Array


class LIF(Cells):
    """Leaky integrate-and-fire cells in physical units.

        capacitance dV/dt = leak (rest - V) + current + white noise

    Any parameter but `n` can have one value per cell. If `noise` is None, there is no noise.
    """

    capacitance: Value = parameter(100.0, "pF", "membrane capacitance", above=0)
    leak: Value = parameter(10.0, "nS", "leak conductance", above=0)
    rest: Value = parameter(-65.0, "mV", "resting potential")
    threshold: Value = parameter(-52.0, "mV", "potential at which a spike is counted", below=FIRED)
    reset: Value = parameter(-65.0, "mV", "potential after a spike")
    refractory: Value = parameter(0.0, "ms", "time at the reset, rounded to whole steps", at_least=0)
    bias: Value = parameter(0.0, "pA", "constant current")
    noise: Value = parameter(None, "mV", "SD of the free membrane potential under white noise", at_least=0)
    start: Value = parameter(None, "mV", "initial potential; uniform from reset to threshold if None")

    def rules(self) -> Iterator[Rule]:
        yield Rule(self.reset < self.threshold, "{reset} is not below {threshold}; lower it")

    def init(self, key: jax.Array, solver: Solver) -> CellState:
        noise, per_picoamp = solver.noise(key, self.n), as_float(solver.dt / self.capacitance)
        v = self.start
        if v is None:
            v = self.reset + jnp.exp(-noise.exponential(jnp.int32(-1))) * (self._highest_start - self.reset)
        return CellState(
            v=jnp.broadcast_to(as_float(v), (self.n,)),
            adaptation=None,
            noise=noise,
            per_picoamp=per_picoamp,
            kick=None if self.noise is None else self.noise * jnp.sqrt(2 * self.leak * per_picoamp),
            release=FIRED + jnp.round(self.refractory / solver.dt),
        )

    def advance(self, state: CellState, received: Received, step: jax.Array, solver: Solver) -> CellState:
        return dataclasses.replace(state, v=self._step(state, received, 0.0, step))

    def spikes(self, state: Any) -> jax.Array:
        return state.v == FIRED

    def status(self, state: CellState) -> jax.Array:
        # `voltages` would pass an infinite potential off as the reset.
        return flag(~jnp.isfinite(state.v).all(), Status.NOT_FINITE)

    def voltages(self, state: CellState) -> jax.Array:
        return jnp.where(state.v >= FIRED, self.reset, state.v)

    @property
    def _highest_start(self) -> Value:
        return self.threshold

    def _step(self, state: CellState, received: Received, intrinsic: Value, step: jax.Array) -> jax.Array:
        v = self.voltages(state)
        current = self.leak * (self.rest - v) + self.bias + intrinsic + received.drive
        # Under a huge conductance a full step would overshoot the equilibrium; this one stops there.
        overshoot = at_least((self.leak + received.conductance) * state.per_picoamp, 1.0)
        v = v + current * state.per_picoamp / overshoot + received.pulse
        if state.kick is not None:
            v = v + state.kick * state.noise.normal(step)
        held = (state.v >= FIRED) & (state.v < state.release)
        return jnp.where(held, state.v + 1, jnp.where(v >= self.threshold, FIRED, v))


class AdaptiveEIF(LIF):
    """Adaptive exponential integrate-and-fire cells (Brette and Gerstner 2005).

    They add an exponential current and an adaptation current w to those of a `LIF` cell:

        added current = leak sharpness exp((V - rheobase) / sharpness) - w
        tau_w dw/dt = adaptation (V - rest) - w

    Each spike raises w by `jump`. Any parameter but `n` can have one value per cell.
    """

    threshold: Value = parameter(0.0, "mV", "potential at which a spike is counted", below=FIRED)
    rheobase: Value = parameter(-50.0, "mV", "potential at which the exponential takes over")
    sharpness: Value = parameter(2.0, "mV", "slope factor of the exponential", above=0)
    adaptation: Value = parameter(0.0, "nS", "subthreshold adaptation a")
    jump: Value = parameter(0.0, "pA", "spike-triggered adaptation b")
    tau_w: Value = parameter(30.0, "ms", "time constant of adaptation", above=0)

    def init(self, key: jax.Array, solver: Solver) -> CellState:
        return dataclasses.replace(super().init(key, solver), adaptation=jnp.zeros(self.n))

    def advance(self, state: CellState, received: Received, step: jax.Array, solver: Solver) -> CellState:
        v, w = self.voltages(state), state.adaptation + jnp.where(self.spikes(state), self.jump, 0.0)
        # Beyond this the cell fires within the step in any case, and the current stays finite.
        excess = jnp.minimum((v - self.rheobase) / self.sharpness, np.log(1e20))
        after = self._step(state, received, self.leak * self.sharpness * jnp.exp(excess) - w, step)
        w = w + solver.dt / self.tau_w * (self.adaptation * (v - self.rest) - w)
        return dataclasses.replace(state, v=after, adaptation=w)

    @property
    def _highest_start(self) -> Value:
        return self.rheobase
