"""Matplotlib figures of results.

Each function returns the figure that it drew in. Those that draw one panel take optional axes, so that you
can arrange your own figure. A grey band marks the ripple frequencies from 140 to 220 Hz.
"""

from jaxripple.plot._assay import assay
from jaxripple.plot._fit import comparison, fit_convergence, posterior
from jaxripple.plot._ifa import ifa, ifa_scatter
from jaxripple.plot._recording import recorded_events, recording_and_fit
from jaxripple.plot._recording_check import recording_check
from jaxripple.plot._ripple import ripple_course
from jaxripple.plot._study import study
from jaxripple.plot._sweep import sweep
from jaxripple.plot._trial import event, spectrum
from jaxripple.plot._twin import ranking, twin

__all__ = [
    "assay",
    "comparison",
    "event",
    "fit_convergence",
    "ifa",
    "ifa_scatter",
    "posterior",
    "ranking",
    "recorded_events",
    "recording_and_fit",
    "recording_check",
    "ripple_course",
    "spectrum",
    "study",
    "sweep",
    "twin",
]
