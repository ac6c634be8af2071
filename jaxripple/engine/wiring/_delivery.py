"""Event-driven delivery: as a window of steps opens, the spikes that are due in it pass their synapses.

The loops go on until every spike has passed every synapse, so there is no capacity to exceed. They take
one spike at a time, which suits a CPU; `_parallel` has the ways that suit an accelerator.
"""

import functools
import math
from collections.abc import Callable
from typing import Self

import jax
import jax.numpy as jnp
import numpy as np
from jax import lax

from jaxripple._pytree import Value, all_valid, static, struct
from jaxripple._status import Status, flag, worst
from jaxripple.engine.clock import in_steps
from jaxripple.engine.solver import Solver
from jaxripple.engine.wiring._links import Projection
from jaxripple.engine.wiring._plasticity import Terminals, release_one
from jaxripple.engine.wiring._spikes import Spikes, entry
from jaxripple.engine.wiring._table import READ_AT_ONCE, DenseTable, SparseTable
from jaxripple.engine.wiring._wiring import ListedWiring, Page, RandomWiring, Wiring

_FORWARD = {"allow_negative_indices": False}
_DENSE = 8  # a vector register adds this many weights in the time that one synapse takes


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
        place = self.rows.at[self._row(steps), cells]
        return type(self)(rows=place.add(weights, mode="drop", wrap_negative_indices=False))

    def add_one(self, step: jax.Array, cell: jax.Array, weight: Value) -> Self:
        """Add one weight, without a scatter, which cannot be part of a kernel."""
        corner = self._row(step), cell.astype(jnp.int32)
        value = lax.dynamic_slice(self.rows, corner, (1, 1), **_FORWARD) + weight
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

    def further(self, delays: Value, dt: float) -> jax.Array | int:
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


def suits_rows(link: Projection) -> bool:
    """Whether a CPU adds whole rows of the link's dense matrix faster than its synapses one by one."""
    wiring = link.wiring
    is_dense = type(wiring) is ListedWiring and _DENSE * len(wiring.targets) >= math.prod(wiring.shape)
    return is_dense and not spreads(link)


Receiving = tuple[Inbox, Terminals | None, SparseTable | DenseTable | None]
"""What a route's spikes change: the inbox, the terminals if it is plastic, and the table if it has one."""


def deliver(
    receiving: Receiving,
    spikes: Spikes,
    route: Route,
    matrix: jax.Array | None,
    step: jax.Array,
    solver: Solver,
) -> Receiving:
    """Add the spikes that are due in the window which opens at `step`, by the rows of `matrix` if given.

    Every way adds the same numbers to a cell in the same order, so all give the same spikes.
    """
    link = route.link

    def pass_on(receiving: Receiving, sender: jax.Array, offset: jax.Array) -> Receiving:
        (inbox, terminals, table), weight, due = receiving, link.weight, solver.since_first(step) + offset
        if link.plasticity is not None and terminals is not None:
            fired = step - route.steps + offset
            terminals, efficacy = release_one(link.plasticity, terminals, sender, fired, solver.dt)
            weight = weight * efficacy

        def add(inbox: Inbox, page: Page) -> Inbox:
            weights = weight * page.weights
            if table is None:
                # This also keeps XLA from fusing the product with the sum, which would round otherwise.
                weights = jnp.where(page.targets < link.wiring.shape[1], weights, 0.0)
            steps = jnp.broadcast_to(due + route.further(page.delays, solver.dt), page.targets.shape)[0]
            for synapse in zip(steps, page.targets[0], weights[0], strict=True):
                inbox = inbox.add_one(*synapse)
            return inbox

        if matrix is not None:
            row = entry(matrix, sender)[None]
            inbox = inbox.add_window(due, jnp.where(row != 0, weight * row, 0.0))
        elif table is None or not isinstance(link.wiring, RandomWiring):
            inbox = _add_pages(inbox, link.wiring, sender, add)
        elif isinstance(table, DenseTable):
            table, reached = table.row(link.wiring, sender)
            inbox = inbox.add_window(due, jnp.where(reached[None], weight, 0.0))
        else:
            table, start, end = table.row(link.wiring, sender)
            read = functools.partial(table.page, link.wiring, sender, end)
            inbox = lax.while_loop(
                lambda at: at[0] < end,
                lambda at: (at[0] + READ_AT_ONCE, add(at[1], read(at[0]))),
                (start, inbox),
            )[1]
        return inbox, terminals, table

    return spikes.each(pass_on, receiving)


def _add_pages(inbox: Inbox, wiring: Wiring, sender: jax.Array, add: Callable[[Inbox, Page], Inbox]) -> Inbox:
    """Pass `inbox` through `add` with each page of a sender's synapses."""
    width = min(wiring.width, READ_AT_ONCE) if isinstance(wiring, ListedWiring) else 1

    def next_page(
        state: tuple[jax.Array, jax.Array, jax.Array, Inbox],
    ) -> tuple[jax.Array, jax.Array, jax.Array, Inbox]:
        _, cursor, number, inbox = state
        page = wiring.page(sender[None], cursor, number, width)
        return page.more[0], page.cursor, number + 1, add(inbox, page)

    first = jnp.bool_(True), jnp.zeros(1, jnp.int32), jnp.int32(0), inbox
    return lax.while_loop(lambda state: state[0], next_page, first)[-1]


def _rounded(delay: Value, dt: float) -> jax.Array:
    return jnp.round(delay / dt).astype(jnp.int32)
