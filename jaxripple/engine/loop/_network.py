"""What a network is made of: populations, the inputs to their cells, and projections between them."""

import dataclasses
from typing import Any

import jax

from jaxripple._errors import InputError, require_known
from jaxripple._pytree import struct
from jaxripple.drives import Drive
from jaxripple.engine.cells import Poisson
from jaxripple.engine.parts import Pulse
from jaxripple.engine.wiring import AllToAll, Projection


@struct
class Network:
    """Populations by name, with their drives and named inputs, and the projections between them."""

    populations: dict[str, Any]
    drives: dict[str, Drive | jax.Array] = dataclasses.field(default_factory=dict)
    inputs: dict[str, dict[str, Any]] = dataclasses.field(default_factory=dict)
    projections: tuple[AllToAll | Projection, ...] = ()

    @property
    def _stepped(self) -> dict[str, Any]:
        """The populations that have a state; Poisson spikes are drawn ahead."""
        return {name: cells for name, cells in self.populations.items() if not isinstance(cells, Poisson)}

    @property
    def _wired(self) -> list[Projection]:
        return [link for link in self.projections if isinstance(link, Projection)]

    @property
    def _pooled(self) -> list[AllToAll]:
        return [link for link in self.projections if isinstance(link, AllToAll)]

    def _inputs_of(self, name: str) -> dict[str, Any]:
        pulsed = any(link._port == (name, "pulse") for link in self.projections)
        return dict(sorted((({"pulse": Pulse()} if pulsed else {}) | self.inputs.get(name, {})).items()))

    def _lag(self, link: AllToAll | Projection) -> int:
        return self._inputs_of(link.target)[link.onto].lag

    def _check(self) -> None:
        """Raise unless the names and shapes of the parts agree."""
        for name in (*self.drives, *self.inputs, *(link.target for link in self.projections)):
            require_known("population", name, self._stepped)
        for link in self.projections:
            wired = isinstance(link, Projection)
            require_known("source", link.source, self.populations if wired else self._stepped)
            require_known(f"input of {link.target}", link.onto, self._inputs_of(link.target))
        for link in self._wired:
            ends = [self.populations[name] for name in (link.source, link.target)]
            if not all(hasattr(end, "spikes") or isinstance(end, Poisson) for end in ends):
                raise InputError(f"{link.source} or {link.target} has no single cells to wire; use AllToAll")
            if link.wiring.shape != (sizes := tuple(end.n for end in ends)):
                raise InputError(
                    f"the wiring from {link.source} to {link.target} has shape {link.wiring.shape}; "
                    f"give it the shape (sources, targets) = {sizes}"
                )
