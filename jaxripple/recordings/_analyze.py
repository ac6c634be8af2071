"""From files to their measures, and from those to a fit's target."""

import math
from collections.abc import Sequence
from pathlib import Path
from typing import Any

import numpy as np

from jaxripple._errors import InputError, require_known, require_seed
from jaxripple.io.cells import SECONDS
from jaxripple.io.table import CycleTable, read_cycles
from jaxripple.protocols.targets import Target
from jaxripple.recordings._electrodes import search_channel
from jaxripple.recordings._times import selection_of, shared_out
from jaxripple.recordings.detection import Analysis, Detector, Findings, Recording, group, pool, summarise
from jaxripple.recordings.files import is_text

_PLAUSIBLE_STEP = (0.1, 10.0)  # periods between the rows of one event


def analyze(
    source: str | Path | Recording | Sequence[str | Path | Recording] | Any,
    detector: Detector | None = None,
    *,
    seed: int = 0,
    events: Any = None,
    include: Any = None,
    exclude: Any = None,
    reference: str | int | Recording | Any = None,
    subtract_reference: bool = False,
    **reading: Any,
) -> Analysis:
    """Find the ripples of a recording, and measure their frequency, slope and duration.

    Times are in s on the recording's clock, and come as a file (CSV, buzcode's `events.mat` or NWB) or as an
    array of starts and stops of shape (intervals, 2). With several recordings, give a list with one for each.

    Args:
        source: A `Recording`, anything that `read` takes, or a text file of measured cycles with the columns
            event, time and frequency. A list of files or `Recording`s is pooled.
        detector: The band and the thresholds. Default: `Detector()`.
        seed: Of the resampling behind the intervals.
        events: The times of events that are measured in place of a search, however faint they are. Single
            times of shape (events,) will do.
        include: Only events that peak within these times count.
        exclude: Events that peak within these times do not count.
        reference: A channel without ripples, by its name or index in the same source, or as a `Recording`.
            Events during which it is above the threshold too are rejected.
        subtract_reference: Whether the reference is subtracted from the trace instead.
        reading: The options of `read`, such as `rate`, `channel` and `events_in_rows`. `channel="best"` ranks
            all channels and takes the first.

    Returns:
        The measures of all events together, a table of the events, and counts of what was left out.
    """
    seed = require_seed(seed)
    if not isinstance(detector, Detector | None):
        raise InputError(f"detector = {detector!r}; give a Detector, and the sampling rate as rate=")
    if subtract_reference and reference is None:
        raise InputError("there is no reference to subtract; name its channel with --reference")
    sources: list[Any] = list(source) if isinstance(source, list | tuple) else []
    if not sources or not all(isinstance(one, str | Path | Recording) for one in sources):
        sources = [source]
    if len(sources) > 1 and not isinstance(reference, str | int | None):
        raise InputError("one reference cannot serve several recordings; give its channel's name or index")
    given = {"events": events, "include": include, "exclude": exclude}
    times = {
        name: shared_out(name, value, len(sources)) for name, value in given.items() if value is not None
    }
    findings = {}
    for index, (name, one) in enumerate(zip(_names(sources), sources, strict=True)):
        try:
            own = {key: values[index] for key, values in times.items()}
            findings[name] = _findings(
                one, detector or Detector(), own, reference, subtract_reference, reading
            )
        except InputError as error:
            raise (
                error if len(sources) == 1 or name in str(error) else InputError(f"{name}: {error}")
            ) from None
    return pool(findings, seed) if len(sources) > 1 else summarise(findings[name], seed)


def to_target(analysis: Analysis, *, unit_rate: float | None = None) -> Target:
    """The mean frequency and IFA slope, each as uncertain as half its 95% interval is wide."""
    if math.isnan(analysis.ifa_slope_hz_per_ms):
        raise InputError(
            f"the recording has {analysis.events} events and no IFA slope to fit; "
            "look at it with `jaxripple analyze` first"
        )
    intervals = {"frequency": analysis.mean_frequency_ci95, "ifa_slope": analysis.ifa_slope_ci95}
    return Target(
        frequency=analysis.mean_frequency_hz,
        ifa_slope=analysis.ifa_slope_hz_per_ms,
        unit_rate=unit_rate,
        uncertainty={name: (high - low) / 2 for name, (low, high) in intervals.items() if high > low},
    )


def _names(sources: list[Any]) -> list[str]:
    files = [Path(one).resolve() for one in sources if isinstance(one, str | Path)]
    if twice := [file for file in files if files.count(file) > 1]:
        raise InputError(f"{twice[0]} is given twice, so its events would count twice; give it once")
    return [
        str(one) if isinstance(one, str | Path) else f"recording {index}" for index, one in enumerate(sources)
    ]


def _findings(
    source: Any,
    detector: Detector,
    times: dict[str, Any],
    reference: Any,
    subtract: bool,
    reading: dict[str, Any],
) -> Findings:
    is_file = isinstance(source, str | Path)
    if is_file and is_text(Path(source)) and (table := read_cycles(Path(source), reading.get("decimal"))):
        if unused := [*times, *(["reference"] if reference is not None else [])]:
            raise InputError(f"{source} holds measured cycles and no trace; drop --{unused[0]}")
        return _from_cycles(str(source), table, reading.get("time_unit"))
    selection = selection_of(times, reading.get("decimal"))
    return search_channel(source, detector, selection, reference, subtract, reading)


def _from_cycles(source: str, table: CycleTable, unit: str | None) -> Findings:
    labels, cycles = group(table.event, table.time, table.frequency)
    if not cycles:
        raise InputError(f"no row of {source} has both a time and a frequency; fill them in")
    unit = unit or table.time_unit or _time_unit(source, cycles)
    require_known("time unit", unit, SECONDS)
    cycles = [(time * SECONDS[unit] * 1000, frequency) for time, frequency in cycles]
    notes = []
    if missing := len(table.event) - sum(len(time) for time, _ in cycles):
        notes.append(f"{missing} rows without a time or a frequency were skipped.")
    centres, spans = np.array([(time.mean(), np.ptp(time)) for time, _ in cycles]).T
    if np.ptp(centres) > 2 * spans.max() > 0:
        notes.append("The events do not share a time origin, so each was centred on its own mean time.")
        cycles = [(time - time.mean(), frequency) for time, frequency in cycles]
    return Findings(
        cycles=cycles, table={"event": np.array(labels)}, facts={"signal": "cycles", "notes": tuple(notes)}
    )


def _time_unit(source: str, cycles: list[tuple[np.ndarray, np.ndarray]]) -> str:
    """Successive cycles lie about a period apart, which tells the unit of their times."""
    steps = np.concatenate([np.diff(time) * frequency[1:] for time, frequency in cycles])
    for unit, seconds in SECONDS.items():
        if len(steps) and _PLAUSIBLE_STEP[0] < np.median(steps) * seconds < _PLAUSIBLE_STEP[1]:
            return unit
    raise InputError(f"the times in {source} do not show their unit; give --time-unit s, ms or us")
