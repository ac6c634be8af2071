"""Schieferstein (2023), Figs. 4.5 and 4.21: the asynchronous state, and where it loses stability."""

import jax
import matplotlib.pyplot as plt
import numpy as np
from _common import report, start

import jaxripple as jr
from jaxripple import analysis, theory

quick, out = start(__doc__)
model = jr.Reduced(n_neurons=500 if quick else 10_000, drive=0.74)
trial = jr.simulate(model, jax.random.key(0), duration=1050, record=jr.Record(histogram=(-0.4, 1, 70)))
state, voltages = theory.stationary(model), np.linspace(-0.4, 1, 71)

figure, axes = plt.subplots(1, 2, figsize=(9, 3.2), layout="constrained")
axes[0].plot(trial.time[-2000:], analysis.smooth(trial.rate, trial.dt)[-2000:], "0.5", lw=0.8)
axes[0].axhline(state.f_unit_hz, color="k", ls="--")
axes[0].set(xlabel="time (ms)", ylabel="rate (Hz)")
axes[1].stairs(
    trial.histogram[500:].mean(0), model.to_millivolts(voltages), fill=True, color="0.8", label="simulation"
)
axes[1].plot(model.to_millivolts(voltages), theory.stationary_density(model, voltages), "k", label="Eq. 4.30")
axes[1].set(xlabel="voltage (mV)", ylabel="density (per 13 mV)")
axes[1].legend(frameon=False)
figure.savefig(out / "figure_4_5.png", dpi=150)

hopf, hz = theory.hopf(model), np.linspace(20, 500, 97)
figure, axes = plt.subplots(2, sharex=True, figsize=(5.5, 4.5), layout="constrained")
for drive in (1.0, 1.28, float(hopf.critical_drive), 2.0):
    response = np.asarray(theory.susceptibility(model.replace(drive=drive), hz))
    loop = model.coupling * model.tau_m / 1000 * response * np.exp(-2e-3j * np.pi * hz * model.delay)
    axes[0].plot(hz, np.abs(loop), label=f"drive {drive:.2f}")
    axes[1].plot(hz, np.degrees(np.unwrap(np.angle(loop))))
for ax, level, label in zip(axes, [1, -180], ["loop gain", "loop phase (degrees)"], strict=True):
    ax.axhline(level, color="k", lw=0.8)
    ax.axvline(hopf.f_net_hz, color="k", lw=0.8)
    ax.set_ylabel(label)
axes[0].legend(frameon=False)
axes[1].set_xlabel("frequency (Hz)")
figure.savefig(out / "figure_4_21.png", dpi=150)

report(
    out,
    ["stationary rate (Hz)", "simulated", "critical drive", "its frequency (Hz)", "its unit rate (Hz)"],
    [
        [
            f"{x:.4f}"
            for x in (
                state.f_unit_hz,
                analysis.unit_rate(trial.rate, trial.dt),
                hopf.critical_drive,
                hopf.f_net_hz,
                hopf.f_unit_hz,
            )
        ]
    ],
)
