"""The population-density solver and its smooth read-outs."""

import dataclasses
import functools
import math

import jax
import jax.numpy as jnp
import numpy as np
from jax.typing import ArrayLike

from jaxripple import analysis
from jaxripple._errors import InputError, require_count, require_known
from jaxripple._labels import labelled
from jaxripple._numerics import as_float, as_key, concrete, is_traced, nan_unless, seed_key
from jaxripple._pytree import Value, static, struct
from jaxripple._status import Status, flag, worst
from jaxripple.analysis.peaks import THRESHOLD_SD
from jaxripple.analysis.traces import stretch
from jaxripple.drives import Drive
from jaxripple.drives.adapters import TimeFunction
from jaxripple.drives.timing import AFTER_EVENT
from jaxripple.engine import Solver
from jaxripple.engine.cells import THRESHOLD
from jaxripple.engine.clock import TRANSIENT, drive_during
from jaxripple.engine.loop import Sampler, run_network
from jaxripple.engine.memory import device_bytes, require_room
from jaxripple.models import Reduced
from jaxripple.models.base import Model
from jaxripple.protocols import Protocol
from jaxripple.protocols.experiment import DRIVE, Experiment
from jaxripple.protocols.field import field_source
from jaxripple.protocols.inputs import input_status, resolve_drive
from jaxripple.theory import equations as eq
from jaxripple.theory._density_cells import BLOCK
from jaxripple.theory._density_network import Demands, as_densities
from jaxripple.theory._prediction import (
    Prediction,
    RateTrace,
    RipplePrediction,
    ramp_prediction,
    soft_cycles,
    with_ripple,
)
from jaxripple.theory._solve import of_model, over_points

DT = 0.1  # ms
DURATION = 550.0  # ms
SAMPLES = 24
_TRACED_POINTS = 384
_CELLS_PER_POINT = 3  # a point of the grid costs as much as ten cells, but a fit needs a third of the runs
_BASELINE = 15.0  # ms before an event in which the baseline is measured
_SETTLING = 15.0  # ms before those, in which the reduced model forgets its start
_TRACED_SETTLING = 30.0  # ms for any other network, if its time constants are not known
# Peaks grow exponentially with the drive, so a narrow fade at the estimator's 4 SD makes gradients noisy.
_LOWEST_SD, _SOFTNESS_SD = 2.0, 10.0
_SHARP_SD = 0.01


@struct
class DensityTrace(RateTrace):
    """A solution of the Fokker-Planck equation over time.

    Attributes:
        rate: The population rate during each step (Hz), shape (steps,).
        voltages: The grid's potentials in the cells' unit, from the threshold downwards, shape (points,).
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
    model: Model,
    key: jax.Array | None = None,
    *,
    drive: Drive | ArrayLike | None = None,
    duration: float | None = None,
    dt: float = DT,
    points: int | None = None,
    record_density: bool = False,
    population: str | None = None,
    **paths: Value,
) -> DensityTrace:
    """Evolve the density of the membrane potentials under any drive (Eq. 4.27).

    Args:
        model: A network of noisy LIF cells at one parameter point. Use `jax.vmap` for several.
        key: A `jax.random.key` or a seed. With one, the rate carries the finite-size noise of the network's
            cells. Without one, the network is infinite.
        drive: A `Drive`, a number, or an array with one value per step. The default is `model.stimulus`.
        duration: How long to integrate (ms). The default is as in `simulate`.
        dt: The time step (ms).
        points: The size of the grid of potentials, which is rounded up to a multiple of 32. By default it is
            large enough for concrete parameters, and 384 for traced ones.
        record_density: Whether to keep the density at every step.
        population: The name of the population to return. The default is the network's first.
        **paths: Interventions, as in `**{"gaba.gain": 1.5}`.

    Returns:
        The rate (Hz) with shape (steps,), and the density if it was asked for.
    """
    drive, duration = resolve_drive(model, drive, duration, dt)
    experiment, per_step = Experiment.of(model, population=population), None
    if isinstance(drive, Drive):
        experiment = dataclasses.replace(experiment, drive=drive)
    else:
        per_step = drive
    experiment = _with_paths(experiment, paths)
    known = experiment if per_step is None else _following(experiment, concrete(per_step), dt)
    plan = DensityPlan.of(known, duration, dt, points, is_known=not is_traced(concrete(per_step)))
    plan.require_room(plan.solver.steps if record_density else 1)
    return _trace(experiment, None if key is None else as_key(key), per_step, plan, record_density)


@of_model
def density(
    model: Model,
    *,
    duration: float = DURATION,
    dt: float = DT,
    points: int | None = None,
    population: str | None = None,
    **paths: Value,
) -> Prediction:
    """Predict the oscillation of an infinite network at the constant `model.drive`, from its density.

    The network is read from `model.network`. It may have several populations of `LIF` or `ScaledLIF` cells,
    with pulses, current synapses and conductance synapses. Poisson input and random wiring enter by the
    diffusion approximation. docs/density.md says how accurate each is.

    Args:
        model: The parameters of the network. Any but its sizes may be an array of parameter points.
        duration: How long to integrate (ms). The first 50 ms are not measured.
        dt: The time step (ms).
        points: The size of the grid of potentials, as in `density_trace`.
        population: The name of the population to measure. The default is the network's first.
        **paths: Interventions, as in `**{"gaba.gain": 1.5}`. They may be arrays or traced, like parameters.

    Returns:
        The network's frequency (Hz) and the unit rate (Hz), with one value per parameter point.

    Raises:
        InputError: If the network has a part that a density cannot describe. The message names it.
    """
    experiment = _with_paths(Experiment.of(model, population=population), paths)
    return steady_prediction(experiment, DensityPlan.of(experiment, duration, dt, points))


@of_model
def density_ifa(
    model: Model,
    key: jax.Array,
    *,
    samples: int = SAMPLES,
    duration: float | None = None,
    dt: float = DT,
    points: int | None = None,
    drive: Drive | Protocol | None = None,
    population: str | None = None,
    **paths: Value,
) -> RipplePrediction:
    """Predict the measures of `ifa` from several runs of the density with finite-size noise.

    The slope over the cycles needs several runs, because whole cycles enter and leave its regression. For a
    fixed `key`, the measures are differentiable. The runs differ more than trials do, so the intervals are
    not those of the spiking network.

    Args:
        model: The parameters of the network. Any but its sizes may be an array of parameter points.
        key: A `jax.random.key` or a seed, which decides the noise.
        samples: How many runs are pooled, as trials would be.
        duration: The length (ms) of a trial, counted from time 0. By default it is long enough for the event.
            It must be given if the event's length is traced.
        dt: The time step (ms).
        points: The size of the grid of potentials, as in `density_trace`.
        drive: A `Drive` that has an event, or a whole `Protocol`. The default is `model.ramp`.
        population: The name of the population to measure, as in `ifa`.
        **paths: Interventions, as in `density`.

    Returns:
        The frequencies (Hz) and slopes (Hz/ms) of the cycles and of the ripple, with one value per parameter
            point.
    """
    experiment = _with_paths(Experiment.of(model, "ifa", drive=drive, dt=dt, population=population), paths)
    plan = DensityPlan.of(experiment, concrete(experiment.protocol).duration_for(duration), dt, points)
    plan.require_room(samples := require_count("samples", samples))
    return event_prediction(experiment, as_key(key), plan, samples, False)


def _with_paths(experiment: Experiment, paths: dict[str, Value]) -> Experiment:
    for path in paths:
        if "." not in path or path.startswith("scatter."):
            raise InputError(
                f"the density has no use for {path} here; set the model's parameters with its replace, "
                "and anything else through theory.predictor"
            )
    return experiment.replace(**paths)


@dataclasses.dataclass(frozen=True)
class DensityPlan:
    """The sizes of a compiled density, which serve every parameter point of an experiment.

    Attributes:
        solver: The steps. Those of an event begin `lead_in` ms before it.
        points: The size of each grid.
        grids: How many grids there are, for all populations and their classes.
        lead_in: How long (ms) an event's baseline is solved.
        is_diffusive: Whether the diffusion approximation is used.
        is_shortcut: Whether the density is both exact and quicker than the cells that it stands for.
    """

    solver: Solver
    points: int
    grids: int
    lead_in: float
    is_diffusive: bool
    is_shortcut: bool

    @classmethod
    def of(
        cls,
        experiment: Experiment,
        duration: float,
        dt: float,
        points: int | None = None,
        is_known: bool = True,
    ) -> "DensityPlan":
        """Plan a trial of `duration` ms. Parameters that are traced, or not `is_known`, get usual sizes."""
        experiment, solver = concrete(experiment), Solver.checked(dt, duration=duration, dt=dt)
        is_known &= not is_traced(experiment)
        needed, settling, grids, cells, diffusive = (
            float(_TRACED_POINTS),
            _TRACED_SETTLING,
            1,
            math.inf,
            False,
        )
        if _is_plain_reduced(experiment):
            model: Reduced = experiment.model
            solver, settling = Solver.checked(model.delay, duration=duration, dt=dt), _SETTLING
            if is_known and points is None:
                with jax.ensure_compile_time_eval():
                    needed = _points_of_reduced(model, _strongest(experiment.protocol.drive, solver), dt)
        else:
            grids, cells, diffusive = _outline(experiment, dt)
            if is_known:
                with jax.ensure_compile_time_eval():
                    demands = jax.tree.map(np.asarray, _demands(experiment, solver))
                delays = np.array([demands.shortest_delay.min(), demands.longest_delay.max()])
                solver, needed = Solver.checked(delays, duration=duration, dt=dt), demands.points.max()
                settling = 5.0 * math.ceil(demands.settling_time.max() / 5)
        if needed > 1e8:
            raise InputError("noise = 0 leaves the density no width; raise noise, or simulate the network")
        points = math.ceil(needed) if points is None else require_count("points", points)
        lead_in = _BASELINE + settling
        if experiment.name == "ifa":
            onset = experiment.protocol.timing[0][0]
            skipped = round(((0.0 if is_traced(onset) else float(np.min(onset))) - lead_in) / dt)
            solver = dataclasses.replace(solver, steps=solver.steps - skipped)
        # Synapses then take their spikes from the middle of a step, which is when a density fires them.
        solver = dataclasses.replace(solver, scheme="centred").checkpointed()
        points = BLOCK * math.ceil(points / BLOCK)
        is_shortcut = not diffusive and _CELLS_PER_POINT * grids * points <= cells
        plan = cls(solver, points, grids, lead_in, diffusive, is_shortcut)
        plan.require_room(1)
        return plan

    def require_room(self, copies: int) -> None:
        """Raise unless so many copies of the grids fit into memory."""
        needed, what = (64 + 4 * copies) * self.grids * self.points * 4.0, f"a grid of {self.points:,} points"
        require_room(needed, device_bytes(), what, "raise noise or dt, or lower points")


def _is_plain_reduced(experiment: Experiment) -> bool:
    """Whether the drift theory knows how many cells fire at once, and so allows a smaller grid."""
    unchanged = all(path.startswith(DRIVE) for path in experiment.values)
    return unchanged and type(experiment.model).network is Reduced.network


def _strongest(drive: Drive, solver: Solver) -> Value:
    """A drive that does not know its own levels is read at every step, so that no brief peak is missed."""
    if type(drive).levels is Drive.levels and not any(map(np.ndim, jax.tree.leaves(drive))):
        return drive_during(drive, jnp.arange(solver.steps), solver.dt).max()
    return drive.levels[1]


def _points_of_reduced(model: Reduced, strongest: Value, dt: float) -> float:
    """Count the grid points that hold the inhibition of a population spike, the reset and the noise."""
    if np.min(model.noise) == 0:
        return math.inf
    firing = np.minimum(1.0, 0.1 + 1.2 * np.asarray(_drift_saturation(model, strongest)))
    depth = model.coupling * firing + np.maximum(THRESHOLD - model.v_reset, 1) + 6 * np.sqrt(model.noise)
    return np.max(depth / np.sqrt(-model.noise * np.expm1(-2 * dt / model.tau_m)))


@jax.jit
def _drift_saturation(model: Reduced, drive: Value) -> jax.Array:
    return eq.saturation(model, eq.peak_potential(model, drive))


def _outline(experiment: Experiment, dt: float) -> tuple[int, float, bool]:
    """Count grids and cells, and tell whether the network is diffusive. Raise if it has no density."""
    found: list[tuple[int, float, bool]] = []

    def assemble(point: Experiment) -> None:
        network = point.network(seed_key(0))
        densities = as_densities(network, dt, BLOCK, noisy=False).densities.values()
        grids, cells = (
            (each._classes or 1 for each in densities),
            (each.n for each in network._stepped.values()),
        )
        found.append((sum(grids), sum(cells), bool(network._wired)))

    jax.eval_shape(
        assemble, jax.tree.map(lambda _: jax.ShapeDtypeStruct((), jnp.result_type(float)), experiment)
    )
    return found[0]


@functools.partial(jax.jit, static_argnames="solver")
@over_points
def _demands(experiment: Experiment, solver: Solver) -> Demands:
    return as_densities(experiment.network(seed_key(0)), solver.dt, BLOCK, noisy=False).demands(solver)


def _following(experiment: Experiment, per_step: jax.Array, dt: float) -> Experiment:
    """Return the experiment under a drive with one value per step, which may be traced."""
    drive = TimeFunction(function=lambda time: as_float(per_step)[(time / dt).astype(jnp.int32)])
    return dataclasses.replace(experiment, drive=drive)


@struct
class Solution:
    """One run of the densities: the rates (Hz) from which cycles and field are taken, shape (steps,)."""

    rate: jax.Array
    field_rate: jax.Array
    voltages: jax.Array
    density: jax.Array | None
    status: jax.Array


def density_run(
    experiment: Experiment,
    key: jax.Array | None,
    plan: DensityPlan,
    skipped: Value = None,
    until: Value = jnp.inf,
    record: bool = False,
) -> Solution:
    """Run the densities of one parameter point, from `skipped` ms into the trial and for `until` ms.

    With a `key` they have finite-size noise, and their own draw of any differences between cells.
    """
    protocol, noisy, dt = experiment.protocol, key is not None, plan.solver.dt
    key = seed_key(0) if key is None else key
    spiking = experiment.network(jax.random.fold_in(key, 2**16))
    name = protocol.population or next(iter(spiking._stepped))
    require_known("population", name, spiking._stepped)
    converted = as_densities(spiking, dt, plan.points, noisy, skipped)
    samplers = {name: Sampler(lambda state: (state[0].mass, state[0].spacing))} if record else {}
    outcome = run_network(converted.network, key, plan.solver, dict(samplers), until)
    cells, samples = converted.densities[name], outcome.samples.get(name, ())
    return Solution(
        rate=outcome.rates[name],
        field_rate=outcome.rates[field_source(protocol, spiking._stepped)],
        voltages=cells.grid(dt),
        density=cells.on_grid(samples[0], samples[1], dt) if record else None,
        status=worst(outcome.status, converted.status, input_status(experiment.model, protocol.drive)),
    )


@functools.partial(jax.jit, static_argnames=("plan", "record"))
def _trace(
    experiment: Experiment, key: jax.Array | None, per_step: jax.Array | None, plan: DensityPlan, record: bool
) -> DensityTrace:
    dt = plan.solver.dt
    run = density_run(
        experiment if per_step is None else _following(experiment, per_step, dt), key, plan, record=record
    )
    return DensityTrace(rate=run.rate, voltages=run.voltages, density=run.density, status=run.status, dt=dt)


@functools.partial(jax.jit, static_argnames="plan")
@over_points
def steady_prediction(experiment: Experiment, plan: DensityPlan) -> Prediction:
    run, dt = density_run(experiment, None, plan), plan.solver.dt
    f_net = analysis.network_frequency(run.rate, dt)
    settled = stretch(run.rate, dt, TRANSIENT)
    # A plain mean would ripple with the parameters, as part of a cycle enters and leaves it.
    taper = as_float(np.hanning(len(settled)))
    return Prediction(
        f_net_hz=nan_unless(run.status < Status.OVERFLOW, f_net),
        f_unit_hz=nan_unless(run.status < Status.OVERFLOW, jnp.sum(settled * taper) / taper.sum()),
        status=worst(run.status, flag(jnp.isnan(f_net), Status.NO_OSCILLATION)),
    )


@functools.partial(jax.jit, static_argnames=("plan", "samples", "sharp"))
@over_points
def event_prediction(
    experiment: Experiment,
    key: jax.Array,
    plan: DensityPlan,
    samples: int,
    sharp: bool,
    normal: dict[str, Value] | None = None,
) -> RipplePrediction:
    """Compute `density_ifa`. If `sharp`, peaks count from the spiking estimator's threshold, with no fade.

    `normal` holds what each run draws for the parameters that scatter.
    """
    protocol, solver, dt = experiment.protocol, plan.solver, plan.solver.dt

    def run(key: jax.Array, normal: dict[str, Value]) -> tuple[Solution, Value, Value]:
        start, stop = (trial := experiment.drawn(normal)).protocol.timing[0]
        skipped = start - plan.lead_in
        return density_run(trial, key, plan, skipped, stop - skipped + AFTER_EVENT), skipped, stop - skipped

    # With scatter each run has its own window, and otherwise all share one.
    own = 0 if normal else None
    runs, skipped, end = jax.vmap(run, out_axes=(0, own, own))(jax.random.split(key, samples), normal or {})
    window = plan.lead_in, end
    skipped, end, rate = (
        (skipped[:, None], end[:, None], runs.rate) if normal else (skipped, end, runs.rate.mean(0))
    )
    smoothed = analysis.smooth(runs.rate, dt)
    quiet = stretch(smoothed, dt, plan.lead_in - _BASELINE, plan.lead_in)
    sd = jnp.sqrt(quiet.var() + 1e-12)
    lowest, softness = (THRESHOLD_SD, _SHARP_SD) if sharp else (_LOWEST_SD, _SOFTNESS_SD)
    cycles = soft_cycles(smoothed, dt, quiet.mean() + lowest * sd, softness * sd, (plan.lead_in, end))
    prediction = ramp_prediction(cycles, rate, solver, window, runs.status.max(), skipped)
    return with_ripple(prediction, runs.field_rate, dt, protocol, window, key)
