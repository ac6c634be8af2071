"""Event-driven delivery: as a window of steps opens, the spikes that are due in it pass their synapses.

The loops go on until every spike has passed every synapse, so there is no capacity to exceed. They take
one synapse at a time, which suits a CPU; `_parallel` has the ways that suit an accelerator.
"""

import math
from typing import Any, Self

import jax
import jax.numpy as jnp
import numpy as np
from jax import lax

from jaxripple._pytree import Value, all_valid, static, struct
from jaxripple._status import Status, flag, worst
from jaxripple.engine.clock import in_steps
from jaxripple.engine.solver import Solver
from jaxripple.engine.wiring._links import Projection
from jaxripple.engine.wiring._plasticity import Terminals, release_each
from jaxripple.engine.wiring._spikes import Spikes

_FORWARD = {"allow_negative_indices": False}


@struct
class Inbox:
    """The summed weights that are due at each cell, with one row for each coming step.

    It holds one window of steps, or more if the synapses differ in their delay.
    """

    rows: jax.Array

    @classmethod
    def empty(cls, n: int, spread: bool, solver: Solver) -> Self:
        return cls(rows=jnp.zeros((cls.length(spread, solver), n)))

    @staticmethod
    def length(spread: bool, solver: Solver) -> int:
        return solver.window * (1 + spread * math.ceil((solver.delay_steps + 1) / solver.window))

    def opened(self, step: jax.Array, solver: Solver) -> Self:
        """Return the inbox with the rows of the last window wiped."""
        window = solver.window
        if solver.serial and window == len(self.rows):
            # No step is negative. This wipes in place; XLA would make one blank and copy it to each inbox.
            return type(self)(rows=jnp.where(step < 0, self.rows, 0.0))
        blank = jnp.zeros((window, self.rows.shape[1]))
        if window == len(self.rows):
            return type(self)(rows=blank)
        start = self._row(step + len(self.rows) - window)
        return type(self)(rows=lax.dynamic_update_slice_in_dim(self.rows, blank, start, 0, **_FORWARD))

    def coming(self, solver: Solver) -> jax.Array:
        """At the end of a run, return the rows of the steps after it."""
        return jnp.roll(self.rows, -solver.steps, 0)[: solver.delay_steps + 1]

    def holding(self, coming: jax.Array) -> Self:
        """Fill an empty inbox with `coming` as its first steps."""
        return type(self)(rows=self.rows.at[: len(coming)].set(coming))

    def read(self, step: jax.Array) -> jax.Array:
        return lax.dynamic_index_in_dim(self.rows, self._row(step), keepdims=False, **_FORWARD)

    def add(self, steps: jax.Array, cells: jax.Array, weights: Value) -> Self:
        """Add weights to the given cells at the given steps. An index beyond the last cell is padding."""
        if cells.size > 1:
            place = self.rows.at[self._row(steps), cells]
            return type(self)(rows=place.add(weights, mode="drop", wrap_negative_indices=False))
        # The same without a scatter, which cannot be part of a kernel.
        corner = self._row(steps)[0, 0], cells[0, 0]
        value = lax.dynamic_slice(self.rows, corner, (1, 1), **_FORWARD)
        value += jnp.where(cells < self.rows.shape[1], weights, 0.0)
        return type(self)(rows=lax.dynamic_update_slice(self.rows, value, corner, **_FORWARD))

    def add_window(self, step: jax.Array, weights: jax.Array) -> Self:
        """Add weights of shape (window, cells) to the window that opens at `step`."""
        if len(weights) == len(self.rows):
            return type(self)(rows=self.rows + weights)
        start = self._row(step)
        rows = lax.dynamic_slice_in_dim(self.rows, start, len(weights), **_FORWARD) + weights
        return type(self)(rows=lax.dynamic_update_slice_in_dim(self.rows, rows, start, 0, **_FORWARD))

    def _row(self, step: jax.Array) -> jax.Array:
        return lax.rem(step, jnp.int32(len(self.rows))) if len(self.rows) > 1 else jnp.zeros_like(step)


@struct
class Route:
    """A projection whose spikes are due `steps` after they were fired, plus any delays of its synapses."""

    link: Projection
    lag: int = static()
    steps: jax.Array

    @classmethod
    def of(cls, link: Projection, lag: int, solver: Solver, rounds_down: bool = False) -> Self:
        dt, delays = solver.dt, link.wiring.delays
        if rounds_down:
            return cls(link=link, lag=lag, steps=in_steps(link.delay + delays, dt)[0] + lag)
        if not spreads(link):
            return cls(link=link, lag=lag, steps=_rounded(link.delay + delays, dt) + lag)
        # A spike must wait for a window at its source. If need be, the synapses' delays make up that time.
        borrowed = jnp.minimum(_rounded(link.delay + jnp.min(delays), dt) + lag, solver.window)
        return cls(link=link, lag=lag, steps=jnp.maximum(in_steps(link.delay, dt)[0] + lag, borrowed))

    def further(self, delays: Value, dt: float) -> Any:
        return _rounded(self.link.delay + delays, dt) + self.lag - self.steps if spreads(self.link) else 0

    def status(self, solver: Solver, drawn_ahead: bool) -> jax.Array:
        link = self.link
        valid = (
            link.wiring.valid() & (link.delay >= 0) & jnp.isfinite(link.weight) & all_valid(link.plasticity)
        )
        longest = _rounded(link.delay + jnp.max(link.wiring.delays), solver.dt)
        return worst(
            flag(~valid | (self.steps < (0 if drawn_ahead else solver.window)), Status.INVALID_PARAMETER),
            flag(longest > solver.delay_steps, Status.OVERFLOW),
        )


def spreads(link: Projection) -> bool:
    """Tell whether the synapses of a projection differ in their delay."""
    return np.ndim(link.wiring.delays) > 0


def deliver(
    inbox: Inbox, terminals: Terminals | None, spikes: Spikes, route: Route, step: jax.Array, solver: Solver
) -> tuple[Inbox, Terminals | None]:
    """Add the spikes that are due in the window which opens at `step`. Plastic routes have `terminals`."""
    now, plasticity = solver.since_first(step), route.link.plasticity
    wiring = route.link.wiring
    width = lanes = 1
    zeros = jnp.zeros(lanes, jnp.int32)

    def next_spikes(state: tuple[Any, ...]) -> tuple[Any, ...]:
        done, mark, inbox, terminals = state
        numbers = done + jnp.arange(lanes, dtype=jnp.int32)
        senders, offsets, mark = spikes.find(numbers, mark)
        weight, real = route.link.weight, numbers < spikes.total
        if plasticity is not None:
            fired = step - route.steps + offsets
            terminals, efficacies = release_each(plasticity, terminals, senders, fired, real, solver.dt)
            weight = weight * efficacies[:, None]

        def next_page(state: tuple[jax.Array, jax.Array, jax.Array, Inbox]) -> tuple[Any, ...]:
            more, cursor, number, inbox = state
            page = wiring.page(senders, cursor, number, width)
            targets = jnp.where(more[:, None], page.targets, wiring.shape[1])
            due = jnp.broadcast_to(
                now + offsets[:, None] + route.further(page.delays, solver.dt), targets.shape
            )
            inbox = inbox.add(due, targets, weight * page.weights)
            return more & page.more, page.cursor, number + 1, inbox

        start = (real, zeros, jnp.int32(0), inbox)
        inbox = lax.while_loop(lambda state: state[0].any(), next_page, start)[-1]
        return done + lanes, mark, inbox, terminals

    start = (jnp.int32(0), (zeros, zeros), inbox, terminals)
    return lax.while_loop(lambda state: state[0] < spikes.total, next_spikes, start)[2:]


def _rounded(delay: Value, dt: float) -> jax.Array:
    return jnp.round(delay / dt).astype(jnp.int32)
