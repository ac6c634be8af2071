"""Recorded ripples, alone and beside a fitted network."""

import matplotlib.pyplot as plt
import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from jaxripple.detection._result import Analysis
from jaxripple.plot._axes import figure_of, prepare
from jaxripple.plot._ifa import ifa_scatter, scatter_cycles
from jaxripple.protocols._ramp import IfaResult

_FROM_PEAK = "time from the envelope's peak (ms)"


def recorded_events(analysis: Analysis) -> Figure:
    """The first few events with their cycle-wise and wavelet frequency, above the IFA scatter of all."""
    count = len(analysis.examples)
    figure = plt.figure(figsize=(max(6.0, 2.8 * count), 8.5 if count else 4), layout="constrained")
    grid = figure.add_gridspec(
        4 if count else 1, max(count, 1), height_ratios=(2, 1.4, 2, 4)[-4 if count else -1 :]
    )
    cycles, first = analysis.event_cycles, list[Axes]()
    for index, example in enumerate(analysis.examples):
        axes = [prepare(figure.add_subplot(grid[row, index])) for row in range(3)]
        counted = cycles.weight[index] > 0
        axes[0].plot(example.time, example.raw, color="k", lw=0.8)
        axes[1].plot(example.time, example.band, color="C0", lw=0.8)
        axes[2].plot(example.time, example.wavelet, color="C1", label="wavelet")
        axes[2].plot(cycles.time[index][counted], cycles.frequency[index][counted], "k.", label="cycles")
        axes[0].set_title(f"event {analysis.event_table['event'][index]}", fontsize="medium")
        axes[2].set_xlabel("time (ms)")
        for ax in axes[:2]:
            ax.sharex(axes[2])
            ax.tick_params(labelbottom=False)
        if first:
            axes[2].sharey(first[2])
        first = first or axes
    if first:
        title = (analysis.name or "trace") + (f" ({analysis.unit})" if analysis.unit else "")
        for ax, label in zip(first, (title, "band-passed", "frequency (Hz)"), strict=True):
            ax.set_ylabel(label, parse_math=False)  # a channel's name may hold dollar signs
        first[2].legend(frameon=False, fontsize="small")
    ax = figure.add_subplot(grid[-1, :])
    ifa_scatter(analysis, ax, label=f"{analysis.events} events,")
    ax.set_xlabel(_FROM_PEAK)
    return figure


def recording_and_fit(analysis: Analysis, network: IfaResult, ax: Axes | None = None) -> Figure:
    """The cycles of a recording and of a network, shifted to the same mean time, with their regressions."""
    ax = prepare(ax)

    def mean_time(time: np.ndarray, weight: np.ndarray) -> float:
        return float((time * weight).sum() / max(weight.sum(), 1))

    recorded, simulated = analysis.event_cycles, network.trial_cycles
    shift = mean_time(*map(np.asarray, (recorded.time, recorded.weight)))
    shift -= mean_time(*map(np.asarray, (simulated.time, simulated.weight)))
    scatter_cycles(network, simulated, ax, "C3", f"network: {network.mean_frequency_hz:.1f} Hz,", shift)
    scatter_cycles(analysis, recorded, ax, "k", f"recording: {analysis.mean_frequency_hz:.1f} Hz,")
    ax.set_xlabel(_FROM_PEAK)
    return figure_of(ax)
