"""Cycle frequency against time."""

from typing import TypeAlias

import matplotlib.pyplot as plt
import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from jaxripple._errors import InputError
from jaxripple.analysis import Cycles
from jaxripple.plot._axes import RIPPLE_BAND, Analysis, figure_of, prepare
from jaxripple.plot._ripple import ripple_course
from jaxripple.simulation import IfaResult
from jaxripple.theory import RampPrediction

Measured: TypeAlias = IfaResult | RampPrediction | Analysis


def ifa(result: "IfaResult | RampPrediction") -> Figure:
    """Draw the ripple's frequency over time as an electrode sees it, and beside it the single cycles.

    Args:
        result: What `ifa` or a theory of an event returned for one parameter point. For a theory that gives
            no trace, only the cycles are drawn.

    Returns:
        A new figure.
    """
    if (ripple := getattr(result, "ripple", None)) is None:
        return ifa_scatter(result)
    figure, (left, right) = plt.subplots(1, 2, figsize=(10.5, 3.8), layout="constrained")
    ripple_course(ripple, left)
    ifa_scatter(result, right)
    left.set_title("The ripple, weighted by its power", fontsize="medium")
    right.set_title("The thesis's cycles, all counted alike", fontsize="medium")
    return figure


def ifa_scatter(result: Measured, ax: Axes | None = None, *, color: str = "k", label: str = "") -> Figure:
    """Draw the frequency (Hz) of every cycle against its time (ms), with the regression line.

    Args:
        result: What `ifa` or a theory of an event returned for one parameter point, or the `Analysis` of a
            recording.
        ax: The axes to draw in, which may already hold other results. By default a new figure is made.
        color: The colour of the points and the line.
        label: A name to put before the slope in the legend.

    Returns:
        The figure that holds the axes.
    """
    if np.ndim(result.ifa_slope_hz_per_ms):
        raise InputError(
            f"the result has shape {np.shape(result.ifa_slope_hz_per_ms)}; plot one parameter point"
        )
    cycles = result.event_cycles if hasattr(result, "event_cycles") else result.trial_cycles
    scatter_cycles(result, cycles, ax := prepare(ax), color, label)
    return figure_of(ax)


def scatter_cycles(
    result: Measured, cycles: Cycles, ax: Axes, color: str, label: str, shift: float = 0.0
) -> None:
    counted = np.asarray(cycles.weight) > 0
    time, frequency, weight = (
        np.asarray(values)[counted] for values in (cycles.time, cycles.frequency, cycles.weight)
    )
    time = time + shift
    if not ax.patches:
        ax.axhspan(*RIPPLE_BAND, color="0.92", zorder=0)
    ax.set(xlabel="time (ms)", ylabel="cycle frequency (Hz)")
    if np.isfinite(slope := float(result.ifa_slope_hz_per_ms)):
        text = f"{label} {slope:.2f} Hz/ms".strip()
        if not isinstance(result, RampPrediction) and np.isfinite(result.ifa_slope_ci95).all():
            text += " (95%: {:.2f} to {:.2f})".format(*result.ifa_slope_ci95)
        if len(time):
            opacity = np.clip(weight * 10 / np.sqrt(len(time)), 0, 1)
            ax.scatter(time, frequency, s=9, color=color, alpha=opacity, linewidths=0, rasterized=True)
            ends, centre = np.array([time.min(), time.max()]), np.average(time, weights=weight)
        else:  # a summary that was saved without its cycles
            ends, centre = np.array(ax.get_xlim()), 0.0
        ax.plot(ends, float(result.mean_frequency_hz) + slope * (ends - centre), color=color, label=text)
        ax.legend(frameon=False, loc="upper right", fontsize="small")
    else:
        ax.text(0.5, 0.5, "too few cycles for a slope", ha="center", transform=ax.transAxes)
