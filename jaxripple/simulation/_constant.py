"""A model under its published protocol; for most, the steady oscillation under constant drive."""

import dataclasses
from typing import Any, Self

import jax
import numpy as np

from jaxripple._errors import InputError
from jaxripple.engine import Solver
from jaxripple.engine.batch import Progress
from jaxripple.models._model import Model
from jaxripple.simulation._settings import solver_for
from jaxripple.simulation._simulate import check_trial, simulate_trial
from jaxripple.simulation._trials import Summary, map_trials, public, summarise_points, with_status

_COMMON = ("f_net_hz", "f_unit_hz", "saturation", "cv_isi", "status")


@dataclasses.dataclass(frozen=True, kw_only=True)
class RunResult:
    """Means over trials, in the shape of the parameter points.

    Attributes:
        f_net_hz: Network frequency, over the trials that oscillate; NaN if none does.
        f_unit_hz: Firing rate of a cell.
        saturation: Fraction of cells that fires per cycle.
        cv_isi: Coefficient of variation of the interspike intervals.
        status: The worst `Status` among the trials.
        measures: The five above and the model's own, by name. Those of one among several populations
            are named like "populations.E.f_net_hz".
        per_trial: The measures of single trials, with an axis of trials after those of the points.
    """

    f_net_hz: np.ndarray
    f_unit_hz: np.ndarray
    saturation: np.ndarray
    cv_isi: np.ndarray
    status: np.ndarray
    measures: dict[str, np.ndarray]
    per_trial: dict[str, np.ndarray]
    duration: float
    dt: float
    scheme: str
    compile_seconds: float
    run_seconds: float
    device: str


def run(
    model: Model,
    *,
    trials: int | None = None,
    seed: int = 0,
    duration: float | None = None,
    dt: float | None = None,
    scheme: str | None = None,
    generator: str = "hash",
    progress: Progress | None = None,
) -> RunResult:
    """Simulate `model` under its `stimulus`, for most a constant `drive`, and measure the oscillation.

    Array-valued parameters broadcast to a grid of points, and each point gets `trials` trials.
    `trials` and `duration` default to the published protocol: under constant drive, one trial of 5050 ms,
    of which the first 50 are dropped. `progress(done, total)` is called as trials finish. The other
    arguments are those of `simulate`.
    """
    protocol = ConstantProtocol.checked(model, duration=duration, dt=dt, scheme=scheme, generator=generator)
    solver = protocol.solver
    per_trial, timing = map_trials(
        protocol, model, model._TRIALS if trials is None else trials, seed, progress
    )
    measures = public(summarise_points(protocol, per_trial, seed))
    common = {name: measures[name] for name in _COMMON}
    return RunResult(
        **common,
        measures=common | measures,
        per_trial=public(per_trial),
        duration=solver.duration,
        dt=solver.dt,
        scheme=solver.scheme,
        **vars(timing),
    )


@dataclasses.dataclass(frozen=True)
class ConstantProtocol:
    """A `Protocol` under the model's `stimulus`."""

    solver: Solver
    summary: Summary
    keep_rate: bool = False

    @classmethod
    def checked(cls, model: Model, *, duration: float | None = None, **options: Any) -> Self:
        solver = solver_for(model, duration=model._DURATION if duration is None else duration, **options)
        if solver.duration < (shortest := np.max(model._shortest)):
            raise InputError(
                f"duration = {solver.duration:g} ms leaves too little to measure; "
                f"raise it to at least {shortest:g}"
            )
        check_trial(model, solver)
        return cls(solver, Summary(type(model)._summarise, "f_net_hz"))

    def __call__(self, model: Model, key: jax.Array) -> dict[str, jax.Array]:
        trial = simulate_trial(model, key, model.stimulus, self.solver, model._record)
        measures = with_status(model._measure(trial), trial.status, "f_net_hz")
        return measures | ({"rate": trial.rate} if self.keep_rate else {})
