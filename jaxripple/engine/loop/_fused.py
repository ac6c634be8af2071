"""A window of steps of an all-to-all network in one kernel, for accelerators.

No delay is shorter than the window, so all feedback is known when it opens, and each cell can take its steps
without regard to the others. The steps are written out one after another. Each cell notes its spikes as the
bits of one number, and they are counted and recorded after the last step.
"""

import dataclasses
import functools

import jax
import jax.numpy as jnp
from jax import lax

from jaxripple._numerics import PyTree, as_float
from jaxripple.engine.loop import _step
from jaxripple.engine.loop._network import Network
from jaxripple.engine.loop._step import Emitted, Recorder, State
from jaxripple.engine.noise import prepared_for, without_preparation
from jaxripple.engine.parts import Cells
from jaxripple.engine.solver import Solver

LONGEST_FUSED_WINDOW = 24
"""In steps. A float32 holds whole numbers of 24 bits."""


class _SpikesOnly:
    """Stands in for a population whose state is nothing but its spikes, so that a recorder can read them."""

    @staticmethod
    def spikes(state: jax.Array) -> jax.Array:
        return state


def can_fuse(network: Network, recorders: dict[str, Recorder], currents: bool) -> bool:
    """Whether the cells' spikes are all that the network and its recorders need to know of a step."""
    return (
        all(getattr(type(part), "fired", None) is Cells.fired for part in network._stepped.values())
        and all(link.plasticity is None for link in network._pooled)
        and all(getattr(recorder, "needs_spikes_only", False) for recorder in recorders.values())
        and not currents
    )


def advance_window(
    network: Network, solver: Solver, recorders: dict[str, Recorder], state: State, skipped: jax.Array | None
) -> tuple[State, Emitted]:
    """Take `solver.window` steps as `_step.advance` does. What they emit has a first axis of steps."""
    offsets = jnp.arange(solver.window, dtype=jnp.int32)
    clock = state.step if skipped is None else state.step + skipped
    steps, clocks = state.step + offsets, clock + offsets
    parts = state.populations, state.inputs

    # What all cells share is worked out for the whole window at once. Step by step, each such number
    # would cost a kernel of its own, or be worked out again by every cell.
    known = jax.vmap(functools.partial(_step.known_input, network, solver, state.lines))(steps, clocks)
    noise_at = prepared_for(parts, clocks)
    known = lax.optimization_barrier(known)

    spike_bits = {name: jnp.zeros(population.n) for name, population in network._stepped.items()}
    for offset in range(solver.window):
        step = clock + offset
        now = jax.tree.map(lambda leaf, offset=offset: leaf[offset], known)
        moved = _step.move(network, solver, {}, noise_at(parts, offset, step), now, {}, step)
        parts = without_preparation((moved.populations, moved.inputs))
        for name, population in network._stepped.items():
            spike_bits[name] += jnp.where(population.spikes(parts[0][name]), 2.0**offset, 0.0)

    populations, inputs = dict(parts[0]), dict(parts[1])
    fired, samples, summaries = {}, {}, {}
    for name, population in network._stepped.items():
        own = {port: part for port, part in inputs.items() if port[0] == name}
        results = populations[name], spike_bits[name], own
        populations[name], bits, own = _from_one_kernel(results, population.n, state)
        inputs |= own
        spikes = (bits.astype(jnp.int32)[None] >> offsets[:, None]) & 1
        fraction = as_float(spikes.sum(1, dtype=jnp.int32)) / population.n
        fired[name] = jnp.where(known.finite[name], fraction, jnp.nan)
        if name in recorders:

            def observe(
                summary: PyTree, row: tuple[jax.Array, jax.Array], name: str = name
            ) -> tuple[PyTree, PyTree]:
                return recorders[name].observe(summary, _SpikesOnly, *row, solver)

            summaries[name], samples[name] = lax.scan(
                observe, state.summaries[name], (spikes == 1, steps), unroll=True
            )

    after = dataclasses.replace(
        state,
        step=state.step + solver.window,
        populations=populations,
        inputs=inputs,
        lines={name: line.write_many(steps, fired[name]) for name, line in state.lines.items()},
        summaries=summaries,
    )
    return after, Emitted(fired=fired, samples=samples, spikes={}, currents={})


def _from_one_kernel(tree: PyTree, n: int, before: State) -> PyTree:
    """Pass the floats of shape (n,) in `tree` through one array, if they are new since `before`.

    XLA joins a long chain of operations into one kernel only if the chain ends in one array. A complex
    number holds two floats, and the barrier keeps XLA from taking it apart again.
    """
    leaves, structure = jax.tree.flatten(tree)
    old = set(map(id, jax.tree.leaves(before)))
    places = [
        place
        for place, leaf in enumerate(leaves)
        if id(leaf) not in old and leaf.shape == (n,) and leaf.dtype == jnp.result_type(float)
    ]
    halves = [leaves[place] for place in places + places[: len(places) % 2]]
    joined = lax.optimization_barrier(jnp.stack(list(map(lax.complex, halves[::2], halves[1::2]))))
    for index, place in enumerate(places):
        leaves[place] = (jnp.imag if index % 2 else jnp.real)(joined[index // 2])
    return jax.tree.unflatten(structure, leaves)
