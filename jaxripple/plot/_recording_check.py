"""One figure by which to check what was found in a recording."""

import matplotlib.pyplot as plt
import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from jaxripple._errors import InputError
from jaxripple.plot._axes import Analysis, Example, Overview, prepare

_EXAMPLES = 4
_COLORS = {"events": "C0", "rejected": "C3", "background": "0.4"}
_CAUSE_COLORS = ("C3", "C1", "C4", "C5", "C6", "C8", "C2", "C9")
_SHADES = {"dead": "0.8", "excluded": "#f3ead2"}


def recording_check(analysis: Analysis) -> Figure:
    """Draw the noise level and the events over time, their mean spectrum, and kept and rejected examples.

    Args:
        analysis: What `recordings.analyze` returned for one recording.

    Returns:
        A new figure. Real ripples make a hump inside the band, and artefacts raise the whole spectrum.
    """
    if (overview := analysis.overview) is None:
        raise InputError(
            "this analysis is of several recordings, of a table of cycles, or was loaded, so it holds no "
            "trace to check; analyse one recording, or draw one of its `parts`"
        )
    figure = plt.figure(figsize=(12, 8), layout="constrained")
    grid = figure.add_gridspec(2)
    top, bottom = figure.add_subfigure(grid[0]), figure.add_subfigure(grid[1])
    course, spectrum = map(prepare, top.subplots(1, 2, width_ratios=(5, 2)))
    unit = analysis.unit or "units of the file"
    _course(analysis, overview, course)
    course.set_ylabel(f"amplitude in the band ({unit})", parse_math=False)
    _spectra(overview, spectrum)
    spectrum.set_ylabel(f"power per Hz ({unit}, squared)", parse_math=False)

    labels = analysis.event_table["event"]
    kept = {f"kept: event {label}": one for label, one in zip(labels, analysis.examples, strict=False)}
    rejected = {f"rejected: {_words(cause)}": one for cause, one in overview.rejected_examples.items()}
    axes = bottom.subplots(2, _EXAMPLES)
    for row, examples, kind in zip(axes, (kept, rejected), ("events", "rejected"), strict=True):
        for ax, (title, example) in zip(row, examples.items(), strict=False):
            _example(example, prepare(ax), title, _COLORS[kind])
        for ax in row[len(examples) :]:
            ax.set_axis_off()
        if not examples:
            row[0].text(0, 0.5, f"Nothing was {'kept' if kind == 'events' else 'rejected'}.")
    name = f"Channel {analysis.name}" if analysis.name else "The recording"
    figure.suptitle(f"{name} at {analysis.rate_hz:g} Hz: {analysis.events} events", parse_math=False)
    return figure


def _course(analysis: Analysis, overview: Overview, ax: Axes) -> None:
    for cause, spans in overview.left_out.items():
        if len(spans):
            bars = [(start, stop - start) for start, stop in spans]
            ax.broken_barh(
                bars, (0, 1), transform=ax.get_xaxis_transform(), color=_SHADES[cause], label=cause
            )
    ax.plot(overview.place, overview.noise, color="k", lw=1.2, label="noise level")
    ax.plot(overview.place, overview.threshold * overview.noise, "--", color="k", lw=0.8, label="threshold")
    table, rejected = analysis.event_table, overview.rejected
    places = table["event" if overview.in_rows else "peak_s"]
    ax.plot(places, table["amplitude"], ".", color=_COLORS["events"], label=f"{analysis.events} kept")
    for index, cause in enumerate(overview.rejected_examples):
        own = rejected["cause"] == cause
        color, label = _CAUSE_COLORS[index % len(_CAUSE_COLORS)], f"{own.sum()} {_words(cause)}"
        ax.plot(rejected["place"][own], rejected["amplitude"][own], "x", ms=4, color=color, label=label)
    ax.set(xlabel="row" if overview.in_rows else "time (s)", yscale="log")
    ax.legend(frameon=False, fontsize="small", ncols=5, loc="lower left", bbox_to_anchor=(0, 1))


def _spectra(overview: Overview, ax: Axes) -> None:
    ax.axvspan(*overview.band, color="0.92", zorder=0, label="band")
    for kind, color in _COLORS.items():
        if np.any(power := overview.spectra.get(kind, 0)):
            ax.semilogy(overview.frequency, power, color=color, label=kind)
    ax.set_xlabel("frequency (Hz)")
    ax.legend(frameon=False, fontsize="small", ncols=2, loc="lower left", bbox_to_anchor=(0, 1))


def _example(example: Example, ax: Axes, title: str, color: str) -> None:
    """Draw the trace in black, above its band-passed part on the same scale."""
    raw = example.raw - np.nanmin(example.raw) + 1.1 * np.nanmax(example.band)
    ax.plot(example.time, raw, color="k", lw=0.7)
    ax.plot(example.time, example.band, color=color, lw=0.7)
    ax.set_title(title, fontsize="medium")
    ax.set_xlabel("time (ms)")


def _words(cause: str) -> str:
    return cause.replace("_", " ")
