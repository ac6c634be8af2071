"""`theory drift`, `dde`, `density` and `hopf`."""

import math
from typing import Annotated, Any

import jax
from cyclopts import Parameter

from jaxripple import Status, analysis, theory
from jaxripple._errors import InputError, require_seed
from jaxripple._numerics import seed_key
from jaxripple._pytree import Spec
from jaxripple.cli._exit import warn
from jaxripple.cli._options import (
    COMMON,
    Common,
    Dt,
    Duration,
    ModelName,
    Request,
    Seed,
    Trials,
    folder_for,
    resolve,
)
from jaxripple.cli._report import plotting, show, status_name
from jaxripple.io.results import ResultFolder
from jaxripple.models import EscapeNoise, PhaseOscillators
from jaxripple.simulation._settings import require_rising_ramp
from jaxripple.theory._prediction import RampPrediction

Ramp = Annotated[bool | None, Parameter(help="Predict the IFA slope under the double ramp.")]
Reset = Annotated[
    bool | None, Parameter(negative="--no-reset", help="Population reset (Eq. 4.72). Default: on.")
]
_PHASE_RANGE = "it needs noise, coupling, and a drive between the onset of oscillation and full synchrony"


def drift(
    model: ModelName = None, /, *, common: Common = COMMON, ramp: Ramp = None, reset: Reset = None
) -> None:
    request, folder = resolve(model, common, ramp=ramp, reset=reset), folder_for(common)
    if isinstance(request.model, PhaseOscillators):
        _refuse(request, "ramp", "reset")
        _finish("drift", request, folder, common, theory.phase_drift(request.model), _PHASE_RANGE)
    else:
        _reduced_drift(request, folder, common)


def _reduced_drift(request: Request, folder: ResultFolder | None, common: Common) -> None:
    model, options = request.model, _options(request)
    low, high = theory.drift_range(model, **options)
    if ramp := request.settings.get("ramp"):
        require_rising_ramp(model)
    prediction = theory.drift_ifa(model, **options) if ramp else theory.drift(model, **options)
    name, value = ("peak", model.peak) if ramp else ("drive", model.drive)
    if math.isnan(low):
        reason = "it applies at no drive for this coupling and noise"
    elif low <= value <= high:
        reason = "the ramp holds too few or too many cycles"
    else:
        reason = f"{name} = {value:g} is outside its range of {low:.3g} to {high:.3g}"
    if model.refractory:
        warn("the drift theory ignores refractory")
    _finish("drift", request, folder, common, prediction, reason, drive_range=[low, high])


def dde(
    model: ModelName = None,
    /,
    *,
    common: Common = COMMON,
    ramp: Ramp = None,
    reset: Reset = None,
    duration: Duration = None,
    dt: Dt = None,
) -> None:
    request, folder = (
        resolve(model, common, ramp=ramp, reset=reset, duration=duration, dt=dt),
        folder_for(common),
    )
    reason = "it needs noise, a regular oscillation and a drive below full synchrony"
    if isinstance(request.model, PhaseOscillators):
        _refuse(request, "ramp", "reset")
        _finish(
            "dde", request, folder, common, theory.phase_dde(request.model, **_options(request)), _PHASE_RANGE
        )
    elif request.settings.get("ramp"):
        _finish("dde", request, folder, common, theory.dde_ifa(request.model, **_options(request)), reason)
    else:
        cycle = theory.dde(request.model, **_options(request))
        _finish(
            "dde",
            request,
            folder,
            common,
            cycle,
            reason,
            regime=theory.Regime(int(cycle.regime)).name.lower(),
        )


def density(
    model: ModelName = None,
    /,
    *,
    common: Common = COMMON,
    ramp: Ramp = None,
    seed: Seed = None,
    trials: Trials = None,
    duration: Duration = None,
    dt: Dt = None,
) -> None:
    request = resolve(model, common, ramp=ramp, seed=seed, trials=trials, duration=duration, dt=dt)
    folder, options = folder_for(common), _options(request)
    seed, samples = require_seed(options.pop("seed", 0)), options.pop("trials", None)
    reason = "probability left its grid; lower dt"
    if not request.settings.get("ramp"):
        if samples is not None:
            raise InputError(
                "without --ramp the density has no noise and so no trials; add --ramp or drop --trials"
            )
        _finish("density", request, folder, common, theory.density(request.model, **options), reason)
        return
    key = seed_key(seed)
    prediction = theory.density_ifa(
        request.model, key, **options, **({} if samples is None else {"samples": samples})
    )
    interval = jax.jit(analysis.ifa_interval)(prediction.trial_cycles, key)
    _finish("density", request, folder, common, prediction, reason, ifa_slope_ci95=interval)


def hopf(
    model: ModelName = None,
    /,
    *,
    common: Common = COMMON,
    rise: Annotated[
        float | None, Parameter(help="Rise time of the synaptic current in ms. Default: 0.")
    ] = None,
    decay: Annotated[float | None, Parameter(help="Its decay time in ms. Default: 0.")] = None,
) -> None:
    request, folder = resolve(model, common, rise=rise, decay=decay), folder_for(common)
    if isinstance(request.model, EscapeNoise):
        _refuse(request, "rise", "decay")
        point = theory.escape_hopf(request.model)
    else:
        spec = Spec(0.0, "ms", "synaptic time constant", at_least=0)
        point = theory.hopf(
            request.model, **{name: spec.checked(name, value) for name, value in request.settings.items()}
        )
    _finish("hopf", request, folder, common, point, "no Hopf point was found; it needs noise and coupling")


def _refuse(request: Request, *settings: str) -> None:
    if given := [name for name in settings if name in request.settings]:
        raise InputError(
            f"{given[0]} is a setting for the reduced model, not for {request.name}; leave it out"
        )


def _options(request: Request) -> dict[str, Any]:
    return {key: value for key, value in request.settings.items() if key != "ramp"}


def _finish(
    name: str,
    request: Request,
    folder: ResultFolder | None,
    common: Common,
    prediction: Any,
    reason: str,
    **extra: Any,
) -> None:
    summary = dict(vars(prediction))
    status, cycles = summary.pop("status"), summary.pop("trial_cycles", None)
    if isinstance(prediction, RampPrediction):
        summary |= {"cycles": round(float(cycles.weight.sum())), "trials": len(cycles.weight)}
        summary |= {"f_net_hz": None, "ifa_slope_ci95": None} if common.json else {}
    summary |= extra | {"valid": bool(status <= Status.NO_OSCILLATION), "status": status_name(status)}
    show(summary, common.json)
    if status == Status.NO_OSCILLATION:
        warn("the theory predicts no oscillation")
    elif status != Status.OK:
        warn(f"the theory does not apply: {reason}")
    if folder:
        folder.write_result(f"theory {name}", summary)
        folder.write_config("config.toml", request.config())
        if cycles is not None:
            folder.write_arrays({f"cycle_{name}": values for name, values in vars(cycles).items()})
            folder.write_figure("ifa.png", plotting().ifa_scatter(prediction))
