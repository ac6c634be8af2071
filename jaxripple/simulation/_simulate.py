"""One trial of a model."""

import dataclasses
import functools
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jax.typing import ArrayLike

from jaxripple._errors import InputError, require_count
from jaxripple._numerics import as_float, as_key, is_traced
from jaxripple._status import Status, flag, worst
from jaxripple.drives import Drive
from jaxripple.engine import Network, Solver
from jaxripple.engine.clock import drive_during
from jaxripple.engine.loop import (
    CellRecorder,
    Record,
    StepRange,
    Trial,
    TrialState,
    junction_limits,
    run_network,
)
from jaxripple.engine.memory import device_bytes, require_room
from jaxripple.models.base import Model
from jaxripple.protocols.experiment import require_model
from jaxripple.protocols.inputs import input_status, resolve_drive
from jaxripple.simulation._settings import Outline, evaluated, network_of, resolve_step, solver_for
from jaxripple.simulation._trial_arguments import capacity_of, require_kind, state_of

_RATE_ONLY = Record()


def simulate(
    model: Model,
    key: jax.Array | int,
    *,
    drive: Drive | ArrayLike | None = None,
    duration: float | None = None,
    dt: float | None = None,
    scheme: str | None = None,
    record: Record = _RATE_ONLY,
    generator: str = "hash",
    min_delay: float | None = None,
    max_delay: float | None = None,
    after: Trial | None = None,
    wiring_key: jax.Array | int | None = None,
) -> Trial:
    """Simulate one trial.

    This is a pure function of `model`, `key` and `drive`, so you can apply `jax.jit` to it, and `jax.vmap`
    for many trials. `run` and `ifa` do that for you, and also take the measures.

    Args:
        model: The parameters of the network at one point.
        key: A `jax.random` key, or a whole number as the seed of one. It decides the noise.
        drive: The external input in the model's unit. It can be one of `jaxripple.drives`, a number, a
            function of time in ms, or an array of shape (steps,). The default is `model.stimulus`.
        duration: The length of the trial (ms). The default is that of an array `drive`, that of the published
            event, or else 300, and it is raised to hold the drive's event. If a traced event does not fit,
            the status is OVERFLOW.
        dt: The time step (ms). The default is the one that `model.schemes` gives for the scheme.
        scheme: The integration scheme, which is one of `model.schemes` and by default the first. "euler" is
            the scheme of the papers. The reduced model's default is "bridge", an exact step with a test for
            crossings of the threshold inside it.
        record: What to keep besides the population rate.
        generator: The generator of the noise. It is "hash", or the slower "jax" as a cross-check.
        min_delay: A lower bound (ms) on the delays, if they are traced. With it, a GPU takes many steps at a
            time.
        max_delay: The longest delay (ms) that the buffers hold. It is needed only for a traced delay beyond
            10 ms.
        after: A trial that was recorded with `Record(state=True)`, from which to go on for `duration` more
            ms. Time runs on, and the wiring, `dt` and `scheme` stay as they were. The parameters and the
            drive may change, and an array `drive` holds only the new steps. The same key goes on with the
            same noise, and another key gives new noise.
        wiring_key: A key or a seed for what `model.network` draws, which is the wiring and the differences
            between cells. With it, those stay fixed while `key` changes the noise. The default is `key`.

    Returns:
        A `Trial` with the rate (Hz), shape (steps,), and with whatever `record` asks for.

    Example:
        >>> import jaxripple as jr
        >>> trial = jr.simulate(jr.Reduced(n_neurons=500), 0, duration=100, record=jr.Record(spikes=20))
        >>> trial.rate.shape, trial.spikes.shape
        ((1000,), (1000, 20))
    """
    require_model(model)
    require_kind("record", record, Record, "a Record, such as Record(spikes=10)")
    key, wiring_key = as_key(key), None if wiring_key is None else as_key(wiring_key, "wiring_key")
    state = None if after is None else state_of(after, model, wiring_key)
    if state is not None:
        dt, scheme = state.network.dt if dt is None else dt, scheme or state.scheme
    dt, scheme = resolve_step(model, dt, scheme)
    is_default = duration is None
    drive, duration = resolve_drive(model, drive, duration, dt)
    if state is not None and not isinstance(drive, Drive):
        drive = jnp.concatenate([state.drive, drive])
    series = None if isinstance(drive, Drive) else drive
    solver = solver_for(
        model,
        duration=duration,
        dt=dt,
        scheme=scheme,
        generator=generator,
        min_delay=min_delay,
        max_delay=max_delay if state is None or max_delay is not None else capacity_of(model, state, series),
        drive=series,
    )
    if state is not None:
        solver = dataclasses.replace(solver, first=state.network.steps)
    check_trial(model, solver, record, series)
    trial = simulate_trial(model, key, drive, solver, record, wiring_key, state)
    return _flagged_if_cut(trial, drive) if is_default and isinstance(drive, Drive) else trial


def _flagged_if_cut(trial: Trial, drive: Drive) -> Trial:
    """Give the status OVERFLOW if a traced event, which the default duration cannot follow, did not fit."""
    if drive.ongoing or not is_traced(window := drive.window):
        return trial
    assert window is not None
    status = worst(
        trial.status, flag(jnp.isfinite(window[1]) & (window[1] > trial.time[-1] + trial.dt), Status.OVERFLOW)
    )
    populations = trial.populations and {
        name: dataclasses.replace(each, status=status) for name, each in trial.populations.items()
    }
    return dataclasses.replace(trial, status=status, populations=populations)


@functools.partial(jax.jit, static_argnames=("solver", "record"))
def simulate_trial(
    model: Model,
    key: jax.Array,
    drive: Drive | jax.Array,
    solver: Solver,
    record: Record = _RATE_ONLY,
    wiring_key: jax.Array | None = None,
    after: TrialState | None = None,
    stretch: StepRange | None = None,
) -> Trial:
    """Do the work of `simulate` on checked arguments. An array `drive` holds every step since time 0."""
    model = jax.tree.map(as_float, model)
    if after is not None:
        wiring_key = jax.random.wrap_key_data(after.wiring_key, impl=after.key_kind)
    wiring_key = key if wiring_key is None else wiring_key
    # The loop numbers its populations' keys from 0.
    network, recorder = _network(model, jax.random.fold_in(wiring_key, 2**16), drive), CellRecorder(record)
    recorded = [name for name, population in network._stepped.items() if hasattr(population, "spikes")]
    outcome = run_network(
        network,
        key,
        solver,
        dict.fromkeys(recorded, recorder),
        currents=record.currents,
        keep=record.state,
        after=None if after is None else after.network,
        stretch=stretch,
    )
    shared: dict[str, Any] = {
        "drive": drive_during(drive, jnp.arange(solver.first, solver.end), solver.dt),
        "status": worst(outcome.status, input_status(model, drive)),
    }
    trials = {
        name: Trial(
            **shared,
            **(
                recorder.finish(outcome.summaries[name], outcome.samples[name], solver.dt)
                if name in recorded
                else {}
            ),
            rate=outcome.rates[name],
            currents=outcome.currents.get(name),
            start=round(solver.first * solver.dt, 9),
            name=name,
            dt=solver.dt,
            record=record,
        )
        for name in network._stepped
    }
    state = None
    if outcome.snapshot is not None:
        state = TrialState(
            network=dataclasses.replace(outcome.snapshot, status=shared["status"]),
            wiring_key=jax.random.key_data(wiring_key),
            drive=shared["drive"] if after is None else jnp.concatenate([after.drive, shared["drive"]]),
            key_kind=str(jax.random.key_impl(wiring_key)),
            model=type(model).__qualname__,
            scheme=solver.scheme,
        )
    first = next(iter(trials.values()))
    return dataclasses.replace(first, populations=trials if len(trials) > 1 else None, state=state)


def check_trial(model: Model, solver: Solver, record: Record = _RATE_ONLY, drive: Any = None) -> None:
    """Raise if a trial cannot be run under `drive` or the model's own, and warn if its step is too coarse."""
    outline = Outline.of(model, drive)
    largest = max(outline.cells.values())
    for name, cells in dataclasses.asdict(record).items():
        if name == "state":
            continue
        if cells and not largest:
            raise InputError(
                f"cannot record {name}, because the model has no single cells; record only the rate"
            )
        if name != "histogram" and cells > largest:
            raise InputError(
                f"cannot record {name} of {cells} cells with n_neurons = {largest}; record fewer"
            )
    if record.groups and any(cells % record.groups for cells in outline.cells.values()):
        raise InputError(f"groups = {record.groups} does not divide the cells {outline.cells}; change it")
    require_room(
        outline.bytes(solver, record),
        device_bytes(),
        f"one trial with n_neurons = {sum(outline.cells.values()):,} and {solver.steps:,} steps",
        "lower n_neurons or duration, or record less",
    )
    require_count("n_neurons", largest, minimum=0)  # the noise counts cells in 32 bits
    if not is_traced(model):
        model.check_step(solver)
    if (
        outline.gap_junctions
        and not is_traced(model, drive)
        and not any(map(np.ndim, jax.tree.leaves(model)))
    ):
        _check_gap_junctions(model, solver, drive)


def _check_gap_junctions(model: Model, solver: Solver, drive: Any) -> None:
    def loads() -> dict[str, jax.Array]:
        key = jax.random.key(0)
        return junction_limits(_network(model, key, model.stimulus if drive is None else drive), key, solver)

    for name, load in evaluated(loads).items():
        if np.isnan(load):
            raise InputError(
                f"the gap junctions of {name} are negative or not symmetric; "
                "give a matrix without negative weights that equals its transpose"
            )
        if load > 1:
            raise InputError(
                f"the gap junctions of {name} are {load:.3g} times as strong as dt = {solver.dt:g} ms can "
                f"follow; lower their conductance, or dt to below {solver.dt / load:.2g} ms"
            )


def _network(model: Model, key: jax.Array, drive: Drive | jax.Array) -> Network:
    """Build the model's network, and mark the arrays made from an array `drive` as running along time."""
    network = network_of(model, key, drive)
    if isinstance(drive, Drive) or len(drive) not in map(network._cells, network.populations):
        return network
    # There are as many steps as cells. The arrays that run along time are those that grow with the drive.
    try:
        longer = jax.eval_shape(lambda: model.network(key, jnp.append(drive, 0.0)))
    except (TypeError, ValueError):
        return network  # the model needs this very length, and must itself say what its arrays mean
    leaves, structure = jax.tree.flatten(network)
    marked = [
        leaf[:, None] if np.ndim(leaf) == 1 and np.shape(leaf) != other.shape else leaf
        for leaf, other in zip(leaves, jax.tree.leaves(longer), strict=True)
    ]
    # Rebuilding a pytree sorts its dictionaries, but the first population is the one that is measured.
    rebuilt = jax.tree.unflatten(structure, marked)
    return dataclasses.replace(
        rebuilt, populations={name: rebuilt.populations[name] for name in network.populations}
    )
