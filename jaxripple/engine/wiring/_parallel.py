"""Delivery on an accelerator, where the host must wait for the device at each loop of unknown length.

There are three ways for a route, and all add the same weights to the same places as the serial delivery.

- Spikes of cells pass a small wiring as a product with its dense matrix.
- With a fixed room, a window's spikes pass their synapses in a known number of pages. If there are more
  spikes than room, the delivery says so, and the caller runs the trial again without one.
- Otherwise each route gets one page, and one loop for all routes serves whatever did not fit.
"""

import dataclasses
import functools
import math
from collections.abc import Sequence

import jax
import jax.numpy as jnp
from jax import lax

from jaxripple.engine.solver import Solver
from jaxripple.engine.wiring._delivery import Inbox, Route, spreads
from jaxripple.engine.wiring._links import Port, Projection
from jaxripple.engine.wiring._plasticity import Terminals, release_all, release_each
from jaxripple.engine.wiring._spikes import Spikes
from jaxripple.engine.wiring._wiring import ListedWiring, RandomWiring, Wiring

SMALL_NETWORK = 2048
"""The number of cells up to which work in proportion to all their pairs is cheaper than a wait."""

_SYNAPSES_PER_PAGE, _SPIKES_PER_PAGE = 2**16, 2**10
_SYNAPSES_PER_FIXED_PAGE = 2**20


def suits_matrix(link: Projection) -> bool:
    """Whether its synapses share one delay, and have few enough pairs for a dense matrix."""
    is_small = math.prod(link.wiring.shape) <= SMALL_NETWORK**2
    return is_small and isinstance(link.wiring, RandomWiring | ListedWiring) and not spreads(link)


def _widest(wiring: Wiring) -> int:
    """A width of pages that holds all synapses of any source, in a random or a listed wiring."""
    return getattr(wiring, "out_degree", None) or wiring.shape[1]


def dense_matrix(link: Projection) -> jax.Array:
    """The weights of the link's wiring, shape (sources, targets)."""
    senders = jnp.arange(link.wiring.shape[0], dtype=jnp.int32)
    page = link.wiring.page(senders, jnp.zeros_like(senders), jnp.int32(0), _widest(link.wiring))
    return jnp.zeros(link.wiring.shape).at[senders[:, None], page.targets].add(page.weights, mode="drop")


def deliver_by_matrix(
    inbox: Inbox,
    terminals: Terminals | None,
    fired: jax.Array,
    matrix: jax.Array,
    route: Route,
    step: jax.Array,
    solver: Solver,
) -> tuple[Inbox, Terminals | None]:
    """Add the spikes that are due in the window which opens at `step`, `fired` by step and source."""
    sent, rule = fired.astype(matrix.dtype), route.link.plasticity
    if rule is not None and terminals is not None:
        steps = step - route.steps + jnp.arange(solver.window, dtype=jnp.int32)
        terminals, sent = lax.scan(
            lambda terminals, row: release_all(rule, terminals, *row, solver.dt), terminals, (fired, steps)
        )
    # By default a GPU would round the weights to three digits.
    arriving = route.link.weight * jnp.dot(sent, matrix, precision="highest")
    return inbox.add_window(solver.since_first(step), arriving), terminals


@dataclasses.dataclass(frozen=True)
class Queue:
    """The spikes of one route that are due in a window.

    Attributes:
        index: Of the route's projection among the wired ones.
        room: The number of spikes that are delivered at most, or None to deliver all.
    """

    index: int
    route: Route
    spikes: Spikes
    room: int | None

    @property
    def width(self) -> int:
        """Synapses per spike and page. Within a fixed room, one page holds all synapses of a spike."""
        return _widest(self.route.link.wiring) if self.room else self.route.link.wiring.width

    @property
    def lanes(self) -> int:
        """Spikes per page."""
        if self.room:
            return max(2, min(self.room, _SYNAPSES_PER_FIXED_PAGE // self.width))
        return min(_SYNAPSES_PER_PAGE // self.width, _SPIKES_PER_PAGE)


Place = tuple[jax.Array, jax.Array, jax.Array, jax.Array, jax.Array]
"""How far a queue is served: the spikes that are done and the number of the next page of synapses; and
for each lane its cursor, whether it has more synapses, and its spike's efficacy."""

Served = tuple[list[Place], dict[Port, Inbox], list[Terminals | None]]


def deliver_by_pages(
    inboxes: dict[Port, Inbox],
    terminals: list[Terminals | None],
    queues: Sequence[Queue],
    step: jax.Array,
    solver: Solver,
) -> tuple[dict[Port, Inbox], list[Terminals | None], jax.Array]:
    """Add the spikes of all queues, and say whether any of them had too little room."""

    def turn(queues: Sequence[Queue], state: Served) -> Served:
        places, inboxes, terminals = [], dict(state[1]), list(state[2])
        for queue, place in zip(queues, state[0], strict=True):
            port = queue.route.link._port
            place, inboxes[port], terminals[queue.index] = _next_page(
                queue, place, inboxes[port], terminals[queue.index], step, solver
            )
            places.append(place)
        return places, inboxes, terminals

    def fixed_turn(queue: Queue, state: Served, _: None) -> tuple[Served, None]:
        return turn([queue], state), None

    def waiting(queues: Sequence[Queue], state: Served) -> jax.Array:
        left = [place[0] < queue.spikes.total for queue, place in zip(queues, state[0], strict=True)]
        return _any_member(jnp.stack(left).any())

    # The queues of a plastic projection must pass its terminals one after another, the earliest run first.
    rounds: dict[int, list[Queue]] = {}
    full = jnp.bool_(False)
    for position, queue in enumerate(queues):
        if queue.room:
            pages = math.ceil(queue.room / queue.lanes)
            (place,), inboxes, terminals = lax.scan(
                functools.partial(fixed_turn, queue), ([_start(queue)], inboxes, terminals), length=pages
            )[0]
            full |= place[0] < queue.spikes.total
        else:
            earlier = sum(other.index == queue.index for other in queues[:position])
            rounds.setdefault(earlier if queue.route.link.plasticity else 0, []).append(queue)

    for served in rounds.values():
        # The first page needs no test, so a window that fits it makes the host wait only once.
        state = turn(served, (list(map(_start, served)), inboxes, terminals))
        _, inboxes, terminals = lax.while_loop(
            functools.partial(waiting, served), functools.partial(turn, served), state
        )
    return inboxes, terminals, full


def _start(queue: Queue) -> Place:
    zero, lanes = jnp.int32(0), queue.lanes
    return zero, zero, jnp.zeros(lanes, jnp.int32), jnp.zeros(lanes, bool), jnp.ones(lanes)


def _next_page(
    queue: Queue, place: Place, inbox: Inbox, terminals: Terminals | None, step: jax.Array, solver: Solver
) -> tuple[Place, Inbox, Terminals | None]:
    """Deliver a page of synapses for a page of spikes. A queue that is done delivers nothing."""
    (done, number, cursor, more, efficacies), route, link = place, queue.route, queue.route.link
    numbers = done + jnp.arange(queue.lanes, dtype=jnp.int32)
    senders, offsets = queue.spikes.find(numbers)
    is_first, real = number == 0, numbers < queue.spikes.total
    if link.plasticity is not None and terminals is not None:
        fired = step - route.steps + offsets
        terminals, fresh = release_each(
            link.plasticity, terminals, senders, fired, real & is_first, solver.dt
        )
        efficacies = jnp.where(is_first, fresh, efficacies)

    more = jnp.where(is_first, real, more)
    page = link.wiring.page(senders, jnp.where(is_first, 0, cursor), number, queue.width)
    targets = jnp.where(more[:, None], page.targets, link.wiring.shape[1])
    due = solver.since_first(step) + offsets[:, None] + route.further(page.delays, solver.dt)
    weight = link.weight if link.plasticity is None else link.weight * efficacies[:, None]
    inbox = inbox.add(jnp.broadcast_to(due, targets.shape), targets, weight * page.weights)

    more &= page.more
    goes_on = more.any()
    done, number = jnp.where(goes_on, done, done + queue.lanes), jnp.where(goes_on, number + 1, 0)
    return (done, number, page.cursor, more, efficacies), inbox, terminals


@jax.custom_batching.custom_vmap
def _any_member(condition: jax.Array) -> jax.Array:
    """Under `vmap`, return one condition for the batch. With one each, every turn would copy the inboxes."""
    return condition


@_any_member.def_vmap
def _any_in_batch(size: int, batched: Sequence[bool], condition: jax.Array) -> tuple[jax.Array, bool]:
    return _any_member(condition.any(0)), False
