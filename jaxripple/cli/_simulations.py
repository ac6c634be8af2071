"""`models`, `run` and `ifa`."""

import functools
import math
from typing import Annotated, Any

from cyclopts import Parameter

import jaxripple
from jaxripple import Record, Status
from jaxripple._errors import require_known
from jaxripple._pytree import specs
from jaxripple.analysis.peaks import MIN_DISTANCE
from jaxripple.cli._exit import DONE, FELL_SHORT, warn
from jaxripple.cli._options import (
    COMMON,
    SIMULATION,
    Common,
    Json,
    ModelName,
    Request,
    Simulation,
    folder_for,
    resolve,
)
from jaxripple.cli._report import cell, nested, plotting, progress_bars, show, status_name, table
from jaxripple.io.results import to_json
from jaxripple.models.registry import MODELS
from jaxripple.simulation._settings import Outline
from jaxripple.simulation._trials import trial_key

_DEFAULTS = {"seed": 0, "generator": "hash"}
_TIMING = ("compile_seconds", "run_seconds", "device")
_RASTER_CELLS = 50
_EXAMPLE_DURATION = 950.0  # ms beyond the shortest run


def models(model: ModelName = None, /, *, json: Json = False) -> None:
    if model is None:
        if json:
            print(to_json({"models": list(MODELS)}))
        else:
            table(
                ("model", "network"),
                ((name, str(cls.__doc__).splitlines()[0]) for name, cls in MODELS.items()),
            )
        return
    fields = ("default", "unit", "meaning")
    require_known("model", model.lower(), MODELS)
    parameters: dict[str, dict[str, Any]] = {
        name: {field: getattr(spec, field) for field in fields}
        | ({"choices": spec.choices} if spec.choices else {})
        for name, spec in specs(MODELS[model.lower()]).items()
    }
    presets = MODELS[model.lower()]._PRESETS
    if json:
        print(to_json({"models": [model.lower()], "parameters": parameters, "presets": presets}))
    else:
        for entry in parameters.values():
            if choices := entry.pop("choices", None):
                entry["meaning"] += f" ({', '.join(map(cell, choices))})"
        table(("parameter", *fields), ((name, *entry.values()) for name, entry in parameters.items()))
        if presets:
            changes = (
                ", ".join(f"{name}={cell(value)}" for name, value in each.items())
                for each in presets.values()
            )
            table(("preset", "changes"), zip(presets, changes, strict=True))


def run(model: ModelName = None, /, *, common: Common = COMMON, simulation: Simulation = SIMULATION) -> int:
    request, folder = resolve(model, common, **vars(simulation)), folder_for(common)
    with progress_bars() as progress:
        result = jaxripple.run(
            request.model, **request.settings, progress=functools.partial(progress, "trials")
        )
    statuses = result.per_trial["status"]
    summary = {name: _unpadded(value) for name, value in result.measures.items() if name != "status"}
    summary |= {"trials": len(statuses), "status": status_name(result.status)} | _pick(result, *_TIMING)
    show(summary, common.json)
    if silent := (statuses == Status.NO_OSCILLATION).sum():
        warn(f"{silent} of {len(statuses)} trials have no significant spectral peak in this duration")
    elif result.status == Status.NO_OSCILLATION:
        warn("the mean of the trials has too few cycles for a frequency")
    if folder:
        config = request.config(**(_DEFAULTS | request.settings | _pick(result, "duration", "dt", "scheme")))
        folder.write_result("run", nested(summary))
        folder.write_config("config.toml", config | {"trials": len(statuses)})
        folder.write_arrays(result.per_trial)
        duration = min(result.duration, request.model._shortest + _EXAMPLE_DURATION)
        trial = _first_trial(request, config, duration=duration)
        window, top = request.model._shown(duration), request.model._MAX_FREQUENCY
        folder.write_figure("spectrum.png", plotting().spectrum(trial, max_frequency=2 * top))
        folder.write_figure("activity.png", plotting().event(trial, window=window, max_frequency=top))
    return _exit_status(result.status)


def ifa(
    model: ModelName = None,
    /,
    *,
    common: Common = COMMON,
    simulation: Simulation = SIMULATION,
    min_distance: Annotated[
        float | None, Parameter(help="Least distance of two peaks in ms. Default: 2.5.")
    ] = None,
    calibrate: Annotated[
        bool, Parameter(help="Take baseline and peak from the Hopf and full-synchrony points.")
    ] = False,
) -> int:
    request, folder = (
        resolve(model, common, **vars(simulation), min_distance=min_distance),
        folder_for(common),
    )
    with progress_bars() as progress:
        if calibrate:
            shared = {
                key: value for key, value in request.settings.items() if key in ("seed", "dt", "scheme")
            }
            request = Request(
                request.name, jaxripple.calibrate_ramp(request.model, **shared), request.settings
            )
        result = jaxripple.ifa(
            request.model, **request.settings, progress=functools.partial(progress, "trials")
        )
    summary = _pick(
        result, "ifa_slope_hz_per_ms", "ifa_slope_ci95", "mean_frequency_hz", "mean_frequency_ci95"
    )
    summary |= (
        result.measures
        | _pick(result, "trials")
        | (_pick(request.model, "baseline", "peak") if calibrate else {})
    )
    del summary["status"]
    summary |= {"status": status_name(result.status)} | _pick(result, *_TIMING)
    show(summary, common.json)
    if request.model._IFA_CAVEAT:
        warn(request.model._IFA_CAVEAT)
    if result.status == Status.NO_OSCILLATION:
        warn("there are too few cycles for a slope")
    elif math.isnan(result.ifa_slope_ci95[0]):
        warn("an interval needs cycles in at least two trials")
    if folder:
        used = (
            _DEFAULTS
            | {"min_distance": MIN_DISTANCE}
            | request.settings
            | _pick(result, "trials", "duration", "dt", "scheme")
        )
        config, cycles = request.config(**used), result.trial_cycles
        folder.write_result("ifa", nested(summary))
        folder.write_config("config.toml", config)
        folder.write_arrays(
            result.per_trial | {f"cycle_{name}": values for name, values in vars(cycles).items()}
        )
        folder.write_figure("ifa.png", plotting().ifa_scatter(result))
        trial = _first_trial(request, config, duration=result.duration, drive=request.model._event.drive)
        start, stop = request.model._event.window
        folder.write_figure("event.png", plotting().event(trial, window=(start - 9, stop + 9)))
    return _exit_status(result.status)


def _unpadded(value: Any) -> Any:
    """A list of whole numbers, such as an order of groups, is padded with -1."""
    return value[value >= 0] if value.ndim and value.dtype.kind == "i" else value


def _pick(result: Any, *names: str) -> dict[str, Any]:
    return {name: getattr(result, name) for name in names}


def _first_trial(request: Request, config: dict[str, Any], **options: Any) -> jaxripple.Trial:
    """Trial 0 of the batch again, this time with a raster."""
    options |= {name: config[name] for name in ("dt", "scheme", "generator")}
    record = Record(spikes=min(_RASTER_CELLS, max(Outline.of(request.model).cells.values())))
    return jaxripple.simulate(request.model, trial_key(int(config["seed"]), 0), record=record, **options)


def _exit_status(status: Any) -> int:
    if status <= Status.NO_OSCILLATION:
        return DONE
    warn(f"a trial ended with the status {status_name(status)}; check the parameters, or lower dt")
    return FELL_SHORT
