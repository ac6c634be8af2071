"""Parts for starting, amplifying and following exactly synchronous spikes (Memmesheimer 2010)."""

import dataclasses
from typing import ClassVar

import jax
import jax.numpy as jnp

from jaxripple._pytree import Value, parameter, struct
from jaxripple.engine._cells import LIF, CellState
from jaxripple.engine._network import Received
from jaxripple.engine._noise import exponential_from_bits, hash_words, pair_bits
from jaxripple.engine._solver import Solver
from jaxripple.engine._wiring import ListedWiring, Wiring

_IRRESISTIBLE = 1e9  # mV


def step_at(time: Value, dt: float) -> jax.Array:
    """The step that ends at `time` (ms), to the nearest."""
    return jnp.round(time / dt).astype(jnp.int32) - 1


@struct
class Forcing:
    """Makes the first `cells` cells fire at `times` (ms), unless they are refractory then."""

    lag: ClassVar[int] = 0
    cells: Value
    times: Value

    def init(self, key: jax.Array, shape: tuple[int, ...], solver: Solver) -> jax.Array:
        return jnp.where(jnp.arange(shape[0]) < jnp.round(self.cells), step_at(self.times, solver.dt), -1)

    def advance(
        self, state: jax.Array, arrived: Value, voltage: Value, step: jax.Array, solver: Solver
    ) -> tuple[jax.Array, Received]:
        return state, Received(pulse=jnp.where(state == step, _IRRESISTIBLE, 0.0))


@struct
class Modulation:
    """Pulses that arrive together and sum to more than `threshold` give a jump of `level` (mV) instead.

    `gain` blends between the plain sum, at 0, and that.
    """

    lag: ClassVar[int] = 0
    threshold: Value
    level: Value
    gain: Value

    def __call__(self, summed: Value) -> jax.Array:
        return jnp.where(summed > self.threshold, summed + self.gain * (self.level - summed), summed)

    def init(self, key: jax.Array, shape: tuple[int, ...], solver: Solver) -> None:
        return None

    def advance(
        self, state: None, arrived: Value, voltage: Value, step: jax.Array, solver: Solver
    ) -> tuple[None, Received]:
        return None, Received(pulse=self(arrived))


class ChainLIF(LIF):
    """Cells that keep the steps at `onset` + k `period` free for one chain of synchronous pulses.

    In continuous time no background spike coincides with a chain; on a clock some would, and be amplified
    with it. These steps therefore take no time, so that only a pulse can fire a cell in them, and each
    following step is twice as long.
    """

    onset: Value = parameter(300.0, "ms", "time of one pulse of the chain")
    period: Value = parameter(5.0, "ms", "time between its pulses", above=0)

    def advance(self, state: CellState, received: Received, step: jax.Array, solver: Solver) -> CellState:
        phase = (step - step_at(self.onset, solver.dt)) % (step_at(self.period, solver.dt) + 1)
        length = jnp.where(phase == 0, 0.0, jnp.where(phase == 1, 2.0, 1.0))
        timed = dataclasses.replace(state, per_picoamp=length * state.per_picoamp)
        return dataclasses.replace(state, v=super().advance(timed, received, step, solver).v)


@struct
class _Table(ListedWiring):
    """Listed synapses whose number is traced, followed by unused room for all other pairs."""

    def valid(self) -> jax.Array:
        return jnp.bool_(True)


def signed_wirings(key: jax.Array, n: int, probability: Value, share: Value) -> tuple[Wiring, Wiring]:
    """One random graph without autapses, split at random into `share` of its synapses and the rest.

    The graph is stored: at the density of this model, drawing it again at each spike takes much longer.
    """
    cells = jnp.arange(n, dtype=jnp.int32)
    lots = jnp.exp(-exponential_from_bits(pair_bits(hash_words(key), cells[:, None], cells[None])))
    exists, first = (lots < probability) & (cells[:, None] != cells[None]), lots < share * probability

    def table(chosen: jax.Array) -> Wiring:
        starts = jnp.cumulative_sum(chosen.sum(1), include_initial=True, dtype=jnp.int32)
        places = jnp.where(chosen, starts[:-1, None] + jnp.cumsum(chosen, 1, dtype=jnp.int32) - 1, n * n)
        targets = jnp.zeros(n * n, jnp.int32).at[places].set(cells[None], mode="drop")
        return _Table(shape=(n, n), starts=starts, targets=targets, weights=1.0, delays=0.0)

    return table(exists & first), table(exists & ~first)
