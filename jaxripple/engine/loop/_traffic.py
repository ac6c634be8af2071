"""The spikes that are on their way through wirings, between the windows of a run and between runs."""

import dataclasses
from typing import Any, Self

import jax

from jaxripple._pytree import static, struct
from jaxripple.engine.cells import Volleys
from jaxripple.engine.loop._network import Network
from jaxripple.engine.solver import Solver
from jaxripple.engine.wiring import History, Inbox, Port, Route, Terminals, deliver, drawn_spikes, spreads


@struct
class Epoch:
    """The routes and Poisson spikes of one run, for the spikes fired from step `first` to before `end`.

    A spike keeps the delay and the weight that it was fired with. Otherwise a change between two runs would
    deliver it twice or never, and a dendrite's count of coincident spikes would stay wrong for good.
    """

    routes: list[Route]
    volleys: dict[str, Volleys]
    first: int = static()
    end: int = static()

    def skipping(self, steps: jax.Array | None) -> Self:
        """For a loop whose step 0 is the trial's step `steps`."""
        if steps is None:
            return self
        return dataclasses.replace(
            self, volleys={name: drawn.skipping(steps) for name, drawn in self.volleys.items()}
        )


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

    The rings count steps from the start of the run.
    """

    inboxes: dict[Port, Inbox]
    histories: dict[str, History]
    terminals: list[Terminals | None]

    @classmethod
    def at_start(cls, network: Network, solver: Solver, earlier: InFlight | None) -> Self:
        links = network._wired
        spread = {link._port for link in links if spreads(link)}
        inboxes = {
            link._port: Inbox.empty(link.wiring.shape[1], link._port in spread, solver) for link in links
        }
        sources = sorted({link.source for link in links if link.source in network._stepped})
        histories = {name: History.silent(network.populations[name].n, solver) for name in sources}
        if earlier is None:
            terminals = [
                Terminals.rested(link.wiring.shape[0]) if link.plasticity else None for link in links
            ]
            return cls(inboxes=inboxes, histories=histories, terminals=terminals)
        return cls(
            inboxes=inboxes | {port: inboxes[port].holding(earlier.coming[port]) for port in spread},
            histories={name: history.holding(earlier.past[name]) for name, history in histories.items()},
            terminals=earlier.terminals,
        )

    def delivered(self, epochs: list[Epoch], step: jax.Array, solver: Solver) -> Self:
        """With all that is due in the window which opens at `step` added to the inboxes."""
        length, now = solver.window, solver.since_first(step)
        inboxes = {port: inbox.opened(now, length) for port, inbox in self.inboxes.items()}
        histories = {name: history.opened(now) for name, history in self.histories.items()}
        terminals = list(self.terminals)
        for index in range(len(terminals)):
            for epoch in epochs:
                route = epoch.routes[index]
                source, port, fired = route.link.source, route.link._port, step - route.steps
                if source in epoch.volleys:
                    spikes = drawn_spikes(epoch.volleys[source], fired, length, epoch is not epochs[-1])
                else:
                    span = (epoch.first - solver.first, epoch.end - solver.first) if len(epochs) > 1 else None
                    spikes = histories[source].spikes(solver.since_first(fired), length, span)
                inboxes[port], terminals[index] = deliver(
                    inboxes[port], terminals[index], spikes, route, step, solver
                )
        return type(self)(inboxes=inboxes, histories=histories, terminals=terminals)

    def after(self, spikes: dict[str, jax.Array]) -> Self:
        """With the spikes of the window that has just ended."""
        histories = {
            name: dataclasses.replace(old, latest=spikes[name]) for name, old in self.histories.items()
        }
        return dataclasses.replace(self, histories=histories)

    def in_flight(self, epochs: list[Epoch], solver: Solver) -> InFlight:
        """At the end of a run of whole windows."""
        reach = solver.delay_steps + 2

        def shortened(epoch: Epoch) -> Any:
            return dataclasses.replace(
                epoch, volleys={name: drawn.last(reach) for name, drawn in epoch.volleys.items()}
            )

        return InFlight(
            coming={
                port: box.coming(solver)
                for port, box in self.inboxes.items()
                if len(box.rows) > solver.window
            },
            past={name: history.past(solver) for name, history in self.histories.items()},
            terminals=self.terminals,
            epochs=[shortened(epoch) for epoch in epochs if epoch.end + reach > solver.end],
        )
