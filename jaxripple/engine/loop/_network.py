"""What a network is made of: populations, the inputs to their cells, and projections between them."""

import dataclasses
import warnings
from collections.abc import Mapping, Sequence
from typing import Self

import jax
import numpy as np

from jaxripple._errors import InputError, require_known
from jaxripple._numerics import PyTree
from jaxripple.engine.cells import Poisson, SpikeSource
from jaxripple.engine.fields import Course, checked_struct, course, laid_out, replaced, require_per_cell
from jaxripple.engine.inputs import GapJunctions
from jaxripple.engine.parts import Cells, Part, Pulse
from jaxripple.engine.wiring import AllToAll, Projection, RandomWiring

_SOURCES = (Poisson, SpikeSource)  # they have no state, and their spikes are worked out ahead


@checked_struct
class Network:
    """The populations of a model, their drives and inputs, and the projections between them.

    Attributes:
        populations: The cells and the sources of spikes, by name. By default, the first cells are the ones
            that are measured.
        drives: For each population's name, a current (pA) into its cells. It is a `Drive`, a number, or an
            array of shape (cells,), (steps,) or (steps, cells). A drug takes it for AMPA.
        inputs: For each population's name, its synapses and other inputs by name, as in
            `{"E": {"ampa": synapse}}`.
        projections: The `AllToAll` and `Projection` objects, each of which carries the spikes of a population
            to one input.

    Example:
        >>> from jaxripple import engine
        >>> network = engine.Network(
        ...     populations={"I": engine.LIF(n=200, noise=1.0)},
        ...     drives={"I": 600.0},
        ...     inputs={"I": {"gaba": engine.ConductanceSynapse(rise=0.45, decay=1.2, reversal=-75.0)}},
        ...     projections=[engine.AllToAll(source="I", target="I", onto="gaba", weight=200.0, delay=1.0)],
        ... )
    """

    populations: dict[str, Part]
    drives: dict[str, Course] = dataclasses.field(default_factory=dict)
    inputs: dict[str, dict[str, Part]] = dataclasses.field(default_factory=dict)
    projections: tuple[AllToAll | Projection, ...] = ()

    def __post_init__(self) -> None:
        for name, part in _named("populations", self.populations).items():
            if not isinstance(part, _SOURCES):
                _require_part(f"the population {name}", part, "fired", "Cells, such as LIF(n=100)")
        for name, parts in _named("inputs", self.inputs).items():
            for onto, part in _named(f"inputs[{name!r}]", parts).items():
                _require_part(
                    f"the input {onto} of {name}", part, "lag", "an Input, such as CurrentSynapse()"
                )
        links = self.projections if isinstance(self.projections, list | tuple) else (self.projections,)
        for link in links:
            _require_part("a projection", link, "_port", "a Projection or an AllToAll")
        drives = _named("drives", self.drives)
        vars(self).update(
            drives={name: course(f"the drive of {name}", drive, "") for name, drive in drives.items()},
            projections=tuple(links),
        )
        parts = [part for parts in self.inputs.values() for part in parts.values()]
        electrical = [part.wiring for part in parts if isinstance(part, GapJunctions)]
        for link in self._wired:
            if isinstance(link.wiring, RandomWiring) and any(link.wiring is each for each in electrical):
                warnings.warn(
                    f"{link._name} shares a random wiring with gap junctions, which go both ways and so join "
                    "other pairs; give random_wiring symmetric=True for the same pairs in both",
                    stacklevel=3,
                )

    @property
    def _stepped(self) -> dict[str, Part]:
        """The populations that have a state."""
        return {name: cells for name, cells in self.populations.items() if not isinstance(cells, _SOURCES)}

    @property
    def _wired(self) -> list[Projection]:
        return [link for link in self.projections if isinstance(link, Projection)]

    @property
    def _first_users(self) -> tuple[int, ...]:
        """For each wired projection, the number of the first one that has the very same wiring."""
        wirings = [id(link.wiring) for link in self._wired]
        return tuple(map(wirings.index, wirings))

    def _sharing(self, first_users: tuple[int, ...]) -> Self:
        """Let projections share their wirings again, of which JAX makes copies when it rebuilds a pytree."""
        wirings = (self._wired[number].wiring for number in first_users)
        links = [
            replaced(link, wiring=next(wirings)) if isinstance(link, Projection) else link
            for link in self.projections
        ]
        return replaced(self, projections=tuple(links))

    @property
    def _pooled(self) -> list[AllToAll]:
        return [link for link in self.projections if isinstance(link, AllToAll)]

    def _inputs_of(self, name: str) -> dict[str, Part]:
        pulsed = any(link._port == (name, "pulse") for link in self.projections)
        parts = ({"pulse": Pulse()} if pulsed else {}) | self.inputs.get(name, {})
        # An input's place decides its noise, so what an intervention adds comes after the model's own.
        return dict(sorted(parts.items(), key=lambda item: (hasattr(item[1], "_is_added"), item[0])))

    def _lag(self, link: AllToAll | Projection) -> int:
        return self._inputs_of(link.target)[link.onto].lag

    def _check(self) -> None:
        """Raise unless the names and shapes of the parts agree."""
        if not self._stepped:
            raise InputError("the network has no cells; add a population such as LIF(n=100)")
        for name in (*self.drives, *self.inputs, *(link.target for link in self.projections)):
            require_known("population", name, self._stepped)
        for link in self.projections:
            wired = isinstance(link, Projection)
            require_known("source", link.source, self.populations if wired else self._stepped)
            require_known(f"input of {link.target}", link.onto, self._inputs_of(link.target))
            if link.plasticity is not None:
                if not (n := self._cells(link.source)):
                    raise InputError(f"{link.source} has no single cells for plasticity; leave it out")
                _require_per_cell(f"the plasticity of {link._name}", link.plasticity, n)
        for name, parts in self.inputs.items():
            for onto, part in parts.items():
                self._check_input(name, onto, part)
        for link in self._wired:
            ends = [self.populations[name] for name in (link.source, link.target)]
            if not all(hasattr(end, "spikes") or isinstance(end, _SOURCES) for end in ends):
                raise InputError(f"{link.source} or {link.target} has no single cells to wire; use AllToAll")
            if link.wiring.shape != (sizes := tuple(end.n for end in ends)):
                raise InputError(
                    f"the wiring from {link.source} to {link.target} has shape {link.wiring.shape}; "
                    f"give it the shape (sources, targets) = {sizes}"
                )

    def _check_input(self, name: str, onto: str, part: Part) -> None:
        n = self._cells(name)
        if not isinstance(part, GapJunctions):
            timeless = replaced(part, **{part._course: None}) if hasattr(part, "_course") else part
            _require_per_cell(f"the input {onto} of {name}", timeless, n)
        elif n is None:
            raise InputError(f"{name} has no single cells for gap junctions; leave them out")
        elif part.wiring is not None and part.wiring.shape != (n, n):
            raise InputError(
                f"the gap junctions of {name} have a wiring of shape {part.wiring.shape}; give it {(n, n)}"
            )

    def _cells(self, name: str) -> int | None:
        """Return the number of single cells or sources in a population, or None if it has none.

        In a theory, each class of cells counts as one.
        """
        part = self.populations[name]
        return part.n if isinstance(part, (Cells, *_SOURCES)) else getattr(part, "_classes", None)

    def _laid_out(self, steps: int) -> Self:
        """Settle, for every array that could vary by cell or by step, which of the two it does."""

        def laid(name: str, onto: str, part: Part) -> Part:
            if not (field := getattr(part, "_course", None)):
                return part
            what = f"the {field} of the input {onto} of {name}"
            return replaced(part, **{field: laid_out(what, getattr(part, field), self._cells(name), steps)})

        return replaced(
            self,
            populations={
                name: part._laid_out(name, steps) if isinstance(part, Poisson) else part
                for name, part in self.populations.items()
            },
            drives={
                name: laid_out(f"the drive of {name}", drive, self._cells(name), steps)
                for name, drive in self.drives.items()
            },
            inputs={
                name: {onto: laid(name, onto, part) for onto, part in parts.items()}
                for name, parts in self.inputs.items()
            },
        )


def join(networks: Mapping[str, Network], projections: Sequence[AllToAll | Projection] = ()) -> Network:
    """Put several networks side by side as one, such as two sites of the hippocampus.

    Args:
        networks: The networks by name. The population `I` of the one named `left` becomes `left_I`, and its
            inputs keep their names.
        projections: Further projections, such as those between the networks. They use the new names.

    Returns:
        The joint network. Its first population is the first one of the first network.
    """
    parts: dict[str, dict[str, PyTree]] = {"populations": {}, "drives": {}, "inputs": {}}
    within = []
    for site, network in _named("networks", networks).items():
        _require_part(f"the network {site}", network, "populations", "what a model's method network returns")
        for field, joint in parts.items():
            renamed = {f"{site}_{name}": part for name, part in getattr(network, field).items()}
            for name in renamed.keys() & joint.keys():
                raise InputError(f"two populations would be named {name}; rename a network")
            joint |= renamed
        within += [
            replaced(link, source=f"{site}_{link.source}", target=f"{site}_{link.target}")
            for link in network.projections
        ]
    return Network(**parts, projections=(*within, *projections))


def _named(what: str, parts: object) -> Mapping[str, Part]:
    if not isinstance(parts, Mapping) or not all(isinstance(name, str) for name in parts):
        raise InputError(f"{what} is a {type(parts).__name__}; give a dictionary with a name for each entry")
    return parts


def _require_part(what: str, part: object, mark: str, wanted: str) -> None:
    if isinstance(part, type):
        raise InputError(f"{what} is the class {part.__name__}; call it, as in {part.__name__}(...)")
    if not hasattr(part, mark):
        raise InputError(f"{what} is a {type(part).__name__}; give {wanted}")


def _require_per_cell(what: str, part: Part, cells: int | None) -> None:
    for path, leaf in jax.tree.leaves_with_path(part):
        require_per_cell(f"{jax.tree_util.keystr(path).lstrip('.')} in {what}", np.shape(leaf), cells)
