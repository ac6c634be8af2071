"""The course of a ripple's frequency."""

from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from jaxripple._errors import InputError
from jaxripple.analysis import Ripple
from jaxripple.plot._axes import RIPPLE_BAND, figure_of, prepare


def ripple_course(ripple: Ripple, ax: Axes | None = None, *, color: str = "k", label: str = "") -> Figure:
    """Draw a ripple's mean frequency (Hz) over time (ms).

    A dashed line, which lasts as long as the ripple, shows the frequency and slope that were measured.

    Args:
        ripple: What `analysis.ripple` returned for one parameter point.
        ax: The axes to draw in, which may already hold other ripples. By default a new figure is made.
        color: The colour of both lines.
        label: A name to put before the numbers in the legend.

    Returns:
        The figure that holds the axes.
    """
    if shape := np.shape(ripple.ripple_frequency_hz):
        raise InputError(f"the ripple has shape {shape}; plot one parameter point")
    ax = prepare(ax)
    if not ax.patches:
        ax.axhspan(*RIPPLE_BAND, color="0.92", zorder=0)
    ax.set(xlabel="time from the ripple's centre (ms)", ylabel="frequency (Hz)")
    if np.isnan(ripple.ripple_frequency_hz):
        ax.plot([], [], " ", label=f"{label}{': ' * bool(label)}no ripple above the noise")
    else:
        time, course = np.asarray(ripple.course_time_ms), np.asarray(ripple.course_frequency_hz)
        ax.plot(time, course, color=color)
        measured_line(ripple, ax, color, label, time[np.isfinite(course)])
    ax.legend(frameon=False, loc="upper right", fontsize="small")
    return figure_of(ax)


def measured_line(measures: Any, ax: Axes, color: str, label: str, times: np.ndarray) -> None:
    """Draw the line that a result's ripple measures describe, at `times` if it has no duration."""
    frequency, slope = float(measures.ripple_frequency_hz), float(measures.ripple_slope_hz_per_ms)
    text = f"{label}{': ' * bool(label)}{frequency:.1f} Hz, {slope:.2f} Hz/ms"
    if np.isfinite(measures.ripple_slope_ci95).all():
        text += " (95%: {:.2f} to {:.2f})".format(*np.asarray(measures.ripple_slope_ci95))
    if np.isfinite(duration := float(measures.ripple_duration_ms)):
        times, text = np.array([-duration, duration]) / 2, f"{text}, {duration:.0f} ms"
    ax.plot(times, frequency + slope * times, "--", color=color, label=text)
