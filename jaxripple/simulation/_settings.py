"""From a model and a user's settings to a `Solver`, by a look at the network before it is built."""

import dataclasses
import math
from collections.abc import Callable, Sequence
from typing import Self

import jax
import jax.numpy as jnp
import numpy as np

from jaxripple._errors import require_known, require_positive
from jaxripple._numerics import PyTree, is_traced
from jaxripple._pytree import Parameters
from jaxripple.drives import Drive
from jaxripple.engine import GapJunctions, Network, Poisson, Projection, Solver
from jaxripple.engine.clock import ROUNDING
from jaxripple.engine.device import wants_accelerator_solver
from jaxripple.engine.loop import LONGEST_FUSED_WINDOW, Record
from jaxripple.engine.wiring import Inbox, RandomWiring, spreads, suits_matrix, suits_rows, table_bytes
from jaxripple.protocols.experiment import Circuit, network_of

# In steps. There are few lengths, so that nearby delays share a compilation.
_WIRED_WINDOWS = (1, 2, 4, 8, 16, 32)
_FUSED_WINDOWS = (1, 2, 4, 8, 12, 16, LONGEST_FUSED_WINDOW)


@dataclasses.dataclass(frozen=True)
class LinkOutline:
    """A projection's range of delays (ms), or None where it is traced."""

    delays: tuple[float, float] | None
    lag: int
    wired: bool
    from_cells: bool


@dataclasses.dataclass(frozen=True)
class Outline:
    """Cells per population (0 for one without single cells), each inbox's size and spread, and the links.

    `pairs` counts the entries of the dense matrices that an accelerator would deliver spikes through.
    `own_parts` says whether any cells or inputs are of a class of the user's. On a CPU, the random wirings
    of the shapes `drawn` get tables, and dense lists get matrices with `row_pairs` entries in all.
    `lengths` holds those of the network's arrays. `poisson_sources` is the largest number of them in a
    population, times their gain, and is infinite if their rate is not simply the drive.
    """

    cells: dict[str, int]
    inboxes: tuple[tuple[int, bool], ...]
    links: tuple[LinkOutline, ...]
    gap_junctions: bool = False
    pairs: int = 0
    own_parts: bool = False
    drawn: tuple[tuple[int, int], ...] = ()
    row_pairs: int = 0
    lengths: frozenset[int] = frozenset()
    poisson_sources: float = 0.0

    @classmethod
    def of(cls, model: Circuit, drive: Drive | jax.Array | None = None) -> Self:
        """For a batch, the delays are those at the least and the greatest value of every parameter.

        The network is built with `drive`, or by default with the model's own.
        """
        outlines: list[Self] = []

        def look(pick: Callable[[np.ndarray], float]) -> None:
            one = jax.tree.map(lambda leaf: pick(leaf) if np.ndim(leaf) else leaf, model)
            used = one.stimulus if drive is None else drive
            outlines.append(cls._of_network(network_of(one, jax.random.key(0), used), used))

        for pick in (np.min, np.max)[: 1 + any(map(np.ndim, jax.tree.leaves(model)))]:
            jax.eval_shape(lambda pick=pick: look(pick))
        return dataclasses.replace(
            outlines[0],
            links=sum((outline.links for outline in outlines), ()),
            poisson_sources=max(outline.poisson_sources for outline in outlines),
        )

    @classmethod
    def _of_network(cls, network: Network, drive: Drive | jax.Array) -> Self:
        links = []
        for link in network.projections:
            extra = link.wiring.delays if isinstance(link, Projection) else 0.0
            span = None
            if not is_traced(link.delay, extra):
                span = float(link.delay + np.min(extra)), float(link.delay + np.max(extra))
            links.append(
                LinkOutline(
                    span, network._lag(link), isinstance(link, Projection), link.source in network._stepped
                )
            )
        ports = {
            (link.target, link.onto, spreads(link)): (link.wiring.shape[1], spreads(link))
            for link in network._wired
        }
        cells = {name: part.n if hasattr(part, "spikes") else 0 for name, part in network._stepped.items()}
        inputs = [part for parts in network.inputs.values() for part in parts.values()]
        coupled = any(isinstance(part, GapJunctions) for part in inputs)
        dense = [link.wiring.shape for link in network._wired if link.source in cells and suits_matrix(link)]
        own = any(not type(part).__module__.startswith("jaxripple.") for part in parts_of(network))
        distinct = [network._wired[number].wiring for number in set(network._first_users)]
        drawn = tuple(wiring.shape for wiring in distinct if isinstance(wiring, RandomWiring))
        in_rows = sum(math.prod(link.wiring.shape) for link in network._wired if suits_rows(link))
        lengths = frozenset(np.shape(leaf)[0] for leaf in jax.tree.leaves(network) if np.ndim(leaf))
        sources = [
            part.n * np.max(part.gain)
            if part.rate is drive and not is_traced(part.gain) and not callable(part.gain)
            else math.inf
            for part in network.populations.values()
            if isinstance(part, Poisson)
        ]
        return cls(
            cells=cells,
            inboxes=tuple(ports.values()),
            links=tuple(links),
            gap_junctions=coupled,
            pairs=sum(map(math.prod, dense)),
            own_parts=own,
            drawn=drawn,
            row_pairs=in_rows,
            lengths=lengths,
            poisson_sources=float(max(sources, default=0)),
        )

    @property
    def size(self) -> int:
        """State variables that a step works on, roughly."""
        return sum(count or 256 for count in self.cells.values())

    def seconds(self, solver: Solver) -> float:
        """A rough cost of one trial on one CPU core."""
        per_cell = {"fast": 2e-9, "jax": 4e-8}.get(solver.generator, 4e-9) + 1e-9 * len(self.inboxes)
        return solver.steps * (self.size * per_cell + 3e-6)

    def bytes(self, solver: Solver, record: Record, measured: bool = True) -> int:
        """An estimate of one trial's working memory, with that of its measures if it is `measured`.

        It is generous for a CPU. An accelerator has little to spare, and its batches are checked against
        XLA's own account once they are compiled.
        """
        per_cell, per_step = (4, 5) if solver.accelerated else (6, 48 if measured else 8)
        bins = record.histogram[2] if record.histogram else 0
        floats = per_cell * self.size
        floats += sum((Inbox.length(spread, solver) + 8) * n for n, spread in self.inboxes)
        floats += solver.steps * sum(
            per_step + 8 * record.currents + min(n, record.voltages) + record.groups + bins
            for n in self.cells.values()
        )
        # A matrix, and the list that it is made from.
        floats += 2 * self.pairs if solver.accelerated else 3 * self.row_pairs
        tables = sum(table_bytes(shape, solver.steps) for shape in self.drawn if not solver.accelerated)
        spikes = solver.steps * sum(min(n, record.spikes) for n in self.cells.values())
        spikes += 4 * sum(
            record._room(n, solver) + record.spike_times * solver.steps for n in self.cells.values()
        )
        return floats * jnp.result_type(float).itemsize + spikes + tables


def parts_of(network: Network) -> list[Parameters]:
    """List the parts of a network that have parameters, such as its cells and synapses, but no drives."""
    plasticity = [link.plasticity for link in network.projections]
    nodes = jax.tree.leaves(
        (network.populations, network.inputs, plasticity), is_leaf=lambda node: isinstance(node, Parameters)
    )
    return [node for node in nodes if isinstance(node, Parameters) and not isinstance(node, Drive)]


def resolve_step(model: Circuit, dt: float | None, scheme: str | None) -> tuple[float, str]:
    scheme = next(iter(model.schemes)) if scheme is None else scheme
    require_known("scheme", scheme, model.schemes)
    return model.schemes[scheme] if dt is None else require_positive("dt", dt, "ms"), scheme


def solver_for(
    model: Circuit,
    *,
    duration: float,
    dt: float | None = None,
    scheme: str | None = None,
    generator: str = "hash",
    min_delay: float | None = None,
    max_delay: float | None = None,
    drive: Drive | jax.Array | None = None,
    outline: Outline | None = None,
) -> Solver:
    """Settings that carry every concrete delay, and traced ones from `min_delay` to `max_delay`."""
    (dt, scheme), links = resolve_step(model, dt, scheme), (outline or Outline.of(model, drive)).links
    # Only a pulse from a cell needs a delay of a step or more.
    known = [
        max(delay, dt) if delay >= 0 and (link.lag or not link.from_cells) else delay
        for link in links
        for delay in link.delays or ()
    ]
    if max_delay is None and any(link.delays is None for link in links):
        known.append(max(_longest_delay(model, drive), dt))
    delays = np.array(known or [dt])
    solver = Solver.checked(
        delays, duration=duration, dt=dt, scheme=scheme, generator=generator, max_delay=max_delay
    )
    return suited(solver, links, wants_accelerator_solver(), min_delay)


def suited(
    solver: Solver, links: Sequence[LinkOutline], accelerated: bool, min_delay: float | None = None
) -> Solver:
    """Put `solver` into the form for a CPU or for an accelerator. Both give the same spikes.

    Args:
        solver: The steps to take.
        links: The network's projections, whose shortest delay bounds an accelerator's window.
        accelerated: Whether to give the form for an accelerator.
        min_delay: A lower bound (ms) on the delays that are traced.
    """
    traced = 0.0 if min_delay is None else require_positive("min_delay", min_delay, "ms")
    wired = [link for link in links if link.wired]
    if not accelerated:
        return dataclasses.replace(solver, serial=bool(wired), window=1, accelerated=False, rooms=())
    lags = [
        math.floor((link.delays or (traced,))[0] / solver.dt * (1 + ROUNDING)) + link.lag
        for link in wired or links
        if link.from_cells
    ]
    lengths = _WIRED_WINDOWS if wired else _FUSED_WINDOWS
    window = max(length for length in lengths if length == 1 or all(length <= lag for lag in lags))
    return dataclasses.replace(solver, serial=False, window=window, accelerated=True, rooms=())


def _longest_delay(model: Circuit, drive: Drive | jax.Array | None) -> float:
    """The longest delay (ms) that can be known, although `jax.numpy` or a tracer has a part in it."""
    found = [0.0]

    def longest() -> jax.Array:
        spans = []
        for link in network_of(model, jax.random.key(0), drive).projections:
            terms = [link.delay, link.wiring.delays if isinstance(link, Projection) else 0.0]
            found.append(sum(float(np.max(term)) for term in terms if not is_traced(term)))
            spans.append(sum(map(jnp.max, terms)))
        return jnp.max(jnp.array(spans))

    if any(map(np.ndim, jax.tree.leaves(model))):
        return 0.0
    if is_traced(model, drive):
        jax.eval_shape(longest)
    else:
        found.append(float(np.nan_to_num(evaluated(longest))))
    return max(found)


def evaluated(function: Callable[[], PyTree]) -> PyTree:
    """The concrete result of a function of concrete values, even while the caller is being traced."""
    return jax.device_get(jax.jit(function).lower().compile()())
