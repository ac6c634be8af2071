"""Dendritic spikes that coincident inputs trigger (Braun and Memmesheimer 2022)."""

from collections.abc import Iterator

import jax
import jax.numpy as jnp

from jaxripple._pytree import Rule, Value, parameter, struct
from jaxripple.engine._network import Projection, Received
from jaxripple.engine._solver import Solver
from jaxripple.engine._synapses import Kernel, Trace


@struct
class DendriteState:
    """The inputs within the coincidence window, and the steps since the last dendritic spike."""

    count: jax.Array
    since: jax.Array
    trace: Trace


class Dendrite(Kernel):
    """Counts the spikes that `coincident` projections bring, and answers enough of them with a current."""

    peak: Value = parameter(1000.0, "pA", "peak of the somatic current")
    inputs: Value = parameter(5.0, "", "coincident inputs that trigger a dendritic spike", above=0)
    floor: Value = parameter(-68.0, "mV", "somatic potential that must be exceeded")
    latency: Value = parameter(2.0, "ms", "time from the trigger to the somatic current", at_least=0)
    refractory: Value = parameter(5.0, "ms", "time after a trigger without another", at_least=0)

    def _rules(self) -> Iterator[Rule]:
        yield from super()._rules()
        yield Rule(self.latency <= self.refractory, "{latency} exceeds {refractory}; lower it")

    def init(self, key: jax.Array, shape: tuple[int, ...], solver: Solver) -> DendriteState:  # type: ignore[override]
        trace = super().init(key, shape, solver)
        return DendriteState(count=jnp.zeros(shape), since=jnp.full(shape, jnp.inf), trace=trace)

    def advance(
        self, state: DendriteState, arrived: Value, voltage: Value, step: jax.Array, solver: Solver
    ) -> tuple[DendriteState, Received]:
        count, since = state.count + arrived, state.since + 1
        ready = since > jnp.round(self.refractory / solver.dt)
        since = jnp.where(ready & (count >= self.inputs) & (voltage > self.floor), 0.0, since)
        due = since == jnp.round(self.latency / solver.dt)
        trace, current = self._filter(state.trace, jnp.where(due, self.peak, 0.0))
        return DendriteState(count=count, since=since, trace=trace), Received(drive=current)


def coincident(link: Projection, window: Value) -> tuple[Projection, Projection]:
    """`link`, and a twin that takes each spike back `window` ms after it arrived."""
    return link, Projection(**vars(link) | {"weight": -link.weight, "delay": link.delay + window})
