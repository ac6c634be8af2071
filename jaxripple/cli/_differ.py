"""What `fit --from STUDY --differ PATH` does: fit, write the results, and print the table of candidates."""

from jaxripple._errors import InputError
from jaxripple._pytree import paths
from jaxripple.cli._analyze import RECORDING
from jaxripple.cli._fitting import _LOG_EVERY, AllFlags, _print_fit, _working_in, requested
from jaxripple.cli._flags import spelled
from jaxripple.cli._report import DONE, FELL_SHORT, cell, label, progress_bars, table, warn
from jaxripple.fit import StudyFit, fit_study
from jaxripple.io.results import to_json
from jaxripple.protocols.targets import SHORT_NAMES


def differ_and_report(recipe: str | None, name: str | None, flags: AllFlags, differ: list[str]) -> int:
    """Run the fit of a study, and return its exit status."""
    if not (source := flags.targets.source):
        raise InputError("--differ compares the conditions of a study; name its folder with --from")
    if not differ:
        raise InputError(
            f"{source} is a study; say what may differ between its conditions, as in --differ gaba.gain"
        )
    if flags.recording != RECORDING:
        raise InputError(f"{source} is analysed already; drop {', '.join(flags.recording.over({}))}")
    asked = requested(recipe, name, flags)
    known = paths(asked.model)
    entries = (entry.split("+") for entry in ",".join(differ).split(","))
    # The name of a population, as in gaba.E.gain, keeps its letter case.
    candidates = [
        "+".join(path if path.count(".") > 1 else spelled(path, known) for path in each) for each in entries
    ]
    # As with a recording, the study's means take the place of a recipe's.
    options = {
        key: value
        for key, value in asked.tables["fit"].items()
        if key not in SHORT_NAMES.keys() - {"unit_rate"}
    }
    if options.pop("distribution", False):
        raise InputError("--differ fits a study's means and contrasts; drop --distribution")
    if "targets" in options:
        raise InputError("a study's conditions are the targets; drop the recipe's [[fit.targets]]")
    for key, value in flags.targets.given().items():
        if key in flags.targets.options and value is not None:
            options[key] = options.get(key, {}) | value if isinstance(value, dict) else value
    with _working_in(flags.common.out) as (work, place):
        with progress_bars(log_every=_LOG_EVERY) as progress:
            result = fit_study(
                source,
                candidates,
                asked.model,
                **options | asked.spiking_keywords,
                progress=progress,
                journals=work,
            )
        if place:
            result.save(place)
    if flags.common.json:
        print(to_json(result.summary()))
    else:
        _print_fit(result.control)
        _print_candidates(result)
    for note in result.notes:
        warn(note)
    return (
        DONE
        if result.converged and (not result.control.posterior or result.control.posterior.holds)
        else FELL_SHORT
    )


def _print_candidates(result: StudyFit) -> None:
    for condition, candidates in result.candidates.items():
        effect = result.effects[condition]
        measured = [f"{each['mean']:.3g} ± {each['ci95'][1] - each['mean']:.2g}" for each in effect.values()]
        rows = [("the study", "", "", *measured, "", "")]
        for name, each in candidates.items():
            values = ", ".join(
                f"{value:.3g} {result.units[path]}".strip() for path, value in each.values.items()
            )
            intervals = ", ".join(
                f"{low:.3g} to {high:.3g}" for low, high in each.ci95.values() if low <= high
            )
            changes = (cell(float(f"{change:.3g}")) for change in each.change.values())
            rows.append((name, values, intervals, *changes, f"{each.p:.2g}", each.verdict))
        header = ("candidate", "value", "95% interval", *map(label, effect), "p", "verdict")
        print()
        table(header, rows, f"{condition} less {result.control_name}")
        print(result.conclusions[condition])
