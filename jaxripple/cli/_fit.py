"""`fit`."""

import dataclasses
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

from cyclopts import Parameter

from jaxripple._errors import InputError
from jaxripple.cli._options import (
    COMMON,
    SIMULATION,
    Common,
    Simulation,
    assignment,
    folder_for,
    number,
    resolve,
)
from jaxripple.cli._report import DONE, FELL_SHORT, LABELS, cell, plotting, progress_bars, table, warn
from jaxripple.io._config import canonical
from jaxripple.io._results import to_json

if TYPE_CHECKING:
    from jaxripple.fit import FitResult

_MEASURES = ("frequency", "ifa_slope", "unit_rate")


def fit(
    recipe: Annotated[Path | None, Parameter(help="A TOML file with a [fit] table.")] = None,
    /,
    *,
    frequency: Annotated[float | None, Parameter(help="Target frequency in Hz.")] = None,
    ifa_slope: Annotated[float | None, Parameter(help="Target IFA slope in Hz/ms; selects the ramp.")] = None,
    unit_rate: Annotated[float | None, Parameter(help="Target firing rate of a cell in Hz.")] = None,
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
) -> int:
    """Find parameters that give the target values in the spiking network."""
    from jaxripple.fit import Target, fit  # Optax and SciPy would slow the start of every other command

    if recipe and common.config:
        raise InputError("a recipe is a configuration file; give either it or --config")
    request = resolve(
        None, dataclasses.replace(common, config=recipe or common.config), **vars(simulation), fit=None
    )
    flags = {"frequency": frequency, "ifa_slope": ifa_slope, "unit_rate": unit_rate}
    flags |= {"theory": theory, "starts": starts, "steps": steps}  # type: ignore[dict-item]
    options = request.settings.pop("fit", {}) | {
        key: value for key, value in flags.items() if value is not None
    }
    if free is not None:
        options["free"] = [canonical(name) for name in free.split(",") if name.strip()]
    options["bounds"] = options.get("bounds", {}) | dict(map(_bound, bound or ()))
    single, listed = (
        {key: options.pop(key) for key in _MEASURES if key in options},
        options.pop("targets", []),
    )
    if single and listed:
        raise InputError(
            f"{', '.join(single)} cannot be combined with the recipe's [[fit.targets]]; edit those"
        )
    if not single and not listed:
        raise InputError("there is no target; give --frequency HZ or a recipe")
    targets, folder = [Target(**entry) for entry in listed or [single]], folder_for(common)

    with progress_bars() as progress:
        result = fit(targets, request.model, **options, **request.settings, progress=progress)
    summary = _summary(result)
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
    return DONE if result.converged else FELL_SHORT


def _bound(text: str) -> tuple[str, list[float]]:
    name, span = assignment("--bound", text, "NAME=LO:HI")
    return name, [number(name, end) for end in span.split(":")]


def _summary(result: "FitResult") -> dict[str, Any]:
    conditions = [
        vars(condition) | {"target": condition.target.measures, "condition": dict(condition.target.condition)}
        for condition in result.conditions
    ]
    return {
        "parameters": vars(result.model),
        "converged": result.converged,
        **{
            key: conditions[0][key]
            for key in ("target", "predicted", "verified", "verified_ci95", "sensitivity")
        },
        "conditions": conditions,
        **{key: getattr(result, key) for key in ("theory", "bounds", "at_bounds", "undetermined", "notes")},
    }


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
                LABELS[key],
                wanted.get(key, ""),
                condition.predicted[key],
                condition.verified[key],
                condition.verified_ci95[key],
                condition.met.get(key, ""),
            )
            for key in keys
        )
        table(("measure", "target", "predicted", "verified", "95% interval", "met"), rows, title or None)
        slopes = (
            (name, *(condition.sensitivity[key][name] for key in keys))
            for name in condition.sensitivity[keys[0]]
        )
        table(("change per unit of", *(LABELS[key] for key in keys)), slopes)
    print("Converged: the spiking network meets the target." if result.converged else "Not converged.")
