"""The commands `fit` and `compare`, with their flags. `_fitting.py` does their work."""

from typing import Annotated

from cyclopts import Parameter

from jaxripple.cli._analyze import RECORDING, RecordingFlags
from jaxripple.cli._flags import COMMON, Common, FitFlags, ModelName, SearchFlags, TargetFlags


def fit(
    recipe: Annotated[
        str | None, Parameter(help="The name of a model, or a TOML file with a [fit] table.")
    ] = None,
    /,
    *,
    model: ModelName = None,
    targets: TargetFlags = TargetFlags(),
    search: SearchFlags = SearchFlags(),
    common: Common = COMMON,
    flags: FitFlags = FitFlags(),
    recording: RecordingFlags = RECORDING,
    differ: Annotated[
        list[str] | None,
        Parameter(
            help="With a study as --from: what may differ from its control. Each of A,B is tried alone, and "
            "A+B together.",
            metavar="PATH",
        ),
    ] = None,
) -> int:
    from jaxripple.cli._differ import differ_and_report
    from jaxripple.cli._fitting import AllFlags, fit_and_report
    from jaxripple.study.result import saved_summary

    if differ or (targets.source and saved_summary(targets.source)):
        return differ_and_report(
            recipe, model, AllFlags(targets, search, common, flags, recording), differ or []
        )
    return fit_and_report(recipe, model, AllFlags(targets, search, common, flags, recording))


def compare(
    *,
    models: Annotated[
        str,
        Parameter(
            help="The models to fit. In --set, --free and --bound, MODEL.NAME is a parameter of one of "
            "them, and a bare NAME is one of all that have it.",
            metavar="A,B",
        ),
    ],
    targets: TargetFlags = TargetFlags(),
    search: SearchFlags = SearchFlags(),
    common: Common = COMMON,
    flags: FitFlags = FitFlags(),
    recording: RecordingFlags = RECORDING,
) -> int:
    from jaxripple.cli._fitting import AllFlags, compare_and_report

    return compare_and_report(models, AllFlags(targets, search, common, flags, recording))
