"""The field potentials of many events and nothing else, for fits that measure them in a way of their own."""

import dataclasses
import math
import warnings
from collections.abc import Sequence
from typing import Self

import jax
import jax.numpy as jnp
import numpy as np

from jaxripple._errors import InputError
from jaxripple._numerics import as_float, smoothstep
from jaxripple._pytree import Value
from jaxripple._status import Status
from jaxripple.drives.timing import Window
from jaxripple.engine.batch import Plan, map_members, plan_chunks
from jaxripple.engine.device import wants_accelerator_solver
from jaxripple.models.base import declared
from jaxripple.protocols.experiment import Experiment
from jaxripple.protocols.scatter import deviates
from jaxripple.simulation._lead_in import WHOLE, LeadIn, Start
from jaxripple.simulation._spiking import Spiking
from jaxripple.simulation._trials import Member, TrialProgram

STEP, SAMPLES = 0.4, 1024
"""The time (ms) between the samples of a field, and their number. The event lies in the middle."""

_ROOM = 260.0  # ms of a trial after the middle of a usual event
_SHORTEST_LEAD = 15.0  # ms
_FADE = 6.0  # ms


def cut_out(field: jax.Array, dt: float, middle: Value, lead: float) -> jax.Array:
    """Return `SAMPLES` of a field around `middle` ms, less its baseline.

    The field has a step of `dt` ms, and is NaN where it was not simulated. It fades in during its first
    `lead` ms, in which the network settles, and fades out at its end.
    """
    time, present = as_float((np.arange(len(field)) + 0.5) * dt), ~jnp.isnan(field)
    start, end = jnp.where(present, time, jnp.inf).min(), jnp.where(present, time, 0.0).max()
    field, settled = jnp.where(present, field, 0.0), (time - start) / lead
    level = field.mean(where=(settled > 0.6) & (settled < 1))
    field = (field - level) * smoothstep((settled - 0.6) / 0.4) * smoothstep((end - time) / _FADE)
    merged = max(1, round(STEP / dt))
    bins = field[: len(field) // merged * merged].reshape(-1, merged).mean(1)
    # Whole bins keep the samples as they are, where a shift by a part of one would blur them.
    places = jnp.round(middle / dt / merged) + as_float(
        (np.arange(SAMPLES) - SAMPLES // 2) * STEP / dt / merged
    )
    return jax.scipy.ndimage.map_coordinates(bins, [places], order=1)


@dataclasses.dataclass(frozen=True)
class _AroundEvent(LeadIn):
    """Also simulates `reach` ms to either side of the event's middle, where a baseline may ring."""

    reach: float = 0.0

    def _times(self, experiment: Experiment) -> tuple[Value, Value, Window, Value]:
        start, end, baseline, length = super()._times(experiment)
        middle = sum(experiment.protocol.timing[0]) / 2
        start = jnp.maximum(jnp.minimum(start, middle - self.reach - length), 0.0)
        return start, jnp.maximum(end, middle + self.reach + _FADE), baseline, length


@dataclasses.dataclass(frozen=True)
class FieldProgram:
    """The field of one trial, and whether that succeeded. XLA drops the work for the other measures."""

    trial: TrialProgram
    lead: float

    def __call__(self, member: Member) -> tuple[jax.Array, jax.Array]:
        values, solver = self.trial(member), self.trial.solver
        dt = solver.steps // len(values["_ripple"]) * solver.dt
        field = cut_out(
            values["_ripple"], dt, sum(member.drawn().experiment.protocol.timing[0]) / 2, self.lead
        )
        succeeded = (values["status"] <= Status.NO_OSCILLATION) & jnp.isfinite(field).all()
        return jnp.where(succeeded, field, 0.0), succeeded


@dataclasses.dataclass(frozen=True)
class Fields:
    """One compiled program for the events of an experiment, whatever its parameters and their scatter.

    Attributes:
        program: What a trial computes.
        plan: How the trials are cut into chunks.
        seconds: Roughly what one event costs on one core.
        settles: Whether trials start shortly before their event, and not at time 0.
    """

    program: FieldProgram
    plan: Plan
    seconds: float
    settles: bool

    @classmethod
    def of(cls, network: Spiking, experiment: Experiment, reach: float) -> Self:
        """Prepare for all points with this structure, and at least `reach` ms to either side of an event."""
        usual = experiment.without_scatter
        if not any(measure.name == "_ripple" for measure in usual.protocol.measures):
            raise InputError("this protocol measures no field potential; add protocols.ripple_measures()")
        start, stop = map(float, usual.protocol.timing[0])
        duration = network.duration or 20.0 * math.ceil(max((start + stop) / 2 + _ROOM, stop + 20) / 20)
        with warnings.catch_warnings(action="ignore"):  # the fitted point gets its own
            plan, _ = dataclasses.replace(network, duration=duration, lead_in=WHOLE)._planned(usual)
        settling = declared(usual.model, "settling_time") if network.lead_in != WHOLE else None
        settling = network.lead_in if isinstance(network.lead_in, int | float) else settling
        lead = max(_SHORTEST_LEAD, float(settling or 0))
        trial = plan.program(usual, wants_accelerator_solver())
        # Windows and rooms are chosen for known delays and rates, which a search and its draws do not keep.
        solver = dataclasses.replace(trial.solver, window=1, rooms=())
        trial = TrialProgram(
            solver,
            solver.steps,
            _AroundEvent(lead if settling else duration, reach),
            edition=network._edition,
        )
        cells = 2**31 if solver.serial else plan.outline.size
        chunks = plan_chunks(1024, cells, plan.outline.bytes(solver, usual.protocol.record))
        share = (max(stop - start, 2 * reach) + lead if settling else stop) / duration
        return cls(FieldProgram(trial, lead), chunks, share * plan.outline.seconds(solver), bool(settling))

    def __call__(
        self, points: Sequence[Experiment], seeds: Sequence[int], events: int, whole: bool = False
    ) -> tuple[np.ndarray, np.ndarray]:
        """Simulate so many events at each point, if `whole` with all of their baseline.

        Returns:
            The fields, shape (points, events, SAMPLES), and whether each succeeded. One that did not is 0.
        """
        trial = self.program.trial
        batch = jax.tree.map(lambda *leaves: np.repeat(np.array(leaves, float), events), *points)
        seed, number = (
            np.repeat(np.array(seeds, np.uint32), events),
            np.tile(np.arange(events, dtype=np.uint32), len(points)),
        )
        start = np.full(len(seed), Start.AT_ZERO if whole and self.settles else Start.LATE, np.int32)
        normal = deviates(batch.scattered, seed, number)
        members = Member(batch, seed, number, np.full(len(seed), trial.solver.steps, np.int32), start, normal)
        order = np.argsort(-np.asarray(_lengths(members, trial.lead_in)), kind="stable")
        found, _ = map_members(self.program, jax.tree.map(lambda leaf: leaf[order], members), self.plan)
        return jax.tree.map(
            lambda leaf: leaf[np.argsort(order)].reshape(len(points), events, *leaf.shape[1:]), found
        )


@jax.jit(static_argnames="lead_in")
def _lengths(members: Member, lead_in: LeadIn) -> jax.Array:
    """How long (ms) each trial is. A chunk takes as long as its longest, so similar ones go together."""
    return jnp.broadcast_to(lead_in.durations(members.drawn().experiment), members.seed.shape)
