"""The scan loop that every model runs on. Spikes that travel through a wiring are delivered between steps."""

import dataclasses
import functools
import math
from collections.abc import Callable
from typing import Any

import jax
import jax.numpy as jnp

from jaxripple._numerics import as_float
from jaxripple._pytree import Value, all_valid, struct
from jaxripple._status import Status, flag, worst
from jaxripple.engine.loop import _step
from jaxripple.engine.loop._kernel import as_one_kernel
from jaxripple.engine.loop._network import Network
from jaxripple.engine.loop._step import Emitted, Recorder, State
from jaxripple.engine.solver import Solver
from jaxripple.engine.wiring import History, Inbox, Port, Route, deliver, drawn_spikes, spreads

Advance = Callable[[State, dict[Port, Inbox]], tuple[State, Emitted]]


@struct
class Outcome:
    """By population: the rate (Hz) per step, and for those recorded the samples and the summary."""

    rates: dict[str, jax.Array]
    samples: dict[str, Any]
    summaries: dict[str, Any]
    status: jax.Array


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
    run = functools.partial(_run, solver=solver, recorders=recorders or {}, until=until)
    return (jax.custom_batching.sequential_vmap(run) if solver.serial else run)(
        jax.tree.map(_as_array, network), key
    )


def _run(
    network: Network, key: jax.Array, solver: Solver, recorders: dict[str, Recorder], until: Value
) -> Outcome:
    keys = {name: jax.random.fold_in(key, index) for index, name in enumerate(sorted(network.populations))}
    start = _step.start(network, keys, solver, recorders)
    advance = functools.partial(_step.advance, network, solver, recorders)
    if network._wired:
        end, emitted, delivery = _scan_windows(advance, start, network, keys, solver)
    else:
        (end, emitted), delivery = _scan(lambda state, _: advance(state, {}), start, solver, until), []
    status = worst(
        flag(~all_valid((network.populations, network.inputs)), Status.INVALID_PARAMETER),
        *delivery,
        *(population.status(end.populations[name]) for name, population in network._stepped.items()),
        *(end.lines[link.source].status(_step.lagged(network, link, solver)) for link in network._pooled),
        *(flag(~jnp.isfinite(fraction).all(), Status.NOT_FINITE) for fraction in emitted.fired.values()),
    )
    rates = {name: fraction * (1000 / solver.dt) for name, fraction in emitted.fired.items()}
    return Outcome(rates=rates, samples=emitted.samples, summaries=end.summaries, status=status)


def _scan(
    advance: Callable[[State, None], tuple[State, Emitted]], start: State, solver: Solver, until: Value
) -> tuple[State, Emitted]:
    """`lax.scan`; in blocks, reverse mode stores one state per block and recomputes the rest."""
    if solver.block is None:
        return as_one_kernel(lambda: jax.lax.scan(advance, start, length=solver.steps), solver)

    def run(state: State) -> tuple[State, Emitted]:
        return jax.lax.scan(advance, state, length=solver.block)

    def skip(state: State) -> tuple[State, Emitted]:
        return state, jax.tree.map(jnp.zeros_like, jax.eval_shape(run, state)[1])

    @jax.checkpoint
    def block(state: State, first_step: jax.Array) -> tuple[State, Emitted]:
        return jax.lax.cond(as_float(first_step) * solver.dt < until, run, skip, state)

    end, emitted = jax.lax.scan(block, start, jnp.arange(0, solver.steps, solver.block))
    return end, _joined(emitted, solver)


def _scan_windows(
    advance: Advance, start: State, network: Network, keys: dict[str, jax.Array], solver: Solver
) -> tuple[State, Emitted, list[jax.Array]]:
    """The scan with a delivery before each window of steps, and the statuses of that delivery.

    No delay from a cell is shorter than a window, so all that is due in it has been fired when it opens.
    """
    populations, length, windows = network.populations, solver.window, math.ceil(solver.steps / solver.window)
    routes = [Route.of(link, network._lag(link), solver.dt) for link in network._wired]
    sources = sorted({link.source for link in network._wired})
    volleys = {
        name: populations[name].draw(keys[name], windows * length, solver)
        for name in sources
        if name not in network._stepped
    }

    def window(carry: tuple[State, dict[Port, Inbox], dict[str, History]], _: None) -> tuple[Any, Emitted]:
        state = carry[0]
        inboxes = {port: inbox.opened(state.step, length) for port, inbox in carry[1].items()}
        histories = {name: history.opened(state.step) for name, history in carry[2].items()}
        for route in routes:
            source, port, first = route.link.source, route.link._port, state.step - route.steps
            if source in volleys:
                spikes = drawn_spikes(populations[source], volleys[source], first, length)
            else:
                spikes = histories[source].spikes(first, length)
            inboxes[port] = deliver(inboxes[port], spikes, route, state.step, solver)
        state, emitted = jax.lax.scan(
            lambda state, _: advance(state, inboxes), state, length=length, unroll=length == 1
        )
        histories = {
            name: dataclasses.replace(histories[name], latest=emitted.spikes[name]) for name in histories
        }
        return (state, inboxes, histories), dataclasses.replace(emitted, spikes={})

    spread = {link._port for link in network._wired if spreads(link)}
    empty = {
        link._port: Inbox.empty(link.wiring.shape[1], link._port in spread, solver) for link in network._wired
    }
    silent = {name: History.silent(populations[name].n, solver) for name in sources if name not in volleys}
    (end, _, _), emitted = as_one_kernel(
        lambda: jax.lax.scan(window, (start, empty, silent), length=windows), solver
    )
    statuses = [route.status(solver, route.link.source in volleys) for route in routes]
    return end, _joined(emitted, solver), statuses + [drawn.status for drawn in volleys.values()]


def _joined(emitted: Emitted, solver: Solver) -> Emitted:
    return jax.tree.map(lambda leaf: leaf.reshape(-1, *leaf.shape[2:])[: solver.steps], emitted)


def _as_array(leaf: Any) -> jax.Array:
    """Numbers become floats; arrays of indices and keys keep their type."""
    whole = getattr(leaf, "ndim", 0) and not jnp.issubdtype(leaf.dtype, jnp.floating)
    return jnp.asarray(leaf) if whole else as_float(leaf)
