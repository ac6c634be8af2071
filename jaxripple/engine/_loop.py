"""The scan loop that every model runs on.

Step n covers the time from n dt to (n + 1) dt. In order, it
1. reads each projection's delayed activity and each population's drive,
2. advances every population,
3. writes the fraction of each population that fired into its delay line,
4. records.
"""

import dataclasses
from collections.abc import Callable
from typing import Any, Protocol

import jax
import jax.numpy as jnp

from jaxripple._numerics import as_float
from jaxripple._pytree import Value, static, struct
from jaxripple._status import Status, flag, worst
from jaxripple.drives import Drive
from jaxripple.engine._clock import drive_during
from jaxripple.engine._delay import DelayLine
from jaxripple.engine._solver import Solver


class Population(Protocol):
    """Anything that turns input into a fraction of cells firing per step."""

    def init(self, key: jax.Array, solver: Solver) -> Any:
        """The state before the first step."""

    def advance(self, state: Any, drive: jax.Array, pulse: jax.Array, step: jax.Array, solver: Solver) -> Any:
        """The state after a step with this drive, during which synapses add `pulse` to the voltage."""

    def fired(self, state: Any) -> jax.Array:
        """The fraction that fired in the step that led to `state`."""

    def status(self, state: Any) -> jax.Array:
        """What the final state tells about the run."""


class Recorder(Protocol):
    """Keeps a running summary of one population and takes a sample of it at each step."""

    def init(self) -> Any: ...

    def observe(
        self, summary: Any, population: Any, state: Any, step: jax.Array, dt: float
    ) -> tuple[Any, Any]:
        """The new summary and this step's sample."""


@dataclasses.dataclass(frozen=True)
class Sampler:
    """A `Recorder` that keeps `read(state)` at every step and no summary."""

    read: Callable[[Any], Any]

    def init(self) -> None:
        return None

    def observe(
        self, summary: None, population: Any, state: Any, step: jax.Array, dt: float
    ) -> tuple[None, Any]:
        return None, self.read(state)


@struct
class AllToAll:
    """Pulse coupling: `delay` ms after all of `source` fires, the voltage of `target` moves by `weight`."""

    source: str = static()
    target: str = static()
    weight: Value
    delay: Value


@struct
class Network:
    populations: dict[str, Population]
    drives: dict[str, Drive | jax.Array]
    projections: tuple[AllToAll, ...]


@struct
class Outcome:
    """By population: the rate (Hz) per step, and for those recorded the samples and the summary."""

    rates: dict[str, jax.Array]
    samples: dict[str, Any]
    summaries: dict[str, Any]
    status: jax.Array


def run_network(
    network: Network,
    key: jax.Array,
    solver: Solver,
    recorders: dict[str, Recorder] | None = None,
    until: Value = jnp.inf,
) -> Outcome:
    """One trial, as a pure function of the network and the key.

    With `solver.block`, blocks that start after `until` ms are skipped and record zeros.
    """
    network = jax.tree.map(as_float, network)
    populations, recorders, dt = network.populations, recorders or {}, solver.dt

    def advance(carry: Any, _: None) -> tuple[Any, Any]:
        step, states, lines, summaries = carry[0], *map(dict, carry[1:])
        fired, samples = {}, {}
        for name, population in populations.items():
            incoming = [link for link in network.projections if link.target == name]
            pulse = as_float(
                sum(link.weight * lines[link.source].read(step, link.delay) for link in incoming)
            )
            drive = drive_during(network.drives[name], step, dt)
            states[name] = population.advance(states[name], drive, pulse, step, solver)
            # An infinite input would otherwise pass as a cell that fires at every step.
            fired[name] = jnp.where(jnp.isfinite(drive + pulse), population.fired(states[name]), jnp.nan)
        lines = {name: line.write(step, fired[name]) for name, line in lines.items()}
        for name, recorder in recorders.items():
            summaries[name], samples[name] = recorder.observe(
                summaries[name], populations[name], states[name], step, dt
            )
        return (step + 1, states, lines, summaries), (fired, samples)

    states = {
        name: populations[name].init(jax.random.fold_in(key, index), solver)
        for index, name in enumerate(sorted(populations))
    }
    lines = {
        name: DelayLine.filled(population.fired(states[name]), solver.max_delay, dt)
        for name, population in populations.items()
    }
    start = (jnp.int32(0), states, lines, {name: recorder.init() for name, recorder in recorders.items()})
    (_, states, lines, summaries), (fired, samples) = _scan(advance, start, solver, until)

    status = worst(
        *(population.status(states[name]) for name, population in populations.items()),
        *(lines[link.source].status(link.delay) for link in network.projections),
        *(flag(~jnp.isfinite(fraction).all(), Status.NOT_FINITE) for fraction in fired.values()),
    )
    rates = {name: fraction * (1000 / dt) for name, fraction in fired.items()}
    return Outcome(rates=rates, samples=samples, summaries=summaries, status=status)


def _scan(
    advance: Callable[[Any, None], tuple[Any, Any]], start: Any, solver: Solver, until: Value
) -> tuple[Any, Any]:
    """`lax.scan`; in blocks, reverse mode stores one state per block and recomputes the rest."""
    if solver.block is None:
        return jax.lax.scan(advance, start, length=solver.steps)

    def run(carry: Any) -> tuple[Any, Any]:
        return jax.lax.scan(advance, carry, length=solver.block)

    def skip(carry: Any) -> tuple[Any, Any]:
        return carry, jax.tree.map(jnp.zeros_like, jax.eval_shape(run, carry)[1])

    @jax.checkpoint
    def block(carry: Any, first_step: jax.Array) -> tuple[Any, Any]:
        return jax.lax.cond(as_float(first_step) * solver.dt < until, run, skip, carry)

    end, outputs = jax.lax.scan(block, start, jnp.arange(0, solver.steps, solver.block))
    return end, jax.tree.map(lambda leaf: leaf.reshape(-1, *leaf.shape[2:])[: solver.steps], outputs)
