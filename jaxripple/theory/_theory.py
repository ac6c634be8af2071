"""The base classes that make a theory a `Predictor`, for use in sweeps, fits and commands."""

import abc
import dataclasses
import math
from collections.abc import Callable
from typing import ClassVar, Generic, Self, TypeVar, cast

import jax
import numpy as np

from jaxripple._errors import InputError, require_known
from jaxripple._labels import Label, labels_of
from jaxripple._numerics import PyTree, concrete, is_traced
from jaxripple._options import ProtocolOptions
from jaxripple._pytree import batch_shape
from jaxripple.drives import Constant, Drive
from jaxripple.engine import Solver
from jaxripple.engine.batch import map_members, plan_chunks
from jaxripple.interventions import is_intervention
from jaxripple.models.base import Model
from jaxripple.protocols import Predictor, Protocol
from jaxripple.protocols.experiment import OPTIONS, Experiment, Published
from jaxripple.protocols.scatter import SCATTER
from jaxripple.protocols.targets import usual_measures
from jaxripple.theory._solve import require_described

M = TypeVar("M", bound=Model)


@dataclasses.dataclass(frozen=True, kw_only=True)
class Theory(Predictor, Generic[M]):
    """A theory of one kind of model under one protocol. Its fields are its settings.

    Attributes:
        model: The class that it describes.
        protocol: The name of the protocol that it serves.
        result: The class of what `solve` returns, whose labelled fields are the measures.
        accepts: The changes to a protocol that it can follow, besides another drive.
        seconds: Roughly what one point takes on one core, besides any steps in time.
        needs: What it takes for the theory to apply, in words.
    """

    model: ClassVar[type]
    protocol: ClassVar[str]
    result: ClassVar[type]
    accepts: ClassVar[tuple[str, ...]] = ()
    seconds: ClassVar[float] = 0.0
    needs: ClassVar[str] = "its assumptions do not hold"

    @abc.abstractmethod
    def solve(self, model: M, protocol: Protocol) -> PyTree:
        """Predict the measures of a model that `under` has given the drive's parameters."""

    def under(self, model: M, drive: Drive) -> M:
        """Copy the drive's parameters into the model, if that is where the theory reads them.

        Raises for a drive that the theory cannot describe.
        """
        self._require_served(drive)
        return model if self.protocol == "ifa" else model.replace(drive=drive.levels[1])

    def _require_served(self, drive: Drive) -> None:
        if self.protocol != "ifa" and type(drive) is not Constant:
            raise InputError(
                f"the {self.name} theory needs a constant drive here, not a {type(drive).__name__}; "
                "choose the ifa protocol, or simulate"
            )

    def _without_derivative(self) -> Self:
        """Return the theory without any smoothing that only serves its derivative and biases its values."""
        return self

    def details(self, model: M, result: PyTree) -> dict[str, PyTree]:
        """Return what a report on a single point shows besides the measures."""
        return {}

    def limit(self, model: M) -> str:
        """Say in words why the theory does not apply at a single point."""
        return self.needs

    @property
    def size(self) -> tuple[int, int]:
        """How many runs one point takes, and how many variables each of them has."""
        return 1, 0

    @property
    def measures(self) -> dict[str, Label]:
        """The unit and the axes of each measure that it predicts."""
        labels = sorted(labels_of(self.result).items(), key=lambda item: not item[0].startswith("ripple_"))
        return {name: label for name, label in labels if "trial" not in label.dims}

    def prepared(self, experiment: Experiment) -> Self:
        require_described(f"the {self.name} theory", self.model, experiment.model)
        protocol = concrete(experiment.protocol)
        require_known(f"protocol for this {self.name} predictor", protocol.name, [self.protocol])
        own = [name for name in OPTIONS if _differs(getattr(protocol, name), getattr(ProtocolOptions, name))]
        own += [SCATTER + path for path in experiment.scattered]
        is_published, changes = isinstance(experiment.base, Published), experiment.changes
        own += ["record"] * (is_published and "record" in changes)
        own += [
            f"the measure {each.name}"
            for each in changes.get("measures", ())
            if is_published or each.name not in usual_measures()
        ]
        # Only a theory of any model reads the network, on which interventions act.
        if self.model is not Model and (found := list(filter(is_intervention, experiment.values))):
            raise InputError(f"the {self.name} theory cannot follow {found[0]}; simulate the network")
        if own := [name for name in own if name not in self.accepts]:
            raise InputError(f"the {self.name} theory has no use for {own[0]}; leave it out, or simulate")
        if self.protocol == "ifa" and not is_traced(protocol):
            protocol.duration_for()
        self.under(cast(M, experiment.model), protocol.drive)
        return self

    def solution(self, experiment: Experiment) -> PyTree:
        """Return the whole result of `solve`, of which `evaluate` keeps only the measures."""
        protocol = experiment.protocol
        return self.solve(self.under(cast(M, experiment.model), protocol.drive), protocol)

    def __call__(self, experiment: Experiment) -> dict[str, jax.Array]:
        solution = self.solution(experiment)
        return {name: getattr(solution, name) for name in (*self.measures, "status")}

    def evaluate(self, experiment: Experiment, capacity: int | None = None) -> dict[str, PyTree]:
        if capacity is None:
            return self(experiment)
        shape = batch_shape(experiment)
        plan = plan_chunks(capacity, max(1, math.prod(self.size)), self.cost(experiment)[1], workers=1)
        return map_members(self, jax.tree.map(lambda leaf: np.broadcast_to(leaf, shape), experiment), plan)[0]

    def at_one_point(self, experiment: Experiment) -> Callable[[Experiment], dict[str, PyTree]]:
        # A new function is traced afresh. JAX would find `self` in its cache even after the code has changed.
        return lambda point: self(point)

    def labels(self, experiment: Experiment) -> dict[str, Label]:
        return self.measures | {"status": Label()}

    def cost(self, experiment: Experiment) -> tuple[float, int]:
        (runs, variables), steps = self.size, self._steps
        seconds = self.seconds + steps * runs * (1e-6 + 2e-8 * variables)
        return seconds, 256 + runs * 256 * (steps + variables) + 2**17 * (self.protocol == "ifa")

    @property
    def _steps(self) -> int:
        return 0


@dataclasses.dataclass(frozen=True, kw_only=True)
class SteppedTheory(Theory[M]):
    """A theory that is integrated for `duration` ms in steps of `dt` ms."""

    usual_dt: ClassVar[float]
    usual_duration: ClassVar[float | None] = None
    duration: float | None = None
    dt: float | None = None

    def prepared(self, experiment: Experiment) -> Self:
        super().prepared(experiment)
        duration = self.usual_duration if self.duration is None else self.duration
        if self.protocol == "ifa":
            duration = concrete(experiment.protocol).duration_for(self.duration)
        dt = self.usual_dt if self.dt is None else self.dt
        solver = self._solver(experiment, cast(float, duration), dt)
        return dataclasses.replace(self, duration=solver.duration, dt=solver.dt)

    def _solver(self, experiment: Experiment, duration: float, dt: float) -> Solver:
        return Solver.checked(concrete(experiment.value("delay")), duration=duration, dt=dt)

    @property
    def timing(self) -> dict[str, PyTree]:
        return {"duration": self.duration, "dt": self.dt}

    @property
    def _steps(self) -> int:
        return round(self.duration / self.dt) if self.duration and self.dt else 0


def _differs(value: object, default: object) -> bool:
    return value is not None if default is None else value != default
