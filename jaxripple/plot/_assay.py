"""The figure of an assay."""

import math

import matplotlib.pyplot as plt
import numpy as np
from matplotlib.figure import Figure

from jaxripple._numerics import PyTree

_COLOURS = {"agrees": "tab:blue", "differs": "tab:red", "contested": "tab:olive", "not applicable": "grey"}


def assay(result: PyTree) -> Figure:
    """Draw each finding of an assay on a scale of its own, with the range that agrees shaded.

    Args:
        result: What `jaxripple.assay.assay` returned.

    Returns:
        The figure. A dot is the model's value, and a bar its 95% interval.
    """
    rows = len(result.findings)
    figure, axes = plt.subplots(rows, figsize=(7.5, 0.42 * rows + 0.4), layout="constrained")
    figure.suptitle(f"The model against experiments, in the field of {result.field}", fontsize="medium")
    for ax, (name, outcome) in zip(axes, result.findings.items(), strict=True):
        colour, unit = _COLOURS[outcome.verdict], f" ({outcome.unit})" if outcome.unit else ""
        shown = [
            each
            for each in (0, outcome.value, *outcome.ci95, *(outcome.expected or ()))
            if math.isfinite(each)
        ]
        margin = 0.08 * (np.ptp(shown) or 1.0)
        low, high = min(shown) - margin, max(shown) + margin
        if outcome.expected:
            ax.axvspan(*np.clip(outcome.expected, low, high), color="0.88", lw=0)
        ax.plot(outcome.ci95, (0, 0), color=colour)
        ax.plot(outcome.value, 0, "o", color=colour)
        ax.set(xlim=(low, high), ylim=(-1, 1), yticks=())
        ax.set_ylabel(name.replace("_", " ") + unit, rotation=0, ha="right", va="center", fontsize="small")
        remark = "" if outcome.status == "ok" else f", {outcome.status}"
        remark += ", no ripple" * (math.isnan(outcome.value) and not outcome.reason)
        ax.text(
            1.02,
            0.5,
            outcome.verdict + remark,
            transform=ax.transAxes,
            color=colour,
            va="center",
            size="small",
        )
        ax.tick_params(labelsize="x-small", length=2, pad=1)
        ax.spines[["top", "right", "left"]].set_visible(False)
    return figure
