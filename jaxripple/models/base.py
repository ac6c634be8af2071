"""What every model is: parameters, a network, and its published protocols."""

import abc
from typing import ClassVar, Self

import jax

from jaxripple._errors import InputError, require_known
from jaxripple._pytree import Value, built, specs
from jaxripple.drives import Constant, DoubleRamp, Drive
from jaxripple.drives.timing import ONSET
from jaxripple.engine import Network, Solver
from jaxripple.engine.loop import Record
from jaxripple.protocols import Protocol, cycle_measures, rhythm_measures, ripple_measures
from jaxripple.protocols.experiment import Circuit, Experiment

_RAMP = ("baseline", "peak", "slope", "plateau")
_ISI_CELLS = 256  # The cells are alike, so a sample gives the mean CV at a small part of the cost.


class Model(Circuit, abc.ABC):
    """Base of all models. A subclass declares parameters, among them `drive`, and defines `network`.

    It then works with `simulate`, `run` and `sweep`. It works with `ifa` under any drive that has an event,
    and under the published ramp if it also declares `baseline`, `peak`, `slope` and `plateau`.

    Attributes:
        schemes: The ways to step the model, the default first, each with its default `dt` (ms).
        fast_scheme: The one of `schemes` that sweeps and fits take unless they are given a scheme or a step,
            or None for the first. A subclass with a `network` of its own does not inherit it.
        presets: Published variants by name, each with the parameters that it changes.
        levers: The parameters that a fit frees by default to move a "frequency", a "slope", a "duration" and
            a "rate". Those that the model lacks, or that do nothing under the protocol, are passed over.
    """

    schemes: ClassVar[dict[str, float]] = {"euler": 0.01}
    fast_scheme: ClassVar[str | None] = None
    presets: ClassVar[dict[str, dict[str, Value]]] = {}
    levers: ClassVar[dict[str, tuple[str, ...]]] = {
        "frequency": ("delay", "peak"),
        "slope": ("slope", "width"),
        "duration": ("plateau", "width"),
        "rate": ("drive", "coupling"),
    }

    @classmethod
    def preset(cls, name: str, **values: Value) -> Self:
        """Make a published variant of the model.

        Args:
            name: One of the names in `presets`, which `jaxripple models MODEL` lists too.
            **values: Parameters to change on top of the variant's own.

        Returns:
            The model with those parameters.
        """
        if not cls.presets:
            raise InputError(f"{cls.__name__} has no presets; set its parameters one by one")
        require_known("preset", name, cls.presets)
        return built(cls, cls.presets[name] | values)

    @abc.abstractmethod
    def network(self, key: jax.Array, drive: Drive | jax.Array) -> Network:
        """Assemble the network of one trial from the engine's parts.

        Args:
            key: A `jax.random` key, from which to draw the wiring and the differences between cells.
            drive: The time course of the external input, in the unit of the parameter `drive`.

        Returns:
            The populations with their inputs and projections. The model's parameters are single values here,
                and may be traced.
        """

    @property
    def stimulus(self) -> Drive:
        """The time course of the drive in `run`, and by default in `simulate`."""
        return Constant(level=vars(self).get("drive", 0.0))

    @property
    def ramp(self) -> DoubleRamp:
        """The sharp-wave drive of `ifa`, after 200 ms of baseline (Schieferstein 2023, Eq. 4.22)."""
        if not all(name in specs(type(self)) for name in _RAMP):
            raise InputError(
                f"{type(self).__name__} has no ramp ({', '.join(_RAMP)}) to evoke a ripple; "
                "give it a drive that has an event, or use run"
            )
        return DoubleRamp(**{name: getattr(self, name) for name in _RAMP}, onset=ONSET)

    @property
    def settling_time(self) -> Value:
        """How long (ms) the network takes to forget how it started, or None if that has not been tested.

        `ifa` starts its trials this long before the event, at the points where a check finds that enough. A
        subclass with a `network` of its own does not inherit the value.
        """
        return None

    def protocol(self, name: str = "constant", **choices: Value) -> Protocol:
        """One of the model's published protocols, or a variant of it.

        Args:
            name: "constant" for that of `run`, or "ifa".
            **choices: `drive`, `measures`, `record`, `window`, `baseline`, `population`, `fixed_wiring`,
                `min_distance`, `kernel` and `band`, as `ifa` takes them.

        Returns:
            The protocol at this model's parameters. It does not follow later changes to them.
        """
        return Experiment.of(self, name, **choices).protocol

    def run_protocol(self, drive: Drive | None = None) -> Protocol:
        """Say what `run` does with this model. Override it to add measures.

        Args:
            drive: The caller's drive, or None for the model's `stimulus`.

        Returns:
            The protocol, with its drive, what is recorded, and the measures.
        """
        return Protocol(
            drive=drive or self.stimulus, measures=rhythm_measures(), record=Record(isi=_ISI_CELLS)
        )

    def ifa_protocol(self, drive: Drive | None = None) -> Protocol:
        """Say what `ifa` does with this model. Override it to add measures.

        Args:
            drive: The caller's drive, or None for the model's `ramp`.

        Returns:
            The protocol, with its drive, what is recorded, and the measures.
        """
        return Protocol(
            name="ifa", drive=drive or self.ramp, measures=(*ripple_measures(), *cycle_measures()), trials=100
        )

    def check_step(self, solver: Solver) -> None:
        """Raise an error or warn if the time step does not suit the parameters.

        By default a step passes if it suits all the models that are nested in this one.

        Args:
            solver: Holds the step `dt` (ms) and the `scheme`. The model's parameters are not traced here.
        """
        for part in vars(self).values():
            if isinstance(part, Model):
                part.check_step(solver)


def declared(model: Circuit, name: str) -> Value:
    """An attribute that vouches for a network, or None if a subclass has replaced that network since."""
    for kind in type(model).__mro__:
        if name in vars(kind):
            return getattr(model, name)
        if "network" in vars(kind):
            break
    return None
