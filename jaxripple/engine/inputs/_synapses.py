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
    """The `value` of a kernel, and the `rising` part that feeds it, with the factors of one step.

    Under the centred scheme, `late` is the share of each spike that is taken a step after the rest.
    """

    value: jax.Array
    rising: Value
    keep: jax.Array
    keep_rising: Value = None
    feed: Value = None
    late: Value = None


class Kernel(Input):
    """The time course exp(-t / decay) - exp(-t / rise), scaled to a peak of 1.

    If the two times are equal, it is an alpha function.
    """

    _pools: ClassVar[bool] = True
    decay: Value = parameter(2.0, "ms", "decay time", above=0)
    rise: Value = parameter(None, "ms", "rise time, or None for a plain exponential", above=0)

    def rules(self) -> Iterator[Rule]:
        if self.rise is not None:
            yield rises_first(self, "rise", "decay")

    @property
    def area(self) -> jax.Array:
        """The integral (ms) of the time course with a peak of 1.

        Times a weight in pA, it is a charge in fC.
        """
        if self.rise is None:
            return as_float(self.decay)
        return self.decay * jnp.exp(_over_argument(jnp.log1p, as_float(self.decay) / self.rise - 1))

    def init(self, key: jax.Array, shape: tuple[int, ...], solver: Solver) -> Trace:
        dt, zeros = solver.dt, jnp.zeros(np.broadcast_shapes(shape, np.shape(self.area)))
        if solver.centred:
            return self._centred_trace(zeros, dt)
        keep = jnp.exp(-dt / self.decay)
        if self.rise is None:
            return Trace(value=zeros, rising=None, keep=keep)
        spread = _over_argument(jnp.expm1, as_float(dt / self.decay - dt / self.rise))
        feed = self.area / (self.rise * self.decay) * dt * keep * spread
        return Trace(value=zeros, rising=zeros, keep=keep, keep_rising=jnp.exp(-dt / self.rise), feed=feed)

    def _centred_trace(self, zeros: jax.Array, dt: float) -> Trace:
        """Return a trace whose response to a spike has the kernel's area and, to second order, its delay."""
        if self.rise is None:
            lost = jnp.minimum(dt / self.decay, 1.0)
            return Trace(value=zeros, rising=None, keep=1 - lost, feed=self.area * lost / dt, late=0.0)
        lost, lost_rising = -jnp.expm1(-dt / self.decay), -jnp.expm1(-dt / self.rise)
        feed = self.area * lost * lost_rising / dt
        return Trace(
            value=zeros, rising=zeros, keep=1 - lost, keep_rising=1 - lost_rising, feed=feed, late=0.0
        )

    def _filter(self, trace: Trace, arrived: Value) -> tuple[Trace, jax.Array]:
        """Return the trace after a step at whose start `arrived` came in, and its value at that start."""
        if trace.late is not None:
            return _centred_step(trace, arrived)
        if trace.rising is None:
            value = trace.value * trace.keep + arrived
            return dataclasses.replace(trace, value=value), value
        value = trace.value * trace.keep + trace.rising * trace.feed
        return dataclasses.replace(
            trace, value=value, rising=trace.rising * trace.keep_rising + arrived
        ), value


class CurrentSynapse(Kernel):
    """A synapse at which each spike causes a current. The spike's weight is the peak of that current (pA).

    The current is a double exponential. If `rise` is None, it jumps to its peak and decays from there.
    """

    def advance(
        self, state: Trace, arrived: Value, voltage: Value, step: jax.Array, solver: Solver
    ) -> tuple[Trace, Received]:
        state, current = self._filter(state, arrived)
        return state, Received(drive=current)


class ConductanceSynapse(Kernel):
    """A synapse at which each spike opens a conductance. The spike's weight is the peak conductance (nS).

    The conductance is a double exponential. If `rise` is None, it jumps to its peak and decays from there. It
    pulls the cell's potential towards `reversal`.
    """

    reversal: Value = parameter(0.0, "mV", "reversal potential")

    def advance(
        self, state: Trace, arrived: Value, voltage: Value, step: jax.Array, solver: Solver
    ) -> tuple[Trace, Received]:
        state, conductance = self._filter(state, arrived)
        return state, Received(drive=conductance * (self.reversal - voltage), conductance=conductance)


def _centred_step(trace: Trace, arrived: Value) -> tuple[Trace, jax.Array]:
    """Return the trace after a step, and its value in the middle of that step.

    What `arrived` came in the middle of the step before, but for the share `late`, which comes in this one.
    """
    late = trace.late * arrived
    if trace.rising is None:
        value = trace.value + (arrived - late) * trace.feed
        return dataclasses.replace(trace, value=value * trace.keep + late * trace.feed), value
    rising = trace.rising + (arrived - late)
    value = trace.value * trace.keep + rising * trace.feed
    return dataclasses.replace(trace, value=value, rising=rising * trace.keep_rising + late), value


def rises_first(parameters: Parameters, rise: str, decay: str) -> Rule:
    return Rule(
        getattr(parameters, rise) <= getattr(parameters, decay),
        f"{{{rise}}} is slower than {{{decay}}}; lower the first or raise the second",
    )


def _over_argument(function: Callable[[jax.Array], jax.Array], x: jax.Array) -> jax.Array:
    """Return f(x) / x for a function that is close to x near 0, and the limit 1 at 0 itself."""
    safe = jnp.where(x == 0, 1.0, x)
    return jnp.where(x == 0, 1.0, function(safe) / safe)
