"""The recent spikes of a population, and finding them one by one."""

import dataclasses
import functools
import math
import operator
from collections.abc import Callable
from typing import NamedTuple, Self

import jax
import jax.numpy as jnp
from jax import lax

from jaxripple._pytree import static, struct
from jaxripple.engine.cells import Volleys
from jaxripple.engine.solver import Solver

Mark = tuple[jax.Array, jax.Array]
"""A bin, and the number of spikes in the bins before it. A search for a later spike can start there."""


class Spikes(NamedTuple):
    """`find(numbers, mark)` gives those spikes' senders, their steps within the window, and a new mark."""

    total: jax.Array
    find: Callable[[jax.Array, Mark], tuple[jax.Array, jax.Array, Mark]]


def pack(spikes: jax.Array) -> jax.Array:
    """Pack booleans into words. Bit `b` of word `w` says whether cell `b * words + w` fired."""
    bits, words = _layout(len(spikes))
    # Written out, because XLA vectorises this and not the equal reduction.
    parts = [spikes[bit * words : (bit + 1) * words].astype(jnp.uint32) << bit for bit in range(bits)]
    return functools.reduce(operator.or_, (jnp.pad(part, (0, words - len(part))) for part in parts))


def count(packed: jax.Array) -> jax.Array:
    return _ones(packed).sum(dtype=jnp.int32)


@struct
class History:
    """A ring of packed spikes with a row per step, and the rows of the window that has just ended.

    Those enter the ring only as the next window opens: a write after the reads would make XLA copy it.
    """

    rows: jax.Array
    latest: jax.Array
    bits: int = static()

    @classmethod
    def silent(cls, n: int, solver: Solver) -> Self:
        (bits, words), window = _layout(n), solver.window
        rows = jnp.zeros((window * math.ceil((solver.delay_steps + 2) / window), words), jnp.uint32)
        return cls(rows=rows, latest=rows[:window], bits=bits)

    def opened(self, step: jax.Array) -> Self:
        rows = lax.dynamic_update_slice_in_dim(
            self.rows, self.latest, (step - len(self.latest)) % len(self.rows), 0
        )
        return dataclasses.replace(self, rows=rows)

    def past(self, solver: Solver) -> jax.Array:
        """At the end of a run, return the rows that can still be due, with the oldest first."""
        rows = self.opened(jnp.int32(solver.steps)).rows
        return jnp.roll(rows, -solver.steps, 0)[-(solver.delay_steps + 2) :]

    def holding(self, past: jax.Array) -> Self:
        """Fill a silent history with `past` as the steps before its step 0."""
        rows = self.rows.at[-len(past) :].set(past)
        return dataclasses.replace(self, rows=rows, latest=rows[-len(self.latest) :])

    def fired(self, first: jax.Array, window: int, n: int, span: tuple[int, int] | None = None) -> jax.Array:
        """Return the same spikes as `spikes` finds, as booleans of shape (window, n)."""
        steps = first + jnp.arange(window, dtype=jnp.int32)
        rows = self.rows[steps % len(self.rows)]
        if span is not None:
            rows = jnp.where(((steps >= span[0]) & (steps < span[1]))[:, None], rows, jnp.uint32(0))
        bits = rows[:, None] >> jnp.arange(self.bits, dtype=jnp.uint32)[None, :, None]
        return (bits & 1 == 1).reshape(window, -1)[:, :n]

    def spikes(self, first: jax.Array, window: int, span: tuple[int, int] | None = None) -> Spikes:
        """Return the spikes of `window` steps from `first` on, as far as those steps lie in `span`."""
        words, rows = self.rows.shape[1], [_row(self.rows, first + i) for i in range(window)]
        if span is not None:
            inside = [(first + i >= span[0]) & (first + i < span[1]) for i in range(window)]
            rows = [jnp.where(keep, row, jnp.uint32(0)) for keep, row in zip(inside, rows, strict=True)]
        flat = jnp.concatenate(rows)
        counts = _ones(flat)

        def find(numbers: jax.Array, mark: Mark) -> tuple[jax.Array, jax.Array, Mark]:
            index, before = _locate(counts, numbers, mark)
            up_to = (2 << jnp.arange(self.bits, dtype=jnp.uint32)[None]) - 1
            passed = _ones(flat[index][:, None] & up_to) <= (numbers - before)[:, None]
            return passed.sum(1, dtype=jnp.int32) * words + index % words, index // words, (index, before)

        return Spikes(counts.sum(dtype=jnp.int32), find)


def drawn_spikes(volleys: Volleys, first: jax.Array, window: int, ended: bool) -> Spikes:
    """Return the Poisson spikes of `window` steps from `first` on, which may outlast a run that `ended`."""
    rows = first + jnp.arange(-volleys.first, window - volleys.first, dtype=jnp.int32)
    inside = (rows >= 0) & (rows < len(volleys.counts)) if ended else rows >= 0
    counts = jnp.where(inside, volleys.counts.at[rows].get(mode="clip"), 0)

    def find(numbers: jax.Array, mark: Mark) -> tuple[jax.Array, jax.Array, Mark]:
        index, before = _locate(counts, numbers, mark)
        return volleys.sender(first + index, numbers - before), index, (index, before)

    return Spikes(counts.sum(dtype=jnp.int32), find)


def _locate(counts: jax.Array, numbers: jax.Array, mark: Mark) -> Mark:
    """Find the bin of `counts` that holds each numbered spike, by walking for one and bisection for many."""
    if len(numbers) > 1:
        ends = jnp.cumsum(counts, dtype=jnp.int32)
        index = jnp.searchsorted(ends, numbers, side="right", method="scan_unrolled").astype(jnp.int32)
        return index, (ends - counts)[index]
    if len(counts) == 1:
        return mark

    def through(mark: Mark) -> jax.Array:
        return mark[1] + lax.dynamic_slice_in_dim(counts, mark[0][0], 1, allow_negative_indices=False)

    return lax.while_loop(lambda at: (through(at) <= numbers)[0], lambda at: (at[0] + 1, through(at)), mark)


def _layout(n: int) -> tuple[int, int]:
    """Return the bits used of each word, and the number of words, which should fill a vector register."""
    bits = min(max(n // 32, 1), 32)
    return bits, math.ceil(n / bits)


def _row(rows: jax.Array, step: jax.Array) -> jax.Array:
    return lax.dynamic_index_in_dim(rows, step % len(rows), keepdims=False, allow_negative_indices=False)


def _ones(words: jax.Array) -> jax.Array:
    return lax.population_count(words).astype(jnp.int32)
