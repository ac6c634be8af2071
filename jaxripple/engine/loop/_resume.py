"""Where a run ended, and going on from there."""

import dataclasses
from collections.abc import Iterator, Sequence

import jax
import jax.numpy as jnp
import numpy as np

from jaxripple._errors import InputError
from jaxripple._numerics import PyTree
from jaxripple._pytree import static, struct
from jaxripple.engine.loop._contract import changing
from jaxripple.engine.loop._network import Network
from jaxripple.engine.loop._parts import Started
from jaxripple.engine.loop._step import State
from jaxripple.engine.loop._traffic import InFlight
from jaxripple.engine.solver import Solver
from jaxripple.engine.wiring import DelayLine, Port, Projection, Terminals, spreads


@struct
class Snapshot:
    """What a network needs to go on after `steps` steps of `dt` ms.

    Attributes:
        arrays: The arrays in the parts' states that change from step to step, by a description of each. The
            others are factors and sources of noise, which `init` works out again from the new parameters
            and key.
        key: The data of the run's key.
        layout: A description of each population and projection.
    """

    arrays: dict[str, jax.Array]
    lines: dict[str, DelayLine]
    terminals: dict[str, Terminals]
    in_flight: InFlight | None
    key: jax.Array
    status: jax.Array
    layout: tuple[str, ...] = static()
    steps: jax.Array | np.int32 | None
    dt: float = static()
    max_delay: float = static()


def layout_of(network: Network) -> tuple[str, ...]:
    """Describe the populations and projections, which must stay the same when a run goes on."""
    descriptions = [
        f"{getattr(part, 'n', 'a')} {type(part).__name__} as {name}"
        for name, part in sorted(network.populations.items())
    ]
    for link in network.projections:
        notes = " with plasticity" * (link.plasticity is not None)
        notes += " with delays by synapse" * (isinstance(link, Projection) and spreads(link))
        descriptions.append(
            f"{type(link).__name__} from {link.source} onto {link.onto} of {link.target}{notes}"
        )
    return tuple(descriptions)


def changing_arrays(
    populations: dict[str, Started], inputs: dict[Port, Started], state: State
) -> dict[str, jax.Array]:
    """Collect the `arrays` for a snapshot of `state`."""
    states: dict[Sequence[str], PyTree] = dict([*state.populations.items(), *state.inputs.items()])
    return {
        label: jax.random.key_data(leaf) if _is_key(leaf) else leaf
        for place, started in (*populations.items(), *inputs.items())
        for label, leaf in zip(_labels(place, started), jax.tree.leaves(states[place]), strict=True)
        if label
    }


def resumed(
    snapshot: Snapshot,
    network: Network,
    populations: dict[str, Started],
    inputs: dict[Port, Started],
    fresh: State,
    key: jax.Array,
    solver: Solver,
) -> State:
    """Return the state `fresh`, with everything that the snapshot holds put into it."""
    _require_fit(snapshot, network, solver)
    unused, states = dict(snapshot.arrays), {}
    same_key = jnp.array_equal(snapshot.key, jax.random.key_data(key))

    def carried(label: str | None, leaf: jax.Array) -> jax.Array:
        if label is None:
            return leaf
        data = jax.random.key_data(leaf) if _is_key(leaf) else leaf
        if label not in unused or unused[label].shape != data.shape:
            raise _misfit(f"it has no {label} of shape {data.shape}")
        kept = jnp.asarray(unused.pop(label), data.dtype)
        if not _is_key(leaf):
            return kept
        # A part that splits its own key as it goes must still get new noise from a new key.
        return jax.random.wrap_key_data(jnp.where(same_key, kept, data), impl=jax.random.key_impl(leaf))

    for place, started in (*populations.items(), *inputs.items()):
        leaves, structure = jax.tree.flatten(started.state)
        state = jax.tree.unflatten(structure, map(carried, _labels(place, started), leaves))
        states[place] = started.part._resumed(state, solver) if hasattr(started.part, "_resumed") else state
    if unused:
        raise _misfit(f"the network has no place for its {next(iter(unused))}")
    return dataclasses.replace(
        fresh,
        populations={name: states[name] for name in populations},
        inputs={port: states[port] for port in inputs},
        lines=snapshot.lines,
        terminals=snapshot.terminals,
    )


def _require_fit(snapshot: Snapshot, network: Network, solver: Solver) -> None:
    if (snapshot.dt, snapshot.max_delay) != (solver.dt, solver.max_delay):
        raise _misfit(
            f"it has dt = {snapshot.dt:g} ms and max_delay = {snapshot.max_delay:g} ms, "
            f"not {solver.dt:g} ms and {solver.max_delay:g} ms"
        )
    if snapshot.layout != (layout := layout_of(network)):
        had, has = (
            ", ".join(part for part in one if part not in other) or "nothing in its place"
            for one, other in ((snapshot.layout, layout), (layout, snapshot.layout))
        )
        raise _misfit(f"it had {had}, and the network has {has}")


def _labels(place: Sequence[str], started: Started) -> Iterator[str | None]:
    """Yield a description of each array of a part's state, or None for one that never changes."""
    where = place if isinstance(place, str) else f"{place[1]} of {place[0]}"
    paths = [path for path, _ in jax.tree.leaves_with_path(started.state)]
    for path, changes in zip(paths, changing(started.advance, started.state), strict=True):
        yield f"{type(started.part).__name__}{jax.tree_util.keystr(path)} in {where}" if changes else None


def _is_key(leaf: jax.Array) -> bool:
    return jnp.issubdtype(leaf.dtype, jax.dtypes.prng_key)


def _misfit(cause: str) -> InputError:
    return InputError(f"the earlier trial does not fit: {cause}; keep its sizes and options, or start afresh")
