"""Electrical synapses between the cells of one population."""

from typing import Any, ClassVar

import jax
import jax.numpy as jnp
import numpy as np

from jaxripple._errors import InputError
from jaxripple._numerics import as_float, is_traced
from jaxripple._pytree import Value, struct
from jaxripple.engine.fields import checked_struct, number
from jaxripple.engine.noise import exponential_from_bits, pair_bits
from jaxripple.engine.parts import Received
from jaxripple.engine.solver import Solver
from jaxripple.engine.wiring import (
    SMALL_NETWORK,
    ListedWiring,
    RandomWiring,
    SymmetricWiring,
    from_matrix,
    mutual_pairs,
)

_ASYMMETRY = 1e-4  # relative; more than float32 sums can differ by


@struct
class Junctions:
    """Each junction twice, once from either end, in the order of `cells`."""

    cells: jax.Array
    partners: jax.Array
    weights: jax.Array

    def pull(self, voltage: jax.Array) -> jax.Array:
        flow = self.weights * (voltage[self.partners] - voltage[self.cells])
        return jax.ops.segment_sum(flow, self.cells, len(voltage), indices_are_sorted=True)


@struct
class Partners:
    """Row k of `table` holds each cell's k-th partner, or the cell itself. Only `rows` of them are in use.

    If `rows` is None, all are added up at once: an accelerator would wait for a loop of unknown length.
    """

    table: jax.Array
    rows: jax.Array | None

    def pull(self, voltage: jax.Array) -> jax.Array:
        if self.rows is None:
            return (voltage.at[self.table].get(mode="clip") - voltage[None]).sum(0)

        def add(row: jax.Array, total: jax.Array) -> jax.Array:
            return total + (voltage.at[self.table[row]].get(mode="clip") - voltage)

        return jax.lax.fori_loop(0, self.rows, add, jnp.zeros_like(voltage))


@checked_struct
class GapJunctions:
    """Electrical synapses within a population, as one of its inputs.

    Cell i receives the current sum_j g_ij (V_j - V_i), from the voltages at the start of the step. That is
    stable while a cell's summed conductance times dt stays below its capacitance. Beyond that limit
    `simulate` raises an `InputError`, and traced or batched values get `Status.INVALID_PARAMETER`.

    Attributes:
        conductance: One number (nS), which may be traced. Without a wiring it is each cell's total, so that
            g_ij = conductance / n. With a wiring, g_ij is this conductance times the wiring's weight.
        wiring: None couples all pairs, at a cost in proportion to the cells. A symmetric matrix of shape
            (n, n), dense or sparse or from `from_matrix`, couples the pairs that it lists.
            `random_wiring(key, (n, n), p)` couples each pair, both ways, with the probability p. With
            `symmetric=True` the pairs are the same, and a `Projection` can have them too.
    """

    lag: ClassVar[int] = 1
    conductance: Value
    wiring: Any = None

    def __post_init__(self) -> None:
        conductance, wiring = number("conductance", self.conductance, "nS", at_least=0), self.wiring
        if np.ndim(conductance):
            raise InputError(
                f"the conductance of gap junctions has shape {np.shape(conductance)}; "
                "give one value, and put the differences between pairs into a symmetric wiring"
            )
        if wiring is not None:
            wiring = wiring if hasattr(wiring, "page") else from_matrix(wiring)
            if np.ndim(wiring.delays) or (not is_traced(wiring.delays) and wiring.delays):
                raise InputError("gap junctions act at once; give them a wiring without delays")
            if isinstance(wiring, RandomWiring) and (np.ndim(wiring.probability) or wiring.confined):
                raise InputError(
                    "random gap junctions take one probability and no block; give a symmetric matrix instead"
                )
        vars(self).update(conductance=conductance, wiring=wiring)

    def init(self, key: jax.Array, shape: tuple[int, ...], solver: Solver) -> Junctions | Partners | None:
        if self.wiring is None:
            return None
        wiring = self.wiring.drawn if isinstance(self.wiring, SymmetricWiring) else self.wiring
        return _listed(wiring) if isinstance(wiring, ListedWiring) else _drawn(wiring, solver)

    def advance(
        self,
        state: Junctions | Partners | None,
        arrived: Value,
        voltage: Value,
        step: jax.Array,
        solver: Solver,
    ) -> tuple[Junctions | Partners | None, Received]:
        # No conductance is reported: cells would damp their whole step by it, and so slow down together.
        pull = jnp.mean(voltage) - voltage if state is None else state.pull(as_float(voltage))
        return state, Received(drive=self.conductance * pull)

    def _totals(self, state: Junctions | Partners | None, n: int) -> jax.Array:
        """Each cell's summed conductance (nS); NaN if the junctions are negative or not symmetric."""
        sound, counts = jnp.asarray(self.conductance >= 0), jnp.ones(n)
        if isinstance(state, Partners):
            counts = as_float((state.table != jnp.arange(n)[None]).sum(0))
        if isinstance(state, Junctions):
            # A symmetric matrix and its transpose do the same to any vector, and others hardly ever.
            bits = pair_bits(jnp.ones((3, 2), jnp.uint32), jnp.arange(n), jnp.zeros(n))
            probe, weights = 1 + exponential_from_bits(bits), state.weights
            forth = jax.ops.segment_sum(weights * probe[state.partners], state.cells, n)
            back = jax.ops.segment_sum(weights * probe[state.cells], state.partners, n)
            sound &= jnp.all(jnp.abs(forth - back) <= _ASYMMETRY * forth) & jnp.all(weights >= 0)
            counts = jax.ops.segment_sum(weights, state.cells, n)
        sound &= True if self.wiring is None else self.wiring.valid()
        return jnp.where(sound, self.conductance * counts, jnp.nan)


def _listed(wiring: ListedWiring) -> Junctions:
    places, partners = jnp.arange(len(wiring.targets)), jnp.asarray(wiring.targets)
    cells = jnp.minimum(jnp.searchsorted(wiring.starts, places, side="right") - 1, wiring.shape[0] - 1)
    weights = jnp.where((places < wiring.starts[-1]) & (cells != partners), as_float(wiring.weights), 0.0)
    return Junctions(cells=cells, partners=partners, weights=weights)


def _drawn(wiring: RandomWiring, solver: Solver) -> Partners:
    """List each cell's partners. The table has room for all, since the probability can be traced."""
    n, coupled = wiring.shape[0], mutual_pairs(wiring)
    cells = jnp.arange(n, dtype=jnp.int32)
    rows = jnp.where(coupled, jnp.cumsum(coupled, 0, dtype=jnp.int32) - 1, n)
    table = jnp.broadcast_to(cells, (n, n)).at[rows, cells[None]].set(cells[:, None], mode="drop")
    at_once = solver.accelerated and n <= SMALL_NETWORK
    return Partners(table=table, rows=None if at_once else coupled.sum(0, dtype=jnp.int32).max())
