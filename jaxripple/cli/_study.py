"""The command `study`."""

import math
from pathlib import Path
from typing import TYPE_CHECKING, Annotated

from cyclopts import Parameter

from jaxripple.cli._analyze import RECORDING, RecordingFlags
from jaxripple.cli._flags import Json
from jaxripple.cli._report import DONE, FELL_SHORT, plotting, progress_bars, warn
from jaxripple.cli._report import table as print_table
from jaxripple.io.config import Plain, read_config
from jaxripple.io.results import to_json

if TYPE_CHECKING:
    from jaxripple.study import Study

_LOG_EVERY = 30.0  # s between two lines of progress, where there is no terminal to draw bars on


def study(
    table: Annotated[
        Path, Parameter(help="A CSV file with the columns file, subject, condition, and any flag of analyze.")
    ],
    /,
    *,
    control: Annotated[
        str | None,
        Parameter(
            help="The condition to compare with. Default: control, or else the first row's.",
            allow_leading_hyphen=True,
        ),
    ] = None,
    out: Annotated[
        Path | None, Parameter(help="A folder for the tables and figures. The same command resumes in it.")
    ] = None,
    workers: Annotated[int | None, Parameter(help="Recordings at a time. Default: one per core.")] = None,
    seed: Annotated[int | None, Parameter(help="Seed of the null controls. Default: 0.")] = None,
    config: Annotated[
        Path | None, Parameter(help="A TOML file with an [analyze] table for all rows.")
    ] = None,
    json: Json = False,
    recording: RecordingFlags = RECORDING,
) -> int:
    from jaxripple.study import study as run

    configured = read_config(config) if config else {}
    if unused := [key for key in configured if key not in ("analyze", "seed")]:
        warn(f"this command does not use {', '.join(unused)} from {config}")
    if out:
        plotting()
    with progress_bars(log_every=_LOG_EVERY) as progress:
        result = run(
            table,
            control,
            out=out,
            workers=workers,
            checks=out is not None,
            progress=progress,
            seed=configured.get("seed", 0) if seed is None else seed,
            **recording.over(configured.get("analyze", {})),
        )
    summary = result.summary()
    resumed = summary["recordings"] - result.computed
    if json:
        print(to_json(summary | {"computed": result.computed, "resumed": resumed}))
    else:
        _print(result)
        print(f"Recordings: {result.computed} analysed, {resumed} resumed, {len(result.failed)} failed.")
    for note in result.notes:
        warn(note)
    return FELL_SHORT if result.failed else DONE


def _print(result: "Study") -> None:
    keys = [key for key in result.units if not all(map(math.isnan, result.subjects[key]))]
    labels = {key: f"{result.labels[key]} ({result.units[key].replace(' of the trace', '')})" for key in keys}

    def shown(estimate: dict[str, Plain]) -> str:
        """Student's intervals are symmetric, so half their width says all."""
        mean, high = estimate["mean"], estimate["ci95"][1]
        half = "" if math.isnan(high) else f" ± {float(f'{high - mean:.2g}'):g}"
        return "undefined" if math.isnan(mean) else f"{mean:.4g}{half}"

    def brief(p: float) -> str:
        return "" if math.isnan(p) else f"{p:.2g}"

    subjects = result.subjects["condition"].tolist()
    rows = [("subjects", *map(subjects.count, result.conditions))]
    rows += [(labels[key], *(shown(each[key]) for each in result.conditions.values())) for key in keys]
    print_table(("", *result.conditions), rows, "Means over subjects, with their 95% intervals")
    for name, each in result.contrasts.items():
        tests = {key: f"{each[key]['test']}, {each[key]['subjects']}" for key in keys}
        usual = max(tests.values(), key=list(tests.values()).count, default="")
        print_table(
            ("", "effect", "p", "p (Holm)"),
            (
                (
                    labels[key] + f" [{tests[key]}]" * (tests[key] != usual),
                    shown(each[key]),
                    *(brief(each[key][field]) for field in ("p", "p_holm")),
                )
                for key in keys
            ),
            f"{name} less {result.control}" + f": {usual} subjects" * bool(usual),
        )
    print(result.method)
