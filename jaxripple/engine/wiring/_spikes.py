"""The recent spikes of a population, and finding them one by one."""

import dataclasses
import functools
import math
import operator
from collections.abc import Callable
from typing import NamedTuple, Self, TypeVar

import jax
import jax.numpy as jnp
from jax import lax

from jaxripple._numerics import PyTree
from jaxripple._pytree import static, struct
from jaxripple.engine.cells import Volleys
from jaxripple.engine.solver import Solver

T = TypeVar("T")
Visit = Callable[[T, jax.Array, jax.Array], T]


class Spikes(NamedTuple):
    """The spikes of a window, in the order of their steps.

    Attributes:
        total: Their number.
        find: For an accelerator. Given the numbers of some spikes, it gives their senders and their steps
            within the window.
        each: For a CPU. `each(visit, state)` passes a state through `visit(state, sender, step)` for each.
    """

    total: jax.Array
    find: Callable[[jax.Array], tuple[jax.Array, jax.Array]]
    each: Callable[[Visit, PyTree], PyTree]


def pack(spikes: jax.Array) -> jax.Array:
    """Pack booleans into words. Bit `b` of word `w` says whether cell `b * words + w` fired."""
    bits, words = _layout(len(spikes))
    # Written out, because XLA vectorises this and not the equal reduction.
    parts = [spikes[bit * words : (bit + 1) * words].astype(jnp.uint32) << bit for bit in range(bits)]
    return functools.reduce(operator.or_, (jnp.pad(part, (0, words - len(part))) for part in parts))


def each_packed(rows: jax.Array, visit: Visit[T], state: T) -> T:
    """Pass `state` through `visit(state, cell, row)` for each spike in some rows that `pack` made."""
    words, flat = rows.shape[1], rows.ravel()

    def next_spike(
        carry: tuple[jax.Array, jax.Array, jax.Array, T],
    ) -> tuple[jax.Array, jax.Array, jax.Array, T]:
        left, index, word, state = carry
        # A spike is left, so this search ends before the words do.
        index, word = lax.while_loop(
            lambda at: at[1] == 0, lambda at: (at[0] + 1, entry(flat, at[0] + 1)), (index, word)
        )
        rest = word & (word - 1)  # without its lowest bit
        bit = 31 - lax.clz(word ^ rest).astype(jnp.int32)
        row = lax.div(index, jnp.int32(words)) if len(rows) > 1 else jnp.int32(0)
        return left - 1, index, rest, visit(state, (bit - row) * words + index, row)

    start = count(flat), jnp.int32(-1), jnp.uint32(0), state
    return lax.while_loop(lambda carry: carry[0] > 0, next_spike, start)[-1]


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

        def find(numbers: jax.Array) -> tuple[jax.Array, jax.Array]:
            index, before = _locate(counts, numbers)
            up_to = (2 << jnp.arange(self.bits, dtype=jnp.uint32)[None]) - 1
            passed = _ones(flat[index][:, None] & up_to) <= (numbers - before)[:, None]
            return passed.sum(1, dtype=jnp.int32) * words + index % words, index // words

        return Spikes(counts.sum(dtype=jnp.int32), find, functools.partial(each_packed, jnp.stack(rows)))


def drawn_spikes(volleys: Volleys, first: jax.Array, window: int, ended: bool) -> Spikes:
    """Return the sources' spikes of `window` steps from `first` on, which may outlast a run that `ended`."""
    rows = first - volleys.first + jnp.arange(window, dtype=jnp.int32)
    inside = (rows >= 0) & (rows < len(volleys.counts)) if ended else rows >= 0
    counts = jnp.where(inside, volleys.counts.at[rows].get(mode="clip"), 0)

    def find(numbers: jax.Array) -> tuple[jax.Array, jax.Array]:
        index, before = _locate(counts, numbers)
        return volleys.sender(first + index, numbers - before), index

    def each(visit: Visit[T], state: T) -> T:
        for row in map(jnp.int32, range(window)):

            def next_spike(ordinal: jax.Array, state: T, row: jax.Array = row) -> T:
                return visit(state, volleys.sender(first + row, ordinal), row)

            state = lax.fori_loop(jnp.int32(0), entry(counts, row), next_spike, state)
        return state

    return Spikes(counts.sum(dtype=jnp.int32), find, each)


def _locate(counts: jax.Array, numbers: jax.Array) -> tuple[jax.Array, jax.Array]:
    """Find the bin of `counts` that holds each numbered spike, and the number of spikes before that bin."""
    ends = jnp.cumsum(counts, dtype=jnp.int32)
    index = jnp.searchsorted(ends, numbers, side="right", method="scan_unrolled").astype(jnp.int32)
    return index, (ends - counts)[index]


def _layout(n: int) -> tuple[int, int]:
    """Return the bits used of each word, and the number of words, which should fill a vector register."""
    bits = min(max(n // 32, 1), 32)
    return bits, math.ceil(n / bits)


def _row(rows: jax.Array, step: jax.Array) -> jax.Array:
    return lax.dynamic_index_in_dim(rows, step % len(rows), keepdims=False, allow_negative_indices=False)


def _ones(words: jax.Array) -> jax.Array:
    return lax.population_count(words).astype(jnp.int32)


def entry(values: jax.Array, index: jax.Array) -> jax.Array:
    """Return `values[index]` for one index that is not negative, without the cost of testing that."""
    return lax.dynamic_index_in_dim(values, index, keepdims=False, allow_negative_indices=False)


def with_entries(values: jax.Array, index: jax.Array, new: jax.Array) -> jax.Array:
    """Write one number or a few from `index` on, without a scatter, which cannot be part of a kernel."""
    new = jnp.atleast_1d(new).astype(values.dtype)
    return lax.dynamic_update_slice_in_dim(values, new, index, 0, allow_negative_indices=False)
