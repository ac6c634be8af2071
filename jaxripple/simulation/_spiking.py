"""The spiking network as a predictor. It holds a caller's settings, and leaves the work to a plan."""

import dataclasses
from collections.abc import Callable
from typing import ClassVar, Self

import jax

from jaxripple._errors import require_count, require_seed
from jaxripple._labels import Label
from jaxripple._numerics import PyTree
from jaxripple._options import SimulationOptions
from jaxripple.engine.batch import Progress, interruptibly
from jaxripple.engine.loop import Record, Trial
from jaxripple.protocols import Predictor, Protocol
from jaxripple.protocols.experiment import Circuit, Experiment, require_model
from jaxripple.protocols.measuring import keys_of, reported
from jaxripple.protocols.scatter import DRAWN
from jaxripple.protocols.treatment import require_effect
from jaxripple.simulation._plan import Measurements, SimulationPlan
from jaxripple.simulation._settings import resolve_step
from jaxripple.simulation._trials import replay


@dataclasses.dataclass(frozen=True, kw_only=True)
class Spiking(SimulationOptions, Predictor):
    """The `Predictor` that simulates the network. `run`, `ifa`, sweeps and fits all go through it.

    Attributes:
        seed: The seed of the noise.
        trials: The number of trials at each parameter point. The default is the protocol's.
        duration: The length of a trial (ms). The default is the protocol's, or as long as its event needs.
        dt: The time step (ms), as in `simulate`.
        scheme: The integration scheme, as in `simulate`.
        generator: The generator of the noise, as in `simulate`.
        traces: Whether to give `rate` as well, the rate (Hz) of the measured population with shape
            (..., trials, steps). It is NaN where a `lead_in` that you give leaves steps out.
        lead_in: How much is simulated before an event, as in `ifa`.
    """

    name: ClassVar[str] = "spiking"
    _plan: SimulationPlan | None = dataclasses.field(default=None, repr=False)

    def experiment(self, model: Circuit, protocol: str | Protocol, **choices: object) -> Experiment:
        require_model(model)
        return super().experiment(model, protocol, dt=resolve_step(model, self.dt, self.scheme)[0], **choices)

    def prepared(self, experiment: Experiment) -> Self:
        plan = SimulationPlan.of(self, experiment)
        require_effect(experiment.circuit, plan.solver.duration)
        trials = experiment.protocol.trials if self.trials is None else self.trials
        return dataclasses.replace(
            self,
            trials=require_count("trials", trials),
            seed=require_seed(self.seed),
            duration=plan.solver.duration,
            dt=plan.solver.dt,
            scheme=plan.solver.scheme,
            traces=self.traces or None,
            lead_in=plan.lead_in,
            _plan=plan,
        )

    def simulate(
        self, experiment: Experiment, progress: Progress | None = None, capacity: int | None = None
    ) -> Measurements:
        """Run every trial at every parameter point, and pool the trials of each point.

        Args:
            experiment: What the method `experiment` returned.
            progress: A function that is called with the number of trials done and their total.
            capacity: The number of points to compile for, as in `evaluate`.

        Returns:
            An object with three attributes. `pooled` holds the measures by name, in the shape (...) of the
                points. `per_trial` holds those of the single trials, shape (..., trials). `timing` says how
                long the compilation and the run took (s).
        """
        plan, trials = self._planned(experiment)
        return plan.simulate(experiment, trials, self.seed, progress, capacity)

    def trial(self, experiment: Experiment, number: int, record: Record) -> Trial:
        """Simulate one of the trials again, whole, in order to record more of it.

        Args:
            experiment: What the method `experiment` returned, for a single parameter point.
            number: The number of the trial, from 0. It has the same noise as in the batch.
            record: What to keep besides the population rate.

        Returns:
            The `Trial`. Its own attributes are those of the measured population.
        """
        # The settings are read again, since a caller may have shortened the duration of a prepared copy.
        reaching = dataclasses.replace(self, trials=max(self.trials or 0, number + 1))
        solver = SimulationPlan.of(reaching, experiment, record).solver
        return interruptibly(
            lambda: jax.block_until_ready(replay(experiment, self.seed, number, solver, record))
        )

    def evaluate(self, experiment: Experiment, capacity: int | None = None) -> dict[str, PyTree]:
        return reported(self.simulate(experiment, capacity=capacity).pooled)

    def at_one_point(self, experiment: Experiment) -> Callable[[Experiment], dict[str, PyTree]]:
        plan, trials = self._planned(experiment)
        return plan.at_one_point(trials, self.seed)

    def labels(self, experiment: Experiment) -> dict[str, Label]:
        keys = keys_of(experiment.protocol, self._planned(experiment)[0].outline.cells)
        labels = {key: measure._label for key, (measure, _) in keys.items()}
        for path in experiment.scattered:
            labels[DRAWN + path] = Label(experiment.specs[path].unit, ("trial",) if self.traces else ())
        return labels | {"status": Label(), "rate": Label("Hz", ("trial", "time"))}

    def record(self, experiment: Experiment) -> dict[str, PyTree]:
        distance = {"min_distance": experiment.protocol.min_distance} if experiment.name == "ifa" else {}
        return {"theory": None} | self.settings | distance

    def cost(self, experiment: Experiment) -> tuple[float, int]:
        plan, trials = self._planned(experiment)
        return plan.cost(experiment, trials)

    def _planned(self, experiment: Experiment) -> tuple[SimulationPlan, int]:
        """Return the plan for these points, and the number of trials at each."""
        if self._plan is None or self.trials is None:
            return self.prepared(experiment)._planned(experiment)
        plan = self._plan.adapted(experiment)
        plan = plan.holding_draws(self, experiment) if experiment.scattered else plan
        return dataclasses.replace(plan, edition=self._edition), self.trials
