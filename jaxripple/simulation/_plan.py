"""The plan of a simulation: all that follows from a caller's settings and an experiment, worked out once."""

import dataclasses
import math
import warnings
from collections.abc import Callable
from typing import Self

import jax
import jax.numpy as jnp
import numpy as np

from jaxripple._errors import InputError, require_count, require_known
from jaxripple._numerics import PyTree, is_traced
from jaxripple._options import SimulationOptions
from jaxripple._pytree import Value, batch_shape, paths, value_at
from jaxripple.engine import Solver
from jaxripple.engine.batch import Plan, Progress, Timing, plan_chunks
from jaxripple.engine.device import on_cpu, wants_accelerator_solver
from jaxripple.engine.loop import Record
from jaxripple.protocols.experiment import Experiment
from jaxripple.protocols.measuring import keys_of, reported
from jaxripple.protocols.scatter import DRAWN, deviates
from jaxripple.simulation._ladder import steps_to_allow, trials_to_allow, with_round_size
from jaxripple.simulation._lead_in import WHOLE, LeadIn, Start, resolve_lead_in
from jaxripple.simulation._rooms import with_rooms
from jaxripple.simulation._settings import Outline, solver_for, suited
from jaxripple.simulation._simulate import check_trial
from jaxripple.simulation._trials import (
    PILOT,
    Member,
    PoolProgram,
    TrialProgram,
    map_trials,
    pilot_count,
    pool_points,
    with_pilots,
)

_LARGE = 8192  # cells


@dataclasses.dataclass(frozen=True, kw_only=True)
class Measurements:
    """What a simulation found.

    Attributes:
        pooled: The measures by key, with those that only serve other measures.
        per_trial: The same for the single trials.
        timing: How long the trials took.
        whole_points: At how many points the short lead-in did not hold.
    """

    pooled: dict[str, PyTree]
    per_trial: dict[str, PyTree]
    timing: Timing
    whole_points: int = 0


@dataclasses.dataclass(frozen=True, kw_only=True)
class SimulationPlan:
    """How the trials of an experiment are run. It suits the most demanding point that it was made for.

    Attributes:
        solver: The steps of a whole trial.
        outline: The sizes and the delays of the network.
        constants: The model's sizes and options, for which the outline holds.
        lead_in: A time (ms), "short" or "whole". It is None for a protocol without an event.
        lead_in_steps: The most steps that a trial with that lead-in simulates.
        keep_rate: Whether to give each trial's rate.
        edition: Tells two versions of a user's code apart, which JAX's caches would take for the same.
    """

    solver: Solver
    outline: Outline
    constants: tuple[object, ...]
    lead_in: float | str | None
    lead_in_steps: int
    keep_rate: bool
    edition: str = ""

    @classmethod
    def of(cls, options: SimulationOptions, experiment: Experiment, record: Record | None = None) -> Self:
        """Check the settings against the experiment. A `record` takes the place of the protocol's."""
        model, protocol = experiment.circuit, experiment.protocol
        if is_traced(experiment):
            raise InputError(
                "spikes have no gradient, and batches are made for you; under jit or vmap use simulate, and "
                "for a gradient a theory such as jaxripple.theory.density, or jaxripple.fit.trend_predictor"
            )
        if experiment.scattered:
            trials = require_count("trials", protocol.trials if options.trials is None else options.trials)
            with warnings.catch_warnings(action="ignore"):  # a fault of the means is not the draws'
                cls.of(options, experiment.without_scatter, record)
            with experiment.blaming_draws():
                return cls.of(options, experiment.of_trials(options.seed, trials), record)
        duration, outline = protocol.duration_for(options.duration), Outline.of(model)
        solver = solver_for(
            model,
            duration=duration,
            dt=options.dt,
            scheme=options.scheme,
            generator=options.generator,
            outline=outline,
        )
        require_known("population", protocol.population or next(iter(outline.cells)), outline.cells)
        # Intervals are kept for a sample of the cells, which may well be all of them or none.
        check_trial(model, solver, record or dataclasses.replace(protocol.record, isi=0), outline=outline)
        lead_in = resolve_lead_in(options.lead_in, experiment, outline, bool(options.traces))
        late = _late_start(lead_in)
        return cls(
            solver=solver,
            outline=outline,
            constants=_constants(experiment),
            lead_in=lead_in,
            lead_in_steps=late.most_steps(experiment, solver) if late else solver.steps,
            keep_rate=bool(options.traces),
        )

    def adapted(self, experiment: Experiment) -> Self:
        """Return the plan for some of its points, which in a sweep may have smaller sizes or other delays."""
        if _constants(experiment) == self.constants and not wants_accelerator_solver():
            return self  # only an accelerator's window follows the delays
        outline = Outline.of(experiment.circuit)
        outline = dataclasses.replace(outline, links=self.outline.links + outline.links)
        return dataclasses.replace(self, outline=outline, constants=_constants(experiment))

    def holding_draws(self, options: SimulationOptions, experiment: Experiment) -> Self:
        """Return the plan with room for what these trials draw. A fit changes their seed after planning."""
        try:
            with warnings.catch_warnings(action="ignore"):  # they were given when the plan was made
                needed = self.of(dataclasses.replace(options, duration=None), experiment)
        except InputError:
            return self  # the trials that break a rule get that as their status
        steps = self.solver.steps
        if (
            np.max(experiment.of_trials(options.seed, options.trials or 1).protocol._needed)
            > self.solver.duration
        ):
            steps = needed.solver.steps
        solver = dataclasses.replace(
            self.solver, steps=steps, max_delay=max(self.solver.max_delay, needed.solver.max_delay)
        )
        outline = dataclasses.replace(self.outline, links=self.outline.links + needed.outline.links)
        most = min(max(self.lead_in_steps, needed.lead_in_steps), steps)
        return dataclasses.replace(self, solver=solver, outline=outline, lead_in_steps=most)

    def program(self, experiment: Experiment, accelerated: bool, padded: int | None = None) -> TrialProgram:
        """Make the program of a trial. It suits this device, whereas another may have made the plan.

        If `padded` is given, the program has room for that many steps.
        """
        solver = suited(self.solver, self.outline.links, accelerated)
        if padded:
            solver = dataclasses.replace(solver, steps=padded)
        solver = with_rooms(solver, experiment, self.outline, self.edition)
        # A CPU leaves the loop after the steps that are needed, but an accelerator takes all that fit.
        most = self.lead_in_steps if accelerated else solver.steps
        return TrialProgram(
            solver, most, _late_start(self.lead_in), bool(padded), self.keep_rate, self.edition
        )

    def simulate(
        self,
        experiment: Experiment,
        trials: int,
        seed: Value,
        progress: Progress | None = None,
        capacity: int | None = None,
        block: int | None = None,
        duration: float | None = None,
    ) -> Measurements:
        """Run every trial at every parameter point, and pool the trials of each point.

        Args:
            experiment: The parameter points.
            trials: The number of trials at each.
            seed: The seed of the noise, or an array with one for each point.
            progress: Told of the trials that are done.
            capacity: If given, one core does the work, by a program for up to this many points.
            block: If given, a CPU runs the trials in the program of one point with this many.
            duration: A length (ms) below the plan's, for trials that have a lead-in.
        """
        accelerated, record = wants_accelerator_solver(), experiment.protocol.record
        # Sweeps and fits compile once in any case, and should not pay for room that they never use.
        roomy = on_cpu() and not (accelerated or capacity or block)
        padded = (
            steps_to_allow(experiment, self.solver, self.outline) if roomy and not self.keep_rate else None
        )
        program = self.program(experiment, accelerated, padded)

        def chunks(points: int, each: int, workers: int | None) -> Plan:
            # A CPU gains nothing by a batch of large networks, and loses by one of trials that deliver their
            # own spikes, since it waits for the busiest.
            singly = program.solver.serial or (on_cpu() and self.outline.size > _LARGE)
            cells = 2**31 if singly else self.outline.size
            total = points * (each + program.has_pilot * pilot_count(experiment))
            return plan_chunks(total, cells, self.outline.bytes(program.solver, record), workers)

        plan = chunks(capacity or math.prod(batch_shape(experiment)), trials, 1 if capacity else None)
        if roomy:
            plan = with_round_size(plan)
        elif block and on_cpu():
            plan = dataclasses.replace(plan, size=chunks(1, block, 1).size, split_loops=False)
        steps = self.solver.steps if duration is None else round(duration / self.solver.dt)
        per_trial, timing, whole = map_trials(
            program, Member.of(experiment, seed, 0, steps), trials, plan, progress
        )

        drawn = {key: values for key, values in per_trial.items() if key.startswith(DRAWN)}
        rate = {"rate": per_trial.pop("rate"), **drawn} if self.keep_rate else {}
        room = None if capacity else trials_to_allow(experiment, trials)
        pooled = pool_points(self.pooling, experiment, per_trial, seed, capacity, room)
        order = [*keys_of(experiment.protocol, self.outline.cells), "status"]  # JAX has sorted the keys
        pooled, per_trial = (
            {key: values[key] for key in order if key in values} for values in (pooled, per_trial)
        )
        return Measurements(
            pooled=pooled | rate, per_trial=per_trial | drawn, timing=timing, whole_points=whole
        )

    def at_one_point(self, trials: int, seed: int) -> Callable[[Experiment], dict[str, PyTree]]:
        """Express `simulate` for a single point as a function that JAX can trace."""
        # The operations must be the same on a CPU and on a GPU, between which a sweep can move.
        solver = dataclasses.replace(suited(self.solver, self.outline.links, False), serial=False)
        program = TrialProgram(
            solver, solver.steps, _late_start(self.lead_in), False, self.keep_rate, self.edition
        )

        def point(experiment: Experiment) -> dict[str, PyTree]:
            def trial(start: jax.Array, drawn: PyTree) -> tuple[jax.Array, dict[str, PyTree]]:
                number, normal = drawn
                is_pilot = number == np.uint32(PILOT)
                own_seed = jnp.where(is_pilot, np.uint32(0), np.uint32(seed))
                own_start = jnp.where(is_pilot, jnp.int32(Start.PILOT), start)
                values = program(
                    Member(experiment, own_seed, number, np.int32(solver.steps), own_start, normal)
                )
                unsettled = is_pilot & jnp.logical_not(values.pop("_settled", True))
                return jnp.where(unsettled, jnp.int32(Start.AT_ZERO), start), values

            pilots = program.has_pilot * pilot_count(experiment)
            numbers = np.array([PILOT] * pilots + list(range(trials)), np.uint32)
            normal = deviates(experiment.scattered, seed, np.arange(trials))
            if pilots:  # here they go first
                normal = {path: np.roll(each, pilots) for path, each in with_pilots(normal).items()}
            _, per_trial = jax.lax.scan(trial, jnp.int32(Start.LATE), (numbers, normal))
            per_trial = jax.tree.map(lambda leaf: leaf[-trials:], per_trial)
            drawn = {key: values for key, values in per_trial.items() if key.startswith(DRAWN)}
            rate = {"rate": per_trial.pop("rate"), **drawn} if self.keep_rate else {}
            return reported(self.pooling.point(experiment, per_trial, np.uint32(seed))) | rate

        return point

    def cost(self, experiment: Experiment, trials: int) -> tuple[float, int]:
        """Estimate the time (s) of one point on one core, and the memory (bytes) of one of its trials."""
        solver = suited(self.solver, self.outline.links, wants_accelerator_solver())
        seconds = self.outline.seconds(dataclasses.replace(solver, steps=self.lead_in_steps))
        return trials * seconds, self.outline.bytes(solver, experiment.protocol.record)

    @property
    def pooling(self) -> PoolProgram:
        return PoolProgram(tuple(self.outline.cells), self.solver.dt, edition=self.edition)


def _late_start(lead_in: float | str | None) -> LeadIn | None:
    return None if lead_in in (None, WHOLE) else LeadIn(lead_in if isinstance(lead_in, float) else None)


def _constants(experiment: Experiment) -> tuple[object, ...]:
    model = experiment.model
    return tuple(value_at(model, path) for path, spec in paths(model).items() if spec.is_static)
