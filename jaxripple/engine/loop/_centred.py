"""Delays under the scheme "centred", whose steps are too long for a delay to be rounded to them."""

import collections
import dataclasses
from typing import ClassVar

import jax
import jax.numpy as jnp

from jaxripple._numerics import PyTree, as_float
from jaxripple._pytree import Value, struct
from jaxripple.engine.clock import in_steps
from jaxripple.engine.fields import replaced
from jaxripple.engine.inputs import ConductanceSynapse, CurrentSynapse, Dendrite, Withdrawal
from jaxripple.engine.loop._network import Network
from jaxripple.engine.parts import Part, Received
from jaxripple.engine.solver import Solver
from jaxripple.engine.wiring import Projection, RandomWiring, spreads

# Shares of a spike that are multiples of 1 / 256 add up without rounding. The stride visits each of them.
_SHARES, _STRIDE = 256, 157


@struct
class BetweenSteps:
    """A synapse that takes the share `late` of each spike one step after the rest."""

    lag: ClassVar[int] = 1
    synapse: Part
    late: jax.Array

    def init(self, key: jax.Array, shape: tuple[int, ...], solver: Solver) -> PyTree:
        return dataclasses.replace(self.synapse.init(key, shape, solver), late=self.late)

    def advance(
        self, state: PyTree, arrived: Value, voltage: Value, step: jax.Array, solver: Solver
    ) -> tuple[PyTree, Received]:
        return self.synapse.advance(state, arrived, voltage, step, solver)


def with_exact_delays(network: Network, solver: Solver) -> Network:
    """Under the centred scheme, return the network with its delays split over the two nearest steps.

    That is done for each projection that has one delay and a synapse to itself, and for the window of a
    randomly wired `Dendrite`. The other projections keep their rounded delays.
    """
    if not solver.centred:
        return network
    ends = collections.Counter(link._port for link in network.projections)
    inputs, links = {name: dict(parts) for name, parts in network.inputs.items()}, []
    for link in network.projections:
        part = inputs.get(link.target, {}).get(link.onto)
        kind = type(getattr(part, "_weighted", part))  # a spread of the drive wraps a synapse
        if not isinstance(link, Projection) or spreads(link):
            links.append(link)
        elif kind in (CurrentSynapse, ConductanceSynapse) and ends[link._port] == 1:
            _, late = in_steps(link.delay + link.wiring.delays, solver.dt)
            inputs[link.target][link.onto] = BetweenSteps(synapse=part, late=late)
            links.append(link)
        elif type(part) is Dendrite and isinstance(link, Withdrawal) and type(link.wiring) is RandomWiring:
            inputs[link.target][link.onto] = _with_scattered_thresholds(part, link.wiring.shape[1])
            links.extend(_in_two_steps(link, solver.dt))
        else:
            links.append(link)
    return replaced(network, inputs=inputs, projections=tuple(links))


def rounds_down(network: Network, link: Projection) -> bool:
    """Tell whether the link's synapse makes up for the part of a step by which its spikes come early."""
    return isinstance(network._inputs_of(link.target)[link.onto], BetweenSteps)


def _in_two_steps(link: Withdrawal, dt: float) -> tuple[Withdrawal, Withdrawal]:
    """Take each spike back in two parts, so that it counts for the exact window on average.

    Spikes that lie a whole window of steps apart never count together. A window that is watched once a step
    thus acts half a step shorter than it is, which is made up for here.
    """
    whole, late = in_steps(link.window + dt / 2, dt)
    late = jnp.round(late * _SHARES) / _SHARES
    delay = link.delay - link.window + as_float(whole) * dt
    return (
        replaced(link, delay=delay, weight=link.weight * (1 - late)),
        replaced(link, delay=delay + dt, weight=link.weight * late),
    )


def _with_scattered_thresholds(dendrite: Dendrite, n: int) -> Dendrite:
    """Let a share of a spike complete the count in the same share of the cells."""
    allowance = (as_float(jnp.arange(n, dtype=jnp.int32) * _STRIDE % _SHARES) + 0.5) / _SHARES
    return replaced(dendrite, inputs=jnp.ceil(dendrite.inputs) - allowance)
