"""The course of a fit."""

from typing import TYPE_CHECKING

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.ticker import MaxNLocator

from jaxripple.plot._axes import figure_of, prepare

if TYPE_CHECKING:
    from jaxripple.fit import FitResult

_STYLES = {
    "drift": {"color": "C0", "lw": 0.8, "marker": ".", "ms": 3},
    "density": {"color": "C2", "lw": 1.2, "marker": "."},
    "spiking": {"color": "C1", "marker": "s", "ls": ""},
    "verified": {"color": "C3", "marker": "*", "ms": 12, "ls": ""},
}


def fit_convergence(result: "FitResult", ax: Axes | None = None) -> Figure:
    """The worst error of every start against the step, through all stages. Below 1 is within tolerance."""
    ax, step, legend = prepare(ax), 1, {}
    for stage, errors in result.history:
        legend[stage] = ax.plot(step + np.arange(len(errors)), errors, **_STYLES[stage])[0]  # type: ignore[arg-type]
        step += len(errors)
    ax.axhline(1, color="0.5", lw=1, ls="--")
    ax.set(xlabel="step", ylabel="worst error / tolerance", yscale="log")
    ax.xaxis.set_major_locator(MaxNLocator(integer=True))
    ax.legend(legend.values(), legend.keys(), frameon=False)
    return figure_of(ax)
