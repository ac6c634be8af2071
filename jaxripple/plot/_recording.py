"""Recorded ripples, alone and beside a fitted network."""

import matplotlib.pyplot as plt
import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from jaxripple.plot._axes import Analysis, figure_of, prepare
from jaxripple.plot._ifa import ifa_scatter, scatter_cycles
from jaxripple.plot._ripple import measured_line, ripple_course
from jaxripple.simulation import IfaResult

_FROM_PEAK = "time from the envelope's peak (ms)"
_OF_A_WAVE = {"amplitude": "amplitude", "width": "width_ms", "rise": "rise_ms"}


def recorded_events(analysis: Analysis) -> Figure:
    """Draw the first few events, and below them the course of frequency and the cycles of all.

    If the events have sharp waves, a last row shows how their slopes depend on those.

    Args:
        analysis: What `recordings.analyze` returned.

    Returns:
        A new figure.
    """
    ax = None
    if count := len(analysis.examples):
        waves = bool(analysis.sharp_wave_events)
        figure = plt.figure(figsize=(max(10.0, 2.8 * count), 8.5 + 3 * waves), layout="constrained")
        grid = figure.add_gridspec(2 + waves, height_ratios=(3, 2, 1.8)[: 2 + waves])
        _examples(analysis, grid[0].subgridspec(3, count).subplots(sharex="col", sharey="row", squeeze=False))
        course, ax = grid[1].subgridspec(1, 2).subplots(sharey=True, squeeze=False)[0]
        if analysis.ripple is not None:
            ripple_course(analysis.ripple, course)
            _null_line(analysis, course)
        course.set_title("The ripple, weighted by its power", fontsize="medium")
        if waves:
            _slopes_against_waves(analysis, grid[2].subgridspec(1, 3).subplots(sharey=True, squeeze=False)[0])
    ifa_scatter(analysis, ax := prepare(ax), label=f"{analysis.events} events,")
    ax.set_title("Cycles, as in the thesis", fontsize="medium")
    ax.set_xlabel("time (ms)" if analysis.signal == "cycles" else _FROM_PEAK)
    return figure_of(ax)


def recording_and_fit(analysis: Analysis, network: IfaResult, ax: Axes | None = None) -> Figure:
    """Draw a recording and a simulated network together: the course of their ripples, and their cycles.

    The network's cycles are shifted so that both have the same mean time. Only the cycles are drawn if you
    give axes, or if the recording has no ripple measures.

    Args:
        analysis: What `recordings.analyze` returned.
        network: What `ifa` returned for the fitted model, at one parameter point.
        ax: The axes to draw in. By default a new figure is made.

    Returns:
        The figure that holds the axes.
    """
    if ax is None and np.isfinite(analysis.ripple_frequency_hz) and network.ripple is not None:
        course, ax = plt.subplots(1, 2, figsize=(11, 3.8), layout="constrained")[1]
        if analysis.ripple is None:  # a saved analysis has the measures, but not the course
            measured_line(analysis, course, "k", "recording", np.array([-15.0, 15.0]))
        else:
            ripple_course(analysis.ripple, course, label="recording")
        ripple_course(network.ripple, course, color="C3", label="network")
        course.set_title("The ripple, weighted by its power", fontsize="medium")
        ax.set_title("Every cycle, however faint, as in the thesis", fontsize="medium")
    ax = prepare(ax)
    if network.trial_cycles is None:
        return figure_of(ax)

    def mean_time(time: np.ndarray, weight: np.ndarray) -> float:
        return float((time * weight).sum() / max(weight.sum(), 1))

    recorded, simulated = analysis.event_cycles, network.trial_cycles
    shift = mean_time(*map(np.asarray, (recorded.time, recorded.weight)))
    shift -= mean_time(*map(np.asarray, (simulated.time, simulated.weight)))
    scatter_cycles(network, simulated, ax, "C3", f"network: {network.mean_frequency_hz:.1f} Hz,", shift)
    scatter_cycles(analysis, recorded, ax, "k", f"recording: {analysis.mean_frequency_hz:.1f} Hz,")
    ax.set_xlabel(_FROM_PEAK)
    return figure_of(ax)


def _null_line(analysis: Analysis, ax: Axes) -> None:
    if np.isfinite(slope := analysis.null_slope_hz_per_ms):
        time = np.array([-0.5, 0.5]) * np.nan_to_num(analysis.ripple_duration_ms, nan=30)
        label = "steady ripples: {:.2f} Hz/ms (95%: {:.2f} to {:.2f})".format(
            slope, *analysis.null_slope_ci95
        )
        ax.plot(time, analysis.ripple_frequency_hz + slope * time, ":", color="C3", label=label)
        ax.legend(frameon=False, loc="upper right", fontsize="small")


def _slopes_against_waves(analysis: Analysis, axes: np.ndarray) -> None:
    """Draw each event's slope against its sharp wave, with the regression and a fan for its interval."""
    slopes = analysis.event_table["ripple_slope_hz_per_ms"]
    for ax, (name, column) in zip(map(prepare, axes), _OF_A_WAVE.items(), strict=True):
        values = analysis.event_table[f"sharp_wave_{column}"]
        ax.plot(values, slopes, ".", color="0.4", ms=4)
        unit = "ms" if column.endswith("_ms") else analysis.sharp_wave_unit or "unit of the trace"
        ax.set_xlabel(f"sharp wave's {name} ({unit})", parse_math=False)
        key, both = f"slope_per_sharp_wave_{name}", np.isfinite(values + slopes)
        if np.isfinite(change := getattr(analysis, key)):
            ends, interval = np.sort(values[both])[[0, -1]], getattr(analysis, f"{key}_ci95")
            along = np.array([ends[0], values[both].mean(), ends[1]])
            line, *fan = slopes[both].mean() + np.outer([change, *interval], along - along[1])
            ax.fill_between(along, *fan, color="C0", alpha=0.25, lw=0)
            ax.plot(along, line, color="C0")
            ax.set_title(
                "{:.2g} per unit (95%: {:.2g} to {:.2g})".format(change, *interval), fontsize="medium"
            )
    axes[0].set_ylabel("ripple slope (Hz/ms)")


def _examples(analysis: Analysis, axes: np.ndarray) -> None:
    cycles = analysis.event_cycles
    for index, example in enumerate(analysis.examples):
        raw, band, frequency = map(prepare, axes[:, index])
        counted = cycles.weight[index] > 0
        raw.plot(example.time, example.raw, color="k", lw=0.8)
        band.plot(example.time, example.band, color="C0", lw=0.8)
        frequency.plot(example.time, example.wavelet, color="C1", label="wavelet")
        frequency.plot(cycles.time[index][counted], cycles.frequency[index][counted], "k.", label="cycles")
        raw.set_title(f"event {analysis.event_table['event'][index]}", fontsize="medium")
        frequency.set_xlabel("time (ms)")
    title = (analysis.name or "trace") + (f" ({analysis.unit})" if analysis.unit else "")
    for ax, label in zip(axes[:, 0], (title, "band-passed", "frequency (Hz)"), strict=True):
        ax.set_ylabel(label, parse_math=False)  # a channel's name may hold dollar signs
    axes[2, 0].legend(frameon=False, fontsize="small")
