"""Figures of one trial."""

from collections.abc import Callable, Sequence
from functools import partial

import matplotlib.pyplot as plt
import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from jaxripple import analysis
from jaxripple._errors import InputError, require_positive
from jaxripple.drives.timing import BASELINE, EARLIEST_START, baseline_before
from jaxripple.engine.loop import Trial
from jaxripple.plot._axes import RIPPLE_BAND, figure_of, prepare

_RIPPLE_RANGE = 350.0  # Hz; the default windows of the analysis suit rhythms up to here


def event(
    trial: Trial,
    axes: Sequence[Axes] | None = None,
    *,
    window: tuple[float, float] | None = None,
    max_frequency: float = _RIPPLE_RANGE,
) -> Figure:
    """Draw one trial as panels that share their time axis.

    From top to bottom they show the spectrogram, the rate, the spikes and the density of voltages if those
    were recorded, and the drive.

    Args:
        trial: What `simulate` returned, for a single trial.
        axes: One of your own axes for each panel. By default a new figure is made.
        window: The start and end (ms) of the stretch to show. The default is the whole trial.
        max_frequency: The top of the spectrogram (Hz). Lower it for a rhythm that is slower than ripples. The
            wavelets then lengthen in proportion, and no cycles are marked.

    Returns:
        The figure that holds the panels.
    """
    if trial.rate.ndim != 1:
        raise InputError(f"the rate has shape {trial.rate.shape}; pick one trial of the batch")
    slowdown = _RIPPLE_RANGE / require_positive("max_frequency", max_frequency, "Hz")
    panels: list[Callable[..., None]] = [
        partial(_spectrogram, slowdown=slowdown),
        partial(_rate, slowdown=slowdown),
    ]
    panels += [_raster] * (trial.spikes is not None) + [_histogram] * (trial.histogram is not None) + [_drive]
    if axes is None:
        heights = [1.8] + [1.0] * (len(panels) - 2) + [0.7]
        _, axes = plt.subplots(
            len(panels),
            sharex=True,
            figsize=(6.5, 1.3 * sum(heights)),
            height_ratios=heights,
            layout="constrained",
        )
    if len(axes) != len(panels):
        raise InputError(
            f"this trial has {len(panels)} panels but {len(axes)} axes were given; give one for each"
        )
    time = np.asarray(trial.time)
    start, stop = window or (trial.start, time[-1])
    for panel, ax in zip(panels, axes, strict=True):
        panel(prepare(ax), trial, time, (time >= start) & (time <= stop))
        ax.set_xlim(start, stop)
    axes[-1].set_xlabel("time (ms)")
    return figure_of(axes[0])


def spectrum(trial: Trial, ax: Axes | None = None, *, max_frequency: float = 2 * _RIPPLE_RANGE) -> Figure:
    """Draw the power spectrum of a trial's rate, with the network's frequency marked.

    Args:
        trial: What `simulate` returned, for a single trial.
        ax: The axes to draw in. By default a new figure is made.
        max_frequency: The highest frequency (Hz) to show.

    Returns:
        The figure that holds the axes.
    """
    segment = 250 * 2 * _RIPPLE_RANGE / require_positive("max_frequency", max_frequency, "Hz")
    ax, density = prepare(ax), analysis.spectrum(trial.rate, trial.dt, segment=segment)
    shown = (density.frequency > 0) & (density.frequency <= max_frequency)
    ax.axvspan(*RIPPLE_BAND, color="0.92")
    ax.semilogy(density.frequency[shown], density.power[shown], color="k", lw=1)
    if np.isfinite(f_net := float(analysis.network_frequency(trial.rate, trial.dt, segment=segment))):
        ax.axvline(f_net, color="C3", lw=1, ls="--", label=f"{f_net:.1f} Hz")
        ax.legend(frameon=False)
    ax.set(xlabel="frequency (Hz)", ylabel="power (Hz²/Hz)", xlim=(0, max_frequency))
    return figure_of(ax)


def _spectrogram(ax: Axes, trial: Trial, time: np.ndarray, shown: np.ndarray, slowdown: float) -> None:
    power = analysis.spectrogram(
        trial.rate, trial.dt, width=5 * slowdown, max_frequency=_RIPPLE_RANGE / slowdown, spacing=2 / slowdown
    )
    extent = (time[shown][0], time[shown][-1], 0.0, float(power.frequency[-1]))
    ax.imshow(np.asarray(power.power)[:, shown], extent=extent, origin="lower", aspect="auto")
    ax.set_ylabel("frequency (Hz)")
    # The measures count time from the first sample, which is later than 0 in a trial that continues another.
    if slowdown <= 1 and time[-1] - trial.start > BASELINE[1]:
        first_shown = extent[0] - trial.start
        baseline = baseline_before(first_shown) if first_shown >= EARLIEST_START else BASELINE
        cycles = analysis.cycles(trial.rate, trial.dt, window=(baseline[1], np.inf), baseline=baseline)
        counted = np.asarray(cycles.weight) > 0
        ax.plot(time, analysis.ridge(power, baseline=baseline), ".", color="w", ms=1)
        ax.plot(
            trial.start + np.asarray(cycles.time)[counted],
            np.asarray(cycles.frequency)[counted],
            "o",
            color="w",
            mec="k",
            ms=5,
        )
        ax.set_ylim(*extent[2:])


def _rate(ax: Axes, trial: Trial, time: np.ndarray, shown: np.ndarray, slowdown: float) -> None:
    def smooth(activity: Trial) -> np.ndarray:
        return np.asarray(analysis.smooth(activity.rate, trial.dt, sd=0.3 * slowdown))[shown]

    first = smooth(trial).max()
    for name, activity, colour in reversed(_populations(trial)):
        smoothed = smooth(activity)
        # Populations fire at very different rates, so all are drawn to the height of the first.
        scale = first / smoothed.max() if first > 0 and smoothed.max() > 0 else 1.0
        label = name if activity.name == trial.name else f"{name} \N{MULTIPLICATION SIGN} {scale:.2g}"
        ax.plot(time[shown], scale * smoothed, color=colour, lw=1, label=label)
    if trial.populations:
        ax.legend(frameon=False, loc="upper right", fontsize="small")
    ax.set_ylabel("rate (Hz)")


def _raster(ax: Axes, trial: Trial, time: np.ndarray, shown: np.ndarray) -> None:
    below = 0
    for _, activity, colour in _populations(trial):
        if activity.spikes is not None:
            steps, cells = np.nonzero(np.asarray(activity.spikes)[shown])
            ax.plot(time[shown][steps], below + cells, "|", color=colour, ms=2)
            below += activity.spikes.shape[-1]
    ax.set_ylabel("cell")


def _populations(trial: Trial) -> list[tuple[str, Trial, str]]:
    """Return the name, activity and colour of each population, beginning with the trial's own."""
    others = [(name, part) for name, part in (trial.populations or {}).items() if name != trial.name]
    return [(trial.name, trial, "k"), *((name, part, f"C{i}") for i, (name, part) in enumerate(others))]


def _histogram(ax: Axes, trial: Trial, time: np.ndarray, shown: np.ndarray) -> None:
    assert trial.record.histogram is not None
    extent = (time[shown][0], time[shown][-1], *trial.record.histogram[:2])
    ax.imshow(
        np.asarray(trial.histogram)[shown].T, extent=extent, origin="lower", aspect="auto", cmap="Greys"
    )
    ax.set_ylabel("voltage")


def _drive(ax: Axes, trial: Trial, time: np.ndarray, shown: np.ndarray) -> None:
    ax.plot(time[shown], np.asarray(trial.drive)[shown], color="C2")
    ax.set_ylabel("drive")
