"""What the spiking network and the theories share: they turn a model and a protocol into measures."""

import abc
import dataclasses
from collections.abc import Callable
from typing import Any, ClassVar, Self

from jaxripple._errors import InputError, require_seed
from jaxripple._labels import Label
from jaxripple.protocols._protocol import Protocol
from jaxripple.protocols.experiment import Experiment


@dataclasses.dataclass(frozen=True, kw_only=True)
class Predictor(abc.ABC):
    """Base of `jaxripple.Spiking`, and of the theories that `jaxripple.theory.predictor` looks up.

    A predictor holds its settings, compares by value, and can be sent to a cluster's worker.

    Attributes:
        seed: Of the noise, where there is any.
    """

    name: ClassVar[str]
    seed: int = 0
    # Tells two states of a user's code apart, which JAX's caches would take for one.
    _edition: str = dataclasses.field(default="", repr=False)

    def predict(self, model: Any, protocol: str | Protocol = "constant", **choices: Any) -> dict[str, Any]:
        """The measures of a model under a protocol.

        Args:
            model: Its parameters may be arrays. For a theory they may be traced as well.
            protocol: "constant", "ifa", or a `Protocol`.
            **choices: As for `Model.protocol`, such as `drive`.

        Returns:
            Each measure and the `status` by name, with leading axes in the shape of the parameters.
        """
        experiment = self.experiment(model, protocol, **choices)
        return self.prepared(experiment).evaluate(experiment)

    def experiment(self, model: Any, protocol: str | Protocol, **choices: Any) -> Experiment:
        """The arguments of `predict`, checked and in the form that the other methods take."""
        experiment = Experiment.of(model, protocol, **choices)
        experiment.warn_of_idle_parameters()
        return experiment

    @abc.abstractmethod
    def prepared(self, experiment: Experiment) -> Self:
        """A copy with every default resolved for the most demanding point. Raises if one cannot be served."""

    @abc.abstractmethod
    def evaluate(self, experiment: Experiment, capacity: int | None = None) -> dict[str, Any]:
        """The measures at every point. With `capacity`, one core runs a program for up to so many points."""

    @abc.abstractmethod
    def at_one_point(self, experiment: Experiment) -> Callable[[Experiment], dict[str, Any]]:
        """`evaluate` for a single point of this experiment, as a function that can be traced."""

    @abc.abstractmethod
    def labels(self, experiment: Experiment) -> dict[str, Label]:
        """The unit and the axes of each value of `evaluate`."""

    @abc.abstractmethod
    def cost(self, experiment: Experiment) -> tuple[float, int]:
        """Roughly the seconds on one core and the bytes that one point takes, whatever the machine's load."""

    @property
    def settings(self) -> dict[str, Any]:
        """Those that are set, as a store or a configuration file keeps them."""
        return {name: getattr(self, name) for name in self.takes() if getattr(self, name) is not None}

    def record(self, experiment: Experiment) -> dict[str, Any]:
        """The settings, with what else a store must know to tell this predictor's values from another's."""
        return {"theory": self.name} | self.settings

    @classmethod
    def takes(cls) -> list[str]:
        """The names of the settings."""
        return [field.name for field in dataclasses.fields(cls) if field.name[0] != "_"]

    @classmethod
    def of(cls, **settings: Any) -> Self:
        """The predictor with the settings that are not None. Raises on one that it would ignore."""
        given = {name: value for name, value in settings.items() if value is not None}
        if unused := [name for name in given if name not in cls.takes()]:
            raise InputError(
                f"the {cls.name} predictor has no use for {', '.join(unused)} under this model and protocol; "
                f"it takes: {', '.join(cls.takes())}"
            )
        given["seed"] = require_seed(given.get("seed", 0))
        return cls(**given)
