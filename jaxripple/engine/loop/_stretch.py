"""Simulating only a stretch of a trial. Its ends are traced, so each member of a batch has its own."""

from collections.abc import Callable, Sequence

import jax
import jax.numpy as jnp
from jax import lax

from jaxripple._numerics import PyTree
from jaxripple._pytree import static, struct


@struct
class StepRange:
    """The network starts at step `first`, and takes `steps` steps. Drives and noise keep the trial's clock.

    Attributes:
        first: The number of steps that are skipped.
        steps: The number of steps that are needed after those.
        most: The number for which the program has room.
    """

    first: jax.Array
    steps: jax.Array
    most: int = static()

    def placed(self, values: jax.Array, length: int) -> jax.Array:
        """The values of its steps within a trial of `length` steps, which is NaN elsewhere."""
        since = jnp.arange(length, dtype=jnp.int32) - self.first
        return jnp.where((since >= 0) & (since < self.steps), values.at[since].get(mode="clip"), jnp.nan)


def scan_needed(
    body: Callable[[PyTree, None], tuple[PyTree, PyTree]],
    start: PyTree,
    length: int,
    needed: jax.Array | None,
) -> tuple[PyTree, PyTree]:
    """Run `lax.scan`, which a CPU leaves after `needed` turns. What it would have emitted later is zero.

    An accelerator takes all turns, since its host would have to wait for the device after each to know.
    """
    if needed is None:
        return lax.scan(body, start, length=length)
    turns = lax.platform_dependent(
        _largest(needed), cpu=lambda most: jnp.minimum(most, length), default=lambda _: jnp.int32(length)
    )
    body = jax.jit(body)  # it is traced once for its shapes, and not again for the loop

    def turn(index: jax.Array, carry: tuple[PyTree, PyTree]) -> tuple[PyTree, PyTree]:
        state, emitted = body(carry[0], None)
        return state, jax.tree.map(
            lambda rows, row: lax.dynamic_update_index_in_dim(
                rows, row, index, 0, allow_negative_indices=False
            ),
            carry[1],
            emitted,
        )

    row = jax.eval_shape(body, start, None)[1]
    blank = jax.tree.map(lambda leaf: jnp.zeros((length, *leaf.shape), leaf.dtype), row)
    return lax.fori_loop(jnp.int32(0), turns, turn, (start, blank))


@jax.custom_batching.custom_vmap
def _largest(count: jax.Array) -> jax.Array:
    """Under `vmap`, return one count for the batch. With one each, every turn would copy the state."""
    return count


@_largest.def_vmap
def _largest_in_batch(size: int, batched: Sequence[bool], count: jax.Array) -> tuple[jax.Array, bool]:
    return _largest(count.max(0)), False
