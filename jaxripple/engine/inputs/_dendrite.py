"""Dendritic spikes that coincident inputs trigger (Memmesheimer 2010; Braun and Memmesheimer 2022)."""

from collections.abc import Iterator
from typing import Self

import jax
import jax.numpy as jnp

from jaxripple._pytree import Parameters, Rule, Value, parameter, struct
from jaxripple.engine.fields import checked_struct, number
from jaxripple.engine.inputs._synapses import Kernel, Trace
from jaxripple.engine.parts import Input, Received
from jaxripple.engine.solver import Solver
from jaxripple.engine.wiring import Projection

# Eq. S5 of Memmesheimer (2010): amplitudes (pA) with their decay times (ms), and the factor c(g).
_EXPONENTIALS = ((-55_000.0, 0.2), (64_000.0, 0.3), (-9_000.0, 0.7))
_FACTOR, _FACTOR_PER_NS = 1.46, -0.053


@struct
class Coincidences:
    """The inputs within the coincidence window, and the steps since the last dendritic spike."""

    count: jax.Array
    since: jax.Array

    @classmethod
    def idle(cls, shape: tuple[int, ...]) -> Self:
        return cls(count=jnp.zeros(shape), since=jnp.full(shape, jnp.inf))

    def after(self, arrived: Value, *, inputs: Value, armed: Value, refractory: Value, dt: float) -> Self:
        """Take one step.

        An `armed` dendrite fires on `inputs` spikes, even those from its refractory time.
        """
        count, since = self.count + arrived, self.since + 1
        fires = (since > jnp.round(refractory / dt)) & (count >= inputs) & armed
        return type(self)(count=count, since=jnp.where(fires, 0.0, since))

    def fired(self, ago: Value, dt: float) -> jax.Array:
        return self.since == jnp.round(ago / dt)


@struct
class DendriteState:
    detector: Coincidences
    trace: Trace


class Dendrite(Kernel):
    """A dendrite that answers enough coincident spikes with a current into the soma.

    It counts the spikes that `coincident` projections bring (Braun and Memmesheimer 2022). `rise` and `decay`
    shape the current as they do in a `CurrentSynapse`.
    """

    peak: Value = parameter(1000.0, "pA", "peak of the somatic current")
    inputs: Value = parameter(5.0, "", "coincident inputs that trigger a dendritic spike", above=0)
    floor: Value = parameter(-68.0, "mV", "somatic potential that must be exceeded")
    latency: Value = parameter(2.0, "ms", "time from the trigger to the somatic current", at_least=0)
    refractory: Value = parameter(5.0, "ms", "time after a trigger without another", at_least=0)

    def rules(self) -> Iterator[Rule]:
        yield from super().rules()
        yield acts_in_time(self, "latency", "refractory")

    def init(self, key: jax.Array, shape: tuple[int, ...], solver: Solver) -> DendriteState:  # type: ignore[override]
        return DendriteState(detector=Coincidences.idle(shape), trace=super().init(key, shape, solver))

    def advance(
        self, state: DendriteState, arrived: Value, voltage: Value, step: jax.Array, solver: Solver
    ) -> tuple[DendriteState, Received]:
        detector = state.detector.after(
            arrived, inputs=self.inputs, armed=voltage > self.floor, refractory=self.refractory, dt=solver.dt
        )
        due = detector.fired(self.latency, solver.dt)
        trace, current = self._filter(state.trace, jnp.where(due, self.peak, 0.0))
        return DendriteState(detector=detector, trace=trace), Received(drive=current)


@struct
class GradedState:
    """The `factor` of a current that is triggered but has not started, and the exponentials of `currents`."""

    detector: Coincidences
    factor: jax.Array
    currents: tuple[jax.Array, ...]


class GradedDendrite(Input):
    """The dendrite of Memmesheimer (2010), which answers coincident spikes with a current into the soma.

    It counts the spikes that `coincident` projections bring. Its current shrinks as the input that triggered
    it grows, so that the sum of the two saturates.
    """

    unit: Value = parameter(2.3, "nS", "strength of one input", at_least=0)
    threshold: Value = parameter(8.65, "nS", "coincident strength that must be exceeded", above=0)
    gain: Value = parameter(1.0, "", "factor on the somatic current", at_least=0)
    latency: Value = parameter(2.7, "ms", "time from the trigger to the somatic current", at_least=0)
    refractory: Value = parameter(5.2, "ms", "time after a trigger without another", at_least=0)

    def rules(self) -> Iterator[Rule]:
        yield acts_in_time(self, "latency", "refractory")

    def init(self, key: jax.Array, shape: tuple[int, ...], solver: Solver) -> GradedState:
        zeros = jnp.zeros(shape)
        return GradedState(
            detector=Coincidences.idle(shape), factor=zeros, currents=(zeros,) * len(_EXPONENTIALS)
        )

    def advance(
        self, state: GradedState, arrived: Value, voltage: Value, step: jax.Array, solver: Solver
    ) -> tuple[GradedState, Received]:
        detector = state.detector.after(
            arrived,
            inputs=jnp.floor(self.threshold / self.unit) + 1,
            armed=arrived > 0,
            refractory=self.refractory,
            dt=solver.dt,
        )
        graded = self.gain * jnp.maximum(_FACTOR + _FACTOR_PER_NS * self.unit * detector.count, 0)
        factor = jnp.where(detector.since == 0, graded, state.factor)
        starting = jnp.where(detector.fired(self.latency, solver.dt), factor, 0.0)
        currents = tuple(
            current * jnp.exp(-solver.dt / decay) + amplitude * starting
            for current, (amplitude, decay) in zip(state.currents, _EXPONENTIALS, strict=True)
        )
        return GradedState(detector=detector, factor=factor, currents=currents), Received(drive=sum(currents))


def acts_in_time(parameters: Parameters, latency: str, refractory: str) -> Rule:
    """A dendrite remembers one trigger, so its current must start before the next can come."""
    return Rule(
        getattr(parameters, latency) <= getattr(parameters, refractory),
        f"{{{latency}}} exceeds {{{refractory}}}; lower the first or raise the second",
    )


@checked_struct
class Withdrawal(Projection):
    """The twin of a projection, whose `delay` is longer by `window` (ms) and whose weight is the opposite."""

    window: Value


def coincident(link: Projection, window: Value) -> tuple[Projection, Projection]:
    """Pair a projection with a twin that takes each spike back after a while.

    A dendrite that receives both then holds the number of spikes that arrived within the window.

    Args:
        link: A projection with the weight 1 onto a `Dendrite` or a `GradedDendrite`.
        window: For how long (ms) a spike counts after it has arrived.

    Returns:
        `link` and its twin. Add both to the network's projections.
    """
    window = number("window", window, "ms", at_least=0)
    changes = {"weight": -link.weight, "delay": link.delay + window, "window": window}
    return link, Withdrawal(**vars(link) | changes)
