"""What `fit` and `compare` do with their flags: fit, write the results, and print them."""

import contextlib
import dataclasses
from collections.abc import Collection, Iterator, Mapping, Sequence
from pathlib import Path

from jaxripple._errors import InputError
from jaxripple._numerics import PyTree
from jaxripple._pytree import paths
from jaxripple.cli import _fit_course, _fit_distribution
from jaxripple.cli._analyze import RecordingFlags
from jaxripple.cli._flags import Common, FitFlags, SearchFlags, TargetFlags, assignment, number, spelled
from jaxripple.cli._own_models import model_class
from jaxripple.cli._report import DONE, FELL_SHORT, cell, label, plotting, progress_bars, table, warn
from jaxripple.cli._request import Arguments, resolve
from jaxripple.cli._targets import RecordedTargets, recorded, require_consistent, split_targets
from jaxripple.fit import FitResult, Target, compare, fit
from jaxripple.interventions import is_intervention
from jaxripple.io.config import Plain
from jaxripple.io.results import ResultFolder, to_json
from jaxripple.io.resuming import resumable
from jaxripple.models.registry import MODELS
from jaxripple.protocols.experiment import COURSE, DRIVE
from jaxripple.protocols.scatter import SCATTER

_LOG_EVERY = 30.0  # s between two lines of progress, where there is no terminal to draw bars on


@dataclasses.dataclass(frozen=True)
class AllFlags:
    """The flags of `fit` or `compare`."""

    targets: TargetFlags
    search: SearchFlags
    common: Common
    simulation: FitFlags
    recording: RecordingFlags

    def resolved(self, name: str | None) -> Arguments:
        """Merge them with the configuration for one model. The search's flags go into its [fit] table."""
        require_consistent(self.targets, self.recording)
        asked = resolve(name, self.common, self.simulation, ("band", "fit", "analyze"))
        known, given = paths(asked.model), self.search.given()
        spans = [assignment("--bound", text, "NAME=LO:HI", known) for text in given.pop("bound") or ()]
        given["free"] = None if self.search.free is None else self.search.free.split(",")
        merged = asked.tables.get("fit", {}) | {
            key: value for key, value in given.items() if value is not None
        }
        if "free" in merged:
            merged["free"] = [spelled(name, known) for name in merged["free"] if name.strip()]
        merged["bounds"] = {spelled(name, known): span for name, span in merged.get("bounds", {}).items()} | {
            name: [number(name, end) for end in span.split(":")] for name, span in spans
        }
        return dataclasses.replace(asked, tables=asked.tables | {"fit": merged})

    def source(self, asked: Arguments) -> RecordedTargets | None:
        """Analyse the recording of `--from`, if there is one."""
        return recorded(
            self.targets, self.recording, asked.tables.get("analyze", {}), asked.keywords.get("seed", 0)
        )

    def call(
        self, asked: Arguments, source: RecordedTargets | None
    ) -> tuple[list[Target], dict[str, PyTree]]:
        """Return the targets and the keywords of the library's `fit`."""
        targets, options = split_targets(asked.tables["fit"], self.targets, source)
        return targets, options | asked.spiking_keywords


def requested(recipe: str | None, name: str | None, flags: AllFlags) -> Arguments:
    """Merge the flags of `fit` with its first argument, which names a model or a recipe."""
    if recipe is not None and _names_a_model(recipe):
        if name not in (None, recipe):
            raise InputError(f"both {recipe} and --model {name} name the model; keep one")
        name, recipe = recipe, None
    if recipe and flags.common.config:
        raise InputError("a recipe is a configuration file; give either it or --config")
    if recipe:
        flags = dataclasses.replace(flags, common=dataclasses.replace(flags.common, config=Path(recipe)))
    return flags.resolved(name)


def fit_and_report(recipe: str | None, name: str | None, flags: AllFlags) -> int:
    """Run `fit`, and return its exit status."""
    asked = requested(recipe, name, flags)
    with _working_in(flags.common.out) as (work, place):
        if asked.tables["fit"].pop("distribution", False):
            rig = _fit_distribution.rig_of(flags.targets, flags.recording, asked)
            return _fit_distribution.fit_and_report(rig, asked, flags.common, (work, place))
        source = flags.source(asked)
        if COURSE in asked.tables["fit"].get("free", ()):
            given = flags.targets, flags.simulation
            return _fit_course.fit_and_report(source, asked, given, place, flags.common.json)
        targets, keywords = flags.call(asked, source)
        with progress_bars(log_every=_LOG_EVERY) as progress:
            result = fit(
                targets, asked.model, **keywords, progress=progress, journal=work and work / "journal.jsonl"
            )
        summary = _summary(result, source)
        if place:
            result._write(folder := ResultFolder(place), summary)
            _draw_recording(folder, result, source)
    if flags.common.json:
        print(to_json(summary))
    else:
        _print_fit(result)
    for note in summary["notes"]:
        warn(note)
    return DONE if _succeeded(result) else FELL_SHORT


def compare_and_report(listed: str, flags: AllFlags) -> int:
    """Run `compare`, and return its exit status, which says whether any model met the targets."""
    names = [
        name.strip() if ":" in name else name.strip().lower() for name in listed.split(",") if name.strip()
    ]
    if not names or len(set(names)) < len(names):
        raise InputError(f"--models {listed} names no model or one twice; write it like reduced,detailed")
    known = {name: paths(model_class(name)) for name in names}
    free = flags.search.free.split(",") if flags.search.free is not None else []
    sets, frees, bounds = (
        _by_model(flag, entries or [], known)
        for flag, entries in (("--set", flags.common.set), ("--free", free), ("--bound", flags.search.bound))
    )
    asked, commons = {}, {name: dataclasses.replace(flags.common, set=sets[name]) for name in names}
    for name in names:
        search = SearchFlags(
            **vars(flags.search) | {"free": ",".join(frees[name]) or None, "bound": bounds[name]}
        )
        asked[name] = dataclasses.replace(flags, common=commons[name], search=search).resolved(name)
    with _working_in(flags.common.out) as (work, place):
        if True in {each.tables["fit"].pop("distribution", False) for each in asked.values()}:
            rig = _fit_distribution.rig_of(flags.targets, flags.recording, asked[names[0]])
            return _fit_distribution.compare_and_report(rig, asked, commons, (work, place))
        source = flags.source(asked[names[0]])
        calls = {name: flags.call(each, source) for name, each in asked.items()}
        with progress_bars(log_every=_LOG_EVERY) as progress:
            results = compare(
                calls[names[0]][0],
                {name: each.model for name, each in asked.items()},
                each={name: keywords for name, (_, keywords) in calls.items()},
                progress=progress,
                journals=work,
            )
        summaries = {name: _summary(result, source) for name, result in results.items()}
        if place:
            for name, folder in results._write(ResultFolder(place), summaries).items():
                _draw_recording(folder, results[name], source)
    if flags.common.json:
        print(to_json({"models": summaries}))
    else:
        _print_comparison(results)
    for name, summary in summaries.items():
        for note in summary["notes"]:
            warn(f"{name}: {note}")
    return DONE if any(map(_succeeded, results.values())) else FELL_SHORT


@contextlib.contextmanager
def _working_in(out: Path | None) -> Iterator[tuple[Path | None, Path | None]]:
    """Yield a place for saved progress and one for the results, if `--out` was given."""
    with resumable(out) if out else contextlib.nullcontext((None, None)) as places:
        yield places


def _succeeded(result: FitResult) -> bool:
    """Whether the network met the targets, and bore out the posterior if there is one."""
    return result.converged and (result.posterior is None or result.posterior.holds)


def _summary(result: FitResult, source: RecordedTargets | None) -> dict[str, Plain]:
    summary = result.summary()
    if not source:
        return summary
    return source.added_to(summary) | {"notes": [*summary["notes"], *source.about_spread(result)]}


def _draw_recording(folder: ResultFolder, result: FitResult, source: RecordedTargets | None) -> None:
    if source:
        figure = plotting().recording_and_fit(source.analysis, result.conditions[0].simulation)
        folder.write_figure("recording.png", figure)


def _with_unit(name: str, result: FitResult) -> str:
    return f"{name} ({unit})" if (unit := result.units.get(name)) else name


def _names_a_model(text: str) -> bool:
    """A mistyped model is taken for a model too, so that the error suggests the right one."""
    path = Path(text)
    return text.lower().endswith(".py") or (
        not path.is_file()
        and (text.lower() in MODELS or ":" in text[2:] or (not path.suffix and path.name == text))
    )


def _print_fit(result: FitResult) -> None:
    spread = result.posterior.summary() if result.posterior else {}
    table(
        ("parameter", "fitted", "bounds", *(("posterior mean", "95% interval") if spread else ())),
        (
            (
                _with_unit(name, result),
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
            ((_with_unit(name, result), *(each[name] for each in slopes)) for name in slopes[0]),
        )
    print("Converged: the spiking network meets the target." if result.converged else "Not converged.")


def _by_model(
    flag: str, entries: Sequence[str], known: Mapping[str, Collection[str]]
) -> dict[str, list[str]]:
    """Hand `MODEL.NAME...` to that model, and a bare `NAME...` to every model that has this parameter."""
    shares: dict[str, list[str]] = {model: [] for model in known}
    for entry in filter(None, map(str.strip, entries)):
        if owner := next((model for model in known if entry.lower().startswith(f"{model.lower()}.")), None):
            shares[owner].append(entry[len(owner) + 1 :])
            continue
        name = entry.partition("=")[0].removeprefix(SCATTER)
        owners = [
            model
            for model, own in known.items()
            if spelled(name, own) in own or name.startswith((DRIVE, "rig.")) or is_intervention(name)
        ]
        if not owners:
            raise InputError(
                f"{flag} {entry} names a parameter that none of the models has; "
                "`jaxripple models MODEL` lists them"
            )
        for model in owners:
            shares[model].append(entry)
    return shares


def _print_comparison(results: dict[str, FitResult]) -> None:
    """One column for each model, with the measures above and the parameters below."""
    first = next(iter(results.values()))
    rows: list[tuple[object, ...]] = []
    for index, condition in enumerate(first.conditions):
        where = "".join(f", {name} = {cell(value)}" for name, value in condition.target.condition.items())
        for key, value in condition.target.measures.items():
            reached = (result.conditions[index] for result in results.values())
            cells = [cell(each.verified[key]) + ("" if each.met[key] else " missed") for each in reached]
            rows.append((label(key) + where, f"{value:.4g} ± {condition.target.tolerances[key]:.2g}", *cells))
    rows.append(("all targets met", "", *(result.converged for result in results.values())))
    for name in dict.fromkeys(name for result in results.values() for name in result.fitted):
        cells = [
            " ".join(
                filter(
                    None,
                    (cell(result.fitted[name]), result.units[name], "at bound" * (name in result.at_bounds)),
                )
            )
            if name in result.fitted
            else ""
            for result in results.values()
        ]
        rows.append((name, "", *cells))
    table(("", "target", *results), rows)
    print("A miss means that no better point was found for these parameters and bounds.")
