"""Intra-ripple frequency accommodation under a double ramp."""

import dataclasses
from typing import Any, Self

import jax
import numpy as np

from jaxripple import analysis
from jaxripple._errors import require_positive
from jaxripple.analysis.peaks import MIN_DISTANCE
from jaxripple.engine import Solver
from jaxripple.engine.batch import Progress
from jaxripple.models._model import Model
from jaxripple.simulation._settings import ramp_solver
from jaxripple.simulation._simulate import check_trial, simulate_trial
from jaxripple.simulation._trials import Summary, map_trials, public, summarise_points

TRIALS = Model._EVENT_TRIALS


@dataclasses.dataclass(frozen=True, kw_only=True)
class IfaResult:
    """IFA statistics, in the shape of the parameter points.

    Attributes:
        ifa_slope_hz_per_ms: Slope of frequency on time over the cycles of all trials.
        ifa_slope_ci95: Its bootstrap interval, with a last axis (low, high).
        mean_frequency_hz: Mean frequency of the same cycles.
        mean_frequency_ci95: Its bootstrap interval.
        f_unit_hz: Mean firing rate of a cell during the stimulus.
        cycles: How many cycles were pooled.
        status: The worst `Status` among the trials, or NO_OSCILLATION if there is no slope.
        measures: The above by name, and with several populations each one's "populations.NAME.f_unit_hz".
        trial_cycles: Every cycle, with last axes (trials, cycles).
        per_trial: Each trial's own `ifa_slope_hz_per_ms`, `f_unit_hz` and `status`.
    """

    ifa_slope_hz_per_ms: np.ndarray
    ifa_slope_ci95: np.ndarray
    mean_frequency_hz: np.ndarray
    mean_frequency_ci95: np.ndarray
    f_unit_hz: np.ndarray
    cycles: np.ndarray
    status: np.ndarray
    measures: dict[str, np.ndarray]
    trial_cycles: analysis.Cycles
    per_trial: dict[str, np.ndarray]
    trials: int
    duration: float
    dt: float
    scheme: str
    compile_seconds: float
    run_seconds: float
    device: str


def ifa(
    model: Model,
    *,
    trials: int | None = None,
    seed: int = 0,
    duration: float | None = None,
    dt: float | None = None,
    scheme: str | None = None,
    generator: str = "hash",
    min_distance: float = MIN_DISTANCE,
    progress: Progress | None = None,
) -> IfaResult:
    """Drive `model` with its `ramp`, or its own published event, and regress cycle frequency on time.

    `trials` defaults to 100, or fewer for the largest networks, and `duration` to a little more than the
    longest event needs. `min_distance` is that of `analysis.cycles`. The other arguments are those of `run`.
    """
    protocol = RampProtocol.checked(
        model, duration=duration, dt=dt, scheme=scheme, generator=generator, min_distance=min_distance
    )
    solver, trials = protocol.solver, model._EVENT_TRIALS if trials is None else trials
    per_trial, timing = map_trials(protocol, model, trials, seed, progress)
    measures = summarise_points(protocol, per_trial, seed)
    return IfaResult(
        **{name: value for name, value in public(measures).items() if "." not in name},
        measures=public(measures),
        trial_cycles=measures["_cycles"],
        per_trial=public(per_trial),
        trials=trials,
        duration=solver.duration,
        dt=solver.dt,
        scheme=solver.scheme,
        **vars(timing),
    )


@dataclasses.dataclass(frozen=True)
class RampProtocol:
    """A `Protocol` under the model's event, for most its `ramp`."""

    solver: Solver
    summary: Summary
    min_distance: float
    keep_rate: bool = False

    @classmethod
    def checked(cls, model: Model, *, min_distance: float = MIN_DISTANCE, **options: Any) -> Self:
        solver = ramp_solver(model, **options)
        check_trial(model, solver)
        summary = Summary(type(model)._summarise_events, "ifa_slope_hz_per_ms")
        return cls(solver, summary, require_positive("min_distance", min_distance, "ms"))

    def __call__(self, model: Model, key: jax.Array) -> dict[str, Any]:
        trial = simulate_trial(model, key, model._event.drive, self.solver)
        measures = model._measure_event(trial, self.min_distance) | {"status": trial.status}
        return measures | ({"rate": trial.rate} if self.keep_rate else {})
