"""The population-density solver and its smooth read-outs."""

import dataclasses
import functools
import math
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jax.typing import ArrayLike

from jaxripple import analysis
from jaxripple._errors import InputError, require_count
from jaxripple._labels import labelled
from jaxripple._numerics import as_float, as_key, concrete, is_traced, nan_unless
from jaxripple._pytree import Value, static, struct
from jaxripple._status import Status, flag, worst
from jaxripple.analysis.peaks import THRESHOLD_SD
from jaxripple.analysis.traces import stretch
from jaxripple.drives import Constant, Drive
from jaxripple.drives.adapters import Delayed
from jaxripple.drives.timing import AFTER_EVENT
from jaxripple.engine import Solver
from jaxripple.engine.cells import THRESHOLD, Membrane
from jaxripple.engine.clock import TRANSIENT, drive_during
from jaxripple.engine.loop import Sampler, run_network
from jaxripple.engine.memory import device_bytes, require_room
from jaxripple.models import Reduced
from jaxripple.protocols import Protocol
from jaxripple.protocols.inputs import input_status, resolve_drive
from jaxripple.theory import equations as eq
from jaxripple.theory._density_cells import BLOCK, DensityCells
from jaxripple.theory._prediction import (
    Prediction,
    RateTrace,
    RipplePrediction,
    event_of,
    ramp_prediction,
    soft_cycles,
    with_ripple,
)
from jaxripple.theory._solve import in_place_of_cells, of_model, over_points

DT = 0.1  # ms
DURATION = 550.0  # ms
SAMPLES = 24
_TRACED_POINTS = 384
_LEAD_IN = 30.0  # ms before the ramp: half to forget the start, half to measure the baseline
# Peaks grow exponentially with the drive, so a narrow fade at the estimator's 4 SD makes gradients noisy.
_LOWEST_SD, _SOFTNESS_SD = 2.0, 10.0
_SHARP_SD = 0.01


@struct
class DensityTrace(RateTrace):
    """A solution of the Fokker-Planck equation over time.

    Attributes:
        rate: The population rate during each step (Hz), shape (steps,).
        voltages: The potentials of the grid, from the threshold at 1 downwards, shape (points,).
        density: The probability per unit of potential, shape (steps, points), or None unless it was asked
            for. Cells that have just fired are not on the grid.
        status: The `Status` of the solution. It is OVERFLOW if any step lost or gained more than 0.1% of the
            probability, in which case `points` should be raised.
        dt: The length of a step (ms).
    """

    rate: jax.Array = labelled("Hz", "time")
    voltages: jax.Array = labelled("", "voltage")
    density: jax.Array | None = labelled("", "time", "voltage")
    status: jax.Array
    dt: float = static()


@of_model
def density_trace(
    model: Reduced,
    key: jax.Array | None = None,
    *,
    drive: Drive | ArrayLike | None = None,
    duration: float | None = None,
    dt: float = DT,
    points: int | None = None,
    record_density: bool = False,
) -> DensityTrace:
    """Evolve the density of the membrane potentials under any drive (Eq. 4.27).

    Args:
        model: The parameters of the network at one point. Use `jax.vmap` for several.
        key: A `jax.random.key` or a seed. With one, the rate carries the finite-size noise of `n_neurons`
            cells. Without one, the network is infinite.
        drive: A `Drive`, a number, or an array with one value per step. The default is `model.stimulus`.
        duration: How long to integrate (ms). The default is as in `simulate`.
        dt: The time step (ms).
        points: The size of the grid of potentials, which is rounded up to a multiple of 32. By default it is
            large enough for concrete parameters, and 384 for traced ones.
        record_density: Whether to keep the density at every step.

    Returns:
        The rate (Hz) with shape (steps,), and the density if it was asked for.
    """
    drive, duration = resolve_drive(model, drive, duration, dt)
    solver = Solver.checked(model.delay, duration=duration, dt=dt).checkpointed()
    strongest = drive_during(drive, jnp.arange(solver.steps), solver.dt).max()
    points = resolve_points(model, strongest, solver, points, copies=solver.steps if record_density else 1)
    return _trace(model, None if key is None else as_key(key), drive, jnp.inf, solver, points, record_density)


@of_model
def density(
    model: Reduced, *, duration: float = DURATION, dt: float = DT, points: int | None = None
) -> Prediction:
    """Predict the oscillation of an infinite network at the constant `model.drive`, from its density.

    Args:
        model: The parameters of the network. Any of them but `n_neurons` may be an array of parameter points.
        duration: How long to integrate (ms). The first 50 ms are not measured.
        dt: The time step (ms).
        points: The size of the grid of potentials, as in `density_trace`.

    Returns:
        The network's frequency (Hz) and the unit rate (Hz), with one value per parameter point.
    """
    solver = Solver.checked(model.delay, duration=duration, dt=dt).checkpointed()
    return steady_prediction(model, solver, resolve_points(model, model.drive, solver, points))


@of_model
def density_ifa(
    model: Reduced,
    key: jax.Array,
    *,
    samples: int = SAMPLES,
    duration: float | None = None,
    dt: float = DT,
    points: int | None = None,
    drive: Drive | Protocol | None = None,
) -> RipplePrediction:
    """Predict the measures of `ifa` from several runs of the density with finite-size noise.

    The slope over the cycles needs several runs, because whole cycles enter and leave its regression. For a
    fixed `key`, the measures are differentiable.

    Args:
        model: The parameters of the network. Any of them but `n_neurons` may be an array of parameter points.
        key: A `jax.random.key` or a seed, which decides the noise.
        samples: How many runs are pooled, as trials would be.
        duration: The length (ms) of a trial, counted from time 0. By default it is long enough for the event.
            It must be given if the event's length is traced.
        dt: The time step (ms).
        points: The size of the grid of potentials, as in `density_trace`.
        drive: A `Drive` that has an event, or a whole `Protocol`. The default is `model.ramp`.

    Returns:
        The frequencies (Hz) and slopes (Hz/ms) of the cycles and of the ripple, with one value per parameter
            point.
    """
    return density_event(model, key, drive, samples=samples, points=points, duration=duration, dt=dt)


def density_event(
    model: Reduced,
    key: jax.Array,
    drive: Drive | Protocol | None,
    *,
    samples: int,
    points: int | None,
    duration: float | None,
    dt: float,
    sharp: bool = False,
) -> RipplePrediction:
    """Compute `density_ifa`. If `sharp`, peaks count from the spiking estimator's threshold, with no fade."""
    protocol, solver = event_of(model, drive, duration, dt)
    solver, strongest = lead_in_solver(solver, concrete(protocol).timing[0][0]), protocol.drive.levels[1]
    points = resolve_points(model, strongest, solver, points, copies=require_count("samples", samples))
    return ramp_prediction_of((model, protocol), as_key(key), solver, points, samples, sharp)


def lead_in_solver(solver: Solver, onset: Value) -> Solver:
    """Shorten `solver` by the part of the baseline before `onset` (ms) that the density does not need."""
    skipped = round(((0.0 if is_traced(onset) else float(np.min(onset))) - _LEAD_IN) / solver.dt)
    return dataclasses.replace(solver, steps=solver.steps - skipped).checkpointed()


def needed_points(model: Reduced, strongest: Value, dt: float) -> int:
    """Count the grid points that hold the inhibition of a population spike, the reset and the noise."""
    if np.min(model.noise) == 0:
        raise InputError(
            "noise = 0 leaves the density no width; raise noise, or simulate the spiking network"
        )
    with jax.ensure_compile_time_eval():
        firing = np.minimum(1.0, 0.1 + 1.2 * np.asarray(_drift_saturation(model, strongest)))
    depth = model.coupling * firing + np.maximum(THRESHOLD - model.v_reset, 1) + 6 * np.sqrt(model.noise)
    return math.ceil(np.max(depth / np.sqrt(-model.noise * np.expm1(-2 * dt / model.tau_m))))


def resolve_points(
    model: Reduced, strongest: Value, solver: Solver, points: int | None, copies: int = 1
) -> int:
    """Return the size of the grid in whole blocks, and raise if `copies` of it do not fit into memory."""
    if points is None:
        model, strongest = concrete((model, strongest))
        points = _TRACED_POINTS if is_traced(model, strongest) else needed_points(model, strongest, solver.dt)
    points = BLOCK * math.ceil(require_count("points", points) / BLOCK)
    needed = (64 + 4 * copies) * points * 4.0
    require_room(needed, device_bytes(), f"a grid of {points:,} points", "raise noise or dt, or lower points")
    return points


@jax.jit
def _drift_saturation(model: Reduced, drive: Value) -> jax.Array:
    return eq.saturation(model, eq.peak_potential(model, drive))


@functools.partial(jax.jit, static_argnames=("solver", "points", "record"))
def _trace(
    model: Reduced,
    key: jax.Array | None,
    drive: Drive | jax.Array,
    until: Value,
    solver: Solver,
    points: int,
    record: bool = False,
) -> DensityTrace:
    cells = DensityCells(
        membrane=Membrane.of(model),
        start=drive_during(drive, jnp.int32(0), solver.dt),
        fluctuation=0.0 if key is None else model.n_neurons**-0.5,
        points=points,
    )
    key = jax.random.key(0) if key is None else key
    sampler = Sampler(lambda state: state.mass.ravel() / cells.spacing(solver.dt))
    outcome = run_network(
        in_place_of_cells(model, drive, cells), key, solver, {"I": sampler} if record else {}, until
    )
    return DensityTrace(
        rate=outcome.rates["I"],
        voltages=THRESHOLD - cells.depths().ravel() * cells.spacing(solver.dt),
        density=outcome.samples.get("I"),
        status=worst(outcome.status, input_status(model, drive)),
        dt=solver.dt,
    )


@functools.partial(jax.jit, static_argnames=("solver", "points"))
@over_points
def steady_prediction(model: Reduced, solver: Solver, points: int) -> Prediction:
    trace = _trace(model, None, Constant(level=model.drive), jnp.inf, solver, points)
    f_net = analysis.network_frequency(trace.rate, solver.dt)
    settled = stretch(trace.rate, solver.dt, TRANSIENT)
    # A plain mean would ripple with the parameters, as part of a cycle enters and leaves it.
    taper = as_float(np.hanning(len(settled)))
    return Prediction(
        f_net_hz=nan_unless(trace.status == Status.OK, f_net),
        f_unit_hz=nan_unless(trace.status == Status.OK, jnp.sum(settled * taper) / taper.sum()),
        status=worst(trace.status, flag(jnp.isnan(f_net), Status.NO_OSCILLATION)),
    )


@functools.partial(jax.jit, static_argnames=("solver", "points", "samples", "sharp"))
@over_points
def ramp_prediction_of(
    point: tuple[Reduced, Protocol],
    key: jax.Array,
    solver: Solver,
    points: int,
    samples: int,
    sharp: bool,
) -> Any:
    (model, protocol), ((start, stop), _), dt = point, point[1].timing, solver.dt
    skipped = start - _LEAD_IN
    drive, window = Delayed(drive=protocol.drive, by=-skipped), (_LEAD_IN, stop - skipped)
    until = window[1] + AFTER_EVENT
    traces = jax.vmap(lambda key: _trace(model, key, drive, until, solver, points))(
        jax.random.split(key, samples)
    )
    smoothed = analysis.smooth(traces.rate, dt)
    quiet = stretch(smoothed, dt, _LEAD_IN / 2, _LEAD_IN)
    sd = jnp.sqrt(quiet.var() + 1e-12)
    lowest, softness = (THRESHOLD_SD, _SHARP_SD) if sharp else (_LOWEST_SD, _SOFTNESS_SD)
    cycles = soft_cycles(smoothed, dt, quiet.mean() + lowest * sd, softness * sd, window)
    prediction = ramp_prediction(cycles, traces.rate.mean(0), solver, window, traces.status.max(), skipped)
    return with_ripple(prediction, traces.rate, dt, protocol, window, key)
