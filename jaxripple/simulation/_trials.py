"""Spreading trials over parameter points."""

import dataclasses
import functools
import math
import typing
from collections.abc import Callable
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np

from jaxripple._errors import require_count, require_seed
from jaxripple._numerics import nan_unless, seed_key
from jaxripple._pytree import batch_shape
from jaxripple._status import Status, flag, worst
from jaxripple.engine import Solver
from jaxripple.engine.batch import COMPILING, Plan, Progress, Timing, map_members, plan_chunks
from jaxripple.engine.loop import Record
from jaxripple.engine.memory import host_bytes, require_room
from jaxripple.models._model import Model
from jaxripple.simulation._settings import Outline


def trial_key(seed: Any, trial: Any) -> jax.Array:
    """Trial `i` of a seed has the same noise at every parameter point and in every batch."""
    return jax.random.fold_in(seed_key(seed), trial)


class Protocol(typing.Protocol):
    """Calling it measures one trial; `summary` reduces the trials of one point."""

    @property
    def solver(self) -> Solver: ...

    def __call__(self, model: Model, key: jax.Array) -> dict[str, Any]: ...

    @property
    def summary(self) -> "Summary": ...


@dataclasses.dataclass(frozen=True)
class Summary:
    """A model's reduction over trials, with a status: their worst, or no oscillation if `needs` is NaN."""

    reduce: Callable[[dict[str, Any], jax.Array], dict[str, Any]]
    needs: str

    def __call__(self, trials: dict[str, Any], key: jax.Array) -> dict[str, Any]:
        status = trials["status"].max()
        measures = self.reduce({name: trials[name] for name in trials if name != "status"}, key)
        return with_status(measures, status, self.needs)


def with_status(measures: dict[str, Any], status: jax.Array, needs: str) -> dict[str, Any]:
    """After a failure no measure passes as a number."""
    sound = status <= Status.NO_OSCILLATION
    silent = flag(jnp.isnan(measures.get(needs, 0.0)), Status.NO_OSCILLATION)
    return {
        name: nan_unless(sound, value)
        if name[0] != "_" and jnp.issubdtype(value.dtype, jnp.floating)
        else value
        for name, value in measures.items()
    } | {"status": worst(status, silent)}


def public(measures: dict[str, Any]) -> dict[str, Any]:
    return {name: value for name, value in measures.items() if name[0] != "_"}


def plan_trials(model: Model, solver: Solver, total: int, workers: int | None = None) -> Plan:
    outline = Outline.of(model)
    # On a CPU, a trial that delivers its own spikes is faster than a batch that waits for its busiest member.
    singly = bool(outline.inboxes) and jax.default_backend() == "cpu"
    return plan_chunks(total, 2**31 if singly else outline.size, outline.bytes(solver, Record()), workers)


def map_trials(
    protocol: Protocol,
    model: Model,
    trials: int,
    seed: int,
    progress: Progress | None = None,
    plan: Plan | None = None,
) -> tuple[dict[str, Any], Timing]:
    """The protocol's measures for every point and trial, with leading axes (*points, trials)."""
    shape = (*batch_shape(model), require_count("trials", trials))
    inputs, total = (model, np.uint32(require_seed(seed))), math.prod(shape)
    needed = total * 8 * (len(jax.tree.leaves(inputs)) + 1)
    require_room(needed, host_bytes(), f"a batch of {total:,} trials", "lower trials or use fewer points")
    members = jax.tree.map(lambda leaf: np.broadcast_to(np.asarray(leaf)[..., None], shape).ravel(), inputs)
    numbers = np.broadcast_to(np.arange(shape[-1], dtype=np.uint32), shape).ravel()
    plan = plan or plan_trials(model, protocol.solver, total)
    results, timing = map_members(_Keyed(protocol), (*members, numbers), plan, progress)
    return jax.tree.map(lambda leaf: leaf.reshape(shape + leaf.shape[1:]), results), timing


def summarise_points(protocol: Protocol, per_trial: dict[str, Any], seed: int) -> dict[str, Any]:
    """The protocol's summary at every point; a single point gives NumPy scalars."""
    points = per_trial["status"].shape[:-1]
    flat = jax.tree.map(lambda leaf: leaf.reshape(-1, *leaf.shape[len(points) :]), per_trial)
    with COMPILING:
        program = _map_summary.lower(protocol.summary, flat, np.uint32(seed)).compile()
    results = program(flat, np.uint32(seed))
    return jax.tree.map(lambda leaf: np.asarray(leaf).reshape(points + leaf.shape[1:])[()], results)


@functools.partial(jax.jit, static_argnums=0)
def _map_summary(summary: Callable[[Any, jax.Array], Any], per_trial: Any, seed: jax.Array) -> Any:
    unused_by_trials = trial_key(seed, np.uint32(2**32 - 1))
    return jax.lax.map(lambda trials: summary(trials, unused_by_trials), per_trial)


@dataclasses.dataclass(frozen=True)
class _Keyed:
    """Unlike a closure, this compares equal from call to call, and so is compiled once."""

    measure: Protocol

    def __call__(self, member: tuple[Any, jax.Array, jax.Array]) -> Any:
        parameters, seed, trial = member
        return self.measure(parameters, trial_key(seed, trial))
