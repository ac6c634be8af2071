"""The programs of one trial and of a point's pooled measures, and running them over many points."""

import contextlib
import dataclasses
import math
from typing import NamedTuple, Self

import jax
import jax.numpy as jnp
import numpy as np
from jax.typing import ArrayLike

from jaxripple._errors import InputError
from jaxripple._numerics import PyTree, as_float, seed_key
from jaxripple._pytree import Value, batch_shape
from jaxripple._status import Status
from jaxripple.engine import Solver
from jaxripple.engine.batch import Plan, Progress, Timing, interruptibly, map_members, quick_compilation
from jaxripple.engine.device import on_cpu
from jaxripple.engine.loop import Record, StepRange, Trial
from jaxripple.engine.memory import host_bytes, require_room
from jaxripple.engine.programs import compiled
from jaxripple.protocols.experiment import Experiment
from jaxripple.protocols.measuring import measure_trial, pool_trials
from jaxripple.protocols.scatter import DRAWN, deviates
from jaxripple.simulation._lead_in import LeadIn, Start
from jaxripple.simulation._simulate import simulate_trial, with_all_spikes

_FEW_TRIALS = 64  # up to here, even many repeats of pooling take less time than optimising its program
_POINTS_AT_ONCE = 256  # that an accelerator pools as one batch
# No trial has these numbers, so their keys are free for other uses.
_POOLING, PILOT = 2**32 - 1, 2**32 - 2


def trial_key(seed: Value, trial: Value) -> jax.Array:
    """Return the key of a trial, which is the same at every parameter point and in every batch."""
    return jax.random.fold_in(seed_key(seed), trial)


class Member(NamedTuple):
    """One trial at one parameter point. In a batch, every leaf has one entry for each member.

    Attributes:
        experiment: The parameter point.
        seed: The seed of the noise.
        number: The number of the trial.
        steps: The length of the whole trial, for which the program has at least room.
        start: Its `Start`, if the program has a lead-in.
        normal: The standard normal number that it has drawn for each parameter that scatters, by path.
    """

    experiment: Experiment
    seed: Value
    number: Value
    steps: Value
    start: Value
    normal: dict[str, Value]

    @classmethod
    def of(cls, experiment: Experiment, seed: Value, number: Value, steps: int) -> Self:
        normal = deviates(experiment.scattered, seed, number)
        return cls(
            experiment, np.uint32(seed), np.uint32(number), np.int32(steps), np.int32(Start.LATE), normal
        )

    def drawn(self) -> Self:
        """Return the member with its own values in place of the parameters that scatter."""
        return self._replace(experiment=self.experiment.drawn(self.normal), normal={})


def pilot_count(experiment: Experiment) -> int:
    """A point has one pilot, or one for the least and one for the greatest draw of each parameter."""
    return max(1, 2 * len(experiment.scattered))


def with_pilots(normal: dict[str, np.ndarray]) -> dict[str, np.ndarray]:
    """Append to the trials' draws, shape (..., trials), those of the trials that the pilots stand for."""
    extreme = [pick(each, axis=-1) for each in normal.values() for pick in (np.argmin, np.argmax)]
    return {
        path: np.concatenate([each, np.take_along_axis(each, np.stack(extreme, -1), -1)], -1)
        for path, each in normal.items()
    }


def _simulated(member: Member, solver: Solver, record: Record, stretch: StepRange | None = None) -> Trial:
    """Simulate a member. This is the one place where the keys of a trial's draws are chosen."""
    experiment, protocol = member.experiment, member.experiment.protocol
    return simulate_trial.__wrapped__(  # type: ignore[attr-defined]
        experiment.circuit,
        trial_key(member.seed, member.number),
        protocol.drive,
        solver,
        record,
        wiring_key=trial_key(member.seed, np.uint32(0)) if protocol.fixed_wiring else None,
        stretch=stretch,
    )


@dataclasses.dataclass(frozen=True)
class TrialProgram:
    """One trial with its measures. Unlike a closure it compares equal between calls, and is compiled once.

    Attributes:
        solver: How the network is stepped.
        most: The most steps that any member simulates.
        lead_in: None to start every trial at time 0.
        padded: Whether the solver has room for more steps than the trials have.
        keep_rate: Add the measured population's rate to the measures.
        edition: Tells two versions of a user's code apart, which JAX's caches would take for the same.
        record: In place of the protocol's, if that had too little room for the spikes.
    """

    solver: Solver
    most: int
    lead_in: LeadIn | None = None
    padded: bool = False
    keep_rate: bool = False
    edition: str = ""
    record: Record | None = None

    @property
    def has_pilot(self) -> bool:
        return self.lead_in is not None and self.lead_in.length is None

    def __call__(self, member: Member) -> dict[str, PyTree]:
        scattered, member = list(member.normal), member.drawn()
        experiment, protocol, stretch = member.experiment, member.experiment.protocol, None
        if self.lead_in:
            protocol, stretch = self.lead_in.applied(
                experiment, member.start, member.steps, self.solver.dt, self.most
            )
        elif self.padded:
            stretch = StepRange(first=jnp.int32(0), steps=member.steps, most=self.most)
        trial = _simulated(member, self.solver, self.record or protocol.record, stretch)
        values = measure_trial(experiment.model, protocol, trial, member.steps if stretch else None)
        if scattered:
            values |= {DRAWN + path: as_float(experiment.value(path)) for path in scattered}
            values["_window"] = jnp.stack([as_float(edge) for edge in protocol.timing[0]])
        if self.lead_in and self.has_pilot:
            values["_settled"] = self.lead_in.holds(experiment, trial)
        if protocol.record.spike_times:
            values["_spikes"] = trial._spikes_beyond_room()
        if self.keep_rate:
            values["rate"] = (trial.populations or {}).get(protocol.population or "", trial).rate
        return values


@dataclasses.dataclass(frozen=True)
class _WholeTrial:
    """One trial with all that is recorded of it."""

    solver: Solver
    record: Record

    def __call__(self, member: Member) -> Trial:
        return _simulated(member.drawn(), self.solver, self.record)


def replay(experiment: Experiment, seed: int, number: int, solver: Solver, record: Record) -> Trial:
    """Simulate one trial whole. The attributes of the result are those of the measured population."""
    member = Member.of(experiment, seed, number, solver.steps)
    trial = with_all_spikes(lambda kept: compiled(_WholeTrial(solver, kept), member)(member), record)
    measured = (trial.populations or {}).get(experiment.protocol.population or "", trial)
    return dataclasses.replace(measured, populations=trial.populations)


def map_trials(
    program: TrialProgram, points: Member, trials: int, plan: Plan, progress: Progress | None
) -> tuple[dict[str, PyTree], Timing, int]:
    """Compute the measures of every point and trial.

    Args:
        program: What each member computes.
        points: The parameter points, whose seed may be an array with one for each.
        trials: The number of trials at each point.
        plan: How to cut the members into chunks.
        progress: Told of the trials that are done.

    Returns:
        The measures with the leading axes (*points, trials), the time that they took, and the number of
            points at which the short lead-in did not hold.
    """
    shape, each = batch_shape(points), trials + program.has_pilot * pilot_count(points.experiment)
    total = math.prod(shape) * trials
    needed = total * 8 * len(jax.tree.leaves(points))
    require_room(needed, host_bytes(), f"a batch of {total:,} trials", "lower trials or use fewer points")
    # The trials of a chunk all take as many steps as its longest, so points of similar length go together.
    durations = program.lead_in.durations(points.experiment) if program.lead_in else 0.0
    order = np.argsort(-np.broadcast_to(durations, shape).ravel(), kind="stable")
    members = jax.tree.map(lambda leaf: np.broadcast_to(leaf, shape).ravel()[order].repeat(each), points)
    numbers = np.tile(np.arange(each, dtype=np.uint32), len(order))
    # A pilot's noise is always the same, so its verdict depends on the parameters alone.
    is_pilot = numbers >= trials
    if scattered := points.experiment.scattered:
        normal = deviates(scattered, members.seed[::each, None], np.arange(trials))
        normal = with_pilots(normal) if program.has_pilot else normal
        members = members._replace(normal=jax.tree.map(np.ravel, normal))
    members = members._replace(
        seed=np.where(is_pilot, np.uint32(0), members.seed),
        number=np.where(is_pilot, np.uint32(PILOT), numbers),
        start=np.where(is_pilot, np.int32(Start.PILOT), members.start),
    )
    report = progress and (lambda done, _: progress(done * trials // each, total))
    results, timing = _map_by_length(program, members, plan, report)

    settled = results.pop("_settled", np.ones_like(is_pilot))
    unsettled = (is_pilot & ~settled).reshape(len(order), each).any(1)
    if len(rows := np.flatnonzero(unsettled.repeat(each) & ~is_pilot)):
        whole = members._replace(start=np.full_like(members.start, Start.AT_ZERO))
        timing = _run_again(
            dataclasses.replace(program, most=program.solver.steps), whole, rows, plan, results, timing
        )
    back = np.argsort(order) if np.any(np.diff(order) < 0) else slice(None)  # a slice makes no copy

    def by_point(leaf: np.ndarray) -> np.ndarray:
        of_trials = leaf.reshape(len(order), each, *leaf.shape[1:])[back, :trials]
        return of_trials.reshape(*shape, trials, *leaf.shape[1:])

    return jax.tree.map(by_point, results), timing, int(unsettled.sum())


def _map_by_length(
    program: TrialProgram, members: Member, plan: Plan, progress: Progress | None
) -> tuple[dict[str, PyTree], Timing]:
    """Run the members. If their events differ by scatter, those of similar length share a chunk."""
    order = None
    if members.normal and program.lead_in:
        with contextlib.suppress(InputError):  # a draw that breaks a rule gets its status in the program
            lengths = program.lead_in.durations(members.drawn().experiment)
            order = np.argsort(-np.where(members.start == Start.PILOT, 0.0, lengths), kind="stable")
    if order is None:
        return _map_with_enough_room(program, members, plan, progress)
    ordered = jax.tree.map(lambda leaf: leaf[order], members)
    results, timing = _map_with_enough_room(program, ordered, plan, progress)
    back = np.argsort(order)
    return jax.tree.map(lambda leaf: leaf[back], results), timing


def _map_with_enough_room(
    program: TrialProgram, members: Member, plan: Plan, progress: Progress | None
) -> tuple[dict[str, PyTree], Timing]:
    """Call `map_members`, and run again the trials that an accelerator's solver may have failed.

    Its rooms and its window were chosen before the trials' own spikes and delays were known. The second run
    has room for any number of spikes and, if need be, a window that no delay is too short for.
    """
    results, timing = map_members(program, members, plan, progress)
    if spikes := np.max(results.pop("_spikes", 0)):
        # All run again, since the shape of a measure can follow the room.
        record = jax.tree.map(lambda leaf: leaf[0], members).experiment.protocol.record._with_room_for(spikes)
        plan = dataclasses.replace(plan, size=1)  # its memory was planned for shorter lists
        return _map_with_enough_room(dataclasses.replace(program, record=record), members, plan, None)
    solver, status = program.solver, results["status"]
    too_full = (status == Status.OVERFLOW) & bool(solver.rooms)
    too_soon = (status == Status.INVALID_PARAMETER) & (solver.window > 1)
    if len(rows := np.flatnonzero(too_full | too_soon)):
        solver = dataclasses.replace(solver, rooms=(), window=1 if too_soon.any() else solver.window)
        timing = _run_again(dataclasses.replace(program, solver=solver), members, rows, plan, results, timing)
    return results, timing


def _run_again(
    program: TrialProgram,
    members: Member,
    rows: np.ndarray,
    plan: Plan,
    results: dict[str, PyTree],
    timing: Timing,
) -> Timing:
    """Run some of the members again, write their measures into `results`, and add the time to `timing`."""
    again, more = _map_with_enough_room(program, jax.tree.map(lambda leaf: leaf[rows], members), plan, None)
    for key, arrays in results.items():
        for result, value in zip(jax.tree.leaves(arrays), jax.tree.leaves(again[key]), strict=True):
            result[rows] = value
    return dataclasses.replace(
        timing,
        compile_seconds=timing.compile_seconds + more.compile_seconds,
        run_seconds=timing.run_seconds + more.run_seconds,
    )


@dataclasses.dataclass(frozen=True)
class PoolProgram:
    """The pooled measures of some parameter points.

    Attributes:
        populations: The names of the network's populations.
        dt: The time step (ms).
        at_once: How many points are pooled as one batch, or None for one after another.
        edition: As in `TrialProgram`.
    """

    populations: tuple[str, ...]
    dt: float
    at_once: int | None = None
    edition: str = ""

    def point(
        self,
        experiment: Experiment,
        per_trial: dict[str, PyTree],
        seed: Value,
        trials: ArrayLike | None = None,
    ) -> dict[str, PyTree]:
        """Pool one point. `trials` is their number, if `per_trial` is padded beyond that."""
        key = trial_key(seed, np.uint32(_POOLING))
        return pool_trials(experiment.protocol, per_trial, self.populations, key, self.dt, trials)

    def __call__(self, points: tuple[Experiment, dict[str, PyTree], Value, Value]) -> dict[str, PyTree]:
        experiments, per_trial, seed, trials = points
        if np.ndim(seed):
            return jax.lax.map(
                lambda point: self.point(point[0], point[1], point[2], trials),
                points[:3],
                batch_size=self.at_once,
            )
        # With one seed for all, the draws of the bootstrap are made once.
        return jax.lax.map(
            lambda point: self.point(point[0], point[1], seed, trials),
            (experiments, per_trial),
            batch_size=self.at_once,
        )


def pooling_arguments(
    experiment: Experiment, per_trial: dict[str, PyTree], seed: Value, capacity: int | None, room: int | None
) -> tuple[Experiment, dict[str, PyTree], Value, Value]:
    """Lay out the arguments of a `PoolProgram` for `capacity` points and `room` trials, if given."""
    points = batch_shape(experiment)
    count, trials = math.prod(points), per_trial["status"].shape[-1]
    rows = np.minimum(np.arange(capacity or count), count - 1)

    def laid_out(leaf: np.ndarray) -> np.ndarray:
        leaf = leaf.reshape(count, *leaf.shape[len(points) :])[rows]
        return np.pad(leaf, [(0, 0), (0, room - trials), *[(0, 0)] * (leaf.ndim - 2)]) if room else leaf

    return (
        jax.tree.map(lambda leaf: np.broadcast_to(leaf, points).ravel()[rows], experiment),
        jax.tree.map(laid_out, per_trial),
        np.ravel(np.uint32(seed))[rows] if np.ndim(seed) else np.uint32(seed),
        np.int32(trials) if room else None,
    )


def pool_points(
    program: PoolProgram,
    experiment: Experiment,
    per_trial: dict[str, PyTree],
    seed: Value,
    capacity: int | None,
    room: int | None,
) -> dict[str, PyTree]:
    """Pool the trials of every point. A single point gives scalars."""
    points, trials = batch_shape(experiment), per_trial["status"].shape[-1]
    arguments = pooling_arguments(experiment, per_trial, seed, capacity, room)
    few = capacity in (None, 1) and per_trial["status"].size <= _FEW_TRIALS
    if not on_cpu():
        program = dataclasses.replace(program, at_once=min(capacity or math.prod(points), _POINTS_AT_ONCE))
    results = interruptibly(
        lambda: jax.device_get(compiled(program, arguments, quick_compilation(few))(arguments))
    )

    def trimmed(leaf: np.ndarray) -> np.ndarray:
        leaf = leaf[: math.prod(points)]
        leaf = leaf[:, :trials] if leaf.shape[1:2] == (room,) else leaf  # the values of single events
        return leaf.reshape(points + leaf.shape[1:])[()]

    return jax.tree.map(trimmed, results)
