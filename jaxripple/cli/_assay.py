"""The command `assay`."""

import functools
import math
from typing import TYPE_CHECKING

from jaxripple._options import ProtocolOptions, SimulationOptions
from jaxripple.cli._flags import COMMON, Common, DriveFlag, Flags, ModelName, flags_for
from jaxripple.cli._report import DONE, FELL_SHORT, cell, progress_bars, show, table, warn
from jaxripple.io.results import ResultFolder

if TYPE_CHECKING:
    from jaxripple.assay import Assay


@flags_for(SimulationOptions, ProtocolOptions, without=("traces", "duration", "lead_in", "min_distance"))
class AssayFlags(Flags):
    drive: DriveFlag = None


def assay(model: ModelName = None, /, *, common: Common = COMMON, flags: AssayFlags = AssayFlags()) -> int:
    from jaxripple import assay as library
    from jaxripple.cli._request import resolve

    asked = resolve(model, common, flags)
    if asked.keywords.get("trials") == 1 and flags.given()["trials"] is None:
        del asked.keywords["trials"]  # the configuration is that of an ongoing rhythm
    if common.out:
        ResultFolder(common.out)  # a folder that cannot serve is refused before the work
    with progress_bars() as progress:
        result = library.assay(
            asked.model, progress=functools.partial(progress, "conditions"), **asked.keywords
        )
    try:
        if common.out:
            result.save(common.out)
    finally:  # a full disk must not lose the numbers too
        if common.json:
            show(result._summary, as_json=True)
        else:
            _print(result)
    for note in result.notes:
        warn(note)
    return DONE if all(each.status in ("ok", "runaway") for each in result.findings.values()) else FELL_SHORT


def _print(result: "Assay") -> None:
    rows, reasons = [], dict[str, list[str]]()
    for name, outcome in result.findings.items():
        low, high = outcome.expected or (math.nan, math.nan)
        expected = (
            "untested" if math.isnan(low) else f"{low:g} or more" if high == math.inf else cell([low, high])
        )
        value = (
            f"{outcome.value:.3g}" if math.isfinite(outcome.value) else "" if outcome.reason else "no ripple"
        )
        interval = "{:.3g} to {:.3g}".format(*outcome.ci95) if math.isfinite(outcome.ci95[0]) else ""
        verdict = outcome.verdict + ("" if outcome.status == "ok" else f" ({outcome.status})")
        rows.append(
            (name + (f" ({outcome.unit})" if outcome.unit else ""), value, interval, expected, verdict)
        )
        if outcome.reason:
            reasons.setdefault(outcome.reason, []).append(name)
    table(
        ("finding", "model", "95% interval", "expected", "verdict"), rows, f"In the field of {result.field}"
    )
    print(" " + ", ".join(f"{count} {verdict}" for verdict, count in result.score.items()))
    for reason, names in reasons.items():
        print(f" {', '.join(names)}: {reason}")
