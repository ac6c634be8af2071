"""The commands `theory drift`, `theory dde`, `theory density` and `theory hopf`."""

import math
from typing import Annotated, Any

from cyclopts import Parameter

from jaxripple.cli._exit import NO_RIPPLE, warn
from jaxripple.cli._options import (
    COMMON,
    RIPPLE,
    Common,
    DriveFlag,
    Dt,
    Duration,
    ModelName,
    RippleFlags,
    Seed,
    TrialCount,
    folder_for,
)
from jaxripple.cli._report import plotting, show, status_name
from jaxripple.io.results import event_arrays

Ramp = Annotated[
    bool | None, Parameter(help="Predict what `ifa` measures, by default under the double ramp.")
]
Reset = Annotated[
    bool | None, Parameter(negative="--no-reset", help="Population reset (Eq. 4.72). Default: on.")
]


def drift(
    model: ModelName = None, /, *, common: Common = COMMON, ramp: Ramp = None, reset: Reset = None
) -> None:
    _predict("drift", model, common, ramp=ramp, reset=reset)


def dde(
    model: ModelName = None,
    /,
    *,
    common: Common = COMMON,
    ramp: Ramp = None,
    reset: Reset = None,
    duration: Duration = None,
    dt: Dt = None,
    drive: DriveFlag = None,
    ripple: RippleFlags = RIPPLE,
) -> None:
    _predict(
        "dde", model, common, ramp=ramp, reset=reset, duration=duration, dt=dt, drive=drive, **vars(ripple)
    )


def density(
    model: ModelName = None,
    /,
    *,
    common: Common = COMMON,
    ramp: Ramp = None,
    seed: Seed = None,
    trials: TrialCount = None,
    duration: Duration = None,
    dt: Dt = None,
    drive: DriveFlag = None,
    ripple: RippleFlags = RIPPLE,
) -> None:
    _predict(
        "density",
        model,
        common,
        ramp=ramp,
        seed=seed,
        trials=trials,
        duration=duration,
        dt=dt,
        drive=drive,
        **vars(ripple),
    )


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
    _predict("hopf", model, common, rise=rise, decay=decay)


def _predict(name: str, model: str | None, common: Common, **flags: Any) -> None:
    import jax

    from jaxripple import Status, theory
    from jaxripple.cli._request import resolve
    from jaxripple.engine.batch import interruptibly
    from jaxripple.protocols.field import RIPPLE_KEYS

    request, folder = resolve(model, common, **flags), folder_for(common)
    settings = dict(request.settings)
    protocol = "ifa" if settings.pop("ramp", False) else "constant"
    predictor = theory.predictor(name, request.model, protocol, **settings)
    experiment = predictor.experiment(request.model, protocol, **request.choices)
    predictor = predictor.prepared(experiment)
    result = interruptibly(lambda: jax.block_until_ready(predictor.solution(experiment)))
    summary = {key: getattr(result, key) for key in predictor.measures}
    if (cycles := getattr(result, "trial_cycles", None)) is not None:
        summary |= {"cycles": round(float(cycles.weight.sum())), "trials": len(cycles.weight)}
        of_events = ["ifa_slope_ci95", *RIPPLE_KEYS, *(ends for _, _, ends in RIPPLE_KEYS.values())]
        lacking = [key for key in ("f_net_hz", *of_events) if key not in summary]
        summary |= dict.fromkeys(lacking if common.json else ())
    summary |= predictor.details(request.model, result)
    summary |= {"valid": bool(result.status <= Status.NO_OSCILLATION), "status": status_name(result.status)}
    show(summary, common.json)
    if result.status == Status.NO_OSCILLATION:
        warn("the theory predicts no oscillation")
    elif result.status != Status.OK:
        warn(f"the theory does not apply: {predictor.limit(request.model)}")
    elif math.isnan(summary.get("ripple_frequency_hz") or 0):
        warn(NO_RIPPLE)
    if folder:
        labels = {key: label._asdict() for key, label in predictor.measures.items()}
        folder.write_result(f"theory {name}", summary | {"labels": labels})
        used = {key: value for key, value in predictor.settings.items() if key in flags}
        folder.write_config("config.toml", request.config(**used))
        request.write_drive(folder.path)
        if cycles is not None:
            folder.write_arrays(event_arrays(result))
            folder.write_figure("ifa.png", plotting().ifa(result))
