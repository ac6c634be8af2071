"""The scan loop that every model runs on. Spikes that travel through a wiring are delivered between steps."""

import dataclasses
import functools
import math
from collections.abc import Callable

import jax
import jax.numpy as jnp

from jaxripple._numerics import PyTree, as_float
from jaxripple._pytree import Value, all_valid, struct
from jaxripple._status import Status, flag, worst
from jaxripple.engine.loop import _step
from jaxripple.engine.loop._centred import rounds_down, with_exact_delays
from jaxripple.engine.loop._fused import LONGEST_FUSED_WINDOW, advance_window, can_fuse
from jaxripple.engine.loop._kernel import as_one_kernel
from jaxripple.engine.loop._network import Network
from jaxripple.engine.loop._parts import current_per_pulse, junction_loads, population_keys, start_parts
from jaxripple.engine.loop._resume import Snapshot, changing_arrays, layout_of, resumed
from jaxripple.engine.loop._step import Emitted, Recorder, State
from jaxripple.engine.loop._stretch import StepRange, scan_needed
from jaxripple.engine.loop._traffic import Epoch, InFlight, Traffic
from jaxripple.engine.parts import Cells
from jaxripple.engine.solver import Solver
from jaxripple.engine.wiring import Inbox, Port, Route

TIME_LOOP = "time_loop"
"""The name by which the loop over time can be found in a compiled program or a profile."""

Advance = Callable[[State, dict[Port, Inbox]], tuple[State, Emitted]]


@struct
class Outcome:
    """By population: the rate (Hz) per step, and for those recorded the samples, summary and currents."""

    rates: dict[str, jax.Array]
    samples: dict[str, PyTree]
    summaries: dict[str, PyTree]
    currents: dict[str, dict[str, jax.Array]]
    status: jax.Array
    snapshot: Snapshot | None


def run_network(
    network: Network,
    key: jax.Array,
    solver: Solver,
    recorders: dict[str, Recorder] | None = None,
    until: Value = jnp.inf,
    *,
    currents: bool = False,
    keep: bool = False,
    after: Snapshot | None = None,
    stretch: StepRange | None = None,
) -> Outcome:
    """One trial, as a pure function of the network and the key.

    Args:
        network: The parts.
        key: Decides the initial state and the noise.
        solver: The steps to take.
        recorders: By population.
        until: With `solver.block`, blocks that start after this time (ms) are skipped and record zeros.
        currents: Whether to record the mean current of each input to cells.
        keep: Whether to give a snapshot of the end.
        after: A snapshot to go on from, which ends where `solver.first` starts. If it has `steps`, the run
            starts there instead, and `solver.end` only says how long the arrays along time are.
        stretch: The only steps to simulate, in a run that keeps only its rates. They are NaN elsewhere.
    """
    network._check()
    if keep:
        # The run must end with its last step, and not with a window or a block that reaches beyond it.
        solver = dataclasses.replace(solver, window=math.gcd(solver.window, solver.steps), block=None)
    run = functools.partial(
        _run,
        solver=solver,
        recorders=recorders or {},
        until=until,
        currents=currents,
        keep=keep,
        first_users=network._first_users,
    )
    return (jax.custom_batching.sequential_vmap(run) if solver.serial else run)(
        jax.tree.map(_as_array, network._laid_out(solver.end)), key, after, stretch
    )


def junction_limits(network: Network, key: jax.Array, solver: Solver) -> dict[str, jax.Array]:
    """Return each population's `junction_loads`, before any step is taken. Above 1, a step is unstable."""
    network = jax.tree.map(_as_array, network._laid_out(solver.end))
    return junction_loads(*start_parts(network, population_keys(network, key), solver), solver)


def _run(
    network: Network,
    key: jax.Array,
    after: Snapshot | None,
    stretch: StepRange | None,
    solver: Solver,
    recorders: dict[str, Recorder],
    until: Value,
    currents: bool,
    keep: bool,
    first_users: tuple[int, ...],
) -> Outcome:
    if after is not None and after.steps is not None:
        # With a traced start, all pieces of a trial share one program.
        solver = dataclasses.replace(solver, first=after.steps)  # type: ignore[arg-type]
    network, keys = with_exact_delays(network._sharing(first_users), solver), population_keys(network, key)
    populations, inputs = start_parts(network, keys, solver)
    start = _step.start(network, populations, inputs, solver, recorders)
    if after is not None:
        start = resumed(after, network, populations, inputs, start, key, solver)
    per_pulse = {
        name: current_per_pulse(started, solver)
        for name, started in populations.items()
        if currents and isinstance(started.part, Cells)
    }
    skipped, needed = (stretch.first, stretch.steps) if stretch else (None, None)
    stepped = dataclasses.replace(solver, steps=stretch.most) if stretch else solver
    advance = functools.partial(_step.advance, network, solver, recorders, per_pulse, skipped=skipped)
    delivery: list[jax.Array] = []
    in_flight, written_every = None, 1
    if network._wired:
        epochs, delivery = _epochs(network, keys, solver, after, divisible=keep or after is not None)
        epochs = [epoch.skipping(skipped) for epoch in epochs]
        traffic = Traffic.at_start(network, stepped, after.in_flight if after else None)
        end, traffic, emitted = _scan_windows(advance, start, traffic, epochs, stepped, needed)
        delivery += [] if traffic.overflowed is None else [flag(traffic.overflowed, Status.OVERFLOW)]
        in_flight = traffic.in_flight(epochs, solver) if keep else None
    elif 1 < solver.window <= LONGEST_FUSED_WINDOW and can_fuse(network, recorders, currents):
        written_every = solver.window
        advance_all = functools.partial(advance_window, network, solver, recorders, skipped=skipped)
        end, emitted = _scan_fused(advance_all, start, stepped)
    else:
        end, emitted = _scan(lambda state, _: advance(state, {}), start, stepped, until, needed)
    valid = all_valid((network.populations, network.inputs, [link.plasticity for link in network._pooled]))
    status = worst(
        flag(~valid, Status.INVALID_PARAMETER),
        *delivery,
        *([after.status] if after else []),
        *(
            flag(~(load <= 1), Status.INVALID_PARAMETER)
            for load in junction_loads(populations, inputs, solver).values()
        ),
        *(population.status(end.populations[name]) for name, population in network._stepped.items()),
        *(
            end.lines[name].status(_step.lagged(network, link, solver), written_every)
            for name, link in _step.lines_of(network)
        ),
        *(flag(~jnp.isfinite(fraction).all(), Status.NOT_FINITE) for fraction in emitted.fired.values()),
    )
    rates = {name: fraction * (1000 / solver.dt) for name, fraction in emitted.fired.items()}
    if stretch:
        rates = {name: stretch.placed(rate, solver.steps) for name, rate in rates.items()}
        status = worst(status, flag(stretch.steps > stretch.most, Status.OVERFLOW))
    snapshot = None
    if keep:
        snapshot = Snapshot(
            arrays=changing_arrays(populations, inputs, end),
            lines=end.lines,
            terminals=end.terminals,
            in_flight=in_flight,
            key=jax.random.key_data(key),
            status=status,
            layout=layout_of(network),
            steps=jnp.int32(solver.end),
            dt=solver.dt,
            max_delay=solver.max_delay,
        )
    return Outcome(
        rates=rates,
        samples=emitted.samples,
        summaries=end.summaries,
        currents=emitted.currents,
        status=status,
        snapshot=snapshot,
    )


@jax.named_scope(TIME_LOOP)
def _scan(
    advance: Callable[[State, None], tuple[State, Emitted]],
    start: State,
    solver: Solver,
    until: Value,
    needed: jax.Array | None,
) -> tuple[State, Emitted]:
    """Scan over the steps. In blocks, reverse mode stores one state per block and recomputes the rest."""
    if solver.block is None:
        return as_one_kernel(lambda: scan_needed(advance, start, solver.steps, needed), solver)

    def run(state: State) -> tuple[State, Emitted]:
        return jax.lax.scan(advance, state, length=solver.block)

    def skip(state: State) -> tuple[State, Emitted]:
        return state, jax.tree.map(jnp.zeros_like, jax.eval_shape(run, state)[1])

    @jax.checkpoint
    def block(state: State, first_step: jax.Array) -> tuple[State, Emitted]:
        return jax.lax.cond(as_float(first_step) * solver.dt < until, run, skip, state)

    end, emitted = jax.lax.scan(block, start, jnp.arange(0, solver.steps, solver.block))
    return end, _joined(emitted, solver)


@jax.named_scope(TIME_LOOP)
def _scan_fused(
    advance: Callable[[State], tuple[State, Emitted]], start: State, solver: Solver
) -> tuple[State, Emitted]:
    """The scan over whole windows of an all-to-all network."""
    windows = math.ceil(solver.steps / solver.window)
    end, emitted = jax.lax.scan(lambda state, _: advance(state), start, length=windows)
    return end, _joined(emitted, solver)


def _epochs(
    network: Network, keys: dict[str, jax.Array], solver: Solver, after: Snapshot | None, divisible: bool
) -> tuple[list[Epoch], list[jax.Array]]:
    """The earlier runs whose spikes can still be due, then this one; and the statuses of its routes."""
    steps = math.ceil(solver.steps / solver.window) * solver.window
    routes = [
        Route.of(link, network._lag(link), solver, rounds_down(network, link)) for link in network._wired
    ]
    volleys = {
        name: network.populations[name].draw(keys[name], solver.steps, solver, divisible)
        for name in sorted({link.source for link in network._wired} - set(network._stepped))
    }
    statuses = [route.status(solver, route.link.source in volleys) for route in routes]
    earlier: InFlight | None = after.in_flight if after else None
    latest = Epoch(routes=routes, volleys=volleys, first=0, end=steps)
    return [*(earlier.epochs if earlier else ()), latest], statuses + [one.status for one in volleys.values()]


def _scan_windows(
    advance: Advance,
    start: State,
    traffic: Traffic,
    epochs: list[Epoch],
    solver: Solver,
    needed: jax.Array | None,
) -> tuple[State, Traffic, Emitted]:
    """The scan with a delivery before each window of steps.

    No delay from a cell is shorter than a window, so all that is due in it has been fired when it opens.
    """
    length, windows = solver.window, math.ceil(solver.steps / solver.window)
    matrices = [epoch.matrices(solver) for epoch in epochs]

    def window(carry: tuple[State, Traffic], _: None) -> tuple[tuple[State, Traffic], Emitted]:
        traffic = carry[1].delivered(epochs, matrices, carry[0].step, solver)
        state, emitted = jax.lax.scan(
            lambda state, _: advance(state, traffic.inboxes), carry[0], length=length, unroll=length == 1
        )
        return (state, traffic.after(emitted.spikes)), dataclasses.replace(emitted, spikes={})

    turns = None if needed is None else (needed + (length - 1)) // length
    with jax.named_scope(TIME_LOOP):
        (end, traffic), emitted = as_one_kernel(
            lambda: scan_needed(window, (start, traffic), windows, turns), solver
        )
    return end, traffic, _joined(emitted, solver)


def _joined(emitted: Emitted, solver: Solver) -> Emitted:
    return jax.tree.map(lambda leaf: leaf.reshape(-1, *leaf.shape[2:])[: solver.steps], emitted)


def _as_array(leaf: Value) -> jax.Array:
    """Numbers become floats; arrays of indices and keys keep their type."""
    whole = getattr(leaf, "ndim", 0) and not jnp.issubdtype(leaf.dtype, jnp.floating)
    return jnp.asarray(leaf) if whole else as_float(leaf)
