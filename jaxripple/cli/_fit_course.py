"""What `fit --free drive.course` does: find the drive behind a recording's ripple, and report it."""

from pathlib import Path

from jaxripple._errors import InputError
from jaxripple.cli._flags import FitFlags, TargetFlags
from jaxripple.cli._report import DONE, FELL_SHORT, label, progress_bars, table, warn
from jaxripple.cli._request import Arguments
from jaxripple.cli._targets import RecordedTargets
from jaxripple.fit import CourseFit, fit
from jaxripple.io.results import ResultFolder, to_json

_OF_ANOTHER_EVENT = ("duration", "lead_in")


def fit_and_report(
    source: RecordedTargets | None,
    asked: Arguments,
    flags: tuple[TargetFlags, FitFlags],
    place: Path | None,
    as_json: bool,
) -> int:
    """Run the fit, and return its exit status."""
    if source is None:
        raise InputError("a fit of drive.course needs a recording; name one with --from FILE")
    targets, typed = flags[0].given(), flags[1].given()
    # The fitted.toml of an earlier fit gives the network, but its trials were timed for another drive.
    keywords = {
        name: value
        for name, value in asked.keywords.items()
        if name not in _OF_ANOTHER_EVENT or typed.get(name) is not None
    }
    keywords |= asked.tables["fit"] | {name: targets[name] for name in flags[0].options if targets.get(name)}
    with progress_bars(log_every=30.0) as progress:
        result = fit(source.analysis, asked.model, **keywords, progress=progress)
    summary = result.summary() | {"file": str(source.file)}
    if place:
        result._write(ResultFolder(place), summary)
    if as_json:
        print(to_json(summary))
    else:
        _print(result, is_saved=place is not None)
    for note in result.notes:
        warn(note)
    return DONE if result.converged else FELL_SHORT


def _print(result: CourseFit, is_saved: bool) -> None:
    columns = (result.time, result.course, result.low, result.high, result.informed)
    rows = zip(*(column[::8].tolist() for column in columns), strict=True)
    table(("time (ms)", "drive", "low", "high", "informed"), rows)
    measures = ((label(key), value, result.verified[key]) for key, value in result.recorded.items())
    table(("measure", "recorded", "verified"), measures)
    verdict = "Converged" if result.converged else "Not converged"
    print(f"{verdict}: the spiking network explains {max(result.explained, 0):.0%} of the recorded pattern.")
    if not is_saved:
        print("--out FOLDER keeps the whole course as drive.csv, with a figure.")
