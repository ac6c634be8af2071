"""`fit`."""

import dataclasses
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

from cyclopts import Parameter

import jaxripple
from jaxripple._errors import InputError
from jaxripple.cli._analyze import RECORDING, RecordingFlags, analysed
from jaxripple.cli._exit import DONE, FELL_SHORT, warn
from jaxripple.cli._options import (
    COMMON,
    SIMULATION,
    Common,
    Simulation,
    assignment,
    folder_for,
    number,
)
from jaxripple.cli._report import cell, label, plotting, progress_bars, table
from jaxripple.io.config import canonical
from jaxripple.io.results import to_json

if TYPE_CHECKING:
    from jaxripple.fit import FitResult
    from jaxripple.recordings import Analysis

_MEASURES = ("frequency", "ifa_slope", "unit_rate", "uncertainty")


def fit(
    recipe: Annotated[Path | None, Parameter(help="A TOML file with a [fit] table.")] = None,
    /,
    *,
    frequency: Annotated[float | None, Parameter(help="Target frequency in Hz.")] = None,
    ifa_slope: Annotated[float | None, Parameter(help="Target IFA slope in Hz/ms; selects the ramp.")] = None,
    unit_rate: Annotated[float | None, Parameter(help="Target firing rate of a cell in Hz.")] = None,
    source: Annotated[
        Path | None,
        Parameter(
            name="--from", help="Take frequency and IFA slope from a recording or an `analyze` result."
        ),
    ] = None,
    free: Annotated[str | None, Parameter(help="The parameters to fit.", metavar="A,B")] = None,
    bound: Annotated[
        list[str] | None, Parameter(help="Bounds of one; repeatable.", metavar="NAME=LO:HI")
    ] = None,
    theory: Annotated[
        str | None, Parameter(help="density (default), or drift for a quick, rough fit.")
    ] = None,
    starts: Annotated[int | None, Parameter(help="Starting points. Default: 32.")] = None,
    steps: Annotated[int | None, Parameter(help="Most optimiser steps per descent. Default: 30.")] = None,
    common: Common = COMMON,
    simulation: Simulation = SIMULATION,
    recording: RecordingFlags = RECORDING,
) -> int:
    from jaxripple.cli._request import resolve
    from jaxripple.fit import Target, fit

    if recipe and common.config:
        raise InputError("a recipe is a configuration file; give either it or --config")
    if source and (frequency, ifa_slope) != (None, None):
        raise InputError("--from sets the frequency and the IFA slope; drop --frequency and --ifa-slope")
    if not source and recording != RECORDING:
        raise InputError(
            f"{', '.join(recording.over({}))} would describe a recording; name one with --from FILE"
        )
    common = dataclasses.replace(common, config=recipe or common.config)
    request = resolve(None, common, **vars(simulation), fit=None, analyze=None)
    configured, analysis = request.settings.pop("analyze", {}), None
    flags = {"frequency": frequency, "ifa_slope": ifa_slope, "unit_rate": unit_rate}
    flags |= {"theory": theory, "starts": starts, "steps": steps}  # type: ignore[dict-item]
    options = request.settings.pop("fit", {}) | {
        key: value for key, value in flags.items() if value is not None
    }
    if free is not None:
        options["free"] = [canonical(name) for name in free.split(",") if name.strip()]
    options["bounds"] = options.get("bounds", {}) | dict(map(_bound, bound or ()))
    folder = folder_for(common)
    if source:
        from jaxripple.recordings import to_target

        analysis = _analysis(source, recording, configured, request.settings.get("seed", 0))
        measured = to_target(analysis)
        options |= {name: getattr(measured, name) for name in ("frequency", "ifa_slope", "uncertainty")}
    single, listed = (
        {key: options.pop(key) for key in _MEASURES if key in options},
        options.pop("targets", []),
    )
    if single and listed:
        raise InputError(
            f"{', '.join(single)} cannot be combined with the recipe's [[fit.targets]]; edit those"
        )
    if not single and not listed:
        raise InputError("there is no target; give --frequency HZ, --from FILE or a recipe")
    targets = [Target(**entry) for entry in listed or [single]]

    with progress_bars() as progress:
        result = fit(targets, request.model, **options, **request.settings, progress=progress)
    summary = result.summary()
    if analysis:
        from jaxripple.recordings.detection import summary_of

        summary["recording"] = summary_of(analysis) | {"file": str(source)}
    if common.json:
        print(to_json(summary))
    else:
        _tables(result)
    for note in result.notes:
        warn(note)
    if folder:
        options |= {"theory": result.theory, "free": list(result.bounds), "bounds": result.bounds}
        folder.write_result("fit", summary)
        folder.write_config("config.toml", request.config(fit=options | (single or {"targets": listed})))
        folder.write_config("fitted.toml", request.config() | {"parameters": vars(result.model)})
        folder.write_figure("convergence.png", plotting().fit_convergence(result))
        if analysis:
            network = jaxripple.ifa(result.model, **request.settings)  # repeats the verification
            folder.write_figure("recording.png", plotting().recording_and_fit(analysis, network))
    return DONE if result.converged else FELL_SHORT


def _analysis(source: Path, flags: RecordingFlags, configured: dict[str, Any], seed: int) -> "Analysis":
    from jaxripple.recordings.saved import load, saved_result

    saved = saved_result(source)
    if saved and flags != RECORDING:
        raise InputError(
            f"{source} is analysed already; drop {', '.join(flags.over({}))}, or name the recording"
        )
    analysis = load(saved) if saved else analysed(source, flags.over(configured), seed)[0]
    for note in analysis.notes:
        warn(note)
    return analysis


def _bound(text: str) -> tuple[str, list[float]]:
    name, span = assignment("--bound", text, "NAME=LO:HI")
    return name, [number(name, end) for end in span.split(":")]


def _tables(result: "FitResult") -> None:
    table(
        ("parameter", "fitted", "bounds"),
        ((name, getattr(result.model, name), span) for name, span in result.bounds.items()),
    )
    for condition in result.conditions:
        wanted, keys = condition.target.measures, list(condition.verified)
        title = ", ".join(f"{name} = {cell(value)}" for name, value in condition.target.condition.items())
        rows = (
            (
                label(key),
                wanted.get(key, ""),
                condition.target.tolerances.get(key, ""),
                condition.predicted[key],
                condition.verified[key],
                condition.verified_ci95[key],
                condition.met.get(key, ""),
            )
            for key in keys
        )
        table(
            ("measure", "target", "within", "predicted", "verified", "95% interval", "met"),
            rows,
            title or None,
        )
        slopes = (
            (name, *(condition.sensitivity[key][name] for key in keys))
            for name in condition.sensitivity[keys[0]]
        )
        table(("change per unit of", *(label(key) for key in keys)), slopes)
    print("Converged: the spiking network meets the target." if result.converged else "Not converged.")
