"""External spike trains that range from regular to Poisson."""

import dataclasses
from typing import ClassVar

import jax
import jax.numpy as jnp

from jaxripple._errors import InputError
from jaxripple._numerics import PyTree, as_float
from jaxripple._pytree import Value, struct
from jaxripple.engine.clock import in_steps
from jaxripple.engine.fields import Course, checked_struct, course, level_during, number
from jaxripple.engine.noise import Noise
from jaxripple.engine.parts import Input, Received
from jaxripple.engine.solver import Solver


@struct
class Waiting:
    """What is `left` until each cell's next spike, in mean intervals, so that the rate can change."""

    left: jax.Array
    noise: Noise
    synapse: PyTree


@checked_struct
class SpikeTrains:
    """An independent external spike train for each cell, from regular to Poisson.

    An interval is `(1 - randomness + randomness E) / rate`, where E is exponential with mean 1 (Avella
    Gonzalez et al. 2012, Eq. 4). `weight`, `randomness` and `onset` can each have one value per cell.

    Attributes:
        synapse: The input at which the spikes arrive, such as a `ConductanceSynapse`.
        weight: The weight of one spike, as a plain number in the synapse's unit.
        rate: The rate of each train (Hz), as a `Drive`, a number, or an array of shape (cells,), (steps,) or
            (steps, cells). It must stay well below one spike per step.
        randomness: From 0 for a regular train to 1 for a Poisson train.
        onset: The time (ms) of the first spike.
    """

    lag: ClassVar[int] = 1
    _course: ClassVar[str] = "rate"
    synapse: Input
    weight: Value
    rate: Course
    randomness: Value
    onset: Value

    def __post_init__(self) -> None:
        if not isinstance(self.synapse, Input):
            raise InputError(f"synapse = {self.synapse!r} is no synapse; give one such as CurrentSynapse()")
        vars(self).update(
            weight=number("weight", self.weight, ""),
            rate=course("rate", self.rate, "Hz", at_least=0),
            randomness=number("randomness", self.randomness, "", at_least=0, at_most=1),
            onset=number("onset", self.onset, "ms"),
        )

    def init(self, key: jax.Array, shape: tuple[int, ...], solver: Solver) -> Waiting:
        noise = solver.noise(key, *shape)
        return Waiting(left=jnp.zeros(shape), noise=noise, synapse=self.synapse.init(key, shape, solver))

    def advance(
        self, state: Waiting, arrived: Value, voltage: Value, step: jax.Array, solver: Solver
    ) -> tuple[Waiting, Received]:
        passed = level_during(self.rate, step, solver.dt) * (solver.dt / 1000)
        left = state.left - jnp.where(step >= in_steps(self.onset, solver.dt)[0], passed, 0.0)
        due = as_float(left < 0)
        left += due * (1 - self.randomness + self.randomness * state.noise.exponential(step))
        synapse, effect = self.synapse.advance(
            state.synapse, arrived + self.weight * due, voltage, step, solver
        )
        return Waiting(left=left, noise=state.noise, synapse=synapse), effect

    def _resumed(self, state: Waiting, solver: Solver) -> Waiting:
        resume = getattr(self.synapse, "_resumed", None)
        return dataclasses.replace(state, synapse=resume(state.synapse, solver)) if resume else state
