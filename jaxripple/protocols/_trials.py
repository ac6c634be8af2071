"""Spreading trials over parameter points."""

import dataclasses
import functools
import math
from collections.abc import Callable
from typing import Any

import jax
import numpy as np

from jaxripple._errors import require_count
from jaxripple._pytree import batch_shape
from jaxripple.engine._batch import Progress, Timing, map_members
from jaxripple.engine._memory import host_bytes, require_room


def require_seed(seed: int) -> int:
    return require_count("seed", seed, minimum=0, maximum=2**32 - 1)


def trial_key(seed: Any, trial: Any) -> jax.Array:
    """Trial `i` of a seed has the same noise at every parameter point and in every batch."""
    return jax.random.fold_in(jax.random.key(seed), trial)


def map_trials(
    measure: Callable[[Any, jax.Array], Any],
    parameters: Any,
    *,
    trials: int,
    seed: int,
    cells: int,
    member_bytes: int,
    progress: Progress | None,
) -> tuple[Any, Timing]:
    """`measure(parameters, key)` for every point and trial, with leading axes (*points, trials)."""
    shape = (*batch_shape(parameters), require_count("trials", trials))
    inputs = (parameters, np.uint32(require_seed(seed)))
    needed = math.prod(shape) * 8 * (len(jax.tree.leaves(inputs)) + 1)
    require_room(
        needed, host_bytes(), f"a batch of {math.prod(shape):,} trials", "lower trials or use fewer points"
    )
    members = jax.tree.map(lambda leaf: np.broadcast_to(np.asarray(leaf)[..., None], shape).ravel(), inputs)
    numbers = np.broadcast_to(np.arange(shape[-1], dtype=np.uint32), shape).ravel()
    results, timing = map_members(
        _Keyed(measure), (*members, numbers), cells=cells, member_bytes=member_bytes, progress=progress
    )
    return jax.tree.map(lambda leaf: leaf.reshape(shape + leaf.shape[1:]), results), timing


def summarise_points(
    summary: Callable[[Any, jax.Array], Any], per_trial: Any, points: tuple[int, ...], seed: int
) -> Any:
    """`summary(trials, key)` at every point; a single point gives NumPy scalars."""
    flat = jax.tree.map(lambda leaf: leaf.reshape(-1, *leaf.shape[len(points) :]), per_trial)
    results = _map_summary(summary, flat, np.uint32(seed))
    return jax.tree.map(lambda leaf: np.asarray(leaf).reshape(points + leaf.shape[1:])[()], results)


@functools.partial(jax.jit, static_argnums=0)
def _map_summary(summary: Callable[[Any, jax.Array], Any], per_trial: Any, seed: jax.Array) -> Any:
    unused_by_trials = trial_key(seed, np.uint32(2**32 - 1))
    return jax.lax.map(lambda trials: summary(trials, unused_by_trials), per_trial)


@dataclasses.dataclass(frozen=True)
class _Keyed:
    """Unlike a closure, this compares equal from call to call, and so is compiled once."""

    measure: Callable[[Any, jax.Array], Any]

    def __call__(self, member: tuple[Any, jax.Array, jax.Array]) -> Any:
        parameters, seed, trial = member
        return self.measure(parameters, trial_key(seed, trial))
