"""The spiking network as a predictor: the one path from a model and a protocol to simulated measures."""

import dataclasses
import math
from collections.abc import Callable
from typing import Any, ClassVar, Self

import jax
import jax.numpy as jnp

from jaxripple._errors import InputError, require_count, require_known, require_seed
from jaxripple._labels import Label
from jaxripple._numerics import is_traced
from jaxripple._pytree import batch_shape
from jaxripple.engine import Solver
from jaxripple.engine.batch import Progress, Timing, interruptibly
from jaxripple.engine.device import on_cpu, wants_accelerator_solver
from jaxripple.engine.loop import Record, Trial
from jaxripple.protocols import Predictor, Protocol
from jaxripple.protocols.experiment import Experiment, require_model
from jaxripple.protocols.measuring import keys_of, reported
from jaxripple.simulation._lead_in import LeadIn, resolve_lead_in
from jaxripple.simulation._rooms import with_rooms
from jaxripple.simulation._settings import LinkOutline, Outline, resolve_step, solver_for, suited
from jaxripple.simulation._simulate import check_trial, simulate
from jaxripple.simulation._trials import (
    PoolProgram,
    TrialProgram,
    map_trials,
    plan_trials,
    pool_points,
    trial_key,
)


@dataclasses.dataclass(frozen=True, kw_only=True)
class Measurements:
    """The values by key, pooled and per trial, with those that only serve other measures."""

    pooled: dict[str, Any]
    per_trial: dict[str, Any]
    timing: Timing


@dataclasses.dataclass(frozen=True, kw_only=True)
class Spiking(Predictor):
    """The `Predictor` that simulates the network. `run`, `ifa`, sweeps and fits all go through it.

    Attributes:
        seed: The seed of the noise.
        trials: The number of trials at each parameter point. The default is the protocol's.
        duration: The length of a trial (ms). The default is the protocol's, or as long as its event needs.
        dt: The time step (ms), as in `simulate`.
        scheme: The integration scheme, as in `simulate`.
        generator: The generator of the noise, as in `simulate`.
        traces: Whether to give `rate` as well, the rate (Hz) of the measured population with shape
            (..., trials, steps). It is NaN where a `lead_in` that you give leaves steps out.
        lead_in: How much is simulated before an event, as in `ifa`.
    """

    name: ClassVar[str] = "spiking"
    trials: int | None = None
    duration: float | None = None
    dt: float | None = None
    scheme: str | None = None
    generator: str = "hash"
    traces: bool | None = None
    lead_in: float | str | None = None
    _solver: Solver | None = dataclasses.field(default=None, repr=False)
    _lead_in: LeadIn | None = dataclasses.field(default=None, repr=False)
    _links: tuple[LinkOutline, ...] = dataclasses.field(default=(), repr=False)
    _chunks_of: int | None = dataclasses.field(default=None, repr=False)

    def experiment(self, model: Any, protocol: str | Protocol, **choices: Any) -> Experiment:
        require_model(model)
        return super().experiment(model, protocol, dt=resolve_step(model, self.dt, self.scheme)[0], **choices)

    def prepared(self, experiment: Experiment) -> Self:
        model, protocol = experiment.model, experiment.protocol
        if is_traced(experiment):
            raise InputError(
                "spikes have no gradient, and batches are made for you; under jit or vmap use simulate"
            )
        options: dict[str, Any] = {"dt": self.dt, "scheme": self.scheme, "generator": self.generator}
        solver = solver_for(model, duration=protocol.duration_for(self.duration), **options)
        cells = Outline.of(model).cells
        require_known("population", protocol.population or next(iter(cells)), cells)
        # Intervals are kept for a sample of the cells, which may well be all of them or none.
        check_trial(model, solver, dataclasses.replace(protocol.record, isi=0))
        lead_in = resolve_lead_in(self.lead_in, experiment, bool(self.traces))
        return dataclasses.replace(
            self,
            trials=require_count("trials", protocol.trials if self.trials is None else self.trials),
            seed=require_seed(self.seed),
            duration=solver.duration,
            dt=solver.dt,
            scheme=solver.scheme,
            traces=self.traces or None,
            lead_in=lead_in,
            _solver=solver,
            _lead_in=LeadIn.of(lead_in, experiment, solver),
            _links=Outline.of(model).links,
        )

    def simulate(
        self, experiment: Experiment, progress: Progress | None = None, capacity: int | None = None
    ) -> Measurements:
        """Run every trial at every parameter point, and pool the trials of each point.

        Args:
            experiment: What the method `experiment` returned.
            progress: A function that is called with the number of trials done and their total.
            capacity: The number of points to compile for, as in `evaluate`.

        Returns:
            An object with three attributes. `pooled` holds the measures by name, in the shape (...) of the
                points. `per_trial` holds those of the single trials, shape (..., trials). `timing` says how
                long the compilation and the run took (s).
        """
        outline, (trial, pool, trials) = Outline.of(experiment.model), self._programs(experiment)
        trial = dataclasses.replace(trial, solver=with_rooms(trial.solver, experiment, self._edition))
        total = (capacity or math.prod(batch_shape(experiment))) * trials
        plan = plan_trials(outline, trial.solver, experiment.protocol.record, total, 1 if capacity else None)
        if self._chunks_of and on_cpu():
            size = plan_trials(outline, trial.solver, experiment.protocol.record, self._chunks_of, 1).size
            plan = dataclasses.replace(plan, size=size, split_loops=False)
        per_trial, timing = map_trials(trial, experiment, trials, self.seed, plan, progress)
        rate = {"rate": per_trial.pop("rate")} if self.traces else {}
        pooled = pool_points(pool, experiment, per_trial, self.seed, capacity)
        # JAX has sorted the keys.
        order = [*keys_of(experiment.protocol, pool.populations), "status"]
        pooled, per_trial = (
            {key: values[key] for key in order if key in values} for values in (pooled, per_trial)
        )
        return Measurements(pooled=pooled | rate, per_trial=per_trial, timing=timing)

    def trial(self, experiment: Experiment, number: int, record: Record) -> Trial:
        """Simulate one of the trials again, whole, in order to record more of it.

        Args:
            experiment: What the method `experiment` returned, for a single parameter point.
            number: The number of the trial, from 0. It has the same noise as in the batch.
            record: What to keep besides the population rate.

        Returns:
            The `Trial`. Its own attributes are those of the measured population.
        """
        protocol = experiment.protocol
        options: dict[str, Any] = {
            name: getattr(self, name) for name in ("duration", "dt", "scheme", "generator")
        }
        wiring_key = trial_key(self.seed, 0) if protocol.fixed_wiring else None
        key = trial_key(self.seed, number)
        trial = interruptibly(
            lambda: jax.block_until_ready(
                simulate(
                    experiment.model,
                    key,
                    drive=protocol.drive,
                    record=record,
                    wiring_key=wiring_key,
                    **options,
                )
            )
        )
        measured = (trial.populations or {}).get(protocol.population or "", trial)
        return dataclasses.replace(measured, populations=trial.populations)

    def evaluate(self, experiment: Experiment, capacity: int | None = None) -> dict[str, Any]:
        return reported(self.simulate(experiment, capacity=capacity).pooled)

    def labels(self, experiment: Experiment) -> dict[str, Label]:
        keys = keys_of(experiment.protocol, Outline.of(experiment.model).cells)
        return {key: Label(measure.unit, measure.dims) for key, (measure, _) in keys.items()} | {
            "status": Label(),
            "rate": Label("Hz", ("trial", "time")),
        }

    def record(self, experiment: Experiment) -> dict[str, Any]:
        distance = {"min_distance": experiment.protocol.min_distance} if experiment.name == "ifa" else {}
        return {"theory": None} | self.settings | distance

    def cost(self, experiment: Experiment) -> tuple[float, int]:
        outline, (trial, _, trials) = Outline.of(experiment.model), self._programs(experiment)
        stepped = (
            dataclasses.replace(trial.solver, steps=trial.lead_in.most) if trial.lead_in else trial.solver
        )
        return trials * outline.seconds(stepped), outline.bytes(trial.solver, experiment.protocol.record)

    def _with_trials(self, trials: int, seed: int) -> Self:
        """This prepared predictor with other trials, which on a CPU run in the program of one point's."""
        return dataclasses.replace(self, trials=trials, seed=seed, _chunks_of=self.trials)

    def _programs(
        self, experiment: Experiment, accelerated: bool | None = None
    ) -> tuple[TrialProgram, PoolProgram, int]:
        """Make the programs, by default for this process's device. In a sweep, another may have prepared."""
        if self._solver is None or self.trials is None:
            return self.prepared(experiment)._programs(experiment, accelerated)
        outline = Outline.of(experiment.model)
        accelerated = wants_accelerator_solver() if accelerated is None else accelerated
        solver = suited(self._solver, self._links + outline.links, accelerated)
        populations = tuple(outline.cells)
        trial = TrialProgram(solver, bool(self.traces), self._edition, self._lead_in)
        return trial, PoolProgram(populations, self._solver.dt, self._edition), self.trials

    def at_one_point(self, experiment: Experiment) -> Callable[[Experiment], dict[str, Any]]:
        # The operations must be the same on a CPU and on a GPU, between which a sweep can move.
        trial, pool, trials = self._programs(experiment, accelerated=False)
        trial = dataclasses.replace(trial, solver=dataclasses.replace(trial.solver, serial=False))

        def point(experiment: Experiment) -> dict[str, Any]:
            seed = jnp.uint32(self.seed)
            per_trial = jax.lax.map(
                lambda number: trial((experiment, seed, number)), jnp.arange(trials, dtype=jnp.uint32)
            )
            rate = {"rate": per_trial.pop("rate")} if self.traces else {}
            return reported(pool(experiment, per_trial, seed)) | rate

        return point
