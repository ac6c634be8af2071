"""The parts of a network before its first step: their states, and how cells respond to their inputs."""

import dataclasses
from collections.abc import Callable

import jax
import jax.numpy as jnp
import numpy as np

from jaxripple._errors import InputError
from jaxripple._numerics import PyTree, as_float
from jaxripple._pytree import Value
from jaxripple.engine.inputs import GapJunctions
from jaxripple.engine.loop._contract import check_effect, check_readings, inputs_read, settled
from jaxripple.engine.loop._network import Network
from jaxripple.engine.parts import Cells, Part, Population, Received, is_absent
from jaxripple.engine.solver import Solver
from jaxripple.engine.wiring import AllToAll, Port


@dataclasses.dataclass(frozen=True)
class Started:
    """A part with its first state, and a function that advances that state alone, under stand-in inputs."""

    part: Part
    state: PyTree
    advance: Callable[[PyTree], PyTree]


def population_keys(network: Network, key: jax.Array) -> dict[str, jax.Array]:
    return {name: jax.random.fold_in(key, index) for index, name in enumerate(sorted(network.populations))}


def start_parts(
    network: Network, keys: dict[str, jax.Array], solver: Solver
) -> tuple[dict[str, Started], dict[Port, Started]]:
    """Start every population and every input, and check them against what the loop needs."""
    populations, inputs = {}, {}
    for name, population in network._stepped.items():
        populations[name] = cells = _start_population(population, keys[name], solver)
        voltage = population.voltages(cells.state) if hasattr(population, "voltages") else None
        sent = (
            {"drive": "its drive"} if name in network.drives and not is_absent(network.drives[name]) else {}
        )
        for index, (onto, part) in enumerate(network._inputs_of(name).items()):
            kinds = {type(link) for link in network.projections if link._port == (name, onto)}
            alike = kinds == {AllToAll} and getattr(part, "_pools", False)
            alike = alike and not any(map(np.ndim, jax.tree.leaves(part)))
            shape = (n,) if (n := network._cells(name)) and not alike else ()
            key = jax.random.fold_in(keys[name], 2**16 + index)
            inputs[name, onto], effects = _start_input(part, key, shape, voltage, bool(kinds), solver)
            sent |= dict.fromkeys(effects, f"the input {onto!r}")
        if isinstance(population, Cells):
            _require_effects_used(cells, sent, solver)
    return populations, inputs


def _start_population(population: Population, key: jax.Array, solver: Solver) -> Started:
    level = jnp.zeros(population.n if isinstance(population, Cells) else ())

    def advance(state: PyTree) -> PyTree:
        received = Received(drive=level, pulse=level, conductance=level)
        return population.advance(state, received, jnp.int32(0), solver)

    state = population.init(key, solver)
    if isinstance(population, Cells):
        check_readings(population, state := settled(advance, state, population))
    return Started(population, state, advance)


def _start_input(
    part: Part, key: jax.Array, shape: tuple[int, ...], voltage: Value, targeted: bool, solver: Solver
) -> tuple[Started, set[str]]:
    """Start one input, and also return the fields of `Received` that it sets."""
    effects: set[str] = set()
    cells = None if voltage is None else jnp.shape(voltage)

    def step(state: PyTree, arrived: Value) -> tuple[PyTree, Received]:
        after, effect = check_effect(part.advance(state, arrived, voltage, jnp.int32(0), solver), part, cells)
        effects.update(field for field in ("drive", "pulse") if not is_absent(getattr(effect, field)))
        return after, effect

    def advance(state: PyTree) -> PyTree:
        return step(state, jnp.zeros(shape))[0]

    state = settled(advance, part.init(key, shape, solver), part)
    if targeted and not inputs_read(lambda both: step(*both), (state, jnp.zeros(shape)))[1]:
        raise InputError(
            f"a projection ends on a {type(part).__name__}, which does nothing with the spikes that arrive; "
            "let it end on a synapse"
        )
    return Started(part, state, advance), effects


def _require_effects_used(cells: Started, sent: dict[str, str], solver: Solver) -> None:
    """Raise if the cells' `advance` ignores a field of `Received` that their drive or an input sets."""
    level = jnp.zeros(cells.part.n)
    _, read = inputs_read(
        lambda both: cells.part.advance(*both, jnp.int32(0), solver),
        (cells.state, Received(drive=level, pulse=level, conductance=level)),
    )
    for field, origin in sent.items():
        if not getattr(read, field):
            raise InputError(
                f"{type(cells.part).__name__}.advance leaves out received.{field}, so {origin} would have no "
                f"effect; add it to the {'voltage' if field == 'pulse' else 'current'}"
            )


def _response(cells: Started, field: str, solver: Solver) -> jax.Array:
    """Work out how far (mV) each cell moves in its first step, per unit of a field of `Received`."""

    def voltages(level: jax.Array) -> jax.Array:
        state = jax.tree.map(lambda leaf: leaf, cells.state)
        return cells.part.voltages(
            cells.part.advance(state, Received(**{field: level}), jnp.int32(0), solver)
        )

    slope = jax.jvp(voltages, (jnp.zeros(cells.part.n),), (jnp.ones(cells.part.n),))[1]
    # A cell that fires in this step shows no response, so the others speak for it.
    return jnp.where(slope > 0, slope, slope.sum() / jnp.maximum((slope > 0).sum(), 1))


def current_per_pulse(cells: Started, solver: Solver) -> jax.Array:
    """Return the current (pA) that moves each cell by 1 mV within a step."""
    if hasattr(cells.part, "capacitance"):
        return as_float(cells.part.capacitance / solver.dt)
    return _response(cells, "pulse", solver) / _response(cells, "drive", solver)


def junction_loads(
    populations: dict[str, Started], inputs: dict[Port, Started], solver: Solver
) -> dict[str, jax.Array]:
    """Return the largest share of a voltage difference that each population's gap junctions undo in a step.

    Above 1, a step overshoots. NaN stands for junctions that are negative or not symmetric.
    """
    totals: dict[str, Value] = {}
    for (name, _), started in inputs.items():
        if isinstance(started.part, GapJunctions):
            totals[name] = totals.get(name, 0.0) + started.part._totals(
                started.state, populations[name].part.n
            )
    loads = {name: total * _response(populations[name], "drive", solver) for name, total in totals.items()}
    return {name: jnp.where(jnp.isnan(load).any(), jnp.nan, load.max()) for name, load in loads.items()}
