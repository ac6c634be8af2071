"""External spike trains that range from regular to Poisson."""

from typing import Any, ClassVar

import jax
import jax.numpy as jnp

from jaxripple._numerics import as_float
from jaxripple._pytree import Value, struct
from jaxripple.drives import Drive
from jaxripple.engine.clock import drive_during, in_steps
from jaxripple.engine.noise import Noise
from jaxripple.engine.parts import Input, Received
from jaxripple.engine.solver import Solver


@struct
class Waiting:
    """What is `left` until each cell's next spike, in mean intervals, so that the rate can change."""

    left: jax.Array
    noise: Noise
    synapse: Any


@struct
class SpikeTrains:
    """An independent train for each cell, onto its `synapse` (Avella Gonzalez et al. 2012, Eq. 4).

    The first spike comes at `onset` ms. An interval is (1 - randomness + randomness E) / rate, where E is
    exponential with mean 1. `rate` (Hz) must stay well below one spike per step.
    """

    lag: ClassVar[int] = 1
    synapse: Input
    weight: Value
    rate: Drive | jax.Array
    randomness: Value
    onset: Value

    def init(self, key: jax.Array, shape: tuple[int, ...], solver: Solver) -> Waiting:
        noise = solver.noise(key, *shape)
        return Waiting(left=jnp.zeros(shape), noise=noise, synapse=self.synapse.init(key, shape, solver))

    def advance(
        self, state: Waiting, arrived: Value, voltage: Value, step: jax.Array, solver: Solver
    ) -> tuple[Waiting, Received]:
        passed = drive_during(self.rate, step, solver.dt) * (solver.dt / 1000)
        left = state.left - jnp.where(step >= in_steps(self.onset, solver.dt)[0], passed, 0.0)
        due = as_float(left < 0)
        left += due * (1 - self.randomness + self.randomness * state.noise.exponential(step))
        synapse, effect = self.synapse.advance(
            state.synapse, arrived + self.weight * due, voltage, step, solver
        )
        return Waiting(left=left, noise=state.noise, synapse=synapse), effect
