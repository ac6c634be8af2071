"""The targets of a random wiring, drawn once per trial into a table, for delivery on a CPU.

A source's row is drawn at its first spike, since most sources of a short trial never fire. The table's size
cannot follow the probability, which may be traced. A row that no longer fits is therefore drawn again at each
spike, as most rows of a very large network are. Either way the targets are those that `page` gives.
"""

import dataclasses
import math
from typing import Self

import jax
import jax.numpy as jnp
import numpy as np
from jax import lax

from jaxripple._numerics import as_float
from jaxripple._pytree import static, struct
from jaxripple.engine.wiring._links import Projection
from jaxripple.engine.wiring._spikes import T, Visit, entry, with_entries
from jaxripple.engine.wiring._wiring import Page, RandomWiring

READ_AT_ONCE = 8
"""Synapses per turn of a loop, since a turn costs XLA more than a synapse does."""

_DRAWN_AT_ONCE = 32  # enough to keep the vector units busy, and few to waste at the end of a row
_MEAN_ROW, _ALWAYS, _MOST = 256, 2**20, 2**25  # synapses for which there is room
_STEPS_PER_ENTRY = 16  # steps of one cell; wiping the table then takes a few percent of a trial
_FEW_TARGETS = 256


@struct
class SparseTable:
    """The rows that are drawn so far, one after another.

    Attributes:
        targets: The rows. After the first `room` entries there is space for one row that is not kept.
        starts: For each source, where its row starts, or `room` until it has had a target.
        ends: Where it ends. That is beyond the room for a row that is not drawn yet, or not kept.
        used: The number of entries that are kept.
    """

    targets: jax.Array
    starts: jax.Array
    ends: jax.Array
    used: jax.Array
    room: int = static()

    def row(self, wiring: RandomWiring, sender: jax.Array) -> tuple[Self, jax.Array, jax.Array]:
        """Return a table that holds the targets of `sender`, and where they start and end in it."""
        is_new = entry(self.ends, sender) > self.room

        def append(
            row: tuple[jax.Array, jax.Array], target: jax.Array, exists: jax.Array
        ) -> tuple[jax.Array, jax.Array]:
            return with_entries(row[0], row[1], target), row[1] + exists

        end = jnp.where(is_new, self.used, entry(self.ends, sender))
        targets, end = _each_target(wiring, sender, is_new, append, (self.targets, end))
        # Only a row that was just drawn can end after `used`. An empty one keeps a start beyond its end.
        start = jnp.where(end > self.used, self.used, entry(self.starts, sender))
        table = dataclasses.replace(
            self,
            targets=targets,
            starts=with_entries(self.starts, sender, start),
            ends=with_entries(self.ends, sender, end),
            used=jnp.maximum(self.used, jnp.where(end > self.room, 0, end)),
        )
        # If the old arrays were read after these writes, XLA would copy them at every spike.
        return table, entry(table.starts, sender), end

    def page(self, wiring: RandomWiring, sender: jax.Array, end: jax.Array, first: jax.Array) -> Page:
        """Read `READ_AT_ONCE` synapses from `first` on, in the row of `sender` that lasts until `end`."""
        some = lax.dynamic_slice_in_dim(self.targets, first, READ_AT_ONCE, allow_negative_indices=False)
        targets = some.astype(jnp.int32)[None]
        # Beyond the row the weight is 0. Padding with another target would make each address wait for a test.
        weights = as_float(jnp.arange(READ_AT_ONCE)[None] < end - first)
        delays = wiring.delay(sender, targets)
        return Page(
            targets=targets, weights=weights, delays=delays, cursor=first, more=first + READ_AT_ONCE < end
        )


@struct
class DenseTable:
    """For few targets, whose whole row takes less time to add than its synapses do one by one.

    Attributes:
        marks: A row for each source. It has a 1 for each target, and one more at its end once it is drawn.
    """

    marks: jax.Array

    def row(self, wiring: RandomWiring, sender: jax.Array) -> tuple[Self, jax.Array]:
        """Return a table that holds the row of `sender`, and that row as booleans of shape (targets,)."""
        n = wiring.shape[1]
        start = sender * (n + 1)

        def mark(marks: jax.Array, target: jax.Array, exists: jax.Array) -> jax.Array:
            return with_entries(marks, start + jnp.where(exists, target, n), jnp.uint8(1))

        marks = _each_target(wiring, sender, entry(self.marks, start + n) == 0, mark, self.marks)
        marks = with_entries(marks, start + n, jnp.uint8(1))
        row = lax.dynamic_slice_in_dim(marks, start, n, allow_negative_indices=False)
        return type(self)(marks=marks), row != 0


def table_for(link: Projection, steps: int) -> SparseTable | DenseTable | None:
    """Make the empty table for a projection in a run of `steps` steps, or None if its wiring needs none."""
    if not isinstance(link.wiring, RandomWiring):
        return None
    sources, targets = shape = link.wiring.shape
    if _suits_dense(shape, steps) and not np.ndim(link.wiring.delays):
        return DenseTable(marks=jnp.zeros(sources * (targets + 1), jnp.uint8))
    room = _room(shape, steps)
    return SparseTable(
        targets=jnp.zeros(room + targets + READ_AT_ONCE, np.uint16 if targets <= 2**16 else np.int32),
        starts=jnp.full(sources, room, jnp.int32),
        ends=jnp.full(sources, room + 1, jnp.int32),
        used=jnp.int32(0),
        room=room,
    )


def table_bytes(shape: tuple[int, int], steps: int) -> int:
    """The most memory that `table_for` takes for a random wiring of `shape`."""
    dense = shape[0] * (shape[1] + 1) * _suits_dense(shape, steps)
    return max(dense, 4 * (_room(shape, steps) + shape[1] + READ_AT_ONCE) + 8 * shape[0])


def _worthwhile(shape: tuple[int, int], steps: int) -> int:
    """A table is wiped for each trial, so a short trial gets few entries."""
    return min(max(steps * max(shape) // _STEPS_PER_ENTRY, _ALWAYS // 4), _MOST)


def _suits_dense(shape: tuple[int, int], steps: int) -> bool:
    return shape[1] <= _FEW_TARGETS and math.prod(shape) <= 4 * _worthwhile(shape, steps)


def _room(shape: tuple[int, int], steps: int) -> int:
    return min(math.prod(shape), max(_MEAN_ROW * shape[0], _ALWAYS), _worthwhile(shape, steps))


def _each_target(wiring: RandomWiring, sender: jax.Array, wanted: jax.Array, visit: Visit[T], state: T) -> T:
    """If `wanted`, draw a row, and pass `state` through `visit(state, target, exists)` along it."""
    count, zero = wiring.candidates(sender), jnp.int32(0)

    def draw(carry: tuple[jax.Array, jax.Array, T]) -> tuple[jax.Array, jax.Array, T]:
        reached, drawn, state = carry
        gaps = wiring.gaps(sender, drawn + jnp.arange(_DRAWN_AT_ONCE, dtype=jnp.int32))

        def step(carry: tuple[jax.Array, jax.Array, T]) -> tuple[jax.Array, jax.Array, T]:
            reached = carry[0] + entry(gaps, carry[1])
            return reached, carry[1] + 1, visit(carry[2], *wiring.target(sender, reached))

        reached, _, state = lax.while_loop(
            lambda carry: (carry[0] < count) & (carry[1] < _DRAWN_AT_ONCE), step, (reached, zero, state)
        )
        return reached, drawn + _DRAWN_AT_ONCE, state

    # A loop that takes no turn costs less than a branch, around which XLA would copy the table.
    return lax.while_loop(lambda carry: wanted & (carry[0] < count), draw, (zero, zero, state))[-1]
