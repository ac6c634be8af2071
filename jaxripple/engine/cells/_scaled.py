"""Leaky integrate-and-fire cells under white noise, with rest at 0 and threshold at 1."""

from typing import Any, Self

import jax
import jax.numpy as jnp

from jaxripple._numerics import as_float, at_least
from jaxripple._pytree import Value, parameter, struct
from jaxripple.engine.cells._lif import FIRED
from jaxripple.engine.clock import in_steps
from jaxripple.engine.noise import Noise
from jaxripple.engine.parts import Cells, Received, is_absent
from jaxripple.engine.solver import Solver

THRESHOLD = 1.0


@struct
class ScaledState:
    v: jax.Array
    noise: Noise


@struct
class Membrane:
    """tau_m dV/dt = -V + drive + sqrt(2 noise tau_m) xi(t), with reset and a refractory period."""

    tau_m: Value
    noise: Value
    v_reset: Value
    refractory: Value

    @classmethod
    def of(cls, cells: Any) -> Self:
        """Take the membrane from cells, or from a model, whose parameters have the same names."""
        return cls(tau_m=cells.tau_m, noise=cells.noise, v_reset=cells.v_reset, refractory=cells.refractory)

    def exact_step(
        self, drive: jax.Array, pulse: jax.Array, steps: Value, dt: float
    ) -> tuple[jax.Array, jax.Array, jax.Array]:
        """Solve for the potential after `steps` steps, as if there were no threshold.

        The spikes behind a step's pulse are spread over the step, so the pulse acts as a current.

        Returns:
            The triple (decay, shift, spread). A potential V becomes normal, with the mean `decay V + shift`
                and the standard deviation `spread`.
        """
        span = steps * dt / self.tau_m
        shift = -jnp.expm1(-span) * (drive + pulse * self.tau_m / dt)
        return jnp.exp(-span), shift, jnp.sqrt(-self.noise * jnp.expm1(-2 * span))

    def euler_step(
        self, drive: jax.Array, pulse: jax.Array, steps: Value, dt: float
    ) -> tuple[jax.Array, jax.Array, jax.Array]:
        """The Euler-Maruyama counterpart of `exact_step`."""
        span = steps * dt / self.tau_m
        return 1 - span, span * drive + steps * pulse, jnp.sqrt(2 * self.noise * span)


class ScaledLIF(Cells):
    """Leaky integrate-and-fire cells without units, with rest at 0 and threshold at 1.

        tau_m dV/dt = -V + drive + sqrt(2 noise tau_m) xi(t)

    Here xi is white noise. The cells start at potentials that are uniform between reset and threshold. They
    can be stepped by the schemes "bridge" and "euler". Any parameter but `n` can have one value per cell.
    """

    tau_m: Value = parameter(10.0, "ms", "membrane time constant", above=0)
    noise: Value = parameter(0.04, "", "variance of the free membrane potential", at_least=0)
    v_reset: Value = parameter(0.0, "", "potential after a spike", below=THRESHOLD)
    refractory: Value = parameter(0.0, "ms", "time held at the reset potential", at_least=0)

    def init(self, key: jax.Array, solver: Solver) -> ScaledState:
        noise = solver.noise(key, self.n)
        uniform = jnp.exp(-noise.exponential(jnp.int32(-1)))
        return ScaledState(v=THRESHOLD - uniform * (THRESHOLD - self.v_reset), noise=noise)

    def advance(self, state: ScaledState, received: Received, step: jax.Array, solver: Solver) -> ScaledState:
        membrane, bridge = Membrane.of(self), solver.scheme == "bridge" or solver.centred
        drive, pulse = received.drive, received.pulse
        transition = membrane.exact_step if bridge else membrane.euler_step
        decay, shift, spread = transition(drive, pulse, 1.0, solver.dt)

        # Euler fires at the end of a step and the bridge in its middle. A cell's first step after
        # release also covers the time by which the release preceded it.
        held_steps, held_fraction = in_steps(membrane.refractory, solver.dt)
        first = (1.5 if bridge else 1.0) - held_fraction
        first_decay, first_shift, first_spread = transition(drive, pulse, first, solver.dt)

        waiting = state.v >= FIRED
        mean = jnp.where(waiting, first_decay * membrane.v_reset + first_shift, decay * state.v + shift)
        if not is_absent(received.conductance):
            # Under a huge conductance a full step would overshoot the equilibrium; this one stops there.
            share = 1 - jnp.where(waiting, first_decay, decay)
            overshoot = at_least(share * (1 + received.conductance), 1.0)
            mean -= share * (drive - self.voltages(state)) * (1 - 1 / overshoot)
        v = mean + jnp.where(waiting, first_spread, spread) * state.noise.normal(step)
        if bridge:
            # A path between two points below threshold touched it with probability exp(-gaps / scale).
            gaps = (THRESHOLD - jnp.where(waiting, membrane.v_reset, state.v)) * (THRESHOLD - v)
            scale = jnp.where(waiting, first_spread**2 / (2 * first_decay), spread**2 / (2 * decay))
            fires = gaps <= scale * state.noise.rough_exponential(step)
        else:
            fires = v >= THRESHOLD
        held = waiting & (state.v < FIRED + as_float(held_steps))
        return ScaledState(v=jnp.where(held, state.v + 1, jnp.where(fires, FIRED, v)), noise=state.noise)

    def spikes(self, state: ScaledState) -> jax.Array:
        return state.v == FIRED

    def voltages(self, state: ScaledState) -> jax.Array:
        return jnp.where(state.v >= FIRED, self.v_reset, state.v)
