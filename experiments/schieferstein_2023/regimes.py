"""Schieferstein (2023), Fig. 4.23: the four regimes of the drift delay equation."""

import matplotlib.pyplot as plt
import numpy as np
from _common import report, start

import jaxripple as jr
from jaxripple import theory

quick, out = start(__doc__)
drives = np.arange(0.1, 9.7, 0.5 if quick else 0.05)
regimes = np.asarray(theory.dde(jr.Reduced(drive=drives), reset=False).regime)

figure, axes = plt.subplots(3, 4, figsize=(11, 6), layout="constrained")
spans = []
for regime, column in zip(theory.Regime, axes.T, strict=True):
    inside = drives[regimes == regime]
    spans.append([regime.name.lower(), f"{inside.min():.2f} to {inside.max():.2f}"])
    drive = inside[len(inside) // 2]
    trace = theory.dde_trace(jr.Reduced(drive=drive), reset=False)
    time, rate, mu = (np.asarray(values[-2000:]) for values in (trace.time, trace.rate, trace.mu))
    for ax, (x, y) in zip(column, [(time, rate), (time, mu), (mu, rate)], strict=True):
        ax.plot(x, y, "." if np.ptp(x) < 1e-3 else "-", color=f"C{regime}")
    column[0].set_title(f"{spans[-1][0]}, drive {drive:.2f}")
    column[1].set_xlabel("time (ms)")
    column[2].set_xlabel("mu")
for ax, label in zip(axes[:, 0], ["rate (Hz)", "mu", "rate (Hz)"], strict=True):
    ax.set_ylabel(label)
figure.savefig(out / "figure_4_23.png", dpi=150)
report(out, ["regime", "drives"], spans)
