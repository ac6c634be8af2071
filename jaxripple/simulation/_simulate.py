"""One trial of a model."""

import dataclasses
import functools
from typing import Any

import jax
import jax.numpy as jnp
from jax.typing import ArrayLike

from jaxripple._errors import InputError, require_count
from jaxripple._numerics import as_float, is_traced
from jaxripple._status import worst
from jaxripple.drives import Drive
from jaxripple.engine import Solver
from jaxripple.engine.clock import drive_during
from jaxripple.engine.loop import CellRecorder, Record, Trial, run_network
from jaxripple.engine.memory import device_bytes, require_room
from jaxripple.models._inputs import input_status, resolve_drive
from jaxripple.models._model import Model
from jaxripple.simulation._settings import Outline, resolve_step, solver_for

_RATE_ONLY = Record()


def simulate(
    model: Model,
    key: jax.Array,
    *,
    drive: Drive | ArrayLike | None = None,
    duration: float | None = None,
    dt: float | None = None,
    scheme: str | None = None,
    record: Record = _RATE_ONLY,
    generator: str = "hash",
    min_delay: float | None = None,
    max_delay: float | None = None,
) -> Trial:
    """Simulate one trial, as a pure function of `model`, `key` and `drive`; `vmap` it for more.

    Args:
        model: The network's parameters.
        key: A `jax.random` key.
        drive: One of `jaxripple.drives`, or an array with a value per step. Default: `model.stimulus`.
        duration: In ms. Default: as long as an array `drive`, the published event, or else 300.
        dt: The step in ms. Default: the published one, and 0.1 for "bridge".
        scheme: "euler", the papers' scheme; or the reduced model's default "bridge", an exact step with
            a test for crossings inside it.
        record: What to keep besides the population rate.
        generator: "hash", or the slower "jax" as a cross-check.
        min_delay: A lower bound (ms) on traced delays. With it, a GPU delivers spikes less often.
        max_delay: Capacity of the delay buffers in ms. Needed only for a traced delay beyond 10 ms.
    """
    dt, scheme = resolve_step(model, dt, scheme)
    drive, duration = resolve_drive(model, drive, duration, dt)
    solver = solver_for(
        model,
        duration=duration,
        dt=dt,
        scheme=scheme,
        generator=generator,
        min_delay=min_delay,
        max_delay=max_delay,
    )
    check_trial(model, solver, record)
    return simulate_trial(model, key, drive, solver, record)


@functools.partial(jax.jit, static_argnames=("solver", "record"))
def simulate_trial(
    model: Model,
    key: jax.Array,
    drive: Drive | jax.Array,
    solver: Solver,
    record: Record = _RATE_ONLY,
    wiring_key: jax.Array | None = None,
) -> Trial:
    """`simulate` with its arguments resolved and checked."""
    model = jax.tree.map(as_float, model)
    # The loop numbers its populations' keys from 0.
    network, recorder = (
        model.network(jax.random.fold_in(key if wiring_key is None else wiring_key, 2**16), drive),
        CellRecorder(record),
    )
    recorded = [name for name, population in network._stepped.items() if hasattr(population, "spikes")]
    outcome = run_network(network, key, solver, dict.fromkeys(recorded, recorder))
    shared: dict[str, Any] = {
        "drive": drive_during(drive, jnp.arange(solver.steps), solver.dt),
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
            name=name,
            dt=solver.dt,
            record=record,
        )
        for name in network._stepped
    }
    return dataclasses.replace(next(iter(trials.values())), populations=trials if len(trials) > 1 else None)


def check_trial(model: Model, solver: Solver, record: Record = _RATE_ONLY) -> None:
    """Raise if a trial cannot be run, and warn if its step is too coarse."""
    outline = Outline.of(model)
    largest = max(outline.cells.values())
    for name, cells in dataclasses.asdict(record).items():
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
        model._check(solver)
