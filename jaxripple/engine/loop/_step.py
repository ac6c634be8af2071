"""One step of a network.

Step n covers the time from n dt to (n + 1) dt. In order, it
1. reads what arrives at each input, and advances the inputs,
2. advances every population under its drive and inputs,
3. writes the fraction of each population that fired into its delay line,
4. records.
"""

import dataclasses
import functools
import operator
from collections.abc import Callable
from typing import Any, Protocol

import jax
import jax.numpy as jnp

from jaxripple._numerics import as_float
from jaxripple._pytree import Value, struct
from jaxripple.engine.clock import drive_during
from jaxripple.engine.loop._network import Network
from jaxripple.engine.parts import Received
from jaxripple.engine.solver import Solver
from jaxripple.engine.wiring import AllToAll, DelayLine, Inbox, Port, count, pack


class Recorder(Protocol):
    """Keeps a running summary of one population and takes a sample of it at each step."""

    def init(self, population: Any) -> Any: ...

    def observe(
        self, summary: Any, population: Any, state: Any, step: jax.Array, solver: Solver
    ) -> tuple[Any, Any]:
        """The new summary and this step's sample. The last window can run past `solver.steps`."""


@dataclasses.dataclass(frozen=True)
class Sampler:
    """A `Recorder` that keeps `read(state)` at every step and no summary."""

    read: Callable[[Any], Any]

    def init(self, population: Any) -> None:
        return None

    def observe(
        self, summary: None, population: Any, state: Any, step: jax.Array, solver: Solver
    ) -> tuple[None, Any]:
        return None, self.read(state)


@struct
class State:
    step: jax.Array
    populations: dict[str, Any]
    inputs: dict[Port, Any]
    lines: dict[str, DelayLine]
    summaries: dict[str, Any]


@struct
class Emitted:
    """By population: the fraction that fired, the recorder's sample, and for a wired source its spikes."""

    fired: dict[str, jax.Array]
    samples: dict[str, Any]
    spikes: dict[str, jax.Array]


def start(
    network: Network, keys: dict[str, jax.Array], solver: Solver, recorders: dict[str, Recorder]
) -> State:
    populations = network._stepped
    states = {name: population.init(keys[name], solver) for name, population in populations.items()}
    inputs = {}
    for name, population in populations.items():
        for index, (onto, part) in enumerate(network._inputs_of(name).items()):
            kinds = {type(link) for link in network.projections if link._port == (name, onto)}
            shape = (population.n,) if kinds != {AllToAll} and hasattr(population, "spikes") else ()
            inputs[name, onto] = part.init(jax.random.fold_in(keys[name], 2**16 + index), shape, solver)
    lines = {
        name: DelayLine.filled(populations[name].fired(states[name]), solver.max_delay + solver.dt, solver.dt)
        for name in sorted({link.source for link in network._pooled})
    }
    summaries = {name: recorder.init(populations[name]) for name, recorder in recorders.items()}
    return State(step=jnp.int32(0), populations=states, inputs=inputs, lines=lines, summaries=summaries)


def advance(
    network: Network, solver: Solver, recorders: dict[str, Recorder], state: State, inboxes: dict[Port, Inbox]
) -> tuple[State, Emitted]:
    step, states, inputs, fired, spikes = state.step, {}, {}, {}, {}
    for name, population in network._stepped.items():
        before = state.populations[name]
        voltage = population.voltages(before) if hasattr(population, "voltages") else None
        shared = drive_during(network.drives[name], step, solver.dt) if name in network.drives else 0.0
        effects = [Received(drive=shared)]
        for onto, part in network._inputs_of(name).items():
            port = name, onto
            arrived = [
                link.weight * state.lines[link.source].read(step, lagged(network, link, solver))
                for link in network._pooled
                if link._port == port
            ]
            shared = _total(shared, *arrived)
            arrived += [inboxes[port].read(step)] if port in inboxes else []
            inputs[port], effect = part.advance(state.inputs[port], _total(*arrived), voltage, step, solver)
            effects.append(effect)
        states[name] = population.advance(before, jax.tree.map(_total, *effects), step, solver)
        fraction = population.fired(states[name])
        if any(link.source == name for link in network._wired):
            spikes[name] = pack(population.spikes(states[name]))
            fraction = as_float(count(spikes[name])) / population.n  # the same from far fewer numbers
        # An infinite input would otherwise pass as a cell that fires at every step.
        fired[name] = jnp.where(jnp.isfinite(shared), fraction, jnp.nan)

    summaries, samples = {}, {}
    for name, recorder in recorders.items():
        summaries[name], samples[name] = recorder.observe(
            state.summaries[name], network.populations[name], states[name], step, solver
        )
    lines = {name: line.write(step, fired[name]) for name, line in state.lines.items()}
    after = State(step=step + 1, populations=states, inputs=inputs, lines=lines, summaries=summaries)
    return after, Emitted(fired=fired, samples=samples, spikes=spikes)


def lagged(network: Network, link: AllToAll, solver: Solver) -> jax.Array:
    """The delay (ms) after which the link's input takes its spikes."""
    return link.delay + solver.dt if network._lag(link) else link.delay


def _total(*terms: Value) -> Value:
    """The sum, without the additions of 0.0 that XLA may not remove."""
    present = [term for term in terms if not (isinstance(term, float) and term == 0)]
    return functools.reduce(operator.add, present) if present else 0.0
