"""Spreading trials over parameter points, and pooling them again."""

import dataclasses
import functools
import math
from typing import Any

import jax
import numpy as np

from jaxripple._numerics import seed_key
from jaxripple._pytree import batch_shape
from jaxripple._status import Status
from jaxripple.engine import Solver
from jaxripple.engine.batch import (
    Plan,
    Progress,
    Timing,
    compiling,
    interruptibly,
    map_members,
    plan_chunks,
    quick_compilation,
)
from jaxripple.engine.loop import Record
from jaxripple.engine.memory import host_bytes, require_room
from jaxripple.protocols.experiment import Experiment
from jaxripple.protocols.measuring import measure_trial, pool_trials
from jaxripple.simulation._lead_in import LeadIn
from jaxripple.simulation._settings import Outline
from jaxripple.simulation._simulate import simulate_trial

_FEW_TRIALS = 500  # up to here, pooling takes less time than optimising its program would


def trial_key(seed: Any, trial: Any) -> jax.Array:
    """Return the key of a trial, which is the same at every parameter point and in every batch."""
    return jax.random.fold_in(seed_key(seed), trial)


@dataclasses.dataclass(frozen=True)
class TrialProgram:
    """One trial with its measures. Unlike a closure it compares equal between calls, and is compiled once.

    Attributes:
        solver: How the network is stepped.
        keep_rate: Add the measured population's rate to the measures.
        edition: Tells two versions of a user's code apart, which JAX's caches would take for the same.
        lead_in: None to simulate the whole trial.
    """

    solver: Solver
    keep_rate: bool = False
    edition: str = ""
    lead_in: LeadIn | None = None

    def __call__(self, member: tuple[Experiment, jax.Array, jax.Array]) -> dict[str, Any]:
        experiment, seed, number = member
        protocol, wiring_key = experiment.protocol, trial_key(seed, np.uint32(0))
        stretch = None
        if self.lead_in:
            protocol, stretch = self.lead_in.applied(experiment.model, protocol, self.solver)
        trial = simulate_trial.__wrapped__(  # type: ignore[attr-defined]
            experiment.model,
            trial_key(seed, number),
            protocol.drive,
            self.solver,
            protocol.record,
            wiring_key=wiring_key if protocol.fixed_wiring else None,
            stretch=stretch,
        )
        values = measure_trial(experiment.model, protocol, trial)
        if not self.keep_rate:
            return values
        return values | {"rate": (trial.populations or {}).get(protocol.population, trial).rate}


@dataclasses.dataclass(frozen=True)
class PoolProgram:
    """The pooled measures of one parameter point."""

    populations: tuple[str, ...]
    dt: float
    edition: str = ""

    def __call__(self, experiment: Experiment, per_trial: dict[str, Any], seed: jax.Array) -> dict[str, Any]:
        unused_by_trials = trial_key(seed, np.uint32(2**32 - 1))
        return pool_trials(experiment.protocol, per_trial, self.populations, unused_by_trials, self.dt)


def plan_trials(
    outline: Outline, solver: Solver, record: Record, total: int, workers: int | None = None
) -> Plan:
    # On a CPU, a trial that delivers its own spikes is faster than a batch that waits for its busiest member.
    return plan_chunks(
        total, 2**31 if solver.serial else outline.size, outline.bytes(solver, record), workers
    )


def map_trials(
    program: TrialProgram,
    experiment: Experiment,
    trials: int,
    seed: int,
    plan: Plan,
    progress: Progress | None,
) -> tuple[dict[str, Any], Timing]:
    """Compute the measures of every point and trial, with the leading axes (*points, trials)."""
    shape = (*batch_shape(experiment), trials)
    inputs, total = (experiment, np.uint32(seed)), math.prod(shape)
    needed = total * 8 * (len(jax.tree.leaves(inputs)) + 1)
    require_room(needed, host_bytes(), f"a batch of {total:,} trials", "lower trials or use fewer points")
    # The trials of a chunk all take as many steps as its longest, so points of similar length go together.
    durations = program.lead_in.durations(experiment) if program.lead_in else 0.0
    order = np.argsort(-np.broadcast_to(durations, shape[:-1]).ravel(), kind="stable")
    members = jax.tree.map(
        lambda leaf: np.broadcast_to(leaf, shape[:-1]).ravel()[order].repeat(trials), inputs
    )
    numbers = np.tile(np.arange(trials, dtype=np.uint32), len(order))
    results, timing = _map_with_enough_room(program, (*members, numbers), plan, progress)
    back = np.argsort(order) if np.any(np.diff(order) < 0) else slice(None)  # a slice makes no copy

    def by_point(leaf: np.ndarray) -> np.ndarray:
        return leaf.reshape(len(order), trials, *leaf.shape[1:])[back].reshape(shape + leaf.shape[1:])

    return jax.tree.map(by_point, results), timing


def _map_with_enough_room(
    program: TrialProgram, members: Any, plan: Plan, progress: Progress | None
) -> tuple[dict[str, Any], Timing]:
    """Call `map_members`, and run again the trials that an accelerator's solver may have failed.

    Its rooms and its window were chosen before the trials' own spikes and delays were known. The second run
    has room for any number of spikes and, if need be, a window that no delay is too short for.
    """
    results, timing = map_members(program, members, plan, progress)
    solver, status = program.solver, results["status"]
    too_full = (status == Status.OVERFLOW) & bool(solver.rooms)
    too_soon = (status == Status.INVALID_PARAMETER) & (solver.window > 1)
    if not len(rows := np.flatnonzero(too_full | too_soon)):
        return results, timing
    solver = dataclasses.replace(solver, rooms=(), window=1 if too_soon.any() else solver.window)
    again, more = map_members(
        dataclasses.replace(program, solver=solver), jax.tree.map(lambda leaf: leaf[rows], members), plan
    )
    for result, value in zip(jax.tree.leaves(results), jax.tree.leaves(again), strict=True):
        result[rows] = value
    return results, dataclasses.replace(
        timing,
        compile_seconds=timing.compile_seconds + more.compile_seconds,
        run_seconds=timing.run_seconds + more.run_seconds,
    )


def pool_points(
    program: PoolProgram, experiment: Experiment, per_trial: dict[str, Any], seed: int, capacity: int | None
) -> dict[str, Any]:
    """Pool the trials of every point, by a program for `capacity` points. A single point gives scalars.

    As in `map_trials`, `seed` may be an array with one seed for each point.
    """
    points = batch_shape(experiment)
    count = math.prod(points)
    rows = np.minimum(np.arange(capacity or count), count - 1)
    arguments = (
        jax.tree.map(lambda leaf: np.broadcast_to(leaf, points).ravel()[rows], experiment),
        jax.tree.map(lambda leaf: leaf.reshape(count, *leaf.shape[len(points) :])[rows], per_trial),
        np.ravel(np.uint32(seed))[rows] if np.ndim(seed) else np.uint32(seed),
    )
    few = capacity in (None, 1) and per_trial["status"].size <= _FEW_TRIALS
    with compiling(program):
        compiled = interruptibly(_pooling(program, few).lower(*arguments).compile)
    results = interruptibly(lambda: jax.device_get(compiled(*arguments)))
    return jax.tree.map(lambda leaf: leaf[:count].reshape(points + leaf.shape[1:])[()], results)


@functools.lru_cache(maxsize=64)
def _pooling(program: PoolProgram, few: bool) -> Any:
    def pool_each(experiments: Experiment, per_trial: Any, seed: jax.Array) -> Any:
        if seed.ndim:
            return jax.lax.map(lambda point: program(*point), (experiments, per_trial, seed))
        return jax.lax.map(lambda point: program(point[0], point[1], seed), (experiments, per_trial))

    return jax.jit(pool_each, compiler_options=quick_compilation(few))
