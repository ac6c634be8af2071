"""From a file to its measures, and from those to a fit's target."""

import math
from pathlib import Path
from typing import Any

import numpy as np

from jaxripple._errors import InputError, require_known, require_seed
from jaxripple.io.cells import SECONDS
from jaxripple.io.table import CycleTable, read_cycles
from jaxripple.protocols import Target
from jaxripple.recordings.detection import Analysis, Detector, Recording, group, measure, summarise
from jaxripple.recordings.files._read import is_text, read

_PLAUSIBLE_STEP = (0.1, 10.0)  # periods between the rows of one event


def analyze(
    source: str | Path | Recording | Any, detector: Detector | None = None, *, seed: int = 0, **reading: Any
) -> Analysis:
    """Find the ripples of a recording, and measure their frequency and IFA slope.

    Args:
        source: A `Recording`, anything that `read` takes, or a text file of measured cycles with the columns
            event, time and frequency.
        detector: The band and the thresholds. Default: `Detector()`.
        seed: Of the resampling behind the intervals.
        reading: The options of `read`, such as `rate`, `channel` and `events_in_rows`.
    """
    seed = require_seed(seed)
    if not isinstance(detector, Detector | None):
        raise InputError(f"detector = {detector!r}; give a Detector, and the sampling rate as rate=")
    if isinstance(source, Recording):
        if reading:
            raise InputError(f"a Recording has been read already; drop {', '.join(reading)}")
        return measure(source, detector or Detector(), seed)
    is_file = isinstance(source, str | Path)
    if is_file and is_text(Path(source)) and (table := read_cycles(Path(source), reading.get("decimal"))):
        return _from_cycles(str(source), table, reading.get("time_unit"), seed)
    return measure(read(source, **reading), detector or Detector(), seed)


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


def _from_cycles(source: str, table: CycleTable, unit: str | None, seed: int) -> Analysis:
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
    return summarise(cycles, {"event": np.array(labels)}, seed, notes=tuple(notes))


def _time_unit(source: str, cycles: list[tuple[np.ndarray, np.ndarray]]) -> str:
    """Successive cycles lie about a period apart, which tells the unit of their times."""
    steps = np.concatenate([np.diff(time) * frequency[1:] for time, frequency in cycles])
    for unit, seconds in SECONDS.items():
        if len(steps) and _PLAUSIBLE_STEP[0] < np.median(steps) * seconds < _PLAUSIBLE_STEP[1]:
            return unit
    raise InputError(f"the times in {source} do not show their unit; give --time-unit s, ms or us")
