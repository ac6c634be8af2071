"""What a network is made of: populations, the inputs to their cells, and projections between them."""

import dataclasses
from typing import Any, ClassVar, Protocol

import jax

from jaxripple._errors import InputError, require_known
from jaxripple._pytree import Value, static, struct
from jaxripple.drives import Drive
from jaxripple.engine._poisson import Poisson
from jaxripple.engine._solver import Solver
from jaxripple.engine._wiring import Wiring

Port = tuple[str, str]
"""A population and one of its inputs."""


@struct
class Received:
    """What acts on cells during one step, as one number or one per cell.

    Attributes:
        drive: The current, synaptic currents included.
        pulse: A jump of the voltage, applied before the step's threshold test.
        conductance: The part of `drive` that falls per unit of voltage, for a stable step.
    """

    drive: Value = 0.0
    pulse: Value = 0.0
    conductance: Value = 0.0


class Population(Protocol):
    """Anything that turns input into a fraction of cells firing per step.

    One that is made of cells also has a size `n`, and `spikes(state)` and `voltages(state)`.
    """

    def init(self, key: jax.Array, solver: Solver) -> Any:
        """The state before the first step."""

    def advance(self, state: Any, received: Received, step: jax.Array, solver: Solver) -> Any:
        """The state after a step."""

    def fired(self, state: Any) -> jax.Array:
        """The fraction that fired in the step that led to `state`."""

    def status(self, state: Any) -> jax.Array:
        """What the final state tells about the run."""


class Input(Protocol):
    """A synapse, or any other source of current to the cells of one population."""

    lag: ClassVar[int]
    """Spikes arrive at the end of a step: 0 takes them within that step, and 1 as the next one starts."""

    def init(self, key: jax.Array, shape: tuple[int, ...], solver: Solver) -> Any:
        """The state before the first step. `shape` is empty if all cells receive the same spikes."""

    def advance(
        self, state: Any, arrived: Value, voltage: Value, step: jax.Array, solver: Solver
    ) -> tuple[Any, Received]:
        """The state after a step, and its effect, given the summed weights of the spikes that arrived."""


@struct
class Pulse:
    """The `Input` of projections that name none: a spike moves the voltage by its weight."""

    lag: ClassVar[int] = 0

    def init(self, key: jax.Array, shape: tuple[int, ...], solver: Solver) -> None:
        return None

    def advance(
        self, state: None, arrived: Value, voltage: Value, step: jax.Array, solver: Solver
    ) -> tuple[None, Received]:
        return None, Received(pulse=arrived)


@struct
class _Link:
    source: str = static()
    target: str = static()
    onto: str = static(default="pulse")
    weight: Value
    delay: Value

    @property
    def _port(self) -> Port:
        return self.target, self.onto


@struct
class AllToAll(_Link):
    """Every cell of `source` onto every cell of `target`, at the cost of one number per step.

    Attributes:
        onto: The name of one of the target's inputs. Default: a jump of the voltage.
        weight: Of all cells of the source firing at once.
        delay: In ms, interpolated between steps.
    """


@struct
class Projection(_Link):
    """Spikes of `source`, delivered one by one through the synapses of `wiring`.

    Attributes:
        onto: The name of one of the target's inputs. Default: a jump of the voltage.
        weight: Of one spike; it multiplies the wiring's own weights.
        delay: In ms; it adds to the wiring's own delays, and the sum is rounded to whole steps.
    """

    wiring: Wiring


@struct
class Network:
    """Populations by name, with their drives and named inputs, and the projections between them."""

    populations: dict[str, Any]
    drives: dict[str, Drive | jax.Array] = dataclasses.field(default_factory=dict)
    inputs: dict[str, dict[str, Input]] = dataclasses.field(default_factory=dict)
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

    def _inputs_of(self, name: str) -> dict[str, Input]:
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
