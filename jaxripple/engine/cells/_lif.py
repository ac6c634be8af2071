"""Integrate-and-fire cells in physical units, under two schemes. Any parameter can vary by cell."""

import dataclasses
from collections.abc import Iterator

import jax
import jax.numpy as jnp
import numpy as np

from jaxripple._numerics import PyTree, as_float, at_least
from jaxripple._pytree import Rule, Value, parameter, struct
from jaxripple._status import Status, flag
from jaxripple.engine.clock import in_steps, step_at
from jaxripple.engine.noise import Noise
from jaxripple.engine.parts import Cells, Received
from jaxripple.engine.solver import Solver

FIRED = 1024.0
"""A cell that fired k steps ago and is not yet released holds FIRED + k in place of its voltage.

XLA gives each output array a loop of its own, so a second array would compute the noise twice.
"""


@struct
class CellState:
    """The voltage, the adaptation current if there is one, and factors that are worked out once.

    Under the centred scheme, `first_span` is the length, in steps, of the first step after a release.
    """

    v: jax.Array
    adaptation: Value
    noise: Noise
    per_picoamp: jax.Array
    kick: jax.Array | None
    release: jax.Array
    first_span: Value = None


class LIF(Cells):
    """Leaky integrate-and-fire cells in physical units.

        capacitance dV/dt = leak (rest - V) + current + white noise

    Any parameter but `n` can have one value per cell. If `noise` is None, there is no noise. The cells can
    be stepped by the schemes "euler" and "centred".
    """

    capacitance: Value = parameter(100.0, "pF", "membrane capacitance", above=0)
    leak: Value = parameter(10.0, "nS", "leak conductance", above=0)
    rest: Value = parameter(-65.0, "mV", "resting potential")
    threshold: Value = parameter(-52.0, "mV", "potential at which a spike is counted", below=FIRED)
    reset: Value = parameter(-65.0, "mV", "potential after a spike")
    refractory: Value = parameter(0.0, "ms", "time at the reset; euler rounds it to whole steps", at_least=0)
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
        held, first_span = jnp.round(self.refractory / solver.dt), None
        if solver.centred:
            # A spike lies in the middle of its step, so the first free step begins at the very release.
            whole, fraction = in_steps(self.refractory, solver.dt)
            held, first_span = as_float(whole), 1.5 - fraction
        return CellState(
            v=jnp.broadcast_to(as_float(v), (self.n,)),
            adaptation=None,
            noise=noise,
            per_picoamp=per_picoamp,
            kick=None if self.noise is None else self.noise * jnp.sqrt(2 * self.leak * per_picoamp),
            release=FIRED + held,
            first_span=first_span,
        )

    def advance(self, state: CellState, received: Received, step: jax.Array, solver: Solver) -> CellState:
        take_step = self._centred_step if solver.centred else self._step
        return dataclasses.replace(state, v=take_step(state, received, 0.0, step))

    def spikes(self, state: PyTree) -> jax.Array:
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

    def _centred_step(
        self, state: CellState, received: Received, intrinsic: Value, step: jax.Array
    ) -> jax.Array:
        """Take a trapezoidal step, and test for a crossing of the threshold within it."""
        before, waiting = self.voltages(state), state.v >= FIRED
        span = jnp.where(waiting, state.first_span, 1.0)
        per_picoamp = span * state.per_picoamp
        current = self.leak * (self.rest - before) + self.bias + intrinsic + received.drive
        relaxation = (self.leak + received.conductance) * per_picoamp
        # The second term stops a step at the equilibrium, which it would overshoot under a huge conductance.
        damping = 1 / jnp.maximum(1 + relaxation / 2, relaxation)
        change = (current * per_picoamp + received.pulse) * damping
        v = before + change + self._upswing(before + change / 2, per_picoamp) * damping
        if state.kick is None:
            fires = v >= self.threshold
        else:
            kick = jnp.where(waiting, state.kick * jnp.sqrt(state.first_span), state.kick)
            v = v + kick * damping * state.noise.normal(step)
            # A path between two points below threshold touched it with probability exp(-2 gaps / kick^2).
            gaps = at_least(self.threshold - before, 0.0) * (self.threshold - v)
            fires = 2 * gaps <= kick**2 * state.noise.rough_exponential(step)
        return jnp.where(waiting & (state.v < state.release), state.v + 1, jnp.where(fires, FIRED, v))

    def _upswing(self, v: jax.Array, per_picoamp: jax.Array) -> Value:
        """Return how far (mV) the cell's own spike current moves it within a centred step, from `v`."""
        return 0.0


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
        if solver.centred:
            after = self._centred_step(state, received, -w, step)
        else:
            after = self._step(state, received, self.leak * self.sharpness * self._exponential(v) - w, step)
        w = w + solver.dt / self.tau_w * (self.adaptation * (v - self.rest) - w)
        return dataclasses.replace(state, v=after, adaptation=w)

    def _exponential(self, v: jax.Array) -> jax.Array:
        # Beyond the limit the cell fires within the step in any case, and the current stays finite.
        return jnp.exp(jnp.minimum((v - self.rheobase) / self.sharpness, np.log(1e20)))

    def _upswing(self, v: jax.Array, per_picoamp: jax.Array) -> Value:
        """Solve the exponential current alone exactly. It sends the potential to infinity in finite time."""
        progress = self.leak * per_picoamp * self._exponential(v)
        return jnp.where(progress < 1, -self.sharpness * jnp.log1p(-jnp.minimum(progress, 1.0)), 1e6)

    @property
    def _highest_start(self) -> Value:
        return self.rheobase


class ChainLIF(LIF):
    """`LIF` cells that keep the steps at `onset` + k `period` free for one chain of synchronous pulses.

    In continuous time, as in Memmesheimer (2010), no background spike coincides with a pulse of the chain.
    With whole steps some would, and they would be amplified with it. These steps therefore take no time, so
    that only a pulse can fire a cell in them, and each following step is twice as long.
    """

    onset: Value = parameter(300.0, "ms", "time of one pulse of the chain")
    period: Value = parameter(5.0, "ms", "time between its pulses", above=0)

    def advance(self, state: CellState, received: Received, step: jax.Array, solver: Solver) -> CellState:
        phase = (step - step_at(self.onset, solver.dt)) % (step_at(self.period, solver.dt) + 1)
        length = jnp.where(phase == 0, 0.0, jnp.where(phase == 1, 2.0, 1.0))
        timed = dataclasses.replace(state, per_picoamp=length * state.per_picoamp)
        return dataclasses.replace(state, v=super().advance(timed, received, step, solver).v)
