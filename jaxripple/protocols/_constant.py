"""Steady oscillation under constant drive."""

import dataclasses
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np

from jaxripple import analysis
from jaxripple._errors import InputError
from jaxripple._numerics import nan_unless
from jaxripple._status import Status, flag, worst
from jaxripple.drives import Constant
from jaxripple.engine._batch import Progress
from jaxripple.engine._record import TRANSIENT, Record
from jaxripple.engine._solver import Solver
from jaxripple.models import Reduced
from jaxripple.protocols._simulate import check_trial, simulate_trial
from jaxripple.protocols._trials import map_trials, summarise_points

DURATION = 5050.0  # ms, as in section 4.5.1.5 of Schieferstein (2023)
_SHORTEST = TRANSIENT + 50.0
_ISI_CELLS = 256  # the cells are alike, so a sample gives the mean CV at a small part of the cost


@dataclasses.dataclass(frozen=True, kw_only=True)
class RunResult:
    """Means over trials, in the shape of the parameter points.

    Attributes:
        f_net_hz: Network frequency, over the trials that oscillate; NaN if none does.
        f_unit_hz: Firing rate of a cell.
        saturation: Fraction of cells that fires per cycle.
        cv_isi: Coefficient of variation of the interspike intervals.
        status: The worst `Status` among the trials.
        per_trial: The five above by name, each with a last axis of trials.
    """

    f_net_hz: np.ndarray
    f_unit_hz: np.ndarray
    saturation: np.ndarray
    cv_isi: np.ndarray
    status: np.ndarray
    per_trial: dict[str, np.ndarray]
    duration: float
    dt: float
    compile_seconds: float
    run_seconds: float
    device: str


def run(
    model: Reduced,
    *,
    trials: int = 1,
    seed: int = 0,
    duration: float | None = None,
    dt: float | None = None,
    scheme: str = "bridge",
    generator: str = "hash",
    progress: Progress | None = None,
) -> RunResult:
    """Simulate `model` at its constant `drive` and measure the oscillation.

    Array-valued parameters broadcast to a grid of points, and each point gets `trials` trials.
    `duration` defaults to 5050 ms, of which the first 50 are dropped. `progress(done, total)` is called
    as trials finish. The other arguments are those of `simulate`.
    """
    protocol = ConstantProtocol.checked(model, duration=duration, dt=dt, scheme=scheme, generator=generator)
    solver = protocol.solver
    per_trial, timing = map_trials(protocol, model, trials, seed, progress)
    means = summarise_points(protocol, per_trial, seed)
    return RunResult(**means, per_trial=per_trial, duration=solver.duration, dt=solver.dt, **vars(timing))


@dataclasses.dataclass(frozen=True)
class ConstantProtocol:
    """A `Protocol` at the constant `drive`."""

    solver: Solver
    keep_rate: bool = False

    @classmethod
    def checked(cls, model: Reduced, *, duration: float | None = None, **options: Any) -> "ConstantProtocol":
        solver = Solver.checked(model.delay, duration=DURATION if duration is None else duration, **options)
        if solver.duration < _SHORTEST:
            raise InputError(
                f"duration = {solver.duration:g} ms leaves too little after the first {TRANSIENT:g} ms, "
                f"which are dropped; raise it to at least {_SHORTEST:g}"
            )
        check_trial(model, solver)
        return cls(solver)

    def __call__(self, model: Reduced, key: jax.Array) -> dict[str, jax.Array]:
        record = Record(isi=min(model.n_neurons, _ISI_CELLS))
        trial = simulate_trial(model, key, Constant(level=model.drive), self.solver, record)
        assert trial.isi is not None
        f_net, f_unit = (
            analysis.network_frequency(trial.rate, trial.dt),
            analysis.unit_rate(trial.rate, trial.dt),
        )
        measures = {
            "f_net_hz": f_net,
            "f_unit_hz": f_unit,
            "saturation": analysis.saturation(f_unit, f_net),
            "cv_isi": analysis.cv_isi(trial.isi),
        }
        measures = {name: nan_unless(trial.status == Status.OK, value) for name, value in measures.items()}
        measures |= {"rate": trial.rate} if self.keep_rate else {}
        return measures | {"status": worst(trial.status, flag(jnp.isnan(f_net), Status.NO_OSCILLATION))}

    @staticmethod
    def summary(trials: dict[str, jax.Array], key: jax.Array) -> dict[str, jax.Array]:
        return {
            name: values.max() if name == "status" else jnp.nanmean(values) for name, values in trials.items()
        }
