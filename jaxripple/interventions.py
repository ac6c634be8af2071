"""Drugs, light and unequal cells. Each is a pure transformation of an assembled `Network`.

They find their targets by the transmitters that inputs and projections declare, and never by a name that a
model has chosen, so they work on any model. One that cannot act raises an `InputError` with the reason.
"""

import abc
import dataclasses
import zlib
from collections.abc import Iterator, Mapping
from typing import ClassVar

import jax
import jax.numpy as jnp
import numpy as np

from jaxripple._errors import InputError
from jaxripple._numerics import PyTree, as_float, is_traced
from jaxripple._pytree import (
    Parameters,
    Spec,
    Value,
    fixed,
    nested,
    parameter,
    paths,
    specs,
    struct,
    value_at,
)
from jaxripple.drives import Constant, Drive, Step
from jaxripple.engine import (
    AllToAll,
    Cells,
    ChainLIF,
    ColouredNoise,
    Dendrite,
    Diffusion,
    Forcing,
    GapJunctions,
    GradedDendrite,
    Injection,
    KineticSynapse,
    Network,
    Projection,
    Received,
    ScaledLIF,
    Solver,
    SpikeTrains,
)
from jaxripple.engine.fields import Course, checked_struct, replaced
from jaxripple.engine.inputs import ConductanceSynapse, CurrentSynapse, Withdrawal
from jaxripple.engine.parts import TRANSMITTERS

Link = AllToAll | Projection
FAMILIES = ("gaba", "ampa", "gap", "spread", "light", "silence")
"""What the path of an intervention starts with, in the order in which they are applied."""

_UNDECLARED = TRANSMITTERS[0]
_REVERSALS = {"light": 0.0, "silence": -80.0}  # mV, of a channel for cations and of one for chloride
# Cells that count their potential from rest are taken to have the rest and the threshold of a basket cell.
_REST, _THRESHOLD, _HIGHEST_REST = -65.0, -52.0, -30.0  # mV
_STRENGTHS = {Injection: "gain", Diffusion: "jump", SpikeTrains: "weight", GradedDendrite: "unit"}
_DENDRITES = (Dendrite, GradedDendrite)


class Intervention(Parameters, abc.ABC):
    """A change to a network. A parameter that is None was not asked for, and is not even traced.

    Attributes:
        neutral: The values at which it changes nothing.
    """

    neutral: ClassVar[dict[str, float]]
    family: str = fixed("one of FAMILIES")
    population: str = fixed('the population that it acts on, or "" for all')

    @abc.abstractmethod
    def applied(self, network: Network, key: jax.Array) -> Network:
        """Return the changed network. `key` is the one that the network was assembled with."""

    def check_values(self, network: Network) -> None:
        """Raise if the known values of the network as it was before leave nothing to act on."""

    def path(self, name: str) -> str:
        return ".".join(filter(None, (self.family, self.population, name)))

    def _own_key(self, key: jax.Array, name: str) -> jax.Array:
        """Make a key for its own draws, which are then the same whatever else is asked for."""
        return jax.random.fold_in(key, np.uint32(zlib.crc32(self.path(name).encode())))

    def _refusal(self, name: str, reason: str) -> InputError:
        return InputError(f"{self.path(name)} cannot act here: {reason}")


class Drug(Intervention):
    """Factors on all synapses with one transmitter. The drives of a network count as AMPA."""

    neutral: ClassVar = {"gain": 1.0, "decay": 1.0, "delay": 1.0}
    gain: Value = parameter(None, "", "factor on the synapses' strength", at_least=0, bounds=(0.25, 4))
    decay: Value = parameter(None, "", "factor on their decay time", above=0, bounds=(0.5, 3))
    delay: Value = parameter(None, "", "factor on their delay", above=0, bounds=(0.5, 2))

    def applied(self, network: Network, key: jax.Array) -> Network:
        self._require_declared(network)
        for name, change in (("gain", self._stronger), ("decay", self._slower), ("delay", self._later)):
            network = network if getattr(self, name) is None else change(network)
        return network

    def check_values(self, network: Network) -> None:
        delays = [(link.delay, getattr(link, "wiring", None)) for link in self._links(network)]
        if self.delay is not None and _all_zero([(own, getattr(of, "delays", 0)) for own, of in delays]):
            raise self._refusal("delay", "these synapses have a delay of 0; set the model's own delay")
        sources = self._sources(network), self._drives(network)
        if not any(sources) and _all_zero([link.weight for link in self._links(network)]):
            raise self._refusal(self._asked, "all these synapses have the weight 0")

    @property
    def _asked(self) -> str:
        return next(name for name in self.neutral if getattr(self, name) is not None)

    def _reaches(self, population: str) -> bool:
        return self.population in ("", population)

    def _links(self, network: Network) -> list[Link]:
        return [
            link
            for link in network.projections
            if self._reaches(link.target) and transmitter_of(network, link) == self.family
        ]

    def _sources(self, network: Network) -> dict[tuple[str, str], PyTree]:
        """Its inputs that act without a projection, such as a sharp wave."""
        found = _unfed(network).items()
        return {
            port: part for port, part in found if self._reaches(port[0]) and _declared(part) == self.family
        }

    def _drives(self, network: Network) -> list[str]:
        return [name for name in network.drives if self.family == "ampa" and self._reaches(name)]

    def _require_declared(self, network: Network) -> None:
        unknown = [
            f"the projection from {link.source} onto {link.onto!r} of {link.target}"
            for link in network.projections
            if self._reaches(link.target) and transmitter_of(network, link) == _UNDECLARED
        ]
        unknown += [
            f"the input {onto!r} of {name}"
            for (name, onto), part in _unfed(network).items()
            if self._reaches(name) and _declared(part) == _UNDECLARED
        ]
        if unknown:
            advice = 'give it transmitter="gaba", "ampa" or "other"'
            raise self._refusal(self._asked, f"{unknown[0]} does not declare its transmitter; {advice}")
        if not (self._links(network) or self._sources(network) or self._drives(network)):
            where = self.population or "the network"
            raise self._refusal(self._asked, f"{where} has no synapse with the transmitter {self.family}")

    def _stronger(self, network: Network) -> Network:
        parts, links = self._sources(network), {}
        for link in self._links(network):
            # A dendrite counts spikes, so weaker synapses change how many it needs.
            if isinstance(part := _end_of(network, link), _DENDRITES):
                parts[link._port] = part
            else:
                links[id(link)] = replaced(link, weight=link.weight * self.gain)
        changed = {port: _with_gain(part, self.gain) for port, part in parts.items()}
        for name, onto in (port for port, part in changed.items() if part is None):
            reason = f"the input {onto!r} of {name} gets no spikes to scale; give it a parameter named gain"
            raise self._refusal("gain", reason)
        drives = {name: _scaled(network.drives[name], self.gain) for name in self._drives(network)}
        return _changed(network, changed, links, drives)

    def _slower(self, network: Network) -> Network:
        parts = {link._port: _end_of(network, link) for link in self._links(network)} | self._sources(network)
        # A sharp wave has a course of its own, and a dendritic spike is no synaptic current.
        parts = {port: part for port, part in parts.items() if not isinstance(part, (Injection, *_DENDRITES))}
        if not parts:
            raise self._refusal(
                "decay", "the drive follows a given course, and has no decay; reshape the drive"
            )
        for link in network.projections:
            if link._port in parts and transmitter_of(network, link) != self.family:
                raise self._refusal(
                    "decay", f"two transmitters share the input {link.onto!r} of {link.target}"
                )
        return _changed(network, {port: self._with_decay(part, port[0]) for port, part in parts.items()})

    def _with_decay(self, part: PyTree, population: str) -> PyTree:
        if isinstance(part, SpikeTrains):
            return replaced(part, synapse=self._with_decay(part.synapse, population))
        if isinstance(part, KineticSynapse):
            return part.replace(unbinding=part.unbinding / self.decay)
        if not isinstance(part, Parameters) or vars(part).get("decay") is None:
            reason = f"the synapses on {population} have no parameter decay, as when a spike acts at once"
            raise self._refusal("decay", f"{reason}; choose a model with a synaptic time course")
        try:
            return part.replace(decay=vars(part)["decay"] * self.decay)
        except InputError as error:
            raise InputError(f"with {self.path('decay')}, {error}") from None

    def _later(self, network: Network) -> Network:
        if not (found := self._links(network)):
            raise self._refusal("delay", "no projection has this transmitter, and a drive has no delay")
        links = {}
        for link in found:
            if isinstance(network.populations[link.target], ChainLIF):
                raise self._refusal("delay", "these cells keep time by the delay; set the model's own delay")
            # The window for which a dendrite remembers a spike is part of a withdrawal's delay, and stays.
            window = link.window if isinstance(link, Withdrawal) else 0.0
            later = replaced(link, delay=link.delay * self.delay + window * (1 - self.delay))
            if isinstance(link, Projection):
                later = replaced(later, wiring=replaced(link.wiring, delays=link.wiring.delays * self.delay))
            links[id(link)] = later
        return _changed(network, links=links)


class GapDrug(Intervention):
    """A factor on all gap junctions."""

    neutral: ClassVar = {"gain": 1.0}
    gain: Value = parameter(
        None, "", "factor on the gap junctions' conductance", at_least=0, bounds=(0.25, 4)
    )

    def applied(self, network: Network, key: jax.Array) -> Network:
        junctions = {
            (name, onto): replaced(part, conductance=part.conductance * self.gain)
            for name, parts in network.inputs.items()
            for onto, part in parts.items()
            if isinstance(part, GapJunctions) and self.population in ("", name)
        }
        if not junctions:
            raise self._refusal("gain", f"{self.population or 'the network'} has no gap junctions")
        return _changed(network, junctions)


class Spread(Intervention):
    """Differences between the cells of a population in one of their parameters, or in their drive."""

    neutral: ClassVar = {"sd": 0.0}
    name: str = fixed('the parameter of the cells, or "drive"')
    sd: Value = parameter(None, "", "SD of the logarithm from cell to cell", at_least=0, bounds=(0, 0.5))

    def path(self, name: str) -> str:
        return super().path(self.name)

    def applied(self, network: Network, key: jax.Array) -> Network:
        if not isinstance(cells := network.populations[self.population], Cells):
            raise self._refusal("sd", f"{self.population} has no single cells")
        deviations = self.sd * jax.random.normal(self._own_key(key, "sd"), (cells.n,))
        factors = jnp.exp(deviations - self.sd**2 / 2)  # their mean is 1
        if self.name not in paths(cells):
            return self._with_drive(network, factors)
        value = value_at(cells, self.name)
        value = value + deviations if _can_be_negative(paths(cells)[self.name]) else value * factors
        populations = network.populations | {self.population: cells.replace(**{self.name: value})}
        return replaced(network, populations=populations)

    def check_values(self, network: Network) -> None:
        spec = paths(cells := network.populations[self.population]).get(self.name)
        if spec and not _can_be_negative(spec) and _all_zero(value_at(cells, self.name)):
            raise self._refusal("sd", f"{self.name} is 0 in every cell, whatever factor it gets")

    def _with_drive(self, network: Network, factors: jax.Array) -> Network:
        """Scale all excitation from outside: the drive, injections, and the synapses of Poisson sources."""
        name, excites = self.population, (_UNDECLARED, "ampa")
        parts = {
            port: part
            for port, part in _unfed(network).items()
            if port[0] == name and type(part) in _STRENGTHS and _declared(part) in excites
        }
        outside = network.populations.keys() - network._stepped.keys()
        for link in network.projections:
            if link.target == name and link.source in outside and transmitter_of(network, link) in excites:
                parts[link._port] = _end_of(network, link)
        for link in network.projections:
            if link._port in parts and link.source not in outside:
                reason = f"the drive shares the input {link.onto!r} with the spikes of {link.source}"
                raise self._refusal("sd", reason)
        drives = {name: _scaled(network.drives[name], factors)} if name in network.drives else {}
        if not (parts or drives):
            raise self._refusal("sd", f"{name} gets no drive from outside")
        changed = {
            port: _with_gain(part, factors)
            if isinstance(part, (*_STRENGTHS, Dendrite))
            else _Weighted(_weighted=part, factors=factors)
            for port, part in parts.items()
        }
        return _changed(network, changed, drives=drives)


class Opsin(Intervention):
    """A conductance that a square pulse of light opens in some cells, to excite or to silence them."""

    neutral: ClassVar = {"strength": 0.0}
    strength: Value = parameter(None, "", "conductance in units of the leak", at_least=0, bounds=(0.1, 10))
    onset: Value = parameter(None, "ms", "time at which the light comes on", at_least=0)
    duration: Value = parameter(None, "ms", "time for which it stays on", above=0)
    share: Value = parameter(None, "", "share of the cells that have the opsin", at_least=0, at_most=1)

    def applied(self, network: Network, key: jax.Array) -> Network:
        population = network.populations[self.population]
        leak, reversal = self._membrane(getattr(population, "cells", population))
        if self.share is not None:
            if not isinstance(population, Cells):
                raise self._refusal("share", f"{self.population} has no single cells to choose from")
            # A model may give its first cells a part of their own, so the choice must be a random one.
            rank = jax.random.permutation(self._own_key(key, "share"), population.n)
            leak = leak * as_float(as_float(rank) < jnp.round(self.share * population.n))
        pulse = Step(
            peak=0.0 if self.strength is None else self.strength, onset=self.onset, width=self.duration
        )
        onto = self.family
        while onto in network.inputs.get(self.population, {}):
            onto += "'"
        channel = _LightGated(drive=pulse, gain=leak, reversal=reversal, transmitter="other")
        return _changed(network, {(self.population, onto): channel})

    def check_values(self, network: Network) -> None:
        if self.strength is None:
            raise InputError(f"the opsin has no strength, so it does nothing; set {self.path('strength')}")

    def _membrane(self, cells: PyTree) -> tuple[Value, Value]:
        """Return the cells' leak and the opsin's reversal potential, both in the cells' own units."""
        reversal: Value = _REVERSALS[self.family]
        from_rest = (reversal - _REST) / (_THRESHOLD - _REST)
        if isinstance(cells, ScaledLIF):
            return 1.0, from_rest
        if getattr(cells, "leak", None) is None:
            reason = f"the cells of {self.population} have no parameter leak to measure a conductance by"
            raise self._refusal("strength", reason)
        if hasattr(cells, "rest") and hasattr(cells, "threshold"):
            own = cells.rest + from_rest * (cells.threshold - cells.rest)
            reversal = jnp.where(cells.rest > _HIGHEST_REST, own, reversal)
        return cells.leak, reversal


_KINDS: dict[str, type[Intervention]] = dict(
    zip(FAMILIES, (Drug, Drug, GapDrug, Spread, Opsin, Opsin), strict=True)
)


def offered(network: Network) -> dict[str, Spec]:
    """List the paths of all interventions for a network's populations, whether they can act or not."""
    found = {}
    for family, kind in _KINDS.items():
        own = {name: spec for name, spec in specs(kind).items() if not spec.is_static}
        for population in ([""] if kind in (Drug, GapDrug) else []) + list(network._stepped):
            if kind is Spread:
                own = _spreads(network.populations[population])
            for name, spec in own.items():
                default = 0.0 if kind is Spread else (kind.neutral | {"share": 1.0}).get(name)
                path = ".".join(filter(None, (family, population, name)))
                found[path] = dataclasses.replace(spec, default=default)
    return found


def drug_paths(family: str, population: str) -> dict[str, Spec]:
    """List the paths of one drug on one population, which need not be among a network's."""
    own = specs(Drug).items()
    return {
        f"{family}.{population}.{name}": dataclasses.replace(spec, default=Drug.neutral[name])
        for name, spec in own
        if not spec.is_static
    }


@dataclasses.dataclass(frozen=True)
class Anatomy:
    """What an experimenter would know of a network before recording from it.

    Attributes:
        cells: Each population's name with its number of single cells, which may be 0.
        pyramidal: The populations that excite others, or are named "E".
        interneurons: The populations that inhibit others and are not pyramidal, or are named "I". If none
            does, it is the first population.
        synapses: The population, the name and the transmitter of each input that could be a synapse. An
            input that gets several transmitters has "mixed".
    """

    cells: tuple[tuple[str, int], ...]
    pyramidal: tuple[str, ...]
    interneurons: tuple[str, ...]
    synapses: tuple[tuple[str, str, str], ...]

    @classmethod
    def of(cls, network: Network) -> "Anatomy":
        names, sent = list(network._stepped), set()
        received = {port: {_declared(part)} for port, part in _unfed(network).items()}
        for link in network.projections:
            sent.add((link.source, transmitter := transmitter_of(network, link)))
            received.setdefault(link._port, set()).add(transmitter)
        pyramidal = tuple(name for name in names if name == "E" or (name, "ampa") in sent)
        inhibit = [name for name in names if name == "I" or (name, "gaba") in sent] or names[:1]
        return cls(
            cells=tuple((name, network._cells(name) or 0) for name in names),
            pyramidal=pyramidal,
            interneurons=tuple(name for name in inhibit if name not in pyramidal),
            synapses=tuple(
                (*port, min(each) if len(each) == 1 else "mixed") for port, each in received.items()
            ),
        )


def _spreads(population: PyTree) -> dict[str, Spec]:
    cells: PyTree = getattr(population, "cells", population)
    own, factor = paths(cells) if isinstance(cells, Parameters) else {}, specs(Spread)["sd"]
    return {"drive": factor} | {
        name: Spec(0.0, spec.unit, "SD from cell to cell", at_least=0) if _can_be_negative(spec) else factor
        for name, spec in own.items()
        if not spec.is_static and value_at(cells, name) is not None
    }


def is_intervention(path: str) -> bool:
    """Tell whether a path that is not a model's own belongs to an intervention."""
    return "." in path and path.partition(".")[0] in FAMILIES


def interventions_in(values: Mapping[str, Value]) -> list[Intervention]:
    """Gather the values of `offered` paths into interventions, in the order in which they are applied."""
    gathered: dict[tuple[str, ...], dict[str, Value]] = {}
    for path in sorted(filter(is_intervention, values), key=lambda path: (_order(path), path)):
        family, *rest = path.split(".", 2)
        population, name = rest if len(rest) == 2 else ("", rest[0])
        if family == "spread":
            gathered[family, population, name] = {"name": name, "sd": values[path]}
        else:
            gathered.setdefault((family, population), {})[name] = values[path]
    return [_KINDS[place[0]](family=place[0], population=place[1], **own) for place, own in gathered.items()]


def _order(path: str) -> int:
    return FAMILIES.index(path.partition(".")[0])


def transmitter_of(network: Network, link: Link) -> str:
    """Return what a projection declares, or else what the input on which it ends does."""
    return _declared(_end_of(network, link)) if link.transmitter == _UNDECLARED else link.transmitter


def _declared(part: PyTree) -> str:
    declared = getattr(getattr(part, "synapse", part), "transmitter", None)
    return declared if isinstance(declared, str) else _UNDECLARED


def _end_of(network: Network, link: Link) -> PyTree:
    return network._inputs_of(link.target)[link.onto]


def _unfed(network: Network) -> dict[tuple[str, str], PyTree]:
    """Find the inputs that act of their own accord, and that could be synapses for all we know."""
    fed = {link._port for link in network.projections}
    # Without spikes the library's synapses do nothing, and the rest of these are no chemical synapses.
    idle = (
        CurrentSynapse,
        ConductanceSynapse,
        KineticSynapse,
        *_DENDRITES,
        ColouredNoise,
        Forcing,
        GapJunctions,
    )
    return {
        port: part
        for port, part in _inputs(network)
        if not isinstance(part, idle) and (port not in fed or isinstance(part, SpikeTrains))
    }


def _inputs(network: Network) -> Iterator[tuple[tuple[str, str], PyTree]]:
    return (((name, onto), part) for name, parts in network.inputs.items() for onto, part in parts.items())


def _changed(
    network: Network,
    parts: Mapping[tuple[str, str], PyTree] | None = None,
    links: Mapping[int, Link] | None = None,
    drives: Mapping[str, Course] | None = None,
) -> Network:
    """Copy a network with other inputs by port, projections by the `id` of the old ones, and drives."""
    inputs = {name: dict(own) for name, own in network.inputs.items()}
    for (name, onto), part in (parts or {}).items():
        inputs.setdefault(name, {})[onto] = part
    projections = tuple((links or {}).get(id(link), link) for link in network.projections)
    return replaced(
        network, inputs=inputs, projections=projections, drives={**network.drives, **(drives or {})}
    )


def _with_gain(part: PyTree, gain: Value) -> PyTree:
    """Scale an input by its own parameter of strength, or return None if it has none."""
    if isinstance(part, Dendrite):
        return part.replace(inputs=part.inputs / jnp.maximum(gain, 1e-9))  # a full block must stay finite
    name = next((name for kind, name in _STRENGTHS.items() if isinstance(part, kind)), "gain")
    return replaced(part, **{name: getattr(part, name) * gain}) if hasattr(part, name) else None


def _scaled(course: Course, gain: Value) -> Course:
    """Multiply a drive by one number, or by one for each cell."""
    if isinstance(course, Drive):
        return _ScaledDrive(drive=course, gain=gain)
    if not np.ndim(gain):
        return course * gain
    along_steps = np.ndim(course) == 1 and len(course) != len(gain)
    return jnp.reshape(course, (-1, 1) if along_steps else jnp.atleast_2d(course).shape) * gain[None]


def _can_be_negative(spec: Spec) -> bool:
    return max(spec.above, spec.at_least) < 0


def _all_zero(values: PyTree) -> bool:
    return not is_traced(values) and not any(map(np.any, jax.tree.leaves(values)))


class _ScaledDrive(Drive):
    drive: Drive = nested(Constant(), "the drive as it was")
    gain: Value = parameter(1.0, "", "factor on it")

    def __call__(self, time: Value) -> jax.Array:
        return self.gain * self.drive(time)

    def _at(self, whole: jax.Array, rest: jax.Array) -> jax.Array:
        return self.gain * self.drive._at(whole, rest)


@checked_struct
class _LightGated(Injection):
    """The conductance of an opsin. The mark keeps the noise of the population's other inputs as it was."""

    _is_added: ClassVar[bool] = True


@struct
class _Weighted:
    """A synapse at which each cell takes the arriving spikes with a factor of its own."""

    _weighted: PyTree
    factors: jax.Array

    @property
    def lag(self) -> int:
        return self._weighted.lag

    def init(self, key: jax.Array, shape: tuple[int, ...], solver: Solver) -> PyTree:
        return self._weighted.init(key, shape, solver)

    def advance(
        self, state: PyTree, arrived: Value, voltage: Value, step: jax.Array, solver: Solver
    ) -> tuple[PyTree, Received]:
        return self._weighted.advance(state, self.factors * arrived, voltage, step, solver)
