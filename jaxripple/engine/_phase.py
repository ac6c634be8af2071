"""Noisy phase oscillators, and pulses that act on them through a linear phase response curve."""

import math
from typing import ClassVar

import jax
import jax.numpy as jnp

from jaxripple._pytree import Value, static, struct
from jaxripple.engine._cells import FIRED, Spiking
from jaxripple.engine._network import Received
from jaxripple.engine._noise import GENERATORS, Noise
from jaxripple.engine._solver import Solver

TURN = 2 * math.pi


@struct
class Phases:
    v: jax.Array
    noise: Noise


@struct
class Oscillators(Spiking):
    """d phase/dt = 2 pi drive + sqrt(2 noise) xi(t), with the drive in Hz and a spike and reset at 2 pi.

    The phases start uniformly, and are recorded as voltages.
    """

    n: int = static()
    noise: Value

    def init(self, key: jax.Array, solver: Solver) -> Phases:
        noise = GENERATORS[solver.generator](key, self.n)
        return Phases(v=TURN * jnp.exp(-noise.exponential(jnp.int32(-1))), noise=noise)

    def advance(self, state: Phases, received: Received, step: jax.Array, solver: Solver) -> Phases:
        kick = jnp.sqrt(2 * self.noise * solver.dt) * state.noise.normal(step)
        phase = self.voltages(state) + received.drive * (TURN * solver.dt / 1000) + received.pulse + kick
        return Phases(v=jnp.where(phase >= TURN, FIRED, phase), noise=state.noise)

    def voltages(self, state: Phases) -> jax.Array:
        return jnp.where(self.spikes(state), 0.0, state.v)


@struct
class PhaseResponse:
    """An `Input` whose spikes shrink the distance to the phase `reversal` by the factor exp(-weight)."""

    lag: ClassVar[int] = 0
    reversal: Value

    def init(self, key: jax.Array, shape: tuple[int, ...], solver: Solver) -> None:
        return None

    def advance(
        self, state: None, arrived: Value, voltage: Value, step: jax.Array, solver: Solver
    ) -> tuple[None, Received]:
        return None, Received(pulse=jnp.expm1(-arrived) * (voltage - self.reversal))
