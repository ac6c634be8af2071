"""How many spikes per window the projections of a small network get room for on an accelerator."""

import dataclasses
import functools
import math

import jax
import numpy as np

from jaxripple._pytree import batch_shape
from jaxripple.engine import Network, Poisson, Solver
from jaxripple.engine.batch import interruptibly
from jaxripple.engine.loop import with_exact_delays
from jaxripple.engine.programs import compiling
from jaxripple.engine.wiring import SMALL_NETWORK, suits_matrix
from jaxripple.protocols.experiment import Experiment
from jaxripple.simulation._settings import Outline

# A Poisson count of any mean exceeds mean + 7 sqrt(mean) + 12 less than once in 10^11 windows.
_SPARE_SDS, _SPARE_SPIKES = 7, 12
_POINTS_AT_ONCE = 16


def with_rooms(solver: Solver, experiment: Experiment, outline: Outline, edition: str = "") -> Solver:
    """Give an accelerator's solver fixed rooms for the busiest point, if the network is small.

    The time loop then never waits for the host. A trial that overflows a room must be run again without.

    Args:
        solver: From `suited`.
        experiment: One point or a batch of them.
        outline: Of its network.
        edition: As in `TrialProgram`.
    """
    if not solver.accelerated:
        return solver
    if not outline.inboxes or sum(outline.cells.values()) > SMALL_NETWORK:
        return solver
    shape = batch_shape(experiment)
    points = jax.tree.map(lambda leaf: np.broadcast_to(leaf, shape).ravel(), experiment)
    with compiling(with_rooms):
        spikes = interruptibly(lambda: jax.device_get(_spikes_to_expect(points, solver, edition)))
    # Powers of two let nearby rates share a compilation. A rate that is not finite gets its own status.
    largest = [None if each is None else np.max(each, initial=2, where=each < 2**24) for each in spikes]
    rooms = tuple(None if each is None else 2 ** math.ceil(math.log2(each)) for each in largest)
    return dataclasses.replace(solver, rooms=rooms if any(rooms) else ())


@functools.partial(jax.jit, static_argnames=("solver", "edition"))
def _spikes_to_expect(points: Experiment, solver: Solver, edition: str) -> list[jax.Array | None]:
    """Count a window's spikes generously for each wired projection and point. None asks for no room."""

    def at(point: Experiment) -> list[jax.Array | float | None]:
        network: Network = point.network(jax.random.key(0))._laid_out(solver.end)
        counts: list[jax.Array | float | None] = []
        for link in with_exact_delays(network, solver)._wired:
            source = network.populations[link.source]
            if isinstance(source, Poisson):
                mean = source._expected(solver.steps, solver)[0].max() * solver.window
                counts.append(mean + _SPARE_SDS * mean**0.5 + _SPARE_SPIKES)
            else:  # room for a volley of all cells, unless a dense matrix serves
                counts.append(None if suits_matrix(link) else float(source.n))
        return counts

    return jax.lax.map(at, points, batch_size=_POINTS_AT_ONCE)
