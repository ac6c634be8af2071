"""The theories as predictors. Each declares the model, the protocol and the measures that it serves."""

import dataclasses
import math
from typing import ClassVar, Self

import numpy as np

from jaxripple import analysis
from jaxripple._errors import InputError, require_count, require_known
from jaxripple._labels import Labelled
from jaxripple._numerics import PyTree, seed_key
from jaxripple._pytree import Spec
from jaxripple.drives import DoubleRamp, Drive
from jaxripple.engine import Solver
from jaxripple.models import EscapeNoise, PhaseOscillators, Reduced
from jaxripple.models.base import Model
from jaxripple.protocols import Protocol
from jaxripple.protocols.experiment import Circuit, Experiment
from jaxripple.protocols.scatter import deviates
from jaxripple.theory import _dde, _density, _phase_dde
from jaxripple.theory._dde import DdeCycle, Regime, dde, dde_ifa
from jaxripple.theory._density import DensityPlan as DensityPlan
from jaxripple.theory._density import density_run as density_run
from jaxripple.theory._drift import DriftCycle, drift, drift_range
from jaxripple.theory._drift_ramp import drift_ifa
from jaxripple.theory._phase_dde import phase_dde
from jaxripple.theory._phase_drift import PhaseCycle, phase_drift
from jaxripple.theory._prediction import Prediction, RampPrediction, RipplePrediction
from jaxripple.theory._renewal import Renewal, escape_hopf, escape_stationary
from jaxripple.theory._response import Hopf, hopf
from jaxripple.theory._stationary import Stationary, stationary
from jaxripple.theory._theory import SteppedTheory
from jaxripple.theory._theory import Theory as Theory

_PHASE_RANGE = "it needs noise, coupling, and a drive between the onset of oscillation and full synchrony"
_DDE_RANGE = "it needs noise, no refractory period, a regular oscillation and a drive below full synchrony"
_TRACE_OPTIONS = ("window", "kernel", "band")
_TIME_CONSTANT = Spec(0.0, "ms", "synaptic time constant", at_least=0)


@dataclasses.dataclass(frozen=True, kw_only=True)
class Drift(Theory[Reduced]):
    name, model, protocol, result = "drift", Reduced, "constant", DriftCycle
    seconds = 2e-7
    reset: bool = True

    def solve(self, model: Reduced, protocol: Protocol) -> Labelled:
        return drift(model, reset=bool(self.reset))

    def details(self, model: Reduced, result: PyTree) -> dict[str, PyTree]:
        return {"drive_range": list(drift_range(model, reset=bool(self.reset)))}

    def limit(self, model: Reduced) -> str:
        (low, high), name = (
            drift_range(model, reset=bool(self.reset)),
            "peak" if self.protocol == "ifa" else "drive",
        )
        if math.isnan(low):
            return "it applies at no drive for this coupling and noise"
        if not low <= (value := getattr(model, name)) <= high:
            return f"{name} = {value:g} is outside its range of {low:.3g} to {high:.3g}"
        return (
            "it knows of no refractory period"
            if model.refractory
            else "the ramp holds too few or too many cycles"
        )


@dataclasses.dataclass(frozen=True, kw_only=True)
class DriftEvent(Drift):
    protocol, result = "ifa", RampPrediction  # type: ignore[assignment]
    seconds = 1e-2

    def under(self, model: Reduced, drive: Drive) -> Reduced:
        if type(drive) is not DoubleRamp or drive.fall_slope is not None:
            raise InputError("the drift theory serves only a symmetric ramp; use the density theory")
        return model.replace(
            baseline=drive.baseline, peak=drive.peak, slope=drive.slope, plateau=drive.plateau
        )

    def solve(self, model: Reduced, protocol: Protocol) -> Labelled:
        return drift_ifa(model, reset=bool(self.reset))


@dataclasses.dataclass(frozen=True, kw_only=True)
class Dde(SteppedTheory[Reduced]):
    name, model, protocol, result = "dde", Reduced, "constant", DdeCycle
    usual_dt, usual_duration, needs = _dde.DT, _dde.DURATION, _DDE_RANGE
    reset: bool = True

    def solve(self, model: Reduced, protocol: Protocol) -> Labelled:
        return dde(model, reset=bool(self.reset), **self.timing)

    def details(self, model: Reduced, result: PyTree) -> dict[str, PyTree]:
        return {"regime": Regime(int(result.regime)).name.lower()}


@dataclasses.dataclass(frozen=True, kw_only=True)
class DdeEvent(SteppedTheory[Reduced]):
    name, model, protocol, result = "dde", Reduced, "ifa", RipplePrediction
    accepts = _TRACE_OPTIONS
    usual_dt, needs = _dde.DT, _DDE_RANGE
    reset: bool = True

    def solve(self, model: Reduced, protocol: Protocol) -> Labelled:
        return dde_ifa(model, reset=bool(self.reset), drive=protocol, **self.timing)


@dataclasses.dataclass(frozen=True, kw_only=True)
class Density(SteppedTheory[Model]):
    """The one theory that reads the experiment's network, and not the parameters of a published model."""

    name, model, protocol, result = "density", Model, "constant", Prediction
    accepts: ClassVar[tuple[str, ...]] = ("population",)
    usual_dt, usual_duration = _density.DT, _density.DURATION
    needs = (
        "either probability left its grid, which a lower dt mends for a strong conductance, "
        "or single spikes move the cells too far to count as diffusion"
    )
    _plan: DensityPlan | None = None

    def _solver(self, experiment: Experiment, duration: float, dt: float) -> Solver:
        return Solver.checked(dt, duration=duration, dt=dt)  # the plan checks the network's delays

    def prepared(self, experiment: Experiment) -> Self:
        timed = super().prepared(experiment)
        plan = DensityPlan.of(experiment, **timed.timing)
        plan.require_room(timed.size[0])
        return dataclasses.replace(timed, _plan=plan)

    @property
    def plan(self) -> DensityPlan:
        assert self._plan, "the predictor is not prepared"
        return self._plan

    def under(self, model: Model, drive: Drive) -> Model:
        self._require_served(drive)
        return model

    def solve(self, model: Model, protocol: Protocol) -> Labelled:
        return self.solution(Experiment.of(model, protocol))

    def solution(self, experiment: Experiment) -> Labelled:
        return _density.steady_prediction(experiment, self.plan)

    @property
    def size(self) -> tuple[int, int]:
        return 1, self._plan.points * self._plan.grids if self._plan else 0


@dataclasses.dataclass(frozen=True, kw_only=True)
class DensityEvent(Density):
    protocol, result = "ifa", RipplePrediction  # type: ignore[assignment]
    accepts = (*Density.accepts, *_TRACE_OPTIONS)
    trials: int = _density.SAMPLES
    _sharp: bool = False

    def _without_derivative(self) -> Self:
        return dataclasses.replace(self, _sharp=True)

    def prepared(self, experiment: Experiment) -> Self:
        checked = dataclasses.replace(self, trials=require_count("trials", self.trials))
        with experiment.blaming_draws():
            return super(DensityEvent, checked).prepared(experiment.of_trials(self.seed, checked.trials))

    def solution(self, experiment: Experiment) -> Labelled:
        key, normal = seed_key(self.seed), deviates(experiment.scattered, self.seed, np.arange(self.trials))
        return _density.event_prediction(experiment, key, self.plan, self.trials, self._sharp, normal)

    def details(self, model: Model, result: PyTree) -> dict[str, PyTree]:
        return {"ifa_slope_ci95": analysis.ifa_interval(result.trial_cycles, seed_key(self.seed))}

    @property
    def size(self) -> tuple[int, int]:
        return self.trials, super().size[1]


@dataclasses.dataclass(frozen=True, kw_only=True)
class StationaryState(Theory[Reduced]):
    name, model, protocol, result = "stationary", Reduced, "constant", Stationary
    seconds, needs = 1e-4, "it needs noise"

    def solve(self, model: Reduced, protocol: Protocol) -> Labelled:
        return stationary(model)


@dataclasses.dataclass(frozen=True, kw_only=True)
class HopfPoint(Theory[Reduced]):
    name, model, protocol, result = "hopf", Reduced, "constant", Hopf
    seconds, needs = 5e-2, "no Hopf point was found; it needs noise and coupling"
    rise: float | None = None
    decay: float | None = None

    def solve(self, model: Reduced, protocol: Protocol) -> Labelled:
        return hopf(
            model, *(_TIME_CONSTANT.checked(name, getattr(self, name) or 0.0) for name in ("rise", "decay"))
        )


@dataclasses.dataclass(frozen=True, kw_only=True)
class EscapeHopfPoint(Theory[EscapeNoise]):
    name, model, protocol, result = "hopf", EscapeNoise, "constant", Hopf
    seconds, needs = 5e-2, HopfPoint.needs

    def solve(self, model: EscapeNoise, protocol: Protocol) -> Labelled:
        return escape_hopf(model)


@dataclasses.dataclass(frozen=True, kw_only=True)
class EscapeStationaryState(Theory[EscapeNoise]):
    name, model, protocol, result = "stationary", EscapeNoise, "constant", Renewal
    seconds = 5e-3

    def solve(self, model: EscapeNoise, protocol: Protocol) -> Labelled:
        return escape_stationary(model)


@dataclasses.dataclass(frozen=True, kw_only=True)
class PhaseDrift(Theory[PhaseOscillators]):
    name, model, protocol, result = "drift", PhaseOscillators, "constant", PhaseCycle
    seconds, needs = 1e-4, _PHASE_RANGE

    def solve(self, model: PhaseOscillators, protocol: Protocol) -> Labelled:
        return phase_drift(model)


@dataclasses.dataclass(frozen=True, kw_only=True)
class PhaseDde(SteppedTheory[PhaseOscillators]):
    name, model, protocol, result = "dde", PhaseOscillators, "constant", PhaseCycle
    usual_dt, usual_duration, needs = _phase_dde.DT, _phase_dde.DURATION, _PHASE_RANGE

    def solve(self, model: PhaseOscillators, protocol: Protocol) -> Labelled:
        return phase_dde(model, **self.timing)


THEORIES: tuple[type[Theory], ...] = (
    Drift, DriftEvent, PhaseDrift, Dde, DdeEvent, PhaseDde, Density, DensityEvent,
    StationaryState, EscapeStationaryState, HopfPoint, EscapeHopfPoint,
)  # fmt: skip


def predictor(name: str, model: Circuit, protocol: str | Protocol = "constant", **settings: object) -> Theory:
    """Look up a theory by name, as a predictor for one kind of model under one protocol.

    Args:
        name: "drift", "dde", "density", "stationary" or "hopf".
        model: The model to describe. Only its class counts here.
        protocol: "constant", "ifa", or a `Protocol`.
        **settings: The settings that this theory takes, such as `dt` (ms), `duration` (ms), `reset`, `trials`
            and `seed`.

    Returns:
        A `Predictor`. Its method `predict` is differentiable, and its attribute `measures` names what it
            predicts.

    Example:
        >>> import jaxripple as jr
        >>> model = jr.Reduced()
        >>> predicted = jr.theory.predictor("drift", model).predict(model)
        >>> print(f"{predicted['f_net_hz']:.0f} Hz")
        194 Hz
    """
    require_known("theory", name, list(dict.fromkeys(kind.name for kind in THEORIES)))
    named = [kind for kind in THEORIES if kind.name == name]
    if not (serving := {kind.protocol: kind for kind in named if isinstance(model, kind.model)}):
        models = " and ".join(dict.fromkeys(kind.model.__name__ for kind in named))
        raise InputError(
            f"the {name} theory describes {models}, not {type(model).__name__}; "
            "use that model, or simulate this one"
        )
    protocol = protocol.name if isinstance(protocol, Protocol) else protocol
    if protocol == "ifa" and protocol not in serving:
        raise InputError(
            f"the {name} theory of {type(model).__name__} describes a constant drive, and no ramp or event; "
            "leave out the ramp, or simulate it"
        )
    require_known(f"protocol for the {name} theory of {type(model).__name__}", protocol, serving)
    return serving[protocol].of(**settings)
