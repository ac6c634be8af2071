"""Matplotlib figures. Each function takes results and optional axes, and returns the figure it drew in."""

from jaxripple.plot._fit import fit_convergence
from jaxripple.plot._ifa import ifa, ifa_scatter
from jaxripple.plot._recording import recorded_events, recording_and_fit
from jaxripple.plot._recording_check import recording_check
from jaxripple.plot._ripple import ripple_course
from jaxripple.plot._sweep import sweep
from jaxripple.plot._trial import event, spectrum

__all__ = [
    "event",
    "fit_convergence",
    "ifa",
    "ifa_scatter",
    "recorded_events",
    "recording_and_fit",
    "recording_check",
    "ripple_course",
    "spectrum",
    "sweep",
]
