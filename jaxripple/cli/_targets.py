"""A fit's targets, from flags, from a recipe or from a recording."""

import dataclasses
import math
from pathlib import Path
from typing import TYPE_CHECKING

from jaxripple._errors import InputError
from jaxripple.cli._analyze import RECORDING, RecordingFlags
from jaxripple.cli._flags import TargetFlags
from jaxripple.cli._report import warn
from jaxripple.io.config import Plain
from jaxripple.protocols.targets import SHORT_NAMES, Target

if TYPE_CHECKING:
    from jaxripple.fit import FitResult
    from jaxripple.recordings import Analysis

_UNLIKE = 2.0  # the ratio of two SDs that is worth a note
_OF_A_RECORDING = [name for name in SHORT_NAMES if name != "unit_rate"]


@dataclasses.dataclass(frozen=True)
class RecordedTargets:
    """The recording from which the targets were taken."""

    file: Path
    analysis: "Analysis"

    def added_to(self, summary: dict[str, Plain]) -> dict[str, Plain]:
        """A fit's keys with the recording, and with its cycles beside the targets although not fitted."""
        from jaxripple.recordings import to_target
        from jaxripple.recordings.result import summary_of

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

    def about_spread(self, result: "FitResult") -> list[str]:
        """Say so if the fitted network's events are far more alike than the recorded ones, or far less."""
        from jaxripple.analysis.spread import SPREAD

        simulated, far = getattr(result.conditions[0].simulation, "measures", {}), []
        for key, (unit, _) in SPREAD.items():
            ours, theirs = float(simulated.get(key, math.nan)), getattr(self.analysis, key)
            if unit and (ours > _UNLIKE * theirs or theirs > _UNLIKE * ours):
                far.append(f"{key.split('_')[1]} {ours:.2g} against {theirs:.2g} {unit}")
        note = (
            f"The network's spread from event to event is far from the recording's (SD of {', '.join(far)}), "
            "part of which is noise. Only the means were fitted; --distribution fits the scatter too."
        )
        return [note] if far else []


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
    flags: TargetFlags, recording: RecordingFlags, configured: dict[str, Plain], seed: int
) -> RecordedTargets | None:
    """Analyse the recording of `--from`, or load its saved analysis."""
    if not (source := flags.source):
        return None
    from jaxripple.recordings import analyze
    from jaxripple.recordings.saved import load, saved_result

    saved = saved_result(source)
    if saved and recording != RECORDING:
        raise InputError(
            f"{source} is analysed already; drop {', '.join(recording.over({}))}, or name the recording"
        )
    analysis = load(saved) if saved else analyze(source, seed=seed, **recording.over(configured))
    for note in analysis.notes:
        warn(note)
    return RecordedTargets(source, analysis)


def split_targets(
    table: dict[str, Plain], flags: TargetFlags, source: RecordedTargets | None
) -> tuple[list[Target], dict[str, Plain]]:
    """Merge the flags and the recording into a recipe's [fit] table. Return the targets and the rest."""
    rest = dict(table)
    listed = rest.pop("targets", [])
    single = {key: rest.pop(key) for key in flags.options if key in rest}
    if source:
        single = {key: value for key, value in single.items() if key not in _OF_A_RECORDING} | _measured(
            source
        )
    for key, value in flags.given().items():
        if key in flags.options and value is not None:
            single[key] = single.get(key, {}) | value if isinstance(value, dict) else value
    if single and listed:
        raise InputError(
            f"{', '.join(single)} cannot be combined with the recipe's [[fit.targets]]; edit those"
        )
    if not single and not listed:
        raise InputError("there is no target; give --ripple-frequency HZ, --from FILE or a recipe")
    return [Target(**entry) for entry in listed or [single]], rest


def _measured(source: RecordedTargets) -> dict[str, Plain]:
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
