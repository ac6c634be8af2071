"""Intra-ripple frequency accommodation under a double ramp."""

import dataclasses
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np

from jaxripple import analysis
from jaxripple._errors import require_positive
from jaxripple._numerics import nan_unless
from jaxripple._status import Status, flag, worst
from jaxripple.analysis._cycles import MIN_DISTANCE
from jaxripple.analysis._ifa import bootstrap
from jaxripple.engine._batch import Progress
from jaxripple.engine._solver import Solver
from jaxripple.models._reduced import Reduced, ramp_solver
from jaxripple.protocols._simulate import check_trial, simulate_trial
from jaxripple.protocols._trials import map_trials, summarise_points

TRIALS = 100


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
    trial_cycles: analysis.Cycles
    per_trial: dict[str, np.ndarray]
    trials: int
    duration: float
    dt: float
    compile_seconds: float
    run_seconds: float
    device: str


def ifa(
    model: Reduced,
    *,
    trials: int = TRIALS,
    seed: int = 0,
    duration: float | None = None,
    dt: float | None = None,
    scheme: str = "bridge",
    generator: str = "hash",
    min_distance: float = MIN_DISTANCE,
    progress: Progress | None = None,
) -> IfaResult:
    """Drive `model` with its `ramp` and regress cycle frequency on time.

    `duration` defaults to a little more than the longest ramp needs, and `min_distance` is that of
    `analysis.cycles`. The other arguments are those of `run`.
    """
    protocol = RampProtocol.checked(
        model, duration=duration, dt=dt, scheme=scheme, generator=generator, min_distance=min_distance
    )
    solver = protocol.solver
    per_trial, timing = map_trials(protocol, model, trials, seed, progress)
    return IfaResult(
        **summarise_points(protocol, per_trial, seed),
        trial_cycles=per_trial.pop("cycles"),
        per_trial=per_trial,
        trials=trials,
        duration=solver.duration,
        dt=solver.dt,
        **vars(timing),
    )


@dataclasses.dataclass(frozen=True)
class RampProtocol:
    """A `Protocol` under the `ramp`."""

    solver: Solver
    min_distance: float
    keep_rate: bool = False

    @classmethod
    def checked(cls, model: Reduced, *, min_distance: float = MIN_DISTANCE, **options: Any) -> "RampProtocol":
        solver = ramp_solver(model, **options)
        check_trial(model, solver)
        return cls(solver, require_positive("min_distance", min_distance, "ms"))

    def __call__(self, model: Reduced, key: jax.Array) -> dict[str, Any]:
        trial, window = simulate_trial(model, key, model.ramp, self.solver), model.ramp.window
        cycles = analysis.cycles(trial.rate, trial.dt, window=window, min_distance=self.min_distance)
        return {
            "cycles": cycles,
            "ifa_slope_hz_per_ms": analysis.ifa_slope(cycles),
            "f_unit_hz": analysis.unit_rate(trial.rate, trial.dt, window=window),
            "status": trial.status,
        } | ({"rate": trial.rate} if self.keep_rate else {})

    @staticmethod
    def summary(trials: dict[str, Any], key: jax.Array) -> dict[str, jax.Array]:
        cycles, status = trials["cycles"], trials["status"].max()
        slope = analysis.ifa_slope(cycles)
        slope_interval, frequency_interval = bootstrap(cycles, key)
        measures = {
            "ifa_slope_hz_per_ms": slope,
            "ifa_slope_ci95": slope_interval,
            "mean_frequency_hz": analysis.mean_frequency(cycles),
            "mean_frequency_ci95": frequency_interval,
            "f_unit_hz": trials["f_unit_hz"].mean(),
        }
        return {name: nan_unless(status == Status.OK, value) for name, value in measures.items()} | {
            "cycles": (cycles.weight > 0).sum(),
            "status": worst(status, flag(jnp.isnan(slope), Status.NO_OSCILLATION)),
        }
