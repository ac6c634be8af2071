"""Cycle frequency against time."""

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from jaxripple._errors import InputError
from jaxripple.plot._axes import RIPPLE_BAND, figure_of, prepare
from jaxripple.protocols._ramp import IfaResult
from jaxripple.theory._prediction import RampPrediction


def ifa_scatter(
    result: IfaResult | RampPrediction, ax: Axes | None = None, *, color: str = "k", label: str = ""
) -> Figure:
    """Every cycle of a simulation or a theory, with the regression line."""
    if np.ndim(result.ifa_slope_hz_per_ms):
        raise InputError(
            f"the result has shape {np.shape(result.ifa_slope_hz_per_ms)}; plot one parameter point"
        )
    ax, cycles = prepare(ax), result.trial_cycles
    counted = np.asarray(cycles.weight) > 0
    time, frequency, weight = (
        np.asarray(values)[counted] for values in (cycles.time, cycles.frequency, cycles.weight)
    )
    if not ax.patches:
        ax.axhspan(*RIPPLE_BAND, color="0.92", zorder=0)
    ax.set(xlabel="time (ms)", ylabel="cycle frequency (Hz)")
    if np.isfinite(slope := float(result.ifa_slope_hz_per_ms)):
        opacity = np.clip(weight * 10 / np.sqrt(len(time)), 0, 1)
        ax.scatter(time, frequency, s=9, color=color, alpha=opacity, linewidths=0, rasterized=True)
        text = f"{label} {slope:.2f} Hz/ms".strip()
        if isinstance(result, IfaResult) and np.isfinite(result.ifa_slope_ci95).all():
            text += " (95%: {:.2f} to {:.2f})".format(*result.ifa_slope_ci95)
        ends = np.array([time.min(), time.max()])
        line = float(result.mean_frequency_hz) + slope * (ends - np.average(time, weights=weight))
        ax.plot(ends, line, color=color, label=text)
        ax.legend(frameon=False, loc="upper right", fontsize="small")
    else:
        ax.text(0.5, 0.5, "too few cycles for a slope", ha="center", transform=ax.transAxes)
    return figure_of(ax)
