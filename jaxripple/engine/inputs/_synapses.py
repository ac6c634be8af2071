"""Synapses with exponential and double-exponential kernels, advanced by their exact solution."""

import dataclasses
from collections.abc import Callable, Iterator
from typing import ClassVar

import jax
import jax.numpy as jnp
import numpy as np

from jaxripple._numerics import as_float
from jaxripple._pytree import Parameters, Rule, Value, parameter, struct
from jaxripple.engine.parts import Input, Received
from jaxripple.engine.solver import Solver


@struct
class Trace:
    """`rising` feeds `value`. The three factors are those of one step, worked out once."""

    value: jax.Array
    rising: Value
    keep: jax.Array
    keep_rising: Value = None
    feed: Value = None


class Kernel(Input):
    """exp(-t / decay) - exp(-t / rise), scaled to a peak of 1; an alpha function if the two are equal."""

    _pools: ClassVar[bool] = True
    decay: Value = parameter(2.0, "ms", "decay time", above=0)
    rise: Value = parameter(None, "ms", "rise time, or None for a plain exponential", above=0)

    def rules(self) -> Iterator[Rule]:
        if self.rise is not None:
            yield rises_first(self, "rise", "decay")

    @property
    def area(self) -> jax.Array:
        """The kernel's integral (ms)."""
        if self.rise is None:
            return as_float(self.decay)
        return self.decay * jnp.exp(_over_argument(jnp.log1p, as_float(self.decay) / self.rise - 1))

    def init(self, key: jax.Array, shape: tuple[int, ...], solver: Solver) -> Trace:
        dt, zeros = solver.dt, jnp.zeros(np.broadcast_shapes(shape, np.shape(self.area)))
        keep = jnp.exp(-dt / self.decay)
        if self.rise is None:
            return Trace(value=zeros, rising=None, keep=keep)
        spread = _over_argument(jnp.expm1, as_float(dt / self.decay - dt / self.rise))
        feed = self.area / (self.rise * self.decay) * dt * keep * spread
        return Trace(value=zeros, rising=zeros, keep=keep, keep_rising=jnp.exp(-dt / self.rise), feed=feed)

    def _filter(self, trace: Trace, arrived: Value) -> tuple[Trace, jax.Array]:
        """The trace after a step at whose start `arrived` came in, and its value at that start."""
        if trace.rising is None:
            value = trace.value * trace.keep + arrived
            return dataclasses.replace(trace, value=value), value
        value = trace.value * trace.keep + trace.rising * trace.feed
        return dataclasses.replace(
            trace, value=value, rising=trace.rising * trace.keep_rising + arrived
        ), value


class CurrentSynapse(Kernel):
    """A spike causes a current whose peak (pA) is its weight.

    Attributes:
        decay: The decay time (ms).
        rise: The rise time (ms) of a double exponential, or None for a current that jumps to its peak.
    """

    def advance(
        self, state: Trace, arrived: Value, voltage: Value, step: jax.Array, solver: Solver
    ) -> tuple[Trace, Received]:
        state, current = self._filter(state, arrived)
        return state, Received(drive=current)


class ConductanceSynapse(Kernel):
    """A spike opens a conductance whose peak (nS) is its weight.

    Attributes:
        decay: The decay time (ms).
        rise: The rise time (ms) of a double exponential, or None for a conductance that jumps to its peak.
        reversal: The potential (mV) towards which the conductance pulls.
    """

    reversal: Value = parameter(0.0, "mV", "reversal potential")

    def advance(
        self, state: Trace, arrived: Value, voltage: Value, step: jax.Array, solver: Solver
    ) -> tuple[Trace, Received]:
        state, conductance = self._filter(state, arrived)
        return state, Received(drive=conductance * (self.reversal - voltage), conductance=conductance)


def rises_first(parameters: Parameters, rise: str, decay: str) -> Rule:
    return Rule(
        getattr(parameters, rise) <= getattr(parameters, decay),
        f"{{{rise}}} is slower than {{{decay}}}; lower the first or raise the second",
    )


def _over_argument(function: Callable[[jax.Array], jax.Array], x: jax.Array) -> jax.Array:
    """f(x) / x for a function that starts as x."""
    safe = jnp.where(x == 0, 1.0, x)
    return jnp.where(x == 0, 1.0, function(safe) / safe)
