"""Schieferstein (2023), Figs. 4.36B and 4.39B: phase oscillators and their drift theory."""

import matplotlib.pyplot as plt
import numpy as np
from _common import report, start

import jaxripple as jr
from jaxripple import theory
from jaxripple.models import PhaseOscillators

quick, out = start(__doc__)
model = PhaseOscillators(n_neurons=100 if quick else 1000)
drives = np.array([170.0] if quick else [50, 75, 100, 135, 170, 210, 250, 300, 350])
simulated = jr.run(model.replace(drive=drives), duration=150 if quick else 1050)
fine = np.arange(50.0, 351.0, 5.0)
theories = {"Eqs. 4.96-4.101": theory.phase_drift(model.replace(drive=fine))}
if not quick:
    theories["Eq. 4.95"] = theory.phase_dde(model.replace(drive=fine))

figure, axes = plt.subplots(3, sharex=True, figsize=(5.5, 7), layout="constrained")
panels = {
    "frequency (Hz)": ("f_net_hz", "f_unit_hz"),
    "mean phase (rad)": ("mu_max", "mu_min"),
    "SD of phases (rad)": ("sigma_max", "sigma_min"),
}
for ax, (label, names) in zip(axes, panels.items(), strict=True):
    for name, colour in zip(names, ("C0", "C1"), strict=True):
        for (source, cycle), style in zip(theories.items(), ("-", "--"), strict=False):
            ax.plot(fine, getattr(cycle, name), style, color=colour, label=f"{name}, {source}")
        if name in simulated.measures:
            ax.plot(drives, simulated.measures[name], "o", color=colour, label=f"{name}, simulated")
    ax.set_ylabel(label)
    ax.legend(frameon=False, fontsize="x-small", ncols=2)
axes[-1].set_xlabel("intrinsic rate (Hz)")
figure.savefig(out / "figure_4_36.png", dpi=150)

columns = {
    "intrinsic rate (Hz)": drives,
    "network (Hz)": simulated.f_net_hz,
    "units (Hz)": simulated.f_unit_hz,
}
columns |= {source: np.interp(drives, fine, cycle.f_net_hz) for source, cycle in theories.items()}
report(out, list(columns), ([f"{x:.2f}" for x in row] for row in zip(*columns.values(), strict=True)))
print("Printed in Fig. 4.39A, from Eq. 4.95 at 170 Hz: 180.8 Hz")

if not quick:
    stairs = np.array([90.0, 130, 170, 210, 250, 210, 170, 130, 90])
    cycles = theory.phase_drift_steps(model, stairs)
    edges = np.concatenate([[0], np.cumsum(1000 / cycles.f_net_hz)])
    figure, axes = plt.subplots(2, sharex=True, figsize=(5.5, 4), layout="constrained")
    steady = np.interp(stairs, fine, theories["Eqs. 4.96-4.101"].f_net_hz)
    axes[0].stairs(steady, edges, baseline=None, color="k", label="steady")
    axes[0].plot((edges[:-1] + edges[1:]) / 2, cycles.f_net_hz, "o", label="under the staircase")
    axes[0].set_ylabel("frequency (Hz)")
    axes[0].legend(frameon=False)
    axes[1].stairs(stairs, edges, baseline=None, color="C2")
    axes[1].set(xlabel="time (ms)", ylabel="intrinsic rate (Hz)")
    figure.savefig(out / "figure_4_39.png", dpi=150)
