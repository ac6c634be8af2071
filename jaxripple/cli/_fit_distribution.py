"""What `fit` and `compare` do with `--distribution`."""

from collections.abc import Mapping
from pathlib import Path

from jaxripple._errors import InputError
from jaxripple._numerics import PyTree
from jaxripple._options import TWIN_CELLS
from jaxripple.cli._analyze import RECORDING, RecordingFlags
from jaxripple.cli._flags import Common, TargetFlags
from jaxripple.cli._report import DONE, FELL_SHORT, cell, label, plotting, progress_bars, table, warn
from jaxripple.cli._request import Arguments
from jaxripple.fit import DistributionFit, compare_distributions, fit_distribution
from jaxripple.io.config import read_config
from jaxripple.io.results import to_json
from jaxripple.models import Reduced
from jaxripple.models.base import Model
from jaxripple.recordings import Rig
from jaxripple.recordings.saved import saved_result

Places = tuple[Path | None, Path | None]
"""A folder for saved progress and one for the results, if `--out` was given."""

_LOG_EVERY = 30.0  # s
_TAKEN = ("free", "bounds", "theory", "starts", "steps")


def rig_of(targets: TargetFlags, recording: RecordingFlags, asked: Arguments) -> Rig:
    """Read the recording of `--from`, and refuse what only a fit to means has a use for."""
    search = {
        key: value for key, value in asked.tables["fit"].items() if key not in (*_TAKEN, "distribution")
    }
    if unused := [key for key, value in (search | targets.given()).items() if value and key != "source"]:
        raise InputError(
            f"--distribution has no use for --{unused[0].replace('_', '-')}; drop one of the two"
        )
    if not (source := targets.source):
        raise InputError("--distribution needs a recording's events; name it with --from FILE")
    if saved_result(source):
        advice = f", with --config {source / 'config.toml'}" * (source.is_dir() and recording == RECORDING)
        raise InputError(
            f"{source} holds no traces, which --distribution needs; give --from the recording{advice}"
        )
    options = recording.over(asked.tables.get("analyze", {}))
    rig = Rig.of(source, seed=asked.keywords.get("seed", 0), **options)
    for note in (*rig.analysis.notes, *rig.notes):
        warn(note)
    return rig


def fit_and_report(rig: Rig, asked: Arguments, common: Common, places: Places) -> int:
    """Fit one model, and return the exit status."""
    work, place = places
    with progress_bars(log_every=_LOG_EVERY) as progress:
        result = fit_distribution(
            rig,
            _model(asked, common),
            **_keywords(asked),
            progress=progress,
            journal=work and work / "journal.jsonl",
        )
    if place:
        plotting()
        result.save(place)
    if common.json:
        print(to_json(result.summary()))
    else:
        _print(result)
    for note in result.notes:
        warn(note)
    return DONE if result.converged else FELL_SHORT


def compare_and_report(
    rig: Rig, asked: Mapping[str, Arguments], commons: Mapping[str, Common], places: Places
) -> int:
    """Fit and rank several models, and return the exit status, which says whether any of them converged."""
    (work, place), common = places, next(iter(commons.values()))
    with progress_bars(log_every=_LOG_EVERY) as progress:
        results = compare_distributions(
            rig,
            {name: _model(each, commons[name]) for name, each in asked.items()},
            each={name: _keywords(each) for name, each in asked.items()},
            progress=progress,
            journals=work,
        )
    if place:
        plotting()
        results.save(place)
    summary = results.summary()
    if common.json:
        print(to_json(summary))
    else:
        rows = (
            (
                name,
                fit.resemblance.auc,
                fit.resemblance.auc_ci95,
                ", ".join(list(fit.resemblance.giveaways)[:3]),
            )
            for name, fit in results.items()
        )
        table(("the best first", "AUC", "95% interval", "given away by"), rows)
        print("\n".join(summary["notes"]) or "Every two of these can be told apart.")
    for name in asked:
        for note in results[name].notes:
            warn(f"{name}: {note}")
    return DONE if any(results[name].converged for name in asked) else FELL_SHORT


def _model(asked: Arguments, common: Common) -> Model:
    """Make the reduced model small, as the library's default is, unless its size was given."""
    configured = read_config(common.config).get("parameters", {}) if common.config else {}
    named = [
        text.partition("=")[0].strip().lower().replace("-", "_")
        for text in (*configured, *(common.set or ()))
    ]
    is_usual = type(asked.model) is Reduced and "n_neurons" not in named
    return asked.model.replace(n_neurons=TWIN_CELLS) if is_usual else asked.model


def _keywords(asked: Arguments) -> dict[str, PyTree]:
    return {key: value for key, value in asked.tables["fit"].items() if key in _TAKEN} | asked.keywords


def _print(result: DistributionFit) -> None:
    summary, verdict = result.summary(), result.resemblance
    units = {name: f" ({unit})" for name, unit in summary["units"].items() if unit}
    table(
        ("parameter", "fitted", "bounds"),
        ((name + units.get(name, ""), value, result.bounds[name]) for name, value in result.fitted.items()),
    )
    table(
        ("measure", "recording", "twin"),
        ((label(key), value, summary["verified"][key]) for key, value in summary["target"].items()),
    )
    print(
        f"On {verdict.events} held-out events, a classifier has an AUC of {verdict.auc:.2f} "
        f"(95%: {cell([round(end, 2) for end in verdict.auc_ci95])})."
    )
    print("Converged: the twin may pass for the recording." if result.converged else "Not converged.")
