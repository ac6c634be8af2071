"""What `fit` does with its flags: fit, print, and write the results. `compare` shares most of it."""

import contextlib
import dataclasses
from collections.abc import Iterator
from pathlib import Path
from typing import Any

from jaxripple._errors import InputError
from jaxripple._pytree import specs
from jaxripple.cli._analyze import RecordingFlags
from jaxripple.cli._exit import DONE, FELL_SHORT, warn
from jaxripple.cli._fit import SearchFlags, TargetFlags
from jaxripple.cli._options import Common, assignment, number, spelled
from jaxripple.cli._report import cell, label, plotting, progress_bars, table
from jaxripple.cli._request import Request, resolve
from jaxripple.cli._targets import RecordedTargets, recorded, require_consistent, split_targets
from jaxripple.fit import FitResult, fit
from jaxripple.io.results import ResultFolder, to_json
from jaxripple.io.resuming import resumable
from jaxripple.models.registry import MODELS
from jaxripple.protocols.experiment import DRIVE


@dataclasses.dataclass(frozen=True)
class Flags:
    """All flags of `fit` or `compare`. `settings` holds those of the simulation and of the protocol."""

    targets: TargetFlags
    search: SearchFlags
    common: Common
    settings: dict[str, Any]
    recording: RecordingFlags


@dataclasses.dataclass(frozen=True)
class FitRequest:
    """One model with its settings, and the tables [fit] and [analyze] with the flags merged in."""

    request: Request
    table: dict[str, Any]
    analyze: dict[str, Any]

    @classmethod
    def of(cls, name: str | None, flags: Flags) -> "FitRequest":
        require_consistent(flags.targets, flags.recording)
        request = resolve(name, flags.common, **flags.settings, band=None, fit=None, analyze=None)
        known, search = specs(type(request.model)), flags.search
        given = {key: getattr(search, key) for key in ("theory", "starts", "steps", "posterior")}
        merged = request.settings.pop("fit", {}) | {
            key: value for key, value in given.items() if value is not None
        }
        if search.free is not None:
            merged["free"] = search.free.split(",")
        if "free" in merged:
            merged["free"] = [spelled(name, known) for name in merged["free"] if name.strip()]
        spans = (assignment("--bound", text, "NAME=LO:HI", known) for text in search.bound or ())
        merged["bounds"] = merged.get("bounds", {}) | {
            name: [number(name, end) for end in span.split(":")] for name, span in spans
        }
        return cls(request, merged, request.settings.pop("analyze", {}))

    def recording(self, flags: Flags) -> RecordedTargets | None:
        return recorded(flags.targets, flags.recording, self.analyze, self.request.settings.get("seed", 0))


def fit_and_report(recipe: str | None, name: str | None, flags: Flags) -> int:
    """Run `fit`, and return its exit status."""
    if recipe is not None and _names_a_model(recipe):
        if name not in (None, recipe):
            raise InputError(f"both {recipe} and --model {name} name the model; keep one")
        name, recipe = recipe, None
    if recipe and flags.common.config:
        raise InputError("a recipe is a configuration file; give either it or --config")
    if recipe:
        flags = dataclasses.replace(flags, common=dataclasses.replace(flags.common, config=Path(recipe)))
    asked = FitRequest.of(name, flags)
    request = asked.request
    with working_in(flags.common.out) as (work, folder):
        source = asked.recording(flags)
        targets, described, options = split_targets(asked.table, flags.targets, source)
        with progress_bars(log_every=LOG_EVERY) as progress:
            result = fit(
                targets,
                request.model,
                **options,
                **request.spiking_settings,
                **request.choices,
                progress=progress,
                journal=work and work / "journal.jsonl",
            )
        if flags.common.json:
            print(to_json(summary_of(result, source)))
        else:
            _print(result)
        for note in result.notes:
            warn(note)
        if folder:
            write_fit(folder, result, request, options | described, source)
    return DONE if succeeded(result) else FELL_SHORT


LOG_EVERY = 30.0
"""The seconds between two lines of progress, where there is no terminal to draw bars on."""


@contextlib.contextmanager
def working_in(out: Path | None) -> Iterator[tuple[Path | None, ResultFolder | None]]:
    """A place for saved progress and one for the results, if `--out` was given."""
    with resumable(out) if out else contextlib.nullcontext((None, None)) as places:
        yield places


def succeeded(result: FitResult) -> bool:
    """Whether the network met the targets, and bore out the posterior if there is one."""
    return result.converged and (result.posterior is None or result.posterior.holds)


def summary_of(result: FitResult, source: RecordedTargets | None) -> dict[str, Any]:
    """The keys of `fit --json`."""
    return source.added_to(result.summary()) if source else result.summary()


def write_fit(
    folder: ResultFolder,
    result: FitResult,
    request: Request,
    recipe: dict[str, Any],
    source: RecordedTargets | None,
) -> None:
    """Fill a folder with the result, the recipe that repeats the fit, the fitted network, and figures."""
    first = result.conditions[0]
    recipe = recipe | {"theory": result.theory, "free": list(result.bounds), "bounds": result.bounds}
    of_drive = {name: value for name, value in result.fitted.items() if name.startswith(DRIVE)}
    fitted = Request(request.name, result.model, first.settings, request.choices | of_drive)
    folder.write_result("fit", summary_of(result, source))
    folder.write_config("config.toml", request.config(**request.spiking_settings, fit=recipe))
    folder.write_config("fitted.toml", fitted.config())
    request.write_drive(folder.path)
    folder.write_figure("convergence.png", plotting().fit_convergence(result))
    if result.posterior:
        result.posterior.save(folder.path / "posterior.nc")
        folder.write_figure("posterior.png", plotting().posterior(result))
    if source:
        folder.write_figure("recording.png", plotting().recording_and_fit(source.analysis, first.simulation))


def with_unit(name: str, result: FitResult) -> str:
    """The label of a parameter in a table."""
    return f"{name} ({unit})" if (unit := result.units.get(name)) else name


def _names_a_model(text: str) -> bool:
    """A mistyped model is taken for a model too, so that the error suggests the right one."""
    path = Path(text)
    return text.lower().endswith(".py") or (
        not path.is_file()
        and (text.lower() in MODELS or ":" in text[2:] or (not path.suffix and path.name == text))
    )


def _print(result: FitResult) -> None:
    spread = result.posterior.summary() if result.posterior else {}
    table(
        ("parameter", "fitted", "bounds", *(("posterior mean", "95% interval") if spread else ())),
        (
            (
                with_unit(name, result),
                value,
                result.bounds[name],
                *((spread[name]["mean"], spread[name]["ci95"]) if spread else ()),
            )
            for name, value in result.fitted.items()
        ),
    )
    for condition in result.conditions:
        wanted, tolerances = condition.target.measures, condition.target.tolerances
        title = ", ".join(f"{name} = {cell(value)}" for name, value in condition.target.condition.items())
        rows = (
            (
                label(key),
                wanted.get(key, ""),
                float(f"{tolerances[key]:.2g}") if key in tolerances else "",
                condition.verified[key],
                condition.verified_ci95[key],
                condition.met.get(key, ""),
            )
            for key in dict.fromkeys([*wanted, *condition.verified])
        )
        table(("measure", "target", "within", "verified", "95% interval", "met"), rows, title or None)
        slopes = [condition.sensitivity[key] for key in wanted]
        table(
            ("change per unit of", *map(label, wanted)),
            ((with_unit(name, result), *(each[name] for each in slopes)) for name in slopes[0]),
        )
    print("Converged: the spiking network meets the target." if result.converged else "Not converged.")
