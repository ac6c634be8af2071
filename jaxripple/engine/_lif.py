"""Leaky integrate-and-fire cells under white noise, with rest at 0 and threshold at 1."""

import jax
import jax.numpy as jnp

from jaxripple._numerics import as_float
from jaxripple._pytree import Value, static, struct
from jaxripple.engine._cells import FIRED, Spiking
from jaxripple.engine._clock import in_steps
from jaxripple.engine._network import Received
from jaxripple.engine._noise import GENERATORS, Noise
from jaxripple.engine._solver import Solver

THRESHOLD = 1.0


@struct
class Cells:
    v: jax.Array
    noise: Noise


@struct
class Membrane:
    """tau_m dV/dt = -V + drive + sqrt(2 noise tau_m) xi(t), with reset and a refractory period."""

    tau_m: Value
    noise: Value
    v_reset: Value
    refractory: Value

    def exact_step(
        self, drive: jax.Array, pulse: jax.Array, steps: Value, dt: float
    ) -> tuple[jax.Array, jax.Array, jax.Array]:
        """After `steps` steps without a threshold, V is normal: mean `decay V + shift`, SD `spread`.

        The spikes behind a step's pulse are spread over the step, so it acts as a current.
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


@struct
class ScaledLIF(Spiking):
    """`n` cells with one kind of membrane and independent noise, started uniformly above the reset."""

    n: int = static()
    membrane: Membrane

    def init(self, key: jax.Array, solver: Solver) -> Cells:
        noise = GENERATORS[solver.generator](key, self.n)
        uniform = jnp.exp(-noise.exponential(jnp.int32(-1)))
        return Cells(v=THRESHOLD - uniform * (THRESHOLD - self.membrane.v_reset), noise=noise)

    def advance(self, state: Cells, received: Received, step: jax.Array, solver: Solver) -> Cells:
        membrane, bridge = self.membrane, solver.scheme == "bridge"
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
        v = mean + jnp.where(waiting, first_spread, spread) * state.noise.normal(step)
        if bridge:
            # A path between two points below threshold touched it with probability exp(-gaps / scale).
            gaps = (THRESHOLD - jnp.where(waiting, membrane.v_reset, state.v)) * (THRESHOLD - v)
            scale = jnp.where(waiting, first_spread**2 / (2 * first_decay), spread**2 / (2 * decay))
            fires = gaps <= scale * state.noise.exponential(step)
        else:
            fires = v >= THRESHOLD
        held = waiting & (state.v < FIRED + as_float(held_steps))
        return Cells(v=jnp.where(held, state.v + 1, jnp.where(fires, FIRED, v)), noise=state.noise)

    def voltages(self, state: Cells) -> jax.Array:
        return jnp.where(state.v >= FIRED, self.membrane.v_reset, state.v)
