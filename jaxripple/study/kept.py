"""What a study keeps of each recording, so that no row is analysed twice.

A row's result is one file, whose name is a digest of all that the result depends on. A change to any of that
gives another name, so an outdated result is never found, and nothing has to notice that it is outdated.
"""

import contextlib
import hashlib
import importlib.metadata
import io
import json
import math
import re
import uuid
import zipfile
import zlib
from collections.abc import Mapping
from pathlib import Path

import numpy as np

from jaxripple.engine.programs import source_is_as_imported, toolchain
from jaxripple.io.config import Plain
from jaxripple.io.results import FORMAT_VERSION, to_json
from jaxripple.recordings import Analysis
from jaxripple.recordings.files import parts_of
from jaxripple.recordings.result import MEASURES, unit_of
from jaxripple.study._table import FILE_OPTIONS, files_named

_PACKAGES = ("numpy", "scipy", "jaxlib", "h5py", "pynwb", "neo")
_COLUMN = "events."
_RIPPLE = ("ripple_frequency_hz", "ripple_slope_hz_per_ms", "ripple_duration_ms")
SPREADS = {
    "ripple_frequency_sd_hz": "ripple_frequency_hz",
    "ripple_slope_sd_hz_per_ms": "ripple_slope_hz_per_ms",
    "ripple_duration_sd_ms": "ripple_duration_ms",
}
"""The key of each standard deviation over events, with the column of the event table that it is of."""

INCIDENCE, CORRECTED_SLOPE = "events_per_minute", "slope_less_null_hz_per_ms"
_WAVES = [key for key, measure in MEASURES.items() if measure.block == "waves" and measure.interval]
LABELS = {
    INCIDENCE: "incidence",
    **{key: MEASURES[key].label for key in _RIPPLE},
    CORRECTED_SLOPE: "ripple slope less its null",
    **{key: f"SD of {MEASURES[column].label}" for key, column in SPREADS.items()},
    **{
        key: "sharp wave " * key.startswith("sharp") + re.sub(r"^ripple |,.*| at .*", "", MEASURES[key].label)
        for key in _WAVES
    },
    "mean_frequency_hz": "frequency of the cycles",
    "ifa_slope_hz_per_ms": "IFA slope of the cycles",
}
"""The measures of a study, each with its name in tables and figures."""


def library() -> str:
    """Describe the code that measures."""
    import jax

    # After an upgrade under a running process the source no longer says what runs, so nothing may match.
    versions = [toolchain() if source_is_as_imported() else uuid.uuid4().hex, str(jax.enable_x64.value)]
    for package in _PACKAGES:
        with contextlib.suppress(importlib.metadata.PackageNotFoundError):
            versions.append(f"{package} {importlib.metadata.version(package)}")
    return ", ".join(versions)


def name_of(path: Path, options: Mapping[str, Plain], code: str) -> str:
    """Digest a row's options, the code, and the state of every file that its analysis may read."""
    named = [text for name in FILE_OPTIONS for text in np.ravel(options.get(name, [])).tolist()]
    files = [
        part for file in (path, *(f for text in named for f in files_named(text))) for part in parts_of(file)
    ]
    # Reading a day's recording to digest it would take as long as analysing it. The time of a file's last
    # change, unlike that of its modification, cannot be carried over by a copy.
    states = [
        (str(file), (state := file.stat()).st_size, state.st_mtime_ns, state.st_ctime_ns) for file in files
    ]
    return hashlib.sha256(repr((str(path), sorted(options.items()), code, states)).encode()).hexdigest()[:32]


def keep(file: Path, analysis: Analysis, warned: list[str], with_figure: bool) -> None:
    """Write a recording's measures, events and check figure to a file that appears whole or not at all."""
    arrays = {_COLUMN + name: np.asarray(column) for name, column in analysis.event_table.items()}
    if with_figure:
        try:
            picture = _check_figure(analysis)
        except Exception as error:  # the measures are sound, and the other recordings must go on
            picture, warned = b"", [*warned, f"Its check figure could not be drawn ({error})"]
        arrays["check"] = np.frombuffer(picture, np.uint8)
    with (unfinished := file.with_suffix(".part")).open("wb") as stream:
        summary = to_json(_summary(analysis, warned))
        np.savez(stream, allow_pickle=False, format_version=FORMAT_VERSION, summary=summary, **arrays)
    unfinished.replace(file)


def is_whole(file: Path, with_figure: bool) -> bool:
    """Tell whether a result is there and undamaged. If it is not, analysing the recording again mends it."""
    try:
        with zipfile.ZipFile(file) as archive:
            needed = {"summary.npy", *["check.npy"] * with_figure}
            return archive.testzip() is None and needed <= {*archive.namelist()}
    except (OSError, zipfile.BadZipFile, zlib.error, EOFError, NotImplementedError):
        return False


def summary_in(file: Path) -> dict[str, Plain]:
    """Return a recording's `facts`, and its `values` with their `weights` and `units`."""
    with np.load(file) as arrays:
        return json.loads(arrays["summary"].item())


def events_in(file: Path) -> dict[str, np.ndarray]:
    with np.load(file) as arrays:
        return {name.removeprefix(_COLUMN): arrays[name] for name in arrays if name.startswith(_COLUMN)}


def figure_in(file: Path) -> bytes:
    """Return the check figure as PNG, or nothing if there is none."""
    with np.load(file) as arrays:
        return arrays["check"].tobytes() if "check" in arrays else b""


def _summary(analysis: Analysis, warned: list[str]) -> dict[str, Plain]:
    values = {key: getattr(analysis, key, math.nan) for key in LABELS}
    values[CORRECTED_SLOPE] = analysis.ripple_slope_hz_per_ms - analysis.null_slope_hz_per_ms
    ripples = int(analysis.ripple.events) if analysis.ripple else 0
    weights: dict[str, float] = dict.fromkeys(LABELS, analysis.events)
    weights |= dict.fromkeys([*_RIPPLE, CORRECTED_SLOPE], ripples)
    weights |= dict.fromkeys(_WAVES, analysis.sharp_wave_events) | {INCIDENCE: analysis.analysed_seconds}
    for key, column in SPREADS.items():
        own = np.asarray(analysis.event_table.get(column, ()), float)
        weights[key] = len(own := own[np.isfinite(own)]) - 1
        values[key] = own.std(ddof=1) if len(own) > 1 else math.nan
    if analysis.ripple and not analysis.ripple.found:  # the cycles and the waves of such events are noise
        values = dict.fromkeys(LABELS, math.nan) | {INCIDENCE: values[INCIDENCE]}
    like = SPREADS | {CORRECTED_SLOPE: "ripple_slope_hz_per_ms"}
    facts = ("unit", "rate_hz", "analysed_seconds", "noise_level", "events", "null_slope_hz_per_ms")
    return {
        "facts": {"channel": analysis.name}
        | {name: getattr(analysis, name) for name in facts}
        | {"notes": " ".join([*(f"{text.rstrip('.')}." for text in warned), *analysis.notes])},
        "values": values,
        "weights": weights,
        "units": {key: unit_of(like.get(key, key), analysis) for key in LABELS},
    }


def _check_figure(analysis: Analysis) -> bytes:
    import matplotlib.pyplot as plt  # it is slow to import

    from jaxripple import plot

    if not (analysis.overview or analysis.events):
        return b""
    figure = plot.recording_check(analysis) if analysis.overview else plot.recorded_events(analysis)
    figure.savefig(picture := io.BytesIO(), format="png", dpi=100)
    plt.close(figure)
    return picture.getvalue()
