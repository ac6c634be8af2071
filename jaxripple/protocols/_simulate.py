"""One trial of a model."""

import dataclasses
import functools
import warnings

import jax
import jax.numpy as jnp
import numpy as np
from jax.typing import ArrayLike

from jaxripple._errors import AccuracyWarning, InputError, require_count
from jaxripple._numerics import is_traced
from jaxripple._status import worst
from jaxripple.drives import Drive
from jaxripple.engine._clock import drive_during
from jaxripple.engine._loop import run_network
from jaxripple.engine._memory import device_bytes, require_room
from jaxripple.engine._record import CellRecorder, Record, Trial
from jaxripple.engine._solver import Solver, resolve_dt
from jaxripple.models import Reduced
from jaxripple.models._inputs import input_status, resolve_drive

_RATE_ONLY = Record()


def simulate(
    model: Reduced,
    key: jax.Array,
    *,
    drive: Drive | ArrayLike | None = None,
    duration: float | None = None,
    dt: float | None = None,
    scheme: str = "bridge",
    record: Record = _RATE_ONLY,
    generator: str = "hash",
    max_delay: float | None = None,
) -> Trial:
    """Simulate one trial, as a pure function of `model`, `key` and `drive`; `vmap` it for more.

    Args:
        model: The network's parameters.
        key: A `jax.random` key.
        drive: One of `jaxripple.drives`, or an array with a value per step. Default: `model.drive`.
        duration: In ms. Default: 300, or as long as an array `drive`.
        dt: The step in ms. Default: 0.1 for "bridge" and 0.01 for "euler".
        scheme: "bridge" (exact step with a test for crossings inside it) or "euler" (the papers' scheme).
        record: What to keep besides the population rate.
        generator: "hash", or the slower "jax" as a cross-check.
        max_delay: Capacity of the delay buffer in ms. Needed only for a traced delay beyond 10 ms.
    """
    dt = resolve_dt(dt, scheme)
    drive, duration = resolve_drive(model, drive, duration, dt)
    solver = Solver.checked(
        model.delay, duration=duration, dt=dt, scheme=scheme, generator=generator, max_delay=max_delay
    )
    check_trial(model, solver, record)
    return simulate_trial(model, key, drive, solver, record)


@functools.partial(jax.jit, static_argnames=("solver", "record"))
def simulate_trial(
    model: Reduced, key: jax.Array, drive: Drive | jax.Array, solver: Solver, record: Record = _RATE_ONLY
) -> Trial:
    recorder = CellRecorder(record)
    outcome = run_network(model._network(drive), key, solver, {"I": recorder})
    return Trial(
        rate=outcome.rates["I"],
        drive=drive_during(drive, jnp.arange(solver.steps), solver.dt),
        status=worst(outcome.status, input_status(model, drive)),
        dt=solver.dt,
        record=record,
        **recorder.finish(outcome.summaries["I"], outcome.samples["I"], solver.dt),
    )


def trial_bytes(model: Reduced, solver: Solver, record: Record = _RATE_ONLY) -> int:
    """A generous estimate of one trial's working memory, analysis included."""
    bins = record.histogram[2] if record.histogram else 0
    floats = 6 * model.n_neurons + solver.steps * (48 + record.voltages + bins)
    return floats * jnp.result_type(float).itemsize + solver.steps * record.spikes


def check_trial(model: Reduced, solver: Solver, record: Record = _RATE_ONLY) -> None:
    """Raise if a trial cannot be run, and warn if its step is too coarse."""
    for name, cells in dataclasses.asdict(record).items():
        if name != "histogram" and cells > model.n_neurons:
            raise InputError(
                f"cannot record {name} of {cells} cells with n_neurons = {model.n_neurons}; record fewer"
            )
    require_room(
        trial_bytes(model, solver, record),
        device_bytes(),
        f"one trial with n_neurons = {model.n_neurons:,} and {solver.steps:,} steps",
        "lower n_neurons or duration, or record less",
    )
    require_count("n_neurons", model.n_neurons)  # the noise counts cells in 32 bits
    if not is_traced(model):
        _warn_if_coarse(model, solver)


def _warn_if_coarse(model: Reduced, solver: Solver) -> None:
    """Beyond these limits the bridge scheme's frequency is off by 2% or more (experiments/convergence.py)."""
    coupling, delay, noise = np.max(model.coupling), np.min(model.delay), np.min(model.noise)
    if solver.scheme != "bridge" or coupling == 0:
        return
    largest_dt, cause = min(
        (delay / 8, f"delay = {delay:g} ms"),
        (2 / coupling, f"coupling = {coupling:g}"),
        (max(10 * noise, 0.02), f"noise = {noise:g}"),
    )
    if solver.dt > largest_dt * 1.01:
        message = f"dt = {solver.dt:g} ms is coarse for {cause}: the frequency can be 2% or more off; "
        warnings.warn(message + f"lower dt to {largest_dt:.2g}", AccuracyWarning, stacklevel=3)
