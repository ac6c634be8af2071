"""Finding the peaks of a trace, and the limits within which the thesis counts cycles."""

import functools

import jax
import jax.numpy as jnp
import numpy as np
from jax.typing import ArrayLike

from jaxripple._numerics import as_float, is_traced, vertex_offset
from jaxripple.engine.device import wants_accelerator_solver

SMOOTHING = 0.3  # ms
MIN_DISTANCE = 2.5  # ms
MIN_FREQUENCY = 70.0  # Hz
THRESHOLD_SD = 4.0


def between_peaks(times: jax.Array, found: jax.Array) -> tuple[jax.Array, jax.Array]:
    """Return the midpoint (ms) and frequency (Hz) of each pair of neighbouring peaks, and 0 for padding."""
    paired = found[..., 1:]
    period = jnp.where(paired, jnp.diff(times), 1.0)
    return jnp.where(paired, times[..., 1:] - period / 2, 0.0), jnp.where(paired, 1000 / period, 0.0)


def find_peaks(
    trace: jax.Array, threshold: ArrayLike, dt: float, min_distance: float, wider: ArrayLike = 0.0
) -> tuple[jax.Array, jax.Array, jax.Array]:
    """Find the peaks of one trace that exceed `threshold` and lie at least `min_distance` ms apart.

    `min_distance` is static, since it sets the length of the result. A larger distance that is traced can be
    given as `wider`. Which peaks are chosen has no gradient, but their times and heights do.

    Returns:
        The times (ms) and heights of the peaks in order of time, and which entries are not padding.
    """
    left, centre, right = trace[:-2], trace[1:-1], trace[2:]
    is_peak = (centre > left) & (centre >= right) & (centre > threshold)
    offset = vertex_offset(left, centre, right)
    place = as_float(jnp.arange(len(centre))) + jnp.where(is_peak, offset, 0.0)
    heights = centre + 0.25 * (right - left) * offset
    farthest = len(centre) if is_traced(wider) else int(max(min_distance, np.max(wider)) / dt) + 2
    capacity = min(len(trace), int(len(trace) * dt / min_distance)) + 2
    fixed = jax.lax.stop_gradient(
        (place, jnp.where(is_peak, heights, -jnp.inf), jnp.maximum(min_distance, wider) / dt)
    )
    kept = (
        _without_waiting(*fixed, farthest, capacity) if wants_accelerator_solver() else _highest_first(*fixed)
    )
    (chosen,) = jnp.nonzero(kept, size=capacity)
    return (place[chosen] + 1.5) * dt, heights[chosen], jnp.arange(capacity) < kept.sum()


def _highest_first(place: jax.Array, height: jax.Array, distance: jax.Array) -> jax.Array:
    """Mark the peaks that remain if the highest is kept, those within `distance` are dropped, and so on.

    Args:
        place: The position of each sample's peak, in samples.
        height: Its height, or minus infinity where there is no peak.
        distance: In samples.
    """

    def take_highest(state: tuple[jax.Array, jax.Array]) -> tuple[jax.Array, jax.Array]:
        remaining, kept = state
        best = jnp.argmax(jnp.where(remaining, height, -jnp.inf))
        return remaining & (jnp.abs(place - place[best]) >= distance), kept.at[best].set(True)

    start = height > -jnp.inf, jnp.zeros(len(place), bool)
    return jax.lax.while_loop(lambda state: state[0].any(), take_highest, start)[1]


def _without_waiting(
    place: jax.Array, height: jax.Array, distance: jax.Array, farthest: int, capacity: int
) -> jax.Array:
    """Mark what `_highest_first` does, without a loop at whose every turn a GPU would wait for the host.

    After a peak that is kept, the first one out of its reach that has no higher one close ahead is kept too.
    That links the peaks into a chain, and the same holds backwards. A kept peak on neither chain lies between
    two higher ones that are on them, so each gap in the chains lacks at most its highest free peak.

    `distance` is at most `farthest`, and at most `capacity` peaks can be kept. A CPU takes four times as long
    for this as for the loop.
    """
    size, index = len(place), jnp.arange(len(place))
    forwards, backwards = jax.vmap(
        functools.partial(_chain, distance=distance, farthest=farthest, capacity=capacity)
    )(
        jnp.stack([place, size - 1 - place[::-1]]),
        jnp.stack([height, height[::-1]]),
        jnp.array([True, False]),
    )
    linked = jnp.concatenate([forwards, jnp.where(backwards < size, size - 1 - backwards, size)])
    kept = jnp.zeros(size, bool).at[linked].set(True, mode="drop")

    before = jax.lax.cummax(jnp.where(kept, place, -jnp.inf))
    after = jax.lax.cummin(jnp.where(kept, place, jnp.inf), reverse=True)
    free = jnp.where((place - before >= distance) & (after - place >= distance), height, -jnp.inf)
    gap = jnp.clip(before + 1, 0, size - 1).astype(int)
    best = (free > -jnp.inf) & (free == jax.ops.segment_max(free, gap, size)[gap])
    return kept | (index == jax.ops.segment_min(jnp.where(best, index, size), gap, size)[gap])


def _chain(
    place: jax.Array,
    height: jax.Array,
    wins_ties: jax.Array,
    distance: jax.Array,
    farthest: int,
    capacity: int,
) -> jax.Array:
    """Return the samples of a chain, as `_without_waiting` describes it, padded with their number."""
    size, index = len(place), jnp.arange(len(place))

    def at(values: jax.Array, samples: jax.Array, beyond: float) -> jax.Array:
        return values.at[samples].get(mode="fill", fill_value=beyond)

    # A peak lies within half a sample of its own, so only one sample can be on either side of the reach.
    edge = jnp.maximum(jnp.round(place + distance).astype(int), index + 1)
    out_of_reach = edge + (at(place, edge, np.inf) - place < distance)
    near = jnp.minimum(out_of_reach, size) - index - 1

    def widen(
        state: tuple[jax.Array, jax.Array], span: jax.Array
    ) -> tuple[tuple[jax.Array, jax.Array], None]:
        """`table` holds the maxima of `span` samples, and the binary digits of `near` say which to take."""
        table, rival = state
        part = at(table, index + 1 + near % span, -np.inf)
        rival = jnp.where(near & span, jnp.maximum(rival, part), rival)
        return (jnp.maximum(table, at(table, index + span, -np.inf)), rival), None

    (_, rival), _ = jax.lax.scan(widen, (height, jnp.full_like(height, -jnp.inf)), _powers_of_two(farthest))
    leads = (height > rival) | (wins_ties & (height == rival) & (height > -jnp.inf))
    first_leader = jax.lax.cummin(jnp.where(leads, index, size), reverse=True)

    def leap(
        state: tuple[jax.Array, jax.Array], links: jax.Array
    ) -> tuple[tuple[jax.Array, jax.Array], None]:
        """`jump` leads so many `links` along the chain."""
        jump, chain = state
        return (
            at(jump, jump, size),
            jnp.where(jnp.arange(capacity) & links, at(jump, chain, size), chain),
        ), None

    start = at(first_leader, out_of_reach, size), jnp.full(capacity, first_leader[0])
    return jax.lax.scan(leap, start, _powers_of_two(capacity))[0][1]


def _powers_of_two(largest: int) -> jax.Array:
    return jnp.asarray(2 ** np.arange(largest.bit_length()))
