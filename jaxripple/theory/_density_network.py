"""A spiking network turned into one of densities, which the engine's loop then runs like any other.

Cells become `DensityCells`, in a few classes if they differ. Synapses stay as they are. A sparse projection
becomes an all-to-all one with the same mean, and a second one that carries its variance.
"""

import dataclasses
from typing import ClassVar

import jax
import jax.numpy as jnp
import numpy as np

from jaxripple._errors import InputError
from jaxripple._numerics import PyTree, as_float, at_least
from jaxripple._pytree import Value, all_valid, static, struct
from jaxripple._status import Status, flag, worst
from jaxripple.drives import Drive
from jaxripple.drives.adapters import Delayed
from jaxripple.engine import (
    LIF,
    AllToAll,
    ConductanceSynapse,
    CurrentSynapse,
    Diffusion,
    Injection,
    Network,
    Poisson,
    Projection,
    Received,
    ScaledLIF,
    Solver,
    SpikeSource,
)
from jaxripple.engine.cells import THRESHOLD
from jaxripple.engine.fields import Course, level_during, replaced
from jaxripple.engine.parts import Pulse
from jaxripple.engine.wiring import ListedWiring, RandomWiring
from jaxripple.theory._density_cells import DensityCells, Neurons

Synapse = Pulse | CurrentSynapse | ConductanceSynapse
# Both are shares of the way from the reset to the threshold.
_LEAST_SD = 0.1  # of the potential under scattered spikes alone, without which the grid would have no spacing
_LARGEST_JUMP = 0.25  # that one spike may cause, if it is to count as diffusion
_MARGIN = 6.0  # SD by which the grid reaches below the lowest mean potential


@struct
class Demands:
    """What a network asks of the solver: the size of the grid, and times in ms."""

    points: jax.Array
    shortest_delay: jax.Array
    longest_delay: jax.Array
    settling_time: jax.Array


@struct
class DensityNetwork:
    """The `network` of densities, and the `Status` of what it was made from."""

    network: Network
    status: jax.Array

    @property
    def densities(self) -> dict[str, DensityCells]:
        populations = self.network.populations
        return {name: cells for name, cells in populations.items() if isinstance(cells, DensityCells)}

    def demands(self, solver: Solver) -> Demands:
        """Work out what it takes to solve the network for the steps of `solver`."""
        network, dt = self.network._laid_out(solver.steps), solver.dt
        points, times = [], []
        for name, cells in self.densities.items():
            neurons = cells.neurons
            depth = neurons.threshold - _lowest_potential(network, name, solver)
            points.append(jnp.max((depth + _MARGIN * jnp.sqrt(neurons.quiet_noise)) / neurons.spacing(dt)))
            times.append(2.5 * jnp.max(neurons.tau_m))
            synapses = [_synapse_in(part) for part in network.inputs[name].values()]
            times += [4 * jnp.max(part.decay) for part in synapses if hasattr(part, "decay")]
        refractory = [jnp.max(cells.neurons.refractory) for cells in self.densities.values()]
        links = network.projections
        return Demands(
            points=jnp.stack(points).max(),
            shortest_delay=jnp.array([dt, *(link.delay + dt * network._lag(link) for link in links)]).min(),
            longest_delay=jnp.array([dt, *refractory, *(link.delay for link in links)]).max(),
            settling_time=jnp.stack(times).max(),
        )


def as_densities(
    network: Network, dt: float, points: int, noisy: bool, skipped: Value = None
) -> DensityNetwork:
    """Put densities in place of a network's cells, or raise an error that names the part which has none.

    Args:
        network: The spiking network.
        dt: The time step (ms).
        points: The size of each grid.
        noisy: Whether the rates carry the noise of a finite number of cells.
        skipped: The time (ms) on the trial's clock at which the result starts, or None for 0.
    """
    _require_described(network)
    inputs = {
        name: {onto: _input(part, cells.n, skipped) for onto, part in network.inputs.get(name, {}).items()}
        for name, cells in network._stepped.items()
    }
    neurons = {name: _neurons(cells) for name, cells in network._stepped.items()}
    links: list[AllToAll] = []
    statuses = [flag(~all_valid(network.populations), Status.INVALID_PARAMETER)]
    for index, link in enumerate(network.projections):
        if isinstance(link, AllToAll):
            links.append(link)
            continue
        mean, variance = _pooled(link, isinstance(network.populations[link.source], Poisson), dt)
        target, onto = neurons[link.target], f"variance of projection {index}"
        shots = _Shots.of(network._inputs_of(link.target)[link.onto], target)
        inputs[link.target][onto] = shots
        links += [mean, replaced(mean, onto=onto, weight=variance)]
        largest = jnp.abs(link.weight * shots.jump(target.threshold)) / (target.threshold - target.reset)
        statuses.append(flag(jnp.mean(largest) > _LARGEST_JUMP, Status.OUTSIDE_THEORY))
        statuses.append(flag(~link.wiring.valid(), Status.INVALID_PARAMETER))

    populations: dict[str, PyTree] = {}
    drives: dict[str, Course] = {}
    for name, cells in network._stepped.items():
        own = neurons[name]
        if any(isinstance(part, _Shots | _WhiteNoise) for part in inputs[name].values()):
            least = jnp.where(own.noise > 0, own.noise, (_LEAST_SD * (own.threshold - own.reset)) ** 2)
            own = dataclasses.replace(own, least_noise=least)
        elif cells.noise is None:
            raise _refusal(f"the cells of {name} have no noise", "give them some")
        drive = _course(network.drives.get(name, 0.0), cells.n, skipped)
        (own, drives[name], inputs[name]), shares = _in_classes((own, drive, inputs[name]), cells.n)
        start = level_during(drives[name], jnp.int32(0), dt)
        populations[name] = DensityCells(
            neurons=own,
            start=start if shares is not None else jnp.reshape(start, ()),
            shares=shares,
            fluctuation=noisy * cells.n**-0.5,
            points=points,
        )
    for name in {link.source for link in links} - populations.keys():
        source = network.populations[name]
        populations[name] = _Sources(rate=_course(source.rate, source.n, skipped), gain=source.gain)
    network = replaced(
        network, populations=populations, drives=drives, inputs=inputs, projections=tuple(links)
    )
    return DensityNetwork(network=network, status=worst(*statuses))


def _refusal(cause: str, mend: str = "leave that out") -> InputError:
    return InputError(f"the density theory cannot describe this network: {cause}; {mend}, or simulate it")


def _require_described(network: Network) -> None:
    """A subclass of a part may do anything, so only the engine's own classes pass."""
    for name, cells in network._stepped.items():
        if type(cells) not in (LIF, ScaledLIF):
            raise _refusal(f"the population {name} consists of {type(cells).__name__}", "use LIF cells")
        for onto, part in network.inputs.get(name, {}).items():
            kind = type(_synapse_in(part))
            if kind not in (Pulse, CurrentSynapse, ConductanceSynapse, Diffusion) and not _is_injection(part):
                raise _refusal(f"the input {onto!r} of {name} is of the kind {kind.__name__}")
    for link in network.projections:
        if link.plasticity is not None:
            raise _refusal(f"{link._name} is plastic")
        if isinstance(link, AllToAll):
            continue
        wiring, source = link.wiring, network.populations[link.source]
        if isinstance(source, SpikeSource):
            raise _refusal(f"{link.source} fires at given times", "use Poisson sources")
        if np.ndim(wiring.delays):
            raise _refusal(f"the synapses of {link._name} differ in their delay", "give them one")
        if isinstance(wiring, RandomWiring):
            uniform = not wiring.confined and not np.ndim(wiring.probability)
        else:
            uniform = isinstance(wiring, ListedWiring) and not np.ndim(wiring.weights)
        if not uniform:
            raise _refusal(f"the wiring of {link._name} is not the same for all cells", "wire them at random")
        if isinstance(source, Poisson) and any(map(np.ndim, jax.tree.leaves(source))):
            raise _refusal(f"the rate of {link.source} is an array", "give all sources one number or drive")


def _is_injection(part: PyTree) -> bool:
    return isinstance(part, Injection) and type(part).advance is Injection.advance


def _synapse_in(part: PyTree) -> PyTree:
    """Look through the wrapper by which a spread of the drive weights a synapse from cell to cell."""
    return getattr(part, "_weighted", part)


def _neurons(cells: LIF | ScaledLIF) -> Neurons:
    if isinstance(cells, ScaledLIF):
        return Neurons(
            capacitance=cells.tau_m,
            leak=1.0,
            rest=0.0,
            threshold=THRESHOLD,
            reset=cells.v_reset,
            refractory=cells.refractory,
            noise=cells.noise,
        )
    return Neurons(
        capacitance=cells.capacitance,
        leak=cells.leak,
        rest=cells.rest + cells.bias / cells.leak,
        threshold=cells.threshold,
        reset=cells.reset,
        refractory=cells.refractory,
        noise=0.0 if cells.noise is None else cells.noise**2,
    )


def _input(part: PyTree, cells: int, skipped: Value) -> PyTree:
    if isinstance(part, Diffusion):
        return _WhiteNoise(rate=_course(part.rate, cells, skipped), jump=part.jump)
    return replaced(part, drive=_course(part.drive, cells, skipped)) if _is_injection(part) else part


def _course(course: Course, cells: int, skipped: Value) -> Course:
    """Start a level `skipped` ms into the trial, and give an array the axes (steps, cells)."""
    if isinstance(course, Drive):
        return course if skipped is None else Delayed(drive=course, by=-skipped)
    if np.ndim(course) == 1:
        course = course[None] if len(course) == cells else course[:, None]
    if np.ndim(course) and len(course) > 1 and skipped is not None:
        raise _refusal("it has an array with a value for each step of an event", "use drives.Recorded")
    return as_float(course)


def _pooled(link: Projection, from_poisson: bool, dt: float) -> tuple[AllToAll, Value]:
    """Return the all-to-all projection with the same mean, and the weight that gives the variance."""
    wiring, (sources, targets) = link.wiring, link.wiring.shape
    if isinstance(wiring, RandomWiring):
        in_degree, weight = wiring.probability * (sources - (not wiring.autapses)), link.weight
    else:
        assert isinstance(wiring, ListedWiring)
        in_degree, weight = as_float(wiring.starts[-1]) / targets, link.weight * wiring.weights
    # The spikes of cells are in the rate already, and only the choice of whom they reach is left to chance.
    private = 1.0 if from_poisson else 1 - in_degree / sources
    delay = link.delay + wiring.delays + from_poisson * dt
    mean = AllToAll(source=link.source, target=link.target, onto=link.onto, weight=0.0, delay=0.0)
    return replaced(mean, weight=in_degree * weight, delay=delay), in_degree * weight**2 * private


@struct
class _Sources:
    """Poisson sources by their mean. They run one step ahead, since no projection can take less than that."""

    _fires_smoothly: ClassVar[bool] = True
    rate: Course
    gain: Course

    def during(self, step: jax.Array, dt: float) -> jax.Array:
        return as_float(level_during(self.rate, step, dt) * level_during(self.gain, step, dt) * (dt / 1000))

    def init(self, key: jax.Array, solver: Solver) -> tuple[jax.Array, jax.Array]:
        return (first := self.during(jnp.int32(0), solver.dt)), first < 0

    def advance(
        self, state: tuple[jax.Array, jax.Array], received: Received, step: jax.Array, solver: Solver
    ) -> tuple[jax.Array, jax.Array]:
        return (fired := self.during(step + 1, solver.dt)), state[1] | (fired < 0)

    def fired(self, state: tuple[jax.Array, jax.Array]) -> jax.Array:
        return state[0]

    def status(self, state: tuple[jax.Array, jax.Array]) -> jax.Array:
        return flag(state[1], Status.INVALID_PARAMETER)


@struct
class _Shots:
    """The variance that scattered spikes cause through a synapse. What arrives is their squared weights."""

    lag: int = static()
    synapse: Synapse
    factors: Value
    neurons: Neurons

    @classmethod
    def of(cls, part: PyTree, neurons: Neurons) -> "_Shots":
        return cls(
            lag=part.lag, synapse=_synapse_in(part), factors=getattr(part, "factors", 1.0), neurons=neurons
        )

    def jump(self, voltage: Value) -> Value:
        """Return how far (mV) the whole charge of a spike of weight 1 moves a cell at `voltage`."""
        if isinstance(synapse := self.synapse, Pulse):
            return self.factors
        force = synapse.reversal - voltage if isinstance(synapse, ConductanceSynapse) else 1.0
        return self.factors * force * synapse.area / self.neurons.capacitance

    def init(self, key: jax.Array, shape: tuple[int, ...], solver: Solver) -> PyTree:
        return self.synapse.init(key, shape, solver)

    def advance(
        self, state: PyTree, arrived: Value, voltage: Value, step: jax.Array, solver: Solver
    ) -> tuple[PyTree, Received]:
        if isinstance(synapse := self.synapse, Pulse):
            return None, Received(_variance=self.jump(voltage) ** 2 * arrived / solver.dt)
        state, filtered = synapse._filter(state, arrived)
        # White noise stands in for the filtered one, with the same variance of the free potential.
        tau_m, length = self.neurons.tau_m, synapse.decay + (0.0 if synapse.rise is None else synapse.rise)
        per_ms = filtered / synapse.area * tau_m / (tau_m + length)
        return state, Received(_variance=self.jump(voltage) ** 2 * per_ms)


@struct
class _WhiteNoise:
    """A `Diffusion` by its variance."""

    lag: ClassVar[int] = 1
    _course: ClassVar[str] = "rate"
    rate: Course
    jump: Value

    def init(self, key: jax.Array, shape: tuple[int, ...], solver: Solver) -> None:
        return None

    def advance(
        self, state: None, arrived: Value, voltage: Value, step: jax.Array, solver: Solver
    ) -> tuple[None, Received]:
        return None, Received(_variance=self.jump**2 * level_during(self.rate, step, solver.dt) / 1000)


def _in_classes(parts: PyTree, cells: int) -> tuple[PyTree, jax.Array | None]:
    """Replace every array that runs over the cells by one over a few classes, and return their shares too.

    Each round splits every class at its mean, along the quantity in which its cells differ most.
    """
    parts = jax.tree.map(lambda leaf: leaf[0] if np.shape(leaf) == (1,) else leaf, parts)

    def varies(leaf: Value) -> bool:
        return cells > 1 and np.shape(leaf)[-1:] == (cells,)

    # A quantity that several parts hold counts once.
    varying = {id(leaf): as_float(leaf) for leaf in jax.tree.leaves(parts) if varies(leaf)}
    if not varying:
        return parts, None
    traits = jax.lax.stop_gradient(jnp.stack([leaf.reshape(-1, cells).mean(0) for leaf in varying.values()]))
    traits -= traits[:, :1]  # equal values become exact zeros
    traits /= at_least(traits.std(1, keepdims=True), 1e-30)
    members = jnp.ones((1, cells))
    for _ in range(3 if len(traits) < 3 else 4):
        weights = (members / at_least(members.sum(1, keepdims=True), 1.0))[:, None]
        offsets = traits[None] - (weights * traits[None]).sum(-1, keepdims=True)
        widest = jnp.argmax((weights * offsets**2).sum(-1), 1)
        above = as_float(offsets[jnp.arange(len(members)), widest] > 1e-3)
        members = jnp.concatenate([members * above, members * (1 - above)])
    counts = members.sum(1)

    def by_class(leaf: jax.Array) -> jax.Array:
        rows = as_float(leaf).reshape(-1, cells)
        mean = rows.mean(1, keepdims=True)
        offsets = jnp.matmul(rows - mean, members.T, precision="highest") / at_least(counts, 1.0)[None]
        # The classes' means are moved apart until they have all the variance that the cells have.
        between = (offsets**2 * counts[None]).sum(1, keepdims=True) / cells
        stretch = jnp.sqrt((rows.var(1, keepdims=True) + 1e-18) / (between + 1e-18))
        values = mean + offsets * jax.lax.stop_gradient(stretch)
        lowest, highest = rows.min(1, keepdims=True), rows.max(1, keepdims=True)
        values = jnp.where(values < lowest, lowest, jnp.where(values > highest, highest, values))
        return values.reshape(*leaf.shape[:-1], -1)

    return jax.tree.map(lambda leaf: by_class(leaf) if varies(leaf) else leaf, parts), counts / cells


def _lowest_potential(network: Network, name: str, solver: Solver) -> jax.Array:
    """Bound the mean potential from below, for the case that all inhibitory cells fire at once."""
    neurons, steps, dt = network.populations[name].neurons, jnp.arange(solver.steps), solver.dt

    def course(level: Course) -> jax.Array:
        return jax.vmap(lambda step: as_float(level_during(level, step, dt)))(steps)

    current, bottom, drop = course(network.drives[name]).min(0), neurons.reset, as_float(0.0)
    parts = network._inputs_of(name)
    for part in parts.values():
        if (reversal := getattr(_synapse_in(part), "reversal", None)) is not None:
            bottom = jnp.minimum(bottom, reversal)
        elif _is_injection(part):
            levels = course(part.drive)
            current += jnp.minimum(part.gain * levels.min(0), part.gain * levels.max(0))
    for link in network.projections:
        if link.target != name or not isinstance(_synapse_in(parts[link.onto]), Pulse | CurrentSynapse):
            continue
        shots = _Shots.of(parts[link.onto], neurons)
        jump = jnp.minimum(link.weight * shots.jump(0.0), 0.0)
        if isinstance(source := network.populations[link.source], _Sources):
            jump *= jnp.max(source.during(steps, dt)) * neurons.tau_m / dt
        drop += jump
    return jnp.minimum(bottom, neurons.rest + current / neurons.leak) + drop
