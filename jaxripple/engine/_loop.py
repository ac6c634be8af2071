"""The scan loop that every model runs on.

Step n covers the time from n dt to (n + 1) dt. In order, it
1. reads what arrives at each input, and advances the inputs,
2. advances every population under its drive and inputs,
3. writes the fraction of each population that fired into its delay line,
4. records.

Spikes that travel through a wiring are delivered between windows of `solver.window` steps.
"""

import dataclasses
import functools
import math
import operator
from collections.abc import Callable
from typing import Any, Protocol

import jax
import jax.numpy as jnp

from jaxripple._numerics import as_float
from jaxripple._pytree import Value, all_valid, struct
from jaxripple._status import Status, flag, worst
from jaxripple.engine._clock import drive_during
from jaxripple.engine._delay import DelayLine
from jaxripple.engine._delivery import Inbox, Port, Route, deliver, spikes_of_cells, spikes_of_sources
from jaxripple.engine._network import AllToAll, Network, Received
from jaxripple.engine._solver import Solver

Scan = tuple[Any, Any]
"""The final state, and the outputs of all steps."""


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
class Outcome:
    """By population: the rate (Hz) per step, and for those recorded the samples and the summary."""

    rates: dict[str, jax.Array]
    samples: dict[str, Any]
    summaries: dict[str, Any]
    status: jax.Array


@struct
class _State:
    step: jax.Array
    populations: dict[str, Any]
    inputs: dict[Port, Any]
    lines: dict[str, DelayLine]
    summaries: dict[str, Any]


def run_network(
    network: Network,
    key: jax.Array,
    solver: Solver,
    recorders: dict[str, Recorder] | None = None,
    until: Value = jnp.inf,
) -> Outcome:
    """One trial, as a pure function of the network and the key.

    With `solver.block`, blocks that start after `until` ms are skipped and record zeros.
    """
    network._check()
    network, recorders = jax.tree.map(_as_array, network), recorders or {}
    keys = {name: jax.random.fold_in(key, index) for index, name in enumerate(sorted(network.populations))}
    start = _start(network, keys, solver, recorders)
    advance = functools.partial(_advance, network, solver, recorders)
    if network._wired:
        (end, outputs), delivery = _scan_windows(advance, start, network, keys, solver)
    else:
        (end, outputs), delivery = _scan(lambda state, _: advance(state, {}), start, solver, until), []
    fired, samples = outputs

    status = worst(
        flag(~all_valid((network.populations, network.inputs)), Status.INVALID_PARAMETER),
        *delivery,
        *(population.status(end.populations[name]) for name, population in network._stepped.items()),
        *(end.lines[link.source].status(_delay(network, link, solver)) for link in _pooled(network)),
        *(flag(~jnp.isfinite(fraction).all(), Status.NOT_FINITE) for fraction in fired.values()),
    )
    rates = {name: fraction * (1000 / solver.dt) for name, fraction in fired.items()}
    return Outcome(rates=rates, samples=samples, summaries=end.summaries, status=status)


def _start(
    network: Network, keys: dict[str, jax.Array], solver: Solver, recorders: dict[str, Recorder]
) -> _State:
    populations = network._stepped
    states = {name: population.init(keys[name], solver) for name, population in populations.items()}
    inputs = {}
    for name, population in populations.items():
        for index, (onto, part) in enumerate(network._inputs_of(name).items()):
            kinds = {type(link) for link in network.projections if (link.target, link.onto) == (name, onto)}
            shape = (population.n,) if kinds != {AllToAll} and hasattr(population, "spikes") else ()
            inputs[name, onto] = part.init(jax.random.fold_in(keys[name], 2**16 + index), shape, solver)
    lines = {
        name: DelayLine.filled(populations[name].fired(states[name]), solver.max_delay + solver.dt, solver.dt)
        for name in sorted({link.source for link in _pooled(network)})
    }
    summaries = {name: recorder.init(populations[name]) for name, recorder in recorders.items()}
    return _State(step=jnp.int32(0), populations=states, inputs=inputs, lines=lines, summaries=summaries)


def _advance(
    network: Network,
    solver: Solver,
    recorders: dict[str, Recorder],
    state: _State,
    inboxes: dict[Port, Inbox],
) -> tuple[_State, Any]:
    step, states, inputs, summaries, fired, samples = state.step, {}, {}, {}, {}, {}
    for name, population in network._stepped.items():
        before = state.populations[name]
        voltage = population.voltages(before) if hasattr(population, "voltages") else None
        shared = drive_during(network.drives[name], step, solver.dt) if name in network.drives else 0.0
        effects = [Received(drive=shared)]
        for onto, part in network._inputs_of(name).items():
            arrived = [
                link.weight * state.lines[link.source].read(step, _delay(network, link, solver))
                for link in _pooled(network)
                if (link.target, link.onto) == (name, onto)
            ]
            shared = _total(shared, *arrived)
            arrived += [inboxes[name, onto].read(step)] if (name, onto) in inboxes else []
            inputs[name, onto], effect = part.advance(
                state.inputs[name, onto], _total(*arrived), voltage, step, solver
            )
            effects.append(effect)
        states[name] = population.advance(before, jax.tree.map(_total, *effects), step, solver)
        # An infinite input would otherwise pass as a cell that fires at every step.
        fired[name] = jnp.where(jnp.isfinite(shared), population.fired(states[name]), jnp.nan)
    for name, recorder in recorders.items():
        summaries[name], samples[name] = recorder.observe(
            state.summaries[name], network.populations[name], states[name], step, solver
        )
    lines = {name: line.write(step, fired[name]) for name, line in state.lines.items()}
    after = _State(step=step + 1, populations=states, inputs=inputs, lines=lines, summaries=summaries)
    return after, (fired, samples)


def _scan(advance: Callable[[Any, None], Scan], start: Any, solver: Solver, until: Value) -> Scan:
    """`lax.scan`; in blocks, reverse mode stores one state per block and recomputes the rest."""
    if solver.block is None:
        return jax.lax.scan(advance, start, length=solver.steps)

    def run(carry: Any) -> Scan:
        return jax.lax.scan(advance, carry, length=solver.block)

    def skip(carry: Any) -> Scan:
        return carry, jax.tree.map(jnp.zeros_like, jax.eval_shape(run, carry)[1])

    @jax.checkpoint
    def block(carry: Any, first_step: jax.Array) -> Scan:
        return jax.lax.cond(as_float(first_step) * solver.dt < until, run, skip, carry)

    end, outputs = jax.lax.scan(block, start, jnp.arange(0, solver.steps, solver.block))
    return end, _joined(outputs, solver)


def _scan_windows(
    advance: Callable[[_State, dict[Port, Inbox]], Scan],
    start: _State,
    network: Network,
    keys: dict[str, jax.Array],
    solver: Solver,
) -> tuple[Scan, list[jax.Array]]:
    """The scan with deliveries between its windows, and what can be wrong with them."""
    populations, length, windows = network.populations, solver.window, math.ceil(solver.steps / solver.window)
    routes: dict[str, list[Route]] = {}
    for link in network._wired:
        routes.setdefault(link.source, []).append(Route(link=link, lag=network._lag(link)))
    senders = [name for name in routes if name in network._stepped]
    volleys = {
        name: populations[name].draw(keys[name], windows * length, solver)
        for name in routes
        if name not in senders
    }

    def window(carry: tuple[_State, dict[Port, Inbox]], _: None) -> Scan:
        state, inboxes = carry
        first = state.step
        for name, drawn in volleys.items():
            spikes = spikes_of_sources(populations[name], drawn, first, length)
            inboxes = deliver(inboxes, spikes, routes[name], solver.dt)

        def step(carry: tuple[_State, dict[str, jax.Array]], _: None) -> Scan:
            state, outputs = advance(carry[0], inboxes)
            bit = jnp.uint32(1) << (carry[0].step - first).astype(jnp.uint32)
            fired = {
                name: jnp.where(populations[name].spikes(state.populations[name]), bits | bit, bits)
                for name, bits in carry[1].items()
            }
            return (state, fired), outputs

        silent = {name: jnp.zeros(populations[name].n, jnp.uint32) for name in senders}
        (state, fired), outputs = jax.lax.scan(step, (state, silent), length=length)
        inboxes = {port: inbox.cleared(first) for port, inbox in inboxes.items()}
        for name in senders:
            inboxes = deliver(inboxes, spikes_of_cells(fired[name], first, length), routes[name], solver.dt)
        return (state, inboxes), outputs

    empty = {(link.target, link.onto): Inbox.empty(link.wiring.shape[1], solver) for link in network._wired}
    (end, _), outputs = jax.lax.scan(window, (start, empty), length=windows)
    statuses = [route.status(solver, name in volleys) for name in routes for route in routes[name]]
    return (end, _joined(outputs, solver)), statuses + [drawn.status for drawn in volleys.values()]


def _joined(outputs: Any, solver: Solver) -> Any:
    return jax.tree.map(lambda leaf: leaf.reshape(-1, *leaf.shape[2:])[: solver.steps], outputs)


def _pooled(network: Network) -> list[AllToAll]:
    return [link for link in network.projections if isinstance(link, AllToAll)]


def _delay(network: Network, link: AllToAll, solver: Solver) -> jax.Array:
    return link.delay + solver.dt if network._lag(link) else link.delay


def _total(*terms: Value) -> Value:
    """The sum, without the additions of 0.0 that XLA may not remove."""
    present = [term for term in terms if not (isinstance(term, float) and term == 0)]
    return functools.reduce(operator.add, present) if present else 0.0


def _as_array(leaf: Any) -> jax.Array:
    """Numbers become floats; arrays of indices and keys keep their type."""
    whole = getattr(leaf, "ndim", 0) and not jnp.issubdtype(leaf.dtype, jnp.floating)
    return jnp.asarray(leaf) if whole else as_float(leaf)
