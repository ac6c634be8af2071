"""The spikes that are on their way through wirings, between the windows of a run and between runs."""

import dataclasses
from typing import Self

import jax
import jax.numpy as jnp

from jaxripple._pytree import static, struct
from jaxripple.engine.cells import Volleys
from jaxripple.engine.loop._network import Network
from jaxripple.engine.solver import Solver
from jaxripple.engine.wiring import (
    DenseTable,
    History,
    Inbox,
    Port,
    Projection,
    Queue,
    Route,
    SparseTable,
    Terminals,
    deliver,
    deliver_by_matrix,
    deliver_by_pages,
    dense_matrix,
    drawn_spikes,
    spreads,
    suits_matrix,
    suits_rows,
    table_for,
)


@struct
class Epoch:
    """The routes and sources' spikes of one run, for the spikes fired from step `first` to before `end`.

    Those two count from the start of the present run, so that they are alike in all pieces of a trial.

    A spike keeps the delay and the weight that it was fired with. Otherwise a change between two runs would
    deliver it twice or never, and a dendrite's count of coincident spikes would stay wrong for good.
    """

    routes: list[Route]
    volleys: dict[str, Volleys]
    first: int = static()
    end: int = static()

    def skipping(self, steps: jax.Array | None) -> Self:
        """Adapt the epoch to a loop whose step 0 is the trial's step `steps`."""
        if steps is None:
            return self
        return dataclasses.replace(
            self, volleys={name: drawn.skipping(steps) for name, drawn in self.volleys.items()}
        )

    def matrices(self, solver: Solver) -> list[jax.Array | None]:
        """Return each route's dense matrix, or None if its spikes are delivered one by one or in pages."""

        def suits(link: Projection) -> bool:
            return (
                suits_rows(link) if solver.serial else link.source not in self.volleys and suits_matrix(link)
            )

        return [dense_matrix(route.link) if suits(route.link) else None for route in self.routes]


@struct
class InFlight:
    """`Traffic` at the end of a run, with rows in the order of time so that any window can take them up."""

    coming: dict[Port, jax.Array]
    past: dict[str, jax.Array]
    terminals: list[Terminals | None]
    epochs: list[Epoch]


@struct
class Traffic:
    """Weights that wait at their targets, spikes that wait at their sources, and each route's plasticity.

    The rings count steps from the start of the run. `overflowed` says whether a window had more spikes than
    `solver.rooms` allows, and is None if that sets no limit. On a CPU, each random wiring has one of the
    `tables`, and `table_of` gives its number for each route.
    """

    inboxes: dict[Port, Inbox]
    histories: dict[str, History]
    terminals: list[Terminals | None]
    overflowed: jax.Array | None
    tables: dict[int, SparseTable | DenseTable | None]
    table_of: tuple[int, ...] = static()

    @classmethod
    def at_start(cls, network: Network, solver: Solver, earlier: InFlight | None) -> Self:
        links = network._wired
        spread = {link._port for link in links if spreads(link)}
        inboxes = {
            link._port: Inbox.empty(link.wiring.shape[1], link._port in spread, solver) for link in links
        }
        sources = sorted({link.source for link in links if link.source in network._stepped})
        histories = {name: History.silent(network.populations[name].n, solver) for name in sources}
        terminals = [Terminals.rested(link.wiring.shape[0]) if link.plasticity else None for link in links]
        if earlier is not None:
            inboxes |= {port: inboxes[port].holding(earlier.coming[port]) for port in spread}
            histories = {name: history.holding(earlier.past[name]) for name, history in histories.items()}
        return cls(
            inboxes=inboxes,
            histories=histories,
            terminals=terminals if earlier is None else earlier.terminals,
            overflowed=jnp.bool_(False) if solver.rooms else None,
            tables={
                number: table_for(links[number], solver.steps)
                for number in set(network._first_users)
                if solver.serial
            },
            table_of=network._first_users,
        )

    def delivered(
        self, epochs: list[Epoch], matrices: list[list[jax.Array | None]], step: jax.Array, solver: Solver
    ) -> Self:
        """Deliver all that is due in the window which opens at `step`. `matrices` are the epochs' own."""
        length, now = solver.window, solver.since_first(step)
        inboxes = {port: inbox.opened(now, solver) for port, inbox in self.inboxes.items()}
        histories = {name: history.opened(now) for name, history in self.histories.items()}
        terminals, tables, queues = list(self.terminals), dict(self.tables), []
        for index in range(len(terminals)):
            for epoch, dense in zip(epochs, matrices, strict=True):
                route = epoch.routes[index]
                source, port, fired = route.link.source, route.link._port, step - route.steps
                span = (epoch.first, epoch.end) if len(epochs) > 1 else None
                if (matrix := dense[index]) is not None and not solver.serial:
                    table = histories[source].fired(solver.since_first(fired), length, len(matrix), span)
                    inboxes[port], terminals[index] = deliver_by_matrix(
                        inboxes[port], terminals[index], table, matrix, route, step, solver
                    )
                    continue
                if source in epoch.volleys:
                    spikes = drawn_spikes(epoch.volleys[source], fired, length, epoch is not epochs[-1])
                else:
                    spikes = histories[source].spikes(solver.since_first(fired), length, span)
                if solver.serial:
                    # The wiring of an earlier run may have had another probability.
                    number = self.table_of[index]
                    receiving = (
                        inboxes[port],
                        terminals[index],
                        tables.get(number) if epoch is epochs[-1] else None,
                    )
                    inboxes[port], terminals[index], filled = deliver(
                        receiving, spikes, route, matrix, step, solver
                    )
                    tables |= {} if filled is None else {number: filled}
                else:
                    queues.append(Queue(index, route, spikes, solver.rooms[index] if solver.rooms else None))
        overflowed = self.overflowed
        if queues:
            inboxes, terminals, full = deliver_by_pages(inboxes, terminals, queues, step, solver)
            overflowed = None if overflowed is None else overflowed | full
        return dataclasses.replace(
            self,
            inboxes=inboxes,
            histories=histories,
            terminals=terminals,
            overflowed=overflowed,
            tables=tables,
        )

    def after(self, spikes: dict[str, jax.Array]) -> Self:
        """Add the spikes of the window that has just ended."""
        histories = {
            name: dataclasses.replace(old, latest=spikes[name]) for name, old in self.histories.items()
        }
        return dataclasses.replace(self, histories=histories)

    def in_flight(self, epochs: list[Epoch], solver: Solver) -> InFlight:
        """At the end of a run of whole windows, collect what is still on its way."""
        reach = solver.delay_steps + 2

        def for_next_run(epoch: Epoch) -> Epoch:
            volleys = {name: drawn.last(reach) for name, drawn in epoch.volleys.items()}
            first, end = max(epoch.first - solver.steps, -reach), epoch.end - solver.steps
            return Epoch(routes=epoch.routes, volleys=volleys, first=first, end=end)

        return InFlight(
            coming={
                port: box.coming(solver)
                for port, box in self.inboxes.items()
                if len(box.rows) > solver.window
            },
            past={name: history.past(solver) for name, history in self.histories.items()},
            terminals=self.terminals,
            epochs=[for_next_run(epoch) for epoch in epochs if epoch.end + reach > solver.steps],
        )
