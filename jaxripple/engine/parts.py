"""What the loop asks of cells and of their inputs. Subclass `Cells` or `Input` to add your own."""

import abc
from typing import Any, ClassVar, Protocol, Self

import jax
import jax.numpy as jnp

from jaxripple._errors import InputError
from jaxripple._numerics import as_float
from jaxripple._pytree import Parameters, Value, batch_shape, size, struct
from jaxripple._status import Status, flag
from jaxripple.engine.solver import Solver


@struct
class Received:
    """What acts on cells during one step, as one number or one per cell.

    Attributes:
        drive: The current (pA), synaptic currents included. Positive currents depolarise.
        pulse: A jump of the voltage (mV), applied before the step's threshold test.
        conductance: The part of `drive` that falls per unit of voltage (nS), for a stable step.
    """

    drive: Value = 0.0
    pulse: Value = 0.0
    conductance: Value = 0.0


class Population(Protocol):
    """Anything that turns input into a fraction of cells firing per step.

    `Cells` are one kind. The population density and the delay equation are others.
    """

    def init(self, key: jax.Array, solver: Solver) -> Any:
        """The state before the first step."""

    def advance(self, state: Any, received: Received, step: jax.Array, solver: Solver) -> Any:
        """The state after a step."""

    def fired(self, state: Any) -> jax.Array:
        """The fraction that fired in the step that led to `state`."""

    def status(self, state: Any) -> jax.Array:
        """What the final state tells about the run."""


class _Part(Parameters, abc.ABC):
    def __new__(cls, *positional: Any, **values: Any) -> Self:
        if missing := sorted(cls.__abstractmethods__):
            raise InputError(f"{cls.__name__} lacks {' and '.join(missing)}; define each as a method")
        if positional:
            raise InputError(f"{cls.__name__} takes its parameters by name; write them as name=value")
        return super().__new__(cls, **values)


class Cells(_Part):
    """Base of all spiking cells: `n` of one kind, in which any parameter can have one value per cell.

    A subclass declares its parameters with `parameter`, and defines `init`, `advance`, `spikes` and
    `voltages` with `jax.numpy`. Its state is any pytree of arrays, such as a dictionary. A plain number in
    it takes on the shape and type that `advance` gives it.

    Attributes:
        n: The number of cells.
    """

    n: int = size(1, "number of cells")

    def __post_init__(self) -> None:
        super().__post_init__()
        if (shape := batch_shape(self)) not in ((), (self.n,)):
            raise InputError(f"the cells' parameters have shape {shape}; give one value, or n = {self.n}")

    @abc.abstractmethod
    def init(self, key: jax.Array, solver: Solver) -> Any:
        """The state before the first step.

        What `advance` hands on untouched, such as a factor or a source of noise, is taken from here again
        when a trial is continued.

        Args:
            key: A `jax.random` key. `solver.noise(key, self.n)` makes a source of noise from it.
            solver: Holds the length of a step, `solver.dt` (ms).
        """

    @abc.abstractmethod
    def advance(self, state: Any, received: Received, step: jax.Array, solver: Solver) -> Any:
        """The state after a step, with the same entries as before it.

        Args:
            state: From `init`, or from the step before.
            received: The current (pA) and the jump of the voltage (mV) from the drive and all inputs.
            step: The number of the step, which starts at `step * solver.dt` ms.
            solver: Holds the length of a step, `solver.dt` (ms).
        """

    @abc.abstractmethod
    def spikes(self, state: Any) -> jax.Array:
        """Whether each cell fired in the step that led to `state`, as booleans of shape (n,)."""

    @abc.abstractmethod
    def voltages(self, state: Any) -> jax.Array:
        """The membrane potentials (mV), shape (n,). Inputs and recordings read them."""

    def fired(self, state: Any) -> jax.Array:
        """The fraction of the cells that fired in the step that led to `state`."""
        return jnp.sum(as_float(self.spikes(state))) / self.n

    def status(self, state: Any) -> jax.Array:
        """The `Status` that the final state implies."""
        return flag(~jnp.isfinite(self.voltages(state)).all(), Status.NOT_FINITE)


class Input(_Part):
    """Base of synapses, and of any other source of current to the cells of one population.

    A subclass declares its parameters with `parameter`, and defines `advance`; and `init` if it has a state.
    Any parameter can have one value per cell. A projection reaches an input by its name in `Network.inputs`.
    """

    lag: ClassVar[int] = 1
    """Spikes arrive at the end of a step: 0 takes them within that step, and 1 as the next one starts."""
    _pools: ClassVar[bool] = False
    """Whether one state serves all cells when they all receive the same spikes."""

    def init(self, key: jax.Array, shape: tuple[int, ...], solver: Solver) -> Any:
        """The state before the first step: any pytree of arrays, or None.

        Args:
            key: A `jax.random` key. `solver.noise(key, *shape)` makes a source of noise from it.
            shape: (cells,), or empty for a population without single cells.
            solver: Holds the length of a step, `solver.dt` (ms).
        """
        return None

    @abc.abstractmethod
    def advance(
        self, state: Any, arrived: Value, voltage: Value, step: jax.Array, solver: Solver
    ) -> tuple[Any, Received]:
        """The state after a step, and the effect on the cells during it.

        Args:
            state: From `init`, or from the step before.
            arrived: The summed weights of the spikes that reach each cell in this step: one number if
                it is the same for all, and otherwise of shape (cells,).
            voltage: The cells' potentials (mV) at the start of the step, shape (cells,).
            step: The number of the step.
            solver: Holds the length of a step, `solver.dt` (ms).

        Returns:
            The new state, and a `Received` with the current (pA) or the jump of the voltage (mV).
        """


class Pulse(Input):
    """The input of projections that name none: a spike moves the voltage by its weight."""

    lag: ClassVar[int] = 0

    def advance(
        self, state: None, arrived: Value, voltage: Value, step: jax.Array, solver: Solver
    ) -> tuple[None, Received]:
        return None, Received(pulse=arrived)
