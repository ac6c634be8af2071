"""The path from recorded files to their measures, and from those measures to the target of a fit."""

import dataclasses
import math
from collections.abc import Sequence
from pathlib import Path
from typing import Any

import numpy as np

from jaxripple._errors import InputError, require_known, require_seed
from jaxripple.io.cells import SECONDS
from jaxripple.io.table import CycleTable, read_cycles
from jaxripple.protocols.targets import Target
from jaxripple.recordings._electrodes import Source, search_channel
from jaxripple.recordings._pooling import group, summarise
from jaxripple.recordings._times import one_per_recording, selection_of
from jaxripple.recordings.detection import Detector, Findings, Recording
from jaxripple.recordings.files import is_text
from jaxripple.recordings.result import Analysis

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
    pad_ms: float | tuple[float, float] | None = None,
    background: Source | Sequence[Source] | None = None,
    sharp_wave_channel: Source | None = None,
    **reading: Any,
) -> Analysis:
    """Find the ripples of a recording, and measure their frequency, slope and duration.

    The times for `events`, `include` and `exclude` are in seconds on the recording's clock. They come as a
    file (CSV, `.evt`, buzcode's `events.mat` or NWB), or as an array of starts and stops of shape
    (intervals, 2). `"states.csv:NREM"` takes the rows with that label. With several recordings, give a list
    that has one entry for each.

    Args:
        source: A `Recording`, anything that `read` takes, or a text file of measured cycles with the columns
            event, time and frequency. The events of a list of files or `Recording`s are pooled.
        detector: The band and the thresholds that say what counts as a ripple. The default is `Detector()`.
        seed: The seed of the resampling behind the confidence intervals, and of the null control.
        events: The times of known events, which are measured however faint they are. No others are sought.
            Single times of shape (events,) will do.
        include: If given, only the events that peak within these times count.
        exclude: Events that peak within these times do not count.
        reference: A channel without ripples, given by its name or index in the same source, or as a
            `Recording`. An event is rejected if this channel is above the threshold at the same time.
        subtract_reference: Whether the reference is subtracted from the trace instead.
        pad_ms: By how much (ms) to widen `exclude`, and single times in `include`. Give one value for both
            sides, or a pair for before and after.
        background: For pre-cut events, stretches of the same channel without ripples, which are read as
            `source` is. They set the noise level, and are the noise of the null control.
        sharp_wave_channel: The channel on which to measure the sharp waves, given as `reference` is. By
            default it is the ripples' own.
        **reading: The options of `read`, such as `rate` (Hz), `channel` and `events_in_rows`. With
            `channel="best"`, all channels are ranked and the best one is analysed. A setting of the
            `Detector`, such as `prefilter=(100, 250)`, may be given here too.

    Returns:
        The frequency (Hz), slope (Hz/ms) and duration (ms) of all events together, a table of the single
            events, and counts of what was left out.

    Example:
        >>> import numpy as np
        >>> import jaxripple as jr
        >>> time = np.arange(20_000) / 2000  # 10 s at 2 kHz
        >>> lag = time % 1 - 0.5  # a ripple of 180 Hz lies in the middle of each second
        >>> ripples = np.exp(-0.5 * (lag / 0.015) ** 2) * np.cos(2 * np.pi * 180 * lag)
        >>> noise = np.random.default_rng(0).normal(0, 0.05, len(time))
        >>> found = jr.recordings.analyze(ripples + noise, rate=2000)
        >>> print(f"{found.events} events at {found.ripple_frequency_hz:.0f} Hz")
        10 events at 180 Hz
    """
    seed = require_seed(seed)
    if not isinstance(detector, Detector | None):
        raise InputError(f"detector = {detector!r}; give a Detector, and the sampling rate as rate=")
    settings = {name: reading.pop(name) for name in vars(Detector()) if name in reading}
    detector = dataclasses.replace(detector, **settings) if detector else Detector(**settings)
    if subtract_reference and reference is None:
        raise InputError("there is no reference to subtract; name its channel with --reference")
    sources: list[Any] = list(source) if isinstance(source, list | tuple) else []
    if not sources or not all(isinstance(one, str | Path | Recording) for one in sources):
        sources = [source]
    others = {"reference": reference, "sharp_wave_channel": sharp_wave_channel}
    for name, other in others.items():
        if len(sources) > 1 and not isinstance(other, str | int | None):
            raise InputError(f"one {name} cannot serve several recordings; give its channel's name or index")
    if isinstance(background, list) and len(background) == len(sources) == 1:
        background = background[0]
    given = {"events": events, "include": include, "exclude": exclude, "background": background}
    times = {
        name: one_per_recording(name, value, len(sources))
        for name, value in given.items()
        if value is not None
    }
    findings = {}
    for index, (name, one) in enumerate(zip(_names(sources), sources, strict=True)):
        try:
            own = {key: values[index] for key, values in times.items()}
            findings[name] = _findings(one, detector, own, pad_ms, others, subtract_reference, reading)
        except InputError as error:
            raise (
                error if len(sources) == 1 or name in str(error) else InputError(f"{name}: {error}")
            ) from None
    options = reading | others | {"subtract_reference": subtract_reference or None, "pad_ms": pad_ms}
    request = _request(sources, seed, options | vars(detector), given)
    return dataclasses.replace(summarise(findings, seed), request=request)


def to_target(analysis: Analysis, *, unit_rate: float | None = None, ripple: bool = False) -> Target:
    """Turn a recording's measures into the target of a fit.

    Args:
        analysis: What `analyze` returned.
        unit_rate: A firing rate of the cells (Hz) to reach as well, if you have measured one.
        ripple: Take the ripple's frequency, slope and duration, which is the right choice for a field
            potential and what `fit --from` does. Otherwise the thesis's mean frequency and IFA slope are
            taken, which only a population rate or a table of cycles shares with a network.

    Returns:
        The target, with half the width of each 95% interval as its uncertainty. It has no duration if the
            events outlast their traces.
    """
    if math.isnan(analysis.ripple_slope_hz_per_ms if ripple else analysis.ifa_slope_hz_per_ms):
        raise InputError(
            f"the recording has {analysis.events} events and no IFA slope to fit; "
            "look at it with `jaxripple analyze` first"
        )
    measured = {
        "frequency": (analysis.mean_frequency_hz, analysis.mean_frequency_ci95),
        "ifa_slope": (analysis.ifa_slope_hz_per_ms, analysis.ifa_slope_ci95),
    }
    if ripple:
        measured = {
            "ripple_frequency": (analysis.ripple_frequency_hz, analysis.ripple_frequency_ci95),
            "ripple_slope": (analysis.ripple_slope_hz_per_ms, analysis.ripple_slope_ci95),
            "ripple_duration": (analysis.ripple_duration_ms, analysis.ripple_duration_ci95),
        }
    values: dict[str, Any] = {name: value for name, (value, _) in measured.items() if not math.isnan(value)}
    uncertainty = {name: (high - low) / 2 for name, (_, (low, high)) in measured.items() if high > low}
    return Target(**values, unit_rate=unit_rate, uncertainty=uncertainty)


def _request(sources: list[Any], seed: int, options: dict[str, Any], files: dict[str, Any]) -> dict[str, Any]:
    """Describe a call as a configuration does. What came as an array has no place there, and is named."""
    arrays = [
        name
        for name in ("reference", "sharp_wave_channel")
        if not isinstance(options[name], str | int | None)
    ]
    options = {name: value for name, value in options.items() if name not in arrays}
    for name, value in files.items():
        paths = value if isinstance(value, list | tuple) else [value]
        if paths and all(isinstance(path, str | Path) for path in paths):
            options[name] = [str(Path(path).resolve()) for path in paths]  # so that it works from any folder
        elif value is not None:
            arrays.append(name)
    if options["pad_ms"] is not None:
        options["pad_ms"] = np.ravel(options["pad_ms"])
    if options["prefilter"]:
        options["prefilter"] = [edge if math.isfinite(edge) else "inf" for edge in options["prefilter"]]
    if options.get("dtype") is not None and not isinstance(options["dtype"], str):
        options["dtype"] = np.dtype(options["dtype"]).str
    file = {"file": str(sources[0])} if len(sources) == 1 and isinstance(sources[0], str | Path) else {}
    return file | {"seed": seed, "analyze": options, "arrays": arrays}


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
    pad_ms: float | tuple[float, float] | None,
    others: dict[str, Any],
    subtract: bool,
    reading: dict[str, Any],
) -> Findings:
    others = others | {"background": times.pop("background", None)}
    selection = selection_of(times, reading.get("decimal"), pad_ms)
    is_file = isinstance(source, str | Path)
    if is_file and is_text(Path(source)) and (table := read_cycles(Path(source), reading.get("decimal"))):
        filters = {"prefilter": detector.prefilter, "prefilter_notch": detector.prefilter_notch or None}
        if unused := [name for name, value in (times | others | filters).items() if value is not None]:
            raise InputError(
                f"{source} holds measured cycles and no trace; drop --{unused[0].replace('_', '-')}"
            )
        return _from_cycles(str(source), table, reading.get("time_unit"))
    return search_channel(source, detector, selection, subtract=subtract, reading=reading, **others)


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
    """Infer the unit of the cycles' times from the fact that successive cycles lie about a period apart."""
    steps = np.concatenate([np.diff(time) * frequency[1:] for time, frequency in cycles])
    for unit, seconds in SECONDS.items():
        if len(steps) and _PLAUSIBLE_STEP[0] < np.median(steps) * seconds < _PLAUSIBLE_STEP[1]:
            return unit
    raise InputError(f"the times in {source} do not show their unit; give --time-unit s, ms or us")
