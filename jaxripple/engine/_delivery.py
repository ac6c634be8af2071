"""Event-driven delivery of the spikes of one window of steps.

No spike can arrive inside the window in which it was fired, so the cells run through it undisturbed.
The loops here then go on until every spike has passed every synapse: there is no capacity to exceed.
"""

import math
from collections.abc import Callable, Sequence
from typing import Self

import jax
import jax.numpy as jnp
from jax import lax

from jaxripple._pytree import Value, static, struct
from jaxripple._status import Status, flag, worst
from jaxripple.engine._network import Projection
from jaxripple.engine._poisson import Poisson, Volleys
from jaxripple.engine._solver import Solver

# Synapses served per turn of the loop: few on a CPU, where padding costs as much as a real one.
_SYNAPSES_PER_TURN = {"cpu": 256, "accelerator": 2**14}
_BLOCK = 64

Port = tuple[str, str]
"""A population and one of its inputs."""


@struct
class Inbox:
    """The per-cell counterpart of a `DelayLine`: a ring with a row of summed weights per coming step."""

    rows: jax.Array
    window: int = static()

    @classmethod
    def empty(cls, n: int, solver: Solver) -> Self:
        return cls(rows=jnp.zeros((cls.length(solver), n)), window=solver.window)

    @staticmethod
    def length(solver: Solver) -> int:
        return solver.window * (math.ceil((round(solver.max_delay / solver.dt) + 1) / solver.window) + 1)

    def read(self, step: jax.Array) -> jax.Array:
        return lax.dynamic_index_in_dim(
            self.rows, self._row(step), keepdims=False, allow_negative_indices=False
        )

    def cleared(self, first_step: jax.Array) -> Self:
        """Without the window that has been read."""
        blank = jnp.zeros((self.window, self.rows.shape[1]))
        rows = lax.dynamic_update_slice_in_dim(self.rows, blank, self._row(first_step), 0)
        return type(self)(rows=rows, window=self.window)

    def add(self, steps: jax.Array, cells: jax.Array, weights: Value) -> Self:
        rows = self.rows.at[self._row(steps), cells].add(weights, mode="drop", wrap_negative_indices=False)
        return type(self)(rows=rows, window=self.window)

    def _row(self, step: jax.Array) -> jax.Array:
        return lax.rem(step, jnp.int32(len(self.rows)))


@struct
class Route:
    """A projection, with the steps that its input adds to the delay."""

    link: Projection
    lag: int = static()

    def steps(self, extra: Value, dt: float) -> jax.Array:
        return jnp.round((self.link.delay + extra) / dt).astype(jnp.int32) + self.lag

    def status(self, solver: Solver, drawn_ahead: bool) -> jax.Array:
        steps = self.steps(self.link.wiring.delays, solver.dt)
        valid = self.link.wiring.valid() & (self.link.delay >= 0) & jnp.isfinite(self.link.weight)
        return worst(
            flag(~valid | (steps.min() < (0 if drawn_ahead else solver.window)), Status.INVALID_PARAMETER),
            flag(steps.max() > Inbox.length(solver) - solver.window, Status.OVERFLOW),
        )


Spikes = tuple[jax.Array, Callable[[jax.Array], tuple[jax.Array, jax.Array]]]
"""How many there are, and a function from their numbers to their senders and steps."""


def spikes_of_cells(fired: jax.Array, first_step: jax.Array, window: int) -> Spikes:
    """From an integer per cell whose bit `i` is set if the cell fired `i` steps into the window."""
    blocks = jnp.pad(fired, (0, -len(fired) % _BLOCK)).reshape(-1, _BLOCK)
    per_block = _ones(blocks).sum(1, dtype=jnp.int32)

    def find(numbers: jax.Array) -> tuple[jax.Array, jax.Array]:
        block, numbers = _locate(per_block[None], numbers)
        cell, numbers = _locate(_ones(blocks[block]), numbers)
        if window == 1:
            return block * _BLOCK + cell, jnp.broadcast_to(first_step, cell.shape)
        bits = (blocks[block, cell][:, None] >> jnp.arange(window, dtype=jnp.uint32)[None]) & 1
        return block * _BLOCK + cell, first_step + _locate(bits.astype(jnp.int32), numbers)[0]

    return per_block.sum(dtype=jnp.int32), find


def spikes_of_sources(sources: Poisson, volleys: Volleys, first_step: jax.Array, window: int) -> Spikes:
    counts = lax.dynamic_slice_in_dim(volleys.counts, first_step, window)

    def find(numbers: jax.Array) -> tuple[jax.Array, jax.Array]:
        offset, ordinal = _locate(counts[None], numbers)
        return sources.sender(volleys, first_step + offset, ordinal), first_step + offset

    return counts.sum(dtype=jnp.int32), find


def deliver(
    inboxes: dict[Port, Inbox], spikes: Spikes, routes: Sequence[Route], dt: float
) -> dict[Port, Inbox]:
    """Add the spikes of one population to the inboxes at the ends of its routes."""
    total, find = spikes
    synapses = _SYNAPSES_PER_TURN["cpu" if jax.default_backend() == "cpu" else "accelerator"]
    lanes = max(1, synapses // max(route.link.wiring.width for route in routes))

    def turn(state: tuple[jax.Array, dict[Port, Inbox]]) -> tuple[jax.Array, dict[Port, Inbox]]:
        done, reached = state[0], dict(state[1])
        numbers = done + jnp.arange(lanes, dtype=jnp.int32)
        senders, steps = find(numbers)
        for route in routes:
            port = route.link.target, route.link.onto
            reached[port] = _fan_out(reached[port], route, senders, steps, numbers < total, dt)
        return done + lanes, reached

    ends = {port: inboxes[port] for route in routes for port in [(route.link.target, route.link.onto)]}
    return (
        inboxes | lax.while_loop(lambda state: _any_member(state[0] < total), turn, (jnp.int32(0), ends))[1]
    )


def _fan_out(
    inbox: Inbox, route: Route, senders: jax.Array, steps: jax.Array, real: jax.Array, dt: float
) -> Inbox:
    link = route.link

    def turn_page(state: tuple[jax.Array, jax.Array, jax.Array, Inbox]) -> tuple:
        more, cursor, number, inbox = state
        page = link.wiring.page(senders, cursor, number)
        targets = jnp.where(more[:, None], page.targets, link.wiring.shape[1])
        arrival = jnp.broadcast_to(steps[:, None] + route.steps(page.delays, dt), targets.shape)
        return (
            more & page.more,
            page.cursor,
            number + 1,
            inbox.add(arrival, targets, link.weight * page.weights),
        )

    start = (real, jnp.zeros_like(senders), jnp.int32(0), inbox)
    return lax.while_loop(lambda state: _any_member(state[0].any()), turn_page, start)[-1]


def _locate(counts: jax.Array, numbers: jax.Array) -> tuple[jax.Array, jax.Array]:
    """Which bin of `counts` holds each numbered item, and the item's number within it."""
    passed = jnp.cumsum(counts, axis=1, dtype=jnp.int32) <= numbers[:, None]
    before = jnp.where(passed, counts, 0).sum(1, dtype=jnp.int32)
    return passed.sum(1, dtype=jnp.int32), numbers - before


def _ones(bits: jax.Array) -> jax.Array:
    return lax.population_count(bits).astype(jnp.int32)


@jax.custom_batching.custom_vmap
def _any_member(condition: jax.Array) -> jax.Array:
    """Under `vmap`, one condition for the batch. With one each, every turn would copy the inboxes."""
    return condition


@_any_member.def_vmap
def _any_in_batch(size: int, batched: Sequence[bool], condition: jax.Array) -> tuple[jax.Array, bool]:
    return _any_member(condition.any(0)), False
