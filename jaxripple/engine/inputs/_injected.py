"""Inputs that no spike causes: noise, currents or conductances that follow a drive, and forced spikes."""

import dataclasses
from typing import ClassVar

import jax
import jax.numpy as jnp

from jaxripple._errors import require_known
from jaxripple._pytree import Value, parameter, static, struct
from jaxripple.engine.clock import step_at
from jaxripple.engine.fields import Course, checked_struct, course, level_during, number
from jaxripple.engine.noise import Noise
from jaxripple.engine.parts import TRANSMITTERS, Input, Received
from jaxripple.engine.solver import Solver

_FORCING_PULSE = 1e9  # mV; far above any threshold


@struct
class Fluctuation:
    current: jax.Array
    keep: jax.Array
    kick: jax.Array
    noise: Noise


class ColouredNoise(Input):
    """An independent Ornstein-Uhlenbeck current for each cell.

    It has the mean 0 and is stationary at once.
    """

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


@checked_struct
class Injection:
    """An input that follows a drive, as a current (pA), or as a conductance (nS) if `reversal` is given.

    Attributes:
        drive: The time course, as a `Drive`, a number, or an array of shape (cells,), (steps,) or (steps,
            cells).
        gain: A factor on the drive, as one number or one per cell.
        shift: How much later (ms) the drive comes, as one number or one per cell.
        reversal: The potential (mV) towards which the conductance pulls, or None for a current.
        transmitter: What a drug takes it for: "ampa" for a sharp wave, "gaba", or "other" for an electrode.
    """

    lag: ClassVar[int] = 1
    _course: ClassVar[str] = "drive"
    drive: Course
    gain: Value = 1.0
    shift: Value = None
    reversal: Value = None
    transmitter: str = static(default=TRANSMITTERS[0])

    def __post_init__(self) -> None:
        require_known("transmitter", self.transmitter, TRANSMITTERS)
        vars(self).update(
            drive=course("drive", self.drive, "pA" if self.reversal is None else "nS"),
            gain=number("gain", self.gain, ""),
            shift=None if self.shift is None else number("shift", self.shift, "ms"),
            reversal=None if self.reversal is None else number("reversal", self.reversal, "mV"),
        )

    def init(self, key: jax.Array, shape: tuple[int, ...], solver: Solver) -> None:
        return None

    def advance(
        self, state: None, arrived: Value, voltage: Value, step: jax.Array, solver: Solver
    ) -> tuple[None, Received]:
        level = self.gain * level_during(self.drive, step, solver.dt, self.shift)
        if self.reversal is None:
            return None, Received(drive=level)
        return None, Received(drive=level * (self.reversal - voltage), conductance=level)


@checked_struct
class Diffusion:
    """White noise with the variance that Poisson pulses would cause, but without their mean.

    Attributes:
        rate: The rate of the pulses (Hz), as a `Drive`, a number, or an array of shape (cells,), (steps,) or
            (steps, cells).
        jump: The size of a pulse (mV), as one number or one per cell.
        transmitter: What a drug takes the pulses for: "ampa", "gaba" or "other".
    """

    lag: ClassVar[int] = 1
    _course: ClassVar[str] = "rate"
    rate: Course
    jump: Value
    transmitter: str = static(default=TRANSMITTERS[0])

    def __post_init__(self) -> None:
        require_known("transmitter", self.transmitter, TRANSMITTERS)
        vars(self).update(
            rate=course("rate", self.rate, "Hz", at_least=0), jump=number("jump", self.jump, "mV")
        )

    def init(self, key: jax.Array, shape: tuple[int, ...], solver: Solver) -> Noise:
        return solver.noise(key, *shape)

    def advance(
        self, state: Noise, arrived: Value, voltage: Value, step: jax.Array, solver: Solver
    ) -> tuple[Noise, Received]:
        expected = level_during(self.rate, step, solver.dt) * (solver.dt / 1000)
        return state, Received(pulse=self.jump * jnp.sqrt(expected) * state.normal(step))


@checked_struct
class Forcing:
    """An input that makes the first cells of a population fire at set times, unless they are refractory.

    Attributes:
        cells: How many cells fire. It may be traced.
        times: When they fire (ms), as one time or as one for each cell of the population.
    """

    lag: ClassVar[int] = 0
    cells: Value
    times: Value

    def __post_init__(self) -> None:
        vars(self).update(
            cells=number("cells", self.cells, "", at_least=0), times=number("times", self.times, "ms")
        )

    def init(self, key: jax.Array, shape: tuple[int, ...], solver: Solver) -> jax.Array:
        return jnp.where(jnp.arange(shape[0]) < jnp.round(self.cells), step_at(self.times, solver.dt), -1)

    def advance(
        self, state: jax.Array, arrived: Value, voltage: Value, step: jax.Array, solver: Solver
    ) -> tuple[jax.Array, Received]:
        return state, Received(pulse=jnp.where(state == step, _FORCING_PULSE, 0.0))
