"""What the spiking network and the theories share: they turn a model and a protocol into measures."""

import abc
import dataclasses
from collections.abc import Callable
from typing import ClassVar, Self

from jaxripple._errors import InputError, require_seed
from jaxripple._labels import Label
from jaxripple._numerics import PyTree
from jaxripple.protocols._protocol import Circuit, Protocol
from jaxripple.protocols.experiment import Experiment


@dataclasses.dataclass(frozen=True, kw_only=True)
class Predictor(abc.ABC):
    """Something that turns a model and a protocol into measures, by simulating or by a theory.

    This is the base class of `jaxripple.Spiking`, and of the theories that `jaxripple.theory.predictor` looks
    up. Most users need only `predict`. The other methods are the steps that sweeps and fits take.

    A predictor holds its settings, compares by value, and can be sent to the worker of a cluster.

    Attributes:
        name: The name of the predictor in messages and stores.
        seed: The seed of the noise, where there is any.
    """

    name: ClassVar[str]
    seed: int = 0
    # This tells two versions of a user's code apart, which JAX's caches would take for the same.
    _edition: str = dataclasses.field(default="", repr=False)

    def predict(
        self, model: Circuit, protocol: str | Protocol = "constant", **choices: object
    ) -> dict[str, PyTree]:
        """Predict the measures of a model under a protocol.

        Args:
            model: The model, whose parameters may be arrays of parameter points. For a theory, they may be
                traced as well.
            protocol: "constant", "ifa", or a `Protocol`.
            **choices: Changes to the protocol, such as `drive`, as `Model.protocol` takes them.

        Returns:
            Each measure and the `status`, by name. Their leading axes have the shape of the parameter points.
        """
        experiment = self.experiment(model, protocol, **choices)
        return self.prepared(experiment).evaluate(experiment)

    def experiment(self, model: Circuit, protocol: str | Protocol, **choices: PyTree) -> Experiment:
        """Check the arguments of `predict`, and bundle them in the form that the other methods take.

        Args:
            model: The model, whose parameters may be arrays of parameter points.
            protocol: "constant", "ifa", or a `Protocol`.
            **choices: Changes to the protocol, as for `predict`.

        Returns:
            The model together with its protocol.
        """
        experiment = Experiment.of(model, protocol, **choices)
        experiment.warn_of_idle_parameters()
        return experiment

    @abc.abstractmethod
    def prepared(self, experiment: Experiment) -> Self:
        """Fill in every default, such as the duration, so that it suits the most demanding parameter point.

        Args:
            experiment: What the method `experiment` returned.

        Returns:
            A copy of the predictor that is ready for `evaluate`.

        Raises:
            InputError: If the predictor cannot serve one of the points.
        """

    @abc.abstractmethod
    def evaluate(self, experiment: Experiment, capacity: int | None = None) -> dict[str, PyTree]:
        """Compute the measures at every parameter point. Call this on a `prepared` predictor.

        Args:
            experiment: What the method `experiment` returned.
            capacity: If given, the work is done on one core, by a program that is compiled for up to this
                many points. The chunks of a sweep then share one compilation.

        Returns:
            Each measure and the `status`, by name. Their leading axes have the shape of the parameter points.
        """

    @abc.abstractmethod
    def at_one_point(self, experiment: Experiment) -> Callable[[Experiment], dict[str, PyTree]]:
        """Express `evaluate` for a single parameter point as a function that JAX can trace.

        Args:
            experiment: What the method `experiment` returned.

        Returns:
            A function from one point of that experiment to its measures by name.
        """

    @abc.abstractmethod
    def labels(self, experiment: Experiment) -> dict[str, Label]:
        """Describe the values that `evaluate` gives, without computing them.

        Args:
            experiment: What the method `experiment` returned.

        Returns:
            For each name, the `unit` of the value and the names `dims` of its axes at one point.
        """

    @abc.abstractmethod
    def cost(self, experiment: Experiment) -> tuple[float, int]:
        """Estimate what one parameter point costs. The estimate does not depend on the machine's load.

        Args:
            experiment: What the method `experiment` returned.

        Returns:
            Roughly the time (s) on one core, and the memory (bytes).
        """

    @property
    def settings(self) -> dict[str, PyTree]:
        """The settings that are not None, by name, as a store or a configuration file keeps them."""
        return {name: getattr(self, name) for name in self.takes() if getattr(self, name) is not None}

    def record(self, experiment: Experiment) -> dict[str, PyTree]:
        """Collect what a store must keep in order to tell this predictor's values from those of another.

        Args:
            experiment: What the method `experiment` returned.

        Returns:
            The `settings` and the kind of predictor, as plain values by name.
        """
        return {"theory": self.name} | self.settings

    @classmethod
    def takes(cls) -> list[str]:
        """List the settings that this kind of predictor has.

        Returns:
            Their names, such as "seed" and "dt".
        """
        return [field.name for field in dataclasses.fields(cls) if field.name[0] != "_"]

    @classmethod
    def of(cls, **settings: PyTree) -> Self:
        """Make a predictor from settings, and refuse any that it would ignore.

        Args:
            **settings: Values for the names that `takes` lists. A value of None leaves the default.

        Returns:
            The predictor.
        """
        given = {name: value for name, value in settings.items() if value is not None}
        if unused := [name for name in given if name not in cls.takes()]:
            raise InputError(
                f"the {cls.name} predictor has no use for {', '.join(unused)} under this model and protocol; "
                f"it takes: {', '.join(cls.takes())}"
            )
        given["seed"] = require_seed(given.get("seed", 0))
        return cls(**given)
