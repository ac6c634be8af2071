"""Inputs that no spike causes: noise, and currents or conductances that follow a drive."""

import dataclasses
from typing import ClassVar

import jax
import jax.numpy as jnp

from jaxripple._pytree import Value, parameter, struct
from jaxripple.drives import Drive
from jaxripple.engine.clock import drive_during
from jaxripple.engine.noise import Noise
from jaxripple.engine.parts import Input, Received
from jaxripple.engine.solver import Solver


@struct
class Fluctuation:
    current: jax.Array
    keep: jax.Array
    kick: jax.Array
    noise: Noise


class ColouredNoise(Input):
    """An independent Ornstein-Uhlenbeck current for each cell, stationary from the start."""

    sd: Value = parameter(1.0, "pA", "standard deviation", at_least=0)
    tau: Value = parameter(10.0, "ms", "correlation time", above=0)

    def init(self, key: jax.Array, shape: tuple[int, ...], solver: Solver) -> Fluctuation:
        noise, span = solver.noise(key, *shape), solver.dt / self.tau
        return Fluctuation(
            current=self.sd * noise.normal(jnp.int32(-1)),
            keep=jnp.exp(-span),
            kick=self.sd * jnp.sqrt(-jnp.expm1(-2 * span)),
            noise=noise,
        )

    def advance(
        self, state: Fluctuation, arrived: Value, voltage: Value, step: jax.Array, solver: Solver
    ) -> tuple[Fluctuation, Received]:
        current = state.keep * state.current + state.kick * state.noise.normal(step)
        return dataclasses.replace(state, current=current), Received(drive=state.current)


@struct
class Injection:
    """`gain` times `drive`, as a current (pA), or as a conductance (nS) if `reversal` (mV) is given.

    Each cell can have its own `gain`, and its own `shift` (ms) by which it gets the drive later.
    """

    lag: ClassVar[int] = 1
    drive: Drive | jax.Array
    gain: Value = 1.0
    shift: Value = None
    reversal: Value = None

    def init(self, key: jax.Array, shape: tuple[int, ...], solver: Solver) -> None:
        return None

    def advance(
        self, state: None, arrived: Value, voltage: Value, step: jax.Array, solver: Solver
    ) -> tuple[None, Received]:
        level = self.gain * drive_during(self.drive, step, solver.dt, self.shift)
        if self.reversal is None:
            return None, Received(drive=level)
        return None, Received(drive=level * (self.reversal - voltage), conductance=level)


@struct
class Diffusion:
    """The fluctuations of Poisson pulses of `jump` mV at `rate` Hz, as white noise without their mean."""

    lag: ClassVar[int] = 1
    rate: Drive | jax.Array
    jump: Value

    def init(self, key: jax.Array, shape: tuple[int, ...], solver: Solver) -> Noise:
        return solver.noise(key, *shape)

    def advance(
        self, state: Noise, arrived: Value, voltage: Value, step: jax.Array, solver: Solver
    ) -> tuple[Noise, Received]:
        expected = drive_during(self.rate, step, solver.dt) * (solver.dt / 1000)
        return state, Received(pulse=self.jump * jnp.sqrt(expected) * state.normal(step))
