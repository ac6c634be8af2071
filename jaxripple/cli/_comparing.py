"""What `compare` does with its flags: fit each model, print one table, and write the results."""

import dataclasses
import re
from collections.abc import Collection, Mapping, Sequence

from jaxripple._errors import InputError
from jaxripple._pytree import specs
from jaxripple.cli._exit import DONE, FELL_SHORT, warn
from jaxripple.cli._fitting import LOG_EVERY, FitRequest, Flags, succeeded, summary_of, working_in, write_fit
from jaxripple.cli._options import spelled
from jaxripple.cli._own_models import model_class
from jaxripple.cli._report import cell, label, plotting, progress_bars, table
from jaxripple.cli._targets import split_targets
from jaxripple.fit import FitResult, compare
from jaxripple.io.results import ResultFolder, to_json
from jaxripple.protocols.experiment import DRIVE


def compare_and_report(listed: str, flags: Flags) -> int:
    """Run `compare`, and return its exit status, which says whether any model met the targets."""
    names = [
        name.strip() if ":" in name else name.strip().lower() for name in listed.split(",") if name.strip()
    ]
    if not names or len(set(names)) < len(names):
        raise InputError(f"--models {listed} names no model or one twice; write it like reduced,detailed")
    known = {name: specs(model_class(name)) for name in names}
    free = flags.search.free.split(",") if flags.search.free is not None else []
    sets, frees, bounds = (
        _by_model(flag, entries or [], known)
        for flag, entries in (("--set", flags.common.set), ("--free", free), ("--bound", flags.search.bound))
    )
    asked = {
        name: FitRequest.of(
            name,
            dataclasses.replace(
                flags,
                common=dataclasses.replace(flags.common, set=sets[name]),
                search=dataclasses.replace(
                    flags.search, free=",".join(frees[name]) or None, bound=bounds[name]
                ),
            ),
        )
        for name in names
    }
    with working_in(flags.common.out) as (work, folder):
        source = asked[names[0]].recording(flags)
        parts = {name: split_targets(each.table, flags.targets, source) for name, each in asked.items()}
        with progress_bars(log_every=LOG_EVERY) as progress:
            results = compare(
                parts[names[0]][0],
                {name: each.request.model for name, each in asked.items()},
                each={
                    name: parts[name][2] | each.request.spiking_settings | each.request.choices
                    for name, each in asked.items()
                },
                progress=progress,
                journals=work,
            )
        summary = {"models": {name: summary_of(result, source) for name, result in results.items()}}
        if flags.common.json:
            print(to_json(summary))
        else:
            _print(results)
        for name, result in results.items():
            for note in result.notes:
                warn(f"{name}: {note}")
        if folder:
            folder.write_result("compare", summary)
            folder.write_figure("comparison.png", plotting().comparison(results))
            for name, result in results.items():
                # The recipe of one model alone must keep the tolerances of the comparison.
                held = [condition.target.tolerances for condition in result.conditions]
                _, described, options = parts[name]
                entries = [
                    entry | {"tolerance": widths}
                    for entry, widths in zip(described.get("targets", [described]), held, strict=True)
                ]
                own = ResultFolder(folder.path / re.sub(r"[^\w-]", "_", name))
                write_fit(own, result, asked[name].request, options | {"targets": entries}, source)
    return DONE if any(map(succeeded, results.values())) else FELL_SHORT


def _by_model(
    flag: str, entries: Sequence[str], known: Mapping[str, Collection[str]]
) -> dict[str, list[str]]:
    """Hand `MODEL.NAME...` to that model, and a bare `NAME...` to every model that has this parameter."""
    shares: dict[str, list[str]] = {model: [] for model in known}
    for entry in filter(None, map(str.strip, entries)):
        if owner := next((model for model in known if entry.lower().startswith(f"{model.lower()}.")), None):
            shares[owner].append(entry[len(owner) + 1 :])
            continue
        name = entry.partition("=")[0]
        owners = [
            model for model, own in known.items() if spelled(name, own) in own or name.startswith(DRIVE)
        ]
        if not owners:
            raise InputError(
                f"{flag} {entry} names a parameter that none of the models has; "
                "`jaxripple models MODEL` lists them"
            )
        for model in owners:
            shares[model].append(entry)
    return shares


def _print(results: dict[str, FitResult]) -> None:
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
