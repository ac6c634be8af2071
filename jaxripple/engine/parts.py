"""What the loop asks of cells and of their inputs. Subclass `Cells` or `Input` to add your own."""

import abc
import dataclasses
from typing import Any, ClassVar, Protocol, Self

import jax
import jax.numpy as jnp

from jaxripple._errors import InputError
from jaxripple._numerics import PyTree, as_float
from jaxripple._pytree import NESTING, Parameters, Value, batch_shape, option, size, struct
from jaxripple._status import Status, flag
from jaxripple.engine.solver import Solver

TRANSMITTERS = ("undeclared", "gaba", "ampa", "other")
"""What a synapse can declare, so that a drug finds it. No drug acts on "other"."""


@struct
class Received:
    """What acts on cells during one step. Each attribute is one number, or has the shape (cells,).

    Attributes:
        drive: The current (pA), including that of the synapses. A positive current depolarises.
        pulse: A jump of the voltage (mV), which is applied before the step's threshold test.
        conductance: How much `drive` falls for each mV that the voltage rises (nS). Cells use it to keep
            their step stable.
    """

    drive: Value = 0.0
    pulse: Value = 0.0
    conductance: Value = 0.0
    # A density takes here the variance (mV^2 per ms) that single cells would get from scattered spikes.
    _variance: Value = dataclasses.field(default=0.0, repr=False)


def is_absent(term: Value) -> bool:
    """Tell whether a field of `Received` is the plain 0.0 that stands for an absent term."""
    return isinstance(term, float) and term == 0


class Population(Protocol):
    """Anything that turns input into a fraction of cells firing per step.

    `Cells` are one kind. The population density and the delay equation are others.
    """

    def init(self, key: jax.Array, solver: Solver) -> PyTree:
        """Return the state before the first step."""

    def advance(self, state: PyTree, received: Received, step: jax.Array, solver: Solver) -> PyTree:
        """Return the state after a step."""

    def fired(self, state: PyTree) -> jax.Array:
        """Return the fraction of the cells that fired in the step that led to `state`."""

    def status(self, state: PyTree) -> jax.Array:
        """Return the `Status` of the run, as far as its final state shows it."""


Part = Any
"""A population or an input. The loop asks for methods and not for a class, and the theories rely on that."""


class _Part(Parameters, abc.ABC):
    def __new__(cls, *positional: object, **values: object) -> Self:
        if missing := sorted(cls.__abstractmethods__):
            raise InputError(f"{cls.__name__} lacks {' and '.join(missing)}; define each as a method")
        if positional:
            raise InputError(f"{cls.__name__} takes its parameters by name; write them as name=value")
        return super().__new__(cls, **values)


class Cells(_Part):
    """The base class of all spiking cells. One instance is a population of `n` cells of one kind.

    Any parameter can be one number, or have one value per cell. A subclass declares its parameters with
    `parameter`, and defines `init`, `advance`, `spikes` and `voltages` with `jax.numpy`. Its state is any
    pytree of arrays, such as a dictionary. A plain number in the state takes on the shape and type that
    `advance` gives it.

    Example:
        >>> import jax.numpy as jnp
        >>> import jaxripple as jr
        >>> from jaxripple import engine
        >>> class Integrators(engine.Cells):  # 100 pF and no leak, with the threshold 10 mV above the reset
        ...     def init(self, key, solver):
        ...         return {"v": jnp.zeros(self.n), "fired": False}
        ...     def advance(self, state, received, step, solver):
        ...         v = state["v"] + solver.dt * received.drive / 100 + received.pulse
        ...         return {"v": jnp.where(v >= 10, v - 10, v), "fired": v >= 10}
        ...     def spikes(self, state):
        ...         return state["fired"]
        ...     def voltages(self, state):
        ...         return state["v"]
        >>> class Uncoupled(jr.Model):
        ...     drive: float = engine.parameter(50.0, "pA", "current into each cell")
        ...     def network(self, key, drive):
        ...         return engine.Network(populations={"I": Integrators(n=3)}, drives={"I": drive})
        >>> trial = jr.simulate(Uncoupled(), 0, duration=110, dt=0.1, record=jr.Record(counts=True))
        >>> print(trial.counts)  # one spike every 20 ms
        [5 5 5]
    """

    n: int = size(1, "number of cells")

    def __post_init__(self) -> None:
        super().__post_init__()
        if not NESTING.get() and (shape := batch_shape(self)) not in ((), (self.n,)):
            raise InputError(f"the cells' parameters have shape {shape}; give one value, or n = {self.n}")

    @abc.abstractmethod
    def init(self, key: jax.Array, solver: Solver) -> PyTree:
        """Make the state before the first step.

        When a trial is continued, whatever `advance` hands on untouched, such as a factor or a source of
        noise, is taken from here again.

        Args:
            key: A `jax.random` key. `solver.noise(key, self.n)` makes a source of noise from it.
            solver: The settings of the run, such as the length of a step, `solver.dt` (ms).

        Returns:
            The state, as any pytree of arrays. Most of them have the shape (n,).
        """

    @abc.abstractmethod
    def advance(self, state: PyTree, received: Received, step: jax.Array, solver: Solver) -> PyTree:
        """Take one step.

        Args:
            state: The state from `init`, or from the step before.
            received: The current (pA) and the jump of the voltage (mV) from the drive and all inputs
                together.
            step: The number of the step, which starts at `step * solver.dt` ms.
            solver: The settings of the run, such as the length of a step, `solver.dt` (ms).

        Returns:
            The state after the step, with the same entries as before it.
        """

    @abc.abstractmethod
    def spikes(self, state: PyTree) -> jax.Array:
        """Say which cells fired in the step that led to a state.

        Args:
            state: The state that `init` or `advance` returned.

        Returns:
            Booleans of shape (n,).
        """

    @abc.abstractmethod
    def voltages(self, state: PyTree) -> jax.Array:
        """Read the membrane potentials, for the inputs and for recordings.

        Args:
            state: The state that `init` or `advance` returned.

        Returns:
            The potentials (mV), shape (n,).
        """

    def fired(self, state: PyTree) -> jax.Array:
        """Work out which fraction of the cells fired in the step that led to a state.

        Args:
            state: The state that `init` or `advance` returned.

        Returns:
            A single number from 0 to 1.
        """
        return jnp.sum(as_float(self.spikes(state))) / self.n

    def status(self, state: PyTree) -> jax.Array:
        """Judge the run by its final state.

        Args:
            state: The state after the last step.

        Returns:
            The code of a `Status`. It is NOT_FINITE if any potential is not finite, and otherwise OK.
        """
        return flag(~jnp.isfinite(self.voltages(state)).all(), Status.NOT_FINITE)


class Input(_Part):
    """The base class of synapses, and of any other source of current to the cells of one population.

    A subclass declares its parameters with `parameter` and defines `advance`. If it has a state, it also
    defines `init`. Any parameter can have one value per cell. A projection reaches an input by its name in
    `Network.inputs`.

    Attributes:
        lag: When the input takes the spikes that arrive at the end of a step. With 0 it takes them within
            that step, and with 1 as the next step starts.
    """

    transmitter: str = option(TRANSMITTERS[0], "what a drug takes this input for", *TRANSMITTERS[1:])
    lag: ClassVar[int] = 1
    _pools: ClassVar[bool] = False
    """Whether one state serves all cells when they all receive the same spikes."""

    def init(self, key: jax.Array, shape: tuple[int, ...], solver: Solver) -> PyTree:
        """Make the state before the first step.

        Args:
            key: A `jax.random` key. `solver.noise(key, *shape)` makes a source of noise from it.
            shape: (cells,), or () for a population that has no single cells.
            solver: The settings of the run, such as the length of a step, `solver.dt` (ms).

        Returns:
            The state as any pytree of arrays, or None if the input has none.
        """
        return None

    @abc.abstractmethod
    def advance(
        self, state: PyTree, arrived: Value, voltage: Value, step: jax.Array, solver: Solver
    ) -> tuple[PyTree, Received]:
        """Take one step, and work out the effect on the cells during it.

        Args:
            state: The state from `init`, or from the step before.
            arrived: The summed weights of the spikes that reach each cell in this step. It is one number if
                it is the same for all cells, and otherwise has the shape (cells,).
            voltage: The cells' potentials (mV) at the start of the step, shape (cells,).
            step: The number of the step, which starts at `step * solver.dt` ms.
            solver: The settings of the run, such as the length of a step, `solver.dt` (ms).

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
