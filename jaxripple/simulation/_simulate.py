"""One trial of a model."""

import dataclasses
import functools
import math
from collections.abc import Callable

import jax
import jax.numpy as jnp
import numpy as np
from jax.typing import ArrayLike

from jaxripple._errors import InputError, require_count
from jaxripple._numerics import PyTree, array_module, as_float, as_key, is_traced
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
from jaxripple.protocols.experiment import Circuit, network_of, require_model
from jaxripple.protocols.inputs import input_status, resolve_drive
from jaxripple.simulation._settings import Outline, evaluated, resolve_step, solver_for

_RATE_ONLY = Record()
_NEVER = 2**31 - 2  # steps; no array along time is this long
_GROWTH = 4  # of the room for an array drive, each time that the pieces of a trial outgrow it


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
        generator: The generator of the noise. It is "hash", or the slower "jax" as a cross-check. "fast"
            halves the cost of a noisy cell, but a step's noise then ends at 3.45 SD. That makes a cell far
            below its threshold fire a little too rarely.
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
    _require_kind("record", record, Record, "a Record, such as Record(spikes=10)")
    key, wiring_key = as_key(key), None if wiring_key is None else as_key(wiring_key, "wiring_key")
    state = None if after is None else _state_of(after, model, wiring_key)
    if state is not None:
        dt, scheme = state.network.dt if dt is None else dt, scheme or state.scheme
    dt, scheme = resolve_step(model, dt, scheme)
    is_default = duration is None
    drive, duration = resolve_drive(model, drive, duration, dt)
    if state is not None and not isinstance(drive, Drive):
        drive = _joined(state.drive, drive)
    series = None if isinstance(drive, Drive) else drive
    outline = Outline.of(model, series)
    solver = solver_for(
        model,
        duration=duration,
        dt=dt,
        scheme=scheme,
        generator=generator,
        min_delay=min_delay,
        max_delay=max_delay if state is None or max_delay is not None else _capacity_of(outline, state),
        drive=series,
        outline=outline,
    )
    if state is not None:
        solver = dataclasses.replace(solver, first=len(state.drive))
    # The check of gap junctions compiles, so a continued trial makes it only once its status calls for it.
    checked = outline if state is None else dataclasses.replace(outline, gap_junctions=False)
    check_trial(model, solver, record, series, checked, measured=False)
    spiking = any(outline.cells.values()) and is_traced(model, drive)
    # Between spikes the potentials of an all-to-all network are smooth, and their derivative may be wanted.
    smooth = bool(record.voltages or record.currents) and not any(link.wired for link in outline.links)
    if spiking and not smooth:
        model, drive = _refusing_derivative((model, drive))

    def run(record: Record) -> Trial:
        if state is None:
            return simulate_trial(model, key, drive, solver, record, wiring_key)
        return _continued(model, key, drive, solver, record, state)

    trial = with_all_spikes(run, record)
    if checked != outline and not is_traced(trial) and trial.status == Status.INVALID_PARAMETER:
        check_trial(model, solver, record, series, outline, measured=False)
    if spiking and smooth:
        trial = _with_undefined_derivative_of_rates(trial, (model, drive))
    return _flagged_if_cut(trial, drive) if is_default and isinstance(drive, Drive) else trial


def with_all_spikes(run: Callable[[Record], Trial], record: Record) -> Trial:
    """Call `run(record)`, and again with more room if need be. Then trim the lists of spikes."""
    trial = run(record)
    if not record.spike_times or is_traced(trial):
        return trial
    if spikes := float(trial._spikes_beyond_room()):
        del trial  # so that its lists do not take memory beside the new ones
        trial = run(record._with_room_for(spikes))

    def cut(each: Trial) -> Trial:
        if listed := each.spike_times:
            cells = np.asarray(listed.cells)[: np.asarray(listed.per_step).sum()]
            # A copy frees the spare room. A view spares a long list from being held twice.
            cells = cells.copy() if 2 * len(cells) < len(listed.cells) else cells
            listed = dataclasses.replace(listed, cells=cells)
        return dataclasses.replace(each, record=record, spike_times=listed)

    return trial._mapped(cut)


def _continued(
    model: Circuit,
    key: jax.Array,
    drive: Drive | jax.Array,
    solver: Solver,
    record: Record,
    state: TrialState,
) -> Trial:
    """Go on from `state` at `solver.first`, by a program that serves the pieces after this one too."""
    # Nothing that the program is compiled for may tell how long the trial has run.
    first, horizon, padded = np.int32(solver.first), _NEVER, drive
    if not isinstance(drive, Drive):
        horizon = solver.steps * _GROWTH ** max(math.ceil(math.log(solver.end / solver.steps, _GROWTH)), 2)
        padded = array_module(drive).pad(drive, (0, max(horizon - solver.end, 0)), "edge")

    def run(drive: Drive | jax.Array, solver: Solver, steps: np.int32 | None) -> Trial:
        network = dataclasses.replace(state.network, steps=steps)
        after = dataclasses.replace(state, network=network, drive=np.zeros(0, state.drive.dtype))
        return simulate_trial(model, key, drive, solver, record, None, after)

    try:
        trial = run(padded, dataclasses.replace(solver, first=max(horizon, solver.end) - solver.steps), first)
    except (InputError, TypeError, ValueError, IndexError):
        # The model has arrays of its own along time, or a part needs `solver.first` as a plain number. A
        # fault of any other kind is raised again here.
        trial = run(drive, solver, None)

    def placed(each: Trial) -> Trial:
        start = round(solver.first * solver.dt, 9)
        listed = each.spike_times and dataclasses.replace(each.spike_times, start=start)
        state_now = each.state and dataclasses.replace(each.state, drive=_joined(state.drive, each.drive))
        return dataclasses.replace(each, start=start, spike_times=listed, state=state_now)

    return trial._mapped(placed)


def _joined(past: ArrayLike, new: ArrayLike) -> jax.Array:
    """Join two arrays. JAX would compile anew for each length, so NumPy does it where it can."""
    return array_module(past, new).concatenate([past, new])


@jax.custom_jvp
def _refusing_derivative(parameters: PyTree) -> PyTree:
    """Pass parameters on. JAX would differentiate a count of spikes without complaint, and give 0."""
    return parameters


@_refusing_derivative.defjvp
def _refuse_derivative(primals: PyTree, tangents: PyTree) -> PyTree:
    raise InputError(
        "spikes have no derivative, so simulate has no gradient; differentiate a theory such as "
        "jaxripple.theory.density, or follow the spiking network's trend with jaxripple.fit.trend_predictor"
    )


def _with_undefined_derivative_of_rates(trial: Trial, parameters: PyTree) -> Trial:
    """Make the derivative of each rate NaN in place of a false 0, and leave that of the potentials."""

    @jax.custom_jvp
    def counted(rate: jax.Array, parameters: PyTree) -> jax.Array:
        return rate

    counted.defjvp(
        lambda primals, tangents: (
            primals[0],
            primals[0] * jnp.nan * sum(map(jnp.sum, jax.tree.leaves(tangents[1]))),
        )
    )

    return trial._mapped(lambda each: dataclasses.replace(each, rate=counted(each.rate, parameters)))


def _flagged_if_cut(trial: Trial, drive: Drive) -> Trial:
    """Give the status OVERFLOW if a traced event, which the default duration cannot follow, did not fit."""
    if drive.ongoing or not is_traced(window := drive.window):
        return trial
    assert window is not None
    status = worst(
        trial.status, flag(jnp.isfinite(window[1]) & (window[1] > trial.time[-1] + trial.dt), Status.OVERFLOW)
    )
    return trial._mapped(lambda each: dataclasses.replace(each, status=status))


@functools.partial(jax.jit, static_argnames=("solver", "record"))
def simulate_trial(
    model: Circuit,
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
    if record.spike_times and solver.window == 1 and not solver.accelerated:
        solver = dataclasses.replace(solver, serial=True)  # a CPU lists the spikes one by one
    first_step = solver.first if after is None or after.network.steps is None else after.network.steps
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
    shared: dict[str, PyTree] = {
        "drive": drive_during(drive, first_step + jnp.arange(solver.steps), solver.dt),
        "status": worst(
            outcome.status, input_status(model, drive), *map(recorder.status, outcome.summaries.values())
        ),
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
            currents=_column(outcome.currents.get(name), 0),
            _conductances=_column(outcome.currents.get(name), 1),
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


def _column(inputs: dict[str, jax.Array] | None, index: int) -> dict[str, jax.Array] | None:
    """The loop records each input's mean current (pA) and conductance (nS) side by side."""
    return inputs and {onto: both[:, index] for onto, both in inputs.items()}


def check_trial(
    model: Circuit,
    solver: Solver,
    record: Record = _RATE_ONLY,
    drive: jax.Array | None = None,
    outline: Outline | None = None,
    measured: bool = True,
) -> None:
    """Raise if a trial cannot be run under `drive` or the model's own, and warn if its step is too coarse."""
    outline = outline or Outline.of(model, drive)
    largest = max(outline.cells.values())
    for name, cells in dataclasses.asdict(record).items():
        if name in ("state", "spike_room"):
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
        outline.bytes(solver, record, measured),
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


def _check_gap_junctions(model: Circuit, solver: Solver, drive: jax.Array | None) -> None:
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


def _network(model: Circuit, key: jax.Array, drive: Drive | jax.Array) -> Network:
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


def _require_kind(name: str, value: object, kind: type, wanted: str) -> None:
    """Raise unless `value` is an instance of `kind`, which the message calls `wanted`."""
    if isinstance(value, type) and issubclass(value, kind):
        raise InputError(f"{name} is the class {value.__name__}; call it, as in {value.__name__}()")
    if not isinstance(value, kind):
        raise InputError(f"{name} is a {type(value).__name__}; give {wanted}")


def _state_of(trial: Trial, model: Model, wiring_key: jax.Array | None) -> TrialState:
    """Return the state of an earlier trial, or raise if `model` cannot go on from it."""
    _require_kind("after", trial, Trial, "the Trial that simulate returned")
    if (state := trial.state) is None:
        raise InputError(
            "the earlier trial has no state; simulate it with record=Record(state=True), and pass it whole"
        )
    if shape := np.shape(state.drive)[:-1]:
        raise InputError(f"after holds trials of shape {shape}; use jax.vmap over them")
    if state.model != (name := type(model).__qualname__):
        raise InputError(f"the earlier trial is one of {state.model}, not of {name}; go on with its model")
    if wiring_key is not None:
        raise InputError("a continued trial keeps the wiring of the earlier one; leave out wiring_key")
    return state


def _capacity_of(outline: Outline, state: TrialState) -> float:
    """Return the `max_delay` of the earlier trial, whose buffers go on, or raise if a delay exceeds it."""
    capacity = state.network.max_delay
    longest = max((link.delays[1] for link in outline.links if link.delays), default=0.0)
    if longest > capacity:
        raise InputError(
            f"delay = {longest:g} ms exceeds the {capacity:g} ms that the earlier trial remembers; "
            f"simulate that one with max_delay={longest:g}"
        )
    return capacity
