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
from typing import Protocol

import jax
import jax.numpy as jnp

from jaxripple._numerics import PyTree, as_float
from jaxripple._pytree import Value, struct
from jaxripple.engine.fields import level_during
from jaxripple.engine.inputs import Forcing
from jaxripple.engine.loop._contract import conformed
from jaxripple.engine.loop._network import Network
from jaxripple.engine.loop._parts import Started
from jaxripple.engine.parts import Cells, Part, Received, is_absent
from jaxripple.engine.solver import Solver
from jaxripple.engine.wiring import AllToAll, DelayLine, Inbox, Port, Terminals, count, pack, release_all


class Recorder(Protocol):
    """Keeps a running summary of one population and takes a sample of it at each step."""

    def init(self, population: Part, solver: Solver) -> PyTree: ...

    def observe(
        self, summary: PyTree, population: Part, state: PyTree, step: jax.Array, solver: Solver
    ) -> tuple[PyTree, PyTree]:
        """The new summary and this step's sample. The last window can run past `solver.end`."""


@dataclasses.dataclass(frozen=True)
class Sampler:
    """A `Recorder` that keeps `read(state)` at every step and no summary."""

    read: Callable[[PyTree], PyTree]

    def init(self, population: Part, solver: Solver) -> None:
        return None

    def observe(
        self, summary: None, population: Part, state: PyTree, step: jax.Array, solver: Solver
    ) -> tuple[None, PyTree]:
        return None, self.read(state)


@struct
class State:
    step: jax.Array
    populations: dict[str, PyTree]
    inputs: dict[Port, PyTree]
    lines: dict[str, DelayLine]
    terminals: dict[str, Terminals]
    summaries: dict[str, PyTree]


@struct
class Emitted:
    """By population: the fraction that fired, the recorder's sample, spikes for wirings, and currents."""

    fired: dict[str, jax.Array]
    samples: dict[str, PyTree]
    spikes: dict[str, jax.Array]
    currents: dict[str, dict[str, jax.Array]]


def lines_of(network: Network) -> list[tuple[str, AllToAll]]:
    """List each all-to-all projection with the name of its delay line.

    Projections from one source share that source's line, but a plastic one has a line of its own.
    """
    return [
        (link.source if link.plasticity is None else f"{link.source}, plastic projection {index}", link)
        for index, link in enumerate(network._pooled)
    ]


def start(
    network: Network,
    populations: dict[str, Started],
    inputs: dict[Port, Started],
    solver: Solver,
    recorders: dict[str, Recorder],
) -> State:
    lines, terminals = {}, {}
    for name, link in lines_of(network):
        source = populations[link.source]
        before = source.part.fired(source.state) if link.plasticity is None else 0.0
        smooth = getattr(source.part, "_fires_smoothly", False)
        lines[name] = DelayLine.filled(before, solver.max_delay + solver.dt, solver.dt, smooth)
        if link.plasticity is not None:
            terminals[name] = Terminals.rested(source.part.n)
    return State(
        step=jnp.int32(solver.first),
        populations={name: started.state for name, started in populations.items()},
        inputs={port: started.state for port, started in inputs.items()},
        lines=lines,
        terminals=terminals,
        summaries={
            name: recorder.init(network.populations[name], solver) for name, recorder in recorders.items()
        },
    )


@struct
class KnownInput:
    """The input of a step that no cell's present state has a part in.

    Attributes:
        drives: By population.
        arrived: By input, the weights that each all-to-all projection brings.
        finite: By population, whether all of these are finite.
    """

    drives: dict[str, Value]
    arrived: dict[Port, list[jax.Array]]
    finite: dict[str, jax.Array]


@struct
class AdvancedParts:
    """The states of the parts after a step, and the mean currents that were asked for."""

    populations: dict[str, PyTree]
    inputs: dict[Port, PyTree]
    currents: dict[str, dict[str, jax.Array]]


def known_input(
    network: Network, solver: Solver, lines: dict[str, DelayLine], step: jax.Array, clock: jax.Array
) -> KnownInput:
    """Work out the known input of the loop's `step`, which is the step `clock` on the trial's own clock."""
    drives = {name: level_during(drive, clock, solver.dt) for name, drive in network.drives.items()}
    arrived: dict[Port, list[jax.Array]] = {}
    for line, link in lines_of(network):
        weights = link.weight * lines[line].read(step, lagged(network, link, solver))
        arrived.setdefault(link._port, []).append(weights)
    finite = {}
    for name in network._stepped:
        terms = [term for port in sorted(arrived) if port[0] == name for term in arrived[port]]
        finite[name] = jnp.isfinite(_total(drives.get(name, 0.0), *terms)).all()
    return KnownInput(drives=drives, arrived=arrived, finite=finite)


def move(
    network: Network,
    solver: Solver,
    per_pulse: dict[str, jax.Array],
    states: tuple[dict[str, PyTree], dict[Port, PyTree]],
    known: KnownInput,
    wired: dict[Port, jax.Array],
    clock: jax.Array,
) -> AdvancedParts:
    """Advance populations and inputs from their `states`. `wired` is what arrives through wirings."""
    populations, inputs = states
    moved = AdvancedParts(populations={}, inputs={}, currents={name: {} for name in per_pulse})
    # A part may write into the dictionary that it is given, so it gets a copy.
    given_populations, given_inputs = jax.tree.map(lambda leaf: leaf, states)
    for name, population in network._stepped.items():
        before = given_populations[name]
        voltage = population.voltages(before) if hasattr(population, "voltages") else None
        effects = [Received(drive=known.drives.get(name, 0.0))]
        for onto, part in network._inputs_of(name).items():
            port = name, onto
            arrived = _total(*known.arrived.get(port, ()), wired.get(port, 0.0))
            stepped, effect = part.advance(given_inputs[port], arrived, voltage, clock, solver)
            moved.inputs[port] = conformed(inputs[port], stepped)
            effects.append(effect)
            if name in per_pulse and not isinstance(part, Forcing):
                charge = effect.pulse if is_absent(effect.pulse) else effect.pulse * per_pulse[name]
                both = _total(effect.drive, charge), effect.conductance
                moved.currents[name][onto] = jnp.stack([jnp.mean(as_float(each)) for each in both])
        after = population.advance(before, jax.tree.map(_total, *effects), clock, solver)
        moved.populations[name] = (
            conformed(populations[name], after) if isinstance(population, Cells) else after
        )
    return moved


def advance(
    network: Network,
    solver: Solver,
    recorders: dict[str, Recorder],
    per_pulse: dict[str, jax.Array],
    state: State,
    inboxes: dict[Port, Inbox],
    skipped: jax.Array | None = None,
) -> tuple[State, Emitted]:
    """Take one step of the whole network.

    `per_pulse` names the populations whose currents are recorded, with the pA that stand for 1 mV.
    Drives and parts see the trial's clock, which is `skipped` steps ahead of the loop's own count.
    """
    step, fired, spikes = state.step, {}, {}
    clock = step if skipped is None else step + skipped
    known = known_input(network, solver, state.lines, step, clock)
    wired = {port: inbox.read(solver.since_first(step)) for port, inbox in inboxes.items()}
    moved = move(network, solver, per_pulse, (state.populations, state.inputs), known, wired, clock)
    states = moved.populations
    for name, population in network._stepped.items():
        if any(link.source == name for link in network._wired):
            spikes[name] = pack(population.spikes(states[name]))
            fraction = as_float(count(spikes[name])) / population.n  # the same from far fewer numbers
        else:
            fraction = population.fired(states[name])
        # An infinite input would otherwise pass as a cell that fires at every step.
        fired[name] = jnp.where(known.finite[name], fraction, jnp.nan)

    summaries, samples = {}, {}
    for name, recorder in recorders.items():
        summaries[name], samples[name] = recorder.observe(
            state.summaries[name], network.populations[name], states[name], step, solver
        )
    sent, terminals = dict(fired), {}
    for line, link in lines_of(network):
        if link.plasticity is not None:
            firing = network.populations[link.source].spikes(states[link.source])
            terminals[line], efficacies = release_all(
                link.plasticity, state.terminals[line], firing, step, solver.dt
            )
            sent[line] = efficacies.mean()
    lines = {name: line.write(step, sent[name]) for name, line in state.lines.items()}
    after = State(
        step=step + 1,
        populations=states,
        inputs=moved.inputs,
        lines=lines,
        terminals=terminals,
        summaries=summaries,
    )
    return after, Emitted(fired=fired, samples=samples, spikes=spikes, currents=moved.currents)


def lagged(network: Network, link: AllToAll, solver: Solver) -> jax.Array:
    """Return the delay (ms) after which the link's input takes its spikes."""
    return link.delay + solver.dt if network._lag(link) else link.delay


def _total(*terms: Value) -> Value:
    """Add up the terms, without the additions of 0.0 that XLA is not allowed to remove."""
    present = [term for term in terms if not is_absent(term)]
    return functools.reduce(operator.add, present) if present else 0.0
