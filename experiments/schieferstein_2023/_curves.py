"""The three panels in which the thesis shows a network against its constant drive."""

from collections.abc import Mapping

import matplotlib.pyplot as plt
import numpy as np
from matplotlib.figure import Figure

import jaxripple as jr


def against_drive(drives: np.ndarray, unit: str, results: Mapping[str, jr.RunResult]) -> Figure:
    figure, axes = plt.subplots(
        3, sharex=True, figsize=(6, 6.5), height_ratios=[2, 1, 1], layout="constrained"
    )
    for index, (label, result) in enumerate(results.items()):
        axes[0].plot(drives, result.f_net_hz, f"C{index}.-", label=label)
        axes[0].plot(drives, result.f_unit_hz, f"C{index}:")
        axes[1].plot(drives, result.saturation, f"C{index}.-")
        axes[2].plot(drives, result.cv_isi, f"C{index}.-")
    axes[0].axhspan(140, 220, color="0.92", zorder=0)
    axes[0].legend(frameon=False, fontsize="small")
    for ax, label in zip(
        axes, ["network, and dotted unit rate (Hz)", "saturation", "CV of intervals"], strict=True
    ):
        ax.set_ylabel(label)
    axes[2].set_xlabel(f"drive ({unit})" if unit else "drive")
    return figure
