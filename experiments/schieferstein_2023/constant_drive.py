"""Schieferstein (2023), Figs. 4.3 and 4.8: constant drive, simulated and in the drift theory."""

import matplotlib.pyplot as plt
import numpy as np
from _common import report, start

import jaxripple as jr
from jaxripple import analysis, theory

quick, out = start(__doc__)
sizes, duration = ([200], 300) if quick else ([100, 1000, 10_000], 2050)
drives = np.arange(1.0, 10.1, 0.5)
runs = {size: jr.run(jr.Reduced(n_neurons=size, drive=drives), duration=duration) for size in sizes}
largest, hopf = runs[sizes[-1]], theory.hopf(jr.Reduced())

figure, axes = plt.subplots(3, sharex=True, figsize=(5.5, 6), height_ratios=[2, 1, 1], layout="constrained")
for (size, result), style in zip(runs.items(), [":", "--", "-"][-len(sizes) :], strict=True):
    axes[0].plot(drives, result.f_net_hz, "k" + style, label=f"network, N = {size:,}")
    axes[0].plot(drives, result.f_unit_hz, "C0" + style, label="unit rate" if result is largest else None)
    axes[1].plot(drives, result.saturation, "k" + style)
    axes[2].plot(drives, result.cv_isi, "k" + style)
axes[0].plot([hopf.critical_drive] * 2, [hopf.f_net_hz, hopf.f_unit_hz], "C3o", label="Hopf point")
axes[0].axhspan(140, 220, color="0.92", zorder=0)
axes[0].legend(frameon=False, fontsize="small")
for ax, label in zip(axes, ["frequency (Hz)", "saturation", "CV of intervals"], strict=True):
    ax.set_ylabel(label)
axes[2].set_xlabel("drive")
figure.savefig(out / "figure_4_3.png", dpi=150)

low, high = map(float, theory.drift_range(jr.Reduced()))
fine = np.linspace(low, high, 100)
cycle = theory.drift(jr.Reduced(drive=fine))
figure, axes = plt.subplots(3, sharex=True, figsize=(5.5, 6), layout="constrained")
for ax, name, color in (
    (axes[0], "f_net_hz", "k"),
    (axes[0], "f_unit_hz", "C0"),
    (axes[1], "saturation", "k"),
):
    ax.plot(fine, getattr(cycle, name), color=color, label=f"{name}, theory")
    ax.plot(drives, getattr(largest, name), "^", color=color, ms=4, label="simulation")
for name, color in (("mu_max", "C9"), ("mu_reset", "C8"), ("mu_min", "C1")):
    axes[2].plot(fine, getattr(cycle, name), color=color, label=name)
for ax, label in zip(axes, ["frequency (Hz)", "saturation", "mean potential"], strict=True):
    ax.axvspan(low, high, color="0.95", zorder=0)
    ax.set_ylabel(label)
    ax.legend(frameon=False, fontsize="x-small")
axes[2].set_xlabel("drive")
figure.savefig(out / "figure_4_8.png", dpi=150)

simulated = analysis.full_synchrony_drive(drives, largest.saturation)
report(
    out,
    ["theory's range of drive", "simulated point of full synchrony"],
    [[f"{low:.3f} to {high:.3f}", f"{simulated:.2f}"]],
)
