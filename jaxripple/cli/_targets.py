"""A fit's targets, from flags, from a recipe or from a recording."""

import dataclasses
import math
from pathlib import Path
from typing import TYPE_CHECKING, Any

from jaxripple._errors import InputError
from jaxripple.cli._analyze import RECORDING, RecordingFlags, analysed
from jaxripple.cli._exit import warn
from jaxripple.cli._fit import TargetFlags
from jaxripple.cli._options import assignment, number
from jaxripple.protocols.targets import SHORT_NAMES, Target

if TYPE_CHECKING:
    from jaxripple.recordings import Analysis

_TABLES = {"target": "values", "tolerance": "tolerance", "uncertainty": "uncertainty"}
_OF_A_RECORDING = [name for name in SHORT_NAMES if name != "unit_rate"]


@dataclasses.dataclass(frozen=True)
class RecordedTargets:
    """The recording from which the targets were taken."""

    file: Path
    analysis: "Analysis"

    def added_to(self, summary: dict[str, Any]) -> dict[str, Any]:
        """A fit's keys with the recording, and with its cycles beside the targets although not fitted."""
        from jaxripple.recordings import to_target
        from jaxripple.recordings.detection import summary_of

        first = dict(summary["conditions"][0])
        if not math.isnan(self.analysis.ifa_slope_hz_per_ms):
            cycles = to_target(self.analysis)
            met = {
                key: abs(first["verified"].get(key, math.nan) - value) <= cycles.tolerances[key]
                for key, value in cycles.measures.items()
            }
            for role, values in (("target", cycles.measures), ("tolerance", cycles.tolerances), ("met", met)):
                first[role] = values | first[role]
        return summary | {
            "target": first["target"],
            "tolerance": first["tolerance"],
            "conditions": [first],
            "recording": summary_of(self.analysis) | {"file": str(self.file)},
        }


def require_consistent(flags: TargetFlags, recording: RecordingFlags) -> None:
    """Raise if a flag would be overruled by a recording, or describes one that is not there."""
    if flags.source and (given := [name for name in _OF_A_RECORDING if getattr(flags, name) is not None]):
        dropped = " and ".join("--" + name.replace("_", "-") for name in given)
        raise InputError(f"--from sets the frequency, the slope and the duration; drop {dropped}")
    if not flags.source and recording != RECORDING:
        raise InputError(
            f"{', '.join(recording.over({}))} would describe a recording; name one with --from FILE"
        )


def recorded(
    flags: TargetFlags, recording: RecordingFlags, configured: dict[str, Any], seed: int
) -> RecordedTargets | None:
    """Analyse the recording of `--from`, or load its saved analysis."""
    if not (source := flags.source):
        return None
    from jaxripple.recordings.saved import load, saved_result

    saved = saved_result(source)
    if saved and recording != RECORDING:
        raise InputError(
            f"{source} is analysed already; drop {', '.join(recording.over({}))}, or name the recording"
        )
    analysis = load(saved) if saved else analysed(source, recording.over(configured), seed)[0]
    for note in analysis.notes:
        warn(note)
    return RecordedTargets(source, analysis)


def split_targets(
    table: dict[str, Any], flags: TargetFlags, source: RecordedTargets | None
) -> tuple[list[Target], dict[str, Any], dict[str, Any]]:
    """Merge the flags and the recording into a recipe's [fit] table.

    Returns:
        The targets, the part of the table that describes them, and the rest of the table.
    """
    rest = dict(table)
    listed = rest.pop("targets", [])
    single = {key: rest.pop(key) for key in (*SHORT_NAMES, *_TABLES.values(), "protocol") if key in rest}
    if source:
        single = {key: value for key, value in single.items() if key not in _OF_A_RECORDING} | _measured(
            source
        )
    single |= {key: value for key in (*SHORT_NAMES, "protocol") if (value := getattr(flags, key)) is not None}
    for flag, key in _TABLES.items():
        if pairs := getattr(flags, flag):
            single[key] = single.get(key, {}) | _by_measure(f"--{flag}", pairs)
    if single and listed:
        raise InputError(
            f"{', '.join(single)} cannot be combined with the recipe's [[fit.targets]]; edit those"
        )
    if not single and not listed:
        raise InputError("there is no target; give --ripple-frequency HZ, --from FILE or a recipe")
    return [Target(**entry) for entry in listed or [single]], single or {"targets": listed}, rest


def _measured(source: RecordedTargets) -> dict[str, Any]:
    from jaxripple.recordings import to_target

    analysis = source.analysis
    # A table of cycles has no trace to measure, and format version 1 kept no ripple measures.
    cycles_only = analysis.signal == "cycles" or (analysis.events > 0 and math.isnan(analysis.noise_level))
    cycles_only &= math.isnan(analysis.ripple_frequency_hz)
    if cycles_only:
        warn(f"{source.file} holds only cycles, so they are matched to the thesis's cycles of the network")
    target = to_target(analysis, ripple=not cycles_only)
    return {
        name: value
        for name in (*_OF_A_RECORDING, "uncertainty")
        if (value := getattr(target, name)) is not None
    }


def _by_measure(flag: str, pairs: list[str]) -> dict[str, float]:
    values = {}
    for text in pairs:
        name, value = assignment(flag, text, "MEASURE=VALUE")
        written = text.partition("=")[0].strip()
        if (name := written if "." in written else name) in values:  # a population's name keeps its case
            raise InputError(f"{flag} {name} is given twice; keep one")
        values[name] = number(name, value)
    return values
